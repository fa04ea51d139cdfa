//! Recognises what a target holds, by the marks that formats leave at fixed places.

use fat_core::{Storage, holds_fat};

use crate::Disk;

/// The offset of a mark, the mark, and what it stands for.
const MARKS: &[(u64, &[u8], &str)] = &[
    (3, b"EXFAT   ", "an exFAT filesystem"),
    (3, b"NTFS    ", "an NTFS filesystem"),
    (3, b"-FVE-FS-", "a BitLocker volume"),
    (3, b"ReFS\0\0\0\0", "a ReFS filesystem"),
    (0, b"FATX", "an Xbox FATX filesystem"),
    (0, b"XTAF", "an Xbox FATX filesystem"),
    (0, b"XFSB", "an XFS filesystem"),
    (0, b"hsqs", "a SquashFS filesystem"),
    (0, b"LUKS\xBA\xBE", "a LUKS volume"),
    (0, b"QFI\xFB", "a qcow2 disk image"),
    (0, b"KDMV", "a VMDK disk image"),
    (0, b"vhdxfile", "a VHDX disk image"),
    (0, b"conectix", "a VHD disk image"),
    (64, b"\x7F\x10\xDA\xBE", "a VDI disk image"),
    (0, b"\x3A\xFF\x26\xED", "an Android sparse image"),
    (0, b"\x1F\x8B\x08", "gzip-compressed data"),
    (0, b"\xFD7zXZ\0", "xz-compressed data"),
    (0, b"\x28\xB5\x2F\xFD", "zstd-compressed data"),
    (0, b"\x04\x22\x4D\x18", "lz4-compressed data"),
    (4, b"1AY&SY", "bzip2-compressed data"),
    (0, b"PK\x03\x04", "a ZIP archive"),
    (0, b"7z\xBC\xAF\x27\x1C", "a 7-Zip archive"),
    (257, b"ustar", "a tar archive"),
    (32, b"NXSB", "an APFS container"),
    (512, b"LABELONE", "an LVM physical volume"),
    (0, b"\xFC\x4E\x2B\xA9", "a Linux RAID member"),
    (4096, b"\xFC\x4E\x2B\xA9", "a Linux RAID member"),
    (1024, b"\x10\x20\xF5\xF2", "an F2FS filesystem"),
    (1024, b"\xE2\xE1\xF5\xE0", "an EROFS filesystem"),
    (1024, b"H+\0\x04", "an HFS+ filesystem"),
    (1024, b"HX\0\x05", "an HFS+ filesystem"),
    (4086, b"SWAPSPACE2", "Linux swap space"),
    (65526, b"SWAPSPACE2", "Linux swap space"),
    (32768, b"JFS1", "a JFS filesystem"),
    (32769, b"CD001", "an ISO 9660 filesystem"),
    (32769, b"BEA01", "a UDF filesystem"),
    (65600, b"_BHRfS_M", "a Btrfs filesystem"),
    (65588, b"ReIsEr", "a ReiserFS filesystem"),
    (0, b"-rom1fs-", "a romfs filesystem"),
    (0, b"\x45\x3D\xCD\x28", "a cramfs filesystem"),
];

impl Disk {
    fn has_mark(&self, offset: u64, mark: &[u8]) -> bool {
        let mut bytes = vec![0; mark.len()];
        self.read_at(offset, &mut bytes).is_ok() && bytes == mark
    }

    /// The filesystem, container or archive other than FAT whose mark it has, such as `an NTFS filesystem`.
    pub fn foreign_contents(&self) -> Option<&'static str> {
        // These two have marks of two bytes, so a field that is always small has to bear them out.
        let is_ext = self.has_mark(1080, b"\x53\xEF")
            && self.has_mark(1049, &[0; 3])
            && self.has_mark(1101, &[0; 3])
            && !self.has_mark(1056, &[0; 4]);
        let is_minix = [b"\x7F\x13", b"\x8F\x13", b"\x68\x24", b"\x78\x24"].iter().any(|it| self.has_mark(1040, *it))
            && self.has_mark(1034, &[0; 2])
            && self.has_mark(1056, &[0; 16]);
        let marked = MARKS.iter().find(|(offset, mark, _)| self.has_mark(*offset, mark)).map(|it| it.2);
        marked.or(is_ext.then_some("an ext2, ext3 or ext4 filesystem")).or(is_minix.then_some("a Minix filesystem"))
    }

    /// What formatting would destroy: a filesystem, a partition table, or another known format.
    pub fn identify(&self) -> Option<&'static str> {
        let is_gpt = || [512, 4096].into_iter().any(|offset| self.has_mark(offset, b"EFI PART"));
        (holds_fat(self).then_some("a FAT filesystem"))
            .or_else(|| self.foreign_contents())
            .or_else(|| is_gpt().then_some("a GPT partition table"))
            .or_else(|| self.partitions().map_or(true, |it| it.is_some()).then_some("an MBR partition table"))
            .or_else(|| {
                fat_core::Filesystem::open(self, Default::default()).is_ok().then_some("a damaged FAT filesystem")
            })
    }
}
