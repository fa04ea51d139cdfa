//! Solves a request for one size: pure arithmetic.
//!
//! Types and cluster sizes are tried in the order in which the specification's tables prefer them.
//! The first whose cluster count fits its type, with the margin that the specification asks for, wins.

use std::ops::RangeInclusive;

use super::request::{Alignment, FormatRequest};
use crate::dialects::fat::record::boot_sector::{
    FIXED_MEDIA, USUAL_BACKUP_SECTOR, USUAL_FAT32_RESERVED_SECTORS, USUAL_FS_INFO_SECTOR, USUAL_ROOT_ENTRIES,
};
use crate::dialects::fat::record::fat_type::{FIRST_CLUSTER, FatType};
use crate::dialects::fat::record::floppy::Floppy;
use crate::dialects::fat::record::geometry::Geometry;
use crate::dialects::fat::record::slot::SLOT;

/// "FAT Type Boundaries" advises to stay this many clusters away from the boundaries between the types.
const MARGIN: u32 = 16;
/// The largest value of the 16-bit fields `BPB_RsvdSecCnt`, `BPB_RootEntCnt` and `BPB_FATSz16`.
pub(super) const MAX_SHORT_FIELD: u32 = 0xFFFF;
/// A volume below this size, in units of 512 bytes, cannot spare 16 KiB for its root.
const TINY_VOLUME: u64 = 320;
const TINY_ROOT_ENTRIES: u32 = 64;
/// The largest sizes that get FAT12 and FAT16 by default, in units of 512 bytes.
pub(crate) const TYPE_LIMITS: [u64; 2] = [8400, (1 << 20) - 1];

/// "Cluster Size Selection Tables": the largest size for each cluster size, both in units of 512 bytes.
const FAT16_TABLE: [(u64, u32); 6] =
    [(32_680, 2), (262_144, 4), (524_288, 8), (1_048_576, 16), (2_097_152, 32), (u64::MAX, 64)];
const FAT32_TABLE: [(u64, u32); 5] =
    [(532_480, 1), (16_777_216, 8), (33_554_432, 16), (67_108_864, 32), (u64::MAX, 64)];

pub(crate) struct Solver<'a> {
    request: &'a FormatRequest,
    /// The number of sectors in the volume.
    total: u32,
    /// The number of slots that the root directory must have room for.
    root_slots: u32,
    floppy: Option<Floppy>,
}

/// Returns `None` if no layout meets the request with this many sectors.
pub(crate) fn solve(request: &FormatRequest, total: u32, root_slots: u32) -> Option<Geometry> {
    let floppy = if request.sector_bytes() == 512 { Floppy::standard(u64::from(total) * 512) } else { None };
    let solver = Solver { request, total, root_slots, floppy };
    let margins: &[u32] = if request.permissive { &[0] } else { &[MARGIN, 0] };
    for &margin in margins {
        for fat_type in solver.types() {
            for sectors_per_cluster in solver.cluster_sizes(fat_type) {
                if let Some(geometry) = solver.fit(fat_type, sectors_per_cluster, margin) {
                    return Some(geometry);
                }
            }
        }
    }
    None
}

