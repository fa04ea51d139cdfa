//! Stretches of a directory that were zeroed or garbled. Each costs only the entries in it.

use crate::dialects::fat::check::survey::{DirId, Survey};
use crate::dialects::fat::record::plausibility::{flaws, is_garbage, parent_named_by};
use crate::dialects::fat::record::slot::{self, ShortEntry, VACANT};
use crate::dialects::fat::repair::checker::{Checker, blind_spot};
use crate::dialects::fat::volume::directory::{Item, end_of, items};
use crate::dialects::fat::volume::table::End;
use crate::model::clusters::lost::LostChains;
use crate::model::dialect::repair::Editor;
use crate::model::findings::finding::Finding;
use crate::model::findings::kind;
use crate::model::plan::draft::Phase;
use crate::model::wording::counted;

pub(crate) fn repair(checker: &mut Checker, survey: &Survey, lost: &LostChains) -> bool {
    for &dir in &survey.unreadable {
        let offset = survey.read_raw(&checker.editor.draft.overlay, &checker.editor.geometry, dir).offset_of(0);
        let finding = Finding::new(&kind::DIRECTORY_UNREADABLE, offset, "some of its sectors cannot be read")
            .at(survey.path(dir));
        checker.log.leave(finding, "repair a copy made with a rescue tool");
    }
    let mut garbled: Vec<DirId> = survey.garbage.keys().copied().collect();
    garbled.sort_unstable();
    garbled.into_iter().for_each(|dir| clear_garbage(checker, survey, dir));
    survey.entries_after_end_marker.iter().for_each(|&dir| look_after_marker(checker, survey, lost, dir));
    checker.editor.commit()
}

fn clear_garbage(checker: &mut Checker, survey: &Survey, dir: DirId) {
    let (directory, garbage) =
        (survey.read_raw(&checker.editor.draft.overlay, &checker.editor.geometry, dir), &survey.garbage[&dir]);
    // A power cut explains garbage: a cluster was added to the directory, and not all of it was zeroed yet.
    let message = format!("garbage in {}", counted(garbage.len() as u64, "slot"));
    let finding = Finding::new(&kind::DIRECTORY_GARBAGE, directory.offset_of(garbage[0]), message).at(survey.path(dir));
    if checker.log.propose(
        finding
            .repair("clear those slots")
            .safe_if(checker.is_dirty)
            .leaves_damaged("the entries that stood there are gone"),
    ) {
        garbage.iter().for_each(|&index| checker.editor.draft.write(Phase::Entry, directory.offset_of(index), &VACANT));
    }
}

/// Brings back the entries after the end marker that claim lost chains, and retires the others.
fn look_after_marker(checker: &mut Checker, survey: &Survey, lost: &LostChains, dir: DirId) {
    let geometry = checker.editor.geometry;
    let directory = survey.read(&checker.editor.draft.overlay, &geometry, dir);
    let (slots, marker) = (directory.slots(), end_of(directory.slots()));
    let following: Vec<Item> = items(slots, marker..slots.len()).collect();
    let is_empty_file = |entry: &ShortEntry| {
        entry.size == 0
            && entry.first_cluster(geometry.fat_type) == 0
            && !entry.is_directory()
            && flaws(entry, &geometry) == 0
    };
    let verdicts: Vec<Option<bool>> = (following.iter())
        .map(|item| {
            item.short
                .filter(|entry| !entry.name.is_dot() && !is_garbage(&entry.slot(), &geometry) && !is_empty_file(entry))
                .map(|entry| owns_clusters(checker, survey, lost, entry))
        })
        .collect();
    // An empty file claims nothing, so it is judged by its company.
    let last_owner = verdicts.iter().rposition(|verdict| *verdict == Some(true));
    let neighbours = last_owner.map_or(0, |last| if verdicts.contains(&Some(false)) { last } else { following.len() });
    let is_alive = |(index, item): &(usize, &Item)| {
        verdicts[*index] == Some(true) || *index < neighbours && item.short.is_some_and(is_empty_file)
    };
    let (alive, stale): (Vec<_>, Vec<_>) = following.iter().enumerate().partition(is_alive);
    let new_end = alive.last().map_or(marker, |(_, item)| item.span().end);
    let finding = |kind, count: usize, what: &str| {
        Finding::new(
            kind,
            directory.offset_of(marker),
            format!("{} after the end marker {what}", counted(count as u64, "entry")),
        )
        .at(survey.path(dir))
    };
    if !alive.is_empty()
        && !checker.log.propose(
            finding(&kind::HIDDEN_ENTRIES, alive.len(), "with clusters of their own")
                .repair("close the gap before them"),
        )
    {
        checker.hidden.extend(alive.iter().filter_map(|(_, item)| Some(item.short?.first_cluster(geometry.fat_type))));
        return;
    }
    let retirement =
        finding(&kind::STALE_ENTRIES, stale.len(), "with no clusters of their own").repair("mark them as unused");
    // Those in the gap go with it, or closing it would revive them.
    let in_gap = |(_, item): &(usize, &Item)| item.start < new_end;
    let retires_all = !stale.iter().all(in_gap) && checker.log.propose_unless(blind_spot(survey), retirement);
    for index in stale.iter().filter(|pair| retires_all || in_gap(pair)).flat_map(|(_, item)| item.span()) {
        checker.editor.draft.write(
            Phase::Join,
            directory.offset_of(index),
            &[if index < new_end { VACANT[0] } else { 0 }],
        );
    }
    (marker..new_end)
        .filter(|&index| slot::is_end(&slots[index]))
        .for_each(|index| checker.editor.delete_slot(Phase::Entry, directory.offset_of(index)));
}

fn owns_clusters(checker: &Checker, survey: &Survey, lost: &LostChains, entry: &ShortEntry) -> bool {
    let (geometry, first) = (&checker.editor.geometry, entry.first_cluster(checker.editor.geometry.fat_type));
    let needed = geometry.clusters_for(entry.size.get());
    let is_directory = || parent_named_by(&checker.editor.draft.overlay, geometry, first).is_some();
    match lost.starting_at(first) {
        Some(_) if entry.is_directory() => is_directory(),
        Some(chain) => chain.count == needed || chain.end != End::Proper && chain.count < needed,
        // It may have been adopted before the directory that holds its entry was.
        None => {
            entry.is_directory()
                && survey.dir_of.get(&first).is_some_and(|&dir| survey.is_orphan(dir))
                && is_directory()
        }
    }
}
