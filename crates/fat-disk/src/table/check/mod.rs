//! Checks a partition table, and plans the repair of a GPT.
//!
//! Each kind of table first has its own structure checked, and lists its partitions. Then the same rules apply to all:
//! a partition lies on the disk, shares no sector, and holds a volume if its type promises one.

pub(crate) mod finding;
mod gpt;
mod gpt_copies;
mod gpt_mbr;
mod gpt_repair;
mod mbr;
mod mbr_entries;
mod partitions;
pub(crate) mod report;
#[cfg(test)]
mod tests;

use fat_core::{Storage, holds_volume};

use self::finding::TableFinding;
use self::partitions::{Listed, Role};
use self::report::{TableFormat, TableReport};
use super::mbr::record::BootRecord;
use super::xbox;
use crate::{Contents, Disk, Partition, PartitionTable};

impl PartitionTable<'_> {
    /// Checks the table, or returns `None` if there is none. `approve` is asked about each repair that is possible.
    /// Nothing is written.
    pub fn check(self, approve: &mut dyn FnMut(&TableFinding) -> bool) -> Option<TableReport> {
        let disk = self.disk.without_trailer();
        // A table that is too damaged to be read is still a table.
        let readable = PartitionTable::of(&disk).partitions().unwrap_or(Some(Vec::new()))?;
        if is_one_filesystem(&disk, &readable) {
            return None;
        }
        let mbr = BootRecord::read(&disk, 0).map(|record| record.entries()).unwrap_or_default();
        let has_mbr = BootRecord::read_strictly(&disk, 0).is_some() && mbr.iter().any(|entry| entry.first_lba > 0);
        let (mut report, listed) = if has_mbr && !mbr.iter().any(|entry| entry.is_protective()) {
            mbr::check(&disk, &mbr)
        } else if !has_mbr && xbox::read_partitions(&disk).as_ref() == Some(&readable) {
            (TableReport::new(TableFormat::Xbox, 512), readable.into_iter().map(list_for_xbox).collect())
        } else {
            gpt::check(&disk, &mbr, readable, approve)
        };
        partitions::check(&disk, &listed, &mut report);
        report.partitions = listed.into_iter().map(|listed| listed.partition).collect();
        Some(report)
    }
}

/// The message in a boot sector can look like a table, and formatting a whole disk can leave the old table in place.
fn is_one_filesystem(disk: &Disk, table: &[Partition]) -> bool {
    if holds_volume(disk) {
        return !table.iter().any(|partition| PartitionTable::of(disk).is_in_use(partition));
    }
    let is_all_outside = !table.is_empty() && table.iter().all(|partition| partition.start >= disk.size());
    if !is_all_outside || partitions::is_iso(disk) {
        return false;
    }
    let contents = Contents::of(disk);
    contents.foreign_filesystem().is_some() || contents.may_be_volume()
}

/// The console cannot start without C and E. It formats its caches itself, and the others are optional.
fn list_for_xbox(partition: Partition) -> Listed {
    let role = match partition.name().as_deref() {
        Some("C" | "E") => Role::Fat,
        _ => Role::Any,
    };
    Listed { partition, role }
}
