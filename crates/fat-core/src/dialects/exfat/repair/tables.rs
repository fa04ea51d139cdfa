//! Repairs the bitmap, the up-case table, and the FAT's reserved entries.

use super::checker::Checker;
use crate::dialects::exfat::check::survey::{ROOT, Survey};
use crate::dialects::exfat::format::layout::UPCASE_BYTES;
use crate::dialects::exfat::locate::FAT_OPENING;
use crate::dialects::exfat::record::set::{TableEntry, kind as slot_kind};
use crate::dialects::exfat::record::upcase::{RECOMMENDED_CHECKSUM, Upcase};
use crate::dialects::exfat::repair::table_places::Wanted;
use crate::dialects::exfat::volume::root::{Root, Structure};
use crate::error::Result;
use crate::model::clusters::set::{Run, length};
use crate::model::clusters::space::FreeSpace;
use crate::model::dialect::repair::Editor;
use crate::model::entry::slot::Slot;
use crate::model::findings::finding::Finding;
use crate::model::findings::kind::{self, FindingKind};
use crate::model::findings::log::NO_ROOM;
use crate::model::plan::draft::Phase;
use crate::model::storage::read_array;
use crate::model::wording::counted;

/// Sets the bit of each cluster that has an owner.
pub(super) fn mark_claimed(checker: &mut Checker, survey: &Survey) -> Result<bool> {
    let unmarked = survey.claimed.without(&checker.editor.allocation.allocated);
    if unmarked.is_empty() || checker.tables.bitmap.is_none() {
        return Ok(false);
    }
    let first = unmarked[0].start;
    let message = format!("{} in use, from cluster {first} on, and marked free", counted(length(&unmarked), "cluster"));
    let finding = Finding::new(&kind::BITMAP, checker.editor.heap().cluster_offset(first), message);
    if checker.log.propose(finding.repair("mark them as used")) {
        checker.editor.allocation.mark_used(Phase::Link, &unmarked);
    }
    Ok(checker.editor.commit())
}

/// Repairs the FAT's reserved entries, the up-case table, and the entries and chains of both tables.
pub(super) fn repair(checker: &mut Checker, survey: &Survey) -> Result<bool> {
    repair_reserved_entries(checker);
    let steps_before = checker.editor.draft.plan.steps.len();
    let mut tables = std::mem::take(&mut checker.tables);
    if let Some(useless) = tables.useless_upcase {
        let message = "the up-case table is missing, or its checksum is wrong";
        let finding = Finding::new(&kind::UPCASE_TABLE, useless.entry_offset.unwrap_or(0), message);
        if checker.log.propose(finding.repair("write the recommended table")) {
            checker.protect(survey);
            tables.upcase = rewrite_upcase(checker, survey, tables.upcase.take(), useless.entry_offset);
            tables.useless_upcase = None;
        }
    }
    // An entry can make the root grow, and the next entry then needs a survey that shows that.
    let is_survey_current = |checker: &Checker| checker.editor.draft.plan.steps.len() == steps_before;
    if let Some(bitmap) = &mut tables.bitmap
        && is_survey_current(checker)
    {
        repair_entry(checker, survey, bitmap, &kind::BITMAP, "bitmap");
    }
    if let Some(upcase) = &mut tables.upcase
        && is_survey_current(checker)
    {
        repair_entry(checker, survey, upcase, &kind::UPCASE_TABLE, "up-case table");
    }
    checker.tables = tables;
    Ok(checker.editor.commit() || checker.editor.draft.plan.steps.len() > steps_before)
}

fn repair_reserved_entries(checker: &mut Checker) {
    let offset = checker.editor.allocation.table.geometry.entry_offset(0);
    let Some(bytes) = read_array::<8>(checker.editor.storage(), offset) else { return };
    let has_media_entry = bytes[0] >= 0xF0 && bytes[1..4] == [0xFF; 3];
    let has_end_mark = bytes[7] >= 0x0F;
    if has_media_entry && has_end_mark {
        return;
    }
    let finding = Finding::new(&kind::FAT_RESERVED_ENTRY, offset, "FAT[0] or FAT[1] is impossible")
        .repair("set both to their standard values");
    if checker.log.propose(finding) {
        checker.editor.draft.write(Phase::Link, offset, &FAT_OPENING);
    }
}

