//! Sorts the entries of directories. A sorted copy takes a directory's place in one write, and is then moved back.

use std::cmp::Ordering;
use std::ops::Range;

use super::inventory::{Inventory, ROOT};
use super::mover::Move;
use super::sort_in_place;
use crate::error::{Error, Result};
use crate::model::clusters::set::{length, split};
use crate::model::dialect::codec::Member;
use crate::model::entry::code_page::CodePage;
use crate::model::entry::name::fold_case;
use crate::model::entry::slot::attribute;
use crate::model::observer::{Observer, tick};
use crate::model::plan::steps::Plan;
use crate::model::storage::{Storage, StorageMut};
use crate::model::wording::human_size;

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
    /// The directories with clusters that change, deepest first.
    unsorted: Vec<usize>,
    is_fixed_root_unsorted: bool,
    /// The time zone, in minutes ahead of UTC, of entries that state none.
    utc_offset: i16,
}

/// Compares as people count.
fn natural(mut one: &str, mut other: &str) -> Ordering {
    let digits = |text: &str| text.bytes().take_while(u8::is_ascii_digit).count();
    loop {
        let (ordering, taken) = match ((digits(one), digits(other)), one.chars().next(), other.chars().next()) {
            (lengths @ (1.., 1..), ..) => {
                let (ours, theirs) =
                    (one[..lengths.0].trim_start_matches('0'), other[..lengths.1].trim_start_matches('0'));
                ((ours.len(), ours).cmp(&(theirs.len(), theirs)), lengths)
            }
            (_, Some(ours), Some(theirs)) => (ours.cmp(&theirs), (ours.len_utf8(), theirs.len_utf8())),
            (_, ours, theirs) => return ours.cmp(&theirs),
        };
        if ordering.is_ne() {
            return ordering;
        }
        (one, other) = (&one[taken.0..], &other[taken.1..]);
    }
}

/// The name without its extension, so that `Song` comes before `Song (live)`; accents count last.
fn sort_key(member: &Member) -> [String; 2] {
    use unicode_normalization::UnicodeNormalization;
    use unicode_normalization::char::is_combining_mark;
    let name = fold_case(&member.name);
    let stem = name.rsplit_once('.').filter(|_| !member.metadata.is_directory()).map_or(&*name, |pair| pair.0);
    [stem.nfd().filter(|character| !is_combining_mark(*character)).collect(), name]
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
        let (selected, free) = (inventory.select(storage, &[path.into()])?, length(&inventory.writer.free_runs()));
        let mut sort = Self { inventory, order, unsorted: Vec::new(), is_fixed_root_unsorted: false, utc_offset };
        for (id, object) in sort
            .inventory
            .objects
            .iter()
            .enumerate()
            .rev()
            .filter(|(id, object)| selected[*id] && object.is_directory())
        {
            let slots = sort.inventory.slots(storage, id)?;
            let end = sort.inventory.writer.codec().end(&slots);
            if sort.sorted(&slots, id) == slots[..end] {
                continue;
            } else if object.runs.is_empty() {
                sort.fixed_root_plan(storage)?;
                sort.is_fixed_root_unsorted = true;
            } else if length(&object.runs) > free {
                let short = human_size(sort.inventory.writer.heap().bytes_in(length(&object.runs) - free));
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

    /// The slots that stay, in their new order.
    fn spans(&self, slots: &[u8], id: usize) -> Vec<Range<usize>> {
        let (mut spans, mut members) = (Vec::new(), Vec::new());
        let parsed = self.inventory.writer.codec().parse(slots, id == ROOT);
        // exFAT keeps the label's slot, and some drivers look for the tables right after it.
        let reserved = if id == ROOT { self.inventory.writer.codec().reserved_in_root() } else { 0 };
        if reserved > 0 && parsed.first().is_some_and(|first| first.span.start == reserved) {
            spans.push(0..reserved);
        }
        for item in parsed {
            // DOS boots only if its system files come first.
            match item.member.filter(|member| {
                id != ROOT || member.metadata.is_directory() || member.metadata.attributes & attribute::SYSTEM == 0
            }) {
                Some(member) => {
                    let time = member
                        .metadata
                        .modified
                        .filter(|_| self.order == SortOrder::Time)
                        .map(|moment| moment.utc_centiseconds(self.utc_offset));
                    members.push(((!member.metadata.is_directory(), time), sort_key(&member), item.span));
                }
                None => spans.push(item.span),
            }
        }
        members.sort_by(|one, other| {
            one.0
                .cmp(&other.0)
                .then_with(|| natural(&one.1[0], &other.1[0]))
                .then_with(|| natural(&one.1[1], &other.1[1]))
        });
        spans.extend(members.into_iter().map(|member| member.2));
        spans
    }

    /// Never more slots than there are.
    fn sorted(&self, slots: &[u8], id: usize) -> Vec<u8> {
        let (writer, spans, mut sorted) = (&self.inventory.writer, self.spans(slots, id), Vec::new());
        spans.iter().for_each(|range| {
            _ = writer.codec().append(&mut sorted, &slots[range.clone()], writer.heap().cluster_size)
        });
        if sorted.len() <= slots.len() { sorted } else { spans.into_iter().flatten().map(|span| slots[span]).collect() }
    }

    fn fixed_root_plan(&self, storage: &dyn Storage) -> Result<Plan> {
        let (slots, writer) = (self.inventory.slots(storage, ROOT)?, &self.inventory.writer);
        sort_in_place::plan(
            storage,
            writer.fixed_root().map_or(0, |range| range.start),
            self.spans(&slots, ROOT),
            slots,
            writer.codec(),
        )
    }

    /// Sorts, on the storage that this was planned for. After an interrupt the volume is consistent.
    pub fn run(mut self, storage: &mut dyn StorageMut, observer: &dyn Observer) -> Result<()> {
        let (free, heap) = (self.inventory.writer.free_runs(), self.inventory.writer.heap());
        let mut done = 0;
        while let Some(&first) = self.unsorted.get(done) {
            tick(observer, "Sorting", done as u64, self.unsorted.len() as u64)?;
            let (mut room, mut there, mut back, mut bytes) = (free.clone(), Vec::new(), Vec::new(), 0);
            // Sorting moves the entries of the next level, so that is done first.
            for &id in self.unsorted[done..]
                .iter()
                .take_while(|&&index| self.inventory.objects[index].depth == self.inventory.objects[first].depth)
            {
                let (home, slots) = (self.inventory.objects[id].runs.to_vec(), self.inventory.slots(storage, id)?);
                if length(&home) > length(&room) || bytes > BYTES_PER_ROUND {
                    break;
                }
                let mut sorted = self.sorted(&slots, id);
                sorted.resize(slots.len(), self.inventory.writer.codec().end_marker());
                let runs;
                (runs, room) = split(&room, length(&home));
                bytes += heap.bytes_in(length(&home));
                there.push(Move { object: id, runs, slots: Some(sorted) });
                back.push(Move { object: id, runs: home, slots: None });
            }
            done += there.len();
            self.inventory.carry_out(storage, there, observer)?;
            self.inventory.carry_out(storage, back, &())?;
        }
        if self.is_fixed_root_unsorted {
            self.fixed_root_plan(storage)?.apply(storage, &())?;
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn numbers_are_compared_by_their_value() {
        let mut names = ["A10", "A2B", "A", "A02", "10", "9", "A99999999999999999999999"];
        names.sort_by(|one, other| super::natural(one, other));
        assert_eq!(names, ["9", "10", "A", "A02", "A2B", "A10", "A99999999999999999999999"]);
    }
}
