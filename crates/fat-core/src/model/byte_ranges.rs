//! Contents that lie in several byte ranges of a volume, as a fragmented file does.

use std::ops::Range;

/// Takes `ranges` for the pieces of one file, and returns where the `wanted` bytes of that file lie.
pub(crate) fn slice_ranges(ranges: &[Range<u64>], wanted: Range<u64>) -> impl Iterator<Item = Range<u64>> {
    let mut position = 0;
    let wanted_part = move |range: &Range<u64>| {
        if position >= wanted.end {
            return None;
        }
        let length = range.end - range.start;
        let start = range.start + wanted.start.saturating_sub(position);
        let end = range.start + length.min(wanted.end - position);
        position += length;
        Some(start..end)
    };
    ranges.iter().map_while(wanted_part).filter(|part| !part.is_empty())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_slice_follows_the_pieces_and_ends_with_the_last() {
        let pieces = [100..110, 20..25, 50..60];
        assert_eq!(Vec::from_iter(slice_ranges(&pieces, 8..17)), [108..110, 20..25, 50..52]);
        assert_eq!(Vec::from_iter(slice_ranges(&pieces, 10..u64::MAX)), [20..25, 50..60]);
        assert_eq!(slice_ranges(&pieces, 25..30).count(), 0);
    }
}
