//! Allocates and frees clusters in the FAT, for the operations that know no dialect.

use std::ops::Range;

use super::codec::FatCodec;
use super::editor::update_free_count;
use super::links::PendingLinks;
use crate::dialects::fat::locate::choice::read_boot;
use crate::dialects::fat::record::boot_sector::STATE_DIRTY;
use crate::dialects::fat::record::fat_type::FatType;
use crate::dialects::fat::record::geometry::Geometry;
use crate::dialects::fat::volume::page::GROUP_ENTRIES;
use crate::dialects::fat::volume::table::Table;
use crate::model::clusters::chain::Link;
use crate::model::clusters::heap::Heap;
use crate::model::clusters::set::{Run, push_run};
use crate::model::dialect::codec::Codec;
use crate::model::dialect::writer::{Risk, Writer};
use crate::model::entry::code_page::CodePage;
use crate::model::entry::node::EntryMetadata;
use crate::model::layout::System;
use crate::model::plan::draft::{Draft, Phase};
use crate::model::storage::Storage;

pub(crate) struct FatWriter {
    geometry: Geometry,
    table: Table,
    links: PendingLinks,
    codec: FatCodec,
    /// Whether this writer has set the dirty flag, and so must clear it.
    is_flagged: bool,
}

impl FatWriter {
    pub fn new(geometry: Geometry, table: Table, page: CodePage) -> Self {
        let codec = FatCodec { fat_type: geometry.fat_type, page };
        Self { geometry, table, links: PendingLinks::default(), codec, is_flagged: false }
    }

    fn set_dirty(&mut self, draft: &mut Draft, phase: Phase, is_dirty: bool) {
        if let Some(mut boot) = read_boot(&draft.overlay, 0)
            && boot.identity().is_some()
            && boot.is_dirty() != is_dirty
        {
            boot.identity_mut().state ^= STATE_DIRTY;
            draft.write(phase, 0, &boot.0[..boot.code_at()]);
        }
        self.is_flagged = is_dirty;
    }
}

impl Writer for FatWriter {
    fn codec(&self) -> &dyn Codec {
        &self.codec
    }

    fn system(&self) -> System {
        self.geometry.fat_type.into()
    }

    fn heap(&self) -> Heap {
        (&self.geometry).into()
    }

    fn fixed_root(&self) -> Option<Range<u64>> {
        if self.geometry.fat_type == FatType::Fat32 { None } else { Some(self.geometry.root_range()) }
    }

    fn root(&self) -> u32 {
        self.geometry.root_cluster
    }

    fn extents(&self, _: &dyn Storage, metadata: &EntryMetadata) -> Vec<Run> {
        if !self.geometry.has_cluster(metadata.first) {
            return Vec::new();
        }
        self.table.follow(metadata.first, self.geometry.clusters)
    }

    /// The free runs are the gaps between the runs of set bits.
    fn free_runs(&self) -> Vec<Run> {
        let end = self.geometry.end();
        let mut runs = Vec::new();
        let mut free_from = self.geometry.cluster_numbers().start;
        for (word, mut used) in self.table.used_words() {
            let word_start = word as u32 * GROUP_ENTRIES;
            while used != 0 {
                let first_used = used.trailing_zeros();
                let next_free = first_used + (used >> first_used).trailing_ones();
                push_run(&mut runs, free_from..end.min(word_start + first_used));
                free_from = free_from.max(word_start + next_free);
                used &= u64::MAX.unbounded_shl(next_free);
            }
        }
        push_run(&mut runs, free_from..end);
        runs
    }

    fn is_bad(&self, _: &dyn Storage, cluster: u32) -> bool {
        self.table.get(cluster) == Link::Bad
    }

    fn take(&mut self, _: &[Run]) {}

    fn link(&mut self, _: &mut Draft, phase: Phase, runs: &[Run], then: Option<u32>) {
        self.links.link_runs(&mut self.table, phase, runs, then.map_or(Link::End, Link::Next));
    }

    fn release(&mut self, runs: &[Run]) {
        self.links.free_runs(&mut self.table, runs);
    }

    fn set_root(&mut self, draft: &mut Draft, first: u32) {
        self.geometry.root_cluster = first;
        for offset in self.geometry.boot_offsets() {
            if let Some(mut boot) = read_boot(&draft.overlay, offset) {
                boot.fat32_mut().root_cluster.set(first);
                draft.write(Phase::Entry, offset, &boot.0[..boot.identity_at()]);
            }
        }
    }

    /// Lost clusters harm no driver, so the flag is not worth two more writes to the boot sector for those.
    fn begin(&mut self, draft: &mut Draft, risk: Risk) {
        if risk == Risk::Inconsistency {
            self.set_dirty(draft, Phase::Data, true);
        }
    }

    fn commit(&mut self, draft: &mut Draft) {
        self.links.commit(draft, &self.geometry);
    }

    fn end(&mut self, draft: &mut Draft) {
        update_free_count(draft, &self.geometry, self.table.usage().free);
        self.commit(draft);
        if self.is_flagged {
            self.set_dirty(draft, Phase::Last, false);
            self.commit(draft);
        }
    }
}
