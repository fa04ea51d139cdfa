//! Finds the rest of each file whose chain is broken.
//!
//! The rules run from the strongest evidence to the weakest, each over all files, so that a weak rule never
//! takes what a strong one would have given to another file.
//!
//! After a power cut, an entry can be newer than its data, and several files can have grown without any record of it.
//! A matching length then counts only for a linked chain after an early end mark, and never gives another first cluster.

mod doubts;
mod lengths;

use std::cmp::Reverse;

use foldhash::{HashMap, HashSet};

use crate::model::clusters::chain::{End, Link};
use crate::model::clusters::ending::{Ending, Endings, TOLERANCE, are_zero, looks_unwritten, starts_known_format};
use crate::model::clusters::lost::LostChains;
use crate::model::clusters::set::{ClusterSet, Run, extend_runs, last_of, length, runs_of, single, split};
use crate::model::dialect::repair::Editor;
use crate::model::entry::node::EntryMetadata;
use crate::model::storage::BLOCK;
use crate::operations::repair::allocation_order::{AllocationOrder, Continuation};
use crate::operations::repair::cross_links::{
    Claim, MANY_FAULTS, MAX_CHAINS_OF_ONE_LENGTH, Owners, Rival, adjacent_rest, is_garbled,
};
use crate::operations::repair::session::Session;

/// What was found for a file.
#[derive(Clone, Default, PartialEq)]
pub(super) enum Rest {
    #[default]
    Unknown,
    /// Its whole chain, by evidence that leaves no reasonable doubt.
    Proven(Vec<Run>),
    /// Its whole chain, by size, neighbours and contiguity where the table has lost a stretch.
    Reconstructed(Vec<Run>),
    /// The start of its chain, as far as that is proven. It is longer than the entry's own chain.
    Partial(Vec<Run>),
    /// Clusters that may follow its own.
    Guessed(Vec<Run>),
}

pub(super) struct Rejoined {
    pub rests: Vec<Rest>,
    /// Data in lost stretches of the table that no file accounts for.
    pub leftovers: Vec<Run>,
    /// Whether the joins leave no lost chain over, and no file short.
    pub explains_everything: bool,
}

/// What a file keeps of its present chain when it is joined to a lost one.
#[derive(Clone, Copy, PartialEq)]
enum Prefix {
    Nothing,
    Own,
    /// Its own clusters, and the free one that they lead to.
    OwnAndTarget,
}

/// Every cluster that is given out is added to `claimed`.
pub(super) fn rejoin(
    session: &Session,
    claims: &[Claim],
    lost: &LostChains,
    cleared_blocks: &[Run],
    claimed: &mut ClusterSet,
) -> Rejoined {
    let (editor, heap, is_dirty) = (session.volume.editor(), session.heap(), session.volume.is_dirty());
    let budget = (1 << 22) + (16 * u64::from(heap.clusters)).min(1 << 27);
    let mut allocation = AllocationOrder { editor, lost, reserved: ClusterSet::new(heap.end()), budget };
    let mut breaks_per_block = HashMap::default();
    for target in claims.iter().filter_map(target_of) {
        allocation.reserved.insert(single(target));
        *breaks_per_block.entry(editor.table_block_of(target)).or_default() += 1;
    }
    let mut rejoiner = Rejoiner {
        editor,
        is_dirty,
        claims,
        lost,
        endings: session.endings(),
        claimed,
        allocation,
        breaks_per_block,
        damaged_blocks: damaged_blocks(editor, claims, cleared_blocks),
        usual_sizes: session.volume.samples().iter().map(|&(_, size)| size).collect(),
        broken_ends: claims
            .iter()
            .filter(|claim| claim.missing() > 0)
            .filter_map(|claim| last_of(&claim.own))
            .collect(),
        lost_single_clusters: lost.chains.iter().filter(|chain| chain.count == 1).count(),
        rests: vec![Rest::Unknown; claims.len()],
    };
    rejoiner.apply(Rejoiner::other_layout);
    rejoiner.splice();
    rejoiner.apply(Rejoiner::adjacent);
    rejoiner.apply(|rejoiner, index| rejoiner.confirmed_walk(index, false));
    rejoiner.match_lengths();
    rejoiner.match_lengths();
    rejoiner.apply(Rejoiner::contiguous);
    rejoiner.apply(|rejoiner, index| rejoiner.confirmed_walk(index, true));
    rejoiner.apply(Rejoiner::formerly_contiguous);
    if !is_dirty {
        rejoiner.pair_lengths();
    }
    let explains_everything = rejoiner.withdraw_doubtful();
    let leftovers = if editor.has_bitmap() { Vec::new() } else { rejoiner.guess(cleared_blocks) };
    claims.iter().filter_map(target_of).for_each(|target| rejoiner.claimed.insert(single(target)));
    Rejoined { rests: rejoiner.rests, leftovers, explains_everything }
}

