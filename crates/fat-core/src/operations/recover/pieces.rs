//! Finds the pieces of a file whose chain is gone.
//!
//! Drivers allocate upwards, past whatever is taken. So the file lies in the clusters after its first that nothing
//! accounts for, less those of files that have left no trace. Those are told by their look, and where that is not
//! enough, by leaving out one stretch after the other until the file's structure holds.

use std::cell::Cell;
use std::ops::Range;

use fat_content::{End, Format, Inspection, Pieces, Source, Strength, Texture, Verdict, join_ranges};

use crate::model::storage::{Storage, read_salvaging};

/// How much of a cluster is looked at.
const SAMPLE: u64 = 4096;
/// The longest stretch that is left out, and how far before a fault it may start; in clusters.
const MAX_SKIPPED: usize = 48;
const MAX_BACKTRACK: usize = 256;
const MAX_FAULTS: usize = 32;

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

    /// The clusters of `pool` that make a whole file, as ranges, and how sure that is. The first is the file's.
    pub fn assemble(
        &self,
        format: Format,
        size: Option<u64>,
        pool: &mut dyn Iterator<Item = u64>,
        cluster_size: u64,
    ) -> Option<(Vec<Range<u64>>, Strength)> {
        let search = Search { examiner: self, format, size, cluster_size };
        let mut clusters: Vec<u64> =
            pool.take(size.unwrap_or(1 << 20).div_ceil(cluster_size) as usize + MAX_SKIPPED).collect();
        let (mut verdict, mut is_sifted, before) = (search.verdict(&clusters), false, self.spent.get());
        for _ in 0..MAX_FAULTS {
            let (good, at) = match verdict {
                Verdict::Whole { length, strength } => {
                    return Some((search.ranges(&clusters, size.unwrap_or(length)), strength));
                }
                _ if self.is_exhausted() => return None,
                Verdict::Short { good } if size.is_some() => (good, size.unwrap_or(0)),
                Verdict::Short { good } => match pool.take(3 * clusters.len()).collect::<Vec<_>>() {
                    more if more.is_empty() => (good, clusters.len() as u64 * cluster_size),
                    more => {
                        clusters.extend(more.into_iter().filter(|&value| !is_sifted || search.may_be_own(value)));
                        verdict = search.verdict(&clusters);
                        continue;
                    }
                },
                Verdict::Broken { good, at } => (good, at),
            };
            let suspects = ((good / cluster_size) as usize).max(1).min(clusters.len())
                ..((at / cluster_size) as usize + 1).min(clusters.len());
            let wanted = clusters.len();
            if !std::mem::replace(&mut is_sifted, true) {
                let later = clusters.split_off(suspects.start);
                clusters.extend(
                    later
                        .into_iter()
                        .chain(&mut *pool)
                        .take(4 * wanted + 1024)
                        .filter(|&value| search.may_be_own(value))
                        .take(wanted - suspects.start),
                );
                verdict = search.verdict(&clusters);
            } else {
                clusters.extend(pool.take(1024).filter(|&pool| search.may_be_own(pool)).take(MAX_SKIPPED));
                let allowance = before + (32 << 20) + 64 * wanted as u64 * cluster_size;
                (clusters, verdict) = search.skip_stretch(&clusters, suspects, at, allowance)?;
            }
        }
        None
    }
}

struct Search<'a> {
    examiner: &'a Examiner<'a>,
    format: Format,
    size: Option<u64>,
    cluster_size: u64,
}

