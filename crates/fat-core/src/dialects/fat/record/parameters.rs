//! Reads a [`Geometry`] from the BIOS parameter block of a boot sector, validates it, and stores it there again.

use std::ops::RangeInclusive;

use super::boot_sector::{ACTIVE_FAT_MASK, BootSector, FIXED_MEDIA, Fat32Bpb, NO_MIRRORING};
use super::fat_type::{FIRST_CLUSTER, FatType};
use super::geometry::Geometry;

/// The largest cluster that is read. Windows NT goes as far with 4,096-byte sectors.
const MAX_CLUSTER_SIZE: u32 = 1 << 20;
const MAX_FATS: u32 = 16;
/// The sizes that the floppies of an Atari have.
const ATARI_FLOPPY_SIZES: RangeInclusive<u64> = 320 << 10..=1 << 20;

/// Describes a field that has an impossible value.
fn impossible<T>(field: &str, value: u32) -> Result<T, String> {
    Err(format!("the boot sector gives {value} as its {field}"))
}

impl Geometry {
    /// Reads the parameters, or says which one is impossible.
    pub(crate) fn parse(boot: &BootSector) -> Result<Self, String> {
        let mut geometry = Self::read_common_fields(boot);
        geometry.validate_common_fields()?;
        if !boot.is_fat32() {
            geometry.fat_type = geometry.fat12_or_fat16(boot);
        }
        // The specification's own formula makes FATs that lack the last entries. Linux ignores those clusters.
        geometry.clusters = geometry.counted_clusters().min(geometry.addressable_clusters());
        if geometry.clusters == 0 {
            return impossible("FAT size", geometry.fat_sectors);
        }
        if boot.is_fat32() {
            geometry.read_fat32_fields(boot.fat32())?;
        }
        if boot.is_tfat() {
            geometry.active_fat = Some(if boot.bpb().fats == 0 { 1 } else { 0 });
        }
        Ok(geometry)
    }

    /// FAT12 is taken for FAT16 here, because only the cluster count tells the two apart.
    fn read_common_fields(boot: &BootSector) -> Self {
        let bpb = boot.bpb();
        let fat_type = if boot.is_fat32() { FatType::Fat32 } else { FatType::Fat16 };
        Self {
            sectors_per_cluster: bpb.sectors_per_cluster.into(),
            reserved_sectors: bpb.reserved_sectors.get().into(),
            // Windows CE states no FATs while it copies the second, whose transaction is complete, to the first.
            fats: if bpb.fats == 0 && boot.is_tfat() { 2 } else { bpb.fats.into() },
            fat_sectors: if boot.is_fat32() { boot.fat32().fat_sectors.get() } else { bpb.fat_sectors_16.get().into() },
            root_entries: bpb.root_entries.get().into(),
            total_sectors: boot.total_sectors(),
            media: bpb.media,
            ..Self::blank(fat_type, bpb.sector_size.get().into())
        }
    }

    fn validate_common_fields(&self) -> Result<(), String> {
        let is_fat32 = self.fat_type == FatType::Fat32;
        let smallest_sector = if is_fat32 { 512 } else { 128 };
        if !self.sector_size.is_power_of_two() || self.sector_size < smallest_sector {
            return impossible("sector size", self.sector_size);
        }
        if !self.sectors_per_cluster.is_power_of_two() || self.cluster_size() > MAX_CLUSTER_SIZE {
            return impossible("sectors per cluster", self.sectors_per_cluster);
        }
        if self.reserved_sectors == 0 {
            return impossible("reserved sectors", 0);
        }
        if !(1..=MAX_FATS).contains(&self.fats) {
            return impossible("number of FATs", self.fats);
        }
        let has_fixed_root = self.root_entries != 0;
        if has_fixed_root == is_fat32 {
            return impossible("root directory size", self.root_entries);
        }
        if self.counted_clusters() == 0 {
            return impossible("sector count", self.total_sectors);
        }
        Ok(())
    }

    fn read_fat32_fields(&mut self, fields: &Fat32Bpb) -> Result<(), String> {
        self.root_cluster = fields.root_cluster.get();
        let flags = fields.flags.get();
        if flags & NO_MIRRORING != 0 {
            self.active_fat = Some(u32::from(flags & ACTIVE_FAT_MASK));
        }
        let other_reserved_sectors = 1..self.reserved_sectors;
        let fs_info_sector = u32::from(fields.fs_info_sector.get());
        if other_reserved_sectors.contains(&fs_info_sector) {
            self.fs_info_sector = Some(fs_info_sector);
        }
        let backup_sector = u32::from(fields.backup_sector.get());
        if other_reserved_sectors.contains(&backup_sector) && backup_sector != fs_info_sector {
            self.backup_sector = Some(backup_sector);
        }
        if fields.version != 0 {
            return impossible("FAT32 version", fields.version.get().into());
        }
        if !self.has_cluster(self.root_cluster) {
            return impossible("root cluster", self.root_cluster);
        }
        if self.primary_fat() >= self.fats {
            return impossible("active FAT", self.primary_fat());
        }
        Ok(())
    }

