//! Walks the whole tree, and claims every cluster for the first entry that leads to it.
//!
//! Directories claim apart from files, and a cluster counts as a directory's only as far as its contents confirm that.

use std::ops::Range;
use std::sync::{Mutex, PoisonError};

use foldhash::HashSet;

use super::directory_extent::{Evidence, StatedLengths};
use super::listing::{Listed, Lister, Listing};
use super::survey::{Dir, File, ROOT, Scope, Survey, last_bytes};
use crate::dialects::exfat::change::allocation::Allocation;
use crate::dialects::exfat::record::set::{self, MAX_DIRECTORY_BYTES, Set, kind};
use crate::dialects::exfat::volume::directory::{Directory, Placed};
use crate::error::Result;
use crate::model::clusters::chain::End;
use crate::model::clusters::set::{ClusterSet, Run, last_of, length, single, split};
use crate::model::entry::node::EntryMetadata;
use crate::model::observer::tick;
use crate::model::ordered_parallel::in_order;

/// How many intact files are kept in `Survey::samples`.
const SAMPLES: usize = 64;
/// Directories are read ahead in groups of about this size.
const GROUP_BYTES: u64 = 256 << 10;
/// A directory that is larger than this is not read ahead.
const MAX_BYTES_AHEAD: u64 = 2 << 20;

pub(crate) fn survey(scope: Scope) -> Result<Survey> {
    let first_walk = Walker::new(scope, HashSet::default()).walk()?;
    let claimed_elsewhere = first_walk.wrongly_taken_clusters();
    let mut survey = if claimed_elsewhere.is_empty() {
        first_walk.survey
    } else {
        Walker::new(scope, claimed_elsewhere).walk()?.survey
    };
    for run in survey.dirs.iter().flat_map(|dir| &dir.runs).chain(scope.structures) {
        survey.contested.extend(run.clone().filter(|&cluster| survey.claimed.contains(cluster)));
        survey.claimed.insert(run.clone());
    }
    Ok(survey)
}

/// The result of one walk. Its survey claims only the clusters of files so far.
struct Walk {
    survey: Survey,
    /// The clusters of directories that a driver does not need, or that their length may include by mistake.
    unproven: Vec<Run>,
}

impl Walk {
    /// Returns the unproven clusters of directories that have another owner. A directory that has strayed into a file
    /// must not count the file's zeros as its own, nor may it take the first cluster of another directory.
    fn wrongly_taken_clusters(&self) -> HashSet<u32> {
        let without_clusters = self.survey.dirs.iter().filter(|dir| dir.runs.is_empty());
        let starts: HashSet<u32> = without_clusters.map(|dir| dir.metadata.first).collect();
        let has_other_owner = |cluster: &u32| self.survey.claimed.contains(*cluster) || starts.contains(cluster);
        self.unproven.iter().cloned().flatten().filter(has_other_owner).collect()
    }
}

/// A directory that is to be read ahead.
struct PlannedRead {
    id: usize,
    /// The clusters that it has, unless something else claims them first.
    runs: Vec<Run>,
}

struct Walker<'a> {
    scope: Scope<'a>,
    survey: Survey,
    /// The clusters that an earlier walk gave to a directory, and then found another owner for.
    claimed_elsewhere: HashSet<u32>,
    /// This becomes [`Walk::unproven`].
    unproven: Vec<Run>,
    /// The clusters that were read ahead, so that none is read twice.
    read_ahead: ClusterSet,
}

impl<'a> Walker<'a> {
    fn new(scope: Scope<'a>, claimed_elsewhere: HashSet<u32>) -> Self {
        let end = scope.allocation.table.geometry.heap.end();
        let mut structural = ClusterSet::new(end);
        for run in scope.structures {
            structural.insert(run.clone());
        }
        let survey = Survey { claimed: ClusterSet::new(end), structural, ..Survey::default() };
        Self { scope, survey, claimed_elsewhere, unproven: Vec::new(), read_ahead: ClusterSet::new(end) }
    }

    /// Walks the tree, and then each lost directory that the walk has not reached by then.
    fn walk(mut self) -> Result<Walk> {
        let root = EntryMetadata { first: self.scope.allocation.table.geometry.root, ..EntryMetadata::default() };
        self.add_dir(ROOT, String::new(), Vec::new(), root, Vec::new());
        self.visit_levels_from(ROOT)?;
        for runs in self.scope.orphans {
            if runs.iter().any(|run| self.survey.structural.intersects(run.clone())) {
                continue;
            }
            let id = self.survey.dirs.len();
            let name = format!("<lost directory at cluster {}>", runs[0].start);
            self.add_dir(ROOT, name, Vec::new(), EntryMetadata::default(), runs.clone());
            self.visit_levels_from(id)?;
        }
        Ok(Walk { survey: self.survey, unproven: self.unproven })
    }

