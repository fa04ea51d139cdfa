//! Puts each file together. The rules run from the strongest evidence to the weakest, each over all files, so that
//! a weak rule never takes what a strong one would have given to another file.

use std::cmp::Reverse;
use std::collections::BTreeSet;
use std::ops::Range;

use fat_content::{Format, Strength, Texture, Verdict};

use super::folders::{Forest, Found};
use super::grids::{self, Grid};
use super::occupancy::Occupancy;
use super::pieces::{Examiner, bytes_in, cut};
use super::scan::Marks;
use super::{Recovered, Trust};
use crate::error::Result;
use crate::model::clusters::chain::Link;
use crate::model::observer::{Observer, tick};
use crate::model::storage::{Storage, is_zero, read_array};

const TEXT_EXTENSIONS: &str = "txt csv log tsv md json xml htm html ini cfg conf gpx kml srt nmea py sh c h rs js";
/// How many clusters of a file without structure are looked at.
const MAX_SAMPLES: usize = 512;

/// A file that is yet to be put together.
struct Open<'a> {
    found: Option<&'a Found>,
    grid: Grid,
    start: u64,
    /// By its opening.
    format: Option<Format>,
    /// Whether its name promises a signature that is not there.
    has_lost_start: bool,
}

impl Open<'_> {
    fn size(&self) -> Option<u64> {
        self.found.map(|file| file.node.valid_size())
    }

    fn is_deleted(&self) -> bool {
        self.found.is_some_and(|file| file.node.is_deleted)
    }

    /// Whether its entry was in force when the volume was last used.
    fn is_live(&self) -> bool {
        self.found.is_some_and(|file| !file.node.is_deleted)
    }
}

type Outcome = (Vec<Range<u64>>, Trust, &'static str);

pub(super) struct Assembler<'a> {
    examiner: Examiner<'a>,
    marks: &'a Marks,
    grids: &'a [Grid],
    forest: &'a Forest,
    observer: &'a dyn Observer,
    occupancy: Occupancy,
    /// Where the live entries say that files start, and where signatures on a grid do.
    entry_starts: BTreeSet<u64>,
    signatures: Vec<u64>,
    /// The first byte that is proven to be older than the accident. Overwriting starts at the front.
    intact_from: u64,
    files: Vec<Recovered>,
}

impl<'a> Assembler<'a> {
    pub fn new(
        storage: &'a dyn Storage,
        marks: &'a Marks,
        grids: &'a [Grid],
        mut occupancy: Occupancy,
        forest: &'a Forest,
        observer: &'a dyn Observer,
    ) -> Self {
        let strays = forest.clusters.iter().filter(|range| !occupancy.contains(range.start)).map(|range| range.start);
        let listed = forest
            .files
            .iter()
            .filter(|file| file.is_listed && !file.node.is_deleted)
            .filter_map(|file| file.node.entry_offset());
        let intact_from = strays.chain(listed).min().unwrap_or(u64::MAX);
        forest.clusters.iter().for_each(|range| occupancy.insert(range.clone()));
        let examiner = Examiner::new(storage, &marks.verified);
        Self {
            examiner,
            marks,
            grids,
            forest,
            observer,
            occupancy,
            entry_starts: BTreeSet::new(),
            signatures: Vec::new(),
            intact_from,
            files: Vec::new(),
        }
    }