/// The blocks of the table that were lost or garbled as a whole: those in which several chains break off.
fn damaged_blocks(editor: &dyn Editor, claims: &[Claim], cleared_blocks: &[Run]) -> HashSet<Run> {
    let mut breaks: HashMap<Run, u32> = HashMap::default();
    for claim in claims.iter().filter(|claim| claim.missing() > 0 && !claim.metadata().is_contiguous) {
        if let Some(cluster) = last_of(&claim.own).or(target_of(claim)) {
            *breaks.entry(editor.table_block_of(cluster)).or_default() += 1;
        }
    }
    let is_damaged = |(block, count): &(Run, u32)| *count as usize >= MANY_FAULTS || is_garbled(editor, block);
    breaks.into_iter().filter(is_damaged).map(|(block, _)| block).chain(cleared_blocks.iter().cloned()).collect()
}

/// The free or bad cluster that an incomplete chain leads to.
fn target_of(claim: &Claim) -> Option<u32> {
    match claim.end {
        End::Free(cluster) | End::Bad(cluster) if claim.missing() > 0 => Some(cluster),
        _ => None,
    }
}

/// Whether a file leaves enough of its last sector unused for the end of its data to be recognised.
fn has_slack(metadata: &EntryMetadata) -> bool {
    metadata.size.wrapping_neg() % BLOCK as u64 >= TOLERANCE.into() && metadata.valid >= metadata.size
}

fn chain_of(claim: &Claim, prefix: Prefix, rest: &[Run]) -> Vec<Run> {
    let mut chain = if prefix == Prefix::Nothing { Vec::new() } else { claim.own.clone() };
    extend_runs(&mut chain, target_of(claim).filter(|_| prefix == Prefix::OwnAndTarget).map(single));
    extend_runs(&mut chain, rest.iter().cloned());
    chain
}

struct Rejoiner<'s, 'a> {
    editor: &'s dyn Editor<'a>,
    is_dirty: bool,
    claims: &'s [Claim],
    lost: &'s LostChains,
    endings: Endings<'s>,
    claimed: &'s mut ClusterSet,
    allocation: AllocationOrder<'s, 'a>,
    /// How many chains break off in each block of the table.
    breaks_per_block: HashMap<Run, u32>,
    damaged_blocks: HashSet<Run>,
    /// The sizes of some intact files.
    usual_sizes: HashSet<u32>,
    /// The last cluster of each chain that is too short.
    broken_ends: HashSet<u32>,
    lost_single_clusters: usize,
    rests: Vec<Rest>,
}

impl Rejoiner<'_, '_> {
    /// Whether a file still lacks clusters. Two entries for one file have lost nothing.
    fn is_open(&self, index: usize) -> bool {
        let claim = &self.claims[index];
        self.rests[index] == Rest::Unknown && claim.missing() > 0 && !matches!(claim.rival, Rival::Twin(_))
    }

