//! Turns the changed tree into a plan.
//!
//! The plan writes the contents and their chains first, and then the entries that lead to them. After that it removes
//! the old entries, and it frees their clusters last. So after a power cut each file is the old one or the new one.

use std::ops::Range;

use foldhash::HashSet;

use super::allocator::Allocator;
use super::items::{Id, Items, Outcome, ROOT};
use super::slot_allocation::{SlotAllocation, allocate_slots};
use crate::error::{Error, Result};
use crate::model::clusters::set::{Run, extend_runs, last_of, length, single};
use crate::model::dialect::writer::Risk;
use crate::model::entry::directory::{StoredDirectory, set_parent};
use crate::model::entry::node::EntryMetadata;
use crate::model::plan::draft::{Draft, Phase};
use crate::model::plan::steps::{Patch, Plan};
use crate::model::wording::human_size;

/// Writes are padded to whole pages of this size, so that the system need not read a page before it changes it.
pub(super) const PAGE: u64 = 4096;

/// What to do if the old and the new files do not fit on the volume together.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum WhenFull {
    Refuse,
    /// A power cut can then cost the files that are replaced.
    RemoveOldFilesFirst,
}

pub(super) struct Commit<'a> {
    pub items: Items<'a>,
    draft: Draft<'a>,
    /// The writes to clusters that stay free until the links are written.
    pub contents: Vec<Patch>,
    /// The items whose old entry has been overwritten, and so must not be deleted.
    pub overwritten: HashSet<Id>,
    /// The directories that were removed first, to make room.
    removed_directories: HashSet<Id>,
}

/// The clusters that the edit frees.
#[derive(Default)]
struct Released {
    all: Vec<Run>,
    /// Those that are filled with zeros first.
    to_wipe: Vec<Run>,
}

impl Released {
    fn add(&mut self, runs: Vec<Run>, outcome: Outcome) {
        if outcome == Outcome::Wiped {
            self.to_wipe.extend(runs.iter().cloned());
        }
        self.all.extend(runs);
    }
}

pub(super) fn plan(mut items: Items, when_full: WhenFull) -> Result<Plan> {
    if !items.all.iter().any(|item| item.is_changed()) {
        return Ok(Plan::default());
    }
    check_limits(&mut items)?;
    let mut commit = Commit::begin(items);
    let (allocations, allocator) = match commit.allocate() {
        Err(_) if when_full == WhenFull::RemoveOldFilesFirst => {
            commit.remove_old_files();
            commit.allocate()?
        }
        result => result?,
    };
    let first_step = commit.draft.plan.steps.len();
    commit.write(allocations, allocator);
    Ok(commit.into_plan(first_step))
}

/// Fails if the filesystem cannot hold a new size or a new path. The commands have checked the names already.
fn check_limits(items: &mut Items) -> Result<()> {
    let limits = items.writer.codec().limits();
    let has_path_limit = limits.longest_path < usize::MAX;
    let is_new_or_moved = |&id: &Id| {
        let item = &items.all[id];
        item.is_kept() && (item.needs_new_entry() || item.contents.is_some())
    };
    let mut pending: Vec<Id> = items.below_root().filter(is_new_or_moved).collect();
    while let Some(id) = pending.pop() {
        let item = &items.all[id];
        let mut objection = None;
        // What is stored already has a size that fits, though its entry may not state it.
        if item.old_entry.is_none() || item.contents.is_some() {
            let size = if item.metadata.is_directory() { None } else { Some(item.metadata.size) };
            objection = limits.objection_to_size(size);
        }
        if objection.is_none() && has_path_limit {
            let path_length = items.ancestry(id).map(|ancestor| 1 + items.all[ancestor].name.len()).sum();
            objection = limits.objection_to_path(path_length);
        }
        if let Some(why) = objection {
            return Err(Error::refused(format!("{}: {why}", item.name), "leaving it out"));
        }
        // If a directory moves, all that is in it gets another path too.
        if has_path_limit && items.is_directory(id) {
            let members = items.members(id)?.into_iter();
            pending.extend(members.filter(|&member| !items.all[member].needs_new_entry()));
        }
    }
    Ok(())
}

