//! Checks an MBR and its chain of extended boot records.

use fat_core::Storage;

use super::finding::{GPT_UNUSED, LOGICAL_CHAIN, PARTITION_BOUNDS, PARTITION_OVERLAP, PROTECTIVE_MBR, TableFinding};
use super::partitions::{
    Listed, NO_SINGLE_ANSWER, Role, check_end, contains, is_iso, is_iso_partition, overlap, report_overlap,
};
use super::report::{TableFormat, TableReport};
use crate::table::gpt::PRIMARY_HEADER_LBA;
use crate::table::gpt::header::Header;
use crate::table::mbr::record::{BootRecord, RecordEntry};
use crate::table::mbr::{FIRST_LOGICAL_NUMBER, MAX_LOGICAL_PARTITIONS, type_code};
use crate::{Disk, Partition, PartitionTable};

const LOST_PARTITIONS: &str = "logical partitions after it may be lost; a tool such as testdisk searches for them";

/// An MBR and its chain, as they read with one sector size.
struct Table {
    sector_size: u32,
    listed: Vec<Listed>,
    extended: Option<Partition>,
    /// The offsets of the extended boot records.
    records: Vec<u64>,
    chain_faults: Vec<TableFinding>,
}

pub(super) fn check(disk: &Disk, mbr: &[RecordEntry]) -> (TableReport, Vec<Listed>) {
    // An MBR does not state its sector size. The right one is the size with which a partition holds a volume.
    let has_volume = |table: &Table| {
        let mut partitions = table.listed.iter().map(|listed| &listed.partition);
        partitions.any(|partition| partition.start > 0 && PartitionTable::of(disk).holds_volume(partition))
    };
    let sizes = PartitionTable::of(disk).sector_sizes();
    let fitting = sizes.iter().map(|&size| Table::read(disk, mbr, size)).find(has_volume);
    let mut table = fitting.unwrap_or_else(|| Table::read(disk, mbr, sizes[0]));

    if let Some(partition) = untyped_iso_partition(disk, table.sector_size) {
        table.listed.insert(0, Listed { partition, role: Role::Any });
    }

    let mut report = TableReport::new(TableFormat::Mbr, table.sector_size);
    report.findings.append(&mut table.chain_faults);
    if let Some(extended) = &table.extended {
        check_end(disk, extended, &mut report);
        for Listed { partition, .. } in &table.listed {
            check_against_extended(partition, extended, &table.records, &mut report);
        }
    }
    super::mbr_entries::check(disk, &mut report);
    check_for_gpt(disk, mbr, &mut report);
    (report, table.listed)
}

/// Many hybrid ISO images give their own entry type 0, so that firmware ignores it. It still tells where they end.
fn untyped_iso_partition(disk: &Disk, sector_size: u32) -> Option<Partition> {
    let record = BootRecord::read_unchecked(disk, 0).ok()?;
    let is_wanted =
        |entry: &RecordEntry| entry.type_code == type_code::UNUSED && is_iso_partition(disk, &entry.bytes(sector_size));
    let entry = record.all_entries().into_iter().find(is_wanted)?;
    Partition::new(entry.number, entry.first_lba, entry.sectors, sector_size)
}

pub(super) fn role_of(code: u8) -> Role {
    if code == type_code::EFI_SYSTEM {
        Role::EfiSystem
    } else if type_code::is_fat(code & !type_code::HIDDEN) {
        Role::Fat
    } else {
        Role::Any
    }
}

impl Table {
    fn read(disk: &Disk, mbr: &[RecordEntry], sector_size: u32) -> Self {
        let mut table =
            Self { sector_size, listed: Vec::new(), extended: None, records: Vec::new(), chain_faults: Vec::new() };
        for entry in mbr {
            let Some(partition) = Partition::new(entry.number, entry.first_lba, entry.sectors, sector_size) else {
                continue;
            };
            if !entry.is_extended() {
                let role = if partition.start > 0 { role_of(entry.type_code) } else { Role::Any };
                table.listed.push(Listed { partition, role });
            } else if table.extended.is_none() {
                table.extended = Some(partition);
            } else {
                let message = "It is a second extended partition, and its logical partitions are not checked.";
                let finding = TableFinding::new(&LOGICAL_CHAIN, partition.start, message).about(partition.number);
                table
                    .chain_faults
                    .push(finding.left_because("an MBR can have only one; correct it with a partition editor"));
            }
        }
        if let Some(extended) = table.extended
            && extended.start < disk.size()
            && let Err((offset, fault)) = table.follow_chain(disk, &extended)
        {
            let message = format!("The extended boot record at byte {offset} {fault}.");
            let finding = TableFinding::new(&LOGICAL_CHAIN, offset, message).about(extended.number);
            table.chain_faults.push(finding.left_because(LOST_PARTITIONS));
        }
        table
    }

