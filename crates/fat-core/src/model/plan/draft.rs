//! Collects changes, and orders them so that a power cut between or within steps loses nothing.

use std::collections::BTreeSet;

use super::overlay::Overlay;
use super::steps::{Patch, Plan};
use crate::model::clusters::heap::Heap;
use crate::model::clusters::set::Run;
use crate::model::storage::{BLOCK, Storage, read_salvaging};

/// The order of the writes within one commit. Each phase is flushed before the next one starts. So data is written
/// before any reference to it, and an old reference is removed only after the new one is on the medium.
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

impl Phase {
    pub const ALL: [Self; 6] = [Self::Data, Self::Link, Self::Join, Self::Entry, Self::Cut, Self::Last];
}

enum Change {
    Bytes { offset: u64, bytes: Vec<u8> },
    Copy { from: u64, to: u64, length: u64 },
}

/// A plan that is still being built.
pub(crate) struct Draft<'a> {
    /// The volume with all the changes that are committed. It does not show the pending ones.
    pub overlay: Overlay<'a>,
    pub plan: Plan,
    /// For each phase, the changes that are not committed yet.
    pending: [Vec<Change>; Phase::ALL.len()],
}

impl<'a> Draft<'a> {
    pub fn new(storage: &'a dyn Storage) -> Self {
        Self { overlay: Overlay::new(storage), plan: Plan::default(), pending: Default::default() }
    }

    /// Caches what is read from `offset` on. Call it after the first survey, since only a damaged volume is read again.
    pub fn expect_rereads(&self, offset: u64) {
        self.overlay.base.start(offset);
    }

    pub fn write(&mut self, phase: Phase, offset: u64, bytes: &[u8]) {
        self.pending[phase as usize].push(Change::Bytes { offset, bytes: bytes.to_vec() });
    }

    /// Plans a copy within the volume. A copy that continues the previous one is merged with it.
    pub fn copy(&mut self, phase: Phase, from: u64, to: u64, length: u64) {
        let changes = &mut self.pending[phase as usize];
        if let Some(Change::Copy { from: last_from, to: last_to, length: last_length }) = changes.last_mut()
            && *last_from + *last_length == from
            && *last_to + *last_length == to
        {
            *last_length += length;
        } else {
            changes.push(Change::Copy { from, to, length });
        }
    }

    /// Copies the contents of one chain to another of the same length.
    pub fn copy_clusters(&mut self, heap: Heap, from: &[Run], to: &[Run]) {
        let sources = from.iter().cloned().flatten();
        let targets = to.iter().cloned().flatten();
        for (source, target) in sources.zip(targets) {
            self.copy(Phase::Data, heap.cluster_offset(source), heap.cluster_offset(target), heap.bytes_in(1));
        }
    }

    /// Changes the length of the storage, in a step of its own. No change may be pending.
    pub fn resize(&mut self, size: u64) {
        self.overlay.size = size;
        self.plan.steps.push(vec![Patch::Resize(size)]);
    }

    /// Starts a step with the pending changes of one phase. The dialect then adds its links, and closes the step.
    pub fn open_step(&mut self, phase: Phase) -> Step {
        let mut step = Step::default();
        for change in std::mem::take(&mut self.pending[phase as usize]) {
            match change {
                Change::Bytes { offset, bytes } => step.write(&mut self.overlay, offset, &bytes),
                Change::Copy { from, to, length } => step.copy(&mut self.overlay, from, to, length),
            }
        }
        step
    }

    /// Adds the step to the plan, unless it writes nothing.
    pub fn close_step(&mut self, step: Step) {
        let patches = step.into_patches(&mut self.overlay);
        if !patches.is_empty() {
            self.plan.steps.push(patches);
        }
    }
}

/// The writes between two flushes.
#[derive(Default)]
pub(crate) struct Step {
    copies: Vec<Patch>,
    /// The offsets of the blocks that this step changes. The overlay holds their contents.
    blocks: BTreeSet<u64>,
}

impl Step {
    /// Plans a copy as a reference, so that it takes no memory. That is possible only for whole blocks, and only if
    /// the plan has changed neither the source nor the target.
    fn copy(&mut self, overlay: &mut Overlay, from: u64, to: u64, length: u64) {
        let source = from..from + length;
        let is_aligned = to.is_multiple_of(BLOCK as u64) && length.is_multiple_of(BLOCK as u64);
        let can_be_reference = is_aligned
            && source.end <= overlay.base.size()
            && !overlay.is_changed(source.clone())
            && !overlay.is_changed(to..to + length);
        if can_be_reference {
            overlay.add_copy(source, to);
            self.copies.push(Patch::Copy { from, to, length });
        } else {
            let mut bytes = vec![0; length as usize];
            read_salvaging(overlay, from, &mut bytes);
            self.write(overlay, to, &bytes);
        }
    }

    pub fn write(&mut self, overlay: &mut Overlay, mut offset: u64, mut bytes: &[u8]) {
        while !bytes.is_empty() {
            let within_block = offset as usize % BLOCK;
            let block_start = offset - within_block as u64;
            let (part, rest) = bytes.split_at(bytes.len().min(BLOCK - within_block));
            // A block that is replaced as a whole need not be read first.
            match part.try_into() {
                Ok(whole_block) => overlay.replace_block(block_start, whole_block),
                Err(_) => overlay.block_mut(block_start)[within_block..][..part.len()].copy_from_slice(part),
            }
            self.blocks.insert(block_start);
            offset += part.len() as u64;
            bytes = rest;
        }
    }

    /// Returns the copies, and then one patch for each run of changed blocks.
    fn into_patches(self, overlay: &mut Overlay) -> Vec<Patch> {
        let mut patches = self.copies;
        for start in self.blocks {
            // The storage may end within its last block.
            let length = overlay.size.saturating_sub(start).min(BLOCK as u64) as usize;
            let block = &overlay.block_mut(start)[..length];
            match patches.last_mut() {
                Some(Patch::Bytes { offset, bytes }) if *offset + bytes.len() as u64 == start => bytes.extend(block),
                _ => patches.push(Patch::Bytes { offset: start, bytes: block.to_vec() }),
            }
        }
        patches
    }
}
