//! 4,096 entries of the allocation table in two bits each.
//!
//! Nearly every entry is free, leads to the next cluster, or ends a chain. Only the others keep their value.

use crate::dialects::fat::record::fat_type::FatType;
use crate::model::storage::is_zero;

pub(crate) const PAGE_ENTRIES: u32 = 4096;
pub(crate) const GROUPS: usize = PAGE_ENTRIES as usize / 64;

/// 64 entries. Neither bit: free. `onward`: leads to the next cluster. `stop`: ends a chain. Both: has a value.
#[derive(Clone, Copy, Default)]
pub(crate) struct Group {
    onward: u64,
    stop: u64,
}

impl Group {
    pub fn used(self) -> u64 {
        self.onward | self.stop
    }

    pub fn sequential(self) -> u64 {
        self.onward & !self.stop
    }

    pub fn is_end(self, cluster: u32) -> bool {
        (self.stop & !self.onward) >> (cluster % 64) & 1 == 1
    }

    fn valued(self) -> u64 {
        self.onward & self.stop
    }
}

pub(crate) struct Page {
    pub groups: [Group; GROUPS],
    /// How many values belong to the groups before each.
    ranks: [u16; GROUPS],
    values: Vec<u32>,
}

impl Page {
    pub fn empty() -> Box<Self> {
        Box::new(Self { groups: [Group::default(); GROUPS], ranks: [0; GROUPS], values: Vec::new() })
    }

    /// Decodes the entries from `first` on; `None` if all are free. `end` is one past the volume's last cluster.
    pub fn decode(fat_type: FatType, bytes: &[u8], first: u32, end: u32) -> Option<Box<Self>> {
        if is_zero(bytes) {
            return None;
        }
        let (mut page, mut widened) = (Self::empty(), Vec::new());
        if fat_type != FatType::Fat32 {
            widened.extend((0..(end - first).min(PAGE_ENTRIES)).map(|index| fat_type.read(bytes, index).to_le_bytes()));
        }
        let words: &[[u8; 4]] = if widened.is_empty() { bytes.as_chunks().0 } else { &widened };
        let (mask, end_mark) = (fat_type.mask(), fat_type.lowest_end_mark());
        for (index, chunk) in words.chunks(64).enumerate() {
            // A byte for each entry first, which the compiler does for several at once.
            let (start, mut flags) = (first + index as u32 * 64, [0; 64]);
            for ((flag, word), next) in flags.iter_mut().zip(chunk).zip(start + 1..start + 65) {
                let entry = u32::from_le_bytes(*word) & mask;
                *flag = u8::from((entry != 0) & ((entry as i32) < end_mark as i32))
                    | u8::from((entry != next) & (entry != 0)) << 1;
            }
            let mut group = Group { onward: gather(&flags, 0), stop: gather(&flags, 1) };
            if start + chunk.len() as u32 == end {
                // The last cluster has no successor.
                group.stop |= group.onward & 1 << (chunk.len() - 1);
            }
            if start == 0 {
                // FAT[0] and FAT[1] stand for no clusters.
                group = Group { onward: group.onward & !3, stop: group.stop & !3 };
            }
            page.groups[index] = group;
        }
        page.values.reserve_exact(page.groups.iter().map(|group| group.valued().count_ones() as usize).sum());
        for index in 0..GROUPS {
            page.ranks[index] = page.values.len() as u16;
            for bit in set_bits(page.groups[index].valued()) {
                page.values.push(u32::from_le_bytes(words[index * 64 + bit as usize]) & mask);
            }
        }
        Some(page)
    }

    /// The values of all entries that are not free, sequential or an end mark.
    pub fn values(&self) -> &[u32] {
        &self.values
    }

    #[inline]
    fn rank(&self, cluster: u32) -> usize {
        let index = group_index(cluster);
        usize::from(self.ranks[index])
            + (self.groups[index].valued() & !(u64::MAX << (cluster % 64))).count_ones() as usize
    }

    /// The entry of `cluster`; all end marks come as `end_mark`.
    #[inline]
    pub fn get(&self, cluster: u32, end_mark: u32) -> u32 {
        let (group, bit) = (self.groups[group_index(cluster)], 1 << (cluster % 64));
        match (group.onward & bit != 0, group.stop & bit != 0) {
            (false, false) => 0,
            (true, false) => cluster + 1,
            (false, true) => end_mark,
            (true, true) => self.values[self.rank(cluster)],
        }
    }

    /// Reads what a look-up of `cluster` starts with.
    #[inline]
    pub fn touch(&self, cluster: u32) -> u64 {
        self.groups[group_index(cluster)].stop ^ u64::from(self.ranks[group_index(cluster)]) ^ self.values.len() as u64
    }

    pub fn set(&mut self, cluster: u32, value: u32, end_mark: u32) {
        let (index, bit, rank) = (group_index(cluster), 1 << (cluster % 64), self.rank(cluster));
        let (onward, stop) = (value != 0 && value != end_mark, value != 0 && value != cluster + 1);
        let group = &mut self.groups[index];
        if group.valued() & bit != 0 {
            self.values.remove(rank);
            self.ranks[index + 1..].iter_mut().for_each(|rank| *rank -= 1);
        }
        group.onward = group.onward & !bit | if onward { bit } else { 0 };
        group.stop = group.stop & !bit | if stop { bit } else { 0 };
        if onward && stop {
            self.values.insert(rank, value);
            self.ranks[index + 1..].iter_mut().for_each(|rank| *rank += 1);
        }
    }
}

/// The same bit of each byte. The product moves those of eight bytes into its top byte.
#[inline]
fn gather(flags: &[u8; 64], bit: u32) -> u64 {
    let eight = |bytes| (u64::from_le_bytes(bytes) >> bit & 0x0101_0101_0101_0101).wrapping_mul(0x0102_0408_1020_4080);
    flags.as_chunks().0.iter().fold(0, |bits, &bytes| bits >> 8 | eight(bytes) & 0xFF << 56)
}

fn group_index(cluster: u32) -> usize {
    cluster as usize / 64 % GROUPS
}

pub(crate) fn set_bits(mut word: u64) -> impl Iterator<Item = u32> {
    std::iter::from_fn(move || {
        let bit = (word != 0).then(|| word.trailing_zeros())?;
        word &= word - 1;
        Some(bit)
    })
}
