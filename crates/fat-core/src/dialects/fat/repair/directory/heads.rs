//! Entries that do not lead to the directory they should, and directories that no entry leads to.

use foldhash::{HashMap, HashSet};

use crate::dialects::fat::check::survey::{DirId, Head, Orphan, Survey};
use crate::dialects::fat::record::plausibility::parent_named_by;
use crate::dialects::fat::record::short_name::ShortName;
use crate::dialects::fat::record::slot::{SLOT, ShortEntry, attribute};
use crate::dialects::fat::repair::checker::{Checker, blind_spot};
use crate::dialects::fat::volume::directory::{Directory, visible_items};
use crate::model::clusters::lost::{LostChain, LostChains};
use crate::model::dialect::repair::Editor;
use crate::model::entry::shared_directory::UNDECIDABLE;
use crate::model::findings::finding::Finding;
use crate::model::findings::kind;
use crate::model::plan::draft::Phase;
use crate::model::storage::read_array;

/// How many lost directories are compared with one entry.
const MAX_CANDIDATES: usize = 64;

/// Of these clusters, those that open a directory, each with what its `..` names.
fn heads(checker: &Checker, clusters: impl Iterator<Item = u32>) -> Vec<(u32, u32)> {
    let geometry = &checker.editor.geometry;
    let heads =
        clusters.filter_map(|first| Some((first, parent_named_by(&checker.editor.draft.overlay, geometry, first)?)));
    heads.map(|(first, parent)| (first, if parent == geometry.root_cluster { 0 } else { parent })).collect()
}

/// Drivers stamp a directory's `.` as they stamp its entry.
fn was_created_with(checker: &Checker, entry: &ShortEntry, first: u32) -> bool {
    let dot = read_array(&checker.editor.draft.overlay, checker.editor.geometry.cluster_offset(first));
    dot.is_some_and(|dot| {
        (ShortEntry::of(&dot).created_date, ShortEntry::of(&dot).created_time)
            == (entry.created_date, entry.created_time)
    })
}

/// Whether the cluster opens a directory whose `.` is damaged.
fn has_only_second_dot(checker: &Checker, first: u32) -> bool {
    let (storage, geometry) = (&checker.editor.draft.overlay, &checker.editor.geometry);
    let second = read_array(storage, geometry.cluster_offset(first) + SLOT as u64);
    second.is_some_and(|slot| ShortEntry::of(&slot).name == ShortName::DOT_DOT)
        && parent_named_by(storage, geometry, first).is_none()
}

/// The index of the lost directory that is the entry's, unless another one or one of the `rivals` fits as well.
fn only_candidate(checker: &Checker, entry: &ShortEntry, candidates: &[u32], rivals: &[u32]) -> Option<usize> {
    let has_stamp = |first: u32| was_created_with(checker, entry, first);
    let indices = (0..candidates.len()).rev().take(MAX_CANDIDATES);
    let with_stamp: Vec<usize> = indices.filter(|&index| has_stamp(candidates[index])).collect();
    match with_stamp[..] {
        [index] if !rivals.iter().copied().any(has_stamp) => Some(index),
        [] if candidates.len() == 1 && rivals.is_empty() => Some(0),
        _ => None,
    }
}

