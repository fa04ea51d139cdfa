//! The rules for entries that have a flag for contiguity, as those of exFAT do.

use super::Rest;
use super::rejoiner::Rejoiner;
use crate::model::clusters::ending::Ending;
use crate::model::clusters::set::{last_of, runs_of};

impl Rejoiner<'_, '_> {
    /// Reads the entry with its flag for contiguity the other way.
    pub(super) fn with_other_contiguity_flag(&mut self, index: usize) -> Option<Rest> {
        let claim = &self.claims[index];
        if claim.missing() == 0 && !claim.has_free_clusters {
            return None;
        }
        // The other reading may use the file's own clusters.
        for run in &claim.own {
            self.claimed.remove(run.clone());
        }
        let other_reading = claim.with_other_layout(self.editor, self.claimed);
        for run in &claim.own {
            self.claimed.insert(run.clone());
        }
        let runs = other_reading?;
        if runs == claim.own || !self.has_arrived(index, &runs) {
            return None;
        }
        let next = last_of(&runs)? + 1;
        // If the entry says that it is contiguous, the other reading is a chain and has an end mark.
        let is_closed = claim.metadata().is_contiguous
            || next == self.editor.heap().end()
            || self.claimed.contains(next)
            || self.editor.is_free(next)
            || self.starts_file(next);
        match self.ending(index, &runs) {
            Ending::Confirms => Some(Rest::Proven(runs)),
            Ending::Silent if is_closed => Some(Rest::Proven(runs)),
            Ending::Silent | Ending::Contradicts => None,
        }
    }

    /// A driver gives a contiguous file a chain when the next cluster belongs to something else. If the entry was
    /// written and the chain was not, the old part is the lost run from the first cluster up to that obstacle.
    pub(super) fn with_formerly_contiguous_part(&mut self, index: usize) -> Option<Rest> {
        let claim = &self.claims[index];
        if !self.is_dirty || !self.editor.has_bitmap() || claim.metadata().is_contiguous || claim.missing() == 0 {
            return None;
        }
        let [own] = claim.own.as_slice() else { return None };
        let is_lost = |cluster: u32| !self.claimed.contains(cluster) && !self.editor.is_free(cluster);
        let mut following = (own.end..self.editor.heap().end()).take(claim.missing() as usize);
        let obstacle = following.find(|&cluster| !is_lost(cluster))?;
        let mut gained = own.end..obstacle;
        if gained.is_empty() || !self.claimed.contains(obstacle) || gained.any(|cluster| self.starts_file(cluster)) {
            return None;
        }
        Some(Rest::Partial(runs_of(own.start..obstacle)))
    }
}
