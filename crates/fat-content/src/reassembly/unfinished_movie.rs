//! Makes a playable file of an MP4 or QuickTime recording that has no index: finds its frames with the reference that
//! fits best, and writes an index of them.

use super::frame_finder::{Frame, FrameFinder, MAX_UNIT, MIN_FRAMES};
use super::pieces::without_first;
use super::reference::Reference;
use super::{Assembly, Certainty, Reassembly};
use crate::formats::mp4::find_box;
use crate::video::movie::Track;
use crate::video::writer::{self, NewTrack};
use crate::window::{Rest, Window, read};

const MAX_FRAMES: usize = 4 << 20;
/// The references are compared by this many frames.
const TRIAL_FRAMES: usize = 45;
/// A reference that finds only so many frames fewer than another one can still be the better one.
const FRAMES_PER_RANK: usize = 16;
const MAX_FILE_TYPE_BYTES: u64 = 256;

/// How badly a reference fits. The fields are compared in their order, and the lowest value is best.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Misfit {
    has_other_settings: bool,
    missing_frames: usize,
    /// The larger mean size of a frame, in percent of the smaller one. Two channels of a camera differ in that.
    size_ratio: u64,
}

impl Misfit {
    fn of(trial: &FrameFinder, reference: &Reference) -> Self {
        let mean = trial.frames.iter().map(Frame::size).sum::<u64>() / trial.frames.len().max(1) as u64;
        let own_settings = trial.sequence_settings.as_ref();
        Self {
            has_other_settings: own_settings
                .is_some_and(|own| memchr::memmem::find(&reference.video.description, own).is_none()),
            missing_frames: (TRIAL_FRAMES - trial.frames.len()) / FRAMES_PER_RANK,
            size_ratio: 100 * mean.max(reference.mean_frame) / mean.min(reference.mean_frame).max(1),
        }
    }
}

impl Reassembly<'_> {
    pub(super) fn rebuild_movie(&self, start: u64, references: &[Reference]) -> Option<(Vec<u64>, Assembly)> {
        let file = Rest::new(self.medium, start);
        let window = &mut Window::new(&file);
        let media_start = find_box(window, b"mdat")?.start;
        if media_start >= MAX_UNIT {
            return None;
        }
        let reference = self.best_reference(start, media_start, references);
        let mut finder = FrameFinder::new(self, reference, self.contiguous_clusters(start, media_start));
        finder.find_frames(media_start, MAX_FRAMES);
        // A player cannot start before the first key frame.
        let frames = &finder.frames[finder.frames.iter().position(|frame| frame.is_key)?..];
        if frames.len() < MIN_FRAMES {
            return None;
        }
        let end = frames.last()?.bytes.end;

        let own_settings;
        let settings = match reference {
            Some(reference) => &reference.video,
            None => {
                own_settings =
                    writer::h264_track(finder.sequence_settings.as_ref()?, finder.picture_settings.as_ref()?)?;
                &own_settings
            }
        };
        let mut tracks = vec![video_track(settings, frames, media_start)];
        tracks.extend(reference.and_then(|reference| audio_track(reference, frames, media_start)));
        let evidence = match (reference, tracks.len()) {
            (None, _) => "it had no index; its frames were found, and play at an assumed 30 a second, without audio",
            (_, 1) => "it had no index; its frames were found and given the settings of another clip, without audio",
            _ => "it had no index; its frames and its audio were found, and given the settings of another clip",
        };
        let header = writer::header(&file_type_box(window), &tracks, end - media_start);
        let ranges = without_first(self.ranges(finder.clusters.iter().copied(), end), media_start);
        Some((finder.clusters, Assembly { start, header, ranges, certainty: Certainty::Rebuilt, evidence }))
    }

    /// Returns `None` if no reference finds frames, or if the stream has settings that none of those has.
    fn best_reference<'r>(&self, start: u64, media_start: u64, references: &'r [Reference]) -> Option<&'r Reference> {
        let mut fitting = Vec::new();
        for reference in references {
            let mut trial = FrameFinder::new(self, Some(reference), self.contiguous_clusters(start, media_start));
            trial.find_frames(media_start, TRIAL_FRAMES);
            if trial.frames.len() >= MIN_FRAMES {
                fitting.push((Misfit::of(&trial, reference), reference));
            }
        }
        let (misfit, best) = fitting.into_iter().min_by_key(|(misfit, _)| *misfit)?;
        if misfit.has_other_settings { None } else { Some(best) }
    }
}

/// Returns the file's `ftyp` box, or no bytes if it has none.
fn file_type_box(window: &mut Window) -> Vec<u8> {
    match find_box(window, b"ftyp").and_then(|contents| contents.end) {
        Some(end) if end <= MAX_FILE_TYPE_BYTES => read(window.source, 0, end),
        _ => Vec::new(),
    }
}

/// Each frame is a chunk of its own.
fn video_track<'a>(settings: &'a Track, frames: &[Frame], media_start: u64) -> NewTrack<'a> {
    NewTrack {
        like: settings,
        chunks: frames.iter().map(|frame| (frame.bytes.start - media_start, 1)).collect(),
        sizes: frames.iter().map(|frame| frame.size() as u32).collect(),
        key_frames: (1..).zip(frames).filter(|(_, frame)| frame.is_key).map(|(number, _)| number).collect(),
    }
}

/// Each gap between two frames is a chunk, if the reference has uncompressed audio there.
fn audio_track<'a>(reference: &'a Reference, frames: &[Frame], media_start: u64) -> Option<NewTrack<'a>> {
    let (settings, frame_bytes) = reference.pcm_audio()?;
    let mut chunks = Vec::new();
    for [frame, next] in frames.array_windows() {
        let samples = ((next.bytes.start - frame.bytes.end) / frame_bytes) as u32;
        if samples > 0 {
            chunks.push((frame.bytes.end - media_start, samples));
        }
    }
    if chunks.is_empty() {
        return None;
    }
    Some(NewTrack { like: settings, chunks, sizes: Vec::new(), key_frames: Vec::new() })
}
