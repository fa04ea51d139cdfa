//! The clusters that the bitmap has and nothing claims: as runs, as chains, and as directories.

use fat_content::Format;
use foldhash::{HashMap, HashSet};

use super::survey::{Scope, is_directory_like, last_bytes};
use crate::dialects::exfat::change::allocation::Allocation;
use crate::dialects::exfat::record::item::{Item, items};
use crate::dialects::exfat::record::set::Set;
use crate::dialects::exfat::volume::directory::Directory;
use crate::dialects::exfat::volume::table::Table;
use crate::model::clusters::chain::{End, Link};
use crate::model::clusters::ending::{Ending, Endings};
use crate::model::clusters::lost::{LostChain, LostChains};
use crate::model::clusters::set::{ClusterSet, Run, last_of, length, push_run, single};
use crate::model::entry::node::EntryMetadata;
use crate::model::entry::slot::{self, SLOT};
use crate::model::storage::{Storage, read_array};

pub(crate) struct Lost {
    /// In ascending order.
    pub runs: Vec<Run>,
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

    /// The clusters that hold entries, put together where one is full; each with whether its entries are borne out.
    /// Those that no other leads to come first.
    pub fn directories(&self, scope: Scope) -> Vec<(Vec<Run>, bool)> {
        let (table, heap) = (&scope.allocation.table, scope.allocation.table.geometry.heap);
        let opens_so = |&cluster: &u32| {
            read_array::<512>(scope.storage, heap.cluster_offset(cluster))
                .is_some_and(|bytes| is_directory_like(slot::slots(&bytes)))
        };
        let is_full =
            |bytes: u32| read_array::<1>(scope.storage, heap.cluster_offset(bytes + 1) - SLOT as u64) != Some([0]);
        let candidates: Vec<u32> = self.clusters().filter(opens_so).collect();
        let with_sets = |runs: &[Run], visit: &mut dyn FnMut(Set)| {
            let directory = Directory::read(scope.storage, heap, runs.into(), false);
            items(directory.slots(), 0..directory.end(), false).for_each(|item| {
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
        let group = |&head: &u32| {
            let runs = crate::model::clusters::set::runs_of(std::iter::successors(Some(head), |number| {
                next_of.get(number).copied()
            }));
            let (mut borne_out, mut refuted) = (0, 0);
            with_sets(&runs, &mut |set| {
                borne_out += u32::from(self.bears_out(scope, set));
                refuted += u32::from(set.metadata().first != 0 && !self.contains(set.metadata().first));
            });
            (runs, borne_out > refuted)
        };
        heads.map(group).collect()
    }
}
