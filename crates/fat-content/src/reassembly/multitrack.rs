//! Separates the WAV files that a recorder has written side by side, one for each microphone.
//!
//! They start at equal distances, and then take equal turns. The length of a turn is the one under which the signal of
//! every file continues across the borders of its clusters.

use super::{Assembly, Certainty, Reassembly};
use crate::formats::riff::Pcm;
use crate::window::{Rest, Source, Window};

const MAX_TRACKS: usize = 64;
/// In clusters.
const MAX_TURN: usize = 256;
/// A length of turns is chosen by this many clusters of each file, and then checked on all.
const TRIAL_CLUSTERS: usize = 2 * MAX_TURN + 32;
/// How many samples on each side of a border are compared.
const SIDE: u64 = 96;

struct Track {
    start: u64,
    size: u64,
    pcm: Pcm,
}

impl Reassembly<'_> {
    /// Puts together those of the WAV files, starting in these clusters, that were recorded at the same time.
    /// The starts must ascend.
    pub fn by_turns(&mut self, starts: &[u64]) -> Vec<Assembly> {
        let (tracks, mut assemblies) =
            (starts.iter().filter_map(|&start| self.read_track(start)).collect::<Vec<_>>(), Vec::new());
        let mut rest = &tracks[..];
        while let [first, second, ..] = rest
            && self.spend()
        {
            let distance = |one: &Track, next: &Track| {
                self.pool.after(one.start).take(MAX_TURN).position(|cluster| cluster == next.start)
            };
            // Files that follow each other whole were not recorded together.
            let spacing =
                distance(first, second).filter(|&between| (between as u64 + 1) * self.cluster_size < first.size);
            let count = 1 + rest
                .windows(2)
                .take(MAX_TRACKS)
                .take_while(|pair| spacing.is_some() && distance(&pair[0], &pair[1]) == spacing)
                .count();
            let take = spacing.and_then(|between| self.separate(&rest[..count], between + 1));
            rest = &rest[if take.is_some() { count } else { 1 }..];
            assemblies.extend(take.into_iter().flatten());
        }
        assemblies
    }

    fn read_track(&self, start: u64) -> Option<Track> {
        let file = Rest(self.medium, start);
        let window = &mut Window::new(&file, false);
        let pcm = Pcm::of(window).filter(|pcm| !pcm.data.is_empty() && self.pool.contains(start))?;
        let total = if window.has(12, b"ds64") { window.little(20, 6) } else { window.little(4, 4) };
        Some(Track { start, size: pcm.data.end.max(8 + total.ok()?), pcm }).filter(|track| track.size <= file.size())
    }

    /// Deals out the free clusters, up to `most` to each file.
    fn deal(&self, tracks: &[Track], first_turn: usize, turn: usize, most: usize) -> Vec<Vec<u64>> {
        let (mut free, mut files) =
            ([tracks[0].start].into_iter().chain(self.pool.after(tracks[0].start)), vec![Vec::new(); tracks.len()]);
        for length in [first_turn].into_iter().chain(std::iter::repeat(turn)) {
            let before: usize = files.iter().map(Vec::len).sum();
            for (file, track) in files.iter_mut().zip(tracks) {
                let left = track.size.div_ceil(self.cluster_size) as usize - file.len();
                file.extend(free.by_ref().take(length.min(left)));
            }
            if files.iter().map(Vec::len).sum::<usize>() == before || files[0].len() >= most {
                break;
            }
        }
        files
    }

    /// Whether the samples at the border between two clusters bend no more than those around them.
    fn is_continuous(&self, track: &Track, number: usize, pair: [u64; 2]) -> bool {
        let (border, side) =
            (number as u64 * self.cluster_size, (SIDE * track.pcm.frame_bytes as u64).min(self.cluster_size));
        if border < track.pcm.data.start + side || border + side > track.pcm.data.end {
            return true;
        }
        let samples = track.pcm.samples(&self.read_file(&pair, self.cluster_size - side, 2 * side), border - side);
        let bends: Vec<f64> = samples.windows(3).map(|three| (three[0] - 2.0 * three[1] + three[2]).abs()).collect();
        let largest = |bends: &[f64]| bends.iter().copied().fold(0.0, f64::max);
        let (left, right) = bends.split_at(bends.len() / 2);
        let ((far_left, near_left), (near_right, far_right)) =
            (left.split_at(left.len().saturating_sub(2)), right.split_at(right.len().min(3)));
        let (left, right) = (largest(far_left), largest(far_right));
        // Samples that are cut at the wrong byte turn into noise.
        largest(near_left).max(largest(near_right)) <= 2.0 * left.max(right) && right <= 32.0 * left.max(1e-3)
    }

    /// The borders at which a signal jumps, up to `most`.
    fn count_jumps(&self, tracks: &[Track], files: &[Vec<u64>], most: usize) -> usize {
        let numbers = 1..files.iter().map(Vec::len).max().unwrap_or(0);
        let borders = numbers.flat_map(|number| {
            tracks.iter().zip(files).filter_map(move |(track, file)| {
                Some((track, number, [file[..file.len().min(number)].last().copied()?, *file.get(number)?]))
            })
        });
        borders
            .filter(|&(track, number, pair)| !self.spend() || !self.is_continuous(track, number, pair))
            .take(most)
            .count()
    }

    fn separate(&mut self, tracks: &[Track], first_turn: usize) -> Option<Vec<Assembly>> {
        let (mut turn, mut fewest) = (first_turn, 4 * tracks.len());
        for tried in [first_turn].into_iter().chain(1..=MAX_TURN) {
            let jumps = self.count_jumps(tracks, &self.deal(tracks, first_turn, tried, TRIAL_CLUSTERS), fewest);
            (turn, fewest) = if jumps < fewest { (tried, jumps) } else { (turn, fewest) };
        }
        let files = self.deal(tracks, first_turn, turn, usize::MAX);
        let turns: usize = files.iter().map(|file| file.len().div_ceil(turn)).sum();
        let jumps = self.count_jumps(tracks, &files, usize::MAX);
        let is_complete =
            tracks.iter().zip(&files).all(|(track, file)| file.len() as u64 * self.cluster_size >= track.size);
        (is_complete && 8 * jumps < turns).then_some(())?;
        // Noise and silence continue in any order, so a wrong order has to show jumps before the right one counts.
        let undivided = self.deal(&tracks[..1], first_turn, turn, TRIAL_CLUSTERS);
        let (certainty, evidence) = if jumps == 0 && self.count_jumps(tracks, &undivided, 2) == 2 {
            (Certainty::Supported, "it was recorded in turns with other tracks, and its signal continues at every join")
        } else {
            (Certainty::Guessed, "it seems to have been recorded in turns with other tracks")
        };
        files.iter().flatten().for_each(|&cluster| self.pool.take(cluster));
        let assembly = |(track, file): (&Track, Vec<u64>)| Assembly {
            start: track.start,
            header: Vec::new(),
            ranges: self.ranges(file, track.size),
            certainty,
            evidence,
        };
        Some(tracks.iter().zip(files).map(assembly).collect())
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
    let (tones, mut medium) = ([0.011, 0.017, 0.029].map(tone), Vec::new());
    let padded = tones.clone().map(|tone| [tone, vec![0; 4096]].concat());
    for turn in [0..1, 1..4, 4..7, 7..10, 10..13] {
        padded.iter().for_each(|tone| medium.extend(&tone[turn.start * 4096..turn.end * 4096]));
    }
    let (source, starts) = (&medium[..], [0, 4096, 8192]);
    let assemblies = Reassembly::new(&source, 4096, std::iter::once(0..medium.len() as u64), &starts).by_turns(&starts);
    let files: Vec<_> =
        assemblies.iter().map(|assembly| read(&Pieces::new(&source, &assembly.ranges), 0, u64::MAX)).collect();
    assert!(files == tones && assemblies[0].certainty == Certainty::Supported);
}
