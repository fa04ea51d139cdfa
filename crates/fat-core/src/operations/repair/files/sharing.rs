//! Separates two entries that have the same clusters, where nothing shows either of them to be wrong.

use super::file_repair::FileRepair;
use crate::model::clusters::lost::LostChain;
use crate::model::clusters::set::{Run, extend_runs, length, split};
use crate::model::findings::finding::Effect;
use crate::model::findings::log::NO_ROOM;
use crate::model::plan::draft::Phase;
use crate::model::wording::counted;
use crate::operations::repair::session::Phases;

impl FileRepair<'_, '_> {
    /// Nothing proves whose the shared clusters are, so the file gets a copy of them, and both files are reported.
    pub(super) fn share(&mut self) {
        let Some(shared) = self.shared_clusters() else {
            self.leave(NO_ROOM);
            return;
        };
        let doubt = format!("{} may be another file's", counted(length(&shared), "cluster"));
        let mut finding = self.with_repair("give each a copy, as nothing proves whose the clusters are");
        finding.other_effect = Some(Effect::Damaged(doubt.clone()));
        if self.propose(finding.leaves_damaged(doubt)) {
            self.give_copy(&shared);
        }
    }

    /// Repairs the second entry that an interrupted move has left. The move may have replaced a file of this name,
    /// so both names stay if there is room.
    pub(super) fn separate_twin(&mut self, other_path: &str) {
        if let Some(shared) = self.shared_clusters() {
            if self.propose(self.with_repair("give it a copy, as an interrupted move has left two names")) {
                self.give_copy(&shared);
            }
        } else if self.may_remove_twin(other_path) {
            if self.propose(self.with_repair("remove this entry, which an interrupted move has left")) {
                self.session.editor().delete_entry(Phase::Entry, &self.claim.file.entry.slots);
            }
        } else {
            self.leave(NO_ROOM);
        }
    }

    /// Whether one of two entries for a file may go, where there is no room for a copy. A sector that was written to
    /// the wrong place makes such pairs too, and so does a wrong first cluster. Those leave lost chains, and a move
    /// does not.
    fn may_remove_twin(&self, other_path: &str) -> bool {
        let is_renamed = other_path.rsplit('/').next() != Some(&self.claim.file.name);
        // A file that was renamed over another leaves the chain of that other file.
        let is_replaced_file = |chain: &LostChain| is_renamed && chain.count != self.claim.needed;
        self.round.is_single_move
            && self.session.volume.is_dirty()
            && self.round.lost.chains.iter().all(is_replaced_file)
    }

    /// Returns the clusters that the entry names and another file keeps, if there is room for a copy of them.
    fn shared_clusters(&mut self) -> Option<Vec<Run>> {
        let (_, shared) = split(self.claim.stated.as_ref()?, length(&self.claim.own));
        if self.session.may_copy(length(&shared)) { Some(shared) } else { None }
    }

    fn give_copy(&mut self, shared: &[Run]) {
        let Some(copy) = self.session.allocate(length(shared)) else {
            self.session.log().retract(NO_ROOM);
            return;
        };
        self.session.editor().copy_to_new_clusters(shared, &copy);
        let mut chain = self.claim.own.clone();
        extend_runs(&mut chain, copy);
        self.set_chain(&chain, Phases::JOIN);
    }
}
