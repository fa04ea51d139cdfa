//! Where the parts of a volume lie. The superblock states neither the size of the volume nor that of a sector.

use crate::error::{Error, Result};
use crate::model::clusters::chain::{FIRST_CLUSTER, Link};
use crate::model::clusters::heap::Heap;
use crate::model::layout::{System, VolumeLayout};

/// The size of the superblock, and the unit to which the FAT is rounded up.
pub(super) const PAGE: u64 = 4096;
/// The first Xbox's memory units have such sectors. All other volumes have sectors of 512 bytes.
pub(super) const MEMORY_UNIT_SECTOR: u32 = 4096;
/// A FAT with at least this many entries has 32 bits for each, and a smaller one has 16.
pub(super) const LEAST_WIDE: u64 = 0xFFF0;
pub(super) const NARROW_ENTRY: usize = 2;
pub(super) const WIDE_ENTRY: usize = 4;
/// The table is held in memory, so its size is limited. This is 2 TiB in the smallest usual clusters.
pub(super) const MAX_CLUSTERS: u64 = 1 << 27;

// The special values of the FAT are given by their distance below the value that has all bits set.
const MEDIA_BELOW_ALL_ONES: u32 = 7;
const BAD_BELOW_ALL_ONES: u32 = 8;
pub(super) const LOWEST_SPECIAL_BELOW_ALL_ONES: u32 = 15;

// These are the offsets of the fields of the superblock, after its magic.
pub(super) const VOLUME_ID_AT: usize = 4;
pub(super) const SECTORS_PER_CLUSTER_AT: usize = 8;
pub(super) const ROOT_CLUSTER_AT: usize = 12;
pub(super) const NAME_AT: usize = 16;
pub(super) const NAME_BYTES: usize = 32;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Console {
    Xbox,
    Xbox360,
}

impl Console {
    pub fn magic(self) -> &'static str {
        match self {
            Self::Xbox => "FATX",
            Self::Xbox360 => "XTAF",
        }
    }

    pub fn system(self) -> System {
        match self {
            Self::Xbox => System::Fatx,
            Self::Xbox360 => System::Xtaf,
        }
    }

    /// Reads a number of up to four bytes in the byte order of the console.
    pub fn number(self, bytes: &[u8]) -> u32 {
        let append = |number: u32, byte: &u8| (number << 8) | u32::from(*byte);
        match self {
            Self::Xbox => bytes.iter().rev().fold(0, append),
            Self::Xbox360 => bytes.iter().fold(0, append),
        }
    }

    /// Encodes a number as `width` bytes in the byte order of the console.
    pub fn bytes(self, number: u32, width: usize) -> Vec<u8> {
        match self {
            Self::Xbox => number.to_le_bytes()[..width].into(),
            Self::Xbox360 => number.to_be_bytes()[size_of::<u32>() - width..].into(),
        }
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

/// Returns the number of entries that the console gives the FAT of a partition. Entry 0 stands for no cluster.
pub(super) fn fat_entries(size: u64, cluster_size: u32) -> u64 {
    size / u64::from(cluster_size) + 1
}

#[derive(Clone, Copy)]
pub(super) struct Geometry {
    pub console: Console,
    pub heap: Heap,
    /// The number of bytes in an entry of the FAT.
    pub width: usize,
    pub root: u32,
}

impl Geometry {
    /// Returns the geometry that the console computes for a partition of this size.
    pub fn of(console: Console, size: u64, sector_size: u32, cluster_size: u32) -> Option<Self> {
        let entries = fat_entries(size, cluster_size);
        let width = if entries < LEAST_WIDE { NARROW_ENTRY } else { WIDE_ENTRY };
        let data_offset = PAGE + (entries * width as u64).next_multiple_of(PAGE);
        let clusters = size.checked_sub(data_offset)? / u64::from(cluster_size);
        if !(1..=MAX_CLUSTERS).contains(&clusters) {
            return None;
        }
        let heap = Heap { sector_size, cluster_size, clusters: clusters as u32, data_offset, size };
        Some(Self { console, heap, width, root: FIRST_CLUSTER })
    }

    /// Returns the geometry that this volume has if its first cluster lies at `data_offset`.
    pub fn with_data_at(self, data_offset: u64) -> Option<Self> {
        const LARGEST_NARROW_FAT: u64 = (LEAST_WIDE * NARROW_ENTRY as u64).next_multiple_of(PAGE);
        let fat_bytes = data_offset - PAGE;
        let width = if fat_bytes <= LARGEST_NARROW_FAT { NARROW_ENTRY } else { WIDE_ENTRY };
        let most_clusters = if width == NARROW_ENTRY { LEAST_WIDE - 1 } else { MAX_CLUSTERS };
        let room_in_volume = self.heap.size.checked_sub(data_offset)? / u64::from(self.heap.cluster_size);
        let room_in_fat = fat_bytes / width as u64 - 1;
        let clusters = room_in_volume.min(room_in_fat).min(most_clusters) as u32;
        if clusters == 0 {
            return None;
        }
        Some(Self { heap: Heap { clusters, data_offset, ..self.heap }, width, ..self })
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
        self.console.bytes(self.all_ones() - MEDIA_BELOW_ALL_ONES, self.width)
    }

    pub fn decode(&self, value: u32) -> Link {
        let below_all_ones = self.all_ones() - value;
        if value == 0 {
            Link::Free
        } else if below_all_ones == BAD_BELOW_ALL_ONES {
            Link::Bad
        } else if below_all_ones <= LOWEST_SPECIAL_BELOW_ALL_ONES {
            Link::End
        } else if self.heap.has_cluster(from_disk(value)) {
            Link::Next(from_disk(value))
        } else {
            Link::Invalid(value)
        }
    }

    pub fn encode(&self, link: Link) -> u32 {
        match link {
            Link::Free => 0,
            Link::Next(next) => to_disk(next),
            Link::End => self.all_ones(),
            Link::Bad => self.all_ones() - BAD_BELOW_ALL_ONES,
            Link::Invalid(value) => value,
        }
    }

    pub fn layout(&self) -> VolumeLayout {
        let sector = u64::from(self.heap.sector_size);
        VolumeLayout {
            reserved_sectors: (PAGE / sector) as u32,
            fat_sectors: ((self.heap.data_offset - PAGE) / sector) as u32,
            root_cluster: Some(self.root),
            ..VolumeLayout::plain(self.console.system(), self.heap)
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn partition(size: u64) -> Geometry {
        Geometry::of(Console::Xbox, size, 512, 16 << 10).unwrap()
    }

    #[test]
    fn the_retail_partitions_have_their_root_where_the_consoles_put_it() {
        let system = partition(0x1F40_0000);
        assert_eq!((system.width, system.heap.data_offset), (2, 0x11000));
        let data = partition(0x1_312D_6000);
        assert_eq!((data.width, data.heap.data_offset), (4, 0x13_3000));
        // Without the one entry more than clusters, this root would lie at 0x5000.
        assert_eq!(partition(128 << 20).heap.data_offset, 0x6000);
    }

    #[test]
    fn the_disk_counts_clusters_from_1_and_has_its_marks_from_0xfff0_on() {
        let geometry = partition(128 << 20);
        let expected = [Link::Free, Link::Next(2), Link::Invalid(0xFFEF), Link::End, Link::Bad, Link::End];
        assert_eq!([0, 1, 0xFFEF, 0xFFF0, 0xFFF7, 0xFFFF].map(|value| geometry.decode(value)), expected);
        assert_eq!(geometry.media_entry(), [0xF8, 0xFF]);
    }
}