    /// Applies a rule to each file that has no answer yet.
    fn apply(&mut self, rule: impl Fn(&mut Self, usize) -> Option<Rest>) {
        for index in 0..self.claims.len() {
            if self.rests[index] == Rest::Unknown
                && !matches!(self.claims[index].rival, Rival::Twin(_))
                && let Some(rest) = rule(self, index)
            {
                self.give(index, rest);
            }
        }
    }

    fn give(&mut self, index: usize, rest: Rest) {
        if let Rest::Proven(runs) | Rest::Reconstructed(runs) = &rest
            && !self.may_replace_chain(index, runs)
        {
            return;
        }
        if let Rest::Proven(runs) | Rest::Reconstructed(runs) | Rest::Partial(runs) | Rest::Guessed(runs) = &rest {
            runs.iter().for_each(|run| self.claimed.insert(run.clone()));
        }
        self.rests[index] = rest;
    }

    /// Whether the file may get these clusters. If it reads whole as it is, something must show that reading to be
    /// wrong. That another file has the same clusters does not show which of the two is.
    fn may_replace_chain(&self, index: usize, runs: &[Run]) -> bool {
        let claim = &self.claims[index];
        if claim.is_undecidable {
            return false;
        }
        let Some(stated) = claim.stated.as_ref().filter(|stated| *stated != runs) else { return true };
        let is_chained_too = claim.metadata().is_contiguous && self.is_linked(runs) && runs[0].start == stated[0].start;
        claim.is_refuted
            || is_chained_too
            || claim.shares_start_only && self.ending(index, stated) != Ending::Confirms
            || self.ending(index, runs) == Ending::Confirms && self.ending(index, stated) != Ending::Confirms
    }

    /// Whether the table has exactly this chain.
    fn is_linked(&self, runs: &[Run]) -> bool {
        let clusters = || runs.iter().cloned().flatten();
        let links = clusters().skip(1).map(Link::Next).chain([Link::End]);
        clusters().zip(links).all(|(cluster, link)| self.editor.link_of(cluster) == link)
    }

    fn is_available(&self, chain: usize) -> bool {
        !self.lost.chains[chain].runs.iter().any(|run| self.claimed.intersects(run.clone()))
    }

    fn has_free_target(&self, claim: &Claim) -> bool {
        target_of(claim).is_some_and(|target| !self.claimed.contains(target))
    }

    fn ending(&self, index: usize, runs: &[Run]) -> Ending {
        self.claims[index].ending(&self.endings, runs)
    }

    /// After a power cut, new clusters count only if the file's data is seen to end in them, wherever that can be seen.
    fn has_arrived(&self, index: usize, runs: &[Run]) -> bool {
        let ending = self.ending(index, runs);
        // Some drivers leave other bytes after the end, so that it cannot be seen. But a blank cluster has no data.
        let is_unseen =
            self.endings.is_slack_unreliable() && last_of(runs).is_some_and(|last| !self.is_unwritten(last));
        !self.is_dirty || !has_slack(self.claims[index].metadata()) || ending == Ending::Confirms || is_unseen
    }

    /// Whether the file's data would be seen to end in its true last cluster.
    fn has_visible_end(&self, index: usize) -> bool {
        has_slack(self.claims[index].metadata()) && self.endings.is_slack_reliable()
    }

    fn is_unwritten(&self, cluster: u32) -> bool {
        looks_unwritten(self.editor.storage(), self.editor.heap(), cluster)
    }

    /// Whether a block of the table says nothing at all. A few links may have been restored, or straddle its edge.
    fn is_blank(&self, block: &Run) -> bool {
        !self.editor.has_bitmap()
            && block.clone().filter(|&cluster| !self.editor.is_free(cluster)).count() <= block.len() / 4
    }

