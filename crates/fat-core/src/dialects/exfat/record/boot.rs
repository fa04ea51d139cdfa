//! The boot region (section 3), and the geometry that it states.

use std::ops::{Range, RangeInclusive};

use zerocopy::little_endian::{U16, U32, U64};
use zerocopy::{FromBytes, FromZeros, IntoBytes};

use super::upcase::checksum;
use crate::model::clusters::chain::FIRST_CLUSTER;
use crate::model::clusters::heap::Heap;
use crate::model::layout::{System, VolumeLayout};
use crate::model::storage::{Storage, read_vec};

record! {
    struct BootSector {
        jump: [u8; 3] = "JumpBoot",
        name: [u8; 8] = "FileSystemName",
        zeros: [u8; 53] = "MustBeZero",
        partition_offset: U64 = "PartitionOffset",
        total_sectors: U64 = "VolumeLength",
        fat_offset: U32 = "FatOffset",
        fat_sectors: U32 = "FatLength",
        heap_offset: U32 = "ClusterHeapOffset",
        clusters: U32 = "ClusterCount",
        root: U32 = "FirstClusterOfRootDirectory",
        serial: U32 = "VolumeSerialNumber",
        revision: U16 = "FileSystemRevision",
        flags: U16 = "VolumeFlags",
        sector_shift: u8 = "BytesPerSectorShift",
        cluster_shift: u8 = "SectorsPerClusterShift",
        fats: u8 = "NumberOfFats",
        drive: u8 = "DriveSelect",
        percent_in_use: u8 = "PercentInUse",
        reserved: [u8; 7] = "Reserved",
        code: [u8; 390] = "BootCode",
        signature: [u8; 2] = "BootSignature",
    }
}

pub(crate) const NAME: [u8; 8] = *b"EXFAT   ";
pub(crate) const SIGNATURE: [u8; 2] = [0x55, 0xAA];
const JUMP_BOOT: [u8; 3] = [0xEB, 0x76, 0x90];
const REVISION_1_00: u16 = 0x0100;
const FIRST_HARD_DISK: u8 = 0x80;
/// The legal values of `BytesPerSectorShift` (section 3.1.14).
pub(crate) const SECTOR_SHIFTS: RangeInclusive<u8> = 9..=12;
pub(crate) const MAX_CLUSTERS: u32 = u32::MAX - 10;
pub(crate) const MAX_CLUSTER_SIZE: u32 = 32 << 20;
/// With fewer sectors than this, no byte offset can overflow.
const MAX_SECTORS: u64 = 1 << 50;
/// The size of an entry of the FAT.
pub(crate) const FAT_ENTRY_SIZE: u64 = 4;

/// The offsets of the two fields that the checksum leaves out.
pub(crate) const FLAGS_AT: usize = std::mem::offset_of!(BootSector, flags);
pub(crate) const PERCENT_AT: usize = std::mem::offset_of!(BootSector, percent_in_use);

/// The bits of `VolumeFlags` (section 3.1.13).
const SECOND_FAT: u16 = 1;
pub(crate) const DIRTY: u16 = 2;
pub(crate) const MEDIA_FAILURE: u16 = 4;
/// This bit must be cleared before any change (section 3.1.13.4).
pub(crate) const CLEAR_TO_ZERO: u16 = 8;

/// The sectors of a boot region (section 2).
pub(crate) const REGION_SECTORS: u32 = 12;
const EXTENDED_BOOT_SECTORS: RangeInclusive<usize> = 1..=8;
const OEM_SECTOR: usize = 9;
const CHECKSUM_SECTOR: usize = 11;
/// There are ten OEM parameters of 48 bytes. Each starts with a GUID (section 3.3).
const OEM_BYTES: usize = 480;

/// The instruction `int 0x18`, which makes the BIOS try the next device.
const NOT_BOOTABLE: [u8; 2] = [0xCD, 0x18];
/// The instruction that fills the rest of `BootCode` (section 3.1.19).
const HALT: u8 = 0xF4;

/// A validated layout.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Geometry {
    pub heap: Heap,
    pub reserved_sectors: u32,
    pub fat_sectors: u32,
    /// The number of FATs. Only TexFAT has two.
    pub fats: u32,
    /// The FAT in use, counted from 0.
    pub active: u32,
    /// The first cluster of the root directory.
    pub root: u32,
}

/// Describes a field that has an impossible value.
fn impossible<T>(field: &str, value: impl std::fmt::Display) -> Result<T, String> {
    Err(format!("the boot sector gives {value} as its {field}"))
}

