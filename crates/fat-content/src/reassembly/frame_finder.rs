//! Finds the frames of an MP4 or QuickTime recording that has no index.
//!
//! Each unit of a frame follows its length, so one leads to the next. Audio can lie between two frames; the next
//! frame is then searched for. Where a unit runs past the known clusters, the next cluster is the first free one in
//! which a fitting unit follows at the right place.

use std::ops::Range;

use super::Reassembly;
use super::reference::Reference;
use crate::formats::riff::roughness;
use crate::video::codec::{Codec, HEADER_BYTES, LENGTH_BYTES, Sequence, Unit};
use crate::video::movie::Track;
use crate::window::{big_endian, read};

pub(super) const MAX_UNIT: u64 = 16 << 20;
/// A unit may always have so many bytes, however small the known frames are.
const ALWAYS_PLAUSIBLE_UNIT: u64 = 256 << 10;
/// Only slices and filler are this long.
const LONG_UNIT: u64 = 64 << 10;
/// Fewer frames are found by chance.
pub(super) const MIN_FRAMES: usize = 3;
/// How many free clusters, beyond those that a unit needs, are tried as the next one.
const MAX_CANDIDATES: usize = 512;
/// How many possible starts of a frame are tried as the end of one gap.
const MAX_GAP_ENDS: usize = 4;
/// So many bytes are assumed between two frames without a reference.
const DEFAULT_GAP: u64 = 64 << 10;
/// A unit is recognised only if so many of its bytes are there, with its length.
const HEADER: u64 = LENGTH_BYTES + HEADER_BYTES as u64;
/// So many bytes of a unit are looked at, after its length.
const SAMPLE: u64 = 64;

pub(super) struct Frame {
    /// Its place in the file.
    pub bytes: Range<u64>,
    /// Whether a player can start with it.
    pub is_key: bool,
}

impl Frame {
    pub fn size(&self) -> u64 {
        self.bytes.end - self.bytes.start
    }
}

#[derive(Clone, Copy)]
struct FoundUnit {
    offset: u64,
    end: u64,
    unit: Unit,
}

/// A frame whose units are being collected.
struct PartialFrame {
    frame: Frame,
    has_slice: bool,
}

impl PartialFrame {
    fn starting_at(offset: u64) -> Self {
        Self { frame: Frame { bytes: offset..offset, is_key: false }, has_slice: false }
    }

    /// After its first slice, a frame has only further slices and filler.
    fn is_continued_by(&self, found: FoundUnit) -> bool {
        let may_follow_slice = matches!(found.unit, Unit::Slice { is_first: false, .. } | Unit::Filler);
        found.offset == self.frame.bytes.end && (!self.has_slice || may_follow_slice)
    }
}

pub(super) struct FrameFinder<'a> {
    reassembly: &'a Reassembly<'a>,
    reference: Option<&'a Reference>,
    codec: Codec,
    /// The clusters of the file, as far as they are known.
    pub clusters: Vec<u64>,
    pub frames: Vec<Frame>,
    /// The frame number of the last slice.
    frame_number: Option<u32>,
    /// The first settings for the sequence that the stream itself has.
    pub sequence_settings: Option<Vec<u8>>,
    pub picture_settings: Option<Vec<u8>>,
}

impl<'a> FrameFinder<'a> {
    /// Without a reference, the stream is taken to be H.264.
    pub fn new(reassembly: &'a Reassembly<'a>, reference: Option<&'a Reference>, clusters: Vec<u64>) -> Self {
        Self {
            reassembly,
            reference,
            codec: reference.map_or(Codec::H264 { frame_number_bits: None }, |reference| reference.codec),
            clusters,
            frames: Vec::new(),
            frame_number: None,
            sequence_settings: None,
            picture_settings: None,
        }
    }

    /// Collects frames from the offset `start` of the file on, until there are no more or there are enough.
    pub fn find_frames(&mut self, start: u64, most_frames: usize) {
        let mut partial = PartialFrame::starting_at(start);
        while self.frames.len() < most_frames {
            let at = partial.frame.bytes.end;
            let Some(found) = self.next_unit(at).or_else(|| self.next_unit_in_new_clusters(at)) else {
                self.keep_if_whole(partial);
                return;
            };
            if !partial.is_continued_by(found) {
                self.keep_if_whole(partial);
                partial = PartialFrame::starting_at(found.offset);
            }
            match found.unit {
                Unit::Slice { is_key, frame_number, .. } => {
                    partial.has_slice = true;
                    partial.frame.is_key = is_key;
                    self.frame_number = frame_number;
                }
                Unit::SequenceSettings | Unit::PictureSettings => self.note_settings(found),
                Unit::Prefix | Unit::Filler => {}
            }
            partial.frame.bytes.end = found.end;
        }
    }

