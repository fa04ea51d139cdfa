//! Hands out free clusters.
//!
//! If one free run can hold everything, the files go there, one after the other. Otherwise each file gets the
//! smallest run that holds it. A file is fragmented only if there is no such run.

use std::collections::BTreeSet;

use crate::model::clusters::heap::Heap;
use crate::model::clusters::set::{Run, extend_runs};
use crate::model::entry::placement::SPARE_CLUSTERS;

/// The order of the fields sorts the runs by their length first.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct FreeRun {
    length: u32,
    start: u32,
}

pub(crate) struct Allocator {
    runs: BTreeSet<FreeRun>,
    /// The last clusters of the volume. They are used only when no others are left.
    spare: Run,
    /// Whether the largest run holds all the clusters that will be taken.
    all_fits_in_one_run: bool,
}

impl Allocator {
    /// `free` is in ascending order. `wanted` is the number of clusters that will be taken in total.
    pub fn new(heap: Heap, mut free: Vec<Run>, wanted: u32) -> Self {
        let mut spare = 0..0;
        if let Some(last) = free.last_mut()
            && last.end == heap.end()
        {
            spare = last.start.max(last.end.saturating_sub(SPARE_CLUSTERS as u32))..last.end;
            last.end = spare.start;
        }
        let runs: BTreeSet<FreeRun> = free
            .into_iter()
            .filter(|run| !run.is_empty())
            .map(|run| FreeRun { length: run.end - run.start, start: run.start })
            .collect();
        let all_fits_in_one_run = runs.last().is_some_and(|largest| largest.length >= wanted);
        Self { runs, spare, all_fits_in_one_run }
    }

    /// Takes `count` clusters, and returns them in ascending order. The caller has made sure that there are enough.
    pub fn take(&mut self, count: u32) -> Vec<Run> {
        let mut taken = Vec::new();
        let mut missing = count;
        while missing > 0
            && let Some(run) = self.best_run_for(missing)
        {
            let used = missing.min(run.length);
            self.use_start_of(run, used);
            taken.push(run.start..run.start + used);
            missing -= used;
        }
        taken.push(self.spare.start..self.spare.start + missing);
        self.spare.start += missing;

        taken.sort_unstable_by_key(|run| run.start);
        let mut merged = Vec::new();
        extend_runs(&mut merged, taken);
        merged
    }

    fn best_run_for(&self, count: u32) -> Option<FreeRun> {
        let largest = self.runs.last();
        if self.all_fits_in_one_run {
            return largest.copied();
        }
        let smallest_that_fits = self.runs.range(FreeRun { length: count, start: 0 }..).next();
        smallest_that_fits.or(largest).copied()
    }

    fn use_start_of(&mut self, run: FreeRun, count: u32) {
        self.runs.remove(&run);
        let rest = FreeRun { length: run.length - count, start: run.start + count };
        if rest.length > 0 {
            self.runs.insert(rest);
        }
        if self.all_fits_in_one_run {
            // The other runs are never needed. They stay untouched, and so do the deleted files in them.
            self.runs.retain(|other| other.start == rest.start);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::test_storage::heap;

    /// Returns the clusters that each of the files gets, on a volume whose last cluster is 101.
    fn allocate(free: &[Run], sizes: &[u32]) -> Vec<Vec<u32>> {
        let mut allocator = Allocator::new(heap(0, 512, 100), free.to_vec(), sizes.iter().sum());
        sizes.iter().map(|&size| allocator.take(size).into_iter().flatten().collect()).collect()
    }

    #[test]
    fn holes_stay_untouched_if_one_run_holds_everything() {
        assert_eq!(allocate(&[2..4, 10..15], &[2, 3]), [vec![10, 11], vec![12, 13, 14]]);
    }

    #[test]
    fn otherwise_each_file_gets_the_smallest_run_that_holds_it() {
        assert_eq!(allocate(&[2..6, 10..13, 20..22], &[2, 3]), [vec![20, 21], vec![10, 11, 12]]);
    }

    #[test]
    fn the_last_two_clusters_of_the_volume_are_taken_last() {
        assert_eq!(allocate(&[5..6, 98..102], &[3, 2]), [vec![5, 98, 99], vec![100, 101]]);
    }
}
