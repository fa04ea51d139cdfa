//! A tree placed in a layout, and the writes that make it a volume.
//!
//! Directories come first, so that a check reads them in one go; then the files, directory by directory.
//! Each is contiguous.

use zerocopy::IntoBytes;

use super::layout::Layout;
use crate::clusters::set::Run;
use crate::entry::time::Timestamp;
use crate::entry::tree::{Kind, NodeId, Tree};
use crate::fat::record::alias::{Aliases, Basis};
use crate::fat::record::fat_type::{FIRST_CLUSTER, FatType, Link};
use crate::fat::record::fs_info::FsInfo;
use crate::fat::record::slot::{SLOT, ShortEntry, Slot, attribute};
use crate::observer::{Observer, tick};
use crate::storage::StorageMut;
use crate::{Error, Result};

/// Entries of the FAT, and bytes of directories, in one write.
const ENTRIES_PER_WRITE: u32 = 1 << 16;
const BYTES_PER_WRITE: usize = 1 << 20;

/// Where the contents of one file go.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Placement {
    /// The number given to [`Tree::add_file`].
    pub source: usize,
    /// The byte offset in the volume.
    pub offset: u64,
    /// The size of the file. Zeros belong behind it, up to the end of its cluster.
    pub size: u64,
}

/// A new volume, decided in full.
///
/// Call [`write_tables`](Self::write_tables), copy each of the [`placements`](Self::placements),
/// and end with [`write_boot_sector`](Self::write_boot_sector). Until then the storage holds no volume.
pub struct Blueprint<'a> {
    layout: &'a Layout,
    tree: &'a Tree,
    /// Each directory and the cluster that its `..` names.
    directories: Vec<(NodeId, u32)>,
    /// The clusters of each node.
    runs: Vec<Run>,
    /// The nodes that have clusters, in disk order.
    order: Vec<NodeId>,
    bad: Vec<u32>,
}

impl<'a> Blueprint<'a> {
    /// Places `tree` around the defective byte ranges in `bad`.
    pub fn new(layout: &'a Layout, tree: &'a Tree, bad: &[std::ops::Range<u64>]) -> Result<Self> {
        if let Some((path, problem)) = tree.problems().into_iter().next() {
            return Err(Error::refused(format!("{path}: {problem}"), "Tree::problems, which lists them all"));
        }
        Self::of_fitting(layout, tree, bad)
    }

    /// For a tree that is known to have no problems.
    pub(crate) fn of_fitting(layout: &'a Layout, tree: &'a Tree, bad: &[std::ops::Range<u64>]) -> Result<Self> {
        let mut it = Self {
            layout,
            tree,
            directories: Vec::new(),
            runs: vec![0..0; tree.nodes.len()],
            order: Vec::new(),
            bad: bad_clusters(layout, bad)?,
        };
        let (geometry, directories) = (layout.geometry(), tree.directories());
        for &(id, _, parent) in &directories {
            let slots = tree.slots(id) + usize::from(id == Tree::ROOT && layout.request.label.is_some());
            if id != Tree::ROOT || geometry.fat_type == FatType::Fat32 {
                it.place(id, (slots.max(1) * SLOT) as u64)?;
            } else if slots > geometry.root_entries as usize {
                return Err(Error::refused("the root directory is too small", "Tree::layout, which makes it fit"));
            }
            it.directories.push((id, if parent == 0 { 0 } else { it.runs[directories[parent].0.0].start }));
        }
        for (_, id) in directories.iter().flat_map(|&(id, ..)| tree.entries(id)) {
            if let Kind::File { size: size @ 1.., .. } = tree.nodes[id.0].kind {
                it.place(id, size)?;
            }
        }
        Ok(it)
    }

    fn next_free(&self) -> u32 {
        self.order.last().map_or(FIRST_CLUSTER, |last| self.runs[last.0].end)
    }

