//! The rule that joins a file to a lost chain, anywhere on the volume, that has exactly the missing length.

use foldhash::HashMap;

use super::Rest;
use super::rejoiner::{Prefix, Rejoiner, chain_of};
use crate::model::clusters::chain::End;
use crate::model::clusters::ending::{Ending, TOLERANCE};
use crate::model::clusters::lost::LostChain;
use crate::model::clusters::set::last_of;
use crate::operations::repair::evidence::MAX_CHAINS_OF_ONE_LENGTH;

/// Two candidates are enough to show that neither is the only one.
pub(super) const ENOUGH_CANDIDATES: usize = 2;

/// A lost chain of `count` clusters would complete the file with this index.
#[derive(Clone, Copy)]
pub(super) struct Wanted {
    pub index: usize,
    pub count: u32,
    pub prefix: Prefix,
}

/// The indices of lost chains, by their number of clusters.
pub(super) type ChainsByLength = HashMap<u32, Vec<usize>>;

/// The indices of lost chains, by their number of clusters and by where data ends in their last cluster.
type ChainsByEnding = HashMap<(u32, u32), Vec<usize>>;

impl Rejoiner<'_, '_> {
    /// Returns the lengths that would complete a file.
    pub(super) fn wants(&self, index: usize) -> Vec<Wanted> {
        let claim = &self.claims[index];
        let mut wanted = Vec::new();
        if self.has_free_target(claim) && claim.missing() > 1 {
            wanted.push(Wanted { index, count: claim.missing() - 1, prefix: Prefix::OwnAndTarget });
        }
        // A link to the very next cluster is not a random one. A bad cluster may have been replaced already.
        let is_sequential = claim.own.last().is_some_and(|run| claim.end == End::Free(run.end));
        if !is_sequential && !claim.own.is_empty() {
            wanted.push(Wanted { index, count: claim.missing(), prefix: Prefix::Own });
        }
        if !self.is_dirty && (claim.own.is_empty() || claim.metadata().is_contiguous) {
            wanted.push(Wanted { index, count: claim.needed, prefix: Prefix::Nothing });
        }
        wanted
    }

    /// Joins the files for which the end of the data singles out one chain, and then those for which the length does.
    pub(super) fn match_lengths(&mut self) {
        let wanted: Vec<Wanted> = self.open_files().flat_map(|index| self.wants(index)).collect();
        let by_length = self.chains_by_length(&wanted);
        let by_ending = self.chains_by_ending(&by_length);

        for (wanted, chain) in self.unique_matches(&wanted, |wanted| self.with_its_ending(wanted, &by_ending)) {
            if self.is_still_possible(wanted, chain) {
                self.join(wanted, chain);
            }
        }
        for (wanted, chain) in self.unique_matches(&wanted, |wanted| self.with_its_length(wanted, &by_length)) {
            if self.is_still_possible(wanted, chain)
                && self.is_length_enough(wanted, &self.lost.chains[chain])
                && by_length[&wanted.count].len() <= MAX_CHAINS_OF_ONE_LENGTH
            {
                self.join(wanted, chain);
            }
        }
    }

    /// The result has an entry for each wanted length, and for no other.
    fn chains_by_length(&self, wanted: &[Wanted]) -> ChainsByLength {
        let mut by_length: ChainsByLength = wanted.iter().map(|wanted| (wanted.count, Vec::new())).collect();
        for (number, chain) in self.lost.chains.iter().enumerate() {
            // After a power cut, a run in a bitmap can hold the clusters of several files that grew at once.
            let is_one_file = chain.is_linked || !self.is_dirty;
            if chain.end == End::Proper
                && self.is_available(number)
                && is_one_file
                && let Some(chains) = by_length.get_mut(&chain.count)
            {
                chains.push(number);
            }
        }
        by_length
    }

    fn chains_by_ending(&self, by_length: &ChainsByLength) -> ChainsByEnding {
        let mut by_ending = ChainsByEnding::default();
        for (&count, chains) in by_length {
            for &chain in chains {
                let Some(last) = last_of(&self.lost.chains[chain].runs) else { continue };
                for end in self.endings.data_ends(last) {
                    by_ending.entry((count, end)).or_default().push(chain);
                }
            }
        }
        by_ending
    }

    /// Returns lost chains whose data ends where the file's size says. A file may end in a few zeros of its own.
    fn with_its_ending(&self, wanted: Wanted, by_ending: &ChainsByEnding) -> Vec<usize> {
        let used = self.endings.used(self.claims[wanted.index].metadata().size);
        let chains = (0..TOLERANCE.min(used)).filter_map(|zeros| by_ending.get(&(wanted.count, used - zeros)));
        chains.flatten().copied().take(ENOUGH_CANDIDATES).collect()
    }

    fn with_its_length(&self, wanted: Wanted, by_length: &ChainsByLength) -> Vec<usize> {
        let chains = by_length[&wanted.count].iter().copied().take(MAX_CHAINS_OF_ONE_LENGTH);
        chains.filter(|&chain| self.is_available(chain)).take(ENOUGH_CANDIDATES).collect()
    }

    /// Returns each open file with its candidate, if it has just one and no other file has that one.
    fn unique_matches(&self, wanted: &[Wanted], candidates: impl Fn(Wanted) -> Vec<usize>) -> Vec<(Wanted, usize)> {
        let mut matches = Vec::new();
        let mut per_file: HashMap<usize, u32> = HashMap::default();
        let mut per_chain: HashMap<usize, u32> = HashMap::default();
        for &wanted in wanted.iter().filter(|wanted| self.is_open(wanted.index)) {
            for chain in candidates(wanted) {
                *per_file.entry(wanted.index).or_default() += 1;
                *per_chain.entry(chain).or_default() += 1;
                matches.push((wanted, chain));
            }
        }
        matches.retain(|(wanted, chain)| per_file[&wanted.index] == 1 && per_chain[chain] == 1);
        matches
    }

    /// Whether no earlier join has taken a cluster that this one needs.
    fn is_still_possible(&self, wanted: Wanted, chain: usize) -> bool {
        self.is_available(chain)
            && (wanted.prefix != Prefix::OwnAndTarget || self.has_free_target(&self.claims[wanted.index]))
    }

    /// Whether the file may get a chain for which only the length speaks.
    fn is_length_enough(&self, wanted: Wanted, chain: &LostChain) -> bool {
        let claim = &self.claims[wanted.index];
        // Where the table has lost a range, many files want lengths and many tails have them.
        let block = claim.target().map(|target| self.editor.table_block_of(target));
        let is_crowded = block.is_some_and(|block| self.breaks_per_block[&block] > 1 && self.is_blank(&block));
        let is_refuted = !chain.is_linked && self.ending(wanted.index, &chain.runs) == Ending::Contradicts;
        let drops_own = wanted.prefix == Prefix::Nothing && !claim.own.is_empty();
        if is_crowded || is_refuted || drops_own {
            return false;
        }
        // After a power cut, an end mark that is too early is one that was never replaced by the link to the rest.
        let has_early_end_mark = claim.end == End::Proper && wanted.prefix == Prefix::Own;
        !self.is_dirty || (has_early_end_mark && self.has_arrived(wanted.index, &chain.runs))
    }

    fn join(&mut self, wanted: Wanted, chain: usize) {
        let whole = chain_of(&self.claims[wanted.index], wanted.prefix, &self.lost.chains[chain].runs);
        self.give(wanted.index, Rest::Proven(whole));
    }
}
