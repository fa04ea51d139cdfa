//! The partitions of an Xbox's disk. Retail disks have no table: the console knows where the partitions are.

use std::ops::Range;

use fat_core::Storage;

use crate::endian::{read_le, write_le};
use crate::{Disk, Partition};

/// The name of a partition, and its bytes.
type Place = (&'static str, Range<u64>);

const SECTOR: u64 = 512;
/// The end of a place that takes the rest of the disk.
const DISK_END: u64 = u64::MAX;

const E: Place = ("E", 0xABE8_0000..0x1_DD15_6000);
const C: Place = ("C", 0x8CA8_0000..0xABE8_0000);
const X: Place = ("X", 0x8_0000..0x2EE8_0000);
const Y: Place = ("Y", 0x2EE8_0000..0x5DC8_0000);
const Z: Place = ("Z", 0x5DC8_0000..0x8CA8_0000);
/// These are in the order of the console's own numbers, which is that of XBPartitioner's slots too.
const RETAIL: [Place; 5] = [E, C, X, Y, Z];
const RETAIL_END: u64 = 0x1_DD15_6000;
/// Without a table, F can end at the last sector that 28 bits address. G then takes the rest.
const LBA28_END: u64 = 0x0FFF_FFFF * SECTOR;

const DATA_360: Place = ("Data", 0x1_30EB_0000..DISK_END);
const XBOX_360: [Place; 4] = [
    DATA_360,
    ("Compatibility", 0x1_20EB_0000..0x1_30EB_0000),
    ("SysExt", 0x1_0C08_0000..0x1_18EB_0000),
    ("SysExt2", 0x1_18EB_0000..0x1_20EB_0000),
];
const MEMORY_UNIT_360: Place = ("Data", 0x7F_F000..DISK_END);

// The table of XBPartitioner, and the fields of its slots.
const TABLE_SIGNATURE: &[u8; 16] = b"****PARTINFO****";
const FIRST_SLOT: usize = 48;
const SLOT_BYTES: usize = 32;
const SLOT_NAME: Range<usize> = 0..16;
const FLAGS: Range<usize> = 16..20;
const FIRST_LBA: Range<usize> = 20..24;
const SECTORS: Range<usize> = 24..28;
/// Newer tools keep bits 32 to 47 of both numbers in the reserved field.
const FIRST_LBA_HIGH: Range<usize> = 28..30;
const SECTORS_HIGH: Range<usize> = 30..32;
const IN_USE: u64 = 1 << 31;
const SLOT_LETTERS: [&str; 14] = ["E", "C", "X", "Y", "Z", "F", "G", "", "", "", "", "", "", ""];
const SLOT_NAMES: [&str; 6] =
    ["XBOX SHELL", "XBOX DATA", "XBOX GAME SWAP 1", "XBOX GAME SWAP 2", "XBOX GAME SWAP 3", "XBOX F"];

// A new disk.
const HEAD_BYTES: usize = 0x800;
const REFURBISH_SIGNATURE: Range<usize> = 0x600..0x604;
/// A smaller rest is left unused, as on a retail disk.
const MIN_F_BYTES: u64 = 1 << 30;
/// A slot has 32 bits for its numbers.
const SIZE_LIMIT: u64 = 2 << 40;

/// Returns the partitions of a new disk of this size, and the bytes that the disk starts with. Returns `None` if the
/// size is too small or too large.
pub fn new_xbox_disk(size: u64) -> Option<(Vec<Partition>, Vec<u8>)> {
    if !(RETAIL_END..SIZE_LIMIT).contains(&size) {
        return None;
    }
    let has_f = size - RETAIL_END >= MIN_F_BYTES;
    let mut places = RETAIL.to_vec();
    if has_f {
        places.push(("F", RETAIL_END..DISK_END));
    }
    let partitions = partitions_at(places, size);
    let mut head = vec![0; HEAD_BYTES];
    head[REFURBISH_SIGNATURE].copy_from_slice(b"RFRB");
    if has_f {
        write_table(&mut head, &partitions);
    }
    Some((partitions, head))
}

fn write_table(head: &mut [u8], partitions: &[Partition]) {
    head[..TABLE_SIGNATURE.len()].copy_from_slice(TABLE_SIGNATURE);
    for ((slot, name), partition) in head[FIRST_SLOT..].chunks_mut(SLOT_BYTES).zip(SLOT_NAMES).zip(partitions) {
        slot[SLOT_NAME].copy_from_slice(format!("{name:16}").as_bytes());
        write_le(&mut slot[FLAGS], IN_USE);
        write_le(&mut slot[FIRST_LBA], partition.start / SECTOR);
        write_le(&mut slot[SECTORS], partition.size / SECTOR);
    }
}

/// Returns the partitions of a disk or memory unit of either Xbox. Each is named by its letter or its use.
pub(super) fn read_partitions(disk: &Disk) -> Option<Vec<Partition>> {
    if let Some(partitions) = read_table(disk) {
        return Some(partitions);
    }
    let places = find_original_places(disk).or_else(|| find_360_places(disk))?;
    Some(partitions_at(places, disk.size()))
}

fn read_table(disk: &Disk) -> Option<Vec<Partition>> {
    let mut sector = [0; SECTOR as usize];
    disk.read_at(0, &mut sector).ok()?;
    if !sector.starts_with(TABLE_SIGNATURE) {
        return None;
    }
    let mut partitions = Vec::new();
    for (number, (slot, letter)) in (1..).zip(sector[FIRST_SLOT..].chunks_exact(SLOT_BYTES).zip(SLOT_LETTERS)) {
        if read_le(&slot[FLAGS]) & IN_USE == 0 {
            continue;
        }
        let first_lba = read_le(&slot[FIRST_LBA]) | read_le(&slot[FIRST_LBA_HIGH]) << 32;
        let sectors = read_le(&slot[SECTORS]) | read_le(&slot[SECTORS_HIGH]) << 32;
        partitions.extend(named_partition(number, letter, first_lba, sectors));
    }
    Some(partitions)
}

fn find_original_places(disk: &Disk) -> Option<Vec<Place>> {
    // X lies near the start. If it is there, the others are worth a look even in a compressed image.
    let is_likely = starts_with(disk, &X, b"FATX");
    let is_fatx = |offset: u64| {
        if is_likely { disk.has_signature(offset, b"FATX") } else { disk.has_near_signature(offset, b"FATX") }
    };
    if ![E, C].iter().any(|(_, bytes)| is_fatx(bytes.start)) {
        return None;
    }
    let mut places = RETAIL.to_vec();
    if is_fatx(LBA28_END) {
        places.push(("F", RETAIL_END..LBA28_END));
        places.push(("G", LBA28_END..DISK_END));
    } else if is_fatx(RETAIL_END) {
        places.push(("F", RETAIL_END..DISK_END));
    }
    Some(places)
}

fn find_360_places(disk: &Disk) -> Option<Vec<Place>> {
    let has_volume = |place: &Place| starts_with(disk, place, b"XTAF");
    if has_volume(&DATA_360) {
        Some(XBOX_360.into_iter().filter(has_volume).collect())
    } else if has_volume(&MEMORY_UNIT_360) {
        Some(vec![MEMORY_UNIT_360])
    } else {
        None
    }
}

fn starts_with(disk: &Disk, (_, bytes): &Place, signature: &[u8]) -> bool {
    disk.has_near_signature(bytes.start, signature)
}

fn partitions_at(places: Vec<Place>, disk_size: u64) -> Vec<Partition> {
    let mut partitions = Vec::new();
    for (number, (name, bytes)) in (1..).zip(places) {
        let end = if bytes.end == DISK_END { disk_size } else { bytes.end };
        let sectors = end.saturating_sub(bytes.start) / SECTOR;
        partitions.extend(named_partition(number, name, bytes.start / SECTOR, sectors));
    }
    partitions
}

fn named_partition(number: usize, name: &str, first_lba: u64, sectors: u64) -> Option<Partition> {
    let partition = Partition::new(number, first_lba, sectors, SECTOR as u32)?;
    Some(partition.named(name.encode_utf16()))
}

#[cfg(test)]
mod tests {
    use fat_core::StorageMut;

    use super::*;
    use crate::testing::{blank_disk, disk_of};

    fn names(partitions: &[Partition]) -> String {
        partitions.iter().filter_map(Partition::name).collect()
    }

    #[test]
    fn the_table_of_a_new_disk_reads_back() {
        let (partitions, head) = new_xbox_disk(20 << 30).unwrap();
        assert_eq!(names(&partitions), "ECXYZF");
        assert_eq!(partitions[5].bytes(), RETAIL_END..20 << 30);
        assert_eq!(read_partitions(&disk_of(&head)), Some(partitions));
    }

    #[test]
    fn a_new_disk_of_the_retail_size_has_no_table() {
        let (partitions, head) = new_xbox_disk(RETAIL_END + MIN_F_BYTES - 1).unwrap();
        assert_eq!(names(&partitions), "ECXYZ");
        assert_eq!(head[..512], [0; 512]);
        assert!(new_xbox_disk(RETAIL_END - 1).is_none());
        assert!(new_xbox_disk(2 << 40).is_none());
    }

    #[test]
    fn the_largest_numbers_in_a_slot_do_not_overflow() {
        let mut sector = [0xFF; 512];
        sector[..16].copy_from_slice(TABLE_SIGNATURE);
        let partitions = read_partitions(&disk_of(&sector)).unwrap();
        assert_eq!((partitions.len(), partitions[0].start), (14, ((1 << 48) - 1) * 512));
    }

    #[test]
    fn a_memory_unit_is_found_by_its_volume() {
        let mut disk = blank_disk(9 << 20);
        assert_eq!(read_partitions(&disk), None);
        disk.write_at(0x7F_F000, b"XTAF").unwrap();
        let [data] = read_partitions(&disk).unwrap()[..] else { panic!("there is one partition") };
        assert_eq!(data.bytes(), 0x7F_F000..9 << 20);
    }
}