impl BootSector {
    fn major_revision(&self) -> u16 {
        self.revision.get() >> 8
    }

    /// Checks the fields whose range does not depend on the size of the volume.
    fn validate_format(&self) -> Result<(), String> {
        if self.name != NAME {
            return Err("the boot sector is destroyed".into());
        }
        if !SECTOR_SHIFTS.contains(&self.sector_shift) {
            return impossible("sector shift", self.sector_shift);
        }
        if u32::from(self.sector_shift) + u32::from(self.cluster_shift) > MAX_CLUSTER_SIZE.ilog2() {
            return impossible("cluster shift", self.cluster_shift);
        }
        if self.major_revision() != 1 {
            return impossible("revision", self.revision.get());
        }
        if !(1..=2).contains(&self.fats) {
            return impossible("number of FATs", self.fats);
        }
        Ok(())
    }

    /// Checks that the boot regions, the FATs and the cluster heap follow each other, and all fit in the volume.
    fn validate_regions(&self) -> Result<(), String> {
        let total_sectors = self.total_sectors.get();
        let fat_offset = self.fat_offset.get();
        let fat_sectors = u64::from(self.fat_sectors.get());
        let heap_offset = u64::from(self.heap_offset.get());
        if !(heap_offset..MAX_SECTORS).contains(&total_sectors) {
            return impossible("sector count", total_sectors);
        }
        if fat_offset < 2 * REGION_SECTORS {
            return impossible("FAT offset", fat_offset);
        }
        if u64::from(fat_offset) + fat_sectors * u64::from(self.fats) > heap_offset {
            return impossible("FAT size", fat_sectors);
        }
        let room_in_heap = (total_sectors - heap_offset) >> self.cluster_shift;
        let room_in_fat = ((fat_sectors << self.sector_shift) / FAT_ENTRY_SIZE).saturating_sub(FIRST_CLUSTER.into());
        let most_clusters = room_in_heap.min(room_in_fat).min(MAX_CLUSTERS.into());
        let clusters = u64::from(self.clusters.get());
        if !(1..=most_clusters).contains(&clusters) {
            return impossible("cluster count", clusters);
        }
        Ok(())
    }
}

impl Geometry {
    /// Reads the parameters, or says which one is impossible.
    pub fn parse(boot: &BootSector) -> Result<Self, String> {
        boot.validate_format()?;
        boot.validate_regions()?;
        let sector_size = 1 << boot.sector_shift;
        let heap = Heap {
            sector_size,
            cluster_size: sector_size << boot.cluster_shift,
            clusters: boot.clusters.get(),
            data_offset: u64::from(boot.heap_offset.get()) << boot.sector_shift,
            size: boot.total_sectors.get() << boot.sector_shift,
        };
        let root = boot.root.get();
        if !heap.has_cluster(root) {
            return impossible("root cluster", root);
        }
        let is_second_fat_active = boot.fats == 2 && boot.flags.get() & SECOND_FAT != 0;
        Ok(Self {
            heap,
            reserved_sectors: boot.fat_offset.get(),
            fat_sectors: boot.fat_sectors.get(),
            fats: boot.fats.into(),
            active: is_second_fat_active.into(),
            root,
        })
    }

    /// Returns the value of `PercentInUse` when this many clusters are allocated (section 3.1.18).
    pub fn percent_in_use(&self, used_clusters: u32) -> u8 {
        (u64::from(used_clusters) * 100 / u64::from(self.heap.clusters)) as u8
    }

    /// The byte offset of a cluster's entry in the FAT in use.
    pub fn entry_offset(&self, cluster: u32) -> u64 {
        let sector = u64::from(self.reserved_sectors) + u64::from(self.active) * u64::from(self.fat_sectors);
        sector * u64::from(self.heap.sector_size) + FAT_ENTRY_SIZE * u64::from(cluster)
    }

    pub fn backup_offset(&self) -> u64 {
        (REGION_SECTORS * self.heap.sector_size).into()
    }

    pub fn bitmap_bytes(&self) -> u64 {
        self.heap.clusters.div_ceil(8).into()
    }

