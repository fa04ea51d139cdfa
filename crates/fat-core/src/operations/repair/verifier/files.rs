//! Rule 1: a file that reads whole keeps its path and its bytes, unless something shows that it is wrong.

use std::ops::Range;

use foldhash::{HashMap, HashSet};

use super::Objection;
use super::clusters::has_proven_metadata;
use super::pairing::Pairing;
use super::tree::{DirectoryId, Tree, Visit};
use super::view::{File, Listing, View};
use crate::error::Result;
use crate::model::clusters::chain::End;
use crate::model::clusters::set::{ClusterSet, Run, length};
use crate::model::entry::node::EntryMetadata;
use crate::model::storage::read_vec;

/// At most this many bytes are compared at once.
const CHUNK: u64 = 256 << 10;

/// A file that reads whole, and that the plan changes.
struct Change {
    directory: DirectoryId,
    name: String,
    is_name_in_doubt: bool,
    old: File,
    /// What has its path afterwards.
    new: Option<File>,
}

/// What has a directory's path after the plan.
#[derive(Clone, Copy)]
enum Successor {
    Root,
    Directory(EntryMetadata),
    Nothing,
}

/// Compares every file that has a `touched` cluster or a changed entry. Also returns the tree as it is before the plan.
pub(super) fn compare(before: &View, after: &View, touched: &[Run]) -> Result<(Tree, Vec<Objection>)> {
    let mut comparison = Comparison {
        before,
        after,
        touched: ClusterSet::new(before.heap.end().max(after.heap.end())),
        successors: vec![Successor::Root],
        changes: Vec::new(),
    };
    for run in touched {
        comparison.touched.insert(run.clone());
    }
    let tree = Tree::walk(before, |visit| comparison.visit(visit))?;
    let mut objections = Vec::new();
    let mut changes = comparison.changes;
    changes.retain(|change| !is_shown_wrong(before, after, &tree, change));
    let lengths = lengths_by_start(before, &changes)?;
    changes.retain(|change| !takes_its_lost_run(before, &tree, &lengths, change));
    for change in changes {
        let path = tree.path(change.directory, &change.name);
        objections.push(if change.new.is_some() { Objection::ChangesBytes(path) } else { Objection::TakesPath(path) });
    }
    Ok((tree, objections))
}

/// For a cluster, the numbers of clusters of all files that start there.
type LengthsByStart = HashMap<u32, HashSet<u32>>;

/// Of two files of different lengths with one start, a lost run shows by its length whose it is.
fn takes_its_lost_run(before: &View, tree: &Tree, lengths: &LengthsByStart, change: &Change) -> bool {
    let has_rival = lengths.get(&change.old.metadata.first).is_some_and(|lengths| lengths.len() > 1);
    let is_lost = |run: &Run| !tree.in_files.intersects(run.clone()) && !before.is_free(run.start);
    let takes_lost_run = change.new.as_ref().is_some_and(|new| new.is_whole && new.runs.iter().all(is_lost));
    has_rival && takes_lost_run && !before.ends_at_its_size(&change.old)
}

/// Returns the lengths at the first cluster of each changed file that is contiguous.
fn lengths_by_start(view: &View, changes: &[Change]) -> Result<LengthsByStart> {
    let contiguous = changes.iter().map(|change| change.old.metadata).filter(|metadata| metadata.is_contiguous);
    let mut lengths: LengthsByStart = contiguous.map(|file| (file.first, HashSet::default())).collect();
    if !lengths.is_empty() {
        Tree::walk(view, |visit| {
            for (_, file) in visit.files {
                if let Some(known) = lengths.get_mut(&file.metadata.first) {
                    known.insert(length(&file.runs));
                }
            }
        })?;
    }
    Ok(lengths)
}

/// Whether the volume itself shows that the file has the wrong path, or the wrong clusters.
fn is_shown_wrong(before: &View, after: &View, tree: &Tree, change: &Change) -> bool {
    let is_metadata = |run: &Run| has_proven_metadata(before, after, tree, run);
    if tree.is_path_in_doubt(change.directory) || change.old.runs.iter().any(is_metadata) {
        return true;
    }
    match &change.new {
        Some(new) => has_wrong_clusters(before, after, tree, &change.old, new),
        None => may_lose_its_path(before, tree, change),
    }
}

/// Whether another file has one of this file's clusters too.
fn is_shared(tree: &Tree, file: &File) -> bool {
    file.runs.iter().any(|run| tree.shared.intersects(run.clone()))
}

/// Whether the entry is garbage, or a second entry for clusters that another entry has.
fn may_lose_its_path(before: &View, tree: &Tree, change: &Change) -> bool {
    let old = &change.old;
    // Text that is followed by zeros passes for an empty file, but has no date.
    let is_garbage = old.runs.is_empty() && (change.is_name_in_doubt || old.metadata.modified.is_none());
    let is_interrupted_move = before.driver.is_dirty() && old.runs.iter().all(|run| tree.shared.covers(run.clone()));
    is_garbage || (is_shared(tree, old) && (change.is_name_in_doubt || is_interrupted_move))
}

