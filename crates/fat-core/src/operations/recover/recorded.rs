//! The rules for files whose clusters are on record: in their entry, or in a FAT that has survived.

use std::ops::Range;

use fat_content::{End, Texture, Verdict, join_ranges};

use super::assemble::{Assembler, Open, Outcome};
use super::{Trust, grids};
use crate::model::clusters::chain::Link;

impl Assembler<'_> {
    /// The clusters that the entry states, or that a FAT which has survived does.
    pub(super) fn stated(&self, file: &Open) -> Option<Vec<Range<u64>>> {
        let (metadata, grid, size) = (file.found?.node.metadata, &file.grid, file.size()?);
        let count = metadata.size.div_ceil(grid.cluster_size);
        if metadata.is_contiguous || count <= 1 {
            return Some(join_ranges(std::iter::once(file.start..file.start.checked_add(size)?), size));
        }
        let follow = |&(fat, bits): &(u64, u32)| {
            let (mut link, mut clusters) = (Link::Next(grid.cluster(file.start)), Vec::new());
            for _ in 0..count.min(self.examiner.storage.size() / grid.cluster_size) {
                let Link::Next(cluster @ 2..) = link else { return None };
                self.examiner.spent.set(self.examiner.spent.get() + 64);
                clusters.push(grid.offset(cluster)..grid.offset(cluster) + grid.cluster_size);
                link = grid.family.read_link(self.examiner.storage, fat..grid.offset(2), bits, cluster)?;
            }
            (link == Link::End && clusters.len() as u64 == count).then(|| join_ranges(clusters, size))
        };
        self.marks.fats.range(..(grid.offset(2), 0)).take_while(|_| !self.examiner.is_exhausted()).find_map(follow)
    }

    /// Whether the structure stops at an end of its own, after which a trailer can follow.
    fn ends_like_file(&self, file: &Open, ranges: &[Range<u64>]) -> bool {
        file.format
            .is_some_and(|format| !matches!(self.examiner.inspect(format, ranges, false).end, End::LastPacket(_)))
    }

    pub(super) fn as_stated_live(&self, file: &Open) -> Option<Outcome> {
        file.is_live().then(|| self.as_stated(file))?
    }

    pub(super) fn as_stated(&self, file: &Open) -> Option<Outcome> {
        let (size, is_live) = (file.size()?, file.is_live());
        if size == 0 {
            return Some((Vec::new(), Trust::Sure, "it is empty"));
        }
        let ranges =
            self.stated(file).filter(|list| !file.has_lost_start && self.are_free(list, file.start, !is_live))?;
        match file.format.map(|format| self.examiner.examine(format, &ranges, !is_live && ranges.len() > 1)) {
            Some(Verdict::Whole { length, .. }) if is_live || length == size => {
                Some((ranges, Trust::Sure, "its clusters are on record, and its structure holds"))
            }
            Some(Verdict::Whole { .. }) if ranges.len() > 1 && self.ends_like_file(file, &ranges) => {
                Some((ranges, Trust::Sure, "its clusters are on record, and its structure does not contradict them"))
            }
            _ if !is_live || self.examiner.texture(file.start, size) == Texture::Blank => None,
            None if file.start > self.intact_from && self.are_free(&ranges, file.start, true) => {
                Some((ranges, Trust::Sure, "its clusters are on record"))
            }
            None => Some((ranges, Trust::Unsure, "its clusters are on record, but may have been overwritten")),
            Some(_) => file.found?.node.metadata.is_contiguous.then_some((
                ranges,
                Trust::Damaged,
                "its clusters are on record, but its structure is broken",
            )),
        }
    }

    /// The signatures inside a disk image or a tar file are not those of other files.
    pub(super) fn as_container(&self, file: &Open) -> Option<Outcome> {
        let ranges = join_ranges(std::iter::once(file.start..file.start.checked_add(file.size()?)?), u64::MAX);
        let is_container = file.format.is_none()
            && self.are_free(&ranges, file.start, false)
            && grids::is_image(self.examiner.storage, file.start);
        is_container.then_some((ranges, Trust::Unsure, "it is taken to be in one piece"))
    }
}
