//! Turns the changed tree into a plan: contents and chains first, then the entries that lead to them, then the
//! removal of the old entries, and the freeing last.

use std::ops::Range;

use foldhash::HashSet;

use super::allocator::Allocator;
use super::items::{Fate, Id, Items, ROOT};
use super::slot_allocation::{SlotAllocation, SlotChoice, allocate_slots};
use crate::error::{Error, Result};
use crate::model::clusters::set::{Run, extend_runs, last_of, length, single};
use crate::model::entry::directory::{StoredDirectory, set_parent};
use crate::model::plan::draft::{Draft, Phase};
use crate::model::plan::steps::{Patch, Plan};
use crate::model::wording::human_size;

/// A write that fills its pages spares the system from reading them first.
const PAGE: u64 = 4096;

struct Commit<'a> {
    items: Items<'a>,
    draft: Draft<'a>,
    /// Writes to clusters that are free until the links are written.
    contents: Vec<Patch>,
    /// The items whose stored entry is dealt with.
    settled: HashSet<Id>,
    /// The directories that were removed to make room.
    cleared: HashSet<Id>,
}

pub(super) fn plan(mut items: Items, in_place: bool) -> Result<Plan> {
    let is_changed = |id: Id| {
        let item = &items.all[id];
        item.home.as_ref().map_or(item.fate == Fate::Kept, |home| {
            item.fate != Fate::Kept || item.is_arriving() || item.contents.is_some() || home.metadata != item.metadata
        })
    };
    if !(0..items.all.len()).any(is_changed) {
        return Ok(Plan::default());
    }
    refuse_misfits(&mut items)?;
    let is_delicate = items.all.iter().any(|item| item.home.is_some() && item.is_arriving());
    let mut commit = Commit {
        draft: Draft::new(items.storage),
        items,
        contents: Vec::new(),
        settled: HashSet::default(),
        cleared: HashSet::default(),
    };
    commit.items.writer.begin(&mut commit.draft, is_delicate);
    let (allocations, allocator) = match commit.make_room() {
        Err(_) if in_place => {
            commit.clear_the_way();
            commit.make_room()?
        }
        result => result?,
    };
    let first_step = commit.draft.plan.steps.len();
    commit.write(allocations, allocator);
    let Commit { items, draft: Draft { mut plan, .. }, mut contents, .. } = commit;
    contents.sort_unstable_by_key(|patch| patch.range().start);
    plan.harmless = Some(if first_step == 0 { contents.len() } else { 0 });
    // The step after them raises the dirty flag, or links those clusters, to which nothing leads yet.
    if let Some(step) = plan.steps.get_mut(first_step) {
        contents.append(step);
        *step = contents;
    }
    let mut folders: Vec<Range<u64>> =
        items.all.iter().flat_map(|item| &item.folder).flat_map(|folder| folder.stored.ranges.clone()).collect();
    let start = items.writer.heap().data_offset;
    folders.retain(|range| range.start >= start);
    folders.sort_unstable_by_key(|range| range.start);
    plan.basis = std::iter::once(0..start).chain(folders).collect();
    Ok(plan)
}

/// Names are judged as they are given. This is for the rest of what a filesystem cannot hold.
fn refuse_misfits(items: &mut Items) -> Result<()> {
    let limits = items.writer.codec().limits();
    let has_path_limit = limits.longest_path < usize::MAX;
    let is_new = |id: &Id| {
        let item = &items.all[*id];
        item.fate == Fate::Kept && (item.is_arriving() || item.contents.is_some())
    };
    let mut pending: Vec<Id> = (1..items.all.len()).filter(is_new).collect();
    while let Some(id) = pending.pop() {
        let item = &items.all[id];
        let ancestry = items.ancestry(id).take_while(|_| has_path_limit);
        let path_length = ancestry.map(|id| 1 + items.all[id].name.len()).sum();
        // What is stored already has a size that fits, though its entry may not state it.
        let is_stored = item.home.is_some() && item.contents.is_none();
        let size = (!item.metadata.is_directory()).then_some(item.metadata.size);
        let objection = (!is_stored).then(|| limits.objection_to_size(size)).flatten();
        if let Some(why) = objection.or_else(|| limits.objection_to_path(path_length)) {
            return Err(Error::refused(format!("{}: {why}", item.name), "leaving it out"));
        } else if has_path_limit && items.is_directory(id) {
            // What is in a directory that moves gets another path too.
            let members = items.members(id)?.into_iter();
            pending.extend(members.filter(|&member| !items.all[member].is_arriving()));
        }
    }
    Ok(())
}

