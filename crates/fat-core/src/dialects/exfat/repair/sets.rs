//! Entry sets that are damaged or hidden.
//!
//! A set's checksum can prove which field was hit: each is put back in turn, and the version that sums up is the
//! original. Failing that, a set whose structure is whole is sealed again, and one that has lost its file entry or
//! its name gets new ones if it has lost clusters to show for itself.

use std::ops::Range;

use super::checker::Checker;
use crate::dialects::exfat::check::lost::Lost;
use crate::dialects::exfat::check::survey::{ROOT, Survey, is_directory_like};
use crate::dialects::exfat::record::item::{DirectoryKind, Item, items};
use crate::dialects::exfat::record::set::{self, NO_FAT_CHAIN, Set, UNITS_PER_SLOT, kind as slot_kind};
use crate::dialects::exfat::record::sum;
use crate::dialects::exfat::volume::directory::Directory;
use crate::error::Result;
use crate::model::clusters::ending::{Ending, Endings};
use crate::model::clusters::set::last_of;
use crate::model::clusters::space::FreeSpace;
use crate::model::dialect::repair::Editor;
use crate::model::entry::name;
use crate::model::entry::node::EntryMetadata;
use crate::model::entry::slot::{self, Slot, attribute};
use crate::model::findings::finding::Finding;
use crate::model::findings::kind;
use crate::model::plan::draft::Phase;
use crate::model::storage::read_array;
use crate::model::wording::counted;

/// Lost runs that are tried as a set's first cluster. With more, 16 bits prove too little.
const MAX_STARTS: usize = 256;

/// Brings back the sets after an end marker that own lost clusters. Whatever else stands there is no entry.
pub(super) fn reveal_hidden(checker: &mut Checker, survey: &Survey) -> Result<bool> {
    let lost = if survey.entries_after_end_marker.is_empty() { return Ok(false) } else { checker.lost(survey) };
    for &dir in &survey.entries_after_end_marker {
        let directory = checker.read(survey, dir);
        let (slots, marker) = (directory.slots(), directory.end());
        let following: Vec<(Range<usize>, EntryMetadata)> =
            items(slots, marker..slots.len(), DirectoryKind::Subdirectory)
                .filter_map(|(span, item)| if let Item::File(set) = item { Some((span, set.metadata())) } else { None })
                .collect();
        let is_adopted = |first: u32| checker.orphans.iter().any(|runs| runs[0].start == first);
        let owns = |metadata: &EntryMetadata| {
            lost.contains(metadata.first) || metadata.is_directory() && is_adopted(metadata.first)
        };
        let (count, Some(last)) =
            (following.iter().filter(|pair| owns(&pair.1)).count(), following.iter().rfind(|pair| owns(&pair.1)))
        else {
            continue;
        };
        let stale: Vec<usize> = following
            .iter()
            .filter(|pair| pair.1.first != 0 && !owns(&pair.1))
            .flat_map(|pair| pair.0.clone())
            .collect();
        let new_end = (last.0.end..slots.len()).find(|&index| slot::is_end(&slots[index])).unwrap_or(slots.len());
        let message = format!("{} after the end marker with clusters of their own", counted(count as u64, "entry"));
        let finding = Finding::new(&kind::HIDDEN_ENTRIES, directory.offset_of(marker), message).at(survey.path(dir));
        if checker.log.propose(finding.repair("close the gap before them")) {
            let draft = &mut checker.editor.draft;
            stale.into_iter().filter(|number| *number < new_end).for_each(|index| {
                draft.write(Phase::Join, directory.offset_of(index), &[slots[index][0] & !slot_kind::IN_USE])
            });
            (marker..new_end)
                .filter(|&index| slot::is_end(&slots[index]))
                .for_each(|index| draft.write(Phase::Entry, directory.offset_of(index), &[slot_kind::VACANT]));
        }
    }
    Ok(checker.editor.commit())
}

pub(super) fn repair_strays(checker: &mut Checker, survey: &Survey) -> Result<bool> {
    for &dir in &survey.unreadable {
        let finding = Finding::new(
            &kind::DIRECTORY_UNREADABLE,
            checker.editor.heap().cluster_offset(survey.dirs[dir].metadata.first),
            "some of its sectors cannot be read",
        );
        checker.log.leave(finding.at(survey.path(dir)), "repair a copy made with a rescue tool");
    }
    let lost = if survey.garbled.is_empty() { return Ok(false) } else { checker.lost(survey) };
    // A set can span the seam to clusters that are yet to be joined.
    if super::directory_chains::repair(checker, survey)? {
        return Ok(true);
    }
    let has_seams = checker.log.has_declined(&kind::DIRECTORY_CHAIN) || checker.log.has_declined(&kind::HIDDEN_ENTRIES);
    for &dir in survey.garbled.iter().filter(|number| !survey.unreadable.contains(number) && !has_seams) {
        repair_directory(checker, survey, &lost, dir, &checker.read(survey, dir));
    }
    Ok(checker.editor.commit())
}

