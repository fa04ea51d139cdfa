//! What remains once every file has its clusters: data after a file's valid length, plain text, and the unknown rest.

use std::ops::Range;

use fat_content::{Texture, join_ranges};

use super::assemble::Assembler;
use super::grids::Grid;
use super::scan::{LEAST_BLANK, Marks};
use super::{Rebuilt, Recovered, Trust};
use crate::model::storage::read_array;

/// Less text than this is more likely a part of another file.
const LEAST_TEXT: u64 = 1024;

/// An exFAT file can have clusters for which its entry records no data, because the power failed before it was updated.
/// `ranges` are all its bytes. Returns a copy that has them, if they are not blank.
pub(super) fn with_unrecorded_data(file: &Recovered, ranges: Vec<Range<u64>>, marks: &Marks) -> Option<Rebuilt> {
    let mut skipped = file.entry.as_ref()?.valid_size().next_multiple_of(512);
    let has_data = ranges.iter().any(|range| {
        let start = range.end.min(range.start + skipped);
        skipped -= start - range.start;
        let next = marks.data.get(marks.data.partition_point(|data| data.end <= start));
        start < range.end && next.is_some_and(|data| data.start < range.end)
    });
    let evidence = "its clusters hold data after its valid length, which may be its own or an older file's";
    has_data.then(|| Rebuilt {
        header: Vec::new(),
        file: Recovered { ranges, zeros: 0, trust: Trust::Unsure, evidence, ..file.clone() },
    })
}

impl Assembler<'_> {
    /// Text has no signature. Each run of it that starts a free cluster is taken for a file.
    pub(super) fn collect_texts(&mut self, grids: &[Grid]) {
        for gap in self.marks.texts.iter().flat_map(|text| self.occupancy.gaps_in(text.clone())).collect::<Vec<_>>() {
            let Some(grid) = grids.iter().find(|grid| grid.within(gap.start) == 0 && gap.end - gap.start >= LEAST_TEXT)
            else {
                continue;
            };
            // The last block can be too short to be recognised.
            let is_text = |at: u64| {
                at + 512 <= self.examiner.storage.size()
                    && !self.occupancy.contains(at)
                    && self.examiner.texture(at, 512) == Texture::Text
            };
            let last = if is_text(gap.end) { gap.end } else { gap.end - 512 };
            let length = read_array::<512>(self.examiner.storage, last)
                .and_then(|block| block.iter().position(|byte| *byte == 0));
            let ranges = join_ranges(std::iter::once(gap.start..last + length.unwrap_or(512) as u64), u64::MAX);
            let file = self.claim(
                &self.nameless(gap.start, grid),
                (ranges, Trust::Unsure, "it is plain text, and may be only a part of a file"),
            );
            self.files.push(Recovered { extension: Some("txt"), ..file });
        }
    }

    /// Short gaps are left out: they are the unused ends of clusters.
    pub(super) fn unrecognised_bytes(&self) -> u64 {
        let gaps = self.marks.data.iter().flat_map(|data| self.occupancy.gaps_in(data.clone()));
        gaps.map(|gap| gap.end - gap.start).filter(|length| *length > LEAST_BLANK).sum()
    }
}
