//! Makes a playable file of an MP4 or QuickTime recording that has no index.
//!
//! Each unit of a frame follows its length, so one leads to the next. Audio can lie between two frames; the next
//! frame is then searched for. Where a unit runs past the known clusters, the next cluster is the first free one in
//! which a fitting unit follows at the right place.

use std::ops::Range;

use super::pieces::without_first;
use super::reference::Reference;
use super::{Assembly, Certainty, Reassembly};
use crate::formats::Format;
use crate::formats::mp4::find_box;
use crate::formats::riff::roughness;
use crate::video::codec::{Codec, HEADER_BYTES, Sequence, Unit};
use crate::video::writer::{self, NewTrack};
use crate::window::{Rest, Window, big_endian, read};

const MAX_UNIT: u64 = 16 << 20;
const MAX_FRAMES: usize = 4 << 20;
/// How many free clusters, beyond those that a unit needs, are tried as the next one.
const MAX_CANDIDATES: usize = 512;
/// The references are compared by this many frames.
const TRIAL_FRAMES: usize = 45;
const LEAST_FRAMES: usize = 3;
/// What is assumed between two frames without a reference.
const DEFAULT_GAP: u64 = 64 << 10;
const HEADER: u64 = 4 + HEADER_BYTES as u64;

#[derive(Clone, Copy)]
struct Found {
    offset: u64,
    end: u64,
    unit: Unit,
}

struct Follower<'a> {
    reassembly: &'a Reassembly<'a>,
    codec: Codec,
    reference: Option<&'a Reference>,
    clusters: Vec<u64>,
    /// The bytes of each frame in the file, and whether a player can start there.
    frames: Vec<(Range<u64>, bool)>,
    frame_number: Option<u32>,
    /// The first settings that the stream itself has: for the sequence, and for its pictures.
    settings: [Option<Vec<u8>>; 2],
}

/// Whether every fourth byte changes little, as the high bytes of uncompressed audio do.
fn is_smooth(bytes: &[u8]) -> bool {
    let steps = bytes
        .iter()
        .step_by(4)
        .zip(bytes.iter().step_by(4).skip(1))
        .map(|(one, next)| next.wrapping_sub(*one).cast_signed().unsigned_abs());
    steps.map(usize::from).sum::<usize>() < 4 * bytes.len()
}

