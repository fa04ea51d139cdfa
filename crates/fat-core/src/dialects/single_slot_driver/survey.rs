//! Walks the whole tree once, and claims every cluster for the first entry that leads to it.
//!
//! Directories claim apart from files, and a cluster counts as a directory's only as far as its contents bear that out.

use foldhash::{HashMap, HashSet};

use super::reader::LONGEST_DIRECTORY;
use super::table::Table;
use crate::error::Result;
use crate::model::clusters::chain::{End, Link};
use crate::model::clusters::ending::looks_unwritten;
use crate::model::clusters::set::{ClusterSet, Run, last_of, length, push_run, single, split};
use crate::model::dialect::codec::Member;
use crate::model::dialect::repair::{DirectoryId, ROOT_DIRECTORY, StoredEntry, SurveyedFile};
use crate::model::entry::directory::StoredDirectory;
use crate::model::entry::node::EntryMetadata;
use crate::model::findings::finding::reported_path;
use crate::model::observer::{Observer, tick};
use crate::model::storage::{Storage, read_vec};

const SAMPLES: usize = 64;
/// A chain that holds for this many links is no accident.
const PROVEN_LINKS: u32 = 256;

/// What a slot must have to count as an entry.
#[derive(Clone, Copy, PartialEq)]
enum Proof {
    /// A date, and a place and a size that the volume can have.
    Date,
    /// Also a chain of its own with the length of that size.
    Chain,
}

#[derive(Default)]
pub(super) struct Directory {
    pub parent: DirectoryId,
    pub name: String,
    /// `None` for the root and for lost directories.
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
    /// The position and the first cluster of each entry after the end marker.
    pub after_end: Vec<(usize, u32)>,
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

impl Scope<'_> {
    /// The slots before the end marker of one cluster, and how many of them are sound.
    fn count_slots(&self, cluster: u32) -> Result<(usize, usize)> {
        let (heap, scheme) = (self.table.heap, &self.table.scheme);
        let bytes = read_vec(self.storage, heap.cluster_offset(cluster), heap.cluster_size as usize)?;
        let used = bytes[..scheme.codec().end(&bytes)].chunks(scheme.codec().slot_size());
        let is_sound = |slot: &&[u8]| scheme.is_sound_slot(slot) || scheme.mend_slot(slot).is_some();
        Ok((used.len(), used.filter(is_sound).count()))
    }

    fn is_blank(&self, cluster: u32) -> bool {
        looks_unwritten(self.storage, self.table.heap, cluster)
    }

    /// Whether a slot of the cluster is an entry, by more than its name. Any text has slots with possible names.
    fn holds_entry(&self, cluster: u32, proof: Proof) -> bool {
        let (heap, codec) = (self.table.heap, self.table.scheme.codec());
        let has_own_chain = |metadata: &EntryMetadata| {
            let needed = heap.clusters_for(metadata.size).max(1);
            let next = |&cluster: &u32| if let Link::Next(next) = self.table.get(cluster) { Some(next) } else { None };
            let chain = std::iter::successors(Some(metadata.first), next).take(needed.min(PROVEN_LINKS) as usize + 1);
            self.table.is_allocated(metadata.first)
                && self.table.get(metadata.first - 1) != Link::Next(metadata.first)
                && chain.count() == needed.min(PROVEN_LINKS + 1) as usize
        };
        let is_entry = |slot: &[u8]| {
            let mended = self.table.scheme.mend_slot(slot);
            let member = codec.parse(mended.as_deref().unwrap_or(slot), false).pop().and_then(|parsed| parsed.member);
            let deleted = || codec.parse_deleted(slot).pop().map(|entry| entry.metadata);
            member.map(|member| member.metadata).or_else(deleted).is_some_and(|metadata| {
                let is_possible = metadata.first < heap.end() && metadata.size <= heap.size;
                is_possible && metadata.modified.is_some() && (proof == Proof::Date || has_own_chain(&metadata))
            })
        };
        let bytes = read_vec(self.storage, heap.cluster_offset(cluster), heap.cluster_size as usize);
        bytes.is_ok_and(|bytes| bytes.chunks(codec.slot_size()).any(is_entry))
    }