    /// Lists the logical partitions. Fails with the offset of the record at which the chain breaks, and its fault.
    fn follow_chain(&mut self, disk: &Disk, extended: &Partition) -> Result<(), (u64, &'static str)> {
        let sector = u64::from(self.sector_size);
        let mut offset = extended.start;
        let mut number = FIRST_LOGICAL_NUMBER;
        loop {
            if offset == 0 || self.records.contains(&offset) {
                return Err((offset, "is reached twice, so the chain loops"));
            } else if self.records.len() == MAX_LOGICAL_PARTITIONS {
                return Err((offset, "makes the chain longer than any system follows"));
            } else if offset >= disk.size() {
                return Err((offset, "lies beyond the end of the disk"));
            }
            let record = BootRecord::read(disk, offset).ok_or((offset, "is destroyed or cannot be read"))?;
            let entries = record.entries();
            self.records.push(offset);
            // A logical partition counts from its own record, and a link from the extended partition.
            if let Some(entry) = entries.iter().find(|entry| !entry.is_extended() && entry.sectors > 0) {
                if entry.first_lba == 0 {
                    return Err((offset, "has a partition that starts at the record itself"));
                }
                let first_lba = offset / sector + entry.first_lba;
                if let Some(partition) = Partition::new(number, first_lba, entry.sectors, self.sector_size) {
                    self.listed.push(Listed { partition, role: role_of(entry.type_code) });
                }
                number += 1;
            }
            let Some(link) = entries.iter().find(|entry| entry.is_extended()) else { return Ok(()) };
            offset = extended.start + link.first_lba * sector;
        }
    }
}

fn check_against_extended(partition: &Partition, extended: &Partition, records: &[u64], report: &mut TableReport) {
    let bytes = partition.bytes();
    if partition.start == 0 {
        return;
    }
    if (partition.number as usize) < FIRST_LOGICAL_NUMBER {
        if overlap(&bytes, &extended.bytes()) {
            report_overlap(partition, extended, report);
        }
        return;
    }
    let finding = if let Some(record) = records.iter().find(|record| bytes.contains(record)) {
        let message = format!("It covers the extended boot record at byte {record}.");
        TableFinding::new(&PARTITION_OVERLAP, partition.start, message)
    } else if !contains(&extended.bytes(), &bytes) {
        let message = format!("It reaches beyond its extended partition, which ends at byte {}.", extended.bytes().end);
        TableFinding::new(&PARTITION_BOUNDS, partition.start, message)
    } else {
        return;
    };
    report.findings.push(finding.about(partition.number).left_because(NO_SINGLE_ANSWER));
    report.doubtful.insert(partition.number);
}

/// Without a protective entry the MBR counts, and a GPT behind it may be stale (UEFI 2.10, section 5.3.2).
fn check_for_gpt(disk: &Disk, mbr: &[RecordEntry], report: &mut TableReport) {
    let sizes = PartitionTable::of(disk).sector_sizes();
    let Some(header) = sizes.into_iter().find_map(|size| Header::read_primary(disk, size)) else { return };
    let finding = match mbr {
        [only] if only.first_lba == PRIMARY_HEADER_LBA && !is_iso(disk) => {
            let message = format!("The MBR's only entry covers a GPT, and has type {:#04X}, not 0xEE.", only.type_code);
            report.doubtful.insert(only.number as u32);
            TableFinding::new(&PROTECTIVE_MBR, 0, message)
                .left_because("nothing proves which of the two tables is meant; choose one with a partition editor")
        }
        _ => {
            let message = "The disk has a GPT too. The MBR has no protective entry, so the GPT is not used or checked.";
            TableFinding::new(&GPT_UNUSED, header.own_range().start, message)
        }
    };
    report.findings.push(finding);
}
