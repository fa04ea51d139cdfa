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
    /// The clusters that it was read from. The root of FAT12 and FAT16 has none.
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
        let mut bytes = Vec::new();
        let mut has_unread_blocks = false;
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

/// Reads slots, and shows those of a block that cannot be read as deleted. Returns whether there was such a block.
pub(crate) fn read_slots(storage: &dyn Storage, offset: u64, bytes: &mut [u8]) -> bool {
    let failed = read_salvaging(storage, offset, bytes);
    for &block in &failed {
        let (slots, _) = bytes[block..].as_chunks_mut();
        for slot in slots.iter_mut().take(BLOCK / SLOT) {
            *slot = slot::VACANT;
        }
    }
    !failed.is_empty()
}

/// The byte offset of a slot in the directory that has these clusters, or in the fixed root if there are none.
pub(crate) fn slot_offset(geometry: &Geometry, clusters: &[u32], index: usize) -> u64 {
    let position = (index * SLOT) as u64;
    if clusters.is_empty() {
        return geometry.root_offset() + position;
    }
    let cluster_size = u64::from(geometry.cluster_size());
    let cluster = clusters[(position / cluster_size) as usize];
    geometry.cluster_offset(cluster) + position % cluster_size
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

    /// Returns the indices of the short entry and of the long slots that hold its name.
    pub fn bound_span(&self) -> Range<usize> {
        self.short_index() - self.bound().len()..self.span().end
    }

    /// Returns the long slots that hold the name of the entry. Any others before them are orphans.
    pub fn bound(&self) -> &'a [Slot] {
        match self.short {
            Some(short) if !self.long.is_empty() => long_name::bound(self.long, short.name.checksum()),
            _ => &[],
        }
    }

    pub fn name(&self, page: CodePage) -> String {
        let Some(short) = self.short else {
            return long_name::display(&long_name::units(self.long));
        };
        let units = long_name::units(self.bound());
        if units.is_empty() { short.display_name(page) } else { long_name::display(&units) }
    }
}

/// Returns the live items of `slots[range]`. End markers are skipped like deleted slots.
pub(crate) fn items(slots: &[Slot], range: Range<usize>) -> impl Iterator<Item = Item<'_>> {
    let slots = &slots[..range.end];
    let mut next = range.start;
    std::iter::from_fn(move || {
        let start = next + slots[next..].iter().position(slot::is_live)?;
        let long_slots = slots[start..].iter().take_while(|slot| slot::is_live(slot) && slot::is_long(slot)).count();
        let short_index = start + long_slots;
        let short = slots.get(short_index).filter(|slot| slot::is_live(slot)).map(ShortEntry::of);
        let item = Item { start, long: &slots[start..short_index], short };
        next = item.span().end;
        Some(item)
    })
}

/// Returns the items before the end marker, which are those that a driver sees.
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

#[cfg(test)]
mod tests {
    use super::*;
    use crate::dialects::fat::record::alias::Aliases;

    fn entry(name: &str) -> Vec<Slot> {
        Aliases::default().name_entry(name, CodePage::default(), ShortEntry::unnamed(0, Default::default()))
    }

    fn names(slots: &[Slot]) -> Vec<String> {
        visible_items(slots).map(|item| item.name(CodePage::default())).collect()
    }

    #[test]
    fn a_driver_skips_deleted_slots_and_stops_at_the_end_marker() {
        let slots = [entry("ONE"), vec![slot::VACANT], entry("Number two"), vec![[0; SLOT]], entry("THREE")].concat();
        assert_eq!(names(&slots), ["ONE", "Number two"]);
    }

    #[test]
    fn a_long_name_is_ignored_once_an_old_driver_has_renamed_the_short_entry() {
        let mut slots = entry("Long name.txt");
        slots[1][..11].copy_from_slice(b"RENAMED TXT");
        assert_eq!(names(&slots), ["RENAMED.TXT"]);
    }
}
