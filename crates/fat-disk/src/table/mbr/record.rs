//! One sector with four partition entries: an MBR or an extended boot record (UEFI 2.10, section 5.2.1).

use std::io;
use std::ops::Range;

use fat_core::Storage;

use super::type_code;
use crate::Disk;
use crate::endian::{read_le, write_le};

pub(crate) const RECORD_BYTES: usize = 512;
const DISK_SIGNATURE: Range<usize> = 440..444;
pub(crate) const ENTRIES: Range<usize> = 446..510;
const BOOT_SIGNATURE: [u8; 2] = [0x55, 0xAA];

// The fields of an entry.
const ENTRY_BYTES: usize = 16;
const BOOT_FLAG: usize = 0;
const FIRST_CHS: Range<usize> = 1..4;
const TYPE_CODE: usize = 4;
const LAST_CHS: Range<usize> = 5..8;
const FIRST_LBA: Range<usize> = 8..12;
const SECTORS: Range<usize> = 12..16;

const ACTIVE: u8 = 0x80;
const INACTIVE: u8 = 0;

/// The heads and the sectors per track that CHS addresses count in.
pub(crate) type Tracks = (u16, u16);
/// Every BIOS since 1995 translates addresses in this way.
pub(crate) const USUAL_TRACKS: Tracks = (255, 63);

/// Returns the stored form of a CHS address. Beyond the last cylinder, that is the highest address.
fn chs(lba: u64, (heads, sectors_per_track): Tracks) -> [u8; 3] {
    const CYLINDERS: u64 = 1024;
    let heads = u64::from(heads.clamp(1, 255));
    let sectors_per_track = u64::from(sectors_per_track.clamp(1, 63));
    let lba = lba.min(CYLINDERS * heads * sectors_per_track - 1);
    let cylinder = lba / sectors_per_track / heads;
    let head = lba / sectors_per_track % heads;
    let sector = lba % sectors_per_track + 1;
    // The two highest bits of the cylinder lie above the six bits of the sector.
    [head as u8, (cylinder >> 8 << 6 | sector) as u8, cylinder as u8]
}

/// One entry of a boot record. Its numbers have 32 bits, so sums and offsets made of them cannot overflow.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct RecordEntry {
    /// Its place in the record, from 1 to 4.
    pub number: usize,
    pub type_code: u8,
    pub first_lba: u64,
    pub sectors: u64,
}

impl RecordEntry {
    pub fn is_extended(&self) -> bool {
        matches!(self.type_code, type_code::EXTENDED | type_code::EXTENDED_LBA | type_code::LINUX_EXTENDED)
    }

    pub fn is_protective(&self) -> bool {
        self.type_code == type_code::PROTECTIVE
    }

    /// The bytes that an entry of the MBR covers. Those of an extended boot record count from elsewhere.
    pub fn bytes(&self, sector_size: u32) -> Range<u64> {
        let sector = u64::from(sector_size);
        self.first_lba * sector..(self.first_lba + self.sectors) * sector
    }
}

/// An entry that is to be written.
pub(super) struct NewEntry {
    /// The sectors that it covers, counted from the start of the disk.
    pub sectors: Range<u64>,
    /// The sector that its stored start counts from.
    pub base_lba: u64,
    pub type_code: u8,
    pub is_active: bool,
}

/// A copy of a boot record in memory. The methods that change it do not write to the disk.
#[derive(Clone, Copy)]
pub(crate) struct BootRecord {
    /// Where it lies on the disk.
    pub offset: u64,
    pub bytes: [u8; RECORD_BYTES],
}

impl BootRecord {
    /// Reads the sector at `offset`, whatever it holds.
    pub fn read_unchecked(disk: &Disk, offset: u64) -> io::Result<Self> {
        let mut bytes = [0; RECORD_BYTES];
        disk.read_at(offset, &mut bytes)?;
        Ok(Self { offset, bytes })
    }

    /// Returns `None` if the sector cannot be read, or lacks the boot signature.
    pub fn read(disk: &Disk, offset: u64) -> Option<Self> {
        Self::read_unchecked(disk, offset).ok().filter(Self::has_signature)
    }

    /// Also demands a valid boot flag in each entry. That tells a table from the code in a volume's boot sector.
    pub fn read_strictly(disk: &Disk, offset: u64) -> Option<Self> {
        Self::read(disk, offset).filter(Self::has_valid_boot_flags)
    }

    pub fn has_signature(&self) -> bool {
        self.bytes.ends_with(&BOOT_SIGNATURE)
    }

    fn has_valid_boot_flags(&self) -> bool {
        self.bytes[ENTRIES].chunks_exact(ENTRY_BYTES).all(|entry| matches!(entry[BOOT_FLAG], ACTIVE | INACTIVE))
    }

    /// Returns all four entries, the unused ones too.
    pub fn all_entries(&self) -> Vec<RecordEntry> {
        let parse = |(number, bytes): (usize, &[u8])| RecordEntry {
            number,
            type_code: bytes[TYPE_CODE],
            first_lba: read_le(&bytes[FIRST_LBA]),
            sectors: read_le(&bytes[SECTORS]),
        };
        (1..).zip(self.bytes[ENTRIES].chunks_exact(ENTRY_BYTES)).map(parse).collect()
    }

    /// Returns the entries that have a type.
    pub fn entries(&self) -> Vec<RecordEntry> {
        let mut entries = self.all_entries();
        entries.retain(|entry| entry.type_code != type_code::UNUSED);
        entries
    }

    fn entry_range(number: usize) -> Range<usize> {
        let start = ENTRIES.start + (number - 1) * ENTRY_BYTES;
        start..start + ENTRY_BYTES
    }

    fn entry_mut(&mut self, number: usize) -> &mut [u8] {
        &mut self.bytes[Self::entry_range(number)]
    }

