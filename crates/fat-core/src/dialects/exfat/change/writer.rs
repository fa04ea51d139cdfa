//! Allocates and frees clusters in the FAT and the bitmap, for the operations that know no dialect.

use std::ops::Range;

use super::allocation::Allocation;
use super::codec::ExFatCodec;
use super::editor::write_boot;
use crate::dialects::exfat::record::boot::{BootRegion, DIRTY};
use crate::dialects::exfat::volume::table::END;
use crate::model::clusters::chain::Link;
use crate::model::clusters::heap::Heap;
use crate::model::clusters::set::{Run, push_run, single};
use crate::model::dialect::codec::Codec;
use crate::model::dialect::writer::{Risk, Writer};
use crate::model::entry::node::EntryMetadata;
use crate::model::layout::System;
use crate::model::plan::draft::{Draft, Phase};
use crate::model::storage::Storage;

pub(crate) struct ExFatWriter {
    pub allocation: Allocation,
    pub codec: ExFatCodec,
}

impl Writer for ExFatWriter {
    fn codec(&self) -> &dyn Codec {
        &self.codec
    }

    fn system(&self) -> System {
        System::ExFat
    }

    fn heap(&self) -> Heap {
        self.allocation.table.geometry.heap
    }

    fn fixed_root(&self) -> Option<Range<u64>> {
        None
    }

    fn root(&self) -> u32 {
        self.allocation.table.geometry.root
    }

    fn extents(&self, storage: &dyn Storage, metadata: &EntryMetadata) -> Vec<Run> {
        let heap = self.heap();
        let mut runs = Vec::new();
        // The root states no size.
        let count = if metadata.first == self.root() { heap.clusters } else { heap.clusters_for(metadata.size) };
        if metadata.is_contiguous {
            push_run(&mut runs, metadata.first..metadata.first.saturating_add(count).min(heap.end()));
            return runs;
        }
        if !heap.has_cluster(metadata.first) {
            return runs;
        }
        let mut cluster = metadata.first;
        for _ in 0..count {
            push_run(&mut runs, single(cluster));
            match self.allocation.table.get(storage, cluster) {
                Link::Next(next) => cluster = next,
                _ => break,
            }
        }
        runs
    }

    fn free_runs(&self) -> Vec<Run> {
        self.allocation.allocated.gaps(self.heap().cluster_numbers()).collect()
    }

    fn is_bad(&self, storage: &dyn Storage, cluster: u32) -> bool {
        self.allocation.table.get(storage, cluster) == Link::Bad
    }

    fn take(&mut self, runs: &[Run]) {
        self.allocation.mark_used(Phase::Link, runs);
    }

    fn link(&mut self, draft: &mut Draft, phase: Phase, runs: &[Run], then: Option<u32>) {
        self.allocation.link_to(draft, phase, runs, then.unwrap_or(END));
    }

    fn release(&mut self, runs: &[Run]) {
        self.allocation.mark_free(Phase::Last, runs);
    }

    fn set_root(&mut self, draft: &mut Draft, first: u32) {
        self.allocation.table.geometry.root = first;
        if let Ok((mut boot, _)) = BootRegion::read(&draft.overlay, 0) {
            // The backup must not be marked as dirty, so the flag is set again afterwards in the main region alone.
            boot.change(|sector| {
                sector.root.set(first);
                sector.flags.set(sector.flags.get() & !DIRTY);
            });
            write_boot(draft, &boot);
            self.allocation.set_dirty(draft, Phase::Entry, true);
        }
    }

    /// Section 3.1.13.2 asks for the flag around every change.
    fn begin(&mut self, draft: &mut Draft, _: Risk) {
        self.allocation.set_dirty(draft, Phase::Data, true);
    }

    fn commit(&mut self, draft: &mut Draft) {
        self.allocation.commit(draft);
    }

    fn end(&mut self, draft: &mut Draft) {
        self.commit(draft);
        self.allocation.set_dirty(draft, Phase::Last, false);
        self.commit(draft);
    }
}
