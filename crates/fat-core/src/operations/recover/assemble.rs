//! Puts each file together. The rules run from the strongest evidence to the weakest, each over all files, so that
//! a weak rule never takes what a strong one would have given to another file.

use std::cmp::Reverse;
use std::collections::BTreeSet;
use std::ops::Range;

use fat_content::{Assembly, Format, Pieces, Reference, Strength, Verdict};
use foldhash::HashMap;

use super::contiguous::Trailer;
use super::examiner::{Depth, Examiner};
use super::folders::{Forest, Found};
use super::grid::Grid;
use super::guesses::Fragments;
use super::occupancy::Occupancy;
use super::scan::{BLOCK_SIZE, Marks, Start};
use super::{Rebuilt, Recovered, Trust};
use crate::error::Result;
use crate::model::entry::time::{Moment, Timestamp};
use crate::model::observer::{Observer, tick};
use crate::model::storage::Storage;

/// A file that is yet to be put together.
pub(super) struct Open<'a> {
    pub found: Option<&'a Found>,
    pub grid: Grid,
    pub start: u64,
    /// The format that its signature shows.
    pub format: Option<Format>,
    /// Whether its name promises a signature that is not there.
    pub has_lost_start: bool,
}

impl Open<'_> {
    pub(super) fn size(&self) -> Option<u64> {
        self.found.map(|file| file.node.valid_size())
    }

    fn is_deleted(&self) -> bool {
        self.found.is_some_and(|file| file.node.is_deleted)
    }

    /// Whether its entry was in force when the volume was last used.
    pub(super) fn is_live(&self) -> bool {
        self.found.is_some_and(|file| !file.node.is_deleted)
    }
}

/// What a rule makes of a file: its bytes, how far they can be trusted, and why.
pub(super) type Outcome = (Vec<Range<u64>>, Trust, &'static str);

/// What a file cannot reach across: claimed bytes, the starts that live entries name, and signatures.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Obstacles {
    All,
    /// A signature may be a part of the file.
    ExceptSignatures,
}