    /// Returns where in the record the length of an entry is stored.
    pub fn length_field(number: usize) -> Range<usize> {
        let entry = Self::entry_range(number);
        entry.start + SECTORS.start..entry.start + SECTORS.end
    }

    pub fn set_signature(&mut self) {
        self.bytes[ENTRIES.end..].copy_from_slice(&BOOT_SIGNATURE);
    }

    /// Replaces all but the boot code.
    pub(super) fn set_table(&mut self, disk_signature: [u8; 4], entries: &[NewEntry], tracks: Tracks) {
        self.bytes[DISK_SIGNATURE.start..].fill(0);
        self.bytes[DISK_SIGNATURE].copy_from_slice(&disk_signature);
        for (bytes, entry) in self.bytes[ENTRIES].chunks_exact_mut(ENTRY_BYTES).zip(entries) {
            bytes[BOOT_FLAG] = if entry.is_active { ACTIVE } else { INACTIVE };
            bytes[FIRST_CHS].copy_from_slice(&chs(entry.sectors.start, tracks));
            bytes[TYPE_CODE] = entry.type_code;
            bytes[LAST_CHS].copy_from_slice(&chs(entry.sectors.end - 1, tracks));
            write_le(&mut bytes[FIRST_LBA], entry.sectors.start - entry.base_lba);
            write_le(&mut bytes[SECTORS], entry.sectors.end - entry.sectors.start);
        }
        self.set_signature();
    }

    /// Puts in the one entry of a protective MBR, and the signature (UEFI 2.10, section 5.2.3). The boot code stays.
    pub fn make_protective(&mut self, last_lba: u64) {
        self.bytes[ENTRIES].fill(0);
        let entry = self.entry_mut(1);
        entry[TYPE_CODE] = type_code::PROTECTIVE;
        entry[LAST_CHS].fill(0xFF);
        self.set_start(1, 1);
        self.set_length(1, last_lba);
        self.set_signature();
    }

    pub fn set_type_code(&mut self, number: usize, type_code: u8) {
        self.entry_mut(number)[TYPE_CODE] = type_code;
    }

    /// Sets the first sector of an entry of the MBR, or the highest sector that the entry can state.
    pub fn set_start(&mut self, number: usize, first_lba: u64) {
        let entry = self.entry_mut(number);
        entry[FIRST_CHS].copy_from_slice(&chs(first_lba, USUAL_TRACKS));
        write_le(&mut entry[FIRST_LBA], first_lba.min(u32::MAX.into()));
    }

    /// Sets the length of an entry, or the greatest length that the entry can state.
    pub fn set_length(&mut self, number: usize, sectors: u64) {
        write_le(&mut self.entry_mut(number)[SECTORS], sectors.min(u32::MAX.into()));
    }

    /// Makes an entry that starts at `sectors.start` end at `sectors.end`. Both count from the start of the disk. An
    /// entry that has no sectors left is removed.
    pub fn set_end(&mut self, number: usize, sectors: Range<u64>) {
        if sectors.is_empty() {
            self.entry_mut(number).fill(0);
            return;
        }
        self.set_length(number, sectors.end - sectors.start);
        self.entry_mut(number)[LAST_CHS].copy_from_slice(&chs(sectors.end - 1, USUAL_TRACKS));
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::disk_of;

    fn filled_with(byte: u8) -> BootRecord {
        BootRecord { offset: 0, bytes: [byte; RECORD_BYTES] }
    }

    #[test]
    fn a_protective_entry_keeps_the_boot_code_and_stops_at_32_bits() {
        let mut record = filled_with(0x90);
        record.make_protective(1 << 40);
        assert_eq!(record.bytes[..446], [0x90; 446]);
        assert_eq!(record.bytes[446..462], [0, 0, 2, 0, 0xEE, 0xFF, 0xFF, 0xFF, 1, 0, 0, 0, 0xFF, 0xFF, 0xFF, 0xFF]);
        assert_eq!(record.entries().len(), 1);
    }

    #[test]
    fn an_entry_keeps_its_number_after_unused_ones() {
        let mut record = filled_with(0);
        record.bytes[478..494].copy_from_slice(&[0x80, 0, 0, 0, 0x0F, 0, 0, 0, 0xFF, 0xFF, 0xFF, 0xFF, 2, 0, 0, 0]);
        let [entry] = record.entries()[..] else { panic!("one entry is in use") };
        assert!(entry.number == 3 && entry.is_extended());
        assert_eq!(entry.bytes(4096), 0xFFFF_FFFF * 4096..0x1_0000_0001 * 4096);
    }

    #[test]
    fn chs_addresses_stop_at_the_last_cylinder() {
        assert_eq!(chs(2048, USUAL_TRACKS), [0x20, 0x21, 0x00]);
        assert_eq!(chs(300 * 255 * 63, USUAL_TRACKS), [0x00, 0x41, 0x2C]);
        assert_eq!(chs(u64::MAX, USUAL_TRACKS), [0xFE, 0xFF, 0xFF]);
        assert_eq!(chs(u64::MAX, (16, 32)), [0x0F, 0xE0, 0xFF]);
    }

    #[test]
    fn a_wrong_boot_flag_fails_only_the_strict_reading_even_in_an_unused_entry() {
        let mut record = filled_with(0);
        assert!(BootRecord::read(&disk_of(&record.bytes), 0).is_none());
        record.set_signature();
        assert!(BootRecord::read_strictly(&disk_of(&record.bytes), 0).is_some());
        record.bytes[494] = 0x01;
        assert!(BootRecord::read(&disk_of(&record.bytes), 0).is_some());
        assert!(BootRecord::read_strictly(&disk_of(&record.bytes), 0).is_none());
    }
}
