//! Reads and changes small images that imago has made.

use fat_core::StorageMut;

use super::header::{Header, OFFSET};
use super::refcounts::Refcounts;
use super::references;
use crate::container::testing::*;
use crate::endian::read_be;
use crate::testing::{bytes_of, disk_of};

const CLUSTER: usize = 64 << 10;

fn image() -> Vec<u8> {
    packed(&sample(), "qcow2")
}

/// Reads a field or a table entry that holds an offset.
fn offset_at(file: &[u8], place: usize) -> usize {
    (read_be(&file[place..place + 8]) & OFFSET) as usize
}

fn l2_table(file: &[u8]) -> usize {
    offset_at(file, offset_at(file, 40))
}

/// Gives the first cluster of the disk another refcount.
fn with_first_refcount(file: &[u8], count: u16) -> Vec<u8> {
    let refcount_block = offset_at(file, offset_at(file, 48));
    let cluster = offset_at(file, l2_table(file)) / CLUSTER;
    patched(file, refcount_block + 2 * cluster, &count.to_be_bytes())
}

/// Returns the file after a write to its disk.
fn after_write(file: &[u8], offset: u64, bytes: &[u8]) -> Vec<u8> {
    let file = disk_of(file);
    let mut disk = file.clone().open_container(false, &()).unwrap();
    disk.write_at(offset, bytes).unwrap();
    assert_eq!(disk.read_bytes(offset, bytes.len() as u64).unwrap(), bytes);
    disk.flush().unwrap();
    let file = file.whole().unwrap();
    references::check(&file, &Header::read(&file).unwrap()).unwrap();
    bytes_of(&file)
}

#[test]
fn a_disk_reads_back() {
    assert_round_trip("qcow2");
}

#[test]
fn a_cluster_beyond_the_file_is_cut_short() {
    let file = image();
    assert_refused(&patched(&file, l2_table(&file), &(1u64 << 30).to_be_bytes()), "cut short");
}

#[test]
fn impossible_and_unknown_headers_are_refused() {
    let file = image();
    assert_refused(&patched(&file, 7, &[4]), "unknown version");
    assert_refused(&patched(&file, 23, &[22]), "cluster size is impossible");
    assert_refused(&patched(&file, 35, &[1]), "encrypted");
    assert_refused(&patched(&file, 36, &[0xFF; 4]), "first table is too large");
}

#[test]
fn an_image_that_is_its_own_backing_file_is_refused() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("a");
    let with_name = patched(&image(), 4096, b"a");
    std::fs::write(&path, patched(&with_name, 8, &[0, 0, 0, 0, 0, 0, 0x10, 0, 0, 0, 0, 1])).unwrap();
    let opened = crate::Disk::open(&path, crate::Access::Read).unwrap().open_container(true, &());
    assert!(opened.is_err_and(|error| error.to_string().contains("more than 8 containers")));
}

#[test]
fn a_write_across_an_old_and_a_new_cluster_is_there_after_reopening() {
    let written = after_write(&image(), CLUSTER as u64 - 2, b"abcd");
    assert!(unpacked(&written).unwrap() == patched(&sample(), CLUSTER - 2, b"abcd"));
}

#[test]
fn a_shared_cluster_is_copied_and_not_overwritten() {
    let file = with_first_refcount(&image(), 2);
    let shared = offset_at(&file, l2_table(&file));
    let written = after_write(&file, 10, b"abcd");
    assert!(written[shared..][..CLUSTER] == file[shared..][..CLUSTER]);
    assert!(unpacked(&written).unwrap() == patched(&sample(), 10, b"abcd"));
}

#[test]
fn an_image_with_a_low_refcount_is_read_but_not_changed() {
    let file = with_first_refcount(&image(), 0);
    assert!(unpacked(&file).unwrap() == sample());
    let Err(error) = disk_of(&file).open_container(false, &()) else { panic!("it was opened for writing") };
    assert!(error.advice().unwrap().contains("qemu-img check"), "{error}");
}

#[test]
fn refcounts_of_each_width_leave_their_neighbours_alone() {
    for order in 0..=6 {
        let file = disk_of(&patched(&image(), 99, &[order]));
        let mut refcounts = Refcounts::read(&file, &Header::read(&file).unwrap()).unwrap();
        let highest = u64::MAX >> (64 - (1 << order));
        for cluster in 1000..1003 {
            refcounts.set(cluster, highest).unwrap();
        }
        refcounts.set(1001, 0).unwrap();
        assert_eq!([1000, 1001, 1002].map(|cluster| refcounts.get(cluster).unwrap()), [highest, 0, highest]);
    }
}