impl Solver<'_> {
    /// Returns the size of the volume in units of 512 bytes, in which the specification's tables count.
    fn units(&self) -> u64 {
        u64::from(self.total) * u64::from(self.request.sector_bytes() / 512)
    }

    fn types(&self) -> impl Iterator<Item = FatType> {
        use FatType::{Fat12, Fat16, Fat32};
        let order = match self.units() {
            units if units <= TYPE_LIMITS[0] => [Fat12, Fat16, Fat32],
            units if units <= TYPE_LIMITS[1] => [Fat16, Fat12, Fat32],
            _ => [Fat32, Fat16, Fat12],
        };
        order.into_iter().filter(|fat_type| self.request.fat_type.is_none_or(|wanted| wanted == *fat_type))
    }

    /// Returns the numbers of sectors in a cluster to try: first the one from the table, then the nearest others.
    fn cluster_sizes(&self, fat_type: FatType) -> impl Iterator<Item = u32> {
        let look_up = |table: &[(u64, u32)]| {
            table.iter().find(|&&(largest, _)| self.units() <= largest).map_or(1, |&(_, cluster)| cluster)
        };
        let units = match fat_type {
            FatType::Fat12 => self.floppy.map_or(1, |floppy| floppy.sectors_per_cluster),
            FatType::Fat16 => look_up(&FAT16_TABLE),
            FatType::Fat32 => look_up(&FAT32_TABLE),
        };
        let preferred = (units * 512 / self.request.sector_bytes()).max(1);
        let mut sizes: [u32; 8] = std::array::from_fn(|shift| 1 << shift);
        sizes.sort_unstable_by_key(|size| (size.ilog2().abs_diff(preferred.ilog2()), *size));
        let wanted = self.request.sectors_per_cluster;
        let most = self.request.max_sectors_per_cluster();
        sizes.into_iter().filter(move |&size| size <= most && wanted.is_none_or(|wanted| wanted == size))
    }

    fn allowed_cluster_counts(&self, fat_type: FatType, margin: u32) -> RangeInclusive<u32> {
        let (least, most) = fat_type.cluster_counts().into_inner();
        let is_fat32 = fat_type == FatType::Fat32;
        let may_be_small = fat_type == FatType::Fat12 || self.request.atari || (self.request.permissive && is_fat32);
        let least = if may_be_small { 1 } else { least + margin };
        let most = if is_fat32 { most } else { most - margin };
        least..=most
    }

    /// Returns the layout with this type and cluster size, if there is a valid one.
    fn fit(&self, fat_type: FatType, sectors_per_cluster: u32, margin: u32) -> Option<Geometry> {
        let (least, most) = self.allowed_cluster_counts(fat_type, margin).into_inner();
        let base = self.base(fat_type, sectors_per_cluster)?;
        let mut geometry = self.with_fats(base, least);
        let excess = geometry.counted_clusters().saturating_sub(most);
        // FAT12 has no table to follow, so a larger cluster is better than a loss of space.
        let is_free_choice = fat_type == FatType::Fat12 && self.request.sectors_per_cluster.is_none() && margin > 0;
        let tolerated_excess = if is_free_choice { 0 } else { most / 100 };
        if excess > tolerated_excess {
            return None;
        }
        if excess > 0 {
            geometry = self.without_clusters(geometry, excess);
        }
        geometry.clusters = geometry.counted_clusters();
        if !fits_short_fields(&geometry) || !(least..=geometry.addressable_clusters()).contains(&geometry.clusters) {
            return None;
        }
        Some(self.with_reserved_area(geometry))
    }

    /// Decides everything except for the size of the FAT and the alignment.
    fn base(&self, fat_type: FatType, sectors_per_cluster: u32) -> Option<Geometry> {
        let request = self.request;
        let is_fat32 = fat_type == FatType::Fat32;
        let floppy = if fat_type == FatType::Fat12 { self.floppy } else { None };
        let usual_root = match floppy {
            Some(floppy) => floppy.root_entries,
            None if self.units() < TINY_VOLUME => TINY_ROOT_ENTRIES,
            None => USUAL_ROOT_ENTRIES,
        };
        let root = usual_root.max(self.root_slots).next_multiple_of(request.sector_bytes() / SLOT as u32);
        // The backup of FSInfo follows the backup of the boot sector.
        let end_of_backup = request.backup_sector.map_or(0, |sector| sector + 2);
        let usual_reserved = if is_fat32 { USUAL_FAT32_RESERVED_SECTORS.max(end_of_backup) } else { 1 };
        let geometry = Geometry {
            sectors_per_cluster,
            reserved_sectors: request.reserved_sectors.unwrap_or(usual_reserved),
            fats: request.fats.unwrap_or(2),
            root_entries: if is_fat32 { 0 } else { request.root_entries.unwrap_or(root) },
            total_sectors: self.total,
            media: request.media.or(floppy.map(|floppy| floppy.media)).unwrap_or(FIXED_MEDIA),
            ..Geometry::blank(fat_type, request.sector_bytes())
        };
        let lacks_room_for_fs_info = is_fat32 && geometry.reserved_sectors <= USUAL_FS_INFO_SECTOR;
        if geometry.counted_clusters() == 0 || lacks_room_for_fs_info { None } else { Some(geometry) }
    }

    /// Gives the FATs their size, and aligns the data area. The specification's formula is used unless it leaves
    /// fewer than `least_clusters`.
    fn with_fats(&self, base: Geometry, least_clusters: u32) -> Geometry {
        let aligned_with = |fat_sectors: u32| self.aligned(Geometry { fat_sectors, ..base });
        if let Some(fat_sectors) = self.request.fat_sectors {
            return aligned_with(fat_sectors);
        }
        let by_formula = aligned_with(grown_fat(base, formula_fat(&base)));
        if by_formula.counted_clusters() >= least_clusters {
            return by_formula;
        }
        aligned_with(grown_fat(base, exact_fat(&base)))
    }

    /// Returns the boundary for the data area in sectors, and the sectors before the volume that count for it.
    fn boundary(&self, geometry: &Geometry) -> (u64, u64) {
        match self.request.alignment {
            Alignment::Cluster if self.floppy.is_none() || geometry.media == FIXED_MEDIA => {
                (geometry.sectors_per_cluster.into(), 0)
            }
            Alignment::Boundary(bytes) => (bytes / u64::from(geometry.sector_size), self.request.hidden_sectors.into()),
            _ => (1, 0),
        }
    }

    /// Pads the first of these that the request leaves open: the reserved sectors, the FATs, the root directory.
    fn aligned(&self, mut geometry: Geometry) -> Geometry {
        let request = self.request;
        let (boundary, before) = self.boundary(&geometry);
        let start = before + geometry.data_offset() / u64::from(geometry.sector_size);
        let gap = (start.next_multiple_of(boundary) - start) as u32;
        let fats = geometry.fats;
        let may_grow_fat = request.fat_sectors.is_none();
        // All FATs have the same size, so they may have to reach a later boundary.
        let mut gaps = (0..fats).map(|skipped| gap + skipped * boundary as u32);
        if request.reserved_sectors.is_none() {
            pad_reserved_sectors(&mut geometry, gap);
        } else if may_grow_fat && let Some(gap) = gaps.find(|gap| gap.is_multiple_of(fats)) {
            geometry.fat_sectors += gap / fats;
        } else if request.root_entries.is_none() && geometry.fat_type != FatType::Fat32 {
            let into_fats = if may_grow_fat { gap / fats } else { 0 };
            geometry.fat_sectors += into_fats;
            geometry.root_entries += (gap - into_fats * fats) * (geometry.sector_size / SLOT as u32);
        }
        geometry
    }

    /// Gives up `excess` clusters. If they only break the margin and the reserved area may grow, it takes their
    /// sectors, so that the volume still fills its partition. Otherwise the end of the partition is left unused.
    fn without_clusters(&self, mut geometry: Geometry, excess: u32) -> Geometry {
        let is_for_margin = geometry.fat_type.cluster_counts().contains(&geometry.counted_clusters());
        if is_for_margin && self.request.reserved_sectors.is_none() && self.request.alignment == Alignment::Cluster {
            geometry.reserved_sectors += excess * geometry.sectors_per_cluster;
        } else {
            let end = geometry.data_offset() + geometry.bytes_in(geometry.counted_clusters() - excess + 1);
            geometry.total_sectors = (end / u64::from(geometry.sector_size) - 1) as u32;
        }
        geometry
    }

    /// Places FSInfo and the backup of the boot sector.
    fn with_reserved_area(&self, geometry: Geometry) -> Geometry {
        if geometry.fat_type != FatType::Fat32 {
            return geometry;
        }
        // If sector 6 is not reserved, the backup goes into the last sector that leaves room for the backup of FSInfo.
        let reserved = geometry.reserved_sectors;
        let usual = if reserved > USUAL_BACKUP_SECTOR { USUAL_BACKUP_SECTOR } else { (reserved - 2).max(2) };
        let wanted = self.request.backup_sector.unwrap_or(usual);
        let backup_sector = if (2..reserved).contains(&wanted) { Some(wanted) } else { None };
        Geometry { fs_info_sector: Some(USUAL_FS_INFO_SECTOR), backup_sector, ..geometry }
    }
}

