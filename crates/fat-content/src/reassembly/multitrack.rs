//! Separates the WAV files that a recorder has written side by side, one for each microphone.
//!
//! They start at equal distances, and then take equal turns. The length of a turn is the one under which the signal of
//! every file continues across the borders of its clusters.

use super::{Assembly, Certainty, Reassembly};
use crate::formats::riff::{self, Pcm};
use crate::window::{Rest, Source, Window};

const MAX_TRACKS: usize = 64;
/// A turn has at most so many clusters.
const MAX_TURN: usize = 256;
/// A length of turns is chosen by this many clusters of each file, and then checked on all.
const TRIAL_CLUSTERS: usize = 2 * MAX_TURN + 32;
/// How many samples on each side of a border are compared.
const SIDE: u64 = 96;
/// A length of turns is considered only if the trial has fewer jumps than this for each file.
const MAX_TRIAL_JUMPS: usize = 4;
/// The files are accepted only if they have more turns than this for each jump.
const MIN_TURNS_PER_JUMP: usize = 8;

struct Track {
    start: u64,
    size: u64,
    pcm: Pcm,
}

impl Reassembly<'_> {
    /// Puts together those of the WAV files, starting in these clusters, that were recorded at the same time.
    /// The starts must ascend.
    pub fn by_turns(&mut self, starts: &[u64]) -> Vec<Assembly> {
        let tracks: Vec<Track> = starts.iter().filter_map(|&start| self.read_track(start)).collect();
        let mut assemblies = Vec::new();
        let mut rest = &tracks[..];
        while rest.len() >= 2 && self.spend() {
            if let Some((group, first_turn)) = self.evenly_spaced(rest)
                && let Some(separated) = self.separate(group, first_turn)
            {
                assemblies.extend(separated);
                rest = &rest[group.len()..];
            } else {
                rest = &rest[1..];
            }
        }
        assemblies
    }

    fn read_track(&self, start: u64) -> Option<Track> {
        let file = Rest::new(self.medium, start);
        let window = &mut Window::new(&file);
        let pcm = Pcm::of(window)?;
        if pcm.data.is_empty() || !self.pool.contains(start) {
            return None;
        }
        let size = pcm.data.end.max(riff::stated_size(window)?);
        (size <= file.size()).then_some(Track { start, size, pcm })
    }

    /// Returns the first tracks that start at equal distances, and that distance in free clusters.
    fn evenly_spaced<'t>(&self, tracks: &'t [Track]) -> Option<(&'t [Track], usize)> {
        let distance = |[track, next]: &[Track; 2]| {
            let between = self.pool.after(track.start).take(MAX_TURN).position(|cluster| cluster == next.start)?;
            Some(between + 1)
        };
        let spacing = distance(tracks.first_chunk()?)?;
        // Files that follow each other whole were not recorded together.
        if spacing as u64 * self.cluster_size >= tracks[0].size {
            return None;
        }
        let neighbours = tracks.array_windows().take(MAX_TRACKS);
        let count = 1 + neighbours.take_while(|neighbours| distance(neighbours) == Some(spacing)).count();
        Some((&tracks[..count], spacing))
    }

    /// Gives the free clusters to the files in turns, until the first file has `most` or all are complete.
    fn distribute(&self, tracks: &[Track], first_turn: usize, turn: usize, most: usize) -> Vec<Vec<u64>> {
        let first = tracks[0].start;
        let mut free = [first].into_iter().chain(self.pool.after(first));
        let mut files = vec![Vec::new(); tracks.len()];
        let mut length = first_turn;
        loop {
            let mut has_grown = false;
            for (file, track) in files.iter_mut().zip(tracks) {
                let old_length = file.len();
                let missing = track.size.div_ceil(self.cluster_size) as usize - old_length;
                file.extend(free.by_ref().take(length.min(missing)));
                has_grown |= file.len() > old_length;
            }
            if !has_grown || files[0].len() >= most {
                return files;
            }
            length = turn;
        }
    }

    /// Whether the samples at the border between two clusters bend no more than those around them. `number` is that
    /// of the second cluster in the file.
    fn is_continuous(&self, track: &Track, number: usize, clusters: &[u64]) -> bool {
        let border = number as u64 * self.cluster_size;
        let side = (SIDE * track.pcm.frame_bytes as u64).min(self.cluster_size);
        if border < track.pcm.data.start + side || border + side > track.pcm.data.end {
            return true;
        }
        let samples = track.pcm.samples(&self.read_file(clusters, self.cluster_size - side, 2 * side), border - side);
        let bends: Vec<f64> =
            samples.array_windows().map(|[before, sample, after]| (before - 2.0 * sample + after).abs()).collect();
        let (left, right) = bends.split_at(bends.len() / 2);
        let (far_left, near_left) = left.split_at(left.len().saturating_sub(2));
        let (near_right, far_right) = right.split_at(right.len().min(3));
        let largest = |bends: &[f64]| bends.iter().copied().fold(0.0, f64::max);
        let at_border = largest(near_left).max(largest(near_right));
        let before = largest(far_left);
        let after = largest(far_right);
        // Samples that are cut at the wrong byte turn into noise.
        at_border <= 2.0 * before.max(after) && after <= 32.0 * before.max(1e-3)
    }

    /// Counts the borders at which a signal jumps, up to `most`.
    fn count_jumps(&self, tracks: &[Track], files: &[Vec<u64>], most: usize) -> usize {
        let mut jumps = 0;
        for number in 1..files.iter().map(Vec::len).max().unwrap_or(0) {
            for (track, file) in tracks.iter().zip(files) {
                if jumps == most {
                    return jumps;
                }
                let Some(clusters) = file.get(number - 1..=number) else { continue };
                if !self.spend() || !self.is_continuous(track, number, clusters) {
                    jumps += 1;
                }
            }
        }
        jumps
    }

    /// Returns the length of turns under which the starts of the files have the fewest jumps.
    fn best_turn(&self, tracks: &[Track], first_turn: usize) -> usize {
        let mut best = first_turn;
        let mut fewest_jumps = MAX_TRIAL_JUMPS * tracks.len();
        for turn in [first_turn].into_iter().chain(1..=MAX_TURN) {
            let files = self.distribute(tracks, first_turn, turn, TRIAL_CLUSTERS);
            let jumps = self.count_jumps(tracks, &files, fewest_jumps);
            if jumps < fewest_jumps {
                best = turn;
                fewest_jumps = jumps;
            }
        }
        best
    }

    fn separate(&mut self, tracks: &[Track], first_turn: usize) -> Option<Vec<Assembly>> {
        let turn = self.best_turn(tracks, first_turn);
        let files = self.distribute(tracks, first_turn, turn, usize::MAX);
        let turns: usize = files.iter().map(|file| file.len().div_ceil(turn)).sum();
        let jumps = self.count_jumps(tracks, &files, usize::MAX);
        let is_complete =
            tracks.iter().zip(&files).all(|(track, file)| file.len() as u64 * self.cluster_size >= track.size);
        if !is_complete || MIN_TURNS_PER_JUMP * jumps >= turns {
            return None;
        }
        // Noise and silence continue in any order, so a wrong order has to show jumps before the right one counts.
        let undivided = self.distribute(&tracks[..1], first_turn, turn, TRIAL_CLUSTERS);
        let (certainty, evidence) = if jumps == 0 && self.count_jumps(tracks, &undivided, 2) == 2 {
            (Certainty::Supported, "it was recorded in turns with other tracks, and its signal continues at every join")
        } else {
            (Certainty::Guessed, "it seems to have been recorded in turns with other tracks")
        };
        let mut assemblies = Vec::new();
        for (track, file) in tracks.iter().zip(files) {
            self.pool.take_all(&file);
            let ranges = self.ranges(file, track.size);
            assemblies.push(Assembly { start: track.start, header: Vec::new(), ranges, certainty, evidence });
        }
        Some(assemblies)
    }
}

#[test]
fn three_tones_come_apart_when_their_headers_are_written_first() {
    use super::pieces::Pieces;
    use crate::window::read;
    let tone = |step: f64| {
        crate::formats::riff::tests::wave(
            (0..26_000).map(move |index| ((f64::from(index) * step).sin() * 9000.0) as i16),
        )
    };
    let tones = [0.011, 0.017, 0.029].map(tone);
    let mut medium = Vec::new();
    let padded = tones.clone().map(|tone| [tone, vec![0; 4096]].concat());
    for turn in [0..1, 1..4, 4..7, 7..10, 10..13] {
        for tone in &padded {
            medium.extend(&tone[turn.start * 4096..turn.end * 4096]);
        }
    }
    let source = &medium[..];
    let starts = [0, 4096, 8192];
    let assemblies = Reassembly::new(&source, 4096, std::iter::once(0..medium.len() as u64), &starts).by_turns(&starts);
    let files: Vec<_> =
        assemblies.iter().map(|assembly| read(&Pieces::new(&source, &assembly.ranges), 0, u64::MAX)).collect();
    assert!(files == tones && assemblies[0].certainty == Certainty::Supported);
}
