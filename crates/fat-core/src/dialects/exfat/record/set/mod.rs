//! The sets that directory entries form (section 6). This file reads a set, and exports the rest of the module.

mod entries;
mod padding;
mod time;
mod write;

pub(crate) use entries::{
    ALLOCATION_POSSIBLE, FileEntry, NO_FAT_CHAIN, SECONDARY_FLAGS, Stream, TableEntry, UNITS_PER_SLOT, VACANT, dissect,
    has_known_kind, is_in_use, is_secondary, kind, kind_when_in_use, text_slot, units_of,
};
use entries::{PRIMARY_FLAGS, TEXT_AT, is_extension};
pub(crate) use padding::{append, padding, slots_for, with_padding};
use time::decode_moment;
pub(crate) use write::{BLANK, encode, renamed, update};

use super::sum::{SECONDARY_COUNT, checksum, seal, stated_checksum};
use crate::model::clusters::heap::Heap;
use crate::model::clusters::set::Run;
use crate::model::entry::name;
use crate::model::entry::node::{EntryMetadata, Node};
use crate::model::entry::slot::{Slot, attribute};

/// The size of the largest directory (section 9.5).
pub(crate) const MAX_DIRECTORY_BYTES: u64 = 256 << 20;
/// The name follows the file entry and the stream.
const FIRST_NAME_SLOT: usize = 2;

/// Returns the first slot and as many more as its `SecondaryCount` says.
fn counted(slots: &[Slot]) -> Option<&[Slot]> {
    slots.get(..=usize::from(slots.first()?[SECONDARY_COUNT]))
}

/// Returns the set that the slots start with, if all its secondary entries follow.
pub(super) fn complete(slots: &[Slot]) -> Option<&[Slot]> {
    counted(slots).filter(|set| set[1..].iter().all(is_secondary))
}

/// Returns the set that the slots start with, if it is complete and its checksum is right.
pub(super) fn sealed(slots: &[Slot]) -> Option<&[Slot]> {
    complete(slots).filter(|set| checksum(set) == stated_checksum(set))
}

/// The slots of a file or directory: at least its file entry, its stream and the slots of its name.
#[derive(Clone, Copy)]
pub(crate) struct Set<'a>(pub &'a [Slot]);

impl<'a> Set<'a> {
    /// Returns the valid set that the slots start with.
    #[inline]
    pub fn parse(slots: &'a [Slot]) -> Option<Self> {
        if slots.first()?[0] != kind::FILE {
            return None;
        }
        Self::unsealed(sealed(slots)?)
    }

    /// Takes exactly these slots as a set if they have a stream and a name, whatever their count and checksum say.
    pub fn unsealed(slots: &'a [Slot]) -> Option<Self> {
        let stream = Stream::of(slots.get(1)?);
        if stream.kind != kind::STREAM || stream.name_length == 0 {
            return None;
        }
        let set = Self(slots);
        let name = slots.get(FIRST_NAME_SLOT..FIRST_NAME_SLOT + set.name_slots())?;
        if name.iter().all(|slot| slot[0] == kind::NAME) { Some(set) } else { None }
    }

    /// If the slots start with a deleted set, returns that set as it was before.
    pub fn undelete(slots: &[Slot]) -> Option<Vec<Slot>> {
        if slots.first()?[0] != kind::FILE & !kind::IN_USE {
            return None;
        }
        let deleted = counted(slots)?;
        if deleted.iter().any(is_in_use) {
            return None;
        }
        let mut restored = deleted.to_vec();
        for slot in &mut restored {
            slot[0] |= kind::IN_USE;
        }
        // Some drivers compute the checksum again after they have deleted the set.
        if checksum(deleted) == stated_checksum(deleted) {
            seal(&mut restored);
        }
        if Set::parse(&restored).is_some() { Some(restored) } else { None }
    }

