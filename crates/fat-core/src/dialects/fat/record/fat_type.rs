//! The three widths of the allocation table, and what its entries mean ("FAT Entry Values").

use std::fmt;
use std::ops::{Range, RangeInclusive};

use super::boot_sector::REMOVABLE_MEDIA;
pub(crate) use crate::model::clusters::chain::{FIRST_CLUSTER, Link};
use crate::model::layout::System;

/// FAT12, FAT16 or FAT32.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum FatType {
    /// 12-bit entries.
    Fat12,
    /// 16-bit entries.
    Fat16,
    /// 32-bit entries, of which 28 bits count.
    Fat32,
}

impl FatType {
    pub(crate) const ALL: [Self; 3] = [Self::Fat12, Self::Fat16, Self::Fat32];

    /// The type of a filesystem, unless that is exFAT.
    pub fn of(system: System) -> Option<Self> {
        Self::ALL.into_iter().find(|&fat_type| System::from(fat_type) == system)
    }

    /// The width of an entry: 12, 16 or 32.
    pub fn bits(self) -> u32 {
        match self {
            Self::Fat12 => 12,
            Self::Fat16 => 16,
            Self::Fat32 => 32,
        }
    }

    /// The cluster counts that make a volume this type ("FAT Type Boundaries").
    pub fn cluster_counts(self) -> RangeInclusive<u32> {
        match self {
            Self::Fat12 => 1..=4084,
            Self::Fat16 => 4085..=65524,
            Self::Fat32 => 65525..=0x0FFF_FFF5,
        }
    }

    /// Returns the bits of an entry that are not reserved. This is also the usual end mark.
    pub(crate) fn mask(self) -> u32 {
        (1 << self.bits().min(28)) - 1
    }

    pub(crate) fn lowest_end_mark(self) -> u32 {
        self.mask() - 7
    }

    /// Returns the value of FAT[0] ("Reserved FAT Entries").
    pub(crate) fn media_entry(self, media: u8) -> u32 {
        (self.mask() & !0xFF) | u32::from(media)
    }

    /// Returns two bits of FAT[1]: `ClnShutBitMask`, which is set while the volume is cleanly unmounted, and
    /// `HrdErrBitMask`, which is set while it has had no I/O error.
    pub(crate) fn health_bits(self) -> (u32, u32) {
        match self {
            Self::Fat12 => (0, 0),
            Self::Fat16 => (0x8000, 0x4000),
            Self::Fat32 => (0x0800_0000, 0x0400_0000),
        }
    }

    pub(crate) fn is_media_entry(self, value: u32) -> bool {
        value & self.mask() >= self.media_entry(REMOVABLE_MEDIA)
    }

    /// Whether `value` is a possible FAT[1]: an end mark, health bits aside.
    pub(crate) fn is_state_entry(self, value: u32) -> bool {
        let (clean, no_error) = self.health_bits();
        (value | clean | no_error) & self.mask() >= self.lowest_end_mark()
    }

    /// The bytes that this many entries take.
    pub(crate) fn table_bytes(self, entries: u32) -> u64 {
        (u64::from(entries) * u64::from(self.bits())).div_ceil(8)
    }

    /// The clusters that a table of this size has entries for.
    pub(crate) fn capacity(self, table_bytes: u64) -> u64 {
        (table_bytes * 8 / u64::from(self.bits())).saturating_sub(FIRST_CLUSTER.into())
    }

    /// Returns the bytes of the table that entry `index` touches.
    pub(crate) fn cell(self, index: u32) -> Range<usize> {
        let first_bit = u64::from(index) * u64::from(self.bits());
        (first_bit / 8) as usize..self.table_bytes(index + 1) as usize
    }

