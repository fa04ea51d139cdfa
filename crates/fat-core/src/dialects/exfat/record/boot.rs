//! The boot region (section 3), and the geometry that it states.

use zerocopy::little_endian::{U16, U32, U64};
use zerocopy::{FromBytes, FromZeros, IntoBytes};

use super::upcase::checksum;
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
pub(crate) const REGION_SECTORS: u32 = 12;
pub(crate) const MAX_CLUSTERS: u32 = u32::MAX - 10;
pub(crate) const MAX_CLUSTER_SIZE: u32 = 32 << 20;
/// The two fields that change without the checksum.
pub(crate) const FLAGS_AT: usize = std::mem::offset_of!(BootSector, flags);
pub(crate) const PERCENT_AT: usize = std::mem::offset_of!(BootSector, percent_in_use);
const SECOND_FAT: u16 = 1;
pub(crate) const DIRTY: u16 = 2;
pub(crate) const MEDIA_FAILURE: u16 = 4;
/// To be cleared before any change (section 3.1.13.4).
pub(crate) const CLEAR_TO_ZERO: u16 = 8;
const OEM_SECTOR: usize = 9;
/// Ten parameters of 48 bytes, each opening with a GUID (section 3.3).
const OEM_BYTES: usize = 480;
const SIGNATURE: [u8; 2] = [0x55, 0xAA];
/// `int 0x18` has the BIOS try the next device; the rest is `hlt` (section 3.1.19).
const NOT_BOOTABLE: [u8; 2] = [0xCD, 0x18];

/// A validated layout.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Geometry {
    pub heap: Heap,
    pub reserved_sectors: u32,
    pub fat_sectors: u32,
    /// Two on TexFAT.
    pub fats: u32,
    pub active: u32,
    pub root: u32,
}

impl Geometry {
    /// Reads the parameters, or says which is impossible.
    pub fn parse(boot: &BootSector) -> Result<Self, String> {
        let require = |holds: bool, field: &str, value: u64| {
            if holds { Ok(()) } else { Err(format!("the boot sector gives {value} as its {field}")) }
        };
        if boot.name != NAME {
            return Err("the boot sector is destroyed".into());
        }
        require((9..=12).contains(&boot.sector_shift), "sector shift", boot.sector_shift.into())?;
        require(boot.cluster_shift <= 25 - boot.sector_shift, "cluster shift", boot.cluster_shift.into())?;
        require(boot.revision.get() >> 8 == 1, "revision", boot.revision.get().into())?;
        require((1..=2).contains(&boot.fats), "number of FATs", boot.fats.into())?;
        let (total, start) = (boot.total_sectors.get(), u64::from(boot.heap_offset.get()));
        let (reserved_sectors, fat_sectors, clusters) =
            (boot.fat_offset.get(), boot.fat_sectors.get(), boot.clusters.get());
        require((start..1 << 50).contains(&total), "sector count", total)?;
        require(reserved_sectors >= 2 * REGION_SECTORS, "FAT offset", reserved_sectors.into())?;
        require(
            u64::from(reserved_sectors) + u64::from(fat_sectors) * u64::from(boot.fats) <= start,
            "FAT size",
            fat_sectors.into(),
        )?;
        let most = ((total - start) >> boot.cluster_shift)
            .min((u64::from(fat_sectors) << boot.sector_shift >> 2).saturating_sub(2));
        require((1..=most.min(MAX_CLUSTERS.into())).contains(&clusters.into()), "cluster count", clusters.into())?;
        let sector_size = 1 << boot.sector_shift;
        let heap = Heap {
            sector_size,
            cluster_size: sector_size << boot.cluster_shift,
            clusters,
            data_offset: start << boot.sector_shift,
            size: total << boot.sector_shift,
        };
        require(heap.has_cluster(boot.root.get()), "root cluster", boot.root.get().into())?;
        let active = u32::from(boot.fats == 2 && boot.flags.get() & SECOND_FAT != 0);
        Ok(Self { heap, reserved_sectors, fat_sectors, fats: boot.fats.into(), active, root: boot.root.get() })
    }