impl Follower<'_> {
    fn largest_gap(&self) -> u64 {
        self.reference.map_or(DEFAULT_GAP, |reference| 2 * reference.largest_gap + 4096)
    }

    fn largest_unit(&self) -> u64 {
        let first = self.frames.first().map(|(frame, _)| frame.end - frame.start);
        let known = self.reference.map(|reference| reference.largest_frame).or(first);
        known.map_or(MAX_UNIT, |bytes| (4 * bytes).clamp(256 << 10, MAX_UNIT))
    }

    /// The unit that starts with these bytes, and its length with its prefix.
    fn unit_at(&self, bytes: &[u8]) -> Option<(Unit, u64)> {
        let length = Some(big_endian(bytes.get(..4)?)).filter(|length| (2..=self.largest_unit()).contains(length))?;
        let body = &bytes[4..bytes.len().min(4 + length.min(64) as usize)];
        let unit = self.codec.parse(body)?;
        // No unit contains these bytes (H.264, section 7.4.1), and silence does.
        let is_escaped = !body.windows(3).any(|three| matches!(three, [0, 0, ..=2]));
        let is_audio =
            || body.len() == 64 && length > 1024 && [0, 1].into_iter().any(|skipped| is_smooth(&body[skipped..]));
        (is_escaped && !is_audio() && (length < 64 << 10 || matches!(unit, Unit::Slice { .. } | Unit::Filler)))
            .then_some((unit, 4 + length))
    }

    /// Whether these bytes can be what the camera puts between two frames.
    fn is_gap(&self, bytes: &[u8]) -> bool {
        let Some(reference) = self.reference.filter(|_| !self.frames.is_empty()) else { return true };
        let Some((audio, frame_bytes)) =
            reference.audio.as_ref().and_then(|audio| Some((audio, audio.pcm_frame_bytes()? as usize)))
        else {
            return reference.gap_starts.is_empty()
                || self.frames.len() < LEAST_FRAMES
                || reference.gap_starts.contains(&(bytes[0] >> 1));
        };
        let sample = |frame: &[u8]| {
            let decode = if audio.codec_name() == b"twos" { i16::from_be_bytes } else { i16::from_le_bytes };
            f64::from(decode([frame[0], frame[1]])) / 32768.0
        };
        // Coded pictures read as noise, whose mean step is two thirds.
        let is_audio = |part: &[u8]| roughness(&part.chunks_exact(frame_bytes).map(sample).collect::<Vec<_>>()) < 0.4;
        (bytes.len() as u64).is_multiple_of(reference.gap_step)
            && bytes.len().is_multiple_of(frame_bytes)
            && bytes.chunks(64 * frame_bytes).all(is_audio)
    }

    /// The unit that follows offset `at` of the file in `self.clusters`: at once, or as a new frame after a gap.
    fn next_unit(&self, at: u64) -> Option<Found> {
        let fitting = |bytes: &[u8], skipped: usize| {
            let (unit, length) = self.unit_at(bytes.get(skipped..).filter(|rest| rest.len() as u64 >= HEADER)?)?;
            let offset = at + skipped as u64;
            self.codec.can_follow(self.frame_number, unit).then_some(Found { offset, end: offset + length, unit })
        };
        fitting(&self.reassembly.read_file(&self.clusters, at, 68), 0).or_else(|| {
            let bytes = self.reassembly.read_file(&self.clusters, at, self.largest_gap() + 68);
            let starts_frame = |found: &Found| match found.unit {
                Unit::Slice { is_first, .. } => is_first,
                Unit::Filler | Unit::PictureSettings => false,
                // These have few fixed bits, so another unit has to follow them.
                _ => bytes.get((found.end - at) as usize..).is_some_and(|rest| self.unit_at(rest).is_some()),
            };
            let units = memchr::memchr_iter(0, &bytes)
                .filter(|skipped| *skipped > 0)
                .filter_map(|skipped| fitting(&bytes, skipped));
            units.filter(starts_frame).take(4).find(|found| self.is_gap(&bytes[..(found.offset - at) as usize]))
        })
    }

    /// Whether a frame starts in a cluster, so that it cannot be the middle of another.
    fn has_frame_start(&self, cluster: u64) -> bool {
        let bytes = read(self.reassembly.medium, cluster, self.reassembly.cluster_size);
        // Only a length that starts with two zeros is unlikely to occur by chance.
        let is_start = |at: usize| matches!(self.unit_at(&bytes[at..]), Some((Unit::Slice { is_first: true, .. }, _)));
        memchr::memmem::find_iter(&bytes, &[0, 0]).any(is_start)
    }

    /// Adds the clusters up to the one in which the unit after `at` starts.
    fn next_unit_in_new_clusters(&mut self, at: u64) -> Option<Found> {
        let (size, known) = (self.reassembly.cluster_size, self.clusters.len());
        let needed = |end: u64| (end.div_ceil(size) as usize).saturating_sub(known);
        let counts = needed(at + HEADER).max(1)..=needed(at + self.largest_gap() + HEADER);
        let free: Vec<u64> =
            self.reassembly.unclaimed_after(self.clusters[known - 1]).take(counts.end() + MAX_CANDIDATES).collect();
        let (mut middles, mut screened) = (Vec::new(), 0);
        for (position, &last) in free.iter().enumerate() {
            for count in counts.clone().take_while(|count| *count <= position + 1) {
                while count <= position && screened < position && middles.len() < count - 1 {
                    middles.extend(Some(free[screened]).filter(|&cluster| !self.has_frame_start(cluster)));
                    screened += 1;
                }
                // A header that lies across a border needs two clusters that follow each other.
                let adjacent = (count == position + 1 || count == 2).then(|| &free[position + 1 - count..position]);
                for before in
                    [middles.get(..count - 1), adjacent].into_iter().flatten().take_while(|_| self.reassembly.spend())
                {
                    self.clusters.extend(before.iter().chain([&last]));
                    if let Some(found) = self.next_unit(at).filter(|found| needed(found.offset + HEADER) == count) {
                        return Some(found);
                    }
                    self.clusters.truncate(known);
                }
            }
        }
        None
    }

    fn follow(&mut self, mut at: u64, most_frames: usize) {
        let (mut frame, mut has_slice, mut is_key) = (at..at, false, false);
        while self.frames.len() < most_frames {
            let found = self.next_unit(at).or_else(|| self.next_unit_in_new_clusters(at));
            let continues = |found: Found| {
                found.offset == at
                    && (!has_slice || matches!(found.unit, Unit::Slice { is_first: false, .. } | Unit::Filler))
            };
            if !found.is_some_and(continues) {
                let is_whole = has_slice && frame.end <= self.clusters.len() as u64 * self.reassembly.cluster_size;
                self.frames.extend(is_whole.then_some((frame, is_key)));
                let start = found.map_or(at, |found| found.offset);
                (frame, has_slice, is_key) = (start..start, false, false);
            }
            let Some(found) = found else { return };
            match found.unit {
                Unit::Slice { is_key: is_key_slice, frame_number, .. } => {
                    (has_slice, is_key, self.frame_number) = (true, is_key_slice, frame_number)
                }
                Unit::SequenceSettings | Unit::PictureSettings => {
                    let body =
                        || self.reassembly.read_file(&self.clusters, found.offset + 4, found.end - found.offset - 4);
                    self.settings[usize::from(found.unit == Unit::PictureSettings)].get_or_insert_with(body);
                    if let Some(sequence) =
                        self.settings[0].as_deref().filter(|_| self.reference.is_none()).and_then(Sequence::parse)
                    {
                        self.codec = Codec::H264 { frame_number_bits: Some(sequence.frame_number_bits) };
                    }
                }
                _ => {}
            }
            (at, frame.end) = (found.end, found.end);
        }
    }

    /// How badly the reference fits; the lowest is best. Two channels of a camera differ in the size of their frames.
    fn misfit(&self) -> (bool, usize, u64) {
        let Some(reference) = self.reference else { return (true, usize::MAX, 0) };
        let mean =
            self.frames.iter().map(|(frame, _)| frame.end - frame.start).sum::<u64>() / self.frames.len().max(1) as u64;
        let has_other_settings = self.settings[0]
            .as_ref()
            .is_some_and(|own| memchr::memmem::find(&reference.video.description, own).is_none());
        (
            has_other_settings,
            (TRIAL_FRAMES - self.frames.len()) / 16,
            100 * mean.max(reference.mean_frame) / mean.min(reference.mean_frame).max(1),
        )
    }
}

