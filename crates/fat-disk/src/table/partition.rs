//! One partition, as any kind of table describes it.

use std::ops::Range;

/// The length of a name in a GPT, in UTF-16 units.
const NAME_UNITS: usize = 36;

/// One partition of a disk.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Partition {
    /// Its number. They start at 1, and those of an MBR's logical partitions at 5.
    pub number: u32,
    /// Its first byte.
    pub start: u64,
    /// Its length in bytes.
    pub size: u64,
    /// The sector size that its table counts in.
    pub sector_size: u32,
    /// Whether its type in the table is one that only FAT volumes have.
    pub has_fat_type: bool,
    /// Its name in UTF-16, padded with zeros.
    name: [u16; NAME_UNITS],
}

impl Partition {
    /// Returns `None` if the partition is empty, or if its bytes cannot be counted in 64 bits.
    pub(super) fn new(number: usize, first_lba: u64, sectors: u64, sector_size: u32) -> Option<Self> {
        let start = first_lba.checked_mul(sector_size.into())?;
        let size = sectors.checked_mul(sector_size.into())?;
        if size == 0 {
            return None;
        }
        Some(Self { number: number as u32, start, size, sector_size, has_fat_type: false, name: [0; NAME_UNITS] })
    }

    pub(super) fn named(mut self, name: impl Iterator<Item = u16>) -> Self {
        for (slot, unit) in self.name.iter_mut().zip(name) {
            *slot = unit;
        }
        self
    }

    pub(crate) fn bytes(&self) -> Range<u64> {
        self.start..self.start.saturating_add(self.size)
    }

    /// Returns its name in the table. An MBR has no names.
    pub fn name(&self) -> Option<String> {
        let length = self.name.iter().position(|unit| *unit == 0).unwrap_or(NAME_UNITS);
        if length == 0 {
            return None;
        }
        Some(String::from_utf16_lossy(&self.name[..length]))
    }
}
