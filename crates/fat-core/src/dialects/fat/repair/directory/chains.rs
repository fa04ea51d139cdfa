//! The chains of directories.
//!
//! A directory has no size to prove its chain by. It is open if it has no end marker, and a fragment is joined
//! to it when it fits no other directory as well.

use std::cmp::Reverse;

use foldhash::HashMap;

use super::fragments::{self, Affinity, Fragment, FreeScan, Tail};
use crate::dialects::fat::check::survey::{DirId, LooseEnd, Survey};
use crate::dialects::fat::repair::checker::{Checker, why_incomplete};
use crate::dialects::fat::volume::table::End;
use crate::model::clusters::lost::LostChains;
use crate::model::dialect::repair::Editor;
use crate::model::findings::finding::Finding;
use crate::model::findings::kind;
use crate::model::plan::draft::Phase;
use crate::model::wording::counted;

/// This bounds the comparisons of tails with fragments. What is left unmatched goes to `FOUND.nnn`.
const MAX_COMPARISONS: usize = 1 << 26;

/// A directory whose chain is broken, or could go on.
struct Case {
    dir: DirId,
    clusters: Vec<u32>,
    /// How many of the clusters it had before any fragment was joined.
    own_count: usize,
    /// What is wrong with the chain, apart from being too short.
    fault: Option<Finding>,
    /// How the chain ends after the last of `clusters`.
    end: End,
    /// The directory's last cluster, if it has no end marker.
    tail: Option<Tail>,
}

/// Joins directories to their lost clusters, or ends their chains. Returns whether anything changed.
pub(crate) fn repair(checker: &mut Checker, survey: &Survey, lost: &LostChains) -> bool {
    if lost.chains.is_empty() && !survey.loose_ends.iter().any(LooseEnd::is_broken) {
        return false;
    }
    let mut cases: Vec<Case> =
        survey.loose_ends.iter().map(|loose_end| open_case(checker, survey, loose_end)).collect();
    settle_shared_tails(checker, survey, &mut cases);
    let unmatched =
        if why_incomplete(survey).is_none() { join_fragments(checker, survey, lost, &mut cases) } else { Vec::new() };
    for case in cases {
        relink(checker, survey, case);
    }
    let in_free_clusters = unmatched.iter().filter(|fragment| fragment.is_marked_free());
    let has_adopted = !checker.is_dirty && fragments::adopt_all(checker, in_free_clusters);
    checker.editor.commit() || has_adopted
}

fn open_case(checker: &Checker, survey: &Survey, loose_end: &LooseEnd) -> Case {
    let clusters = survey.clusters(loose_end.dir).to_vec();
    let fault = describe_fault(checker, survey, loose_end);
    let tail = match clusters.last() {
        Some(&last) if loose_end.is_full => Some(Tail::read(checker, survey.parent_mark(loose_end.dir), last)),
        _ => None,
    };
    let end = if loose_end.has_foreign_clusters { End::Invalid(0) } else { loose_end.end.unwrap_or(End::Proper) };
    Case { dir: loose_end.dir, own_count: clusters.len(), clusters, fault, end, tail }
}

fn describe_fault(checker: &Checker, survey: &Survey, loose_end: &LooseEnd) -> Option<Finding> {
    let offset = || checker.editor.geometry.cluster_offset(survey.clusters(loose_end.dir)[0]);
    let broken = |how: String| Finding::new(&kind::DIRECTORY_CHAIN, offset(), format!("the directory's chain {how}"));
    if loose_end.has_foreign_clusters {
        return Some(broken("has clusters that hold no entries".into()));
    }
    let finding = match loose_end.end {
        None => Finding::new(&kind::DIRECTORY_OVERSIZED, offset(), "the directory has more than 65,536 slots"),
        Some(End::Proper) => return None,
        Some(End::Free(cluster)) => broken(format!("has cluster {cluster}, which is marked free")),
        Some(End::Bad(cluster)) => broken(format!("has cluster {cluster}, which is marked bad")),
        Some(End::Invalid(value)) => broken(format!("leads to {value}, which is no cluster")),
        Some(End::Taken(cluster)) => match survey.dir_of.get(&cluster) {
            Some(&owner) if owner == loose_end.dir => broken(format!("loops back to cluster {cluster}")),
            Some(&owner) => broken(format!("runs into {}", survey.path(owner))).against(Some(survey.path(owner))),
            None => broken(format!("runs into cluster {cluster}, which holds none of its entries")),
        },
    };
    Some(finding)
}

