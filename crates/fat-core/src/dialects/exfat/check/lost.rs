//! The clusters that the bitmap has and nothing claims: as runs, as chains, and as directories.

use fat_content::Format;
use foldhash::{HashMap, HashSet};

use super::survey::{Scope, is_directory_like, last_bytes};
use crate::dialects::exfat::change::allocation::Allocation;
use crate::dialects::exfat::record::boot::NAME;
use crate::dialects::exfat::record::item::{DirectoryKind, Item, items};
use crate::dialects::exfat::record::set::Set;
use crate::dialects::exfat::volume::directory::Directory;
use crate::dialects::exfat::volume::table::Table;
use crate::model::clusters::chain::{End, Link};
use crate::model::clusters::ending::{Ending, Endings};
use crate::model::clusters::lost::{LostChain, LostChains};
use crate::model::clusters::set::{ClusterSet, Run, last_of, length, push_run, runs_of, single};
use crate::model::entry::node::EntryMetadata;
use crate::model::entry::slot::{self, SLOT};
use crate::model::storage::{Storage, read_array};

pub(crate) struct Lost {
    /// In ascending order.
    pub runs: Vec<Run>,
}

/// The size that an exFAT boot sector states for its volume (sections 3.1.5 and 3.1.14).
fn size_of_volume(block: &[u8; 512]) -> Option<u64> {
    if block[3..11] != NAME {
        return None;
    }
    let sectors = u64::from_le_bytes(*block[72..].first_chunk()?);
    sectors.checked_mul(1u64.checked_shl(block[108].into())?)
}

impl Lost {
    pub fn collect(storage: &dyn Storage, allocation: &Allocation, claimed: &ClusterSet) -> Self {
        let mut runs = Vec::new();
        let all = allocation.allocated.without(claimed).into_iter().flatten();
        all.filter(|&cluster| allocation.table.get(storage, cluster) != Link::Bad)
            .for_each(|item| push_run(&mut runs, single(item)));
        Self { runs }
    }

    pub fn covers(&self, run: &Run) -> bool {
        self.runs
            .get(self.runs.partition_point(|extent| extent.end <= run.start))
            .is_some_and(|extent| extent.start <= run.start && run.end <= extent.end)
    }

    pub fn contains(&self, cluster: u32) -> bool {
        self.covers(&(cluster..cluster.saturating_add(1)))
    }

    pub fn clusters(&self) -> impl Iterator<Item = u32> + Clone {
        self.runs.iter().cloned().flatten()
    }

    /// The chains in the FAT as far as they lie in lost clusters, and then the lost runs that are not such a chain.
    pub fn chains(&self, storage: &dyn Storage, table: &Table) -> LostChains {
        let link = |cluster: u32| table.get(storage, cluster);
        let next = |cluster: u32| if let Link::Next(next) = link(cluster) { Some(next) } else { None };
        let (reached, mut seen): (HashSet<u32>, HashSet<u32>) =
            (self.clusters().filter_map(next).collect(), HashSet::default());
        let mut chains = Vec::new();
        for head in self.clusters().filter(|cluster| !reached.contains(cluster) && link(*cluster) != Link::Free) {
            let (mut runs, mut cluster) = (vec![single(head)], head);
            let end = loop {
                match link(cluster) {
                    Link::Next(next) if self.contains(next) && seen.insert(next) => cluster = next,
                    Link::Next(next) => break End::Taken(next),
                    Link::End => break End::Proper,
                    _ => break End::Invalid(0),
                }
                push_run(&mut runs, single(cluster));
            };
            chains.push(LostChain::new(runs, end, true));
        }
        let whole: HashSet<Run> = chains
            .iter()
            .filter(|chain| chain.end == End::Proper && chain.runs.len() == 1)
            .map(|chain| chain.runs[0].clone())
            .collect();
        chains.extend(
            self.runs
                .iter()
                .filter(|run| !whole.contains(*run))
                .map(|run| LostChain::new(vec![run.clone()], End::Proper, false)),
        );
        LostChains::new(chains)
    }

    /// The clusters of an entry, if they are all lost and its chain, where it has one, is exactly as long as it says.
    pub fn extents_of(&self, scope: Scope, metadata: &EntryMetadata) -> Option<Vec<Run>> {
        let (table, needed) =
            (&scope.allocation.table, scope.allocation.table.geometry.heap.clusters_for(metadata.size));
        if needed == 0 || metadata.is_contiguous {
            return Some(metadata.first..metadata.first.checked_add(needed)?)
                .filter(|run| needed > 0 && self.covers(run))
                .map(|run| vec![run]);
        }
        let (mut runs, mut link) = (Vec::new(), Link::Next(metadata.first));
        for _ in 0..needed.min(length(&self.runs)) {
            let cluster =
                if let Link::Next(next) = link { Some(next).filter(|&cluster| self.contains(cluster))? } else { None? };
            push_run(&mut runs, single(cluster));
            link = table.get(scope.storage, cluster);
        }
        (link == Link::End && length(&runs) == needed).then_some(runs)
    }

