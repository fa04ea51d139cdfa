//! Finds the pieces of a file that has no index, by trial.
//!
//! Drivers allocate upwards, past whatever is taken. So the file lies in the clusters after its first that nothing
//! accounts for, less those of files that have left no trace. Those are told by their texture, and where that is not
//! enough, by leaving out one range after the other until the file's structure holds.

use std::cell::Cell;
use std::ops::Range;

use super::pieces::{Pieces, join_ranges};
use crate::huffman::marker;
use crate::{End, Format, Source, Strength, Texture, Verdict};

/// How much of a cluster is looked at.
const SAMPLE: u64 = 4096;
/// So many clusters in a row can be left out.
const MAX_SKIPPED: usize = 48;
/// They can start so many clusters before a fault.
const MAX_BACKTRACK: usize = 256;
const MAX_FAULTS: usize = 32;
/// A file of unknown size is first tried with so many bytes.
const FIRST_GUESS: u64 = 1 << 20;
/// So many clusters of the pool are looked at to replace those that are left out.
const LOOKAHEAD: usize = 1024;
/// The trials may read so many bytes, and the file so many times more.
const BASE_ALLOWANCE: u64 = 32 << 20;
const READS_PER_FILE: u64 = 64;
/// A walk costs something before it reads: so many bytes, and so many more for each range.
const COST_PER_WALK: u64 = 4096;
const COST_PER_RANGE: u64 = 16;

/// The search for one file.
pub struct TrialSearch<'a> {
    medium: &'a dyn Source,
    format: Format,
    size: Option<u64>,
    cluster_size: u64,
    /// The number of bytes that were read.
    spent: Cell<u64>,
    /// How many may be read.
    budget: u64,
}

impl Source for TrialSearch<'_> {
    fn size(&self) -> u64 {
        self.medium.size()
    }

    fn read_at(&self, offset: u64, buffer: &mut [u8]) {
        self.spent.set(self.spent.get() + buffer.len() as u64);
        self.medium.read_at(offset, buffer);
    }
}

impl<'a> TrialSearch<'a> {
    /// Prepares the search for a file of this format, and of this size if an entry states it. It gives up after
    /// reading `budget` bytes.
    pub fn new(medium: &'a dyn Source, format: Format, size: Option<u64>, cluster_size: u64, budget: u64) -> Self {
        Self { medium, format, size, cluster_size, spent: Cell::new(0), budget }
    }

    /// Returns the clusters of `pool` that make a whole file, as ranges, and how sure that is. The first cluster of
    /// the pool is the file's.
    pub fn run(&self, pool: &mut dyn Iterator<Item = u64>) -> Option<(Vec<Range<u64>>, Strength)> {
        let expected_clusters = self.size.unwrap_or(FIRST_GUESS).div_ceil(self.cluster_size) as usize;
        let mut clusters: Vec<u64> = pool.take(expected_clusters + MAX_SKIPPED).collect();
        let mut verdict = self.verdict(&clusters);
        let mut is_filtered = false;
        for _ in 0..MAX_FAULTS {
            let fault = match (verdict, self.size) {
                (Verdict::Whole { length, strength }, size) => {
                    return Some((self.ranges(&clusters, size.unwrap_or(length)), strength));
                }
                _ if self.spent.get() > self.budget => return None,
                (Verdict::Broken { good, at }, _) => good..at,
                (Verdict::Short { good }, Some(size)) => good..size,
                (Verdict::Short { good }, None) => {
                    let more: Vec<u64> = pool.take(3 * clusters.len()).collect();
                    if !more.is_empty() {
                        clusters.extend(more.into_iter().filter(|&cluster| !is_filtered || self.may_be_own(cluster)));
                        verdict = self.verdict(&clusters);
                        continue;
                    }
                    good..clusters.len() as u64 * self.cluster_size
                }
            };
            let count = clusters.len();
            let suspects = self.suspects(&fault, count);
            if is_filtered {
                clusters.extend(pool.take(LOOKAHEAD).filter(|&cluster| self.may_be_own(cluster)).take(MAX_SKIPPED));
                let allowance = self.budget.min(BASE_ALLOWANCE + READS_PER_FILE * count as u64 * self.cluster_size);
                (clusters, verdict) = self.skip_range(&clusters, suspects, fault.end, allowance)?;
            } else {
                self.replace_foreign_clusters(&mut clusters, suspects.start, pool);
                is_filtered = true;
                verdict = self.verdict(&clusters);
            }
        }
        None
    }

    /// Returns the positions of the clusters in which a fault lies. The first cluster is always the file's own.
    fn suspects(&self, fault: &Range<u64>, count: usize) -> Range<usize> {
        let first = (fault.start / self.cluster_size) as usize;
        let last = (fault.end / self.cluster_size) as usize;
        first.max(1).min(count)..(last + 1).min(count)
    }

    /// Drops the clusters from position `first` on whose texture does not fit, and takes others from the pool.
    fn replace_foreign_clusters(&self, clusters: &mut Vec<u64>, first: usize, pool: &mut dyn Iterator<Item = u64>) {
        let count = clusters.len();
        let candidates = clusters.split_off(first).into_iter().chain(pool).take(4 * count + LOOKAHEAD);
        clusters.extend(candidates.filter(|&cluster| self.may_be_own(cluster)).take(count - first));
    }

    fn sample(&self, offset: u64, length: u64) -> Vec<u8> {
        let mut bytes = vec![0; length as usize];
        self.read_at(offset, &mut bytes);
        bytes
    }

    fn ranges(&self, clusters: &[u64], size: u64) -> Vec<Range<u64>> {
        join_ranges(clusters.iter().map(|&cluster| cluster..cluster + self.cluster_size), size)
    }

