//! Checks the protective or hybrid MBR before a GPT (UEFI 2.10, section 5.2.3).

use fat_core::Storage;

use super::finding::{HYBRID_MBR_DIFFERS, HYBRID_MBR_EXTRA, PROTECTIVE_MBR, TableFinding};
use super::partitions::{NO_SINGLE_ANSWER, contains, is_iso_partition, overlap};
use super::report::TableReport;
use crate::fill::is_blank;
use crate::table::gpt::PRIMARY_HEADER_LBA;
use crate::table::gpt::ownership::Obstacle;
use crate::table::mbr::record::{BootRecord, ENTRIES, RecordEntry};
use crate::{Disk, Partition};

pub(super) fn is_protective(mbr: &[RecordEntry]) -> bool {
    mbr.iter().any(|entry| entry.is_protective() && entry.first_lba == PRIMARY_HEADER_LBA)
}

/// `backup_lba` is `None` if the primary GPT stays damaged, or contradicts its backup.
pub(super) fn check_protective(
    disk: &Disk,
    mbr: &[RecordEntry],
    backup_lba: Option<u64>,
    report: &mut TableReport,
    approve: &mut dyn FnMut(&TableFinding) -> bool,
) {
    if is_protective(mbr) {
        return;
    }
    let mut finding =
        TableFinding::new(&PROTECTIVE_MBR, 0, "The GPT has no protective MBR, so most systems ignore it.");
    match backup_lba.map(|lba| protective_sector(disk, lba)) {
        None => report.findings.push(finding.left_because("the GPT has to be repaired first")),
        Some(Err(obstacle)) => report.findings.push(finding.left_because(obstacle)),
        Some(Ok(sector)) => {
            // It is not safe unattended, because a table may have been disabled on purpose.
            finding.repair = Some("write a protective MBR");
            report.propose(finding, vec![(0, sector.into())], approve);
        }
    }
}

/// The first sector as it should be. Boot code and existing entries stay.
fn protective_sector(disk: &Disk, backup_lba: u64) -> Result<[u8; 512], Obstacle> {
    let mut record = BootRecord::read_unchecked(disk, 0).map_err(|_| Obstacle::Unreadable(0))?;
    let entries = record.entries();
    let is_empty_mbr = record.has_signature() && is_blank(&record.bytes[ENTRIES]);
    if is_protective(&entries) && entries.iter().all(RecordEntry::is_protective) {
        record.set_signature();
    } else if is_blank(&record.bytes) || is_empty_mbr {
        record.make_protective(backup_lba);
    } else {
        // Without a signature, zeros in the place of the entries can be a part of a boot loader.
        return Err(Obstacle::ForeignBytes(0));
    }
    Ok(record.bytes)
}

/// Each partition of a hybrid MBR has to be one of the GPT, or to lie apart from all of them.
pub(super) fn check_hybrid(disk: &Disk, mbr: &[RecordEntry], partitions: &[Partition], report: &mut TableReport) {
    if !mbr.iter().any(RecordEntry::is_protective) {
        return;
    }
    for entry in mbr.iter().filter(|entry| !entry.is_protective() && entry.sectors > 0) {
        let bytes = entry.bytes(report.sector_size);
        if partitions.iter().any(|partition| partition.bytes() == bytes) || is_iso_partition(disk, &bytes) {
            continue;
        }
        let is_in_conflict = |partition: &&Partition| {
            let own = partition.bytes();
            overlap(&own, &bytes) && !(contains(&own, &bytes) && is_iso_partition(disk, &own))
        };
        let conflicts: Vec<u32> = partitions.iter().filter(is_in_conflict).map(|partition| partition.number).collect();
        let place = format!("Entry {} of the hybrid MBR goes from byte {} to {}", entry.number, bytes.start, bytes.end);
        let differs =
            |message| TableFinding::new(&HYBRID_MBR_DIFFERS, bytes.start, message).left_because(NO_SINGLE_ANSWER);
        report.findings.push(match conflicts.first() {
            Some(&number) => differs(format!("{place}, and the GPT gives this partition another place.")).about(number),
            None if bytes.end > disk.size() => differs(format!("{place}, beyond the end of the disk.")),
            None => {
                let message = format!("{place}. The GPT lacks it, and it is not checked.");
                TableFinding::new(&HYBRID_MBR_EXTRA, bytes.start, message)
            }
        });
        report.doubtful.extend(conflicts);
    }
}