fn fits_short_fields(geometry: &Geometry) -> bool {
    (geometry.fat_type == FatType::Fat32 || geometry.fat_sectors <= MAX_SHORT_FIELD)
        && geometry.reserved_sectors <= MAX_SHORT_FIELD
        && geometry.root_entries <= MAX_SHORT_FIELD
}

/// Adds sectors to the reserved area. Its field has 16 bits, and what that cannot hold goes to the FATs.
pub(super) fn pad_reserved_sectors(geometry: &mut Geometry, padding: u32) {
    let wanted = geometry.reserved_sectors + padding;
    let into_each_fat = wanted.saturating_sub(MAX_SHORT_FIELD).div_ceil(geometry.fats);
    geometry.fat_sectors += into_each_fat;
    geometry.reserved_sectors = wanted - into_each_fat * geometry.fats;
}

/// Follows "FAT Size Calculation", for any sector size. There is no rule for FAT12, which is solved exactly.
fn formula_fat(base: &Geometry) -> u32 {
    let divisor = base.sector_size / 2 * base.sectors_per_cluster + base.fats;
    let sectors = base.total_sectors - (base.data_offset() / u64::from(base.sector_size)) as u32;
    match base.fat_type {
        FatType::Fat12 => exact_fat(base),
        FatType::Fat16 => sectors.div_ceil(divisor),
        FatType::Fat32 => sectors.div_ceil(divisor / 2),
    }
}

