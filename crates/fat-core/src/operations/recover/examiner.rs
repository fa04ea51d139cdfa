//! Looks at files on the medium, within a budget for all of them.

use std::cell::Cell;
use std::ops::Range;

use fat_content::{Format, Inspection, Pieces, Source, Texture, Verdict};

use crate::model::storage::{Storage, read_salvaging};

/// How much of a cluster is looked at.
const SAMPLE: u64 = 4096;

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

/// A file that a quick walk has found whole at the start of `room`.
pub(super) struct Verified {
    pub room: Range<u64>,
    pub inspection: Inspection,
}

pub(super) struct Examiner<'a> {
    pub storage: &'a dyn Storage,
    /// In ascending order.
    verified: &'a [Verified],
    /// Bytes that were read to examine files, and how many may be.
    pub spent: Cell<u64>,
    budget: u64,
}

impl<'a> Examiner<'a> {
    pub fn new(storage: &'a dyn Storage, verified: &'a [Verified]) -> Self {
        Self { storage, verified, spent: 0.into(), budget: (2 << 30) + 6 * storage.size() }
    }

    pub fn is_exhausted(&self) -> bool {
        self.spent.get() > self.budget
    }

    pub fn examine(&self, format: Format, ranges: &[Range<u64>], is_thorough: bool) -> Verdict {
        self.inspect(format, ranges, is_thorough).verdict
    }

    pub fn medium(&self) -> Medium<'_> {
        Medium { storage: self.storage, spent: &self.spent }
    }

    pub fn inspect(&self, format: Format, ranges: &[Range<u64>], is_thorough: bool) -> Inspection {
        if let ([only], false) = (ranges, is_thorough)
            && let Ok(index) = self.verified.binary_search_by_key(&only.start, |verified| verified.room.start)
            && let Verified { room, inspection } = &self.verified[index]
            && let Verdict::Whole { length, .. } = inspection.verdict
            && (only.start + length..=room.end).contains(&only.end)
        {
            return inspection.clone();
        }
        // A walk costs something before it reads.
        self.spent.set(self.spent.get() + 4096 + 16 * ranges.len() as u64);
        format.inspect(&Pieces::new(&self.medium(), ranges), is_thorough)
    }

    fn sample(&self, range: Range<u64>) -> Vec<u8> {
        let mut bytes = vec![0; (range.end - range.start) as usize];
        read_salvaging(self.storage, range.start, &mut bytes);
        self.spent.set(self.spent.get() + bytes.len() as u64);
        bytes
    }

    /// The look of what opens at `offset`, within `length` bytes.
    pub fn texture(&self, offset: u64, length: u64) -> Texture {
        Texture::of(&self.sample(offset..offset + length.min(SAMPLE)))
    }

    /// Whether a file ends in the cluster: its rest is zeros.
    pub fn is_tail(&self, offset: u64, cluster_size: u64) -> bool {
        self.sample(offset + cluster_size - 8..offset + cluster_size) == [0; 8]
    }

    /// The bytes that may still be read.
    pub fn budget_left(&self) -> u64 {
        self.budget.saturating_sub(self.spent.get())
    }
}
