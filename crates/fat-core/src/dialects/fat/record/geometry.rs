//! Where everything lies on a volume: a boot sector's numbers, validated once.

use std::ops::Range;

use super::boot_sector::{BootSector, NO_MIRRORING};
use super::fat_type::{FIRST_CLUSTER, FatType};
use super::floppy::Floppy;
use super::slot::{MAX_SLOTS, SLOT};
use crate::model::clusters::heap::Heap;
use crate::model::storage::BLOCK;

/// The largest cluster that is read; Windows NT goes as far with 4,096-byte sectors.
const MAX_CLUSTER_SIZE: u32 = 1 << 20;

/// The layout of a volume. Sectors are counted from its start.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Geometry {
    /// The width of the allocation table.
    pub fat_type: FatType,
    /// Bytes in a sector.
    pub sector_size: u32,
    /// Sectors in a cluster.
    pub sectors_per_cluster: u32,
    /// Sectors before the first FAT.
    pub reserved_sectors: u32,
    /// Copies of the FAT.
    pub fats: u32,
    /// Sectors in one FAT.
    pub fat_sectors: u32,
    /// Slots in the root directory; 0 on FAT32.
    pub root_entries: u32,
    /// Sectors in the volume.
    pub total_sectors: u32,
    /// Data clusters. They are numbered from 2.
    pub clusters: u32,
    /// The media byte.
    pub media: u8,
    /// The first cluster of the root directory; 0 unless FAT32.
    pub root_cluster: u32,
    /// The one FAT in use, counted from 0, if mirroring is off.
    pub active_fat: Option<u32>,
    /// Where FSInfo is, on FAT32.
    pub fs_info_sector: Option<u32>,
    /// Where the backup boot sector is, on FAT32.
    pub backup_sector: Option<u32>,
}

impl Geometry {
    /// For entries whose volume is not known: it has every cluster that FAT32 can have.
    pub(crate) const ROOMY: Self = Self { clusters: 0x0FFF_FFF5, ..Self::blank(FatType::Fat32, 512) };

    /// A geometry with two FATs and nothing else decided.
    pub(crate) const fn blank(fat_type: FatType, sector_size: u32) -> Self {
        Self {
            fat_type,
            sector_size,
            sectors_per_cluster: 1,
            reserved_sectors: 1,
            fats: 2,
            fat_sectors: 0,
            root_entries: 0,
            total_sectors: 0,
            clusters: 0,
            media: 0xF8,
            root_cluster: if matches!(fat_type, FatType::Fat32) { FIRST_CLUSTER } else { 0 },
            active_fat: None,
            fs_info_sector: None,
            backup_sector: None,
        }
    }

    pub(crate) fn of_floppy(floppy: &Floppy) -> Self {
        let geometry = Self {
            sectors_per_cluster: floppy.sectors_per_cluster,
            reserved_sectors: floppy.reserved_sectors,
            fat_sectors: floppy.fat_sectors,
            root_entries: floppy.root_entries,
            total_sectors: floppy.total_sectors,
            media: floppy.media,
            ..Self::blank(FatType::Fat12, floppy.sector_size)
        };
        Self { clusters: geometry.counted_clusters(), ..geometry }
    }

    /// Reads the parameters, or says which is impossible.
    pub(crate) fn parse(boot: &BootSector) -> Result<Self, String> {
        let bpb = boot.bpb();
        let fat_type = if boot.is_fat32() { FatType::Fat32 } else { FatType::Fat16 };
        let mut geometry = Self {
            sectors_per_cluster: bpb.sectors_per_cluster.into(),
            reserved_sectors: bpb.reserved_sectors.get().into(),
            // Windows CE states no FATs while it copies the second, whose transaction is complete, to the first.
            fats: if bpb.fats == 0 && boot.is_tfat() { 2 } else { bpb.fats.into() },
            fat_sectors: if boot.is_fat32() { boot.fat32().fat_sectors.get() } else { bpb.fat_sectors_16.get().into() },
            root_entries: bpb.root_entries.get().into(),
            total_sectors: boot.total_sectors(),
            media: bpb.media,
            ..Self::blank(fat_type, bpb.sector_size.get().into())
        };
        let require = |holds: bool, field: &str, value: u32| {
            if holds { Ok(()) } else { Err(format!("the boot sector gives {value} as its {field}")) }
        };
        let sector_size_fits =
            geometry.sector_size.is_power_of_two() && geometry.sector_size >= if boot.is_fat32() { 512 } else { 128 };
        require(sector_size_fits, "sector size", geometry.sector_size)?;
        let cluster_fits =
            geometry.sectors_per_cluster.is_power_of_two() && geometry.cluster_size() <= MAX_CLUSTER_SIZE;
        require(cluster_fits, "sectors per cluster", geometry.sectors_per_cluster)?;
        require(geometry.reserved_sectors > 0, "reserved sectors", 0)?;
        require((1..=16).contains(&geometry.fats), "number of FATs", geometry.fats)?;
        require((geometry.root_entries == 0) == boot.is_fat32(), "root directory size", geometry.root_entries)?;
        require(geometry.counted_clusters() > 0, "sector count", geometry.total_sectors)?;
        if !boot.is_fat32() {
            geometry.fat_type = geometry.small_type(boot.is_atari());
        }
        // The specification's own formula makes FATs that lack the last entries. Linux ignores those clusters.
        geometry.clusters = geometry.counted_clusters().min(geometry.addressable_clusters());
        require(geometry.clusters > 0, "FAT size", geometry.fat_sectors)?;
        if boot.is_fat32() {
            let fat32 = boot.fat32();
            let reserved =
                |sector: u16| Some(u32::from(sector)).filter(|at| (1..geometry.reserved_sectors).contains(at));
            geometry.root_cluster = fat32.root_cluster.get();
            geometry.active_fat = (fat32.flags.get() & NO_MIRRORING != 0).then_some(u32::from(fat32.flags.get() & 0xF));
            geometry.fs_info_sector = reserved(fat32.fs_info_sector.get());
            geometry.backup_sector =
                reserved(fat32.backup_sector.get()).filter(|&at| Some(at) != geometry.fs_info_sector);
            require(fat32.version == 0, "FAT32 version", fat32.version.get().into())?;
            require(geometry.has_cluster(geometry.root_cluster), "root cluster", geometry.root_cluster)?;
            require(geometry.primary_fat() < geometry.fats, "active FAT", geometry.primary_fat())?;
        }
        if boot.is_tfat() {
            geometry.active_fat = Some((bpb.fats == 0).into());
        }
        Ok(geometry)
    }

