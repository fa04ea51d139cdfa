//! Writes the start of a new MP4 or QuickTime file: its type, its index, and the header of its media.
//!
//! The fields of each box are those of ISO/IEC 14496-12, section 8. Most boxes start with a word for version and flags.

use super::codec::Sequence;
use super::movie::{Track, VIDEO};

/// A track with the settings of another, and samples of its own.
pub(crate) struct NewTrack<'a> {
    pub like: &'a Track,
    /// The offset in the media, and the number of samples, of each chunk.
    pub chunks: Vec<(u64, u32)>,
    /// The size of each sample, unless all have the fixed one.
    pub sizes: Vec<u32>,
    /// The numbers, from 1, of the frames at which a player can start.
    pub key_frames: Vec<u32>,
}

const MOVIE_TIMESCALE: u32 = 1000;
/// The number 1, with 16 bits after the point.
const ONE: u32 = 1 << 16;
const IDENTITY_MATRIX: [u32; 9] = [ONE, 0, 0, 0, ONE, 0, 0, 0, 1 << 30];
const FULL_VOLUME: u32 = 1 << 24;
const UNDETERMINED_LANGUAGE: u32 = 0x55C4 << 16;
const TRACK_IS_ENABLED_AND_USED: u32 = 3;
/// A size of 1 says that the true size follows in eight bytes.
const LARGE_MEDIA_HEADER: &[u8] = b"\0\0\0\x01mdat";

fn words(values: impl IntoIterator<Item = u32>) -> Vec<u8> {
    values.into_iter().flat_map(u32::to_be_bytes).collect()
}

fn boxed(name: &[u8; 4], parts: &[&[u8]]) -> Vec<u8> {
    let contents = parts.concat();
    [&words([contents.len() as u32 + 8]), &name[..], &contents].concat()
}

/// Makes a track for H.264 whose settings were found in the stream. Its rate is unknown, and taken as 30 pictures a
/// second.
pub(crate) fn h264_track(sequence: &[u8], picture: &[u8]) -> Option<Track> {
    const RESOLUTION: u32 = 72 * ONE;
    let Sequence { width, height, .. } = Sequence::parse(sequence)?;
    let fields = words([0, 1, 0, 0, 0, 0, width << 16 | height, RESOLUTION, RESOLUTION, 0]);
    let frames_per_sample = [0, 1];
    let compressor_name = [0; 32];
    let depth_and_colour_table = [0, 24, 0xFF, 0xFF];
    let settings = avc_settings(sequence, picture)?;
    let entry = boxed(b"avc1", &[&fields, &frames_per_sample, &compressor_name, &depth_and_colour_table, &settings]);
    Some(Track {
        id: 1,
        handler: VIDEO,
        description: [words([0, 1]), entry].concat(),
        geometry: words(IDENTITY_MATRIX.into_iter().chain([width << 16, height << 16])),
        timescale: 30_000,
        sample_duration: 1000,
        fixed_size: 0,
        chunks: Vec::new(),
        frames: Vec::new(),
    })
}

/// Makes an `avcC` box with one set of each kind, for units whose lengths have four bytes (ISO/IEC 14496-15).
fn avc_settings(sequence: &[u8], picture: &[u8]) -> Option<Vec<u8>> {
    let with_length = |unit: &[u8]| [&(unit.len() as u16).to_be_bytes()[..], unit].concat();
    let profile_and_level = sequence.get(1..4)?;
    Some(boxed(b"avcC", &[&[1], profile_and_level, &[0xFF, 0xE1], &with_length(sequence), &[1], &with_length(picture)]))
}

