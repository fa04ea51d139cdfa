//! The rules that join a file to a lost chain that touches it.

use super::Rest;
use super::rejoiner::{Prefix, Rejoiner, chain_of};
use crate::model::clusters::chain::End;
use crate::model::clusters::ending::Ending;
use crate::model::clusters::lost::LostChain;
use crate::model::clusters::set::{Run, extend_runs, length, split};
use crate::operations::repair::evidence::{AdjacentRest, adjacent_rest};
use crate::operations::repair::owners::{Owner, Owners};

impl Rejoiner<'_, '_> {
    /// Puts each lost chain that leads into a file back into that file, if it is the part that a link has skipped.
    pub(super) fn insert_skipped_parts(&mut self) {
        let owners = Owners::new(self.claims.iter().map(|claim| claim.own.iter()));
        for (number, chain) in self.lost.chains.iter().enumerate() {
            if let End::Taken(cluster) = chain.end
                && let Some(owner) = owners.of(cluster)
                && self.is_available(number)
                && let Some(whole) = self.with_skipped_part(owner, chain)
            {
                self.give(owner.index, Rest::Proven(whole));
            }
        }
    }

    /// Returns the file's whole chain, if `skipped` belongs before the cluster that it leads to.
    fn with_skipped_part(&self, owner: Owner, skipped: &LostChain) -> Option<Vec<Run>> {
        let claim = &self.claims[owner.index];
        if !self.is_open(owner.index) || claim.end != End::Proper || claim.missing() != skipped.count {
            return None;
        }
        if self.is_dirty && owner.position == 0 {
            return None;
        }
        let (mut chain, after) = split(&claim.own, owner.position);
        if let Some(before) = chain.last() {
            let is_jump = before.end != after[0].start;
            // Where another lost chain follows the jump in sequence, that one is more likely the file's.
            let has_other_rest =
                before.end != skipped.first() && self.lost.starting_at(before.end).is_some_and(|other| other.is_linked);
            if !is_jump || has_other_rest {
                return None;
            }
        }
        extend_runs(&mut chain, skipped.runs.iter().cloned());
        extend_runs(&mut chain, after);
        Some(chain)
    }

    /// Looks for a lost chain of exactly the missing length right after the break, or after an earlier jump.
    pub(super) fn with_adjacent_chain(&mut self, index: usize) -> Option<Rest> {
        let claim = &self.claims[index];
        let prefix = if self.has_free_target(claim) { Prefix::OwnAndTarget } else { Prefix::Own };
        let known = chain_of(claim, prefix, &[]);
        let accept = |chain: usize| self.is_available(chain) && self.has_arrived(index, &self.lost.chains[chain].runs);
        let AdjacentRest { kept, chain } = adjacent_rest(&known, claim.needed, self.lost, accept)?;
        let rest = &self.lost.chains[chain];
        if kept < length(&claim.own) && !self.may_drop_own_clusters_for(index, rest) {
            return None;
        }
        let (mut whole, _) = split(&known, kept);
        extend_runs(&mut whole, rest.runs.iter().cloned());
        Some(Rest::Proven(whole))
    }

    /// A file gives up clusters only for lost ones that have better evidence than its own.
    fn may_drop_own_clusters_for(&self, index: usize, rest: &LostChain) -> bool {
        let claim = &self.claims[index];
        if self.is_dirty && claim.missing() == 0 {
            return false;
        }
        if claim.missing() > 0 && rest.is_linked {
            return true;
        }
        self.ending(index, &rest.runs) == Ending::Confirms && self.ending(index, &claim.own) != Ending::Confirms
    }
}
