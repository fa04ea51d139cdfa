//! The weakest rules: a search among the free clusters, the order of allocation, and what is left of a file.

use fat_content::{Format, Strength, Texture, Verdict, join_ranges};

use super::Trust;
use super::assemble::{Assembler, Open, Outcome};
use super::examiner::bytes_in;

const TEXT_EXTENSIONS: &str = "txt csv log tsv md json xml htm html ini cfg conf gpx kml srt nmea py sh c h rs js";
/// How many clusters of a file without structure are looked at.
const MAX_SAMPLES: usize = 512;

impl Assembler<'_> {
    /// The file's first cluster, and the later ones that nothing accounts for.
    pub(super) fn pool(&self, file: &Open) -> impl Iterator<Item = u64> {
        let (grid, size) = (file.grid.clone(), self.examiner.storage.size());
        std::iter::successors(Some(file.start), move |&last| {
            let mut next = last + grid.cluster_size;
            while next + grid.cluster_size <= size && self.next_obstacle(next, true) < next + grid.cluster_size {
                let end = self
                    .occupancy
                    .next(next)
                    .filter(|range| range.start <= next)
                    .map_or(0, |range| range.end)
                    .max(next + 1);
                next = end + (grid.cluster_size - grid.within(end)) % grid.cluster_size;
            }
            (next + grid.cluster_size <= size).then_some(next)
        })
    }

    pub(super) fn in_pieces(&self, file: &Open, least: Strength) -> Option<Outcome> {
        let format = file.format.filter(|_| {
            !self.occupancy.contains(file.start)
                && !file.has_lost_start
                && !self.examiner.is_exhausted()
                && !self.incomplete.contains_key(&file.start)
        })?;
        let has_checksums = matches!(
            format,
            Format::Jpeg
                | Format::Png
                | Format::Ogg
                | Format::Pdf
                | Format::Zip
                | Format::Flac
                | Format::Gzip
                | Format::Fit
        );
        let (medium, budget) = (self.examiner.medium(), self.examiner.budget_left());
        let search = || {
            fat_content::TrialSearch::new(&medium, format, file.size(), file.grid.cluster_size, budget)
                .run(&mut self.pool(file))
        };
        match (has_checksums || least == Strength::Stated).then(search)?? {
            (ranges, Strength::Checked) => {
                Some((ranges, Trust::Sure, "it was put together from pieces, and its contents are verified"))
            }
            (ranges, strength) => (strength >= least).then_some((
                ranges,
                Trust::Unsure,
                "it was put together from pieces, and only its outline is verified",
            )),
        }
    }

    /// A file without a structure to check: in one piece, or with `may_skip` in the order of allocation.
    pub(super) fn unknown_format(&self, file: &Open, may_skip: bool) -> Option<Outcome> {
        let (size, cluster) =
            (file.size().filter(|_| file.format.is_none() && !file.has_lost_start)?, file.grid.cluster_size);
        let (count, extension) =
            (size.div_ceil(cluster) as usize, file.found?.node.name.rsplit('.').next()?.to_lowercase());
        Some(()).filter(|()| {
            !self.occupancy.contains(file.start)
                && (file.is_live() || !self.entry_starts.contains(&file.start))
                && file.start < self.examiner.storage.size()
        })?;
        let own = self.examiner.texture(file.start, size);
        let is_text = own == Texture::Text && TEXT_EXTENSIONS.split(' ').any(|part| part == extension);
        let mut taken = 0;
        let may_be_own = |&at: &u64| {
            let length = (size - taken * cluster).min(cluster);
            let is_alike = taken == 0 || taken >= MAX_SAMPLES as u64 || length < 512 || {
                let look = self.examiner.texture(at, length);
                let is_whole = length < cluster || !self.examiner.is_tail(at, cluster);
                !is_text && own != Texture::Noise
                    || is_whole
                        && if is_text {
                            look == Texture::Text
                        } else {
                            ![Texture::Text, Texture::Pixels, Texture::Blank].contains(&look)
                        }
            };
            taken += u64::from(is_alike);
            is_alike
        };
        let clusters =
            self.pool(file).take(if may_skip { 2 * count + 1024 } else { count }).filter(may_be_own).take(count);
        let ranges = join_ranges(clusters.map(|value| value..value + cluster), size);
        let evidence = if ranges.len() == 1 {
            "it is taken to be in one piece"
        } else {
            "its pieces are guessed from the order of allocation"
        };
        (bytes_in(&ranges) == size && own != Texture::Blank && (may_skip || ranges.len() == 1)).then_some((
            ranges,
            Trust::Unsure,
            evidence,
        ))
    }

    /// What is left of a file that no rule could complete.
    pub(super) fn remains(&self, file: &Open) -> Option<Outcome> {
        let (cluster, medium) = (file.grid.cluster_size, self.examiner.storage.size());
        let is_start_there = !self.occupancy.contains(file.start) && !file.has_lost_start && file.start < medium;
        if let Some(assembly) = self.incomplete.get(&file.start).filter(|_| is_start_there) {
            let is_worth_keeping = file.found.is_some() || bytes_in(&assembly.ranges) >= 4096;
            return is_worth_keeping.then(|| (assembly.ranges.clone(), Trust::Damaged, assembly.evidence));
        }
        let Some(size) = file.size() else {
            let end = self.next_obstacle(file.start + 1, true).min(self.end_of_data(file.start));
            let piece = join_ranges(std::iter::once(file.start..end), u64::MAX);
            let length = match self.examiner.examine(file.format.filter(|_| is_start_there)?, &piece, false) {
                // A film whose index is lost still has its frames.
                _ if file.format == Some(Format::Mp4) => bytes_in(&piece),
                Verdict::Broken { good, .. } | Verdict::Short { good } | Verdict::Whole { length: good, .. } => good,
            };
            return (length >= 4096).then(|| (join_ranges(piece, length), Trust::Damaged, "only its start was found"));
        };
        if is_start_there {
            let ranges = join_ranges(self.pool(file).map(|value| value..value + cluster), size);
            return Some(match file.format {
                Some(_) => (ranges, Trust::Damaged, "no choice of free clusters makes it whole"),
                None if self.examiner.texture(file.start, size) == Texture::Blank => {
                    (ranges, Trust::Damaged, "its start is blank")
                }
                None => (ranges, Trust::Unsure, "its pieces are guessed from the order of allocation"),
            });
        }
        let span = file.start..file.start.saturating_add(size).min(medium);
        // A name can be wrong, and a format can have a variant that is unknown here.
        if file.format.is_none()
            && span.end.saturating_sub(span.start) == size
            && self.are_free(std::slice::from_ref(&span), file.start, true)
            && self.examiner.texture(file.start, size) != Texture::Blank
        {
            return Some((
                join_ranges([span], size),
                Trust::Unsure,
                "its clusters are free, but it does not start as its name says",
            ));
        }
        let is_left = |at: u64| !self.occupancy.contains(at) && self.examiner.texture(at, 512) != Texture::Blank;
        span.clone()
            .step_by(cluster as usize)
            .take(MAX_SAMPLES)
            .any(is_left)
            .then(|| (join_ranges(std::iter::once(span), size), Trust::Damaged, "its start is overwritten"))
    }
}
