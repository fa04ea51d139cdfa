//! Repairs the clusters of files.
//!
//! The claims of all troubled files are withdrawn and made again by strength of evidence: first those whose
//! clusters fit their size, who have nowhere else to go, and whose data ends where their size says. The others keep
//! what is left to them, and look for their rest among the clusters that the bitmap has and nothing claims.

use std::cmp::Reverse;

use fat_content::Format;
use foldhash::HashMap;

use super::checker::{Checker, NO_ROOM};
use crate::dialects::exfat::check::lost::Lost;
use crate::dialects::exfat::check::survey::{File, Scope, Survey, last_bytes};
use crate::error::Result;
use crate::model::clusters::chain::End;
use crate::model::clusters::ending::{Ending, Endings};
use crate::model::clusters::set::{ClusterSet, Run, extend_runs, last_of, length, push_run, single};
use crate::model::clusters::space::FreeSpace;
use crate::model::entry::node::EntryMetadata;
use crate::model::findings::finding::Finding;
use crate::model::findings::kind;
use crate::model::plan::draft::Phase;
use crate::model::storage::read_array;
use crate::model::wording::counted;

/// With more lost pieces of one length than this, the length is no evidence.
const MAX_RIVAL_PIECES: usize = 64;

struct Claim<'a> {
    file: &'a File,
    needed: u32,
    /// Its clusters if no other file were there, provided that they fit its size.
    wish: Option<Vec<Run>>,
    /// The clusters that are proven to be its own, and why they stop.
    own: Vec<Run>,
    end: End,
    /// All its clusters, once they are found, and whether the FAT or the end of its data proves them.
    whole: Option<(Vec<Run>, bool)>,
}

pub(super) fn repair(checker: &mut Checker, survey: &Survey) -> Result<bool> {
    if survey.files.is_empty() && survey.contested.is_empty() {
        return Ok(false);
    }
    let (heap, mut survey) = (checker.editor.heap(), with_rivals(checker, survey)?);
    let mut claimed = std::mem::replace(&mut survey.claimed, ClusterSet::new(0));
    survey.files.iter().flat_map(|it| &it.runs).for_each(|run| claimed.remove(run.clone()));
    survey.dirs.iter().flat_map(|it| &it.runs).chain(&checker.structures).for_each(|run| claimed.insert(run.clone()));
    let endings = Endings::new(checker.editor.storage(), heap, &survey.samples);
    let mut judge = Judge { scope: checker.scope(), endings, claimed };
    let mut claims = judge.settle(&survey.files);
    judge.complete(&mut claims);
    let plausible: Vec<bool> = claims
        .iter()
        .map(|it| it.wish.as_ref().is_some_and(|runs| judge.ending(it.file, runs) != Ending::Contradicts))
        .collect();
    checker.space.avoid(judge.claimed);
    let obstacle = checker.hold_on_lost(&survey);
    let identity =
        |it: &Claim| (it.file.metadata.first, it.file.metadata.size, it.file.metadata.modified.map(|it| it.stamp));
    let keepers: foldhash::HashSet<_> = claims.iter().filter(|it| it.is_sound()).map(identity).collect();
    for (claim, is_plausible) in claims.iter().zip(plausible) {
        let is_twin = checker.is_dirty() && keepers.contains(&identity(claim));
        repair_file(
            checker,
            claim,
            describe(claim).at(survey.path_in(claim.file.dir, &claim.file.name)),
            obstacle,
            is_plausible,
            is_twin,
        );
    }
    Ok(checker.editor.commit())
}

/// A survey that has every party to every cross-link. A file in one piece stops at the first cluster that is taken,
/// and may cover more files behind it.
fn with_rivals(checker: &Checker, survey: &Survey) -> Result<Survey> {
    let heap = checker.editor.heap();
    let span = |it: &File| {
        it.metadata.first..it.metadata.first.saturating_add(heap.clusters_for(it.metadata.size)).min(heap.end())
    };
    let spans =
        survey.files.iter().filter(|it| it.metadata.is_contiguous && heap.has_cluster(it.metadata.first)).map(span);
    checker.survey_watching(survey.contested.iter().copied().map(single).chain(spans))
}

impl Claim<'_> {
    fn is_sound(&self) -> bool {
        self.end == End::Proper && length(&self.own) == self.needed && self.whole.is_none()
    }
}

struct Judge<'a> {
    scope: Scope<'a>,
    endings: Endings<'a>,
    claimed: ClusterSet,
}

