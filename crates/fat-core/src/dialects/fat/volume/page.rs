//! Holds 4,096 entries of the allocation table in two bits each.
//!
//! Nearly every entry is free, leads to the next cluster, or ends a chain. Only the others keep their value.

use crate::dialects::fat::record::fat_type::FatType;
use crate::model::storage::is_zero;

pub(crate) const PAGE_ENTRIES: u32 = 4096;
/// A group has one entry for each bit of a word.
pub(crate) const GROUP_ENTRIES: u32 = u64::BITS;
const GROUP_SIZE: usize = GROUP_ENTRIES as usize;
pub(crate) const GROUPS: usize = PAGE_ENTRIES as usize / GROUP_SIZE;

/// The states of 64 entries. Each entry has one bit in each of the two words.
///
/// | `onward` | `stop` | The entry |
/// |---|---|---|
/// | 0 | 0 | is free |
/// | 1 | 0 | leads to the next cluster |
/// | 0 | 1 | ends a chain |
/// | 1 | 1 | has another value, which the page keeps |
#[derive(Clone, Copy, Default)]
pub(crate) struct Group {
    onward: u64,
    stop: u64,
}

impl Group {
    /// Sorts up to 64 entries into their states. `first` is the cluster of the first entry.
    #[inline]
    fn decode(entries: &[[u8; 4]], first: u32, mask: u32, lowest_end_mark: u32) -> Self {
        // Each entry gets a byte first. Without branches, and with a signed comparison, the compiler can compute
        // several of these bytes at once.
        let mut flags = [0; GROUP_SIZE];
        let next_clusters = first + 1..first + 1 + GROUP_ENTRIES;
        for ((flag, bytes), next) in flags.iter_mut().zip(entries).zip(next_clusters) {
            let entry = u32::from_le_bytes(*bytes) & mask;
            let onward = (entry != 0) & ((entry as i32) < lowest_end_mark as i32);
            let stop = (entry != next) & (entry != 0);
            *flag = u8::from(onward) | (u8::from(stop) << 1);
        }
        Self { onward: gather(&flags, 0), stop: gather(&flags, 1) }
    }

    pub fn used(self) -> u64 {
        self.onward | self.stop
    }

    pub fn sequential(self) -> u64 {
        self.onward & !self.stop
    }

    pub fn is_end(self, cluster: u32) -> bool {
        self.stop & !self.onward & bit_of(cluster) != 0
    }

    fn valued(self) -> u64 {
        self.onward & self.stop
    }
}

pub(crate) struct Page {
    pub groups: [Group; GROUPS],
    /// For each group, the number of values that belong to the groups before it.
    ranks: [u16; GROUPS],
    values: Vec<u32>,
}

impl Page {
    pub fn empty() -> Box<Self> {
        Box::new(Self { groups: [Group::default(); GROUPS], ranks: [0; GROUPS], values: Vec::new() })
    }

    /// Decodes the entries from cluster `first` on, or returns `None` if all are free. `end` is one past the last
    /// cluster of the volume.
    pub fn decode(fat_type: FatType, bytes: &[u8], first: u32, end: u32) -> Option<Box<Self>> {
        if is_zero(bytes) {
            return None;
        }
        let mut widened = Vec::new();
        if fat_type != FatType::Fat32 {
            let count = (end - first).min(PAGE_ENTRIES);
            widened.extend((0..count).map(|index| fat_type.read(bytes, index).to_le_bytes()));
        }
        let entries: &[[u8; 4]] = if widened.is_empty() { bytes.as_chunks().0 } else { &widened };
        let mask = fat_type.mask();
        let lowest_end_mark = fat_type.lowest_end_mark();
        let mut page = Self::empty();
        for (index, chunk) in entries.chunks(GROUP_SIZE).enumerate() {
            let start = first + index as u32 * GROUP_ENTRIES;
            let mut group = Group::decode(chunk, start, mask, lowest_end_mark);
            if start + chunk.len() as u32 == end {
                // The last cluster has no successor, so a link from it is kept as a value.
                group.stop |= group.onward & (1 << (chunk.len() - 1));
            }
            if start == 0 {
                // FAT[0] and FAT[1] stand for no clusters.
                group.onward &= !0b11;
                group.stop &= !0b11;
            }
            page.groups[index] = group;
        }
        page.keep_values(entries, mask);
        Some(page)
    }

