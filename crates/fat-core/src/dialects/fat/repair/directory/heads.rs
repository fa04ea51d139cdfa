//! Entries that do not lead to the directory they should, or that are marked with the wrong type.

use foldhash::{HashMap, HashSet};

use super::lost_heads::{directory_starts, named_parent};
use crate::dialects::fat::check::survey::{DirId, File, Head, Survey};
use crate::dialects::fat::record::plausibility::parent_named_by;
use crate::dialects::fat::record::short_name::ShortName;
use crate::dialects::fat::record::slot::{SLOT, ShortEntry, attribute};
use crate::dialects::fat::repair::checker::{Checker, why_incomplete};
use crate::dialects::fat::volume::directory::visible_items;
use crate::model::clusters::lost::{LostChain, LostChains};
use crate::model::dialect::repair::Editor;
use crate::model::entry::shared_directory::UNDECIDABLE;
use crate::model::findings::finding::Finding;
use crate::model::findings::kind;
use crate::model::plan::draft::Phase;
use crate::model::storage::read_array;

/// How many lost directories are compared with one entry.
const MAX_CANDIDATES: usize = 64;

/// Repairs the entries of directories, and returns whether anything changed.
pub(crate) fn repair_entries(checker: &mut Checker, survey: &Survey, lost: &LostChains) -> bool {
    let mut misdirected: Vec<DirId> = Vec::new();
    for (id, dir) in survey.dirs.iter().enumerate().filter(|(_, dir)| dir.entry.is_some()) {
        if dir.head == Head::Own {
            repair_directory_type(checker, survey, id);
        } else {
            misdirected.push(id);
        }
    }
    for file in survey.files.iter().filter(|file| file.entry.is_directory()) {
        repair_file_type(checker, survey, file);
    }
    if !misdirected.is_empty() {
        repair_misdirected(checker, survey, lost, &misdirected);
    }
    checker.editor.commit()
}

/// Repairs an entry that leads to a directory, if it is marked as a file or has a size.
fn repair_directory_type(checker: &mut Checker, survey: &Survey, id: DirId) {
    let Some((offset, entry)) = survey.dirs[id].entry else { return };
    let finding = if !entry.is_directory() {
        Finding::new(&kind::ENTRY_TYPE, offset, "it is marked as a file, but leads to a directory")
            .repair("make it a directory")
            .makes_whole()
    } else if entry.size != 0 {
        Finding::new(&kind::ENTRY_TYPE, offset, "it is a directory, but has a size").repair("set the size to 0")
    } else {
        return;
    };
    if checker.log.propose(finding.at(survey.path(id))) {
        let repaired = ShortEntry { attributes: entry.attributes | attribute::DIRECTORY, ..entry.sized(0) };
        checker.editor.write_entry(Phase::Entry, offset, repaired);
    }
}

fn repair_file_type(checker: &mut Checker, survey: &Survey, file: &File) {
    let message = "it is marked as a directory, but has the size and chain of a file";
    let finding = Finding::new(&kind::ENTRY_TYPE, file.offset, message).at(survey.path_of(file));
    if checker.log.propose(finding.repair("make it a file").makes_whole()) {
        let repaired = ShortEntry { attributes: file.entry.attributes & !attribute::DIRECTORY, ..file.entry };
        checker.editor.write_entry(Phase::Entry, file.offset, repaired);
    }
}

