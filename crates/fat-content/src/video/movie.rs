//! The index of an MP4 or QuickTime file: the `moov` box (ISO/IEC 14496-12, section 8).

use std::ops::Range;

use super::anchor::{Anchor, Expected};
use crate::window::big_endian;

const MAX_TRACKS: usize = 32;
/// Nine hours at 120 pictures a second.
const MAX_FRAMES: usize = 4 << 20;

pub(crate) struct Movie {
    pub tracks: Vec<Track>,
    /// Whether further parts of the index come with the media, in `moof` boxes.
    pub is_fragmented: bool,
}

pub(crate) struct Track {
    pub id: u32,
    /// `vide`, `soun` or another kind.
    pub handler: [u8; 4],
    /// The contents of its `stsd` box: the codec and its settings.
    pub description: Vec<u8>,
    /// The last 44 bytes of its `tkhd` box: how the picture is turned, and its size.
    pub geometry: Vec<u8>,
    /// Ticks in a second, and in its first sample.
    pub timescale: u32,
    pub sample_duration: u32,
    /// The size of all samples, or 0 if they differ.
    pub fixed_size: u32,
    pub chunks: Vec<Range<u64>>,
    /// The offset and the size of each sample of a video track.
    pub frames: Vec<(u64, u32)>,
}

/// The name and the contents of each box in a container.
pub(super) type Boxes<'a> = Vec<(&'a [u8], &'a [u8])>;

/// `None` unless the boxes fill the bytes exactly. QuickTime may add a terminator of four zeros.
pub(super) fn boxes(mut bytes: &[u8]) -> Option<Boxes<'_>> {
    let mut list = Vec::new();
    while !bytes.is_empty() && bytes != [0; 4] && list.len() < 4096 {
        let (whole, rest) = bytes.split_at_checked(big_endian(bytes.get(..4)?) as usize)?;
        list.push((whole.get(4..8)?, &whole[8..]));
        bytes = rest;
    }
    Some(list)
}

pub(super) fn child<'a>(boxes: &Boxes<'a>, wanted: &[u8; 4]) -> Option<&'a [u8]> {
    boxes.iter().find(|(name, _)| name == wanted).map(|(_, contents)| *contents)
}

pub(super) fn word(bytes: &[u8], at: usize) -> Option<u32> {
    Some(big_endian(bytes.get(at..at + 4)?) as u32)
}

/// The entries of a table whose count is at `at`.
fn table(contents: &[u8], at: usize, width: usize) -> Option<std::slice::ChunksExact<'_, u8>> {
    Some(contents.get(at + 4..)?.get(..(word(contents, at)? as usize).checked_mul(width)?)?.chunks_exact(width))
}

impl Movie {
    /// `None` if the boxes do not fit together. A track that is not understood is left out.
    pub fn parse(contents: &[u8]) -> Option<Self> {
        let mut tracks = Vec::new();
        for (_, track) in boxes(contents)?.into_iter().filter(|(name, _)| name == b"trak").take(MAX_TRACKS) {
            let track = boxes(track)?;
            let media = boxes(child(&track, b"mdia").unwrap_or_default())?;
            let tables =
                boxes(child(&boxes(child(&media, b"minf").unwrap_or_default())?, b"stbl").unwrap_or_default())?;
            tracks.extend(Track::parse(&track, &media, &tables));
        }
        Some(Self { tracks, is_fragmented: child(&boxes(contents)?, b"mvex").is_some() })
    }

    /// From the first to the last byte of all tracks.
    pub fn media(&self) -> Option<Range<u64>> {
        let chunks = || self.tracks.iter().flat_map(|track| &track.chunks);
        Some(chunks().map(|chunk| chunk.start).min()?..chunks().map(|chunk| chunk.end).max()?)
    }

    /// Whether the chunks of each track ascend without overlapping, as a recorder writes them. Foreign bytes in the
    /// middle of a table leave the boxes intact, but break this order.
    pub fn is_ordered(&self) -> bool {
        self.tracks.iter().all(|track| track.chunks.windows(2).all(|pair| pair[0].end <= pair[1].start))
    }

