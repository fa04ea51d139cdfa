//! Writes a partition table with one partition.

use std::ops::Range;

use super::guid::Guid;
use super::scheme::{NewPartition, Scheme};
use crate::{Disk, Result};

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
    /// Describes a table whose partition covers these bytes. Returns `None` if this kind of table cannot express them.
    pub fn new(kind: TableKind, bytes: Range<u64>, sector_size: u32) -> Option<Self> {
        let sector = u64::from(sector_size);
        let sectors = bytes.start.checked_div(sector)?..bytes.end / sector;
        if sectors.is_empty() {
            return None;
        }
        let largest_number = sectors.start.max(sectors.end - sectors.start);
        if matches!(kind, TableKind::Mbr { .. }) && largest_number > u32::MAX.into() {
            return None;
        }
        Some(Self { kind, sectors, sector_size })
    }

    /// Writes and flushes the table. The disk's and the partition's identifiers are made of `identity`.
    pub fn write(&self, disk: &mut Disk, identity: [u8; 32]) -> Result<()> {
        let sector = u64::from(self.sector_size);
        let bytes = self.sectors.start * sector..self.sectors.end * sector;
        let partition_guid = Guid::random(std::array::from_fn(|index| identity[16 + index]));
        let mut partition = NewPartition::new(bytes, partition_guid);
        let scheme = match self.kind {
            TableKind::Mbr { type_code, is_active, tracks } => {
                partition.type_code = type_code;
                partition.is_bootable = is_active;
                Scheme::Mbr { signature: std::array::from_fn(|index| identity[index]), tracks }
            }
            TableKind::Gpt { is_efi_system } => {
                if is_efi_system {
                    partition.type_guid = Guid::EFI_SYSTEM;
                    partition.name = "EFI System Partition".into();
                } else {
                    partition.name = "Basic data partition".into();
                }
                Scheme::Gpt(Guid::random(std::array::from_fn(|index| identity[index])))
            }
        };
        scheme.write(disk, &[partition], self.sector_size)
    }
}
