//! Writes an MBR or a GPT.

use std::io::{self, BufWriter, Write};
use std::ops::Range;

use fat_core::{Storage, StorageMut};
use gptman::{GPT, GPTPartitionEntry};
use mbrman::{BOOT_ACTIVE, BOOT_INACTIVE, CHS, MBRHeader, MBRPartitionEntry};

use super::gpt::{crc32, number_at};
use super::guid::Guid;
use crate::cursor::Cursor;
use crate::{Disk, Error, Result};

const EXTENDED: u8 = 0x0F;
const LEGACY_BIOS_BOOTABLE: u64 = 1 << 2;

/// The kind of a new table, with the identity of its disk.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub enum Scheme {
    /// With more than four partitions, the fourth and later ones are logical. Each of them needs the sector
    /// before it for its own record.
    Mbr {
        /// The disk's signature, as it is stored.
        signature: [u8; 4],
        /// The heads and sectors per track that CHS addresses count in.
        tracks: (u16, u16),
    },
    /// With its backup, and a protective MBR.
    Gpt(Guid),
}

/// One partition of a new table. Each scheme uses the fields that it has.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct NewPartition {
    /// Its place, in whole sectors.
    pub bytes: Range<u64>,
    /// Its type in an MBR.
    pub type_code: u8,
    /// Its type in a GPT.
    pub type_guid: Guid,
    /// Its own identifier.
    pub guid: Guid,
    /// Up to 36 UTF-16 units.
    pub name: String,
    /// Whether it is marked for a BIOS to boot.
    pub is_bootable: bool,
}

impl NewPartition {
    /// A FAT32 partition without a name.
    pub fn new(bytes: Range<u64>, guid: Guid) -> Self {
        Self { bytes, type_code: 0x0C, type_guid: Guid::BASIC_DATA, guid, name: String::new(), is_bootable: false }
    }
}

/// Beyond the last cylinder, the address stays at the highest.
fn chs(lba: u64, (heads, sectors): (u16, u16)) -> CHS {
    let (heads, sectors) = (u64::from(heads.clamp(1, 255)), u64::from(sectors.clamp(1, 63)));
    let lba = lba.min(1024 * heads * sectors - 1);
    CHS::new((lba / sectors / heads) as u16, (lba / sectors % heads) as u8, (lba % sectors + 1) as u8)
}

impl Disk {
    /// Writes and flushes a partition table. Boot code in the first sector is kept.
    pub fn write_table(&mut self, scheme: Scheme, partitions: &[NewPartition], sector_size: u32) -> Result<()> {
        let written = match scheme {
            Scheme::Mbr { signature, tracks } => self.write_mbr(signature, tracks, partitions, sector_size.into()),
            Scheme::Gpt(guid) => self.write_gpt(guid, partitions, sector_size.into()),
        };
        written.and_then(|()| self.flush()).map_err(Error::io(self.path(), "write the partition table"))
    }

    fn write_boot_record(
        &mut self,
        offset: u64,
        signature: [u8; 4],
        entries: Vec<MBRPartitionEntry>,
    ) -> io::Result<()> {
        let (mut sector, mut record) = ([0; 512], MBRHeader::new(signature));
        self.read_at(offset, &mut sector)?;
        record.bootstrap_code = std::array::from_fn(|index| sector[index]);
        record.iter_mut().zip(entries).for_each(|((_, place), entry)| *place = entry);
        record.write_into(&mut io::Cursor::new(&mut sector[..])).map_err(io::Error::other)?;
        self.write_at(offset, &sector)
    }

