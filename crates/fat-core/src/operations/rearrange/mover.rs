//! Gives objects other clusters: copy, link the copy, switch to it, and free the original.

use super::inventory::{Inventory, ROOT};
use crate::error::Result;
use crate::model::byte_ranges::slice_ranges;
use crate::model::clusters::set::{Run, push_run, single};
use crate::model::dialect::writer::Risk;
use crate::model::entry::directory::{change_entry, directory_ranges, set_parent};
use crate::model::entry::node::EntryMetadata;
use crate::model::observer::Observer;
use crate::model::plan::draft::{Draft, Phase};
use crate::model::plan::steps::{Patch, Plan};
use crate::model::storage::{Storage, StorageMut};

pub(super) struct Move {
    pub object: usize,
    /// The new chain, which is as long as the old one. Each cluster is free, or has this place in the old chain too.
    pub runs: Vec<Run>,
    /// The slots that replace those of a directory. If there are none, the old ones are copied.
    pub slots: Option<Vec<u8>>,
}

/// A part of an object that is contiguous both in its old chain and in its new one.
#[derive(Debug, PartialEq, Eq)]
pub(super) struct Piece {
    pub old: Run,
    pub new: Run,
}

impl Piece {
    pub fn moves(&self) -> bool {
        self.old != self.new
    }

    pub fn cluster_count(&self) -> u32 {
        self.new.end - self.new.start
    }
}

/// Cuts two chains of the same length wherever one of them jumps, and pairs the parts.
pub(super) fn side_by_side(old_chain: &[Run], new_chain: &[Run]) -> Vec<Piece> {
    let mut pieces = Vec::new();
    let mut new_runs = new_chain.iter().cloned();
    let mut new = 0..0;
    for mut old in old_chain.iter().cloned() {
        while !old.is_empty() {
            if new.is_empty() {
                let Some(next) = new_runs.next() else { return pieces };
                new = next;
            }
            let count = (old.end - old.start).min(new.end - new.start);
            pieces.push(Piece { old: old.start..old.start + count, new: new.start..new.start + count });
            old.start += count;
            new.start += count;
        }
    }
    pieces
}

/// Passes a request to cancel on, but no progress, since the caller reports that for the whole job.
struct WithoutProgress<'a>(&'a dyn Observer);

impl Observer for WithoutProgress<'_> {
    fn is_cancelled(&self) -> bool {
        self.0.is_cancelled()
    }
}

impl Inventory {
    /// Makes the moves. If it is cancelled, the volume is still consistent.
    pub(super) fn carry_out(
        &mut self,
        storage: &mut dyn StorageMut,
        mut moves: Vec<Move>,
        observer: &dyn Observer,
    ) -> Result<()> {
        moves.sort_by_key(|change| self.batch_of(change));
        let batches: Vec<&[Move]> = moves.chunk_by(|one, other| self.batch_of(one) == self.batch_of(other)).collect();
        for batch in batches {
            self.plan_batch(storage, batch)?.apply(storage, &WithoutProgress(observer))?;
        }
        Ok(())
    }

    /// A directory must not be copied while one of its entries changes. So there are three batches: the files, the
    /// directories of the even levels, and those of the odd levels.
    fn batch_of(&self, change: &Move) -> u32 {
        let object = &self.objects[change.object];
        if object.is_directory() { 1 + object.depth % 2 } else { 0 }
    }

    fn plan_batch(&mut self, storage: &dyn Storage, batch: &[Move]) -> Result<Plan> {
        let mut draft = Draft::new(storage);
        let mut copies = Vec::new();
        self.writer.begin(&mut draft, Risk::Inconsistency);
        for change in batch {
            self.plan_move(&mut draft, &mut copies, change)?;
        }
        self.writer.end(&mut draft);

        let mut plan = draft.plan;
        copies.sort_unstable_by_key(|patch| patch.range().start);
        plan.harmless = Some(copies.len());
        // The copies need no flush of their own. The first step only raises the dirty flag or, where there is no such
        // flag, links clusters to which nothing leads yet.
        if !plan.steps.is_empty() {
            copies.extend(plan.steps.remove(0));
        }
        plan.steps.insert(0, copies);
        Ok(plan)
    }

    /// Whether an entry can name these clusters without a chain.
    pub(super) fn needs_no_chain(&self, runs: &[Run]) -> bool {
        !self.writer.codec().needs_chain(runs, self.writer.heap())
    }

