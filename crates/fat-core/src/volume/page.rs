//! 4,096 entries of the allocation table in two bits each.
//!
//! Nearly every entry is free, leads to the next cluster, or ends a chain. Only the others keep their value.

use crate::record::fat_type::FatType;
use crate::storage::is_zero;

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
        let mut entries = [0u32; PAGE_ENTRIES as usize];
        let count = (end - first).min(PAGE_ENTRIES) as usize;
        if fat_type == FatType::Fat32 {
            let words = bytes.as_chunks::<4>().0.iter().map(|word| u32::from_le_bytes(*word) & FatType::Fat32.mask());
            entries.iter_mut().zip(words).for_each(|(entry, word)| *entry = word);
        } else {
            (0..count).for_each(|index| entries[index] = fat_type.read(bytes, index as u32));
        }
        if first == 0 {
            entries[..2].fill(0);
        }
        let (mut page, end_mark) = (Self::empty(), fat_type.lowest_end_mark() as i32);
        let (mut values, mut kept) = ([0u32; PAGE_ENTRIES as usize], 0);
        for (index, chunk) in entries.as_chunks::<64>().0.iter().enumerate() {
            let next = first + index as u32 * 64 + 1;
            // Flags as bytes first, then packed: both loops vectorise. Signed compares suit SSE2.
            let (mut onward, mut stop) = ([0u8; 64], [0u8; 64]);
            for at in 0..64 {
                let (entry, used) = (chunk[at], chunk[at] != 0);
                onward[at] = u8::from(used & ((entry as i32) < end_mark));
                stop[at] = u8::from(used & (entry != next + at as u32));
            }
            let mut group = Group { onward: pack(&onward), stop: pack(&stop) };
            if (next..next + 64).contains(&end) {
                // The last cluster has no successor.
                group.stop |= group.onward & 1 << (end - next);
            }
            (page.groups[index], page.ranks[index]) = (group, kept as u16);
            for bit in set_bits(group.valued()) {
                values[kept] = chunk[bit as usize];
                kept += 1;
            }
        }
        page.values = values[..kept].to_vec();
        Some(page)
    }

    /// The values of all entries that are not free, sequential or an end mark.
    pub fn values(&self) -> &[u32] {
        &self.values
    }

    fn rank(&self, cluster: u32) -> usize {
        let index = group_index(cluster);
        usize::from(self.ranks[index])
            + (self.groups[index].valued() & !(u64::MAX << (cluster % 64))).count_ones() as usize
    }

    /// The entry of `cluster`; all end marks come as `end_mark`.
    pub fn get(&self, cluster: u32, end_mark: u32) -> u32 {
        let (group, bit) = (self.groups[group_index(cluster)], 1 << (cluster % 64));
        match (group.onward & bit != 0, group.stop & bit != 0) {
            (false, false) => 0,
            (true, false) => cluster + 1,
            (false, true) => end_mark,
            (true, true) => self.values[self.rank(cluster)],
        }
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

fn group_index(cluster: u32) -> usize {
    cluster as usize / 64 % GROUPS
}

/// Gathers 64 bytes of 0 or 1 into one word.
fn pack(flags: &[u8; 64]) -> u64 {
    let gather = |eight: &[u8; 8]| u64::from_le_bytes(*eight).wrapping_mul(0x0102_0408_1020_4080) >> 56;
    flags.as_chunks::<8>().0.iter().enumerate().fold(0, |word, (index, eight)| word | gather(eight) << (index * 8))
}

pub(crate) fn set_bits(mut word: u64) -> impl Iterator<Item = u32> {
    std::iter::from_fn(move || {
        let bit = (word != 0).then(|| word.trailing_zeros())?;
        word &= word - 1;
        Some(bit)
    })
}
