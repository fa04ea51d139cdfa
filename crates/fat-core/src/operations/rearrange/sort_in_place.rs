//! Sorts the root of FAT12 and FAT16, which cannot move. One entry at a time is written anew, and then deleted.

use std::ops::Range;

use crate::error::{Error, Result};
use crate::model::entry::slot::{SLOT, Slot};
use crate::model::plan::draft::{Draft, Phase};
use crate::model::plan::steps::Plan;
use crate::model::storage::{BLOCK, Storage};

struct Root<'a> {
    draft: Draft<'a>,
    offset: u64,
    slots: Vec<Slot>,
    vacant: Slot,
}

/// `spans` are the entries of `slots`, which lie at `offset`, in their new order.
pub(super) fn plan(
    storage: &dyn Storage,
    offset: u64,
    mut spans: Vec<Range<usize>>,
    slots: Vec<Slot>,
    vacant: Slot,
) -> Result<Plan> {
    let (mut root, mut at) = (Root { draft: Draft::new(storage), offset, slots, vacant }, 0);
    let (capacity, end) = (root.slots.len(), spans.iter().map(|it| it.end).max().unwrap_or(0));
    if offset % BLOCK as u64 + (end * SLOT) as u64 <= BLOCK as u64 {
        let mut sorted: Vec<Slot> = spans.into_iter().flatten().map(|it| root.slots[it]).collect();
        sorted.resize(capacity, [0; SLOT]);
        root.write(0, &sorted);
        return Ok(root.draft.plan);
    }
    // Stale entries behind the end marker go before that does.
    root.write(capacity.min(end + 1), &vec![[0; SLOT]; capacity.saturating_sub(end + 1)]);
    root.write(end, &vec![vacant; capacity - end]);
    for next in 0..spans.len() {
        let place = at..at + spans[next].len();
        while let Some(other) = (next..spans.len()).find(|&it| spans[next] != place && spans[it].start < place.end) {
            let mut is_free = vec![true; capacity];
            spans.iter().cloned().flatten().chain(0..place.end).for_each(|it| is_free[it] = false);
            let full = || {
                Error::refused(
                    "the root directory is too full to be sorted safely",
                    "moving some of its files into a directory first",
                )
            };
            let spare = is_free.windows(spans[other].len()).rposition(|it| it.iter().all(|it| *it)).ok_or_else(full)?;
            root.shift(&mut spans[other], spare);
        }
        root.shift(&mut spans[next], at);
        at = place.end;
    }
    root.write(at, &vec![[0; SLOT]; capacity - at]);
    Ok(root.draft.plan)
}

impl Root<'_> {
    /// One step.
    fn write(&mut self, start: usize, slots: &[Slot]) {
        for (index, slot) in (start..).zip(slots) {
            if std::mem::replace(&mut self.slots[index], *slot) != *slot {
                self.draft.write(Phase::Entry, self.offset + (index * SLOT) as u64, slot);
            }
        }
        let step = self.draft.open_step(Phase::Entry);
        self.draft.close_step(step);
    }

    /// The short entry is written last and deleted first, so that it never stands without its long name.
    fn shift(&mut self, span: &mut Range<usize>, to: usize) {
        if span.start != to {
            let (slots, long) = (self.slots[span.clone()].to_vec(), span.len() - 1);
            self.write(to, &slots[..long]);
            self.write(to + long, &slots[long..]);
            self.write(span.start + long, &[self.vacant]);
            self.write(span.start, &vec![self.vacant; long]);
            *span = to..to + slots.len();
        }
    }
}
