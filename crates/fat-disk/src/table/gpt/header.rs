//! The header of either copy of a GPT (UEFI 2.10, section 5.3.2).

use std::ops::Range;

use super::{PRIMARY_HEADER_LBA, USUAL_ARRAY_BYTES, USUAL_ARRAY_LBA, USUAL_ENTRY_BYTES, array};
use crate::endian::{read_le, write_le};
use crate::{Disk, Guid, Partition};

const SIGNATURE: &[u8] = b"EFI PART";
const REVISION: Range<usize> = 8..12;
const HEADER_LENGTH: Range<usize> = 12..16;
const HEADER_CHECKSUM: Range<usize> = 16..20;
const OWN_LBA: Range<usize> = 24..32;
const OTHER_LBA: Range<usize> = 32..40;
const FIRST_USABLE_LBA: Range<usize> = 40..48;
const LAST_USABLE_LBA: Range<usize> = 48..56;
const DISK_GUID: Range<usize> = 56..72;
const ARRAY_LBA: Range<usize> = 72..80;
const ENTRY_COUNT: Range<usize> = 80..84;
const ENTRY_BYTES: Range<usize> = 84..88;
const ARRAY_CHECKSUM: Range<usize> = 88..92;

const REVISION_1_0: u64 = 0x0001_0000;
/// The length of the fields above. A header may be longer.
const USUAL_HEADER_BYTES: usize = 92;
/// This limits the memory that a forged header can ask for.
const MAX_ARRAY_BYTES: u64 = 4 << 20;

/// A header whose own checksum holds.
pub struct Header {
    pub sector_size: u32,
    pub own_lba: u64,
    pub other_lba: u64,
    pub first_usable_lba: u64,
    pub last_usable_lba: u64,
    pub array_lba: u64,
    pub array_bytes: u64,
    pub entry_bytes: usize,
    /// The whole sector that it was read from.
    sector: Vec<u8>,
}

/// The bytes of both headers of a table, ready to be written.
pub struct HeaderPair {
    pub primary: Vec<u8>,
    pub backup: Vec<u8>,
    pub backup_array_lba: u64,
}

impl Header {
    /// Returns `None` if the sector cannot be read, or holds no valid header that states this place as its own.
    pub fn read(disk: &Disk, lba: u64, sector_size: u32) -> Option<Self> {
        let sector = read_at_sector(disk, lba, sector_size, sector_size.into())?;
        Self::parse(sector, lba)
    }

    pub fn read_primary(disk: &Disk, sector_size: u32) -> Option<Self> {
        Self::read(disk, PRIMARY_HEADER_LBA, sector_size)
    }

    /// Returns the backup header that this primary header points to, if that is valid.
    pub fn read_backup(&self, disk: &Disk) -> Option<Self> {
        if self.other_lba <= PRIMARY_HEADER_LBA {
            return None;
        }
        Self::read(disk, self.other_lba, self.sector_size)
    }

    fn parse(sector: Vec<u8>, lba: u64) -> Option<Self> {
        if !sector.starts_with(SIGNATURE) || !(USUAL_HEADER_BYTES..=sector.len()).contains(&length_of(&sector)) {
            return None;
        }
        if checksum_of(&sector) != read_le(&sector[HEADER_CHECKSUM]) || read_le(&sector[OWN_LBA]) != lba {
            return None;
        }
        let entry_bytes = read_le(&sector[ENTRY_BYTES]);
        let array_bytes = read_le(&sector[ENTRY_COUNT]) * entry_bytes;
        if entry_bytes < USUAL_ENTRY_BYTES as u64 || !entry_bytes.is_power_of_two() || array_bytes > MAX_ARRAY_BYTES {
            return None;
        }
        Some(Self {
            sector_size: sector.len() as u32,
            own_lba: lba,
            other_lba: read_le(&sector[OTHER_LBA]),
            first_usable_lba: read_le(&sector[FIRST_USABLE_LBA]),
            last_usable_lba: read_le(&sector[LAST_USABLE_LBA]),
            array_lba: read_le(&sector[ARRAY_LBA]),
            array_bytes,
            entry_bytes: entry_bytes as usize,
            sector,
        })
    }

    /// The sector of the backup header, whichever of the two this is.
    pub fn backup_lba(&self) -> u64 {
        if self.own_lba == PRIMARY_HEADER_LBA { self.other_lba } else { self.own_lba }
    }

    pub fn array_sectors(&self) -> u64 {
        self.array_bytes.div_ceil(self.sector_size.into())
    }

    /// Where an array of this table starts if it ends just before the sector `lba`.
    pub fn array_lba_before(&self, lba: u64) -> u64 {
        lba.saturating_sub(self.array_sectors())
    }

