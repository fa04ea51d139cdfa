//! Finds a newer filesystem inside a volume whose boot sector is gone.
//!
//! Partitioning a disk leaves the backup boot sector and the tables of a volume that had all of it. If the partition
//! table is then lost, those remains pass for a damaged volume, and repairing it would overwrite the partitions.

use fat_core::{Filesystem, Storage, Visit, holds_volume};

use crate::disk::Disk;

const MIB: u64 = 1 << 20;
const TRACK: u64 = 63 * 512;
const CYLINDER: u64 = 255 * TRACK;
/// Partitioning tools start the first partition long before this.
const SEARCH_BYTES: u64 = 1 << 30;

/// A filesystem that starts inside an older volume.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct NewerContents {
    /// The byte of the stretch at which it starts.
    pub offset: u64,
    /// What it is, such as `an NTFS filesystem`.
    pub kind: &'static str,
    /// Whether it is a volume that fatkit can open.
    pub is_volume: bool,
}

impl Disk {
    /// The first filesystem inside the area that a backup boot sector or an inferred layout claims.
    /// `None` if there is none, or if the volume's own boot sector is intact.
    pub fn newer_contents(&self) -> Option<NewerContents> {
        let old = Filesystem::open(self, Default::default()).ok().filter(|volume| volume.origin().is_damaged())?;
        let (end, sector) = (old.heap().size.min(self.size()).min(SEARCH_BYTES), u64::from(old.heap().sector_size));
        let backup = old.layout().backup_sector.map(|number| u64::from(number) * sector);
        let early = (512..MIB).step_by(512);
        let aligned = (MIB..end).step_by(MIB as usize);
        let by_cylinder = (CYLINDER..end).step_by(CYLINDER as usize).flat_map(|start| [start, start + TRACK]);
        let mut starts: Vec<u64> =
            early.chain(aligned).chain(by_cylinder).filter(|start| *start < end && Some(*start) != backup).collect();
        starts.sort_unstable();
        starts.into_iter().find_map(|offset| {
            let rest = self.stretch(offset, None).ok()?;
            let is_volume = holds_volume(&rest) && rest.is_usable_volume();
            // Short marks are found by chance when every sector is tried.
            let is_usual_start =
                offset >= MIB || [34 * 512, 40 * 512, TRACK, 4096, 32 << 10, 64 << 10, 128 << 10].contains(&offset);
            let kind = if is_volume {
                "a FAT or exFAT volume"
            } else {
                is_usual_start.then(|| rest.foreign_filesystem())??
            };
            (!is_in_image_file(&old, self, offset)).then_some(NewerContents { offset, kind, is_volume })
        })
    }
}

/// Whether the byte lies in a file of the old volume that is itself a disk image: the file starts there, or it starts
/// with a partition table.
fn is_in_image_file(old: &Filesystem, disk: &Disk, offset: u64) -> bool {
    let found = old.walk("", &old.root(), false, |visit| {
        let Visit::Entry { entry, .. } = visit else { return Ok(true) };
        let ranges = old.byte_ranges(entry, &old.chain(entry));
        match ranges.first().filter(|_| ranges.iter().any(|range| range.contains(&offset))) {
            Some(first) if first.start == offset => {
                let stated_size = disk
                    .stretch(offset, None)
                    .ok()
                    .and_then(|rest| Filesystem::open(&rest, Default::default()).ok().map(|inner| inner.heap().size));
                Err(stated_size
                    .map_or(entry.size() >= MIB && entry.size().is_multiple_of(512), |size| size <= entry.size()))
            }
            Some(first) => Err(disk.mbr_at(first.start).is_some()),
            None => Ok(true),
        }
    });
    found.err().unwrap_or(false)
}
