//! A complete boot sector for a geometry, with defaults for all that the geometry leaves open.

use super::boot_code;
use super::boot_sector::{BootSector, FULL_IDENTITY, Identity};
use super::floppy::Floppy;
use super::geometry::Geometry;
use super::label::{Label, NO_NAME};

/// Some drivers trust a volume's parameters only under this name.
const OEM_NAME: [u8; 8] = *b"MSWIN4.1";

pub(crate) fn new_boot_sector(geometry: &Geometry, label: Option<Label>) -> BootSector {
    let mut boot = BootSector::BLANK;
    geometry.store(&mut boot);
    let (heads, sectors_per_track) = tracks(geometry);
    let bpb = boot.bpb_mut();
    (bpb.oem_name, bpb.heads, bpb.sectors_per_track) = (OEM_NAME, heads.into(), sectors_per_track.into());
    let mut type_name = [b' '; 8];
    type_name[..5].copy_from_slice(geometry.fat_type.to_string().as_bytes());
    *boot.identity_mut() = Identity {
        drive: if geometry.media == 0xF8 { 0x80 } else { 0 },
        state: 0,
        signature: FULL_IDENTITY,
        volume_id: 0.into(),
        label: label.map_or(NO_NAME, |label| label.0),
        type_name,
    };
    boot_code::install(&mut boot, boot_code::DEFAULT_MESSAGE);
    boot
}

/// The heads and sectors per track that an SD card or a BIOS reports for this many sectors.
pub fn conventional_tracks(sectors: u64) -> (u16, u16) {
    const BY_MIB: [(u64, (u16, u16)); 9] = [
        (2, (2, 16)),
        (16, (2, 32)),
        (32, (4, 32)),
        (128, (8, 32)),
        (256, (16, 32)),
        (504, (16, 63)),
        (1008, (32, 63)),
        (2016, (64, 63)),
        (4032, (128, 63)),
    ];
    BY_MIB.into_iter().find(|(mib, _)| sectors <= mib * 2048).map_or((255, 63), |(_, tracks)| tracks)
}

/// Heads and sectors per track that divide the volume, as older mtools demands.
/// Rounding the volume down to whole tracks instead would upset boot ROMs that compare it with its partition.
fn tracks(geometry: &Geometry) -> (u16, u16) {
    let total = geometry.total_sectors;
    if let Some(floppy) = Floppy::standard(geometry.size()).filter(|floppy| floppy.total_sectors == total) {
        return (floppy.heads, floppy.sectors_per_track);
    }
    let (heads, sectors) = conventional_tracks(total.into());
    let divisor = |of: u32, most: u16| (1..=most).rfind(|&unit| of.is_multiple_of(unit.into())).unwrap_or(1);
    if total.is_multiple_of(u32::from(heads) * u32::from(sectors)) {
        return (heads, sectors);
    }
    let sectors = divisor(total, 63);
    (divisor(total / u32::from(sectors), 255), sectors)
}
