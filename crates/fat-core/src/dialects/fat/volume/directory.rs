//! The slots of one directory, and the entries that they form.

use std::ops::Range;

use crate::dialects::fat::record::geometry::Geometry;
use crate::dialects::fat::record::long_name;
use crate::dialects::fat::record::slot::{self, SLOT, ShortEntry, Slot};
use crate::model::clusters::set::runs_of;
use crate::model::entry::code_page::CodePage;
use crate::model::storage::{BLOCK, Storage, read_salvaging};

/// A directory, read whole.
pub(crate) struct Directory {
    geometry: Geometry,
    /// Empty for the root of FAT12 and FAT16.
    pub clusters: Vec<u32>,
    pub bytes: Vec<u8>,
    /// Whether some blocks could not be read. Their slots appear as deleted.
    pub has_unread_blocks: bool,
}

impl Directory {
    pub fn read_fixed_root(storage: &dyn Storage, geometry: &Geometry) -> Self {
        let mut bytes = vec![0; geometry.root_size() as usize];
        let has_unread_blocks = read_slots(storage, geometry.root_offset(), &mut bytes);
        Self { geometry: *geometry, clusters: Vec::new(), bytes, has_unread_blocks }
    }

    pub fn read(storage: &dyn Storage, geometry: &Geometry, clusters: Vec<u32>) -> Self {
        let (mut bytes, mut has_unread_blocks) = (Vec::new(), false);
        for run in runs_of(clusters.iter().copied()) {
            let at = bytes.len();
            bytes.resize(at + geometry.bytes_in(run.end - run.start) as usize, 0);
            has_unread_blocks |= read_slots(storage, geometry.cluster_offset(run.start), &mut bytes[at..]);
        }
        Self { geometry: *geometry, clusters, bytes, has_unread_blocks }
    }

    pub fn slots(&self) -> &[Slot] {
        slot::slots(&self.bytes)
    }

    pub fn offset_of(&self, index: usize) -> u64 {
        slot_offset(&self.geometry, &self.clusters, index)
    }
}

/// Returns whether any block failed.
pub(crate) fn read_slots(storage: &dyn Storage, offset: u64, bytes: &mut [u8]) -> bool {
    let failed = read_salvaging(storage, offset, bytes);
    for &block in &failed {
        bytes[block..].as_chunks_mut().0.iter_mut().take(BLOCK / SLOT).for_each(|slot| *slot = slot::VACANT);
    }
    !failed.is_empty()
}

/// The byte offset of a slot in the directory that has these clusters, or in the fixed root if there are none.
pub(crate) fn slot_offset(geometry: &Geometry, clusters: &[u32], index: usize) -> u64 {
    let (at, size) = ((index * SLOT) as u64, u64::from(geometry.cluster_size()));
    match clusters {
        [] => geometry.root_offset() + at,
        _ => geometry.cluster_offset(clusters[(at / size) as usize]) + at % size,
    }
}

/// The index of the end marker, or the number of slots if there is none.
pub(crate) fn end_of(slots: &[Slot]) -> usize {
    slots.iter().position(slot::is_end).unwrap_or(slots.len())
}

/// A run of long slots, and the short entry after them if there is one.
#[derive(Clone, Copy)]
pub(crate) struct Item<'a> {
    /// The index of the first slot.
    pub start: usize,
    pub long: &'a [Slot],
    pub short: Option<&'a ShortEntry>,
}

impl<'a> Item<'a> {
    pub fn short_index(&self) -> usize {
        self.start + self.long.len()
    }

    pub fn span(&self) -> Range<usize> {
        self.start..self.short_index() + usize::from(self.short.is_some())
    }

    /// The long slots that hold the entry's name.
    pub fn bound(&self) -> &'a [Slot] {
        match self.short {
            Some(short) if !self.long.is_empty() => long_name::bound(self.long, short.name.checksum()),
            _ => &[],
        }
    }

    pub fn name(&self, page: CodePage) -> String {
        match (long_name::units(self.bound()), self.short) {
            (units, Some(short)) if units.is_empty() => short.display_name(page),
            (_, None) => long_name::display(&long_name::units(self.long)),
            (units, _) => long_name::display(&units),
        }
    }
}

/// The live items of `slots[range]`. End markers are skipped like deleted slots.
pub(crate) fn items(slots: &[Slot], range: Range<usize>) -> impl Iterator<Item = Item<'_>> {
    let (slots, mut at) = (&slots[..range.end], range.start);
    std::iter::from_fn(move || {
        let start = at + slots[at..].iter().position(slot::is_live)?;
        at = start + slots[start..].iter().take_while(|slot| slot::is_live(slot) && slot::is_long(slot)).count();
        let item = Item {
            start,
            long: &slots[start..at],
            short: slots.get(at).filter(|slot| slot::is_live(slot)).map(ShortEntry::of),
        };
        at = item.span().end;
        Some(item)
    })
}

/// The items before the end marker: what a driver sees.
pub(crate) fn visible_items(slots: &[Slot]) -> impl Iterator<Item = Item<'_>> {
    items(slots, 0..end_of(slots))
}

/// Whether an entry is a label, and not a file or directory with a stray bit.
pub(crate) fn is_label_entry(entry: &ShortEntry) -> bool {
    entry.is_label()
        && !entry.is_directory()
        && entry.cluster_low == 0
        && !entry.is_pending_delete()
        && !entry.is_tfat_filler()
}

/// The index of the root directory's label entry.
pub(crate) fn label_index(slots: &[Slot]) -> Option<usize> {
    visible_items(slots).find(|item| item.short.is_some_and(is_label_entry)).map(|item| item.short_index())
}
