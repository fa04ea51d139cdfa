//! Walks the whole tree once, and claims every cluster for the first entry that leads to it.
//!
//! Directories and files claim their clusters in separate sets. A cluster counts as part of a directory only if its
//! contents confirm that.

use foldhash::{HashMap, HashSet};

use super::member_in;
use super::reader::LONGEST_DIRECTORY;
use super::table::Table;
use crate::error::Result;
use crate::model::clusters::chain::{End, Link};
use crate::model::clusters::lost::LostChain;
use crate::model::clusters::set::{ClusterSet, Run, last_of, length, push_run, single, split};
use crate::model::dialect::codec::Member;
use crate::model::dialect::repair::{DirectoryId, ROOT_DIRECTORY, StoredEntry, SurveyedFile};
use crate::model::entry::directory::StoredDirectory;
use crate::model::findings::finding::reported_path;
use crate::model::observer::{Observer, tick};
use crate::model::storage::Storage;

/// The number of intact files that are kept in `Tree::samples`.
const MAX_SAMPLES: usize = 64;

/// An entry after the end marker of its directory.
pub(super) struct HiddenEntry {
    /// Its byte position in the directory.
    pub position: usize,
    pub first: u32,
}

#[derive(Default)]
pub(super) struct Directory {
    pub parent: DirectoryId,
    pub name: String,
    /// The root and lost directories have no entry.
    pub entry: Option<StoredEntry>,
    pub first: u32,
    /// The clusters that hold its entries. Their links may be missing.
    pub runs: Vec<Run>,
    /// How many of them it needs for the slots before its end marker.
    needed: u32,
    /// Whether another directory has its first cluster.
    pub is_shared: bool,
    /// The directory that starts there too, unless it lies above this one.
    pub rival: Option<DirectoryId>,
    pub is_unreadable: bool,
    pub has_garbage: bool,
    pub has_equal_names: bool,
    pub after_end: Vec<HiddenEntry>,
}

#[derive(Default)]
pub(super) struct Tree {
    pub directories: Vec<Directory>,
    pub claimed: ClusterSet,
    /// The clusters of directories alone.
    pub structural: ClusterSet,
    pub contested: Vec<u32>,
    /// The files whose clusters do not fit their size, or are watched.
    pub files: Vec<SurveyedFile>,
    /// The last cluster and the size of some intact files.
    pub samples: Vec<(u32, u32)>,
    pub entries: u64,
    pub has_lost_directory: bool,
}

#[derive(Clone, Copy)]
pub(super) struct Scope<'a> {
    pub storage: &'a dyn Storage,
    pub table: &'a Table,
    pub watched: Option<&'a ClusterSet>,
    pub observer: &'a dyn Observer,
}

impl Tree {
    pub fn survey(scope: Scope) -> Result<Self> {
        let end = scope.table.heap.end();
        let mut tree = Self { claimed: ClusterSet::new(end), structural: ClusterSet::new(end), ..Self::default() };
        let root_cluster = scope.table.scheme.layout().root_cluster.unwrap_or(0);
        tree.walk(scope, Directory { first: root_cluster, ..Directory::default() })?;
        if scope.table.scheme.codec().limits().has_directories {
            tree.walk_lost(scope)?;
        }
        tree.find_rivals();
        tree.cut_directories_at_files();
        tree.claim_directories();
        Ok(tree)
    }

    fn find_rivals(&mut self) {
        let mut by_first = HashMap::default();
        for (id, directory) in self.directories.iter().enumerate() {
            if !directory.runs.is_empty() {
                by_first.insert(directory.first, id);
            }
        }
        for id in 0..self.directories.len() {
            if self.directories[id].is_shared
                && let Some(&other) = by_first.get(&self.directories[id].first)
                && !self.lies_in(id, other)
            {
                self.directories[id].rival = Some(other);
            }
        }
    }

