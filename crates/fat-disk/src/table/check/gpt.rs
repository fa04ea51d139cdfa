//! Checks a GPT: its two copies, the MBR before it, and its entries (UEFI 2.10, section 5.3).

use std::collections::HashSet;

use fat_core::{Status, Storage, human_size};

use super::finding::{
    GPT_BACKUP, GPT_BACKUP_NOT_AT_END, GPT_COPIES_DIFFER, GPT_PRIMARY, PARTITION_BOUNDS, TableFinding,
};
use super::gpt_copies::{Copies, Side};
use super::gpt_mbr;
use super::gpt_repair::{Refusal, Source};
use super::partitions::{Listed, NO_SINGLE_ANSWER, Role, contains, is_iso_partition, overlap};
use super::report::{TableFormat, TableReport};
use crate::table::gpt::array::used_entries;
use crate::table::gpt::header::Header;
use crate::table::mbr::record::RecordEntry;
use crate::{Disk, Partition};

/// `readable` are the partitions that the tools read from this disk, if need be from an array with no valid checksum.
pub(super) fn check(
    disk: &Disk,
    mbr: &[RecordEntry],
    readable: Vec<Partition>,
    approve: &mut dyn FnMut(&TableFinding) -> bool,
) -> (TableReport, Vec<Listed>) {
    let copies = Copies::find(disk, mbr);
    let Some(source) = copies.as_ref().and_then(|copies| Source::of(disk, mbr, copies)) else {
        return (report_lost_table(disk, copies.as_ref(), &readable), list(readable));
    };
    let mut report = TableReport::new(TableFormat::Gpt, source.header.sector_size);
    let is_primary_valid = check_copy(&source, Side::Primary, &mut report, approve);
    check_copy(&source, Side::Backup, &mut report, approve);
    if source.copies.disagree() {
        report_disagreement(&source, &mut report);
    }
    check_disk_size(disk, source.header, &mut report);
    let is_table_certain = is_primary_valid && !source.copies.disagree();
    gpt_mbr::check_protective(disk, mbr, is_table_certain.then(|| source.header.backup_lba()), &mut report, approve);
    gpt_mbr::check_hybrid(disk, mbr, &source.partitions, &mut report);
    check_entries(&source, &mut report);
    report.basis = source.ranges();
    report.basis.push(0..512);
    (report, list(source.partitions))
}

fn list(partitions: Vec<Partition>) -> Vec<Listed> {
    let with_role = |partition: Partition| Listed {
        partition,
        role: if partition.has_fat_type { Role::EfiSystem } else { Role::Any },
    };
    partitions.into_iter().map(with_role).collect()
}

fn report_lost_table(disk: &Disk, copies: Option<&Copies>, readable: &[Partition]) -> TableReport {
    let header = copies.and_then(|copies| copies.headers().next());
    let known_size = header.map(|header| header.sector_size).or(readable.first().map(|first| first.sector_size));
    let mut report = TableReport::new(TableFormat::Gpt, known_size.unwrap_or(disk.sector_size));
    let sector = u64::from(report.sector_size);
    let backup_lba = header.map_or((disk.size() / sector).saturating_sub(1), Header::backup_lba);
    let findings = [
        TableFinding::new(&GPT_PRIMARY, sector, "The primary GPT is damaged."),
        TableFinding::new(&GPT_BACKUP, backup_lba.saturating_mul(sector), "The backup GPT is damaged or missing."),
    ];
    report.findings.extend(findings.map(|finding| finding.left_because(Refusal::NoIntactTwin)));
    report.doubtful.extend(readable.iter().map(|partition| partition.number));
    report
}

