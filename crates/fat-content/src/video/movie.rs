//! The index of an MP4 or QuickTime file: the `moov` box (ISO/IEC 14496-12, section 8).

use std::ops::Range;
use std::slice::ChunksExact;

use super::anchor::{Anchor, Expected};
use crate::window::big_endian;

const MAX_TRACKS: usize = 32;
const MAX_BOXES: usize = 4096;
/// This is nine hours at 120 pictures a second.
const MAX_FRAMES: usize = 4 << 20;
/// Offsets and lengths are cut to these, so that their sums cannot overflow.
pub(super) const MAX_OFFSET: u64 = 1 << 60;
const MAX_CHUNK_BYTES: u64 = 1 << 40;
pub(super) const VIDEO: [u8; 4] = *b"vide";

// Places in the contents of an `stsd` box.
const CODEC_NAME: Range<usize> = 12..16;
const AUDIO_CHANNELS: Range<usize> = 32..34;
const AUDIO_SAMPLE_BITS: Range<usize> = 34..36;

pub(crate) struct Movie {
    pub tracks: Vec<Track>,
    /// Whether further parts of the index come with the media, in `moof` boxes.
    pub is_fragmented: bool,
}

pub(crate) struct Track {
    pub id: u32,
    /// Its kind, such as `vide` or `soun`.
    pub handler: [u8; 4],
    /// The contents of its `stsd` box: the codec and its settings.
    pub description: Vec<u8>,
    /// The last 44 bytes of its `tkhd` box: how the picture is turned, and its size.
    pub geometry: Vec<u8>,
    /// The number of ticks in a second.
    pub timescale: u32,
    /// The number of ticks in its first sample.
    pub sample_duration: u32,
    /// The size of all samples, or 0 if they differ.
    pub fixed_size: u32,
    pub chunks: Vec<Range<u64>>,
    /// The samples of a video track.
    pub frames: Vec<Frame>,
}

#[derive(Clone, Copy)]
pub(crate) struct Frame {
    pub offset: u64,
    pub size: u32,
}

/// The name and the contents of each box in a container.
pub(super) type Boxes<'a> = Vec<(&'a [u8], &'a [u8])>;

/// Returns `None` unless the boxes fill the bytes exactly. QuickTime may add a terminator of four zeros.
pub(super) fn boxes(mut bytes: &[u8]) -> Option<Boxes<'_>> {
    let mut list = Vec::new();
    while !bytes.is_empty() && bytes != [0; 4] && list.len() < MAX_BOXES {
        let (whole, rest) = bytes.split_at_checked(word(bytes, 0)? as usize)?;
        list.push((whole.get(4..8)?, &whole[8..]));
        bytes = rest;
    }
    Some(list)
}

pub(super) fn child<'a>(boxes: &Boxes<'a>, wanted: &[u8; 4]) -> Option<&'a [u8]> {
    boxes.iter().find(|(name, _)| name == wanted).map(|(_, contents)| *contents)
}

/// A box that is missing counts as an empty one.
fn boxes_in_child<'a>(parent: &Boxes<'a>, name: &[u8; 4]) -> Option<Boxes<'a>> {
    boxes(child(parent, name).unwrap_or_default())
}

pub(super) fn word(bytes: &[u8], at: usize) -> Option<u32> {
    Some(big_endian(bytes.get(at..at + 4)?) as u32)
}

/// Reads the word after the two times of a `tkhd` or `mdhd` box. In version 1 those have 64 bits.
fn word_after_times(header: &[u8]) -> Option<u32> {
    word(header, if header.first() == Some(&1) { 20 } else { 12 })
}

/// Returns the entries of a table whose count is at `at`.
fn table(contents: &[u8], at: usize, entry_bytes: usize) -> Option<ChunksExact<'_, u8>> {
    let length = (word(contents, at)? as usize).checked_mul(entry_bytes)?;
    Some(contents.get(at + 4..)?.get(..length)?.chunks_exact(entry_bytes))
}

impl Movie {
    /// Returns `None` if the boxes do not fit together. A track that is not understood is left out.
    pub fn parse(contents: &[u8]) -> Option<Self> {
        let children = boxes(contents)?;
        let mut tracks = Vec::new();
        for (_, track) in children.iter().filter(|(name, _)| name == b"trak").take(MAX_TRACKS) {
            let track = boxes(track)?;
            let media = boxes_in_child(&track, b"mdia")?;
            let information = boxes_in_child(&media, b"minf")?;
            let tables = boxes_in_child(&information, b"stbl")?;
            tracks.extend(Track::parse(&track, &media, &tables));
        }
        Some(Self { tracks, is_fragmented: child(&children, b"mvex").is_some() })
    }

    /// Returns the range from the first to the last byte of all tracks.
    pub fn media(&self) -> Option<Range<u64>> {
        let chunks = || self.tracks.iter().flat_map(|track| &track.chunks);
        let start = chunks().map(|chunk| chunk.start).min()?;
        let end = chunks().map(|chunk| chunk.end).max()?;
        Some(start..end)
    }

