//! Packs and opens containers for the unit tests.

use std::io::Cursor;
use std::path::Path;

use fat_core::Storage;

use crate::testing::{disk_of, pattern};
use crate::{Disk, Result};

/// A disk of 256 KiB, with data at both ends and zeros between them.
pub fn sample() -> Vec<u8> {
    [pattern(5000), vec![0; (256 << 10) - 5700], pattern(700)].concat()
}

/// Returns the file that a disk is saved as under this extension.
pub fn packed(disk: &[u8], extension: &str) -> Vec<u8> {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join(format!("disk.{extension}"));
    disk_of(disk).save_as(&path, false, &()).unwrap();
    std::fs::read(path).unwrap()
}

pub fn read_only(file: &[u8]) -> Disk {
    Disk::from_reader(Cursor::new(file.to_vec()), Path::new("file")).unwrap()
}

pub fn open(file: &[u8]) -> Result<Disk> {
    read_only(file).open_container(false, &())
}

/// Reads all of the disk in a file. A read that fails is reported as the tools report it.
pub fn unpacked(file: &[u8]) -> Result<Vec<u8>> {
    let disk = open(file)?;
    let bytes = disk.read_bytes(0, disk.size());
    disk.check_container()?;
    Ok(bytes.unwrap())
}

#[track_caller]
pub fn assert_round_trip(extension: &str) {
    assert!(unpacked(&packed(&sample(), extension)).unwrap() == sample());
}

#[track_caller]
pub fn assert_refused(file: &[u8], reason: &str) {
    let Err(error) = unpacked(file) else { panic!("the file was read, and not refused with {reason:?}") };
    assert!(error.to_string().contains(reason), "{error}");
}

pub fn patched(file: &[u8], offset: usize, bytes: &[u8]) -> Vec<u8> {
    let mut file = file.to_vec();
    file[offset..][..bytes.len()].copy_from_slice(bytes);
    file
}

pub fn flipped(file: &[u8], offset: usize) -> Vec<u8> {
    patched(file, offset, &[!file[offset]])
}
