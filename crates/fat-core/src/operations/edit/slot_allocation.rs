//! Finds slots for the entries that a directory gains.
//!
//! Where it is safe, an entry reuses the slots of an old one, so that a single write makes the change. Any other
//! entry goes to the end of the directory, or into deleted slots if the directory would have to grow.

use std::ops::Range;

use foldhash::{HashMap, HashSet};

use super::items::{Id, Item, Items, Outcome, ROOT};
use crate::error::{Error, Result};
use crate::model::dialect::codec::NewEntry;
use crate::model::storage::BLOCK;
use crate::model::wording::counted;

/// Where a new entry is written.
#[derive(Debug, PartialEq, Eq)]
pub(super) enum SlotChoice {
    /// Into the free slots at this position.
    Free(usize),
    /// Over the item's own old slots, so that one write renames it.
    Own,
    /// Over the entry of the item that has this name now. So the name always leads to exactly one file.
    Of(Id),
}

pub(super) struct AllocatedEntry {
    pub id: Id,
    pub choice: SlotChoice,
    /// The encoded entry. It does not name its new clusters yet.
    pub slots: Vec<u8>,
}

/// The places of the new entries of one directory.
pub(super) struct SlotAllocation {
    pub directory: Id,
    pub entries: Vec<AllocatedEntry>,
    /// The position that the end marker will have.
    pub end: usize,
    /// The number of clusters that the directory gains.
    pub growth: u32,
}

/// The stored entries whose slots a new entry can take over, by their directory and their folded name.
type VacatedNames = HashMap<(Id, Box<str>), Id>;

/// Returns one allocation for each directory that is new or gains entries.
pub(super) fn allocate_slots(items: &Items) -> Result<Vec<SlotAllocation>> {
    let vacated = vacated_names(items);
    new_entries_by_directory(items)
        .into_iter()
        .map(|(directory, ids)| allocate_in(items, directory, &ids, &vacated))
        .collect()
}

fn new_entries_by_directory(items: &Items) -> Vec<(Id, Vec<Id>)> {
    let mut by_directory: HashMap<Id, Vec<Id>> = HashMap::default();
    for (id, item) in items.all.iter().enumerate() {
        if item.needs_new_entry() {
            by_directory.entry(item.parent).or_default().push(id);
        }
        // A new directory needs a cluster even if it stays empty.
        if item.old_entry.is_none() && item.is_kept() && item.metadata.is_directory() {
            by_directory.entry(id).or_default();
        }
    }
    let mut sorted: Vec<_> = by_directory.into_iter().collect();
    sorted.sort_unstable();
    sorted
}

fn vacated_names(items: &Items) -> VacatedNames {
    let mut vacated = VacatedNames::default();
    for (id, item) in items.all.iter().enumerate() {
        let Some(old) = &item.old_entry else { continue };
        let loses_its_entry = item.needs_new_entry() || item.outcome == Outcome::Removed;
        // An entry with an empty span was deleted already, to make room.
        if loses_its_entry && old.extras.is_empty() && !old.span.is_empty() {
            vacated.insert((old.parent, items.key(&old.name)), id);
        }
    }
    vacated
}

/// Finds slots in one directory for the entries of `ids`.
fn allocate_in(items: &Items, directory: Id, ids: &[Id], vacated: &VacatedNames) -> Result<SlotAllocation> {
    let codec = items.writer.codec();
    let heap = items.writer.heap();
    let is_stored_directory = items.all[directory].old_entry.is_some();
    let encoded = encode_entries(items, directory, ids);
    let reuse = SlotReuse::new(items, directory, ids, vacated);
    let mut room = Room::of(items, directory);

    let mut entries = Vec::with_capacity(ids.len());
    for (&id, slots) in ids.iter().zip(encoded) {
        let choice = reuse.choice_for(id, slots.len()).unwrap_or_else(|| {
            // A power cut must not tear the name of a file that exists already. A new directory is not at risk,
            // since nothing leads to it while it is written.
            let is_at_risk = is_stored_directory && items.all[id].old_entry.is_some();
            let fit = if is_at_risk { Fit::WithinOneSector } else { Fit::Anywhere };
            let start = room.take(codec.room_for(slots.len()), fit);
            SlotChoice::Free(start + codec.padding(start, slots.len(), heap.cluster_size))
        });
        entries.push(AllocatedEntry { id, choice, slots });
    }
    if room.missing > 0 {
        let problem = format!(
            "{} is {} short: it can have {}",
            items.path(directory),
            counted((room.missing / room.slot_size) as u64, "directory slot"),
            room.largest_size / room.slot_size
        );
        return Err(Error::refused(problem, "a subdirectory, shorter names, or fatedit sort to close the gaps"));
    }
    // Even an empty directory has one cluster.
    let growth = heap.clusters_for(room.end.max(1).saturating_sub(room.size) as u64);
    Ok(SlotAllocation { directory, entries, end: room.end, growth })
}

/// Returns the slots that each of the items will have in this directory.
fn encode_entries(items: &Items, directory: Id, ids: &[Id]) -> Vec<Vec<u8>> {
    let mut encoder = items.writer.codec().encoder(items.all[directory].directory_bytes());
    for &id in ids {
        encoder.reserve(&items.all[id].name);
    }
    let mut encoded = Vec::with_capacity(ids.len());
    for &id in ids {
        let item = &items.all[id];
        let mut entry = NewEntry::new(&item.name, item.metadata);
        if let Some(old) = &item.old_entry {
            entry.old = &items.all[old.parent].directory_bytes()[old.span.clone()];
            entry.keeps_alias = old.parent == directory && items.key(&old.name) == items.key(&item.name);
        }
        encoded.push(encoder.encode(&entry));
    }
    encoded
}

