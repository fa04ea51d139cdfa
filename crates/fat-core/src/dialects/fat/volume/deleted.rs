//! Deleted entries. Deletion overwrites the first byte of each slot, and leaves the rest.

use crate::dialects::fat::record::alias::Basis;
use crate::dialects::fat::record::geometry::Geometry;
use crate::dialects::fat::record::long_name::{self, LongSlot, MAX_LONG_SLOTS};
use crate::dialects::fat::record::plausibility::{GARBAGE_FLAWS, flaws};
use crate::dialects::fat::record::short_name::ShortName;
use crate::dialects::fat::record::slot::{self, ShortEntry, Slot};
use crate::model::entry::code_page::CodePage;

/// A deleted entry, restored as far as possible.
pub(crate) struct Deleted {
    /// The indices of its slots: the long ones and then the short one.
    pub span: std::ops::Range<usize>,
    /// The short entry. Its first byte is `_` unless the long name's checksum gives it back.
    pub short: ShortEntry,
    pub long: Vec<u16>,
}

impl Deleted {
    pub fn name(&self, page: CodePage) -> String {
        if self.long.is_empty() {
            self.short.name.display(self.short.case, page)
        } else {
            long_name::display(&self.long)
        }
    }
}

pub(crate) fn deleted_entries<'a>(
    slots: &'a [Slot],
    geometry: &'a Geometry,
    page: CodePage,
) -> impl Iterator<Item = Deleted> + 'a {
    (0..slots.len()).filter_map(move |index| restore_entry(slots, index, geometry, page))
}

/// Returns the deleted entry whose short slot is at `index`, if there is one.
fn restore_entry(slots: &[Slot], index: usize, geometry: &Geometry, page: CodePage) -> Option<Deleted> {
    if !slot::is_deleted(&slots[index]) || slot::is_long(&slots[index]) {
        return None;
    }
    let mut short = *ShortEntry::of(&slots[index]);
    short.name.0[0] = b'_';
    if short.is_label() || short.name.illegal_bytes() > 2 || flaws(&short, geometry) >= GARBAGE_FLAWS {
        return None;
    }
    let start = start_of_long_name(slots, index);
    let long = long_name::units(&slots[start..index]);
    match restore_short_name(short.name, &long, LongSlot::of(&slots[start]).checksum, page) {
        Some(name) => Some(Deleted { span: start..index + 1, short: ShortEntry { name, ..short }, long }),
        None => Some(Deleted { span: index..index + 1, short, long: Vec::new() }),
    }
}

/// Returns the index of the first of the deleted long slots that stand before a short entry.
fn start_of_long_name(slots: &[Slot], short_index: usize) -> usize {
    let earliest = short_index.saturating_sub(MAX_LONG_SLOTS);
    let mut start = short_index;
    while start > earliest && continues_name(&slots[start - 1], &slots[start..short_index]) {
        start -= 1;
    }
    start
}

/// Finds the first byte of a short name from the checksum in its long slots. Any checksum fits some first byte, so
/// that byte must also be one that the long name would have given.
fn restore_short_name(damaged: ShortName, long: &[u16], checksum: u8, page: CodePage) -> Option<ShortName> {
    // Beyond ASCII, the byte depends on the code page of the writer, which is not known.
    let starts_beyond_ascii = *long.first()? > 0x7F;
    let expected = Basis::of(&String::from_utf16_lossy(long), page).base.first().copied();
    for first_byte in 1..=u8::MAX {
        let mut bytes = damaged.0;
        bytes[0] = first_byte;
        let name = ShortName::from_bytes(bytes);
        if name.checksum() != checksum {
            continue;
        }
        if Some(name.bytes()[0]) == expected || (starts_beyond_ascii && name.illegal_bytes() == 0) {
            return Some(name);
        }
    }
    None
}

/// Whether `slot` holds the next part of the deleted name whose earlier parts are `so_far`.
fn continues_name(slot: &Slot, so_far: &[Slot]) -> bool {
    let is_same_name = |previous: &Slot| {
        let previous = LongSlot::of(previous);
        previous.checksum == LongSlot::of(slot).checksum && !previous.units().into_iter().any(long_name::is_terminator)
    };
    slot::is_deleted(slot) && slot::is_long(slot) && so_far.first().is_none_or(is_same_name)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::dialects::fat::record::alias::Aliases;
    use crate::dialects::fat::record::short_name::DELETED;

    /// Returns the name and the short name that are found after a file is deleted.
    fn after_deleting(name: &str) -> (String, [u8; 11]) {
        let page = CodePage::default();
        let mut slots = Aliases::default().name_entry(name, page, ShortEntry::unnamed(0, Default::default()));
        for slot in &mut slots {
            slot[0] = DELETED;
        }
        let deleted = deleted_entries(&slots, &Geometry::ROOMY, page).next().unwrap();
        (deleted.name(page), deleted.short.name.0)
    }

    #[test]
    fn only_a_long_name_gives_back_the_first_byte_of_a_deleted_name() {
        assert_eq!(after_deleting("Holiday in the hills.jpg"), ("Holiday in the hills.jpg".into(), *b"HOLIDA~1JPG"));
        assert_eq!(after_deleting("PHOTO.JPG"), ("_HOTO.JPG".into(), *b"_HOTO   JPG"));
    }
}