    /// Whether a directory is `top` or lies below it.
    fn lies_in(&self, mut id: DirectoryId, top: DirectoryId) -> bool {
        while id != top && id != ROOT_DIRECTORY {
            id = self.directories[id].parent;
        }
        id == top
    }

    /// A directory whose chain has strayed into a file must not take the zeros of that file for its own unused slots.
    fn cut_directories_at_files(&mut self) {
        for directory in &mut self.directories {
            let mut unneeded = directory.runs.iter().cloned().flatten().skip(directory.needed as usize);
            let Some(index) = unneeded.position(|cluster| self.claimed.contains(cluster)) else { continue };
            let (own, foreign) = split(&directory.runs, directory.needed + index as u32);
            for run in foreign {
                self.structural.remove(run);
            }
            directory.runs = own;
        }
    }

    /// Adds the clusters of the directories to those of the files, and notes the clusters that both have.
    fn claim_directories(&mut self) {
        for run in self.directories.iter().flat_map(|directory| &directory.runs) {
            self.contested.extend(run.clone().filter(|&cluster| self.claimed.contains(cluster)));
            self.claimed.insert(run.clone());
        }
    }

    fn walk(&mut self, scope: Scope, top: Directory) -> Result<()> {
        let mut next = self.directories.len();
        self.directories.push(top);
        while next < self.directories.len() {
            tick(scope.observer, "Checking directories", next as u64, self.directories.len() as u64)?;
            self.directories[next].is_unreadable = self.visit(scope, next).is_err();
            next += 1;
        }
        Ok(())
    }

    /// Lost directories that no other one names go first, so that each is walked with all that is below it.
    fn walk_lost(&mut self, scope: Scope) -> Result<()> {
        let mut chains = self.chains_of_lost_directories(scope);
        let mut named = HashSet::default();
        for chain in &chains {
            let Ok(directory) = StoredDirectory::read(scope.storage, scope.table.heap, chain.runs.clone(), None) else {
                continue;
            };
            let entries = scope.table.scheme.codec().parse(&directory.bytes, false);
            named.extend(entries.into_iter().filter_map(|parsed| parsed.member).map(|member| member.metadata.first));
        }
        chains.sort_by_key(|chain| named.contains(&chain.first()));
        for first in chains.iter().map(|chain| chain.first()) {
            if !self.structural.contains(first) && !self.claimed.contains(first) {
                self.has_lost_directory = true;
                let name = format!("<lost directory at cluster {first}>");
                self.walk(scope, Directory { name, first, ..Directory::default() })?;
            }
        }
        Ok(())
    }

    fn chains_of_lost_directories(&self, scope: Scope) -> Vec<LostChain> {
        let mut taken = self.claimed.clone();
        for run in self.directories.iter().flat_map(|directory| &directory.runs) {
            taken.insert(run.clone());
        }
        let mut chains = scope.table.unclaimed_chains(&mut taken).chains;
        chains.retain(|chain| {
            scope.table.heap.bytes_in(chain.count) <= LONGEST_DIRECTORY
                && scope.starts_lost_directory(chain.first(), &taken)
        });
        chains
    }

    /// Follows a directory's chain for as long as its clusters hold entries, or come after its end marker.
    fn follow(&mut self, scope: Scope, id: DirectoryId) -> Result<()> {
        let table = scope.table;
        let slots_per_cluster = table.heap.cluster_size as usize / table.scheme.codec().slot_size();
        let directory = &mut self.directories[id];
        let mut cluster = directory.first;
        let mut is_after_end_marker = false;
        directory.is_shared = self.structural.contains(cluster);
        for index in 0..table.heap.clusters_for(LONGEST_DIRECTORY) {
            // The first cluster of the root is part of it, whatever it holds.
            let starts_root = id == ROOT_DIRECTORY && index == 0;
            let is_available = table.heap.has_cluster(cluster) && !self.structural.contains(cluster);
            if !starts_root && !is_available {
                break;
            }
            if is_after_end_marker {
                if !scope.may_follow_end_marker(cluster) {
                    break;
                }
            } else {
                let slots = scope.count_slots(cluster)?;
                if !starts_root && scope.is_foreign(cluster, slots) {
                    break;
                }
                if slots.used > 0 || starts_root {
                    directory.needed = index + 1;
                }
                is_after_end_marker = slots.used < slots_per_cluster;
            }
            self.structural.insert(single(cluster));
            push_run(&mut directory.runs, single(cluster));
            let Link::Next(next) = table.get(cluster) else { break };
            cluster = next;
        }
        Ok(())
    }

