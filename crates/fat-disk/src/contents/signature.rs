//! Recognises what a target holds, by the marks that formats leave at fixed places.

use fat_core::{Storage, holds_fat};

use crate::Disk;

/// The offset of a mark, the mark, and what it stands for.
type Mark = (u64, &'static [u8], &'static str);

/// What a partition can hold. The list follows what `blkid` recognises.
const FILESYSTEMS: &[Mark] = &[
    (3, b"EXFAT   ", "an exFAT filesystem"),
    (3, b"NTFS    ", "an NTFS filesystem"),
    (3, b"-FVE-FS-", "a BitLocker volume"),
    (424, b"\x3B\xD6\x67\x49\x29\x2E\xD8\x4A", "a BitLocker volume"),
    (424, b"\x3B\x4D\xA8\x92\x80\xDD\x0E\x4D", "a BitLocker volume"),
    (3, b"ReFS\0\0\0\0", "a ReFS filesystem"),
    (0, b"FATX", "an Xbox FATX filesystem"),
    (0, b"XTAF", "an Xbox FATX filesystem"),
    (0, b"XFSB", "an XFS filesystem"),
    (0, b"EXFS", "an EXFS filesystem"),
    (0, b"\xFE\xED\xBA\xBE", "an XFS log"),
    (0, b"hsqs", "a SquashFS filesystem"),
    (0, b"sqsh", "a SquashFS filesystem"),
    (0, b"LUKS\xBA\xBE", "a LUKS volume"),
    (16384, b"SKUL\xBA\xBE", "a LUKS volume"),
    (0, b"verity\0\0", "a dm-verity hash tree"),
    (0, b"integrt\0", "a dm-integrity volume"),
    (0, b"SnAp", "a device-mapper snapshot"),
    (0, b"dmvdo001", "a VDO volume"),
    (0, b"bluestore block device", "a Ceph BlueStore volume"),
    (0, b"mpoolDev", "an mpool device"),
    (0, b"SFOZ", "a zonefs filesystem"),
    (0, b"UBI#", "a UBI image"),
    (0, b"\x31\x18\x10\x06", "a UBIFS filesystem"),
    (0, b"$DRBDmgr=q", "a DRBD control volume"),
    (0, b"-rom1fs-", "a romfs filesystem"),
    (0, b"\x45\x3D\xCD\x28", "a cramfs filesystem"),
    (0, b"\x28\xCD\x3D\x45", "a cramfs filesystem"),
    (0, b"\xCE\xFA\xAD\x1B", "a BFS filesystem"),
    (0, b"\xFC\x4E\x2B\xA9", "a Linux RAID member"),
    (4096, b"\xFC\x4E\x2B\xA9", "a Linux RAID member"),
    (8, b"OracleCFS", "an OCFS filesystem"),
    (32, b"ORCLDISK", "an Oracle ASM disk"),
    (32, b"NXSB", "an APFS container"),
    (32, b"1SFB", "a BeFS filesystem"),
    (544, b"1SFB", "a BeFS filesystem"),
    (0, b"LABELONE", "an LVM physical volume"),
    (512, b"LABELONE", "an LVM physical volume"),
    (1024, b"LABELONE", "an LVM physical volume"),
    (1536, b"LABELONE", "an LVM physical volume"),
    (516, b"!Stra0tis\x86\xFF\x02\x5E\x41rh", "a Stratis pool"),
    (1016, b"\x20\x7E\x18\xFD", "a System V filesystem"),
    (1024, b"\x10\x20\xF5\xF2", "an F2FS filesystem"),
    (1024, b"\xE2\xE1\xF5\xE0", "an EROFS filesystem"),
    (1024, b"H+\0\x04", "an HFS+ filesystem"),
    (1024, b"HX\0\x05", "an HFS+ filesystem"),
    (1024, b"\xF5\xFC\x01\xA5", "a VxFS filesystem"),
    (1024, b"\x02\0\0\0\0\0\x34\x34", "a NILFS2 filesystem"),
    (1024, b"OCFSV2", "an OCFS2 filesystem"),
    (2048, b"OCFSV2", "an OCFS2 filesystem"),
    (4096, b"OCFSV2", "an OCFS2 filesystem"),
    (8192, b"OCFSV2", "an OCFS2 filesystem"),
    (4096, b"SPB5", "a NetWare NSS pool"),
    (4120, b"\xC6\x85\x73\xF6\x4E\x1A\x45\xCA", "a bcache or bcachefs volume"),
    (4120, b"\xC6\x85\x73\xF6\x66\xCE\x90\xA9", "a bcachefs filesystem"),
    (8192, b"\x49\xE8\x95\xF9", "an HPFS filesystem"),
    (8244, b"ReIsEr", "a ReiserFS filesystem"),
    (9564, b"\x54\x19\x01\0", "a UFS filesystem"),
    (9564, b"\0\x01\x19\x54", "a UFS filesystem"),
    (66908, b"\x19\x01\x54\x19", "a UFS filesystem"),
    (4086, b"SWAPSPACE2", "Linux swap space"),
    (8182, b"SWAPSPACE2", "Linux swap space"),
    (16374, b"SWAPSPACE2", "Linux swap space"),
    (65526, b"SWAPSPACE2", "Linux swap space"),
    (4086, b"SWAP-SPACE", "Linux swap space"),
    (4086, b"S1SUSPEND", "a hibernation image"),
    (4086, b"ULSUSPEND", "a hibernation image"),
    (32768, b"JFS1", "a JFS filesystem"),
    (32769, b"CD001", "an ISO 9660 filesystem"),
    (32777, b"CDROM", "an ISO 9660 filesystem"),
    (32769, b"BEA01", "a UDF filesystem"),
    (65536, b"\x01\x16\x19\x70", "a GFS filesystem"),
    (65536, b"ReIsEr4", "a Reiser4 filesystem"),
    (65588, b"ReIsEr", "a ReiserFS filesystem"),
    (65600, b"_BHRfS_M", "a Btrfs filesystem"),
    (16384, b"\x01\x01\0\0\0\0\0\0\0\0\0\x01", "a ZFS pool member"),
    (1 << 20, b"\x0D\xD0\x01\xC0", "a VMFS volume member"),
    (2 << 20, b"\x5E\xF1\xAB\x2F", "a VMFS filesystem"),
];

