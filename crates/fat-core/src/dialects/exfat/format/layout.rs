//! Solves a request for one size, and finds the least size for a tree: pure arithmetic.

use crate::dialects::exfat::record::boot::{Geometry, MAX_CLUSTER_SIZE, MAX_CLUSTERS, REGION_SECTORS};
use crate::dialects::exfat::record::set::{self, MAX_DIRECTORY_BYTES};
use crate::dialects::exfat::record::upcase::Upcase;
use crate::error::{Error, Result};
use crate::model::clusters::heap::Heap;
use crate::model::entry::name::{MAX_UNITS, objection};
use crate::model::entry::placement::SPARE_CLUSTERS;
use crate::model::entry::slot::SLOT;
use crate::model::entry::tree::{Kind, Limits, Tree};
use crate::model::wording::human_size;

/// Section 3.1.5.
pub(crate) const LEAST_SIZE: u64 = 1 << 20;
/// Section 3.1.9 recommends no more.
const RECOMMENDED_CLUSTERS: u64 = (1 << 24) - 2;
pub(crate) const UPCASE_BYTES: u64 = 5836;
/// The label and the entries of the two tables.
pub(crate) const ROOT_SLOTS: usize = 3;

pub(crate) const LIMITS: Limits = Limits {
    system: "exFAT",
    largest_file: u64::MAX,
    slot_size: SLOT,
    objection,
    longest_name: MAX_UNITS,
    longest_path: usize::MAX,
    has_directories: true,
    has_empty_files: true,
    most_slots: MAX_DIRECTORY_BYTES as usize / SLOT - ROOT_SLOTS,
    slots_for: |name, _| set::slots_for(name),
    header_slots: 0,
    fold: |name| Upcase::recommended().fold(name),
};

/// The settings for a new exFAT volume. Each value that is given is met exactly.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct ExFatRequest {
    /// Bytes in a sector; 512 by default.
    pub sector_size: Option<u32>,
    /// Sectors in a cluster; by default as Windows chooses them.
    pub sectors_per_cluster: Option<u32>,
    /// Sectors before the FAT.
    pub reserved_sectors: Option<u32>,
    /// Sectors in the FAT.
    pub fat_sectors: Option<u32>,
    /// The data area starts on a multiple of this many bytes of the disk; by default, of a cluster in the volume.
    pub boundary: Option<u64>,
    /// Sectors before the volume on its disk.
    pub hidden_sectors: u64,
    /// The BIOS drive number.
    pub drive_number: Option<u8>,
    /// Up to 11 characters.
    pub label: String,
}

impl ExFatRequest {
    pub(crate) fn validate(&self) -> Result<()> {
        let (sector, count) = (self.sector_size.unwrap_or(512), self.sectors_per_cluster.unwrap_or(1));
        let (problem, advice) = match () {
            () if !sector.is_power_of_two() || !(512..=4096).contains(&sector) => {
                (format!("a sector cannot have {sector} bytes"), "-S 512, 1024, 2048 or 4096")
            }
            () if !count.is_power_of_two() || count > MAX_CLUSTER_SIZE / sector => {
                (format!("a cluster cannot have {count} sectors"), "a power of two, up to 32M")
            }
            () if self.reserved_sectors.is_some_and(|sectors| sectors < 2 * REGION_SECTORS) => {
                ("exFAT's boot regions take 24 sectors".into(), "-R 24 or more")
            }
            () if self
                .boundary
                .is_some_and(|boundary| boundary == 0 || boundary > 1 << 30 || boundary % u64::from(sector) > 0) =>
            {
                ("cannot align to that".into(), "a whole number of sectors, up to 1G")
            }
            () => return set::label_slot(&self.label).map(drop),
        };
        Err(Error::refused(problem, advice))
    }

    /// Fills what this request leaves open as the standard for an SDXC card of `card_size` bytes says.
    /// The partition starts at the resulting `hidden_sectors` and runs to the end of the card.
    pub fn for_sd_card(&self, card_size: u64) -> Result<Self> {
        if card_size > 2 << 40 || self.sector_size.is_some_and(|size| size != 512) {
            return Err(Error::refused(
                "an SD card has 512-byte sectors and at most 2 TiB",
                "-F exfat without the preset",
            ));
        }
        let class = u32::from(card_size > 128 << 30) + u32::from(card_size > 512 << 30);
        let unit = self.boundary.map_or(32768 << class, |boundary| (boundary / 512) as u32);
        let is_standard =
            self.sectors_per_cluster.is_none() && self.reserved_sectors.is_none() && self.boundary.is_none();
        Ok(Self {
            sectors_per_cluster: self.sectors_per_cluster.or(Some(256 << class)),
            reserved_sectors: self.reserved_sectors.or(is_standard.then_some(unit / 2)),
            fat_sectors: is_standard.then_some(unit / 2),
            boundary: Some(u64::from(unit) * 512),
            hidden_sectors: unit.into(),
            ..self.clone()
        })
    }

