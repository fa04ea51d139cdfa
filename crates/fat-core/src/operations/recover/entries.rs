//! Directory entries that belong to no known volume.

use std::ops::Range;

use crate::dialects::DIALECTS;
use crate::model::dialect::remains::Remains;
use crate::model::entry::code_page::CodePage;
use crate::model::entry::node::Node;
use crate::model::storage::{Storage, read_salvaging};

/// The dialect that a directory belongs to.
pub(super) type Family = &'static dyn Remains;

/// The families of all dialects, FAT last, since its entries are the least distinctive.
pub(super) fn families() -> impl Iterator<Item = Family> {
    DIALECTS.iter().filter_map(|dialect| dialect.remains()).rev()
}

/// The family that is assumed where nothing tells.
pub(super) fn default_family() -> Family {
    families().last().expect("FAT has remains")
}

/// The slots in some ranges of the medium.
pub(super) struct Slots {
    pub bytes: Vec<u8>,
    ranges: Vec<Range<u64>>,
    /// How many bytes come before each range.
    before: Vec<usize>,
}

impl Slots {
    pub fn read(storage: &dyn Storage, ranges: &[Range<u64>]) -> Self {
        let (mut bytes, mut before) = (Vec::new(), Vec::new());
        for range in ranges {
            let at = bytes.len();
            bytes.resize(at + (range.end - range.start) as usize, 0);
            read_salvaging(storage, range.start, &mut bytes[at..]);
            before.push(at);
        }
        Self { bytes, ranges: ranges.into(), before }
    }

    /// The clusters that `.` and `..` name.
    pub fn dots(&self, family: Family) -> Option<(u32, u32)> {
        family.dot_entries(&self.bytes)
    }

    /// The files and directories, deleted ones too.
    pub fn nodes(&self, family: Family, page: CodePage) -> Vec<Node> {
        let offset_of = |at: usize| {
            let range = self.before.partition_point(|before| *before <= at) - 1;
            self.ranges[range].start + (at - self.before[range]) as u64
        };
        family.parse(&self.bytes, &offset_of, page)
    }
}
