//! The array of partition entries (UEFI 2.10, section 5.3.3).

use std::ops::Range;

use crate::endian::{read_le, write_le};
use crate::{Guid, NewPartition, Partition};

// The fields of an entry.
pub const TYPE_GUID: Range<usize> = 0..16;
pub const UNIQUE_GUID: Range<usize> = 16..32;
pub const FIRST_LBA: Range<usize> = 32..40;
pub const LAST_LBA: Range<usize> = 40..48;
const ATTRIBUTES: Range<usize> = 48..56;
const NAME: Range<usize> = 56..128;

const LEGACY_BIOS_BOOTABLE: u64 = 1 << 2;

/// An entry that is in use. Its numbers can be impossible.
pub struct Entry<'a> {
    /// Its place in the array, from 1.
    pub number: usize,
    pub first_lba: u64,
    pub last_lba: u64,
    bytes: &'a [u8],
}

impl Entry<'_> {
    /// Returns `None` if the entry is empty or impossible.
    fn partition(&self, sector_size: u32) -> Option<Partition> {
        let sectors = self.last_lba.checked_add(1)?.checked_sub(self.first_lba)?;
        let mut partition = Partition::new(self.number, self.first_lba, sectors, sector_size)?;
        partition.has_fat_type = self.bytes[TYPE_GUID] == Guid::EFI_SYSTEM.0;
        let (units, _) = self.bytes[NAME].as_chunks();
        Some(partition.named(units.iter().map(|unit| u16::from_le_bytes(*unit))))
    }
}

pub fn used_entries(array: &[u8], entry_bytes: usize) -> Vec<Entry<'_>> {
    let mut entries = Vec::new();
    for (number, bytes) in (1..).zip(array.chunks_exact(entry_bytes)) {
        if bytes[TYPE_GUID] != [0; 16] {
            let first_lba = read_le(&bytes[FIRST_LBA]);
            let last_lba = read_le(&bytes[LAST_LBA]);
            entries.push(Entry { number, first_lba, last_lba, bytes });
        }
    }
    entries
}

pub fn partitions(array: &[u8], entry_bytes: usize, sector_size: u32) -> Vec<Partition> {
    used_entries(array, entry_bytes).iter().filter_map(|entry| entry.partition(sector_size)).collect()
}

/// Fills an entry of zeros. The partition must have at least one sector. A name that is too long is cut.
pub fn fill_entry(entry: &mut [u8], partition: &NewPartition, sector_size: u32) {
    let sectors = partition.sectors(sector_size);
    entry[TYPE_GUID].copy_from_slice(&partition.type_guid.0);
    entry[UNIQUE_GUID].copy_from_slice(&partition.guid.0);
    write_le(&mut entry[FIRST_LBA], sectors.start);
    write_le(&mut entry[LAST_LBA], sectors.end - 1);
    if partition.is_bootable {
        write_le(&mut entry[ATTRIBUTES], LEGACY_BIOS_BOOTABLE);
    }
    for (field, unit) in entry[NAME].chunks_exact_mut(2).zip(partition.name.encode_utf16()) {
        write_le(field, unit.into());
    }
}

/// The array must have an entry of this number.
pub fn set_last_lba(array: &mut [u8], entry_bytes: usize, number: u32, last_lba: u64) {
    let entry = &mut array[(number as usize - 1) * entry_bytes..];
    write_le(&mut entry[LAST_LBA], last_lba);
}

#[cfg(test)]
mod tests {
    use super::*;

    fn entry(first_lba: u64, last_lba: u64) -> Vec<u8> {
        let mut bytes = vec![0; 128];
        bytes[..16].copy_from_slice(&Guid::EFI_SYSTEM.0);
        bytes[32..40].copy_from_slice(&first_lba.to_le_bytes());
        bytes[40..48].copy_from_slice(&last_lba.to_le_bytes());
        bytes
    }

    #[test]
    fn impossible_entries_are_no_partitions_and_the_others_keep_their_numbers() {
        let array = [entry(9, 5), entry(0, u64::MAX), entry(1 << 60, 1 << 60), entry(8, 7), entry(40, 47)].concat();
        assert_eq!(used_entries(&array, 128).len(), 5);
        let [only] = partitions(&array, 128, 512)[..] else { panic!("one entry is possible") };
        assert_eq!((only.number, only.start, only.size, only.has_fat_type), (5, 40 * 512, 8 * 512, true));
    }

    #[test]
    fn a_name_is_cut_after_36_units() {
        let mut partition = NewPartition::new(4096..8192, Guid::random([1; 16]));
        partition.name = "é".repeat(40);
        let mut array = [0; 256];
        fill_entry(&mut array[..128], &partition, 512);
        assert_eq!(partitions(&array, 128, 512)[0].name(), Some("é".repeat(36)));
    }
}