    fn place(&mut self, id: NodeId, size: u64) -> Result<()> {
        let geometry = self.layout.geometry();
        let (count, mut start) = (geometry.clusters_for(size as u32), self.next_free());
        for &bad in &self.bad[self.bad.partition_point(|it| *it < start)..] {
            if bad >= start + count {
                break;
            }
            start = bad + 1;
        }
        if start + count > geometry.end() {
            return Err(Error::refused("the files do not fit between the bad blocks", "a larger or healthier medium"));
        }
        self.runs[id.0] = start..start + count;
        self.order.push(id);
        Ok(())
    }

    /// The files that have contents, in disk order.
    pub fn placements(&self) -> impl Iterator<Item = Placement> {
        self.order.iter().filter_map(|id| match self.tree.nodes[id.0].kind {
            Kind::File { size, source, .. } => {
                Some(Placement { source, offset: self.layout.geometry().cluster_offset(self.runs[id.0].start), size })
            }
            Kind::Directory(_) => None,
        })
    }

    /// The clusters that will be free.
    pub fn free_clusters(&self) -> u32 {
        let used: u32 = self.order.iter().map(|id| self.runs[id.0].len() as u32).sum();
        self.layout.geometry().clusters - used - self.bad.len() as u32
    }

    /// Invalidates the old boot sector, then writes the FATs and all directories. `now` dates the label.
    pub fn write_tables(&self, target: &mut dyn StorageMut, now: Timestamp, observer: &dyn Observer) -> Result<()> {
        let geometry = self.layout.geometry();
        // With the reserved area goes the old backup, from which a checker would bring the old volume back.
        target.zero(0..geometry.fat_offset(0)).map_err(Error::writing(0))?;
        target.flush().map_err(Error::Flush)?;
        let end = geometry.data_offset();
        for start in (geometry.fat_offset(0)..end).step_by(32 << 20) {
            tick(observer, "Clearing the FATs", start, end)?;
            target.zero(start..end.min(start + (32 << 20))).map_err(Error::writing(start))?;
        }
        self.write_fats(target)?;
        let (mut start, mut pending) = (0, Vec::new());
        for &(id, parent) in &self.directories {
            let run = &self.runs[id.0];
            let offset = if run.is_empty() { geometry.root_offset() } else { geometry.cluster_offset(run.start) };
            if offset != start + pending.len() as u64 || pending.len() >= BYTES_PER_WRITE {
                write(target, start, &std::mem::take(&mut pending))?;
                start = offset;
            }
            let end = pending.len() + geometry.bytes_in(run.len() as u32) as usize;
            pending.extend(self.directory_slots(id, parent, now).as_flattened());
            pending.resize(end.max(pending.len()), 0);
        }
        write(target, start, &pending)
    }

    fn write_fats(&self, target: &mut dyn StorageMut) -> Result<()> {
        let (geometry, fat_type) = (self.layout.geometry(), self.layout.geometry().fat_type);
        let reserved = [(0, fat_type.media_entry(geometry.media)), (1, fat_type.encode(Link::End))];
        let link = |cluster: u32, end: u32| {
            fat_type.encode(if cluster + 1 == end { Link::End } else { Link::Next(cluster + 1) })
        };
        let chains =
            self.order.iter().map(|id| &self.runs[id.0]).flat_map(|run| run.clone().map(|it| (it, link(it, run.end))));
        let mut entries = reserved.into_iter().chain(chains).peekable();
        let mut bad = self.bad.iter().map(|&it| (it, fat_type.encode(Link::Bad))).peekable();
        while let Some(next) = [entries.peek(), bad.peek()].into_iter().flatten().map(|it| it.0).min() {
            let first = next - next % ENTRIES_PER_WRITE;
            let (mut bytes, mut end) = (vec![0; fat_type.table_bytes(ENTRIES_PER_WRITE) as usize], 0);
            let is_near = |entry: &(u32, u32)| entry.0 - first < ENTRIES_PER_WRITE;
            while let Some((cluster, value)) = entries.next_if(is_near).or_else(|| bad.next_if(is_near)) {
                fat_type.write(&mut bytes, cluster - first, value);
                end = end.max(fat_type.cell(cluster - first).end);
            }
            for copy in 0..geometry.fats {
                write(target, geometry.fat_offset(copy) + fat_type.table_bytes(first), &bytes[..end])?;
            }
        }
        Ok(())
    }

