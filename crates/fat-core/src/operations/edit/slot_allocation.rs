//! Finds the slots for the entries that arrive in a directory.

use std::ops::Range;

use foldhash::{HashMap, HashSet};

use super::items::{Fate, Id, Items, ROOT};
use crate::error::{Error, Result};
use crate::model::dialect::codec::NewEntry;
use crate::model::storage::BLOCK;
use crate::model::wording::counted;

pub(super) enum SlotChoice {
    /// Slots that are free.
    Free(usize),
    /// Its own slots, which one write renames.
    Own,
    /// The entry that has this name now, so that the name never leads to nothing, nor to two things.
    Of(Id),
}

pub(super) struct SlotAllocation {
    pub folder: Id,
    pub arrivals: Vec<(Id, SlotChoice, Vec<u8>)>,
    /// Where the end marker will be.
    pub end: usize,
    /// The clusters that the directory gains.
    pub growth: u32,
}

/// One allocation for each directory that is new or gets entries.
pub(super) fn allocate_slots(items: &Items) -> Result<Vec<SlotAllocation>> {
    let mut arriving: HashMap<Id, Vec<Id>> = HashMap::default();
    let mut leaving: HashMap<(Id, Box<str>), Id> = HashMap::default();
    for (id, item) in items.all.iter().enumerate() {
        if item.is_arriving() {
            arriving.entry(item.parent).or_default().push(id);
        }
        match &item.home {
            None if item.fate == Fate::Kept && item.metadata.is_directory() => drop(arriving.entry(id).or_default()),
            Some(home)
                if (item.is_arriving() || item.fate == Fate::Removed)
                    && home.extras.is_empty()
                    && !home.span.is_empty() =>
            {
                leaving.insert((home.folder, items.key(&home.name)), id);
            }
            _ => {}
        }
    }
    let mut arriving: Vec<_> = arriving.into_iter().collect();
    arriving.sort_unstable();
    arriving.into_iter().map(|(folder, ids)| seat(items, folder, &ids, &leaving)).collect()
}

