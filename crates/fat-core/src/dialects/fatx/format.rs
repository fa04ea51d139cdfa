//! Makes a new volume for the first Xbox.

use std::ops::Range;

use super::codec::{FatxCodec, LIMITS, SLOT, UNUSED};
use super::geometry::{
    Console, Geometry, MEMORY_UNIT_SECTOR, NAME_AT, NARROW_ENTRY, PAGE, ROOT_CLUSTER_AT, SECTORS_PER_CLUSTER_AT,
    VOLUME_ID_AT, WIDE_ENTRY, fat_entries, name_field, to_disk,
};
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
const LARGEST_CLUSTER: u64 = 64 << 10;
/// The search for the smallest size stops here, so that it cannot overflow.
const SEARCH_LIMIT: u64 = 1 << 60;
/// The makers of the partitioning tools say that the console cannot mount more clusters than this.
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
    /// Returns the sizes of a sector and of a cluster, on a volume of this size.
    fn units(&self, size: u64) -> Result<(u32, u32)> {
        let sector = self.sector_size.unwrap_or(512);
        let most = match sector {
            512 => LARGEST_CLUSTER as u32 / sector,
            MEMORY_UNIT_SECTOR => MEMORY_UNIT_SECTORS,
            _ => {
                return Err(Error::refused(
                    format!("FATX has no sectors of {sector} bytes"),
                    "512, or 4096 for a memory unit",
                ));
            }
        };
        let usual = size.div_ceil(MOST_CLUSTERS).next_power_of_two().clamp(RETAIL_CLUSTER, LARGEST_CLUSTER) as u32;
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
        Kind::Directory(_) => {
            // A subdirectory gets one unused slot, which ends it for every reader.
            let slots = tree.slots_under(id, &LIMITS) + usize::from(id != Tree::ROOT);
            (slots.max(1) * SLOT) as u64
        }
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
            let (_, cluster_size) = self.units(size)?;
            let cluster = u64::from(cluster_size);
            let used = clusters_needed(tree, cluster_size);
            let for_free_bytes = used + free_bytes.div_ceil(cluster).max(SPARE_CLUSTERS);
            let for_free_percent = (used * 100).div_ceil(100 - u64::from(free_percent.min(99)));
            let data_bytes = for_free_bytes.max(for_free_percent).saturating_mul(cluster);
            let entries = fat_entries(size, cluster_size);
            let width = if entries < DISPUTED_ENTRIES.start { NARROW_ENTRY } else { WIDE_ENTRY };
            let fat_bytes = (entries * width as u64).next_multiple_of(PAGE);
            let least = data_bytes.saturating_add(PAGE + fat_bytes).min(SEARCH_LIMIT);
            if size >= least && !DISPUTED_ENTRIES.contains(&entries) {
                self.solve(tree, size)?;
                return Ok(size);
            }
            size = least.max(size + PAGE);
        }
    }

    fn solve(&self, tree: &Tree, size: u64) -> Result<Box<dyn SolvedLayout>> {
        let (sector_size, cluster_size) = self.units(size)?;
        let name = name_field(&self.label, sector_size)?;
        let needed = clusters_needed(tree, cluster_size);
        let geometry = Geometry::of(Console::Xbox, size, sector_size, cluster_size)
            .ok_or_else(|| Error::refused(format!("FATX cannot have {}", human_size(size)), "a size from 32K to 2T"))?;
        if DISPUTED_ENTRIES.contains(&fat_entries(size, cluster_size)) {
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
        for (id, ..) in tree.directories() {
            assignment.place(id, bytes_of(tree, id))?;
        }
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
    /// Writes the part of the FAT that has chains, and then the marks of the bad clusters. The rest has been zeroed.
    fn write_fat(&self, target: &mut dyn StorageMut) -> Result<()> {
        let geometry = self.solved.geometry;
        let stored = |link| geometry.console.bytes(geometry.encode(link), geometry.width);
        let position_of = |cluster| (geometry.entry_offset(cluster) - PAGE) as usize;
        let mut table = geometry.media_entry();
        table.resize(position_of(self.assignment.next_free), 0);
        for (cluster, link) in self.assignment.links() {
            table[position_of(cluster)..][..geometry.width].copy_from_slice(&stored(link));
        }
        write(target, PAGE, &table)?;
        for &cluster in &self.assignment.bad {
            write(target, geometry.entry_offset(cluster), &stored(Link::Bad))?;
        }
        Ok(())
    }

    fn superblock(&self, volume_id: u32) -> Vec<u8> {
        let Geometry { console, heap, root, .. } = self.solved.geometry;
        let mut superblock = vec![UNUSED; PAGE as usize];
        let mut set = |offset: usize, bytes: &[u8]| superblock[offset..][..bytes.len()].copy_from_slice(bytes);
        set(0, console.magic().as_bytes());
        set(VOLUME_ID_AT, &volume_id.to_le_bytes());
        set(SECTORS_PER_CLUSTER_AT, &(heap.cluster_size / heap.sector_size).to_le_bytes());
        set(ROOT_CLUSTER_AT, &to_disk(root).to_le_bytes());
        set(NAME_AT, &self.solved.name);
        superblock
    }

    /// Returns the byte offset and the contents of each directory.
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
        clear_tables(target, PAGE..self.solved.geometry.heap.data_offset, observer)?;
        self.write_fat(target)?;
        for (offset, bytes) in self.directories(tree) {
            write(target, offset, &bytes)?;
        }
        Ok(())
    }

    fn visit_directories(&self, tree: &Tree, consume: &mut dyn FnMut(&[u8])) {
        for (_, bytes) in self.directories(tree) {
            consume(&bytes);
        }
    }

    fn write_boot_records(&self, _: &Tree, target: &mut dyn StorageMut, volume_id: u32) -> Result<()> {
        target.flush().map_err(Error::Flush)?;
        write(target, 0, &self.superblock(volume_id))?;
        target.flush().map_err(Error::Flush)
    }
}
