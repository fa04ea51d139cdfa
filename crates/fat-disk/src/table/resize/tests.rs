//! A patched table is compared with one that was written for the new sizes.

use fat_core::{Storage, StorageMut, System};

use super::{NewShape, TableEntry};
use crate::testing::{GPT, MBR, blank_disk, bytes_of, disk_with_table, small_partitions};
use crate::{Disk, PartitionTable, Scheme};

fn entry_of(disk: &Disk, index: usize) -> TableEntry {
    let all = PartitionTable::of(disk).partitions().unwrap().unwrap();
    TableEntry::find(disk, all[index], &all).unwrap()
}

/// Gives the partition at `index`, of six, a new number of sectors.
fn assert_patch_equals_new_table(scheme: Scheme, index: usize, sectors: u64) {
    let mut patched = disk_with_table(scheme, 6, 512);
    let system = System::Fat12;
    let shape = NewShape { size: sectors * 512, table_end: patched.size(), old_system: system, new_system: system };
    for (offset, bytes) in entry_of(&patched, index).plan_writes(&shape).concat() {
        patched.write_at(offset, &bytes).unwrap();
    }
    let mut partitions = small_partitions(6, 512);
    partitions[index].bytes.end = partitions[index].bytes.start + shape.size;
    let mut fresh = blank_disk(patched.size());
    scheme.write(&mut fresh, &partitions, 512).unwrap();
    assert!(bytes_of(&patched) == bytes_of(&fresh), "partition at index {index}");
}

#[test]
fn a_primary_partition_changes_only_its_own_entry() {
    assert_patch_equals_new_table(MBR, 1, 10);
}

#[test]
fn the_last_logical_partition_takes_its_link_and_the_extended_partition_along() {
    assert_patch_equals_new_table(MBR, 5, 50);
}

#[test]
fn the_extended_partition_does_not_shrink_with_an_earlier_logical_one() {
    assert_patch_equals_new_table(MBR, 3, 4);
    assert_patch_equals_new_table(MBR, 4, 4);
}

#[test]
fn both_copies_of_a_gpt_follow() {
    assert_patch_equals_new_table(GPT, 5, 50);
}

#[test]
fn a_logical_partition_may_grow_only_up_to_the_next_record() {
    let disk = disk_with_table(MBR, 6, 512);
    assert_eq!(entry_of(&disk, 0).barrier, 110 * 512);
    assert_eq!(entry_of(&disk, 3).barrier, 139 * 512);
}

#[test]
fn a_boot_loader_over_the_unused_entries_stops_the_resize() {
    let mut disk = disk_with_table(GPT, 2, 512);
    assert_eq!(entry_of(&disk, 1).table_end(&disk, 4096, disk.size()).unwrap(), disk.size());
    disk.write_at(8192, b"eGON.BT0").unwrap();
    let error = entry_of(&disk, 1).table_end(&disk, 4096, disk.size()).unwrap_err();
    assert!(error.to_string().contains("byte 8192"), "{error}");
}
