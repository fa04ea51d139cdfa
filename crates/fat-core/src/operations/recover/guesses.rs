//! The weakest rules: a search among the free clusters, the order of allocation, and what is left of a file.

use std::ops::Range;

use fat_content::{Format, Strength, Texture, TrialSearch, Verdict, join_ranges};

use super::Trust;
use super::assemble::{Assembler, Obstacles, Open, Outcome};
use super::examiner::{Depth, bytes_in};
use super::scan::BLOCK_SIZE;

const TEXT_EXTENSIONS: &str = "txt csv log tsv md json xml htm html ini cfg conf gpx kml srt nmea py sh c h rs js";
/// At most this many clusters of a file without structure are looked at.
const MAX_SAMPLES: usize = 512;
/// The search for the pieces of such a file may skip as many clusters as the file has, and this many more.
const EXTRA_SKIPPED_CLUSTERS: usize = 1024;
/// If less than this is left of a file without an entry, it is not worth saving.
const LEAST_REMAINS: u64 = 4096;

const IN_ALLOCATION_ORDER: &str = "its pieces are guessed from the order of allocation";

/// Whether a rule may take a file to be in several pieces.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Fragments {
    Forbidden,
    Allowed,
}

/// What the clusters of a file without structure must look like, judged from its first cluster.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Likeness {
    Text,
    /// The data is compressed or encrypted.
    Noise,
    Anything,
}

/// Whether a format has checks that can prove an order of clusters.
fn has_checksums(format: Format) -> bool {
    use Format::{Fit, Flac, Gzip, Jpeg, Ogg, Pdf, Png, Zip};
    matches!(format, Jpeg | Png | Ogg | Pdf | Zip | Flac | Gzip | Fit)
}

