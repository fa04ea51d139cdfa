//! Makes a new volume for the first Xbox.

use std::ops::Range;

use super::codec::{FatxCodec, LIMITS, SLOT, UNUSED};
use super::geometry::{Console, Geometry, MEMORY_UNIT_SECTOR, NAME_AT, PAGE, name_field};
use super::locate::MEMORY_UNIT_SECTORS;
use crate::error::{Error, Result};
use crate::model::clusters::chain::Link;
use crate::model::dialect::format::{Formatter, PlacedTree, SolvedLayout};
use crate::model::entry::placement::{ClusterAssignment, SPARE_CLUSTERS, clear_tables, write};
use crate::model::entry::time::Timestamp;
use crate::model::entry::tree::{Kind, Limits, NodeId, Tree};
use crate::model::layout::VolumeLayout;
use crate::model::observer::Observer;
use crate::model::storage::StorageMut;
use crate::model::wording::human_size;

/// The sources disagree on the width of the FAT for these counts of entries.
const DISPUTED_ENTRIES: Range<u64> = 0xFFEF..0xFFF7;
/// Games check that the retail partitions have this size of cluster.
const RETAIL_CLUSTER: u64 = 16 << 10;
/// The console cannot mount more clusters, by the makers of its partitioning tools.
const MOST_CLUSTERS: u64 = 1 << 24;

/// The settings for a new FATX volume. What is `None` is chosen.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct FatxRequest {
    /// 512, or 4096 for a memory unit.
    pub sector_size: Option<u32>,
    /// A power of two.
    pub sectors_per_cluster: Option<u32>,
    /// The name of a memory unit.
    pub label: String,
}

impl FatxRequest {
    /// The sizes of a sector and of a cluster, on a volume of this size.
    fn units(&self, size: u64) -> Result<(u32, u32)> {
        let sector = self.sector_size.unwrap_or(512);
        let most = match sector {
            512 => 128,
            MEMORY_UNIT_SECTOR => MEMORY_UNIT_SECTORS,
            _ => {
                return Err(Error::refused(
                    format!("FATX has no sectors of {sector} bytes"),
                    "512, or 4096 for a memory unit",
                ));
            }
        };
        let usual = size.div_ceil(MOST_CLUSTERS).next_power_of_two().clamp(RETAIL_CLUSTER, 64 << 10) as u32;
        match self.sectors_per_cluster.unwrap_or(usual / sector) {
            sectors if sectors.is_power_of_two() && (PAGE as u32 / sector..=most).contains(&sectors) => {
                Ok((sector, sector * sectors))
            }
            _ => Err(Error::refused("a FATX cluster has a power of two from 4 to 64 KiB", "leaving out its size")),
        }
    }
}

fn bytes_of(tree: &Tree, id: NodeId) -> u64 {
    match tree.nodes[id.0].kind {
        Kind::File { size, .. } => size,
        // One unused slot ends a directory for every reader.
        Kind::Directory(_) => ((tree.slots_under(id, &LIMITS) + usize::from(id != Tree::ROOT)).max(1) * SLOT) as u64,
    }
}

fn clusters_needed(tree: &Tree, cluster_size: u32) -> u64 {
    let all = tree.directories().into_iter().flat_map(|(id, ..)| tree.entries(id)).map(|(_, id)| id);
    all.chain([Tree::ROOT]).map(|id| bytes_of(tree, id).div_ceil(cluster_size.into())).sum()
}

impl Formatter for FatxRequest {
    fn limits(&self) -> &'static Limits {
        &LIMITS
    }

    fn smallest_size_for(&self, tree: &Tree, free_bytes: u64, free_percent: u32) -> Result<u64> {
        let mut size = 0;
        loop {
            let cluster = u64::from(self.units(size)?.1);
            let used = clusters_needed(tree, cluster as u32);
            let wanted = (used + free_bytes.div_ceil(cluster).max(SPARE_CLUSTERS))
                .max((used * 100).div_ceil(100 - u64::from(free_percent.min(99))));
            let entries = size / cluster + 1;
            let table = (entries * if entries < DISPUTED_ENTRIES.start { 2 } else { 4 }).next_multiple_of(PAGE);
            let least = wanted.saturating_mul(cluster).saturating_add(PAGE + table).min(1 << 60);
            if size >= least && !DISPUTED_ENTRIES.contains(&entries) {
                return self.solve(tree, size).map(|_| size);
            }
            size = least.max(size + PAGE);
        }
    }

    fn solve(&self, tree: &Tree, size: u64) -> Result<Box<dyn SolvedLayout>> {
        let (sector_size, cluster_size) = self.units(size)?;
        let (name, needed) = (name_field(&self.label, sector_size)?, clusters_needed(tree, cluster_size));
        let geometry = Geometry::of(Console::Xbox, size, sector_size, cluster_size)
            .ok_or_else(|| Error::refused(format!("FATX cannot have {}", human_size(size)), "a size from 32K to 2T"))?;
        if DISPUTED_ENTRIES.contains(&(size / u64::from(cluster_size) + 1)) {
            return Err(Error::refused("at this size, readers disagree on the width of the FAT", "1M more or less"));
        } else if bytes_of(tree, Tree::ROOT) > cluster_size.into() {
            let problem = format!("the root directory holds at most {} names", cluster_size as usize / SLOT);
            return Err(Error::refused(problem, "putting the files into a directory"));
        } else if needed > geometry.heap.clusters.into() {
            let problem = format!("the files need {}, and do not fit", human_size(needed * u64::from(cluster_size)));
            return Err(Error::refused(problem, "--size auto"));
        }
        Ok(Box::new(Solved { geometry, name }))
    }
}

