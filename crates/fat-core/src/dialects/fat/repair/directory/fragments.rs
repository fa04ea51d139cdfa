//! Later clusters of directories that were cut off, and the evidence for whose each is.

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
    /// A long name spans the seam, or a subdirectory's `..` names the directory.
    Proven,
}

/// How a cluster of entries opens.
pub(crate) struct Fragment {
    pub clusters: Vec<u32>,
    pub end: End,
    opening: Slot,
    /// What the `..` of its first subdirectory names.
    parent: Option<u32>,
    /// The first cluster of its first file.
    first_data: Option<u32>,
    /// Whether one of its entries is proven to have clusters that nothing else claims. The entries of a disk image
    /// that is stored as a file name unclaimed clusters too, but nothing there bears them out.
    pub owns_clusters: bool,
    /// Whether its first cluster has no end marker.
    pub is_full: bool,
}

impl Fragment {
    /// `None` unless the first cluster holds entries that the rest of the volume does not contradict.
    pub fn examine(checker: &Checker, survey: &Survey, clusters: Vec<u32>, end: End) -> Option<Self> {
        let (fragment, conflicts) = Self::read(checker, survey, clusters, end)?;
        (conflicts == 0 && !checker.joined.contains(&fragment.clusters[0])).then_some(fragment)
    }

    /// Also returns by how many the entries with claimed clusters outnumber those with unclaimed ones.
    pub fn read(checker: &Checker, survey: &Survey, clusters: Vec<u32>, end: End) -> Option<(Self, usize)> {
        let (scope, geometry) = (checker.scope(), &checker.editor.geometry);
        let mut bytes = vec![0; SAMPLE_BYTES.min(geometry.cluster_size() as usize)];
        read_salvaging(scope.storage, geometry.cluster_offset(clusters[0]), &mut bytes);
        let slots = slot::slots(&bytes);
        if matches!(scope.classify(&bytes), Content::Foreign | Content::Doubtful)
            || dot_targets(slots, geometry).is_some()
            || slots.iter().all(slot::is_end)
        {
            return None;
        }
        let entries = || {
            items(slots, 0..slots.len())
                .filter_map(|item| item.short)
                .filter(|entry| !is_garbage(&entry.slot(), geometry))
        };
        let starts: Vec<(u32, bool)> = entries()
            .map(|entry| (entry.first_cluster(geometry.fat_type), entry.is_directory()))
            .filter(|pair| geometry.has_cluster(pair.0))
            .collect();
        let is_unowned = |first: u32| {
            !survey.claimed.contains(first) || survey.dir_of.get(&first).is_some_and(|&dir| survey.is_orphan(dir))
        };
        let owned = starts.iter().filter(|start| is_unowned(start.0)).count();
        let parent =
            starts.iter().filter(|start| start.1).find_map(|start| parent_named_by(scope.storage, geometry, start.0));
        let last_slot = read_array(scope.storage, geometry.cluster_offset(clusters[0] + 1) - SLOT as u64);
        let is_full = last_slot.is_some_and(|slot| !slot::is_end(&slot));
        let fragment = Self {
            clusters,
            end,
            opening: slots[0],
            parent,
            first_data: starts.first().map(|start| start.0),
            owns_clusters: entries()
                .any(|entry| is_unowned(entry.first_cluster(geometry.fat_type)) && scope.bears_out(entry)),
            is_full,
        };
        Some((fragment, (starts.len() - owned).saturating_sub(owned)))
    }
}

/// How a directory ends.
pub(crate) struct Tail {
    /// What its children's `..` names.
    mark: u32,
    closing: Slot,
    /// The cluster after its last file.
    pub next_data: Option<u32>,
}

impl Tail {
    pub fn read(checker: &Checker, mark: u32, last: u32) -> Self {
        let (directory, geometry) = (checker.scope().read_cluster(last), &checker.editor.geometry);
        let slots = directory.slots();
        let following = |entry: &ShortEntry| {
            let first = entry.first_cluster(geometry.fat_type);
            geometry.has_cluster(first).then(|| first + geometry.clusters_for(entry.size.get()).max(1))
        };
        let next_data = items(slots, 0..slots.len()).filter_map(|item| following(item.short?)).last();
        Self { mark, closing: slots[slots.len() - 1], next_data }
    }

