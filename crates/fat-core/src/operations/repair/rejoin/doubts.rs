//! Takes back the joins that the rest of the volume puts in doubt.
//!
//! Each rule assumes that a file has one fault. With two, lengths can match by accident. Such an accident leaves
//! something unexplained: a lost chain that nobody takes, or another file that stays short.

use foldhash::HashSet;

use super::rejoiner::Rejoiner;
use crate::model::clusters::chain::End;
use crate::model::clusters::ending::Ending;
use crate::model::clusters::lost::LostChain;
use crate::model::clusters::set::{ClusterSet, Run, last_of, length, single, split};
use crate::operations::repair::claim::Claim;
use crate::operations::repair::evidence::{MAX_CHAINS_OF_ONE_LENGTH, has_only_recorded_jumps, is_recorded_jump, jumps};

/// What is withdrawn is unexplained too, and can put other joins in doubt. A second pass finds those.
const PASSES: usize = 2;

/// Among more unexplained lost chains than this, one may have the missing length by accident.
const FEW_LOST_CHAINS: usize = 2;

/// What the joins leave over.
struct Unexplained {
    /// The lost clusters that no file has taken.
    clusters: ClusterSet,
    /// The clusters that the remaining lost chains lead to.
    targets: ClusterSet,
    /// The lengths of the remaining lost chains that have an end mark.
    lengths: HashSet<u32>,
    /// How many lost chains are left, whole or in part.
    chains: usize,
    has_short_file: bool,
}

impl Unexplained {
    fn is_nothing(&self) -> bool {
        self.chains == 0 && !self.has_short_file
    }

    /// Whether the clusters that no file has taken speak against this chain.
    fn contradicts(&self, claim: &Claim, runs: &[Run]) -> bool {
        let is_entered = runs.iter().any(|run| self.targets.intersects(run.clone()));
        // A jump is suspect if the cluster that it skips belongs to nobody, or comes elsewhere in the same file.
        let starts: HashSet<u32> = runs.iter().map(|run| run.start).collect();
        let has_suspect_jump =
            jumps(runs).any(|(from, _)| self.clusters.contains(from.end) || starts.contains(&from.end));
        // A free cluster that the entry names is its own only by the entry's word, unless the rest follows it.
        let starts_alone =
            claim.own.is_empty() && runs.len() > 1 && runs[0].start == claim.metadata().first && runs[0].len() == 1;
        is_entered || has_suspect_jump || (starts_alone && !self.is_nothing())
    }
}

/// Counts the joins that rest on a length alone. Where there are several, the pieces of their files may be mixed up.
#[derive(Clone, Copy, Default)]
struct Guesses {
    all: usize,
    in_damaged_blocks: usize,
}

impl Rejoiner<'_, '_> {
    /// Also records whether the joins that stay explain everything.
    pub(super) fn withdraw_doubtful(&mut self) {
        for _ in 0..PASSES {
            let unexplained = self.unexplained();
            let guesses = self.count_guesses();
            let doubtful: Vec<usize> =
                (0..self.claims.len()).filter(|&index| self.is_doubtful(index, &unexplained, guesses)).collect();
            if doubtful.is_empty() {
                self.explains_everything = unexplained.is_nothing();
                return;
            }
            for index in doubtful {
                self.withdraw(index);
            }
        }
    }

    /// Returns the clusters that the remaining lost chains lead to.
    pub(super) fn targets_of_lost_chains(&self) -> ClusterSet {
        self.unexplained().targets
    }

    fn unexplained(&self) -> Unexplained {
        let heap = self.editor.heap();
        let mut unexplained = Unexplained {
            clusters: ClusterSet::new(heap.end()),
            targets: ClusterSet::new(heap.end()),
            lengths: HashSet::default(),
            has_short_file: self.open_files().any(|index| self.claims[index].stated.is_none()),
            chains: 0,
        };
        for (number, chain) in self.lost.chains.iter().enumerate() {
            let untaken: Vec<Run> = chain.runs.iter().flat_map(|run| self.claimed.gaps(run.clone())).collect();
            if !untaken.is_empty() {
                unexplained.chains += 1;
            }
            for run in untaken {
                unexplained.clusters.insert(run);
            }
            if !self.is_available(number) {
                continue;
            }
            match chain.end {
                End::Taken(next) | End::Free(next) if self.has_believable_links(chain) => {
                    unexplained.targets.insert(single(next));
                }
                End::Proper => {
                    unexplained.lengths.insert(chain.count);
                }
                _ => {}
            }
        }
        unexplained
    }

    /// Whether a lost chain has links, and does not end in a damaged block of the table.
    fn has_believable_links(&self, chain: &LostChain) -> bool {
        let is_in_damaged_block = |cluster: u32| self.damaged_blocks.contains(&self.editor.table_block_of(cluster));
        chain.is_linked && !last_of(&chain.runs).is_some_and(is_in_damaged_block)
    }