impl NewTrack<'_> {
    fn samples(&self) -> u32 {
        self.chunks.iter().fold(0, |sum, (_, samples)| sum.saturating_add(*samples))
    }

    /// Its length in its own timescale.
    fn ticks(&self) -> u32 {
        self.samples().saturating_mul(self.like.sample_duration.max(1))
    }

    /// Its length in the timescale of the movie.
    fn duration(&self) -> u32 {
        (u64::from(self.ticks()) * u64::from(MOVIE_TIMESCALE) / u64::from(self.like.timescale.max(1))) as u32
    }

    fn track_box(&self, number: u32, media_start: u64) -> Vec<u8> {
        let volume = if self.like.is_video() { 0 } else { FULL_VOLUME };
        let header = words([TRACK_IS_ENABLED_AND_USED, 0, 0, number, 0, self.duration(), 0, 0, 0, volume]);
        boxed(b"trak", &[&boxed(b"tkhd", &[&header, &self.like.geometry]), &self.media_box(media_start)])
    }

    fn media_box(&self, media_start: u64) -> Vec<u8> {
        let like = self.like;
        let header = boxed(b"mdhd", &[&words([0, 0, 0, like.timescale, self.ticks(), UNDETERMINED_LANGUAGE])]);
        let handler = boxed(b"hdlr", &[&[0; 8], &like.handler, &[0; 13]]);
        let kind = if like.is_video() { boxed(b"vmhd", &[&words([1, 0, 0])]) } else { boxed(b"smhd", &[&[0; 8]]) };
        let in_this_file = boxed(b"url ", &[&words([1])]);
        let location = boxed(b"dinf", &[&boxed(b"dref", &[&words([0, 1]), &in_this_file])]);
        let information = boxed(b"minf", &[&kind, &location, &self.sample_table_box(media_start)]);
        boxed(b"mdia", &[&header, &handler, &information])
    }

    fn sample_table_box(&self, media_start: u64) -> Vec<u8> {
        let like = self.like;
        let chunk_count = self.chunks.len() as u32;
        let samples_by_chunk = (1..).zip(&self.chunks).flat_map(|(chunk, (_, samples))| [chunk, *samples, 1]);
        let fixed_size = if like.is_video() { 0 } else { like.fixed_size };
        let offsets: Vec<u8> =
            self.chunks.iter().flat_map(|(offset, _)| (media_start + offset).to_be_bytes()).collect();

        let mut tables = boxed(b"stsd", &[&like.description]);
        tables.extend(boxed(b"stts", &[&words([0, 1, self.samples(), like.sample_duration.max(1)])]));
        if like.is_video() {
            tables
                .extend(boxed(b"stss", &[&words([0, self.key_frames.len() as u32]), &words(self.key_frames.clone())]));
        }
        tables.extend(boxed(b"stsc", &[&words([0, chunk_count]), &words(samples_by_chunk)]));
        tables.extend(boxed(b"stsz", &[&words([0, fixed_size, self.samples()]), &words(self.sizes.clone())]));
        tables.extend(boxed(b"co64", &[&words([0, chunk_count]), &offsets]));
        boxed(b"stbl", &[&tables])
    }
}

fn movie_box(tracks: &[NewTrack], media_start: u64) -> Vec<u8> {
    let duration = tracks.iter().map(NewTrack::duration).max().unwrap_or(0);
    let next_track_id = tracks.len() as u32 + 1;
    let mut fields = vec![0, 0, 0, MOVIE_TIMESCALE, duration, ONE, FULL_VOLUME, 0, 0];
    fields.extend(IDENTITY_MATRIX);
    fields.extend([0, 0, 0, 0, 0, 0, next_track_id]);
    let mut contents = boxed(b"mvhd", &[&words(fields)]);
    for (number, track) in (1..).zip(tracks) {
        contents.extend(track.track_box(number, media_start));
    }
    boxed(b"moov", &[&contents])
}

/// Returns all that comes before `media_length` bytes of media. `file_type` is the whole `ftyp` box, or empty.
pub(crate) fn header(file_type: &[u8], tracks: &[NewTrack], media_length: u64) -> Vec<u8> {
    let media_box_size = (media_length + 16).to_be_bytes();
    let with_media_at =
        |media_start: u64| [file_type, &movie_box(tracks, media_start), LARGE_MEDIA_HEADER, &media_box_size].concat();
    // The offsets in the index depend on its length, but its length does not depend on them.
    let length = with_media_at(0).len();
    with_media_at(length as u64)
}
