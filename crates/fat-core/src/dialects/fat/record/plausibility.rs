//! Tells directory slots from other bytes.
//!
//! Damage usually spoils one field of an entry. Noise, text and file data spoil several at once.

use super::geometry::Geometry;
use super::long_name::{self, LongSlot, MAX_LONG_SLOTS};
use super::short_name::ShortName;
use super::slot::{self, ShortEntry, Slot, attribute};
use crate::model::entry::time::Timestamp;

/// This many flaws make a slot garbage.
pub(crate) const GARBAGE_FLAWS: usize = 3;

/// How many fields of a short entry are impossible. Without one, the entry works whatever the others hold.
#[inline(always)]
fn impossible_fields(entry: &ShortEntry, geometry: &Geometry) -> usize {
    let (first, size) = (entry.first_cluster(geometry.fat_type), u64::from(entry.size.get()));
    let illegal = if entry.name.is_dot() { 0 } else { entry.name.illegal_bytes() };
    usize::from(illegal > 0)
        + usize::from(illegal > 2)
        + usize::from(entry.attributes & attribute::RESERVED != 0)
        + usize::from(
            entry.is_label() && !entry.is_pending_delete() && (entry.is_directory() || first != 0 || size != 0),
        )
        + usize::from(first != 0 && !geometry.has_cluster(first))
        + usize::from(size > geometry.bytes_in(geometry.clusters) || entry.is_directory() && size != 0)
}

/// How many fields are merely unlike what writers put there.
pub(crate) fn odd_fields(entry: &ShortEntry) -> usize {
    let is_odd =
        |date: u16, time: u16| Timestamp::decode(if date == 0 { Timestamp::MIN.date } else { date }, time).is_none();
    let signs = [
        !entry.is_label() && entry.name.0.iter().any(u8::is_ascii_lowercase),
        is_odd(entry.modified_date.get(), entry.modified_time.get()),
        is_odd(entry.created_date.get(), entry.created_time.get()) || is_odd(entry.accessed_date.get(), 0),
    ];
    signs.into_iter().filter(|sign| *sign).count()
}

/// How many fields of a short entry speak against it; 0 if none is impossible.
#[inline]
pub(crate) fn flaws(entry: &ShortEntry, geometry: &Geometry) -> usize {
    match impossible_fields(entry, geometry) {
        0 => 0,
        impossible => impossible + odd_fields(entry),
    }
}

fn is_wellformed_long(slot: &Slot) -> bool {
    let long = LongSlot::of(slot);
    long.is_tidy() && (1..=MAX_LONG_SLOTS).contains(&long.ordinal()) && !long_name::is_forbidden(long.units()[0])
}

/// Whether a live slot is nothing that a driver wrote.
pub(crate) fn is_garbage(slot: &Slot, geometry: &Geometry) -> bool {
    if slot::is_long(slot) {
        let long = LongSlot::of(slot);
        !long.is_tidy() && !(1..=MAX_LONG_SLOTS).contains(&long.ordinal())
    } else {
        flaws(ShortEntry::of(slot), geometry) >= GARBAGE_FLAWS
    }
}

/// Whether a live slot could hardly be anything but part of a directory.
fn is_convincing(slot: &Slot, geometry: &Geometry) -> bool {
    let entry = ShortEntry::of(slot);
    if slot::is_long(slot) {
        return is_wellformed_long(slot) && entry.attributes == attribute::LONG_NAME;
    }
    let has_cluster = entry.first_cluster(geometry.fat_type) != 0;
    // A line of capitals followed by zeros is flawless too, but has neither a cluster nor a date.
    flaws(entry, geometry) + odd_fields(entry) == 0
        && if entry.size == 0 && !entry.is_directory() { entry.modified().is_some() } else { has_cluster }
}

/// Whether a block from anywhere on a medium holds entries, live or deleted, and hardly anything else.
pub(crate) fn is_block_of_entries(slots: &[Slot]) -> bool {
    let is_entry = |slot: &Slot| {
        let mut live = *slot;
        if slot::is_deleted(slot) {
            live[0] = if slot::is_long(slot) { 1 } else { b'_' };
        }
        let entry = ShortEntry::of(&live);
        let is_usual =
            entry.case & !0x1F == 0 && entry.attributes & attribute::RESERVED == 0 && entry.created_centiseconds < 200;
        is_usual && is_convincing(&live, &Geometry::ROOMY)
            || slot::is_long(slot) && is_wellformed_long(&live)
            || slot[1..11] == *b".         "
            || entry.name.is_dot()
    };
    if !is_entry(&slots[0]) {
        return false;
    }
    let used = &slots[..slots.iter().position(slot::is_end).unwrap_or(slots.len())];
    8 * used.iter().filter(|slot| is_entry(slot)).count() >= 7 * used.len()
        && is_zero_or_old(&slots[used.len()..])
        && !is_counting(slots)
}

