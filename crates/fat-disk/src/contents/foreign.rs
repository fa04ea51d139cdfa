//! Recognises formats other than FAT12, FAT16 and FAT32, by their signatures.

use fat_core::Storage;

use super::Contents;
use super::signatures::{
    ARCHIVES, AT_END, BITLOCKER, DISK_IMAGES, FAT_RELATIVES, LINUX_RAID, OTHER_DISKS, OTHER_FILESYSTEMS, Signature,
};

impl Contents<'_> {
    /// Names the filesystem, container or archive whose signature the disk has, such as `an NTFS filesystem`.
    pub fn foreign_format(self) -> Option<&'static str> {
        self.foreign_filesystem()
            .or_else(|| self.find_signature(OTHER_DISKS))
            .or_else(|| self.find_signature(DISK_IMAGES))
            .or_else(|| self.find_signature(ARCHIVES))
            .or_else(|| self.disk.container_description())
    }

    pub(crate) fn foreign_filesystem(self) -> Option<&'static str> {
        self.find_signature(FAT_RELATIVES)
            .or_else(|| self.find_signature(BITLOCKER))
            .or_else(|| self.find_signature(OTHER_FILESYSTEMS))
            .or_else(|| self.filesystem_with_short_signature())
    }

    /// RAID and DRBD keep their metadata at the end, so that a member can start like the filesystem inside it.
    pub(crate) fn raid_member(self) -> Option<&'static str> {
        let has_metadata_0_90 = self.has_signature_at_end(64 << 10, 64 << 10, LINUX_RAID);
        if has_metadata_0_90 || self.has_signature_at_end(8 << 10, 4 << 10, LINUX_RAID) {
            return Some("a Linux RAID member");
        }
        let (_, _, name) =
            AT_END.iter().find(|(distance, bytes, _)| self.has_signature_at_end(*distance, 512, bytes))?;
        Some(name)
    }

    pub(super) fn find_signature(self, signatures: &[Signature]) -> Option<&'static str> {
        let (_, _, name) = signatures.iter().find(|(offset, bytes, _)| self.disk.has_near_signature(*offset, bytes))?;
        Some(name)
    }

    /// `distance` counts back from the size of the disk, rounded down to `alignment`.
    fn has_signature_at_end(self, distance: u64, alignment: u64, signature: &[u8]) -> bool {
        let end = self.disk.size() / alignment * alignment;
        end.checked_sub(distance).is_some_and(|offset| self.disk.has_signature(offset, signature))
    }

    /// A signature of two bytes is found by chance, so fields whose values are known have to confirm it.
    fn filesystem_with_short_signature(self) -> Option<&'static str> {
        if self.is_ext() {
            Some("an ext2, ext3 or ext4 filesystem")
        } else if self.is_minix_1_or_2() || self.is_minix_3() {
            Some("a Minix filesystem")
        } else if self.is_hfs() {
            Some("an HFS filesystem")
        } else {
            None
        }
    }

    /// The logarithm of the block size and the revision are small, and a group has blocks.
    fn is_ext(self) -> bool {
        self.disk.has_signature(1080, b"\x53\xEF")
            && self.disk.has_signature(1049, &[0; 3])
            && self.disk.has_signature(1101, &[0; 3])
            && !self.disk.has_signature(1056, &[0; 4])
    }

    /// A zone is one block, and zeros follow the superblock.
    fn is_minix_1_or_2(self) -> bool {
        const VARIANTS: [&[u8]; 4] = [b"\x7F\x13", b"\x8F\x13", b"\x68\x24", b"\x78\x24"];
        VARIANTS.iter().any(|signature| self.disk.has_signature(1040, signature))
            && self.disk.has_signature(1034, &[0; 2])
            && self.disk.has_signature(1056, &[0; 16])
    }

    /// A block has 1,024 bytes.
    fn is_minix_3(self) -> bool {
        self.disk.has_signature(1048, b"ZM") && self.disk.has_signature(1052, &[0, 4])
    }

    /// The bitmap starts in sector 3.
    fn is_hfs(self) -> bool {
        self.disk.has_signature(1024, b"BD") && self.disk.has_signature(1038, &[0, 3])
    }
}

#[cfg(test)]
mod tests {
    use fat_core::StorageMut;

    use super::*;
    use crate::testing::blank_disk;

    #[test]
    fn a_signature_of_two_bytes_needs_its_confirmation() {
        let mut disk = blank_disk(4096);
        disk.write_at(1080, b"\x53\xEF").unwrap();
        assert_eq!(Contents::of(&disk).foreign_format(), None);
        disk.write_at(1056, &8192u32.to_le_bytes()).unwrap();
        assert_eq!(Contents::of(&disk).foreign_format(), Some("an ext2, ext3 or ext4 filesystem"));
    }

    #[test]
    fn raid_metadata_is_found_before_an_unaligned_end() {
        let mut disk = blank_disk((1 << 20) + 1536);
        assert_eq!(Contents::of(&disk).raid_member(), None);
        disk.write_at((1 << 20) - 8192, LINUX_RAID).unwrap();
        assert_eq!(Contents::of(&disk).raid_member(), Some("a Linux RAID member"));
    }
}
