//! Gives a file the whole chain that was found for it.

use super::file_repair::{Certainty, FileRepair};
use crate::model::clusters::chain::End;
use crate::model::clusters::set::{Run, runs_of, single};
use crate::model::findings::finding::Finding;
use crate::model::findings::log::NO_ROOM;
use crate::model::wording::counted;
use crate::operations::repair::evidence::has_only_recorded_jumps;
use crate::operations::repair::session::Phases;

impl FileRepair<'_, '_> {
    pub(super) fn complete(&mut self, chain: Vec<Run>, certainty: Certainty) {
        if !self.propose(self.completion(&chain, certainty)) {
            return;
        }
        match self.replace_bad_cluster(chain) {
            Some(chain) => self.set_chain(&chain, Phases::JOIN),
            None => self.session.log().retract(NO_ROOM),
        }
    }

    /// Returns the finding that proposes to give the file this chain.
    fn completion(&self, chain: &[Run], certainty: Certainty) -> Finding {
        let gained = counted(self.claim.missing().max(1), "cluster");
        let has_new_start = chain.first().is_some_and(|run| run.start != self.claim.metadata().first);
        let repair = match certainty {
            Certainty::Proven if has_new_start => format!("point it at the lost {gained} that its size fits"),
            Certainty::Proven => format!("join it to its lost rest of {gained}"),
            Certainty::Reconstructed => format!("give it the {gained} that its size and its neighbours point to"),
        };
        let is_proven = certainty == Certainty::Proven;
        let finding = self.with_repair(repair).safe_if(is_proven);
        if self.rests_on_size_alone(chain) {
            finding.leaves_damaged("only its size speaks for its new clusters, which may be another file's")
        } else {
            finding.makes_whole_if(is_proven && self.is_whole_with(chain))
        }
    }

    fn rests_on_size_alone(&self, chain: &[Run]) -> bool {
        let Some(first) = chain.first() else { return false };
        if self.may_be_stale(first.start) {
            return true;
        }
        let has_new_start = first.start != self.claim.metadata().first;
        let has_new_jump = !has_only_recorded_jumps(self.session.volume.editor(), chain);
        (has_new_start || has_new_jump) && !self.is_confirmed_by_data(chain)
    }

    /// A cluster stays marked as bad, so its data moves to a good one. Returns the chain with that cluster in its
    /// place, or `None` if no cluster is free.
    fn replace_bad_cluster(&mut self, chain: Vec<Run>) -> Option<Vec<Run>> {
        let End::Bad(bad) = self.claim.end else { return Some(chain) };
        if !chain.iter().any(|run| run.contains(&bad)) {
            return Some(chain);
        }
        let good = self.session.allocate(1)?;
        self.session.editor().copy_to_new_clusters(&[single(bad)], &good);
        let clusters = chain.into_iter().flatten();
        Some(runs_of(clusters.map(|cluster| if cluster == bad { good[0].start } else { cluster })))
    }
}
