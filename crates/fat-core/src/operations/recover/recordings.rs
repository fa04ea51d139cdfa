//! Hands recordings that lie in pieces, or were never finished, to the reassembly of `fat-content`.

use std::cell::{Cell, OnceCell};
use std::ops::Range;

use fat_content::{Assembly, Certainty, Format, Pieces, Reassembly, Reference, rebuild_file};

use super::assemble::{Assembler, Open};
use super::examiner::{Medium, bytes_in};
use super::grid::Grid;
use super::scan::append;
use super::{Rebuilt, Recovered, Trust};
use crate::model::byte_ranges::slice_ranges;

/// A silent track can be zeros for this long.
const LONGEST_SILENCE: u64 = 16 << 20;
/// At most this many finished clips are looked at for their codec settings.
const MAX_CLIPS: usize = 256;
/// At most this many different settings are kept.
const MAX_REFERENCES: usize = 16;

impl<'a> Assembler<'a> {
    /// Calls `work` with the free clusters of a grid, and those of them that start a file of one of these formats.
    fn reassemble(
        &self,
        grid: &Grid,
        formats: &[Format],
        work: impl FnOnce(&mut Reassembly, &[u64]) -> Vec<Assembly>,
    ) -> Vec<Assembly> {
        let is_free = |start: &u64| grid.starts_cluster(*start) && !self.occupancy.contains(*start);
        let is_wanted = |start: &u64| self.marks.format_at(*start).is_some_and(|format| formats.contains(&format));
        let wanted: Vec<u64> = self.signatures.iter().copied().filter(is_free).filter(is_wanted).collect();
        if wanted.is_empty() {
            return Vec::new();
        }
        let all_starts: Vec<u64> = self.signatures.iter().chain(&self.entry_starts).copied().filter(is_free).collect();
        let free = self
            .written_clusters(grid)
            .into_iter()
            .flat_map(|range| self.occupancy.gaps_in(range))
            .map(|gap| grid.round_up(gap.start)..gap.end);
        // The reassembly bounds its own work, so its reads are not charged to the examiner's budget.
        let medium = Medium { storage: self.examiner.storage, spent: &Cell::new(0) };
        work(&mut Reassembly::new(&medium, grid.cluster_size, free, &all_starts), &wanted)
    }

    /// Returns the clusters that hold data, together with the blank ones between them that can be silence.
    fn written_clusters(&self, grid: &Grid) -> Vec<Range<u64>> {
        let medium_size = self.examiner.storage.size();
        let mut written = Vec::new();
        for data in &self.marks.data {
            let clusters = grid.round_down(data.start)..grid.round_up(data.end + 1).min(medium_size);
            append(&mut written, clusters, LONGEST_SILENCE.max(grid.cluster_size));
        }
        written
    }

    /// Gives each assembly to the entry that has its start and its length. Incomplete ones wait for the last rule.
    fn accept(&mut self, assemblies: Vec<Assembly>, grid: &Grid, named: &mut Vec<Open<'a>>) {
        let mut taken = foldhash::HashSet::default();
        for assembly in assemblies {
            let trust = match assembly.certainty {
                Certainty::Supported => Trust::Sure,
                Certainty::Guessed => Trust::Unsure,
                _ => {
                    self.incomplete.insert(assembly.start, assembly);
                    continue;
                }
            };
            let size = bytes_in(&assembly.ranges);
            let entry = indices_at(named, assembly.start).find(|&index| named[index].size() == Some(size));
            let outcome = (assembly.ranges, trust, assembly.evidence);
            if let Some(index) = entry {
                self.give(&named[index], outcome);
                taken.insert(index);
            } else {
                self.give(&self.nameless(assembly.start, grid), outcome);
            }
        }
        let remaining = std::mem::take(named).into_iter().enumerate().filter(|(index, _)| !taken.contains(index));
        *named = remaining.map(|(_, file)| file).collect();
    }

    /// Separates the tracks that a recorder wrote by turns. `named` is sorted by the starts of the files.
    /// This must come before the rule for files in one piece, since the last track of a take looks like such a file.
    pub(super) fn separate_tracks(&mut self, grids: &[Grid], named: &mut Vec<Open<'a>>) {
        for grid in grids {
            let tracks = self.reassemble(grid, &[Format::Riff], |reassembly, starts| reassembly.by_turns(starts));
            self.accept(tracks, grid, named);
        }
    }

