//! Walks the whole tree once, and claims every cluster for the first entry that leads to it.
//!
//! Directories claim apart from files, and a cluster counts as a directory's only as far as its contents bear that
//! out. An intact file leaves nothing here but its bits in `claimed`.

use std::ops::Range;
use std::sync::{Mutex, PoisonError};

use fat_content::Format;
use foldhash::HashSet;

use super::listing::{Listed, Lister, Listing};
use crate::dialects::exfat::change::allocation::Allocation;
use crate::dialects::exfat::record::set::{self, MAX_DIRECTORY_BYTES, Set, kind};
use crate::dialects::exfat::record::upcase::Upcase;
use crate::dialects::exfat::volume::directory::{Directory, Placed};
use crate::error::Result;
use crate::model::clusters::chain::{End, Link};
use crate::model::clusters::heap::Heap;
use crate::model::clusters::set::{ClusterSet, Run, last_of, length, single, split};
use crate::model::entry::node::EntryMetadata;
use crate::model::entry::slot::{self, Slot};
use crate::model::findings::finding::reported_path;
use crate::model::observer::{Observer, tick};
use crate::model::ordered_parallel::in_order;
use crate::model::storage::{BLOCK, Storage, is_zero};

const SAMPLES: usize = 64;
/// Directories are read ahead in groups of about this size. One that is larger waits for its turn.
const GROUP_BYTES: u64 = 256 << 10;
const MAX_BYTES_AHEAD: u64 = 2 << 20;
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
    /// Empty for the root and for orphans.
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

#[derive(Default)]
pub(crate) struct Survey {
    pub dirs: Vec<Dir>,
    /// The clusters of all files, directories and tables.
    pub claimed: ClusterSet,
    /// Those of directories and tables alone.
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
    /// Files, directories and labels.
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

pub(crate) fn survey(scope: Scope) -> Result<Survey> {
    let (first, unproven) = Walker::new(scope, HashSet::default()).walk()?;
    // A directory that has strayed into a file must not count the file's zeros as its own.
    // Nor may it take the first cluster of another directory.
    let starts: HashSet<u32> =
        first.dirs.iter().filter(|dir| dir.runs.is_empty()).map(|dir| dir.metadata.first).collect();
    let is_anothers = |cluster: &u32| first.claimed.contains(*cluster) || starts.contains(cluster);
    let foreign: HashSet<u32> = unproven.into_iter().flatten().filter(is_anothers).collect();
    let mut survey = if foreign.is_empty() { first } else { Walker::new(scope, foreign).walk()?.0 };
    for run in survey.dirs.iter().flat_map(|dir| &dir.runs).chain(scope.structures) {
        survey.contested.extend(run.clone().filter(|&run| survey.claimed.contains(run)));
        survey.claimed.insert(run.clone());
    }
    Ok(survey)
}

/// Whether the slots are of the kinds that drivers write, and not all unused from the start.
pub(crate) fn is_directory_like(slots: &[Slot]) -> bool {
    let used = &slots[..slots.iter().position(slot::is_end).unwrap_or(slots.len())];
    !used.is_empty() && 4 * used.iter().filter(|slot| set::has_known_kind(slot)).count() >= 3 * used.len()
}

/// The bytes that a file of this size uses of its last cluster, or of any that is a multiple of that in size.
pub(crate) fn last_bytes(size: u64) -> u32 {
    (size.wrapping_sub(1) % (1 << 31)) as u32 + 1
}

/// The length that a directory surely has, and the one that it may have. Its entry states it twice (section 7.6.5), and
/// where a directory in one piece has two different lengths, only its contents show which is right.
fn stated_lengths(metadata: &EntryMetadata, heap: Heap) -> (u64, u64) {
    let EntryMetadata { size, valid, first, is_contiguous, .. } = *metadata;
    if !is_contiguous || first == 0 || size == valid && size > 0 {
        return (u64::MAX, size.min(MAX_DIRECTORY_BYTES));
    }
    let is_possible =
        |length: &u64| (1..=MAX_DIRECTORY_BYTES).contains(length) && length.is_multiple_of(heap.bytes_in(1));
    let possible = || [size, valid].into_iter().filter(is_possible);
    (possible().min().unwrap_or(1), possible().max().unwrap_or(size.clamp(1, MAX_DIRECTORY_BYTES)))
}

struct Walker<'a> {
    scope: Scope<'a>,
    survey: Survey,
    foreign: HashSet<u32>,
    /// The clusters of directories that a driver does not need, or that their length may have by mistake.
    unproven: Vec<Run>,
    /// The clusters that were read ahead, so that none is twice.
    expected: ClusterSet,
}