    /// Where the frames of Motion JPEG start.
    pub fn pictures(&self) -> impl Iterator<Item = u64> {
        self.tracks
            .iter()
            .filter(|track| track.is_motion_jpeg())
            .flat_map(|track| &track.frames)
            .map(|(offset, _)| *offset)
    }

    /// In ascending order.
    pub fn anchors(&self) -> Vec<Anchor> {
        let units = self
            .tracks
            .iter()
            .filter(|track| track.has_units())
            .flat_map(|track| &track.frames)
            .filter(|(_, size)| *size > 4);
        let units = units.map(|&(offset, left)| Anchor { offset, expected: Expected::Unit { left } });
        let mut anchors: Vec<Anchor> =
            units.chain(self.pictures().map(|offset| Anchor { offset, expected: Expected::Picture })).collect();
        anchors.sort_unstable();
        anchors
    }
}

impl Track {
    fn parse(track: &Boxes, media: &Boxes, tables: &Boxes) -> Option<Self> {
        let (header, times, sizes) = (child(track, b"tkhd")?, child(media, b"mdhd")?, child(tables, b"stsz")?);
        let mut parsed = Self {
            id: word(header, if header.first() == Some(&1) { 20 } else { 12 })?,
            handler: *child(media, b"hdlr")?.get(8..)?.first_chunk()?,
            description: child(tables, b"stsd")?.into(),
            geometry: header.last_chunk::<44>()?.into(),
            timescale: word(times, if times.first() == Some(&1) { 20 } else { 12 })?,
            sample_duration: word(child(tables, b"stts")?, 12).unwrap_or(0),
            fixed_size: word(sizes, 4)?,
            chunks: Vec::new(),
            frames: Vec::new(),
        };
        let offsets =
            child(tables, b"stco").map_or_else(|| table(child(tables, b"co64")?, 4, 8), |short| table(short, 4, 4))?;
        let mut sizes = if parsed.fixed_size == 0 { table(sizes, 8, 4)? } else { [].chunks_exact(4) };
        let (mut groups, mut per_chunk) = (table(child(tables, b"stsc")?, 4, 12)?.peekable(), 0);
        for (number, start) in (1..).zip(offsets.map(|offset| big_endian(offset).min(1 << 60))) {
            per_chunk = groups
                .next_if(|group| big_endian(&group[..4]) <= number)
                .map_or(per_chunk, |group| big_endian(&group[4..8]));
            let mut end = start + (per_chunk * u64::from(parsed.fixed_size)).min(1 << 40);
            for size in sizes.by_ref().take(per_chunk as usize).map(big_endian) {
                parsed.frames.extend(
                    (&parsed.handler == b"vide" && size > 0 && parsed.frames.len() < MAX_FRAMES)
                        .then_some((end, size as u32)),
                );
                end += size;
            }
            parsed.chunks.push(start..end);
        }
        Some(parsed)
    }

    pub fn codec_name(&self) -> &[u8] {
        self.description.get(12..16).unwrap_or_default()
    }

    fn is_motion_jpeg(&self) -> bool {
        matches!(self.codec_name(), b"jpeg" | b"mjpa" | b"MJPG")
    }

    /// The contents of a box of settings in the description.
    pub fn settings(&self, name: &[u8; 4]) -> Option<&[u8]> {
        self.description.get(memchr::memmem::find(&self.description, name)? + 4..)
    }

    /// Whether it is H.264 or HEVC, and each unit of a frame follows its length in four bytes.
    pub fn has_units(&self) -> bool {
        let has_four = |name, at: usize| {
            self.settings(name).and_then(|settings| settings.get(at)).is_some_and(|byte| byte & 3 == 3)
        };
        has_four(b"avcC", 4) || has_four(b"hvcC", 21)
    }

    /// The bytes of one sample of all channels, if the track is uncompressed audio in 16 bits.
    pub fn pcm_frame_bytes(&self) -> Option<u64> {
        let field = |at: usize| self.description.get(at..at + 2).map(big_endian);
        (matches!(self.codec_name(), b"sowt" | b"twos") && field(34)? == 16)
            .then_some(2 * field(32)?)
            .filter(|bytes| *bytes > 0)
    }
}
