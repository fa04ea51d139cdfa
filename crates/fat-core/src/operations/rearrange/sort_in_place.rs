//! Sorts a root that cannot move, such as FAT16's. One entry at a time is written again, and then deleted.

use std::ops::Range;

use crate::error::{Error, Result};
use crate::model::dialect::codec::Codec;
use crate::model::entry::directory::StoredDirectory;
use crate::model::plan::draft::{Draft, Phase};
use crate::model::plan::steps::Plan;
use crate::model::storage::{BLOCK, Storage};

struct Root<'a> {
    draft: Draft<'a>,
    directory: StoredDirectory,
    codec: &'a dyn Codec,
}

/// `spans` are the entries in `bytes`, which lie at `offset`, in their new order.
pub(super) fn plan(
    storage: &dyn Storage,
    offset: u64,
    mut spans: Vec<Range<usize>>,
    bytes: Vec<u8>,
    codec: &dyn Codec,
) -> Result<Plan> {
    let (capacity, end, slot_size) =
        (bytes.len(), spans.iter().map(|span| span.end).max().unwrap_or(0), codec.slot_size());
    let mut root = Root { draft: Draft::new(storage), directory: StoredDirectory::default(), codec };
    root.directory.push(offset..offset + capacity as u64, bytes);
    if offset % BLOCK as u64 + end as u64 <= BLOCK as u64 {
        let mut sorted: Vec<u8> = spans.into_iter().flatten().map(|position| root.directory.bytes[position]).collect();
        sorted.resize(capacity, codec.end_marker());
        root.write(0, &sorted);
        return Ok(root.draft.plan);
    }
    // Stale entries after the end marker are cleared before the marker is.
    root.write(capacity.min(end + slot_size), &vec![codec.end_marker(); capacity.saturating_sub(end + slot_size)]);
    root.write(end, &codec.vacant(capacity - end));
    let mut at = 0;
    for next in 0..spans.len() {
        let place = at..at + spans[next].len();
        while let Some(other) =
            (next..spans.len()).find(|&index| spans[next] != place && spans[index].start < place.end)
        {
            let mut is_free = vec![true; capacity / slot_size];
            for span in spans.iter().chain([&(0..place.end)]) {
                is_free[span.start / slot_size..span.end / slot_size].fill(false);
            }
            let full = || {
                Error::refused(
                    "the root directory is too full to be sorted safely",
                    "moving some of its files into a directory first",
                )
            };
            let spare = is_free.windows(spans[other].len() / slot_size).rposition(|slots| !slots.contains(&false));
            root.shift(&mut spans[other], spare.ok_or_else(full)? * slot_size);
        }
        root.shift(&mut spans[next], at);
        at = place.end;
    }
    root.write(at, &vec![codec.end_marker(); capacity - at]);
    Ok(root.draft.plan)
}

impl Root<'_> {
    /// Writes in a step of its own.
    fn write(&mut self, start: usize, slots: &[u8]) {
        self.directory.write(&mut self.draft, Phase::Entry, start, slots, self.codec.slot_size());
        let step = self.draft.open_step(Phase::Entry);
        self.draft.close_step(step);
    }

    /// The last slot is written last and deleted first, so that a short entry never exists without its long name.
    fn shift(&mut self, span: &mut Range<usize>, to: usize) {
        if span.start != to {
            let (entry, last) = (self.directory.bytes[span.clone()].to_vec(), span.len() - self.codec.slot_size());
            self.write(to, &entry[..last]);
            self.write(to + last, &entry[last..]);
            self.write(span.start + last, &self.codec.vacant(self.codec.slot_size()));
            self.write(span.start, &self.codec.vacant(last));
            *span = to..to + entry.len();
        }
    }
}
