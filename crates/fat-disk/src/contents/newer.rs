//! Finds a newer filesystem inside a volume whose boot sector is gone.
//!
//! Partitioning a disk leaves the backup boot sector and the tables of a volume that had all of it. If the partition
//! table is then lost, those remains pass for a damaged volume, and repairing it would overwrite the partitions.

use fat_core::{Filesystem, Storage, Visit};

use super::Contents;
use super::search::{CYLINDER, MIB, SECTOR, TRACK};
use crate::table::mbr::record::BootRecord;

/// Partitioning tools start the first partition long before this.
const SEARCH_BYTES: u64 = 1 << 30;
/// The places in the first mebibyte at which partitioning tools start a partition.
const USUAL_EARLY_STARTS: [u64; 7] = [34 * SECTOR, 40 * SECTOR, TRACK, 4 << 10, 32 << 10, 64 << 10, 128 << 10];

/// A filesystem that starts inside an older volume.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct NewerContents {
    /// The byte of the older volume at which it starts.
    pub offset: u64,
    /// What it is, such as `an NTFS filesystem`.
    pub kind: &'static str,
    /// Whether it is a volume that fatkit can open.
    pub is_volume: bool,
}

impl Contents<'_> {
    /// Returns the first filesystem inside the area that a backup boot sector or an inferred layout claims. Returns
    /// `None` if there is none, or if the volume's own boot sector is intact.
    pub fn newer_filesystem(self) -> Option<NewerContents> {
        let old = self.open_volume()?;
        if !old.origin().is_damaged() {
            return None;
        }
        self.possible_starts(&old)
            .into_iter()
            .filter_map(|offset| self.filesystem_at(offset))
            .find(|newer| !self.is_in_image_file(&old, newer.offset))
    }

    /// Returns the offsets in ascending order. The old volume's own backup boot sector is left out.
    fn possible_starts(self, old: &Filesystem) -> Vec<u64> {
        let heap = old.heap();
        let end = heap.size.min(self.disk.size()).min(SEARCH_BYTES);
        let backup = old.layout().backup_sector.map(|number| u64::from(number) * u64::from(heap.sector_size));
        let mut starts: Vec<u64> = (SECTOR..MIB).step_by(SECTOR as usize).collect();
        starts.extend((MIB..end).step_by(MIB as usize));
        for cylinder_start in (CYLINDER..end).step_by(CYLINDER as usize) {
            starts.extend([cylinder_start, cylinder_start + TRACK]);
        }
        starts.retain(|start| *start < end && Some(*start) != backup);
        starts.sort_unstable();
        starts
    }

    fn filesystem_at(self, offset: u64) -> Option<NewerContents> {
        let rest = self.disk.slice(offset, None).ok()?;
        if Contents::of(&rest).open_sound_volume().is_some() {
            return Some(NewerContents { offset, kind: "a FAT or exFAT volume", is_volume: true });
        }
        // Short signatures are found by chance when every sector is tried.
        if offset < MIB && !USUAL_EARLY_STARTS.contains(&offset) {
            return None;
        }
        let kind = Contents::of(&rest).foreign_filesystem()?;
        Some(NewerContents { offset, kind, is_volume: false })
    }

    /// Whether the byte lies in a file of the old volume that is itself a disk image. Such a file starts at the byte,
    /// or it starts with a partition table.
    fn is_in_image_file(self, old: &Filesystem, offset: u64) -> bool {
        // The walk stops at the file that has the byte, and gives its start and its size.
        let walk = old.walk("", &old.root(), false, |visit| {
            let Visit::Entry { entry, .. } = visit else { return Ok(true) };
            let ranges = old.byte_ranges(entry, &old.chain(entry));
            if ranges.iter().any(|range| range.contains(&offset)) {
                return Err((ranges[0].start, entry.size()));
            }
            Ok(true)
        });
        match walk {
            Err((start, size)) if start == offset => self.may_be_volume_image(offset, size),
            Err((start, _)) => BootRecord::read_strictly(self.disk, start).is_some(),
            Ok(_) => false,
        }
    }

    /// Whether a file of this size can hold the filesystem that starts at `offset`.
    fn may_be_volume_image(self, offset: u64, file_size: u64) -> bool {
        if let Ok(rest) = self.disk.slice(offset, None)
            && let Some(inner) = Contents::of(&rest).open_volume()
        {
            return inner.heap().size <= file_size;
        }
        file_size >= MIB && file_size.is_multiple_of(SECTOR)
    }
}
