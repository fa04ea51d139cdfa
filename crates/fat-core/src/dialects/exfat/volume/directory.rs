//! The slots of one directory.

use std::ops::Range;

use crate::dialects::exfat::record::set::kind;
use crate::model::clusters::heap::Heap;
use crate::model::clusters::set::{Run, length};
use crate::model::entry::slot::{self, SLOT, Slot};
use crate::model::storage::{BLOCK, Storage, is_zero, read_salvaging};

/// A directory is read in pieces of this size. Clusters have up to 32 MiB, so once the second half of a piece is all
/// zeros, the rest of its cluster is left unread and appears as zeros.
const PIECE_SIZE: u64 = 32 << 10;

/// Slots, each with its byte offset.
pub(crate) type Placed = Vec<(u64, Slot)>;

pub(crate) struct Directory {
    heap: Heap,
    pub runs: Vec<Run>,
    /// For each run, the number of clusters in the runs before it.
    clusters_before: Vec<u32>,
    pub bytes: Vec<u8>,
    /// Whether some blocks could not be read. Their slots appear as unused.
    pub has_unread_blocks: bool,
    /// From this slot on, nothing was read.
    pub read_end: usize,
}

impl Directory {
    pub fn read(storage: &dyn Storage, heap: Heap, runs: Vec<Run>) -> Self {
        Self::read_into(Vec::new(), storage, heap, runs)
    }

    /// Returns its memory filled with zeros, so that [`Directory::read_into`] can use it again.
    pub fn into_zeros(mut self) -> Vec<u8> {
        self.bytes[..self.read_end * SLOT].fill(0);
        self.bytes
    }

    /// Works like [`Directory::read`], but uses the memory of `zeros` if that is large enough.
    pub fn read_into(zeros: Vec<u8>, storage: &dyn Storage, heap: Heap, runs: Vec<Run>) -> Self {
        let size = heap.bytes_in(length(&runs)) as usize;
        let mut bytes = if zeros.len() < size { vec![0; size] } else { zeros };
        bytes.truncate(size);
        let mut clusters_before = Vec::with_capacity(runs.len());
        let mut has_unread_blocks = false;
        let mut read_end = 0;
        let mut position = 0;
        for run in &runs {
            clusters_before.push((position / heap.cluster_size as usize) as u32);
            let Range { start: mut offset, end } = heap.bytes_of(run);
            while offset < end {
                let piece = &mut bytes[position..][..PIECE_SIZE.min(end - offset) as usize];
                has_unread_blocks |= read_slots(storage, offset, piece);
                let mut next = position + piece.len();
                read_end = next / SLOT;
                if is_zero(&piece[piece.len() / 2..]) {
                    next = next.next_multiple_of(heap.cluster_size as usize);
                }
                offset += (next - position) as u64;
                position = next;
            }
        }
        Self { heap, runs, clusters_before, bytes, has_unread_blocks, read_end }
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
        let cluster_index = index / self.slots_per_cluster();
        let run = self.clusters_before.partition_point(|&before| before as usize <= cluster_index) - 1;
        let position_in_run = (index * SLOT) as u64 - self.heap.bytes_in(self.clusters_before[run]);
        self.heap.cluster_offset(self.runs[run].start) + position_in_run
    }

    pub fn placed(&self, span: Range<usize>) -> Placed {
        span.map(|index| (self.offset_of(index), self.slots()[index])).collect()
    }
}

/// Reads slots, and shows those of a block that cannot be read as unused. Returns whether there was such a block.
fn read_slots(storage: &dyn Storage, offset: u64, bytes: &mut [u8]) -> bool {
    let failed = read_salvaging(storage, offset, bytes);
    for &block in &failed {
        for slot in bytes[block..].chunks_mut(SLOT).take(BLOCK / SLOT) {
            slot[0] = kind::VACANT;
        }
    }
    !failed.is_empty()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::dialects::exfat::record::boot::Geometry;

    #[test]
    fn a_slot_is_found_in_the_run_that_holds_it() {
        let heap = Geometry::SMALL.heap;
        let mut disk = vec![0; 1 << 20];
        let offset = heap.cluster_offset(4) + 32;
        disk[offset as usize] = kind::FILE;
        let directory = Directory::read(&disk, heap, vec![10..12, 4..5]);
        assert_eq!(directory.slots()[33][0], kind::FILE);
        assert_eq!([16, 33].map(|index| directory.offset_of(index)), [heap.cluster_offset(11), offset]);
    }
}
