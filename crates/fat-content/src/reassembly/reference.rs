//! What a finished clip shows about the camera's other clips.

use std::collections::BTreeSet;
use std::ops::Range;

use crate::formats::mp4::find_movie;
use crate::video::codec::Codec;
use crate::video::movie::{Frame, Track};
use crate::window::{Source, Window, read};

/// The settings of a finished MP4 or QuickTime clip, for rebuilding an unfinished one.
pub struct Reference {
    pub(super) codec: Codec,
    pub(super) video: Track,
    /// The track of uncompressed audio, if that is all that lies between the frames.
    audio: Option<Track>,
    pub(super) mean_frame: u64,
    pub(super) largest_frame: u64,
    /// The most bytes between two frames.
    pub(super) largest_gap: u64,
    /// What the lengths of all gaps are multiples of. Cameras write uncompressed audio in blocks of one size.
    pub(super) gap_step: u64,
    /// The first bytes of the gaps, without their lowest bit. The set is empty if they follow no rule.
    pub(super) gap_starts: BTreeSet<u8>,
}

const SAMPLED_GAPS: usize = 256;
/// Fewer gaps show no rule.
const MIN_GAPS: usize = 8;
const MAX_GAP: u64 = 4 << 20;
/// More different first bytes are no rule.
const MAX_GAP_STARTS: usize = 4;
const COMPARED_SETTINGS_BYTES: usize = 32;

impl Reference {
    /// Returns `None` unless the file is a finished clip in H.264 or HEVC.
    pub fn of(file: &dyn Source) -> Option<Self> {
        let (movie, _) = find_movie(&mut Window::new(file))?;
        let mut tracks = movie.tracks;
        let position = tracks.iter().position(|track| track.has_units() && !track.frames.is_empty())?;
        let mut video = tracks.remove(position);
        let frames = std::mem::take(&mut video.frames);
        video.chunks = Vec::new();
        let audio = only_pcm_track(tracks);

        let gaps = gaps_between(&frames);
        let mut gap_starts = first_bytes(file, &gaps);
        if gap_starts.len() > MAX_GAP_STARTS || audio.is_some() {
            gap_starts.clear();
        }
        let frame_sizes = || frames.iter().map(|frame| u64::from(frame.size));
        Some(Self {
            codec: Codec::of(&video)?,
            mean_frame: frame_sizes().sum::<u64>() / frames.len() as u64,
            largest_frame: frame_sizes().max()?,
            largest_gap: gaps.iter().map(|gap| gap.end - gap.start).max().unwrap_or(0).min(MAX_GAP),
            gap_step: common_step(&gaps),
            gap_starts,
            audio,
            video,
        })
    }

    /// Returns its track of uncompressed audio, and the bytes of one sample of all channels.
    pub(super) fn pcm_audio(&self) -> Option<(&Track, u64)> {
        let track = self.audio.as_ref()?;
        Some((track, track.pcm_frame_bytes()?))
    }

    /// Whether the two have the same codec settings.
    pub fn is_like(&self, other: &Self) -> bool {
        self.video.geometry == other.video.geometry && codec_settings(&self.video) == codec_settings(&other.video)
    }
}

fn codec_settings(track: &Track) -> Option<&[u8]> {
    let settings = track.settings(b"avcC").or_else(|| track.settings(b"hvcC"))?;
    Some(&settings[..settings.len().min(COMPARED_SETTINGS_BYTES)])
}

/// Returns the settings of the one track that lies between the frames, if that is uncompressed audio.
fn only_pcm_track(mut tracks: Vec<Track>) -> Option<Track> {
    // A time code has one sample, before the first frame.
    tracks.retain(|track| track.chunks.len() > 1);
    let track = tracks.pop()?;
    if !tracks.is_empty() || track.pcm_frame_bytes().is_none() {
        return None;
    }
    Some(Track { chunks: Vec::new(), ..track })
}

fn gaps_between(frames: &[Frame]) -> Vec<Range<u64>> {
    let between = frames.array_windows().map(|[frame, next]| frame.offset + u64::from(frame.size)..next.offset);
    between.filter(|gap| !gap.is_empty()).collect()
}

/// The first gap is left out, because a stream of audio can start differently.
fn first_bytes(file: &dyn Source, gaps: &[Range<u64>]) -> BTreeSet<u8> {
    let sampled = gaps.iter().take(SAMPLED_GAPS).skip(1);
    sampled.filter_map(|gap| read(file, gap.start, 1).pop()).map(|byte| byte >> 1).collect()
}

/// The last quarter of the gaps is left out, because the last block of audio is shorter.
fn common_step(gaps: &[Range<u64>]) -> u64 {
    let early = &gaps[..gaps.len() * 3 / 4];
    if early.len() < MIN_GAPS {
        return 1;
    }
    early.iter().map(|gap| gap.end - gap.start).fold(0, greatest_common_divisor)
}

fn greatest_common_divisor(one: u64, other: u64) -> u64 {
    if other == 0 { one } else { greatest_common_divisor(other, one % other) }
}