impl<'a> Commit<'a> {
    fn begin(mut items: Items<'a>) -> Self {
        let moves_an_entry = items.all.iter().any(|item| item.old_entry.is_some() && item.needs_new_entry());
        let risk = if moves_an_entry { Risk::Inconsistency } else { Risk::LostClusters };
        let mut draft = Draft::new(items.storage);
        items.writer.begin(&mut draft, risk);
        Self {
            items,
            draft,
            contents: Vec::new(),
            overwritten: HashSet::default(),
            removed_directories: HashSet::default(),
        }
    }

    /// Finds slots for the new entries, and makes sure that there are enough free clusters. It changes nothing.
    fn allocate(&self) -> Result<(Vec<SlotAllocation>, Allocator)> {
        let heap = self.items.writer.heap();
        let free = self.items.writer.free_runs();
        let allocations = allocate_slots(&self.items)?;
        let new_files = self.items.all.iter().filter(|item| item.is_kept() && item.contents.is_some());
        let for_files: u64 = new_files.map(|item| u64::from(heap.clusters_for(item.metadata.size))).sum();
        let for_directories: u64 = allocations.iter().map(|allocation| u64::from(allocation.growth)).sum();
        let wanted = for_files + for_directories;
        let available = u64::from(length(&free));
        if wanted > available {
            return Err(self.lack_of_space(wanted, wanted - available));
        }
        Ok((allocations, Allocator::new(heap, free, wanted as u32)))
    }

    /// Returns the error for an edit that needs `wanted` clusters, of which `short` are missing.
    fn lack_of_space(&self, wanted: u64, short: u64) -> Error {
        let heap = self.items.writer.heap();
        let regained: u64 = (0..self.items.all.len()).map(|id| u64::from(length(&self.obsolete_clusters(id)))).sum();
        let size = |clusters: u64| human_size(clusters.saturating_mul(heap.cluster_size.into()));
        if regained >= short {
            let problem = format!("the old and the new files do not fit together: the volume is {} short", size(short));
            Error::refused(problem, "--in-place, with which a power cut can cost the files that are replaced")
        } else {
            let problem = format!(
                "the volume is {} short: the files need {}, and {} can be had",
                size(short - regained),
                size(wanted),
                size(wanted - short + regained)
            );
            Error::refused(problem, "fatedit resize, or removing files")
        }
    }

    /// Returns the clusters that an item has now and will not keep.
    fn obsolete_clusters(&self, id: Id) -> Vec<Run> {
        let item = &self.items.all[id];
        let Some(old) = &item.old_entry else { return Vec::new() };
        let extents = |metadata: &EntryMetadata| self.items.writer.extents(self.items.storage, metadata);
        if !item.is_kept() {
            old.extras.iter().chain([&old.metadata]).flat_map(extents).collect()
        } else if item.contents.is_some() {
            extents(&old.metadata)
        } else {
            Vec::new()
        }
    }

    /// Deletes what is removed and empties what is replaced, so that their clusters and slots can be used again.
    fn remove_old_files(&mut self) {
        let mut released = Released::default();
        for id in self.items.below_root() {
            let runs = self.obsolete_clusters(id);
            if !self.items.all[id].is_kept() {
                self.delete_old_entry(id);
                self.forget_old_entry(id);
            } else if !runs.is_empty() {
                self.empty_old_entry(id);
            }
            released.add(runs, self.items.all[id].outcome);
        }
        let is_removed_directory = |&id: &Id| !self.items.all[id].is_kept() && self.items.is_directory(id);
        self.removed_directories = self.items.below_root().filter(is_removed_directory).collect();
        self.release(&released);
        self.items.writer.commit(&mut self.draft);
    }

    /// Takes the slots and the clusters from an item that is deleted, so that they are not freed a second time.
    fn forget_old_entry(&mut self, id: Id) {
        if let Some(old) = &mut self.items.all[id].old_entry {
            old.span = 0..0;
            old.metadata = EntryMetadata::default();
            old.extras.clear();
        }
    }

    /// Makes the old entry of a file state that it has no contents.
    fn empty_old_entry(&mut self, id: Id) {
        let Some(old) = &mut self.items.all[id].old_entry else { return };
        old.metadata.first = 0;
        old.metadata.size = 0;
        old.metadata.valid = 0;
        let metadata = old.metadata;
        self.update_old_entry(id, metadata, Phase::Cut);
    }

