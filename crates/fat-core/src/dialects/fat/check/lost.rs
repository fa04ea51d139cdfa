//! The allocated clusters that nothing claims, as chains.

use crate::dialects::fat::record::fat_type::Link;
use crate::dialects::fat::record::geometry::Geometry;
use crate::dialects::fat::volume::page::{GROUP_ENTRIES, set_bits};
use crate::dialects::fat::volume::table::Table;
use crate::model::clusters::lost::{LostChain, LostChains};
use crate::model::clusters::set::{ClusterSet, single};

/// A chain starts at each lost cluster that no other lost cluster leads to. The clusters that remain after those
/// chains form rings, which may start anywhere. `claimed` is unchanged when this returns.
pub(crate) fn collect(table: &Table, geometry: &Geometry, claimed: &mut ClusterSet) -> LostChains {
    let mut lost_words = Vec::new();
    for (word, used) in table.used_words() {
        let lost = used & !claimed.word(word);
        if lost != 0 {
            lost_words.push((word, lost));
        }
    }
    lost_words.shrink_to_fit();
    let lost_clusters = || {
        let clusters_of =
            |&(word, bits): &(usize, u64)| set_bits(bits).map(move |bit| word as u32 * GROUP_ENTRIES + bit);
        lost_words.iter().flat_map(clusters_of).filter(|&cluster| table.get(cluster) != Link::Bad)
    };

    let mut reached = ClusterSet::new(geometry.end());
    for cluster in lost_clusters() {
        if let Link::Next(next) = table.get(cluster) {
            reached.insert(single(next));
        }
    }

    let mut chains = Vec::new();
    let chain_starts = lost_clusters().filter(|&cluster| !reached.contains(cluster));
    for first in chain_starts.chain(lost_clusters()) {
        if !claimed.contains(first) {
            let mut runs = Vec::with_capacity(1);
            let end = table.trace(first, claimed, &mut runs);
            chains.push(LostChain::new(runs, end, true));
        }
    }

    for run in chains.iter().flat_map(|chain| &chain.runs) {
        claimed.remove(run.clone());
    }
    LostChains::new(chains)
}
