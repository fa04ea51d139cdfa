//! Slots that belong to no valid entry set. They are made into sets again where that is possible, and else cleared.

use super::checker::Checker;
use super::directory_chains;
use super::set_recovery::{DamagedSet, RecoveredSet};
use crate::dialects::exfat::check::lost::Lost;
use crate::dialects::exfat::check::survey::{ROOT, Survey};
use crate::dialects::exfat::record::item::{DirectoryKind, Item, items};
use crate::dialects::exfat::record::set::{self, Set, kind as slot_kind};
use crate::dialects::exfat::volume::directory::Directory;
use crate::error::Result;
use crate::model::clusters::space::FreeSpace;
use crate::model::dialect::repair::Editor;
use crate::model::entry::slot::SLOT;
use crate::model::findings::finding::Finding;
use crate::model::findings::kind;
use crate::model::plan::draft::Phase;
use crate::model::storage::BLOCK;
use crate::model::wording::counted;

/// A set has its file entry and at most 255 others (section 6.3.2).
const MAX_SET_SLOTS: usize = 256;

pub(super) fn repair_strays(checker: &mut Checker, survey: &Survey) -> Result<bool> {
    for &dir in &survey.unreadable {
        let offset = checker.editor.heap().cluster_offset(survey.dirs[dir].metadata.first);
        let finding = Finding::new(&kind::DIRECTORY_UNREADABLE, offset, "some of its sectors cannot be read");
        checker.log.leave(finding.at(survey.path(dir)), "repair a copy made with a rescue tool");
    }
    if survey.garbled.is_empty() {
        return Ok(false);
    }
    let lost = checker.lost(survey);
    // A set can go on in a cluster that is yet to be joined to its directory.
    if directory_chains::repair(checker, survey)? {
        return Ok(true);
    }
    let may_lack_slots =
        checker.log.has_declined(&kind::DIRECTORY_CHAIN) || checker.log.has_declined(&kind::HIDDEN_ENTRIES);
    if !may_lack_slots {
        for &dir in survey.garbled.iter().filter(|dir| !survey.unreadable.contains(dir)) {
            let directory = checker.read(survey, dir);
            let garbage = recover_sets(checker, survey, &lost, dir, &directory);
            clear_garbage(checker, survey, dir, &directory, &garbage);
        }
    }
    Ok(checker.editor.commit())
}

/// Repairs the damaged sets of a directory. Returns the indices of the stray slots that are part of no set.
fn recover_sets(checker: &mut Checker, survey: &Survey, lost: &Lost, dir: usize, directory: &Directory) -> Vec<usize> {
    let slots = directory.slots();
    let mut is_valid = vec![false; slots.len()];
    let mut strays = Vec::new();
    for (span, item) in items(slots, 0..directory.end(), DirectoryKind::root_if(dir == ROOT)) {
        match item {
            Item::Stray => strays.push(span.start),
            _ => is_valid[span].fill(true),
        }
    }
    let mut garbage = Vec::new();
    for stray in strays {
        let Some((start, recovered)) = recover_set_around(checker, survey, lost, directory, &is_valid, stray) else {
            if !is_valid[stray] {
                garbage.push(stray);
            }
            continue;
        };
        let span = start..start + recovered.slots.len();
        is_valid[span.clone()].fill(true);
        // A damaged file entry was taken for garbage before its stream was reached.
        garbage.pop_if(|index| *index == start);
        let finding = Finding::new(&kind::ENTRY_SET, directory.offset_of(start), "its entries do not form a valid set")
            .at(survey.path_in(dir, &Set(&recovered.slots).name()))
            .repair(recovered.repair);
        if checker.log.propose(if recovered.is_proven { finding.makes_whole() } else { finding }) {
            checker.editor.rewrite(&directory.placed(span), &recovered.slots);
        }
    }
    garbage
}

/// If the stray slot is a file entry or a stream, tries to recover its set. Also returns the index where that starts.
fn recover_set_around(
    checker: &Checker,
    survey: &Survey,
    lost: &Lost,
    directory: &Directory,
    is_valid: &[bool],
    stray: usize,
) -> Option<(usize, RecoveredSet)> {
    let start = match directory.slots()[stray][0] {
        slot_kind::FILE => stray,
        slot_kind::STREAM => stray.checked_sub(1)?,
        _ => return None,
    };
    let room = is_valid[start..].iter().take(MAX_SET_SLOTS).take_while(|&&is_valid| !is_valid).count();
    let may_be_torn = checker.is_dirty() && (directory.offset_of(start) + SLOT as u64).is_multiple_of(BLOCK as u64);
    let damaged = DamagedSet { checker, survey, lost, slots: &directory.slots()[start..start + room], may_be_torn };
    Some((start, damaged.recover()?))
}

fn clear_garbage(checker: &mut Checker, survey: &Survey, dir: usize, directory: &Directory, garbage: &[usize]) {
    let Some(&first) = garbage.first() else { return };
    // What is left of a set that a driver was writing or deleting owns nothing.
    let is_safe = checker.is_dirty() || garbage.iter().all(|&index| set::has_known_kind(&directory.slots()[index]));
    let message = format!("garbage in {}", counted(garbage.len() as u64, "slot"));
    let finding = Finding::new(&kind::DIRECTORY_GARBAGE, directory.offset_of(first), message)
        .at(survey.path(dir))
        .repair("clear those slots")
        .safe_if(is_safe)
        .leaves_damaged("the entries that stood there are gone");
    if checker.log.propose(finding) {
        for &index in garbage {
            checker.editor.draft.write(Phase::Entry, directory.offset_of(index), &[slot_kind::VACANT]);
        }
    }
}