impl Assembler<'_> {
    /// Returns the offsets of the file's first cluster, and of the later clusters that nothing accounts for.
    fn candidate_clusters(&self, file: &Open) -> impl Iterator<Item = u64> {
        let grid = file.grid.clone();
        let medium_size = self.examiner.storage.size();
        std::iter::successors(Some(file.start), move |&last| {
            let mut next = last + grid.cluster_size;
            while next + grid.cluster_size <= medium_size {
                if self.next_obstacle(next, Obstacles::All) >= next + grid.cluster_size {
                    return Some(next);
                }
                next = match self.occupancy.next(next) {
                    Some(taken) if taken.contains(&next) => grid.round_up(taken.end),
                    _ => grid.round_up(next + 1),
                };
            }
            None
        })
    }

    /// Whether the first cluster of a file is still its own.
    pub(super) fn has_its_start(&self, file: &Open) -> bool {
        !file.has_lost_start && !self.occupancy.contains(file.start)
    }

    /// Searches the free clusters for an order in which the file's structure holds, with at least this strength.
    pub(super) fn in_pieces(&self, file: &Open, least: Strength) -> Option<Outcome> {
        let format = file.format?;
        if !self.has_its_start(file) || self.examiner.is_exhausted() || self.incomplete.contains_key(&file.start) {
            return None;
        }
        if least != Strength::Stated && !has_checksums(format) {
            return None;
        }
        let medium = self.examiner.medium();
        let budget = self.examiner.budget_left();
        let (ranges, strength) = TrialSearch::new(&medium, format, file.size(), file.grid.cluster_size, budget)
            .run(&mut self.candidate_clusters(file))?;
        if strength == Strength::Checked {
            Some((ranges, Trust::Sure, "it was put together from pieces, and its contents are verified"))
        } else if strength >= least {
            Some((ranges, Trust::Unsure, "it was put together from pieces, and only its outline is verified"))
        } else {
            None
        }
    }

    /// Guesses a file that has no structure to check: it takes the free clusters that look like the first, in order.
    pub(super) fn unknown_format(&self, file: &Open, fragments: Fragments) -> Option<Outcome> {
        let size = file.size()?;
        let is_start_of_live_file = !file.is_live() && self.entry_starts.contains(&file.start);
        if file.format.is_some()
            || !self.has_its_start(file)
            || is_start_of_live_file
            || file.start >= self.examiner.storage.size()
        {
            return None;
        }
        let extension = file.found?.node.name.rsplit('.').next()?.to_lowercase();
        let texture = self.examiner.texture(file.start, size);
        let likeness = match texture {
            Texture::Text if TEXT_EXTENSIONS.split(' ').any(|known| known == extension) => Likeness::Text,
            Texture::Noise => Likeness::Noise,
            _ => Likeness::Anything,
        };
        let ranges = self.take_alike_clusters(file, size, likeness, fragments);
        if bytes_in(&ranges) != size || texture == Texture::Blank {
            None
        } else if ranges.len() == 1 {
            Some((ranges, Trust::Unsure, "it is taken to be in one piece"))
        } else if fragments == Fragments::Allowed {
            Some((ranges, Trust::Unsure, IN_ALLOCATION_ORDER))
        } else {
            None
        }
    }

    /// Returns the first `size` bytes of those candidate clusters that have this likeness, or as many as there are.
    fn take_alike_clusters(&self, file: &Open, size: u64, likeness: Likeness, fragments: Fragments) -> Vec<Range<u64>> {
        let cluster_size = file.grid.cluster_size;
        let count = size.div_ceil(cluster_size) as usize;
        let most_candidates = match fragments {
            Fragments::Forbidden => count,
            Fragments::Allowed => 2 * count + EXTRA_SKIPPED_CLUSTERS,
        };
        let mut taken = 0;
        let is_taken = |&offset: &u64| {
            let length = (size - taken * cluster_size).min(cluster_size);
            let is_judged = (1..MAX_SAMPLES as u64).contains(&taken) && length >= BLOCK_SIZE;
            if is_judged && !self.is_alike(offset, length, cluster_size, likeness) {
                return false;
            }
            taken += 1;
            true
        };
        let clusters = self.candidate_clusters(file).take(most_candidates).filter(is_taken).take(count);
        join_ranges(clusters.map(|offset| offset..offset + cluster_size), size)
    }

    /// Whether the cluster at `offset` can hold the next `length` bytes of a file that has this likeness.
    fn is_alike(&self, offset: u64, length: u64, cluster_size: u64, likeness: Likeness) -> bool {
        let texture = self.examiner.texture(offset, length);
        let ends_too_early = length == cluster_size && self.examiner.is_tail(offset, cluster_size);
        match likeness {
            Likeness::Text => !ends_too_early && texture == Texture::Text,
            Likeness::Noise => !ends_too_early && !matches!(texture, Texture::Text | Texture::Pixels | Texture::Blank),
            Likeness::Anything => true,
        }
    }

    /// Returns what is left of a file that no rule could complete.
    pub(super) fn remains(&self, file: &Open) -> Option<Outcome> {
        let has_start = self.has_its_start(file) && file.start < self.examiner.storage.size();
        if has_start && let Some(assembly) = self.incomplete.get(&file.start) {
            if file.found.is_none() && bytes_in(&assembly.ranges) < LEAST_REMAINS {
                return None;
            }
            return Some((assembly.ranges.clone(), Trust::Damaged, assembly.evidence));
        }
        match file.size() {
            None if has_start => self.start_of_nameless(file),
            None => None,
            Some(size) if has_start => Some(self.fill_from_free_clusters(file, size)),
            Some(size) => self.remains_without_start(file, size),
        }
    }

    /// Returns the first piece of a file that has no entry, as far as its structure holds.
    fn start_of_nameless(&self, file: &Open) -> Option<Outcome> {
        let format = file.format?;
        let end = self.next_obstacle(file.start + 1, Obstacles::All).min(self.end_of_data(file.start));
        let piece = join_ranges(std::iter::once(file.start..end), u64::MAX);
        let length = match self.examiner.examine(format, &piece, Depth::Quick) {
            // A video whose index is lost still has its frames.
            _ if format == Format::Mp4 => bytes_in(&piece),
            Verdict::Broken { good, .. } | Verdict::Short { good } => good,
            Verdict::Whole { length, .. } => length,
        };
        if length < LEAST_REMAINS {
            return None;
        }
        Some((join_ranges(piece, length), Trust::Damaged, "only its start was found"))
    }

    /// Gives a file the next free clusters, whatever they hold.
    fn fill_from_free_clusters(&self, file: &Open, size: u64) -> Outcome {
        let clusters = self.candidate_clusters(file).map(|offset| offset..offset + file.grid.cluster_size);
        let ranges = join_ranges(clusters, size);
        if file.format.is_some() {
            (ranges, Trust::Damaged, "no choice of free clusters makes it whole")
        } else if self.examiner.is_blank(file.start, size) {
            (ranges, Trust::Damaged, "its start is blank")
        } else {
            (ranges, Trust::Unsure, IN_ALLOCATION_ORDER)
        }
    }

    /// Returns the place of a file whose first cluster is taken or has changed, unless nothing of it can be left.
    fn remains_without_start(&self, file: &Open, size: u64) -> Option<Outcome> {
        let span = file.start..file.start.saturating_add(size).min(self.examiner.storage.size());
        // A name can be wrong, and a format can have a variant that is unknown here.
        let may_be_whole = file.format.is_none()
            && span.end.saturating_sub(span.start) == size
            && self.are_free(std::slice::from_ref(&span), file.start, Obstacles::All)
            && !self.examiner.is_blank(file.start, size);
        if may_be_whole {
            let evidence = "its clusters are free, but it does not start as its name says";
            return Some((join_ranges([span], size), Trust::Unsure, evidence));
        }
        let has_unclaimed_data =
            |offset: u64| !self.occupancy.contains(offset) && !self.examiner.is_blank(offset, BLOCK_SIZE);
        if span.clone().step_by(file.grid.cluster_size as usize).take(MAX_SAMPLES).any(has_unclaimed_data) {
            Some((join_ranges([span], size), Trust::Damaged, "its start is overwritten"))
        } else {
            None
        }
    }
}