/// Disks whose volumes lie at fixed places or in a table of their own.
const OTHER_DISKS: &[Mark] = &[
    (0, b"****PARTINFO****", "an Xbox disk"),
    (0x8_0000, b"FATX", "an Xbox disk"),
    (0x8CA8_0000, b"FATX", "an Xbox disk"),
    (0xABE8_0000, b"FATX", "an Xbox disk"),
    (0x7F_F000, b"XTAF", "an Xbox 360 memory unit"),
    (0x1_30EB_0000, b"XTAF", "an Xbox 360 disk"),
    (0, b"\x0B\xE5\xA9\x41", "an SGI partition table"),
    (0, b"\xC9\xC2\xD4\xC1", "an AIX partition table"),
    (512, b"\x57\x45\x56\x82", "a BSD disk label"),
    (512, b"PM\0\0", "an Apple partition map"),
];

const DISK_IMAGES: &[Mark] = &[
    (0, b"QFI\xFB", "a qcow2 disk image"),
    (0, b"KDMV", "a VMDK disk image"),
    (0, b"vhdxfile", "a VHDX disk image"),
    (0, b"conectix", "a VHD disk image"),
    (64, b"\x7F\x10\xDA\xBE", "a VDI disk image"),
    (0, b"\x3A\xFF\x26\xED", "an Android sparse image"),
];

const PACKED_FILES: &[Mark] = &[
    (0, b"\x1F\x8B\x08", "gzip-compressed data"),
    (0, b"\xFD7zXZ\0", "xz-compressed data"),
    (0, b"\x28\xB5\x2F\xFD", "zstd-compressed data"),
    (0, b"\x04\x22\x4D\x18", "lz4-compressed data"),
    (4, b"1AY&SY", "bzip2-compressed data"),
    (0, b"PK\x03\x04", "a ZIP archive"),
    (0, b"7z\xBC\xAF\x27\x1C", "a 7-Zip archive"),
    (257, b"ustar", "a tar archive"),
];

/// Marks whose offset counts back from the end.
const MARKS_AT_END: &[Mark] = &[
    (512, b"\xDE\x11\xDE\x11", "a DDF RAID member"),
    (1024, b"Intel Raid ISM Cfg Sig. ", "an Intel RAID member"),
    (1024, b"NVIDIA", "an NVIDIA RAID member"),
    (512, b"$XIDE$", "an LSI RAID member"),
    (63 * 512, b"Promise Technology, Inc.", "a Promise RAID member"),
    (4096 - 60, b"\x83\x74\x02\x6B", "a DRBD volume"),
    (4096 - 60, b"\x83\x74\x02\x6D", "a DRBD volume"),
];

/// A form in which a file may hold a disk that cannot be opened as it is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Packaging {
    /// The disk image of a virtual machine or a flashing tool.
    DiskImage,
    /// A compressed file or an archive.
    Packed,
}

impl Disk {
    /// How the file is packaged, if its signature says that it is.
    pub fn packaging(&self) -> Option<Packaging> {
        let image = self.first_mark(DISK_IMAGES).map(|_| Packaging::DiskImage);
        image.or_else(|| self.first_mark(PACKED_FILES).map(|_| Packaging::Packed))
    }

    pub(crate) fn has_mark(&self, offset: u64, mark: &[u8]) -> bool {
        let mut bytes = vec![0; mark.len()];
        self.read_at(offset, &mut bytes).is_ok() && bytes == mark
    }

