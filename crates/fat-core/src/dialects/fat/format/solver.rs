//! Solves a request for one size: pure arithmetic.
//!
//! Types and cluster sizes are tried in the order in which the specification's tables prefer them.
//! The first whose cluster count fits its type, with the margin that the specification asks for, wins.

use super::request::{Alignment, FormatRequest};
use crate::dialects::fat::record::boot_sector::USUAL_BACKUP_SECTOR;
use crate::dialects::fat::record::fat_type::{FIRST_CLUSTER, FatType};
use crate::dialects::fat::record::floppy::Floppy;
use crate::dialects::fat::record::geometry::Geometry;
use crate::dialects::fat::record::slot::SLOT;

/// "FAT Type Boundaries": stay this many clusters away from them.
const MARGIN: u32 = 16;
/// The largest sizes that get FAT12 and FAT16 by default, in units of 512 bytes.
pub(crate) const TYPE_LIMITS: [u64; 2] = [8400, (1 << 20) - 1];

/// "Cluster Size Selection Tables": the largest size for each cluster size, both in units of 512 bytes.
const FAT16_TABLE: [(u64, u32); 6] =
    [(32_680, 2), (262_144, 4), (524_288, 8), (1_048_576, 16), (2_097_152, 32), (u64::MAX, 64)];
const FAT32_TABLE: [(u64, u32); 5] =
    [(532_480, 1), (16_777_216, 8), (33_554_432, 16), (67_108_864, 32), (u64::MAX, 64)];

pub(crate) struct Solver<'a> {
    request: &'a FormatRequest,
    total: u32,
    /// Slots that the root directory must have room for.
    root_slots: u32,
    floppy: Option<Floppy>,
}

/// `None` if no layout meets the request at this size.
pub(crate) fn solve(request: &FormatRequest, total: u32, root_slots: u32) -> Option<Geometry> {
    let floppy = Floppy::standard(u64::from(total) * 512).filter(|_| request.sector_bytes() == 512);
    let solver = Solver { request, total, root_slots, floppy };
    let margins: &[u32] = if request.permissive { &[0] } else { &[MARGIN, 0] };
    margins.iter().find_map(|&margin| {
        solver
            .types()
            .find_map(|fat_type| solver.cluster_sizes(fat_type).find_map(|size| solver.fit(fat_type, size, margin)))
    })
}

