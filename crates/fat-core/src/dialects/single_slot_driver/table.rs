//! The allocation table in memory, and its changes until they are committed.

use std::sync::Arc;

use super::Scheme;
use crate::error::Result;
use crate::model::clusters::chain::{End, FIRST_CLUSTER, Link, Usage};
use crate::model::clusters::heap::Heap;
use crate::model::clusters::lost::{LostChain, LostChains};
use crate::model::clusters::set::{ClusterSet, Run, last_of, length, push_run, runs_of, single};
use crate::model::plan::draft::{Draft, Phase};
use crate::model::storage::Storage;

/// Shows every link at once, committed or not.
pub(crate) struct Table {
    pub scheme: Arc<dyn Scheme>,
    pub heap: Heap,
    values: Vec<u32>,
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

    /// The clusters that are set aside for the system.
    pub fn reserved(&self) -> Vec<Run> {
        let clusters = if self.scheme.has_reserved_clusters() { self.heap.cluster_numbers() } else { 0..0 };
        runs_of(clusters.filter(|&cluster| self.get(cluster) == Link::Bad))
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
        let (mut cluster, mut is_jump) = (first, true);
        for left in (0..=limit).rev() {
            if !self.heap.has_cluster(cluster) {
                return End::Invalid(cluster);
            }
            let link = self.get(cluster);
            match link {
                _ if claimed.contains(cluster) => break,
                Link::Free => return End::Free(cluster),
                Link::Bad => return End::Bad(cluster),
                _ if left == 0 || is_jump && !admit(cluster) => break,
                _ => claimed.insert(single(cluster)),
            }
            push_run(runs, single(cluster));
            match link {
                Link::Next(next) => (is_jump, cluster) = (next != cluster + 1, next),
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

    /// The size of a file with these clusters, where entries state none.
    pub fn size_of(&self, runs: &[Run]) -> Option<u64> {
        let (marks, whole) = (self.scheme.last_cluster_marks()?, self.heap.bytes_in(length(runs)));
        let last = last_of(runs).filter(|&last| self.get(last) == Link::End).and_then(|last| self.value(last));
        Some(last.map_or(whole, |value| whole - self.heap.bytes_in(1) + marks.bytes_used(value)))
    }

    /// The reverse of [`Table::size_of`].
    pub fn record_size(&mut self, phase: Phase, runs: &[Run], size: u64) {
        if let Some((marks, last)) = self.scheme.last_cluster_marks().zip(last_of(runs)) {
            let value = marks.value_for(size.saturating_sub(self.heap.bytes_in(length(runs) - 1)));
            self.set_value(phase, last, value);
        }
    }

    /// Chains start where no lost cluster leads. What is left after those are rings, which start anywhere.
    pub fn unclaimed_chains(&self, claimed: &mut ClusterSet) -> LostChains {
        let is_lost = |cluster: &u32| self.is_allocated(*cluster) && !claimed.contains(*cluster);
        let lost: Vec<u32> = self.heap.cluster_numbers().filter(is_lost).collect();
        let (mut reached, mut chains) = (ClusterSet::new(self.heap.end()), Vec::new());
        for &cluster in &lost {
            if let Link::Next(next) = self.get(cluster) {
                reached.insert(single(next));
            }
        }
        for &first in lost.iter().filter(|&&cluster| !reached.contains(cluster)).chain(&lost) {
            if !claimed.contains(first) {
                let (runs, end) = self.claim(first, claimed);
                chains.push(LostChain::new(runs, end, true));
            }
        }
        chains.iter().flat_map(|chain| &chain.runs).for_each(|run| claimed.remove(run.clone()));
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
        clusters().zip(links).for_each(|(cluster, link)| self.link(phase, cluster, link));
    }

    pub fn free(&mut self, runs: &[Run]) {
        runs.iter().cloned().flatten().for_each(|cluster| self.link(Phase::Last, cluster, Link::Free));
    }

    /// Turns all pending changes into steps of the plan. Returns whether there were any.
    pub fn commit(&mut self, draft: &mut Draft) -> bool {
        let before = draft.plan.steps.len();
        let changed: Vec<u32> = self.pending.iter().flatten().map(|(cluster, _)| *cluster).collect();
        let mut written = foldhash::HashMap::default();
        for phase in Phase::ALL {
            let (mut step, mut changes) = (draft.open_step(phase), std::mem::take(&mut self.pending[phase as usize]));
            written.extend(changes.iter().copied());
            if phase == Phase::Last {
                // A change that was made later may have had an earlier phase.
                let current = changed.iter().filter_map(|&cluster| Some((cluster, self.value(cluster)?)));
                changes.extend(current.filter(|(cluster, value)| written[cluster] != *value));
            }
            for (offset, bytes) in changes.into_iter().flat_map(|(cluster, value)| self.scheme.store(cluster, value)) {
                step.write(&mut draft.overlay, offset, &bytes);
            }
            draft.close_step(step);
        }
        draft.plan.steps.len() > before
    }
}
