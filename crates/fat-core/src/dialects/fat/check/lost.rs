//! The allocated clusters that nothing claims, as chains.

use crate::dialects::fat::record::fat_type::Link;
use crate::dialects::fat::record::geometry::Geometry;
use crate::dialects::fat::volume::page::set_bits;
use crate::dialects::fat::volume::table::Table;
use crate::model::clusters::lost::{LostChain, LostChains};
use crate::model::clusters::set::{ClusterSet, single};

/// Chains start where no lost cluster leads. What is left after those are rings, which start anywhere.
/// `claimed` is as it was when this returns.
pub(crate) fn collect(table: &Table, geometry: &Geometry, claimed: &mut ClusterSet) -> LostChains {
    let mut words: Vec<(usize, u64)> =
        table.used_words().map(|(word, used)| (word, used & !claimed.word(word))).filter(|pair| pair.1 != 0).collect();
    words.shrink_to_fit();
    let lost = || {
        words
            .iter()
            .flat_map(|&(word, bits)| set_bits(bits).map(move |bit| word as u32 * 64 + bit))
            .filter(|&number| table.get(number) != Link::Bad)
    };
    let (mut reached, mut chains) = (ClusterSet::new(geometry.end()), Vec::new());
    for cluster in lost() {
        if let Link::Next(next) = table.get(cluster) {
            reached.insert(single(next));
        }
    }
    for first in lost().filter(|&cluster| !reached.contains(cluster)).chain(lost()) {
        if !claimed.contains(first) {
            let mut runs = Vec::with_capacity(1);
            let end = table.trace(first, claimed, &mut runs);
            chains.push(LostChain::new(runs, end, true));
        }
    }
    chains.iter().flat_map(|chain| &chain.runs).for_each(|run| claimed.remove(run.clone()));
    LostChains::new(chains)
}
