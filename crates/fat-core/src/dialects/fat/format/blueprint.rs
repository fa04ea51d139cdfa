//! A tree placed in a layout, and the writes that make it a volume.
//!
//! Directories come first, so that a check reads them in one go; then the files, directory by directory.
//! Each is contiguous.

use zerocopy::IntoBytes;

use super::layout::Layout;
use crate::dialects::fat::record::alias::{Aliases, Basis};
use crate::dialects::fat::record::fat_type::{FatType, Link};
use crate::dialects::fat::record::fs_info::FsInfo;
use crate::dialects::fat::record::slot::{SLOT, ShortEntry, Slot, attribute};
use crate::error::{Error, Result};
use crate::model::entry::placement::{ClusterAssignment, Placement, clear_tables, write, write_padded};
use crate::model::entry::time::Timestamp;
use crate::model::entry::tree::{Kind, NodeId, Tree};
use crate::model::observer::Observer;
use crate::model::storage::StorageMut;

/// Entries of the FAT in one write.
const ENTRIES_PER_WRITE: u32 = 1 << 16;

/// A new volume, decided in full.
///
/// Call [`write_tables`](Self::write_tables), copy each of the [`placements`](Self::placements),
/// and end with [`write_boot_sector`](Self::write_boot_sector). Until then the storage holds no volume.
pub struct Blueprint<'a> {
    pub(super) layout: &'a Layout,
    pub(super) tree: &'a Tree,
    /// Each directory and the cluster that its `..` names.
    pub(super) directories: Vec<(NodeId, u32)>,
    pub(crate) assignment: ClusterAssignment,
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
        let mut blueprint = Self {
            layout,
            tree,
            directories: Vec::new(),
            assignment: ClusterAssignment::new(layout.geometry().into(), tree, bad)?,
        };
        let (geometry, directories) = (layout.geometry(), tree.directories());
        for &(id, _, parent) in &directories {
            let slots = tree.slots(id) + usize::from(id == Tree::ROOT && layout.request.label.is_some());
            if id != Tree::ROOT || geometry.fat_type == FatType::Fat32 {
                blueprint.assignment.place(id, (slots.max(1) * SLOT) as u64)?;
            } else if slots > geometry.root_entries as usize {
                return Err(Error::refused("the root directory is too small", "Tree::layout, which makes it fit"));
            }
            blueprint
                .directories
                .push((id, if parent == 0 { 0 } else { blueprint.assignment.runs[directories[parent].0.0].start }));
        }
        blueprint.assignment.place_files(tree)?;
        Ok(blueprint)
    }

    /// The files that have contents, in disk order.
    pub fn placements(&self) -> impl Iterator<Item = Placement> {
        self.assignment.placements(self.tree)
    }

    /// The clusters that will be free.
    pub fn free_clusters(&self) -> u32 {
        self.assignment.free_clusters()
    }

    /// Invalidates the old boot sector, then writes the FATs and all directories. `now` dates the label.
    pub fn write_tables(&self, target: &mut dyn StorageMut, now: Timestamp, observer: &dyn Observer) -> Result<()> {
        let geometry = self.layout.geometry();
        clear_tables(target, geometry.fat_offset(0)..geometry.data_offset(), observer)?;
        self.write_fats(target)?;
        let piece = |&(id, parent): &(NodeId, u32)| {
            let run = &self.assignment.runs[id.0];
            let offset = if run.is_empty() { geometry.root_offset() } else { geometry.cluster_offset(run.start) };
            (
                offset..offset + geometry.bytes_in(run.len() as u32),
                self.directory_slots(id, parent, now).into_flattened(),
            )
        };
        write_padded(target, self.directories.iter().map(piece))
    }

    fn write_fats(&self, target: &mut dyn StorageMut) -> Result<()> {
        let (geometry, fat_type) = (self.layout.geometry(), self.layout.geometry().fat_type);
        let reserved = [(0, fat_type.media_entry(geometry.media)), (1, fat_type.encode(Link::End))];
        let link = |cluster: u32, end: u32| {
            fat_type.encode(if cluster + 1 == end { Link::End } else { Link::Next(cluster + 1) })
        };
        let chains = self
            .assignment
            .order
            .iter()
            .map(|id| &self.assignment.runs[id.0])
            .flat_map(|run| run.clone().map(|cluster| (cluster, link(cluster, run.end))));
        let mut entries = reserved.into_iter().chain(chains).peekable();
        let mut bad = self.assignment.bad.iter().map(|&number| (number, fat_type.encode(Link::Bad))).peekable();
        while let Some(next) = [entries.peek(), bad.peek()].into_iter().flatten().map(|pair| pair.0).min() {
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
            _ => ShortEntry::dots(self.assignment.runs[id.0].start, parent, tree.nodes[id.0].modified.stamp, fat_type)
                .into(),
        };
        // A name that is its own alias must not find that given to an earlier one.
        let mut aliases = Aliases::default();
        for exact in tree
            .entries(id)
            .filter(|entry| entry.0.contains('~'))
            .filter_map(|entry| Basis::of(entry.0, tree.page).exact())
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
            slots.extend(aliases.name_entry(
                name,
                tree.page,
                entry.starting_at(self.assignment.runs[child.0].start, fat_type),
            ));
        }
        slots
    }

    /// Writes FSInfo and the backups, flushes, writes the boot sector, and flushes again.
    pub fn write_boot_sector(&self, target: &mut dyn StorageMut, volume_id: u32) -> Result<()> {
        let geometry = self.layout.geometry();
        let mut boot = self.layout.boot_sector(volume_id);
        if geometry.fat_type == FatType::Fat32 {
            boot.fat32_mut().root_cluster.set(self.assignment.runs[Tree::ROOT.0].start);
            let info = FsInfo::new(self.free_clusters(), self.assignment.next_free.min(geometry.end() - 1));
            let places = geometry.boot_offsets().map(|offset| offset + geometry.sector_offset(1));
            places
                .filter(|place| *place < geometry.fat_offset(0))
                .try_for_each(|place| write(target, place, info.as_bytes()))?;
        }
        target.flush().map_err(Error::Flush)?;
        geometry
            .boot_offsets()
            .collect::<Vec<_>>()
            .into_iter()
            .rev()
            .try_for_each(|value| write(target, value, &boot.0))?;
        target.flush().map_err(Error::Flush)
    }
}