    /// Joins the pieces of videos: streams by their counters, and other formats by their indexes.
    pub(super) fn join_videos(&mut self, grids: &[Grid], named: &mut Vec<Open<'a>>) {
        for grid in grids {
            let streams = self.reassemble(grid, &[Format::TransportStream], |reassembly, starts| {
                let stated_size = |start: u64| named[indices_at(named, start).next()?].size();
                starts.iter().filter_map(|&start| reassembly.by_continuity(start, stated_size(start))).collect()
            });
            self.accept(streams, grid, named);
            let videos = self.reassemble(grid, &[Format::Mp4, Format::Riff], |reassembly, starts| {
                reassembly.by_index(starts, &self.marks.indexes)
            });
            self.accept(videos, grid, named);
        }
    }

    /// Returns the different codec settings of the clips that are whole. Those of the last clip come first.
    fn references(&self, present: &[Recovered]) -> Vec<Reference> {
        let medium = self.examiner.medium();
        let clips = present.iter().chain(&self.files).rev().filter(|file| is_whole_clip(file));
        let mut references: Vec<Reference> = Vec::new();
        for clip in clips.take(MAX_CLIPS) {
            if let Some(new) = Reference::of(&Pieces::new(&medium, &clip.ranges))
                && references.len() < MAX_REFERENCES
                && !references.iter().any(|known| known.is_like(&new))
            {
                references.push(new);
            }
        }
        references
    }

    /// Rebuilds the recordings that have their clusters but no index. `copies` are the files that were extended by
    /// unrecorded data. Each of those is replaced by its rebuilt form, or else kept as it is.
    pub(super) fn rebuild_listed(&mut self, present: &[Recovered], copies: Vec<Rebuilt>, given: &[Reference]) {
        let medium = self.examiner.medium();
        // The medium is searched for references only if a file needs them.
        let found = OnceCell::new();
        let references = || if given.is_empty() { &found.get_or_init(|| self.references(present))[..] } else { given };
        let rebuild = |file: &Recovered| {
            if !matches!(format_by_name(file), Some(Format::Mp4 | Format::Riff)) {
                return None;
            }
            let Assembly { header, ranges, evidence, .. } =
                rebuild_file(&Pieces::new(&medium, &file.ranges), references)?;
            let ranges = ranges.into_iter().flat_map(|range| slice_ranges(&file.ranges, range)).collect();
            let file = Recovered { ranges, zeros: 0, trust: Trust::Unsure, evidence, ..file.clone() };
            Some(Rebuilt { header, file })
        };
        let listed = present.iter().chain(&self.files).filter(|file| file.trust == Trust::Sure && file.zeros == 0);
        let mut rebuilt: Vec<Rebuilt> = listed.filter_map(rebuild).collect();
        for copy in copies {
            rebuilt.push(rebuild(&copy.file).unwrap_or(copy));
        }
        self.rebuilt.extend(rebuilt);
    }

    /// Rebuilds the recordings whose clusters are free and that have no index.
    /// `given` are the references that the user has named. If there are any, those on the medium are not used.
    pub(super) fn rebuild_unfinished(
        &mut self,
        grids: &[Grid],
        open: &mut Vec<Open<'a>>,
        present: &[Recovered],
        given: &[Reference],
    ) {
        for grid in grids {
            let assemblies = self.reassemble(grid, &[Format::Mp4, Format::Riff], |reassembly, starts| {
                let references = if given.is_empty() { &self.references(present) } else { given };
                let starts = starts.iter().filter(|start| !self.incomplete.contains_key(start));
                starts.filter_map(|&start| reassembly.rebuild(start, references)).collect()
            });
            for assembly in assemblies {
                self.accept_unfinished(assembly, grid, open);
            }
        }
    }

    fn accept_unfinished(&mut self, assembly: Assembly, grid: &Grid, open: &mut Vec<Open<'a>>) {
        let Assembly { start, header, ranges, evidence, .. } = assembly;
        let file = match open.iter().position(|file| file.start == start && file.found.is_some()) {
            Some(index) => open.remove(index),
            None => self.nameless(start, grid),
        };
        // The old header is not among the ranges, but no other file may take it.
        let media_start = ranges.first().map_or(start, |range| range.start);
        self.occupancy.insert(start..media_start.clamp(start + 1, start + grid.cluster_size));
        let mut recovered = self.claim(&file, (ranges, Trust::Unsure, evidence));
        recovered.zeros = 0;
        self.rebuilt.push(Rebuilt { header, file: recovered });
    }
}

/// Returns the indices of the files that start at `start`. The files are sorted by their starts.
fn indices_at(files: &[Open], start: u64) -> Range<usize> {
    files.partition_point(|file| file.start < start)..files.partition_point(|file| file.start <= start)
}

fn format_by_name(file: &Recovered) -> Option<Format> {
    Format::of_name(file.entry.as_ref()?.name())
}

fn is_whole_clip(file: &Recovered) -> bool {
    let is_clip = format_by_name(file) == Some(Format::Mp4) || matches!(file.extension, Some("mp4" | "mov"));
    is_clip && file.trust != Trust::Damaged
}
