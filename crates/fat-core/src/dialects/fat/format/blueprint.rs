//! A tree placed in a layout, and the writes that make it a volume.
//!
//! Directories come first, so that a check reads them in one go; then the files, directory by directory.
//! Each is contiguous.

use std::ops::Range;

use zerocopy::IntoBytes;

use super::layout::Layout;
use crate::dialects::fat::record::alias::{Aliases, Basis};
use crate::dialects::fat::record::boot_sector::USUAL_FS_INFO_SECTOR;
use crate::dialects::fat::record::fat_type::{FatType, Link};
use crate::dialects::fat::record::fs_info::FsInfo;
use crate::dialects::fat::record::slot::{SLOT, ShortEntry, Slot, attribute};
use crate::error::{Error, Result};
use crate::model::entry::placement::{ClusterAssignment, Placement, clear_tables, write, write_padded};
use crate::model::entry::time::Timestamp;
use crate::model::entry::tree::{Kind, NodeId, Tree};
use crate::model::observer::Observer;
use crate::model::storage::StorageMut;

/// The number of entries of the FAT in one write.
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
    pub fn new(layout: &'a Layout, tree: &'a Tree, bad: &[Range<u64>]) -> Result<Self> {
        if let Some((path, problem)) = tree.problems().into_iter().next() {
            return Err(Error::refused(format!("{path}: {problem}"), "Tree::problems, which lists them all"));
        }
        Self::of_fitting(layout, tree, bad)
    }

    /// Places a tree that is known to have no problems.
    pub(crate) fn of_fitting(layout: &'a Layout, tree: &'a Tree, bad: &[Range<u64>]) -> Result<Self> {
        let geometry = layout.geometry();
        let assignment = ClusterAssignment::new(geometry.into(), tree, bad)?;
        let mut blueprint = Self { layout, tree, directories: Vec::new(), assignment };
        let directories = tree.directories();
        for &(id, _, parent_index) in &directories {
            let has_label = id == Tree::ROOT && layout.request.label.is_some();
            let slots = tree.slots(id) + usize::from(has_label);
            if id != Tree::ROOT || geometry.fat_type == FatType::Fat32 {
                blueprint.assignment.place(id, (slots.max(1) * SLOT) as u64)?;
            } else if slots > geometry.root_entries as usize {
                return Err(Error::refused("the root directory is too small", "Tree::layout, which makes it fit"));
            }
            let (parent, ..) = directories[parent_index];
            let parent_cluster = if parent == Tree::ROOT { 0 } else { blueprint.first_cluster(parent) };
            blueprint.directories.push((id, parent_cluster));
        }
        blueprint.assignment.place_files(tree)?;
        Ok(blueprint)
    }

    fn first_cluster(&self, id: NodeId) -> u32 {
        self.assignment.runs[id.0].start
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
            let range = offset..offset + geometry.bytes_in(run.len() as u32);
            (range, self.directory_slots(id, parent, now).into_flattened())
        };
        write_padded(target, self.directories.iter().map(piece))
    }

    /// Returns the index and the value of the two reserved entries and of all chains, in ascending order.
    fn used_entries(&self) -> impl Iterator<Item = (u32, u32)> {
        let geometry = self.layout.geometry();
        let fat_type = geometry.fat_type;
        let reserved = [(0, fat_type.media_entry(geometry.media)), (1, fat_type.encode(Link::End))];
        let entry = move |cluster: u32, end: u32| {
            let link = if cluster + 1 == end { Link::End } else { Link::Next(cluster + 1) };
            (cluster, fat_type.encode(link))
        };
        let runs = self.assignment.order.iter().map(|id| &self.assignment.runs[id.0]);
        let chains = runs.flat_map(move |run| run.clone().map(move |cluster| entry(cluster, run.end)));
        reserved.into_iter().chain(chains)
    }

    /// Writes the parts of the FATs that have an entry which is not free. The rest has been zeroed.
    fn write_fats(&self, target: &mut dyn StorageMut) -> Result<()> {
        let geometry = self.layout.geometry();
        let fat_type = geometry.fat_type;
        let mut used = self.used_entries().peekable();
        let mut bad = self.assignment.bad.iter().map(|&cluster| (cluster, fat_type.encode(Link::Bad))).peekable();
        while let Some(&(lowest, _)) = [used.peek(), bad.peek()].into_iter().flatten().min() {
            let first = lowest - lowest % ENTRIES_PER_WRITE;
            let is_in_this_write = |&(cluster, _): &(u32, u32)| cluster - first < ENTRIES_PER_WRITE;
            let mut bytes = vec![0; fat_type.table_bytes(ENTRIES_PER_WRITE) as usize];
            let mut length = 0;
            while let Some((cluster, value)) = used.next_if(is_in_this_write).or_else(|| bad.next_if(is_in_this_write))
            {
                fat_type.write(&mut bytes, cluster - first, value);
                length = length.max(fat_type.cell(cluster - first).end);
            }
            for copy in 0..geometry.fats {
                write(target, geometry.fat_offset(copy) + fat_type.table_bytes(first), &bytes[..length])?;
            }
        }
        Ok(())
    }

    /// Passes every directory to `consume` as it will be written, so that a caller can derive an identity from it.
    pub fn digest(&self, mut consume: impl FnMut(&[u8])) {
        consume(&self.layout.boot_sector(0).0);
        for &(id, parent) in &self.directories {
            consume(self.directory_slots(id, parent, Timestamp::MIN).as_flattened());
        }
    }

    fn directory_slots(&self, id: NodeId, parent: u32, now: Timestamp) -> Vec<Slot> {
        let tree = self.tree;
        let mut slots = Vec::new();
        if id != Tree::ROOT {
            let stamp = tree.nodes[id.0].modified.stamp;
            slots.extend(ShortEntry::dots(self.first_cluster(id), parent, stamp, self.layout.geometry().fat_type));
        } else if let Some(label) = self.layout.request.label {
            slots.push(label.entry(now).slot());
        }
        // A name such as `LONGNA~1.TXT` must be its own short name, so no earlier entry may get it as an alias.
        let mut aliases = Aliases::default();
        for (name, _) in tree.entries(id) {
            if name.contains('~')
                && let Some(short_name) = Basis::of(name, tree.page).exact()
            {
                aliases.reserve(short_name);
            }
        }
        for (name, child) in tree.entries(id) {
            slots.extend(aliases.name_entry(name, tree.page, self.unnamed_entry(child)));
        }
        slots
    }

    fn unnamed_entry(&self, id: NodeId) -> ShortEntry {
        let node = &self.tree.nodes[id.0];
        let (attributes, size) = match node.kind {
            Kind::Directory(_) => (attribute::DIRECTORY, 0),
            Kind::File { size, is_read_only: true, .. } => (attribute::ARCHIVE | attribute::READ_ONLY, size),
            Kind::File { size, .. } => (attribute::ARCHIVE, size),
        };
        let entry = ShortEntry::unnamed(attributes, node.modified.stamp).sized(size as u32);
        entry.starting_at(self.first_cluster(id), self.layout.geometry().fat_type)
    }

    /// Writes FSInfo and the backups, flushes, writes the boot sector, and flushes again.
    pub fn write_boot_sector(&self, target: &mut dyn StorageMut, volume_id: u32) -> Result<()> {
        let geometry = self.layout.geometry();
        let mut boot = self.layout.boot_sector(volume_id);
        if geometry.fat_type == FatType::Fat32 {
            boot.fat32_mut().root_cluster.set(self.first_cluster(Tree::ROOT));
            let info = FsInfo::new(self.free_clusters(), self.assignment.next_free.min(geometry.end() - 1));
            for boot_offset in geometry.boot_offsets() {
                let offset = boot_offset + geometry.sector_offset(USUAL_FS_INFO_SECTOR);
                if offset < geometry.fat_offset(0) {
                    write(target, offset, info.as_bytes())?;
                }
            }
        }
        target.flush().map_err(Error::Flush)?;
        if let Some(backup) = geometry.backup_sector {
            write(target, geometry.sector_offset(backup), &boot.0)?;
        }
        write(target, 0, &boot.0)?;
        target.flush().map_err(Error::Flush)
    }
}
