//! Ranges of slots that were zeroed or garbled. The directory loses only the entries in those ranges.

use crate::dialects::fat::check::survey::{DirId, Survey};
use crate::dialects::fat::record::geometry::Geometry;
use crate::dialects::fat::record::plausibility::{flaws, is_garbage, parent_named_by};
use crate::dialects::fat::record::slot::{self, ShortEntry, VACANT};
use crate::dialects::fat::repair::checker::{Checker, why_incomplete};
use crate::dialects::fat::volume::directory::{Item, end_of, items};
use crate::dialects::fat::volume::table::End;
use crate::model::clusters::lost::LostChains;
use crate::model::dialect::repair::Editor;
use crate::model::findings::finding::Finding;
use crate::model::findings::kind;
use crate::model::plan::draft::Phase;
use crate::model::wording::counted;

/// Clears garbage, and deals with the entries after end markers. Returns whether anything changed.
pub(crate) fn repair(checker: &mut Checker, survey: &Survey, lost: &LostChains) -> bool {
    for &dir in &survey.unreadable {
        let offset = survey.read_raw(&checker.editor.draft.overlay, &checker.editor.geometry, dir).offset_of(0);
        let finding = Finding::new(&kind::DIRECTORY_UNREADABLE, offset, "some of its sectors cannot be read")
            .at(survey.path(dir));
        checker.log.leave(finding, "repair a copy made with a rescue tool");
    }
    let mut garbled: Vec<DirId> = survey.garbage.keys().copied().collect();
    garbled.sort_unstable();
    for dir in garbled {
        clear_garbage(checker, survey, dir);
    }
    for &dir in &survey.entries_after_end_marker {
        repair_entries_after_marker(checker, survey, lost, dir);
    }
    checker.editor.commit()
}

fn clear_garbage(checker: &mut Checker, survey: &Survey, dir: DirId) {
    let directory = survey.read_raw(&checker.editor.draft.overlay, &checker.editor.geometry, dir);
    let garbage = &survey.garbage[&dir];
    let message = format!("garbage in {}", counted(garbage.len() as u64, "slot"));
    let finding = Finding::new(&kind::DIRECTORY_GARBAGE, directory.offset_of(garbage[0]), message)
        .at(survey.path(dir))
        .repair("clear those slots")
        // A power cut explains garbage: a cluster was added to the directory, and not all of it was zeroed yet.
        .safe_if(checker.is_dirty)
        .leaves_damaged("the entries that stood there are gone");
    if checker.log.propose(finding) {
        for &index in garbage {
            checker.editor.draft.write(Phase::Entry, directory.offset_of(index), &VACANT);
        }
    }
}

/// Brings back the entries after the end marker that claim lost chains, and marks the others as unused.
fn repair_entries_after_marker(checker: &mut Checker, survey: &Survey, lost: &LostChains, dir: DirId) {
    let geometry = checker.editor.geometry;
    let directory = checker.read_directory(survey, dir);
    let slots = directory.slots();
    let marker = end_of(slots);
    let following: Vec<Item> = items(slots, marker..slots.len()).collect();
    let (hidden, stale) = split_hidden_from_stale(checker, survey, lost, &following);
    let new_end = hidden.last().map_or(marker, |item| item.span().end);
    let finding = |kind, count: usize, what: &str| {
        let message = format!("{} after the end marker {what}", counted(count as u64, "entry"));
        Finding::new(kind, directory.offset_of(marker), message).at(survey.path(dir))
    };

    if !hidden.is_empty() {
        let finding = finding(&kind::HIDDEN_ENTRIES, hidden.len(), "with clusters of their own");
        if !checker.log.propose(finding.repair("close the gap before them")) {
            let entries = hidden.iter().filter_map(|item| item.short);
            checker.hidden.extend(entries.map(|entry| entry.first_cluster(geometry.fat_type)));
            return;
        }
    }

    // Stale entries in the gap are always cleared, since closing the gap would bring them back.
    let is_in_gap = |item: &Item| item.start < new_end;
    let finding = finding(&kind::STALE_ENTRIES, stale.len(), "with no clusters of their own");
    let clears_all = !stale.iter().all(is_in_gap)
        && checker.log.propose_unless(why_incomplete(survey), finding.repair("mark them as unused"));
    for item in stale.iter().filter(|item| clears_all || is_in_gap(item)) {
        for index in item.span() {
            let first_byte = if index < new_end { VACANT[0] } else { 0 };
            checker.editor.draft.write(Phase::Join, directory.offset_of(index), &[first_byte]);
        }
    }
    for index in (marker..new_end).filter(|&index| slot::is_end(&slots[index])) {
        checker.editor.delete_slot(Phase::Entry, directory.offset_of(index));
    }
}

