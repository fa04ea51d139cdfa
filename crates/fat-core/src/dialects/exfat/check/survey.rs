//! What a walk of the whole tree found: who owns which cluster, and everything that needs a closer look.
//!
//! An intact file leaves nothing here but its bits in `claimed`.

use crate::dialects::exfat::change::allocation::Allocation;
use crate::dialects::exfat::record::set;
use crate::dialects::exfat::record::upcase::Upcase;
use crate::dialects::exfat::volume::directory::Placed;
use crate::model::clusters::chain::End;
use crate::model::clusters::heap::Heap;
use crate::model::clusters::set::{ClusterSet, Run};
use crate::model::entry::node::EntryMetadata;
use crate::model::entry::slot::{self, Slot};
use crate::model::findings::finding::reported_path;
use crate::model::observer::Observer;
use crate::model::storage::Storage;

/// The position of the root directory in `Survey::dirs`.
pub(crate) const ROOT: usize = 0;

/// What to walk.
#[derive(Clone, Copy)]
pub(crate) struct Scope<'a> {
    pub storage: &'a dyn Storage,
    pub allocation: &'a Allocation,
    pub upcase: &'a Upcase,
    pub observer: &'a dyn Observer,
    /// The clusters of the bitmap and the up-case table.
    pub structures: &'a [Run],
    /// Lost directories. They are walked after the tree, unless that leads to them.
    pub orphans: &'a [Vec<Run>],
    /// Files with one of these clusters are recorded even if they are consistent.
    pub watched: Option<&'a ClusterSet>,
    pub is_dirty: bool,
}

pub(crate) struct Dir {
    pub parent: usize,
    pub name: String,
    /// The slots of its entry. The root and orphans have none.
    pub entry: Placed,
    pub metadata: EntryMetadata,
    /// The clusters that hold its entries.
    pub runs: Vec<Run>,
    /// Why its chain stops.
    pub end: End,
    /// Whether it has clusters that hold something else.
    pub has_foreign_clusters: bool,
    /// Whether it has no end marker.
    pub is_full: bool,
}

impl Dir {
    pub fn is_broken(&self) -> bool {
        self.end != End::Proper || self.has_foreign_clusters
    }

    /// Returns the offset of its entry, or that of its first cluster if it has no entry.
    pub fn offset(&self, heap: Heap) -> u64 {
        match self.entry.first() {
            Some(&(offset, _)) => offset,
            None => heap.cluster_offset(self.metadata.first),
        }
    }
}

/// A file whose clusters do not fit its size or the bitmap, or touch a watched cluster.
pub(crate) struct File {
    pub dir: usize,
    pub name: String,
    pub entry: Placed,
    pub metadata: EntryMetadata,
    /// The clusters that it was the first to claim.
    pub runs: Vec<Run>,
    pub end: End,
}

impl File {
    /// Returns the offset of its entry.
    pub fn offset(&self) -> u64 {
        let (offset, _) = self.entry[0];
        offset
    }
}

#[derive(Default)]
pub(crate) struct Survey {
    pub dirs: Vec<Dir>,
    /// The clusters of all files, directories and tables.
    pub claimed: ClusterSet,
    /// The clusters of directories and tables alone.
    pub structural: ClusterSet,
    /// Clusters that a file reached when something else had them.
    pub contested: Vec<u32>,
    pub files: Vec<File>,
    /// Files with a valid length above their size; on a dirty volume also those with one below it.
    pub odd_lengths: Vec<File>,
    /// Directories with slots that belong to no valid set.
    pub garbled: Vec<usize>,
    /// Directories with something odd about a name.
    pub suspects: Vec<usize>,
    /// Directories with valid sets after the end marker.
    pub entries_after_end_marker: Vec<usize>,
    pub unreadable: Vec<usize>,
    /// The number of files, directories and labels.
    pub entries: u64,
    /// The last cluster of some intact files, and the bytes that they use of it.
    pub samples: Vec<(u32, u32)>,
}

impl Survey {
    pub fn path_in(&self, dir: usize, name: &str) -> String {
        reported_path(dir, name, |id| (self.dirs[id].parent, &self.dirs[id].name))
    }

    pub fn path(&self, dir: usize) -> String {
        self.path_in(self.dirs[dir].parent, &self.dirs[dir].name)
    }

    pub fn is_orphan(&self, dir: usize) -> bool {
        dir != ROOT && self.dirs[dir].entry.is_empty()
    }
}

/// Whether the slots are of the kinds that drivers write, and not all unused from the start.
pub(crate) fn is_directory_like(slots: &[Slot]) -> bool {
    let used = &slots[..slots.iter().position(slot::is_end).unwrap_or(slots.len())];
    !used.is_empty() && 4 * used.iter().filter(|slot| set::has_known_kind(slot)).count() >= 3 * used.len()
}

/// Reduces a file's size to 32 bits. The result ends at the same place in a cluster, whatever the size of the cluster.
pub(crate) fn last_bytes(size: u64) -> u32 {
    (size.wrapping_sub(1) % (1 << 31)) as u32 + 1
}
