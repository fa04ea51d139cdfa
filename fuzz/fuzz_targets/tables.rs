//! Reading a damaged partition table ends, and so does naming what a disk holds. Its repair writes into no
//! partition, and leaves nothing for a second one.

#![no_main]

mod edits;

use std::io::Cursor;
use std::path::Path;
use std::sync::LazyLock;

use fat_core::{Status, Storage};
use fat_disk::{Disk, Guid, NewImage, NewPartition, PartitionTable, Scheme};

const SIZE: usize = 192 << 10;

static HEALTHY: LazyLock<[Vec<u8>; 3]> = LazyLock::new(|| {
    let mut xbox = fat_disk::new_xbox_disk(20 << 30).unwrap().1;
    xbox.resize(SIZE, 0);
    [
        disk_with(Scheme::Gpt(Guid::random([1; 16]))),
        disk_with(Scheme::Mbr { signature: [1; 4], tracks: (255, 63) }),
        xbox,
    ]
});

/// An MBR gets logical partitions, whose records lie where edits reach them.
fn disk_with(scheme: Scheme) -> Vec<u8> {
    let (folder, mut bytes) = (tempfile::tempdir().unwrap(), vec![0; SIZE]);
    let mut disk = NewImage::create(&folder.path().join("image"), SIZE as u64).unwrap().disk();
    let partition = |index: u8| {
        let start = (64 << 10) + u64::from(index) * 2048;
        NewPartition::new(start..start + 1024, Guid::random([index; 16]))
    };
    disk.write_table(scheme, &Vec::from_iter((0..7).map(partition)), 512).unwrap();
    disk.read_at(0, &mut bytes).unwrap();
    bytes
}

fn repair_gpt_checksums(bytes: &mut [u8]) {
    let of_entries = crc32fast::hash(&bytes[1024..][..16 << 10]);
    bytes[600..604].copy_from_slice(&of_entries.to_le_bytes());
    bytes[528..532].fill(0);
    let of_header = crc32fast::hash(&bytes[512..604]);
    bytes[528..532].copy_from_slice(&of_header.to_le_bytes());
}

fn check_and_repair(disk: &Disk) {
    let mut copy = disk.with_overlay(disk.size()).unwrap();
    let Some(report) = PartitionTable::of(&copy).check(&mut |_| true) else { return };
    report.apply(&mut copy).unwrap();
    // The protective MBR is left out, since a hybrid ISO has a partition that starts at sector 0.
    for written in copy.changes().into_iter().map(|range| range.start.max(512)..range.end) {
        for partition in &report.partitions {
            let end = partition.start.saturating_add(partition.size);
            assert!(written.start.max(partition.start) >= written.end.min(end));
        }
    }
    let second = PartitionTable::of(&copy).check(&mut |_| true).map(|report| report.findings).unwrap_or_default();
    assert!(second.iter().all(|finding| finding.status != Status::Planned));
}

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    let Some((&choice, data)) = data.split_first() else { return };
    let mut bytes = HEALTHY[usize::from(choice % 3)].clone();
    edits::apply(data, &mut bytes);
    if choice % 6 == 0 {
        repair_gpt_checksums(&mut bytes);
    }
    let disk = Disk::from_reader(Cursor::new(bytes), Path::new("image")).unwrap();
    for partition in disk.partitions().ok().flatten().unwrap_or_default() {
        assert!(disk.partition(&partition).map_or(0, |part| part.start() + part.size()) <= SIZE as u64);
    }
    let _ = (disk.contents_summary(), disk.newer_contents(), disk.without_trailer(), disk.unused_ranges(&()));
    check_and_repair(&disk);
    let _ = fat_disk::Flash::plan(&disk, &disk.with_overlay(2 * SIZE as u64).unwrap(), []);
});