    pub fn layout(&self, boot: &BootSector) -> VolumeLayout {
        VolumeLayout {
            system: System::ExFat,
            heap: self.heap,
            reserved_sectors: self.reserved_sectors,
            fats: self.fats,
            fat_sectors: self.fat_sectors,
            active_fat: if self.fats > 1 { Some(self.active) } else { None },
            root_entries: 0,
            root_cluster: Some(self.root),
            fs_info_sector: None,
            backup_sector: Some(REGION_SECTORS),
            media: 0xF8,
            hidden_sectors: boot.partition_offset.get(),
            tracks: None,
            drive_number: Some(boot.drive),
            oem_name: "EXFAT".into(),
        }
    }
}

/// The twelve sectors of a boot region.
#[derive(Clone, PartialEq, Eq)]
pub(crate) struct BootRegion(pub Vec<u8>);

impl BootRegion {
    pub fn new(geometry: &Geometry, serial: u32, partition_offset: u64) -> Self {
        let mut boot = BootSector {
            jump: JUMP_BOOT,
            name: NAME,
            partition_offset: partition_offset.into(),
            serial: serial.into(),
            revision: REVISION_1_00.into(),
            drive: FIRST_HARD_DISK,
            signature: SIGNATURE,
            ..FromZeros::new_zeroed()
        };
        boot.code.fill(HALT);
        boot.code[..NOT_BOOTABLE.len()].copy_from_slice(&NOT_BOOTABLE);
        let mut region = Self(vec![0; (REGION_SECTORS * geometry.heap.sector_size) as usize]);
        region.0[..size_of::<BootSector>()].copy_from_slice(boot.as_bytes());
        for sector in EXTENDED_BOOT_SECTORS {
            let end = region.offset_of_sector(sector + 1);
            region.0[end - SIGNATURE.len()..end].copy_from_slice(&SIGNATURE);
        }
        region.store(geometry);
        region
    }

    /// Reads the region at `offset` and its geometry, even if its checksum is wrong.
    pub fn read(storage: &dyn Storage, offset: u64) -> Result<(Self, Geometry), String> {
        let read = |length: usize| match read_vec(storage, offset, length) {
            Ok(bytes) => Ok(Self(bytes)),
            Err(_) => Err("the boot region cannot be read".to_owned()),
        };
        let geometry = Geometry::parse(&read(size_of::<BootSector>())?.sector())?;
        let region = read((REGION_SECTORS * geometry.heap.sector_size) as usize)?;
        Ok((region, geometry))
    }

    pub fn sector(&self) -> BootSector {
        match BootSector::read_from_prefix(&self.0) {
            Ok((boot, _)) => boot,
            Err(_) => BootSector::new_zeroed(),
        }
    }

    /// Changes the boot sector, and the checksum with it.
    pub fn change(&mut self, change: impl FnOnce(&mut BootSector)) {
        let mut boot = self.sector();
        change(&mut boot);
        self.0[..size_of::<BootSector>()].copy_from_slice(boot.as_bytes());
        self.seal();
    }

    pub fn store(&mut self, geometry: &Geometry) {
        let heap = geometry.heap;
        self.change(|boot| {
            boot.sector_shift = heap.sector_size.ilog2() as u8;
            boot.cluster_shift = (heap.cluster_size / heap.sector_size).ilog2() as u8;
            boot.total_sectors.set(heap.total_sectors());
            boot.fat_offset.set(geometry.reserved_sectors);
            boot.fat_sectors.set(geometry.fat_sectors);
            boot.fats = geometry.fats as u8;
            boot.heap_offset.set((heap.data_offset >> boot.sector_shift) as u32);
            boot.clusters.set(heap.clusters);
            boot.root.set(geometry.root);
        });
    }

    /// Returns the major revision if the main region is intact and of a revision after 1. Such a volume must be left
    /// alone (section 3.1.12).
    pub fn foreign_revision(storage: &dyn Storage) -> Option<u16> {
        let boot = Self(read_vec(storage, 0, size_of::<BootSector>()).ok()?).sector();
        if boot.name != NAME || boot.major_revision() <= 1 {
            return None;
        }
        let shift = boot.sector_shift.clamp(*SECTOR_SHIFTS.start(), *SECTOR_SHIFTS.end());
        let region = Self(read_vec(storage, 0, (REGION_SECTORS as usize) << shift).ok()?);
        if region.is_sealed() { Some(boot.major_revision()) } else { None }
    }

    fn offset_of_sector(&self, sector: usize) -> usize {
        self.0.len() / REGION_SECTORS as usize * sector
    }

    fn oem_range(&self) -> Range<usize> {
        let start = self.offset_of_sector(OEM_SECTOR);
        start..start + OEM_BYTES
    }

