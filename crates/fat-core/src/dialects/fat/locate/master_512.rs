//! DOS Plus on the BBC Master 512. Its disks have one FAT and no boot sector.

use super::agreement::{Agreement, FULL_SAMPLE};
use crate::dialects::fat::record::floppy::MASTER_512;
use crate::dialects::fat::record::geometry::Geometry;
use crate::error::{Error, Result};
use crate::model::storage::{Storage, read_array};

fn starts_fat(storage: &dyn Storage, offset: u64) -> bool {
    matches!(read_array(storage, offset), Some([0xFD | 0xFF, 0xFF, 0xFF]))
}

/// The small ADFS area of a boot disk has a root directory, whose mark is at byte 0x201.
fn has_adfs_area(storage: &dyn Storage) -> bool {
    read_array(storage, 0x201) == Some(*b"Hugo")
}

/// The sources disagree on the clusters of a data disk, so the tree decides.
pub(super) fn geometry(storage: &dyn Storage) -> Option<Geometry> {
    let floppies = MASTER_512.iter().filter(|floppy| floppy.bytes() == storage.size());
    let candidates =
        floppies.filter(|floppy| floppy.reserved_sectors == 0 || has_adfs_area(storage)).filter_map(|floppy| {
            let one_fat = Geometry { fats: 1, ..Geometry::of_floppy(floppy) };
            let [media] =
                read_array(storage, one_fat.fat_offset(0)).filter(|_| starts_fat(storage, one_fat.fat_offset(0)))?;
            let geometry = Geometry { clusters: one_fat.counted_clusters(), media, ..one_fat };
            Some((Agreement::of(storage, &geometry, FULL_SAMPLE).score(), geometry))
        });
    candidates.filter(|(score, _)| *score >= 0).max_by_key(|(score, _)| *score).map(|(_, geometry)| geometry)
}

/// In an image that alternates between the sides, the second track of the disk is the third of the image.
pub(super) fn refuse_interleaved(storage: &dyn Storage) -> Result<()> {
    match has_adfs_area(storage) && !starts_fat(storage, 4096) && starts_fat(storage, 8192) {
        true => Err(Error::refused(
            "it is a boot disk of the BBC Master 512, with its sides interleaved",
            "an image that has all of side 0 first",
        )),
        false => Ok(()),
    }
}