    fn keep_if_whole(&mut self, partial: PartialFrame) {
        let known_bytes = self.clusters.len() as u64 * self.reassembly.cluster_size;
        if partial.has_slice && partial.frame.bytes.end <= known_bytes {
            self.frames.push(partial.frame);
        }
    }

    fn note_settings(&mut self, found: FoundUnit) {
        let settings =
            if found.unit == Unit::PictureSettings { &mut self.picture_settings } else { &mut self.sequence_settings };
        if settings.is_none() {
            let start = found.offset + LENGTH_BYTES;
            *settings = Some(self.reassembly.read_file(&self.clusters, start, found.end - start));
        }
        if self.reference.is_none()
            && let Some(sequence) = self.sequence_settings.as_deref().and_then(Sequence::parse)
        {
            self.codec = Codec::H264 { frame_number_bits: Some(sequence.frame_number_bits) };
        }
    }

    fn largest_gap(&self) -> u64 {
        self.reference.map_or(DEFAULT_GAP, |reference| 2 * reference.largest_gap + 4096)
    }

    fn largest_unit(&self) -> u64 {
        let known_frame = match (self.reference, self.frames.first()) {
            (Some(reference), _) => reference.largest_frame,
            (None, Some(first)) => first.size(),
            (None, None) => return MAX_UNIT,
        };
        (4 * known_frame).clamp(ALWAYS_PLAUSIBLE_UNIT, MAX_UNIT)
    }

    /// Returns the unit that starts with these bytes, and its length with its prefix.
    fn unit_at(&self, bytes: &[u8]) -> Option<(Unit, u64)> {
        let (prefix, rest) = bytes.split_at_checked(LENGTH_BYTES as usize)?;
        let length = big_endian(prefix);
        if !(2..=self.largest_unit()).contains(&length) {
            return None;
        }
        let sample = &rest[..rest.len().min(length.min(SAMPLE) as usize)];
        let unit = self.codec.parse(sample)?;
        // No unit contains these bytes (H.264, section 7.4.1), and silence does.
        if sample.array_windows().any(|bytes| matches!(bytes, [0, 0, ..=2])) {
            return None;
        }
        let is_audio = sample.len() as u64 == SAMPLE && length > 1024 && (is_smooth(sample) || is_smooth(&sample[1..]));
        let is_too_long = length >= LONG_UNIT && !matches!(unit, Unit::Slice { .. } | Unit::Filler);
        if is_audio || is_too_long {
            return None;
        }
        Some((unit, LENGTH_BYTES + length))
    }

    /// Returns the unit that starts with these bytes, at `offset` of the file, if it can follow the last slice.
    fn fitting_unit(&self, bytes: &[u8], offset: u64) -> Option<FoundUnit> {
        if (bytes.len() as u64) < HEADER {
            return None;
        }
        let (unit, length) = self.unit_at(bytes)?;
        self.codec.can_follow(self.frame_number, unit).then_some(FoundUnit { offset, end: offset + length, unit })
    }

    /// Returns the unit that follows offset `at` in the known clusters: at once, or as a new frame after a gap.
    fn next_unit(&self, at: u64) -> Option<FoundUnit> {
        let bytes = self.reassembly.read_file(&self.clusters, at, LENGTH_BYTES + SAMPLE);
        self.fitting_unit(&bytes, at).or_else(|| self.next_frame_after_gap(at))
    }

    fn next_frame_after_gap(&self, at: u64) -> Option<FoundUnit> {
        let bytes = self.reassembly.read_file(&self.clusters, at, self.largest_gap() + LENGTH_BYTES + SAMPLE);
        let starts_frame = |found: &FoundUnit| match found.unit {
            Unit::Slice { is_first, .. } => is_first,
            Unit::Filler | Unit::PictureSettings => false,
            // These have few fixed bits, so another unit has to follow them.
            Unit::SequenceSettings | Unit::Prefix => {
                bytes.get((found.end - at) as usize..).is_some_and(|rest| self.unit_at(rest).is_some())
            }
        };
        // The first byte of every plausible length is 0.
        let gap_lengths = memchr::memchr_iter(0, &bytes).filter(|length| *length > 0);
        let units = gap_lengths.filter_map(|length| self.fitting_unit(&bytes[length..], at + length as u64));
        units.filter(starts_frame).take(MAX_GAP_ENDS).find(|found| self.is_gap(&bytes[..(found.offset - at) as usize]))
    }

