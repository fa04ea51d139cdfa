//! The description of a new partition table.

use std::ops::Range;

use fat_core::StorageMut;

use super::guid::Guid;
use super::mbr::type_code;
use super::{gpt, mbr};
use crate::{Disk, Error, Result};

/// The kind of a new table, with the identity of its disk.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub enum Scheme {
    /// An MBR. With more than four partitions, the fourth and later ones are logical. Each of them needs the sector
    /// before it for its own record.
    Mbr {
        /// The disk's signature, as it is stored.
        signature: [u8; 4],
        /// The heads and sectors per track that CHS addresses count in.
        tracks: (u16, u16),
    },
    /// A GPT with its backup and a protective MBR.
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
    /// Its name, of up to 36 UTF-16 units.
    pub name: String,
    /// Whether it is marked for a BIOS to boot.
    pub is_bootable: bool,
}

impl NewPartition {
    /// Describes a FAT32 partition without a name.
    pub fn new(bytes: Range<u64>, guid: Guid) -> Self {
        Self {
            bytes,
            type_code: type_code::FAT32_LBA,
            type_guid: Guid::BASIC_DATA,
            guid,
            name: String::new(),
            is_bootable: false,
        }
    }

    pub(super) fn sectors(&self, sector_size: u32) -> Range<u64> {
        self.bytes.start / u64::from(sector_size)..self.bytes.end / u64::from(sector_size)
    }
}

impl Scheme {
    /// Writes and flushes a partition table. Boot code in the first sector is kept.
    #[doc(hidden)]
    pub fn write(self, disk: &mut Disk, partitions: &[NewPartition], sector_size: u32) -> Result<()> {
        let written = match self {
            Self::Mbr { signature, tracks } => {
                mbr::write::write_table(disk, signature, tracks, partitions, sector_size)
            }
            Self::Gpt(guid) => gpt::write::write_table(disk, guid, partitions, sector_size),
        };
        written.and_then(|()| disk.flush()).map_err(Error::io(disk.path(), "write the partition table"))
    }
}
