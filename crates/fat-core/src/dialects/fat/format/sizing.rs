//! How much room a tree takes, and the smallest volume that has it.

use foldhash::HashMap;

use super::layout::{Layout, nearest_size, size_argument, solve_bytes};
use super::request::FormatRequest;
use super::solver::TYPE_LIMITS;
use crate::dialects::fat::record::fat_type::FatType;
use crate::dialects::fat::record::geometry::Geometry;
use crate::dialects::fat::record::slot::{MAX_SLOTS, SLOT};
use crate::error::{Error, Result};
use crate::model::entry::placement::SPARE_CLUSTERS;
use crate::model::entry::tree::{Kind, Tree};
use crate::model::wording::human_size;

/// The sizes in a tree.
struct Needs {
    root_slots: u32,
    /// The bytes of every file and of every directory but the root.
    sizes: Vec<u64>,
}

impl Needs {
    fn of(tree: &Tree, request: &FormatRequest) -> Self {
        let mut sizes = Vec::new();
        for (_, id) in tree.directories().iter().flat_map(|&(id, ..)| tree.entries(id)) {
            sizes.push(match tree.nodes[id.0].kind {
                Kind::File { size, .. } => size,
                Kind::Directory(_) => (tree.slots(id) * SLOT) as u64,
            });
        }
        // A count above the limit is refused later, so it only has to stay above the limit and fit its type.
        let root_slots = tree.slots(Tree::ROOT) + usize::from(request.label.is_some());
        Self { root_slots: root_slots.min(2 * MAX_SLOTS) as u32, sizes }
    }

    fn clusters(&self, geometry: &Geometry) -> u64 {
        let cluster_size = u64::from(geometry.cluster_size());
        let mut clusters = 0;
        if geometry.fat_type == FatType::Fat32 {
            clusters = (u64::from(self.root_slots.max(1)) * SLOT as u64).div_ceil(cluster_size);
        }
        for size in &self.sizes {
            clusters = clusters.saturating_add(size.div_ceil(cluster_size));
        }
        clusters
    }

    /// Grows the size in steps that never pass the answer.
    fn smallest_size(&self, request: &FormatRequest, free_bytes: u64, free_percent: u32) -> Result<u64> {
        let sector = u64::from(request.sector_bytes());
        let mut size = nearest_size(request, 0, self.root_slots).unwrap_or(0);
        let mut known_counts = HashMap::default();
        loop {
            let Some(geometry) = solve_bytes(request, size, self.root_slots) else {
                size = self.size_after_gap(request, size).ok_or_else(|| self.too_large(request))?;
                continue;
            };
            let cluster = geometry.bytes_in(1);
            let used =
                *known_counts.entry((geometry.fat_type.bits(), cluster)).or_insert_with(|| self.clusters(&geometry));
            let for_free_percent = used.saturating_mul(100).div_ceil(100 - u64::from(free_percent.min(99)));
            let for_free_bytes = used.saturating_add(free_bytes.div_ceil(cluster).max(SPARE_CLUSTERS));
            let missing = for_free_percent.max(for_free_bytes).saturating_sub(geometry.clusters.into());
            if missing == 0 {
                return Ok(size);
            }
            // Each missing cluster takes its bytes, except that larger clusters may save some of the tables.
            let step = (missing - 1).saturating_mul(cluster).saturating_sub(geometry.data_offset()).clamp(sector, size);
            // The next type can have smaller clusters, so the search stops where it begins.
            let mut type_starts = TYPE_LIMITS.into_iter().map(|limit| ((limit + 1) * 512).next_multiple_of(sector));
            size = (size + step).min(type_starts.find(|start| *start > size).unwrap_or(u64::MAX));
        }
    }

    /// If the cluster size is fixed, no layout exists for some sizes between two types. Returns the next size to try.
    fn size_after_gap(&self, request: &FormatRequest, size: u64) -> Option<u64> {
        if let Some(nearest) = nearest_size(request, size, self.root_slots)
            && nearest > size
        {
            return Some(nearest);
        }
        let does_gap_end = solve_bytes(request, size.saturating_add(size / 16), self.root_slots).is_some();
        if does_gap_end { Some(size + u64::from(request.sector_bytes())) } else { None }
    }

    fn too_large(&self, request: &FormatRequest) -> Error {
        let total = human_size(self.sizes.iter().fold(0, |sum: u64, size| sum.saturating_add(*size)));
        let kind = request.fat_type.map_or("FAT".to_owned(), |fat_type| fat_type.to_string());
        Error::refused(
            format!("no {kind} volume with these options holds {total} of files and the free space asked for"),
            "-F 32, or fewer options",
        )
    }
}

impl Tree {
    /// The smallest size in bytes at which [`Tree::layout`] holds the tree, with at least `free_bytes`
    /// and at least `free_percent` of the clusters left free. The last two clusters always are.
    pub fn smallest_size(&self, request: &FormatRequest, free_bytes: u64, free_percent: u32) -> Result<u64> {
        request.validate()?;
        Needs::of(self, request).smallest_size(request, free_bytes, free_percent)
    }

    /// Lays out a volume of `size` bytes that holds the tree. The root directory grows to fit unless the request fixes it.
    pub fn layout(&self, request: &FormatRequest, size: u64) -> Result<Layout> {
        let needs = Needs::of(self, request);
        let layout = Layout::with_root_slots(request, size, needs.root_slots)?;
        let geometry = layout.geometry();
        let slots = needs.root_slots;
        let room = if geometry.fat_type == FatType::Fat32 { MAX_SLOTS as u32 } else { geometry.root_entries };
        if slots > room {
            let advice = format!(
                "-r {}, or moving files into directories",
                slots.next_multiple_of(geometry.sector_size / SLOT as u32)
            );
            return Err(Error::refused(
                format!("the root directory is too small: its names take {slots} slots"),
                advice,
            ));
        }
        let missing = needs.clusters(geometry).saturating_sub(geometry.clusters.into());
        if missing > 0 {
            let problem = format!(
                "the files do not fit: {} more are needed",
                human_size(missing.saturating_mul(geometry.cluster_size().into()))
            );
            let least = needs.smallest_size(request, 0, 0)?;
            return Err(Error::refused(
                problem,
                format!("--size auto, which gives a volume of {}", &size_argument(least, true)[7..]),
            ));
        }
        Ok(layout)
    }
}
