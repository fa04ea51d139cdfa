//! Finds the pieces of a file that has no index, by trial.
//!
//! Drivers allocate upwards, past whatever is taken. So the file lies in the clusters after its first that nothing
//! accounts for, less those of files that have left no trace. Those are told by their look, and where that is not
//! enough, by leaving out one stretch after the other until the file's structure holds.

use std::cell::Cell;
use std::ops::Range;

use super::pieces::{Pieces, join_ranges};
use crate::{End, Format, Source, Strength, Texture, Verdict};

/// How much of a cluster is looked at.
const SAMPLE: u64 = 4096;
/// The longest stretch that is left out, and how far before a fault it may start; in clusters.
const MAX_SKIPPED: usize = 48;
const MAX_BACKTRACK: usize = 256;
const MAX_FAULTS: usize = 32;

/// The search for one file.
pub struct TrialSearch<'a> {
    medium: &'a dyn Source,
    format: Format,
    size: Option<u64>,
    cluster_size: u64,
    /// The bytes that were read, and how many may be.
    spent: Cell<u64>,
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
    /// For a file of this format, and of this size if an entry states it. It gives up after reading `budget` bytes.
    pub fn new(medium: &'a dyn Source, format: Format, size: Option<u64>, cluster_size: u64, budget: u64) -> Self {
        Self { medium, format, size, cluster_size, spent: Cell::new(0), budget }
    }

    /// The clusters of `pool` that make a whole file, as ranges, and how sure that is. The first is the file's.
    pub fn run(&self, pool: &mut dyn Iterator<Item = u64>) -> Option<(Vec<Range<u64>>, Strength)> {
        let (size, cluster_size) = (self.size, self.cluster_size);
        let mut clusters: Vec<u64> =
            pool.take(size.unwrap_or(1 << 20).div_ceil(cluster_size) as usize + MAX_SKIPPED).collect();
        let (mut verdict, mut is_sifted) = (self.verdict(&clusters), false);
        for _ in 0..MAX_FAULTS {
            let (good, at) = match verdict {
                Verdict::Whole { length, strength } => {
                    return Some((self.ranges(&clusters, size.unwrap_or(length)), strength));
                }
                _ if self.spent.get() > self.budget => return None,
                Verdict::Short { good } if size.is_some() => (good, size.unwrap_or(0)),
                Verdict::Short { good } => match pool.take(3 * clusters.len()).collect::<Vec<_>>() {
                    more if more.is_empty() => (good, clusters.len() as u64 * cluster_size),
                    more => {
                        clusters.extend(more.into_iter().filter(|&cluster| !is_sifted || self.may_be_own(cluster)));
                        verdict = self.verdict(&clusters);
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
                        .filter(|&cluster| self.may_be_own(cluster))
                        .take(wanted - suspects.start),
                );
                verdict = self.verdict(&clusters);
            } else {
                clusters.extend(pool.take(1024).filter(|&cluster| self.may_be_own(cluster)).take(MAX_SKIPPED));
                let allowance = self.budget.min((32 << 20) + 64 * wanted as u64 * cluster_size);
                (clusters, verdict) = self.skip_stretch(&clusters, suspects, at, allowance)?;
            }
        }
        None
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

    /// `pieces` have `count` clusters. A file that ends before its size is another, unless only a short trailer is left.
    fn verdict_on(&self, pieces: impl IntoIterator<Item = Range<u64>>, count: usize) -> Verdict {
        let ranges = join_ranges(pieces, self.size.unwrap_or(u64::MAX));
        // A walk costs something before it reads.
        self.spent.set(self.spent.get() + 4096 + 16 * ranges.len() as u64);
        let inspection = self.format.inspect(&Pieces::new(self, &ranges), true);
        match (inspection.verdict, self.size) {
            // Any clusters at all would pass for such a file.
            (Verdict::Whole { .. }, None) if inspection.end != End::Known => Verdict::Broken { good: 0, at: 0 },
            (Verdict::Whole { length, .. }, Some(size)) if (count as u64) < size.div_ceil(self.cluster_size) => {
                Verdict::Short { good: length }
            }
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
        let bytes = self.sample(offset, self.cluster_size.min(SAMPLE));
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
            if self.sample(clusters[end - 1] + self.cluster_size - 8, 8) == [0; 8] {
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
        // The clusters that no stretch reaches are joined once, so a trial costs no more in a larger file.
        let highest = clusters.len().min(suspects.end + MAX_SKIPPED);
        let (head, tail) = (self.ranges(&clusters[..lowest], u64::MAX), self.ranges(&clusters[highest..], u64::MAX));
        stretches.take_while(|_| self.spent.get() < allowance).find_map(|stretch| {
            let kept = clusters[lowest..stretch.start].iter().chain(&clusters[stretch.end..highest]);
            let kept = kept.map(|&cluster| cluster..cluster + self.cluster_size);
            let pieces = head.iter().cloned().chain(kept).chain(tail.iter().cloned());
            match self.verdict_on(pieces, clusters.len() - stretch.len()) {
                Verdict::Broken { good, .. } | Verdict::Short { good }
                    if good + 8 <= fault || good <= stretch.start as u64 * self.cluster_size =>
                {
                    None
                }
                verdict => Some(([&clusters[..stretch.start], &clusters[stretch.end..]].concat(), verdict)),
            }
        })
    }
}