/// Writes the recommended table over the `old` one, or else into new clusters. Returns `None` if there is no room.
fn rewrite_upcase(
    checker: &mut Checker,
    survey: &Survey,
    old: Option<Wanted>,
    entry_offset: Option<u64>,
) -> Option<Wanted> {
    let runs = match old {
        Some(old) => overwrite_upcase(checker, old.structure.runs)?,
        None => create_upcase(checker)?,
    };
    let slot = TableEntry::slot(slot_kind::UPCASE, runs[0].start, UPCASE_BYTES, RECOMMENDED_CHECKSUM);
    checker.editor.set_chain(&runs);
    if entry_offset.is_some() {
        store_entry(checker, survey, slot)?;
    }
    let structure = Structure { offset: entry_offset, entry: *TableEntry::of(&slot), runs, is_chained: true };
    Some(Wanted { structure, needs_entry: entry_offset.is_none() })
}

fn overwrite_upcase(checker: &mut Checker, runs: Vec<Run>) -> Option<Vec<Run>> {
    let bytes = Upcase::recommended_bytes();
    let mut rest = bytes.as_slice();
    let heap = checker.editor.heap();
    for range in heap.byte_ranges(&runs, UPCASE_BYTES) {
        let part = rest.split_off(..(range.end - range.start) as usize)?;
        checker.editor.draft.write(Phase::Data, range.start, part);
    }
    Some(runs)
}

fn create_upcase(checker: &mut Checker) -> Option<Vec<Run>> {
    let Some(runs) = checker.editor.create(&mut checker.space, &Upcase::recommended_bytes()) else {
        checker.log.retract(NO_ROOM);
        return None;
    };
    checker.structures.extend(runs.clone());
    Some(runs)
}

/// Rebuilds the chain and the entry of a table, if either is damaged.
fn repair_entry(checker: &mut Checker, survey: &Survey, wanted: &mut Wanted, kind: &'static FindingKind, name: &str) {
    let table = &wanted.structure;
    if table.is_chained && !wanted.needs_entry {
        return;
    }
    let message = format!("the {} of the {name} is damaged", if wanted.needs_entry { "entry" } else { "chain" });
    // The log tells findings apart by kind and offset, so this one does not use the table's first byte.
    let offset = checker.editor.heap().cluster_offset(table.runs[0].start) + 1;
    // A new entry may need a new cluster for the root.
    let obstacle = if table.offset.is_none() { checker.hold_on_lost(survey) } else { None };
    if !checker.log.propose_unless(obstacle, Finding::new(kind, offset, message).repair("rebuild it")) {
        return;
    }
    checker.editor.set_chain(&table.runs);
    let slot: Slot = zerocopy::transmute!(table.entry);
    if wanted.needs_entry && store_entry(checker, survey, slot).is_none() {
        return;
    }
    wanted.needs_entry = false;
    wanted.structure.is_chained = true;
}

/// Writes the entry of a table over its old one, or else into a free slot. The place is looked up now: since the tables
/// were loaded, a repair may have revealed the old entry, or cleared its slot and given that to another.
fn store_entry(checker: &mut Checker, survey: &Survey, slot: Slot) -> Option<()> {
    checker.editor.commit();
    checker.protect(survey);
    let root = Root::read(checker.editor.storage(), &checker.editor.allocation.table).directory;
    if let Some(index) = place_for_entry(&root.slots()[..root.end()], &slot) {
        checker.editor.draft.write(Phase::Entry, root.offset_of(index), &slot);
    } else if checker.editor.append_to_root(&mut checker.space, survey.dirs[ROOT].runs.clone(), &[slot]).is_none() {
        checker.log.retract(NO_ROOM);
        return None;
    }
    checker.editor.commit();
    Some(())
}

/// Returns the index of the table's old entry, or else that of an unused slot near the start of the root.
fn place_for_entry(slots: &[Slot], entry: &Slot) -> Option<usize> {
    /// FirstCluster and DataLength fill an entry from this byte on (section 6.2).
    const ALLOCATION_OFFSET: usize = 20;
    /// Some drivers look for the tables among the first entries only.
    const EARLY_SLOTS: usize = 3;
    // An entry whose type is damaged still has the place and the size of its table.
    let has_same_clusters = |slot: &Slot| {
        matches!(slot[0], slot_kind::BITMAP | slot_kind::UPCASE)
            && slot[ALLOCATION_OFFSET..] == entry[ALLOCATION_OFFSET..]
    };
    slots
        .iter()
        .position(has_same_clusters)
        .or_else(|| slots.iter().position(|slot| slot[0] == entry[0]))
        .or_else(|| slots.iter().take(EARLY_SLOTS).position(|slot| slot[0] == slot_kind::VACANT))
}