impl Reassembly<'_> {
    /// Makes a playable file of the unfinished recording that starts in this cluster: MP4 or QuickTime in H.264 or
    /// HEVC, WAV or AVI. A film takes its codec settings from the reference that fits best, or from its own stream.
    pub fn rebuild(&mut self, start: u64, references: &[Reference]) -> Option<Assembly> {
        let (clusters, assembly) =
            match Format::of_opening(&read(self.medium, start, 512)).filter(|_| self.pool.contains(start))? {
                Format::Mp4 => self.rebuild_movie(start, references)?,
                Format::Riff => self.rebuild_riff(start)?,
                _ => return None,
            };
        clusters.into_iter().for_each(|cluster| self.pool.take(cluster));
        Some(assembly)
    }

    fn rebuild_movie<'r>(&'r self, start: u64, references: &'r [Reference]) -> Option<(Vec<u64>, Assembly)> {
        let file = Rest(self.medium, start);
        let window = &mut Window::new(&file, false);
        let media = find_box(window, b"mdat").map(|media| media.start).filter(|media| *media < MAX_UNIT)?;
        let follow = |reference: Option<&'r Reference>, most_frames: usize| {
            let codec = reference.map_or(Codec::H264 { frame_number_bits: None }, |reference| reference.codec);
            let clusters =
                (0..media.div_ceil(self.cluster_size)).map(|number| start + number * self.cluster_size).collect();

            let mut follower = Follower {
                reassembly: self,
                codec,
                reference,
                clusters,
                frames: Vec::new(),
                frame_number: None,
                settings: [None, None],
            };
            follower.follow(media, most_frames);
            follower
        };
        let trials = references.iter().map(|reference| follow(Some(reference), TRIAL_FRAMES));
        let best = trials.filter(|trial| trial.frames.len() >= LEAST_FRAMES).min_by_key(Follower::misfit);
        let Follower { reference, clusters, mut frames, settings, .. } =
            follow(best.filter(|best| !best.misfit().0).and_then(|best| best.reference), MAX_FRAMES);
        // A player cannot start before the first key frame.
        frames.drain(..frames.iter().position(|(_, is_key)| *is_key)?);
        let end = frames.last().filter(|_| frames.len() >= LEAST_FRAMES)?.0.end;

        let own = settings[0]
            .as_ref()
            .zip(settings[1].as_ref())
            .and_then(|(sequence, picture)| writer::h264_track(sequence, picture));
        let mut tracks = vec![NewTrack {
            like: reference.map(|reference| &reference.video).or(own.as_ref())?,
            chunks: frames.iter().map(|(frame, _)| (frame.start - media, 1)).collect(),
            sizes: frames.iter().map(|(frame, _)| (frame.end - frame.start) as u32).collect(),
            key_frames: (1..).zip(&frames).filter(|(_, (_, is_key))| *is_key).map(|(number, _)| number).collect(),
        }];
        if let Some((like, frame_bytes)) = reference
            .and_then(|reference| reference.audio.as_ref())
            .and_then(|audio| Some((audio, audio.pcm_frame_bytes()?)))
        {
            let gaps = frames
                .windows(2)
                .map(|pair| (pair[0].0.end - media, ((pair[1].0.start - pair[0].0.end) / frame_bytes) as u32));
            let chunks: Vec<_> = gaps.filter(|(_, samples)| *samples > 0).collect();
            tracks.extend((!chunks.is_empty()).then_some(NewTrack {
                like,
                chunks,
                sizes: Vec::new(),
                key_frames: Vec::new(),
            }));
        }
        let file_type = find_box(window, b"ftyp").and_then(|file_type| file_type.end).filter(|end| *end <= 256);
        let evidence = match (reference, tracks.len()) {
            (None, _) => "it had no index; its frames were found, and play at an assumed 30 a second, without audio",
            (_, 1) => "it had no index; its frames were found and given the settings of another clip, without audio",
            _ => "it had no index; its frames and its audio were found, and given the settings of another clip",
        };
        let header = writer::header(&read(&file, 0, file_type.unwrap_or(0)), &tracks, end - media);
        let ranges = without_first(self.ranges(clusters.iter().copied(), end), media);
        Some((clusters, Assembly { start, header, ranges, certainty: Certainty::Rebuilt, evidence }))
    }
}