fn seat(items: &Items, folder: Id, ids: &[Id], leaving: &HashMap<(Id, Box<str>), Id>) -> Result<SlotAllocation> {
    let (codec, heap, nothing) = (items.writer.codec(), items.writer.heap(), Default::default());
    let stored_in = |id: Id| items.all[id].folder.as_ref().map_or(&nothing, |folder| &folder.stored);
    let (stored, is_new) = (stored_in(folder), items.all[folder].home.is_none());
    let mut encoder = codec.encoder(&stored.bytes);
    ids.iter().for_each(|&id| encoder.reserve(&items.all[id].name));
    let new_entry = |&id: &Id| {
        let (item, home) = (&items.all[id], items.all[id].home.as_ref());
        let keeps_alias =
            home.is_some_and(|home| home.folder == folder && items.key(&home.name) == items.key(&item.name));
        NewEntry {
            name: &item.name,
            metadata: item.metadata,
            old: home.map_or(&[], |home| &stored_in(home.folder).bytes[home.span.clone()]),
            keeps_alias,
        }
    };
    let encoded: Vec<Vec<u8>> = ids.iter().map(|id| encoder.encode(&new_entry(id))).collect();
    let (is_fixed, slot_size) = (folder == ROOT && items.writer.fixed_root().is_some(), codec.slot_size());
    let old_end = codec.end(&stored.bytes);
    let mut room = Room {
        slot_size,
        end: if is_new { codec.limits().header_slots * slot_size } else { old_end },
        capacity: stored.bytes.len(),
        most: if is_fixed || folder == ROOT && !codec.root_can_grow() {
            stored.bytes.len()
        } else {
            codec.limits().most_slots * slot_size
        },
        holes: Vec::new(),
        missing: 0,
    };
    let mut at = if folder == ROOT { codec.reserved_in_root() } else { 0 };
    let spans = codec.parse(&stored.bytes, folder == ROOT).into_iter().map(|parsed| parsed.span);
    for span in spans.chain(std::iter::once(old_end..old_end)) {
        room.add_hole(std::mem::replace(&mut at, span.end)..span.start);
    }
    // Each of these takes over the entry that has its name, so that entry cannot be renamed where it is.
    let newcomers: HashSet<&str> = ids
        .iter()
        .map(|&id| &items.all[id])
        .filter(|item| !leaving.is_empty() && item.home.is_none())
        .map(|item| &*item.name)
        .collect();
    let mut arrivals = Vec::with_capacity(ids.len());
    for (&id, slots) in ids.iter().zip(encoded) {
        let (item, home) = (&items.all[id], items.all[id].home.as_ref());
        let holder = Some(leaving)
            .filter(|names| !names.is_empty())
            .and_then(|names| names.get(&(folder, items.key(&item.name))).copied());
        let can_take_over = |other: &Id| {
            let (other, is_plain) = (&items.all[*other], home.is_none_or(|home| home.extras.is_empty()));
            let is_spelt_alike = other.home.as_ref().is_some_and(|home| home.name == item.name);
            is_spelt_alike && (home.is_none() || is_plain && other.fate == Fate::Removed)
        };
        let is_contested = holder.is_some_and(|holder| holder != id);
        let is_succeeded = home.is_some_and(|home| newcomers.contains(&*home.name));
        let seat = match holder.filter(can_take_over) {
            Some(other) => SlotChoice::Of(other),
            None if !is_contested
                && !is_succeeded
                && home.is_some_and(|home| {
                    home.folder == folder && slots.len() <= home.span.len() && stored.is_atomic(&home.span)
                }) =>
            {
                SlotChoice::Own
            }
            None => {
                let start = room.take(codec.room_for(slots.len()), home.is_some() && !is_new);
                SlotChoice::Free(start + codec.padding(start, slots.len(), heap.cluster_size))
            }
        };
        arrivals.push((id, seat, slots));
    }
    if room.missing > 0 {
        let problem = format!(
            "{} is {} short: it can have {}",
            items.path(folder),
            counted((room.missing / slot_size) as u64, "directory slot"),
            room.most / slot_size
        );
        return Err(Error::refused(problem, "a subdirectory, shorter names, or fatedit sort to close the gaps"));
    }
    let growth = heap.clusters_for(room.end.max(1).saturating_sub(room.capacity) as u64);
    Ok(SlotAllocation { folder, arrivals, end: room.end, growth })
}

/// The free slots of one directory. Positions and lengths count bytes.
struct Room {
    slot_size: usize,
    end: usize,
    capacity: usize,
    most: usize,
    /// The starts of the runs of deleted slots, by their length up to `LONG_HOLE`.
    holes: Vec<Vec<Range<usize>>>,
    missing: usize,
}

const LONG_HOLE: usize = 32;

impl Room {
    fn add_hole(&mut self, hole: Range<usize>) {
        if !hole.is_empty() {
            self.holes.resize(LONG_HOLE + 1, Vec::new());
            self.holes[(hole.len() / self.slot_size).min(LONG_HOLE)].push(hole);
        }
    }

    /// Deleted slots are all that is left of deleted files, so they are taken only before the directory would grow.
    /// An entry that `is_precious` goes into one sector if it can, so that no cut tears its name.
    fn take(&mut self, count: usize, is_precious: bool) -> usize {
        let is_torn = is_precious && count <= BLOCK && self.end % BLOCK + count > BLOCK;
        let start = Some(self.end.next_multiple_of(BLOCK))
            .filter(|item| is_torn && item + count <= self.most)
            .unwrap_or(self.end);
        if start + count > self.capacity
            && let Some(hole) = self.holes.iter_mut().skip(count / self.slot_size).find_map(Vec::pop)
        {
            self.add_hole(hole.start + count..hole.end);
            return hole.start;
        }
        self.end = start + count;
        self.missing = self.end.saturating_sub(self.most);
        start
    }
}
