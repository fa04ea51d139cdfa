//! Allocates and frees clusters in the table, for the operations that know no dialect.

use std::ops::Range;

use super::table::Table;
use crate::model::clusters::chain::Link;
use crate::model::clusters::heap::Heap;
use crate::model::clusters::set::{Run, runs_of};
use crate::model::dialect::codec::Codec;
use crate::model::dialect::writer::{Risk, Writer};
use crate::model::entry::node::EntryMetadata;
use crate::model::layout::System;
use crate::model::plan::draft::{Draft, Phase};
use crate::model::storage::Storage;

impl Writer for Table {
    fn codec(&self) -> &dyn Codec {
        self.scheme.codec()
    }

    fn system(&self) -> System {
        self.scheme.layout().system
    }

    fn heap(&self) -> Heap {
        self.heap
    }

    fn fixed_root(&self) -> Option<Range<u64>> {
        self.scheme.fixed_root()
    }

    fn root(&self) -> u32 {
        self.scheme.layout().root_cluster.unwrap_or(0)
    }

    fn extents(&self, _: &dyn Storage, metadata: &EntryMetadata) -> Vec<Run> {
        if !self.heap.has_cluster(metadata.first) {
            return Vec::new();
        }
        runs_of(self.follow(metadata.first).take(self.heap.clusters as usize))
    }

    fn free_runs(&self) -> Vec<Run> {
        runs_of(self.heap.cluster_numbers().filter(|&cluster| self.is_free(cluster)))
    }

    fn is_bad(&self, _: &dyn Storage, cluster: u32) -> bool {
        self.get(cluster) == Link::Bad
    }

    fn take(&mut self, _: &[Run]) {}

    fn link(&mut self, _: &mut Draft, phase: Phase, runs: &[Run], then: Option<u32>) {
        self.link_runs(phase, runs, then.map_or(Link::End, Link::Next));
    }

    fn set_size(&mut self, runs: &[Run], size: u64) {
        self.record_size(Phase::Link, runs, size);
    }

    fn release(&mut self, runs: &[Run]) {
        self.free(runs);
    }

    fn can_rearrange(&self) -> bool {
        false
    }

    /// Only a rearrangement moves the root.
    fn set_root(&mut self, _: &mut Draft, _: u32) {}

    fn begin(&mut self, _: &mut Draft, _: Risk) {}

    fn commit(&mut self, draft: &mut Draft) {
        Table::commit(self, draft);
    }

    fn end(&mut self, draft: &mut Draft) {
        Table::commit(self, draft);
    }
}