    fn write_mbr(
        &mut self,
        signature: [u8; 4],
        tracks: (u16, u16),
        all: &[NewPartition],
        sector: u64,
    ) -> io::Result<()> {
        // `base` is the byte that the entry counts from.
        let entry = |bytes: Range<u64>, base: u64, sys: u8, is_bootable: bool| MBRPartitionEntry {
            boot: if is_bootable { BOOT_ACTIVE } else { BOOT_INACTIVE },
            first_chs: chs(bytes.start / sector, tracks),
            sys,
            last_chs: chs(bytes.end / sector - 1, tracks),
            starting_lba: ((bytes.start - base) / sector) as u32,
            sectors: ((bytes.end - bytes.start) / sector) as u32,
        };
        let own = |new: &NewPartition, base| entry(new.bytes.clone(), base, new.type_code, new.is_bootable);
        let (primary, logical) = all.split_at(if all.len() > 4 { 3 } else { all.len() });
        let mut entries: Vec<_> = primary.iter().map(|partition| own(partition, 0)).collect();
        if let (Some(first), Some(last)) = (logical.first(), logical.last()) {
            let extended = first.bytes.start - sector;
            entries.push(entry(extended..last.bytes.end, 0, EXTENDED, false));
            for (index, partition) in logical.iter().enumerate() {
                let record = partition.bytes.start - sector;
                let link =
                    |next: &NewPartition| entry(next.bytes.start - sector..next.bytes.end, extended, 0x05, false);
                let entries = [own(partition, record)].into_iter().chain(logical.get(index + 1).map(link));
                self.write_boot_record(record, [0; 4], entries.collect())?;
            }
        }
        self.write_boot_record(0, signature, entries)
    }

    fn write_gpt(&mut self, guid: Guid, partitions: &[NewPartition], sector: u64) -> io::Result<()> {
        let mut gpt = GPT::new_from(&mut Cursor::new(self, 0), sector, guid.0).map_err(io::Error::other)?;
        for (number, partition) in (1..=128).zip(partitions) {
            gpt[number] = GPTPartitionEntry {
                partition_type_guid: partition.type_guid.0,
                unique_partition_guid: partition.guid.0,
                starting_lba: partition.bytes.start / sector,
                ending_lba: partition.bytes.end / sector - 1,
                attribute_bits: if partition.is_bootable { LEGACY_BIOS_BOOTABLE } else { 0 },
                partition_name: partition.name.as_str().into(),
            };
        }
        let mut stream = BufWriter::new(Cursor::new(self, 0));
        gpt.write_into(&mut stream).map_err(io::Error::other)?;
        GPT::write_protective_mbr_into(&mut stream, sector).map_err(io::Error::other)?;
        stream.flush()
    }

    /// Puts the backup of a GPT at the end of the disk, if it lies before that (UEFI 2.10, section 5.3.2). Returns
    /// whether it did. All else in the table stays, and so does a hybrid MBR. If a partition or other data lies at the
    /// end, the backup stays where it is.
    pub(crate) fn move_backup_gpt(&mut self) -> io::Result<bool> {
        let (sector, size) = (u64::from(self.sector_size), self.sector_size);
        let last = (self.size() / sector).saturating_sub(1);
        let Some(header) = self.gpt_header(1, size).filter(|header| header.other_lba < last) else { return Ok(false) };
        let (Some(array), Some(mbr)) = (self.gpt_array(&header), self.mbr_at(0)) else { return Ok(false) };
        let array_lba = last.saturating_sub(header.array_bytes.div_ceil(sector));
        let Some((number, protective)) = mbr.iter().find(|(_, entry)| entry.sys == 0xEE) else { return Ok(false) };
        if array_lba <= header.last_usable_lba {
            return Ok(false);
        }
        if self.check_partitions_end_by(array_lba * sector, size, None).is_err()
            || self.check_backup_place(&header, &array, last, None).is_err()
        {
            return Ok(false);
        }
        if header.other_lba > 1 && self.gpt_header(header.other_lba, size).is_some() {
            self.zero(header.other_lba * sector..(header.other_lba + 1) * sector)?;
        }
        self.write_at(array_lba * sector, &array)?;
        let mut bytes = vec![0; size as usize];
        self.read_at(sector, &mut bytes)?;
        for (own, other, array_at) in [(last, 1, array_lba), (1, last, header.array_lba)] {
            for (at, value) in [(24, own), (32, other), (48, array_lba - 1), (72, array_at)] {
                bytes[at..at + 8].copy_from_slice(&value.to_le_bytes());
            }
            bytes[16..20].fill(0);
            let sum = crc32(&bytes[..number_at(&bytes, 12, 4) as usize]);
            bytes[16..20].copy_from_slice(&sum.to_le_bytes());
            self.write_at(own * sector, &bytes)?;
        }
        if mbr.iter().filter(|(_, entry)| entry.is_used()).count() == 1 && protective.starting_lba == 1 {
            self.write_at(446 + 16 * (number as u64 - 1) + 12, &u32::try_from(last).unwrap_or(u32::MAX).to_le_bytes())?;
        }
        Ok(true)
    }
}