    fn add_dir(&mut self, parent: usize, name: String, entry: Placed, metadata: EntryMetadata, runs: Vec<Run>) {
        self.survey.dirs.push(Dir {
            parent,
            name,
            entry,
            metadata,
            runs,
            end: End::Proper,
            has_foreign_clusters: false,
            is_full: false,
        });
    }

    /// Visits the directory that was added last, and all below it, level by level.
    fn visit_levels_from(&mut self, top: usize) -> Result<()> {
        let mut level = top..self.survey.dirs.len();
        while !level.is_empty() {
            self.visit_level(level.clone())?;
            level = level.end..self.survey.dirs.len();
        }
        Ok(())
    }

    /// Puts the directories into groups, each of which one thread reads.
    fn plan_reads(&mut self, ids: Range<usize>) -> Vec<Vec<PlannedRead>> {
        let Scope { storage, allocation: Allocation { table, .. }, .. } = self.scope;
        let heap = table.geometry.heap;
        let mut groups = Vec::new();
        let mut group = Vec::new();
        let mut group_bytes = 0;
        for id in ids {
            let metadata = &self.survey.dirs[id].metadata;
            let mut runs = Vec::new();
            if metadata.size.max(heap.bytes_in(1)) <= MAX_BYTES_AHEAD {
                (runs, _) = table.trace_entry(storage, metadata, &mut self.read_ahead);
            }
            group_bytes += heap.bytes_in(length(&runs).max(1));
            group.push(PlannedRead { id, runs });
            if group_bytes >= GROUP_BYTES {
                groups.push(std::mem::take(&mut group));
                group_bytes = 0;
            }
        }
        if !group.is_empty() {
            groups.push(group);
        }
        groups
    }

    /// Reads these directories on two threads, and visits them in order.
    fn visit_level(&mut self, ids: Range<usize>) -> Result<()> {
        let Scope { storage, allocation, upcase, observer, .. } = self.scope;
        let heap = allocation.table.geometry.heap;
        let groups = self.plan_reads(ids);
        // Memory that is freed on another thread goes back to the system, and getting it again is slow.
        let spare_buffers = Mutex::new(Vec::new());
        let lock_spare_buffers = || spare_buffers.lock().unwrap_or_else(PoisonError::into_inner);
        let worker = || {
            let mut lister = Lister::new(storage, heap, upcase);
            move |group: &Vec<PlannedRead>| -> Vec<Listing> {
                let take_buffer = || lock_spare_buffers().pop().unwrap_or_default();
                group.iter().map(|read| lister.list(take_buffer(), read.runs.clone(), read.id)).collect()
            }
        };
        in_order(&groups, worker, |group, listings| {
            tick(observer, "Checking directories", group[0].id as u64, self.survey.dirs.len() as u64)?;
            for (read, listing) in group.iter().zip(listings) {
                let directory = self.visit(read.id, listing);
                if directory.bytes.len() as u64 <= GROUP_BYTES {
                    let zeros = directory.into_zeros();
                    lock_spare_buffers().push(zeros);
                }
            }
            Ok(())
        })
    }

    /// Settles which clusters a directory has, and records its items.
    /// The listing that was read `ahead` is used if it is of the clusters that the entry turns out to lead to.
    fn visit(&mut self, id: usize, ahead: Listing) -> Directory {
        let Scope { storage, allocation, upcase, .. } = self.scope;
        let heap = allocation.table.geometry.heap;
        let lengths = StatedLengths::of(&self.survey.dirs[id].metadata, heap);
        let (runs, end) = self.claim_directory(id, lengths);
        let listing = if ahead.directory.runs == runs {
            ahead
        } else {
            Lister::new(storage, heap, upcase).list(Vec::new(), runs, id)
        };
        let own_slots = self.keep_own_clusters(id, lengths, &listing, end);
        let Listing { directory, items, end_of_late_sets, .. } = listing;
        if directory.has_unread_blocks {
            self.survey.unreadable.push(id);
        }
        if end_of_late_sets.is_some() {
            self.survey.entries_after_end_marker.push(id);
        }
        self.record_items(id, &directory, items.into_iter().take_while(|(span, _)| span.end <= own_slots));
        directory
    }

    /// Claims the clusters that a directory may have. Returns them, and why they end.
    fn claim_directory(&mut self, id: usize, lengths: StatedLengths) -> (Vec<Run>, End) {
        let Scope { storage, allocation: Allocation { table, .. }, .. } = self.scope;
        let is_orphan = self.survey.is_orphan(id);
        let dir = &self.survey.dirs[id];
        let structural = &mut self.survey.structural;
        if is_orphan {
            for run in &dir.runs {
                structural.insert(run.clone());
            }
            return (dir.runs.clone(), End::Proper);
        }
        let metadata = EntryMetadata { size: lengths.longest, ..dir.metadata };
        let has_no_clusters = metadata.first == 0 && metadata.size == 0;
        if metadata.is_contiguous || has_no_clusters {
            table.trace_entry(storage, &metadata, structural)
        } else {
            table.trace(storage, metadata.first, table.geometry.heap.clusters_for(MAX_DIRECTORY_BYTES), structural)
        }
    }