/// Decides which of the new entries of one directory can be written over old ones.
struct SlotReuse<'i, 'a> {
    items: &'i Items<'a>,
    directory: Id,
    vacated: &'i VacatedNames,
    /// The names of the new files and directories. Each takes over the old entry that has its name, if there is one.
    new_names: HashSet<&'i str>,
}

impl<'i, 'a> SlotReuse<'i, 'a> {
    fn new(items: &'i Items<'a>, directory: Id, ids: &[Id], vacated: &'i VacatedNames) -> Self {
        let mut new_names = HashSet::default();
        if !vacated.is_empty() {
            let new_items = ids.iter().map(|&id| &items.all[id]).filter(|item| item.old_entry.is_none());
            new_names.extend(new_items.map(|item| &*item.name));
        }
        Self { items, directory, vacated, new_names }
    }

    /// Returns the old slots that an entry of `length` bytes takes, or `None` if it needs free ones.
    fn choice_for(&self, id: Id, length: usize) -> Option<SlotChoice> {
        let item = &self.items.all[id];
        if let Some(holder) = self.holder_of(&item.name) {
            if can_take_over(item, &self.items.all[holder]) {
                return Some(SlotChoice::Of(holder));
            }
            if holder != id {
                return None;
            }
        }
        if self.can_rename_in_place(item, length) { Some(SlotChoice::Own) } else { None }
    }

    /// Returns the item whose old entry has this name, if it gives that entry up.
    fn holder_of(&self, name: &str) -> Option<Id> {
        // This avoids folding the name in the usual case, in which files are only added.
        if self.vacated.is_empty() {
            return None;
        }
        self.vacated.get(&(self.directory, self.items.key(name))).copied()
    }

    fn can_rename_in_place(&self, item: &Item, length: usize) -> bool {
        let Some(old) = &item.old_entry else { return false };
        let Some(directory) = &self.items.all[self.directory].directory else { return false };
        old.parent == self.directory
            && !self.new_names.contains(&*old.name)
            && length <= old.span.len()
            && directory.stored.is_atomic(&old.span)
    }
}

/// Whether `item` can take the old entry of `holder` by changing only the metadata in it.
fn can_take_over(item: &Item, holder: &Item) -> bool {
    let has_same_spelling = holder.old_entry.as_ref().is_some_and(|old| old.name == item.name);
    match &item.old_entry {
        None => has_same_spelling,
        Some(old) => has_same_spelling && old.extras.is_empty() && holder.outcome == Outcome::Removed,
    }
}

/// Where the slots of an entry may lie.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Fit {
    Anywhere,
    /// In one sector if that is possible, so that they are written together or not at all.
    WithinOneSector,
}

/// Holes of this many slots or more are kept in one list, since any entry fits in them.
const LONG_HOLE: usize = 32;

/// The free slots of one directory. Positions and lengths count bytes.
struct Room {
    slot_size: usize,
    /// The position of the end marker.
    end: usize,
    /// The size that the directory has now.
    size: usize,
    /// The size to which the directory can grow.
    largest_size: usize,
    /// The runs of deleted slots. The index is their length in slots, up to `LONG_HOLE`.
    holes: Vec<Vec<Range<usize>>>,
    /// By how much the entries exceed the largest size.
    missing: usize,
}

impl Room {
    fn of(items: &Items, directory: Id) -> Self {
        let codec = items.writer.codec();
        let slot_size = codec.slot_size();
        let bytes = items.all[directory].directory_bytes();
        let is_root = directory == ROOT;
        let is_new = items.all[directory].old_entry.is_none();
        let can_grow = !is_root || (items.writer.fixed_root().is_none() && codec.root_can_grow());
        let old_end = codec.end(bytes);
        let mut room = Self {
            slot_size,
            end: if is_new { codec.limits().header_slots * slot_size } else { old_end },
            size: bytes.len(),
            largest_size: if can_grow { codec.limits().most_slots * slot_size } else { bytes.len() },
            holes: Vec::new(),
            missing: 0,
        };
        let mut position = if is_root { codec.reserved_in_root() } else { 0 };
        for parsed in codec.parse(bytes, is_root) {
            room.add_hole(position..parsed.span.start);
            position = parsed.span.end;
        }
        room.add_hole(position..old_end);
        room
    }

    fn add_hole(&mut self, hole: Range<usize>) {
        if !hole.is_empty() {
            self.holes.resize(LONG_HOLE + 1, Vec::new());
            self.holes[(hole.len() / self.slot_size).min(LONG_HOLE)].push(hole);
        }
    }

    /// Takes `length` bytes, and returns their position. Deleted slots are all that is left of deleted files, so they
    /// are taken only if the directory would otherwise grow.
    fn take(&mut self, length: usize, fit: Fit) -> usize {
        let start = self.start_at_end(length, fit);
        if start + length > self.size
            && let Some(hole) = self.take_smallest_hole(length)
        {
            self.add_hole(hole.start + length..hole.end);
            return hole.start;
        }
        self.end = start + length;
        self.missing = self.end.saturating_sub(self.largest_size);
        start
    }

    /// Returns the position that an entry would get after the last one.
    fn start_at_end(&self, length: usize, fit: Fit) -> usize {
        let next_sector = self.end.next_multiple_of(BLOCK);
        let crosses_sectors = self.end % BLOCK + length > BLOCK;
        let fits_in_next_sector = length <= BLOCK && next_sector + length <= self.largest_size;
        if fit == Fit::WithinOneSector && crosses_sectors && fits_in_next_sector { next_sector } else { self.end }
    }

    fn take_smallest_hole(&mut self, length: usize) -> Option<Range<usize>> {
        self.holes.iter_mut().skip(length / self.slot_size).find_map(Vec::pop)
    }
}
