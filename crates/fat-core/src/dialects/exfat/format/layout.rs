//! Solves a request for one size, and finds the least size for a tree: pure arithmetic.

use crate::dialects::exfat::record::boot::{FAT_ENTRY_SIZE, Geometry, MAX_CLUSTER_SIZE, MAX_CLUSTERS, REGION_SECTORS};
use crate::dialects::exfat::record::label::label_slot;
use crate::dialects::exfat::record::set::{self, MAX_DIRECTORY_BYTES};
use crate::dialects::exfat::record::upcase::Upcase;
use crate::error::{Error, Result};
use crate::model::clusters::chain::FIRST_CLUSTER;
use crate::model::clusters::heap::Heap;
use crate::model::entry::name::{MAX_UNITS, objection};
use crate::model::entry::placement::SPARE_CLUSTERS;
use crate::model::entry::slot::SLOT;
use crate::model::entry::tree::{Kind, Limits, NodeId, Tree};
use crate::model::wording::human_size;

/// The size of the smallest volume (section 3.1.5).
pub(crate) const LEAST_SIZE: u64 = 1 << 20;
/// The search for the smallest size gives up here.
const SEARCH_LIMIT: u64 = 1 << 56;
/// Section 3.1.9 recommends at most this many clusters.
const RECOMMENDED_CLUSTERS: u64 = (1 << 24) - 2;
/// By default the FAT starts on a multiple of the cluster size, or of this many sectors if that is less.
const MAX_FAT_ALIGNMENT: u64 = 256;
/// The size of the recommended up-case table.
pub(crate) const UPCASE_BYTES: u64 = 5836;
/// The root starts with the label and the entries of the two tables.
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
    fn sector_bytes(&self) -> u32 {
        self.sector_size.unwrap_or(512)
    }

    pub(crate) fn validate(&self) -> Result<()> {
        let sector = self.sector_bytes();
        let count = self.sectors_per_cluster.unwrap_or(1);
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
            () => return label_slot(&self.label).map(drop),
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
        let (usual_cluster, usual_unit) = if card_size <= 128 << 30 {
            (256, 32768)
        } else if card_size <= 512 << 30 {
            (512, 65536)
        } else {
            (1024, 131_072)
        };
        let unit = self.boundary.map_or(usual_unit, |boundary| (boundary / 512) as u32);
        // In the standard layout, the FAT fills the second half of the first boundary unit.
        let is_standard =
            self.sectors_per_cluster.is_none() && self.reserved_sectors.is_none() && self.boundary.is_none();
        let half_unit = if is_standard { Some(unit / 2) } else { None };
        Ok(Self {
            sectors_per_cluster: self.sectors_per_cluster.or(Some(usual_cluster)),
            reserved_sectors: self.reserved_sectors.or(half_unit),
            fat_sectors: half_unit,
            boundary: Some(u64::from(unit) * 512),
            hidden_sectors: unit.into(),
            ..self.clone()
        })
    }

    /// Returns `None` if no volume meets the request at this size. The variables count sectors.
    pub(crate) fn solve(&self, size: u64) -> Option<Geometry> {
        let sector = u64::from(self.sector_bytes());
        let total = size / sector;
        let cluster = self.sectors_per_cluster.map_or(usual_cluster_size(size) / sector, u64::from);
        let usual_reserved = u64::from(2 * REGION_SECTORS).next_multiple_of(cluster.min(MAX_FAT_ALIGNMENT));
        let reserved = self.reserved_sectors.map_or(usual_reserved, u64::from);
        let most_clusters = (total.checked_sub(reserved)? / cluster).min(MAX_CLUSTERS.into());
        let fat_sectors = self.fat_sectors.map_or(fat_bytes_for(most_clusters).div_ceil(sector), u64::from);
        let heap_start = u32::try_from(self.aligned(reserved + fat_sectors, cluster)).ok()?;
        let clusters = total.checked_sub(heap_start.into())? / cluster;
        if size < LEAST_SIZE || clusters > MAX_CLUSTERS.into() || fat_bytes_for(clusters) > fat_sectors * sector {
            return None;
        }
        let heap = Heap {
            sector_size: self.sector_bytes(),
            cluster_size: (cluster * sector) as u32,
            clusters: clusters as u32,
            data_offset: u64::from(heap_start) * sector,
            size: total * sector,
        };
        let mut geometry = Geometry {
            heap,
            reserved_sectors: reserved as u32,
            fat_sectors: fat_sectors as u32,
            fats: 1,
            active: 0,
            root: 0,
        };
        geometry.root = FIRST_CLUSTER + table_clusters(&geometry) as u32;
        if heap.has_cluster(geometry.root) { Some(geometry) } else { None }
    }

    /// Returns the first sector from `earliest` on at which the cluster heap may start.
    fn aligned(&self, earliest: u64, sectors_per_cluster: u64) -> u64 {
        let Some(boundary) = self.boundary else { return earliest.next_multiple_of(sectors_per_cluster) };
        let unit = boundary / u64::from(self.sector_bytes());
        (self.hidden_sectors + earliest).next_multiple_of(unit) - self.hidden_sectors
    }

    pub(crate) fn smallest_size(&self, tree: &Tree, free_bytes: u64, free_percent: u32) -> Result<u64> {
        self.validate()?;
        let sizes = sizes_in(tree);
        let sector = u64::from(self.sector_bytes());
        let mut size = LEAST_SIZE;
        while size < SEARCH_LIMIT {
            let Some(geometry) = self.solve(size) else {
                size = (size + size / 256).next_multiple_of(sector);
                continue;
            };
            let cluster = geometry.heap.bytes_in(1);
            let used = clusters_needed(&sizes, &geometry);
            let for_free_percent = used.saturating_mul(100).div_ceil(100 - u64::from(free_percent.min(99)));
            let for_free_bytes = used.saturating_add(free_bytes.div_ceil(cluster).max(SPARE_CLUSTERS));
            let missing = for_free_percent.max(for_free_bytes).saturating_sub(geometry.heap.clusters.into());
            if missing == 0 {
                return Ok(size);
            }
            // The last cluster is approached sector by sector, so that no step passes the answer.
            size += (missing - 1).saturating_mul(cluster).clamp(sector, size);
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
        let problem = match self.solve(size) {
            Some(geometry) => {
                let missing = clusters_needed(&sizes_in(tree), &geometry).saturating_sub(geometry.heap.clusters.into());
                if missing == 0 {
                    return Ok(geometry);
                }
                let missing_bytes = missing.saturating_mul(geometry.heap.bytes_in(1));
                format!("the files do not fit: {} more are needed", human_size(missing_bytes))
            }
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

/// Returns the cluster size that Windows chooses, or a larger one if that gives more clusters than are recommended.
fn usual_cluster_size(volume_size: u64) -> u64 {
    let of_windows: u64 = if volume_size <= 256 << 20 {
        4 << 10
    } else if volume_size <= 32 << 30 {
        32 << 10
    } else {
        128 << 10
    };
    let least_recommended = (volume_size / RECOMMENDED_CLUSTERS).next_power_of_two();
    of_windows.max(least_recommended).min(MAX_CLUSTER_SIZE.into())
}

/// Returns the bytes that a FAT needs for this many clusters and its two reserved entries.
pub(crate) fn fat_bytes_for(clusters: u64) -> u64 {
    FAT_ENTRY_SIZE * (clusters + u64::from(FIRST_CLUSTER))
}

/// Returns the number of clusters that the bitmap and the up-case table take.
fn table_clusters(geometry: &Geometry) -> u64 {
    u64::from(geometry.heap.clusters_for(geometry.bitmap_bytes()) + geometry.heap.clusters_for(UPCASE_BYTES))
}

pub(super) fn directory_bytes(tree: &Tree, id: NodeId) -> u64 {
    let header_slots = if id == Tree::ROOT { ROOT_SLOTS } else { 0 };
    let slots = header_slots + tree.slots_under(id, &LIMITS);
    (slots.max(1) * SLOT) as u64
}

/// Returns the size in bytes of every file and directory.
fn sizes_in(tree: &Tree) -> Vec<u64> {
    let mut sizes = vec![directory_bytes(tree, Tree::ROOT)];
    for (directory, ..) in tree.directories() {
        for (_, id) in tree.entries(directory) {
            sizes.push(match tree.nodes[id.0].kind {
                Kind::File { size, .. } => size,
                Kind::Directory(_) => directory_bytes(tree, id),
            });
        }
    }
    sizes
}

fn clusters_needed(sizes: &[u64], geometry: &Geometry) -> u64 {
    let mut clusters = table_clusters(geometry);
    for size in sizes {
        clusters = clusters.saturating_add(size.div_ceil(geometry.heap.bytes_in(1)));
    }
    clusters
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_sdxc_card_has_its_fat_in_the_second_half_of_the_first_boundary_unit() {
        let card_sectors: u64 = 124_735_488;
        let request = ExFatRequest::default().for_sd_card(card_sectors * 512).unwrap();
        let geometry = request.solve((card_sectors - request.hidden_sectors) * 512).unwrap();
        assert_eq!(request.hidden_sectors, 32768);
        assert_eq!([geometry.reserved_sectors, geometry.fat_sectors], [16384, 16384]);
        assert_eq!(geometry.heap.data_offset, 32768 * 512);
        assert_eq!(u64::from(geometry.heap.clusters), (card_sectors - 2 * 32768) / 256);
    }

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
