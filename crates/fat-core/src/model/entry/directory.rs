//! A directory as it is stored, and the writes to it.

use std::ops::Range;

use crate::error::Result;
use crate::model::clusters::heap::Heap;
use crate::model::clusters::set::Run;
use crate::model::dialect::codec::Codec;
use crate::model::plan::draft::{Draft, Phase};
use crate::model::storage::{BLOCK, Storage, read_vec};

#[derive(Default)]
pub(crate) struct StoredDirectory {
    /// Its clusters. A root that lies outside the clusters has none.
    pub runs: Vec<Run>,
    /// The byte ranges of the volume that hold it.
    pub ranges: Vec<Range<u64>>,
    /// For each range, its position in `bytes`.
    starts: Vec<usize>,
    pub bytes: Vec<u8>,
}

impl StoredDirectory {
    /// Reads the directory that has these clusters, or `fixed_root` if it has none.
    pub fn read(storage: &dyn Storage, heap: Heap, runs: Vec<Run>, fixed_root: Option<Range<u64>>) -> Result<Self> {
        let mut directory = Self::default();
        for range in directory_ranges(heap, &runs, fixed_root) {
            let bytes = read_vec(storage, range.start, (range.end - range.start) as usize)?;
            directory.push(range, bytes);
        }
        Ok(Self { runs, ..directory })
    }

    /// Adds bytes that lie in `range` of the volume.
    pub fn push(&mut self, range: Range<u64>, mut bytes: Vec<u8>) {
        self.starts.push(self.bytes.len());
        self.ranges.push(range);
        self.bytes.append(&mut bytes);
    }

    /// Returns the offset in the volume of a position in the directory.
    pub fn offset_of(&self, position: usize) -> u64 {
        let index = self.starts.partition_point(|start| *start <= position) - 1;
        self.ranges[index].start + (position - self.starts[index]) as u64
    }

    /// Whether these bytes lie in one block, so that a write changes all of them or none.
    pub fn is_atomic(&self, span: &Range<usize>) -> bool {
        span.end <= self.bytes.len()
            && self.offset_of(span.start) / BLOCK as u64 == self.offset_of(span.end - 1) / BLOCK as u64
    }

    /// Writes those slots that differ from what is stored.
    pub fn write(&mut self, draft: &mut Draft, phase: Phase, start: usize, slots: &[u8], slot_size: usize) {
        for (position, slot) in (start..).step_by(slot_size).zip(slots.chunks(slot_size)) {
            if self.bytes[position..][..slot.len()] != *slot {
                self.bytes[position..][..slot.len()].copy_from_slice(slot);
                draft.write(phase, self.offset_of(position), slot);
            }
        }
    }
}

/// Returns the byte ranges of a directory that has these clusters, or of the fixed root if it has none.
pub(crate) fn directory_ranges(heap: Heap, runs: &[Run], fixed_root: Option<Range<u64>>) -> Vec<Range<u64>> {
    if runs.is_empty() { fixed_root.into_iter().collect() } else { runs.iter().map(|run| heap.bytes_of(run)).collect() }
}

/// Changes the entry whose slots lie at these offsets. Only the slots that change are written.
pub(crate) fn change_entry(
    draft: &mut Draft,
    codec: &dyn Codec,
    phase: Phase,
    slot_offsets: &[u64],
    change: impl FnOnce(&mut [u8]),
) -> Result<()> {
    let mut old = Vec::new();
    for &offset in slot_offsets {
        old.extend(read_vec(&draft.overlay, offset, codec.slot_size())?);
    }
    let mut new = old.clone();
    change(&mut new);
    let slots = old.chunks(codec.slot_size()).zip(new.chunks(codec.slot_size()));
    for (&offset, (old_slot, new_slot)) in slot_offsets.iter().zip(slots) {
        if old_slot != new_slot {
            draft.write(phase, offset, new_slot);
        }
    }
    Ok(())
}

/// Makes the header of the directory at `offset` name another parent, if the dialect has such a header.
pub(crate) fn set_parent(draft: &mut Draft, codec: &dyn Codec, phase: Phase, offset: u64, parent: u32) {
    let slots: Vec<u64> = (offset..).step_by(codec.slot_size()).take(codec.limits().header_slots).collect();
    // A header that cannot be read stays as it is, and the next check reports it.
    let _ = change_entry(draft, codec, phase, &slots, |header| codec.update_header(header, None, Some(parent)));
}
