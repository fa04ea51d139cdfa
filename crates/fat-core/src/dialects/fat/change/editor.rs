//! The one way to change a FAT volume: links and entries go into a draft, each in its phase.

use std::ops::Range;

use zerocopy::IntoBytes;

use super::links::PendingLinks;
use crate::dialects::fat::change::codec::FatCodec;
use crate::dialects::fat::check::lost;
use crate::dialects::fat::read::summary::read_fs_info;
use crate::dialects::fat::record::fat_type::Link;
use crate::dialects::fat::record::fs_info::FsInfo;
use crate::dialects::fat::record::geometry::Geometry;
use crate::dialects::fat::record::slot::{ShortEntry, VACANT};
use crate::dialects::fat::volume::table::Table;
use crate::model::clusters::chain::{End, Usage};
use crate::model::clusters::heap::Heap;
use crate::model::clusters::lost::LostChains;
use crate::model::clusters::set::{ClusterSet, Run, runs_of};
use crate::model::clusters::space::FreeSpace;
use crate::model::dialect::codec::Codec;
use crate::model::dialect::repair::{Editor, Start};
use crate::model::entry::code_page::CodePage;
use crate::model::plan::draft::{Draft, Phase};
use crate::model::storage::Storage;

pub(crate) struct FatEditor<'a> {
    pub draft: Draft<'a>,
    pub geometry: Geometry,
    /// The table shows each new link at once, before it is committed.
    pub table: Table,
    links: PendingLinks,
    codec: FatCodec,
}

impl<'a> FatEditor<'a> {
    /// The table starts empty. A caller that needs it must load it.
    pub fn new(storage: &'a dyn Storage, geometry: Geometry, page: CodePage) -> Self {
        let codec = FatCodec { fat_type: geometry.fat_type, page };
        Self {
            draft: Draft::new(storage),
            geometry,
            table: Table::new(&geometry),
            links: PendingLinks::default(),
            codec,
        }
    }

    pub fn write_entry(&mut self, phase: Phase, offset: u64, entry: ShortEntry) {
        self.draft.write(phase, offset, &entry.slot());
    }

    /// Marks a slot as deleted and keeps the rest of it.
    pub fn delete_slot(&mut self, phase: Phase, offset: u64) {
        self.draft.write(phase, offset, &VACANT[..1]);
    }

    /// Sets FAT[0] or FAT[1].
    pub fn set_reserved_entry(&mut self, phase: Phase, index: u32, value: u32) {
        self.links.set_entry(phase, index, value);
    }

    pub fn link(&mut self, phase: Phase, cluster: u32, link: Link) {
        self.links.link(&mut self.table, phase, cluster, link);
    }

    pub fn link_clusters(&mut self, phase: Phase, clusters: &[u32]) {
        self.link_runs(phase, &runs_of(clusters.iter().copied()), Link::End);
    }

    pub fn resize(&mut self, size: u64) {
        self.commit();
        self.draft.resize(size);
    }

    /// Sets FSInfo's count, unless that is unknown.
    pub fn update_free_count(&mut self, free: u32) {
        update_free_count(&mut self.draft, &self.geometry, free);
    }
}

pub(super) fn update_free_count(draft: &mut Draft, geometry: &Geometry, free: u32) {
    let Some(sector) = geometry.fs_info_sector else { return };
    let Some(mut info) = read_fs_info(&draft.overlay, geometry) else { return };
    if info.free_count != free && info.free_count != FsInfo::UNKNOWN {
        info.free_count.set(free);
        draft.write(Phase::Last, geometry.sector_offset(sector), info.as_bytes());
    }
}

impl<'a> Editor<'a> for FatEditor<'a> {
    fn codec(&self) -> &dyn Codec {
        &self.codec
    }

    fn draft(&self) -> &Draft<'a> {
        &self.draft
    }

    fn draft_and_codec(&mut self) -> (&mut Draft<'a>, &dyn Codec) {
        (&mut self.draft, &self.codec)
    }

    fn fixed_root(&self) -> Option<Range<u64>> {
        if self.geometry.root_cluster == 0 { Some(self.geometry.root_range()) } else { None }
    }

    fn link_of(&self, cluster: u32) -> Link {
        self.table.get(cluster)
    }

    fn table_block_of(&self, cluster: u32) -> Run {
        self.geometry.clusters_in_block(self.geometry.block_of(cluster))
    }

    fn trace(
        &self,
        start: Start,
        limit: u32,
        claimed: &mut ClusterSet,
        runs: &mut Vec<Run>,
        admit: &dyn Fn(u32) -> bool,
    ) -> End {
        self.table.trace_while(start.cluster, limit, claimed, runs, admit)
    }

    fn unclaimed_chains(&self, claimed: &mut ClusterSet) -> LostChains {
        lost::collect(&self.table, &self.geometry, claimed)
    }

    fn link_runs(&mut self, phase: Phase, runs: &[Run], end: Link) {
        self.links.link_runs(&mut self.table, phase, runs, end);
    }

    fn free(&mut self, runs: &[Run]) {
        self.links.free_runs(&mut self.table, runs);
    }

    fn commit(&mut self) -> bool {
        self.links.commit(&mut self.draft, &self.geometry)
    }
}

impl FreeSpace for FatEditor<'_> {
    fn heap(&self) -> Heap {
        (&self.geometry).into()
    }

    fn storage(&self) -> &dyn Storage {
        &self.draft.overlay
    }

    fn is_free(&self, cluster: u32) -> bool {
        self.table.is_free(cluster)
    }

    fn last_used(&self) -> Option<u32> {
        self.table.last_used()
    }

    fn usage(&self) -> Usage {
        self.table.usage()
    }
}
