//! Reads a GPT from whichever of its parts survive (UEFI 2.10, section 5.3).
//!
//! Either header can confirm either array, by its checksum. With both headers gone, an array in its usual place
//! is believed if one of its partitions holds something known.

use std::ops::Range;

use fat_core::Storage;

use crate::{Disk, Partition};

const MAX_ARRAY_BYTES: u64 = 4 << 20;
const USUAL_ARRAY_BYTES: u64 = 16 << 10;
const USUAL_ENTRY_BYTES: usize = 128;
const SIGNATURE: &[u8] = b"EFI PART";
const DISK_GUID: Range<usize> = 56..72;

pub(crate) fn crc32(bytes: &[u8]) -> u32 {
    static CRC: crc::Crc<u32> = crc::Crc::<u32>::new(&crc::CRC_32_ISO_HDLC);
    CRC.checksum(bytes)
}

pub(crate) fn number_at(bytes: &[u8], at: usize, width: usize) -> u64 {
    bytes[at..at + width].iter().rev().fold(0, |value, &byte| value << 8 | u64::from(byte))
}

/// A header whose own checksum holds.
pub(crate) struct Header {
    pub sector_size: u32,
    pub own_lba: u64,
    pub other_lba: u64,
    pub first_usable_lba: u64,
    pub last_usable_lba: u64,
    pub array_lba: u64,
    pub array_bytes: u64,
    pub entry_bytes: usize,
    array_sum: u32,
    /// All that its checksum covers, with zeros for that checksum.
    bytes: Vec<u8>,
}

impl Header {
    /// `sector` is the whole sector `lba` of a disk.
    fn parse(sector: &[u8], lba: u64) -> Option<Self> {
        let length = number_at(sector, 12, 4) as usize;
        if !sector.starts_with(SIGNATURE) || length < 92 {
            return None;
        }
        let mut bytes = sector.get(..length)?.to_vec();
        bytes[16..20].fill(0);
        let entry_bytes = number_at(sector, 84, 4);
        let array_bytes = number_at(sector, 80, 4) * entry_bytes;
        let is_valid = u64::from(crc32(&bytes)) == number_at(sector, 16, 4)
            && number_at(sector, 24, 8) == lba
            && entry_bytes >= 128
            && entry_bytes.is_power_of_two()
            && array_bytes <= MAX_ARRAY_BYTES;
        is_valid.then(|| Self {
            sector_size: sector.len() as u32,
            own_lba: lba,
            other_lba: number_at(sector, 32, 8),
            first_usable_lba: number_at(sector, 40, 8),
            last_usable_lba: number_at(sector, 48, 8),
            array_lba: number_at(sector, 72, 8),
            array_bytes,
            entry_bytes: entry_bytes as usize,
            array_sum: number_at(sector, 88, 4) as u32,
            bytes,
        })
    }

    /// The sector of the backup header, whichever of the two this is.
    pub fn backup_lba(&self) -> u64 {
        if self.own_lba == 1 { self.other_lba } else { self.own_lba }
    }

    pub fn array_sectors(&self) -> u64 {
        self.array_bytes.div_ceil(self.sector_size.into())
    }

    /// The bytes of a sector. Like all these ranges, it stops at the greatest offset.
    pub fn sector_range(&self, lba: u64) -> Range<u64> {
        let start = lba.saturating_mul(self.sector_size.into());
        start..start.saturating_add(self.sector_size.into())
    }

    pub fn own_range(&self) -> Range<u64> {
        self.sector_range(self.own_lba)
    }

    /// The bytes of an array of its size that starts at `lba`.
    pub fn array_range(&self, lba: u64) -> Range<u64> {
        let start = self.sector_range(lba).start;
        start..start.saturating_add(self.array_bytes)
    }

    /// The bytes that partitions may use.
    pub fn usable_range(&self) -> Range<u64> {
        self.sector_range(self.first_usable_lba).start..self.sector_range(self.last_usable_lba).end
    }

    /// Compares the usable sectors, the disk's GUID, and the shape and checksum of the array.
    pub fn describes_same_table(&self, other: &Self) -> bool {
        self.bytes[40..72] == other.bytes[40..72] && self.bytes[80..92] == other.bytes[80..92]
    }

    /// Whether a sector that is no valid header was one of this table: it has the disk's GUID, or else the signature
    /// and the checksum of the array.
    pub fn is_remnant(&self, sector: &[u8]) -> bool {
        let guid = &self.bytes[DISK_GUID];
        let has_guid = guid != [0; 16] && sector[DISK_GUID] == *guid;
        has_guid || sector.starts_with(SIGNATURE) && sector[88..92] == self.bytes[88..92]
    }

    /// The header of the other copy, for these places.
    pub fn twin(&self, own_lba: u64, array_lba: u64) -> Vec<u8> {
        let mut bytes = self.bytes.clone();
        for (at, value) in [(24, own_lba), (32, self.own_lba), (72, array_lba)] {
            bytes[at..at + 8].copy_from_slice(&value.to_le_bytes());
        }
        let sum = crc32(&bytes);
        bytes[16..20].copy_from_slice(&sum.to_le_bytes());
        bytes
    }
}

