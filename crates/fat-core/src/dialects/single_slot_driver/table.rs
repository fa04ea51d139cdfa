//! The allocation table in memory, and its changes until they are committed.

use std::sync::Arc;

use foldhash::HashMap;

use super::Scheme;
use crate::error::Result;
use crate::model::clusters::chain::{End, FIRST_CLUSTER, Link, Usage};
use crate::model::clusters::heap::Heap;
use crate::model::clusters::lost::{LostChain, LostChains};
use crate::model::clusters::set::{ClusterSet, Run, last_of, length, push_run, runs_of, single};
use crate::model::plan::draft::{Draft, Phase};
use crate::model::storage::Storage;

/// The table shows each new link at once, before it is committed.
pub(crate) struct Table {
    pub scheme: Arc<dyn Scheme>,
    pub heap: Heap,
    values: Vec<u32>,
    /// For each phase, the clusters that have changed and their new values.
    pending: [Vec<(u32, u32)>; Phase::ALL.len()],
}

impl Table {
    pub fn load(scheme: impl Scheme + 'static, storage: &dyn Storage) -> Result<Self> {
        let heap = scheme.layout().heap;
        let values = scheme.read_values(storage, heap.cluster_numbers())?;
        Ok(Self { scheme: Arc::new(scheme), heap, values, pending: Default::default() })
    }

    fn value(&self, cluster: u32) -> Option<u32> {
        self.values.get(cluster.checked_sub(FIRST_CLUSTER)? as usize).copied()
    }

    pub fn get(&self, cluster: u32) -> Link {
        self.value(cluster).map_or(Link::Free, |value| self.scheme.decode(cluster, value))
    }

    pub fn is_free(&self, cluster: u32) -> bool {
        self.get(cluster) == Link::Free
    }

    pub fn is_allocated(&self, cluster: u32) -> bool {
        !matches!(self.get(cluster), Link::Free | Link::Bad)
    }

    /// If entries state no size, the table has it: see [`Scheme::last_cluster_marks`].
    pub fn entries_have_sizes(&self) -> bool {
        self.scheme.last_cluster_marks().is_none()
    }

    /// Returns `first` and each cluster that a link leads on to. A loop never ends.
    pub fn follow(&self, first: u32) -> impl Iterator<Item = u32> {
        std::iter::successors(Some(first), |&cluster| match self.get(cluster) {
            Link::Next(next) => Some(next),
            _ => None,
        })
    }

    /// Returns the clusters that are set aside for the system.
    pub fn reserved(&self) -> Vec<Run> {
        if !self.scheme.has_reserved_clusters() {
            return Vec::new();
        }
        runs_of(self.heap.cluster_numbers().filter(|&cluster| self.get(cluster) == Link::Bad))
    }

    pub fn usage(&self) -> Usage {
        let mut usage = Usage::default();
        for cluster in self.heap.cluster_numbers() {
            match self.get(cluster) {
                Link::Free => usage.free += 1,
                Link::Bad if !self.scheme.has_reserved_clusters() => usage.bad += 1,
                _ => usage.used += 1,
            }
        }
        usage
    }

    /// See `Editor::trace`.
    pub fn trace(
        &self,
        first: u32,
        limit: u32,
        claimed: &mut ClusterSet,
        runs: &mut Vec<Run>,
        admit: &dyn Fn(u32) -> bool,
    ) -> End {
        let mut cluster = first;
        let mut starts_run = true;
        for left in (0..=limit).rev() {
            if !self.heap.has_cluster(cluster) {
                return End::Invalid(cluster);
            }
            let link = self.get(cluster);
            if claimed.contains(cluster) {
                break;
            } else if link == Link::Free {
                return End::Free(cluster);
            } else if link == Link::Bad {
                return End::Bad(cluster);
            } else if left == 0 || (starts_run && !admit(cluster)) {
                break;
            }
            claimed.insert(single(cluster));
            push_run(runs, single(cluster));
            match link {
                Link::Next(next) => {
                    starts_run = next != cluster + 1;
                    cluster = next;
                }
                Link::Invalid(value) => return End::Invalid(value),
                _ => return End::Proper,
            }
        }
        End::Taken(cluster)
    }

    /// Claims a whole chain.
    pub fn claim(&self, first: u32, claimed: &mut ClusterSet) -> (Vec<Run>, End) {
        let mut runs = Vec::new();
        let end = self.trace(first, u32::MAX, claimed, &mut runs, &|_| true);
        (runs, end)
    }

