//! Later clusters of directories that were cut off, and the evidence that shows which directory each belongs to.

use foldhash::HashSet;

use crate::dialects::fat::check::survey::{Orphan, Survey};
use crate::dialects::fat::record::fat_type::Link;
use crate::dialects::fat::record::long_name::LongSlot;
use crate::dialects::fat::record::plausibility::{Content, dot_targets, is_garbage, parent_named_by};
use crate::dialects::fat::record::slot::{self, SLOT, ShortEntry, Slot};
use crate::dialects::fat::repair::checker::Checker;
use crate::dialects::fat::volume::directory::items;
use crate::dialects::fat::volume::table::End;
use crate::model::clusters::lost::{LostChain, LostChains};
use crate::model::storage::{read_array, read_salvaging};

/// How much of a cluster decides whether it holds entries.
const SAMPLE_BYTES: usize = 4096;

/// How sure it is that one cluster of entries follows another.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Affinity {
    Impossible,
    Possible,
    /// It was allocated right after the last file before it.
    Near,
    /// A long name spans both clusters, or a subdirectory's `..` names the directory.
    Proven,
}

/// Clusters of entries that are not the start of a directory.
pub(crate) struct Fragment {
    pub clusters: Vec<u32>,
    pub end: End,
    first_slot: Slot,
    /// The cluster that the `..` of its first subdirectory names.
    parent: Option<u32>,
    /// The first cluster of its first file.
    first_data: Option<u32>,
    /// Whether one of its entries is proven to have clusters that nothing else claims. The entries of a disk image
    /// that is stored as a file name unclaimed clusters too, but nothing there confirms them.
    pub owns_clusters: bool,
    /// Whether most of its entries that name a cluster name one that the tree has already.
    is_contradicted: bool,
    /// Whether its first cluster has no end marker.
    pub is_full: bool,
}

impl Fragment {
    /// Returns `None` unless the first cluster holds entries that the rest of the volume does not contradict.
    pub fn examine(checker: &Checker, survey: &Survey, clusters: Vec<u32>, end: End) -> Option<Self> {
        Self::read(checker, survey, clusters, end)
            .filter(|fragment| !fragment.is_contradicted && !checker.joined.contains(&fragment.clusters[0]))
    }

    /// Returns `None` unless the first cluster holds entries, and is not the start of a directory.
    pub fn read(checker: &Checker, survey: &Survey, clusters: Vec<u32>, end: End) -> Option<Self> {
        let scope = checker.scope();
        let geometry = &checker.editor.geometry;
        let mut bytes = vec![0; SAMPLE_BYTES.min(geometry.cluster_size() as usize)];
        read_salvaging(scope.storage, geometry.cluster_offset(clusters[0]), &mut bytes);
        let slots = slot::slots(&bytes);
        if matches!(scope.classify(&bytes), Content::Foreign | Content::Doubtful)
            || dot_targets(slots, geometry).is_some()
            || slots.iter().all(slot::is_end)
        {
            return None;
        }
        let entries: Vec<&ShortEntry> = items(slots, 0..slots.len())
            .filter_map(|item| item.short)
            .filter(|entry| !is_garbage(&entry.slot(), geometry))
            .collect();
        let start_of = |entry: &ShortEntry| entry.first_cluster(geometry.fat_type);
        let with_clusters: Vec<&ShortEntry> =
            entries.iter().copied().filter(|entry| geometry.has_cluster(start_of(entry))).collect();
        let is_unowned = |first: u32| {
            !survey.claimed.contains(first) || survey.dir_of.get(&first).is_some_and(|&dir| survey.is_orphan(dir))
        };
        let unowned_count = with_clusters.iter().filter(|entry| is_unowned(start_of(entry))).count();
        let parent = with_clusters
            .iter()
            .filter(|entry| entry.is_directory())
            .find_map(|entry| parent_named_by(scope.storage, geometry, start_of(entry)));
        let last_slot = read_array(scope.storage, geometry.cluster_offset(clusters[0] + 1) - SLOT as u64);
        Some(Self {
            clusters,
            end,
            first_slot: slots[0],
            parent,
            first_data: with_clusters.first().map(|entry| start_of(entry)),
            owns_clusters: entries.iter().any(|entry| is_unowned(start_of(entry)) && scope.bears_out(entry)),
            is_contradicted: with_clusters.len() - unowned_count > unowned_count,
            is_full: last_slot.is_some_and(|slot| !slot::is_end(&slot)),
        })
    }

    /// Whether the FAT marks its first cluster as free.
    pub fn is_marked_free(&self) -> bool {
        self.end == End::Free(self.clusters[0])
    }

    /// Whether it has several clusters, and starts with entries that name no cluster.
    fn is_list_of_empty_files(&self) -> bool {
        self.first_data.is_none() && self.clusters.len() > 1 && slot::is_live(&self.first_slot)
    }
}

/// What the last cluster of a directory shows about the cluster that should follow it.
pub(crate) struct Tail {
    /// The cluster that the `..` of the directory's children names.
    parent_mark: u32,
    last_slot: Slot,
    /// The cluster after its last file.
    pub next_data: Option<u32>,
}