    /// Only the flag for contiguity is wrong: read the other way, the entry has all its clusters.
    fn other_layout(&mut self, index: usize) -> Option<Rest> {
        let claim = Some(&self.claims[index]).filter(|claim| claim.missing() > 0 || claim.has_free_clusters)?;
        claim.own.iter().for_each(|run| self.claimed.remove(run.clone()));
        let other = claim.with_other_layout(self.editor, self.claimed);
        claim.own.iter().for_each(|run| self.claimed.insert(run.clone()));
        let runs = other.filter(|runs| *runs != claim.own && self.has_arrived(index, runs))?;
        let next = last_of(&runs)? + 1;
        let is_closed = claim.metadata().is_contiguous
            || next == self.editor.heap().end()
            || self.claimed.contains(next)
            || self.editor.is_free(next)
            || starts_known_format(self.editor.storage(), self.editor.heap(), next);
        let ending = self.ending(index, &runs);
        (ending == Ending::Confirms || ending == Ending::Silent && is_closed).then_some(Rest::Proven(runs))
    }

    /// A link skipped part of the file: that part is lost, has the missing length, and leads back to the jump.
    fn splice(&mut self) {
        let owners = Owners::new(self.claims.iter().map(|claim| claim.own.iter()));
        for (number, chain) in self.lost.chains.iter().enumerate() {
            let End::Taken(cluster) = chain.end else { continue };
            let Some((index, position)) = owners.of(cluster).filter(|_| self.is_available(number)) else { continue };
            let claim = &self.claims[index];
            if self.is_open(index)
                && claim.end == End::Proper
                && claim.missing() == chain.count
                && (position > 0 || !self.is_dirty)
            {
                let (mut before, after) = split(&claim.own, position);
                // Where another lost chain follows the jump in sequence, that one is more likely the file's.
                let is_jump = |run: &Run| {
                    let has_other_rest = self.lost.starting_at(run.end).is_some_and(|other| other.is_linked);
                    run.end != after[0].start && (run.end == chain.first() || !has_other_rest)
                };
                if before.last().is_none_or(is_jump) {
                    extend_runs(&mut before, chain.runs.iter().cloned().chain(after));
                    self.give(index, Rest::Proven(before));
                }
            }
        }
    }

    /// A lost chain of exactly the missing length starts right after the break, or after an earlier jump.
    fn adjacent(&mut self, index: usize) -> Option<Rest> {
        let claim = &self.claims[index];
        let known = chain_of(claim, if self.has_free_target(claim) { Prefix::OwnAndTarget } else { Prefix::Own }, &[]);
        let accept = |chain: usize| self.is_available(chain) && self.has_arrived(index, &self.lost.chains[chain].runs);
        let (count, chain) = adjacent_rest(&known, claim.needed, self.lost, accept)?;
        // To drop clusters from a file, the lost ones need better evidence than its own have.
        let ending = self.ending(index, &self.lost.chains[chain].runs);
        let is_better = claim.missing() > 0 && self.lost.chains[chain].is_linked
            || ending == Ending::Confirms && self.ending(index, &claim.own) != ending;
        if count < length(&claim.own) && (self.is_dirty && claim.missing() == 0 || !is_better) {
            return None;
        }
        let mut whole = split(&known, count).0;
        extend_runs(&mut whole, self.lost.chains[chain].runs.iter().cloned());
        Some(Rest::Proven(whole))
    }

    fn walk(&mut self, index: usize, may_skip: bool) -> Option<Continuation> {
        let claim = &self.claims[index];
        let target = target_of(claim).filter(|_| self.has_free_target(claim));
        let start = target.or(claim.own.last().map(|run| run.end)).filter(|_| claim.missing() > 0 && !claim.fits)?;
        self.allocation.walk(self.claimed, start, target.is_some(), claim.missing(), may_skip)
    }

    fn whole_walk(&mut self, index: usize, may_skip: bool) -> Option<Continuation> {
        self.walk(index, may_skip).filter(|walk| length(&walk.runs) == self.claims[index].missing())
    }