    /// The bytes of a sector. Like all these ranges, it stops at the greatest offset.
    pub fn sector_range(&self, lba: u64) -> Range<u64> {
        let start = lba.saturating_mul(self.sector_size.into());
        start..start.saturating_add(self.sector_size.into())
    }

    pub fn own_range(&self) -> Range<u64> {
        self.sector_range(self.own_lba)
    }

    /// The bytes of an array of this table that starts at `lba`.
    pub fn array_range(&self, lba: u64) -> Range<u64> {
        let start = self.sector_range(lba).start;
        start..start.saturating_add(self.array_bytes)
    }

    /// The bytes that partitions may use.
    pub fn usable_range(&self) -> Range<u64> {
        self.sector_range(self.first_usable_lba).start..self.sector_range(self.last_usable_lba).end
    }

    pub fn partitions(&self, array: &[u8]) -> Vec<Partition> {
        array::partitions(array, self.entry_bytes, self.sector_size)
    }

    /// Returns the array at `lba`, if it has the checksum that this header states.
    pub fn read_array(&self, disk: &Disk, lba: u64) -> Option<Vec<u8>> {
        let array = read_at_sector(disk, lba, self.sector_size, self.array_bytes)?;
        let is_confirmed = u64::from(crc32fast::hash(&array)) == read_le(&self.sector[ARRAY_CHECKSUM]);
        is_confirmed.then_some(array)
    }

    /// Returns an array that this header confirms: its own, or that of the other copy.
    pub fn find_array(&self, disk: &Disk) -> Option<Vec<u8>> {
        let places = [
            self.array_lba,
            USUAL_ARRAY_LBA,
            self.last_usable_lba.saturating_add(1),
            self.array_lba_before(self.own_lba.max(self.other_lba)),
            self.array_lba_before(self.first_usable_lba),
        ];
        places.into_iter().find_map(|lba| self.read_array(disk, lba))
    }

    /// Returns the place of a primary array that this header confirms. One that was moved to make room for a boot
    /// loader lies just before the usable sectors, and can have left a copy in the usual place.
    pub fn find_primary_array_lba(&self, disk: &Disk) -> Option<u64> {
        let places = [self.array_lba_before(self.first_usable_lba), USUAL_ARRAY_LBA];
        places.into_iter().find(|&lba| lba >= USUAL_ARRAY_LBA && self.read_array(disk, lba).is_some())
    }

    /// Whether both have the same usable sectors, disk GUID, and shape and checksum of the array.
    pub fn describes_same_table(&self, other: &Self) -> bool {
        let fields = [FIRST_USABLE_LBA, LAST_USABLE_LBA, DISK_GUID, ENTRY_COUNT, ENTRY_BYTES, ARRAY_CHECKSUM];
        fields.into_iter().all(|field| self.sector[field.clone()] == other.sector[field])
    }

    /// Whether a sector that is no valid header was one of this table. It then has the disk's GUID, or else the
    /// signature and the checksum of the array.
    pub fn is_remnant(&self, sector: &[u8]) -> bool {
        let guid = &self.sector[DISK_GUID];
        let has_guid = guid != [0; 16] && sector[DISK_GUID] == *guid;
        has_guid || sector.starts_with(SIGNATURE) && sector[ARRAY_CHECKSUM] == self.sector[ARRAY_CHECKSUM]
    }

    /// Returns the header of the other copy, for these places. The rest of its sector is not included.
    pub fn twin(&self, own_lba: u64, array_lba: u64) -> Vec<u8> {
        placed(&self.sector[..length_of(&self.sector)], own_lba, self.own_lba, array_lba)
    }

    /// Returns both header sectors for this table, once it has the entries `array` and ends with the sector
    /// `last_lba`. This must be the primary header.
    pub fn ending_at(&self, last_lba: u64, array: &[u8]) -> HeaderPair {
        HeaderPair::from_template(self.sector.clone(), array, self.array_lba, self.array_lba_before(last_lba), last_lba)
    }
}

impl HeaderPair {
    /// Makes the headers of a new table of the usual shape. Its backup array follows the usable sectors.
    pub fn new(disk_guid: Guid, array: &[u8], usable_sectors: Range<u64>, last_lba: u64) -> Self {
        let mut template = vec![0; USUAL_HEADER_BYTES];
        template[..SIGNATURE.len()].copy_from_slice(SIGNATURE);
        write_le(&mut template[REVISION], REVISION_1_0);
        write_le(&mut template[HEADER_LENGTH], USUAL_HEADER_BYTES as u64);
        write_le(&mut template[FIRST_USABLE_LBA], usable_sectors.start);
        template[DISK_GUID].copy_from_slice(&disk_guid.0);
        write_le(&mut template[ENTRY_COUNT], USUAL_ARRAY_BYTES / USUAL_ENTRY_BYTES as u64);
        write_le(&mut template[ENTRY_BYTES], USUAL_ENTRY_BYTES as u64);
        Self::from_template(template, array, USUAL_ARRAY_LBA, usable_sectors.end, last_lba)
    }