    /// The byte offset of a cluster's entry in the FAT in use.
    pub fn entry_offset(&self, cluster: u32) -> u64 {
        let sector = u64::from(self.reserved_sectors) + u64::from(self.active) * u64::from(self.fat_sectors);
        sector * u64::from(self.heap.sector_size) + 4 * u64::from(cluster)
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
            active_fat: (self.fats > 1).then_some(self.active),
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
        let sector = geometry.heap.sector_size as usize;
        let mut boot = BootSector {
            jump: [0xEB, 0x76, 0x90],
            name: NAME,
            code: [0xF4; 390],
            signature: SIGNATURE,
            drive: 0x80,
            ..FromZeros::new_zeroed()
        };
        (boot.serial, boot.partition_offset, boot.revision) = (serial.into(), partition_offset.into(), 0x100.into());
        boot.code[..2].copy_from_slice(&NOT_BOOTABLE);
        let mut region = Self(vec![0; REGION_SECTORS as usize * sector]);
        (2..=9).for_each(|end| region.0[end * sector - 2..end * sector].copy_from_slice(&SIGNATURE));
        region.0[..512].copy_from_slice(boot.as_bytes());
        region.store(geometry);
        region
    }

    /// The region at `offset` and its geometry, whatever its checksum.
    pub fn read(storage: &dyn Storage, offset: u64) -> Result<(Self, Geometry), String> {
        let read = |length: u32| {
            read_vec(storage, offset, length as usize)
                .map(Self)
                .map_err(|_| "the boot region cannot be read".to_owned())
        };
        let geometry = Geometry::parse(&read(512)?.sector())?;
        Ok((read(REGION_SECTORS * geometry.heap.sector_size)?, geometry))
    }

    pub fn sector(&self) -> BootSector {
        BootSector::read_from_prefix(&self.0).map_or_else(|_| BootSector::new_zeroed(), |pair| pair.0)
    }

    /// Changes the boot sector, and the checksum with it.
    pub fn change(&mut self, change: impl FnOnce(&mut BootSector)) {
        let mut boot = self.sector();
        change(&mut boot);
        self.0[..512].copy_from_slice(boot.as_bytes());
        let (sum, at) = (self.sum().to_le_bytes(), self.checksum_at());
        self.0[at..].as_chunks_mut().0.fill(sum);
    }

    pub fn store(&mut self, geometry: &Geometry) {
        let heap = geometry.heap;
        self.change(|boot| {
            (boot.sector_shift, boot.cluster_shift) =
                (heap.sector_size.ilog2() as u8, (heap.cluster_size / heap.sector_size).ilog2() as u8);
            (boot.total_sectors, boot.heap_offset) =
                (heap.total_sectors().into(), ((heap.data_offset >> boot.sector_shift) as u32).into());
            (boot.fat_offset, boot.fat_sectors, boot.fats) =
                (geometry.reserved_sectors.into(), geometry.fat_sectors.into(), geometry.fats as u8);
            (boot.clusters, boot.root) = (heap.clusters.into(), geometry.root.into());
        });
    }

    /// The major revision of an intact region that is not of revision 1, and so must be left alone (section 3.1.12).
    pub fn foreign_revision(storage: &dyn Storage) -> Option<u16> {
        let boot = Self(read_vec(storage, 0, 512).ok()?).sector();
        let (major, shift) = (boot.revision.get() >> 8, boot.sector_shift.clamp(9, 12));
        let is_sealed =
            || read_vec(storage, 0, (REGION_SECTORS as usize) << shift).is_ok_and(|bytes| Self(bytes).is_sealed());
        (boot.name == NAME && major > 1 && is_sealed()).then_some(major)
    }

    fn oem_range(&self) -> std::ops::Range<usize> {
        let start = self.0.len() / REGION_SECTORS as usize * OEM_SECTOR;
        start..start + OEM_BYTES
    }

    /// What the maker of the medium has recorded. Formatters fill the place with one byte where there is nothing.
    pub fn oem_parameters(&self) -> Option<Vec<u8>> {
        let bytes = &self.0[self.oem_range()];
        (self.is_sealed() && bytes.iter().any(|byte| *byte != bytes[0])).then(|| bytes.into())
    }

    pub fn set_oem_parameters(&mut self, bytes: &[u8]) {
        let range = self.oem_range();
        self.0[range].copy_from_slice(bytes);
        self.change(|_| {});
    }

    pub fn checksum_at(&self) -> usize {
        self.0.len() / REGION_SECTORS as usize * 11
    }

    /// Section 3.4.
    fn sum(&self) -> u32 {
        checksum(
            [&self.0[..FLAGS_AT], &self.0[FLAGS_AT + 2..PERCENT_AT], &self.0[PERCENT_AT + 1..self.checksum_at()]]
                .into_iter()
                .flatten(),
        )
    }

    pub fn is_sealed(&self) -> bool {
        let sum = self.sum().to_le_bytes();
        self.0[self.checksum_at()..].as_chunks().0.iter().all(|item| *item == sum)
    }
}