impl Judge<'_> {
    fn ending(&self, file: &File, runs: &[Run]) -> Ending {
        last_of(runs)
            .filter(|_| file.metadata.valid >= file.metadata.size)
            .map_or(Ending::Silent, |last| self.endings.judge(last, last_bytes(file.metadata.size)))
    }

    fn is_available(&self, runs: &[Run]) -> bool {
        let heap = self.scope.allocation.table.geometry.heap;
        runs.iter().all(|run| {
            run.start >= 2
                && run.end <= heap.end()
                && self.scope.allocation.allocated.covers(run.clone())
                && !self.claimed.intersects(run.clone())
        })
    }

    /// The lost runs and chains, by length.
    fn pieces(&self, claimed: &ClusterSet) -> (Lost, HashMap<u32, Vec<Vec<Run>>>) {
        let (lost, mut pieces) = (Lost::collect(self.scope, claimed), HashMap::<u32, Vec<Vec<Run>>>::default());
        for piece in lost.chains(self.scope).into_iter().chain(lost.runs.iter().map(|run| vec![run.clone()])) {
            let same = pieces.entry(length(&piece)).or_default();
            if same.len() <= MAX_RIVAL_PIECES && !same.contains(&piece) {
                same.push(piece);
            }
        }
        (lost, pieces)
    }

    fn settle<'f>(&mut self, files: &'f [File]) -> Vec<Claim<'f>> {
        let (Scope { storage, allocation, .. }, heap) = (self.scope, self.scope.allocation.table.geometry.heap);
        let (mut reached, mut alone, mut budget) =
            (self.claimed.clone(), ClusterSet::new(heap.end()), 8 * u64::from(heap.clusters));
        let mut claims: Vec<Claim> = Vec::new();
        for file in files {
            let needed = heap.clusters_for(file.metadata.size);
            let (runs, end) = if budget > 0 {
                allocation.table.trace_entry(storage, &file.metadata, &mut alone)
            } else {
                (Vec::new(), End::Invalid(0))
            };
            budget = budget.saturating_sub(length(&runs).into());
            for run in &runs {
                alone.remove(run.clone());
                reached.insert(run.clone());
            }
            let wish = (end == End::Proper && length(&runs) == needed).then_some(runs);
            claims.push(Claim { file, needed, wish, own: Vec::new(), end: End::Proper, whole: None });
        }
        let pieces = self.pieces(&reached).1;
        claims.sort_by_cached_key(|it| {
            let has_other_place = pieces
                .get(&it.needed)
                .into_iter()
                .flatten()
                .any(|runs| self.ending(it.file, runs) != Ending::Contradicts);
            let strength = it.wish.as_ref().map(|runs| {
                (self.is_available(runs), !has_other_place, self.ending(it.file, runs), it.file.metadata.is_contiguous)
            });
            (Reverse(strength), it.needed)
        });
        // A wish is granted whole or not at all, before anyone takes a part.
        let mut is_granted = Vec::new();
        for claim in &mut claims {
            let wish = claim.wish.as_ref().filter(|runs| !runs.iter().any(|run| self.claimed.intersects(run.clone())));
            is_granted.push(wish.is_some());
            claim.own = wish.cloned().unwrap_or_default();
            claim.own.iter().for_each(|run| self.claimed.insert(run.clone()));
        }
        for (claim, _) in claims.iter_mut().zip(is_granted).filter(|it| !it.1) {
            (claim.own, claim.end) = allocation.table.trace_entry(storage, &claim.file.metadata, &mut self.claimed);
        }
        claims
    }

    /// The rules run from the strongest evidence to the weakest, each over all files.
    fn complete(&mut self, claims: &mut [Claim]) {
        let (lost, pieces) = self.pieces(&self.claimed);
        type Rule<'r> = &'r dyn Fn(&Judge, &Claim) -> Option<(Vec<Run>, bool)>;
        let rules: [Rule; 4] = [
            &|it, claim| it.by_other_flag(claim),
            &|it, claim| it.by_length(claim, &pieces, &claim.own),
            &|it, claim| it.by_allocation_order(claim, &lost),
            &|it, claim| it.by_length(claim, &pieces, &[]).filter(|found| found.1 || claim.own.is_empty()),
        ];
        for rule in rules {
            for claim in claims.iter_mut().filter(|it| it.whole.is_none() && it.needed > 0) {
                let is_doubted = length(&claim.own) < claim.needed
                    || !claim.own.iter().all(|run| self.scope.allocation.allocated.covers(run.clone()));
                claim.own.iter().for_each(|run| self.claimed.remove(run.clone()));
                claim.whole = is_doubted.then(|| rule(self, claim)).flatten().filter(|it| it.0 != claim.own);
                claim
                    .whole
                    .as_ref()
                    .map_or(&claim.own, |it| &it.0)
                    .iter()
                    .for_each(|run| self.claimed.insert(run.clone()));
            }
        }
    }

    /// NoFatChain is wrong: the clusters are all there the other way.
    fn by_other_flag(&self, claim: &Claim) -> Option<(Vec<Run>, bool)> {
        let (table, metadata) = (&self.scope.allocation.table, claim.file.metadata);
        let runs = match metadata.is_contiguous {
            true => {
                Some(table.trace(
                    self.scope.storage,
                    metadata.first,
                    claim.needed,
                    &mut ClusterSet::new(table.geometry.heap.end()),
                ))
                .filter(|it| it.1 == End::Proper)?
                .0
            }
            false => Vec::from_iter(Some(metadata.first..metadata.first.checked_add(claim.needed)?)),
        };
        Some(()).filter(|()| length(&runs) == claim.needed && self.is_available(&runs))?;
        self.is_borne_out(claim, &runs).map(|_| (runs, true))
    }

    /// Whether the data ends where the size says, or at least the lost clusters do. Returns whether it is the first.
    fn is_borne_out(&self, claim: &Claim, runs: &[Run]) -> Option<bool> {
        let (heap, last) = (self.scope.allocation.table.geometry.heap, last_of(runs)?);
        let opens_file = |it: u32| {
            read_array::<32>(self.scope.storage, heap.cluster_offset(it))
                .is_some_and(|it| Format::of_opening(&it).is_some())
        };
        match self.ending(claim.file, runs) {
            _ if runs[1..].iter().any(|run| opens_file(run.start)) => None,
            Ending::Confirms => Some(true),
            Ending::Silent if !self.is_available(&[single(last + 1)]) || opens_file(last + 1) => Some(false),
            _ => None,
        }
    }

    /// One lost piece has the length that is missing behind `start`, or of several, one ends as the file does.
    fn by_length(
        &self,
        claim: &Claim,
        pieces: &HashMap<u32, Vec<Vec<Run>>>,
        start: &[Run],
    ) -> Option<(Vec<Run>, bool)> {
        let same = pieces.get(&(claim.needed - length(start))).filter(|it| it.len() <= MAX_RIVAL_PIECES)?;
        let judged: Vec<(Ending, &Vec<Run>)> =
            same.iter().filter(|it| self.is_available(it)).map(|it| (self.ending(claim.file, it), it)).collect();
        let best = judged.iter().map(|it| it.0).max().filter(|it| *it != Ending::Contradicts)?;
        let [(_, rest)] = judged.iter().filter(|it| it.0 == best).collect::<Vec<_>>()[..] else { return None };
        let mut runs = start.to_vec();
        extend_runs(&mut runs, rest.iter().cloned());
        Some((runs, best == Ending::Confirms || !start.is_empty()))
    }

    /// Drivers allocate upwards, past whatever belongs to others.
    fn by_allocation_order(&self, claim: &Claim, lost: &Lost) -> Option<(Vec<Run>, bool)> {
        let (mut runs, from) =
            (claim.own.clone(), last_of(&claim.own).filter(|_| !claim.file.metadata.is_contiguous)? + 1);
        let later = lost.runs[lost.runs.partition_point(|it| it.end <= from)..]
            .iter()
            .flat_map(|run| run.start.max(from)..run.end);
        later
            .filter(|&it| !self.claimed.contains(it))
            .take((claim.needed - length(&claim.own)) as usize)
            .for_each(|it| push_run(&mut runs, single(it)));
        Some(()).filter(|()| length(&runs) == claim.needed)?;
        self.is_borne_out(claim, &runs).map(|is_proven| (runs, is_proven))
    }
}

