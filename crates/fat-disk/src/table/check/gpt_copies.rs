//! Finds the two copies of a GPT, and what is intact in them.

use crate::table::gpt::PRIMARY_HEADER_LBA;
use crate::table::gpt::header::Header;
use crate::table::gpt::read::backup_places;
use crate::table::mbr::record::RecordEntry;
use crate::{Disk, PartitionTable};

/// One of the two copies.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Side {
    Primary,
    Backup,
}

/// What is left of one copy (UEFI 2.10, section 5.3.2).
#[derive(Default)]
pub(super) struct GptCopy {
    /// The header, if its checksum holds.
    pub header: Option<Header>,
    /// The array that this header points to, if its checksum holds too.
    pub array: Option<Vec<u8>>,
}

impl GptCopy {
    fn read(disk: &Disk, lba: u64, sector_size: u32) -> Self {
        let header = Header::read(disk, lba, sector_size);
        let array = header.as_ref().and_then(|header| header.read_array(disk, header.array_lba));
        Self { header, array }
    }

    pub fn is_intact(&self) -> bool {
        self.array.is_some()
    }
}

pub(super) struct Copies {
    pub primary: GptCopy,
    pub backup: GptCopy,
    /// Whether the primary header is lost, and there are several backups that nothing decides between.
    pub has_rival_backup: bool,
}

impl Copies {
    /// Returns `None` if no header is valid, with any sector size.
    pub fn find(disk: &Disk, mbr: &[RecordEntry]) -> Option<Self> {
        let sizes = PartitionTable::of(disk).sector_sizes();
        let by_primary = sizes.iter().find_map(|&size| Self::from_primary(disk, size));
        by_primary.or_else(|| sizes.iter().find_map(|&size| Self::from_backup(disk, mbr, size)))
    }

    fn from_primary(disk: &Disk, sector_size: u32) -> Option<Self> {
        let primary = GptCopy::read(disk, PRIMARY_HEADER_LBA, sector_size);
        let backup = match primary.header.as_ref()?.other_lba {
            0 | PRIMARY_HEADER_LBA => GptCopy::default(),
            lba => GptCopy::read(disk, lba, sector_size),
        };
        Some(Self { primary, backup, has_rival_backup: false })
    }

    /// A card can have the backup of an image that was written to it, and an older one at its end.
    fn from_backup(disk: &Disk, mbr: &[RecordEntry], sector_size: u32) -> Option<Self> {
        let protected_end = mbr.iter().find(|entry| entry.is_protective()).map(|entry| entry.sectors);
        let mut headers: Vec<Header> = Vec::new();
        for lba in backup_places(disk, sector_size, protected_end) {
            if lba > PRIMARY_HEADER_LBA && headers.iter().all(|header| header.own_lba != lba) {
                headers.extend(Header::read(disk, lba, sector_size));
            }
        }
        let has_primary_array = |header: &Header| header.find_primary_array_lba(disk).is_some();
        if headers.iter().any(has_primary_array) {
            headers.retain(has_primary_array);
        }
        let backup = GptCopy::read(disk, headers.first()?.own_lba, sector_size);
        Some(Self { primary: GptCopy::default(), backup, has_rival_backup: headers.len() > 1 })
    }

    pub fn get(&self, side: Side) -> &GptCopy {
        match side {
            Side::Primary => &self.primary,
            Side::Backup => &self.backup,
        }
    }

    /// The valid headers, the primary one first.
    pub fn headers(&self) -> impl Iterator<Item = &Header> {
        self.primary.header.iter().chain(&self.backup.header)
    }

    /// Whether both headers are valid, and are not each other's twin.
    pub fn disagree(&self) -> bool {
        match (&self.primary.header, &self.backup.header) {
            (Some(primary), Some(backup)) => {
                backup.other_lba != PRIMARY_HEADER_LBA || !primary.describes_same_table(backup)
            }
            _ => false,
        }
    }
}
