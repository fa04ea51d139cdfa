//! The clusters and the lengths of directories. A cluster that holds something else is let go, not overwritten.

use foldhash::{HashMap, HashSet};

use super::checker::Checker;
use crate::dialects::exfat::check::survey::{Dir, ROOT, Survey, is_directory_like};
use crate::dialects::exfat::record::item::{DirectoryKind, Item, items};
use crate::dialects::exfat::volume::directory::Directory;
use crate::error::Result;
use crate::model::clusters::chain::End;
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

pub(super) fn repair(checker: &mut Checker, survey: &Survey) -> Result<bool> {
    let heap = checker.editor.heap();
    let is_broken = |dir: &Dir| dir.end != End::Proper || dir.has_foreign_clusters;
    let has_length = |dir: &Dir| {
        dir.entry.is_empty() || [dir.metadata.size, dir.metadata.valid] == [heap.bytes_in(length(&dir.runs)); 2]
    };
    let mut troubled = (0..survey.dirs.len())
        .filter(|&index| {
            !survey.is_orphan(index) && (is_broken(&survey.dirs[index]) || !has_length(&survey.dirs[index]))
        })
        .peekable();
    let mut pieces =
        if troubled.peek().is_some() { checker.lost(survey).directories(checker.scope()) } else { Vec::new() };
    let by_first: HashMap<u32, usize> =
        survey.dirs.iter().zip(0..).filter_map(|(dir, id)| Some((dir.runs.first()?.start, id))).collect();
    for id in troubled {
        let (dir, obstacle) =
            (&survey.dirs[id], (!survey.unreadable.is_empty()).then_some("a directory cannot be read"));
        let is_second_length_right = dir.metadata.valid == heap.bytes_in(length(&dir.runs)) && !dir.runs.is_empty();
        let size = if is_second_length_right && !dir.is_full { dir.metadata.valid } else { dir.metadata.size };
        let missing = heap.clusters_for(size).saturating_sub(length(&dir.runs));
        let offset = dir.entry.first().map_or(heap.cluster_offset(dir.metadata.first), |pair| pair.0);
        let finding = |kind, message: String| Finding::new(kind, offset, message).at(survey.path(id));
        if is_file(checker, survey, id) {
            let message = "it is marked as a directory, but has the size and the data of a file";
            if checker.log.propose(finding(&kind::ENTRY_TYPE, message.into()).repair("make it a file")) {
                let attributes = dir.metadata.attributes & !attribute::DIRECTORY;
                checker.editor.update(&dir.entry, &EntryMetadata { attributes, ..dir.metadata });
            }
            continue;
        }
        let is_shared = dir.runs.is_empty() && matches!(dir.end, End::Taken(_));
        let finding = match () {
            () if is_shared => {
                finding(&kind::DIRECTORY_CYCLE, "it leads to clusters that another directory has".into())
            }
            () if dir.runs.is_empty() => finding(
                &kind::DIRECTORY_MISSING,
                format!("it starts at cluster {}, where no directory starts", dir.metadata.first),
            ),
            () if is_broken(dir) || missing > 0 => finding(
                &kind::DIRECTORY_CHAIN,
                format!("the directory breaks off after {}", counted(length(&dir.runs), "cluster")),
            ),
            () => finding(
                &kind::ENTRY_LENGTH,
                format!(
                    "its length is {} bytes, and its clusters have {}",
                    dir.metadata.size,
                    heap.bytes_in(length(&dir.runs))
                ),
            ),
        };
        if let Some(rival) = is_shared.then(|| rival_of(survey, &by_first, id)).flatten() {
            let has_lost_directory =
                pieces.iter().any(|(_, is_confirmed)| *is_confirmed) || !checker.orphans.is_empty();
            let entries = [offset, survey.dirs[rival].entry[0].0];
            if let Some(reason) = why_undecidable(&checker.editor.draft.overlay.base, entries, has_lost_directory) {
                checker.log.leave(finding.against(Some(survey.path(rival))), reason);
                continue;
            }
        }
        let mut runs = dir.runs.clone();
        // A first cluster that is in use, and that nothing else has, was overwritten. No other directory replaces it.
        let first = dir.metadata.first;
        let is_overwritten = runs.is_empty()
            && heap.has_cluster(first)
            && !checker.editor.is_free(first)
            && !survey.claimed.contains(first);
        let rest = if is_overwritten { None } else { take_rest(&mut pieces, dir, (id != ROOT).then_some(missing)) };
        let finding = match &rest {
            Some(rest) => finding
                .repair(format!("join it to its lost rest of {}", counted(length(rest), "cluster")))
                .makes_whole(),
            None if is_shared => finding.repair("remove this entry"),
            None if runs.is_empty() => {
                finding.repair("give it a new first cluster").leaves_damaged("its entries are gone")
            }
            None if finding.kind == &kind::ENTRY_LENGTH => finding.repair("round the length to its clusters"),
            None => finding.repair("end it there"),
        };
        if id == ROOT && runs.is_empty() {
            checker.log.leave(
                finding,
                "nothing was written, and the files may still be there; do not format, but try fatdump recover",
            );
            checker.log.freeze("the root directory is missing");
            continue;
        } else if !checker.log.propose_unless(obstacle, finding) {
            continue;
        }
        extend_runs(&mut runs, rest.into_iter().flatten());
        if id == ROOT {
            checker.editor.set_chain(&runs);
        } else if runs.is_empty() && is_shared {
            checker.editor.rewrite(&dir.entry, &[]);
        } else if runs.is_empty() {
            checker.protect(survey);
            match checker.editor.create(&mut checker.space, &[]) {
                Some(new) => checker.editor.set_extents(&dir.entry, dir.metadata, &new),
                None => checker.log.retract(NO_ROOM),
            }
            // The next cluster is taken with this one known.
            return Ok(checker.editor.commit());
        } else {
            checker.editor.set_extents(&dir.entry, dir.metadata, &runs);
        }
    }
    Ok(checker.editor.commit())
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

/// The directory with the same first cluster, unless it lies above this one, which shows that this entry is wrong.
fn rival_of(survey: &Survey, by_first: &HashMap<u32, usize>, id: usize) -> Option<usize> {
    let rival = *by_first.get(&survey.dirs[id].metadata.first)?;
    let mut ancestors = std::iter::successors(Some(id), |&dir| (dir != ROOT).then(|| survey.dirs[dir].parent));
    (!survey.dirs[rival].entry.is_empty() && !ancestors.any(|ancestor| ancestor == rival)).then_some(rival)
}

/// The lost entries that complete a directory: of the missing length, and right after it or the only such.
/// The root has no length.
fn take_rest(pieces: &mut Vec<(Vec<Run>, bool)>, dir: &Dir, missing: Option<u32>) -> Option<Vec<Run>> {
    let fitting: Vec<usize> = (0..pieces.len())
        .filter(|&index| dir.is_full && missing.is_none_or(|count| length(&pieces[index].0) == count))
        .collect();
    let adjacent =
        fitting.iter().find(|&&index| last_of(&dir.runs).is_some_and(|last| pieces[index].0[0].start == last + 1));
    let only = fitting
        .first()
        .filter(|&&index| fitting.len() == 1 && (pieces[index].1 || !dir.runs.is_empty() && missing.is_some()));
    adjacent.or(only).map(|&adjacent| pieces.swap_remove(adjacent).0)
}

/// Has the survey walk the lost directories whose entries are confirmed by the clusters that they name.
pub(super) fn adopt_lost(checker: &mut Checker, survey: &Survey) -> Result<bool> {
    let known: HashSet<u32> = checker.orphans.iter().map(|runs| runs[0].start).collect();
    let found = checker.lost(survey).directories(checker.scope()).into_iter();
    checker.orphans.extend(
        found.filter(|(runs, is_confirmed)| *is_confirmed && !known.contains(&runs[0].start)).map(|(runs, _)| runs),
    );
    Ok(checker.orphans.len() > known.len())
}

/// A driver adds a cluster to a directory and fills it before it writes the new length. If a set runs from the end of
/// a directory on into lost clusters, its checksum proves that those belong to the directory.
pub(super) fn extend_over_lost_entries(checker: &mut Checker, survey: &Survey) -> Result<bool> {
    let heap = checker.editor.heap();
    let is_cut = |&&id: &&usize| survey.dirs[id].is_full && !survey.is_orphan(id) && !survey.dirs[id].runs.is_empty();
    let mut cut = survey.garbled.iter().filter(is_cut).peekable();
    let mut pieces = if cut.peek().is_some() { checker.lost(survey).directories(checker.scope()) } else { Vec::new() };
    for &id in cut {
        let dir = &survey.dirs[id];
        let last = split(&dir.runs, length(&dir.runs).saturating_sub(2)).1;
        let continues = |(runs, _): &(Vec<Run>, bool)| {
            let joined = Directory::read(checker.editor.storage(), heap, [&last[..], &split(runs, 2).0].concat());
            let seam = length(&last) as usize * joined.slots_per_cluster();
            items(joined.slots(), 0..joined.end(), DirectoryKind::Subdirectory)
                .any(|(span, item)| matches!(item, Item::File(_)) && span.start < seam && seam < span.end)
        };
        let Some(index) = pieces.iter().take(MAX_PIECES).position(continues) else { continue };
        let (mut runs, rest) = (dir.runs.clone(), pieces.swap_remove(index).0);
        let offset = dir.entry.first().map_or(heap.cluster_offset(dir.metadata.first), |(offset, _)| *offset);
        let finding = Finding::new(&kind::DIRECTORY_CHAIN, offset, "the directory ends in the middle of an entry")
            .at(survey.path(id));
        if checker.log.propose(
            finding.repair(format!("join it to its lost rest of {}", counted(length(&rest), "cluster"))).makes_whole(),
        ) {
            extend_runs(&mut runs, rest);
            if id == ROOT {
                checker.editor.set_chain(&runs)
            } else {
                checker.editor.set_extents(&dir.entry, dir.metadata, &runs)
            }
        }
    }
    Ok(checker.editor.commit())
}
