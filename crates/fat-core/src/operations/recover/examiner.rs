//! Looks at files on the medium, within a budget for all of them.

use std::cell::Cell;
use std::ops::Range;

use fat_content::{Format, Inspection, Pieces, Source, Texture, Verdict};

use crate::model::storage::{Storage, read_salvaging};

/// The number of bytes at the start of a cluster from which its texture is judged.
const SAMPLE: u64 = 4096;
/// A cluster that ends in this many zeros is taken for the last one of a file.
const TAIL_ZEROS: usize = 8;

/// The examination of all files may read this many bytes, and the whole medium several times in addition.
const BASE_BUDGET: u64 = 2 << 30;
const BUDGET_PER_BYTE: u64 = 6;
/// An inspection takes time even before it reads. It is charged to the budget as this many bytes.
const COST_PER_INSPECTION: u64 = 4096;
const COST_PER_RANGE: u64 = 16;

/// How much of a file's structure an inspection checks.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Depth {
    Quick,
    Thorough,
}

/// A storage as the source of `fat-content`.
pub(super) struct Medium<'a> {
    pub storage: &'a dyn Storage,
    /// Counts the bytes that are read.
    pub spent: &'a Cell<u64>,
}

impl Source for Medium<'_> {
    fn size(&self) -> u64 {
        self.storage.size()
    }

    fn read_at(&self, offset: u64, buffer: &mut [u8]) {
        self.spent.set(self.spent.get() + buffer.len() as u64);
        read_salvaging(self.storage, offset, buffer);
    }
}

pub(super) fn bytes_in(ranges: &[Range<u64>]) -> u64 {
    ranges.iter().map(|range| range.end - range.start).sum()
}

/// A file that a quick inspection has found whole at the start of `room`.
pub(super) struct Verified {
    pub room: Range<u64>,
    pub inspection: Inspection,
}

pub(super) struct Examiner<'a> {
    pub storage: &'a dyn Storage,
    /// The files that the scan has inspected already, in ascending order.
    verified: &'a [Verified],
    /// The bytes that have been read to examine files.
    spent: Cell<u64>,
    budget: u64,
}

impl<'a> Examiner<'a> {
    pub fn new(storage: &'a dyn Storage, verified: &'a [Verified]) -> Self {
        Self { storage, verified, spent: Cell::new(0), budget: BASE_BUDGET + BUDGET_PER_BYTE * storage.size() }
    }

    /// Charges work to the budget, as if this many bytes had been read.
    pub fn charge(&self, bytes: u64) {
        self.spent.set(self.spent.get() + bytes);
    }

    /// Returns the number of bytes that may still be read.
    pub fn budget_left(&self) -> u64 {
        self.budget.saturating_sub(self.spent.get())
    }

    pub fn is_exhausted(&self) -> bool {
        self.spent.get() > self.budget
    }

    /// Returns the medium in a form whose reads are charged to the budget.
    pub fn medium(&self) -> Medium<'_> {
        Medium { storage: self.storage, spent: &self.spent }
    }

    /// Like [`Self::inspect`], but it returns only the verdict.
    pub fn examine(&self, format: Format, ranges: &[Range<u64>], depth: Depth) -> Verdict {
        self.inspect(format, ranges, depth).verdict
    }

    /// Follows the structure of the file that these ranges would make.
    pub fn inspect(&self, format: Format, ranges: &[Range<u64>], depth: Depth) -> Inspection {
        if depth == Depth::Quick
            && let [range] = ranges
            && let Some(inspection) = self.earlier_inspection(range)
        {
            return inspection.clone();
        }
        self.charge(COST_PER_INSPECTION + COST_PER_RANGE * ranges.len() as u64);
        format.inspect(&Pieces::new(&self.medium(), ranges), depth == Depth::Thorough)
    }

    /// Returns the result of the scan, if it found a whole file within this range and looked at all of the range.
    fn earlier_inspection(&self, range: &Range<u64>) -> Option<&Inspection> {
        let index = self.verified.binary_search_by_key(&range.start, |verified| verified.room.start).ok()?;
        let Verified { room, inspection } = &self.verified[index];
        match inspection.verdict {
            Verdict::Whole { length, .. } if (range.start + length..=room.end).contains(&range.end) => Some(inspection),
            _ => None,
        }
    }

    fn sample(&self, range: Range<u64>) -> Vec<u8> {
        let mut bytes = vec![0; (range.end - range.start) as usize];
        read_salvaging(self.storage, range.start, &mut bytes);
        self.charge(bytes.len() as u64);
        bytes
    }

    /// Returns what kind of data the first of the `length` bytes at `offset` seem to be.
    pub fn texture(&self, offset: u64, length: u64) -> Texture {
        Texture::of(&self.sample(offset..offset + length.min(SAMPLE)))
    }

    pub fn is_blank(&self, offset: u64, length: u64) -> bool {
        self.texture(offset, length) == Texture::Blank
    }

    /// Whether the cluster at `offset` ends in zeros, as the last cluster of a file does.
    pub fn is_tail(&self, offset: u64, cluster_size: u64) -> bool {
        let end = offset + cluster_size;
        self.sample(end - TAIL_ZEROS as u64..end) == [0; TAIL_ZEROS]
    }
}
