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
        let root_slots = (tree.slots(Tree::ROOT) + usize::from(request.label.is_some())).min(2 * MAX_SLOTS) as u32;
        Self { root_slots, sizes }
    }

    fn clusters(&self, geometry: &Geometry) -> u64 {
        let root = (geometry.fat_type == FatType::Fat32).then_some(u64::from(self.root_slots.max(1)) * SLOT as u64);
        self.sizes
            .iter()
            .copied()
            .chain(root)
            .fold(0, |sum, size| sum.saturating_add(size.div_ceil(geometry.cluster_size().into())))
    }

    fn smallest_size(&self, request: &FormatRequest, free_bytes: u64, free_percent: u32) -> Result<u64> {
        let sector = u64::from(request.sector_bytes());
        let (mut size, mut counted) = (nearest_size(request, 0, self.root_slots).unwrap_or(0), HashMap::default());
        loop {
            let Some(geometry) = solve_bytes(request, size, self.root_slots) else {
                // There are gaps between the types where the cluster size is fixed.
                let beyond = size.saturating_add(size / 16);
                size = (nearest_size(request, size, self.root_slots).filter(|value| *value > size))
                    .or_else(|| solve_bytes(request, beyond, self.root_slots).map(|_| size + sector))
                    .ok_or_else(|| self.too_large(request))?;
                continue;
            };
            let cluster = geometry.bytes_in(1);
            let used = *counted.entry((geometry.fat_type.bits(), cluster)).or_insert_with(|| self.clusters(&geometry));
            let by_share = used.saturating_mul(100).div_ceil(100 - u64::from(free_percent.min(99)));
            let wanted = by_share.max(used.saturating_add(free_bytes.div_ceil(cluster).max(SPARE_CLUSTERS)));
            let Some(missing) = wanted.checked_sub(u64::from(geometry.clusters) + 1) else { return Ok(size) };
            // Never past the answer: each missing cluster takes its bytes, less what larger clusters save on the
            // tables. And a new type can have smaller clusters, so each is stopped at.
            let step = missing.saturating_mul(cluster).saturating_sub(geometry.data_offset()).clamp(sector, size);
            let next_type = TYPE_LIMITS
                .into_iter()
                .map(|limit| ((limit + 1) * 512).next_multiple_of(sector))
                .find(|value| *value > size);
            size = (size + step).min(next_type.unwrap_or(u64::MAX));
        }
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
        let (geometry, slots) = (layout.geometry(), needs.root_slots);
        if slots > if geometry.fat_type == FatType::Fat32 { MAX_SLOTS as u32 } else { geometry.root_entries } {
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
