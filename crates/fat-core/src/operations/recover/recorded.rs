//! The rules for files whose clusters are on record: in their entry, or in a FAT that has survived.

use std::ops::Range;

use fat_content::{End, Verdict, join_ranges};

use super::assemble::{Assembler, Obstacles, Open, Outcome};
use super::examiner::Depth;
use super::scan::FatCandidate;
use super::{Trust, grids};
use crate::model::clusters::chain::{FIRST_CLUSTER, Link};

/// Reading one link is charged to the budget as this many bytes.
const COST_PER_LINK: u64 = 64;

impl Assembler<'_> {
    /// Returns the ranges that the entry states, or else those that a surviving FAT states.
    fn stated_ranges(&self, file: &Open) -> Option<Vec<Range<u64>>> {
        let metadata = file.found?.node.metadata;
        let size = file.size()?;
        let cluster_count = metadata.size.div_ceil(file.grid.cluster_size);
        if metadata.is_contiguous || cluster_count <= 1 {
            return Some(join_ranges(std::iter::once(file.start..file.start.checked_add(size)?), size));
        }
        for fat in self.marks.fats.iter().take_while(|fat| fat.start < file.grid.data_offset()) {
            if self.examiner.is_exhausted() {
                break;
            }
            if let Some(clusters) = self.follow_chain(file, fat, cluster_count) {
                return Some(join_ranges(clusters, size));
            }
        }
        None
    }

    /// Returns the bytes of each cluster of the file, if this FAT has a chain of exactly `cluster_count` for it.
    fn follow_chain(&self, file: &Open, fat: &FatCandidate, cluster_count: u64) -> Option<Vec<Range<u64>>> {
        let storage = self.examiner.storage;
        let grid = &file.grid;
        let mut link = Link::Next(grid.cluster(file.start));
        let mut clusters = Vec::new();
        for _ in 0..cluster_count.min(storage.size() / grid.cluster_size) {
            let Link::Next(cluster @ FIRST_CLUSTER..) = link else { return None };
            self.examiner.charge(COST_PER_LINK);
            clusters.push(grid.offset(cluster)..grid.offset(cluster) + grid.cluster_size);
            link = grid.family.read_link(storage, fat.start..grid.data_offset(), fat.entry_bits, cluster)?;
        }
        if link == Link::End && clusters.len() as u64 == cluster_count { Some(clusters) } else { None }
    }

    /// Whether the structure stops at an end of its own, after which a trailer can follow.
    fn ends_like_file(&self, file: &Open, ranges: &[Range<u64>]) -> bool {
        let Some(format) = file.format else { return false };
        !matches!(self.examiner.inspect(format, ranges, Depth::Quick).end, End::LastPacket(_))
    }

    /// Like [`Self::as_stated`], but only for files that were not deleted.
    pub(super) fn as_stated_live(&self, file: &Open) -> Option<Outcome> {
        if file.is_live() { self.as_stated(file) } else { None }
    }

    /// Gives a file the clusters that are on record. A deleted file gets them only if its structure confirms them.
    pub(super) fn as_stated(&self, file: &Open) -> Option<Outcome> {
        let size = file.size()?;
        if size == 0 {
            return Some((Vec::new(), Trust::Sure, "it is empty"));
        }
        let is_live = file.is_live();
        let ranges = self.stated_ranges(file)?;
        // A signature within a live file is a part of it. Within a deleted one, it can be the start of a newer file.
        let obstacles = if is_live { Obstacles::ExceptSignatures } else { Obstacles::All };
        if file.has_lost_start || !self.are_free(&ranges, file.start, obstacles) {
            return None;
        }
        let is_fragmented = ranges.len() > 1;
        let depth = if is_fragmented && !is_live { Depth::Thorough } else { Depth::Quick };
        let verdict = file.format.map(|format| self.examiner.examine(format, &ranges, depth));
        if let Some(Verdict::Whole { length, .. }) = verdict {
            if is_live || length == size {
                return Some((ranges, Trust::Sure, "its clusters are on record, and its structure holds"));
            }
            if is_fragmented && self.ends_like_file(file, &ranges) {
                let evidence = "its clusters are on record, and its structure does not contradict them";
                return Some((ranges, Trust::Sure, evidence));
            }
        }
        if !is_live || self.examiner.is_blank(file.start, size) {
            return None;
        }
        match verdict {
            None if file.start > self.intact_from && self.are_free(&ranges, file.start, Obstacles::All) => {
                Some((ranges, Trust::Sure, "its clusters are on record"))
            }
            None => Some((ranges, Trust::Unsure, "its clusters are on record, but may have been overwritten")),
            Some(_) if file.found?.node.metadata.is_contiguous => {
                Some((ranges, Trust::Damaged, "its clusters are on record, but its structure is broken"))
            }
            Some(_) => None,
        }
    }

    /// Takes a disk image or a tar file in one piece. The signatures inside it are not those of other files.
    pub(super) fn as_container(&self, file: &Open) -> Option<Outcome> {
        let end = file.start.checked_add(file.size()?)?;
        let ranges = join_ranges(std::iter::once(file.start..end), u64::MAX);
        let is_container = file.format.is_none()
            && self.are_free(&ranges, file.start, Obstacles::ExceptSignatures)
            && grids::is_image(self.examiner.storage, file.start);
        if is_container { Some((ranges, Trust::Unsure, "it is taken to be in one piece")) } else { None }
    }
}
