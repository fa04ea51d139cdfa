//! Hands recordings that lie in pieces, or were never finished, to the reassembly of `fat-content`.

use std::cell::{Cell, OnceCell};

use fat_content::{Assembly, Certainty, Format, Pieces, Reassembly, Reference, rebuild_file};

use super::assemble::{Assembler, Open};
use super::examiner::{Medium, bytes_in};
use super::grids::Grid;
use super::scan::append;
use super::{Rebuilt, Recovered, Trust};
use crate::model::byte_ranges::slice_ranges;

/// A silent track can be zeros for this long.
const LONGEST_SILENCE: u64 = 16 << 20;
/// How many finished clips are looked at, and how many kinds of settings are kept.
const MAX_CLIPS: usize = 256;
const MAX_REFERENCES: usize = 16;

impl<'a> Assembler<'a> {
    /// Calls `work` with the free clusters of a grid, and those of them that start a file of one of these formats.
    fn reassemble(
        &self,
        grid: &Grid,
        formats: &[Format],
        work: impl FnOnce(&mut Reassembly, &[u64]) -> Vec<Assembly>,
    ) -> Vec<Assembly> {
        let is_free = |start: &u64| grid.within(*start) == 0 && !self.occupancy.contains(*start);
        let starts: Vec<u64> = self.signatures.iter().chain(&self.entry_starts).copied().filter(is_free).collect();
        let is_wanted = |start: &u64| {
            is_free(start) && self.marks.format_at(*start).is_some_and(|format| formats.contains(&format))
        };
        let wanted: Vec<u64> = self.signatures.iter().copied().filter(is_wanted).collect();
        if wanted.is_empty() {
            return Vec::new();
        }
        let (mut written, size) = (Vec::new(), self.examiner.storage.size());
        let round_up = |offset: u64| offset + (grid.cluster_size - grid.within(offset)) % grid.cluster_size;
        for range in &self.marks.data {
            let start = range.start.saturating_sub(grid.within(range.start));
            append(&mut written, start..round_up(range.end + 1).min(size), LONGEST_SILENCE.max(grid.cluster_size));
        }
        let free =
            written.into_iter().flat_map(|range| self.occupancy.gaps_in(range)).map(|gap| round_up(gap.start)..gap.end);
        // The reassembly bounds its own work.
        let medium = Medium { storage: self.examiner.storage, spent: &Cell::new(0) };
        work(&mut Reassembly::new(&medium, grid.cluster_size, free, &starts), &wanted)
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
            let mut at_start = (named.partition_point(|file| file.start < assembly.start)..named.len())
                .take_while(|&index| named[index].start == assembly.start);
            let entry = at_start.find(|&index| named[index].size() == Some(bytes_in(&assembly.ranges)));
            let nameless = self.nameless(assembly.start, grid);
            self.give(entry.map_or(&nameless, |index| &named[index]), (assembly.ranges, trust, assembly.evidence));
            taken.extend(entry);
        }
        let mut indices = 0..;
        named.retain(|_| indices.next().is_some_and(|index| !taken.contains(&index)));
    }

    /// This goes before the files in one piece, since the last track of a take looks like one. `named` is sorted.
    pub(super) fn separate_tracks(&mut self, grids: &[Grid], named: &mut Vec<Open<'a>>) {
        for grid in grids {
            let tracks = self.reassemble(grid, &[Format::Riff], |reassembly, starts| reassembly.by_turns(starts));
            self.accept(tracks, grid, named);
        }
    }

    pub(super) fn join_films(&mut self, grids: &[Grid], named: &mut Vec<Open<'a>>) {
        for grid in grids {
            let streams = self.reassemble(grid, &[Format::TransportStream], |reassembly, starts| {
                let entry = |start: u64| {
                    named.get(named.partition_point(|file| file.start < start)).filter(|file| file.start == start)
                };
                starts
                    .iter()
                    .filter_map(|&start| reassembly.by_continuity(start, entry(start).and_then(Open::size)))
                    .collect()
            });
            self.accept(streams, grid, named);
            let films = self.reassemble(grid, &[Format::Mp4, Format::Riff], |reassembly, starts| {
                reassembly.by_index(starts, &self.marks.indexes)
            });
            self.accept(films, grid, named);
        }
    }

    /// One for each kind of settings among the clips that are whole, the last on the medium first.
    fn references(&self, present: &[Recovered]) -> Vec<Reference> {
        let is_clip = |file: &&Recovered| {
            let by_name = file.entry.as_ref().and_then(|entry| Format::of_name(entry.name()));
            file.trust != Trust::Damaged
                && (by_name == Some(Format::Mp4) || matches!(file.extension, Some("mp4" | "mov")))
        };
        let (medium, mut references) = (self.examiner.medium(), Vec::<Reference>::new());
        for clip in present.iter().chain(&self.files).rev().filter(is_clip).take(MAX_CLIPS) {
            let reference = Reference::of(&Pieces::new(&medium, &clip.ranges));
            references.extend(
                reference.filter(|new| {
                    references.len() < MAX_REFERENCES && !references.iter().any(|known| known.is_like(new))
                }),
            );
        }
        references
    }

    /// Rebuilds those of the files, and of the copies with unrecorded data, that have their clusters but no index.
    /// A copy is replaced by its rebuilt form.
    pub(super) fn rebuild_listed(&mut self, present: &[Recovered], copies: Vec<Rebuilt>, given: &[Reference]) {
        let (medium, found) = (self.examiner.medium(), OnceCell::new());
        let references = || if given.is_empty() { &found.get_or_init(|| self.references(present))[..] } else { given };
        let rebuild = |file: &Recovered| {
            matches!(Format::of_name(file.entry.as_ref()?.name())?, Format::Mp4 | Format::Riff).then_some(())?;
            let Assembly { header, ranges, evidence, .. } =
                rebuild_file(&Pieces::new(&medium, &file.ranges), references)?;
            let ranges = ranges.into_iter().flat_map(|range| slice_ranges(&file.ranges, range)).collect();
            Some(Rebuilt {
                header,
                file: Recovered { ranges, zeros: 0, trust: Trust::Unsure, evidence, ..file.clone() },
            })
        };
        let listed = present.iter().chain(&self.files).filter(|file| file.trust == Trust::Sure && file.zeros == 0);
        let rebuilt: Vec<Rebuilt> = listed
            .filter_map(rebuild)
            .chain(copies.into_iter().map(|copy| rebuild(&copy.file).unwrap_or(copy)))
            .collect();
        self.rebuilt.extend(rebuilt);
    }

    /// `given` are the references that the user has named. They come before those on the medium.
    pub(super) fn rebuild_unfinished(
        &mut self,
        grids: &[Grid],
        open: &mut Vec<Open<'a>>,
        present: &[Recovered],
        given: &[Reference],
    ) {
        for grid in grids {
            let assemblies = self.reassemble(grid, &[Format::Mp4, Format::Riff], |reassembly, starts| {
                let found = if given.is_empty() { self.references(present) } else { Vec::new() };
                let starts = starts.iter().filter(|start| !self.incomplete.contains_key(start));
                starts
                    .filter_map(|&start| reassembly.rebuild(start, if given.is_empty() { &found } else { given }))
                    .collect()
            });
            for Assembly { start, header, ranges, evidence, .. } in assemblies {
                let entry = open.iter().position(|file| file.start == start && file.found.is_some());
                let file = entry.map_or_else(|| self.nameless(start, grid), |index| open.remove(index));
                let media_start = ranges.first().map_or(start, |range| range.start);
                self.occupancy.insert(start..media_start.clamp(start + 1, start + grid.cluster_size));
                let mut recovered = self.claim(&file, (ranges, Trust::Unsure, evidence));
                recovered.zeros = 0;
                self.rebuilt.push(Rebuilt { header, file: recovered });
            }
        }
    }
}