    /// Copies the values of the entries that two bits cannot describe.
    #[inline]
    fn keep_values(&mut self, entries: &[[u8; 4]], mask: u32) {
        let count = self.groups.iter().map(|group| group.valued().count_ones() as usize).sum();
        self.values.reserve_exact(count);
        for index in 0..GROUPS {
            self.ranks[index] = self.values.len() as u16;
            for bit in set_bits(self.groups[index].valued()) {
                self.values.push(u32::from_le_bytes(entries[index * GROUP_SIZE + bit as usize]) & mask);
            }
        }
    }

    /// Returns the values of all entries that are not free, sequential or an end mark.
    pub fn values(&self) -> &[u32] {
        &self.values
    }

    /// Returns the position in `values` that the value of `cluster` has, or would have.
    #[inline]
    fn rank(&self, cluster: u32) -> usize {
        let index = group_index(cluster);
        let earlier_in_group = self.groups[index].valued() & (bit_of(cluster) - 1);
        usize::from(self.ranks[index]) + earlier_in_group.count_ones() as usize
    }

    /// Returns the entry of `cluster`. All end marks are returned as `end_mark`.
    #[inline]
    pub fn get(&self, cluster: u32, end_mark: u32) -> u32 {
        let group = self.groups[group_index(cluster)];
        let bit = bit_of(cluster);
        match (group.onward & bit != 0, group.stop & bit != 0) {
            (false, false) => 0,
            (true, false) => cluster + 1,
            (false, true) => end_mark,
            (true, true) => self.values[self.rank(cluster)],
        }
    }

    /// Reads the memory that a look-up of `cluster` needs, so that it comes into the cache. The result has no meaning.
    #[inline]
    pub fn touch(&self, cluster: u32) -> u64 {
        let index = group_index(cluster);
        self.groups[index].stop ^ u64::from(self.ranks[index]) ^ self.values.len() as u64
    }

    pub fn set(&mut self, cluster: u32, value: u32, end_mark: u32) {
        let index = group_index(cluster);
        let bit = bit_of(cluster);
        let rank = self.rank(cluster);
        let group = &mut self.groups[index];
        if group.valued() & bit != 0 {
            self.values.remove(rank);
            for later_rank in &mut self.ranks[index + 1..] {
                *later_rank -= 1;
            }
        }
        group.onward &= !bit;
        group.stop &= !bit;
        if value != 0 && value != end_mark {
            group.onward |= bit;
        }
        if value != 0 && value != cluster + 1 {
            group.stop |= bit;
        }
        if group.valued() & bit != 0 {
            self.values.insert(rank, value);
            for later_rank in &mut self.ranks[index + 1..] {
                *later_rank += 1;
            }
        }
    }
}

/// Collects the same bit of each of the 64 bytes in one word.
#[inline]
fn gather(flags: &[u8; GROUP_SIZE], bit: u32) -> u64 {
    const LOWEST_BIT_OF_EACH_BYTE: u64 = 0x0101_0101_0101_0101;
    // A product with this number has those eight bits in its top byte.
    const GATHERING_FACTOR: u64 = 0x0102_0408_1020_4080;
    const TOP_BYTE: u64 = 0xFF << 56;
    let mut gathered = 0;
    for &eight_flags in flags.as_chunks().0 {
        let bits = (u64::from_le_bytes(eight_flags) >> bit) & LOWEST_BIT_OF_EACH_BYTE;
        gathered = (gathered >> 8) | (bits.wrapping_mul(GATHERING_FACTOR) & TOP_BYTE);
    }
    gathered
}

#[inline]
fn group_index(cluster: u32) -> usize {
    cluster as usize / GROUP_SIZE % GROUPS
}

/// Returns the bit of a cluster in the words of its group.
#[inline]
pub(super) fn bit_of(cluster: u32) -> u64 {
    1 << (cluster % GROUP_ENTRIES)
}

/// Returns the positions of the bits that are set, from the lowest.
pub(crate) fn set_bits(mut word: u64) -> impl Iterator<Item = u32> {
    std::iter::from_fn(move || {
        if word == 0 {
            return None;
        }
        let bit = word.trailing_zeros();
        word &= word - 1;
        Some(bit)
    })
}