fn repair_directory(checker: &mut Checker, survey: &Survey, lost: &Lost, dir: usize, directory: &Directory) {
    let (slots, end) = (directory.slots(), directory.end());
    let (mut is_valid, mut strays) = (vec![false; slots.len()], Vec::new());
    for (span, item) in items(slots, 0..end, DirectoryKind::root_if(dir == ROOT)) {
        if let Item::Stray = item { strays.push(span.start) } else { is_valid[span].fill(true) }
    }
    let mut garbage = Vec::new();
    for &stray in &strays {
        let start = if slots[stray][0] == slot_kind::STREAM { stray.checked_sub(1) } else { Some(stray) };
        let is_anchor = [slot_kind::FILE, slot_kind::STREAM].contains(&slots[stray][0]);
        let room = |start: usize| is_valid[start..].iter().take(256).take_while(|item| !**item).count();
        let is_torn =
            |start: usize| checker.is_dirty() && (directory.offset_of(start) + slot::SLOT as u64).is_multiple_of(512);
        let repaired = start.filter(|_| is_anchor).and_then(|start| {
            Some((start, repair_set(checker, survey, lost, &slots[start..start + room(start)], is_torn(start))?))
        });
        let Some((start, (new, how, is_proven))) = repaired else {
            garbage.extend(Some(stray).filter(|&index| !is_valid[index]));
            continue;
        };
        let span = start..start + new.len();
        is_valid[span.clone()].fill(true);
        garbage.pop_if(|garbage| *garbage == start);
        let finding = Finding::new(&kind::ENTRY_SET, directory.offset_of(start), "its entries do not form a valid set")
            .at(survey.path_in(dir, &Set(&new).name()))
            .repair(how);
        if checker.log.propose(if is_proven { finding.makes_whole() } else { finding }) {
            checker.editor.rewrite(&directory.placed(span), &new);
        }
    }
    let Some(&first) = garbage.first() else { return };
    let finding = Finding::new(
        &kind::DIRECTORY_GARBAGE,
        directory.offset_of(first),
        format!("garbage in {}", counted(garbage.len() as u64, "slot")),
    );
    // What is left of a set that a driver was writing or deleting owns nothing.
    let is_safe = checker.is_dirty() || garbage.iter().all(|&index| set::has_known_kind(&slots[index]));
    if checker.log.propose(
        finding
            .at(survey.path(dir))
            .repair("clear those slots")
            .safe_if(is_safe)
            .leaves_damaged("the entries that stood there are gone"),
    ) {
        garbage.into_iter().for_each(|index| {
            checker.editor.draft.write(Phase::Entry, directory.offset_of(index), &[slot_kind::VACANT])
        });
    }
}

/// The set that the slots start with, how it was repaired, and whether its checksum proves that.
/// It `is_torn` if a power cut may have come between the sector with its checksum and the one with its stream.
fn repair_set(
    checker: &Checker,
    survey: &Survey,
    lost: &Lost,
    slots: &[Slot],
    is_torn: bool,
) -> Option<(Vec<Slot>, &'static str, bool)> {
    let [head, stream, _, ..] = slots else { return None };
    let owns = lost.contains(Set(slots).metadata().first);
    let in_a_row = 1 + slots[1..].iter().take_while(|slot| set::is_secondary(slot)).count();
    let by_name = 2 + usize::from(stream[3]).div_ceil(UNITS_PER_SLOT);
    let lengths =
        [usize::from(head[1]) + 1, by_name, in_a_row].into_iter().filter(|number| (3..=slots.len()).contains(number));
    // Half a set that owns nothing was being deleted, or has not been written.
    let is_wanted = |list: &Vec<Slot>| {
        owns || slots[..list.len()]
            .iter()
            .all(|slot| slot[0] != 0 && (set::is_in_use(slot) || !set::has_known_kind(slot)))
    };
    let stated = Set(slots).metadata();
    let is_credible = |version: &Vec<Slot>| {
        let metadata = Set(version).metadata();
        // A torn stream is whole, be it the old or the new one. The checksum is the other's, and would lead astray.
        let is_shortened = is_torn && owns && metadata.size != stated.size;
        !is_shortened && (metadata.first == stated.first || has_better_place(checker, lost, &stated, &metadata))
    };
    let versions = lengths.flat_map(|length| versions(checker, lost, &slots[..length])).filter(is_credible);
    if let Some(set) = versions.filter(|version| Set::parse(version).is_some()).find(is_wanted) {
        // The clusters of a set that was being deleted may have gone to another file since.
        let was_deleted = slots[..set.len()].iter().any(|slot| set::has_known_kind(slot) && !set::is_in_use(slot));
        return Some((set, "restore the field that its checksum points to", !was_deleted));
    } else if stream[0] != slot_kind::STREAM || stream[3] == 0 {
        return None;
    }
    let names = slots[2..].iter().take(by_name - 2).take_while(|slot| slot[0] == slot_kind::NAME);
    let mut units: Vec<u16> =
        names.flat_map(set::units_of).take(stream[3].into()).take_while(|unit| *unit != 0).collect();
    let (has_name, has_head) = (units.len() == usize::from(stream[3]), head[0] == slot_kind::FILE);
    if !(owns || has_name && has_head) {
        return None;
    } else if units.is_empty() || name::is_reserved(&units) {
        units = format!("FILE{:04}.CHK", Set(slots).metadata().first % 10_000).encode_utf16().collect();
    }
    let mut new = set::renamed(&slots[..if has_name { in_a_row } else { 2 }], &units, &checker.editor.codec.0);
    if !has_head {
        let (metadata, heap) = (Set(&new).metadata(), checker.editor.heap());
        let holds_entries = read_array::<512>(checker.editor.storage(), heap.cluster_offset(metadata.first))
            .is_some_and(|bytes| is_directory_like(slot::slots(&bytes)));
        let attributes = if holds_entries && metadata.size % heap.bytes_in(1) == 0 {
            attribute::DIRECTORY
        } else {
            attribute::ARCHIVE
        };
        new[0] = set::encode("_", &EntryMetadata::new(attributes, checker.now.into()), &checker.editor.codec.0)[0];
        sum::seal(&mut new);
    }
    // Nothing proves that the first cluster is not the field that was hit. Without it, the file's own is sought.
    if !Set(&new).metadata().is_directory() && is_misplaced(checker, survey, lost, &stated) {
        let metadata = EntryMetadata { first: 0, ..Set(&new).metadata() };
        set::update(&mut new, &metadata);
    }
    Some((new, if has_name && has_head { "correct its checksum" } else { "rebuild it from what is left" }, false))
}

