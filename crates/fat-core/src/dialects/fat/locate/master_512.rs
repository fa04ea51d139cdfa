//! DOS Plus on the BBC Master 512. Its disks have one FAT and no boot sector.

use super::agreement::{Agreement, FULL_SAMPLE};
use crate::dialects::fat::record::floppy::MASTER_512;
use crate::dialects::fat::record::geometry::Geometry;
use crate::error::{Error, Result};
use crate::model::storage::{Storage, read_array};

/// Returns the media byte, if a FAT starts here.
fn media_at(storage: &dyn Storage, offset: u64) -> Option<u8> {
    if let [media @ (0xFD | 0xFF), 0xFF, 0xFF] = read_array(storage, offset)? { Some(media) } else { None }
}

/// The small ADFS area of a boot disk has a root directory, whose mark is at byte 0x201.
fn has_adfs_area(storage: &dyn Storage) -> bool {
    read_array(storage, 0x201) == Some(*b"Hugo")
}

/// The layout of a data disk is known only from a deduction, so the tree decides between the readings.
pub(super) fn geometry(storage: &dyn Storage) -> Option<Geometry> {
    let mut candidates = Vec::new();
    for floppy in MASTER_512.iter().filter(|floppy| floppy.bytes() == storage.size()) {
        if floppy.reserved_sectors != 0 && !has_adfs_area(storage) {
            continue;
        }
        let one_fat = Geometry { fats: 1, ..Geometry::of_floppy(floppy) };
        let Some(media) = media_at(storage, one_fat.fat_offset(0)) else { continue };
        let geometry = Geometry { clusters: one_fat.counted_clusters(), media, ..one_fat };
        let score = Agreement::of(storage, &geometry, FULL_SAMPLE).score();
        if score >= 0 {
            candidates.push((score, geometry));
        }
    }
    candidates.into_iter().max_by_key(|&(score, _)| score).map(|(_, geometry)| geometry)
}

/// In an image that alternates between the sides, the second track of the disk is the third of the image.
pub(super) fn refuse_interleaved(storage: &dyn Storage) -> Result<()> {
    if has_adfs_area(storage) && media_at(storage, 4096).is_none() && media_at(storage, 8192).is_some() {
        return Err(Error::refused(
            "it is a boot disk of the BBC Master 512, with its sides interleaved",
            "an image that has all of side 0 first",
        ));
    }
    Ok(())
}