impl Commit<'_> {
    fn stored(&mut self, folder: Id) -> &mut StoredDirectory {
        &mut self.items.all[folder].folder.get_or_insert_default().stored
    }

    fn write_slots(&mut self, folder: Id, phase: Phase, start: usize, slots: &[u8]) {
        let slot_size = self.items.writer.codec().slot_size();
        self.items.all[folder].folder.get_or_insert_default().stored.write(
            &mut self.draft,
            phase,
            start,
            slots,
            slot_size,
        );
    }

    /// The clusters that an item has now and will not keep.
    fn obsolete(&self, id: Id) -> Vec<Run> {
        let item = &self.items.all[id];
        let Some(home) = item.home.as_ref().filter(|_| item.fate != Fate::Kept || item.contents.is_some()) else {
            return Vec::new();
        };
        let extras = home.extras.iter().filter(|_| item.fate != Fate::Kept);
        extras
            .chain([&home.metadata])
            .flat_map(|metadata| self.items.writer.extents(self.items.storage, metadata))
            .collect()
    }

    fn make_room(&self) -> Result<(Vec<SlotAllocation>, Allocator)> {
        let (heap, free, allocations) =
            (self.items.writer.heap(), self.items.writer.free_runs(), allocate_slots(&self.items)?);
        let files = self.items.all.iter().filter(|item| item.fate == Fate::Kept && item.contents.is_some());
        let wanted: u64 = files
            .map(|item| heap.clusters_for(item.metadata.size))
            .chain(allocations.iter().map(|slot_allocation| slot_allocation.growth))
            .map(u64::from)
            .sum();
        let Some(short) = wanted.checked_sub(length(&free).into()).filter(|value| *value > 0) else {
            return Ok((allocations, Allocator::new(heap, free, wanted as u32)));
        };
        let regained: u64 = (0..self.items.all.len()).map(|number| u64::from(length(&self.obsolete(number)))).sum();
        let size = |clusters: u64| human_size(clusters.saturating_mul(heap.cluster_size.into()));
        Err(if regained >= short {
            let problem = format!("the old and the new files do not fit together: the volume is {} short", size(short));
            Error::refused(problem, "--in-place, with which a power cut can cost the files that are replaced")
        } else {
            let problem = format!(
                "the volume is {} short: the files need {}, and {} can be had",
                size(short - regained),
                size(wanted),
                size(wanted - short + regained)
            );
            Error::refused(problem, "fatedit resize, or removing files")
        })
    }

    /// Removes and empties what is to go, so that its clusters and slots can be had.
    fn clear_the_way(&mut self) {
        let (mut freed, mut wiped) = (Vec::new(), Vec::new());
        for id in 1..self.items.all.len() {
            let runs = self.obsolete(id);
            if self.items.all[id].fate != Fate::Kept {
                self.retire(id);
                wiped.extend(runs.iter().filter(|_| self.items.all[id].fate == Fate::Wiped).cloned());
                self.items.all[id]
                    .home
                    .iter_mut()
                    .for_each(|home| (home.span, home.metadata, home.extras) = Default::default());
            } else if let Some(home) = self.items.all[id].home.as_mut().filter(|_| !runs.is_empty()) {
                (home.metadata.first, home.metadata.size, home.metadata.valid) = (0, 0, 0);
                let (folder, span, metadata) = (home.folder, home.span.clone(), home.metadata);
                let mut slots = self.stored(folder).bytes[span.clone()].to_vec();
                self.items.writer.codec().update(&mut slots, &|item| *item = metadata);
                self.write_slots(folder, Phase::Cut, span.start, &slots);
            }
            freed.extend(runs);
        }
        self.cleared = (0..self.items.all.len())
            .filter(|&index| self.items.all[index].fate != Fate::Kept && self.items.is_directory(index))
            .collect();
        self.release(&freed, &wiped);
        self.items.writer.commit(&mut self.draft);
    }

    fn release(&mut self, freed: &[Run], wiped: &[Run]) {
        if !wiped.is_empty() {
            let heap = self.items.writer.heap();
            self.items.writer.commit(&mut self.draft);
            self.draft.plan.steps.push(wiped.iter().map(|run| Patch::Zero(heap.bytes_of(run))).collect());
        }
        self.items.writer.release(freed);
    }

    fn write(&mut self, allocations: Vec<SlotAllocation>, mut allocator: Allocator) {
        let (mut freed, mut wiped) = (Vec::new(), Vec::new());
        for (id, item) in self.items.all.iter().enumerate() {
            let runs = self.obsolete(id);
            wiped.extend(runs.iter().filter(|_| item.fate == Fate::Wiped).cloned());
            freed.extend(runs);
        }
        let growths: Vec<Vec<Run>> = allocations
            .iter()
            .map(|slot_allocation| self.grow(slot_allocation.folder, allocator.take(slot_allocation.growth)))
            .collect();
        (1..self.items.all.len()).for_each(|id| self.place_contents(id, &mut allocator));
        allocations.into_iter().zip(growths).for_each(|(allocation, runs)| self.seat(allocation, &runs));
        for id in 1..self.items.all.len() {
            let item = &self.items.all[id];
            let Some(home) = item.home.as_ref() else { continue };
            if item.fate == Fate::Kept && !item.is_arriving() && home.metadata != item.metadata {
                self.overwrite(id, id, Phase::Entry);
            } else if item.fate != Fate::Kept || item.is_arriving() {
                self.repoint_dots(id);
                self.retire(id);
            }
        }
        self.release(&freed, &wiped);
        self.items.writer.end(&mut self.draft);
    }

    /// Gives an item these free clusters.
    fn claim(&mut self, id: Id, runs: &[Run]) {
        let (writer, metadata) = (&mut self.items.writer, &mut self.items.all[id].metadata);
        writer.codec().set_extents(metadata, runs, writer.heap());
        writer.take(runs);
        if !metadata.is_contiguous {
            writer.link(&mut self.draft, Phase::Link, runs, None);
            writer.set_size(runs, metadata.size);
        }
    }

    fn grow(&mut self, folder: Id, new: Vec<Run>) -> Vec<Run> {
        let mut all = self.stored(folder).runs.clone();
        let Some(first) = new.first().map(|run| run.start) else { return new };
        let Some(last) = last_of(&all) else {
            self.claim(folder, &new);
            return new;
        };
        extend_runs(&mut all, new.clone());
        let (writer, metadata) = (&mut self.items.writer, &mut self.items.all[folder].metadata);
        let was_contiguous = metadata.is_contiguous;
        writer.codec().set_extents(metadata, &all, writer.heap());
        metadata.is_contiguous &= was_contiguous;
        writer.take(&new);
        if !was_contiguous {
            writer.link(&mut self.draft, Phase::Link, &new, None);
            writer.link(&mut self.draft, Phase::Join, &[single(last)], Some(first));
        } else if !metadata.is_contiguous {
            writer.link(&mut self.draft, Phase::Link, &all, None);
        }
        new
    }

    fn place_contents(&mut self, id: Id, allocator: &mut Allocator) {
        let (heap, item) = (self.items.writer.heap(), &self.items.all[id]);
        let (Some(file), size) = (item.contents.clone().filter(|_| item.fate == Fate::Kept), item.metadata.size) else {
            return;
        };
        let (runs, mut done) = (allocator.take(heap.clusters_for(size)), 0);
        for range in heap.byte_ranges(&runs, size) {
            let part = done..done + (range.end - range.start);
            let (length, cluster_size) = (part.end - part.start, u64::from(heap.cluster_size));
            let padded = length.next_multiple_of(PAGE).min(length.next_multiple_of(cluster_size));
            done = part.end;
            self.contents.push(Patch::Contents { range: range.start..range.start + padded, file: file.clone(), part });
        }
        self.claim(id, &runs);
    }

    /// Gives the stored entry of `holder` the metadata of `id`.
    fn overwrite(&mut self, holder: Id, id: Id, phase: Phase) {
        let Some((folder, span)) = self.items.all[holder].home.as_ref().map(|home| (home.folder, home.span.clone()))
        else {
            return;
        };
        let (mut slots, metadata) = (self.stored(folder).bytes[span.clone()].to_vec(), self.items.all[id].metadata);
        self.items.writer.codec().update(&mut slots, &|item| *item = metadata);
        self.write_slots(folder, phase, span.start, &slots);
        self.settled.insert(holder);
    }

    /// What a `..` says of this directory.
    fn mark_of(&self, directory: Id) -> u32 {
        if directory == ROOT { 0 } else { self.items.all[directory].metadata.first }
    }

    fn seat(&mut self, SlotAllocation { folder, arrivals, end, .. }: SlotAllocation, growth: &[Run]) {
        let (item, codec) = (&self.items.all[folder], self.items.writer.codec());
        let stored = item.folder.as_ref().map_or(&[][..], |folder| &folder.stored.bytes);
        let (old_end, capacity, slot_size, end_marker) =
            (codec.end(stored), stored.len(), codec.slot_size(), codec.end_marker());
        let created = item.metadata.created.unwrap_or_default();
        let mut tail = match item.home {
            None => codec.directory_header(item.metadata.first, self.mark_of(item.parent), created),
            Some(_) => Vec::new(),
        };
        tail.extend(codec.vacant(end - old_end - tail.len()));
        for (id, seat, mut slots) in arrivals {
            let metadata = self.items.all[id].metadata;
            self.items.writer.codec().update(&mut slots, &|stored| {
                (stored.first, stored.size, stored.valid, stored.is_contiguous) =
                    (metadata.first, metadata.size, metadata.valid, metadata.is_contiguous)
            });
            match seat {
                SlotChoice::Free(start) if start >= old_end => {
                    tail[start - old_end..][..slots.len()].copy_from_slice(&slots)
                }
                SlotChoice::Free(start) => self.write_slots(folder, Phase::Entry, start, &slots),
                // What moves away from that entry must have its new one first.
                SlotChoice::Of(holder) => self.overwrite(
                    holder,
                    id,
                    if self.items.all[holder].fate == Fate::Kept { Phase::Cut } else { Phase::Entry },
                ),
                SlotChoice::Own => {
                    let span = self.items.all[id].home.as_ref().map_or(0..0, |home| home.span.clone());
                    slots.extend(self.items.writer.codec().vacant(span.len() - slots.len()));
                    self.write_slots(folder, Phase::Entry, span.start, &slots);
                    self.settled.insert(id);
                }
            }
        }
        // Anything may stand after the end marker.
        for position in (old_end + slot_size..capacity.min(end + 1)).step_by(slot_size).filter(|_| end > old_end) {
            if self.stored(folder).bytes[position] != end_marker {
                self.write_slots(folder, Phase::Join, position, &vec![end_marker; slot_size]);
            }
        }
        let (inside, beyond) = tail.split_at(tail.len().min(capacity - old_end));
        self.write_slots(folder, Phase::Entry, old_end, inside);
        let (heap, mut rest) = (self.items.writer.heap(), beyond);
        for range in growth.iter().map(|run| heap.bytes_of(run)) {
            let mut bytes =
                rest.split_off(..rest.len().min((range.end - range.start) as usize)).unwrap_or_default().to_vec();
            let unit = if end_marker == 0 { PAGE.min(heap.cluster_size.into()) } else { range.end - range.start };
            bytes.resize(bytes.len().max(end_marker.min(1).into()).next_multiple_of(unit as usize), end_marker);
            let rest = range.start + bytes.len() as u64..range.end;
            self.contents.extend((!rest.is_empty()).then_some(Patch::Zero(rest)));
            self.contents.push(Patch::Bytes { offset: range.start, bytes });
        }
    }

    fn repoint_dots(&mut self, id: Id) {
        let (item, writer) = (&self.items.all[id], &self.items.writer);
        let has_moved = item.fate == Fate::Kept && item.home.as_ref().is_some_and(|home| home.folder != item.parent);
        if has_moved && item.metadata.is_directory() {
            let (offset, parent) = (writer.heap().cluster_offset(item.metadata.first), self.mark_of(item.parent));
            set_parent(&mut self.draft, writer.codec(), Phase::Cut, offset, parent);
        }
    }

    fn retire(&mut self, id: Id) {
        let (item, codec) = (&self.items.all[id], self.items.writer.codec());
        let Some(home) = item.home.as_ref().filter(|_| !self.settled.contains(&id)) else { return };
        let (folder, is_wiped) = (&self.items.all[home.folder], item.fate == Fate::Wiped);
        // The clusters of a directory that was cleared away may have been given out again.
        if self.cleared.contains(&home.folder) {
            return;
        }
        let old = folder.folder.as_ref().map_or(&[][..], |folder| &folder.stored.bytes[home.span.clone()]);
        let mut slots = if is_wiped { codec.vacant(old.len()) } else { old.to_vec() };
        codec.mark_deleted(&mut slots);
        self.write_slots(home.folder, Phase::Cut, home.span.start, &slots);
    }
}
