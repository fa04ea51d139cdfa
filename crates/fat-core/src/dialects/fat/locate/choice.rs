//! Finds the geometry of a volume, whatever has become of its boot sector.

use super::agreement::{Agreement, FULL_SAMPLE, QUICK_SAMPLE};
use super::{dispute, master_512, replacement, without_parameters};
use crate::dialects::fat::record::boot_sector::BootSector;
use crate::dialects::fat::record::geometry::Geometry;
use crate::error::{Error, Result};
use crate::model::layout::Origin;
use crate::model::resize_marker::Marker;
use crate::model::storage::{BLOCK, Storage, read_array};

/// How many bytes at the start of each FAT are compared.
const FAT_SAMPLE: usize = 128;

pub(crate) struct Located {
    pub geometry: Geometry,
    pub origin: Origin,
    /// The boot sector as it should be.
    pub boot: BootSector,
    /// What is wrong with the one on the medium.
    pub complaint: String,
    /// Whether another geometry explains the volume as well, so that nothing may be written.
    pub is_undecided: bool,
}

impl Located {
    pub(super) fn new(geometry: Geometry, origin: Origin, boot: BootSector) -> Self {
        Self { geometry, origin, boot, complaint: String::new(), is_undecided: false }
    }
}

/// Whether the storage starts with a FAT boot sector and holds a FAT where that says.
pub fn holds_fat(storage: &dyn Storage) -> bool {
    let boot = read_boot(storage, 0).unwrap_or(BootSector::BLANK);
    stated_geometry(storage, &boot).is_some_and(|geometry| {
        let agreement = Agreement::of(storage, &geometry, QUICK_SAMPLE);
        agreement.signed_fats > 0 || agreement.score() > 0
    })
}

/// Returns the geometry that the volume's own drivers take: by the boot sector, or else by the media byte.
pub(crate) fn stated_geometry(storage: &dyn Storage, boot: &BootSector) -> Option<Geometry> {
    match Geometry::parse(boot) {
        Ok(geometry) => Some(geometry),
        Err(_) => without_parameters::find(storage, boot).map(|(geometry, _)| geometry),
    }
}

pub(crate) fn read_boot(storage: &dyn Storage, offset: u64) -> Option<BootSector> {
    read_array(storage, offset).map(BootSector)
}

/// Does what `locate` does, but refuses a volume that must not be checked or changed.
pub(crate) fn locate_for_writing(storage: &dyn Storage) -> Result<Located> {
    let located = locate(storage)?;
    if located.boot.is_bitlocker() || read_boot(storage, 0).is_some_and(|boot| boot.is_bitlocker()) {
        return Err(Error::refused(
            "it is a BitLocker volume, whose encrypted data only looks like a FAT volume; nothing was written",
            "the volume that cryptsetup or Windows unlocks",
        ));
    } else if located.origin == Origin::MediaByte && located.geometry.fats == 1 {
        let problem = "it is a disk of the BBC Master 512, whose layout is not known well enough to check or change it";
        return Err(Error::refused(problem, "fatdump, which reads it"));
    }
    Ok(located)
}

/// Returns the geometry by the boot sector if the volume agrees with that, and else by the best replacement.
pub(crate) fn locate(storage: &dyn Storage) -> Result<Located> {
    let read = read_boot(storage, 0);
    let boot = read.clone().unwrap_or(BootSector::BLANK);
    // exFAT can lie over the remains of a FAT volume.
    if boot.bpb().oem_name == *b"EXFAT   " && boot.bpb().sector_size == 0 {
        return Err(Error::NotFat("it is exFAT".into()));
    }
    let mut located = match Geometry::parse(&boot) {
        Ok(geometry) => dispute::settle(storage, Located::new(geometry, Origin::BootSector, boot)),
        Err(why) => {
            let complaint = match read {
                None if storage.size() < BLOCK as u64 => "it is too short for a boot sector".into(),
                None => "the boot sector cannot be read".into(),
                Some(BootSector::BLANK) => "the boot sector is all zeros".into(),
                Some(_) => why,
            };
            locate_without_boot_sector(storage, &boot, complaint)?
        }
    };
    if located.boot.is_human68k() && has_blank_second_fat(storage, &located.geometry) {
        located.geometry.active_fat = Some(0);
    }
    if located.origin == Origin::BootSector && is_baseless(storage, &located.geometry) {
        return Err(Error::NotFat("neither FATs nor directories are where the boot sector says".into()));
    }
    let needed = located.geometry.data_offset();
    if needed > storage.size() {
        let problem =
            format!("the volume's tables reach to byte {needed}, but there are only {} bytes", storage.size());
        return Err(Error::refused(problem, "a complete copy of the volume"));
    }
    Ok(located)
}

/// `damaged` is the boot sector that states no possible geometry, and `complaint` says what is wrong with it.
fn locate_without_boot_sector(storage: &dyn Storage, damaged: &BootSector, complaint: String) -> Result<Located> {
    Marker::refuse(storage)?;
    master_512::refuse_interleaved(storage)?;
    if let Some((geometry, origin)) = without_parameters::find(storage, damaged) {
        return Ok(Located { complaint, ..Located::new(geometry, origin, BootSector::BLANK) });
    }
    match replacement::find(storage, damaged) {
        Some(replacement) => Ok(Located { complaint, ..replacement.located }),
        None => Err(Error::NotFat(complaint)),
    }
}

fn read_fat_start(storage: &dyn Storage, geometry: &Geometry, copy: u32) -> Option<[u8; FAT_SAMPLE]> {
    read_array(storage, geometry.fat_offset(copy))
}

/// Human68k's system disks have a second FAT that was never written.
fn has_blank_second_fat(storage: &dyn Storage, geometry: &Geometry) -> bool {
    let is_blank = |copy| {
        read_fat_start(storage, geometry, copy)
            .is_some_and(|bytes| bytes == [0; FAT_SAMPLE] || bytes == [0xE5; FAT_SAMPLE])
    };
    geometry.fats == 2 && is_blank(1) && !is_blank(0)
}

/// Whether the FATs differ and nothing confirms the geometry. Making them agree would then overwrite unknown data.
fn is_baseless(storage: &dyn Storage, geometry: &Geometry) -> bool {
    let start_of = |copy| read_fat_start(storage, geometry, copy);
    let differs = |bytes| start_of(geometry.primary_fat()).is_some_and(|primary| primary != bytes);
    if !geometry.live_fats().filter_map(start_of).any(differs) {
        return false;
    }
    let agreement = Agreement::of(storage, geometry, FULL_SAMPLE);
    agreement.confirmed == 0 && agreement.signed_fats == 0
}
