//! Sets of clusters: as runs where they are few, as bits where they are many.

use std::ops::Range;

/// Consecutive clusters.
pub(crate) type Run = Range<u32>;

/// Appends a run to a chain, merging it with the last one where they touch.
pub(crate) fn push_run(runs: &mut Vec<Run>, run: Run) {
    match runs.last_mut() {
        _ if run.is_empty() => {}
        Some(last) if last.end == run.start => last.end = run.end,
        _ => runs.push(run),
    }
}

pub(crate) fn extend_runs(runs: &mut Vec<Run>, more: impl IntoIterator<Item = Run>) {
    for run in more {
        push_run(runs, run);
    }
}

pub(crate) fn runs_of(clusters: impl IntoIterator<Item = u32>) -> Vec<Run> {
    let mut runs = Vec::new();
    extend_runs(&mut runs, clusters.into_iter().map(single));
    runs
}

pub(crate) fn single(cluster: u32) -> Run {
    cluster..cluster + 1
}

pub(crate) fn length(runs: &[Run]) -> u32 {
    runs.iter().map(|run| run.end - run.start).sum()
}

pub(crate) fn last_of(runs: &[Run]) -> Option<u32> {
    runs.last().map(|run| run.end - 1)
}

/// Returns the first `count` clusters of a chain, and the rest.
pub(crate) fn split(runs: &[Run], mut count: u32) -> (Vec<Run>, Vec<Run>) {
    let mut head = Vec::new();
    let mut tail = Vec::new();
    for run in runs {
        let middle = run.start + count.min(run.end - run.start);
        count -= middle - run.start;
        push_run(&mut head, run.start..middle);
        push_run(&mut tail, middle..run.end);
    }
    (head, tail)
}

/// The number of clusters in one word of a [`ClusterSet`].
const WORD_BITS: u32 = u64::BITS;

/// A set with one bit for each cluster. The system hands out zeroed memory lazily, so untouched parts cost nothing.
#[derive(Clone, Default)]
pub(crate) struct ClusterSet {
    words: Vec<u64>,
}

impl ClusterSet {
    /// Returns an empty set that can hold the clusters up to and including `end`.
    pub fn new(end: u32) -> Self {
        Self { words: vec![0; word_index(end) + 1] }
    }

    /// Returns the bits of the 64 clusters from `64 * index` on.
    pub fn word(&self, index: usize) -> u64 {
        self.words[index]
    }

    pub fn contains(&self, cluster: u32) -> bool {
        self.words.get(word_index(cluster)).is_some_and(|word| (word >> (cluster % WORD_BITS)) & 1 == 1)
    }

    pub fn insert(&mut self, run: Run) {
        for (index, mask) in masks(run) {
            self.words[index] |= mask;
        }
    }

    pub fn insert_all(&mut self, runs: &[Run]) {
        for run in runs {
            self.insert(run.clone());
        }
    }

    /// Adds all the runs and returns true. If a cluster is in the set already, or twice in the runs, it adds none.
    pub fn insert_if_new(&mut self, runs: &[Run]) -> bool {
        for (index, run) in runs.iter().enumerate() {
            if self.insert_short_run_if_new(run) {
                continue;
            }
            if self.intersects(run.clone()) {
                for inserted in &runs[..index] {
                    self.remove(inserted.clone());
                }
                return false;
            }
            self.insert(run.clone());
        }
        true
    }

    /// Adds a run if it lies within two words and has no cluster of the set. Returns whether it did.
    /// Most runs are that short, and here they need no loop, whose branches the processor would mispredict.
    #[inline]
    fn insert_short_run_if_new(&mut self, run: &Run) -> bool {
        let index = word_index(run.start);
        let start_bit = run.start % WORD_BITS;
        let end_bit = start_bit + (run.end - run.start);
        let Some([low, high]) = self.words.get_mut(index..index + 2) else { return false };
        if end_bit >= u128::BITS {
            return false;
        }
        let [low_mask, high_mask] = halves((1 << end_bit) - (1 << start_bit));
        if (*low & low_mask) | (*high & high_mask) != 0 {
            return false;
        }
        *low |= low_mask;
        *high |= high_mask;
        true
    }

    pub fn remove(&mut self, run: Run) {
        for (index, mask) in masks(run) {
            self.words[index] &= !mask;
        }
    }

    /// Adds the clusters from `first` on whose bits are set, as far as they lie before `end`.
    pub fn insert_bits(&mut self, first: u64, bits: u64, end: u32) {
        let word_bits = u64::from(WORD_BITS);
        let count = u64::from(end).saturating_sub(first).min(word_bits);
        let bits_before_end = u128::from(bits) & ((1 << count) - 1);
        let words = self.words.iter_mut().skip((first / word_bits) as usize);
        for (word, half) in words.zip(halves(bits_before_end << (first % word_bits))) {
            *word |= half;
        }
    }

    /// Returns the first cluster of `run` whose bit is set after an exclusive or with `flip`, or else the run's end.
    fn next_where(&self, run: Run, flip: u64) -> u32 {
        for (index, mask) in masks(run.clone()) {
            let hits = (self.words[index] ^ flip) & mask;
            if hits != 0 {
                return first_of_word(index) + hits.trailing_zeros();
            }
        }
        run.end
    }

    /// Returns the first cluster of `run` that is in the set, or else the run's end.
    pub fn next_in(&self, run: Run) -> u32 {
        self.next_where(run, 0)
    }