/// Whether more than the checksum's 16 bits speaks for another first cluster.
fn has_better_place(checker: &Checker, lost: &Lost, stated: &EntryMetadata, moved: &EntryMetadata) -> bool {
    const FEW_STARTS: usize = 16;
    let Some(last) = lost.extents_of(checker.scope(), moved).and_then(|runs| last_of(&runs)) else { return false };
    let endings = Endings::new(checker.editor.storage(), checker.editor.heap(), &[]);
    endings.judge(last, moved.size) == Ending::Confirms
        || lost.runs.len() <= FEW_STARTS && lost.extents_of(checker.scope(), stated).is_none()
}

/// Whether the clusters of a set without a valid checksum are plainly not its own. After a power cut, the bitmap may
/// only be behind.
fn is_misplaced(checker: &Checker, survey: &Survey, lost: &Lost, metadata: &EntryMetadata) -> bool {
    let heap = checker.editor.heap();
    if !heap.has_cluster(metadata.first) || survey.claimed.contains(metadata.first) {
        return heap.has_cluster(metadata.first);
    }
    let run = metadata.first..metadata.first.saturating_add(heap.clusters_for(metadata.size)).min(heap.end());
    let may_be_shifted = lost.contains(run.start - 1) || !lost.contains(run.start) && !checker.is_dirty();
    metadata.is_contiguous && !run.is_empty() && !lost.covers(&run) && may_be_shifted
}

/// The slots with their count, their types and at most one other field put back.
fn versions(checker: &Checker, lost: &Lost, slots: &[Slot]) -> Vec<Vec<Slot>> {
    let mut base = slots.to_vec();
    (base[0][0], base[0][1], base[1][0]) = (slot_kind::FILE, (slots.len() - 1) as u8, slot_kind::STREAM);
    let name_slots = usize::from(slots[1][3]).div_ceil(UNITS_PER_SLOT);
    base.iter_mut().skip(2).take(name_slots).for_each(|slot| slot[0] = slot_kind::NAME);
    let with = |at: usize, bytes: &[u8]| {
        let mut version = base.clone();
        version[1][at..at + bytes.len()].copy_from_slice(bytes);
        version
    };
    let (stream, units) = (base[1], Set(&base).units().collect::<Vec<_>>());
    let length = base[2..]
        .iter()
        .take_while(|slot| slot[0] == slot_kind::NAME)
        .flat_map(set::units_of)
        .take_while(|unit| *unit != 0)
        .count();
    let fields = [
        base.clone(),
        with(1, &[stream[1] ^ NO_FAT_CHAIN]),
        with(3, &[length as u8]),
        with(4, &checker.editor.codec.0.hash(&units).to_le_bytes()),
        with(8, &stream[24..32]),
        with(24, &stream[8..16]),
    ];
    fields.into_iter().chain(lost.runs.iter().take(MAX_STARTS).map(|run| with(20, &run.start.to_le_bytes()))).collect()
}
