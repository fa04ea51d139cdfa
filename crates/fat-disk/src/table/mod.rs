//! Partition tables: this module alone reads, writes, checks and patches them.
//!
//! Partitions are numbered as Linux numbers them. Every number that is read from a disk is untrusted.

pub(crate) mod check;
pub(crate) mod gpt;
pub(crate) mod guid;
pub(crate) mod mbr;
pub(crate) mod new_table;
pub(crate) mod partition;
pub(crate) mod resize;
pub(crate) mod scheme;
pub(crate) mod xbox;

use fat_core::{Storage, holds_fat, holds_volume};

use self::mbr::record::{BootRecord, RecordEntry};
use crate::{Contents, Disk, Error, Partition, Result};

/// The partition table of a disk, of whichever kind. Each method reads the disk anew.
#[derive(Clone, Copy)]
pub struct PartitionTable<'a> {
    disk: &'a Disk,
}

impl<'a> PartitionTable<'a> {
    /// Looks at the table of `disk`, which need not have one.
    pub fn of(disk: &'a Disk) -> Self {
        Self { disk }
    }

    /// Returns the partitions that can hold a volume, or `None` if there is no partition table.
    pub fn partitions(self) -> Result<Option<Vec<Partition>>> {
        let entries = match BootRecord::read_strictly(self.disk, 0) {
            Some(record) => record.entries(),
            None => Vec::new(),
        };
        if entries.iter().all(|entry| entry.first_lba == 0) {
            return Ok(self.read_unprotected_gpt().or_else(|| self.read_xbox_disk()));
        }
        let partitions = match entries.iter().find(|entry| entry.is_protective()) {
            Some(protective) => self.read_protected_gpt(protective)?,
            None => self.read_mbr(&entries)?,
        };
        Ok(Some(partitions))
    }

    /// Returns the partitions that start on the disk. There are none if one volume fills the disk.
    pub fn used_partitions(self) -> Vec<Partition> {
        let mut partitions = self.partitions().ok().flatten().unwrap_or_default();
        if holds_volume(self.disk) && !partitions.iter().any(|partition| self.is_in_use(partition)) {
            return Vec::new();
        }
        partitions.retain(|partition| partition.start < self.disk.size());
        partitions
    }

    /// Whether a partition holds a volume or anything else that is known.
    pub fn is_in_use(self, partition: &Partition) -> bool {
        let Ok(inner) = self.disk.partition(partition) else { return false };
        holds_fat(&inner) || Contents::of(&inner).foreign_format().is_some()
    }

    fn holds_volume(self, partition: &Partition) -> bool {
        self.disk.partition(partition).is_ok_and(|inner| holds_volume(&inner))
    }

    /// The sector sizes that a table on this disk can count in, the likeliest first.
    fn sector_sizes(self) -> Vec<u32> {
        if self.disk.device().is_some() { vec![self.disk.sector_size] } else { vec![512, 4096, 2048, 1024] }
    }

    /// Formatting a whole disk leaves its old GPT, or at least the backup, in place. Such a GPT does not count.
    fn read_unprotected_gpt(self) -> Option<Vec<Partition>> {
        if holds_fat(self.disk) || Contents::of(self.disk).foreign_format().is_some() {
            return None;
        }
        for sector_size in self.sector_sizes() {
            let Some(table) = gpt::read::read_table(self.disk, sector_size, None) else { continue };
            if table.has_primary_header || table.partitions.iter().any(|partition| self.is_in_use(partition)) {
                return Some(table.partitions);
            }
        }
        None
    }

    /// A filesystem that was made over an Xbox's disk leaves that disk's volumes in place. They do not count.
    fn read_xbox_disk(self) -> Option<Vec<Partition>> {
        let partitions = xbox::read_partitions(self.disk)?;
        if holds_volume(self.disk) || Contents::of(self.disk).foreign_filesystem().is_some() {
            return None;
        }
        Some(partitions)
    }

    fn read_protected_gpt(self, protective: &RecordEntry) -> Result<Vec<Partition>> {
        for sector_size in self.sector_sizes() {
            if let Some(table) = gpt::read::read_table(self.disk, sector_size, Some(protective.sectors)) {
                return Ok(table.partitions);
            }
        }
        Err(Error::new(self.disk.path(), "its GPT and the backup are both damaged", "gdisk, or --offset"))
    }

    /// An MBR does not state its sector size. The right one is the size with which a partition holds a volume.
    fn read_mbr(self, entries: &[RecordEntry]) -> Result<Vec<Partition>> {
        let sector_sizes = self.sector_sizes();
        for &sector_size in &sector_sizes {
            if let Ok(partitions) = mbr::read::read_partitions(self.disk, entries, sector_size)
                && partitions.iter().any(|partition| self.holds_volume(partition))
            {
                return Ok(partitions);
            }
        }
        mbr::read::read_partitions(self.disk, entries, sector_sizes[0])
    }
}