    /// Reads entry `index` with its reserved high bits. `table` must start at an even entry.
    pub(crate) fn read(self, table: &[u8], index: u32) -> u32 {
        let word = match table[self.cell(index)] {
            [first, second, third, fourth] => u32::from_le_bytes([first, second, third, fourth]),
            ref cell => u16::from_le_bytes([cell[0], cell[1]]).into(),
        };
        if self != Self::Fat12 {
            return word;
        }
        // An odd entry starts in the middle of a byte.
        let shift = index % 2 * 4;
        (word >> shift) & 0xFFF
    }

    /// Sets entry `index`, with its reserved high bits.
    pub(crate) fn write(self, table: &mut [u8], index: u32, value: u32) {
        let cell = &mut table[self.cell(index)];
        let word = match self {
            Self::Fat12 if index % 2 == 1 => (value << 4) | u32::from(cell[0] & 0x0F),
            Self::Fat12 => value | (u32::from(cell[1] & 0xF0) << 8),
            _ => value,
        };
        let width = cell.len();
        cell.copy_from_slice(&word.to_le_bytes()[..width]);
    }

    /// Sets entry `index` and preserves its reserved high bits, as "FAT Entry Values" demands.
    pub(crate) fn update(self, table: &mut [u8], index: u32, value: u32) {
        let reserved_bits = self.read(table, index) & !self.mask();
        self.write(table, index, reserved_bits | value);
    }

    /// `end` is one past the volume's last cluster.
    #[inline]
    pub(crate) fn decode(self, value: u32, end: u32) -> Link {
        match value & self.mask() {
            0 => Link::Free,
            next if (FIRST_CLUSTER..end).contains(&next) => Link::Next(next),
            mark if mark >= self.lowest_end_mark() => Link::End,
            mark if mark == self.encode(Link::Bad) => Link::Bad,
            other => Link::Invalid(other),
        }
    }

    pub(crate) fn encode(self, link: Link) -> u32 {
        match link {
            Link::Free => 0,
            Link::Next(value) | Link::Invalid(value) => value,
            Link::End => self.mask(),
            Link::Bad => self.mask() - 8,
        }
    }
}

impl fmt::Display for FatType {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        write!(formatter, "FAT{}", self.bits())
    }
}

impl From<FatType> for System {
    fn from(fat_type: FatType) -> Self {
        match fat_type {
            FatType::Fat12 => Self::Fat12,
            FatType::Fat16 => Self::Fat16,
            FatType::Fat32 => Self::Fat32,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn two_entries_of_fat12_share_three_bytes() {
        let mut table = [0; 3];
        FatType::Fat12.write(&mut table, 0, 0x123);
        FatType::Fat12.write(&mut table, 1, 0xABC);
        assert_eq!(table, [0x23, 0xC1, 0xAB]);
        assert_eq!([0, 1].map(|index| FatType::Fat12.read(&table, index)), [0x123, 0xABC]);
    }

    #[test]
    fn an_update_keeps_the_reserved_bits_of_fat32() {
        let mut table = [0, 0, 0, 0xA0];
        FatType::Fat32.update(&mut table, 0, 7);
        assert_eq!(table, [7, 0, 0, 0xA0]);
    }

    #[test]
    fn the_marks_are_those_of_the_specification() {
        assert_eq!(FatType::ALL.map(|fat_type| fat_type.encode(Link::Bad)), [0xFF7, 0xFFF7, 0x0FFF_FFF7]);
        assert_eq!(FatType::ALL.map(FatType::lowest_end_mark), [0xFF8, 0xFFF8, 0x0FFF_FFF8]);
        assert_eq!(FatType::ALL.map(|fat_type| fat_type.media_entry(0xF0)), [0xFF0, 0xFFF0, 0x0FFF_FFF0]);
    }

    #[test]
    fn only_clusters_of_the_volume_are_links() {
        let decode = |value| FatType::Fat16.decode(value, 100);
        assert_eq!([0, 99, 0xFFF7, 0xFFF8].map(decode), [Link::Free, Link::Next(99), Link::Bad, Link::End]);
        assert_eq!([1, 100].map(decode), [Link::Invalid(1), Link::Invalid(100)]);
    }
}
