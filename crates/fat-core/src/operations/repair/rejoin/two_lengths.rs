//! The rule for a file that broke in two places: two lost chains add up to the missing length.

use super::Rest;
use super::lengths::{ChainsByLength, ENOUGH_CANDIDATES, Wanted};
use super::rejoiner::{Rejoiner, chain_of};
use crate::model::clusters::chain::End;
use crate::model::clusters::lost::LostChain;
use crate::model::clusters::set::{Run, length, push_run, single, split};

/// With more lost chains that break off than this, or more pairs that fit, a sum of two lengths is no evidence.
const MAX_OPEN_CHAINS: usize = 64;

/// A lost chain that breaks off, and so could be the middle of a file.
struct Middle {
    /// Its index among the lost chains.
    chain: usize,
    /// Its clusters, and the free one that they lead to if that is available.
    runs: Vec<Run>,
}

/// Two lost chains that would complete the file with this index.
struct Pairing {
    index: usize,
    chains: [usize; 2],
    whole: Vec<Run>,
}

impl Pairing {
    /// A pairing also competes with itself.
    fn competes_with(&self, other: &Self) -> bool {
        self.index == other.index || self.chains.iter().any(|chain| other.chains.contains(chain))
    }
}

impl Rejoiner<'_, '_> {
    pub(super) fn match_pairs_of_lengths(&mut self) {
        if self.is_dirty {
            return;
        }
        let Some(pairings) = self.pairings() else { return };
        for pairing in &pairings {
            let competitors = pairings.iter().filter(|other| pairing.competes_with(other)).count();
            if competitors > 1 {
                continue;
            }
            let (_, gained) = split(&pairing.whole, length(&self.claims[pairing.index].own));
            if !gained.iter().any(|run| self.claimed.intersects(run.clone())) {
                self.give(pairing.index, Rest::Reconstructed(pairing.whole.clone()));
            }
        }
    }

    /// Returns all pairs that fit a file, unless there are too many to be evidence.
    fn pairings(&self) -> Option<Vec<Pairing>> {
        let tails = self.tails_by_length();
        let middles = self.middles()?;
        let mut pairings = Vec::new();
        let files = self.open_files().filter(|&index| !self.claims[index].fits);
        for Wanted { index, count, prefix } in files.flat_map(|index| self.wants(index)) {
            for middle in middles.iter().filter(|middle| !self.leads_back_into(middle, index)) {
                let Some(left) = count.checked_sub(length(&middle.runs)) else { continue };
                let Some(fitting_tails) = tails.get(&left) else { continue };
                for &tail in fitting_tails.iter().take(ENOUGH_CANDIDATES) {
                    let rest = [middle.runs.as_slice(), &self.lost.chains[tail].runs].concat();
                    let whole = chain_of(&self.claims[index], prefix, &rest);
                    pairings.push(Pairing { index, chains: [middle.chain, tail], whole });
                }
            }
            if pairings.len() > MAX_OPEN_CHAINS {
                return None;
            }
        }
        Some(pairings)
    }

    /// Returns the linked lost chains that no file has taken, each with its index.
    fn available_linked_chains(&self) -> impl Iterator<Item = (usize, &LostChain)> {
        self.lost.chains.iter().enumerate().filter(|(number, chain)| chain.is_linked && self.is_available(*number))
    }

    fn tails_by_length(&self) -> ChainsByLength {
        let mut tails = ChainsByLength::default();
        for (number, chain) in self.available_linked_chains() {
            if chain.end == End::Proper {
                tails.entry(chain.count).or_default().push(number);
            }
        }
        tails
    }

    /// Returns the lost chains that break off, unless there are too many to be evidence.
    fn middles(&self) -> Option<Vec<Middle>> {
        let mut middles = Vec::new();
        for (number, chain) in self.available_linked_chains() {
            if chain.end == End::Proper || runs_on_in_sequence(chain) {
                continue;
            }
            let mut runs = chain.runs.clone();
            if let End::Free(next) = chain.end
                && !self.claimed.contains(next)
                && !self.allocation.reserved.contains(next)
            {
                push_run(&mut runs, single(next));
            }
            middles.push(Middle { chain: number, runs });
            if middles.len() > MAX_OPEN_CHAINS {
                return None;
            }
        }
        Some(middles)
    }

    /// A chain that leads back into the file was skipped, and does not come after the break.
    fn leads_back_into(&self, middle: &Middle, index: usize) -> bool {
        match self.lost.chains[middle.chain].end {
            End::Taken(next) => self.claims[index].own.iter().any(|run| run.contains(&next)),
            _ => false,
        }
    }
}

/// Whether a chain leads to the very next cluster, and something else has that. Its link is then hardly the wrong one.
fn runs_on_in_sequence(chain: &LostChain) -> bool {
    chain.runs.last().is_some_and(|run| chain.end == End::Taken(run.end))
}
