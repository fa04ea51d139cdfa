//! What remains once every file has its clusters: data after a file's valid length, plain text, and the unknown rest.

use std::ops::Range;

use fat_content::{Texture, join_ranges};

use super::assemble::Assembler;
use super::grid::Grid;
use super::scan::{BLOCK_SIZE, LEAST_BLANK, Marks, overlaps_any};
use super::{Rebuilt, Recovered, Trust};
use crate::model::byte_ranges::slice_ranges;
use crate::model::storage::{BLOCK, read_array};

/// Less text than this is more likely a part of another file.
const LEAST_TEXT: u64 = 1024;

/// An exFAT file can have clusters for which its entry records no data, because the power failed before it was updated.
/// `ranges` are all its bytes. Returns a copy of the file that includes the unrecorded ones, if they are not blank.
pub(super) fn with_unrecorded_data(file: &Recovered, ranges: Vec<Range<u64>>, marks: &Marks) -> Option<Rebuilt> {
    let recorded_length = file.entry.as_ref()?.valid_size().next_multiple_of(BLOCK_SIZE);
    let has_data = slice_ranges(&ranges, recorded_length..u64::MAX).any(|range| overlaps_any(&marks.data, &range));
    if !has_data {
        return None;
    }
    let evidence = "its clusters hold data after its valid length, which may be its own or an older file's";
    let file = Recovered { ranges, zeros: 0, trust: Trust::Unsure, evidence, ..file.clone() };
    Some(Rebuilt { header: Vec::new(), file })
}

impl Assembler<'_> {
    /// Text has no signature. So each run of text that starts a free cluster is taken for a file.
    pub(super) fn collect_texts(&mut self, grids: &[Grid]) {
        let unclaimed: Vec<Range<u64>> =
            self.marks.texts.iter().flat_map(|text| self.occupancy.gaps_in(text.clone())).collect();
        for text in unclaimed {
            if text.end - text.start < LEAST_TEXT {
                continue;
            }
            let Some(grid) = grids.iter().find(|grid| grid.starts_cluster(text.start)) else { continue };
            let ranges = join_ranges(std::iter::once(text.start..self.end_of_text(text.end)), u64::MAX);
            let evidence = "it is plain text, and may be only a part of a file";
            let file = self.claim(&self.nameless(text.start, grid), (ranges, Trust::Unsure, evidence));
            self.files.push(Recovered { extension: Some("txt"), ..file });
        }
    }

    /// Returns where a text ends, of which the scan has found the blocks up to `blocks_end`.
    fn end_of_text(&self, blocks_end: u64) -> u64 {
        // The last block can hold too little text for the scan to recognise it.
        let continues = blocks_end + BLOCK_SIZE <= self.examiner.storage.size()
            && !self.occupancy.contains(blocks_end)
            && self.examiner.texture(blocks_end, BLOCK_SIZE) == Texture::Text;
        let last_block = if continues { blocks_end } else { blocks_end - BLOCK_SIZE };
        let first_zero = read_array::<BLOCK>(self.examiner.storage, last_block)
            .and_then(|block| block.iter().position(|&byte| byte == 0));
        last_block + first_zero.unwrap_or(BLOCK) as u64
    }

    /// Counts the data that belongs to no file. Short gaps are left out, since they are the unused ends of clusters.
    pub(super) fn unrecognised_bytes(&self) -> u64 {
        let gaps = self.marks.data.iter().flat_map(|data| self.occupancy.gaps_in(data.clone()));
        gaps.map(|gap| gap.end - gap.start).filter(|length| *length > LEAST_BLANK).sum()
    }
}