fn is_zero_or_old(slots: &[Slot]) -> bool {
    slots.iter().all(|slot| slot::is_end(slot) && is_unused(slot))
}

/// What a cluster holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Content {
    /// Directory entries, perhaps with garbage among them.
    Entries,
    /// What could be entries, or as well the few bytes at the end of a file.
    Doubtful,
    /// Nothing but free and deleted slots.
    Blank,
    /// Something else.
    Foreign,
}

/// `fits` says whether an entry has exactly the chain that its size calls for.
///
/// One slot in a million of noise, and more of quiet audio, pass for an entry. So a cluster that is mostly garbage
/// needs several such slots, or one that chance cannot supply.
pub(crate) fn classify(slots: &[Slot], geometry: &Geometry, fits: impl Fn(&ShortEntry) -> bool) -> Content {
    let (mut convincing, mut passable, mut garbage) = (0, 0, 0);
    for (index, slot) in slots.iter().enumerate().filter(|pair| slot::is_live(pair.1)) {
        let (entry, is_short) = (ShortEntry::of(slot), !slot::is_long(slot));
        let is_convincing = is_convincing(slot, geometry);
        let has_long_name = || {
            let before = &slots[index.saturating_sub(1)];
            slot::is_long(before)
                && is_wellformed_long(before)
                && LongSlot::of(before).checksum == entry.name.checksum()
        };
        if is_short && (entry.name.is_dot() || entry.name.illegal_bytes() <= 1 && (has_long_name() || fits(entry))) {
            return Content::Entries;
        }
        *match () {
            () if is_convincing => &mut convincing,
            () if is_garbage(slot, geometry) => &mut garbage,
            () => &mut passable,
        } += 1;
    }
    match (passable, garbage) {
        _ if convincing + passable > 0 && is_counting(slots) => Content::Foreign,
        _ if convincing > 0 && convincing >= garbage.min(3) => Content::Entries,
        (0, 0) if slots.iter().all(is_unused) => Content::Blank,
        (1.., 0) if slot::is_live(&slots[0]) || slot::is_deleted(&slots[0]) => Content::Doubtful,
        _ => Content::Foreign,
    }
}

/// Whether the slots count upwards, as the links of a FAT16 do. From cluster 8,224 on, those spell legal names.
fn is_counting(slots: &[Slot]) -> bool {
    let words = slots.as_flattened().as_chunks().0.iter().map(|bytes| u16::from_le_bytes(*bytes));
    let steps = words.clone().zip(words.clone().skip(1)).filter(|(one, next)| one.wrapping_add(1) == *next).count();
    2 * steps > words.filter(|word| *word != 0).count()
}

/// Zeros, a deleted entry, or a formatter's filler after a zero: not the start of a video file, say.
fn is_unused(slot: &Slot) -> bool {
    slot::is_deleted(slot)
        || slot[2..].iter().all(|&byte| byte == slot[1])
        || !slot::is_long(slot) && is_retired(slot)
        || slot::is_long(slot) && LongSlot::of(slot).is_tidy()
}

/// An entry whose first byte was zeroed.
fn is_retired(slot: &Slot) -> bool {
    slot[1..11].iter().all(|&byte| byte >= b' ')
}

/// The clusters that `.` and `..` name, if the slots start with those two.
pub(crate) fn dot_targets(slots: &[Slot], geometry: &Geometry) -> Option<(u32, u32)> {
    let target = |index: usize, name: ShortName| {
        let entry = ShortEntry::of(slots.get(index)?);
        (entry.name == name).then(|| entry.first_cluster(geometry.fat_type))
    };
    target(0, ShortName::DOT).zip(target(1, ShortName::DOT_DOT))
}

/// The parent that `..` names, if `cluster` starts with its own dot entries.
pub(crate) fn parent_named_by(
    storage: &dyn crate::model::storage::Storage,
    geometry: &Geometry,
    cluster: u32,
) -> Option<u32> {
    let head = crate::model::storage::read_array::<64>(storage, geometry.cluster_offset(cluster))?;
    dot_targets(slot::slots(&head), geometry).filter(|(own, _)| *own == cluster).map(|(_, parent)| parent)
}