/// Returns whether the copy is valid once the approved repairs are made.
fn check_copy(
    source: &Source,
    side: Side,
    report: &mut TableReport,
    approve: &mut dyn FnMut(&TableFinding) -> bool,
) -> bool {
    let copy = source.copies.get(side);
    if copy.is_intact() {
        return true;
    }
    let (kind, name, repair) = match side {
        Side::Primary => (&GPT_PRIMARY, "primary", "rewrite the primary GPT from the backup"),
        Side::Backup => (&GPT_BACKUP, "backup", "rewrite the backup GPT from the primary one"),
    };
    let header_range = source.header.sector_range(source.header_lba(side));
    let mut finding = match &copy.header {
        Some(header) => {
            let message = format!("The partition entries of the {name} GPT do not match their checksum.");
            TableFinding::new(kind, header.array_range(header.array_lba).start, message)
        }
        None if header_range.end > source.disk.size() => {
            let message = format!("The {name} GPT lies beyond the end of the disk.");
            report.findings.push(TableFinding::new(kind, header_range.start, message).left_because(Refusal::CutShort));
            return false;
        }
        None => TableFinding::new(kind, header_range.start, format!("The header of the {name} GPT is damaged.")),
    };
    match source.restore(side) {
        Ok(writes) => {
            finding.repair = Some(repair);
            // A new backup changes nothing that a system reads. Before the primary GPT is restored, the specification
            // wants the user asked (section 5.3.2).
            finding.is_safe = source.copies.primary.is_intact() && gpt_mbr::is_protective(source.mbr);
            report.propose(finding, writes, approve) == Status::Planned
        }
        Err(refusal) => {
            report.findings.push(finding.left_because(refusal));
            false
        }
    }
}

fn report_disagreement(source: &Source, report: &mut TableReport) {
    let mut is_about_partitions = false;
    for header in source.copies.headers() {
        let Some(array) = header.find_array(source.disk) else { continue };
        let listed = header.partitions(&array);
        is_about_partitions |= listed != source.partitions;
        let places: HashSet<_> = listed.iter().map(Partition::bytes).collect();
        let moved = source.partitions.iter().filter(|partition| !places.contains(&partition.bytes()));
        report.doubtful.extend(moved.map(|partition| partition.number));
    }
    let message = if is_about_partitions {
        "The primary GPT and its backup list different partitions."
    } else {
        "The primary GPT and its backup differ in an identifier, a checksum or the size of the disk."
    };
    let offset = source.header.sector_range(source.header_lba(Side::Backup)).start;
    report.findings.push(TableFinding::new(&GPT_COPIES_DIFFER, offset, message).left_because(Refusal::CopiesDiffer));
}

fn check_disk_size(disk: &Disk, header: &Header, report: &mut TableReport) {
    let backup = header.sector_range(header.backup_lba());
    let rest = disk.size().saturating_sub(backup.end);
    if header.backup_lba() > 1 && rest >= header.sector_size.into() {
        let message = format!("The GPT ends {} before the disk does.", human_size(rest));
        report.findings.push(TableFinding::new(&GPT_BACKUP_NOT_AT_END, backup.start, message));
    }
}

fn check_entries(source: &Source, report: &mut TableReport) {
    let usable = source.header.usable_range();
    let table = source.ranges();
    let mut faults = Vec::new();
    for partition in &source.partitions {
        let bytes = partition.bytes();
        if is_iso_partition(source.disk, &bytes) {
            continue;
        }
        if !contains(&usable, &bytes) {
            let message = format!("It lies outside the usable bytes of the GPT, {} to {}.", usable.start, usable.end);
            faults.push((partition.number, partition.start, message));
        } else if table.iter().any(|part| overlap(part, &bytes)) {
            faults.push((partition.number, partition.start, "It covers a part of the GPT.".into()));
        }
    }
    // Entries with impossible numbers are not among the partitions. One of no sectors is only a placeholder.
    let listed: HashSet<u32> = source.partitions.iter().map(|partition| partition.number).collect();
    for entry in used_entries(&source.array, source.header.entry_bytes) {
        let number = entry.number as u32;
        let first = entry.first_lba;
        let last = entry.last_lba;
        if !listed.contains(&number) && last.checked_add(1) != Some(first) {
            let message = format!("Its entry goes from sector {first} to sector {last}, which is impossible.");
            faults.push((number, source.header.sector_range(first).start, message));
        }
    }
    for (number, offset, message) in faults {
        let finding = TableFinding::new(&PARTITION_BOUNDS, offset, message).about(number);
        report.findings.push(finding.left_because(NO_SINGLE_ANSWER));
        report.doubtful.insert(number);
    }
}