    pub fn read(&self, scope: Scope, id: DirectoryId) -> Result<StoredDirectory> {
        let fixed_root = if id == ROOT_DIRECTORY { scope.table.scheme.fixed_root() } else { None };
        StoredDirectory::read(scope.storage, scope.table.heap, self.directories[id].runs.clone(), fixed_root)
    }

    fn visit(&mut self, scope: Scope, id: DirectoryId) -> Result<()> {
        let scheme = &scope.table.scheme;
        let codec = scheme.codec();
        if scheme.fixed_root().is_none() {
            self.follow(scope, id)?;
        }
        let stored = self.read(scope, id)?;
        let end = codec.end(&stored.bytes);
        let mut names = HashSet::default();
        for (index, slot) in stored.bytes.chunks_exact(codec.slot_size()).enumerate() {
            let position = index * slot.len();
            let directory = &mut self.directories[id];
            if position < end && !scheme.is_sound_slot(slot) {
                directory.has_garbage = true;
            }
            let Some(Member { name, metadata, .. }) = member_in(codec, slot) else { continue };
            if position > end {
                directory.after_end.push(HiddenEntry { position, first: metadata.first });
                continue;
            }
            if !names.insert(codec.fold(&name)) {
                directory.has_equal_names = true;
            }
            self.entries += 1;
            let entry = StoredEntry { slots: vec![stored.offset_of(position)], metadata };
            if metadata.is_directory() {
                self.directories.push(Directory {
                    parent: id,
                    name,
                    entry: Some(entry),
                    first: metadata.first,
                    ..Directory::default()
                });
            } else {
                self.claim_file(scope, SurveyedFile { directory: id, name, entry, runs: Vec::new(), end: End::Proper });
            }
        }
        Ok(())
    }

    fn claim_file(&mut self, Scope { table, watched, .. }: Scope, mut file: SurveyedFile) {
        let metadata = &mut file.entry.metadata;
        let needed = table.heap.clusters_for(metadata.size);
        if !table.entries_have_sizes() {
            (file.runs, file.end) = table.claim(metadata.first, &mut self.claimed);
            metadata.size = table.size_of(&file.runs).unwrap_or(0);
        } else if needed > 0 || metadata.first != 0 {
            // Some writers give an empty file a cluster.
            let limit = if needed == 0 && table.get(metadata.first) == Link::End { 1 } else { needed };
            file.end = table.trace(metadata.first, limit, &mut self.claimed, &mut file.runs, &|_| true);
        }
        let is_whole = file.end == End::Proper && length(&file.runs) >= needed;
        let is_watched = watched.is_some_and(|set| file.runs.iter().any(|run| set.intersects(run.clone())));
        if let End::Taken(cluster) = file.end
            && self.claimed.contains(cluster)
        {
            self.contested.push(cluster);
        }
        if !is_whole || is_watched {
            self.files.push(file);
        } else if self.samples.len() < MAX_SAMPLES
            && needed > 0
            && let Some(last) = last_of(&file.runs)
        {
            self.samples.push((last, metadata.size as u32));
        }
    }

    /// The path of `name` in a directory. The top of a deep one is left out, so that reporting stays linear.
    pub fn path_in(&self, directory: DirectoryId, name: &str) -> String {
        reported_path(directory, name, |id| (self.directories[id].parent, &self.directories[id].name))
    }

    pub fn path(&self, id: DirectoryId) -> String {
        self.path_in(self.directories[id].parent, &self.directories[id].name)
    }
}