    /// Passes every directory to `consume` as it will be written, so that a caller can derive an identity from it.
    pub fn digest(&self, mut consume: impl FnMut(&[u8])) {
        consume(&self.layout.boot_sector(0).0);
        self.directories
            .iter()
            .for_each(|&(id, parent)| consume(self.directory_slots(id, parent, Timestamp::MIN).as_flattened()));
    }

    fn directory_slots(&self, id: NodeId, parent: u32, now: Timestamp) -> Vec<Slot> {
        let (tree, fat_type) = (self.tree, self.layout.geometry().fat_type);
        let mut slots: Vec<Slot> = match id {
            Tree::ROOT => self.layout.request.label.map(|label| label.entry(now).slot()).into_iter().collect(),
            _ => ShortEntry::dots(self.runs[id.0].start, parent, tree.nodes[id.0].modified.stamp, fat_type).into(),
        };
        // A name that is its own alias must not find that given to an earlier one.
        let mut aliases = Aliases::default();
        for exact in
            tree.entries(id).filter(|it| it.0.contains('~')).filter_map(|it| Basis::of(it.0, tree.page).exact())
        {
            aliases.reserve(exact);
        }
        for (name, child) in tree.entries(id) {
            let node = &tree.nodes[child.0];
            let (attributes, size) = match node.kind {
                Kind::Directory(_) => (attribute::DIRECTORY, 0),
                Kind::File { size, is_read_only, .. } => {
                    (attribute::ARCHIVE | if is_read_only { attribute::READ_ONLY } else { 0 }, size)
                }
            };
            let entry = ShortEntry::unnamed(attributes, node.modified.stamp).sized(size as u32);
            slots.extend(aliases.name_entry(name, tree.page, entry.starting_at(self.runs[child.0].start, fat_type)));
        }
        slots
    }

    /// Writes FSInfo and the backups, flushes, writes the boot sector, and flushes again.
    pub fn write_boot_sector(&self, target: &mut dyn StorageMut, volume_id: u32) -> Result<()> {
        let geometry = self.layout.geometry();
        let mut boot = self.layout.boot_sector(volume_id);
        if geometry.fat_type == FatType::Fat32 {
            boot.fat32_mut().root_cluster.set(self.runs[Tree::ROOT.0].start);
            let info = FsInfo::new(self.free_clusters(), self.next_free().min(geometry.end() - 1));
            let places = geometry.boot_offsets().map(|it| it + geometry.sector_offset(1));
            places.filter(|it| *it < geometry.fat_offset(0)).try_for_each(|it| write(target, it, info.as_bytes()))?;
        }
        target.flush().map_err(Error::Flush)?;
        geometry.boot_offsets().collect::<Vec<_>>().into_iter().rev().try_for_each(|it| write(target, it, &boot.0))?;
        target.flush().map_err(Error::Flush)
    }
}

fn write(target: &mut dyn StorageMut, offset: u64, bytes: &[u8]) -> Result<()> {
    if bytes.is_empty() { Ok(()) } else { target.write_at(offset, bytes).map_err(Error::writing(offset)) }
}

fn bad_clusters(layout: &Layout, bad: &[std::ops::Range<u64>]) -> Result<Vec<u32>> {
    let (geometry, mut clusters) = (layout.geometry(), Vec::new());
    for range in bad.iter().filter(|range| !range.is_empty()) {
        if range.start < geometry.data_offset() {
            let problem = format!("the bad block at byte {} lies where the volume's own tables must go", range.start);
            return Err(Error::refused(problem, "another medium"));
        } else if let Some(first) = geometry.cluster_at(range.start) {
            clusters.extend(first..geometry.cluster_at(range.end - 1).map_or(geometry.end(), |last| last + 1));
        }
    }
    clusters.sort_unstable();
    clusters.dedup();
    Ok(clusters)
}