pub(super) struct Assembler<'a> {
    pub examiner: Examiner<'a>,
    pub marks: &'a Marks,
    pub grids: &'a [Grid],
    pub forest: &'a Forest,
    pub observer: &'a dyn Observer,
    pub occupancy: Occupancy,
    /// Where the live entries say that files start, and where signatures on a grid do.
    pub entry_starts: BTreeSet<u64>,
    pub signatures: Vec<u64>,
    /// The first byte that is proven to be older than the accident. Overwriting starts at the front.
    pub intact_from: u64,
    pub files: Vec<Recovered>,
    pub rebuilt: Vec<Rebuilt>,
    /// The recordings of which only some clusters were found, by their starts.
    pub incomplete: HashMap<u64, Assembly>,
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
        for range in &forest.clusters {
            occupancy.insert(range.clone());
        }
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
            rebuilt: Vec::new(),
            incomplete: HashMap::default(),
        }
    }

    /// Returns the paths of the files that are wholly overwritten. `present` are the files that the volumes list.
    pub fn run(&mut self, present: &[Recovered], references: &[Reference]) -> Result<Vec<String>> {
        let mut named: Vec<Open> = self.forest.files.iter().map(|file| self.open(file)).collect();
        // Of two entries for one place, the live or else the newer one is right.
        named.sort_by_key(|file| {
            let modified = file.found.and_then(|found| found.node.modified()).map(|moment| moment.stamp);
            (file.start, file.is_deleted(), Reverse(modified), file.size())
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
        self.separate_tracks(&grids, &mut named);
        self.apply(&mut named, |assembler, file| assembler.at_entry_length(file, Trailer::Forbidden))?;
        self.apply(&mut named, |assembler, file| assembler.at_entry_length(file, Trailer::Allowed))?;
        let mut nameless = self.carve(&self.signatures.clone(), &grids)?;
        self.join_videos(&grids, &mut named);
        self.apply(&mut named, |assembler, file| assembler.live_of_unknown_format(file, Fragments::Forbidden))?;
        // A file's gaps hold files that start after it, so those go first.
        named.append(&mut nameless);
        named.sort_by_key(|file| Reverse(file.start));
        self.apply(&mut named, |assembler, file| {
            assembler
                .in_pieces(file, Strength::Checked)
                .or_else(|| assembler.live_of_unknown_format(file, Fragments::Allowed))
        })?;
        self.apply(&mut named, |assembler, file| assembler.in_pieces(file, Strength::Stated))?;
        self.rebuild_unfinished(&grids, &mut named, present, references);
        self.apply(&mut named, |assembler, file| assembler.unknown_format(file, Fragments::Forbidden))?;
        self.apply(&mut named, |assembler, file| assembler.unknown_format(file, Fragments::Allowed))?;
        self.carve(&off_grid, &[Grid::aligned_at(0, BLOCK_SIZE)])?;
        named.sort_by_key(|file| (!file.is_live(), file.found.is_none(), Reverse(file.start)));
        self.apply(&mut named, Self::remains)?;
        let overwritten = named
            .iter()
            .filter_map(|file| file.found)
            .map(|file| format!("{}/{}", file.folder, file.node.name))
            .collect();
        self.collect_texts(&grids);
        Ok(overwritten)
    }

    fn live_of_unknown_format(&self, file: &Open, fragments: Fragments) -> Option<Outcome> {
        let outcome = self.unknown_format(file, fragments)?;
        if file.is_live() { Some(outcome) } else { None }
    }

    fn open(&self, found: &'a Found) -> Open<'a> {
        let grid = &self.grids[found.grid];
        let node = &found.node;
        let size = self.examiner.storage.size();
        let promised = if node.valid_size() > 0 { Format::of_name(&node.name) } else { None };
        // Windows clears the high word of a deleted entry's cluster. Drivers keep a file near its directory.
        let highs = if node.is_deleted && grid.family.can_lose_high_word() && node.metadata.first < 1 << 16 {
            grid.cluster(size).min(1 << 28) >> 16
        } else {
            0
        };
        let merit = |&start: &u64| {
            let whole = start..start.saturating_add(node.size()).min(size).max(start);
            let format = self.marks.format_at(start).filter(|format| Some(*format) == promised);
            let verdict = format.map(|format| self.examiner.examine(format, &[whole], Depth::Quick));
            let fits = matches!(verdict, Some(Verdict::Whole { length, .. }) if length == node.size());
            let has_data =
                start < size && !self.occupancy.contains(start) && !self.examiner.is_blank(start, BLOCK_SIZE);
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
        // A camera formats a card in the same way each time, so a new volume's grid can be that of the old files.
        let has_most_starts = |grid: &Grid| {
            let (on, off): (Vec<Start>, Vec<Start>) =
                self.marks.starts.iter().partition(|start| grid.starts_cluster(start.offset()));
            // Any table in a transport stream looks like its start.
            on.len() > off.iter().filter(|start| start.format() != Format::TransportStream).count()
        };
        let is_used = |index: usize| {
            self.grids[index].score > 0
                || self.forest.files.iter().any(|file| file.grid == index)
                || has_most_starts(&self.grids[index])
        };
        let mut grids: Vec<Grid> =
            (0..self.grids.len()).filter(|&index| is_used(index)).map(|index| self.grids[index].clone()).collect();
        grids.sort_by_key(|grid| Reverse(grid.score));
        let all = || self.marks.starts.iter().map(|start| start.offset());
        let is_on = |grids: &[Grid], offset: u64| grids.iter().any(|grid| grid.starts_cluster(offset));
        let is_distinct =
            |start: &u64| !is_on(&grids, *start) && self.marks.format_at(*start) != Some(Format::TransportStream);
        let shared = Grid::through_starts(&all().filter(is_distinct).collect::<Vec<_>>());
        if grids.is_empty() || shared.cluster_size > BLOCK_SIZE {
            grids.push(shared);
        }
        let (on_grid, off_grid) = all().partition(|&offset| is_on(&grids, offset));
        self.signatures = on_grid;
        (grids, off_grid)
    }

    /// Takes the nameless files that are in one piece. Returns the others.
    fn carve(&mut self, starts: &[u64], grids: &[Grid]) -> Result<Vec<Open<'a>>> {
        let mut open = Vec::new();
        for &start in starts {
            tick(self.observer, "Checking files", start, self.examiner.storage.size())?;
            let Some(grid) = grids.iter().find(|grid| grid.starts_cluster(start)) else { continue };
            if self.occupancy.contains(start) || self.entry_starts.contains(&start) {
                continue;
            }
            let file = self.nameless(start, grid);
            match self.at_own_length(&file) {
                Some(outcome) => self.give(&file, outcome),
                // A signature with the next right after it is no file.
                None if !self.examiner.is_exhausted()
                    && self.next_obstacle(start + 1, Obstacles::All) > start + BLOCK_SIZE =>
                {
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

    pub(super) fn nameless(&self, start: u64, grid: &Grid) -> Open<'a> {
        Open { found: None, grid: grid.clone(), start, format: self.marks.format_at(start), has_lost_start: false }
    }

    pub(super) fn give(&mut self, file: &Open, outcome: Outcome) {
        let recovered = self.claim(file, outcome);
        self.files.push(recovered);
    }

    /// Marks the file's bytes as accounted for.
    pub(super) fn claim(&mut self, file: &Open, (ranges, trust, evidence): Outcome) -> Recovered {
        for range in &ranges {
            self.occupancy.insert(range.start..range.end.next_multiple_of(BLOCK_SIZE));
        }
        if trust == Trust::Sure && file.format.is_some() {
            self.intact_from = self.intact_from.min(file.start);
        }
        // The ranges of a rebuilt file lack its first bytes.
        let first_block = file.start..file.start + BLOCK_SIZE;
        let has_first_bytes = ranges.first().is_some_and(|first| first.start == file.start);
        let medium = self.examiner.medium();
        let contents = Pieces::new(&medium, if has_first_bytes { &ranges } else { std::slice::from_ref(&first_block) });
        let extension = file.format.map(|format| format.extension_of(&contents));
        let date = if file.found.is_none() { file.format.and_then(|format| format.date_of(&contents)) } else { None };
        let date = date.map(|date| Moment {
            centiseconds: (date.time.2 % 2 * 100) as u8,
            ..Timestamp::new(date.date, date.time).into()
        });
        let entry = file.found.map(|found| found.node.clone());
        let folder = file.found.map(|found| found.folder.clone()).unwrap_or_default();
        let zeros = entry.as_ref().map_or(0, |node| node.size() - node.valid_size());
        Recovered { entry, folder, extension, date, ranges, zeros, trust, evidence }
    }

    /// The first byte from `offset` on that is taken, or where another file starts.
    pub(super) fn next_obstacle(&self, offset: u64, obstacles: Obstacles) -> u64 {
        let signature = match obstacles {
            Obstacles::All => self.signatures.get(self.signatures.partition_point(|signature| *signature < offset)),
            Obstacles::ExceptSignatures => None,
        };
        let places = [
            self.occupancy.next(offset).map(|range| range.start.max(offset)),
            self.entry_starts.range(offset..).next().copied(),
            signature.copied(),
        ];
        places.into_iter().flatten().fold(self.examiner.storage.size(), u64::min)
    }

    /// Whether nothing else has any of these bytes, or starts among them.
    pub(super) fn are_free(&self, ranges: &[Range<u64>], start: u64, obstacles: Obstacles) -> bool {
        ranges.iter().all(|range| {
            !self.occupancy.contains(range.start)
                && self.next_obstacle(range.start + u64::from(range.start == start), obstacles) >= range.end
        })
    }
}