/// Points each entry at its lost directory. One that has none, and leads to another entry's directory, gives that up.
fn repair_misdirected(checker: &mut Checker, survey: &Survey, lost: &LostChains, misdirected: &[DirId]) {
    let mut candidates = Candidates::find(checker, survey, lost);
    let mut to_remove: HashMap<DirId, HashSet<u64>> = HashMap::default();
    for &id in misdirected {
        let dir = &survey.dirs[id];
        let Some((offset, entry)) = dir.entry else { continue };
        if entry.is_directory()
            && !has_right_first_cluster(checker, survey, lost, id)
            && let Some(first) = candidates.take_match(checker, &entry, survey.parent_mark(dir.parent))
        {
            repoint(checker, survey, id, first);
            continue;
        }
        let Head::Shared(owner) = dir.head else { continue };
        let finding = describe(survey, id, offset);
        if !entry.is_directory() {
            if checker.log.propose_unless(why_incomplete(survey), finding.repair("make it an empty file")) {
                let emptied = entry.starting_at(0, checker.editor.geometry.fat_type);
                checker.editor.write_entry(Phase::Entry, offset, emptied);
            }
        } else if !is_other_entry_right(checker, survey, id, owner) {
            checker.log.leave(finding, UNDECIDABLE);
            // A new `..` would decide the matter for the next check.
            checker.log.freeze("it is not known where a directory belongs");
        } else if checker.log.propose_unless(why_incomplete(survey), finding.repair("remove this entry")) {
            to_remove.entry(dir.parent).or_default().insert(offset);
        }
    }
    for (parent, offsets) in to_remove {
        remove_entries(checker, survey, parent, &offsets);
    }
}

/// Whether the entry points at the right place, and the damage is in the cluster that it points at.
fn has_right_first_cluster(checker: &Checker, survey: &Survey, lost: &LostChains, id: DirId) -> bool {
    let dir = &survey.dirs[id];
    // The directory has lost only its first sector.
    let has_own_entries = dir.head == Head::Missing && !survey.clusters(id).is_empty();
    // The first cluster starts a chain that nothing else has, so that cluster was overwritten.
    let is_overwritten =
        (dir.head == Head::Blank && !checker.editor.table.is_free(dir.first)) || lost.starting_at(dir.first).is_some();
    has_own_entries || is_overwritten
}

/// The lost directories that an entry could be pointed at.
struct Candidates {
    /// Their first clusters, by the cluster that their `..` names.
    by_parent: HashMap<u32, Vec<u32>>,
    /// The first clusters of lost directories whose `.` is damaged. They are never chosen, but can fit as well.
    rivals: Vec<u32>,
}

impl Candidates {
    fn find(checker: &Checker, survey: &Survey, lost: &LostChains) -> Self {
        let lost_firsts = || lost.chains.iter().map(LostChain::first);
        let rivals = lost_firsts().filter(|&first| has_only_second_dot(checker, first)).take(MAX_CANDIDATES).collect();
        let adopted = (0..survey.dirs.len()).filter(|&dir| survey.is_orphan(dir)).map(|dir| survey.dirs[dir].first);
        let mut by_parent: HashMap<u32, Vec<u32>> = HashMap::default();
        for (first, parent) in directory_starts(checker, lost_firsts().chain(adopted)).into_iter().rev() {
            by_parent.entry(parent).or_default().push(first);
        }
        Self { by_parent, rivals }
    }

    /// Takes out the lost directory that belongs to the entry, unless another one or a rival fits as well.
    fn take_match(&mut self, checker: &Checker, entry: &ShortEntry, parent: u32) -> Option<u32> {
        let siblings = self.by_parent.get_mut(&parent)?;
        let has_stamp = |first: u32| was_created_with(checker, entry, first);
        let indices = (0..siblings.len()).rev().take(MAX_CANDIDATES);
        let with_stamp: Vec<usize> = indices.filter(|&index| has_stamp(siblings[index])).collect();
        let index = match with_stamp[..] {
            [index] if !self.rivals.iter().copied().any(has_stamp) => index,
            [] if siblings.len() == 1 && self.rivals.is_empty() => 0,
            _ => return None,
        };
        Some(siblings.remove(index))
    }
}

/// Whether the `.` in this cluster has the entry's time of creation. Drivers give both the same stamp.
fn was_created_with(checker: &Checker, entry: &ShortEntry, first: u32) -> bool {
    let offset = checker.editor.geometry.cluster_offset(first);
    let Some(slot) = read_array(&checker.editor.draft.overlay, offset) else { return false };
    let dot = ShortEntry::of(&slot);
    dot.created_date == entry.created_date && dot.created_time == entry.created_time
}