/// Returns a size that is at most a sector or two below the smallest FAT that holds every cluster.
fn exact_fat(base: &Geometry) -> u32 {
    let entry_bits = u64::from(base.fat_type.bits());
    let sector_bits = u64::from(base.sector_size) * 8;
    let sectors = (base.size() - base.data_offset()) / u64::from(base.sector_size);
    // Each cluster takes its own sectors, and an entry in each FAT.
    let bits_per_cluster = sector_bits * u64::from(base.sectors_per_cluster) + u64::from(base.fats) * entry_bits;
    (sectors * entry_bits / bits_per_cluster) as u32
}

/// The formula forgets the two reserved entries, so the FAT is grown until every cluster has one.
fn grown_fat(mut geometry: Geometry, from: u32) -> u32 {
    geometry.fat_sectors = from.max(1);
    let needed =
        |geometry: &Geometry| geometry.fat_type.table_bytes(geometry.counted_clusters().saturating_add(FIRST_CLUSTER));
    while needed(&geometry) > geometry.fat_size() {
        geometry.fat_sectors += 1;
    }
    geometry.fat_sectors
}

/// The smallest FAT that holds every cluster of `base`.
pub(crate) fn smallest_fat(base: Geometry) -> u32 {
    let base = Geometry { fat_sectors: 0, ..base };
    if base.counted_clusters() == 0 { 1 } else { grown_fat(base, exact_fat(&base)) }
}

#[cfg(test)]
mod tests {
    use super::*;

    const EVERY_SIZE_UP_TO: u32 = 5_000_000;

    /// Every size up to the limit, and then a seeded sample of all magnitudes.
    fn sizes() -> impl Iterator<Item = u32> {
        let seeded = std::iter::successors(Some(1u64), |state| {
            Some(state.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1))
        });
        let sample = seeded.map(|seeded| (seeded >> 32) as u32 >> ((seeded >> 20) % 10)).take(200_000);
        (1..=EVERY_SIZE_UP_TO).chain(sample).chain([u32::MAX])
    }

    /// Checks every layout by the specification's own arithmetic, and that there is one throughout `possible`.
    fn sweep(fat_type: Option<FatType>, possible: RangeInclusive<u32>) {
        for total in sizes() {
            let alignment = if total % 2 == 0 { Alignment::Cluster } else { Alignment::None };
            let Some(solved) = solve(&FormatRequest { fat_type, alignment, ..FormatRequest::default() }, total, 0)
            else {
                assert!(!possible.contains(&total), "no layout for {total} sectors");
                continue;
            };
            let system = solved.reserved_sectors + solved.fats * solved.fat_sectors + solved.root_entries.div_ceil(16);
            let count = (solved.total_sectors - system) / solved.sectors_per_cluster;
            let bits = if count < 4085 {
                12
            } else if count < 65525 {
                16
            } else {
                32
            };
            assert_eq!((solved.fat_type.bits(), solved.clusters), (bits, count), "{total}");
            assert!(
                u64::from(solved.fat_sectors) * 4096 / u64::from(bits) >= u64::from(count) + 2,
                "{total}: FAT too small"
            );
            assert!(fat_type.is_none_or(|wanted| wanted == solved.fat_type) && count <= 0x0FFF_FFF5, "{total}");
            assert!((total - total / 50..=total).contains(&solved.total_sectors), "{total}");
            if possible.contains(&total) {
                assert!(!(4069..4101).contains(&count) && !(65509..65541).contains(&count), "{total}: no margin");
            }
            let is_aligned = system.is_multiple_of(solved.sectors_per_cluster);
            assert!(is_aligned || alignment == Alignment::None || solved.media != 0xF8, "{total}: not aligned");
        }
    }

    #[test]
    fn the_type_and_the_cluster_size_follow_the_tables_of_the_specification() {
        let default_for = |mebibytes: u32| {
            let geometry = solve(&FormatRequest::default(), mebibytes * 2048, 0).unwrap();
            (geometry.fat_type.bits(), geometry.cluster_size() >> 10)
        };
        assert_eq!([8, 100, 200, 500].map(default_for), [(16, 1), (16, 2), (16, 4), (16, 8)]);
        assert_eq!([512, 8192, 8193, 16385, 32769].map(default_for), [(32, 4), (32, 4), (32, 8), (32, 16), (32, 32)]);
    }

    #[test]
    fn every_fat12_layout_holds_its_clusters() {
        sweep(Some(FatType::Fat12), 16..=520_000);
    }

    #[test]
    fn every_fat16_layout_holds_its_clusters() {
        sweep(Some(FatType::Fat16), 4200..=8_388_608);
    }

    #[test]
    fn every_fat32_layout_holds_its_clusters() {
        sweep(Some(FatType::Fat32), 66_601..=u32::MAX);
    }

    #[test]
    fn every_default_layout_holds_its_clusters() {
        sweep(None, 16..=u32::MAX);
    }
}
