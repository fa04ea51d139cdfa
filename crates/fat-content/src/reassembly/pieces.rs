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
        let mut ends = Vec::with_capacity(ranges.len());
        let mut end = 0;
        for range in ranges {
            end += range.end - range.start;
            ends.push(end);
        }
        Self { medium, ranges, ends }
    }

    fn read_medium(&self, offset: u64, buffer: &mut [u8]) {
        let length = self.medium.size().saturating_sub(offset).min(buffer.len() as u64) as usize;
        let (inside, beyond) = buffer.split_at_mut(length);
        if !inside.is_empty() {
            self.medium.read_at(offset, inside);
        }
        beyond.fill(0);
    }
}

impl Source for Pieces<'_> {
    fn size(&self) -> u64 {
        self.ends.last().copied().unwrap_or(0)
    }

    fn read_at(&self, mut offset: u64, mut buffer: &mut [u8]) {
        let first = self.ends.partition_point(|end| *end <= offset);
        for (range, &end) in self.ranges[first..].iter().zip(&self.ends[first..]) {
            let left_in_range = end - offset;
            let (part, rest) = buffer.split_at_mut(left_in_range.min(buffer.len() as u64) as usize);
            self.read_medium(range.end - left_in_range, part);
            buffer = rest;
            offset = end;
            if buffer.is_empty() {
                break;
            }
        }
    }
}

/// Returns the first `size` bytes of these ranges, with neighbours merged.
pub fn join_ranges(ranges: impl IntoIterator<Item = Range<u64>>, mut size: u64) -> Vec<Range<u64>> {
    let mut merged: Vec<Range<u64>> = Vec::new();
    for range in ranges {
        if size == 0 {
            break;
        }
        let end = range.start + size.min(range.end - range.start);
        size -= end - range.start;
        match merged.last_mut() {
            Some(last) if last.end == range.start => last.end = end,
            _ => merged.push(range.start..end),
        }
    }
    merged
}

/// Returns these ranges without their first `count` bytes.
pub(crate) fn without_first(mut ranges: Vec<Range<u64>>, mut count: u64) -> Vec<Range<u64>> {
    for range in &mut ranges {
        let skipped = count.min(range.end - range.start);
        range.start += skipped;
        count -= skipped;
    }
    ranges.retain(|range| !range.is_empty());
    ranges
}