    /// Whether the chunks of each track ascend without overlapping, as a recorder writes them. Foreign bytes in the
    /// middle of a table leave the boxes intact, but break this order.
    pub fn is_ordered(&self) -> bool {
        self.tracks.iter().all(|track| track.chunks.array_windows().all(|[chunk, next]| chunk.end <= next.start))
    }

    /// Gives the offsets at which the frames of Motion JPEG start.
    pub fn pictures(&self) -> impl Iterator<Item = u64> {
        let tracks = self.tracks.iter().filter(|track| track.is_motion_jpeg());
        tracks.flat_map(|track| &track.frames).map(|frame| frame.offset)
    }

    /// Returns the anchors of all frames, in ascending order.
    pub fn anchors(&self) -> Vec<Anchor> {
        let mut anchors = Vec::new();
        for track in self.tracks.iter().filter(|track| track.has_units()) {
            anchors.extend(track.frames.iter().filter_map(|frame| Anchor::of_frame(frame.offset, frame.size)));
        }
        anchors.extend(self.pictures().map(|offset| Anchor { offset, expected: Expected::Picture }));
        anchors.sort_unstable();
        anchors
    }
}

impl Track {
    fn parse(track: &Boxes, media: &Boxes, tables: &Boxes) -> Option<Self> {
        let header = child(track, b"tkhd")?;
        let mut parsed = Self {
            id: word_after_times(header)?,
            handler: *child(media, b"hdlr")?.get(8..)?.first_chunk()?,
            description: child(tables, b"stsd")?.into(),
            geometry: header.last_chunk::<44>()?.into(),
            timescale: word_after_times(child(media, b"mdhd")?)?,
            sample_duration: word(child(tables, b"stts")?, 12).unwrap_or(0),
            fixed_size: word(child(tables, b"stsz")?, 4)?,
            chunks: Vec::new(),
            frames: Vec::new(),
        };
        parsed.locate_samples(tables)?;
        Some(parsed)
    }

    /// Fills in the chunks and the frames. The samples of a chunk follow each other.
    fn locate_samples(&mut self, tables: &Boxes) -> Option<()> {
        let chunk_offsets = match child(tables, b"stco") {
            Some(short_offsets) => table(short_offsets, 4, 4)?,
            None => table(child(tables, b"co64")?, 4, 8)?,
        };
        let mut sizes = if self.fixed_size == 0 { table(child(tables, b"stsz")?, 8, 4)? } else { [].chunks_exact(4) };
        // A group states its first chunk, and the number of samples in each of its chunks.
        let mut groups = table(child(tables, b"stsc")?, 4, 12)?.peekable();
        let mut samples_per_chunk = 0;
        for (number, offset) in (1..).zip(chunk_offsets) {
            if let Some(group) = groups.next_if(|group| big_endian(&group[..4]) <= number) {
                samples_per_chunk = big_endian(&group[4..8]);
            }
            let start = big_endian(offset).min(MAX_OFFSET);
            let mut end = start + (samples_per_chunk * u64::from(self.fixed_size)).min(MAX_CHUNK_BYTES);
            for size in sizes.by_ref().take(samples_per_chunk as usize).map(big_endian) {
                if self.is_video() && size > 0 && self.frames.len() < MAX_FRAMES {
                    self.frames.push(Frame { offset: end, size: size as u32 });
                }
                end += size;
            }
            self.chunks.push(start..end);
        }
        Some(())
    }

    pub fn is_video(&self) -> bool {
        self.handler == VIDEO
    }

    pub fn codec_name(&self) -> &[u8] {
        self.description.get(CODEC_NAME).unwrap_or_default()
    }

    fn is_motion_jpeg(&self) -> bool {
        matches!(self.codec_name(), b"jpeg" | b"mjpa" | b"MJPG")
    }

    /// Returns the description from the contents of a box of settings on.
    pub fn settings(&self, name: &[u8; 4]) -> Option<&[u8]> {
        self.description.get(memchr::memmem::find(&self.description, name)? + name.len()..)
    }

    /// Whether it is H.264 or HEVC, and each unit of a frame follows its length in four bytes.
    pub fn has_units(&self) -> bool {
        // Two bits of the settings hold that number of bytes, less one.
        let has_long_lengths = |name, at: usize| {
            self.settings(name).and_then(|settings| settings.get(at)).is_some_and(|byte| byte & 3 == 3)
        };
        has_long_lengths(b"avcC", 4) || has_long_lengths(b"hvcC", 21)
    }

    /// Returns the bytes of one sample of all channels, if the track is uncompressed audio in 16 bits.
    pub fn pcm_frame_bytes(&self) -> Option<u64> {
        let field = |range: Range<usize>| self.description.get(range).map(big_endian);
        if !matches!(self.codec_name(), b"sowt" | b"twos") || field(AUDIO_SAMPLE_BITS)? != 16 {
            return None;
        }
        let channels = field(AUDIO_CHANNELS)?;
        (channels > 0).then_some(2 * channels)
    }
}