    /// Returns the first cluster of `run` that is not in the set, or else the run's end.
    pub fn next_out(&self, run: Run) -> u32 {
        self.next_where(run, u64::MAX)
    }

    /// Returns the parts of `run` that are not in the set.
    pub fn gaps(&self, mut run: Run) -> impl Iterator<Item = Run> {
        std::iter::from_fn(move || {
            let start = self.next_out(run.clone());
            let end = self.next_in(start..run.end);
            run.start = end;
            if start < end { Some(start..end) } else { None }
        })
    }

    /// Returns the first `count` consecutive clusters within `run` that are not in the set.
    pub fn first_gap(&self, run: Run, count: u32) -> Option<Run> {
        let gap = self.gaps(run).find(|gap| gap.end - gap.start >= count)?;
        Some(gap.start..gap.start + count)
    }

    /// Whether all the clusters of `run` are in the set.
    pub fn covers(&self, run: Run) -> bool {
        self.next_out(run.clone()) == run.end
    }

    /// Whether any cluster of `run` is in the set.
    pub fn intersects(&self, run: Run) -> bool {
        masks(run).any(|(index, mask)| self.words[index] & mask != 0)
    }

    pub fn count(&self) -> u32 {
        self.words.iter().map(|word| word.count_ones()).sum()
    }

    pub fn last(&self) -> Option<u32> {
        let index = self.words.iter().rposition(|&word| word != 0)?;
        Some(first_of_word(index) + self.words[index].ilog2())
    }

    /// Returns the clusters that are in the set.
    pub fn runs(&self) -> Vec<Run> {
        runs_of_words(self.words.iter().copied())
    }

    /// Returns the clusters that are in this set and not in `other`.
    pub fn without(&self, other: &Self) -> Vec<Run> {
        runs_of_words(self.words.iter().zip(&other.words).map(|(ours, theirs)| ours & !theirs))
    }
}

fn word_index(cluster: u32) -> usize {
    (cluster / WORD_BITS) as usize
}

/// Returns the cluster that the lowest bit of a word stands for.
fn first_of_word(index: usize) -> u32 {
    index as u32 * WORD_BITS
}

/// Returns the low word and the high word.
fn halves(bits: u128) -> [u64; 2] {
    [bits as u64, (bits >> WORD_BITS) as u64]
}

fn runs_of_words(words: impl Iterator<Item = u64>) -> Vec<Run> {
    let mut runs = Vec::new();
    for (index, mut bits) in words.enumerate() {
        while bits != 0 {
            let start_bit = bits.trailing_zeros();
            let end_bit = start_bit + (bits >> start_bit).trailing_ones();
            push_run(&mut runs, first_of_word(index) + start_bit..first_of_word(index) + end_bit);
            bits &= u64::MAX.unbounded_shl(end_bit);
        }
    }
    runs
}

/// Returns the index of each word that a run touches, with the bits that the run has in that word.
fn masks(run: Run) -> impl Iterator<Item = (usize, u64)> {
    let indices = if run.is_empty() { 0..0 } else { word_index(run.start)..word_index(run.end - 1) + 1 };
    indices.map(move |index| {
        let start_bit = run.start.saturating_sub(first_of_word(index));
        let end_bit = (run.end - first_of_word(index)).min(WORD_BITS);
        (index, (u64::MAX >> (WORD_BITS - end_bit)) & (u64::MAX << start_bit))
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    fn set_of(runs: &[Run]) -> ClusterSet {
        let mut set = ClusterSet::new(400);
        set.insert_all(runs);
        set
    }

    #[test]
    fn a_chain_keeps_its_order_when_it_is_merged_and_split() {
        let chain = runs_of([7, 8, 9, 3, 4, 10]);
        assert_eq!(chain, [7..10, 3..5, 10..11]);
        assert_eq!(split(&chain, 4), (vec![7..10, 3..4], vec![4..5, 10..11]));
        assert_eq!(split(&chain, 99), (chain, Vec::new()));
    }

    #[test]
    fn runs_and_gaps_cross_the_edges_of_words() {
        let mut set = set_of(&[60..200, 255..257]);
        set.remove(127..129);
        assert_eq!(set.runs(), [60..127, 129..200, 255..257]);
        assert_eq!(Vec::from_iter(set.gaps(100..300)), [127..129, 200..255, 257..300]);
        assert_eq!(set.first_gap(100..300, 3), Some(200..203));
        assert_eq!(set.count(), 140);
        assert_eq!(set.last(), Some(256));
        assert_eq!(set.without(&set_of(&[0..64, 130..256])), [64..127, 129..130, 256..257]);
    }

    #[test]
    fn a_chain_that_meets_a_claimed_cluster_or_itself_claims_nothing() {
        let mut set = set_of(&[5..6, 300..301]);
        assert!(!set.insert_if_new(&[10..20, 100..301]));
        assert!(!set.insert_if_new(&[10..20, 60..70, 19..21]));
        assert_eq!(set.runs(), [5..6, 300..301]);
        assert!(set.insert_if_new(&[6..70, 100..300, 399..400]));
        assert_eq!(set.runs(), [5..70, 100..301, 399..400]);
    }

    #[test]
    fn the_bits_of_a_bitmap_are_shifted_and_stop_at_the_end_of_the_volume() {
        let mut set = ClusterSet::new(400);
        set.insert_bits(62, 0b1111_0111, 68);
        assert_eq!(set.runs(), [62..65, 66..68]);
    }
}
