//! Where the parts of a volume lie. The superblock states neither the size of the volume nor that of a sector.

use crate::error::{Error, Result};
use crate::model::clusters::chain::{FIRST_CLUSTER, Link};
use crate::model::clusters::heap::Heap;
use crate::model::layout::{System, VolumeLayout};

/// The size of the superblock, and the unit to which the FAT is rounded up.
pub(super) const PAGE: u64 = 4096;
/// The first Xbox's memory units have such sectors. All else has 512 bytes.
pub(super) const MEMORY_UNIT_SECTOR: u32 = 4096;
/// From this many entries on, each has 32 bits.
pub(super) const LEAST_WIDE: u64 = 0xFFF0;
/// The table is held in memory. This is 2 TiB in the smallest usual clusters.
pub(super) const MAX_CLUSTERS: u64 = 1 << 27;
pub(super) const NAME_AT: usize = 16;
pub(super) const NAME_BYTES: usize = 32;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Console {
    Xbox,
    Xbox360,
}

impl Console {
    pub fn magic(self) -> &'static str {
        if self == Self::Xbox { "FATX" } else { "XTAF" }
    }

    pub fn number(self, bytes: &[u8]) -> u32 {
        let append = |value: u32, byte: &u8| value << 8 | u32::from(*byte);
        if self == Self::Xbox { bytes.iter().rev().fold(0, append) } else { bytes.iter().fold(0, append) }
    }

    pub fn bytes(self, number: u32, width: usize) -> Vec<u8> {
        if self == Self::Xbox { number.to_le_bytes()[..width].into() } else { number.to_be_bytes()[4 - width..].into() }
    }
}

/// A volume counts its clusters from 1, and this crate from 2. 0 is no cluster in both.
pub(super) fn from_disk(number: u32) -> u32 {
    if number == 0 { 0 } else { number.saturating_add(1) }
}

pub(super) fn to_disk(cluster: u32) -> u32 {
    cluster.saturating_sub(1)
}

/// The bytes for the name in a superblock.
pub(super) fn name_field(text: &str, sector_size: u32) -> Result<Vec<u8>> {
    let mut bytes: Vec<u8> = text.encode_utf16().chain([0]).flat_map(u16::to_le_bytes).collect();
    if !text.is_empty() && sector_size != MEMORY_UNIT_SECTOR {
        return Err(Error::refused("of FATX volumes, only a memory unit has a label", "leaving it out"));
    } else if bytes.len() > NAME_BYTES {
        return Err(Error::refused("the label of a memory unit has at most 15 characters", "a shorter one"));
    }
    bytes.resize(NAME_BYTES, 0xFF);
    Ok(bytes)
}

#[derive(Clone, Copy)]
pub(super) struct Geometry {
    pub console: Console,
    pub heap: Heap,
    /// Bytes in an entry of the FAT.
    pub width: usize,
    pub root: u32,
}

impl Geometry {
    /// The geometry that the console works out for a partition of this size.
    pub fn of(console: Console, size: u64, sector_size: u32, cluster_size: u32) -> Option<Self> {
        let entries = size / u64::from(cluster_size) + 1;
        let width = if entries < LEAST_WIDE { 2 } else { 4 };
        let data_offset = PAGE + (entries * width as u64).next_multiple_of(PAGE);
        let clusters = size.checked_sub(data_offset)? / u64::from(cluster_size);
        let heap = Heap { sector_size, cluster_size, clusters: clusters as u32, data_offset, size };
        (1..=MAX_CLUSTERS).contains(&clusters).then_some(Self { console, heap, width, root: FIRST_CLUSTER })
    }

    /// The same volume, if its first cluster lay at `data_offset`.
    pub fn with_data_at(self, data_offset: u64) -> Option<Self> {
        let width = if data_offset - PAGE <= 2 * 0x10000 { 2 } else { 4 };
        let entries = (data_offset - PAGE) / width as u64;
        let room = self.heap.size.checked_sub(data_offset)? / u64::from(self.heap.cluster_size);
        let clusters = room.min(entries - 1).min(if width == 2 { LEAST_WIDE - 1 } else { MAX_CLUSTERS }) as u32;
        (clusters > 0).then_some(Self { heap: Heap { clusters, data_offset, ..self.heap }, width, ..self })
    }

    pub fn entry_offset(&self, cluster: u32) -> u64 {
        PAGE + u64::from(to_disk(cluster)) * self.width as u64
    }

    /// The end mark. The other special values lie just below it.
    fn all_ones(&self) -> u32 {
        u32::MAX >> (32 - 8 * self.width)
    }

    /// The value of entry 0.
    pub fn media_entry(&self) -> Vec<u8> {
        self.console.bytes(self.all_ones() - 7, self.width)
    }

    pub fn decode(&self, value: u32) -> Link {
        match self.all_ones() - value {
            _ if value == 0 => Link::Free,
            8 => Link::Bad,
            0..16 => Link::End,
            _ if self.heap.has_cluster(from_disk(value)) => Link::Next(from_disk(value)),
            _ => Link::Invalid(value),
        }
    }

    pub fn encode(&self, link: Link) -> u32 {
        match link {
            Link::Free => 0,
            Link::Next(next) => to_disk(next),
            Link::End => self.all_ones(),
            Link::Bad => self.all_ones() - 8,
            Link::Invalid(value) => value,
        }
    }

    pub fn layout(&self) -> VolumeLayout {
        let sector = u64::from(self.heap.sector_size);
        VolumeLayout {
            reserved_sectors: (PAGE / sector) as u32,
            fat_sectors: ((self.heap.data_offset - PAGE) / sector) as u32,
            root_cluster: Some(self.root),
            ..VolumeLayout::plain(if self.console == Console::Xbox { System::Fatx } else { System::Xtaf }, self.heap)
        }
    }
}
