//! What a finished clip shows about the camera's other clips.

use std::collections::BTreeSet;

use crate::formats::mp4::{MAX_INDEX, find_box};
use crate::video::codec::Codec;
use crate::video::movie::{Movie, Track};
use crate::window::{Source, Window, read};

/// The settings of a finished MP4 or QuickTime clip, for rebuilding an unfinished one.
pub struct Reference {
    pub(super) codec: Codec,
    pub(super) video: Track,
    /// If all that lies between the frames is uncompressed audio.
    pub(super) audio: Option<Track>,
    pub(super) mean_frame: u64,
    pub(super) largest_frame: u64,
    /// The most bytes between two frames.
    pub(super) largest_gap: u64,
    /// What the lengths of all gaps are multiples of. Cameras write uncompressed audio in blocks of one size.
    pub(super) gap_step: u64,
    /// The first bytes of what lies between two frames, without their lowest bit. Empty if they follow no rule.
    pub(super) gap_starts: BTreeSet<u8>,
}

const SAMPLED_GAPS: usize = 256;
const LEAST_GAPS: usize = 8;
const MAX_GAP: u64 = 4 << 20;

fn greatest_common_divisor(one: u64, other: u64) -> u64 {
    if other == 0 { one } else { greatest_common_divisor(other, one % other) }
}

impl Reference {
    /// `None` unless the file is a finished clip in H.264 or HEVC.
    pub fn of(file: &dyn Source) -> Option<Self> {
        let index = find_box(&mut Window::new(file, false), b"moov")?;
        let mut tracks = Movie::parse(&read(file, index.start, (index.end? - index.start).min(MAX_INDEX)))?.tracks;
        let mut video = tracks.remove(tracks.iter().position(|track| track.has_units() && !track.frames.is_empty())?);
        let frames = std::mem::take(&mut video.frames);
        let gaps =
            frames.windows(2).map(|pair| pair[0].0 + u64::from(pair[0].1)..pair[1].0).filter(|gap| !gap.is_empty());
        let first_bytes = gaps.clone().take(SAMPLED_GAPS).skip(1).filter_map(|gap| read(file, gap.start, 1).pop());
        let gap_starts: BTreeSet<u8> = first_bytes.map(|byte| byte >> 1).collect();
        // The last block of audio is shorter, and a few gaps show no rule.
        let lengths: Vec<u64> = gaps.clone().map(|gap| gap.end - gap.start).collect();
        let early = lengths.get(..lengths.len() * 3 / 4).filter(|early| early.len() >= LEAST_GAPS).unwrap_or(&[1]);
        // A time code has one sample, before the first frame.
        tracks.retain(|track| track.chunks.len() > 1);
        let audio = tracks.pop().filter(|track| tracks.is_empty() && track.pcm_frame_bytes().is_some());
        video.chunks = Vec::new();
        Some(Self {
            codec: Codec::of(&video)?,
            mean_frame: frames.iter().map(|(_, size)| u64::from(*size)).sum::<u64>() / frames.len() as u64,
            largest_frame: frames.iter().map(|(_, size)| u64::from(*size)).max()?,
            gap_step: early.iter().copied().fold(0, greatest_common_divisor),
            largest_gap: gaps.map(|gap| gap.end - gap.start).max().unwrap_or(0).min(MAX_GAP),
            gap_starts: if gap_starts.len() <= 4 && audio.is_none() { gap_starts } else { BTreeSet::new() },
            audio: audio.map(|track| Track { chunks: Vec::new(), ..track }),
            video,
        })
    }

    /// Whether the two have the same codec settings.
    pub fn is_like(&self, other: &Self) -> bool {
        let settings = |track: &Track| {
            [b"avcC", b"hvcC"]
                .into_iter()
                .find_map(|name| track.settings(name))
                .map(|bytes| bytes[..bytes.len().min(32)].to_vec())
        };
        self.video.geometry == other.video.geometry && settings(&self.video) == settings(&other.video)
    }
}