    fn is_doubtful(&self, index: usize, unexplained: &Unexplained, guesses: Guesses) -> bool {
        let Some(runs) = self.rests[index].whole_chain() else { return false };
        let claim = &self.claims[index];
        let has_new_start = runs[0].start != claim.metadata().first;
        // A driver reads a file of one cluster without the table, so to keep that cluster changes nothing.
        if claim.needed == 1 && !has_new_start && self.is_in_damaged_block(claim) {
            return false;
        }
        if (has_new_start && self.may_be_stale(index, runs)) || unexplained.contradicts(claim, runs) {
            return true;
        }
        let has_other_candidate = unexplained.lengths.contains(&claim.needed);
        if self.ending(index, runs) == Ending::Confirms {
            // One free cluster that an entry names is no better than a lost one, unless a power cut explains it.
            let is_start_open = has_new_start || (claim.needed == 1 && !self.is_dirty);
            return is_start_open && has_other_candidate && self.has_other_confirmed_chain(index);
        }
        if self.jumps_over_lost_chain(runs) {
            return true;
        }
        if has_other_candidate && (has_new_start || self.has_other_confirmed_chain(index)) {
            return true;
        }
        if self.is_in_damaged_block(claim) {
            return !unexplained.is_nothing() || guesses.in_damaged_blocks > 0;
        }
        if self.continues_in_sequence(claim, runs) {
            return false;
        }
        // Only a length speaks for this join.
        guesses.all > 1
            || (claim.metadata().is_contiguous && !has_new_start)
            || self.has_visible_end(index)
            || self.takes_part_of_other_file(claim, runs)
            || !self.is_only_tail(claim, runs, unexplained)
    }

    /// Whether a file that is to get another first cluster may be a deleted one, whose entry is stale. Such an entry
    /// names a cluster that exists. The lost chain is then another file's, unless its size is too rare for that.
    fn may_be_stale(&self, index: usize, runs: &[Run]) -> bool {
        let claim = &self.claims[index];
        let metadata = claim.metadata();
        if !self.editor.heap().has_cluster(metadata.first) {
            return false;
        }
        // Where a file of another length has its start, one of the two entries is wrong in any case. But this one may
        // be the right one if it reads whole.
        if claim.shares_start_only && claim.needed > 1 {
            return claim.stated.is_some() && self.ending(index, runs) != Ending::Confirms;
        }
        let has_usual_size = u32::try_from(metadata.size).is_ok_and(|size| self.usual_sizes.contains(&size));
        has_usual_size || self.ending(index, runs) != Ending::Confirms
    }

    /// Whether one of the file's own links jumps over the start of a lost chain. That link is then more likely the
    /// fault than a part of the file.
    fn jumps_over_lost_chain(&self, runs: &[Run]) -> bool {
        jumps(runs).any(|(from, to)| {
            is_recorded_jump(self.editor, from, to)
                && self.lost.starting_at(from.end).is_some_and(|chain| self.has_believable_links(chain))
        })
    }

    /// Whether the file jumps to clusters that start a file, or that directly follow the break in another file.
    fn takes_part_of_other_file(&self, claim: &Claim, runs: &[Run]) -> bool {
        let known = length(&claim.own) + u32::from(claim.target().is_some());
        let (kept, gained) = split(runs, known);
        let Some(start) = gained.first().map(|run| run.start) else { return false };
        if last_of(&kept) == Some(start - 1) || runs[0].start != claim.metadata().first {
            return false;
        }
        self.broken_ends.contains(&(start - 1)) || self.starts_file(start)
    }

    /// Whether a length is enough for a join. The file must not seem to end with its own clusters. And either nothing
    /// else is unexplained, or it gets one chain that no other short file could have lost.
    fn is_only_tail(&self, claim: &Claim, runs: &[Run], unexplained: &Unexplained) -> bool {
        let (kept, tail) = split(runs, length(&claim.own));
        let goes_on = kept == claim.own && last_of(&kept).is_some_and(|last| !self.endings.ends_in_zeros(last));
        if unexplained.is_nothing() {
            return goes_on || claim.own.is_empty() || kept != claim.own;
        }
        // The first cluster of the tail may be the free one that the file leads to.
        let (_, tail_after_first) = split(&tail, 1);
        let is_one_chain = self.is_linked(&tail) || self.is_linked(&tail_after_first);
        let has_few_other_faults = !unexplained.has_short_file && unexplained.chains <= FEW_LOST_CHAINS;
        goes_on && is_one_chain && length(&tail) > 1 && has_few_other_faults
    }

    /// Whether a remaining lost chain has the file's whole length, and its data ends where the file's size says.
    fn has_other_confirmed_chain(&self, index: usize) -> bool {
        let needed = self.claims[index].needed;
        let chains = self.lost.chains.iter().enumerate();
        chains
            .filter(|(number, chain)| chain.count == needed && self.is_available(*number))
            .take(MAX_CHAINS_OF_ONE_LENGTH)
            .any(|(_, chain)| self.ending(index, &chain.runs) == Ending::Confirms)
    }

    /// Whether the chain keeps the file's first cluster, and has no jump that the table does not have.
    fn continues_in_sequence(&self, claim: &Claim, runs: &[Run]) -> bool {
        runs[0].start == claim.metadata().first && has_only_recorded_jumps(self.editor, runs)
    }

    /// Counts the files that got clusters across a gap, for which only their number speaks.
    fn count_guesses(&self) -> Guesses {
        let mut guesses = Guesses::default();
        for (index, claim) in self.claims.iter().enumerate() {
            let Some(runs) = self.rests[index].whole_chain() else { continue };
            if self.continues_in_sequence(claim, runs) || self.ending(index, runs) == Ending::Confirms {
                continue;
            }
            guesses.all += 1;
            if self.is_in_damaged_block(claim) {
                guesses.in_damaged_blocks += 1;
            }
        }
        guesses
    }

    fn withdraw(&mut self, index: usize) {
        let rest = std::mem::take(&mut self.rests[index]);
        for run in rest.whole_chain().unwrap_or_default() {
            self.claimed.remove(run.clone());
        }
        for run in &self.claims[index].own {
            self.claimed.insert(run.clone());
        }
    }
}
