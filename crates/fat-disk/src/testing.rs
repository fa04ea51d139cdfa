//! Small disks for the unit tests.

use std::path::Path;

use fat_core::{Storage, StorageMut};

use crate::disk::Shared;
use crate::{Disk, Guid, NewPartition, Scheme};

/// A writable disk of zeros, in a sparse file that has no name.
pub fn blank_disk(size: u64) -> Disk {
    let file = tempfile::tempfile().unwrap();
    file.set_len(size).unwrap();
    Disk::new(Shared::new(Box::new(file), Path::new("disk")), size).writable()
}

pub fn disk_of(bytes: &[u8]) -> Disk {
    let mut disk = blank_disk(bytes.len() as u64);
    disk.write_at(0, bytes).unwrap();
    disk
}

pub fn bytes_of(disk: &Disk) -> Vec<u8> {
    disk.read_bytes(0, disk.size()).unwrap()
}

/// Bytes that are never zero, and that differ from sector to sector.
pub fn pattern(length: usize) -> Vec<u8> {
    (0..length).map(|index| (index % 251 + index / 4096) as u8 | 1).collect()
}

pub const MBR: Scheme = Scheme::Mbr { signature: [1, 2, 3, 4], tracks: (255, 63) };
pub const GPT: Scheme = Scheme::Gpt(Guid([7; 16]));
pub const TABLE_DISK_SECTORS: u64 = 256;

/// Partitions of eight sectors at the sectors 100, 110 and so on. They have no FAT type, and so need no volumes.
pub fn small_partitions(count: u8, sector_size: u32) -> Vec<NewPartition> {
    let sector = u64::from(sector_size);
    let mut partitions = Vec::new();
    for index in 0..count {
        let first = 100 + 10 * u64::from(index);
        let mut partition = NewPartition::new(first * sector..(first + 8) * sector, Guid::random([index; 16]));
        partition.type_code = 0x83;
        partitions.push(partition);
    }
    partitions
}

/// A disk with a table of [`small_partitions`].
pub fn disk_with_table(scheme: Scheme, count: u8, sector_size: u32) -> Disk {
    let mut disk = blank_disk(TABLE_DISK_SECTORS * u64::from(sector_size));
    scheme.write(&mut disk, &small_partitions(count, sector_size), sector_size).unwrap();
    disk
}

/// The number, the first sector and the length in sectors of each partition.
pub fn listing(disk: &Disk) -> Vec<(u32, u64, u64)> {
    let mut rows = Vec::new();
    for partition in crate::PartitionTable::of(disk).partitions().unwrap().unwrap() {
        let sector = u64::from(partition.sector_size);
        rows.push((partition.number, partition.start / sector, partition.size / sector));
    }
    rows
}
