//! Sorts the entries of directories. A sorted copy takes a directory's place in one write, and is then moved back.

use std::ops::Range;

use super::inventory::{Inventory, ROOT};
use super::mover::Move;
use super::sort_in_place;
use super::sort_key::SortKey;
use crate::error::{Error, Result};
use crate::model::clusters::set::{Run, length, split};
use crate::model::dialect::codec::Member;
use crate::model::entry::code_page::CodePage;
use crate::model::entry::slot::attribute;
use crate::model::observer::{Observer, tick};
use crate::model::plan::steps::Plan;
use crate::model::storage::{Storage, StorageMut};
use crate::model::wording::human_size;

/// A round ends once it has this many bytes of directories, which are all in memory.
const BYTES_PER_ROUND: u64 = 8 << 20;

/// What entries are sorted by. Directories always come first.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum SortOrder {
    /// By name, in any letter case, with numbers by their value.
    Name,
    /// The oldest first.
    Time,
}

/// A sorting that is decided.
pub struct Sort {
    inventory: Inventory,
    order: SortOrder,
    /// The directories that change, the deepest first. A fixed root is not among them.
    unsorted: Vec<usize>,
    is_fixed_root_unsorted: bool,
    /// The time zone, in minutes ahead of UTC, of entries that state none.
    utc_offset: i16,
}

/// The moves that sort some directories of one level.
#[derive(Default)]
struct Round {
    /// These write sorted copies to free clusters.
    to_copies: Vec<Move>,
    /// These move the copies back to the clusters that the directories had.
    back: Vec<Move>,
}

impl Sort {
    /// Checks the volume, and finds the directories at and below `path` that are not in order. Nothing is written.
    pub fn plan(
        storage: &dyn Storage,
        page: CodePage,
        path: &str,
        order: SortOrder,
        observer: &dyn Observer,
    ) -> Result<Self> {
        Self::plan_in_zone(storage, page, path, order, 0, observer)
    }

    /// Like [`Sort::plan`]. Times that state no zone are taken to be `utc_offset` minutes ahead of UTC.
    pub fn plan_in_zone(
        storage: &dyn Storage,
        page: CodePage,
        path: &str,
        order: SortOrder,
        utc_offset: i16,
        observer: &dyn Observer,
    ) -> Result<Self> {
        let inventory = Inventory::take(storage, page, observer)?;
        if !inventory.objects[inventory.find(storage, path)?].is_directory() {
            return Err(Error::refused(format!("{path} is a file, not a directory"), "the directory that it is in"));
        }
        let selected = inventory.select(storage, &[path.into()])?;
        let free_clusters = length(&inventory.writer.free_runs());
        let mut sort = Self { inventory, order, unsorted: Vec::new(), is_fixed_root_unsorted: false, utc_offset };
        for (id, object) in sort.inventory.objects.iter().enumerate().rev() {
            if !selected[id] || !object.is_directory() || sort.is_sorted(storage, id)? {
                continue;
            }
            if object.runs.is_empty() {
                // This plan is made only to refuse now, before anything is written, if the root is too full.
                sort.fixed_root_plan(storage)?;
                sort.is_fixed_root_unsorted = true;
            } else if object.cluster_count() > free_clusters {
                let short = human_size(sort.inventory.writer.heap().bytes_in(object.cluster_count() - free_clusters));
                return Err(Error::refused(
                    format!("the volume is {short} short of room for a safe copy of a directory"),
                    "removing a file first",
                ));
            } else {
                sort.unsorted.push(id);
            }
        }
        Ok(sort)
    }

    /// The directories that change.
    pub fn directories(&self) -> u64 {
        self.unsorted.len() as u64 + u64::from(self.is_fixed_root_unsorted)
    }

    /// Sorts, on the storage that this was planned for. After an interrupt the volume is consistent.
    pub fn run(mut self, storage: &mut dyn StorageMut, observer: &dyn Observer) -> Result<()> {
        let free = self.inventory.writer.free_runs();
        let mut done = 0;
        while done < self.unsorted.len() {
            tick(observer, "Sorting", done as u64, self.unsorted.len() as u64)?;
            let round = self.next_round(storage, &self.unsorted[done..], free.clone())?;
            done += round.to_copies.len();
            self.inventory.carry_out(storage, round.to_copies, observer)?;
            self.inventory.carry_out(storage, round.back, &())?;
        }
        if self.is_fixed_root_unsorted {
            self.fixed_root_plan(storage)?.apply(storage, &())?;
        }
        Ok(())
    }