    fn verdict(&self, clusters: &[u64]) -> Verdict {
        self.verdict_on(self.ranges(clusters, u64::MAX), clusters.len())
    }

    /// Judges the file that `pieces` make, which have `count` clusters.
    fn verdict_on(&self, pieces: impl IntoIterator<Item = Range<u64>>, count: usize) -> Verdict {
        let ranges = join_ranges(pieces, self.size.unwrap_or(u64::MAX));
        self.spent.set(self.spent.get() + COST_PER_WALK + COST_PER_RANGE * ranges.len() as u64);
        let inspection = self.format.inspect(&Pieces::new(self, &ranges), true);
        let Verdict::Whole { length, strength } = inspection.verdict else { return inspection.verdict };
        let Some(size) = self.size else {
            // Any clusters at all would pass for a file whose end is not known.
            return if inspection.end == End::Known { inspection.verdict } else { Verdict::Broken { good: 0, at: 0 } };
        };
        let needed = size.div_ceil(self.cluster_size);
        if (count as u64) < needed {
            Verdict::Short { good: length }
        } else if length.div_ceil(self.cluster_size) >= needed {
            inspection.verdict
        } else if strength == Strength::Checked {
            // The file is proven, and only a trailer is left that cannot be checked.
            Verdict::Whole { length, strength: Strength::Stated }
        } else {
            // A file that ends before its size is another file.
            Verdict::Broken { good: 0, at: length }
        }
    }

    /// Whether a cluster can lie in the bulk of such a file, or at its end.
    fn may_be_own(&self, offset: u64) -> bool {
        let bytes = self.sample(offset, self.cluster_size.min(SAMPLE));
        let has = |text: &[u8]| memchr::memmem::find(&bytes, text).is_some();
        match (self.format, Texture::of(&bytes)) {
            (Format::Pdf, Texture::Text) => has(b"obj") || has(b"EOF") || has(b" n") || is_short_tail(&bytes),
            (Format::Jpeg | Format::Png | Format::Mp4 | Format::Riff | Format::Ogg, Texture::Text)
            | (Format::Jpeg | Format::Png | Format::Zip | Format::Pdf, Texture::Blank) => is_short_tail(&bytes),
            (Format::Jpeg, Texture::Noise | Texture::Other) => may_end_pixels(&bytes),
            (Format::Png | Format::Zip, Texture::Pixels) => has(b"IEND") || has(b"PK"),
            _ => true,
        }
    }

    /// Leaves out one range of clusters that starts among the suspects, so that the file holds beyond the offset
    /// `fault`. Returns the clusters that remain, and the verdict on them.
    fn skip_range(
        &self,
        clusters: &[u64],
        suspects: Range<usize>,
        fault: u64,
        allowance: u64,
    ) -> Option<(Vec<u64>, Verdict)> {
        let lowest = suspects.start.max(suspects.end.saturating_sub(MAX_BACKTRACK));
        let highest = clusters.len().min(suspects.end + MAX_SKIPPED);
        let mut ends: Vec<(Border, usize)> =
            (lowest + 1..=highest).map(|end| (self.border_before(clusters, end), end)).collect();
        ends.sort_unstable();
        // The clusters that no range reaches are joined once, so a trial costs no more in a larger file.
        let head = self.ranges(&clusters[..lowest], u64::MAX);
        let tail = self.ranges(&clusters[highest..], u64::MAX);

        for (_, end) in ends {
            for start in (lowest.max(end.saturating_sub(MAX_SKIPPED))..end.min(suspects.end)).rev() {
                if self.spent.get() >= allowance {
                    return None;
                }
                let kept = clusters[lowest..start].iter().chain(&clusters[end..highest]);
                let middle = kept.map(|&cluster| cluster..cluster + self.cluster_size);
                let pieces = head.iter().cloned().chain(middle).chain(tail.iter().cloned());
                let verdict = self.verdict_on(pieces, clusters.len() - (end - start));
                let gets_further = match verdict {
                    Verdict::Whole { .. } => true,
                    Verdict::Broken { good, .. } | Verdict::Short { good } => {
                        good + 8 > fault && good > start as u64 * self.cluster_size
                    }
                };
                if gets_further {
                    return Some(([&clusters[..start], &clusters[end..]].concat(), verdict));
                }
            }
        }
        None
    }

    fn border_before(&self, clusters: &[u64], position: usize) -> Border {
        let previous_end = clusters[position - 1] + self.cluster_size;
        if self.sample(previous_end - 8, 8) == [0; 8] {
            Border::AfterZeros
        } else if clusters.get(position) != Some(&previous_end) {
            Border::AtGap
        } else {
            Border::Plain
        }
    }
}

/// What speaks for a foreign file ending between two clusters. The strongest sign comes first.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
enum Border {
    AfterZeros,
    AtGap,
    Plain,
}

/// Whether a cluster has only a few bytes and then zeros, as the last one of a file can.
fn is_short_tail(bytes: &[u8]) -> bool {
    let (head, rest) = bytes.split_at(64);
    rest.iter().all(|&byte| byte == 0) && head.iter().any(|&byte| byte != 0)
}

/// Whether the first marker in the bytes, if there is one, ends a JPEG. Its 0xFF can be in the cluster before.
fn may_end_pixels(bytes: &[u8]) -> bool {
    let first_marker = bytes.array_windows().find(|[lead, code]| *lead == 0xFF && !marker::is_within_scan(*code));
    first_marker.is_none_or(|[_, code]| *code == marker::END_OF_IMAGE) || bytes[0] == marker::END_OF_IMAGE
}