/// Whether the volume shows that the clusters of `old` are wrong, so that the file may become `new`.
fn has_wrong_clusters(before: &View, after: &View, tree: &Tree, old: &File, new: &File) -> bool {
    let is_free = |run: &Run| before.driver.is_free_in_bitmap(before.storage, run.clone()) == Some(true);
    // A stale sector can supply all that follows. So it is a reason for other clusters, but never for a cut.
    if !new.is_whole || new.metadata.size < old.metadata.size {
        return false;
    }
    if old.runs.iter().any(is_free) || jumps_into_other_chain(before, old) {
        return true;
    }
    // The rest is evidence only where the volume gives two readings of these clusters.
    let differs = |run: &Run| before.driver.copies_differ(before.storage, run.clone());
    let copies_differ = old.runs.iter().any(|run| {
        after.planned.is_changed(before.driver.link_bytes(run.clone())) && before.spend_steps(run) && differs(run)
    });
    if !is_shared(tree, old) && !copies_differ {
        return false;
    }
    let has_exact_rival = copies_differ || old.runs.iter().any(|run| tree.in_exact_files.intersects(run.clone()));
    if old.end != End::Proper && has_exact_rival {
        return true;
    }
    if !before.ends_at_its_size(old) && after.ends_at_its_size(new) {
        return true;
    }
    old.metadata.is_contiguous && (before.has_data_after_its_size(old) || has_chain_too(before, old))
}

/// Whether the file enters the middle of a run that is not its own.
fn jumps_into_other_chain(view: &View, file: &File) -> bool {
    !file.metadata.is_contiguous && file.runs.iter().any(|run| view.is_reached_in_sequence(run.start))
}

/// Whether the table has an exact chain for a file that is said to need none.
fn has_chain_too(view: &View, file: &File) -> bool {
    let (runs, end) = view.follow(file.metadata.first, length(&file.runs));
    end == End::Proper && length(&runs) == length(&file.runs) && runs != file.runs
}

struct Comparison<'v, 'a> {
    before: &'v View<'a>,
    after: &'v View<'a>,
    touched: ClusterSet,
    /// The successor of each directory, by its ID.
    successors: Vec<Successor>,
    changes: Vec<Change>,
}

impl Comparison<'_, '_> {
    fn visit(&mut self, visit: Visit) {
        let new_listing = self.changed_listing(&visit);
        let pairing = new_listing.as_ref().map(|new| Pairing::new(self.before, visit.listing, self.after, new));
        let successor = |index: usize| match &pairing {
            Some(pairing) => pairing.successor(index),
            None => Some(visit.listing.entries[index].metadata),
        };
        for index in visit.subdirectories {
            let directory = successor(index).filter(EntryMetadata::is_directory);
            self.successors.push(directory.map_or(Successor::Nothing, Successor::Directory));
        }
        for (index, old) in visit.files {
            let metadata = successor(index).filter(|metadata| !metadata.is_directory());
            let is_touched = old.runs.iter().any(|run| self.touched.intersects(run.clone()));
            if !is_touched && metadata == Some(visit.listing.entries[index].metadata) {
                continue;
            }
            let new = metadata.map(|metadata| self.after.file(metadata));
            if !new.as_ref().is_some_and(|new| self.reads_alike(&old, new)) {
                let name = self.before.name(visit.listing, index).text;
                let is_name_in_doubt = pairing.as_ref().is_some_and(|pairing| pairing.is_name_in_doubt(index));
                self.changes.push(Change { directory: visit.id, name, is_name_in_doubt, old, new });
            }
        }
    }

    /// Returns what the directory's path lists after the plan, unless that is the same as before.
    fn changed_listing(&self, visit: &Visit) -> Option<Listing> {
        if visit.listing.entries.is_empty() {
            return None;
        }
        let metadata = match &self.successors[visit.id] {
            Successor::Nothing => return Some(Listing::default()),
            Successor::Root => None,
            Successor::Directory(metadata) => Some(metadata),
        };
        let (runs, _) = self.after.directory_clusters(metadata);
        let ranges = self.after.directory_ranges(metadata, &runs);
        let is_changed = runs != visit.runs || ranges.iter().any(|range| self.after.planned.is_changed(range.clone()));
        if is_changed { Some(self.after.list(&ranges)) } else { None }
    }

    fn reads_alike(&self, old: &File, new: &File) -> bool {
        if new.metadata.size != old.metadata.size || new.metadata.valid != old.metadata.valid {
            return false;
        }
        let mut new_ranges = self.after.data_of(new).into_iter();
        let mut new_range = 0..0;
        for mut old_range in self.before.data_of(old) {
            while !old_range.is_empty() {
                if new_range.is_empty() {
                    let Some(next) = new_ranges.next() else { return false };
                    new_range = next;
                }
                let length = CHUNK.min(old_range.end - old_range.start).min(new_range.end - new_range.start);
                if !self.holds_same_bytes(old_range.start..old_range.start + length, new_range.start) {
                    return false;
                }
                old_range.start += length;
                new_range.start += length;
            }
        }
        true
    }

    fn holds_same_bytes(&self, old: Range<u64>, new_start: u64) -> bool {
        if old.start == new_start && !self.after.planned.is_changed(old.clone()) {
            return true;
        }
        let length = (old.end - old.start) as usize;
        match read_vec(self.before.storage, old.start, length) {
            Ok(bytes) => read_vec(self.after.storage, new_start, length).is_ok_and(|new_bytes| new_bytes == bytes),
            // Bytes that cannot be read are not there to be changed.
            Err(_) => true,
        }
    }
}