    /// Ends a directory before its first foreign cluster, and gives up its claim to the rest.
    /// Returns the number of slots that it keeps.
    fn keep_own_clusters(&mut self, id: usize, lengths: StatedLengths, listing: &Listing, end: End) -> usize {
        let dir = &mut self.survey.dirs[id];
        let evidence = Evidence::gather(self.scope, id, dir, lengths, listing, end);
        let own_count = evidence.first_foreign(&self.claimed_elsewhere).map_or(u32::MAX, |index| index as u32);
        let (own, foreign) = split(&listing.directory.runs, own_count);
        for run in &foreign {
            self.survey.structural.remove(run.clone());
        }
        let (_, unproven) = split(&own, evidence.first_unproven as u32);
        self.unproven.extend(unproven);
        // What only the wrong one of two lengths has is no part of the directory, so nothing is missing.
        let is_complete = length(&own) as usize >= evidence.sure;
        let own_slots = length(&own) as usize * listing.directory.slots_per_cluster();
        dir.runs = own;
        dir.end = if is_complete { End::Proper } else { end };
        dir.has_foreign_clusters = !is_complete && !foreign.is_empty();
        dir.is_full = listing.marker >= own_slots;
        own_slots
    }

    fn record_items(&mut self, id: usize, directory: &Directory, items: impl Iterator<Item = (Range<usize>, Listed)>) {
        let mut is_garbled = false;
        let mut is_suspect = false;
        for (span, item) in items {
            let slots = &directory.slots()[span.clone()];
            match item {
                Listed::Stray => is_garbled = true,
                Listed::Other => {
                    let is_label_with_text = slots[0][0] == kind::LABEL && slots[0][1] > 0;
                    self.survey.entries += u64::from(is_label_with_text);
                    for allocation in set::foreign_allocations(slots) {
                        self.claim_for_vendor(&allocation);
                    }
                }
                Listed::File { only_run, has_sound_name } => {
                    is_suspect |= !has_sound_name;
                    self.survey.entries += 1;
                    if only_run.is_some_and(|run| self.claim_quickly(run)) {
                        continue;
                    }
                    for allocation in Set(slots).vendor_allocations() {
                        self.claim_for_vendor(&allocation);
                    }
                    self.record_set(id, Set(slots), || directory.placed(span.clone()));
                }
            }
        }
        if is_garbled {
            self.survey.garbled.push(id);
        }
        if is_suspect {
            self.survey.suspects.push(id);
        }
    }

    /// Claims a contiguous file, unless there may be more to record about it. Returns whether it did.
    fn claim_quickly(&mut self, run: Run) -> bool {
        let is_routine = self.scope.watched.is_none() && !self.scope.is_dirty && self.survey.samples.len() == SAMPLES;
        is_routine && self.survey.claimed.insert_if_new(&[run])
    }

    fn claim_for_vendor(&mut self, metadata: &EntryMetadata) {
        self.scope.allocation.table.trace_entry(self.scope.storage, metadata, &mut self.survey.claimed);
    }

    /// Queues a directory, or claims a file's clusters. `entry` makes a copy of the slots, which few files need.
    fn record_set(&mut self, dir: usize, set: Set, entry: impl Fn() -> Placed) {
        let Scope { storage, allocation, watched, is_dirty, .. } = self.scope;
        let metadata = set.metadata();
        if metadata.is_directory() {
            self.add_dir(dir, set.name(), entry(), metadata, Vec::new());
            return;
        }
        let (runs, end) = allocation.table.trace_entry(storage, &metadata, &mut self.survey.claimed);
        let is_whole =
            end == End::Proper && length(&runs) == allocation.table.geometry.heap.clusters_for(metadata.size);
        // The FAT keeps the chains of deleted files, so a chain that the bitmap does not confirm is in doubt.
        let is_allocated = metadata.is_contiguous || runs.iter().all(|run| allocation.allocated.covers(run.clone()));
        let is_watched = watched.is_some_and(|watched| runs.iter().any(|run| watched.intersects(run.clone())));
        let file = || File { dir, name: set.name(), entry: entry(), metadata, runs: runs.clone(), end };
        if metadata.valid > metadata.size || (metadata.valid < metadata.size && is_dirty) {
            self.survey.odd_lengths.push(file());
        }
        if !is_whole || !is_allocated || is_watched {
            if let End::Taken(cluster) = end
                && self.survey.claimed.intersects(single(cluster))
            {
                self.survey.contested.push(cluster);
            }
            self.survey.files.push(file());
        } else if self.survey.samples.len() < SAMPLES
            && metadata.valid == metadata.size
            && let Some(last) = last_of(&runs)
        {
            self.survey.samples.push((last, last_bytes(metadata.size)));
        }
    }
}