#[derive(Clone)]
struct Solved {
    geometry: Geometry,
    name: Vec<u8>,
}

impl SolvedLayout for Solved {
    fn volume_layout(&self) -> VolumeLayout {
        self.geometry.layout()
    }

    fn place(&self, tree: &Tree, bad: &[Range<u64>]) -> Result<Box<dyn PlacedTree>> {
        let mut assignment = ClusterAssignment::new(self.geometry.heap, tree, bad)?;
        tree.directories().into_iter().try_for_each(|(id, ..)| assignment.place(id, bytes_of(tree, id)))?;
        if assignment.runs[Tree::ROOT.0].start != self.geometry.root {
            return Err(Error::refused("a bad block lies where the root directory must go", "another medium"));
        }
        assignment.place_files(tree)?;
        Ok(Box::new(Placed { solved: self.clone(), assignment }))
    }
}

struct Placed {
    solved: Solved,
    assignment: ClusterAssignment,
}

impl Placed {
    fn directories(&self, tree: &Tree) -> impl Iterator<Item = (u64, Vec<u8>)> {
        tree.directories().into_iter().map(move |(id, ..)| {
            let range = self.solved.geometry.heap.bytes_of(&self.assignment.runs[id.0]);
            let mut bytes = self.assignment.plain_entries(tree, id, &mut FatxCodec(Console::Xbox));
            bytes.resize((range.end - range.start) as usize, UNUSED);
            (range.start, bytes)
        })
    }
}

impl PlacedTree for Placed {
    fn assignment(&self) -> &ClusterAssignment {
        &self.assignment
    }

    fn write_metadata(
        &self,
        tree: &Tree,
        target: &mut dyn StorageMut,
        _: Timestamp,
        observer: &dyn Observer,
    ) -> Result<()> {
        let geometry = self.solved.geometry;
        clear_tables(target, PAGE..geometry.heap.data_offset, observer)?;
        let stored = |link| geometry.console.bytes(geometry.encode(link), geometry.width);
        let mut table = geometry.media_entry();
        table.resize((geometry.entry_offset(self.assignment.next_free) - PAGE) as usize, 0);
        for (cluster, link) in self.assignment.links() {
            table[(geometry.entry_offset(cluster) - PAGE) as usize..][..geometry.width].copy_from_slice(&stored(link));
        }
        write(target, PAGE, &table)?;
        self.assignment
            .bad
            .iter()
            .try_for_each(|&bad| write(target, geometry.entry_offset(bad), &stored(Link::Bad)))?;
        self.directories(tree).try_for_each(|(offset, bytes)| write(target, offset, &bytes))
    }

    fn visit_directories(&self, tree: &Tree, consume: &mut dyn FnMut(&[u8])) {
        self.directories(tree).for_each(|(_, bytes)| consume(&bytes));
    }

    fn write_boot_records(&self, _: &Tree, target: &mut dyn StorageMut, volume_id: u32) -> Result<()> {
        let heap = self.solved.geometry.heap;
        let mut superblock =
            [*b"FATX", volume_id.to_le_bytes(), (heap.cluster_size / heap.sector_size).to_le_bytes(), [1, 0, 0, 0]]
                .concat();
        debug_assert_eq!(superblock.len(), NAME_AT);
        superblock.extend(&self.solved.name);
        superblock.resize(PAGE as usize, UNUSED);
        target.flush().map_err(Error::Flush)?;
        write(target, 0, &superblock)?;
        target.flush().map_err(Error::Flush)
    }
}
