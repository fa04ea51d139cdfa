//! Finds the rest of each file whose chain is broken.
//!
//! The rules run from the strongest evidence to the weakest, each over all files, so that a weak rule never
//! takes what a strong one would have given to another file.

use foldhash::HashMap;

use super::allocation_order::{AllocationOrder, Continuation};
use super::cross_links::{Claim, Owners, Rival, adjacent_rest};
use crate::dialects::fat::check::lost::LostChains;
use crate::dialects::fat::repair::checker::Checker;
use crate::dialects::fat::repair::table::noise::{block_of, clusters_in};
use crate::dialects::fat::volume::table::End;
use crate::model::clusters::ending::{Ending, Endings, TOLERANCE, are_zero, looks_unwritten};
use crate::model::clusters::set::{ClusterSet, Run, extend_runs, last_of, length, runs_of, single, split};
use crate::model::storage::Storage;

/// With more lost chains that break off than this, a sum of two lengths is no evidence.
const MAX_OPEN_CHAINS: usize = 64;

/// What was found for a file.
#[derive(Clone, Default, PartialEq)]
pub(crate) enum Rest {
    #[default]
    Unknown,
    /// Its whole chain, by evidence that leaves no reasonable doubt.
    Proven(Vec<Run>),
    /// Its whole chain, by size, neighbours and contiguity where the FAT has lost a stretch.
    Reconstructed(Vec<Run>),
    /// Free clusters that may follow its own.
    Guessed(Vec<Run>),
}

pub(crate) struct Rejoined {
    pub rests: Vec<Rest>,
    /// Data in lost stretches of the FAT that no file accounts for.
    pub leftovers: Vec<Run>,
}

/// Every cluster that is given out is added to `claimed`.
pub(crate) fn rejoin(
    checker: &Checker,
    claims: &[Claim],
    lost: &LostChains,
    endings: &Endings,
    claimed: &mut ClusterSet,
) -> Rejoined {
    let (geometry, table) = (&checker.editor.geometry, &checker.editor.table);
    let budget = (1 << 22) + (16 * u64::from(geometry.clusters)).min(1 << 27);
    let mut allocation = AllocationOrder { table, geometry, lost, reserved: ClusterSet::new(geometry.end()), budget };
    let mut crowds = HashMap::default();
    for target in claims.iter().filter_map(target_of) {
        allocation.reserved.insert(single(target));
        *crowds.entry(block_of(geometry, target)).or_default() += 1;
    }
    let mut it = Rejoiner {
        storage: &checker.editor.draft.overlay,
        is_dirty: checker.is_dirty,
        claims,
        lost,
        endings,
        claimed,
        allocation,
        crowds,
        rests: vec![Rest::Unknown; claims.len()],
    };
    it.splice();
    it.each(Rejoiner::adjacent);
    it.each(|it, index| it.confirmed_walk(index, false));
    it.match_lengths();
    it.match_lengths();
    it.each(Rejoiner::contiguous);
    it.each(|it, index| it.confirmed_walk(index, true));
    // Its result needs a person's consent, and after a power cut an unattended run must get by without.
    if !(checker.is_dirty && checker.options.unattended) {
        it.pair_lengths();
    }
    let leftovers = it.guess(&checker.cleared_blocks);
    claims.iter().filter_map(target_of).for_each(|target| it.claimed.insert(single(target)));
    Rejoined { rests: it.rests, leftovers }
}

/// The free or bad cluster that an incomplete chain leads to.
fn target_of(claim: &Claim) -> Option<u32> {
    match claim.end {
        End::Free(cluster) | End::Bad(cluster) if claim.missing() > 0 => Some(cluster),
        _ => None,
    }
}

/// Own clusters, the cluster that they lead to if `with_target`, and then `rest`.
fn chain_of(claim: &Claim, with_target: bool, rest: &[Run]) -> Vec<Run> {
    let mut chain = claim.own.clone();
    extend_runs(
        &mut chain,
        target_of(claim).filter(|_| with_target).map(single).into_iter().chain(rest.iter().cloned()),
    );
    chain
}

struct Rejoiner<'a> {
    storage: &'a dyn Storage,
    is_dirty: bool,
    claims: &'a [Claim],
    lost: &'a LostChains,
    endings: &'a Endings<'a>,
    claimed: &'a mut ClusterSet,
    allocation: AllocationOrder<'a>,
    /// How many chains break off in each block of the FAT.
    crowds: HashMap<u32, u32>,
    rests: Vec<Rest>,
}