    /// Returns the files, and the paths of those that are wholly overwritten.
    pub fn run(mut self) -> Result<(Vec<Recovered>, Vec<String>)> {
        let mut named: Vec<Open> = self.forest.files.iter().map(|file| self.open(file)).collect();
        // Of two entries for one place, the live or else the newer one is right.
        named.sort_by_key(|other| {
            (
                other.start,
                other.is_deleted(),
                Reverse(other.found.and_then(|file| file.node.modified()).map(|moment| moment.stamp)),
            )
        });
        self.entry_starts = named
            .iter()
            .filter(|file| file.is_live() && file.size() > Some(0) && !file.has_lost_start)
            .map(|file| file.start)
            .collect();
        let (grids, off_grid) = self.place_signatures();
        self.apply(&mut named, Self::as_stated_live)?;
        self.apply(&mut named, Self::as_container)?;
        self.apply(&mut named, Self::as_stated)?;
        self.apply(&mut named, Self::in_one_piece)?;
        let mut nameless = self.carve(&self.signatures.clone(), &grids)?;
        self.apply(&mut named, |assembler, file| assembler.unknown_format(file, false).filter(|_| file.is_live()))?;
        // A file's gaps hold files that start after it, so those go first.
        named.append(&mut nameless);
        named.sort_by_key(|file| Reverse(file.start));
        self.apply(&mut named, |assembler, file| {
            assembler
                .in_pieces(file, Strength::Checked)
                .or_else(|| assembler.unknown_format(file, true).filter(|_| file.is_live()))
        })?;
        self.apply(&mut named, |assembler, file| assembler.in_pieces(file, Strength::Stated))?;
        self.apply(&mut named, |assembler, file| assembler.unknown_format(file, false))?;
        self.apply(&mut named, |assembler, file| assembler.unknown_format(file, true))?;
        self.carve(&off_grid, &[Grid::aligned_at(0, 512)])?;
        named.sort_by_key(|file| (!file.is_live(), file.found.is_none(), Reverse(file.start)));
        self.apply(&mut named, Self::remains)?;
        let overwritten = named
            .iter()
            .filter_map(|file| file.found)
            .map(|file| format!("{}/{}", file.folder, file.node.name))
            .collect();
        Ok((self.files, overwritten))
    }

    fn open(&self, found: &'a Found) -> Open<'a> {
        let (grid, node, size) = (&self.grids[found.grid], &found.node, self.examiner.storage.size());
        let promised = Format::of_name(&node.name).filter(|_| node.valid_size() > 0);
        // Windows clears the high word of a deleted entry's cluster. Drivers keep a file near its directory.
        let highs = if node.is_deleted && grid.family.can_lose_high_word() && node.metadata.first < 1 << 16 {
            grid.cluster(size).min(1 << 28) >> 16
        } else {
            0
        };
        let merit = |&start: &u64| {
            let whole = [start..start.saturating_add(node.size()).min(size).max(start), 0..0];
            let format = self.marks.format_at(start).filter(|format| Some(*format) == promised);
            let fits = format.is_some_and(|format| matches!(self.examiner.examine(format, &whole[..1], false), Verdict::Whole { length, .. } if length == node.size()));
            let has_data =
                start < size && !self.occupancy.contains(start) && self.examiner.texture(start, 512) != Texture::Blank;
            (fits, format.is_some(), has_data, Reverse(start.abs_diff(node.entry_offset().unwrap_or(0))))
        };
        let starts = (0..=highs).map(|high| grid.offset(node.metadata.first + (high << 16)));
        let start = if highs == 0 { starts.max() } else { starts.max_by_key(merit) }.unwrap_or(0);
        let format = self.marks.format_at(start);
        Open {
            found: Some(found),
            grid: grid.clone(),
            start,
            format,
            has_lost_start: promised.is_some() && (format.is_none() || node.is_deleted && format != promised),
        }
    }

    /// Sorts out the signatures that start a cluster. Returns the grids for them, and the others: mostly thumbnails.
    fn place_signatures(&mut self) -> (Vec<Grid>, Vec<u64>) {
        let is_used =
            |index: usize| self.grids[index].score > 0 || self.forest.files.iter().any(|file| file.grid == index);
        let mut grids: Vec<Grid> =
            (0..self.grids.len()).filter(|&number| is_used(number)).map(|index| self.grids[index].clone()).collect();
        grids.sort_by_key(|grid| Reverse(grid.score));
        let all = || self.marks.starts.iter().map(|start| start.offset());
        let is_on = |grids: &[Grid], at: u64| grids.iter().any(|grid| grid.within(at) == 0);
        let shared = grids::through_starts(&all().filter(|&item| !is_on(&grids, item)).collect::<Vec<_>>());
        if grids.is_empty() || shared.cluster_size > 512 {
            grids.push(shared);
        }
        let (on_grid, off_grid) = all().partition(|&item| is_on(&grids, item));
        self.signatures = on_grid;
        (grids, off_grid)
    }

    /// Takes the nameless files that are in one piece. Returns the others.
    fn carve(&mut self, starts: &[u64], grids: &[Grid]) -> Result<Vec<Open<'a>>> {
        let mut open = Vec::new();
        for &start in starts {
            tick(self.observer, "Checking files", start, self.examiner.storage.size())?;
            let Some(grid) = grids
                .iter()
                .find(|grid| grid.within(start) == 0)
                .filter(|_| !self.occupancy.contains(start) && !self.entry_starts.contains(&start))
            else {
                continue;
            };
            let file = Open {
                found: None,
                grid: grid.clone(),
                start,
                format: self.marks.format_at(start),
                has_lost_start: false,
            };
            match self.in_one_piece(&file) {
                Some(outcome) => self.give(&file, outcome),
                // A signature with the next right after it is no file.
                None if !self.examiner.is_exhausted() && self.next_obstacle(start + 1, true) > start + 512 => {
                    open.push(file)
                }
                None => {}
            }
        }
        Ok(open)
    }

