//! Gives objects other clusters: copy, link the copy, switch to it, and free the original.

use super::inventory::{Inventory, ROOT};
use crate::error::Result;
use crate::model::byte_ranges::slice_ranges;
use crate::model::clusters::set::{Run, last_of, push_run, single};
use crate::model::entry::directory::{change_entry, directory_ranges, set_parent};
use crate::model::entry::node::EntryMetadata;
use crate::model::observer::Observer;
use crate::model::plan::draft::{Draft, Phase};
use crate::model::plan::steps::Patch;
use crate::model::storage::StorageMut;

pub(super) struct Move {
    pub object: usize,
    /// As many clusters as it has. Each is the one that it has at that place, or free.
    pub runs: Vec<Run>,
    /// For a directory, slots in place of those that it has.
    pub slots: Option<Vec<u8>>,
}

/// Two chains of one length side by side, cut wherever either jumps.
pub(super) fn side_by_side(one: &[Run], other: &[Run]) -> Vec<(Run, Run)> {
    let (mut pairs, mut others, mut theirs) = (Vec::new(), other.iter().cloned(), 0..0);
    for mut ours in one.iter().cloned() {
        while !ours.is_empty() {
            if theirs.is_empty() {
                let Some(next) = others.next() else { return pairs };
                theirs = next;
            }
            let count = (ours.end - ours.start).min(theirs.end - theirs.start);
            pairs.push((ours.start..ours.start + count, theirs.start..theirs.start + count));
            (ours.start, theirs.start) = (ours.start + count, theirs.start + count);
        }
    }
    pairs
}

/// Sees an interrupt, and leaves the progress to the caller.
struct Silent<'a>(&'a dyn Observer);

impl Observer for Silent<'_> {
    fn is_cancelled(&self) -> bool {
        self.0.is_cancelled()
    }
}

impl Inventory {
    /// An interrupt leaves a consistent volume.
    pub(super) fn carry_out(
        &mut self,
        storage: &mut dyn StorageMut,
        mut moves: Vec<Move>,
        observer: &dyn Observer,
    ) -> Result<()> {
        // A directory is never copied while one of its entries changes.
        let turn = |other: &Move| {
            if self.objects[other.object].is_directory() { 1 + self.objects[other.object].depth % 2 } else { 0 }
        };
        moves.sort_by_key(turn);
        let turns: Vec<&[Move]> = moves.chunk_by(|one, other| turn(one) == turn(other)).collect();
        for moves in turns {
            let (mut draft, mut copies) = (Draft::new(storage), Vec::new());
            self.writer.begin(&mut draft, crate::model::dialect::writer::Risk::Inconsistency);
            moves.iter().try_for_each(|other| self.plan_move(&mut draft, &mut copies, other))?;
            self.writer.end(&mut draft);
            let mut plan = draft.plan;
            copies.sort_unstable_by_key(|patch| patch.range().start);
            plan.harmless = Some(copies.len());
            // The flag can share their flush, and so can the links where there is no flag.
            copies.extend(plan.steps.drain(..plan.steps.len().min(1)).flatten());
            plan.steps.insert(0, copies);
            plan.apply(storage, &Silent(observer))?;
        }
        Ok(())
    }

    /// Whether an entry can name these clusters without a chain.
    pub(super) fn needs_no_chain(&self, runs: &[Run]) -> bool {
        let mut metadata = EntryMetadata::default();
        self.writer.codec().set_extents(&mut metadata, runs, self.writer.heap());
        metadata.is_contiguous
    }

    fn plan_move(&mut self, draft: &mut Draft, copies: &mut Vec<Patch>, change: &Move) -> Result<()> {
        let (id, new, heap) = (change.object, &change.runs, self.writer.heap());
        let (pairs, first, object) = (side_by_side(&self.objects[id].runs, new), new[0].start, &self.objects[id]);
        let (left, taken): (Vec<Run>, Vec<Run>) = pairs.iter().filter(|pair| pair.0 != pair.1).cloned().unzip();
        let (was_contiguous, is_contiguous) = (object.is_contiguous, id != ROOT && self.needs_no_chain(new));
        let is_new_head = first != object.runs[0].start;
        if object.is_directory() {
            let mut slots = change.slots.clone().map_or_else(|| self.slots(&draft.overlay, id), Ok)?;
            if id != ROOT {
                self.writer.codec().update_header(&mut slots, Some(first), None);
            }
            let mut rest = slots.as_slice();
            for (old, new) in &pairs {
                let bytes = rest.split_off(..heap.bytes_in(new.end - new.start) as usize).unwrap_or_default();
                copies.extend(
                    (old != new).then(|| Patch::Bytes { offset: heap.cluster_offset(new.start), bytes: bytes.into() }),
                );
            }
        } else {
            let copy = |(old, new): (&Run, &Run)| Patch::Copy {
                from: heap.cluster_offset(old.start),
                to: heap.cluster_offset(new.start),
                length: heap.bytes_in(new.end - new.start),
            };
            copies.extend(left.iter().zip(&taken).map(copy));
        }
        self.writer.take(&taken);
        if was_contiguous && !is_contiguous {
            self.writer.link(draft, Phase::Link, new, None);
        } else if !is_contiguous {
            self.link_replacements(draft, &pairs);
        }
        if id == ROOT && is_new_head {
            self.writer.set_root(draft, first);
        } else if is_new_head || was_contiguous != is_contiguous {
            self.repoint(draft, id, first, is_contiguous)?;
        }
        self.writer.release(&left);
        (self.objects[id].runs, self.objects[id].is_contiguous) = (new[..].into(), is_contiguous);
        Ok(())
    }

    /// Each stretch of new clusters leads back into the chain before the chain leads to it.
    fn link_replacements(&mut self, draft: &mut Draft, pairs: &[(Run, Run)]) {
        let (mut stretch, mut before) = (Vec::new(), None);
        for pair in pairs.iter().map(Some).chain([None]) {
            if let Some((_, new)) = pair.filter(|pair| pair.0 != pair.1) {
                push_run(&mut stretch, new.clone());
                continue;
            } else if let Some(first) = stretch.first().map(|run: &Run| run.start) {
                self.writer.link(draft, Phase::Link, &std::mem::take(&mut stretch), pair.map(|pair| pair.1.start));
                before.into_iter().for_each(|last| self.writer.link(draft, Phase::Join, &[single(last)], Some(first)));
            }
            before = pair.and_then(|pair| last_of(std::slice::from_ref(&pair.1)));
        }
    }

    fn repoint(&self, draft: &mut Draft, id: usize, first: u32, is_contiguous: bool) -> Result<()> {
        let (object, writer) = (&self.objects[id], &*self.writer);
        let codec = writer.codec();
        let parent = directory_ranges(writer.heap(), &self.objects[object.parent as usize].runs, writer.fixed_root());
        let places = slice_ranges(&parent, object.span.start.into()..object.span.end.into());
        let slots: Vec<u64> = places.flat_map(|range| range.step_by(codec.slot_size())).collect();
        change_entry(draft, codec, Phase::Entry, &slots, |entry| {
            codec.update(entry, &|metadata| (metadata.first, metadata.is_contiguous) = (first, is_contiguous))
        })?;
        for child in self.objects[object.members()]
            .iter()
            .filter(|object| object.is_directory())
            .filter_map(|object| object.runs.first())
        {
            set_parent(draft, codec, Phase::Cut, writer.heap().cluster_offset(child.start), first);
        }
        Ok(())
    }
}