    fn file_entry(self) -> &'a FileEntry {
        FileEntry::of(&self.0[0])
    }

    pub fn stream(self) -> &'a Stream {
        Stream::of(&self.0[1])
    }

    pub fn name_slots(self) -> usize {
        usize::from(self.stream().name_length).div_ceil(UNITS_PER_SLOT)
    }

    pub fn units(self) -> impl Iterator<Item = u16> + 'a {
        self.0[FIRST_NAME_SLOT..].iter().flat_map(units_of).take(self.stream().name_length.into())
    }

    /// Copies the name into `buffer`, and returns it. This is faster than `units`.
    pub fn units_in(self, buffer: &mut [u16; name::MAX_UNITS]) -> &mut [u16] {
        let (parts, _) = buffer.as_chunks_mut::<UNITS_PER_SLOT>();
        for (part, slot) in parts.iter_mut().zip(&self.0[FIRST_NAME_SLOT..]) {
            let text = &slot[TEXT_AT..];
            *part = std::array::from_fn(|index| u16::from_le_bytes([text[2 * index], text[2 * index + 1]]));
        }
        &mut buffer[..self.stream().name_length.into()]
    }

    pub fn name(self) -> String {
        name::display(&self.units().collect::<Vec<_>>())
    }

    /// Returns the clusters of a file that has no chain, if its lengths are in order and it lies in the heap.
    pub fn only_run(self, heap: Heap) -> Option<Run> {
        let stream = self.stream();
        let first = stream.first.get();
        let size = stream.size.get();
        let end = first.checked_add(heap.clusters_for(size))?;
        let is_file = self.file_entry().attributes.get() as u8 & attribute::DIRECTORY == 0;
        let has_no_chain = stream.flags & NO_FAT_CHAIN != 0;
        let has_valid_lengths = size > 0 && stream.valid.get() <= size;
        let lies_in_heap = heap.has_cluster(first) && end <= heap.end();
        if is_file && has_no_chain && has_valid_lengths && lies_in_heap { Some(first..end) } else { None }
    }

    pub fn metadata(self) -> EntryMetadata {
        let file = self.file_entry();
        let stream = self.stream();
        EntryMetadata {
            attributes: file.attributes.get() as u8,
            first: stream.first.get(),
            size: stream.size.get(),
            valid: stream.valid.get(),
            is_contiguous: stream.flags & NO_FAT_CHAIN != 0,
            modified: decode_moment(file.modified, file.modified_centiseconds, file.modified_offset),
            created: decode_moment(file.created, file.created_centiseconds, file.created_offset),
            accessed: decode_moment(file.accessed, 0, file.accessed_offset),
        }
    }

    /// Returns what the entries of vendors and of later revisions in this set have allocated.
    pub fn vendor_allocations(self) -> impl Iterator<Item = EntryMetadata> + 'a {
        let after_name = &self.0[FIRST_NAME_SLOT + self.name_slots()..];
        after_name.iter().filter(|slot| is_extension(slot)).filter_map(secondary_allocation)
    }

    /// Makes a live node. `slots` are the slots as they are stored, each with its byte offset.
    pub fn node(self, slots: Vec<(u64, Slot)>) -> Node {
        Node { name: self.name(), short_name: None, metadata: self.metadata(), slots: slots.into(), is_deleted: false }
    }
}

/// Returns what a set has allocated that is no file and no table.
pub(crate) fn foreign_allocations(slots: &[Slot]) -> impl Iterator<Item = EntryMetadata> {
    let benign_primary = slots.first().filter(|slot| slot[0] & kind::BENIGN != 0);
    let own = benign_primary.and_then(|slot| allocation(slot, slot[PRIMARY_FLAGS]));
    own.into_iter().chain(slots.iter().skip(1).filter_map(secondary_allocation))
}

fn secondary_allocation(slot: &Slot) -> Option<EntryMetadata> {
    allocation(slot, slot[SECONDARY_FLAGS])
}

/// Both generic templates (sections 6.3 and 6.4) have `FirstCluster` and `DataLength` where a table's entry has them.
fn allocation(slot: &Slot, flags: u8) -> Option<EntryMetadata> {
    let entry = TableEntry::of(slot);
    if flags & ALLOCATION_POSSIBLE == 0 || entry.size == 0 {
        return None;
    }
    Some(EntryMetadata {
        first: entry.first.get(),
        size: entry.size.get(),
        is_contiguous: flags & NO_FAT_CHAIN != 0,
        ..EntryMetadata::default()
    })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::dialects::exfat::record::upcase::Upcase;
    use crate::model::entry::slot::SLOT;
    use crate::model::entry::time::{Moment, Timestamp};

    const NAME: &str = "A name of more than fifteen units";

    fn metadata() -> EntryMetadata {
        let moment =
            Moment { stamp: Timestamp::new((2024, 2, 29), (12, 0, 2)), centiseconds: 150, utc_offset: Some(-210) };
        EntryMetadata { first: 9, size: 5 << 30, valid: 7, ..EntryMetadata::new(attribute::ARCHIVE, moment) }
    }

    fn example() -> Vec<Slot> {
        encode(NAME, &metadata(), Upcase::recommended())
    }

    #[test]
    fn a_set_reads_back_as_it_was_written() {
        let slots = example();
        let set = Set::parse(&slots).unwrap();
        assert_eq!(slots.len(), 5);
        assert_eq!(set.name(), NAME);
        assert_eq!(EntryMetadata { accessed: metadata().accessed, ..set.metadata() }, metadata());
    }

    #[test]
    fn a_set_with_any_changed_byte_or_a_missing_slot_is_refused() {
        let slots = example();
        assert!(Set::parse(&slots[..4]).is_none());
        for index in 0..slots.len() * SLOT {
            let mut changed = slots.clone();
            changed[index / SLOT][index % SLOT] ^= 4;
            assert!(Set::parse(&changed).is_none(), "{index}");
        }
    }

    #[test]
    fn a_deleted_set_is_restored_with_its_checksum_from_before_or_after_the_deletion() {
        let mut deleted = example();
        for slot in &mut deleted {
            slot[0] &= !kind::IN_USE;
        }
        assert_eq!(Set::undelete(&deleted), Some(example()));
        seal(&mut deleted);
        assert_eq!(Set::undelete(&deleted), Some(example()));
    }
}