impl Disk {
    fn read_sectors(&self, lba: u64, sector_size: u32, length: u64) -> Option<Vec<u8>> {
        let mut bytes = vec![0; length as usize];
        self.read_at(lba.checked_mul(sector_size.into())?, &mut bytes).ok().map(|()| bytes)
    }

    pub(crate) fn gpt_header(&self, lba: u64, sector_size: u32) -> Option<Header> {
        Header::parse(&self.read_sectors(lba, sector_size, sector_size.into())?, lba)
    }

    /// The array at `lba`, if it has the checksum that the header states.
    pub(crate) fn array_at(&self, header: &Header, lba: u64) -> Option<Vec<u8>> {
        self.read_sectors(lba, header.sector_size, header.array_bytes).filter(|bytes| crc32(bytes) == header.array_sum)
    }

    /// Where the primary array that a header confirms is. One that was moved to make room for a boot loader lies just
    /// before the usable sectors, and can have left a copy in the usual place.
    pub(crate) fn primary_array_lba(&self, header: &Header) -> Option<u64> {
        let before_usable = header.first_usable_lba.saturating_sub(header.array_sectors());
        [before_usable, 2].into_iter().find(|&lba| lba >= 2 && self.array_at(header, lba).is_some())
    }

    /// The array that a header confirms: its own, or its twin's.
    pub(crate) fn gpt_array(&self, header: &Header) -> Option<Vec<u8>> {
        let before_backup = header.own_lba.max(header.other_lba).saturating_sub(header.array_sectors());
        let before_usable = header.first_usable_lba.saturating_sub(header.array_sectors());
        let places = [header.array_lba, 2, header.last_usable_lba.saturating_add(1), before_backup, before_usable];
        places.into_iter().find_map(|lba| self.array_at(header, lba))
    }

    /// The partitions of an array of the usual shape, whatever its checksum.
    fn unconfirmed_partitions(&self, lba: u64, sector_size: u32) -> Option<Vec<Partition>> {
        Some(partitions(&self.read_sectors(lba, sector_size, USUAL_ARRAY_BYTES)?, USUAL_ENTRY_BYTES, sector_size))
    }

    /// The sectors in which the backup header can be, if the primary one does not tell.
    pub(crate) fn backup_gpt_places(&self, sector_size: u32, protected_end: Option<u64>) -> Vec<u64> {
        let size = u64::from(sector_size);
        let mut ends = vec![self.without_trailer().size()];
        let listed = self.unconfirmed_partitions(2, sector_size).unwrap_or_default();
        if let Some(end) = listed.iter().map(|partition| partition.bytes().end).max()
            && end < self.size()
        {
            // Partitioning tools leave the backup right after the last partition, or at the next mebibyte.
            ends.extend([end + USUAL_ARRAY_BYTES + size, (end + 1).next_multiple_of(1 << 20)]);
        }
        protected_end.into_iter().chain(ends.into_iter().map(|end| (end / size).saturating_sub(1))).collect()
    }

    /// `protected_end` is the last sector that the protective MBR covers: an image that was written to a larger
    /// card has its backup there. Also returns whether the primary header is consistent.
    pub(crate) fn read_gpt(&self, sector_size: u32, protected_end: Option<u64>) -> Option<(Vec<Partition>, bool)> {
        let size = u64::from(sector_size);
        let primary = self.gpt_header(1, sector_size);
        if let Some(header) = &primary
            && let Some(array) = self.gpt_array(header)
        {
            return Some((partitions(&array, header.entry_bytes, sector_size), true));
        }
        let unvouched = |lba: u64| self.unconfirmed_partitions(lba, sector_size);
        let first_array = unvouched(2);
        let mut ends = Vec::from_iter(primary.as_ref().map(|header| header.other_lba));
        ends.extend(self.backup_gpt_places(sector_size, protected_end));
        let has_primary = primary.is_some();
        let mut headers = primary.into_iter().chain(ends.iter().filter_map(|&lba| self.gpt_header(lba, sector_size)));
        let vouched =
            headers.find_map(|header| Some(partitions(&self.gpt_array(&header)?, header.entry_bytes, sector_size)));
        let last_arrays = ends.iter().filter_map(|end| unvouched(end.checked_sub(USUAL_ARRAY_BYTES / size)?));
        let is_credible = |list: &Vec<Partition>| {
            list.iter()
                .all(|partition| partition.start > 0 && partition.start.saturating_add(partition.size) <= self.size())
                && list.iter().any(|partition| self.is_in_use(partition))
        };
        vouched.or_else(|| first_array.into_iter().chain(last_arrays).find(is_credible)).map(|list| (list, has_primary))
    }
}

pub(crate) fn partitions(array: &[u8], entry_bytes: usize, sector_size: u32) -> Vec<Partition> {
    let used = (1..).zip(array.chunks_exact(entry_bytes)).filter(|(_, entry)| entry[..16] != [0; 16]);
    let place = |(number, entry): (usize, &[u8])| {
        let (first, last) = (number_at(entry, 32, 8), number_at(entry, 40, 8));
        let name = entry[56..].as_chunks().0.iter().map(|unit| u16::from_le_bytes(*unit));
        let partition = Partition::new(number, first, last.checked_add(1)?.checked_sub(first)?, sector_size)?;
        Some(Partition { has_fat_type: entry[..16] == super::guid::Guid::EFI_SYSTEM.0, ..partition.named(name) })
    };
    used.filter_map(place).collect()
}
