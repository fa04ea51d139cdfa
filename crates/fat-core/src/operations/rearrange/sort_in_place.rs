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

/// Plans to sort the root whose `bytes` lie at `offset`. `spans` are the positions of its entries, in their new order.
pub(super) fn plan(
    storage: &dyn Storage,
    offset: u64,
    spans: Vec<Range<usize>>,
    bytes: Vec<u8>,
    codec: &dyn Codec,
) -> Result<Plan> {
    let mut root = Root { draft: Draft::new(storage), directory: StoredDirectory::default(), codec };
    root.directory.push(offset..offset + bytes.len() as u64, bytes);
    let end = spans.iter().map(|span| span.end).max().unwrap_or(0);
    let is_in_one_sector = offset % BLOCK as u64 + end as u64 <= BLOCK as u64;
    if is_in_one_sector {
        root.sort_at_once(spans);
    } else {
        root.remove_end_marker(end);
        root.sort_entry_by_entry(spans)?;
    }
    Ok(root.draft.plan)
}

impl Root<'_> {
    fn size(&self) -> usize {
        self.directory.bytes.len()
    }

    fn sort_at_once(&mut self, spans: Vec<Range<usize>>) {
        let mut sorted: Vec<u8> = spans.into_iter().flat_map(|span| &self.directory.bytes[span]).copied().collect();
        sorted.resize(self.size(), self.codec.end_marker());
        self.write(0, &sorted);
    }

    /// Makes all slots from `end` on vacant, so that drivers see an entry that is put there for a while.
    fn remove_end_marker(&mut self, end: usize) {
        // Stale entries after the end marker are cleared before the marker is.
        self.end_at(self.size().min(end + self.codec.slot_size()));
        self.write(end, &self.codec.vacant(self.size() - end));
    }

    /// Fills the slots from `position` on with end markers.
    fn end_at(&mut self, position: usize) {
        self.write(position, &vec![self.codec.end_marker(); self.size() - position]);
    }

    /// Moves each entry to its place, after it has moved away the entries that are there.
    fn sort_entry_by_entry(&mut self, mut spans: Vec<Range<usize>>) -> Result<()> {
        let mut sorted_end = 0;
        for next in 0..spans.len() {
            let place = sorted_end..sorted_end + spans[next].len();
            // The entry itself is in the way too, if it overlaps its place.
            while spans[next] != place
                && let Some(in_the_way) = (next..spans.len()).find(|&index| spans[index].start < place.end)
            {
                let spare = self.last_free_place(&spans, place.end, spans[in_the_way].len())?;
                self.move_entry(&mut spans[in_the_way], spare);
            }
            self.move_entry(&mut spans[next], place.start);
            sorted_end = place.end;
        }
        self.end_at(sorted_end);
        Ok(())
    }

    /// Returns the last position from `from` on where `length` bytes overlap none of the `spans`.
    fn last_free_place(&self, spans: &[Range<usize>], from: usize, length: usize) -> Result<usize> {
        let slot_size = self.codec.slot_size();
        let mut is_free = vec![true; self.size() / slot_size];
        is_free[..from / slot_size].fill(false);
        for span in spans {
            is_free[span.start / slot_size..span.end / slot_size].fill(false);
        }
        match is_free.windows(length / slot_size).rposition(|slots| !slots.contains(&false)) {
            Some(index) => Ok(index * slot_size),
            None => Err(Error::refused(
                "the root directory is too full to be sorted safely",
                "moving some of its files into a directory first",
            )),
        }
    }

    /// Writes slots in a step of their own.
    fn write(&mut self, start: usize, slots: &[u8]) {
        self.directory.write(&mut self.draft, Phase::Entry, start, slots, self.codec.slot_size());
        let step = self.draft.open_step(Phase::Entry);
        self.draft.close_step(step);
    }

    /// Moves an entry to the position `to`, and updates its span. Its last slot is written last and deleted first, so
    /// that a short entry never exists without its long name.
    fn move_entry(&mut self, span: &mut Range<usize>, to: usize) {
        if span.start == to {
            return;
        }
        let entry = self.directory.bytes[span.clone()].to_vec();
        let (long_name, short_entry) = entry.split_at(entry.len() - self.codec.slot_size());
        self.write(to, long_name);
        self.write(to + long_name.len(), short_entry);
        self.write(span.start + long_name.len(), &self.codec.vacant(short_entry.len()));
        self.write(span.start, &self.codec.vacant(long_name.len()));
        *span = to..to + entry.len();
    }
}