    /// The walk onward arrives at an end mark, or at the end of data, exactly where the size says.
    fn confirmed_walk(&mut self, index: usize, may_skip: bool) -> Option<Rest> {
        let walk = self.whole_walk(index, may_skip).filter(|walk| self.has_arrived(index, &walk.runs))?;
        let (ending, has_bitmap) = (self.ending(index, &walk.runs), self.editor.has_bitmap());
        let (is_confirmed, is_closed) =
            (ending == Ending::Confirms, walk.is_closed && (ending != Ending::Contradicts || !has_bitmap));
        let chain = chain_of(&self.claims[index], Prefix::Own, &walk.runs);
        match walk.has_gaps {
            false => (is_closed || is_confirmed).then_some(Rest::Proven(chain)),
            // Gaps are only as sure as the files that fill them.
            true if self.is_dirty => None,
            true if has_bitmap && is_confirmed => Some(Rest::Proven(chain)),
            true => (is_confirmed || is_closed && !walk.passes_lost).then_some(Rest::Reconstructed(chain)),
        }
    }

    /// The chain leads to a free cluster, and from there on as many as are missing are free and hold data.
    fn contiguous(&mut self, index: usize) -> Option<Rest> {
        let claim = &self.claims[index];
        // A driver does not look at the link of a last cluster, so to keep that cluster is no guess.
        let has_lost_only_link = claim.needed == 1 && self.is_in_damaged_block(claim);
        let reads_whole = matches!(claim.end, End::Bad(_)) && claim.missing() == 1 || has_lost_only_link;
        let is_guess = self.is_dirty || self.editor.has_bitmap() || self.is_in_damaged_block(claim);
        if !self.has_free_target(claim) || is_guess && !reads_whole {
            return None;
        }
        let walk = self.whole_walk(index, false)?;
        let last = last_of(&walk.runs)?;
        let holds_data = !self.is_unwritten(walk.runs[0].start) && !self.is_unwritten(last);
        if !reads_whole && (!holds_data || self.ending(index, &walk.runs) == Ending::Contradicts) {
            return None;
        }
        let chain = chain_of(claim, Prefix::Own, &walk.runs);
        if claim.missing() == 1 {
            // On a used card every free cluster holds data. A wild link is likely if the true one's cluster is lost.
            let is_wild = claim.own.last().is_none_or(|run| run.end != last) && self.lost_single_clusters > 0;
            return (reads_whole || !is_wild).then_some(Rest::Proven(chain));
        }
        let next = last + 1;
        let fills_gap = !self.editor.heap().has_cluster(next)
            || !self.editor.is_free(next)
            || self.allocation.reserved.contains(next)
            || self.is_unwritten(next);
        fills_gap.then_some(Rest::Reconstructed(chain))
    }

    /// A driver gives a contiguous file a chain when the next cluster belongs to something else. If the entry was
    /// written and the chain was not, the old part is the lost run from the first cluster up to that obstacle.
    fn formerly_contiguous(&mut self, index: usize) -> Option<Rest> {
        let claim = &self.claims[index];
        if !self.is_dirty || !self.editor.has_bitmap() || claim.metadata().is_contiguous {
            return None;
        }
        let first = claim.own.first().filter(|_| claim.missing() > 0 && claim.own.len() == 1)?;
        let is_lost = |cluster: &u32| !self.claimed.contains(*cluster) && !self.editor.is_free(*cluster);
        let end =
            (first.end..self.editor.heap().end()).take(claim.missing() as usize).find(|cluster| !is_lost(cluster))?;
        let starts_file = |cluster: u32| starts_known_format(self.editor.storage(), self.editor.heap(), cluster);
        (end > first.end && self.claimed.contains(end) && !(first.end..end).any(starts_file))
            .then(|| Rest::Partial(runs_of(first.start..end)))
    }