    fn apply(&mut self, files: &mut Vec<Open>, rule: impl Fn(&Self, &Open) -> Option<Outcome>) -> Result<()> {
        for file in std::mem::take(files) {
            self.observer.found(self.files.len() as u64);
            tick(self.observer, "Checking files", file.start, self.examiner.storage.size())?;
            match rule(self, &file) {
                Some(outcome) => self.give(&file, outcome),
                None => files.push(file),
            }
        }
        Ok(())
    }

    fn give(&mut self, file: &Open, (ranges, trust, evidence): Outcome) {
        ranges.iter().for_each(|range| self.occupancy.insert(range.start..range.end.next_multiple_of(512)));
        if trust == Trust::Sure && file.format.is_some() {
            self.intact_from = self.intact_from.min(file.start);
        }
        let extension = file
            .format
            .map(|format| format.extension(&read_array::<128>(self.examiner.storage, file.start).unwrap_or([0; 128])));
        let (entry, folder) =
            (file.found.map(|file| file.node.clone()), file.found.map(|file| file.folder.clone()).unwrap_or_default());
        let zeros = entry.as_ref().map_or(0, |node| node.size() - node.valid_size());
        self.files.push(Recovered { entry, folder, extension, ranges, zeros, trust, evidence });
    }

    /// The first byte from `offset` on that is taken, or where another file starts.
    fn next_obstacle(&self, offset: u64, counts_signatures: bool) -> u64 {
        let signature = self
            .signatures
            .get(self.signatures.partition_point(|signature| *signature < offset))
            .filter(|_| counts_signatures);
        let places = [
            self.occupancy.next(offset).map(|range| range.start.max(offset)),
            self.entry_starts.range(offset..).next().copied(),
            signature.copied(),
        ];
        places.into_iter().flatten().fold(self.examiner.storage.size(), u64::min)
    }

    /// Whether nothing else has any of these bytes, or starts among them.
    fn are_free(&self, ranges: &[Range<u64>], start: u64, counts_signatures: bool) -> bool {
        ranges.iter().all(|range| {
            !self.occupancy.contains(range.start)
                && self.next_obstacle(range.start + u64::from(range.start == start), counts_signatures) >= range.end
        })
    }