impl Solver<'_> {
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

    /// The table's choice first, then its neighbours.
    fn cluster_sizes(&self, fat_type: FatType) -> impl Iterator<Item = u32> {
        let look_up = |table: &[(u64, u32)]| table.iter().find(|row| self.units() <= row.0).map_or(1, |row| row.1);
        let units = match fat_type {
            FatType::Fat12 => self.floppy.map_or(1, |floppy| floppy.sectors_per_cluster),
            FatType::Fat16 => look_up(&FAT16_TABLE),
            FatType::Fat32 => look_up(&FAT32_TABLE),
        };
        let preferred = (units * 512 / self.request.sector_bytes()).max(1);
        let mut sizes: [u32; 8] = std::array::from_fn(|shift| 1 << shift);
        sizes.sort_unstable_by_key(|size| (size.ilog2().abs_diff(preferred.ilog2()), *size));
        let (wanted, most) = (self.request.sectors_per_cluster, self.request.max_sectors_per_cluster());
        sizes.into_iter().filter(move |&size| size <= most && wanted.is_none_or(|wanted| wanted == size))
    }

    fn fit(&self, fat_type: FatType, sectors_per_cluster: u32, margin: u32) -> Option<Geometry> {
        let (request, counts) = (self.request, fat_type.cluster_counts());
        let may_be_small =
            fat_type == FatType::Fat12 || request.atari || request.permissive && fat_type == FatType::Fat32;
        let least = if may_be_small { 1 } else { counts.start() + margin };
        let most = counts.end() - if fat_type == FatType::Fat32 { 0 } else { margin };
        let base = self.base(fat_type, sectors_per_cluster)?;
        let with_fat = |fat_sectors: u32| self.aligned(Geometry { fat_sectors, ..base });
        let mut geometry = with_fat(request.fat_sectors.unwrap_or_else(|| grown_fat(base, formula_fat(&base))));
        if geometry.counted_clusters() < least && request.fat_sectors.is_none() {
            geometry = with_fat(grown_fat(base, exact_fat(&base)));
        }
        let excess = geometry.counted_clusters().saturating_sub(most);
        // FAT12 has no table to follow, so a larger cluster is better than a loss.
        let is_free_choice = fat_type == FatType::Fat12 && request.sectors_per_cluster.is_none() && margin > 0;
        if excess > if is_free_choice { 0 } else { most / 100 } {
            return None;
        } else if excess > 0 {
            geometry = self.shed(geometry, excess);
        }
        geometry.clusters = geometry.counted_clusters();
        let fat_field_fits = fat_type == FatType::Fat32 || geometry.fat_sectors <= 0xFFFF;
        let fields_fit = fat_field_fits && geometry.reserved_sectors <= 0xFFFF && geometry.root_entries <= 0xFFFF;
        let is_valid = fields_fit && (least..=geometry.addressable_clusters()).contains(&geometry.clusters);
        is_valid.then(|| self.with_reserved_area(geometry))
    }

    /// All but the size of the FAT, before alignment.
    fn base(&self, fat_type: FatType, sectors_per_cluster: u32) -> Option<Geometry> {
        let (request, is_fat32) = (self.request, fat_type == FatType::Fat32);
        let floppy = self.floppy.filter(|_| fat_type == FatType::Fat12);
        // A tiny volume cannot spare 16 KiB for its root.
        let usual_root = floppy.map_or(if self.units() < 320 { 64 } else { 512 }, |floppy| floppy.root_entries);
        let root = usual_root.max(self.root_slots).next_multiple_of(request.sector_bytes() / SLOT as u32);
        let usual_reserved = if is_fat32 { request.backup_sector.map_or(32, |sector| 32.max(sector + 2)) } else { 1 };
        let geometry = Geometry {
            sectors_per_cluster,
            reserved_sectors: request.reserved_sectors.unwrap_or(usual_reserved),
            fats: request.fats.unwrap_or(2),
            root_entries: if is_fat32 { 0 } else { request.root_entries.unwrap_or(root) },
            total_sectors: self.total,
            media: request.media.or(floppy.map(|floppy| floppy.media)).unwrap_or(0xF8),
            ..Geometry::blank(fat_type, request.sector_bytes())
        };
        (geometry.counted_clusters() > 0 && (!is_fat32 || geometry.reserved_sectors >= 2)).then_some(geometry)
    }

    /// The boundary in sectors, and the sectors that lie before the volume.
    fn boundary(&self, geometry: &Geometry) -> (u64, u64) {
        match self.request.alignment {
            Alignment::Cluster if self.floppy.is_none() || geometry.media == 0xF8 => {
                (geometry.sectors_per_cluster.into(), 0)
            }
            Alignment::Boundary(bytes) => (bytes / u64::from(geometry.sector_size), self.request.hidden_sectors.into()),
            _ => (1, 0),
        }
    }

    /// Pads whatever the request left open: the reserved sectors, else the FATs, else the root directory.
    fn aligned(&self, mut geometry: Geometry) -> Geometry {
        let (request, (boundary, before)) = (self.request, self.boundary(&geometry));
        let start = before + geometry.data_offset() / u64::from(geometry.sector_size);
        let gap = (start.next_multiple_of(boundary) - start) as u32;
        let (fats, boundary) = (geometry.fats, boundary as u32);
        let may_grow_fat = request.fat_sectors.is_none();
        let whole_fats = (0..fats).map(|more| gap + more * boundary).find(|gap| gap.is_multiple_of(fats));
        if request.reserved_sectors.is_none() {
            let overflow = (geometry.reserved_sectors + gap).saturating_sub(0xFFFF).div_ceil(fats);
            geometry.fat_sectors += overflow;
            geometry.reserved_sectors = geometry.reserved_sectors + gap - overflow * fats;
        } else if let Some(gap) = whole_fats.filter(|_| may_grow_fat) {
            geometry.fat_sectors += gap / fats;
        } else if request.root_entries.is_none() && geometry.fat_type != FatType::Fat32 {
            let into_fats = if may_grow_fat { gap / fats } else { 0 };
            geometry.fat_sectors += into_fats;
            geometry.root_entries += (gap - into_fats * fats) * (geometry.sector_size / SLOT as u32);
        }
        geometry
    }

    /// Gives up `excess` clusters. For the margin's sake that is done in the reserved area where it may grow, so that
    /// the volume keeps every sector of its partition. Otherwise the tail is left unused.
    fn shed(&self, mut geometry: Geometry, excess: u32) -> Geometry {
        let sectors = excess * geometry.sectors_per_cluster;
        let is_for_margin = geometry.fat_type.cluster_counts().contains(&geometry.counted_clusters());
        if is_for_margin && self.request.reserved_sectors.is_none() && self.request.alignment == Alignment::Cluster {
            geometry.reserved_sectors += sectors;
        } else {
            let end = geometry.data_offset() + geometry.bytes_in(geometry.counted_clusters() - excess + 1);
            geometry.total_sectors = (end / u64::from(geometry.sector_size) - 1) as u32;
        }
        geometry
    }

    fn with_reserved_area(&self, geometry: Geometry) -> Geometry {
        if geometry.fat_type != FatType::Fat32 {
            return geometry;
        }
        // Where sector 6 is not reserved, the backup goes as far back as leaves room for FSInfo's.
        let reserved = geometry.reserved_sectors;
        let usual = if reserved > USUAL_BACKUP_SECTOR { USUAL_BACKUP_SECTOR } else { (reserved - 2).max(2) };
        let backup_sector =
            Some(self.request.backup_sector.unwrap_or(usual)).filter(|cluster| (2..reserved).contains(cluster));
        Geometry { fs_info_sector: Some(1), backup_sector, ..geometry }
    }
}

