//! The bytes of the medium that are accounted for.

use std::collections::BTreeMap;
use std::ops::Range;

/// The end of each range, by its start. Ranges that touch are merged.
#[derive(Clone, Default)]
pub(super) struct Occupancy(BTreeMap<u64, u64>);

impl Occupancy {
    pub fn insert(&mut self, mut range: Range<u64>) {
        while let Some((&start, &end)) = self.0.range(..=range.end).next_back().filter(|pair| *pair.1 >= range.start) {
            range = range.start.min(start)..range.end.max(end);
            self.0.remove(&start);
        }
        self.0.extend((!range.is_empty()).then_some((range.start, range.end)));
    }

    /// The first range that ends after `offset`.
    pub fn next(&self, offset: u64) -> Option<Range<u64>> {
        let around = self.0.range(..=offset).next_back().filter(|pair| *pair.1 > offset);
        around.or_else(|| self.0.range(offset..).next()).map(|(&start, &end)| start..end)
    }

    /// The parts of a range that are not accounted for.
    pub fn gaps_in(&self, mut range: Range<u64>) -> Vec<Range<u64>> {
        let mut gaps = Vec::new();
        while !range.is_empty() {
            let taken = self.next(range.start).unwrap_or(range.end..range.end);
            gaps.extend(Some(range.start..taken.start.min(range.end)).filter(|gap| !gap.is_empty()));
            range.start = taken.end;
        }
        gaps
    }

    pub fn overlaps(&self, range: &Range<u64>) -> bool {
        self.next(range.start).is_some_and(|span| span.start < range.end)
    }

    pub fn contains(&self, offset: u64) -> bool {
        self.overlaps(&(offset..offset + 1))
    }
}