    /// Returns the size of a file with these clusters, if entries state no size. Without an end mark, all of the last
    /// cluster counts.
    pub fn size_of(&self, runs: &[Run]) -> Option<u64> {
        let marks = self.scheme.last_cluster_marks()?;
        if let Some(last) = last_of(runs)
            && self.get(last) == Link::End
            && let Some(value) = self.value(last)
        {
            return Some(self.heap.bytes_in(length(runs) - 1) + marks.bytes_used(value));
        }
        Some(self.heap.bytes_in(length(runs)))
    }

    /// Does the reverse of [`Table::size_of`].
    pub fn record_size(&mut self, phase: Phase, runs: &[Run], size: u64) {
        if let Some(marks) = self.scheme.last_cluster_marks()
            && let Some(last) = last_of(runs)
        {
            let bytes_in_last = size.saturating_sub(self.heap.bytes_in(length(runs) - 1));
            self.set_value(phase, last, marks.value_for(bytes_in_last));
        }
    }

    /// A chain starts at each lost cluster that no other lost cluster leads to. The clusters that remain after those
    /// chains form rings, which may start anywhere. `claimed` is unchanged when this returns.
    pub fn unclaimed_chains(&self, claimed: &mut ClusterSet) -> LostChains {
        let is_lost = |cluster: &u32| self.is_allocated(*cluster) && !claimed.contains(*cluster);
        let lost: Vec<u32> = self.heap.cluster_numbers().filter(is_lost).collect();
        let mut reached = ClusterSet::new(self.heap.end());
        for &cluster in &lost {
            if let Link::Next(next) = self.get(cluster) {
                reached.insert(single(next));
            }
        }
        let mut chains = Vec::new();
        let chain_starts = lost.iter().filter(|&&cluster| !reached.contains(cluster));
        for &first in chain_starts.chain(&lost) {
            if !claimed.contains(first) {
                let (runs, end) = self.claim(first, claimed);
                chains.push(LostChain::new(runs, end, true));
            }
        }
        for run in chains.iter().flat_map(|chain| &chain.runs) {
            claimed.remove(run.clone());
        }
        LostChains::new(chains)
    }

    fn set_value(&mut self, phase: Phase, cluster: u32, value: u32) {
        self.values[(cluster - FIRST_CLUSTER) as usize] = value;
        self.pending[phase as usize].push((cluster, value));
    }

    pub fn link(&mut self, phase: Phase, cluster: u32, link: Link) {
        if self.heap.has_cluster(cluster) && self.get(cluster) != link {
            self.set_value(phase, cluster, self.scheme.encode(link));
        }
    }

    pub fn link_runs(&mut self, phase: Phase, runs: &[Run], end: Link) {
        let clusters = || runs.iter().cloned().flatten();
        let links = clusters().skip(1).map(Link::Next).chain([end]);
        for (cluster, link) in clusters().zip(links) {
            self.link(phase, cluster, link);
        }
    }

    pub fn free(&mut self, runs: &[Run]) {
        for cluster in runs.iter().cloned().flatten() {
            self.link(Phase::Last, cluster, Link::Free);
        }
    }

    /// Turns all pending changes into steps of the plan. Returns whether there were any.
    pub fn commit(&mut self, draft: &mut Draft) -> bool {
        let steps_before = draft.plan.steps.len();
        let corrections = self.corrections();
        self.pending[Phase::Last as usize].extend(corrections);
        for phase in Phase::ALL {
            let mut step = draft.open_step(phase);
            for (cluster, value) in std::mem::take(&mut self.pending[phase as usize]) {
                for (offset, bytes) in self.scheme.store(cluster, value) {
                    step.write(&mut draft.overlay, offset, &bytes);
                }
            }
            draft.close_step(step);
        }
        draft.plan.steps.len() > steps_before
    }

    /// A change that was made later may have an earlier phase, and an older change then overwrites it. Returns the
    /// changes that must come last, so that the medium ends up with the values that this table has.
    fn corrections(&self) -> Vec<(u32, u32)> {
        let last_written: HashMap<u32, u32> = self.pending.iter().flatten().copied().collect();
        let mut corrections = Vec::new();
        for &(cluster, _) in self.pending.iter().flatten() {
            if let Some(current) = self.value(cluster)
                && current != last_written[&cluster]
            {
                corrections.push((cluster, current));
            }
        }
        corrections
    }
}
