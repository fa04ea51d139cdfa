//! The allocated clusters that nothing claims.

use crate::model::clusters::chain::End;
use crate::model::clusters::set::{Run, length};

pub(crate) struct LostChain {
    pub runs: Vec<Run>,
    pub count: u32,
    pub end: End,
    /// Whether links put these clusters in this order. If not, they are only neighbours in a bitmap.
    pub is_linked: bool,
}

impl LostChain {
    pub fn new(runs: Vec<Run>, end: End, is_linked: bool) -> Self {
        Self { count: length(&runs), runs, end, is_linked }
    }

    pub fn first(&self) -> u32 {
        self.runs[0].start
    }
}

/// Linked chains never share a cluster with each other, but they can with those that are not linked.
#[derive(Default)]
pub(crate) struct LostChains {
    pub chains: Vec<LostChain>,
    /// The first cluster and the index of each chain, in ascending order.
    by_first: Vec<(u32, usize)>,
}

impl LostChains {
    pub fn new(chains: Vec<LostChain>) -> Self {
        let mut by_first: Vec<(u32, usize)> = chains.iter().map(LostChain::first).zip(0..).collect();
        by_first.sort_unstable();
        Self { chains, by_first }
    }

    /// The indices of the chains that start at `first`.
    pub fn indices_at(&self, first: u32) -> impl Iterator<Item = usize> {
        let later = &self.by_first[self.by_first.partition_point(|(start, _)| *start < first)..];
        later.iter().take_while(move |(start, _)| *start == first).map(|(_, index)| *index)
    }

    pub fn starting_at(&self, first: u32) -> Option<&LostChain> {
        self.indices_at(first).next().map(|index| &self.chains[index])
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::clusters::set::runs_of;

    #[test]
    fn chains_are_found_by_their_first_cluster_only() {
        let chain = |clusters: &[u32]| LostChain::new(runs_of(clusters.iter().copied()), End::Proper, true);
        let lost = LostChains::new(vec![chain(&[20, 21, 4]), chain(&[7]), chain(&[20])]);
        assert_eq!(Vec::from_iter(lost.indices_at(20)), [0, 2]);
        assert_eq!(lost.starting_at(20).map(|chain| chain.count), Some(3));
        assert!(lost.starting_at(4).is_none());
    }
}
