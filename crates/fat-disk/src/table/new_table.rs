//! Writes a partition table with one partition.

use std::io::{self, BufWriter, Write};
use std::ops::Range;

use fat_core::{Storage, StorageMut};
use gptman::{GPT, GPTPartitionEntry};
use mbrman::{BOOT_ACTIVE, BOOT_INACTIVE, CHS, MBRHeader, MBRPartitionEntry};

use crate::cursor::Cursor;
use crate::{Disk, Error, Result, system};

/// C12A7328-F81F-11D2-BA4B-00A0C93EC93B and EBD0A0A2-B9E5-4433-87C0-68B6B72699C7, as they are stored.
const EFI_SYSTEM: [u8; 16] = *b"\x28\x73\x2A\xC1\x1F\xF8\xD2\x11\xBA\x4B\x00\xA0\xC9\x3E\xC9\x3B";
const BASIC_DATA: [u8; 16] = *b"\xA2\xA0\xD0\xEB\xE5\xB9\x33\x44\x87\xC0\x68\xB6\xB7\x26\x99\xC7";

/// The kind of a new table, and of its partition.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum TableKind {
    /// An MBR. Whatever boot code the sector has is kept.
    Mbr {
        /// The partition's type byte.
        type_code: u8,
        /// Whether it is marked for booting.
        is_active: bool,
        /// The heads and sectors per track that its CHS addresses count in.
        tracks: (u16, u16),
    },
    /// A GPT with its backup and a protective MBR.
    Gpt {
        /// An EFI System partition, rather than a Basic Data one.
        is_efi_system: bool,
    },
}

/// A partition table with one partition.
#[derive(Clone, Debug)]
pub struct NewTable {
    kind: TableKind,
    sectors: Range<u64>,
    sector_size: u32,
}

impl NewTable {
    /// A table whose partition covers these bytes; `None` if this kind of table cannot express them.
    pub fn new(kind: TableKind, bytes: Range<u64>, sector_size: u32) -> Option<Self> {
        let sectors = bytes.start.checked_div(sector_size.into())?..bytes.end / u64::from(sector_size);
        let fits = matches!(kind, TableKind::Gpt { .. })
            || sectors.start.max(sectors.end.saturating_sub(sectors.start)) <= u32::MAX.into();
        (fits && !sectors.is_empty()).then_some(Self { kind, sectors, sector_size })
    }

    /// Writes and flushes the table. The disk's and the partition's identifiers are made of `identity`.
    pub fn write(&self, disk: &mut Disk, identity: [u8; 32]) -> Result<()> {
        let written = match self.kind {
            TableKind::Mbr { type_code, is_active, tracks } => {
                self.write_mbr(disk, identity, type_code, is_active, tracks)
            }
            TableKind::Gpt { is_efi_system } => self.write_gpt(disk, identity, is_efi_system),
        };
        written.and_then(|()| disk.flush()).map_err(Error::io(disk.path(), "write the partition table"))
    }

    fn write_mbr(
        &self,
        disk: &mut Disk,
        identity: [u8; 32],
        type_code: u8,
        is_active: bool,
        tracks: (u16, u16),
    ) -> io::Result<()> {
        let mut sector = [0; 512];
        disk.read_at(0, &mut sector)?;
        let mut mbr = MBRHeader::new(std::array::from_fn(|index| identity[index]));
        mbr.bootstrap_code = std::array::from_fn(|index| sector[index]);
        mbr.partition_1 = MBRPartitionEntry {
            boot: if is_active { BOOT_ACTIVE } else { BOOT_INACTIVE },
            first_chs: chs(self.sectors.start, tracks),
            sys: type_code,
            last_chs: chs(self.sectors.end - 1, tracks),
            starting_lba: self.sectors.start as u32,
            sectors: (self.sectors.end - self.sectors.start) as u32,
        };
        mbr.write_into(&mut io::Cursor::new(&mut sector[..])).map_err(io::Error::other)?;
        disk.write_at(0, &sector)
    }

    fn write_gpt(&self, disk: &mut Disk, identity: [u8; 32], is_efi_system: bool) -> io::Result<()> {
        // Version 4 and the usual variant, in GPT's mixed byte order.
        let guid = |from: usize| {
            std::array::from_fn(|at| identity[from + at] & [0xFF, 0x0F, 0x3F][mark(at)] | [0, 0x40, 0x80][mark(at)])
        };
        let mut gpt =
            GPT::new_from(&mut Cursor::new(disk, 0), self.sector_size.into(), guid(0)).map_err(io::Error::other)?;
        gpt[1] = GPTPartitionEntry {
            partition_type_guid: if is_efi_system { EFI_SYSTEM } else { BASIC_DATA },
            unique_partition_guid: guid(16),
            starting_lba: self.sectors.start,
            ending_lba: self.sectors.end - 1,
            attribute_bits: 0,
            partition_name: if is_efi_system { "EFI System Partition" } else { "Basic data partition" }.into(),
        };
        let mut stream = BufWriter::new(Cursor::new(disk, 0));
        gpt.write_into(&mut stream).map_err(io::Error::other)?;
        GPT::write_protective_mbr_into(&mut stream, self.sector_size.into()).map_err(io::Error::other)?;
        stream.flush()
    }
}

/// 1 for the byte of a GUID that holds its version, 2 for the one with its variant, and else 0.
fn mark(index: usize) -> usize {
    if (7..=8).contains(&index) { index - 6 } else { 0 }
}

/// Beyond the last cylinder, the address stays at the highest.
fn chs(lba: u64, (heads, sectors): (u16, u16)) -> CHS {
    let (heads, sectors) = (u64::from(heads.clamp(1, 255)), u64::from(sectors.clamp(1, 63)));
    let lba = lba.min(1024 * heads * sectors - 1);
    CHS::new((lba / sectors / heads) as u16, (lba / sectors % heads) as u8, (lba % sectors + 1) as u8)
}

impl Disk {
    /// Has the kernel read a device's partition table again. Nothing happens for a file or a partition.
    pub fn reread_partitions(&self) -> Result<()> {
        if self.device().is_none_or(|device| device.partition_start.is_some()) {
            return Ok(());
        }
        let failure = |cause| {
            Error::new(self.path(), format!("the kernel did not read the new partition table: {cause}"), "partx -u")
        };
        self.plain_file().map_or(Ok(()), system::reread_partitions).map_err(failure)
    }
}
