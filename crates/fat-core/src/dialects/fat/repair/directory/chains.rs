//! The chains of directories.
//!
//! A directory has no size to prove its chain by. It is open if it has no end marker, and a fragment is joined
//! to it when it fits no other directory as well.

use foldhash::HashMap;

use super::fragments::{self, Affinity, Fragment, FreeScan, Tail};
use crate::dialects::fat::check::survey::{DirId, LooseEnd, Survey};
use crate::dialects::fat::repair::checker::{Checker, blind_spot};
use crate::dialects::fat::volume::table::End;
use crate::model::clusters::lost::LostChains;
use crate::model::dialect::repair::Editor;
use crate::model::findings::finding::Finding;
use crate::model::findings::kind;
use crate::model::plan::draft::Phase;
use crate::model::wording::counted;

/// Bounds the comparisons of tails with fragments. What is left unmatched goes to `FOUND.nnn`.
const MAX_COMPARISONS: usize = 1 << 26;

struct Case {
    dir: DirId,
    clusters: Vec<u32>,
    /// The clusters that it had to begin with.
    own: usize,
    /// What is wrong with the chain, apart from being too short.
    fault: Option<Finding>,
    /// Whether the chain breaks off where it now ends.
    end: End,
    tail: Option<Tail>,
}

pub(crate) fn repair(checker: &mut Checker, survey: &Survey, lost: &LostChains) -> bool {
    if lost.chains.is_empty() && !survey.loose_ends.iter().any(LooseEnd::is_broken) {
        return false;
    }
    let mut cases: Vec<Case> = survey.loose_ends.iter().map(|loose| open_case(checker, survey, loose)).collect();
    settle_shared_tails(checker, survey, &mut cases);
    let unmatched =
        if blind_spot(survey).is_none() { join_fragments(checker, survey, lost, &mut cases) } else { Vec::new() };
    for case in cases {
        let gained = case.clusters.len().saturating_sub(case.own);
        let offset = checker.editor.geometry.cluster_offset(case.clusters[0]);
        let early_end = || {
            (gained > 0).then(|| Finding::new(&kind::DIRECTORY_CHAIN, offset, "the directory's chain ends too early"))
        };
        let Some(finding) = case.fault.or_else(early_end).map(|finding| finding.at(survey.path(case.dir))) else {
            continue;
        };
        let finding = match gained {
            0 => finding.repair(format!("end the chain after {}", counted(case.clusters.len() as u64, "cluster"))),
            _ => finding
                .repair(format!("join it to its lost rest of {}", counted(gained as u64, "cluster")))
                .makes_whole(),
        };
        let is_unread = survey.unreadable.contains(&case.dir);
        if checker.log.propose_unless(blind_spot(survey).filter(|_| is_unread || case.tail.is_some()), finding) {
            checker.editor.link_clusters(Phase::Link, &case.clusters[case.own.min(case.clusters.len())..]);
            checker.editor.link_clusters(Phase::Join, &case.clusters);
            checker.joined.extend(case.clusters.iter().skip(case.own));
        }
    }
    let is_free = |fragment: &&Fragment| fragment.end == End::Free(fragment.clusters[0]);
    let has_adopted = !checker.is_dirty && fragments::adopt_all(checker, unmatched.iter().filter(is_free));
    checker.editor.commit() || has_adopted
}

fn open_case(checker: &Checker, survey: &Survey, loose: &LooseEnd) -> Case {
    let clusters = survey.clusters(loose.dir).to_vec();
    let finding =
        |kind, message: String| Some(Finding::new(kind, checker.editor.geometry.cluster_offset(clusters[0]), message));
    let broken = |how: String| finding(&kind::DIRECTORY_CHAIN, format!("the directory's chain {how}"));
    let fault = match loose.end {
        _ if loose.has_foreign_clusters => broken("has clusters that hold no entries".into()),
        None => finding(&kind::DIRECTORY_OVERSIZED, "the directory has more than 65,536 slots".into()),
        Some(End::Proper) => None,
        Some(End::Free(cluster)) => broken(format!("has cluster {cluster}, which is marked free")),
        Some(End::Bad(cluster)) => broken(format!("has cluster {cluster}, which is marked bad")),
        Some(End::Invalid(value)) => broken(format!("leads to {value}, which is no cluster")),
        Some(End::Taken(cluster)) => match survey.dir_of.get(&cluster) {
            Some(&owner) if owner == loose.dir => broken(format!("loops back to cluster {cluster}")),
            Some(&owner) => broken(format!("runs into {}", survey.path(owner)))
                .map(|finding| finding.against(Some(survey.path(owner)))),
            None => broken(format!("runs into cluster {cluster}, which holds none of its entries")),
        },
    };
    let tail =
        clusters.last().filter(|_| loose.is_full).map(|&last| Tail::read(checker, survey.parent_mark(loose.dir), last));
    let end = if loose.has_foreign_clusters { End::Invalid(0) } else { loose.end.unwrap_or(End::Proper) };
    Case { dir: loose.dir, own: clusters.len(), clusters, fault, end, tail }
}