impl Search<'_> {
    fn ranges(&self, clusters: &[u64], size: u64) -> Vec<Range<u64>> {
        join_ranges(clusters.iter().map(|&cluster| cluster..cluster + self.cluster_size), size)
    }

    /// A file that ends before its size is another, unless only a short trailer is left.
    fn verdict(&self, clusters: &[u64]) -> Verdict {
        let ranges = self.ranges(clusters, self.size.unwrap_or(u64::MAX));
        let inspection = self.examiner.inspect(self.format, &ranges, true);
        match (inspection.verdict, self.size) {
            // Any clusters at all would pass for such a file.
            (Verdict::Whole { .. }, None) if inspection.end != End::Known => Verdict::Broken { good: 0, at: 0 },
            (Verdict::Whole { length, .. }, Some(size)) if bytes_in(&ranges) < size => Verdict::Short { good: length },
            (Verdict::Whole { length, strength }, Some(size))
                if length.div_ceil(self.cluster_size) < size.div_ceil(self.cluster_size) =>
            {
                match strength {
                    Strength::Checked => Verdict::Whole { length, strength: Strength::Stated },
                    _ => Verdict::Broken { good: 0, at: length },
                }
            }
            (verdict, _) => verdict,
        }
    }

    /// Whether a cluster can lie in the bulk of such a file, or at its end.
    fn may_be_own(&self, offset: u64) -> bool {
        let bytes = self.examiner.sample(offset..offset + self.cluster_size.min(SAMPLE));
        let has = |mark: &[u8]| bytes.windows(mark.len()).any(|pair| pair == mark);
        let ends_pixels = || {
            bytes
                .windows(2)
                .find(|pair| pair[0] == 0xFF && !matches!(pair[1], 0 | 0xD0..=0xD7))
                .is_none_or(|pair| pair[1] == 0xD9)
                || bytes[0] == 0xD9
        };
        // The last cluster can have a few bytes of the file, and an older one's after them.
        let is_tail = || bytes[64..].iter().all(|&byte| byte == 0) && bytes[..64].iter().any(|&byte| byte != 0);
        match (self.format, Texture::of(&bytes)) {
            (Format::Pdf, Texture::Text) => has(b"obj") || has(b"EOF") || has(b" n") || is_tail(),
            (Format::Jpeg, Texture::Text) | (Format::Png | Format::Mp4 | Format::Riff | Format::Ogg, Texture::Text) => {
                is_tail()
            }
            (Format::Jpeg, Texture::Noise | Texture::Other) => ends_pixels(),
            (Format::Jpeg | Format::Png | Format::Zip | Format::Pdf, Texture::Blank) => is_tail(),
            (Format::Png | Format::Zip, Texture::Pixels) => has(b"IEND") || has(b"PK"),
            _ => true,
        }
    }

    /// Leaves out one stretch that starts among the suspects, so that the file holds beyond `fault`.
    /// Stretches that end as a file does, or at a gap, are tried first.
    fn skip_stretch(
        &self,
        clusters: &[u64],
        suspects: Range<usize>,
        fault: u64,
        allowance: u64,
    ) -> Option<(Vec<u64>, Verdict)> {
        let lowest = suspects.start.max(suspects.end.saturating_sub(MAX_BACKTRACK));
        let is_gap = |index: usize| {
            clusters.get(index).is_none_or(|cluster| *cluster != clusters[index - 1] + self.cluster_size)
        };
        let rank = |end: usize| {
            if self.examiner.is_tail(clusters[end - 1], self.cluster_size) {
                0
            } else if is_gap(end) {
                1
            } else {
                2
            }
        };
        let mut ends: Vec<(u8, usize)> = (lowest + 1..=clusters.len().min(suspects.end + MAX_SKIPPED))
            .map(|number| (rank(number), number))
            .collect();
        ends.sort_unstable();
        let stretches = ends.into_iter().flat_map(|(_, end)| {
            (lowest.max(end.saturating_sub(MAX_SKIPPED))..end.min(suspects.end)).rev().map(move |start| start..end)
        });
        stretches.take_while(|_| self.examiner.spent.get() < allowance).find_map(|stretch| {
            let without = [&clusters[..stretch.start], &clusters[stretch.end..]].concat();
            match self.verdict(&without) {
                Verdict::Broken { good, .. } | Verdict::Short { good }
                    if good + 8 <= fault || good <= stretch.start as u64 * self.cluster_size =>
                {
                    None
                }
                verdict => Some((without, verdict)),
            }
        })
    }
}
