//! The check on small disks.

use fat_core::{Status, StorageMut};

use super::report::TableReport;
use crate::testing::{GPT, MBR, TABLE_DISK_SECTORS as SECTORS, bytes_of, disk_with_table};
use crate::{Disk, PartitionTable};

const FIRST_RECORD: u64 = 129 * 512;

fn gpt(sector_size: u32) -> Disk {
    disk_with_table(GPT, 6, sector_size)
}

/// The last three of its six partitions are logical.
fn mbr() -> Disk {
    disk_with_table(MBR, 6, 512)
}

fn check(disk: &Disk) -> TableReport {
    PartitionTable::of(disk).check(&mut |_| true).unwrap()
}

fn codes(disk: &Disk) -> Vec<&'static str> {
    check(disk).findings.iter().map(|finding| finding.kind.code).collect()
}

#[test]
fn sound_tables_have_no_findings() {
    for disk in [mbr(), gpt(512), gpt(4096)] {
        let report = check(&disk);
        assert!(report.findings.is_empty(), "{:?}", report.findings);
        assert_eq!(Some(report.partitions), PartitionTable::of(&disk).partitions().unwrap());
    }
}

#[test]
fn any_changed_byte_of_a_header_or_a_used_entry_is_restored() {
    for sector_size in [512, 4096] {
        let mut disk = gpt(sector_size);
        let sound = bytes_of(&disk);
        let sector = u64::from(sector_size);
        let backup = (SECTORS - 1) * sector;
        for (start, length) in [(sector, 92), (2 * sector, 128), (backup - (16 << 10), 128), (backup, 92)] {
            for offset in start..start + length {
                disk.write_at(offset, &[sound[offset as usize] ^ 0x10]).unwrap();
                let report = check(&disk);
                assert!(matches!(&report.findings[..], [only] if only.status == Status::Planned), "{report:?}");
                report.apply(&mut disk).unwrap();
                assert!(bytes_of(&disk) == sound, "byte {offset}");
            }
        }
    }
}

#[test]
fn a_lost_header_and_the_other_copys_lost_array_are_both_restored() {
    for [header, array] in [[1, SECTORS - 33], [SECTORS - 1, 2]] {
        let mut disk = gpt(512);
        let sound = bytes_of(&disk);
        disk.write_at(header * 512, &[0; 512]).unwrap();
        disk.write_at(array * 512, &[0; 512]).unwrap();
        assert_eq!(codes(&disk), ["gpt-primary", "gpt-backup"]);
        check(&disk).apply(&mut disk).unwrap();
        assert!(bytes_of(&disk) == sound);
    }
}

#[test]
fn a_backup_that_nothing_confirms_is_not_restored() {
    let mut disk = gpt(512);
    disk.write_at(512, &[0; 33 * 512]).unwrap();
    assert_eq!(codes(&disk), ["gpt-primary"]);
    assert!(check(&disk).writes.is_empty());
}

#[test]
fn a_broken_chain_still_lists_the_partitions_before_the_break() {
    let link_to_itself = (FIRST_RECORD + 462 + 8, &[0u8; 4][..]);
    let second_signature = (FIRST_RECORD + 10 * 512 + 510, &[0u8; 2][..]);
    let link_far_away = (FIRST_RECORD + 462 + 8, &[0xFFu8; 4][..]);
    for (offset, bytes) in [link_to_itself, second_signature, link_far_away] {
        let mut disk = mbr();
        disk.write_at(offset, bytes).unwrap();
        assert_eq!(codes(&disk), ["logical-chain"]);
        assert_eq!(Vec::from_iter(check(&disk).partitions.iter().map(|partition| partition.number)), [1, 2, 3, 5]);
    }
}

#[test]
fn every_party_to_an_overlap_is_in_doubt() {
    let mut disk = mbr();
    disk.write_at(446 + 12, &[25]).unwrap();
    assert_eq!(codes(&disk), ["partition-overlap", "partition-overlap"]);
    assert_eq!(Vec::from_iter(check(&disk).doubtful), [1, 2, 3]);
}

#[test]
fn a_logical_partition_may_not_cover_the_next_record() {
    let mut disk = mbr();
    disk.write_at(FIRST_RECORD + 446 + 12, &[10]).unwrap();
    assert_eq!(codes(&disk), ["partition-overlap"]);
}