    /// Walks onward through free clusters for the files that are left. If those walks use up exactly the data of a
    /// lost stretch, they are its reconstruction; otherwise they are guesses. Returns the data that they do not use.
    fn guess(&mut self, cleared_blocks: &[Run]) -> Vec<Run> {
        let editor = self.editor;
        let mut order: Vec<usize> = (0..self.claims.len())
            .filter(|&index| self.is_open(index) && self.has_free_target(&self.claims[index]))
            .collect();
        order.sort_unstable_by_key(|&index| Reverse(target_of(&self.claims[index])));
        let mut guesses = Vec::new();
        for index in order {
            let Some(walk) = self.walk(index, true).filter(|_| self.has_free_target(&self.claims[index])) else {
                continue;
            };
            let mut blocks: Vec<Run> = Vec::new();
            for cluster in walk.runs.iter().cloned().flatten() {
                if blocks.last().is_none_or(|block| !block.contains(&cluster)) {
                    blocks.push(editor.table_block_of(cluster));
                }
            }
            let in_lost_stretch = !self.is_dirty && blocks.first().is_some_and(|block| self.is_blank(block));
            // After a power cut, free clusters beyond the first gap are far more likely a deleted file's.
            let runs = if !self.is_dirty || walk.runs.is_empty() { walk.runs } else { walk.runs[..1].to_vec() };
            if !are_zero(editor.storage(), editor.heap(), &runs) {
                blocks.retain(|block| in_lost_stretch && self.is_blank(block));
                guesses.push((index, blocks, runs.clone()));
                self.give(index, Rest::Guessed(runs));
            }
        }
        let mut unused: HashMap<Run, Vec<u32>> = HashMap::default();
        // A blank block in which several chains break off was lost as a whole, perhaps by a repair that was interrupted.
        let is_lost = |(block, breaks): &(&Run, &u32)| !self.is_dirty && **breaks > 1 && self.is_blank(block);
        let lost_blocks = self.breaks_per_block.iter().filter(is_lost).map(|(block, _)| block);
        for block in guesses.iter().flat_map(|(_, blocks, _)| blocks).chain(cleared_blocks).chain(lost_blocks) {
            let is_unused = |&cluster: &u32| {
                editor.is_free(cluster) && !self.claimed.contains(cluster) && !self.is_unwritten(cluster)
            };
            unused.entry(block.clone()).or_insert_with(|| block.clone().filter(is_unused).collect());
        }
        // Where one file lies in pieces, or is not accounted for, the others may have been given some of its clusters.
        let is_plain = |(index, _, runs): &&(usize, Vec<Run>, Vec<Run>)| {
            let claim = &self.claims[*index];
            runs.len() == 1 && length(runs) == claim.missing() || self.ending(*index, runs) == Ending::Confirms
        };
        let mixed_blocks: HashSet<Run> =
            guesses.iter().filter(|guess| !is_plain(guess)).flat_map(|(_, blocks, _)| blocks.clone()).collect();
        let targets = self.targets_of_lost_chains();
        for (index, blocks, runs) in guesses {
            let claim = &self.claims[index];
            let is_exact = !blocks.is_empty()
                && blocks.iter().all(|block| unused[block].is_empty() && !mixed_blocks.contains(block))
                && length(&runs) == claim.missing()
                && !claim.own.iter().any(|run| targets.intersects(run.clone()))
                && claim.own.last().is_none_or(|run| run.end == runs[0].start);
            if is_exact
                && self.ending(index, &runs) != Ending::Contradicts
                && !runs.iter().any(|run| self.is_unwritten(run.end - 1))
            {
                self.rests[index] = Rest::Reconstructed(chain_of(claim, Prefix::Own, &runs));
            }
        }
        let mut leftovers: Vec<u32> = unused.into_values().flatten().collect();
        leftovers.sort_unstable();
        let leftovers = runs_of(leftovers);
        leftovers.iter().for_each(|run| self.claimed.insert(run.clone()));
        leftovers
    }
}