    /// Adds the writes to the new clusters to `copies`, and all other writes to the draft.
    fn plan_move(&mut self, draft: &mut Draft, copies: &mut Vec<Patch>, change: &Move) -> Result<()> {
        let id = change.object;
        let object = &self.objects[id];
        let pieces = side_by_side(&object.runs, &change.runs);
        let first = change.runs[0].start;
        let has_new_start = first != object.runs[0].start;
        let was_contiguous = object.is_contiguous;
        let is_contiguous = id != ROOT && self.needs_no_chain(&change.runs);
        if object.is_directory() {
            self.copy_directory(&draft.overlay, change, &pieces, copies)?;
        } else {
            self.copy_file(&pieces, copies);
        }

        let moving = pieces.iter().filter(|piece| piece.moves());
        let taken: Vec<Run> = moving.clone().map(|piece| piece.new.clone()).collect();
        let vacated: Vec<Run> = moving.map(|piece| piece.old.clone()).collect();
        self.writer.take(&taken);
        if was_contiguous && !is_contiguous {
            self.writer.link(draft, Phase::Link, &change.runs, None);
        } else if !is_contiguous {
            self.link_replacements(draft, &pieces);
        }
        if id == ROOT && has_new_start {
            self.writer.set_root(draft, first);
        } else if has_new_start || was_contiguous != is_contiguous {
            self.update_entry(draft, id, &|metadata| {
                metadata.first = first;
                metadata.is_contiguous = is_contiguous;
            })?;
            self.update_subdirectories(draft, id, first);
        }
        self.writer.release(&vacated);

        self.objects[id].runs = change.runs[..].into();
        self.objects[id].is_contiguous = is_contiguous;
        Ok(())
    }

    fn copy_file(&self, pieces: &[Piece], copies: &mut Vec<Patch>) {
        let heap = self.writer.heap();
        for piece in pieces.iter().filter(|piece| piece.moves()) {
            copies.push(Patch::Copy {
                from: heap.cluster_offset(piece.old.start),
                to: heap.cluster_offset(piece.new.start),
                length: heap.bytes_in(piece.cluster_count()),
            });
        }
    }

    /// A directory goes through memory, since its `.` must name its new first cluster.
    fn copy_directory(
        &self,
        storage: &dyn Storage,
        change: &Move,
        pieces: &[Piece],
        copies: &mut Vec<Patch>,
    ) -> Result<()> {
        let heap = self.writer.heap();
        let mut slots = match &change.slots {
            Some(slots) => slots.clone(),
            None => self.slots(storage, change.object)?,
        };
        if change.object != ROOT {
            self.writer.codec().update_header(&mut slots, Some(change.runs[0].start), None);
        }
        let mut rest = slots.as_slice();
        for piece in pieces {
            let bytes = rest.split_off(..heap.bytes_in(piece.cluster_count()) as usize).unwrap_or_default();
            if piece.moves() {
                copies.push(Patch::Bytes { offset: heap.cluster_offset(piece.new.start), bytes: bytes.into() });
            }
        }
        Ok(())
    }

    /// Links each series of new clusters into the chain, between the clusters that stay.
    fn link_replacements(&mut self, draft: &mut Draft, pieces: &[Piece]) {
        let mut replacement = Vec::new();
        let mut previous = None;
        for piece in pieces {
            if piece.moves() {
                push_run(&mut replacement, piece.new.clone());
            } else {
                self.link_between(draft, previous, &replacement, Some(piece.new.start));
                replacement.clear();
                previous = Some(piece.new.end - 1);
            }
        }
        self.link_between(draft, previous, &replacement, None);
    }

    /// The new runs lead on to `next` before `previous` leads to them, so the chain is whole at every moment.
    fn link_between(&mut self, draft: &mut Draft, previous: Option<u32>, runs: &[Run], next: Option<u32>) {
        let Some(first_run) = runs.first() else { return };
        self.writer.link(draft, Phase::Link, runs, next);
        if let Some(previous) = previous {
            self.writer.link(draft, Phase::Join, &[single(previous)], Some(first_run.start));
        }
    }

    fn update_entry(&self, draft: &mut Draft, id: usize, change: &dyn Fn(&mut EntryMetadata)) -> Result<()> {
        let object = &self.objects[id];
        let codec = self.writer.codec();
        let parent_runs = &self.objects[object.parent as usize].runs;
        let parent_ranges = directory_ranges(self.writer.heap(), parent_runs, self.writer.fixed_root());
        let entry_ranges = slice_ranges(&parent_ranges, object.span.start.into()..object.span.end.into());
        let slot_offsets: Vec<u64> = entry_ranges.flat_map(|range| range.step_by(codec.slot_size())).collect();
        change_entry(draft, codec, Phase::Entry, &slot_offsets, |entry| codec.update(entry, change))
    }

    /// Makes the `..` of each subdirectory of an object name the cluster `first`.
    fn update_subdirectories(&self, draft: &mut Draft, id: usize, first: u32) {
        for member in &self.objects[self.objects[id].members()] {
            if member.is_directory()
                && let Some(run) = member.runs.first()
            {
                let offset = self.writer.heap().cluster_offset(run.start);
                set_parent(draft, self.writer.codec(), Phase::Cut, offset, first);
            }
        }
    }
}
