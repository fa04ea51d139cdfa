//! The rules that continue a file upwards from its break, in the order in which drivers allocate.

use super::Rest;
use super::allocation_order::{Continuation, Gaps, WalkStart};
use super::rejoiner::{Prefix, Rejoiner, chain_of};
use crate::model::clusters::chain::End;
use crate::model::clusters::ending::Ending;
use crate::model::clusters::set::{last_of, length};

impl Rejoiner<'_, '_> {
    /// Returns the clusters that a driver would have given the file next. They may be fewer than it lacks.
    pub(super) fn walk(&mut self, index: usize, gaps: Gaps) -> Option<Continuation> {
        let claim = &self.claims[index];
        if claim.missing() == 0 || claim.fits {
            return None;
        }
        let start = match claim.target() {
            Some(target) if self.has_free_target(claim) => WalkStart::LinkedTo(target),
            _ => WalkStart::Following(claim.own.last()?.end),
        };
        self.allocation.walk(self.claimed, start, claim.missing(), gaps)
    }

    fn whole_walk(&mut self, index: usize, gaps: Gaps) -> Option<Continuation> {
        let walk = self.walk(index, gaps)?;
        if length(&walk.runs) == self.claims[index].missing() { Some(walk) } else { None }
    }

    /// Takes the walk if it arrives at an end mark, or at the end of data, exactly where the size says.
    pub(super) fn with_walk_to_its_end(&mut self, index: usize, gaps: Gaps) -> Option<Rest> {
        let walk = self.whole_walk(index, gaps)?;
        if !self.has_arrived(index, &walk.runs) {
            return None;
        }
        let ending = self.ending(index, &walk.runs);
        let has_bitmap = self.editor.has_bitmap();
        let is_confirmed = ending == Ending::Confirms;
        let is_closed = walk.is_closed && (ending != Ending::Contradicts || !has_bitmap);
        let chain = chain_of(&self.claims[index], Prefix::Own, &walk.runs);
        if !walk.has_gaps {
            return if is_closed || is_confirmed { Some(Rest::Proven(chain)) } else { None };
        }
        // Gaps are only as sure as the files that fill them.
        if self.is_dirty {
            None
        } else if has_bitmap && is_confirmed {
            Some(Rest::Proven(chain))
        } else if is_confirmed || (is_closed && !walk.passes_lost) {
            Some(Rest::Reconstructed(chain))
        } else {
            None
        }
    }

    /// Takes the free clusters that the chain leads to, if exactly as many as are missing hold data.
    pub(super) fn with_free_run(&mut self, index: usize) -> Option<Rest> {
        let claim = &self.claims[index];
        // A driver does not look at the link of a last cluster, so to keep that cluster is no guess.
        let has_lost_only_link = claim.needed == 1 && self.is_in_damaged_block(claim);
        let ends_in_bad_cluster = matches!(claim.end, End::Bad(_)) && claim.missing() == 1;
        let reads_whole = ends_in_bad_cluster || has_lost_only_link;
        let is_guess = self.is_dirty || self.editor.has_bitmap() || self.is_in_damaged_block(claim);
        if !self.has_free_target(claim) || (is_guess && !reads_whole) {
            return None;
        }
        let walk = self.whole_walk(index, Gaps::Forbidden)?;
        let last = last_of(&walk.runs)?;
        let holds_data = !self.is_unwritten(walk.runs[0].start) && !self.is_unwritten(last);
        if !reads_whole && (!holds_data || self.ending(index, &walk.runs) == Ending::Contradicts) {
            return None;
        }
        let chain = chain_of(claim, Prefix::Own, &walk.runs);
        if claim.missing() == 1 {
            // On a used card every free cluster holds data. So a jump to one is in doubt if a single cluster is lost.
            let is_jump = claim.own.last().is_none_or(|run| run.end != last);
            let may_be_wrong_link = is_jump && self.has_lost_single_cluster;
            return if reads_whole || !may_be_wrong_link { Some(Rest::Proven(chain)) } else { None };
        }
        if self.ends_free_data(last + 1) { Some(Rest::Reconstructed(chain)) } else { None }
    }

    /// Whether a run of free clusters that hold data cannot go on into this cluster.
    fn ends_free_data(&self, cluster: u32) -> bool {
        !self.editor.heap().has_cluster(cluster)
            || !self.editor.is_free(cluster)
            || self.allocation.reserved.contains(cluster)
            || self.is_unwritten(cluster)
    }
}
