//! The clusters and the lengths of directories. A cluster that holds something else is let go, not overwritten.

use foldhash::{HashMap, HashSet};

use super::checker::{Checker, TRY_RECOVERY};
use crate::dialects::exfat::check::lost_entries::LostEntries;
use crate::dialects::exfat::check::survey::{Dir, ROOT, Survey, is_directory_like};
use crate::dialects::exfat::record::item::{DirectoryKind, Item, items};
use crate::dialects::exfat::volume::directory::Directory;
use crate::error::Result;
use crate::model::clusters::chain::End;
use crate::model::clusters::heap::Heap;
use crate::model::clusters::set::{Run, extend_runs, last_of, length, split};
use crate::model::clusters::space::FreeSpace;
use crate::model::dialect::repair::Editor;
use crate::model::entry::node::EntryMetadata;
use crate::model::entry::shared_directory::why_undecidable;
use crate::model::entry::slot::{self, attribute};
use crate::model::findings::finding::Finding;
use crate::model::findings::kind;
use crate::model::findings::log::NO_ROOM;
use crate::model::storage::{BLOCK, is_zero, read_array};
use crate::model::wording::counted;

/// How many lost pieces are tried as the rest of one directory.
const MAX_PIECES: usize = 256;

/// Repairs each directory whose chain is broken, or does not have the length that its entry states.
pub(super) fn repair(checker: &mut Checker, survey: &Survey) -> Result<bool> {
    let heap = checker.editor.heap();
    let is_damaged = |dir: &Dir| dir.is_broken() || !has_right_length(dir, heap);
    let damaged: Vec<usize> =
        (0..survey.dirs.len()).filter(|&id| !survey.is_orphan(id) && is_damaged(&survey.dirs[id])).collect();
    if damaged.is_empty() {
        return Ok(checker.editor.commit());
    }
    let mut pieces = checker.lost_entries(survey);
    let by_first: HashMap<u32, usize> =
        survey.dirs.iter().enumerate().filter_map(|(id, dir)| Some((dir.runs.first()?.start, id))).collect();
    for id in damaged {
        if is_file(checker, survey, id) {
            make_file(checker, survey, id);
            continue;
        }
        let Some(runs) = propose_clusters(checker, survey, &by_first, &mut pieces, id) else { continue };
        let dir = &survey.dirs[id];
        if !runs.is_empty() {
            set_clusters(checker, survey, id, &runs);
        } else if is_shared(dir) {
            checker.editor.rewrite(&dir.entry, &[]);
        } else {
            give_first_cluster(checker, survey, dir);
            // The next cluster must be taken under a survey that knows this one.
            break;
        }
    }
    Ok(checker.editor.commit())
}

fn has_right_length(dir: &Dir, heap: Heap) -> bool {
    let bytes = heap.bytes_in(length(&dir.runs));
    dir.entry.is_empty() || (dir.metadata.size == bytes && dir.metadata.valid == bytes)
}

/// Whether the directory's first cluster already belongs to another directory or to a table.
fn is_shared(dir: &Dir) -> bool {
    dir.runs.is_empty() && matches!(dir.end, End::Taken(_))
}

/// Returns how many clusters the directory has fewer than its entry states.
fn missing_clusters(dir: &Dir, heap: Heap) -> u32 {
    let count = length(&dir.runs);
    let is_valid_length_right = dir.metadata.valid == heap.bytes_in(count) && !dir.runs.is_empty();
    let size = if is_valid_length_right && !dir.is_full { dir.metadata.valid } else { dir.metadata.size };
    heap.clusters_for(size).saturating_sub(count)
}

fn describe_damage(dir: &Dir, heap: Heap) -> Finding {
    let offset = dir.offset(heap);
    let count = length(&dir.runs);
    if is_shared(dir) {
        Finding::new(&kind::DIRECTORY_CYCLE, offset, "it leads to clusters that another directory has")
    } else if dir.runs.is_empty() {
        let message = format!("it starts at cluster {}, where no directory starts", dir.metadata.first);
        Finding::new(&kind::DIRECTORY_MISSING, offset, message)
    } else if dir.is_broken() || missing_clusters(dir, heap) > 0 {
        let message = format!("the directory breaks off after {}", counted(count, "cluster"));
        Finding::new(&kind::DIRECTORY_CHAIN, offset, message)
    } else {
        let message =
            format!("its length is {} bytes, and its clusters have {}", dir.metadata.size, heap.bytes_in(count));
        Finding::new(&kind::ENTRY_LENGTH, offset, message)
    }
}

