//! The bytes by which formats are recognised. Nothing else in this crate spells out the signature of a container.

/// The offset of a signature, its bytes, and the name of its format.
pub(super) type Signature = (u64, &'static [u8], &'static str);

pub(crate) const GZIP: &[u8] = b"\x1F\x8B\x08";
pub(crate) const XZ: &[u8] = b"\xFD7zXZ\0";
pub(crate) const ZSTD: &[u8] = b"\x28\xB5\x2F\xFD";
/// pzstd starts with a frame that is to be skipped.
pub(crate) const ZSTD_SKIPPABLE: &[u8] = b"\x50\x2A\x4D\x18";
pub(crate) const ZIP: &[u8] = b"PK\x03\x04";
pub(crate) const QCOW2: &[u8] = b"QFI\xFB";
pub(crate) const VMDK: &[u8] = b"KDMV";
pub(crate) const VMDK_DESCRIPTOR: &[u8] = b"# Disk DescriptorFile";
pub(crate) const VHD: &[u8] = b"conectix";
pub(super) const LINUX_RAID: &[u8] = b"\xFC\x4E\x2B\xA9";

/// The members of the FAT family that have a signature.
pub(super) const FAT_RELATIVES: &[Signature] = &[
    (3, b"EXFAT   ", "an exFAT filesystem"),
    (0, b"FATX", "an Xbox FATX filesystem"),
    (0, b"XTAF", "an Xbox FATX filesystem"),
];

pub(super) const BITLOCKER: &[Signature] = &[
    (3, b"-FVE-FS-", "a BitLocker volume"),
    (424, b"\x3B\xD6\x67\x49\x29\x2E\xD8\x4A", "a BitLocker volume"),
    (424, b"\x3B\x4D\xA8\x92\x80\xDD\x0E\x4D", "a BitLocker volume"),
];

/// What else a partition can hold. The list follows what `blkid` recognises.
pub(super) const OTHER_FILESYSTEMS: &[Signature] = &[
    (3, b"NTFS    ", "an NTFS filesystem"),
    (3, b"ReFS\0\0\0\0", "a ReFS filesystem"),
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
pub(super) const OTHER_DISKS: &[Signature] = &[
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

pub(super) const DISK_IMAGES: &[Signature] = &[
    (0, QCOW2, "a qcow2 disk image"),
    (0, VMDK, "a VMDK disk image"),
    (0, b"vhdxfile", "a VHDX disk image"),
    (0, VHD, "a VHD disk image"),
    (64, b"\x7F\x10\xDA\xBE", "a VDI disk image"),
    (0, b"\x3A\xFF\x26\xED", "an Android sparse image"),
];

pub(super) const ARCHIVES: &[Signature] = &[
    (0, GZIP, "gzip-compressed data"),
    (0, XZ, "xz-compressed data"),
    (0, ZSTD, "zstd-compressed data"),
    (0, b"\x04\x22\x4D\x18", "lz4-compressed data"),
    (4, b"1AY&SY", "bzip2-compressed data"),
    (0, ZIP, "a ZIP archive"),
    (0, b"7z\xBC\xAF\x27\x1C", "a 7-Zip archive"),
    (257, b"ustar", "a tar archive"),
];

/// These offsets count back from the end of the last whole sector.
pub(super) const AT_END: &[Signature] = &[
    (512, b"\xDE\x11\xDE\x11", "a DDF RAID member"),
    (1024, b"Intel Raid ISM Cfg Sig. ", "an Intel RAID member"),
    (1024, b"NVIDIA", "an NVIDIA RAID member"),
    (512, b"$XIDE$", "an LSI RAID member"),
    (63 * 512, b"Promise Technology, Inc.", "a Promise RAID member"),
    (4096 - 60, b"\x83\x74\x02\x6B", "a DRBD volume"),
    (4096 - 60, b"\x83\x74\x02\x6D", "a DRBD volume"),
];
