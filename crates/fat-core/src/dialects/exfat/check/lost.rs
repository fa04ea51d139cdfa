//! The clusters that the bitmap has and nothing claims: as runs, and as chains.

use foldhash::HashSet;

use super::survey::Scope;
use crate::dialects::exfat::change::allocation::Allocation;
use crate::dialects::exfat::volume::table::Table;
use crate::model::clusters::chain::{End, Link};
use crate::model::clusters::lost::{LostChain, LostChains};
use crate::model::clusters::set::{ClusterSet, Run, length, push_run, single};
use crate::model::entry::node::EntryMetadata;
use crate::model::storage::Storage;

pub(crate) struct Lost {
    /// The runs are in ascending order.
    pub runs: Vec<Run>,
}

impl Lost {
    pub fn collect(storage: &dyn Storage, allocation: &Allocation, claimed: &ClusterSet) -> Self {
        let mut runs = Vec::new();
        for cluster in allocation.allocated.without(claimed).into_iter().flatten() {
            if allocation.table.get(storage, cluster) != Link::Bad {
                push_run(&mut runs, single(cluster));
            }
        }
        Self { runs }
    }

    pub fn covers(&self, run: &Run) -> bool {
        let index = self.runs.partition_point(|lost| lost.end <= run.start);
        self.runs.get(index).is_some_and(|lost| lost.start <= run.start && run.end <= lost.end)
    }

    pub fn contains(&self, cluster: u32) -> bool {
        self.covers(&(cluster..cluster.saturating_add(1)))
    }

    pub fn clusters(&self) -> impl Iterator<Item = u32> + Clone {
        self.runs.iter().cloned().flatten()
    }

    /// Returns the chains in the FAT as far as they lie in lost clusters, and then the other lost runs.
    pub fn chains(&self, storage: &dyn Storage, table: &Table) -> LostChains {
        let mut linked_to = HashSet::default();
        for cluster in self.clusters() {
            if let Link::Next(next) = table.get(storage, cluster) {
                linked_to.insert(next);
            }
        }
        let mut seen = HashSet::default();
        let mut chains = Vec::new();
        for cluster in self.clusters() {
            if !linked_to.contains(&cluster) && table.get(storage, cluster) != Link::Free {
                chains.push(self.follow_chain(storage, table, cluster, &mut seen));
            }
        }
        let chained_runs: HashSet<Run> = chains
            .iter()
            .filter(|chain| chain.end == End::Proper && chain.runs.len() == 1)
            .map(|chain| chain.runs[0].clone())
            .collect();
        for run in self.runs.iter().filter(|run| !chained_runs.contains(*run)) {
            chains.push(LostChain::new(vec![run.clone()], End::Proper, false));
        }
        LostChains::new(chains)
    }

    /// Follows the FAT from `first` through the lost clusters that no chain has `seen` yet.
    fn follow_chain(&self, storage: &dyn Storage, table: &Table, first: u32, seen: &mut HashSet<u32>) -> LostChain {
        let mut runs = vec![single(first)];
        let mut cluster = first;
        let end = loop {
            match table.get(storage, cluster) {
                Link::Next(next) if self.contains(next) && seen.insert(next) => cluster = next,
                Link::Next(next) => break End::Taken(next),
                Link::End => break End::Proper,
                _ => break End::Invalid(0),
            }
            push_run(&mut runs, single(cluster));
        };
        LostChain::new(runs, end, true)
    }

    /// Returns the clusters of an entry, if they are all lost and its chain, where it has one, has exactly its length.
    pub fn extents_of(&self, scope: Scope, metadata: &EntryMetadata) -> Option<Vec<Run>> {
        let table = &scope.allocation.table;
        let needed = table.geometry.heap.clusters_for(metadata.size);
        if needed == 0 {
            return None;
        }
        if metadata.is_contiguous {
            let run = metadata.first..metadata.first.checked_add(needed)?;
            return if self.covers(&run) { Some(vec![run]) } else { None };
        }
        let mut runs = Vec::new();
        let mut link = Link::Next(metadata.first);
        for _ in 0..needed.min(length(&self.runs)) {
            let cluster = match link {
                Link::Next(next) if self.contains(next) => next,
                _ => return None,
            };
            push_run(&mut runs, single(cluster));
            link = table.get(scope.storage, cluster);
        }
        if link == Link::End && length(&runs) == needed { Some(runs) } else { None }
    }
}
