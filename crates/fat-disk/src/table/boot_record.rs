//! The four entries of an MBR or an extended boot record (UEFI 2.10, section 5.2.1).

use std::ops::Range;

use fat_core::Storage;

use super::gpt::number_at;
use crate::Disk;

pub(crate) const ENTRIES: Range<usize> = 446..510;
pub(crate) const SIGNATURE: [u8; 2] = [0x55, 0xAA];
pub(crate) const PROTECTIVE: u8 = 0xEE;
const ENTRY_BYTES: usize = 16;

/// One entry. Type 0 marks it as unused.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct RecordEntry {
    /// From 1 to 4.
    pub number: usize,
    pub type_code: u8,
    pub first_lba: u64,
    pub sectors: u64,
}

impl RecordEntry {
    pub fn is_extended(&self) -> bool {
        matches!(self.type_code, 0x05 | 0x0F | 0x85)
    }

    pub fn is_protective(&self) -> bool {
        self.type_code == PROTECTIVE
    }

    /// The bytes that an entry of the MBR covers. Those of an extended boot record count from elsewhere.
    pub fn bytes(&self, sector_size: u32) -> Range<u64> {
        let sector = u64::from(sector_size);
        self.first_lba * sector..(self.first_lba + self.sectors) * sector
    }
}

/// All four entries, whether or not the sector has its signature.
pub(crate) fn all_entries(sector: &[u8; 512]) -> Vec<RecordEntry> {
    let parse = |(number, bytes): (usize, &[u8])| RecordEntry {
        number,
        type_code: bytes[4],
        first_lba: number_at(bytes, 8, 4),
        sectors: number_at(bytes, 12, 4),
    };
    (1..).zip(sector[ENTRIES].chunks_exact(ENTRY_BYTES)).map(parse).collect()
}

/// The entries that are in use.
pub(crate) fn entries(sector: &[u8; 512]) -> Vec<RecordEntry> {
    all_entries(sector).into_iter().filter(|entry| entry.type_code != 0).collect()
}

/// Puts in the one entry of a protective MBR, and the signature (UEFI 2.10, section 5.2.3). The boot code stays.
pub(crate) fn make_protective(sector: &mut [u8; 512], last_lba: u64) {
    let sectors = u32::try_from(last_lba).unwrap_or(u32::MAX);
    let table = &mut sector[ENTRIES];
    table.fill(0);
    table[..12].copy_from_slice(&[0, 0, 2, 0, PROTECTIVE, 0xFF, 0xFF, 0xFF, 1, 0, 0, 0]);
    table[12..16].copy_from_slice(&sectors.to_le_bytes());
    sector[ENTRIES.end..].copy_from_slice(&SIGNATURE);
}

impl Disk {
    /// The entries of the boot record at a byte offset; `None` if it cannot be read or has no signature.
    pub(crate) fn boot_record(&self, offset: u64) -> Option<Vec<RecordEntry>> {
        let mut sector = [0; 512];
        self.read_at(offset, &mut sector).ok()?;
        sector.ends_with(&SIGNATURE).then(|| entries(&sector))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_protective_entry_keeps_the_boot_code_and_stops_at_32_bits() {
        let mut sector = [0x90; 512];
        make_protective(&mut sector, 1 << 40);
        assert_eq!(sector[..ENTRIES.start], [0x90; 446]);
        let protective = RecordEntry { number: 1, type_code: PROTECTIVE, first_lba: 1, sectors: u32::MAX.into() };
        assert_eq!(entries(&sector), [protective]);
    }

    #[test]
    fn an_entry_keeps_its_number_after_unused_ones() {
        let mut sector = [0; 512];
        sector[478..494].copy_from_slice(&[0x80, 0, 0, 0, 0x0F, 0, 0, 0, 0xFF, 0xFF, 0xFF, 0xFF, 2, 0, 0, 0]);
        let [entry] = entries(&sector)[..] else { panic!("one entry is in use") };
        assert!(entry.number == 3 && entry.is_extended());
        assert_eq!(entry.bytes(4096), 0xFFFF_FFFF * 4096..0x1_0000_0001 * 4096);
    }
}