    /// Plans to sort as many of the first directories in `ids` as have room in the `free` clusters.
    fn next_round(&self, storage: &dyn Storage, ids: &[usize], mut free: Vec<Run>) -> Result<Round> {
        let writer = &self.inventory.writer;
        let objects = &self.inventory.objects;
        let mut round = Round::default();
        let mut bytes = 0;
        // Sorting a directory moves the entries of its subdirectories. So each level is finished before the one above.
        let depth = objects[ids[0]].depth;
        for &id in ids.iter().take_while(|&&id| objects[id].depth == depth) {
            let count = objects[id].cluster_count();
            let slots = self.inventory.slots(storage, id)?;
            if count > length(&free) || bytes > BYTES_PER_ROUND {
                break;
            }
            let mut sorted = self.sorted_slots(&slots, id);
            sorted.resize(slots.len(), writer.codec().end_marker());
            let (runs, rest) = split(&free, count);
            free = rest;
            bytes += writer.heap().bytes_in(count);
            round.to_copies.push(Move { object: id, runs, slots: Some(sorted) });
            round.back.push(Move { object: id, runs: objects[id].runs.to_vec(), slots: None });
        }
        Ok(round)
    }

    fn fixed_root_plan(&self, storage: &dyn Storage) -> Result<Plan> {
        let writer = &self.inventory.writer;
        let slots = self.inventory.slots(storage, ROOT)?;
        let offset = writer.fixed_root().map_or(0, |range| range.start);
        sort_in_place::plan(storage, offset, self.sorted_spans(&slots, ROOT), slots, writer.codec())
    }

    fn is_sorted(&self, storage: &dyn Storage, id: usize) -> Result<bool> {
        let slots = self.inventory.slots(storage, id)?;
        let end = self.inventory.writer.codec().end(&slots);
        Ok(self.sorted_slots(&slots, id) == slots[..end])
    }

    /// Returns the slots that are in use, in their new order. They are never more than the directory has room for.
    fn sorted_slots(&self, slots: &[u8], id: usize) -> Vec<u8> {
        let writer = &self.inventory.writer;
        let spans = self.sorted_spans(slots, id);
        let mut sorted = Vec::new();
        for span in &spans {
            writer.codec().append(&mut sorted, &slots[span.clone()], writer.heap().cluster_size);
        }
        if sorted.len() <= slots.len() {
            return sorted;
        }
        // There is no room for the padding that the dialect prefers between entries.
        spans.into_iter().flat_map(|span| &slots[span]).copied().collect()
    }

    /// Returns the positions of the entries that are in use, in their new order.
    fn sorted_spans(&self, slots: &[u8], id: usize) -> Vec<Range<usize>> {
        let codec = self.inventory.writer.codec();
        let is_root = id == ROOT;
        let entries = codec.parse(slots, is_root);
        let mut spans = Vec::new();
        // exFAT keeps the label's slot, and some drivers look for the tables right after it.
        let reserved = if is_root { codec.reserved_in_root() } else { 0 };
        if reserved > 0 && entries.first().is_some_and(|first| first.span.start == reserved) {
            spans.push(0..reserved);
        }
        let mut members = Vec::new();
        for entry in entries {
            match entry.member {
                // DOS boots only if its system files come first in the root, in the order that they have.
                Some(member) if is_root && is_system_file(&member) => spans.push(entry.span),
                Some(member) => members.push((self.key_of(&member), entry.span)),
                None => spans.push(entry.span),
            }
        }
        members.sort_by(|(one, _), (other, _)| one.compare(other));
        spans.extend(members.into_iter().map(|(_, span)| span));
        spans
    }

    fn key_of(&self, member: &Member) -> SortKey {
        let time = match self.order {
            SortOrder::Name => None,
            SortOrder::Time => member.metadata.modified.map(|moment| moment.utc_centiseconds(self.utc_offset)),
        };
        SortKey::new(member, time)
    }
}

fn is_system_file(member: &Member) -> bool {
    !member.metadata.is_directory() && member.metadata.attributes & attribute::SYSTEM != 0
}
