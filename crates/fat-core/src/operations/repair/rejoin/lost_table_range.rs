//! The last rule: each file that is still short goes upwards through the free clusters.
//!
//! If those walks use up exactly the data in a lost range of the table, they are its reconstruction. Otherwise they
//! are guesses, and the data that they do not use is left over.

use std::cmp::Reverse;

use foldhash::{HashMap, HashSet};

use super::Rest;
use super::allocation_order::Gaps;
use super::rejoiner::{Prefix, Rejoiner, chain_of};
use crate::model::clusters::ending::{Ending, are_zero};
use crate::model::clusters::set::{ClusterSet, Run, length, runs_of};

/// The clusters that may follow those of the file with this index.
struct Guess {
    index: usize,
    runs: Vec<Run>,
    /// The blank blocks of the table that they lie in. There are none unless the guess starts in a lost range.
    blocks: Vec<Run>,
}

/// For blocks of the table, the free clusters that hold data and that no file has taken.
type UnusedData = HashMap<Run, Vec<u32>>;

impl Rejoiner<'_, '_> {
    pub(super) fn fill_lost_table_ranges(&mut self) {
        // With a bitmap, a cluster does not become free when its link is lost.
        if self.editor.has_bitmap() {
            return;
        }
        let guesses = self.give_guesses();
        let unused = self.unused_data(&guesses);
        let mixed_blocks = self.mixed_blocks(&guesses);
        let lost_chain_targets = self.targets_of_lost_chains();
        let is_explained = |block: &Run| unused[block].is_empty() && !mixed_blocks.contains(block);
        for guess in &guesses {
            let explains_its_blocks = !guess.blocks.is_empty() && guess.blocks.iter().all(is_explained);
            if explains_its_blocks && self.completes_file(guess, &lost_chain_targets) {
                let whole = chain_of(&self.claims[guess.index], Prefix::Own, &guess.runs);
                self.rests[guess.index] = Rest::Reconstructed(whole);
            }
        }
        self.claim_leftovers(unused);
    }

    /// The file that breaks off highest goes first, so that the files below it pass over its clusters.
    fn give_guesses(&mut self) -> Vec<Guess> {
        let mut order: Vec<usize> =
            self.open_files().filter(|&index| self.has_free_target(&self.claims[index])).collect();
        order.sort_unstable_by_key(|&index| Reverse(self.claims[index].target()));
        let mut guesses = Vec::new();
        for index in order {
            if let Some(guess) = self.guess(index) {
                self.give(index, Rest::Guessed(guess.runs.clone()));
                guesses.push(guess);
            }
        }
        guesses
    }

    fn guess(&mut self, index: usize) -> Option<Guess> {
        let mut runs = self.walk(index, Gaps::Allowed)?.runs;
        // An earlier guess may have taken the cluster that the file leads to.
        if !self.has_free_target(&self.claims[index]) {
            return None;
        }
        if self.is_dirty {
            // After a power cut, free clusters beyond the first gap are far more likely a deleted file's.
            runs.truncate(1);
        }
        if are_zero(self.editor.storage(), self.editor.heap(), &runs) {
            return None;
        }
        let blocks = if self.is_dirty { Vec::new() } else { self.lost_blocks_of(&runs) };
        Some(Guess { index, runs, blocks })
    }

    /// Returns the blank blocks of the table that these clusters lie in, provided that the first cluster lies in one.
    fn lost_blocks_of(&self, runs: &[Run]) -> Vec<Run> {
        let mut blocks: Vec<Run> = Vec::new();
        for cluster in runs.iter().cloned().flatten() {
            if blocks.last().is_none_or(|block| !block.contains(&cluster)) {
                blocks.push(self.editor.table_block_of(cluster));
            }
        }
        if !blocks.first().is_some_and(|block| self.is_blank(block)) {
            return Vec::new();
        }
        blocks.retain(|block| self.is_blank(block));
        blocks
    }

    /// Looks at every block of the table that is known to be lost.
    fn unused_data(&self, guesses: &[Guess]) -> UnusedData {
        let mut lost_blocks: Vec<&Run> = guesses.iter().flat_map(|guess| &guess.blocks).collect();
        lost_blocks.extend(self.cleared_blocks);
        // A blank block in which several chains break off was lost as a whole, perhaps by an interrupted repair.
        for (block, &breaks) in &self.breaks_per_block {
            if !self.is_dirty && breaks > 1 && self.is_blank(block) {
                lost_blocks.push(block);
            }
        }
        let is_unused = |&cluster: &u32| {
            self.editor.is_free(cluster) && !self.claimed.contains(cluster) && !self.is_unwritten(cluster)
        };
        let mut unused = UnusedData::default();
        for block in lost_blocks {
            unused.entry(block.clone()).or_insert_with(|| block.clone().filter(is_unused).collect());
        }
        unused
    }

    /// Returns the blocks in which a file lies in pieces, or is not accounted for. The other files there may have been
    /// given some of its clusters.
    fn mixed_blocks(&self, guesses: &[Guess]) -> HashSet<Run> {
        let mut mixed = HashSet::default();
        for guess in guesses {
            let is_one_piece = guess.runs.len() == 1 && length(&guess.runs) == self.claims[guess.index].missing();
            if !is_one_piece && self.ending(guess.index, &guess.runs) != Ending::Confirms {
                mixed.extend(guess.blocks.iter().cloned());
            }
        }
        mixed
    }

    /// Whether the guess is exactly what the file lacks, and nothing speaks against it.
    fn completes_file(&self, guess: &Guess, lost_chain_targets: &ClusterSet) -> bool {
        let claim = &self.claims[guess.index];
        if length(&guess.runs) != claim.missing() {
            return false;
        }
        let is_entered_by_lost_chain = claim.own.iter().any(|run| lost_chain_targets.intersects(run.clone()));
        let follows_in_sequence = claim.own.last().is_none_or(|run| run.end == guess.runs[0].start);
        !is_entered_by_lost_chain
            && follows_in_sequence
            && self.ending(guess.index, &guess.runs) != Ending::Contradicts
            && !guess.runs.iter().any(|run| self.is_unwritten(run.end - 1))
    }

    fn claim_leftovers(&mut self, unused: UnusedData) {
        let mut clusters: Vec<u32> = unused.into_values().flatten().collect();
        clusters.sort_unstable();
        self.leftovers = runs_of(clusters);
        for run in &self.leftovers {
            self.claimed.insert(run.clone());
        }
    }
}
