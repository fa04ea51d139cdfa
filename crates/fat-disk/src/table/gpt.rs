//! Reads a GPT from whichever of its parts survive (UEFI 2.10, section 5.3).
//!
//! Either header can confirm either array, by its checksum. With both headers gone, an array in its usual place
//! is believed if one of its partitions holds something known.

use fat_core::Storage;

use crate::{Disk, Partition};

const MAX_ARRAY_BYTES: u64 = 4 << 20;
const USUAL_ARRAY_BYTES: u64 = 16 << 10;
const USUAL_ENTRY_BYTES: usize = 128;

pub(crate) fn crc32(bytes: &[u8]) -> u32 {
    static CRC: crc::Crc<u32> = crc::Crc::<u32>::new(&crc::CRC_32_ISO_HDLC);
    CRC.checksum(bytes)
}

pub(crate) fn number_at(bytes: &[u8], at: usize, width: usize) -> u64 {
    bytes[at..at + width].iter().rev().fold(0, |value, &byte| value << 8 | u64::from(byte))
}

/// A header whose own checksum holds.
pub(crate) struct Header {
    pub own_lba: u64,
    pub other_lba: u64,
    pub last_usable_lba: u64,
    pub array_lba: u64,
    pub array_bytes: u64,
    pub entry_bytes: usize,
    array_sum: u32,
}

impl Disk {
    fn read_sectors(&self, lba: u64, sector_size: u32, length: u64) -> Option<Vec<u8>> {
        let mut bytes = vec![0; length as usize];
        self.read_at(lba.checked_mul(sector_size.into())?, &mut bytes).ok().map(|()| bytes)
    }

    pub(crate) fn gpt_header(&self, lba: u64, sector_size: u32) -> Option<Header> {
        let mut bytes =
            self.read_sectors(lba, sector_size, sector_size.into()).filter(|bytes| bytes.starts_with(b"EFI PART"))?;
        let (length, sum) = (number_at(&bytes, 12, 4) as usize, number_at(&bytes, 16, 4) as u32);
        bytes[16..20].fill(0);
        bytes.get(..length).filter(|byte| length >= 92 && crc32(byte) == sum)?;
        let (entry_bytes, field) = (number_at(&bytes, 84, 4), |at| number_at(&bytes, at, 8));
        let array_bytes = number_at(&bytes, 80, 4) * entry_bytes;
        (entry_bytes >= 128 && entry_bytes.is_power_of_two() && array_bytes <= MAX_ARRAY_BYTES && field(24) == lba)
            .then(|| Header {
                own_lba: lba,
                other_lba: field(32),
                last_usable_lba: field(48),
                array_lba: field(72),
                array_bytes,
                entry_bytes: entry_bytes as usize,
                array_sum: number_at(&bytes, 88, 4) as u32,
            })
    }

    /// The array that a header confirms: its own, or its twin's.
    pub(crate) fn gpt_array(&self, header: &Header, sector_size: u32) -> Option<Vec<u8>> {
        let before_backup =
            header.own_lba.max(header.other_lba).saturating_sub(header.array_bytes.div_ceil(sector_size.into()));
        let places = [header.array_lba, 2, header.last_usable_lba.saturating_add(1), before_backup];
        places
            .into_iter()
            .filter_map(|lba| self.read_sectors(lba, sector_size, header.array_bytes))
            .find(|bytes| crc32(bytes) == header.array_sum)
    }

    /// `protected_end` is the last sector that the protective MBR covers: an image that was written to a larger
    /// card has its backup there. Also returns whether the primary header is consistent.
    pub(crate) fn read_gpt(&self, sector_size: u32, protected_end: Option<u64>) -> Option<(Vec<Partition>, bool)> {
        let size = u64::from(sector_size);
        let unvouched = |lba: u64| {
            Some(partitions(&self.read_sectors(lba, sector_size, USUAL_ARRAY_BYTES)?, USUAL_ENTRY_BYTES, sector_size))
        };
        let (primary, first_array) = (self.gpt_header(1, sector_size), unvouched(2));
        if let Some((header, array)) =
            primary.as_ref().and_then(|header| Some((header, self.gpt_array(header, sector_size)?)))
        {
            return Some((partitions(&array, header.entry_bytes, sector_size), true));
        }
        // Partitioning tools leave the backup right after the last partition, or at the next mebibyte.
        let last_used = first_array
            .iter()
            .flatten()
            .map(|partition| partition.start.saturating_add(partition.size))
            .max()
            .filter(|value| *value < self.size());
        let following =
            last_used.into_iter().flat_map(|end| [end + USUAL_ARRAY_BYTES + size, (end + 1).next_multiple_of(1 << 20)]);
        let ends: Vec<u64> = (primary.as_ref().map(|header| header.other_lba).into_iter().chain(protected_end))
            .chain(
                [self.without_trailer().size()].into_iter().chain(following).map(|end| (end / size).saturating_sub(1)),
            )
            .collect();
        let has_primary = primary.is_some();
        let mut headers = primary.into_iter().chain(ends.iter().filter_map(|&lba| self.gpt_header(lba, sector_size)));
        let vouched = headers.find_map(|header| {
            Some(partitions(&self.gpt_array(&header, sector_size)?, header.entry_bytes, sector_size))
        });
        let last_arrays = ends.iter().filter_map(|end| unvouched(end.checked_sub(USUAL_ARRAY_BYTES / size)?));
        let is_credible = |list: &Vec<Partition>| {
            list.iter()
                .all(|partition| partition.start > 0 && partition.start.saturating_add(partition.size) <= self.size())
                && list.iter().any(|partition| self.is_in_use(partition))
        };
        vouched.or_else(|| first_array.into_iter().chain(last_arrays).find(is_credible)).map(|list| (list, has_primary))
    }
}

fn partitions(array: &[u8], entry_bytes: usize, sector_size: u32) -> Vec<Partition> {
    let used = (1..).zip(array.chunks_exact(entry_bytes)).filter(|(_, entry)| entry[..16] != [0; 16]);
    let place = |(number, entry): (usize, &[u8])| {
        let (first, last) = (number_at(entry, 32, 8), number_at(entry, 40, 8));
        let name = entry[56..].as_chunks().0.iter().map(|unit| u16::from_le_bytes(*unit));
        let partition = Partition::new(number, first, last.checked_add(1)?.checked_sub(first)?, sector_size)?;
        Some(Partition { has_fat_type: entry[..16] == super::guid::Guid::EFI_SYSTEM.0, ..partition.named(name) })
    };
    used.filter_map(place).collect()
}
