//! The rules that join a file to lost chains by their lengths.

use foldhash::HashMap;

use super::{Prefix, Rejoiner, Rest, chain_of, target_of};
use crate::model::clusters::chain::End;
use crate::model::clusters::ending::{Ending, TOLERANCE};
use crate::model::clusters::lost::LostChain;
use crate::model::clusters::set::{Run, extend_runs, last_of, length, single, split};
use crate::operations::repair::cross_links::MAX_CHAINS_OF_ONE_LENGTH;

/// With more lost chains that break off than this, a sum of two lengths is no evidence.
const MAX_OPEN_CHAINS: usize = 64;

/// A lost chain of `count` clusters would complete the file with this index.
#[derive(Clone, Copy)]
struct Wanted {
    index: usize,
    count: u32,
    prefix: Prefix,
}

/// Whether a chain leads to the very next cluster, and something else has that. Its link is then hardly the wrong one.
fn runs_on_in_sequence(chain: &LostChain) -> bool {
    chain.runs.last().is_some_and(|run| chain.end == End::Taken(run.end))
}

impl Rejoiner<'_, '_> {
    /// The lengths that would complete a file.
    fn wants(&self, index: usize) -> Vec<Wanted> {
        let claim = &self.claims[index];
        // A link to the very next cluster is not a random one. A bad cluster may have been replaced already.
        let is_sequential = claim.own.last().is_some_and(|run| claim.end == End::Free(run.end));
        let options = [
            (self.has_free_target(claim) && claim.missing() > 1, claim.missing() - 1, Prefix::OwnAndTarget),
            (!is_sequential && !claim.own.is_empty(), claim.missing(), Prefix::Own),
            (!self.is_dirty && (claim.own.is_empty() || claim.metadata().is_contiguous), claim.needed, Prefix::Nothing),
        ];
        options
            .into_iter()
            .filter(|(applies, ..)| *applies)
            .map(|(_, count, prefix)| Wanted { index, count, prefix })
            .collect()
    }

    /// A lost chain anywhere has exactly the missing length, and no other file or chain competes.
    /// Where some do, the place where the data ends decides.
    pub(super) fn match_lengths(&mut self) {
        let open = (0..self.claims.len()).filter(|&index| self.is_open(index));
        let wanted: Vec<Wanted> = open.flat_map(|index| self.wants(index)).collect();
        let mut by_length: HashMap<u32, Vec<usize>> = wanted.iter().map(|wanted| (wanted.count, Vec::new())).collect();
        for (number, chain) in self.lost.chains.iter().enumerate() {
            // After a power cut, a run in a bitmap can hold the clusters of several files that grew at once.
            if chain.end == End::Proper && self.is_available(number) && (chain.is_linked || !self.is_dirty) {
                by_length.get_mut(&chain.count).into_iter().for_each(|chains| chains.push(number));
            }
        }
        let mut by_ending: HashMap<(u32, u32), Vec<usize>> = HashMap::default();
        for (&count, &chain) in
            by_length.iter().flat_map(|(count, chains)| chains.iter().map(move |chain| (count, chain)))
        {
            let ends = last_of(&self.lost.chains[chain].runs).map(|last| self.endings.data_ends(last));
            ends.into_iter().flatten().for_each(|end| by_ending.entry((count, end)).or_default().push(chain));
        }
        let with_its_ending = |rejoiner: &Self, wanted: Wanted| {
            let used = rejoiner.endings.used(rejoiner.claims[wanted.index].metadata().size);
            let ends = (0..TOLERANCE.min(used)).filter_map(|zeros| by_ending.get(&(wanted.count, used - zeros)));
            ends.flatten().copied().take(2).collect()
        };
        self.give_unique(&wanted, with_its_ending, |_, _, _| true);
        let with_its_length = |rejoiner: &Self, wanted: Wanted| {
            let chains = by_length[&wanted.count].iter().copied().take(MAX_CHAINS_OF_ONE_LENGTH);
            chains.filter(|&chain| rejoiner.is_available(chain)).take(2).collect()
        };
        self.give_unique(&wanted, with_its_length, |rejoiner, wanted, chain| {
            let (claim, chain) = (&rejoiner.claims[wanted.index], &rejoiner.lost.chains[chain]);
            // In a lost stretch, many files want lengths and many tails have them.
            let block = target_of(claim).map(|target| rejoiner.editor.table_block_of(target));
            let is_crowded =
                block.is_some_and(|block| rejoiner.breaks_per_block[&block] > 1 && rejoiner.is_blank(&block));
            let is_refuted = !chain.is_linked && rejoiner.ending(wanted.index, &chain.runs) == Ending::Contradicts;
            let drops_own = wanted.prefix == Prefix::Nothing && !claim.own.is_empty();
            // After a power cut, an end mark that is too early is one that was never replaced by the link to the rest.
            let is_cut_off = claim.end == End::Proper && wanted.prefix == Prefix::Own;
            let fits_power_cut = is_cut_off && rejoiner.has_arrived(wanted.index, &chain.runs);
            (!rejoiner.is_dirty || fits_power_cut)
                && !is_crowded
                && !is_refuted
                && !drops_own
                && by_length[&chain.count].len() <= MAX_CHAINS_OF_ONE_LENGTH
        });
    }