/// Proposes the repair of a damaged directory. If it is approved, returns the clusters that the directory is to have.
fn propose_clusters(
    checker: &mut Checker,
    survey: &Survey,
    by_first: &HashMap<u32, usize>,
    pieces: &mut Vec<LostEntries>,
    id: usize,
) -> Option<Vec<Run>> {
    let heap = checker.editor.heap();
    let dir = &survey.dirs[id];
    let finding = describe_damage(dir, heap).at(survey.path(id));
    if is_shared(dir)
        && let Some(rival) = rival_of(survey, by_first, id)
    {
        let has_lost_directory = pieces.iter().any(|piece| piece.is_confirmed) || !checker.orphans.is_empty();
        let entries = [dir.offset(heap), survey.dirs[rival].offset(heap)];
        if let Some(reason) = why_undecidable(&checker.editor.draft.overlay.base, entries, has_lost_directory) {
            checker.log.leave(finding.against(Some(survey.path(rival))), reason);
            return None;
        }
    }
    let missing = if id == ROOT { None } else { Some(missing_clusters(dir, heap)) };
    let rest = if is_overwritten(checker, survey, dir) { None } else { take_rest(pieces, dir, missing) };
    let finding = match &rest {
        Some(rest) => joining(finding, rest),
        None if is_shared(dir) => finding.repair("remove this entry"),
        None if dir.runs.is_empty() => {
            finding.repair("give it a new first cluster").leaves_damaged("its entries are gone")
        }
        None if finding.kind == &kind::ENTRY_LENGTH => finding.repair("round the length to its clusters"),
        None => finding.repair("end it there"),
    };
    if id == ROOT && dir.runs.is_empty() {
        checker.log.leave(finding, TRY_RECOVERY);
        checker.log.freeze("the root directory is missing");
        return None;
    }
    let obstacle = if survey.unreadable.is_empty() { None } else { Some("a directory cannot be read") };
    if !checker.log.propose_unless(obstacle, finding) {
        return None;
    }
    let mut runs = dir.runs.clone();
    extend_runs(&mut runs, rest.unwrap_or_default());
    Some(runs)
}

/// Gives a finding the repair that joins a directory to its lost rest.
fn joining(finding: Finding, rest: &[Run]) -> Finding {
    finding.repair(format!("join it to its lost rest of {}", counted(length(rest), "cluster"))).makes_whole()
}

/// A first cluster that is in use, and that nothing else has, was overwritten. No lost directory replaces it.
fn is_overwritten(checker: &Checker, survey: &Survey, dir: &Dir) -> bool {
    let first = dir.metadata.first;
    dir.runs.is_empty()
        && checker.editor.heap().has_cluster(first)
        && !checker.editor.is_free(first)
        && !survey.claimed.contains(first)
}

fn set_clusters(checker: &mut Checker, survey: &Survey, id: usize, runs: &[Run]) {
    if id == ROOT {
        checker.editor.set_chain(runs);
    } else {
        let dir = &survey.dirs[id];
        checker.editor.set_extents(&dir.entry, dir.metadata, runs);
    }
}

fn give_first_cluster(checker: &mut Checker, survey: &Survey, dir: &Dir) {
    checker.protect(survey);
    match checker.editor.create(&mut checker.space, &[]) {
        Some(runs) => checker.editor.set_extents(&dir.entry, dir.metadata, &runs),
        None => checker.log.retract(NO_ROOM),
    }
}

fn make_file(checker: &mut Checker, survey: &Survey, id: usize) {
    let dir = &survey.dirs[id];
    let message = "it is marked as a directory, but has the size and the data of a file";
    let finding = Finding::new(&kind::ENTRY_TYPE, dir.offset(checker.editor.heap()), message).at(survey.path(id));
    if checker.log.propose(finding.repair("make it a file")) {
        let attributes = dir.metadata.attributes & !attribute::DIRECTORY;
        checker.editor.update(&dir.entry, &EntryMetadata { attributes, ..dir.metadata });
    }
}

/// Whether only the attribute makes the entry a directory. A directory fills whole clusters (section 7.6.7).
fn is_file(checker: &Checker, survey: &Survey, id: usize) -> bool {
    /// The slots of the shortest set.
    const SET_SLOTS: usize = 3;
    let dir = &survey.dirs[id];
    let heap = checker.editor.heap();
    let EntryMetadata { first, size, valid, .. } = dir.metadata;
    if id == ROOT || size != valid || size.is_multiple_of(heap.bytes_in(1)) || !heap.has_cluster(first) {
        return false;
    }
    let is_anothers = dir.runs.is_empty() && survey.claimed.contains(first);
    let start = read_array::<BLOCK>(checker.editor.storage(), heap.cluster_offset(first)).unwrap_or([0; BLOCK]);
    let slots = slot::slots(&start);
    let has_entries = is_directory_like(slots) && !slots[..SET_SLOTS].iter().any(slot::is_end);
    !is_anothers && !checker.editor.is_free(first) && !has_entries && !is_zero(&start)
}

