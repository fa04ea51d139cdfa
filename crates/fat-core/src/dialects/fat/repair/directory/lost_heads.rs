//! Directories that still start with their dot entries, but that no entry leads to.

use foldhash::{HashMap, HashSet};

use crate::dialects::fat::check::survey::Orphan;
use crate::dialects::fat::record::plausibility::parent_named_by;
use crate::dialects::fat::repair::checker::Checker;
use crate::model::clusters::lost::{LostChain, LostChains};

/// If a directory starts in this cluster, returns the cluster that its `..` names. The root is always 0.
pub(super) fn named_parent(checker: &Checker, first: u32) -> Option<u32> {
    let geometry = &checker.editor.geometry;
    let parent = parent_named_by(&checker.editor.draft.overlay, geometry, first)?;
    Some(if parent == geometry.root_cluster { 0 } else { parent })
}

/// Returns those of the clusters in which a directory starts, each with the cluster that its `..` names.
pub(super) fn directory_starts(checker: &Checker, clusters: impl Iterator<Item = u32>) -> Vec<(u32, u32)> {
    clusters.filter_map(|first| Some((first, named_parent(checker, first)?))).collect()
}

/// Has the survey walk the lost directories. Returns whether there are any new ones.
pub(crate) fn adopt(checker: &mut Checker, lost: &LostChains) -> bool {
    let starts = directory_starts(checker, lost.chains.iter().map(LostChain::first));
    let known: HashSet<u32> = checker.orphans.iter().map(|orphan| orphan.first).collect();
    let count_before = checker.orphans.len();
    for first in parents_first(&starts) {
        if !known.contains(&first) {
            checker.orphans.push(Orphan { first, has_head: true });
        }
    }
    checker.orphans.len() > count_before
}

/// Puts parents before their children, so that the survey reaches a child by its entry if it has one.
fn parents_first(starts: &[(u32, u32)]) -> Vec<u32> {
    let mut children: HashMap<u32, Vec<u32>> = starts.iter().map(|&(first, _)| (first, Vec::new())).collect();
    let mut order = Vec::new();
    for &(first, parent) in starts {
        match children.get_mut(&parent) {
            Some(siblings) => siblings.push(first),
            None => order.push(first),
        }
    }
    let mut next = 0;
    while let Some(first) = order.get(next) {
        order.extend(children.remove(first).unwrap_or_default());
        next += 1;
    }
    // The directories that are left name each other as parents.
    order.extend(starts.iter().map(|&(first, _)| first).filter(|first| children.contains_key(first)));
    order
}