    fn from_template(
        mut template: Vec<u8>,
        array: &[u8],
        primary_array_lba: u64,
        backup_array_lba: u64,
        last_lba: u64,
    ) -> Self {
        write_le(&mut template[LAST_USABLE_LBA], backup_array_lba.saturating_sub(1));
        write_le(&mut template[ARRAY_CHECKSUM], crc32fast::hash(array).into());
        Self {
            primary: placed(&template, PRIMARY_HEADER_LBA, last_lba, primary_array_lba),
            backup: placed(&template, last_lba, PRIMARY_HEADER_LBA, backup_array_lba),
            backup_array_lba,
        }
    }
}

/// Reads `length` bytes from the start of a sector, whose number is untrusted.
pub(super) fn read_at_sector(disk: &Disk, lba: u64, sector_size: u32, length: u64) -> Option<Vec<u8>> {
    disk.read_bytes(lba.checked_mul(sector_size.into())?, length).ok()
}

fn length_of(header: &[u8]) -> usize {
    read_le(&header[HEADER_LENGTH]) as usize
}

/// The checksum covers the stated length of the header, with zeros in its own place.
fn checksum_of(header: &[u8]) -> u64 {
    let mut covered = header[..length_of(header)].to_vec();
    covered[HEADER_CHECKSUM].fill(0);
    crc32fast::hash(&covered).into()
}

/// Returns a copy of a header with these places, and with the checksum that it then needs.
fn placed(template: &[u8], own_lba: u64, other_lba: u64, array_lba: u64) -> Vec<u8> {
    let mut header = template.to_vec();
    write_le(&mut header[OWN_LBA], own_lba);
    write_le(&mut header[OTHER_LBA], other_lba);
    write_le(&mut header[ARRAY_LBA], array_lba);
    let checksum = checksum_of(&header);
    write_le(&mut header[HEADER_CHECKSUM], checksum);
    header
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{GPT, disk_with_table};

    fn primary() -> Header {
        Header::read_primary(&disk_with_table(GPT, 2, 512), 512).unwrap()
    }

    /// Parses the primary header with another value in one field, and with a checksum that fits.
    fn with_field(field: Range<usize>, value: u64) -> Option<Header> {
        let mut sector = primary().sector;
        write_le(&mut sector[field], value);
        let checksum = checksum_of(&sector);
        write_le(&mut sector[HEADER_CHECKSUM], checksum);
        Header::parse(sector, 1)
    }

    #[test]
    fn any_changed_byte_makes_a_header_invalid() {
        let sound = primary().sector;
        for offset in 0..USUAL_HEADER_BYTES {
            let mut sector = sound.clone();
            sector[offset] ^= 0x04;
            assert!(Header::parse(sector, 1).is_none(), "byte {offset}");
        }
    }

    #[test]
    fn a_header_is_valid_only_in_the_place_that_it_states() {
        assert!(Header::parse(primary().sector, 1).is_some());
        assert!(Header::parse(primary().sector, 255).is_none());
    }

    #[test]
    fn the_shape_of_the_array_has_limits() {
        assert!(with_field(ENTRY_COUNT, 32_768).is_some());
        assert!(with_field(ENTRY_COUNT, 32_769).is_none());
        assert!(with_field(ENTRY_BYTES, 256).is_some());
        for entry_bytes in [0, 64, 192, 1 << 31] {
            assert!(with_field(ENTRY_BYTES, entry_bytes).is_none(), "{entry_bytes}");
        }
    }

    #[test]
    fn an_array_at_an_impossible_place_is_found_in_the_usual_one() {
        let disk = disk_with_table(GPT, 2, 512);
        let header = with_field(ARRAY_LBA, u64::MAX).unwrap();
        assert_eq!(header.read_array(&disk, header.array_lba), None);
        assert_eq!(header.partitions(&header.find_array(&disk).unwrap()).len(), 2);
    }

    #[test]
    fn the_twin_of_the_primary_header_is_the_backup() {
        let disk = disk_with_table(GPT, 2, 512);
        assert_eq!(primary().twin(255, 223), disk.read_bytes(255 * 512, 92).unwrap());
    }
}