    /// Returns what the maker of the medium has recorded. If that is nothing, formatters repeat one byte there.
    pub fn oem_parameters(&self) -> Option<Vec<u8>> {
        let bytes = &self.0[self.oem_range()];
        let is_filler = bytes.iter().all(|byte| *byte == bytes[0]);
        if is_filler || !self.is_sealed() { None } else { Some(bytes.into()) }
    }

    pub fn set_oem_parameters(&mut self, bytes: &[u8]) {
        let range = self.oem_range();
        self.0[range].copy_from_slice(bytes);
        self.seal();
    }

    pub fn checksum_at(&self) -> usize {
        self.offset_of_sector(CHECKSUM_SECTOR)
    }

    /// Computes the checksum, which leaves out `VolumeFlags` and `PercentInUse` (section 3.4).
    fn sum(&self) -> u32 {
        let before_flags = &self.0[..FLAGS_AT];
        let between = &self.0[FLAGS_AT + size_of::<U16>()..PERCENT_AT];
        let after_percent = &self.0[PERCENT_AT + 1..self.checksum_at()];
        checksum(before_flags.iter().chain(between).chain(after_percent))
    }

    /// Fills the last sector with copies of the checksum.
    fn seal(&mut self) {
        let sum = self.sum().to_le_bytes();
        let start = self.checksum_at();
        self.0[start..].as_chunks_mut().0.fill(sum);
    }

    /// Whether every copy of the checksum is right.
    pub fn is_sealed(&self) -> bool {
        let sum = self.sum().to_le_bytes();
        self.0[self.checksum_at()..].as_chunks().0.iter().all(|copy| *copy == sum)
    }
}

#[cfg(test)]
impl Geometry {
    /// A volume of 1 MiB with clusters of 512 bytes.
    pub const SMALL: Self = Self {
        heap: Heap { sector_size: 512, cluster_size: 512, clusters: 2000, data_offset: 48 * 512, size: 1 << 20 },
        reserved_sectors: 24,
        fat_sectors: 16,
        fats: 1,
        active: 0,
        root: 5,
    };
}

#[cfg(test)]
mod tests {
    use super::*;

    fn region() -> BootRegion {
        BootRegion::new(&Geometry::SMALL, 0x1122_3344, 63)
    }

    #[test]
    fn the_fields_lie_where_the_specification_puts_them() {
        let BootRegion(bytes) = region();
        let number_at = |offset: usize| u32::from_le_bytes(bytes[offset..offset + 4].try_into().unwrap());
        assert_eq!(bytes[..11], *b"\xEB\x76\x90EXFAT   ");
        assert_eq!([64, 72, 80, 84, 88, 92, 96, 100].map(number_at), [63, 2048, 24, 16, 48, 2000, 5, 0x1122_3344]);
        assert_eq!(bytes[104..113], [0, 1, 0, 0, 9, 0, 1, 0x80, 0]);
        let signed: Vec<usize> = (0..11).filter(|sector| bytes[sector * 512 + 510..][..2] == [0x55, 0xAA]).collect();
        assert_eq!(signed, [0, 1, 2, 3, 4, 5, 6, 7, 8]);
    }

    #[test]
    fn the_checksum_covers_every_byte_but_the_flags_and_the_percentage() {
        let intact = region();
        let is_ignored = |&offset: &usize| {
            let mut changed = intact.clone();
            changed.0[offset] ^= 0x10;
            changed.is_sealed()
        };
        assert_eq!((0..12 * 512).filter(is_ignored).collect::<Vec<_>>(), [106, 107, 112]);
    }

    #[test]
    fn an_impossible_field_is_named() {
        assert_eq!(Geometry::parse(&region().sector()), Ok(Geometry::SMALL));
        let changes =
            [(108, 13, "sector shift"), (109, 17, "cluster shift"), (80, 23, "FAT offset"), (84, 25, "FAT size")];
        for (offset, value, field) in changes.into_iter().chain([(84, 15, "cluster count"), (96, 1, "root cluster")]) {
            let mut changed = region();
            changed.0[offset] = value;
            assert!(Geometry::parse(&changed.sector()).unwrap_err().ends_with(field), "{field}");
        }
    }

    #[test]
    fn a_later_revision_counts_only_if_the_checksum_holds() {
        let mut later = region();
        later.0[105] = 2;
        assert_eq!(BootRegion::foreign_revision(&later.0), None);
        later.seal();
        assert_eq!(BootRegion::foreign_revision(&later.0), Some(2));
    }
}
