//! Ranges of a medium as one file.

use std::ops::Range;

use crate::window::Source;

/// The bytes in some ranges of a source, one range after the other.
pub struct Pieces<'a> {
    medium: &'a dyn Source,
    ranges: &'a [Range<u64>],
    /// The offset in the file at which each ends.
    ends: Vec<u64>,
}

impl<'a> Pieces<'a> {
    /// What lies beyond the end of the medium reads as zeros.
    pub fn new(medium: &'a dyn Source, ranges: &'a [Range<u64>]) -> Self {
        let add = |end: &mut u64, range: &Range<u64>| {
            *end += range.end - range.start;
            Some(*end)
        };
        Self { medium, ranges, ends: ranges.iter().scan(0, add).collect() }
    }
}

impl Source for Pieces<'_> {
    fn size(&self) -> u64 {
        self.ends.last().copied().unwrap_or(0)
    }

    fn read_at(&self, mut offset: u64, mut buffer: &mut [u8]) {
        let first = self.ends.partition_point(|end| *end <= offset);
        for (range, &end) in self.ranges[first..].iter().zip(&self.ends[first..]) {
            let Some(part) = buffer.split_off_mut(..(end - offset).min(buffer.len() as u64) as usize) else { break };
            let start = range.end - (end - offset);
            let (inside, beyond) =
                part.split_at_mut(self.medium.size().saturating_sub(start).min(part.len() as u64) as usize);
            if !inside.is_empty() {
                self.medium.read_at(start, inside);
            }
            beyond.fill(0);
            offset = end;
            if buffer.is_empty() {
                break;
            }
        }
    }
}

/// The first `size` bytes of these ranges, with neighbours merged.
pub fn join_ranges(ranges: impl IntoIterator<Item = Range<u64>>, mut size: u64) -> Vec<Range<u64>> {
    let mut merged: Vec<Range<u64>> = Vec::new();
    for range in ranges {
        if size == 0 {
            break;
        }
        let end = range.start + size.min(range.end - range.start);
        size -= end - range.start;
        let start = merged.pop_if(|last| last.end == range.start).map_or(range.start, |last| last.start);
        merged.push(start..end);
    }
    merged
}

/// These ranges without their first `count` bytes.
pub(crate) fn without_first(ranges: Vec<Range<u64>>, mut count: u64) -> Vec<Range<u64>> {
    let shorten = |range: Range<u64>| {
        let skipped = count.min(range.end - range.start);
        count -= skipped;
        range.start + skipped..range.end
    };
    ranges.into_iter().map(shorten).filter(|range| !range.is_empty()).collect()
}
