//! Splits the slots of a directory into sets, other entries and strays.

use std::ops::Range;

use super::set::{Set, TableEntry, complete, is_in_use, kind, sealed};
use super::sum::are_sealed;
use crate::model::entry::slot::{SLOT, Slot};

/// What stands at a place in a directory.
#[derive(Clone, Copy)]
pub(crate) enum Item<'a> {
    File(Set<'a>),
    /// A valid entry that is no file: a table's, the label, or a vendor's.
    Other(&'a [Slot]),
    /// One slot that is in use, and no part of anything valid.
    Stray,
}

/// The items of `slots[range]`, each with its slots. End markers are skipped like unused slots.
pub(crate) fn items(
    slots: &[Slot],
    range: Range<usize>,
    is_root: bool,
) -> impl Iterator<Item = (Range<usize>, Item<'_>)> {
    items_by(slots, range, is_root, Set::parse)
}

/// The same as [`items`], and quicker where no checksum is wrong.
pub(crate) fn all_items(slots: &[Slot], is_root: bool) -> Vec<(Range<usize>, Item<'_>)> {
    let mut all = Vec::with_capacity(slots.len() / 3);
    all.extend(items_by(slots, 0..slots.len(), is_root, |rest| complete(rest).and_then(Set::unsealed)));
    let mut sets = Vec::with_capacity(all.len());
    sets.extend(all.iter().filter_map(|(_, item)| if let Item::File(Set(set)) = item { Some(*set) } else { None }));
    if are_sealed(&sets) { all } else { items(slots, 0..slots.len(), is_root).collect() }
}

fn items_by<'a>(
    slots: &'a [Slot],
    range: Range<usize>,
    is_root: bool,
    parse_file: impl Fn(&'a [Slot]) -> Option<Set<'a>>,
) -> impl Iterator<Item = (Range<usize>, Item<'a>)> {
    let (slots, mut at) = (&slots[..range.end], range.start);
    std::iter::from_fn(move || {
        let start = at + slots[at..].iter().position(is_in_use)?;
        let (rest, head) = (&slots[start..], &slots[start]);
        let alone = |holds: bool| holds.then_some(Item::Other(&rest[..1]));
        let item = match head[0] {
            kind::FILE => parse_file(rest).map(Item::File),
            kind::BITMAP | kind::UPCASE => alone(is_root && TableEntry::of(head).size.get() <= 1 << 30),
            kind::LABEL => alone(is_root && head[1] <= 15),
            kind::TEXFAT_PADDING => alone(head[1..] == [0; SLOT - 1]),
            kind::ACCESS_CONTROL if is_root => alone(true),
            0xA0..0xC0 => sealed(rest).map(Item::Other),
            _ => None,
        };
        at = start
            + item.map_or(1, |item| if let Item::File(Set(all)) | Item::Other(all) = item { all.len() } else { 1 });
        Some((start..at, item.unwrap_or(Item::Stray)))
    })
}
