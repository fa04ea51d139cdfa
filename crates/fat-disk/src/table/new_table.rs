//! Writes a partition table with one partition.

use std::ops::Range;

use super::guid::Guid;
use super::writer::{NewPartition, Scheme};
use crate::{Disk, Error, Result, system};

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
        let (sector, sector_size) = (u64::from(self.sector_size), self.sector_size);
        let bytes = self.sectors.start * sector..self.sectors.end * sector;
        let mut partition = NewPartition::new(bytes, Guid::random(std::array::from_fn(|at| identity[16 + at])));
        let first_half: [u8; 16] = std::array::from_fn(|at| identity[at]);
        let scheme = match self.kind {
            TableKind::Mbr { type_code, is_active, tracks } => {
                (partition.type_code, partition.is_bootable) = (type_code, is_active);
                Scheme::Mbr { signature: std::array::from_fn(|at| identity[at]), tracks }
            }
            TableKind::Gpt { is_efi_system } => {
                (partition.type_guid, partition.name) = match is_efi_system {
                    true => (Guid::EFI_SYSTEM, "EFI System Partition".into()),
                    false => (Guid::BASIC_DATA, "Basic data partition".into()),
                };
                Scheme::Gpt(Guid::random(first_half))
            }
        };
        disk.write_table(scheme, &[partition], sector_size)
    }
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