    /// The filesystem, container or archive other than FAT whose mark it has, such as `an NTFS filesystem`.
    pub fn foreign_contents(&self) -> Option<&'static str> {
        self.foreign_filesystem()
            .or_else(|| [OTHER_DISKS, DISK_IMAGES, PACKED_FILES].into_iter().find_map(|marks| self.first_mark(marks)))
            .or_else(|| self.container_description())
    }

    /// Whether it holds a volume that the tools know, even one whose boot sector is destroyed.
    #[doc(hidden)]
    pub fn may_be_volume(&self) -> bool {
        let is_found =
            || !matches!(fat_core::Filesystem::open(self, Default::default()), Err(fat_core::Error::NotFat(_)));
        fat_core::holds_volume(self) || self.foreign_contents().is_none() && is_found()
    }

    /// Like `has_mark`, but a far mark is not worth unpacking a download for.
    pub(crate) fn has_near_mark(&self, offset: u64, mark: &[u8]) -> bool {
        let is_near = offset < 1 << 20 || !self.shared.medium.is_packed(self.start + offset..self.start + offset + 1);
        is_near && self.has_mark(offset, mark)
    }

    fn first_mark(&self, marks: &[Mark]) -> Option<&'static str> {
        marks.iter().find(|(offset, mark, _)| self.has_near_mark(*offset, mark)).map(|(.., kind)| *kind)
    }

    /// RAID and DRBD keep their metadata at the end, so that a member can start like the filesystem inside it.
    pub(crate) fn member_of_array(&self) -> Option<&'static str> {
        let from_end = |back: u64, alignment: u64| (self.size() / alignment * alignment).checked_sub(back);
        let is_linux = [from_end(64 << 10, 64 << 10), from_end(8 << 10, 4 << 10)]
            .into_iter()
            .flatten()
            .any(|offset| self.has_mark(offset, b"\xFC\x4E\x2B\xA9"));
        let mut marks = MARKS_AT_END.iter();
        let other =
            marks.find(|(back, mark, _)| from_end(*back, 512).is_some_and(|offset| self.has_mark(offset, mark)));
        is_linux.then_some("a Linux RAID member").or(other.map(|(.., kind)| *kind))
    }

    pub(crate) fn foreign_filesystem(&self) -> Option<&'static str> {
        let is_hfs = self.has_mark(1024, b"BD") && self.has_mark(1038, &[0, 3]);
        let is_minix_3 = self.has_mark(1048, b"ZM") && self.has_mark(1052, &[0, 4]);
        // These have marks of two bytes, so a field that is always small has to confirm them.
        let is_ext = self.has_mark(1080, b"\x53\xEF")
            && self.has_mark(1049, &[0; 3])
            && self.has_mark(1101, &[0; 3])
            && !self.has_mark(1056, &[0; 4]);
        let is_minix =
            [b"\x7F\x13", b"\x8F\x13", b"\x68\x24", b"\x78\x24"].iter().any(|bytes| self.has_mark(1040, *bytes))
                && self.has_mark(1034, &[0; 2])
                && self.has_mark(1056, &[0; 16]);
        let short_marks = [
            (is_ext, "an ext2, ext3 or ext4 filesystem"),
            (is_minix || is_minix_3, "a Minix filesystem"),
            (is_hfs, "an HFS filesystem"),
        ];
        self.first_mark(FILESYSTEMS).or(short_marks.into_iter().find(|(is_there, _)| *is_there).map(|(_, kind)| kind))
    }

    /// Whether its start and its end hold only zeros, or only the ones of erased flash.
    pub fn looks_blank(&self) -> bool {
        let mut bytes = vec![0; self.size().min(1 << 20) as usize];
        [0, self.size() - bytes.len() as u64].into_iter().all(|offset| {
            self.read_at(offset, &mut bytes).is_ok()
                && [0, 0xFF].iter().any(|filler| bytes.iter().all(|byte| byte == filler))
        })
    }

    /// What formatting would destroy: a filesystem, a partition table, or another known format.
    pub fn identify(&self) -> Option<&'static str> {
        let is_gpt = || [512, 4096].into_iter().any(|offset| self.has_mark(offset, b"EFI PART"));
        let foreign = self.foreign_contents();
        (foreign.filter(|kind| kind.contains("BitLocker")))
            .or_else(|| holds_fat(self).then_some("a FAT filesystem"))
            .or_else(|| fat_core::Marker::read(self).map(|_| "a volume whose resize is not finished"))
            .or(foreign)
            .or_else(|| fat_core::holds_volume(self).then_some("an 8-bit FAT filesystem"))
            .or_else(|| self.member_of_array())
            .or_else(|| is_gpt().then_some("a GPT partition table"))
            .or_else(|| self.partitions().map_or(true, |list| list.is_some()).then_some("an MBR partition table"))
            .or_else(|| {
                fat_core::Filesystem::open(self, Default::default()).is_ok().then_some("a damaged FAT filesystem")
            })
    }
}
