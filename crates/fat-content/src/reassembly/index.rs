//! Finds and reads the indexes of videos, wherever they lie: `moov` of MP4 and QuickTime, and `idx1` of AVI.

use std::ops::Range;
use std::sync::LazyLock;

use memchr::memmem::Finder;

use super::Reassembly;
use crate::formats::Format;
use crate::formats::mp4::{BOX_HEADER_BYTES, MAX_INDEX};
use crate::formats::riff::{CHUNK_HEADER_BYTES, is_stream_chunk};
use crate::video::anchor::{Anchor, Expected};
use crate::video::movie::Movie;
use crate::window::{big_endian, read};

/// How many foreign clusters may interrupt an index, and how many bytes may be read to find them.
const MAX_INTERRUPTION: usize = 64;
const MAX_TRIED_BYTES: u64 = 64 << 20;

/// An index is known by so many of its first bytes.
const MIN_INDEX: u64 = 16;

// An entry of an AVI index.
const ENTRY_BYTES: usize = 16;
const CHUNK_NAME: Range<usize> = 0..4;
const CHUNK_OFFSET: Range<usize> = 8..12;
const CHUNK_LENGTH: Range<usize> = 12..16;
/// An entry of this name stands for a group of chunks, which have entries of their own.
const GROUP: &[u8] = b"rec ";

/// Gives the offsets in `bytes` at which the index of a video starts. Each is known by its first 16 bytes.
pub fn find_indexes(bytes: &[u8]) -> impl Iterator<Item = usize> {
    static MOVIE: LazyLock<Finder> = LazyLock::new(|| Finder::new(b"moov"));
    static AVI_INDEX: LazyLock<Finder> = LazyLock::new(|| Finder::new(b"idx1"));
    let movie_names = MOVIE.find_iter(bytes).filter(|at| bytes.get(at + 8..at + 12) == Some(b"mvhd"));
    // The name of a box follows its length.
    let movies = movie_names.filter_map(|at| at.checked_sub(4));
    let avi_indexes = AVI_INDEX.find_iter(bytes).filter(|at| starts_avi_index(&bytes[*at..]));
    movies.chain(avi_indexes)
}

fn starts_avi_index(bytes: &[u8]) -> bool {
    let Some(first_name) = bytes.get(8..12) else { return false };
    let has_whole_entries = usize::from(bytes[4]).is_multiple_of(ENTRY_BYTES);
    has_whole_entries && (is_stream_chunk(first_name) || first_name == GROUP)
}

pub(super) struct Index {
    pub format: Format,
    /// Its first byte on the medium.
    pub at: u64,
    pub length: u64,
    /// Its clusters, as far as its structure confirms them.
    pub clusters: Vec<u64>,
    /// Where the last frame ends. In AVI, this and the anchors usually count from the list of the frames.
    pub media_end: u64,
    pub anchors: Vec<Anchor>,
}

struct Parsed {
    media_end: u64,
    anchors: Vec<Anchor>,
    /// How many bytes of the index its structure has confirmed.
    confirmed: usize,
}

fn parse_movie(bytes: &[u8]) -> Option<Parsed> {
    const HEADER: usize = BOX_HEADER_BYTES as usize;
    let movie = Movie::parse(&bytes[HEADER..]).filter(Movie::is_ordered)?;
    let media_end = movie.media()?.end;
    let mut confirmed = 0;
    let mut at = HEADER;
    while let Some(header) = bytes.get(at..).and_then(<[u8]>::first_chunk::<HEADER>) {
        // Nothing is known about the contents of a last box that is no track.
        confirmed = if header.ends_with(b"trak") { bytes.len() } else { at + HEADER };
        at = at.saturating_add((big_endian(&header[..4]) as usize).max(HEADER));
    }
    Some(Parsed { media_end, anchors: movie.anchors(), confirmed })
}

fn parse_avi(bytes: &[u8]) -> Option<Parsed> {
    let mut media_end = 0;
    let mut anchors = Vec::new();
    for entry in bytes[CHUNK_HEADER_BYTES as usize..].chunks_exact(ENTRY_BYTES) {
        let name = &entry[CHUNK_NAME];
        if name == GROUP {
            continue;
        }
        let offset = little_endian(&entry[CHUNK_OFFSET]);
        if !is_stream_chunk(name) || offset < media_end {
            return None;
        }
        let mut header = [0; 8];
        header[..4].copy_from_slice(name);
        header[4..].copy_from_slice(&entry[CHUNK_LENGTH]);
        anchors.push(Anchor { offset, expected: Expected::Header(header) });
        media_end = offset + CHUNK_HEADER_BYTES + little_endian(&entry[CHUNK_LENGTH]);
    }
    Some(Parsed { media_end, anchors, confirmed: bytes.len() })
}

fn little_endian(bytes: &[u8]) -> u64 {
    bytes.iter().rev().fold(0, |value, &byte| value << 8 | u64::from(byte))
}

/// Returns each way in which foreign clusters can interrupt an index of `count` clusters once, as their positions
/// among `available` free clusters. The first way is no interruption, and shorter ones come before longer ones.
fn interruptions(count: usize, available: usize) -> impl Iterator<Item = Range<usize>> {
    let lengths = 1..=available - count;
    let real = lengths.flat_map(move |length| (1..count).map(move |start| start..start + length));
    std::iter::once(count..count).chain(real)
}

impl Reassembly<'_> {
    /// Reads the index that starts at this byte of a free cluster. Other clusters may interrupt it once.
    pub(super) fn read_index(&self, at: u64) -> Option<Index> {
        let first = self.pool.cluster_of(at)?;
        let header: [u8; 8] = read(self.medium, at, 8).try_into().ok()?;
        let (format, length) = match header.strip_prefix(b"idx1") {
            Some(length) => (Format::Riff, CHUNK_HEADER_BYTES + little_endian(length)),
            None => (Format::Mp4, big_endian(&header[..4])),
        };
        if !(MIN_INDEX..=MAX_INDEX).contains(&length) {
            return None;
        }
        let within_cluster = at - first;
        let count = (within_cluster + length).div_ceil(self.cluster_size) as usize;
        let free: Vec<u64> = [first].into_iter().chain(self.pool.after(first)).take(count + MAX_INTERRUPTION).collect();
        if free.len() < count {
            return None;
        }
        for foreign in interruptions(count, free.len()).take((MAX_TRIED_BYTES / length) as usize) {
            if !self.spend() {
                break;
            }
            let mut clusters = [&free[..foreign.start], &free[foreign.end..count + foreign.len()]].concat();
            let bytes = self.read_file(&clusters, within_cluster, length);
            let parsed = if format == Format::Riff { parse_avi(&bytes) } else { parse_movie(&bytes) };
            if let Some(Parsed { media_end, anchors, confirmed }) = parsed {
                clusters.truncate((within_cluster + confirmed as u64).div_ceil(self.cluster_size) as usize);
                return Some(Index { format, at, length, clusters, media_end, anchors });
            }
        }
        None
    }
}