/// Where two directories lead to one cluster, the walk gave it to the first. It goes to the one that it fits better.
fn settle_shared_tails(checker: &Checker, survey: &Survey, cases: &mut Vec<Case>) {
    let mut case_of: HashMap<DirId, usize> = cases.iter().enumerate().map(|(index, case)| (case.dir, index)).collect();
    for index in 0..cases.len() {
        let (End::Taken(cluster), Some(tail)) = (cases[index].end, &cases[index].tail) else { continue };
        let Some(&owner) = survey.dir_of.get(&cluster).filter(|&&owner| owner != cases[index].dir) else { continue };
        let theirs = case_of.get(&owner).map_or(survey.clusters(owner), |&index| &cases[index].clusters).to_vec();
        let Some(at) = theirs.iter().position(|&their| their == cluster).filter(|at| *at > 0) else { continue };
        let Some((fragment, _)) = Fragment::read(checker, survey, theirs[at..].to_vec(), End::Proper) else { continue };
        let their_tail = Tail::read(checker, survey.parent_mark(owner), theirs[at - 1]);
        if tail.affinity(&fragment) <= their_tail.affinity(&fragment) {
            continue;
        }
        let other = survey.path(cases[index].dir);
        let fault = Finding::new(
            &kind::DIRECTORY_CHAIN,
            checker.editor.geometry.cluster_offset(theirs[0]),
            format!("the directory's chain runs into {other}"),
        );
        let loser = Case {
            dir: owner,
            clusters: theirs[..at].to_vec(),
            own: at,
            fault: Some(fault.against(Some(other))),
            end: End::Invalid(0),
            tail: Some(their_tail),
        };
        let winner = &mut cases[index];
        winner.clusters.extend(fragment.clusters);
        (winner.own, winner.fault, winner.tail) = (winner.clusters.len(), None, None);
        match case_of.get(&owner) {
            Some(&known) => cases[known] = loser,
            None => {
                case_of.insert(owner, cases.len());
                cases.push(loser);
            }
        }
    }
}

/// Extends the open directories for as long as there are matches. Returns the fragments that are left.
fn join_fragments(checker: &Checker, survey: &Survey, lost: &LostChains, cases: &mut [Case]) -> Vec<Fragment> {
    let (mut fragments, mut scan, mut budget) =
        (fragments::in_lost_chains(checker, survey, lost), FreeScan::default(), MAX_COMPARISONS);
    let mut changed: Vec<usize> = (0..cases.len()).collect();
    while !changed.is_empty() {
        for case in changed.iter().map(|&index| &cases[index]) {
            if let (End::Free(cluster), Some(tail)) = (case.end, &case.tail) {
                [Some(cluster + 1), tail.next_data]
                    .into_iter()
                    .flatten()
                    .for_each(|start| fragments.extend(scan.scan_from(checker, survey, start)));
            }
        }
        let Some(left) = budget.checked_sub(cases.len() * fragments.len()) else { break };
        budget = left;
        let mut matches = best_matches(cases, &fragments, checker.editor.geometry.max_directory_clusters());
        matches.sort_unstable_by_key(|&(_, fragment)| std::cmp::Reverse(fragment));
        changed = matches.iter().map(|found| found.0).collect();
        for (case, fragment) in matches {
            let (case, fragment) = (&mut cases[case], fragments.swap_remove(fragment));
            let mark = survey.parent_mark(case.dir);
            case.clusters.extend(&fragment.clusters);
            // Where the lost chain itself leads to a free cluster, that is found by the scan.
            case.end = if let End::Free(next) = fragment.end {
                End::Free(next - u32::from(next != fragment.clusters[0]))
            } else {
                fragment.end
            };
            case.tail = fragment.clusters.last().map(|&last| Tail::read(checker, mark, last)).filter(Tail::is_full);
        }
    }
    fragments
}

/// For each directory, the likeliest of the fragments that fit it better than they fit any other.
fn best_matches(cases: &[Case], fragments: &[Fragment], max_clusters: usize) -> Vec<(usize, usize)> {
    let mut chosen = vec![None; cases.len()];
    for (index, fragment) in fragments.iter().enumerate() {
        let (mut best, mut winner) = ((Affinity::Impossible, true), None);
        for (number, case) in cases.iter().enumerate() {
            let Some(tail) =
                case.tail.as_ref().filter(|_| case.clusters.len() + fragment.clusters.len() <= max_clusters)
            else {
                continue;
            };
            // A directory that happens to be full has a weaker claim than one whose chain is broken.
            let (affinity, is_broken) = (tail.affinity(fragment), case.end != End::Proper);
            let is_allocated = fragment.end != End::Free(fragment.clusters[0]);
            let rank =
                (if affinity == Affinity::Near && !is_broken { Affinity::Possible } else { affinity }, is_broken);
            if (is_broken || affinity == Affinity::Proven || fragment.owns_clusters && is_allocated) && rank >= best {
                (best, winner) = (rank, (rank > best).then_some(number));
            }
        }
        // A fragment with the end marker can only come last, and drivers allocate upwards.
        let priority = Some((best, fragment.is_full, std::cmp::Reverse(fragment.clusters[0]), index));
        winner.into_iter().for_each(|number| chosen[number] = priority.max(chosen[number]));
    }
    chosen.into_iter().enumerate().filter_map(|(number, choice)| Some((number, choice?.3))).collect()
}
