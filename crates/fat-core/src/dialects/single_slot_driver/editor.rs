//! The one way for a repair to change a volume: links and entries go into a draft, each in its phase.

use std::ops::Range;

use super::table::Table;
use crate::model::clusters::chain::{End, FIRST_CLUSTER, Link, Usage};
use crate::model::clusters::heap::Heap;
use crate::model::clusters::lost::LostChains;
use crate::model::clusters::set::{ClusterSet, Run};
use crate::model::clusters::space::FreeSpace;
use crate::model::dialect::codec::Codec;
use crate::model::dialect::repair::{Editor, Start};
use crate::model::plan::draft::{Draft, Phase};
use crate::model::storage::{BLOCK, Storage};

pub(super) struct SingleSlotEditor<'a> {
    pub draft: Draft<'a>,
    pub table: Table,
}

impl<'a> Editor<'a> for SingleSlotEditor<'a> {
    fn codec(&self) -> &dyn Codec {
        self.table.scheme.codec()
    }

    fn draft(&self) -> &Draft<'a> {
        &self.draft
    }

    fn draft_and_codec(&mut self) -> (&mut Draft<'a>, &dyn Codec) {
        (&mut self.draft, self.table.scheme.codec())
    }

    fn fixed_root(&self) -> Option<Range<u64>> {
        self.table.scheme.fixed_root()
    }

    fn link_of(&self, cluster: u32) -> Link {
        self.table.get(cluster)
    }

    fn table_block_of(&self, cluster: u32) -> Run {
        let end = self.table.heap.end();
        let cluster = cluster.clamp(FIRST_CLUSTER, end - 1);
        // The first write that would store a value shows where the entry lies, and how wide it is.
        let (offset, entry) = self.table.scheme.store(cluster, 0).swap_remove(0);
        let entries_per_block = (BLOCK / entry.len()) as u32;
        let entries_before = (offset as usize % BLOCK / entry.len()) as u32;
        cluster.saturating_sub(entries_before).max(FIRST_CLUSTER)..end.min(cluster + entries_per_block - entries_before)
    }

    fn trace(
        &self,
        start: Start,
        limit: u32,
        claimed: &mut ClusterSet,
        runs: &mut Vec<Run>,
        admit: &dyn Fn(u32) -> bool,
    ) -> End {
        self.table.trace(start.cluster, limit, claimed, runs, admit)
    }

    fn unclaimed_chains(&self, claimed: &mut ClusterSet) -> LostChains {
        self.table.unclaimed_chains(claimed)
    }

    fn link_runs(&mut self, phase: Phase, runs: &[Run], end: Link) {
        self.table.link_runs(phase, runs, end);
    }

    fn free(&mut self, runs: &[Run]) {
        self.table.free(runs);
    }

    fn commit(&mut self) -> bool {
        self.table.commit(&mut self.draft)
    }
}

impl FreeSpace for SingleSlotEditor<'_> {
    fn heap(&self) -> Heap {
        self.table.heap
    }

    fn storage(&self) -> &dyn Storage {
        &self.draft.overlay
    }

    fn is_free(&self, cluster: u32) -> bool {
        self.table.is_free(cluster)
    }

    fn last_used(&self) -> Option<u32> {
        self.table.heap.cluster_numbers().rfind(|&cluster| !self.table.is_free(cluster))
    }

    fn usage(&self) -> Usage {
        self.table.usage()
    }
}