pub(crate) fn repair_entries(checker: &mut Checker, survey: &Survey, lost: &LostChains) -> bool {
    let mut astray: Vec<DirId> = Vec::new();
    for (id, dir) in survey.dirs.iter().enumerate().filter(|(_, dir)| dir.entry.is_some()) {
        if dir.head == Head::Own { repair_type(checker, survey, id) } else { astray.push(id) }
    }
    for file in survey.files.iter().filter(|file| file.entry.is_directory()) {
        let finding = Finding::new(
            &kind::ENTRY_TYPE,
            file.offset,
            "it is marked as a directory, but has the size and chain of a file",
        );
        if checker.log.propose(finding.at(survey.path_of(file)).repair("make it a file").makes_whole()) {
            checker.editor.write_entry(
                Phase::Entry,
                file.offset,
                ShortEntry { attributes: file.entry.attributes & !attribute::DIRECTORY, ..file.entry },
            );
        }
    }
    let mut children: HashMap<u32, Vec<u32>> = HashMap::default();
    let mut rivals = Vec::new();
    if !astray.is_empty() {
        let firsts = lost.chains.iter().map(LostChain::first);
        rivals.extend(firsts.filter(|&first| has_only_second_dot(checker, first)).take(MAX_CANDIDATES));
        let adopted = (0..survey.dirs.len()).filter(|&dir| survey.is_orphan(dir)).map(|dir| survey.dirs[dir].first);
        for (first, parent) in heads(checker, lost.chains.iter().map(LostChain::first).chain(adopted)).into_iter().rev()
        {
            children.entry(parent).or_default().push(first);
        }
    }
    let mut doomed: HashMap<DirId, HashSet<u64>> = HashMap::default();
    for id in astray {
        let dir = &survey.dirs[id];
        let Some((offset, entry)) = dir.entry else { continue };
        // A directory that has lost only its first sector is not pointing at the wrong place.
        let has_own_entries = dir.head == Head::Missing && !survey.clusters(id).is_empty();
        // Nor is one whose first cluster starts a chain that nothing else has: that cluster was overwritten.
        let is_overwritten = dir.head == Head::Blank && !checker.editor.table.is_free(dir.first)
            || lost.starting_at(dir.first).is_some();
        let candidates = children.entry(survey.parent_mark(dir.parent)).or_default();
        let index = if has_own_entries || is_overwritten || !entry.is_directory() {
            None
        } else {
            only_candidate(checker, &entry, candidates, &rivals)
        };
        match (index.map(|index| candidates.remove(index)), dir.head) {
            (Some(first), _) => repoint(checker, survey, id, first),
            (None, Head::Shared(owner))
                if entry.is_directory() && !is_other_entry_right(checker, survey, id, owner) =>
            {
                checker.log.leave(describe(survey, id, offset), UNDECIDABLE);
                // A new `..` would decide the matter for the next check.
                checker.log.freeze("it is not known where a directory belongs");
            }
            (None, Head::Shared(_)) => {
                let finding = describe(survey, id, offset).repair(if entry.is_directory() {
                    "remove this entry"
                } else {
                    "make it an empty file"
                });
                match checker.log.propose_unless(blind_spot(survey), finding) {
                    true if entry.is_directory() => drop(doomed.entry(dir.parent).or_default().insert(offset)),
                    true => checker.editor.write_entry(
                        Phase::Entry,
                        offset,
                        entry.starting_at(0, checker.editor.geometry.fat_type),
                    ),
                    false => {}
                }
            }
            (None, _) => {}
        }
    }
    for (parent, offsets) in doomed {
        remove_entries(
            checker,
            &survey.read(&checker.editor.draft.overlay, &checker.editor.geometry, parent),
            &offsets,
        );
    }
    checker.editor.commit()
}

/// Whether something shows that the entry of `owner` is right, and not the entry `id`, which leads to it too.
fn is_other_entry_right(checker: &Checker, survey: &Survey, id: DirId, owner: DirId) -> bool {
    let first = survey.dirs[owner].first;
    let owners_parent = survey.dirs[owner].parent;
    let has_same_start = survey.dirs[id].first == first;
    let mut ancestors = std::iter::successors(Some(id), |&dir| survey.dirs[dir].entry.map(|_| survey.dirs[dir].parent));
    if !has_same_start || owners_parent == survey.dirs[id].parent || ancestors.any(|ancestor| ancestor == owner) {
        return true;
    }
    survey.dirs[owner].entry.is_none()
        || heads(checker, std::iter::once(first)) == [(first, survey.parent_mark(owners_parent))]
}

fn repair_type(checker: &mut Checker, survey: &Survey, id: DirId) {
    let Some((offset, entry)) = survey.dirs[id].entry.filter(|(_, entry)| !entry.is_directory() || entry.size != 0)
    else {
        return;
    };
    let finding = match entry.is_directory() {
        true => {
            Finding::new(&kind::ENTRY_TYPE, offset, "it is a directory, but has a size").repair("set the size to 0")
        }
        false => Finding::new(&kind::ENTRY_TYPE, offset, "it is marked as a file, but leads to a directory")
            .repair("make it a directory")
            .makes_whole(),
    };
    if checker.log.propose(finding.at(survey.path(id))) {
        checker.editor.write_entry(
            Phase::Entry,
            offset,
            ShortEntry { attributes: entry.attributes | attribute::DIRECTORY, ..entry.sized(0) },
        );
    }
}