impl Tail {
    pub fn read(checker: &Checker, parent_mark: u32, last_cluster: u32) -> Self {
        let directory = checker.scope().read_cluster(last_cluster);
        let geometry = &checker.editor.geometry;
        let slots = directory.slots();
        let mut next_data = None;
        for entry in items(slots, 0..slots.len()).filter_map(|item| item.short) {
            let first = entry.first_cluster(geometry.fat_type);
            if geometry.has_cluster(first) {
                next_data = Some(first + geometry.clusters_for(entry.size.get()).max(1));
            }
        }
        Self { parent_mark, last_slot: slots[slots.len() - 1], next_data }
    }

    pub fn is_full(&self) -> bool {
        !slot::is_end(&self.last_slot)
    }

    pub fn affinity(&self, fragment: &Fragment) -> Affinity {
        if !self.is_full() {
            return Affinity::Impossible;
        }
        if let Some(before) = as_long_slot(&self.last_slot) {
            return if continues_name(before, &fragment.first_slot) { Affinity::Proven } else { Affinity::Impossible };
        }
        if as_long_slot(&fragment.first_slot).is_some_and(|after| !after.starts_name()) {
            return Affinity::Impossible;
        }
        let is_near = |cluster: u32| self.next_data.is_some_and(|next| (next..=next + 1).contains(&cluster));
        match fragment.parent {
            Some(parent) if parent == self.parent_mark => Affinity::Proven,
            Some(_) => Affinity::Impossible,
            None if is_near(fragment.clusters[0]) || fragment.first_data.is_some_and(is_near) => Affinity::Near,
            None => Affinity::Possible,
        }
    }
}

fn as_long_slot(slot: &Slot) -> Option<&LongSlot> {
    if slot::is_live(slot) && slot::is_long(slot) { Some(LongSlot::of(slot)) } else { None }
}

/// Whether `next` is the slot that must follow this slot of a long name.
fn continues_name(before: &LongSlot, next: &Slot) -> bool {
    match as_long_slot(next) {
        Some(after) => after.checksum == before.checksum && usize::from(after.order) + 1 == before.ordinal(),
        None => before.ordinal() == 1 && before.checksum == ShortEntry::of(next).name.checksum(),
    }
}

/// Returns the lost chains that hold entries.
pub(crate) fn in_lost_chains(checker: &Checker, survey: &Survey, lost: &LostChains) -> Vec<Fragment> {
    let examine = |chain: &LostChain| {
        let fragment = Fragment::examine(checker, survey, vec![chain.first()], chain.end)?;
        let clusters: Vec<u32> =
            chain.runs.iter().cloned().flatten().take(checker.editor.geometry.max_directory_clusters()).collect();
        Some(Fragment { clusters, ..fragment })
    };
    lost.chains.iter().filter_map(examine).collect()
}

/// Looks for entries in free clusters, where the FAT has lost a range.
#[derive(Default)]
pub(crate) struct FreeScan {
    seen: HashSet<u32>,
}

impl FreeScan {
    /// How many clusters are looked at after each starting point.
    const REACH: u32 = 4096;
    /// How many clusters are read in all.
    const BUDGET: usize = 1 << 18;

    pub fn scan_from(&mut self, checker: &Checker, survey: &Survey, start: u32) -> Vec<Fragment> {
        let end = checker.editor.geometry.end().min(start.saturating_add(Self::REACH));
        let mut fragments = Vec::new();
        for cluster in start..end {
            let is_free = checker.editor.table.get(cluster) == Link::Free && !survey.claimed.contains(cluster);
            if !is_free || self.seen.len() >= Self::BUDGET || !self.seen.insert(cluster) {
                continue;
            }
            if let Some(fragment) = Fragment::examine(checker, survey, vec![cluster], End::Free(cluster))
                && fragment.owns_clusters
            {
                fragments.push(fragment);
            }
        }
        fragments
    }
}

/// Has the survey walk the fragments that fit no directory. Returns whether there are any new ones.
pub(crate) fn adopt(checker: &mut Checker, survey: &Survey, lost: &LostChains) -> bool {
    let fragments = in_lost_chains(checker, survey, lost);
    let convincing = fragments.iter().filter(|fragment| fragment.owns_clusters || fragment.is_list_of_empty_files());
    adopt_all(checker, convincing)
}

/// Has the survey walk these fragments. Returns whether any of them is new.
pub(crate) fn adopt_all<'a>(checker: &mut Checker, fragments: impl Iterator<Item = &'a Fragment>) -> bool {
    let known: HashSet<u32> = checker.orphans.iter().map(|orphan| orphan.first).collect();
    let new: Vec<Orphan> = fragments
        .map(|fragment| Orphan { first: fragment.clusters[0], has_head: false })
        .filter(|orphan| !known.contains(&orphan.first))
        .collect();
    if new.is_empty() {
        return false;
    }
    // Some of the lost directories have their entries in these fragments. The others are adopted again later.
    checker.orphans.retain(|orphan| !orphan.has_head);
    checker.orphans.extend(new);
    true
}
