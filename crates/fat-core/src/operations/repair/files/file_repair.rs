//! Chooses the repair for one damaged file.

use crate::model::clusters::chain::End;
use crate::model::clusters::ending::Ending;
use crate::model::clusters::lost::LostChains;
use crate::model::clusters::set::Run;
use crate::model::findings::finding::Finding;
use crate::operations::repair::claim::{Claim, Rival};
use crate::operations::repair::evidence::has_only_recorded_jumps;
use crate::operations::repair::found_folder::FoundFolder;
use crate::operations::repair::rejoin::Rest;
use crate::operations::repair::session::{Phases, Session};

/// What holds for all files that are repaired in one round.
pub(super) struct RoundFacts<'s> {
    pub lost: &'s LostChains,
    /// Whether the repairs of this round leave no lost chain over, and no file short.
    pub explains_everything: bool,
    /// Whether just one file has a second entry, and no directory is lost.
    pub is_single_move: bool,
    /// The reason to leave lost chains alone, if there is one.
    pub hold_on_lost: Option<&'static str>,
}

/// How sure it is that a chain is a file's.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Certainty {
    Proven,
    Reconstructed,
}

pub(super) struct FileRepair<'s, 'a> {
    pub session: &'s mut Session<'a>,
    pub found: &'s mut FoundFolder,
    pub claim: &'s Claim,
    /// What is wrong with the file. It names no repair.
    pub finding: Finding,
    pub round: &'s RoundFacts<'s>,
}

impl FileRepair<'_, '_> {
    pub fn run(mut self, rest: Rest) {
        if self.claim.missing() > 0
            && let Some(reason) = self.round.hold_on_lost
        {
            self.leave(reason);
            return;
        }
        if self.claim.missing() > 0 && !self.claim.is_traced {
            self.leave("too many entries share this chain to follow each of them");
            return;
        }
        match rest {
            Rest::Proven(chain) => self.complete(chain, Certainty::Proven),
            Rest::Reconstructed(chain) => self.complete(chain, Certainty::Reconstructed),
            Rest::Partial(chain) => self.cut(&chain),
            Rest::Guessed(runs) => self.cut_and_save_guess(&runs),
            Rest::Unknown => self.repair_without_rest(),
        }
    }

    fn repair_without_rest(&mut self) {
        let claim = self.claim;
        if !claim.surplus.is_empty() {
            self.trim_surplus();
        } else if let Rival::Twin(other_path) = &claim.rival {
            self.separate_twin(other_path);
        } else if claim.missing() > 0 && claim.stated.is_some() {
            // A file that reads whole is never cut, however weak its claim: the other entry may be a stale one.
            self.share();
        } else if claim.end == End::Proper && claim.missing() == 0 {
            // Its clusters only have to be marked as used, which the dialect does.
        } else {
            self.cut(&claim.own);
        }
    }

    /// Returns the finding with this repair.
    pub fn with_repair(&self, repair: impl Into<String>) -> Finding {
        self.finding.clone().repair(repair)
    }

    /// Records the finding, and returns whether to make its repair.
    pub fn propose(&mut self, finding: Finding) -> bool {
        self.session.log().propose(finding)
    }

    /// Records that the file cannot be repaired.
    pub fn leave(&mut self, reason: &str) {
        self.session.log().leave(self.finding.clone(), reason);
    }

    pub fn set_chain(&mut self, chain: &[Run], phases: Phases) {
        self.session.set_extents(&self.claim.file.entry, &self.claim.own, chain, phases);
    }

    /// Whether the file's data is seen to end in this chain, where its size says.
    pub fn is_confirmed_by_data(&self, chain: &[Run]) -> bool {
        self.claim.ending(&self.session.endings(), chain) == Ending::Confirms
    }

    /// Whether the entry names a cluster of the volume, and not `first`. The entry may then be a stale one, and the
    /// new clusters may be those of another file of the same size.
    pub fn may_be_stale(&self, first: u32) -> bool {
        let stated_first = self.claim.metadata().first;
        first != stated_first && self.session.heap().has_cluster(stated_first)
    }

    /// Whether a file with all of these clusters can be called whole. Its data must be seen to end where its size says.
    /// Failing that, it must keep its first cluster, have the order that the table records, and leave nothing over.
    pub fn is_whole_with(&self, chain: &[Run]) -> bool {
        let Some(first) = chain.first() else { return false };
        if self.may_be_stale(first.start) {
            return false;
        }
        if self.is_confirmed_by_data(chain) {
            return true;
        }
        self.round.explains_everything
            && !self.session.volume.is_dirty()
            && first.start == self.claim.metadata().first
            && has_only_recorded_jumps(self.session.volume.editor(), chain)
    }
}
