//! Rebuilds the tree: joins the clusters of each directory, and gives each directory its path.
//!
//! At first, each cluster of entries is a folder of its own. A later cluster of a directory then goes to the directory
//! whose entry or whose subdirectories say so, or whose last name it completes. Failing that, it goes to the nearest
//! full directory before it that has the same kind of files.

use std::cmp::Reverse;
use std::collections::BTreeMap;
use std::ops::Range;

use foldhash::HashMap;

use super::entries::Slots;
use super::grid::Grid;
use super::grids::PlacedExtent;
use super::present::Present;
use super::scan::BLOCK_SIZE;
use crate::model::clusters::chain::FIRST_CLUSTER;
use crate::model::entry::code_page::CodePage;
use crate::model::entry::node::{EntryMetadata, Node};
use crate::model::storage::{Storage, read_array};

/// The slots of one entry take at most this many bytes.
const LONGEST_ENTRY: u64 = 672;
/// The bytes that `.` and `..` take.
const DOT_ENTRIES: u64 = 64;
/// At most this many full directories are tried as the owner of one cluster.
const MAX_CANDIDATES: usize = 256;
const MAX_DIRECTORY_BYTES: u64 = 256 << 20;

/// The entry of a file that is yet to be put together.
pub(super) struct Found {
    pub node: Node,
    pub folder: String,
    pub grid: usize,
    /// Whether it is in a directory of a present volume.
    pub is_listed: bool,
}

/// The trees of all the volumes that were on the medium.
pub(super) struct Forest {
    pub files: Vec<Found>,
    /// The clusters of all directories.
    pub clusters: Vec<Range<u64>>,
}

impl Forest {
    pub fn rebuild(
        storage: &dyn Storage,
        grids: &[Grid],
        extents: &[PlacedExtent],
        present: &Present,
        page: CodePage,
    ) -> Self {
        let mut builder = TreeBuilder { storage, grids, page, folders: BTreeMap::new() };
        builder.add_listed_folders(present);
        for extent in extents {
            builder.add_extent(extent, present);
        }
        let clusters = builder.whole_clusters();
        builder.join_later_clusters();
        Self { files: builder.into_files(present), clusters }
    }
}

pub(super) struct Folder {
    pub grid: usize,
    pub ranges: Vec<Range<u64>>,
    /// The cluster by which the `..` of its subdirectories names it. A later cluster of a directory has none.
    pub number: Option<u32>,
    /// The cluster that its own `..` names.
    pub parent: Option<u32>,
    /// Its path, if that is known from the start: it is a root, or a present volume lists it.
    pub path: Option<String>,
    pub is_listed: bool,
    pub is_deleted: bool,
}

impl Folder {
    fn last_range(&self) -> &Range<u64> {
        &self.ranges[self.ranges.len() - 1]
    }
}

/// An entry in one folder that leads to another folder. Folders are named by their offsets.
struct Subdirectory {
    listed_in: u64,
    start: u64,
    metadata: EntryMetadata,
}

/// What shows to which directory a later cluster belongs. Folders are named by their offsets.
#[derive(Default)]
struct Clues {
    /// The extension of the last file in each folder.
    extensions: HashMap<u64, Option<String>>,
    /// For each folder, the cluster by which its subdirectories name it.
    numbers: HashMap<u64, u32>,
}

/// The evidence that a cluster continues a directory, from the weakest to the strongest.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Evidence {
    SameKindOfFiles,
    CompletesLastEntry,
    NamedBySubdirectory,
}

pub(super) struct TreeBuilder<'a> {
    storage: &'a dyn Storage,
    pub grids: &'a [Grid],
    page: CodePage,
    /// The folders by the offsets of their first clusters.
    pub folders: BTreeMap<u64, Folder>,
}

