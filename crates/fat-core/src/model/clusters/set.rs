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
    more.into_iter().for_each(|run| push_run(runs, run));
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

/// The first `count` clusters of a chain, and the rest.
pub(crate) fn split(runs: &[Run], mut count: u32) -> (Vec<Run>, Vec<Run>) {
    let (mut head, mut tail) = (Vec::new(), Vec::new());
    for run in runs {
        let middle = run.start + count.min(run.end - run.start);
        count -= middle - run.start;
        push_run(&mut head, run.start..middle);
        push_run(&mut tail, middle..run.end);
    }
    (head, tail)
}

/// One bit for each cluster. The allocator hands out zeros lazily, so untouched parts cost no memory.
#[derive(Clone, Default)]
pub(crate) struct ClusterSet(Vec<u64>);

impl ClusterSet {
    /// Holds clusters up to and including `end`.
    pub fn new(end: u32) -> Self {
        Self(vec![0; end as usize / 64 + 1])
    }

    /// The bits of clusters `64 * index` and up.
    pub fn word(&self, index: usize) -> u64 {
        self.0[index]
    }

    pub fn contains(&self, cluster: u32) -> bool {
        self.0.get(cluster as usize / 64).is_some_and(|word| word >> (cluster % 64) & 1 == 1)
    }

    pub fn insert(&mut self, run: Run) {
        masks(run).for_each(|(index, mask)| self.0[index] |= mask);
    }

    /// Adds all the runs, or none if a cluster is in the set already or twice in them.
    pub fn insert_if_new(&mut self, runs: &[Run]) -> bool {
        for (index, run) in runs.iter().enumerate() {
            let (word, bits) = (run.start as usize / 64, run.start % 64 + (run.end - run.start));
            // Most runs lie within two words, which can be done without a branch that would be mispredicted.
            if let (Some([low, high]), 0..128) = (self.0.get_mut(word..word + 2), bits) {
                let mask = (1u128 << bits) - (1 << (run.start % 64));
                if (*low & mask as u64) | (*high & (mask >> 64) as u64) == 0 {
                    (*low, *high) = (*low | mask as u64, *high | (mask >> 64) as u64);
                    continue;
                }
            }
            if self.intersects(run.clone()) {
                runs[..index].iter().for_each(|run| self.remove(run.clone()));
                return false;
            }
            self.insert(run.clone());
        }
        true
    }

    pub fn remove(&mut self, run: Run) {
        masks(run).for_each(|(index, mask)| self.0[index] &= !mask);
    }

    /// Adds the clusters from `first` on whose bits are set, as far as they lie before `end`.
    pub fn insert_bits(&mut self, first: u64, bits: u64, end: u32) {
        let bits = u128::from(bits) & ((1 << u64::from(end).saturating_sub(first).min(64)) - 1);
        let wide = bits << (first % 64);
        for (word, part) in self.0.iter_mut().skip((first / 64) as usize).zip([wide as u64, (wide >> 64) as u64]) {
            *word |= part;
        }
    }

    fn next_where(&self, run: Run, flip: u64) -> u32 {
        let hit = |(index, mask): (usize, u64)| {
            Some((self.0[index] ^ flip) & mask)
                .filter(|value| *value != 0)
                .map(|value| index as u32 * 64 + value.trailing_zeros())
        };
        masks(run.clone()).find_map(hit).unwrap_or(run.end)
    }

    /// The first cluster of `run` that is in the set, or its end.
    pub fn next_in(&self, run: Run) -> u32 {
        self.next_where(run, 0)
    }

    /// The first cluster of `run` that is not in the set, or its end.
    pub fn next_out(&self, run: Run) -> u32 {
        self.next_where(run, u64::MAX)
    }

    /// The parts of `run` that are not in the set.
    pub fn gaps(&self, mut run: Run) -> impl Iterator<Item = Run> {
        std::iter::from_fn(move || {
            let start = self.next_out(run.clone());
            run.start = self.next_in(start..run.end);
            Some(start..run.start).filter(|run| !run.is_empty())
        })
    }

    pub fn covers(&self, run: Run) -> bool {
        self.next_out(run.clone()) == run.end
    }

    pub fn count(&self) -> u32 {
        self.0.iter().map(|value| value.count_ones()).sum()
    }

    pub fn last(&self) -> Option<u32> {
        self.0.iter().rposition(|value| *value != 0).map(|index| index as u32 * 64 + self.0[index].ilog2())
    }

    /// The clusters that are in this set and not in `other`.
    pub fn without(&self, other: &Self) -> Vec<Run> {
        let mut runs = Vec::new();
        for (index, mut bits) in self.0.iter().zip(&other.0).map(|(ours, theirs)| ours & !theirs).enumerate() {
            while bits != 0 {
                let low = bits.trailing_zeros();
                let high = low + (bits >> low).trailing_ones();
                push_run(&mut runs, index as u32 * 64 + low..index as u32 * 64 + high);
                bits &= u64::MAX.unbounded_shl(high);
            }
        }
        runs
    }

    pub fn intersects(&self, run: Run) -> bool {
        masks(run).any(|(index, mask)| self.0[index] & mask != 0)
    }
}

fn masks(run: Run) -> impl Iterator<Item = (usize, u64)> {
    let words = if run.is_empty() { 0..0 } else { run.start / 64..(run.end - 1) / 64 + 1 };
    words.map(move |word| {
        let (low, high) = (run.start.saturating_sub(word * 64), (run.end - word * 64).min(64));
        (word as usize, u64::MAX >> (64 - high) & u64::MAX << low)
    })
}
