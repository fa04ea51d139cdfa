//! The partitions of an Xbox's disk. Retail disks have no table: the console knows where they are.

use std::ops::Range;

use fat_core::Storage;

use super::gpt::number_at;
use crate::{Disk, Partition};

/// In the order of the console's own numbers, which is that of XBPartitioner's slots too.
const RETAIL: [(&str, Range<u64>); 5] = [
    ("E", 0xABE8_0000..0x1_DD15_6000),
    ("C", 0x8CA8_0000..0xABE8_0000),
    ("X", 0x8_0000..0x2EE8_0000),
    ("Y", 0x2EE8_0000..0x5DC8_0000),
    ("Z", 0x5DC8_0000..0x8CA8_0000),
];
const RETAIL_END: u64 = RETAIL[0].1.end;
/// Without a table, F can end at the last sector that 28 bits address, and G take the rest.
const LBA28_END: u64 = 0x0FFF_FFFF * 512;
const XBOX_360: [(&str, Range<u64>); 4] = [
    ("Data", 0x1_30EB_0000..u64::MAX),
    ("Compatibility", 0x1_20EB_0000..0x1_30EB_0000),
    ("SysExt", 0x1_0C08_0000..0x1_18EB_0000),
    ("SysExt2", 0x1_18EB_0000..0x1_20EB_0000),
];
const MEMORY_UNIT_360: (&str, Range<u64>) = ("Data", 0x7F_F000..u64::MAX);

const TABLE_MAGIC: &[u8; 16] = b"****PARTINFO****";
const SLOTS_AT: usize = 48;
const SLOT: usize = 32;
const IN_USE: u32 = 1 << 31;
const LETTERS: [&str; 14] = ["E", "C", "X", "Y", "Z", "F", "G", "", "", "", "", "", "", ""];
/// A smaller rest is left unused, as on a retail disk.
const LEAST_EXTRA: u64 = 1 << 30;

fn partition(index: usize, name: &str, bytes: Range<u64>) -> Option<Partition> {
    let partition = Partition::new(index + 1, bytes.start / 512, bytes.end.checked_sub(bytes.start)? / 512, 512)?;
    Some(partition.named(name.encode_utf16()))
}

/// The partitions of a new disk of this size, and the bytes that it starts with. `None` if it is too small, or too large.
pub fn new_xbox_disk(size: u64) -> Option<(Vec<Partition>, Vec<u8>)> {
    let extra =
        (size.checked_sub(RETAIL_END).filter(|_| size < 2 << 40)? >= LEAST_EXTRA).then_some(("F", RETAIL_END..size));
    let all = RETAIL.into_iter().chain(extra.clone()).enumerate();
    let partitions: Vec<Partition> = all.filter_map(|(index, (name, bytes))| partition(index, name, bytes)).collect();
    let mut start = vec![0; 0x800];
    start[0x600..0x604].copy_from_slice(b"RFRB");
    if extra.is_some() {
        start[..TABLE_MAGIC.len()].copy_from_slice(TABLE_MAGIC);
        let names = ["XBOX SHELL", "XBOX DATA", "XBOX GAME SWAP 1", "XBOX GAME SWAP 2", "XBOX GAME SWAP 3", "XBOX F"];
        for ((slot, name), partition) in start[SLOTS_AT..].chunks_mut(SLOT).zip(names).zip(&partitions) {
            slot[..16].copy_from_slice(format!("{name:16}").as_bytes());
            let numbers = [IN_USE, (partition.start / 512) as u32, (partition.size / 512) as u32];
            slot[16..28].copy_from_slice(numbers.map(u32::to_le_bytes).as_flattened());
        }
    }
    Some((partitions, start))
}

impl Disk {
    fn xbpartitioner_table(&self) -> Option<Vec<Partition>> {
        let mut sector = [0; 512];
        self.read_at(0, &mut sector).ok().filter(|()| sector.starts_with(TABLE_MAGIC))?;
        let read = |(index, (slot, letter)): (usize, (&[u8], &str))| {
            let number = |at: usize, width: usize| number_at(slot, at, width);
            // Newer tools keep bits 32 to 47 of both numbers in the reserved field.
            let (first, count) = (number(20, 4) | number(28, 2) << 32, number(24, 4) | number(30, 2) << 32);
            partition(index, letter, first * 512..(first + count) * 512).filter(|_| number(16, 4) as u32 & IN_USE != 0)
        };
        Some(sector[SLOTS_AT..].chunks_exact(SLOT).zip(LETTERS).enumerate().filter_map(read).collect())
    }

    /// The partitions of a disk or memory unit of either Xbox, each named by its letter or its use.
    pub(crate) fn xbox_partitions(&self) -> Option<Vec<Partition>> {
        if let Some(table) = self.xbpartitioner_table() {
            return Some(table);
        }
        let is_likely = self.has_near_mark(RETAIL[2].1.start, b"FATX");
        let is_fatx =
            |offset| if is_likely { self.has_mark(offset, b"FATX") } else { self.has_near_mark(offset, b"FATX") };
        let is_xtaf = |(_, bytes): &(&str, Range<u64>)| self.has_near_mark(bytes.start, b"XTAF");
        let places: Vec<(&str, Range<u64>)> = if RETAIL[..2].iter().any(|(_, bytes)| is_fatx(bytes.start)) {
            let has_g = is_fatx(LBA28_END);
            let extra = [("F", RETAIL_END..if has_g { LBA28_END } else { u64::MAX }), ("G", LBA28_END..u64::MAX)];
            RETAIL
                .into_iter()
                .chain(extra.into_iter().take(if has_g { 2 } else { is_fatx(RETAIL_END).into() }))
                .collect()
        } else if is_xtaf(&XBOX_360[0]) {
            XBOX_360.into_iter().filter(is_xtaf).collect()
        } else {
            vec![Some(MEMORY_UNIT_360).filter(is_xtaf)?]
        };
        let place = |(index, (name, bytes)): (usize, (&str, Range<u64>))| {
            partition(index, name, bytes.start..if bytes.end == u64::MAX { self.size() } else { bytes.end })
        };
        Some(places.into_iter().enumerate().filter_map(place).collect())
    }
}
