//! Ends a file's chain, and saves in `FOUND.nnn` what may follow it.

use super::file_repair::FileRepair;
use crate::model::clusters::chain::Link;
use crate::model::clusters::ending::are_zero;
use crate::model::clusters::set::{Run, extend_runs, length};
use crate::model::findings::log::NO_ROOM;
use crate::model::plan::draft::Phase;
use crate::model::wording::counted;
use crate::operations::repair::session::Phases;

/// What the report says of a file that loses its end.
struct Loss {
    repair: String,
    damage: String,
}

impl FileRepair<'_, '_> {
    /// Leaves the file only these clusters.
    pub(super) fn cut(&mut self, kept: &[Run]) {
        let heap = self.session.heap();
        let metadata = self.claim.metadata();
        // What was never written is no loss.
        let is_complete = heap.bytes_in(length(kept)) >= metadata.valid.min(metadata.size);
        let finding = if is_complete {
            self.with_repair("end the chain there").makes_whole_if(self.is_whole_with(kept))
        } else {
            let loss = self.loss(kept);
            self.with_repair(loss.repair).leaves_damaged(loss.damage)
        };
        if !self.propose(finding) {
            return;
        }
        let mut entry = self.claim.file.entry.clone();
        let ends_with_valid_data =
            length(kept) < self.claim.needed && heap.clusters_for(metadata.valid) == length(kept);
        if ends_with_valid_data {
            entry.metadata.size = metadata.valid;
        }
        self.session.set_extents(&entry, &self.claim.own, kept, Phases::JOIN);
    }

    fn loss(&self, kept: &[Run]) -> Loss {
        let size = self.claim.metadata().size;
        let bytes = self.session.heap().bytes_in(length(kept));
        let damage = format!("cut from {size} to {bytes} bytes");
        let gained = length(kept).saturating_sub(length(&self.claim.own));
        if gained == 0 {
            return Loss { repair: format!("cut it to the {bytes} bytes that are surely its own"), damage };
        }
        Loss {
            repair: format!("cut it to the {bytes} bytes that lie in one piece at its start"),
            damage: format!("{damage}, and {} may be another file's", counted(gained, "cluster")),
        }
    }

    /// Ends a chain that goes on beyond the file's size.
    pub(super) fn trim_surplus(&mut self) {
        let claim = self.claim;
        let is_zero = are_zero(self.session.storage(), self.session.heap(), &claim.surplus);
        let frees_surplus = is_zero || self.session.options.free_lost;
        let repair = if is_zero {
            "free the surplus, which is all zeros"
        } else if frees_surplus {
            "free the surplus"
        } else {
            "keep its size, and save the longer version"
        };
        if !self.propose(self.with_repair(repair)) {
            return;
        }
        if frees_surplus {
            self.session.editor().free(&claim.surplus);
        } else {
            if !self.save_longer_version(&claim.surplus, u64::MAX) {
                return;
            }
            self.session.editor().link_runs(Phase::Link, &claim.surplus, Link::End);
        }
        self.set_chain(&claim.own, Phases::CUT);
    }

    /// Leaves the file its own clusters, and saves a version of it that goes on with the guess.
    pub(super) fn cut_and_save_guess(&mut self, guess: &[Run]) {
        let claim = self.claim;
        if self.session.options.free_lost {
            self.cut(&claim.own);
            return;
        }
        let Loss { repair, damage } = self.loss(&claim.own);
        let finding = self.with_repair(format!("{repair}, and save a guess at the rest")).leaves_damaged(damage);
        if self.propose(finding) && self.save_longer_version(guess, claim.metadata().size) {
            self.set_chain(&claim.own, Phases::CUT);
            // If it were linked any earlier, the guess would pass for the file's own after a power cut.
            self.session.editor().link_runs(Phase::Last, guess, Link::End);
        }
    }

    /// Saves the file followed by `more` under its name, or `more` alone where a copy cannot be had. Both together
    /// have at most `whole_size` bytes. Returns whether there was room, and takes the repair back if there was none.
    fn save_longer_version(&mut self, more: &[Run], whole_size: u64) -> bool {
        let claim = self.claim;
        let heap = self.session.heap();
        let copy = self.allocate_copy(more, whole_size);
        let mut runs = copy.clone().unwrap_or_default();
        extend_runs(&mut runs, more.iter().cloned());

        let omitted_bytes = if copy.is_some() { 0 } else { heap.bytes_in(length(&claim.own)) };
        let size = heap.bytes_in(length(&runs)).min(whole_size - omitted_bytes);
        let name = if omitted_bytes == 0 { claim.file.name.clone() } else { format!("{}.rest", claim.file.name) };
        let Some(paths) = self.found.keep_file(self.session, Some(&name), &runs, size) else {
            self.session.log().retract(NO_ROOM);
            return false;
        };
        if let Some(copy) = copy {
            self.session.editor().copy_to_new_clusters(&claim.own, &copy);
            self.session.editor().link_runs(Phase::Link, &copy, Link::Next(more[0].start));
        }
        self.session.log().saved(paths);
        true
    }

    /// Takes clusters for a copy of the file's own, if its longer version can have one.
    fn allocate_copy(&mut self, more: &[Run], whole_size: u64) -> Option<Vec<Run>> {
        // The folder gets its clusters first, since even a version without a copy needs it.
        if !self.found.make_room(self.session, &self.claim.file.name) {
            return None;
        }
        let own_count = length(&self.claim.own);
        if own_count == 0 || self.session.options.unattended {
            return None;
        }
        let heap = self.session.heap();
        let size = (heap.bytes_in(own_count) + heap.bytes_in(length(more))).min(whole_size);
        let largest_file = self.session.volume.editor().codec().limits().largest_file;
        if size > largest_file || !self.session.may_copy(own_count) {
            return None;
        }
        self.session.allocate(own_count)
    }
}