    pub fn is_full(&self) -> bool {
        !slot::is_end(&self.closing)
    }

    pub fn affinity(&self, fragment: &Fragment) -> Affinity {
        let long = |slot| Some(LongSlot::of(slot)).filter(|_| slot::is_live(slot) && slot::is_long(slot));
        let verdict = |holds: bool| if holds { Affinity::Proven } else { Affinity::Impossible };
        let is_near = |cluster: u32| self.next_data.is_some_and(|next| (next..=next + 1).contains(&cluster));
        match (long(&self.closing), long(&fragment.opening), fragment.parent) {
            _ if !self.is_full() => Affinity::Impossible,
            (Some(before), Some(after), _) => {
                verdict(after.checksum == before.checksum && usize::from(after.order) + 1 == before.ordinal())
            }
            (Some(before), None, _) => {
                verdict(before.ordinal() == 1 && before.checksum == ShortEntry::of(&fragment.opening).name.checksum())
            }
            (None, Some(after), _) if !after.starts_name() => Affinity::Impossible,
            (_, _, Some(parent)) => verdict(parent == self.mark),
            _ if is_near(fragment.clusters[0]) || fragment.first_data.is_some_and(is_near) => Affinity::Near,
            _ => Affinity::Possible,
        }
    }
}

/// The lost chains that hold entries.
pub(crate) fn in_lost_chains(checker: &Checker, survey: &Survey, lost: &LostChains) -> Vec<Fragment> {
    let examine = |chain: &LostChain| {
        let fragment = Fragment::examine(checker, survey, vec![chain.first()], chain.end)?;
        let clusters: Vec<u32> =
            chain.runs.iter().cloned().flatten().take(checker.editor.geometry.max_directory_clusters()).collect();
        Some(Fragment { clusters, ..fragment })
    };
    lost.chains.iter().filter_map(examine).collect()
}

/// Looks for entries in free clusters, where the FAT has lost a stretch.
#[derive(Default)]
pub(crate) struct FreeScan {
    seen: HashSet<u32>,
}

impl FreeScan {
    /// Clusters that are looked at after each starting point, and in all.
    const REACH: u32 = 4096;
    const BUDGET: usize = 1 << 18;

    pub fn scan_from(&mut self, checker: &Checker, survey: &Survey, start: u32) -> Vec<Fragment> {
        let free = (start..checker.editor.geometry.end().min(start.saturating_add(Self::REACH)))
            .filter(|&cluster| checker.editor.table.get(cluster) == Link::Free && !survey.claimed.contains(cluster));
        let fresh: Vec<u32> = free.filter(|&free| self.seen.len() < Self::BUDGET && self.seen.insert(free)).collect();
        fresh
            .into_iter()
            .filter_map(|number| Fragment::examine(checker, survey, vec![number], End::Free(number)))
            .filter(|fragment| fragment.owns_clusters)
            .collect()
    }
}

/// Has the survey walk the fragments that fit no directory.
pub(crate) fn adopt(checker: &mut Checker, survey: &Survey, lost: &LostChains) -> bool {
    let fragments = in_lost_chains(checker, survey, lost);
    adopt_all(
        checker,
        fragments.iter().filter(|fragment| {
            fragment.owns_clusters
                || fragment.first_data.is_none() && fragment.clusters.len() > 1 && slot::is_live(&fragment.opening)
        }),
    )
}

pub(crate) fn adopt_all<'a>(checker: &mut Checker, fragments: impl Iterator<Item = &'a Fragment>) -> bool {
    let known: HashSet<u32> = checker.orphans.iter().map(|orphan| orphan.first).collect();
    let new: Vec<Orphan> = fragments
        .map(|fragment| Orphan { first: fragment.clusters[0], has_head: false })
        .filter(|orphan| !known.contains(&orphan.first))
        .collect();
    if !new.is_empty() {
        // Some of the lost directories have their entries in these. The others are adopted again.
        checker.orphans.retain(|orphan| !orphan.has_head);
        checker.orphans.extend(&new);
    }
    !new.is_empty()
}