/// Returns the directory with the same first cluster, unless it lies above this one. That shows this entry to be wrong.
fn rival_of(survey: &Survey, by_first: &HashMap<u32, usize>, id: usize) -> Option<usize> {
    let rival = *by_first.get(&survey.dirs[id].metadata.first)?;
    let parent_of = |&dir: &usize| if dir == ROOT { None } else { Some(survey.dirs[dir].parent) };
    let mut ancestors = std::iter::successors(Some(id), parent_of);
    if survey.dirs[rival].entry.is_empty() || ancestors.any(|ancestor| ancestor == rival) { None } else { Some(rival) }
}

/// Takes out the piece that completes a directory. It has the missing length, and lies right after the directory or is
/// the only such piece. `missing` is `None` for the root, which states no length.
fn take_rest(pieces: &mut Vec<LostEntries>, dir: &Dir, missing: Option<u32>) -> Option<Vec<Run>> {
    if !dir.is_full {
        return None;
    }
    let fitting: Vec<usize> =
        (0..pieces.len()).filter(|&index| missing.is_none_or(|count| length(&pieces[index].runs) == count)).collect();
    let is_adjacent = |index: usize| last_of(&dir.runs).is_some_and(|last| pieces[index].runs[0].start == last + 1);
    let is_length_evidence = !dir.runs.is_empty() && missing.is_some();
    let index = if let Some(&adjacent) = fitting.iter().find(|&&index| is_adjacent(index)) {
        adjacent
    } else if let [only] = fitting[..]
        && (pieces[only].is_confirmed || is_length_evidence)
    {
        only
    } else {
        return None;
    };
    Some(pieces.swap_remove(index).runs)
}

/// Has the survey walk the lost directories whose entries are confirmed by the clusters that they name.
pub(super) fn adopt_lost(checker: &mut Checker, survey: &Survey) -> Result<bool> {
    let known: HashSet<u32> = checker.orphans.iter().map(|runs| runs[0].start).collect();
    for piece in checker.lost_entries(survey) {
        if piece.is_confirmed && !known.contains(&piece.runs[0].start) {
            checker.orphans.push(piece.runs);
        }
    }
    Ok(checker.orphans.len() > known.len())
}

/// A driver adds a cluster to a directory and fills it before it writes the new length. If a set runs from the end of
/// a directory on into lost clusters, its checksum proves that those belong to the directory.
pub(super) fn extend_over_lost_entries(checker: &mut Checker, survey: &Survey) -> Result<bool> {
    let may_be_cut = |id: usize| survey.dirs[id].is_full && !survey.is_orphan(id) && !survey.dirs[id].runs.is_empty();
    let cut: Vec<usize> = survey.garbled.iter().copied().filter(|&id| may_be_cut(id)).collect();
    let mut pieces = if cut.is_empty() { Vec::new() } else { checker.lost_entries(survey) };
    for id in cut {
        let dir = &survey.dirs[id];
        let continues = |piece: &LostEntries| has_set_across(checker, &dir.runs, &piece.runs);
        let Some(index) = pieces.iter().take(MAX_PIECES).position(continues) else { continue };
        let rest = pieces.swap_remove(index).runs;
        let offset = dir.offset(checker.editor.heap());
        let finding = Finding::new(&kind::DIRECTORY_CHAIN, offset, "the directory ends in the middle of an entry")
            .at(survey.path(id));
        if checker.log.propose(joining(finding, &rest)) {
            let mut runs = dir.runs.clone();
            extend_runs(&mut runs, rest);
            set_clusters(checker, survey, id, &runs);
        }
    }
    Ok(checker.editor.commit())
}

/// Whether a valid set starts in the clusters `before` and ends in the clusters `after`.
fn has_set_across(checker: &Checker, before: &[Run], after: &[Run]) -> bool {
    /// How many clusters are read on each side.
    const REACH: u32 = 2;
    let (_, last_clusters) = split(before, length(before).saturating_sub(REACH));
    let (first_clusters, _) = split(after, REACH);
    let runs = [&last_clusters[..], &first_clusters[..]].concat();
    let joined = Directory::read(checker.editor.storage(), checker.editor.heap(), runs);
    let boundary = length(&last_clusters) as usize * joined.slots_per_cluster();
    items(joined.slots(), 0..joined.end(), DirectoryKind::Subdirectory)
        .any(|(span, item)| matches!(item, Item::File(_)) && span.start < boundary && boundary < span.end)
}