    fn release(&mut self, released: &Released) {
        if !released.to_wipe.is_empty() {
            let heap = self.items.writer.heap();
            // The entries go first, so that a power cut leaves no file that is partly zeros.
            self.items.writer.commit(&mut self.draft);
            let zeros = released.to_wipe.iter().map(|run| Patch::Zero(heap.bytes_of(run)));
            self.draft.plan.steps.push(zeros.collect());
        }
        self.items.writer.release(&released.all);
    }

    /// Drafts all the changes. The phases, not the order of these calls, decide the order of the writes.
    fn write(&mut self, allocations: Vec<SlotAllocation>, mut allocator: Allocator) {
        let mut released = Released::default();
        for (id, item) in self.items.all.iter().enumerate() {
            released.add(self.obsolete_clusters(id), item.outcome);
        }
        // Everything gets its clusters first, since the entries name them.
        let mut growths = Vec::with_capacity(allocations.len());
        for allocation in &allocations {
            let new_runs = allocator.take(allocation.growth);
            self.grow_directory(allocation.directory, &new_runs);
            growths.push(new_runs);
        }
        for id in self.items.below_root() {
            self.place_contents(id, &mut allocator);
        }
        for (allocation, new_runs) in allocations.into_iter().zip(growths) {
            self.write_new_entries(allocation, &new_runs);
        }
        for id in self.items.below_root() {
            self.update_or_delete_old_entry(id);
        }
        self.release(&released);
        self.items.writer.end(&mut self.draft);
    }

    /// Gives these free clusters to an item, in place of any that it had.
    fn assign_clusters(&mut self, id: Id, runs: &[Run]) {
        let writer = &mut self.items.writer;
        let metadata = &mut self.items.all[id].metadata;
        writer.codec().set_extents(metadata, runs, writer.heap());
        writer.take(runs);
        if !metadata.is_contiguous {
            writer.link(&mut self.draft, Phase::Link, runs, None);
            writer.set_size(runs, metadata.size);
        }
    }

    /// Adds these free clusters to the end of a directory.
    fn grow_directory(&mut self, directory: Id, new_runs: &[Run]) {
        let Some(first_new) = new_runs.first().map(|run| run.start) else { return };
        let mut all_runs = self.stored_directory(directory).runs.clone();
        let Some(last_old) = last_of(&all_runs) else {
            self.assign_clusters(directory, new_runs);
            return;
        };
        extend_runs(&mut all_runs, new_runs.iter().cloned());

        let writer = &mut self.items.writer;
        let metadata = &mut self.items.all[directory].metadata;
        let was_contiguous = metadata.is_contiguous;
        writer.codec().set_extents(metadata, &all_runs, writer.heap());
        // A directory that has a chain keeps it.
        metadata.is_contiguous &= was_contiguous;
        writer.take(new_runs);
        if !was_contiguous {
            writer.link(&mut self.draft, Phase::Link, new_runs, None);
            writer.link(&mut self.draft, Phase::Join, &[single(last_old)], Some(first_new));
        } else if !metadata.is_contiguous {
            writer.link(&mut self.draft, Phase::Link, &all_runs, None);
        }
    }

    /// If the item has new contents, takes clusters for them and plans their writes.
    fn place_contents(&mut self, id: Id, allocator: &mut Allocator) {
        let item = &self.items.all[id];
        let Some(file) = &item.contents else { return };
        if !item.is_kept() {
            return;
        }
        let heap = self.items.writer.heap();
        let runs = allocator.take(heap.clusters_for(item.metadata.size));
        let mut position = 0;
        for range in heap.byte_ranges(&runs, item.metadata.size) {
            let length = range.end - range.start;
            let padded_length = length.next_multiple_of(PAGE).min(length.next_multiple_of(heap.cluster_size.into()));
            self.contents.push(Patch::Contents {
                range: range.start..range.start + padded_length,
                file: file.clone(),
                part: position..position + length,
            });
            position += length;
        }
        self.assign_clusters(id, &runs);
    }