impl<'a> Walker<'a> {
    fn new(scope: Scope<'a>, foreign: HashSet<u32>) -> Self {
        let end = scope.allocation.table.geometry.heap.end();

        let (claimed, mut structural) = (ClusterSet::new(end), ClusterSet::new(end));
        scope.structures.iter().for_each(|run| structural.insert(run.clone()));
        let survey = Survey { claimed, structural, ..Survey::default() };
        Self { scope, survey, foreign, unproven: Vec::new(), expected: ClusterSet::new(end) }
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

    fn walk(mut self) -> Result<(Survey, Vec<Run>)> {
        let root = EntryMetadata { first: self.scope.allocation.table.geometry.root, ..EntryMetadata::default() };
        self.add_dir(ROOT, String::new(), Vec::new(), root, Vec::new());
        let (mut next, mut orphans) = (0, self.scope.orphans.iter());
        loop {
            while next < self.survey.dirs.len() {
                let level = next..self.survey.dirs.len();
                next = level.end;
                self.visit_all(level)?;
            }
            let Some(runs) =
                orphans.find(|runs| !runs.iter().any(|run| self.survey.structural.intersects(run.clone())))
            else {
                return Ok((self.survey, self.unproven));
            };
            self.add_dir(
                ROOT,
                format!("<lost directory at cluster {}>", runs[0].start),
                Vec::new(),
                EntryMetadata::default(),
                runs.clone(),
            );
        }
    }

    /// The directories in groups, each with the clusters that it has unless something else claims them first.
    fn plan_reads(&mut self, ids: Range<usize>) -> Vec<Vec<(usize, Vec<Run>)>> {
        let Scope { storage, allocation: Allocation { table, .. }, .. } = self.scope;
        let (mut groups, mut group_bytes): (Vec<Vec<_>>, _) = (Vec::new(), GROUP_BYTES);
        for id in ids {
            let metadata = &self.survey.dirs[id].metadata;
            let is_small = metadata.size.max(table.geometry.heap.bytes_in(1)) <= MAX_BYTES_AHEAD;
            let runs = if is_small { table.trace_entry(storage, metadata, &mut self.expected).0 } else { Vec::new() };
            if group_bytes >= GROUP_BYTES {
                groups.push(Vec::new());
                group_bytes = 0;
            }
            group_bytes += table.geometry.heap.bytes_in(length(&runs).max(1));
            groups.last_mut().into_iter().for_each(|group| group.push((id, runs.clone())));
        }
        groups
    }

    fn visit_all(&mut self, ids: Range<usize>) -> Result<()> {
        let Scope { storage, allocation, upcase, observer, .. } = self.scope;
        let (heap, groups) = (allocation.table.geometry.heap, self.plan_reads(ids));
        // Memory that is freed on another thread goes back to the system, and getting it again is slow.
        let spare = Mutex::new(Vec::new());
        let spare = || spare.lock().unwrap_or_else(PoisonError::into_inner);
        let worker = || {
            let mut lister = Lister::new(storage, heap, upcase);
            move |group: &Vec<(usize, Vec<Run>)>| -> Vec<Listing> {
                let take_spare = || spare().pop().unwrap_or_default();
                group.iter().map(|(id, runs)| lister.list(take_spare(), runs.clone(), *id == ROOT)).collect()
            }
        };
        in_order(&groups, worker, |group, listings| {
            tick(observer, "Checking directories", group[0].0 as u64, self.survey.dirs.len() as u64)?;
            for ((id, _), listing) in group.iter().zip(listings) {
                let directory = self.visit(*id, listing);
                if directory.bytes.len() as u64 <= GROUP_BYTES {
                    let zeros = directory.into_zeros();
                    spare().push(zeros);
                }
            }
            Ok(())
        })
    }

    /// `ahead` is used if it is of the clusters that the directory turns out to have.
    fn visit(&mut self, id: usize, ahead: Listing) -> Directory {
        let (Scope { storage, allocation, upcase, .. }, is_orphan) = (self.scope, self.survey.is_orphan(id));
        let (heap, dir, structural) =
            (allocation.table.geometry.heap, &mut self.survey.dirs[id], &mut self.survey.structural);
        let (sure_length, longest) = stated_lengths(&dir.metadata, heap);
        let metadata = EntryMetadata { size: longest, ..dir.metadata };
        let (runs, mut end) = match () {
            () if is_orphan => {
                (dir.runs.iter().inspect(|run| structural.insert((*run).clone())).cloned().collect(), End::Proper)
            }
            () if metadata.is_contiguous || metadata.first == 0 && metadata.size == 0 => {
                allocation.table.trace_entry(storage, &metadata, structural)
            }
            () => allocation.table.trace(storage, metadata.first, heap.clusters_for(MAX_DIRECTORY_BYTES), structural),
        };
        let Listing { directory, marker, items, end_of_late_sets } = if ahead.directory.runs == runs {
            ahead
        } else {
            Lister::new(storage, heap, upcase).list(Vec::new(), runs, id == ROOT)
        };
        let (slots, per_cluster) = (directory.slots(), directory.slots_per_cluster());
        let last_set = items.iter().rfind(|(_, item)| !matches!(item, Listed::Stray)).map(|(span, _)| span.end);
        let proven = end_of_late_sets.or(last_set).unwrap_or(0).div_ceil(per_cluster).max(usize::from(id == ROOT));
        let needed = last_set.unwrap_or(0).div_ceil(per_cluster).max(usize::from(id == ROOT));
        let sure = heap.clusters_for(sure_length) as usize;
        // Where the FAT leads elsewhere, it may be the flag for contiguity that is wrong.
        let is_chained_too = metadata.is_contiguous
            && length(&directory.runs) > 1
            && matches!(allocation.table.get(storage, metadata.first), Link::Next(next) if next != metadata.first + 1);
        // A chain that is longer than the entry says may have run into another directory.
        let stated = if dir.entry.is_empty() { usize::MAX } else { heap.clusters_for(longest).max(1) as usize };
        let first_unproven = if is_chained_too { 1 } else { needed.max(proven.min(1)).min(sure).min(stated) };
        // A chain that goes wrong may have led through anything.
        let has_entry =
            |own: &[Slot]| directory.has_unread_blocks || own.chunks(BLOCK / slot::SLOT).any(is_directory_like);
        let is_foreign = |(index, cluster): (usize, u32)| {
            let own = &slots[index * per_cluster..][..per_cluster];
            let is_after_marker = index * per_cluster >= marker;
            let is_noise = !is_after_marker && !directory.has_unread_blocks && !is_directory_like(own);
            Format::of_opening(own.as_flattened()).is_some()
                || index >= proven.min(sure) && is_noise
                || index >= first_unproven && self.foreign.contains(&cluster)
                || index >= sure && is_after_marker
                || index > 0 && end != End::Proper && !is_zero(own.as_flattened()) && !has_entry(own)
        };
        let kept = directory
            .runs
            .iter()
            .cloned()
            .flatten()
            .enumerate()
            .position(is_foreign)
            .map_or(u32::MAX, |index| index as u32);
        let (runs, foreign) = split(&directory.runs, kept);
        foreign.iter().for_each(|run| structural.remove(run.clone()));
        self.unproven.extend(split(&runs, first_unproven as u32).1);
        // What only the wrong one of two lengths has is no part of the directory.
        let is_cut = !foreign.is_empty() && (length(&runs) as usize) < sure;
        if length(&runs) as usize >= sure {
            end = End::Proper;
        }
        let limit = length(&runs) as usize * per_cluster;
        (dir.runs, dir.end, dir.has_foreign_clusters, dir.is_full) = (runs, end, is_cut, marker >= limit);
        self.survey.unreadable.extend(directory.has_unread_blocks.then_some(id));
        self.survey.entries_after_end_marker.extend(end_of_late_sets.map(|_| id));
        self.scan(id, &directory, items.into_iter().take_while(|(span, _)| span.end <= limit));
        directory
    }

    fn scan(&mut self, id: usize, directory: &Directory, items: impl Iterator<Item = (Range<usize>, Listed)>) {
        let (mut is_garbled, mut is_suspect) = (false, false);
        for (span, item) in items {
            let slots = &directory.slots()[span.clone()];
            match item {
                Listed::Stray => is_garbled = true,
                Listed::Other => {
                    self.survey.entries += u64::from(slots[0][0] == kind::LABEL && slots[0][1] > 0);
                    set::foreign_allocations(slots).for_each(|metadata| self.claim_vendors(&metadata));
                }
                Listed::File { only_run, has_sound_name } => {
                    is_suspect |= !has_sound_name;
                    self.survey.entries += 1;
                    if !only_run.is_some_and(|run| self.claim_routinely(run)) {
                        Set(slots).vendor_allocations().for_each(|metadata| self.claim_vendors(&metadata));
                        self.note(id, Set(slots), || directory.placed(span.clone()));
                    }
                }
            }
        }
        self.survey.garbled.extend(is_garbled.then_some(id));
        self.survey.suspects.extend(is_suspect.then_some(id));
    }

    /// Claims a file in one piece, unless there may be more to record about it.
    fn claim_routinely(&mut self, run: Run) -> bool {
        let is_routine = self.scope.watched.is_none() && !self.scope.is_dirty && self.survey.samples.len() == SAMPLES;
        is_routine && self.survey.claimed.insert_if_new(&[run])
    }

    fn claim_vendors(&mut self, metadata: &EntryMetadata) {
        self.scope.allocation.table.trace_entry(self.scope.storage, metadata, &mut self.survey.claimed);
    }

    /// Queues a directory, or claims a file's clusters.
    fn note(&mut self, dir: usize, set: Set, entry: impl Fn() -> Placed) {
        let Scope { storage, allocation, watched, .. } = self.scope;
        let metadata = set.metadata();
        if metadata.is_directory() {
            return self.add_dir(dir, set.name(), entry(), metadata, Vec::new());
        }
        let (runs, end) = allocation.table.trace_entry(storage, &metadata, &mut self.survey.claimed);
        let is_whole =
            end == End::Proper && length(&runs) == allocation.table.geometry.heap.clusters_for(metadata.size);
        // The FAT keeps the chains of deleted files, so one that the bitmap does not bear out is in doubt.
        let is_allocated = metadata.is_contiguous || runs.iter().all(|run| allocation.allocated.covers(run.clone()));
        let is_watched = watched.is_some_and(|set| runs.iter().any(|run| set.intersects(run.clone())));
        let file = || File { dir, name: set.name(), entry: entry(), metadata, runs: runs.clone(), end };
        if metadata.valid > metadata.size || metadata.valid < metadata.size && self.scope.is_dirty {
            self.survey.odd_lengths.push(file());
        }
        if !is_whole || !is_allocated || is_watched {
            if let End::Taken(cluster) = end
                && self.survey.claimed.intersects(single(cluster))
            {
                self.survey.contested.push(cluster);
            }
            self.survey.files.push(file());
        } else if self.survey.samples.len() < SAMPLES && metadata.valid == metadata.size {
            self.survey.samples.extend(last_of(&runs).map(|last| (last, last_bytes(metadata.size))));
        }
    }
}