    /// Whether a cluster holds nothing but entries, one of which leads to clusters that nothing else has.
    fn starts_lost_directory(&self, cluster: u32, claimed: &ClusterSet) -> bool {
        let (heap, codec) = (self.table.heap, self.table.scheme.codec());
        let is_owner = |member: Member| {
            let first = member.metadata.first;
            first != cluster && self.table.is_allocated(first) && !claimed.contains(first)
        };
        let owns =
            |bytes: Vec<u8>| codec.parse(&bytes, false).into_iter().flat_map(|parsed| parsed.member).any(is_owner);
        let opening = read_vec(self.storage, heap.cluster_offset(cluster), codec.slot_size());
        opening.is_ok_and(|slot| self.table.scheme.is_sound_slot(&slot))
            && self.count_slots(cluster).is_ok_and(|(used, sound)| used == sound)
            && read_vec(self.storage, heap.cluster_offset(cluster), heap.cluster_size as usize).is_ok_and(owns)
    }
}

impl Tree {
    pub fn survey(scope: Scope) -> Result<Self> {
        let (heap, first) = (scope.table.heap, scope.table.scheme.layout().root_cluster.unwrap_or(0));
        let (claimed, structural) = (ClusterSet::new(heap.end()), ClusterSet::new(heap.end()));
        let mut tree = Self { claimed, structural, ..Self::default() };
        tree.walk(scope, Directory { first, ..Directory::default() })?;
        if scope.table.scheme.codec().limits().has_directories {
            tree.walk_lost(scope)?;
        }
        tree.find_rivals();
        for directory in &mut tree.directories {
            // A directory that has strayed into a file must not count the file's zeros as its own.
            let clusters = (0..).zip(directory.runs.iter().cloned().flatten());
            if let Some((kept, _)) =
                clusters.skip(directory.needed as usize).find(|(_, cluster)| tree.claimed.contains(*cluster))
            {
                let (own, foreign) = split(&directory.runs, kept);
                foreign.into_iter().for_each(|run| tree.structural.remove(run));
                directory.runs = own;
            }
        }
        for run in tree.directories.iter().flat_map(|directory| &directory.runs) {
            tree.contested.extend(run.clone().filter(|&cluster| tree.claimed.contains(cluster)));
            tree.claimed.insert(run.clone());
        }
        Ok(tree)
    }