/// Proposes the chain that was found for a directory, and links it if that is approved.
fn relink(checker: &mut Checker, survey: &Survey, case: Case) {
    let gained = case.clusters.len().saturating_sub(case.own_count);
    let offset = checker.editor.geometry.cluster_offset(case.clusters[0]);
    let finding = match case.fault {
        Some(fault) => fault,
        None if gained > 0 => Finding::new(&kind::DIRECTORY_CHAIN, offset, "the directory's chain ends too early"),
        None => return,
    };
    let finding = finding.at(survey.path(case.dir));
    let finding = if gained == 0 {
        finding.repair(format!("end the chain after {}", counted(case.clusters.len() as u64, "cluster")))
    } else {
        finding.repair(format!("join it to its lost rest of {}", counted(gained as u64, "cluster"))).makes_whole()
    };
    let may_go_on = survey.unreadable.contains(&case.dir) || case.tail.is_some();
    let obstacle = if may_go_on { why_incomplete(survey) } else { None };
    if checker.log.propose_unless(obstacle, finding) {
        let joined = &case.clusters[case.own_count.min(case.clusters.len())..];
        checker.editor.link_clusters(Phase::Link, joined);
        checker.editor.link_clusters(Phase::Join, &case.clusters);
        checker.joined.extend(joined);
    }
}

/// Where two directories lead to one cluster, the walk gave it to the first. It goes to the one that it fits better.
fn settle_shared_tails(checker: &Checker, survey: &Survey, cases: &mut Vec<Case>) {
    let mut case_of: HashMap<DirId, usize> = cases.iter().enumerate().map(|(index, case)| (case.dir, index)).collect();
    for index in 0..cases.len() {
        let End::Taken(shared) = cases[index].end else { continue };
        let Some(&owner) = survey.dir_of.get(&shared) else { continue };
        if owner == cases[index].dir {
            continue;
        }
        let owners_clusters = match case_of.get(&owner) {
            Some(&known) => cases[known].clusters.clone(),
            None => survey.clusters(owner).to_vec(),
        };
        let Some(loser) = take_shared_tail(checker, survey, &mut cases[index], shared, owner, &owners_clusters) else {
            continue;
        };
        match case_of.get(&owner) {
            Some(&known) => cases[known] = loser,
            None => {
                case_of.insert(owner, cases.len());
                cases.push(loser);
            }
        }
    }
}

/// Gives the owner's clusters from `shared` on to the claimant, if they fit it better. Returns the owner's new case.
fn take_shared_tail(
    checker: &Checker,
    survey: &Survey,
    claimant: &mut Case,
    shared: u32,
    owner: DirId,
    owners_clusters: &[u32],
) -> Option<Case> {
    let claimants_tail = claimant.tail.as_ref()?;
    let position = owners_clusters.iter().position(|&cluster| cluster == shared)?;
    let (kept, disputed) = owners_clusters.split_at(position);
    let last_kept = *kept.last()?;
    let fragment = Fragment::read(checker, survey, disputed.to_vec(), End::Proper)?;
    let owners_tail = Tail::read(checker, survey.parent_mark(owner), last_kept);
    if claimants_tail.affinity(&fragment) <= owners_tail.affinity(&fragment) {
        return None;
    }
    claimant.clusters.extend(fragment.clusters);
    claimant.own_count = claimant.clusters.len();
    claimant.fault = None;
    claimant.tail = None;

    let other = survey.path(claimant.dir);
    let offset = checker.editor.geometry.cluster_offset(kept[0]);
    let fault = Finding::new(&kind::DIRECTORY_CHAIN, offset, format!("the directory's chain runs into {other}"));
    Some(Case {
        dir: owner,
        clusters: kept.to_vec(),
        own_count: kept.len(),
        fault: Some(fault.against(Some(other))),
        end: End::Invalid(0),
        tail: Some(owners_tail),
    })
}

