//! Collects changes, and orders them so that a power cut between or within steps loses nothing.

use std::collections::BTreeSet;

use super::overlay::Overlay;
use super::plan::{Patch, Plan};
use crate::record::fat_type::{FatType, Link};
use crate::record::slot::{ShortEntry, VACANT};
use crate::storage::{BLOCK, Storage, read_salvaging};
use crate::volume::cluster_set::{Run, runs_of};
use crate::volume::geometry::Geometry;
use crate::volume::table::Table;

/// The order within one commit. Each phase is flushed before the next starts: what is referred to is
/// written before the reference, and the old way to some data goes only once the new one is there.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Phase {
    /// Contents of clusters that nothing refers to yet.
    Data,
    /// Chains that nothing leads to yet.
    Link,
    /// The links that lead to them.
    Join,
    /// Directory entries.
    Entry,
    /// Ends of chains and entries that the new ones replace.
    Cut,
    /// What only the cuts make safe, such as freeing.
    Last,
}

enum Change {
    Bytes(u64, Vec<u8>),
    Copy { from: u64, to: u64, length: u64 },
}

#[derive(Default)]
struct Pending {
    changes: Vec<Change>,
    /// Entries of the FAT and their new values.
    entries: Vec<(u32, u32)>,
}

pub(super) struct Editor<'a> {
    /// Shows what is committed.
    pub overlay: Overlay<'a>,
    pub geometry: Geometry,
    /// Shows every link at once, committed or not.
    pub table: Table,
    pending: [Pending; Phase::Last as usize + 1],
    pub plan: Plan,
}

impl<'a> Editor<'a> {
    /// The table starts empty; whoever needs it loads it.
    pub fn new(storage: &'a dyn Storage, geometry: Geometry) -> Self {
        Self {
            overlay: Overlay::new(storage),
            geometry,
            table: Table::new(&geometry),
            pending: Default::default(),
            plan: Plan::default(),
        }
    }

    pub fn write(&mut self, phase: Phase, offset: u64, bytes: &[u8]) {
        self.pending[phase as usize].changes.push(Change::Bytes(offset, bytes.to_vec()));
    }

    pub fn write_entry(&mut self, phase: Phase, offset: u64, entry: ShortEntry) {
        self.write(phase, offset, &entry.slot());
    }

    /// Marks a slot as deleted and keeps the rest of it.
    pub fn delete_slot(&mut self, phase: Phase, offset: u64) {
        self.write(phase, offset, &VACANT[..1]);
    }

    pub fn copy(&mut self, phase: Phase, from: u64, to: u64, length: u64) {
        let changes = &mut self.pending[phase as usize].changes;
        match changes.last_mut() {
            Some(Change::Copy { from: last_from, to: last_to, length: so_far })
                if (*last_from + *so_far, *last_to + *so_far) == (from, to) =>
            {
                *so_far += length
            }
            _ => changes.push(Change::Copy { from, to, length }),
        }
    }

    /// Copies the contents of one chain to another of the same length.
    pub fn copy_clusters(&mut self, from: &[Run], to: &[Run]) {
        let geometry = self.geometry;
        for (from, to) in from.iter().cloned().flatten().zip(to.iter().cloned().flatten()) {
            self.copy(Phase::Data, geometry.cluster_offset(from), geometry.cluster_offset(to), geometry.bytes_in(1));
        }
    }

    /// Sets FAT[0] or FAT[1].
    pub fn set_reserved_entry(&mut self, phase: Phase, index: u32, value: u32) {
        self.pending[phase as usize].entries.push((index, value));
    }

    pub fn link(&mut self, phase: Phase, cluster: u32, link: Link) {
        if self.table.get(cluster) != link {
            self.table.set(cluster, link);
            self.pending[phase as usize].entries.push((cluster, self.geometry.fat_type.encode(link)));
        }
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
        self.overlay.size = size;
        self.plan.steps.push(vec![Patch::Resize(size)]);
    }

    /// Turns the pending changes into steps of the plan. Returns whether there were any.
    pub fn commit(&mut self) -> bool {
        let steps = self.plan.steps.len();
        for Pending { changes, entries } in std::mem::take(&mut self.pending) {
            let mut step = Step::default();
            changes.into_iter().for_each(|change| step.add(&mut self.overlay, change));
            for copy in self.geometry.live_fats().filter(|_| !entries.is_empty()) {
                entries
                    .iter()
                    .for_each(|&(index, value)| step.set_entry(&mut self.overlay, &self.geometry, copy, index, value));
                // A 12-bit entry can straddle two sectors. One copy must be whole while the other is torn.
                if self.geometry.fat_type == FatType::Fat12 {
                    self.plan.steps.extend(std::mem::take(&mut step).finish(&mut self.overlay));
                }
            }
            self.plan.steps.extend(step.finish(&mut self.overlay));
        }
        self.plan.steps.len() > steps
    }
}

/// The writes between two flushes.
#[derive(Default)]
struct Step {
    copies: Vec<Patch>,
    blocks: BTreeSet<u64>,
}

impl Step {
    fn add(&mut self, overlay: &mut Overlay, change: Change) {
        match change {
            Change::Bytes(offset, bytes) => self.write(overlay, offset, &bytes),
            Change::Copy { from, to, length } => {
                // A bulk copy stays out of memory, unless either end is no longer what the medium has.
                let is_aligned = to.is_multiple_of(BLOCK as u64) && length.is_multiple_of(BLOCK as u64);
                if is_aligned
                    && from + length <= overlay.base.size()
                    && !overlay.is_changed(from..from + length)
                    && !overlay.is_changed(to..to + length)
                {
                    overlay.add_copy(from..from + length, to);
                    self.copies.push(Patch::Copy { from, to, length });
                } else {
                    let mut bytes = vec![0; length as usize];
                    read_salvaging(overlay, from, &mut bytes);
                    self.write(overlay, to, &bytes);
                }
            }
        }
    }

    fn write(&mut self, overlay: &mut Overlay, mut offset: u64, mut bytes: &[u8]) {
        while !bytes.is_empty() {
            let within = offset as usize % BLOCK;
            let (part, rest) = bytes.split_at(bytes.len().min(BLOCK - within));
            overlay.block_mut(offset - within as u64)[within..][..part.len()].copy_from_slice(part);
            self.blocks.insert(offset - within as u64);
            (offset, bytes) = (offset + part.len() as u64, rest);
        }
    }

    fn set_entry(&mut self, overlay: &mut Overlay, geometry: &Geometry, copy: u32, index: u32, value: u32) {
        let (fat_type, even) = (geometry.fat_type, index & !1);
        let (start, cell) = (geometry.fat_offset(copy) + fat_type.cell(even).start as u64, fat_type.cell(index - even));
        let mut pair = [0; 8];
        read_salvaging(overlay, start + cell.start as u64, &mut pair[cell.clone()]);
        fat_type.update(&mut pair, index - even, value);
        self.write(overlay, start + cell.start as u64, &pair[cell]);
    }

    fn finish(self, overlay: &mut Overlay) -> Option<Vec<Patch>> {
        let (mut patches, size) = (self.copies, overlay.size);
        for start in self.blocks {
            let block = &overlay.block_mut(start)[..size.saturating_sub(start).min(BLOCK as u64) as usize];
            match patches.last_mut() {
                Some(Patch::Bytes { offset, bytes }) if *offset + bytes.len() as u64 == start => bytes.extend(block),
                _ => patches.push(Patch::Bytes { offset: start, bytes: block.to_vec() }),
            }
        }
        (!patches.is_empty()).then_some(patches)
    }
}