impl TreeBuilder<'_> {
    fn add_listed_folders(&mut self, present: &Present) {
        for (grid, volume) in present.volumes.iter().enumerate() {
            for listed in &volume.folders {
                let on_medium = listed.ranges.iter().filter(|range| range.end <= self.storage.size());
                let ranges: Vec<Range<u64>> = on_medium.cloned().collect();
                let Some(start) = ranges.first().map(|range| range.start) else { continue };
                self.folders.entry(start).or_insert(Folder {
                    grid,
                    ranges,
                    number: Some(listed.first_cluster),
                    parent: None,
                    path: Some(listed.path.clone()),
                    is_listed: true,
                    is_deleted: false,
                });
            }
        }
    }

    /// Cuts an extent at the boundaries of its clusters, and adds each part.
    fn add_extent(&mut self, extent: &PlacedExtent, present: &Present) {
        let grid = &self.grids[extent.grid];
        let mut start = extent.bytes.start;
        while start < extent.bytes.end {
            let boundary = if is_in_fixed_root(grid, start) {
                grid.data_offset().max(start + BLOCK_SIZE)
            } else {
                start + grid.cluster_size - grid.within(start)
            };
            let end = boundary.min(extent.bytes.end);
            self.add_cluster(start..end, extent.grid, present);
            start = end;
        }
    }

    fn add_cluster(&mut self, range: Range<u64>, grid_index: usize, present: &Present) {
        let grid = &self.grids[grid_index];
        // The scan may have missed one odd block, and so have found two extents in one cluster.
        if let Some((_, earlier)) = self.folders.range_mut(grid.round_down(range.start)..range.start).next_back()
            && !earlier.is_listed
            && earlier.grid == grid_index
        {
            earlier.ranges[0].end = range.end;
            return;
        }
        let start = range.start;
        if present.occupancy.contains(start) {
            return;
        }
        let header = start..start + DOT_ENTRIES;
        let (number, parent) = Slots::read(self.storage, &[header]).dots(grid.family).unzip();
        let mut folder = Folder {
            grid: grid_index,
            ranges: vec![range],
            number,
            parent,
            path: None,
            is_listed: false,
            is_deleted: false,
        };
        if is_in_fixed_root(grid, start) {
            folder.number.get_or_insert(0);
            folder.path = Some(String::new());
        }
        self.folders.insert(start, folder);
    }

    /// Returns the bytes of all folders, each up to the end of its cluster.
    fn whole_clusters(&self) -> Vec<Range<u64>> {
        let mut clusters = Vec::new();
        for folder in self.folders.values() {
            let grid = &self.grids[folder.grid];
            clusters.extend(folder.ranges.iter().map(|range| range.start..grid.round_up(range.end)));
        }
        clusters
    }

    pub fn nodes(&self, grid: usize, ranges: &[Range<u64>]) -> Vec<Node> {
        Slots::read(self.storage, ranges).nodes(self.grids[grid].family, self.page)
    }

    /// Returns the offset of the folder that an entry leads to.
    pub fn target(&self, grid_index: usize, node: &Node) -> Option<u64> {
        let grid = &self.grids[grid_index];
        let first = node.metadata.first;
        if !node.is_directory() || first < FIRST_CLUSTER {
            return None;
        }
        // Windows clears the high word of a deleted entry's cluster, so each possible value is tried.
        let may_have_lost_high_word = node.is_deleted && grid.family.can_lose_high_word() && first < 1 << 16;
        let largest_high_word = if may_have_lost_high_word { grid.cluster(self.storage.size()) >> 16 } else { 0 };
        let starts_folder = |&cluster: &u32| {
            self.folders.get(&grid.offset(cluster)).is_some_and(|folder| {
                folder.grid == grid_index && (!grid.family.has_dot_entries() || folder.number == Some(cluster))
            })
        };
        let cluster = (0..=largest_high_word).map(|high_word| first + (high_word << 16)).find(starts_folder)?;
        Some(grid.offset(cluster))
    }

    /// Whether the last slot of a folder's last cluster is in use, so that the directory may continue elsewhere.
    fn is_full(&self, folder: &Folder) -> bool {
        let grid = &self.grids[folder.grid];
        let end = folder.last_range().end;
        grid.starts_cluster(end) && read_array(self.storage, end - grid.family.slot_size() as u64) != Some([0])
    }

    fn join_later_clusters(&mut self) {
        let mut clues = Clues::default();
        let mut subdirectories = Vec::new();
        for (&listed_in, folder) in &self.folders {
            let nodes = self.nodes(folder.grid, &folder.ranges);
            for node in &nodes {
                if let Some(start) = self.target(folder.grid, node) {
                    subdirectories.push(Subdirectory { listed_in, start, metadata: node.metadata });
                }
            }
            clues.extensions.insert(listed_in, last_extension(&nodes));
        }
        for subdirectory in subdirectories {
            self.apply_entry(&subdirectory, &mut clues);
        }
        self.join_by_evidence(&clues);
    }

    /// Uses what its entry says about a directory: where it starts, and on exFAT often how far it reaches.
    fn apply_entry(&mut self, subdirectory: &Subdirectory, clues: &mut Clues) {
        let Subdirectory { listed_in, start, metadata } = *subdirectory;
        let Some(folder) = self.folders.get_mut(&start) else { return };
        // exFAT has no dot entries, so there only an entry shows that a cluster is the first of a directory.
        folder.number.get_or_insert(metadata.first);
        if let Some(parent) = folder.parent {
            clues.numbers.insert(listed_in, parent);
        }
        if metadata.is_contiguous && !folder.is_listed {
            let end = start + metadata.size.clamp(1, MAX_DIRECTORY_BYTES);
            for later in without_number(self.folders.range(start + 1..end)) {
                self.join(start, later);
            }
        }
    }

    /// Gives each remaining later cluster to the full directory that has the best evidence for it.
    fn join_by_evidence(&mut self, clues: &Clues) {
        let mut full_folders: Vec<u64> = self
            .folders
            .iter()
            .filter(|(_, folder)| folder.number.is_some() && self.is_full(folder))
            .map(|(&start, _)| start)
            .collect();
        for start in without_number(self.folders.iter()) {
            let place = full_folders.partition_point(|&offset| offset < start);
            let (before, after) = full_folders.split_at(place);
            let candidates = before.iter().rev().chain(after).take(MAX_CANDIDATES).copied();
            let owner = self.best_owner(start, candidates, clues);
            let is_full = self.is_full(&self.folders[&start]);
            if let Some(owner) = owner {
                self.join(owner, start);
                if !is_full {
                    full_folders.retain(|&offset| offset != owner);
                }
            } else {
                // The cluster stays a folder of its own, and later ones may continue it.
                if is_full {
                    full_folders.insert(place, start);
                }
                self.folders.entry(start).and_modify(|folder| folder.number = clues.numbers.get(&start).copied());
            }
        }
    }

    /// Returns the first of the candidates that have the strongest evidence for the cluster at `start`.
    fn best_owner(&self, start: u64, candidates: impl Iterator<Item = u64>, clues: &Clues) -> Option<u64> {
        let (owner, _) = candidates
            .filter_map(|owner| Some((owner, self.evidence(owner, start, clues)?)))
            .min_by_key(|&(_, evidence)| Reverse(evidence))?;
        Some(owner)
    }

    fn evidence(&self, owner_start: u64, later_start: u64, clues: &Clues) -> Option<Evidence> {
        let owner = &self.folders[&owner_start];
        let later = &self.folders[&later_start];
        if owner.grid != later.grid {
            None
        } else if let Some(&number) = clues.numbers.get(&later_start) {
            if owner.number == Some(number) { Some(Evidence::NamedBySubdirectory) } else { None }
        } else if self.completes_last_entry(owner, later) {
            Some(Evidence::CompletesLastEntry)
        } else if owner_start < later_start && clues.extensions[&owner_start] == clues.extensions[&later_start] {
            Some(Evidence::SameKindOfFiles)
        } else {
            None
        }
    }

    /// Whether one entry starts in the last slots of `owner`, and ends in the first slots of `later`.
    fn completes_last_entry(&self, owner: &Folder, later: &Folder) -> bool {
        let before = owner.last_range();
        let after = &later.ranges[0];
        let last_slots = before.start.max(before.end.saturating_sub(LONGEST_ENTRY))..before.end;
        let first_slots = after.start..after.end.min(after.start + LONGEST_ENTRY);
        self.nodes(owner.grid, &[last_slots.clone(), first_slots.clone()]).iter().any(|node| {
            last_slots.contains(&node.slots.offsets[0])
                && node.entry_offset().is_some_and(|offset| first_slots.contains(&offset))
        })
    }

    fn join(&mut self, owner: u64, later: u64) {
        if let Some(later) = self.folders.remove(&later)
            && let Some(owner) = self.folders.get_mut(&owner)
        {
            owner.ranges.extend(later.ranges);
        }
    }
}

fn is_in_fixed_root(grid: &Grid, offset: u64) -> bool {
    grid.cluster(offset) < FIRST_CLUSTER
}

/// Returns the offsets of those folders that are not known to be the first cluster of a directory.
fn without_number<'a>(folders: impl Iterator<Item = (&'a u64, &'a Folder)>) -> Vec<u64> {
    folders.filter(|(_, folder)| folder.number.is_none()).map(|(&start, _)| start).collect()
}

/// Returns the extension of the last file, in lower case.
fn last_extension(nodes: &[Node]) -> Option<String> {
    let last_file = nodes.iter().rfind(|node| !node.is_directory())?;
    Some(last_file.name.rsplit('.').next().unwrap_or_default().to_lowercase())
}