impl Rejoiner<'_> {
    fn is_open(&self, index: usize) -> bool {
        self.rests[index] == Rest::Unknown && self.claims[index].missing() > 0
    }

    /// Applies a rule to each file that has no answer yet.
    fn each(&mut self, rule: impl Fn(&mut Self, usize) -> Option<Rest>) {
        for index in 0..self.claims.len() {
            if self.rests[index] == Rest::Unknown
                && let Some(rest) = rule(self, index)
            {
                self.give(index, rest);
            }
        }
    }

    fn give(&mut self, index: usize, rest: Rest) {
        if let Rest::Proven(runs) | Rest::Reconstructed(runs) | Rest::Guessed(runs) = &rest {
            runs.iter().for_each(|run| self.claimed.insert(run.clone()));
        }
        self.rests[index] = rest;
    }

    fn is_available(&self, chain: usize) -> bool {
        !self.claimed.contains(self.lost.chains[chain].first())
    }

    fn has_free_target(&self, claim: &Claim) -> bool {
        target_of(claim).is_some_and(|target| !self.claimed.contains(target))
    }

    fn ending(&self, index: usize, runs: &[Run]) -> Ending {
        last_of(runs).map_or(Ending::Silent, |last| self.endings.judge(last, self.claims[index].file.entry.size.get()))
    }

    fn is_unwritten(&self, cluster: u32) -> bool {
        looks_unwritten(self.storage, self.allocation.geometry, cluster)
    }

    /// Whether a block of the FAT says nothing at all. A few entries may have been restored, or straddle its edge.
    fn is_blank(&self, block: u32) -> bool {
        let clusters = clusters_in(self.allocation.geometry, block);
        clusters.clone().filter(|&it| !self.allocation.table.is_free(it)).count() <= clusters.len() / 4
    }

    /// A link skipped part of the file: that part is lost, has the missing length, and leads back to the jump.
    fn splice(&mut self) {
        let owners = Owners::new(self.claims.iter().map(|claim| claim.own.iter()));
        for chain in &self.lost.chains {
            let Some((index, position)) = (if let End::Taken(cluster) = chain.end { owners.of(cluster) } else { None })
            else {
                continue;
            };
            let claim = &self.claims[index];
            if self.is_open(index) && claim.end == End::Proper && claim.missing() == chain.count {
                let (mut before, after) = split(&claim.own, position);
                if before.last().is_none_or(|run| run.end != after[0].start) {
                    extend_runs(&mut before, chain.runs.iter().cloned().chain(after));
                    self.give(index, Rest::Proven(before));
                }
            }
        }
    }

    /// A lost chain of exactly the missing length starts right behind the break, or behind an earlier jump.
    fn adjacent(&mut self, index: usize) -> Option<Rest> {
        let claim = &self.claims[index];
        let known = chain_of(claim, self.has_free_target(claim), &[]);
        let (count, chain) = adjacent_rest(&known, claim.needed, self.lost).filter(|it| self.is_available(it.1))?;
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
        self.walk(index, may_skip).filter(|it| length(&it.runs) == self.claims[index].missing())
    }

    /// The walk onward arrives at an end mark, or at the end of data, exactly where the size says.
    fn confirmed_walk(&mut self, index: usize, may_skip: bool) -> Option<Rest> {
        let walk = self.whole_walk(index, may_skip)?;
        let is_confirmed = self.ending(index, &walk.runs) == Ending::Confirms;
        let chain = chain_of(&self.claims[index], false, &walk.runs);
        match walk.has_gaps {
            false => (walk.is_closed || is_confirmed).then_some(Rest::Proven(chain)),
            // Gaps are only as sure as the files that fill them.
            true => ((is_confirmed || walk.is_closed && !walk.passes_lost) && !self.is_dirty)
                .then_some(Rest::Reconstructed(chain)),
        }
    }

    /// The chain leads to a free cluster, and from there on as many as are missing are free and hold data.
    fn contiguous(&mut self, index: usize) -> Option<Rest> {
        let claim = &self.claims[index];
        target_of(claim).filter(|_| !self.is_dirty && self.has_free_target(claim))?;
        let walk = self.whole_walk(index, false)?;
        let holds_data =
            !self.is_unwritten(walk.runs[0].start) && last_of(&walk.runs).is_some_and(|last| !self.is_unwritten(last));
        let chain = chain_of(claim, false, &walk.runs);
        (holds_data && self.ending(index, &walk.runs) != Ending::Contradicts)
            .then(|| if claim.missing() == 1 { Rest::Proven(chain) } else { Rest::Reconstructed(chain) })
    }

    /// The lengths that would complete a file: with the cluster that its chain leads to, or without.
    fn wants(&self, index: usize) -> Vec<(u32, bool)> {
        let claim = &self.claims[index];
        let with_target = (self.has_free_target(claim) && claim.missing() > 1).then(|| (claim.missing() - 1, true));
        // A link to the very next cluster is no wild one. A bad cluster may have been replaced already.
        let is_sequential = claim.own.last().is_some_and(|run| claim.end == End::Free(run.end));
        with_target.into_iter().chain((!is_sequential).then_some((claim.missing(), false))).collect()
    }

    /// A lost chain anywhere has exactly the missing length, and no other file or chain competes.
    /// Where some do, the place where the data ends decides.
    fn match_lengths(&mut self) {
        let wanted: Vec<(usize, u32, bool)> = (0..self.claims.len())
            .filter(|&it| self.is_open(it))
            .flat_map(|index| self.wants(index).into_iter().map(move |it| (index, it.0, it.1)))
            .collect();
        let mut by_length: HashMap<u32, Vec<usize>> = wanted.iter().map(|it| (it.1, Vec::new())).collect();
        for (position, chain) in self
            .lost
            .chains
            .iter()
            .enumerate()
            .filter(|(position, it)| it.end == End::Proper && self.is_available(*position))
        {
            by_length.get_mut(&chain.count).into_iter().for_each(|chains| chains.push(position));
        }
        let mut by_ending: HashMap<(u32, u32), Vec<usize>> = HashMap::default();
        for (&count, &chain) in
            by_length.iter().flat_map(|(count, chains)| chains.iter().map(move |chain| (count, chain)))
        {
            let ends = last_of(&self.lost.chains[chain].runs).map(|last| self.endings.data_ends(last));
            ends.into_iter().flatten().for_each(|end| by_ending.entry((count, end)).or_default().push(chain));
        }
        let by_its_ending = |it: &Self, index: usize, count: u32| {
            let used = it.endings.used(it.claims[index].file.entry.size.get());
            (0..TOLERANCE.min(used))
                .filter_map(|zeros| by_ending.get(&(count, used - zeros)))
                .flatten()
                .copied()
                .take(2)
                .collect()
        };
        self.give_unique(&wanted, by_its_ending, |_, _, _| true);
        let by_its_length = |it: &Self, _, count: u32| {
            by_length[&count].iter().copied().take(64).filter(|&chain| it.is_available(chain)).take(2).collect()
        };
        self.give_unique(&wanted, by_its_length, |it, index, chain| {
            let claim = &it.claims[index];
            // In a lost stretch, many files want lengths and many tails have them. And a chain that fits needs a reason to change.
            let is_crowded = target_of(claim)
                .map(|target| block_of(it.allocation.geometry, target))
                .is_some_and(|block| it.crowds[&block] > 1 && it.is_blank(block));
            let has_reason = claim.intrudes || !claim.fits || matches!(claim.rival, Rival::Owner(_));
            !is_crowded && has_reason && by_length[&it.lost.chains[chain].count].len() <= 64
        });
    }

    /// Gives each file its candidate, if it has just one and no other file has that.
    fn give_unique(
        &mut self,
        wanted: &[(usize, u32, bool)],
        candidates: impl Fn(&Self, usize, u32) -> Vec<usize>,
        accept: impl Fn(&Self, usize, usize) -> bool,
    ) {
        let open = wanted.iter().filter(|it| self.is_open(it.0));
        let pairs: Vec<(usize, usize, bool)> = open
            .flat_map(|&(index, count, with)| {
                candidates(self, index, count).into_iter().map(move |chain| (index, chain, with))
            })
            .collect();
        let (mut per_file, mut per_chain) = (HashMap::<usize, u32>::default(), HashMap::<usize, u32>::default());
        for &(index, chain, _) in &pairs {
            *per_file.entry(index).or_default() += 1;
            *per_chain.entry(chain).or_default() += 1;
        }
        for (index, chain, with_target) in pairs {
            let is_possible = self.is_available(chain) && (!with_target || self.has_free_target(&self.claims[index]));
            if per_file[&index] == 1 && per_chain[&chain] == 1 && is_possible && accept(self, index, chain) {
                self.give(
                    index,
                    Rest::Proven(chain_of(&self.claims[index], with_target, &self.lost.chains[chain].runs)),
                );
            }
        }
    }

    /// A file broke in two places: one lost chain that breaks off and one that ends add up to what is missing.
    fn pair_lengths(&mut self) {
        let available = || self.lost.chains.iter().enumerate().filter(|(position, _)| self.is_available(*position));
        let mut closed: HashMap<u32, Vec<usize>> = HashMap::default();
        available()
            .filter(|(_, it)| it.end == End::Proper)
            .for_each(|(position, it)| closed.entry(it.count).or_default().push(position));
        let with_next = |(position, chain): (usize, &crate::dialects::fat::check::lost::LostChain)| {
            let next = if let End::Free(next) = chain.end {
                Some(next).filter(|&it| !self.claimed.contains(it) && !self.allocation.reserved.contains(it))
            } else {
                None
            };
            let mut runs = chain.runs.clone();
            extend_runs(&mut runs, next.map(single));
            (position, runs)
        };
        let middles: Vec<(usize, Vec<Run>)> =
            available().filter(|(_, it)| it.end != End::Proper).map(with_next).take(MAX_OPEN_CHAINS + 1).collect();
        let mut options: Vec<(usize, [usize; 2], Vec<Run>)> = Vec::new();
        for index in (0..self.claims.len())
            .filter(|&it| self.is_open(it) && !self.claims[it].fits && middles.len() <= MAX_OPEN_CHAINS)
        {
            for ((count, with_target), (middle, runs)) in
                self.wants(index).into_iter().flat_map(|want| middles.iter().map(move |it| (want, it)))
            {
                let ends =
                    count.checked_sub(length(runs)).and_then(|left| closed.get(&left)).into_iter().flatten().take(2);
                let chain = |end: usize| {
                    chain_of(&self.claims[index], with_target, &[runs.as_slice(), &self.lost.chains[end].runs].concat())
                };
                options.extend(
                    ends.take(if options.len() > MAX_OPEN_CHAINS { 0 } else { 2 })
                        .map(|&end| (index, [*middle, end], chain(end))),
                );
            }
        }
        let competes = |a: &(usize, [usize; 2], _), b: &(usize, [usize; 2], _)| {
            a.0 == b.0 || a.1.iter().any(|it| b.1.contains(it))
        };
        for option in options
            .iter()
            .filter(|a| options.len() <= MAX_OPEN_CHAINS && options.iter().filter(|b| competes(a, b)).count() == 1)
        {
            let new = split(&option.2, length(&self.claims[option.0].own)).1;
            if !new.iter().any(|run| self.claimed.intersects(run.clone())) {
                self.give(option.0, Rest::Reconstructed(option.2.clone()));
            }
        }
    }

    /// Walks onward for the files that are left. If those walks use up exactly the data of a lost stretch,
    /// they are its reconstruction; otherwise they are guesses. Returns the data that they do not use.
    fn guess(&mut self, cleared_blocks: &[u32]) -> Vec<Run> {
        let geometry = self.allocation.geometry;
        let mut order: Vec<usize> =
            (0..self.claims.len()).filter(|&it| self.is_open(it) && self.has_free_target(&self.claims[it])).collect();
        order.sort_unstable_by_key(|&index| std::cmp::Reverse(target_of(&self.claims[index])));
        let mut guesses = Vec::new();
        for index in order {
            let Some(walk) = self.walk(index, true).filter(|_| self.has_free_target(&self.claims[index])) else {
                continue;
            };
            let mut blocks: Vec<u32> = walk
                .runs
                .iter()
                .flat_map(|run| block_of(geometry, run.start)..=block_of(geometry, run.end - 1))
                .collect();
            blocks.dedup();
            let in_lost_stretch = !self.is_dirty && blocks.first().is_some_and(|&it| self.is_blank(it));
            // After a power cut, free clusters beyond the first gap are far more likely a deleted file's.
            let runs = if !self.is_dirty || walk.runs.is_empty() { walk.runs } else { walk.runs[..1].to_vec() };
            if !are_zero(self.storage, geometry, &runs) {
                blocks.retain(|&it| in_lost_stretch && self.is_blank(it));
                guesses.push((index, blocks, runs.clone()));
                self.give(index, Rest::Guessed(runs));
            }
        }
        let mut unused: HashMap<u32, Vec<u32>> = HashMap::default();
        for &block in guesses.iter().flat_map(|it| &it.1).chain(cleared_blocks) {
            let is_unused =
                |&it: &u32| self.allocation.table.is_free(it) && !self.claimed.contains(it) && !self.is_unwritten(it);
            unused.entry(block).or_insert_with(|| clusters_in(geometry, block).filter(is_unused).collect());
        }
        for (index, blocks, runs) in guesses {
            let claim = &self.claims[index];
            let is_exact = !blocks.is_empty()
                && blocks.iter().all(|block| unused[block].is_empty())
                && length(&runs) == claim.missing();
            if is_exact
                && self.ending(index, &runs) != Ending::Contradicts
                && !runs.iter().any(|run| self.is_unwritten(run.end - 1))
            {
                self.rests[index] = Rest::Reconstructed(chain_of(claim, false, &runs));
            }
        }
        let mut leftovers: Vec<u32> = unused.into_values().flatten().collect();
        leftovers.sort_unstable();
        let leftovers = runs_of(leftovers);
        leftovers.iter().for_each(|run| self.claimed.insert(run.clone()));
        leftovers
    }
}
