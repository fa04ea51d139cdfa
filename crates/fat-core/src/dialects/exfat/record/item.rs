//! Splits the slots of a directory into sets, other entries and stray slots.

use std::ops::Range;

use super::label;
use super::set::{Set, TableEntry, complete, is_in_use, kind, sealed};
use super::sum::are_sealed;
use crate::model::entry::slot::{SLOT, Slot};

/// No bitmap and no up-case table can be larger than this.
pub(crate) const MAX_TABLE_BYTES: u64 = 1 << 30;
/// The shortest set of a file has its file entry, its stream and one slot of its name.
const SHORTEST_SET: usize = 3;

/// Only the root may hold the label and the entries of the tables.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum DirectoryKind {
    Root,
    Subdirectory,
}

impl DirectoryKind {
    pub fn root_if(is_root: bool) -> Self {
        if is_root { Self::Root } else { Self::Subdirectory }
    }
}

/// What stands at a place in a directory.
#[derive(Clone, Copy)]
pub(crate) enum Item<'a> {
    File(Set<'a>),
    /// A valid entry that is no file: the entry of a table, the label, or the entry of a vendor.
    Other(&'a [Slot]),
    /// One slot that is in use, and no part of anything valid.
    Stray,
}

impl Item<'_> {
    fn slot_count(self) -> usize {
        match self {
            Self::File(Set(slots)) | Self::Other(slots) => slots.len(),
            Self::Stray => 1,
        }
    }
}

/// Returns the items of `slots[range]`, each with the indices of its slots. End markers are skipped like unused slots.
pub(crate) fn items(
    slots: &[Slot],
    range: Range<usize>,
    directory: DirectoryKind,
) -> impl Iterator<Item = (Range<usize>, Item<'_>)> {
    items_by(slots, range, directory, Set::parse)
}

/// Returns the same as [`items`] for all slots. It is faster if no checksum is wrong, because it first assumes that,
/// and then computes several checksums at a time.
pub(crate) fn all_items(slots: &[Slot], directory: DirectoryKind) -> Vec<(Range<usize>, Item<'_>)> {
    let mut unchecked = Vec::with_capacity(slots.len() / SHORTEST_SET);
    unchecked.extend(items_by(slots, 0..slots.len(), directory, |rest| complete(rest).and_then(Set::unsealed)));
    let mut sets = Vec::with_capacity(unchecked.len());
    for (_, item) in &unchecked {
        if let Item::File(Set(set)) = item {
            sets.push(*set);
        }
    }
    if are_sealed(&sets) { unchecked } else { items(slots, 0..slots.len(), directory).collect() }
}

fn items_by<'a>(
    slots: &'a [Slot],
    range: Range<usize>,
    directory: DirectoryKind,
    parse_file: impl Fn(&'a [Slot]) -> Option<Set<'a>>,
) -> impl Iterator<Item = (Range<usize>, Item<'a>)> {
    let slots = &slots[..range.end];
    let mut next = range.start;
    std::iter::from_fn(move || {
        let start = next + slots[next..].iter().position(is_in_use)?;
        let rest = &slots[start..];
        let item = if rest[0][0] == kind::FILE {
            parse_file(rest).map_or(Item::Stray, Item::File)
        } else {
            other_entry(rest, directory).map_or(Item::Stray, Item::Other)
        };
        next = start + item.slot_count();
        Some((start..next, item))
    })
}

/// Returns the slots of the valid entry that `slots` start with, if that is no file.
fn other_entry(slots: &[Slot], directory: DirectoryKind) -> Option<&[Slot]> {
    let first = &slots[0];
    let is_root = directory == DirectoryKind::Root;
    let is_valid_alone = match first[0] {
        kind::BITMAP | kind::UPCASE => is_root && TableEntry::of(first).size.get() <= MAX_TABLE_BYTES,
        kind::LABEL => is_root && label::fits_slot(first),
        kind::TEXFAT_PADDING => first[1..] == [0; SLOT - 1],
        kind::ACCESS_CONTROL if is_root => true,
        entry_type if kind::BENIGN_PRIMARIES.contains(&entry_type) => return sealed(slots),
        _ => false,
    };
    if is_valid_alone { Some(&slots[..1]) } else { None }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::dialects::exfat::record::set::encode;
    use crate::dialects::exfat::record::sum::seal;
    use crate::dialects::exfat::record::upcase::Upcase;

    #[test]
    fn the_entry_of_a_table_is_valid_only_in_the_root() {
        let slots = [TableEntry::slot(kind::BITMAP, 2, 250, 0)];
        assert!(matches!(all_items(&slots, DirectoryKind::Root)[..], [(_, Item::Other(_))]));
        assert!(matches!(all_items(&slots, DirectoryKind::Subdirectory)[..], [(_, Item::Stray)]));
    }

    #[test]
    fn an_unknown_primary_entry_is_valid_only_if_it_is_benign() {
        let is_valid = |entry_type: u8| {
            let mut slots = [[0; SLOT]];
            slots[0][0] = entry_type;
            seal(&mut slots);
            matches!(all_items(&slots, DirectoryKind::Root)[..], [(_, Item::Other(_))])
        };
        assert_eq!([0xA9, 0x89].map(is_valid), [true, false]);
    }

    #[test]
    fn checking_sets_side_by_side_finds_a_changed_byte_in_any() {
        let set = |length: usize| encode(&"n".repeat(length), &Default::default(), Upcase::recommended());
        let slots = [1, 40, 16, 255, 7].map(set).concat();
        let files = |slots: &[Slot]| {
            all_items(slots, DirectoryKind::Subdirectory)
                .iter()
                .filter(|(_, item)| matches!(item, Item::File(_)))
                .count()
        };
        assert_eq!(files(&slots), 5);
        for index in 0..slots.len() * SLOT {
            let mut changed = slots.clone();
            changed[index / SLOT][index % SLOT] ^= 4;
            assert_eq!(files(&changed), 4, "{index}");
        }
    }
}
