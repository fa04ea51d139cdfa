//! A complete boot sector for a geometry, with defaults for all that the geometry leaves open.

use super::boot_code;
use super::boot_sector::{BootSector, FIXED_MEDIA, FULL_IDENTITY, Identity};
use super::floppy::Floppy;
use super::geometry::Geometry;
use super::label::{Label, NO_NAME};

/// Some drivers trust a volume's parameters only under this name.
const OEM_NAME: [u8; 8] = *b"MSWIN4.1";
/// The values of `BS_DrvNum`.
const FIRST_FLOPPY_DRIVE: u8 = 0;
const FIRST_HARD_DISK: u8 = 0x80;
/// The largest values that a BIOS can address.
const MAX_HEADS: u16 = 255;
const MAX_SECTORS_PER_TRACK: u16 = 63;
pub(crate) const SECTORS_PER_MIB: u64 = 2048;

pub(crate) fn new_boot_sector(geometry: &Geometry, label: Option<Label>) -> BootSector {
    let mut boot = BootSector::BLANK;
    geometry.store(&mut boot);
    let (heads, sectors_per_track) = tracks(geometry);
    let bpb = boot.bpb_mut();
    bpb.oem_name = OEM_NAME;
    bpb.heads.set(heads);
    bpb.sectors_per_track.set(sectors_per_track);
    let mut type_name = [b' '; 8];
    type_name[..5].copy_from_slice(geometry.fat_type.to_string().as_bytes());
    *boot.identity_mut() = Identity {
        drive: if geometry.media == FIXED_MEDIA { FIRST_HARD_DISK } else { FIRST_FLOPPY_DRIVE },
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
    let row = BY_MIB.into_iter().find(|(mib, _)| sectors <= mib * SECTORS_PER_MIB);
    row.map_or((MAX_HEADS, MAX_SECTORS_PER_TRACK), |(_, tracks)| tracks)
}

/// Returns heads and sectors per track that divide the volume, as older mtools demands.
/// Rounding the volume down to whole tracks instead would upset boot ROMs that compare it with its partition.
fn tracks(geometry: &Geometry) -> (u16, u16) {
    let total = geometry.total_sectors;
    if let Some(floppy) = Floppy::standard(geometry.size()).filter(|floppy| floppy.total_sectors == total) {
        return (floppy.heads, floppy.sectors_per_track);
    }
    let (heads, sectors) = conventional_tracks(total.into());
    if total.is_multiple_of(u32::from(heads) * u32::from(sectors)) {
        return (heads, sectors);
    }
    let sectors = largest_divisor(total, MAX_SECTORS_PER_TRACK);
    let heads = largest_divisor(total / u32::from(sectors), MAX_HEADS);
    (heads, sectors)
}

fn largest_divisor(number: u32, limit: u16) -> u16 {
    (1..=limit).rfind(|&divisor| number.is_multiple_of(divisor.into())).unwrap_or(1)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_boot_sector_of_a_floppy_has_the_parameters_that_dos_writes() {
        let boot = new_boot_sector(&Geometry::of_floppy(&Floppy::standard(1440 << 10).unwrap()), None);
        assert_eq!(boot.0[..11], *b"\xEB\x3C\x90MSWIN4.1");
        assert_eq!(boot.0[11..28], [0, 2, 1, 1, 0, 2, 0xE0, 0, 0x40, 0x0B, 0xF0, 9, 0, 18, 0, 2, 0]);
        assert_eq!(boot.0[43..62], *b"NO NAME    FAT12   ");
        assert_eq!(boot.0[510..], [0x55, 0xAA]);
    }
}
