//! The slots of one directory.

use std::ops::Range;

use crate::dialects::exfat::record::set::kind;
use crate::model::clusters::heap::Heap;
use crate::model::clusters::set::{Run, length};
use crate::model::entry::slot::{self, SLOT, Slot};
use crate::model::storage::{BLOCK, Storage, is_zero, read_salvaging};

/// A directory is read in pieces of this size, and not beyond one that is all zeros, unless it is wanted whole.
const PIECE: u64 = 32 << 10;

/// Slots, each with its byte offset.
pub(crate) type Placed = Vec<(u64, Slot)>;

pub(crate) struct Directory {
    heap: Heap,
    pub runs: Vec<Run>,
    /// How many clusters come before each run.
    before: Vec<u32>,
    pub bytes: Vec<u8>,
    /// Whether some blocks could not be read. Their slots appear as unused.
    pub has_unread_blocks: bool,
    /// From this slot on, nothing was read.
    pub read_end: usize,
}

impl Directory {
    /// Clusters have up to 32 MiB, so with `is_whole` false the blank rest of each is left unread. It reads as zeros.
    pub fn read(storage: &dyn Storage, heap: Heap, runs: Vec<Run>, is_whole: bool) -> Self {
        Self::read_into(Vec::new(), storage, heap, runs, is_whole)
    }

    /// Its memory, as zeros for [`Directory::read_into`].
    pub fn into_zeros(mut self) -> Vec<u8> {
        self.bytes[..self.read_end * SLOT].fill(0);
        self.bytes
    }

    /// Like [`Directory::read`], in `zeros` if there are enough of them.
    pub fn read_into(zeros: Vec<u8>, storage: &dyn Storage, heap: Heap, runs: Vec<Run>, is_whole: bool) -> Self {
        let size = heap.bytes_in(length(&runs)) as usize;
        let mut bytes = if zeros.len() < size { vec![0; size] } else { zeros };
        bytes.truncate(size);
        let (mut has_unread_blocks, mut at, mut read_end) = (false, 0, 0);
        for range in runs.iter().map(|run| heap.bytes_of(run)) {
            let mut offset = range.start;
            while offset < range.end {
                let piece = &mut bytes[at..][..PIECE.min(range.end - offset) as usize];
                for failed in read_salvaging(storage, offset, piece) {
                    piece[failed..].iter_mut().take(BLOCK).step_by(SLOT).for_each(|byte| *byte = kind::VACANT);
                    has_unread_blocks = true;
                }
                read_end = (at + piece.len()) / SLOT;
                let is_blank = !is_whole && is_zero(&piece[piece.len() / 2..]);
                let next = (at + piece.len()).next_multiple_of(if is_blank { heap.cluster_size as usize } else { 1 });
                (offset, at) = (offset + (next - at) as u64, next);
            }
        }
        let before =
            runs.iter().scan(0, |count, run| Some(std::mem::replace(count, *count + (run.end - run.start)))).collect();
        Self { heap, runs, before, bytes, has_unread_blocks, read_end }
    }

    pub fn slots(&self) -> &[Slot] {
        slot::slots(&self.bytes)
    }

    pub fn slots_per_cluster(&self) -> usize {
        self.heap.cluster_size as usize / SLOT
    }

    /// The index of the end marker, or the number of slots if there is none.
    pub fn end(&self) -> usize {
        self.slots().iter().position(slot::is_end).unwrap_or(self.slots().len())
    }

    pub fn offset_of(&self, index: usize) -> u64 {
        let run = self.before.partition_point(|&cluster| cluster as usize <= index / self.slots_per_cluster()) - 1;
        self.heap.cluster_offset(self.runs[run].start) + (index * SLOT) as u64 - self.heap.bytes_in(self.before[run])
    }

    pub fn placed(&self, span: Range<usize>) -> Placed {
        span.map(|index| (self.offset_of(index), self.slots()[index])).collect()
    }
}