    /// "FAT Type Determination", with the two exceptions that real volumes need.
    fn small_type(&self, is_atari: bool) -> FatType {
        let count = self.counted_clusters();
        let needed = |fat_type: FatType| fat_type.table_bytes(count.min(1 << 20) + FIRST_CLUSTER);
        let holds = |fat_type| needed(fat_type) <= self.fat_size();
        if FatType::Fat12.cluster_counts().contains(&count) {
            // An Atari gives every hard disk 16-bit entries. Its floppies have 12, in a FAT that is often too large.
            let is_tight = |fat_type| needed(fat_type).div_ceil(self.sector_size.into()) == self.fat_sectors.into();
            let is_disk = self.media == 0xF8 && !(320 << 10..=1 << 20).contains(&self.size());
            let has_wide_entries =
                is_disk && holds(FatType::Fat16) || is_tight(FatType::Fat16) && !is_tight(FatType::Fat12);
            if is_atari && has_wide_entries { FatType::Fat16 } else { FatType::Fat12 }
        } else if count <= FatType::Fat12.cluster_counts().end() + 2 && holds(FatType::Fat12) && !holds(FatType::Fat16)
        {
            FatType::Fat12
        } else {
            FatType::Fat16
        }
    }

    /// Stores these parameters and leaves the rest of the sector alone.
    pub(crate) fn store(&self, boot: &mut BootSector) {
        let is_fat32 = self.fat_type == FatType::Fat32;
        let bpb = boot.bpb_mut();
        bpb.sector_size.set(self.sector_size as u16);
        bpb.sectors_per_cluster = self.sectors_per_cluster as u8;
        bpb.reserved_sectors.set(self.reserved_sectors as u16);
        bpb.fats = self.fats as u8;
        bpb.root_entries.set(self.root_entries as u16);
        bpb.media = self.media;
        bpb.fat_sectors_16.set(if is_fat32 { 0 } else { self.fat_sectors as u16 });
        boot.set_total_sectors(self.total_sectors);
        if is_fat32 {
            let fat32 = boot.fat32_mut();
            fat32.fat_sectors.set(self.fat_sectors);
            fat32.flags.set(self.active_fat.map_or(0, |active| NO_MIRRORING | active as u16));
            fat32.version.set(0);
            fat32.root_cluster.set(self.root_cluster);
            fat32.fs_info_sector.set(self.fs_info_sector.unwrap_or(0) as u16);
            fat32.backup_sector.set(self.backup_sector.unwrap_or(0) as u16);
        }
    }

    /// The clusters that the sectors have room for ("Cluster Count Calculation Algorithm").
    pub(crate) fn counted_clusters(&self) -> u32 {
        (self.size().saturating_sub(self.data_offset()) / u64::from(self.cluster_size())) as u32
    }

    /// The clusters that the FAT and its type have numbers for.
    pub(crate) fn addressable_clusters(&self) -> u32 {
        self.fat_type.capacity(self.fat_size()).min((*self.fat_type.cluster_counts().end()).into()) as u32
    }

