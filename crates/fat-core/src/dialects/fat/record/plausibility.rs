//! Tells directory slots from other bytes.
//!
//! Damage usually spoils one field of an entry. Noise, text and file data spoil several at once.

use super::geometry::Geometry;
use super::long_name::{self, LongSlot, MAX_LONG_SLOTS};
use super::short_name::ShortName;
use super::slot::{self, ShortEntry, Slot, attribute};
use crate::model::entry::time::Timestamp;
use crate::model::storage::{Storage, read_array};

/// This many flaws make a slot garbage.
pub(crate) const GARBAGE_FLAWS: usize = 3;
/// This many convincing slots make a cluster part of a directory, however much garbage it has.
const ENOUGH_CONVINCING_SLOTS: usize = 3;
/// The bits of `DIR_NTRes` that ordinary entries use.
const USUAL_CASE_BITS: u8 = 0x1F;
const MAX_CENTISECONDS: u8 = 199;
/// The size of the entries `.` and `..` together.
pub(crate) const DOT_ENTRIES_SIZE: usize = 2 * slot::SLOT;

/// Counts the fields of a short entry that are impossible. If there is none, the entry works whatever the rest holds.
#[inline(always)]
fn impossible_fields(entry: &ShortEntry, geometry: &Geometry) -> usize {
    let first = entry.first_cluster(geometry.fat_type);
    let size = u64::from(entry.size.get());
    let illegal_bytes = if entry.name.is_dot() { 0 } else { entry.name.illegal_bytes() };
    let has_reserved_attribute = entry.attributes & attribute::RESERVED != 0;
    let is_label_with_contents =
        entry.is_label() && !entry.is_pending_delete() && (entry.is_directory() || first != 0 || size != 0);
    let starts_outside_volume = first != 0 && !geometry.has_cluster(first);
    let has_impossible_size = size > geometry.bytes_in(geometry.clusters) || (entry.is_directory() && size != 0);
    // A name with several illegal bytes counts twice.
    usize::from(illegal_bytes > 0)
        + usize::from(illegal_bytes > 2)
        + usize::from(has_reserved_attribute)
        + usize::from(is_label_with_contents)
        + usize::from(starts_outside_volume)
        + usize::from(has_impossible_size)
}

/// Counts the fields that do no harm, but are unlike what drivers write.
pub(crate) fn odd_fields(entry: &ShortEntry) -> usize {
    let has_lower_case = !entry.is_label() && entry.name.0.iter().any(u8::is_ascii_lowercase);
    let has_odd_write_time = is_odd_time(entry.modified_date.get(), entry.modified_time.get());
    let has_odd_other_time =
        is_odd_time(entry.created_date.get(), entry.created_time.get()) || is_odd_time(entry.accessed_date.get(), 0);
    usize::from(has_lower_case) + usize::from(has_odd_write_time) + usize::from(has_odd_other_time)
}

/// A driver without a clock writes zero as the date, so that is not odd.
fn is_odd_time(date: u16, time: u16) -> bool {
    let date = if date == 0 { Timestamp::MIN.date } else { date };
    Timestamp::decode(date, time).is_none()
}

/// Counts the fields that speak against a short entry. Odd fields count only if another field is impossible.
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
    if flaws(entry, geometry) + odd_fields(entry) > 0 {
        return false;
    }
    // A line of capitals followed by zeros is flawless too, but has neither a cluster nor a date.
    let is_empty_file = entry.size == 0 && !entry.is_directory();
    if is_empty_file { entry.modified().is_some() } else { entry.first_cluster(geometry.fat_type) != 0 }
}

/// Whether a block from anywhere on a medium holds entries, live or deleted, and hardly anything else.
pub(crate) fn is_block_of_entries(slots: &[Slot]) -> bool {
    if !is_or_was_entry(&slots[0]) {
        return false;
    }
    let (used, rest) = slots.split_at(slots.iter().position(slot::is_end).unwrap_or(slots.len()));
    let entries = used.iter().filter(|slot| is_or_was_entry(slot)).count();
    let are_most_entries = 8 * entries >= 7 * used.len();
    are_most_entries && rest.iter().all(|slot| slot::is_end(slot) && is_unused(slot)) && !is_counting(slots)
}