/// "FAT Size Calculation", for any sector size. There is no rule for FAT12, which is solved exactly.
fn formula_fat(base: &Geometry) -> u32 {
    let divisor = base.sector_size / 2 * base.sectors_per_cluster + base.fats;
    let sectors = base.total_sectors - (base.data_offset() / u64::from(base.sector_size)) as u32;
    match base.fat_type {
        FatType::Fat12 => exact_fat(base),
        FatType::Fat16 => sectors.div_ceil(divisor),
        FatType::Fat32 => sectors.div_ceil(divisor / 2),
    }
}

/// A size that is at most a sector or two below the smallest FAT that holds every cluster.
fn exact_fat(base: &Geometry) -> u32 {
    let bits = u64::from(base.fat_type.bits());
    let per_sector =
        u64::from(base.sector_size) * 8 * u64::from(base.sectors_per_cluster) + u64::from(base.fats) * bits;
    ((base.size() - base.data_offset()) / u64::from(base.sector_size) * bits / per_sector) as u32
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
        let seeded = std::iter::successors(Some(1u64), |value| {
            Some(value.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1))
        });
        let sample = seeded.map(|seeded| (seeded >> 32) as u32 >> ((seeded >> 20) % 10)).take(200_000);
        (1..=EVERY_SIZE_UP_TO).chain(sample).chain([u32::MAX])
    }

    /// Checks every layout by the specification's own arithmetic, and that there is one throughout `possible`.
    fn sweep(fat_type: Option<FatType>, possible: std::ops::RangeInclusive<u32>) {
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