fn describe(claim: &Claim) -> Finding {
    let finding = |kind, message: String| Finding::new(kind, claim.file.entry[0].0, message);
    let (count, metadata) = (length(&claim.own), claim.file.metadata);
    let place =
        if count == 0 { "it starts at".to_owned() } else { format!("after {} it leads to", counted(count, "cluster")) };
    match claim.end {
        End::Taken(it) if claim.own.iter().any(|run| run.contains(&it)) => {
            finding(&kind::CHAIN_LOOP, format!("{place} its own cluster {it}"))
        }
        End::Taken(_) if count == claim.needed => {
            finding(&kind::CHAIN_TOO_LONG, format!("its chain goes on beyond its {}", counted(metadata.size, "byte")))
        }
        End::Taken(it) => finding(&kind::CROSS_LINK, format!("{place} cluster {it}, which something else has too")),
        End::Free(it) | End::Bad(it) => {
            finding(&kind::CHAIN_BROKEN, format!("the FAT has no link for its cluster {it}"))
        }
        End::Invalid(it) if claim.needed == 0 => {
            finding(&kind::CHAIN_TOO_LONG, format!("it is empty, but starts at cluster {it}"))
        }
        End::Invalid(it) => finding(&kind::CHAIN_BROKEN, format!("{place} {it}, which is no cluster")),
        End::Proper if count < claim.needed => finding(
            &kind::CHAIN_TOO_SHORT,
            format!(
                "its {} take {}, and its chain has {count}",
                counted(metadata.size, "byte"),
                counted(claim.needed, "cluster")
            ),
        ),
        End::Proper if claim.whole.is_some() => finding(&kind::CHAIN_BROKEN, "its chain is a deleted file's".into()),
        End::Proper => finding(
            &kind::ENTRY_LENGTH,
            format!("{} of its {} bytes are said to be written", metadata.valid, metadata.size),
        ),
    }
}