    /// Gives each file its candidate, if it has just one and no other file has that.
    fn give_unique(
        &mut self,
        wanted: &[Wanted],
        candidates: impl Fn(&Self, Wanted) -> Vec<usize>,
        accept: impl Fn(&Self, Wanted, usize) -> bool,
    ) {
        let open = wanted.iter().filter(|wanted| self.is_open(wanted.index));
        let pairs: Vec<(Wanted, usize)> =
            open.flat_map(|&wanted| candidates(self, wanted).into_iter().map(move |chain| (wanted, chain))).collect();
        let (mut per_file, mut per_chain) = (HashMap::<usize, u32>::default(), HashMap::<usize, u32>::default());
        for (wanted, chain) in &pairs {
            *per_file.entry(wanted.index).or_default() += 1;
            *per_chain.entry(*chain).or_default() += 1;
        }
        for (wanted, chain) in pairs {
            let claim = &self.claims[wanted.index];
            let is_possible =
                self.is_available(chain) && (wanted.prefix != Prefix::OwnAndTarget || self.has_free_target(claim));
            if per_file[&wanted.index] == 1 && per_chain[&chain] == 1 && is_possible && accept(self, wanted, chain) {
                self.give(wanted.index, Rest::Proven(chain_of(claim, wanted.prefix, &self.lost.chains[chain].runs)));
            }
        }
    }

    /// A file broke in two places: one lost chain that breaks off and one that ends add up to what is missing.
    pub(super) fn pair_lengths(&mut self) {
        struct Pairing {
            index: usize,
            chains: [usize; 2],
            whole: Vec<Run>,
        }
        let available = || {
            self.lost.chains.iter().enumerate().filter(|(number, chain)| chain.is_linked && self.is_available(*number))
        };
        let mut closed: HashMap<u32, Vec<usize>> = HashMap::default();
        for (number, chain) in available().filter(|(_, chain)| chain.end == End::Proper) {
            closed.entry(chain.count).or_default().push(number);
        }
        let with_next = |(number, chain): (usize, &LostChain)| {
            let next = if let End::Free(next) = chain.end { Some(next) } else { None };
            let mut runs = chain.runs.clone();
            extend_runs(
                &mut runs,
                next.filter(|&next| !self.claimed.contains(next) && !self.allocation.reserved.contains(next))
                    .map(single),
            );
            (number, runs)
        };
        let middles: Vec<(usize, Vec<Run>)> = available()
            .filter(|(_, chain)| chain.end != End::Proper && !runs_on_in_sequence(chain))
            .map(with_next)
            .take(MAX_OPEN_CHAINS + 1)
            .collect();
        if middles.len() > MAX_OPEN_CHAINS {
            return;
        }
        let mut pairings: Vec<Pairing> = Vec::new();
        let open = (0..self.claims.len()).filter(|&index| self.is_open(index) && !self.claims[index].fits);
        for Wanted { index, count, prefix } in open.flat_map(|index| self.wants(index)) {
            // A chain that leads back into the file was skipped, and does not come after the break.
            let is_skipped = |middle: usize| match self.lost.chains[middle].end {
                End::Taken(next) => self.claims[index].own.iter().any(|run| run.contains(&next)),
                _ => false,
            };
            for (middle, runs) in middles.iter().filter(|(middle, _)| !is_skipped(*middle)) {
                for &end in
                    count.checked_sub(length(runs)).and_then(|left| closed.get(&left)).into_iter().flatten().take(2)
                {
                    let whole =
                        chain_of(&self.claims[index], prefix, &[runs.as_slice(), &self.lost.chains[end].runs].concat());
                    pairings.push(Pairing { index, chains: [*middle, end], whole });
                }
            }
            if pairings.len() > MAX_OPEN_CHAINS {
                return;
            }
        }
        let compete = |one: &Pairing, other: &Pairing| {
            one.index == other.index || one.chains.iter().any(|chain| other.chains.contains(chain))
        };
        for pairing in pairings.iter().filter(|one| pairings.iter().filter(|other| compete(one, other)).count() == 1) {
            let new = split(&pairing.whole, length(&self.claims[pairing.index].own)).1;
            if !new.iter().any(|run| self.claimed.intersects(run.clone())) {
                self.give(pairing.index, Rest::Reconstructed(pairing.whole.clone()));
            }
        }
    }
}