/// What an item after the end marker says about clusters.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Claim {
    /// It is an empty file, a dot entry, garbage, or a long name alone.
    Nothing,
    /// It names lost clusters that fit it.
    Confirmed,
    /// It names clusters that are not its own.
    Refuted,
}

/// Returns the items that are still in use, and those that are left over from earlier contents of the directory.
fn split_hidden_from_stale<'a>(
    checker: &Checker,
    survey: &Survey,
    lost: &LostChains,
    following: &[Item<'a>],
) -> (Vec<Item<'a>>, Vec<Item<'a>>) {
    let geometry = &checker.editor.geometry;
    let claims: Vec<Claim> = following.iter().map(|item| claim_of(checker, survey, lost, item)).collect();
    // An empty file claims nothing, so the entries around it decide.
    let empty_files_end = match claims.iter().rposition(|&claim| claim == Claim::Confirmed) {
        None => 0,
        Some(last_confirmed) if claims.contains(&Claim::Refuted) => last_confirmed,
        Some(_) => following.len(),
    };
    let mut hidden = Vec::new();
    let mut stale = Vec::new();
    for (index, &item) in following.iter().enumerate() {
        let is_kept_empty_file =
            index < empty_files_end && item.short.is_some_and(|entry| is_empty_file(entry, geometry));
        if claims[index] == Claim::Confirmed || is_kept_empty_file {
            hidden.push(item);
        } else {
            stale.push(item);
        }
    }
    (hidden, stale)
}

fn claim_of(checker: &Checker, survey: &Survey, lost: &LostChains, item: &Item) -> Claim {
    let geometry = &checker.editor.geometry;
    let Some(entry) = item.short else { return Claim::Nothing };
    if entry.name.is_dot() || is_garbage(&entry.slot(), geometry) || is_empty_file(entry, geometry) {
        Claim::Nothing
    } else if owns_clusters(checker, survey, lost, entry) {
        Claim::Confirmed
    } else {
        Claim::Refuted
    }
}

fn is_empty_file(entry: &ShortEntry, geometry: &Geometry) -> bool {
    entry.size == 0
        && entry.first_cluster(geometry.fat_type) == 0
        && !entry.is_directory()
        && flaws(entry, geometry) == 0
}

fn owns_clusters(checker: &Checker, survey: &Survey, lost: &LostChains, entry: &ShortEntry) -> bool {
    let geometry = &checker.editor.geometry;
    let first = entry.first_cluster(geometry.fat_type);
    let needed = geometry.clusters_for(entry.size.get());
    let starts_directory = || parent_named_by(&checker.editor.draft.overlay, geometry, first).is_some();
    match lost.starting_at(first) {
        Some(_) if entry.is_directory() => starts_directory(),
        Some(chain) => chain.count == needed || (chain.end != End::Proper && chain.count < needed),
        // A lost directory may have been adopted before the directory that holds its entry was.
        None => {
            entry.is_directory()
                && survey.dir_of.get(&first).is_some_and(|&dir| survey.is_orphan(dir))
                && starts_directory()
        }
    }
}