    fn find_rivals(&mut self) {
        let starts = self.directories.iter().zip(0..).filter(|(directory, _)| !directory.runs.is_empty());
        let by_first: HashMap<u32, DirectoryId> = starts.map(|(directory, id)| (directory.first, id)).collect();
        for id in 0..self.directories.len() {
            if self.directories[id].is_shared {
                let parent = |&id: &DirectoryId| (id != ROOT_DIRECTORY).then(|| self.directories[id].parent);
                let is_above =
                    |rival: &DirectoryId| std::iter::successors(Some(id), parent).any(|above| above == *rival);
                let rival = by_first.get(&self.directories[id].first).copied().filter(|rival| !is_above(rival));
                self.directories[id].rival = rival;
            }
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
        let (heap, codec, mut taken) = (scope.table.heap, scope.table.scheme.codec(), self.claimed.clone());
        self.directories.iter().flat_map(|directory| &directory.runs).for_each(|run| taken.insert(run.clone()));
        let mut chains = scope.table.unclaimed_chains(&mut taken).chains;
        chains.retain(|chain| {
            heap.bytes_in(chain.count) <= LONGEST_DIRECTORY && scope.starts_lost_directory(chain.first(), &taken)
        });
        let named: HashSet<u32> = (chains.iter())
            .filter_map(|chain| StoredDirectory::read(scope.storage, heap, chain.runs.clone(), None).ok())
            .flat_map(|directory| codec.parse(&directory.bytes, false))
            .filter_map(|parsed| Some(parsed.member?.metadata.first))
            .collect();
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

    /// Follows a directory's chain for as long as its clusters hold entries, or come after its end marker.
    fn follow(&mut self, scope: Scope, id: DirectoryId) -> Result<()> {
        let (table, directory) = (scope.table, &mut self.directories[id]);
        let per_cluster = table.heap.cluster_size as usize / table.scheme.codec().slot_size();
        let (mut cluster, mut has_ended) = (directory.first, false);
        directory.is_shared = self.structural.contains(cluster);
        for index in 0..table.heap.clusters_for(LONGEST_DIRECTORY) {
            let (link, is_root) = (table.get(cluster), id == ROOT_DIRECTORY && index == 0);
            let is_usable = table.heap.has_cluster(cluster) && !self.structural.contains(cluster);
            if !is_root && (!is_usable || has_ended && matches!(link, Link::Free | Link::Bad)) {
                break;
            }
            if has_ended && !scope.is_blank(cluster) && !scope.holds_entry(cluster, Proof::Date) {
                break;
            }
            if !has_ended {
                let (used, sound) = scope.count_slots(cluster)?;
                let is_garbled = 2 * sound < used || sound < used && !scope.holds_entry(cluster, Proof::Date);
                if !is_root && is_garbled && !scope.holds_entry(cluster, Proof::Chain) {
                    break;
                }
                directory.needed = if used > 0 || is_root { index + 1 } else { directory.needed };
                has_ended = used < per_cluster;
            }
            self.structural.insert(single(cluster));
            push_run(&mut directory.runs, single(cluster));
            let Link::Next(next) = link else { break };
            cluster = next;
        }
        Ok(())
    }

    pub fn read(&self, scope: Scope, id: DirectoryId) -> Result<StoredDirectory> {
        let fixed_root = scope.table.scheme.fixed_root().filter(|_| id == ROOT_DIRECTORY);
        StoredDirectory::read(scope.storage, scope.table.heap, self.directories[id].runs.clone(), fixed_root)
    }

    fn visit(&mut self, scope: Scope, id: DirectoryId) -> Result<()> {
        let (scheme, mut names) = (&scope.table.scheme, HashSet::default());
        if scheme.fixed_root().is_none() {
            self.follow(scope, id)?;
        }
        let (stored, codec) = (self.read(scope, id)?, scheme.codec());
        let end = codec.end(&stored.bytes);
        for (position, slot) in (0..).step_by(codec.slot_size()).zip(stored.bytes.chunks_exact(codec.slot_size())) {
            let directory = &mut self.directories[id];
            directory.has_garbage |= position < end && !scheme.is_sound_slot(slot);
            let Some(Member { name, metadata, .. }) = codec.parse(slot, false).pop().and_then(|parsed| parsed.member)
            else {
                continue;
            };
            if position > end {
                directory.after_end.push((position, metadata.first));
                continue;
            }
            directory.has_equal_names |= !names.insert(codec.fold(&name));
            self.entries += 1;
            let entry = StoredEntry { slots: vec![stored.offset_of(position)], metadata };
            if metadata.is_directory() {
                let (first, entry) = (metadata.first, Some(entry));
                self.directories.push(Directory { parent: id, name, entry, first, ..Directory::default() });
            } else {
                self.claim_file(scope, SurveyedFile { directory: id, name, entry, runs: Vec::new(), end: End::Proper });
            }
        }
        Ok(())
    }

    fn claim_file(&mut self, Scope { table, watched, .. }: Scope, mut file: SurveyedFile) {
        let (metadata, has_size) = (&mut file.entry.metadata, table.scheme.last_cluster_marks().is_none());
        let needed = table.heap.clusters_for(metadata.size);
        if !has_size {
            (file.runs, file.end) = table.claim(metadata.first, &mut self.claimed);
            metadata.size = table.size_of(&file.runs).unwrap_or(0);
        } else if needed > 0 || metadata.first != 0 {
            // Some writers give an empty file a cluster.
            let limit = needed.max((table.get(metadata.first) == Link::End).into());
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
        } else if self.samples.len() < SAMPLES && needed > 0 {
            self.samples.extend(last_of(&file.runs).map(|last| (last, metadata.size as u32)));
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