    fn update_or_delete_old_entry(&mut self, id: Id) {
        let item = &self.items.all[id];
        let Some(old) = &item.old_entry else { return };
        if !item.is_kept() || item.needs_new_entry() {
            self.update_dot_dot(id);
            self.delete_old_entry(id);
        } else if old.metadata != item.metadata {
            self.update_old_entry(id, item.metadata, Phase::Entry);
        }
    }

    /// Writes this metadata into the old entry of an item.
    pub fn update_old_entry(&mut self, id: Id, metadata: EntryMetadata, phase: Phase) {
        let Some(old) = &self.items.all[id].old_entry else { return };
        let mut slots = self.items.all[old.parent].directory_bytes()[old.span.clone()].to_vec();
        self.items.writer.codec().update(&mut slots, &|stored| *stored = metadata);
        self.write_slots(old.parent, phase, old.span.start, &slots);
    }

    /// If the item is a directory that has moved, makes its `..` name the new parent.
    fn update_dot_dot(&mut self, id: Id) {
        let item = &self.items.all[id];
        let has_moved = item.is_kept() && item.old_entry.as_ref().is_some_and(|old| old.parent != item.parent);
        if has_moved && item.metadata.is_directory() {
            let writer = &self.items.writer;
            let offset = writer.heap().cluster_offset(item.metadata.first);
            let parent = self.dot_dot_cluster(item.parent);
            set_parent(&mut self.draft, writer.codec(), Phase::Cut, offset, parent);
        }
    }

    /// Returns the cluster number by which a `..` names this directory. For the root that is always 0.
    pub fn dot_dot_cluster(&self, directory: Id) -> u32 {
        if directory == ROOT { 0 } else { self.items.all[directory].metadata.first }
    }

    fn delete_old_entry(&mut self, id: Id) {
        let item = &self.items.all[id];
        let Some(old) = &item.old_entry else { return };
        // The clusters of a directory that was removed first may hold other data by now.
        if self.overwritten.contains(&id) || self.removed_directories.contains(&old.parent) {
            return;
        }
        let codec = self.items.writer.codec();
        let mut slots = match item.outcome {
            Outcome::Wiped => codec.vacant(old.span.len()),
            Outcome::Kept | Outcome::Removed => self.items.all[old.parent].directory_bytes()[old.span.clone()].to_vec(),
        };
        codec.mark_deleted(&mut slots);
        self.write_slots(old.parent, Phase::Cut, old.span.start, &slots);
    }

    fn stored_directory(&mut self, directory: Id) -> &mut StoredDirectory {
        &mut self.items.all[directory].directory.get_or_insert_default().stored
    }

    /// Writes slots at a position within the clusters that a directory has already.
    pub fn write_slots(&mut self, directory: Id, phase: Phase, position: usize, slots: &[u8]) {
        let slot_size = self.items.writer.codec().slot_size();
        let stored = &mut self.items.all[directory].directory.get_or_insert_default().stored;
        stored.write(&mut self.draft, phase, position, slots, slot_size);
    }

    /// Finishes the plan. `first_step` is the index of the first step that `write` has made.
    fn into_plan(self, first_step: usize) -> Plan {
        let mut plan = self.draft.plan;
        let mut contents = self.contents;
        contents.sort_unstable_by_key(|patch| patch.range().start);
        plan.harmless = Some(if first_step == 0 { contents.len() } else { 0 });
        // The contents need no flush of their own. The step that they join only raises the dirty flag, or links
        // clusters to which no entry leads yet.
        if let Some(step) = plan.steps.get_mut(first_step) {
            contents.append(step);
            *step = contents;
        }
        plan.basis = ranges_read(&self.items);
        plan
    }
}

/// Returns what the plan was decided on: all that lies before the clusters, and each directory that was entered.
fn ranges_read(items: &Items) -> Vec<Range<u64>> {
    let data_offset = items.writer.heap().data_offset;
    let mut directories: Vec<Range<u64>> = items
        .all
        .iter()
        .filter_map(|item| item.directory.as_ref())
        .flat_map(|directory| directory.stored.ranges.iter().cloned())
        .filter(|range| range.start >= data_offset)
        .collect();
    directories.sort_unstable_by_key(|range| range.start);
    std::iter::once(0..data_offset).chain(directories).collect()
}
