//! The bytes of the medium that are accounted for.

use std::collections::BTreeMap;
use std::ops::Range;

/// The key is the start of a range, and the value is its end. Ranges that touch are merged.
#[derive(Clone, Default)]
pub(super) struct Occupancy(BTreeMap<u64, u64>);

impl Occupancy {
    pub fn insert(&mut self, mut range: Range<u64>) {
        while let Some((&start, &end)) = self.0.range(..=range.end).next_back()
            && end >= range.start
        {
            range = range.start.min(start)..range.end.max(end);
            self.0.remove(&start);
        }
        if !range.is_empty() {
            self.0.insert(range.start, range.end);
        }
    }

    /// Returns the first range that ends after `offset`.
    pub fn next(&self, offset: u64) -> Option<Range<u64>> {
        if let Some((&start, &end)) = self.0.range(..=offset).next_back()
            && end > offset
        {
            return Some(start..end);
        }
        self.0.range(offset..).next().map(|(&start, &end)| start..end)
    }

    /// Returns the parts of a range that are not accounted for.
    pub fn gaps_in(&self, mut range: Range<u64>) -> Vec<Range<u64>> {
        let mut gaps = Vec::new();
        while !range.is_empty() {
            let taken = self.next(range.start).unwrap_or(range.end..range.end);
            let gap = range.start..taken.start.min(range.end);
            if !gap.is_empty() {
                gaps.push(gap);
            }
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

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn ranges_that_touch_or_overlap_become_one() {
        let mut occupancy = Occupancy::default();
        for range in [10..20, 30..40, 60..70, 20..35, 50..50] {
            occupancy.insert(range);
        }
        assert_eq!(occupancy.next(39), Some(10..40));
        assert_eq!(occupancy.next(40), Some(60..70));
        assert_eq!(occupancy.gaps_in(5..80), [5..10, 40..60, 70..80]);
    }
}
