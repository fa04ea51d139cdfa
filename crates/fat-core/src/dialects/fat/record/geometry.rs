//! Where everything lies on a volume. The module `parameters` reads these numbers from a boot sector.

use std::ops::Range;

use super::boot_sector::FIXED_MEDIA;
use super::fat_type::{FIRST_CLUSTER, FatType};
use super::floppy::Floppy;
use super::slot::{MAX_SLOTS, SLOT};
use crate::model::clusters::heap::Heap;
use crate::model::storage::BLOCK;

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
    /// The geometry to assume for entries whose volume is not known. It has every cluster that FAT32 can have.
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
            media: FIXED_MEDIA,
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

    /// Returns the number of clusters that the sectors have room for ("Cluster Count Calculation Algorithm").
    pub(crate) fn counted_clusters(&self) -> u32 {
        let data_bytes = self.size().saturating_sub(self.data_offset());
        (data_bytes / u64::from(self.cluster_size())) as u32
    }

    /// Returns the number of clusters that both the size of the FAT and its type allow.
    pub(crate) fn addressable_clusters(&self) -> u32 {
        let limit_of_type = *self.fat_type.cluster_counts().end();
        self.fat_type.capacity(self.fat_size()).min(limit_of_type.into()) as u32
    }

    /// Grows or shrinks the volume, so that it ends as near to `bytes` as its FAT allows.
    pub(crate) fn fitted_to(mut self, bytes: u64) -> Self {
        let one_cluster_too_many = self.data_offset() + self.bytes_in(self.addressable_clusters() + 1);
        let sectors = bytes.min(one_cluster_too_many - 1) / u64::from(self.sector_size);
        self.total_sectors = u32::try_from(sectors).unwrap_or(u32::MAX);
        self.clusters = self.counted_clusters();
        self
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

    /// Returns the bytes of the root directory of FAT12 and FAT16, without the padding of its last sector.
    pub(crate) fn root_range(&self) -> Range<u64> {
        self.root_offset()..self.root_offset() + self.root_size()
    }

    /// The bytes in this many clusters.
    pub fn bytes_in(&self, clusters: u32) -> u64 {
        u64::from(clusters) * u64::from(self.cluster_size())
    }

    /// The clusters that a file of this size takes.
    pub(crate) fn clusters_for(&self, size: u32) -> u32 {
        // This runs for every file, and a shift is faster than a division.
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
            let first_bit = u64::from(block) * BLOCK as u64 * 8;
            let entry = first_bit.div_ceil(self.fat_type.bits().into());
            entry.clamp(FIRST_CLUSTER.into(), self.end().into()) as u32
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

#[cfg(test)]
mod tests {
    use super::*;

    fn floppy(kibibytes: u64) -> Geometry {
        Geometry::of_floppy(&Floppy::standard(kibibytes << 10).unwrap())
    }

    #[test]
    fn the_standard_floppies_have_the_cluster_counts_that_dos_gives_them() {
        assert_eq!([360, 720, 1200, 1440, 2880].map(|size| floppy(size).clusters), [354, 713, 2371, 2847, 2863]);
    }

    #[test]
    fn the_data_of_a_high_density_floppy_starts_in_sector_33() {
        let geometry = floppy(1440);
        assert_eq!([geometry.fat_offset(0), geometry.fat_offset(1)], [0x200, 0x1400]);
        assert_eq!(geometry.root_range(), 19 * 512..33 * 512);
        assert_eq!([33 * 512 - 1, 33 * 512].map(|offset| geometry.cluster_at(offset)), [None, Some(2)]);
    }

    #[test]
    fn a_fat12_entry_that_crosses_two_blocks_belongs_to_the_first() {
        let geometry = floppy(1440);
        assert_eq!(FatType::Fat12.cell(341), 511..513);
        assert_eq!(geometry.block_of(341), 0);
        assert_eq!(geometry.clusters_in_block(0), 2..342);
    }
}