    /// Whether the place that a set names holds what it says. The entries of a disk image that is stored as a file
    /// can name lost clusters too.
    fn bears_out(&self, scope: Scope, set: Set) -> bool {
        let (metadata, heap) = (set.metadata(), scope.allocation.table.geometry.heap);
        self.extents_of(scope, &metadata).and_then(|runs| last_of(&runs)).is_some_and(|last| {
            let opening = read_array::<512>(scope.storage, heap.cluster_offset(metadata.first)).unwrap_or([0; 512]);
            let format = Format::of_opening(&opening);
            !metadata.is_contiguous
                || metadata.is_directory() && is_directory_like(slot::slots(&opening))
                || format.is_some() && format == Format::of_name(&set.name())
                || Endings::new(scope.storage, heap, &[]).judge(last, last_bytes(metadata.size)) == Ending::Confirms
        })
    }

    /// The clusters that start with entries. Those of a disk image are a file's data, and are left out.
    fn clusters_with_entries(&self, scope: Scope) -> Vec<u32> {
        let heap = scope.allocation.table.geometry.heap;
        let mut clusters = Vec::new();
        for run in &self.runs {
            let mut cluster = run.start;
            while cluster < run.end {
                let block = read_array::<512>(scope.storage, heap.cluster_offset(cluster)).unwrap_or([0; 512]);
                if let Some(size) = size_of_volume(&block) {
                    cluster = cluster.saturating_add(heap.clusters_for(size).max(1));
                    continue;
                }
                if is_directory_like(slot::slots(&block)) {
                    clusters.push(cluster);
                }
                cluster += 1;
            }
        }
        clusters
    }

    /// The clusters that hold entries, put together where one is full; each with whether its entries are borne out.
    /// Those that no other leads to come first.
    pub fn directories(&self, scope: Scope) -> Vec<(Vec<Run>, bool)> {
        let (table, heap) = (&scope.allocation.table, scope.allocation.table.geometry.heap);
        let is_full =
            |bytes: u32| read_array::<1>(scope.storage, heap.cluster_offset(bytes + 1) - SLOT as u64) != Some([0]);
        let candidates = self.clusters_with_entries(scope);
        let with_sets = |runs: &[Run], visit: &mut dyn FnMut(Set)| {
            let directory = Directory::read(scope.storage, heap, runs.into());
            items(directory.slots(), 0..directory.end(), DirectoryKind::Subdirectory).for_each(|item| {
                if let Item::File(set) = item.1 {
                    visit(set)
                }
            });
        };
        let mut children = HashSet::default();
        candidates.iter().for_each(|&candidate| {
            with_sets(&[single(candidate)], &mut |set| children.extend(Some(set.metadata().first)))
        });
        let mut open: HashSet<u32> =
            candidates.iter().copied().filter(|candidate| !children.contains(candidate)).collect();
        let mut next_of = HashMap::default();
        for (cluster, is_linked) in
            [true, false].into_iter().flat_map(|pass| candidates.iter().map(move |&candidate| (candidate, pass)))
        {
            let next = match table.get(scope.storage, cluster) {
                Link::Next(next) if is_linked => next,
                _ if is_linked => continue,
                _ => cluster + 1,
            };
            if !next_of.contains_key(&cluster) && next != cluster && is_full(cluster) && open.remove(&next) {
                next_of.insert(cluster, next);
            }
        }
        let heads = candidates
            .iter()
            .filter(|candidate| open.contains(candidate))
            .chain(candidates.iter().filter(|candidate| children.contains(candidate)));
        let mut groups = Vec::new();
        let mut in_files = ClusterSet::new(heap.end());
        for &head in heads {
            let runs = runs_of(std::iter::successors(Some(head), |number| next_of.get(number).copied()));
            let mut borne_out = 0;
            let mut refuted = 0;
            let mut file_runs = Vec::new();
            with_sets(&runs, &mut |set| {
                let metadata = set.metadata();
                borne_out += u32::from(self.bears_out(scope, set));
                refuted += u32::from(metadata.first != 0 && !self.contains(metadata.first));
                if !metadata.is_directory() {
                    file_runs.extend(self.extents_of(scope, &metadata).unwrap_or_default());
                }
            });
            let is_confirmed = borne_out > refuted;
            if is_confirmed {
                for run in file_runs {
                    in_files.insert(run);
                }
            }
            groups.push((runs, is_confirmed));
        }
        // Entries inside a file of another lost directory are that file's data.
        groups.retain(|(runs, _)| !runs.iter().any(|run| in_files.intersects(run.clone())));
        groups
    }
}