    /// The file's first cluster, and the later ones that nothing accounts for.
    fn pool(&self, file: &Open) -> impl Iterator<Item = u64> {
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

    /// The clusters that the entry states, or that a FAT which has survived does.
    fn stated(&self, file: &Open) -> Option<Vec<Range<u64>>> {
        let (metadata, grid, size) = (file.found?.node.metadata, &file.grid, file.size()?);
        let count = metadata.size.div_ceil(grid.cluster_size);
        if metadata.is_contiguous || count <= 1 {
            return Some(cut(std::iter::once(file.start..file.start.checked_add(size)?), size));
        }
        let follow = |&(fat, bits): &(u64, u32)| {
            let (mut link, mut clusters) = (Link::Next(grid.cluster(file.start)), Vec::new());
            for _ in 0..count.min(self.examiner.storage.size() / grid.cluster_size) {
                let Link::Next(cluster @ 2..) = link else { return None };
                self.examiner.spent.set(self.examiner.spent.get() + 64);
                clusters.push(grid.offset(cluster)..grid.offset(cluster) + grid.cluster_size);
                link = grid.family.read_link(self.examiner.storage, fat..grid.offset(2), bits, cluster)?;
            }
            (link == Link::End && clusters.len() as u64 == count).then(|| cut(clusters, size))
        };
        self.marks.fats.range(..(grid.offset(2), 0)).take_while(|_| !self.examiner.is_exhausted()).find_map(follow)
    }

    fn as_stated_live(&self, file: &Open) -> Option<Outcome> {
        file.is_live().then(|| self.as_stated(file))?
    }

    fn as_stated(&self, file: &Open) -> Option<Outcome> {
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
    fn as_container(&self, file: &Open) -> Option<Outcome> {
        let ranges = cut(std::iter::once(file.start..file.start.checked_add(file.size()?)?), u64::MAX);
        let is_container = file.format.is_none()
            && self.are_free(&ranges, file.start, false)
            && grids::is_image(self.examiner.storage, file.start);
        is_container.then_some((ranges, Trust::Unsure, "it is taken to be in one piece"))
    }

    fn in_one_piece(&self, file: &Open) -> Option<Outcome> {
        let format = file.format.filter(|_| !self.occupancy.contains(file.start) && !file.has_lost_start)?;
        let [near, far] = [true, false].map(|item| self.next_obstacle(file.start + 1, item));
        let end = file.size().map(|offset| file.start.saturating_add(offset));
        let up_to = |end: u64| cut(std::iter::once(file.start..end), u64::MAX);
        let examine =
            |limit: u64, is_thorough: bool| self.examiner.examine(format, &up_to(end.unwrap_or(limit)), is_thorough);
        // Only a structure that holds from end to end may run over another signature.
        let (length, limit) = match (end.is_none_or(|end| end <= near)).then(|| examine(near, false)) {
            Some(Verdict::Whole { length, .. }) => (length, near),
            Some(Verdict::Broken { .. }) => return None,
            _ if far == near || end.is_some_and(|end| end > far) || self.examiner.is_exhausted() => return None,
            _ => match examine(far, false) {
                Verdict::Whole { length, strength } if strength > Strength::Stated => (length, far),
                _ => return None,
            },
        };
        let has_padding = || {
            (file.start + length..end.unwrap_or(0))
                .step_by(512)
                .all(|at| read_array::<1>(self.examiner.storage, at).is_some_and(|bytes| is_zero(&bytes)))
        };
        let has_trailer = || {
            (file.is_live() || has_padding()) && limit == near && matches!(examine(limit, true), Verdict::Whole { .. })
        };
        let evidence = "it lies in one piece, and its structure holds";
        (file.size().is_none_or(|value| value == length) || has_trailer())
            .then(|| (up_to(end.unwrap_or(file.start + length)), Trust::Sure, evidence))
    }

    fn in_pieces(&self, file: &Open, least: Strength) -> Option<Outcome> {
        let format = file.format.filter(|_| {
            !self.occupancy.contains(file.start) && !file.has_lost_start && !self.examiner.is_exhausted()
        })?;
        let has_checksums = !matches!(format, Format::Riff | Format::Tiff);
        let search = || self.examiner.assemble(format, file.size(), &mut self.pool(file), file.grid.cluster_size);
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
    fn unknown_format(&self, file: &Open, may_skip: bool) -> Option<Outcome> {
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
        let ranges = cut(clusters.map(|value| value..value + cluster), size);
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
    fn remains(&self, file: &Open) -> Option<Outcome> {
        let (cluster, medium) = (file.grid.cluster_size, self.examiner.storage.size());
        let is_start_there = !self.occupancy.contains(file.start) && !file.has_lost_start && file.start < medium;
        let Some(size) = file.size() else {
            let piece = cut(std::iter::once(file.start..self.next_obstacle(file.start + 1, true)), u64::MAX);
            let (Verdict::Broken { good, .. } | Verdict::Short { good }) =
                self.examiner.examine(file.format.filter(|_| is_start_there)?, &piece, false)
            else {
                return None;
            };
            // A film whose index is lost still has its frames.
            let length =
                if file.format == Some(Format::Mp4) { u64::MAX } else { Some(good).filter(|value| *value >= 4096)? };
            return Some((cut(piece, length.min(4 << 30)), Trust::Damaged, "only its start was found"));
        };
        if is_start_there {
            let ranges = cut(self.pool(file).map(|value| value..value + cluster), size);
            return Some(match file.format {
                Some(_) => (ranges, Trust::Damaged, "no choice of free clusters makes it whole"),
                None if self.examiner.texture(file.start, size) == Texture::Blank => {
                    (ranges, Trust::Damaged, "its start is blank")
                }
                None => (ranges, Trust::Unsure, "its pieces are guessed from the order of allocation"),
            });
        }
        let span = file.start..file.start.saturating_add(size).min(medium);
        let is_left = |at: u64| !self.occupancy.contains(at) && self.examiner.texture(at, 512) != Texture::Blank;
        span.clone()
            .step_by(cluster as usize)
            .take(MAX_SAMPLES)
            .any(is_left)
            .then(|| (cut(std::iter::once(span), size), Trust::Damaged, "its start is overwritten"))
    }
}