    /// `None` if no volume meets the request at this size.
    pub(crate) fn solve(&self, size: u64) -> Option<Geometry> {
        let (sector_size, sector) = (self.sector_size.unwrap_or(512), u64::from(self.sector_size.unwrap_or(512)));
        let usual: u64 = if size <= 256 << 20 {
            4 << 10
        } else if size <= 32 << 30 {
            32 << 10
        } else {
            128 << 10
        };
        let usual = usual.max((size / RECOMMENDED_CLUSTERS).next_power_of_two()).min(MAX_CLUSTER_SIZE.into()) / sector;
        let (total, cluster) = (size / sector, self.sectors_per_cluster.map_or(usual, u64::from));
        let reserved =
            self.reserved_sectors.map_or(u64::from(2 * REGION_SECTORS).next_multiple_of(cluster.min(256)), u64::from);
        let needed = (4 * ((total.checked_sub(reserved)? / cluster).min(MAX_CLUSTERS.into()) + 2)).div_ceil(sector);
        let fat_sectors = self.fat_sectors.map_or(needed, u64::from);
        let (unit, before) = self.boundary.map_or((cluster, 0), |boundary| (boundary / sector, self.hidden_sectors));
        let start = u32::try_from((before + reserved + fat_sectors).next_multiple_of(unit) - before).ok()?;
        let clusters =
            u32::try_from(total.checked_sub(start.into())? / cluster).ok().filter(|number| *number <= MAX_CLUSTERS)?;
        let heap = Heap {
            sector_size,
            cluster_size: (cluster * sector) as u32,
            clusters,
            data_offset: u64::from(start) * sector,
            size: total * sector,
        };
        let geometry = Geometry {
            heap,
            reserved_sectors: reserved as u32,
            fat_sectors: fat_sectors as u32,
            fats: 1,
            active: 0,
            root: 0,
        };
        let root = 2 + table_clusters(&geometry) as u32;
        (size >= LEAST_SIZE && heap.has_cluster(root) && 4 * u64::from(heap.end()) <= fat_sectors * sector)
            .then_some(Geometry { root, ..geometry })
    }

    pub(crate) fn smallest_size(&self, tree: &Tree, free_bytes: u64, free_percent: u32) -> Result<u64> {
        self.validate()?;
        let (sizes, sector, mut size) = (sizes_in(tree), u64::from(self.sector_size.unwrap_or(512)), LEAST_SIZE);
        while size < 1 << 56 {
            let Some(geometry) = self.solve(size) else {
                size = (size + size / 256).next_multiple_of(sector);
                continue;
            };
            let (used, cluster) = (clusters_needed(&sizes, &geometry), geometry.heap.bytes_in(1));
            let by_share = used.saturating_mul(100).div_ceil(100 - u64::from(free_percent.min(99)));
            let wanted = by_share.max(used.saturating_add(free_bytes.div_ceil(cluster).max(SPARE_CLUSTERS)));
            match wanted.checked_sub(u64::from(geometry.heap.clusters) + 1) {
                Some(missing) => size += missing.saturating_mul(cluster).clamp(sector, size),
                None => return Ok(size),
            }
        }
        Err(Error::refused(
            "no exFAT volume with these options holds the files and the free space asked for",
            "larger clusters",
        ))
    }

    pub(crate) fn lay_out(&self, tree: &Tree, size: u64) -> Result<Geometry> {
        self.validate()?;
        let least = || {
            self.smallest_size(tree, 0, 0)
                .map(|value| (value, format!("--size {}K, or --size auto", value.div_ceil(1024))))
        };
        let (geometry, sizes) = (self.solve(size), sizes_in(tree));
        let problem = match geometry.map(|geometry| {
            (geometry, clusters_needed(&sizes, &geometry).saturating_sub(geometry.heap.clusters.into()))
        }) {
            Some((geometry, 0)) => return Ok(geometry),
            Some((item, missing)) => format!(
                "the files do not fit: {} more are needed",
                human_size(missing.saturating_mul(item.heap.bytes_in(1)))
            ),
            None if size < least()?.0 => format!(
                "{} is too small for exFAT with these options, which needs {}",
                human_size(size),
                human_size(least()?.0)
            ),
            None => {
                return Err(Error::refused(
                    format!("{} is too large for exFAT with these options", human_size(size)),
                    "larger clusters",
                ));
            }
        };
        Err(Error::refused(problem, least()?.1))
    }
}

fn table_clusters(geometry: &Geometry) -> u64 {
    u64::from(geometry.heap.clusters_for(geometry.bitmap_bytes()) + geometry.heap.clusters_for(UPCASE_BYTES))
}

pub(super) fn directory_bytes(tree: &Tree, id: crate::model::entry::tree::NodeId) -> u64 {
    ((tree.slots_under(id, &LIMITS) + if id == Tree::ROOT { ROOT_SLOTS } else { 0 }).max(1) * SLOT) as u64
}

/// The bytes of every file and directory.
fn sizes_in(tree: &Tree) -> Vec<u64> {
    let size = |id: crate::model::entry::tree::NodeId| {
        if let Kind::File { size, .. } = tree.nodes[id.0].kind { size } else { directory_bytes(tree, id) }
    };
    tree.directories()
        .iter()
        .flat_map(|&(id, ..)| tree.entries(id))
        .map(|pair| pair.1)
        .chain([Tree::ROOT])
        .map(size)
        .collect()
}

fn clusters_needed(sizes: &[u64], geometry: &Geometry) -> u64 {
    sizes
        .iter()
        .fold(table_clusters(geometry), |sum, size| sum.saturating_add(size.div_ceil(geometry.heap.bytes_in(1))))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_layout_is_aligned_and_passes_the_parser() {
        let tree = Tree::new(Default::default());
        for size in (20..44).flat_map(|shift| [1u64 << shift, (3 << shift) + 512]) {
            let request = ExFatRequest { boundary: (size > 8 << 20).then_some(1 << 20), ..ExFatRequest::default() };
            let geometry = request.lay_out(&tree, size).unwrap();
            let boot = request.boot_region(&geometry, 0).sector();
            let heap = Geometry::parse(&boot).unwrap().layout(&boot).heap;
            assert!(heap.cluster_offset(heap.end()) <= size, "{size}");
            assert!(heap.data_offset.is_multiple_of(request.boundary.unwrap_or(heap.cluster_size.into())), "{size}");
        }
    }
}