pub(crate) fn describe(survey: &Survey, id: DirId, offset: u64) -> Finding {
    let finding = match survey.dirs[id].head {
        Head::Shared(owner) => {
            let other = survey.path(owner);
            Finding::new(&kind::DIRECTORY_CYCLE, offset, format!("it leads to the directory {other}"))
                .against(Some(other))
        }
        _ => Finding::new(
            &kind::DIRECTORY_MISSING,
            offset,
            format!("it starts at cluster {}, where no directory starts", survey.dirs[id].first),
        ),
    };
    finding.at(survey.path(id))
}

/// Points an entry at the lost directory whose `..` names the entry's parent.
fn repoint(checker: &mut Checker, survey: &Survey, mut id: DirId, first: u32) {
    let dir = &survey.dirs[id];
    let mut finding = dir.entry.map(|(offset, _)| describe(survey, id, offset));
    // Two entries of one directory share a cluster, and the walk gave it to the earlier. The stamps may know better.
    if let Head::Shared(owner) = dir.head
        && let (Some((_, ours)), Some((offset, theirs))) = (dir.entry, survey.dirs[owner].entry)
        && (survey.dirs[owner].parent, survey.dirs[owner].first) == (dir.parent, dir.first)
    {
        let agreement = |lost: &ShortEntry, shared: &ShortEntry| {
            u8::from(was_created_with(checker, lost, first)) + u8::from(was_created_with(checker, shared, dir.first))
        };
        let for_swap = agreement(&theirs, &ours);
        let against_swap = agreement(&ours, &theirs);
        if for_swap == against_swap
            && let Some(finding) = finding
        {
            return checker.log.leave(finding, UNDECIDABLE);
        } else if for_swap > against_swap {
            let other = survey.path(id);
            finding = Some(
                Finding::new(&kind::DIRECTORY_CYCLE, offset, format!("it leads to the directory {other}"))
                    .against(Some(other))
                    .at(survey.path(owner)),
            );
            id = owner;
        }
    }
    if let Some(((offset, entry), finding)) = survey.dirs[id].entry.zip(finding)
        && checker
            .log
            .propose(finding.repair(format!("point it at its lost directory in cluster {first}")).makes_whole())
    {
        checker.editor.write_entry(
            Phase::Entry,
            offset,
            entry.starting_at(first, checker.editor.geometry.fat_type).sized(0),
        );
    }
}

/// Deletes the entries whose short slots are at these offsets, with their long names.
fn remove_entries(checker: &mut Checker, directory: &Directory, offsets: &HashSet<u64>) {
    let is_doomed = |item: &crate::dialects::fat::volume::directory::Item| {
        item.short.is_some() && offsets.contains(&directory.offset_of(item.short_index()))
    };
    for index in visible_items(directory.slots()).filter(is_doomed).flat_map(|item| item.span()) {
        checker.editor.delete_slot(Phase::Entry, directory.offset_of(index));
    }
}

/// Has the survey walk the lost directories, parents first, so that a child is reached by its entry if it has one.
pub(crate) fn adopt_lost(checker: &mut Checker, _: &Survey, lost: &LostChains) -> bool {
    let heads = heads(checker, lost.chains.iter().map(LostChain::first));
    let mut children: HashMap<u32, Vec<u32>> = heads.iter().map(|&(first, _)| (first, Vec::new())).collect();
    let mut order = Vec::new();
    heads.iter().for_each(|&(first, parent)| children.get_mut(&parent).unwrap_or(&mut order).push(first));
    let mut next = 0;
    while let Some(first) = order.get(next) {
        order.extend(children.remove(first).into_iter().flatten());
        next += 1;
    }
    // What is left are directories that name each other as parents.
    order.extend(heads.iter().map(|head| head.0).filter(|first| children.contains_key(first)));
    let (before, known) =
        (checker.orphans.len(), checker.orphans.iter().map(|orphan| orphan.first).collect::<HashSet<u32>>());
    checker
        .orphans
        .extend(order.into_iter().filter(|first| !known.contains(first)).map(|first| Orphan { first, has_head: true }));
    checker.orphans.len() > before
}
