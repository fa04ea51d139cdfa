//! Entry sets that stand after the end marker of their directory, where no driver sees them.

use std::ops::Range;

use super::checker::Checker;
use crate::dialects::exfat::check::lost::Lost;
use crate::dialects::exfat::check::survey::Survey;
use crate::dialects::exfat::record::item::{DirectoryKind, Item, items};
use crate::dialects::exfat::record::set::kind as slot_kind;
use crate::error::Result;
use crate::model::dialect::repair::Editor;
use crate::model::entry::node::EntryMetadata;
use crate::model::entry::slot;
use crate::model::findings::finding::Finding;
use crate::model::findings::kind;
use crate::model::plan::draft::Phase;
use crate::model::wording::counted;

/// Brings back the sets after an end marker that own lost clusters. Whatever else stands there is no entry.
pub(super) fn reveal(checker: &mut Checker, survey: &Survey) -> Result<bool> {
    if survey.entries_after_end_marker.is_empty() {
        return Ok(false);
    }
    let lost = checker.lost(survey);
    for &dir in &survey.entries_after_end_marker {
        reveal_in_directory(checker, survey, &lost, dir);
    }
    Ok(checker.editor.commit())
}

fn reveal_in_directory(checker: &mut Checker, survey: &Survey, lost: &Lost, dir: usize) {
    let directory = checker.read(survey, dir);
    let slots = directory.slots();
    let marker = directory.end();
    let mut hidden: Vec<Range<usize>> = Vec::new();
    let mut stale_slots: Vec<usize> = Vec::new();
    for (span, item) in items(slots, marker..slots.len(), DirectoryKind::Subdirectory) {
        let Item::File(set) = item else { continue };
        let metadata = set.metadata();
        if owns_lost_clusters(checker, lost, &metadata) {
            hidden.push(span);
        } else if metadata.first != 0 {
            stale_slots.extend(span);
        }
    }
    let Some(last) = hidden.last() else { return };
    let new_end = (last.end..slots.len()).find(|&index| slot::is_end(&slots[index])).unwrap_or(slots.len());
    let message = format!("{} after the end marker with clusters of their own", counted(hidden.len() as u64, "entry"));
    let finding = Finding::new(&kind::HIDDEN_ENTRIES, directory.offset_of(marker), message).at(survey.path(dir));
    if !checker.log.propose(finding.repair("close the gap before them")) {
        return;
    }
    // Stale sets are marked as unused first, since closing the gap would bring them back.
    for index in stale_slots.into_iter().filter(|&index| index < new_end) {
        checker.editor.draft.write(Phase::Join, directory.offset_of(index), &[slots[index][0] & !slot_kind::IN_USE]);
    }
    for index in (marker..new_end).filter(|&index| slot::is_end(&slots[index])) {
        checker.editor.draft.write(Phase::Entry, directory.offset_of(index), &[slot_kind::VACANT]);
    }
}

fn owns_lost_clusters(checker: &Checker, lost: &Lost, metadata: &EntryMetadata) -> bool {
    let is_adopted = || checker.orphans.iter().any(|runs| runs[0].start == metadata.first);
    lost.contains(metadata.first) || (metadata.is_directory() && is_adopted())
}
