//! Directory entries that belong to no known volume.

use std::ops::Range;

use crate::dialects::DIALECTS;
use crate::model::dialect::remains::Remains;
use crate::model::entry::code_page::CodePage;
use crate::model::entry::node::Node;
use crate::model::storage::{Storage, read_salvaging};

/// The dialect that a directory belongs to.
pub(super) type Family = &'static dyn Remains;

/// Returns the families of all dialects. FAT comes last, since its entries are the least distinctive.
pub(super) fn families() -> impl Iterator<Item = Family> {
    DIALECTS.iter().filter_map(|dialect| dialect.remains()).rev()
}

/// Returns the family that is assumed if there is no evidence for any.
pub(super) fn default_family() -> Family {
    families().last().expect("FAT has remains")
}

/// The slots in some ranges of the medium.
pub(super) struct Slots {
    pub bytes: Vec<u8>,
    ranges: Vec<Range<u64>>,
    /// For each range, its position in `bytes`.
    positions: Vec<usize>,
}

impl Slots {
    pub fn read(storage: &dyn Storage, ranges: &[Range<u64>]) -> Self {
        let mut bytes = Vec::new();
        let mut positions = Vec::new();
        for range in ranges {
            let position = bytes.len();
            bytes.resize(position + (range.end - range.start) as usize, 0);
            read_salvaging(storage, range.start, &mut bytes[position..]);
            positions.push(position);
        }
        Self { bytes, ranges: ranges.into(), positions }
    }

    /// Returns the clusters that `.` and `..` name.
    pub fn dots(&self, family: Family) -> Option<(u32, u32)> {
        family.dot_entries(&self.bytes)
    }

    /// Returns the files and directories, including the deleted ones.
    pub fn nodes(&self, family: Family, page: CodePage) -> Vec<Node> {
        let offset_of = |position: usize| {
            let index = self.positions.partition_point(|&start| start <= position) - 1;
            self.ranges[index].start + (position - self.positions[index]) as u64
        };
        family.parse(&self.bytes, &offset_of, page)
    }
}
