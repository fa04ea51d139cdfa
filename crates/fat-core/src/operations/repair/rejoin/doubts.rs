//! Takes back the joins that the rest of the volume puts in doubt.
//!
//! Each rule assumes that a file has one fault. With two, lengths can match by accident. Such an accident leaves
//! something unexplained: a lost chain that nobody takes, or another file that stays short.

use foldhash::HashSet;

use super::{Rejoiner, Rest, target_of};
use crate::model::clusters::chain::{End, Link};
use crate::model::clusters::ending::{Ending, starts_known_format};
use crate::model::clusters::lost::LostChain;
use crate::model::clusters::set::{ClusterSet, Run, last_of, length, single, split};
use crate::operations::repair::cross_links::Claim;

/// What no file has taken.
struct Unexplained {
    clusters: ClusterSet,
    /// The clusters that the lost chains lead to.
    targets: ClusterSet,
    /// The lengths of those that end properly.
    lengths: HashSet<u32>,
    /// How many lost chains are left, whole or in part.
    chains: usize,
    has_short_file: bool,
}

impl Unexplained {
    fn is_nothing(&self) -> bool {
        self.chains == 0 && !self.has_short_file
    }
}

/// The joins that rest on a length alone. Where there are several, the pieces of their files may be mixed up.
#[derive(Clone, Copy, Default)]
struct Guesses {
    all: usize,
    in_damaged_blocks: usize,
}

/// Whether the clusters that no file has taken speak against this chain.
fn is_contradicted(claim: &Claim, runs: &[Run], unexplained: &Unexplained) -> bool {
    let is_entered = runs.iter().any(|run| unexplained.targets.intersects(run.clone()));
    // A jump is suspect if the cluster that it skips belongs to nobody, or comes elsewhere in the same file.
    let starts: HashSet<u32> = runs.iter().map(|run| run.start).collect();
    let is_suspect = |run: &Run| unexplained.clusters.contains(run.end) || starts.contains(&run.end);
    let skips_lost_cluster = runs[..runs.len() - 1].iter().any(is_suspect);
    // A free cluster that the entry names is its own only by the entry's word, unless the rest follows it.
    let starts_alone =
        claim.own.is_empty() && runs.len() > 1 && runs[0].start == claim.metadata().first && runs[0].len() == 1;
    is_entered || skips_lost_cluster || starts_alone && !unexplained.is_nothing()
}

impl Rejoiner<'_, '_> {
    /// Returns whether the joins that stay explain everything.
    pub(super) fn withdraw_doubtful(&mut self) -> bool {
        // What is withdrawn is unexplained too, and can put others in doubt. The second pass finds those.
        for _ in 0..2 {
            let unexplained = self.unexplained();
            let guesses = self.count_guesses();
            let doubtful: Vec<usize> =
                (0..self.claims.len()).filter(|&index| self.is_doubtful(index, &unexplained, guesses)).collect();
            if doubtful.is_empty() {
                return unexplained.is_nothing();
            }
            for index in doubtful {
                self.withdraw(index);
            }
        }
        false
    }

    /// The clusters that the lost chains lead to which no file has taken.
    pub(super) fn targets_of_lost_chains(&self) -> ClusterSet {
        self.unexplained().targets
    }

    fn unexplained(&self) -> Unexplained {
        let heap = self.editor.heap();
        let is_short = |index: usize| self.is_open(index) && self.claims[index].stated.is_none();
        let has_short_file = (0..self.claims.len()).any(is_short);
        let mut unexplained = Unexplained {
            clusters: ClusterSet::new(heap.end()),
            targets: ClusterSet::new(heap.end()),
            lengths: HashSet::default(),
            has_short_file,
            chains: 0,
        };
        for (number, chain) in self.lost.chains.iter().enumerate() {
            let gaps: Vec<Run> = chain.runs.iter().flat_map(|run| self.claimed.gaps(run.clone())).collect();
            unexplained.chains += usize::from(!gaps.is_empty());
            for gap in gaps {
                unexplained.clusters.insert(gap);
            }
            match chain.end {
                _ if !self.is_available(number) => {}
                End::Taken(next) | End::Free(next) if chain.is_linked && !self.is_garbled(chain) => {
                    unexplained.targets.insert(single(next))
                }
                End::Proper => _ = unexplained.lengths.insert(chain.count),
                _ => {}
            }
        }
        unexplained
    }

    fn is_garbled(&self, chain: &LostChain) -> bool {
        last_of(&chain.runs).is_some_and(|last| self.damaged_blocks.contains(&self.editor.table_block_of(last)))
    }

    fn whole_chain(&self, index: usize) -> Option<&[Run]> {
        match &self.rests[index] {
            Rest::Proven(runs) | Rest::Reconstructed(runs) => Some(runs),
            _ => None,
        }
    }

