//! What a disk holds, beside or instead of a volume.

mod foreign;
pub(crate) mod newer;
mod search;
pub(crate) mod signatures;
mod summary;
mod unused;

use fat_core::{Filesystem, Link, Marker, Storage, holds_fat, holds_volume};

use self::signatures::{ARCHIVES, BITLOCKER, DISK_IMAGES, FAT_RELATIVES};
use crate::fill::is_blank;
use crate::{Disk, PartitionTable};

/// So much of each end has to be blank for a disk to look blank.
const BLANK_SAMPLE: u64 = 1 << 20;

/// Answers questions about what a disk holds. Each method reads the disk anew, and none writes.
#[derive(Clone, Copy)]
pub struct Contents<'a> {
    disk: &'a Disk,
}

/// A form in which a file may hold a disk that cannot be opened as it is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Packaging {
    /// The disk image of a virtual machine or a flashing tool.
    DiskImage,
    /// A compressed file or an archive.
    Packed,
}

/// What a disk was recognised as, with its name for messages.
#[derive(Clone, Copy)]
enum Identity {
    FatFamily(&'static str),
    Other(&'static str),
}

impl Identity {
    fn name(self) -> &'static str {
        match self {
            Self::FatFamily(name) | Self::Other(name) => name,
        }
    }
}

impl<'a> Contents<'a> {
    /// Looks at the contents of `disk`.
    pub fn of(disk: &'a Disk) -> Self {
        Self { disk }
    }

    /// Names what formatting would destroy: a filesystem, a partition table, or another known format.
    pub fn identify(self) -> Option<&'static str> {
        self.identity().map(Identity::name)
    }

    fn identity(self) -> Option<Identity> {
        let disk = self.disk;
        // A BitLocker drive starts with a FAT volume too, so it has to be looked for first.
        let identity = if let Some(name) = self.find_signature(BITLOCKER) {
            Identity::Other(name)
        } else if holds_fat(disk) {
            Identity::FatFamily("a FAT filesystem")
        } else if Marker::read(disk).is_some() {
            Identity::Other("a volume whose resize is not finished")
        } else if let Some(name) = self.find_signature(FAT_RELATIVES) {
            Identity::FatFamily(name)
        } else if let Some(name) = self.foreign_format() {
            Identity::Other(name)
        } else if holds_volume(disk) {
            Identity::FatFamily("an 8-bit FAT filesystem")
        } else if let Some(name) = self.raid_member() {
            Identity::Other(name)
        } else if disk.has_signature(512, b"EFI PART") || disk.has_signature(4096, b"EFI PART") {
            Identity::Other("a GPT partition table")
        } else if !matches!(PartitionTable::of(disk).partitions(), Ok(None)) {
            Identity::Other("an MBR partition table")
        } else if self.open_volume().is_some() {
            Identity::FatFamily("a damaged FAT filesystem")
        } else {
            return None;
        };
        Some(identity)
    }

    /// Tells how the file is packaged, if its signature says that it is.
    pub fn packaging(self) -> Option<Packaging> {
        if self.find_signature(DISK_IMAGES).is_some() {
            Some(Packaging::DiskImage)
        } else if self.find_signature(ARCHIVES).is_some() {
            Some(Packaging::Packed)
        } else {
            None
        }
    }

    /// Whether it holds a volume that the tools know, even one whose boot sector is destroyed.
    pub fn may_be_volume(self) -> bool {
        if holds_volume(self.disk) {
            return true;
        }
        self.foreign_format().is_none()
            && !matches!(Filesystem::open(self.disk, Default::default()), Err(fat_core::Error::NotFat(_)))
    }

    /// Whether its start and its end hold only zeros, or only the ones of erased flash.
    pub fn looks_blank(self) -> bool {
        let length = self.disk.size().min(BLANK_SAMPLE);
        let is_blank_at = |offset: u64| self.disk.read_bytes(offset, length).is_ok_and(|bytes| is_blank(&bytes));
        is_blank_at(0) && is_blank_at(self.disk.size() - length)
    }

    fn open_volume(self) -> Option<Filesystem<'a>> {
        Filesystem::open(self.disk, Default::default()).ok()
    }

    /// Opens the volume if it starts with a boot sector, and its tables are where that says. Those of a backup boot
    /// sector are elsewhere.
    fn open_sound_volume(self) -> Option<Filesystem<'a>> {
        if !holds_volume(self.disk) {
            return None;
        }
        let volume = self.open_volume()?;
        let root_link = volume.layout().root_cluster.and_then(|cluster| volume.link(cluster));
        if volume.origin().is_damaged() || root_link == Some(Link::Free) {
            return None;
        }
        Some(volume)
    }
}

#[cfg(test)]
mod tests {
    use fat_core::StorageMut;

    use super::*;
    use crate::testing::{GPT, MBR, blank_disk, disk_of, disk_with_table};

    #[test]
    fn tables_are_named_and_a_blank_disk_is_not() {
        assert_eq!(Contents::of(&disk_with_table(MBR, 1, 512)).identify(), Some("an MBR partition table"));
        assert_eq!(Contents::of(&disk_with_table(GPT, 1, 4096)).identify(), Some("a GPT partition table"));
        assert_eq!(Contents::of(&blank_disk(1 << 20)).identify(), None);
    }

    #[test]
    fn a_disk_looks_blank_only_if_both_ends_do() {
        assert!(Contents::of(&disk_of(&[0xFF; 4096])).looks_blank());
        let mut disk = blank_disk(3 << 20);
        assert!(Contents::of(&disk).looks_blank());
        disk.write_at((3 << 20) - 1, &[1]).unwrap();
        assert!(!Contents::of(&disk).looks_blank());
    }
}
