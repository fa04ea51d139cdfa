//! Finds the geometry of a volume, whatever has become of its boot regions.

use std::mem::offset_of;

use super::infer::infer;
use super::record::boot::{BootRegion, BootSector, Geometry, NAME, REGION_SECTORS, SECTOR_SHIFTS};
use super::volume::root::Root;
use super::volume::table::Table;
use crate::error::{Error, Result};
use crate::model::layout::Origin;
use crate::model::storage::{Storage, read_array};

/// The bytes of FAT[0] and FAT[1] (sections 4.1.1 and 4.1.2).
pub(crate) const FAT_OPENING: [u8; 8] = [0xF8, 0xFF, 0xFF, 0xFF, 0xFF, 0xFF, 0xFF, 0xFF];

pub(crate) struct Located {
    pub geometry: Geometry,
    pub origin: Origin,
    /// The boot region as it should be.
    pub boot: BootRegion,
    /// What is wrong with the one on the medium.
    pub complaint: Option<String>,
}

/// Whether the storage starts with exFAT's name.
pub(crate) fn is_named(storage: &dyn Storage) -> bool {
    read_array(storage, offset_of!(BootSector, name) as u64) == Some(NAME)
}

fn has_root(storage: &dyn Storage, geometry: Geometry) -> bool {
    geometry.heap.data_offset < storage.size() && Root::read(storage, &Table::new(geometry)).bitmap.is_some()
}

/// Whether the tables confirm every field of a layout. A layout whose checksum is wrong is used only if they do.
fn has_its_tables(storage: &dyn Storage, geometry: Geometry) -> bool {
    if !has_root(storage, geometry) || read_array(storage, geometry.entry_offset(0)) != Some(FAT_OPENING) {
        return false;
    }
    let table = Table::new(geometry);
    let root = Root::read(storage, &table);
    root.bitmap.is_some_and(|bitmap| bitmap.entry.size == geometry.bitmap_bytes())
        && root.upcase.is_some_and(|upcase| upcase.as_upcase(storage, &table).is_some())
}

/// Looks for an intact backup boot region. Its place depends on the sector size, so each size is tried.
pub(crate) fn backup(storage: &dyn Storage) -> Option<(BootRegion, Geometry)> {
    for shift in SECTOR_SHIFTS {
        let offset = u64::from(REGION_SECTORS) << shift;
        if let Ok((region, geometry)) = BootRegion::read(storage, offset)
            && region.is_sealed()
            && geometry.backup_offset() == offset
            && has_root(storage, geometry)
        {
            return Some((region, geometry));
        }
    }
    None
}

pub(crate) fn locate(storage: &dyn Storage) -> Result<Located> {
    if let Some(major) = BootRegion::foreign_revision(storage) {
        let problem = format!("it is exFAT of revision {major}, and only revision 1 is known");
        return Err(Error::refused(problem, "the system that wrote it, or fatdump recover"));
    }
    let located = match BootRegion::read(storage, 0) {
        Ok((boot, geometry)) if boot.is_sealed() => {
            Located { geometry, origin: Origin::BootSector, boot, complaint: None }
        }
        Ok((boot, geometry)) => {
            locate_damaged(storage, Some((boot, geometry)), "the checksum of the boot region is wrong".into())?
        }
        Err(complaint) => locate_damaged(storage, None, complaint)?,
    };
    let needed = located.geometry.heap.data_offset;
    if needed > storage.size() {
        let problem =
            format!("the volume's tables reach to byte {needed}, but there are only {} bytes", storage.size());
        return Err(Error::refused(problem, "a complete copy of the volume"));
    }
    Ok(located)
}

/// Replaces a damaged main boot region. `main` is that region, if nothing but its checksum is wrong.
fn locate_damaged(storage: &dyn Storage, main: Option<(BootRegion, Geometry)>, complaint: String) -> Result<Located> {
    // The flags of the backup are stale (section 3.1).
    let flags = main.as_ref().map_or(0, |(region, _)| region.sector().flags.get());
    let (mut boot, origin) = if let Some((region, _)) = backup(storage) {
        (region, Origin::Backup)
    } else if let Some((region, geometry)) = main
        && has_its_tables(storage, geometry)
    {
        (region, Origin::BootSector)
    } else if let Some(geometry) = infer(storage) {
        (BootRegion::new(&geometry, 0, 0), Origin::Inferred)
    } else {
        return Err(Error::NotFat(format!("it was exFAT, but {complaint}")));
    };
    boot.change(|sector| sector.flags.set(flags));
    let geometry = Geometry::parse(&boot.sector()).map_err(Error::NotFat)?;
    Ok(Located { geometry, origin, boot, complaint: Some(complaint) })
}
