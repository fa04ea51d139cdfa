//! The allocated clusters that nothing claims, as chains.

use foldhash::HashMap;

use crate::dialects::fat::record::fat_type::Link;
use crate::dialects::fat::record::geometry::Geometry;
use crate::dialects::fat::volume::page::set_bits;
use crate::dialects::fat::volume::table::{End, Table};
use crate::model::clusters::set::{ClusterSet, Run, length, single};

pub(crate) struct LostChain {
    pub runs: Vec<Run>,
    pub count: u32,
    pub end: End,
}

impl LostChain {
    pub fn first(&self) -> u32 {
        self.runs[0].start
    }
}

#[derive(Default)]
pub(crate) struct LostChains {
    pub chains: Vec<LostChain>,
    by_first: HashMap<u32, usize>,
}

impl LostChains {
    /// Chains start where no lost cluster leads. What is left after those are rings, which start anywhere.
    /// `claimed` is as it was when this returns.
    pub fn collect(table: &Table, geometry: &Geometry, claimed: &mut ClusterSet) -> Self {
        let mut words: Vec<(usize, u64)> =
            table.used_words().map(|(word, used)| (word, used & !claimed.word(word))).filter(|it| it.1 != 0).collect();
        words.shrink_to_fit();
        let lost = || {
            words
                .iter()
                .flat_map(|&(word, bits)| set_bits(bits).map(move |bit| word as u32 * 64 + bit))
                .filter(|&it| table.get(it) != Link::Bad)
        };
        let (mut reached, mut result) = (ClusterSet::new(geometry.end()), Self::default());
        for cluster in lost() {
            if let Link::Next(next) = table.get(cluster) {
                reached.insert(single(next));
            }
        }
        for first in lost().filter(|&it| !reached.contains(it)).chain(lost()) {
            if !claimed.contains(first) {
                let mut runs = Vec::with_capacity(1);
                let end = table.trace(first, claimed, &mut runs);
                result.by_first.insert(first, result.chains.len());
                result.chains.push(LostChain { count: length(&runs), runs, end });
            }
        }
        result.chains.iter().flat_map(|it| &it.runs).for_each(|run| claimed.remove(run.clone()));
        result
    }

    /// The position of the chain that starts at `first`.
    pub fn position(&self, first: u32) -> Option<usize> {
        self.by_first.get(&first).copied()
    }

    pub fn starting_at(&self, first: u32) -> Option<&LostChain> {
        self.position(first).map(|index| &self.chains[index])
    }
}