    fn is_doubtful(&self, index: usize, unexplained: &Unexplained, guesses: Guesses) -> bool {
        let Some(runs) = self.whole_chain(index) else { return false };
        let claim = &self.claims[index];
        let has_new_start = runs[0].start != claim.metadata().first;
        // A driver reads a file of one cluster without the table, so to keep that cluster changes nothing.
        if claim.needed == 1 && !has_new_start && self.is_in_damaged_block(claim) {
            return false;
        }
        if has_new_start && self.may_be_stale(index, runs) || is_contradicted(claim, runs, unexplained) {
            return true;
        }
        let has_other_candidate = unexplained.lengths.contains(&claim.needed);
        if self.ending(index, runs) == Ending::Confirms {
            // One free cluster that an entry names is no better than a lost one, unless a power cut explains it.
            let is_start_open = has_new_start || claim.needed == 1 && !self.is_dirty;
            return is_start_open && has_other_candidate && self.ties(index);
        }
        if self.jumps_over_lost_chain(runs) || has_other_candidate && (has_new_start || self.ties(index)) {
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
            || claim.metadata().is_contiguous && !has_new_start
            || self.has_visible_end(index)
            || self.takes_part_of_other_file(claim, runs)
            || !self.is_only_tail(claim, runs, unexplained)
    }

    /// Whether a file that is to get another first cluster may be a deleted one, whose entry is stale. Such an entry
    /// names a cluster that exists. The lost chain is then another file's, unless its size is too rare for that.
    fn may_be_stale(&self, index: usize, runs: &[Run]) -> bool {
        let claim = &self.claims[index];
        let metadata = claim.metadata();
        // Where a file of another length has its start, the entry is wrong in any case, and nothing of it is lost.
        if !self.editor.heap().has_cluster(metadata.first) || claim.shares_start_only && claim.needed > 1 {
            return false;
        }
        let has_usual_size = u32::try_from(metadata.size).is_ok_and(|size| self.usual_sizes.contains(&size));
        has_usual_size || self.ending(index, runs) != Ending::Confirms
    }

    /// Whether a link of the file's own jumps over the start of a lost chain. That link is then more likely the fault
    /// than a part of the file.
    fn jumps_over_lost_chain(&self, runs: &[Run]) -> bool {
        runs.windows(2).any(|pair| {
            self.editor.link_of(pair[0].end - 1) == Link::Next(pair[1].start)
                && self.lost.starting_at(pair[0].end).is_some_and(|chain| chain.is_linked && !self.is_garbled(chain))
        })
    }

    /// Whether the file jumps to clusters that start a file, or that directly follow the break in another file.
    fn takes_part_of_other_file(&self, claim: &Claim, runs: &[Run]) -> bool {
        let known = length(&claim.own) + u32::from(target_of(claim).is_some());
        let (kept, new_runs) = split(runs, known);
        let Some(start) = new_runs.first().map(|run| run.start) else { return false };
        if last_of(&kept) == Some(start - 1) || runs[0].start != claim.metadata().first {
            return false;
        }
        self.broken_ends.contains(&(start - 1)) || starts_known_format(self.editor.storage(), self.editor.heap(), start)
    }

    /// Whether a length is enough for a join. The file must not seem to end with its own clusters. And either nothing
    /// else is unexplained, or it gets one chain that no other short file could have lost.
    fn is_only_tail(&self, claim: &Claim, runs: &[Run], unexplained: &Unexplained) -> bool {
        let (kept, tail) = split(runs, length(&claim.own));
        let is_one_chain = self.is_linked(&tail) || self.is_linked(&split(&tail, 1).1);
        let goes_on = kept == claim.own && last_of(&kept).is_some_and(|last| !self.endings.ends_in_zeros(last));
        // Among many lost chains, one has the missing length by accident.
        let has_few_other_faults = !unexplained.has_short_file && unexplained.chains <= 2;
        if unexplained.is_nothing() {
            return goes_on || claim.own.is_empty() || kept != claim.own;
        }
        goes_on && is_one_chain && length(&tail) > 1 && has_few_other_faults
    }

    /// Whether the data of a lost chain that is left ends where the file's size says, too.
    fn ties(&self, index: usize) -> bool {
        let chains = self.lost.chains.iter().enumerate().filter(|(_, chain)| chain.count == self.claims[index].needed);
        chains
            .filter(|(number, _)| self.is_available(*number))
            .take(super::MAX_CHAINS_OF_ONE_LENGTH)
            .any(|(_, chain)| self.ending(index, &chain.runs) == Ending::Confirms)
    }

    /// Whether the chain keeps the file's first cluster, and has no jump that the table does not have.
    pub(super) fn continues_in_sequence(&self, claim: &Claim, runs: &[Run]) -> bool {
        let is_linked = |pair: &[Run]| self.editor.link_of(pair[0].end - 1) == Link::Next(pair[1].start);
        runs[0].start == claim.metadata().first && runs.windows(2).all(is_linked)
    }

    /// Counts the files that got clusters across a gap, with nothing but their number to show for it.
    fn count_guesses(&self) -> Guesses {
        let mut guesses = Guesses::default();
        for (index, claim) in self.claims.iter().enumerate() {
            let Some(runs) = self.whole_chain(index) else { continue };
            if !self.continues_in_sequence(claim, runs) && self.ending(index, runs) != Ending::Confirms {
                guesses.all += 1;
                guesses.in_damaged_blocks += usize::from(self.is_in_damaged_block(claim));
            }
        }
        guesses
    }

    /// Whether so many chains break off in the same block of the table that none of its links can be believed.
    pub(super) fn is_in_damaged_block(&self, claim: &Claim) -> bool {
        let places = last_of(&claim.own).into_iter().chain(target_of(claim));
        places.map(|cluster| self.editor.table_block_of(cluster)).any(|block| self.damaged_blocks.contains(&block))
    }

    fn withdraw(&mut self, index: usize) {
        if let Rest::Proven(runs) | Rest::Reconstructed(runs) = std::mem::take(&mut self.rests[index]) {
            for run in runs {
                self.claimed.remove(run);
            }
        }
        for run in &self.claims[index].own {
            self.claimed.insert(run.clone());
        }
    }
}