    /// Follows "FAT Type Determination", with the two exceptions that real volumes need.
    fn fat12_or_fat16(&self, boot: &BootSector) -> FatType {
        let count = self.counted_clusters();
        let fat12_counts = FatType::Fat12.cluster_counts();
        let is_fat12 = if fat12_counts.contains(&count) {
            !(boot.is_atari() && self.has_wide_entries_on_atari())
        } else {
            // Some formatters put the boundary two clusters higher. The size of the FAT then decides.
            count <= fat12_counts.end() + 2 && self.has_room_for(FatType::Fat12) && !self.has_room_for(FatType::Fat16)
        };
        if is_fat12 { FatType::Fat12 } else { FatType::Fat16 }
    }

    /// An Atari gives every hard disk 16-bit entries. Its floppies have 12, in a FAT that is often too large.
    fn has_wide_entries_on_atari(&self) -> bool {
        let is_hard_disk = self.media == FIXED_MEDIA && !ATARI_FLOPPY_SIZES.contains(&self.size());
        if is_hard_disk && self.has_room_for(FatType::Fat16) {
            return true;
        }
        let fits_exactly =
            |fat_type| self.needed_fat_bytes(fat_type).div_ceil(self.sector_size.into()) == self.fat_sectors.into();
        fits_exactly(FatType::Fat16) && !fits_exactly(FatType::Fat12)
    }

    fn has_room_for(&self, fat_type: FatType) -> bool {
        self.needed_fat_bytes(fat_type) <= self.fat_size()
    }

    /// Only for a cluster count in or near the range of FAT12, where the sum cannot overflow.
    fn needed_fat_bytes(&self, fat_type: FatType) -> u64 {
        fat_type.table_bytes(self.counted_clusters() + FIRST_CLUSTER)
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

    /// Whether a boot sector with these parameters is read back as the same geometry.
    pub(crate) fn survives_storing(&self) -> bool {
        let mut boot = BootSector::BLANK;
        self.store(&mut boot);
        Self::parse(&boot).as_ref() == Ok(self)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Makes a boot sector with one sector for each cluster, and a fixed root of one sector unless it is FAT32.
    fn boot_sector(fat_type: FatType, fat_sectors: u32, clusters: u32) -> BootSector {
        let root_sectors = u32::from(fat_type != FatType::Fat32);
        let geometry = Geometry {
            fat_sectors,
            root_entries: 16 * root_sectors,
            total_sectors: 1 + 2 * fat_sectors + root_sectors + clusters,
            ..Geometry::blank(fat_type, 512)
        };
        let mut boot = BootSector::BLANK;
        geometry.store(&mut boot);
        boot
    }

    fn parsed_type(fat_sectors: u32, clusters: u32) -> FatType {
        Geometry::parse(&boot_sector(FatType::Fat16, fat_sectors, clusters)).unwrap().fat_type
    }

    #[test]
    fn fat16_starts_at_4085_clusters() {
        assert_eq!([parsed_type(16, 4084), parsed_type(16, 4085)], [FatType::Fat12, FatType::Fat16]);
    }

    #[test]
    fn just_above_the_boundary_a_fat_that_is_too_small_for_fat16_means_fat12() {
        assert_eq!([parsed_type(12, 4086), parsed_type(12, 4087)], [FatType::Fat12, FatType::Fat16]);
    }

    #[test]
    fn the_active_fat_counts_only_while_mirroring_is_off() {
        let active_fat = |flags: u8| {
            let mut boot = boot_sector(FatType::Fat32, 600, 70_000);
            boot.0[40] = flags;
            Geometry::parse(&boot).map(|geometry| geometry.active_fat)
        };
        assert_eq!([0x01, 0x81].map(active_fat), [Ok(None), Ok(Some(1))]);
        assert!(active_fat(0x82).unwrap_err().contains("active FAT"));
    }

    #[test]
    fn an_impossible_field_is_named() {
        for (offset, value, field) in
            [(12, 3, "sector size"), (13, 3, "per cluster"), (14, 0, "reserved"), (16, 0, "FATs")]
        {
            let mut boot = boot_sector(FatType::Fat16, 20, 5000);
            boot.0[offset] = value;
            assert!(Geometry::parse(&boot).unwrap_err().contains(field), "{field}");
        }
    }
}
