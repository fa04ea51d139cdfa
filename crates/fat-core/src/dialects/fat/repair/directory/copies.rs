//! Lost copies of directories, as an interrupted defragmentation or sorting leaves them. Adopting one would double
//! every file in it.

use foldhash::HashSet;

use crate::dialects::fat::check::survey::Survey;
use crate::dialects::fat::record::plausibility::flaws;
use crate::dialects::fat::record::slot::{ShortEntry, Slot};
use crate::dialects::fat::repair::checker::Checker;
use crate::dialects::fat::volume::directory::{Directory, items};
use crate::model::clusters::lost::{LostChain, LostChains};
use crate::model::dialect::repair::Editor;
use crate::model::findings::finding::Finding;
use crate::model::findings::kind;

/// Frees the lost chains that hold nothing but entries which the tree has too, byte for byte.
/// Returns whether anything changed.
pub(crate) fn free(checker: &mut Checker, survey: &Survey, lost: &LostChains) -> bool {
    if !checker.is_dirty || !checker.orphans.is_empty() {
        return false;
    }
    let mut copies: Vec<&LostChain> = lost.chains.iter().filter(|chain| may_be_directory(checker, chain)).collect();
    if copies.is_empty() || checker.hold_on_lost(survey).is_some() {
        return false;
    }
    let mut in_tree = HashSet::<Slot>::default();
    for dir in 0..survey.dirs.len() {
        in_tree.extend(members(&checker.read_directory(survey, dir)).map(|entry| entry.slot()));
    }
    copies.retain(|chain| is_copy(checker, chain, &in_tree));
    for chain in copies {
        let offset = checker.editor.geometry.cluster_offset(chain.first());
        let message = format!("cluster {} holds a copy of entries that are in use elsewhere", chain.first());
        if checker.log.propose(Finding::new(&kind::LOST_DIRECTORY, offset, message).repair("free it")) {
            checker.editor.free(&chain.runs);
        }
    }
    checker.editor.commit()
}

/// This is a quick test that reads only the first cluster.
fn may_be_directory(checker: &Checker, chain: &LostChain) -> bool {
    let geometry = &checker.editor.geometry;
    if chain.count as usize > geometry.max_directory_clusters() {
        return false;
    }
    let start = read_clusters(checker, chain, 1);
    start.bytes[0] != 0 && members(&start).all(|entry| flaws(entry, geometry) == 0)
}

fn is_copy(checker: &Checker, chain: &LostChain, in_tree: &HashSet<Slot>) -> bool {
    let directory = read_clusters(checker, chain, usize::MAX);
    !directory.has_unread_blocks
        && members(&directory).next().is_some()
        && members(&directory).all(|entry| in_tree.contains(&entry.slot()))
}

fn read_clusters(checker: &Checker, chain: &LostChain, max_clusters: usize) -> Directory {
    let clusters = chain.runs.iter().cloned().flatten().take(max_clusters).collect();
    Directory::read(&checker.editor.draft.overlay, &checker.editor.geometry, clusters)
}

/// Returns the short entries of a directory, without its dot entries.
fn members(directory: &Directory) -> impl Iterator<Item = &ShortEntry> {
    items(directory.slots(), 0..directory.slots().len())
        .filter_map(|item| item.short)
        .filter(|entry| !entry.name.is_dot())
}