    /// Whether these bytes can be what the camera puts between two frames.
    fn is_gap(&self, bytes: &[u8]) -> bool {
        let Some(reference) = self.reference else { return true };
        if self.frames.is_empty() {
            return true;
        }
        if let Some((track, frame_bytes)) = reference.pcm_audio() {
            return (bytes.len() as u64).is_multiple_of(reference.gap_step)
                && is_pcm(bytes, track, frame_bytes as usize);
        }
        reference.gap_starts.is_empty()
            || self.frames.len() < MIN_FRAMES
            || reference.gap_starts.contains(&(bytes[0] >> 1))
    }

    /// Whether a frame starts in a cluster, so that it cannot be the middle of another.
    fn has_frame_start(&self, cluster: u64) -> bool {
        let bytes = read(self.reassembly.medium, cluster, self.reassembly.cluster_size);
        // Only a length that starts with two zeros is unlikely to occur by chance.
        let is_start = |at: usize| matches!(self.unit_at(&bytes[at..]), Some((Unit::Slice { is_first: true, .. }, _)));
        memchr::memmem::find_iter(&bytes, &[0, 0]).any(is_start)
    }

    /// Adds the clusters up to the one in which the unit after `at` starts.
    ///
    /// Each free cluster is tried as that last one. The new clusters before it are the first free ones in which no
    /// frame starts, or else the ones that directly precede it.
    fn next_unit_in_new_clusters(&mut self, at: u64) -> Option<FoundUnit> {
        let cluster_size = self.reassembly.cluster_size;
        let known = self.clusters.len();
        let needed_up_to = |end: u64| (end.div_ceil(cluster_size) as usize).saturating_sub(known);
        let fewest = needed_up_to(at + HEADER).max(1);
        let most = needed_up_to(at + self.largest_gap() + HEADER);
        let free: Vec<u64> =
            self.reassembly.unclaimed_after(self.clusters[known - 1]).take(most + MAX_CANDIDATES).collect();
        let mut middles = Vec::new();
        let mut screened = 0;
        for (position, &last) in free.iter().enumerate() {
            for count in fewest..=most.min(position + 1) {
                while count <= position && screened < position && middles.len() < count - 1 {
                    if !self.has_frame_start(free[screened]) {
                        middles.push(free[screened]);
                    }
                    screened += 1;
                }
                // A header that lies across a border needs two clusters that follow each other.
                let preceding = (count == position + 1 || count == 2).then(|| &free[position + 1 - count..position]);
                for before in [middles.get(..count - 1), preceding].into_iter().flatten() {
                    if !self.reassembly.spend() {
                        break;
                    }
                    self.clusters.extend(before);
                    self.clusters.push(last);
                    if let Some(found) = self.next_unit(at)
                        && needed_up_to(found.offset + HEADER) == count
                    {
                        return Some(found);
                    }
                    self.clusters.truncate(known);
                }
            }
        }
        None
    }
}

/// Whether every fourth byte changes little, as the high bytes of uncompressed audio do.
fn is_smooth(bytes: &[u8]) -> bool {
    let samples = bytes.iter().step_by(4);
    let steps =
        samples.clone().zip(samples.skip(1)).map(|(one, next)| next.wrapping_sub(*one).cast_signed().unsigned_abs());
    steps.map(usize::from).sum::<usize>() < 4 * bytes.len()
}

/// Whether the bytes are whole frames of this track's audio, and no part of them is noise.
fn is_pcm(bytes: &[u8], track: &Track, frame_bytes: usize) -> bool {
    /// Coded pictures read as noise, whose mean step is two thirds.
    const NOISE: f64 = 0.4;
    const FRAMES_PER_PART: usize = 64;
    let decode = if track.codec_name() == b"twos" { i16::from_be_bytes } else { i16::from_le_bytes };
    let is_audio = |part: &[u8]| {
        let samples: Vec<f64> =
            part.chunks_exact(frame_bytes).map(|frame| f64::from(decode([frame[0], frame[1]])) / 32768.0).collect();
        roughness(&samples) < NOISE
    };
    bytes.len().is_multiple_of(frame_bytes) && bytes.chunks(FRAMES_PER_PART * frame_bytes).all(is_audio)
}
