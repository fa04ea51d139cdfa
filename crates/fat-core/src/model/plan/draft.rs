//! Collects changes, and orders them so that a power cut between or within steps loses nothing.

use std::collections::BTreeSet;

use super::overlay::Overlay;
use super::steps::{Patch, Plan};
use crate::model::clusters::heap::Heap;
use crate::model::clusters::set::Run;
use crate::model::storage::{BLOCK, Storage, read_salvaging};

/// The order within one commit. Each phase is flushed before the next starts: what is referred to is
/// written before the reference, and the old way to some data goes only once the new one is there.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Phase {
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

impl Phase {
    pub const ALL: [Self; 6] = [Self::Data, Self::Link, Self::Join, Self::Entry, Self::Cut, Self::Last];
}

/// A plan in the making.
pub(crate) struct Draft<'a> {
    /// Shows what is committed.
    pub overlay: Overlay<'a>,
    pub plan: Plan,
    pending: [Vec<Change>; Phase::ALL.len()],
}

impl<'a> Draft<'a> {
    pub fn new(storage: &'a dyn Storage) -> Self {
        Self { overlay: Overlay::new(storage), plan: Plan::default(), pending: Default::default() }
    }

    /// Keeps what is read from `offset` on. It is called after a survey, since only a damaged volume gets a second.
    pub fn expect_rereads(&self, offset: u64) {
        self.overlay.base.start(offset);
    }

    pub fn write(&mut self, phase: Phase, offset: u64, bytes: &[u8]) {
        self.pending[phase as usize].push(Change::Bytes(offset, bytes.to_vec()));
    }

    pub fn copy(&mut self, phase: Phase, from: u64, to: u64, length: u64) {
        let changes = &mut self.pending[phase as usize];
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
    pub fn copy_clusters(&mut self, heap: Heap, from: &[Run], to: &[Run]) {
        for (from, to) in from.iter().cloned().flatten().zip(to.iter().cloned().flatten()) {
            self.copy(Phase::Data, heap.cluster_offset(from), heap.cluster_offset(to), heap.bytes_in(1));
        }
    }

    /// Nothing may be pending.
    pub fn resize(&mut self, size: u64) {
        self.overlay.size = size;
        self.plan.steps.push(vec![Patch::Resize(size)]);
    }

    /// Lays the pending changes of one phase over the volume. A filesystem adds its links, and closes the step.
    pub fn open_step(&mut self, phase: Phase) -> Step {
        let mut step = Step::default();
        std::mem::take(&mut self.pending[phase as usize])
            .into_iter()
            .for_each(|change| step.add(&mut self.overlay, change));
        step
    }

    pub fn close_step(&mut self, step: Step) {
        self.plan.steps.extend(step.finish(&mut self.overlay));
    }
}

/// The writes between two flushes.
#[derive(Default)]
pub(crate) struct Step {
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

    pub fn write(&mut self, overlay: &mut Overlay, mut offset: u64, mut bytes: &[u8]) {
        while !bytes.is_empty() {
            let within = offset as usize % BLOCK;
            let (part, rest) = bytes.split_at(bytes.len().min(BLOCK - within));
            match part.try_into() {
                Ok(whole) => overlay.replace_block(offset, whole),
                Err(_) => overlay.block_mut(offset - within as u64)[within..][..part.len()].copy_from_slice(part),
            }
            self.blocks.insert(offset - within as u64);
            (offset, bytes) = (offset + part.len() as u64, rest);
        }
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