/// Whether the cluster starts a directory whose `.` is damaged.
fn has_only_second_dot(checker: &Checker, first: u32) -> bool {
    let storage = &checker.editor.draft.overlay;
    let geometry = &checker.editor.geometry;
    let second = read_array(storage, geometry.cluster_offset(first) + SLOT as u64);
    second.is_some_and(|slot| ShortEntry::of(&slot).name == ShortName::DOT_DOT)
        && parent_named_by(storage, geometry, first).is_none()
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
    survey.dirs[owner].entry.is_none() || named_parent(checker, first) == Some(survey.parent_mark(owners_parent))
}

/// Returns the finding for an entry that does not lead to a directory of its own.
pub(crate) fn describe(survey: &Survey, id: DirId, offset: u64) -> Finding {
    if let Head::Shared(owner) = survey.dirs[id].head {
        return describe_shared(survey, id, offset, owner);
    }
    let message = format!("it starts at cluster {}, where no directory starts", survey.dirs[id].first);
    Finding::new(&kind::DIRECTORY_MISSING, offset, message).at(survey.path(id))
}

fn describe_shared(survey: &Survey, id: DirId, offset: u64, owner: DirId) -> Finding {
    let other = survey.path(owner);
    Finding::new(&kind::DIRECTORY_CYCLE, offset, format!("it leads to the directory {other}"))
        .against(Some(other))
        .at(survey.path(id))
}

/// Points an entry at the lost directory in cluster `first`, whose `..` names the entry's parent.
fn repoint(checker: &mut Checker, survey: &Survey, id: DirId, first: u32) {
    let dir = &survey.dirs[id];
    let Some((offset, entry)) = dir.entry else { return };
    let finding = describe(survey, id, offset);
    // Two entries of one directory share a cluster, and the walk gave it to the earlier one. Their times of creation
    // show which of them belongs to the lost directory.
    if let Head::Shared(owner) = dir.head
        && let Some((owners_offset, owners_entry)) = survey.dirs[owner].entry
        && survey.dirs[owner].parent == dir.parent
        && survey.dirs[owner].first == dir.first
    {
        let matching_stamps = |of_lost: &ShortEntry, of_shared: &ShortEntry| {
            u8::from(was_created_with(checker, of_lost, first))
                + u8::from(was_created_with(checker, of_shared, dir.first))
        };
        let for_swap = matching_stamps(&owners_entry, &entry);
        let against_swap = matching_stamps(&entry, &owners_entry);
        if for_swap == against_swap {
            checker.log.leave(finding, UNDECIDABLE);
            return;
        }
        if for_swap > against_swap {
            let finding = describe_shared(survey, owner, owners_offset, id);
            set_first_cluster(checker, finding, owners_offset, owners_entry, first);
            return;
        }
    }
    set_first_cluster(checker, finding, offset, entry, first);
}

fn set_first_cluster(checker: &mut Checker, finding: Finding, offset: u64, entry: ShortEntry, first: u32) {
    let finding = finding.repair(format!("point it at its lost directory in cluster {first}")).makes_whole();
    if checker.log.propose(finding) {
        let repaired = entry.starting_at(first, checker.editor.geometry.fat_type).sized(0);
        checker.editor.write_entry(Phase::Entry, offset, repaired);
    }
}

/// Deletes the entries whose short slots are at these offsets, with their long names.
fn remove_entries(checker: &mut Checker, survey: &Survey, dir: DirId, offsets: &HashSet<u64>) {
    let directory = checker.read_directory(survey, dir);
    for item in visible_items(directory.slots()) {
        if item.short.is_some() && offsets.contains(&directory.offset_of(item.short_index())) {
            for index in item.span() {
                checker.editor.delete_slot(Phase::Entry, directory.offset_of(index));
            }
        }
    }
}
