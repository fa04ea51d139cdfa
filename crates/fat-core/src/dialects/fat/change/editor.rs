//! The one way to change a FAT volume: links and entries go into a draft, each in its phase.

use zerocopy::IntoBytes;

use super::links::PendingLinks;
use crate::dialects::fat::read::summary::read_fs_info;
use crate::dialects::fat::record::fat_type::Link;
use crate::dialects::fat::record::fs_info::FsInfo;
use crate::dialects::fat::record::geometry::Geometry;
use crate::dialects::fat::record::slot::{ShortEntry, VACANT};
use crate::dialects::fat::volume::table::Table;
use crate::model::clusters::chain::Usage;
use crate::model::clusters::heap::Heap;
use crate::model::clusters::set::{Run, runs_of};
use crate::model::clusters::space::FreeSpace;
use crate::model::plan::draft::{Draft, Phase};
use crate::model::storage::Storage;

pub(crate) struct Editor<'a> {
    pub draft: Draft<'a>,
    pub geometry: Geometry,
    /// Shows every link at once, committed or not.
    pub table: Table,
    links: PendingLinks,
}

impl<'a> Editor<'a> {
    /// The table starts empty; whoever needs it loads it.
    pub fn new(storage: &'a dyn Storage, geometry: Geometry) -> Self {
        Self { draft: Draft::new(storage), geometry, table: Table::new(&geometry), links: PendingLinks::default() }
    }

    pub fn write_entry(&mut self, phase: Phase, offset: u64, entry: ShortEntry) {
        self.draft.write(phase, offset, &entry.slot());
    }

    /// Marks a slot as deleted and keeps the rest of it.
    pub fn delete_slot(&mut self, phase: Phase, offset: u64) {
        self.draft.write(phase, offset, &VACANT[..1]);
    }

    /// Copies the contents of one chain to another of the same length.
    pub fn copy_clusters(&mut self, from: &[Run], to: &[Run]) {
        self.draft.copy_clusters((&self.geometry).into(), from, to);
    }

    /// Sets FAT[0] or FAT[1].
    pub fn set_reserved_entry(&mut self, phase: Phase, index: u32, value: u32) {
        self.links.set_entry(phase, index, value);
    }

    pub fn link(&mut self, phase: Phase, cluster: u32, link: Link) {
        self.links.link(&mut self.table, phase, cluster, link);
    }

    /// Makes the runs one chain, whose last cluster gets `end`.
    pub fn link_chain(&mut self, phase: Phase, runs: &[Run], end: Link) {
        let mut clusters = runs.iter().cloned().flatten().peekable();
        while let Some(cluster) = clusters.next() {
            self.link(phase, cluster, clusters.peek().map_or(end, |&next| Link::Next(next)));
        }
    }

    pub fn link_clusters(&mut self, phase: Phase, clusters: &[u32]) {
        self.link_chain(phase, &runs_of(clusters.iter().copied()), Link::End);
    }

    pub fn free(&mut self, runs: &[Run]) {
        runs.iter().cloned().flatten().for_each(|cluster| self.link(Phase::Last, cluster, Link::Free));
    }

    pub fn resize(&mut self, size: u64) {
        self.commit();
        self.draft.resize(size);
    }

    /// Turns the pending changes into steps of the plan. Returns whether there were any.
    pub fn commit(&mut self) -> bool {
        self.links.commit(&mut self.draft, &self.geometry)
    }

    /// Sets FSInfo's count, unless that is unknown.
    pub fn update_free_count(&mut self, free: u32) {
        update_free_count(&mut self.draft, &self.geometry, free);
    }
}

pub(super) fn update_free_count(draft: &mut Draft, geometry: &Geometry, free: u32) {
    if let Some((mut info, sector)) = read_fs_info(&draft.overlay, geometry).zip(geometry.fs_info_sector)
        && ![free, FsInfo::UNKNOWN].contains(&info.free_count.get())
    {
        info.free_count.set(free);
        draft.write(Phase::Last, geometry.sector_offset(sector), info.as_bytes());
    }
}

impl FreeSpace for Editor<'_> {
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