/// Whether a slot of an unknown volume is part of an entry, or was one before it was deleted.
fn is_or_was_entry(slot: &Slot) -> bool {
    let mut live = *slot;
    if slot::is_deleted(slot) {
        live[0] = if slot::is_long(slot) { 1 } else { b'_' };
    }
    let entry = ShortEntry::of(&live);
    let is_usual = entry.case & !USUAL_CASE_BITS == 0
        && entry.attributes & attribute::RESERVED == 0
        && entry.created_centiseconds <= MAX_CENTISECONDS;
    (is_usual && is_convincing(&live, &Geometry::ROOMY))
        || (slot::is_long(slot) && is_wellformed_long(&live))
        || entry.name.0[1..] == ShortName::DOT_DOT.0[1..]
        || entry.name.is_dot()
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

/// Decides what a cluster holds. `fits` says whether an entry has exactly the chain that its size calls for.
///
/// One slot in a million of noise, and more of quiet audio, pass for an entry. So a cluster that is mostly garbage
/// needs several such slots, or one that chance cannot supply.
pub(crate) fn classify(slots: &[Slot], geometry: &Geometry, fits: impl Fn(&ShortEntry) -> bool) -> Content {
    let mut convincing = 0;
    let mut passable = 0;
    let mut garbage = 0;
    for (index, slot) in slots.iter().enumerate() {
        if !slot::is_live(slot) {
            continue;
        }
        if is_beyond_chance(slots, index, &fits) {
            return Content::Entries;
        } else if is_convincing(slot, geometry) {
            convincing += 1;
        } else if is_garbage(slot, geometry) {
            garbage += 1;
        } else {
            passable += 1;
        }
    }
    if convincing + passable > 0 && is_counting(slots) {
        Content::Foreign
    } else if convincing > 0 && convincing >= ENOUGH_CONVINCING_SLOTS.min(garbage) {
        Content::Entries
    } else if garbage == 0 && passable == 0 && slots.iter().all(is_unused) {
        Content::Blank
    } else if garbage == 0 && passable > 0 && !slot::is_end(&slots[0]) {
        Content::Doubtful
    } else {
        Content::Foreign
    }
}

/// Whether a live slot is a dot entry, or a short entry that its long name or its chain confirms.
#[inline]
fn is_beyond_chance(slots: &[Slot], index: usize, fits: impl Fn(&ShortEntry) -> bool) -> bool {
    if slot::is_long(&slots[index]) {
        return false;
    }
    let entry = ShortEntry::of(&slots[index]);
    if entry.name.is_dot() {
        return true;
    }
    if entry.name.illegal_bytes() > 1 {
        return false;
    }
    let before = &slots[index.saturating_sub(1)];
    let has_long_name =
        slot::is_long(before) && is_wellformed_long(before) && LongSlot::of(before).checksum == entry.name.checksum();
    has_long_name || fits(entry)
}

/// Whether the slots count upwards, as the links of a FAT16 do. From cluster 8,224 on, those spell legal names.
fn is_counting(slots: &[Slot]) -> bool {
    let words = slots.as_flattened().as_chunks().0.iter().map(|bytes| u16::from_le_bytes(*bytes));
    let neighbours = words.clone().zip(words.clone().skip(1));
    let steps = neighbours.filter(|(word, next)| word.wrapping_add(1) == *next).count();
    let nonzero_words = words.filter(|word| *word != 0).count();
    2 * steps > nonzero_words
}

/// Whether a slot that is not live looks like a free slot of a directory: a deleted entry, zeros, the filler of a
/// formatter, or an entry whose first byte was zeroed. A video file also starts with a zero, and is none of these.
fn is_unused(slot: &Slot) -> bool {
    if slot::is_deleted(slot) || slot[2..].iter().all(|&byte| byte == slot[1]) {
        return true;
    }
    if slot::is_long(slot) {
        LongSlot::of(slot).is_tidy()
    } else {
        ShortEntry::of(slot).name.0[1..].iter().all(|&byte| byte >= b' ')
    }
}

/// Returns the clusters that `.` and `..` name, if the slots start with those two.
pub(crate) fn dot_targets(slots: &[Slot], geometry: &Geometry) -> Option<(u32, u32)> {
    let target = |index: usize, name: ShortName| {
        let entry = ShortEntry::of(slots.get(index)?);
        if entry.name == name { Some(entry.first_cluster(geometry.fat_type)) } else { None }
    };
    target(0, ShortName::DOT).zip(target(1, ShortName::DOT_DOT))
}

/// Returns the parent that `..` names, if `cluster` starts with its own dot entries.
pub(crate) fn parent_named_by(storage: &dyn Storage, geometry: &Geometry, cluster: u32) -> Option<u32> {
    let head = read_array::<DOT_ENTRIES_SIZE>(storage, geometry.cluster_offset(cluster))?;
    let (own, parent) = dot_targets(slot::slots(&head), geometry)?;
    if own == cluster { Some(parent) } else { None }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::dialects::fat::record::fat_type::FatType;

    fn content_of(bytes: &[u8]) -> Content {
        classify(slot::slots(bytes), &Geometry::ROOMY, |_| false)
    }

    #[test]
    fn a_cluster_is_judged_by_what_it_holds() {
        let dots = ShortEntry::dots(5, 0, Timestamp::MIN, FatType::Fat32);
        assert_eq!(content_of(dots.as_flattened()), Content::Entries);
        assert_eq!(content_of(&[0; 512]), Content::Blank);
        assert_eq!(content_of(&b"A line of text, as in any file.\n".repeat(16)), Content::Foreign);
    }

    #[test]
    fn a_piece_of_a_fat16_table_is_no_directory_though_it_spells_legal_names() {
        let links: Vec<u8> = (0x4141..0x4151u16).flat_map(u16::to_le_bytes).collect();
        assert_eq!(ShortEntry::of(&slot::slots(&links)[0]).name.illegal_bytes(), 0);
        assert_eq!(content_of(&links), Content::Foreign);
    }
}