/// Extends the open directories for as long as there are matches. Returns the fragments that are left.
fn join_fragments(checker: &Checker, survey: &Survey, lost: &LostChains, cases: &mut [Case]) -> Vec<Fragment> {
    let mut fragments = fragments::in_lost_chains(checker, survey, lost);
    let mut scan = FreeScan::default();
    let mut budget = MAX_COMPARISONS;
    let mut changed: Vec<usize> = (0..cases.len()).collect();
    while !changed.is_empty() {
        for case in changed.iter().map(|&index| &cases[index]) {
            if let End::Free(cluster) = case.end
                && let Some(tail) = &case.tail
            {
                fragments.extend(scan.scan_from(checker, survey, cluster + 1));
                if let Some(next_data) = tail.next_data {
                    fragments.extend(scan.scan_from(checker, survey, next_data));
                }
            }
        }
        let Some(left) = budget.checked_sub(cases.len() * fragments.len()) else { break };
        budget = left;
        let mut matches = best_matches(cases, &fragments, checker.editor.geometry.max_directory_clusters());
        // The highest index is removed first, so that the other indices stay valid.
        matches.sort_unstable_by_key(|&(_, fragment)| Reverse(fragment));
        changed = matches.iter().map(|&(case, _)| case).collect();
        for (case, fragment) in matches {
            append_fragment(checker, survey, &mut cases[case], &fragments.swap_remove(fragment));
        }
    }
    fragments
}

fn append_fragment(checker: &Checker, survey: &Survey, case: &mut Case, fragment: &Fragment) {
    case.clusters.extend(&fragment.clusters);
    case.end = match fragment.end {
        // The lost chain itself leads to a free cluster. The next scan starts one cluster further, and so finds it.
        End::Free(next) if !fragment.is_marked_free() => End::Free(next - 1),
        end => end,
    };
    let parent_mark = survey.parent_mark(case.dir);
    case.tail = fragment.clusters.last().map(|&last| Tail::read(checker, parent_mark, last)).filter(Tail::is_full);
}

/// How well a fragment fits a directory. The fields are compared in this order.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Fit {
    affinity: Affinity,
    /// A directory that happens to be full has a weaker claim than one whose chain is broken.
    is_chain_broken: bool,
}

/// Which of several fragments a directory gets next. The fields are compared in this order, and the greatest wins.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Priority {
    fit: Fit,
    /// A fragment with the end marker can only come last.
    is_full: bool,
    /// Drivers allocate upwards.
    first_cluster: Reverse<u32>,
    fragment_index: usize,
}

/// Finds for each directory the likeliest of the fragments that fit it better than they fit any other.
/// Returns the index of the case and that of the fragment for each match.
fn best_matches(cases: &[Case], fragments: &[Fragment], max_clusters: usize) -> Vec<(usize, usize)> {
    let mut chosen: Vec<Option<Priority>> = vec![None; cases.len()];
    for (fragment_index, fragment) in fragments.iter().enumerate() {
        if let Some((case_index, fit)) = only_best_case(cases, fragment, max_clusters) {
            let first_cluster = Reverse(fragment.clusters[0]);
            let priority = Priority { fit, is_full: fragment.is_full, first_cluster, fragment_index };
            chosen[case_index] = chosen[case_index].max(Some(priority));
        }
    }
    chosen.into_iter().enumerate().filter_map(|(case_index, best)| Some((case_index, best?.fragment_index))).collect()
}

/// Returns the index of the case that the fragment fits best, unless another one fits as well.
fn only_best_case(cases: &[Case], fragment: &Fragment, max_clusters: usize) -> Option<(usize, Fit)> {
    let mut best = Fit { affinity: Affinity::Impossible, is_chain_broken: true };
    let mut winner = None;
    for (index, case) in cases.iter().enumerate() {
        let Some(fit) = fit_of(case, fragment, max_clusters) else { continue };
        if fit > best {
            best = fit;
            winner = Some(index);
        } else if fit == best {
            winner = None;
        }
    }
    Some((winner?, best))
}

/// Returns `None` if the directory has no claim to the fragment.
fn fit_of(case: &Case, fragment: &Fragment, max_clusters: usize) -> Option<Fit> {
    let tail = case.tail.as_ref()?;
    if case.clusters.len() + fragment.clusters.len() > max_clusters {
        return None;
    }
    let is_chain_broken = case.end != End::Proper;
    let affinity = match tail.affinity(fragment) {
        Affinity::Near if !is_chain_broken => Affinity::Possible,
        affinity => affinity,
    };
    let is_in_use = fragment.owns_clusters && !fragment.is_marked_free();
    if is_chain_broken || affinity == Affinity::Proven || is_in_use {
        Some(Fit { affinity, is_chain_broken })
    } else {
        None
    }
}
