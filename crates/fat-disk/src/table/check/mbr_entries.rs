//! Checks the entries of an MBR that list no partition because their start, size or type is zero.

use fat_core::holds_volume;

use super::finding::{PARTITION_BOUNDS, PARTITION_UNTYPED, TableFinding};
use super::mbr::role_of;
use super::partitions::{NO_SINGLE_ANSWER, Role, is_iso};
use super::report::TableReport;
use crate::table::mbr::record::{BootRecord, RecordEntry};
use crate::table::mbr::type_code;
use crate::{Disk, Partition, PartitionTable};

pub(super) fn check(disk: &Disk, report: &mut TableReport) {
    let Ok(record) = BootRecord::read_unchecked(disk, 0) else { return };
    // A hybrid ISO image has such entries on purpose.
    if is_iso(disk) {
        return;
    }
    for entry in record.all_entries() {
        if let Some(finding) = fault_of(disk, &entry, report.sector_size) {
            report.findings.push(finding.about(entry.number as u32).left_because(NO_SINGLE_ANSWER));
        }
    }
}

fn fault_of(disk: &Disk, entry: &RecordEntry, sector_size: u32) -> Option<TableFinding> {
    let start = entry.bytes(sector_size).start;
    let promises_volume = role_of(entry.type_code) != Role::Any;
    if promises_volume && entry.first_lba > 0 && entry.sectors == 0 {
        return Some(TableFinding::new(&PARTITION_BOUNDS, start, "It has a type and a start, but no sectors."));
    }
    if promises_volume && entry.first_lba == 0 && entry.sectors > 0 && !holds_volume(disk) {
        return Some(TableFinding::new(&PARTITION_BOUNDS, start, "It starts at sector 0, where the table lies."));
    }
    if entry.type_code != type_code::UNUSED || entry.first_lba == 0 {
        return None;
    }
    let partition = Partition::new(entry.number, entry.first_lba, entry.sectors, sector_size)?;
    if !PartitionTable::of(disk).holds_volume(&partition) {
        return None;
    }
    let message = "It holds a volume, and has type 0. Linux uses it, and firmware does not. It is not checked.";
    Some(TableFinding::new(&PARTITION_UNTYPED, start, message))
}
