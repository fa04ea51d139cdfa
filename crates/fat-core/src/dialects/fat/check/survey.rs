//! What a walk of the whole tree found: who owns which cluster, and everything that needs a closer look.
//!
//! An intact file leaves nothing here but its bits in `claimed`, and an intact directory its name and clusters.

use std::ops::Range;

use foldhash::HashMap;

use crate::dialects::fat::record::geometry::Geometry;
use crate::dialects::fat::record::slot::{self, ShortEntry, Slot};
use crate::dialects::fat::volume::directory::Directory;
use crate::dialects::fat::volume::table::End;
use crate::model::clusters::set::{ClusterSet, Run};
use crate::model::findings::finding::reported_path;
use crate::model::storage::Storage;

/// A position in `Survey::dirs`.
pub(crate) type DirId = usize;
pub(crate) const ROOT: DirId = 0;

/// What the first cluster of a directory turned out to be.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Head {
    /// It is the start of this directory.
    Own,
    /// It is all zeros, and no entries follow it.
    Blank,
    /// It is not the start of any directory. Later clusters may still hold entries.
    Missing,
    /// It is a cluster of this other directory.
    Shared(DirId),
}

pub(crate) struct Dir {
    /// The root and orphans have `ROOT` as their parent.
    pub parent: DirId,
    pub first: u32,
    pub name: Box<str>,
    /// The offset of its entry, and the entry. The root and orphans have none.
    pub entry: Option<(u64, ShortEntry)>,
    pub head: Head,
    /// Its part of `Survey::cluster_lists`.
    pub(crate) clusters: Range<u32>,
}

/// A directory, or the rest of one, that no entry leads to.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Orphan {
    pub first: u32,
    /// Whether it starts with its dot entries.
    pub has_head: bool,
}

/// A directory whose chain is not simply its clusters and an end mark, or that has no end marker.
pub(crate) struct LooseEnd {
    pub dir: DirId,
    /// Why the chain stops. It is `None` if the chain is longer than a directory can be.
    pub end: Option<End>,
    /// Whether the chain has clusters that hold something else.
    pub has_foreign_clusters: bool,
    /// Whether entries could go on: there is no end marker.
    pub is_full: bool,
}

impl LooseEnd {
    pub fn is_broken(&self) -> bool {
        self.end != Some(End::Proper) || self.has_foreign_clusters
    }
}

/// A file whose chain does not fit its size, or touches a watched cluster.
#[derive(Clone)]
pub(crate) struct File {
    pub dir: DirId,
    /// The byte offset of its short entry.
    pub offset: u64,
    pub entry: ShortEntry,
    pub name: String,
    /// The clusters that it was the first to claim.
    pub runs: Vec<Run>,
    pub end: End,
}

#[derive(Default)]
pub(crate) struct Survey {
    pub dirs: Vec<Dir>,
    pub(crate) cluster_lists: Vec<u32>,
    /// The directory that each directory cluster belongs to.
    pub dir_of: HashMap<u32, DirId>,
    /// The clusters of all files and directories.
    pub claimed: ClusterSet,
    /// Clusters that a file's chain reached when another file or a directory had them.
    pub contested: Vec<u32>,
    pub files: Vec<File>,
    pub loose_ends: Vec<LooseEnd>,
    /// The slots that hold garbage, by directory.
    pub garbage: HashMap<DirId, Vec<usize>>,
    /// Directories with used slots after the end marker.
    pub entries_after_end_marker: Vec<DirId>,
    /// Directories with something odd about a name, a label or an attribute.
    pub suspects: Vec<DirId>,
    pub wrong_dots: Vec<DirId>,
    pub unreadable: Vec<DirId>,
    /// The number of files, directories and labels.
    pub entries: u64,
    /// The last cluster and the size of some intact files.
    pub samples: Vec<(u32, u32)>,
}

impl Survey {
    pub(crate) fn new(geometry: &Geometry) -> Self {
        let root = Dir {
            parent: ROOT,
            first: geometry.root_cluster,
            name: "".into(),
            entry: None,
            head: Head::Own,
            clusters: 0..0,
        };
        Self { dirs: vec![root], claimed: ClusterSet::new(geometry.end()), ..Self::default() }
    }

    /// Records the clusters that hold the entries of a directory.
    pub(super) fn set_clusters(&mut self, dir: DirId, clusters: &[u32]) {
        let start = self.cluster_lists.len() as u32;
        self.cluster_lists.extend(clusters);
        self.dirs[dir].clusters = start..start + clusters.len() as u32;
    }

    /// Returns the clusters that hold the entries of a directory.
    pub fn clusters(&self, dir: DirId) -> &[u32] {
        let Range { start, end } = self.dirs[dir].clusters;
        &self.cluster_lists[start as usize..end as usize]
    }

    pub fn is_orphan(&self, dir: DirId) -> bool {
        dir != ROOT && self.dirs[dir].entry.is_none()
    }

    /// Returns the cluster that `..` must name in the subdirectories of `dir`.
    pub fn parent_mark(&self, dir: DirId) -> u32 {
        if dir == ROOT { 0 } else { self.dirs[dir].first }
    }

    /// Reads a directory as it is.
    pub fn read_raw(&self, storage: &dyn Storage, geometry: &Geometry, dir: DirId) -> Directory {
        if dir == ROOT && geometry.root_cluster == 0 {
            Directory::read_fixed_root(storage, geometry)
        } else {
            Directory::read(storage, geometry, self.clusters(dir).to_vec())
        }
    }

    /// Reads a directory, with its garbage shown as deleted slots.
    pub fn read(&self, storage: &dyn Storage, geometry: &Geometry, dir: DirId) -> Directory {
        let mut directory = self.read_raw(storage, geometry, dir);
        for &index in self.garbage.get(&dir).into_iter().flatten() {
            directory.bytes.as_chunks_mut().0[index] = slot::VACANT;
        }
        directory
    }

    /// The path of `name` in `dir`.
    pub fn path_in(&self, dir: DirId, name: &str) -> String {
        reported_path(dir, name, |id| (self.dirs[id].parent, &self.dirs[id].name))
    }

    pub fn path(&self, dir: DirId) -> String {
        self.path_in(self.dirs[dir].parent, &self.dirs[dir].name)
    }

    pub fn path_of(&self, file: &File) -> String {
        self.path_in(file.dir, &file.name)
    }
}

/// Whether a slot of a subdirectory is `.` or `..`, by its name or by its place and target.
/// `marks` are the clusters that those two should name.
pub(crate) fn is_dot_entry(entry: &ShortEntry, index: usize, marks: Option<[u32; 2]>, geometry: &Geometry) -> bool {
    let expected = marks.and_then(|marks| marks.get(index).copied());
    let is_in_place = entry.is_directory() && expected == Some(entry.first_cluster(geometry.fat_type));
    is_in_place || (entry.name.is_dot() && (entry.is_directory() || entry.size == 0))
}

/// Whether the first two slots have the attributes that `.` and `..` must have.
pub(super) fn starts_with_directory_entries(slots: &[Slot]) -> bool {
    slots.iter().take(2).all(|slot| ShortEntry::of(slot).is_directory() && !slot::is_long(slot))
}
