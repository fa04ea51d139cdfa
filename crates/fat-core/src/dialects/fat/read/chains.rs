//! Finds the clusters of an entry for a reader, as well as a damaged volume allows.

use super::reader::Volume;
use crate::model::clusters::chain::{Chain, ChainFault};
use crate::model::entry::node::Node;

impl Volume<'_> {
    pub(super) fn chain_of(&self, node: &Node) -> Chain {
        let geometry = self.geometry();
        let first = node.metadata.first;
        let needed = if node.is_directory() { 1 } else { geometry.clusters_for(node.size() as u32) };
        let is_fixed_root = node.is_root() && first == 0;
        let is_empty_file = needed == 0 && (first == 0 || node.is_deleted);
        if is_fixed_root || is_empty_file {
            return Chain::default();
        }
        if node.is_deleted {
            return self.deleted_chain(first, needed);
        }
        let limit = if node.is_directory() { geometry.max_directory_clusters() as u32 } else { needed };
        let chain_in_table = |index| {
            let mut chain = self.with_table(index, |table| table.follow(self.storage, geometry, first, limit));
            if chain.fault.is_none() && chain.clusters() < needed {
                chain.fault = Some(ChainFault::TooShort);
            }
            chain
        };
        let chain = chain_in_table(0);
        if matches!(chain.fault, None | Some(ChainFault::TooLong)) {
            return chain;
        }
        let mut in_other_copies = (1..geometry.live_fats().len()).map(chain_in_table);
        in_other_copies.find(|other| other.fault.is_none()).unwrap_or(chain)
    }

    /// The chain of a deleted entry is gone. Its clusters are taken to be contiguous, and must all be free still.
    fn deleted_chain(&self, first: u32, clusters: u32) -> Chain {
        let geometry = self.geometry();
        let run = first..first.saturating_add(clusters);
        let is_free = geometry.has_cluster(first)
            && self.with_table(0, |table| table.next_used(self.storage, geometry, run.clone())) == run.end;
        if is_free {
            Chain { extents: vec![run], fault: None }
        } else {
            Chain { extents: Vec::new(), fault: Some(ChainFault::Overwritten) }
        }
    }
}