fn give_copy(checker: &mut Checker, claim: &Claim, from: &[Run], copy: &[Run]) {
    checker.editor.draft.copy_clusters(checker.editor.heap(), from, copy);
    checker.editor.allocation.mark(Phase::Link, copy, true);
    checker.editor.set_extents(&claim.file.entry, claim.file.metadata, copy);
}

fn repair_file(
    checker: &mut Checker,
    claim: &Claim,
    finding: Finding,
    obstacle: Option<&str>,
    is_plausible: bool,
    is_twin: bool,
) {
    let (File { entry, metadata, .. }, heap, kept) = (claim.file, checker.editor.heap(), length(&claim.own));
    if claim.is_sound() {
        if metadata.valid > metadata.size && checker.log.propose(finding.repair("set that to its size")) {
            checker.editor.update(entry, &EntryMetadata { valid: metadata.size, ..*metadata });
        }
    } else if is_twin {
        // The move may have replaced a file of this name, so the name stays if there is room.
        let wish = claim.wish.as_ref().filter(|_| checker.space.may_copy(&checker.editor, claim.needed));
        let copy = wish.and_then(|wish| Some((wish, checker.space.allocate(&checker.editor, claim.needed)?)));
        let how = if copy.is_some() {
            "give it a copy, as an interrupted move has left two names"
        } else {
            "remove this entry, which an interrupted move has left"
        };
        match (checker.log.propose(finding.repair(how)), copy) {
            (true, Some((wish, copy))) => give_copy(checker, claim, wish, &copy),
            (true, None) => checker.editor.rewrite(entry, &[]),
            (false, _) => {}
        }
    } else if let Some((runs, is_proven)) = &claim.whole {
        let how = if *is_proven {
            "join it to its lost clusters"
        } else {
            "give it the clusters that its size and the bitmap point to"
        };
        if checker
            .log
            .propose_unless(obstacle, finding.repair(how).safe_if(*is_proven || checker.is_dirty()).makes_whole())
        {
            checker.editor.set_extents(entry, *metadata, runs);
        }
    } else if let Some(wish) =
        claim.wish.as_ref().filter(|_| is_plausible && checker.space.may_copy(&checker.editor, claim.needed))
    {
        let finding = finding
            .repair("give each a copy, as nothing proves whose the clusters are")
            .leaves_damaged("some clusters may be another file's");
        if checker.log.propose_unless(obstacle, finding) {
            let Some(copy) = checker.space.allocate(&checker.editor, claim.needed) else {
                return checker.log.retract(NO_ROOM);
            };
            give_copy(checker, claim, wish, &copy);
        }
    } else {
        // What was never written is no loss.
        let size = if kept < claim.needed && heap.clusters_for(metadata.valid) == kept {
            metadata.valid
        } else {
            metadata.size.min(heap.bytes_in(kept))
        };
        let finding = match size >= metadata.valid.min(metadata.size) {
            true => finding.repair("end it there").makes_whole(),
            false => finding
                .repair(format!("cut it to the {size} bytes that are surely its own"))
                .leaves_damaged(format!("cut from {} to {size} bytes", metadata.size)),
        };
        if checker.log.propose_unless(obstacle.filter(|_| kept < claim.needed), finding) {
            checker.editor.set_extents(entry, EntryMetadata { size, ..*metadata }, &claim.own);
        }
    }
}
