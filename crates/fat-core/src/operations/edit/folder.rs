//! A directory as it is stored, and the writes to its slots.

use std::ops::Range;

use super::open::{ranges_of, read_slots};
use crate::error::Result;
use crate::model::clusters::set::Run;
use crate::model::dialect::writer::Writer;
use crate::model::entry::slot::{SLOT, Slot, is_end};
use crate::model::plan::draft::{Draft, Phase};
use crate::model::storage::{BLOCK, Storage};

#[derive(Default)]
pub(super) struct Stored {
    pub runs: Vec<Run>,
    pub ranges: Vec<Range<u64>>,
    /// The index of the first slot of each range.
    starts: Vec<usize>,
    pub slots: Vec<Slot>,
}

impl Stored {
    pub fn read(storage: &dyn Storage, writer: &dyn Writer, runs: Vec<Run>) -> Result<Self> {
        let ranges = ranges_of(writer, &runs);
        let starts = ranges
            .iter()
            .scan(0, |count, it| Some(std::mem::replace(count, *count + (it.end - it.start) as usize / SLOT)))
            .collect();
        Ok(Self { slots: read_slots(storage, &ranges)?, runs, ranges, starts })
    }

    pub fn end(&self) -> usize {
        self.slots.iter().position(is_end).unwrap_or(self.slots.len())
    }

    fn offset_of(&self, index: usize) -> u64 {
        let range = self.starts.partition_point(|it| *it <= index) - 1;
        self.ranges[range].start + ((index - self.starts[range]) * SLOT) as u64
    }

    /// Whether one write changes all of these slots or none.
    pub fn is_atomic(&self, span: &Range<usize>) -> bool {
        span.end <= self.slots.len()
            && self.offset_of(span.start) / BLOCK as u64 == self.offset_of(span.end - 1) / BLOCK as u64
    }

    pub fn write(&mut self, draft: &mut Draft, phase: Phase, start: usize, slots: &[Slot]) {
        for (index, slot) in (start..).zip(slots) {
            if self.slots[index] != *slot {
                self.slots[index] = *slot;
                draft.write(phase, self.offset_of(index), slot);
            }
        }
    }
}
