//! Finds the entries of the MBR and of the extended boot records that describe a partition.

use super::non_empty_entries;
use crate::table::mbr::record::{BootRecord, RecordEntry};
use crate::table::mbr::{FIRST_LOGICAL_NUMBER, MAX_LOGICAL_PARTITIONS};
use crate::{Disk, Partition};

pub(super) struct MbrPlace {
    /// The boot record that lists the partition, or else the MBR if there is one.
    pub record: Option<BootRecord>,
    /// The partition's entry in that record.
    pub entry: Option<RecordEntry>,
    /// For a logical partition: the entry of the extended partition, and then the link to its own record.
    pub enclosing: Vec<EnclosingEntry>,
    /// The byte at which the next partition or extended boot record starts.
    pub barrier: u64,
}

pub(super) struct EnclosingEntry {
    pub record: BootRecord,
    pub entry: RecordEntry,
    /// The byte of the disk at which the entry starts.
    pub start: u64,
}

impl MbrPlace {
    pub fn find(disk: &Disk, mbr: Option<BootRecord>, partition: &Partition, partition_count: usize) -> Self {
        let sector = u64::from(partition.sector_size);
        let mut place = Self { record: mbr, entry: None, enclosing: Vec::new(), barrier: u64::MAX };
        let mut extended_start = None;
        let mut next_record = mbr;
        // The limit ends a chain that loops.
        for _ in 0..=partition_count + MAX_LOGICAL_PARTITIONS {
            let Some(record) = next_record.take() else { break };
            for entry in non_empty_entries(&record) {
                // A protective entry of a hybrid MBR only covers the space around the real ones, and gives way.
                if entry.is_protective() {
                    continue;
                }
                if !entry.is_extended() {
                    place.note_data_entry(record, entry, record.offset + entry.first_lba * sector, partition);
                    continue;
                }
                let start = extended_start.unwrap_or(0) + entry.first_lba * sector;
                let may_enclose = extended_start.is_some() || partition.start < start + entry.sectors * sector;
                if start > partition.start {
                    place.barrier = place.barrier.min(start);
                } else if may_enclose && place.entry.is_none() {
                    place.enclosing.truncate(1);
                    place.enclosing.push(EnclosingEntry { record, entry, start });
                }
                next_record = BootRecord::read(disk, start);
                extended_start.get_or_insert(start);
            }
        }
        if (partition.number as usize) < FIRST_LOGICAL_NUMBER {
            place.enclosing.clear();
        }
        place
    }

    /// `start` is the byte of the disk at which the entry starts.
    fn note_data_entry(&mut self, record: BootRecord, entry: RecordEntry, start: u64, partition: &Partition) {
        if start > partition.start {
            self.barrier = self.barrier.min(start);
        } else if start == partition.start {
            self.record = Some(record);
            self.entry = Some(entry);
        }
    }
}