    /// This geometry, stretched or shrunk to end as near to `bytes` as its FAT allows.
    pub(crate) fn fitted_to(mut self, bytes: u64) -> Self {
        let beyond = self.data_offset() + (u64::from(self.addressable_clusters()) + 1) * u64::from(self.cluster_size());
        self.total_sectors = (bytes.min(beyond - 1) / u64::from(self.sector_size)).min(u32::MAX.into()) as u32;
        self.clusters = self.counted_clusters();
        self
    }

    /// Whether a boot sector with these parameters is read as this very geometry.
    pub(crate) fn survives_storing(&self) -> bool {
        let mut boot = BootSector::BLANK;
        self.store(&mut boot);
        Self::parse(&boot).as_ref() == Ok(self)
    }

    /// The byte offset of a sector.
    pub fn sector_offset(&self, sector: u32) -> u64 {
        u64::from(sector) * u64::from(self.sector_size)
    }

    /// The size of the volume in bytes.
    pub fn size(&self) -> u64 {
        self.sector_offset(self.total_sectors)
    }

    /// Bytes in a cluster.
    pub fn cluster_size(&self) -> u32 {
        self.sector_size * self.sectors_per_cluster
    }

    /// Bytes in one FAT.
    pub fn fat_size(&self) -> u64 {
        self.sector_offset(self.fat_sectors)
    }

    /// The byte offset of a FAT, counted from 0.
    pub fn fat_offset(&self, copy: u32) -> u64 {
        self.sector_offset(self.reserved_sectors) + u64::from(copy) * self.fat_size()
    }

    /// The byte offset of the root directory of FAT12 and FAT16, which is where the FATs end.
    pub fn root_offset(&self) -> u64 {
        self.fat_offset(self.fats)
    }

    /// The byte offset of cluster 2.
    pub fn data_offset(&self) -> u64 {
        self.root_offset() + self.root_size().next_multiple_of(self.sector_size.into())
    }

    /// The byte offset of a cluster. Numbers below 2 are taken for 2.
    pub fn cluster_offset(&self, cluster: u32) -> u64 {
        Heap::from(self).cluster_offset(cluster)
    }

    /// The cluster that holds the byte at `offset`, if one does.
    pub fn cluster_at(&self, offset: u64) -> Option<u32> {
        Heap::from(self).cluster_at(offset)
    }

    /// The numbers of the data clusters.
    pub fn cluster_numbers(&self) -> Range<u32> {
        FIRST_CLUSTER..self.end()
    }

    /// One past the last cluster.
    pub(crate) fn end(&self) -> u32 {
        self.clusters + FIRST_CLUSTER
    }

    pub(crate) fn has_cluster(&self, cluster: u32) -> bool {
        self.cluster_numbers().contains(&cluster)
    }

    pub(crate) fn root_size(&self) -> u64 {
        u64::from(self.root_entries) * SLOT as u64
    }

    /// The bytes in this many clusters.
    pub fn bytes_in(&self, clusters: u32) -> u64 {
        u64::from(clusters) * u64::from(self.cluster_size())
    }

    /// The clusters that a file of this size takes.
    pub(crate) fn clusters_for(&self, size: u32) -> u32 {
        let shift = self.cluster_size().trailing_zeros();
        ((u64::from(size) + (1 << shift) - 1) >> shift) as u32
    }

    /// The number of the block of the FAT in which a cluster's entry starts.
    pub(crate) fn block_of(&self, cluster: u32) -> u32 {
        (self.fat_type.cell(cluster).start / BLOCK) as u32
    }

    /// The clusters whose entries start in a block of the FAT.
    pub(crate) fn clusters_in_block(&self, block: u32) -> Range<u32> {
        let first_of = |block: u32| {
            (u64::from(block) * BLOCK as u64 * 8)
                .div_ceil(self.fat_type.bits().into())
                .clamp(FIRST_CLUSTER.into(), self.end().into()) as u32
        };
        first_of(block)..first_of(block + 1)
    }

    pub(crate) fn max_directory_clusters(&self) -> usize {
        MAX_SLOTS * SLOT / self.cluster_size() as usize
    }

    /// The FAT that a driver reads.
    pub(crate) fn primary_fat(&self) -> u32 {
        self.active_fat.unwrap_or(0)
    }

    /// The FATs that a driver keeps up to date.
    pub(crate) fn live_fats(&self) -> Range<u32> {
        self.active_fat.map_or(0..self.fats, |active| active..active + 1)
    }

    /// The byte offsets of the boot sector and, if there is one, of its backup.
    pub(crate) fn boot_offsets(&self) -> impl Iterator<Item = u64> + use<> {
        std::iter::once(0).chain(self.backup_sector.map(|sector| self.sector_offset(sector)))
    }
}

impl From<&Geometry> for Heap {
    fn from(geometry: &Geometry) -> Self {
        Self {
            sector_size: geometry.sector_size,
            cluster_size: geometry.cluster_size(),
            clusters: geometry.clusters,
            data_offset: geometry.data_offset(),
            size: geometry.size(),
        }
    }
}
