//! Finds and reads the indexes of films, wherever they lie: `moov` of MP4 and QuickTime, and `idx1` of AVI.

use std::sync::LazyLock;

use memchr::memmem::Finder;

use super::Reassembly;
use crate::formats::Format;
use crate::formats::mp4::MAX_INDEX;
use crate::video::anchor::{Anchor, Expected};
use crate::video::movie::Movie;
use crate::window::{big_endian, read};

/// How many foreign clusters may interrupt an index, and how many bytes may be read to find them.
const MAX_INTERRUPTION: usize = 64;
const MAX_TRIED_BYTES: u64 = 64 << 20;

/// The offsets in `bytes` at which the index of a film starts. Each is known by its first 16 bytes.
pub fn find_indexes(bytes: &[u8]) -> impl Iterator<Item = usize> {
    static NAMES: LazyLock<[Finder; 2]> = LazyLock::new(|| [Finder::new(b"moov"), Finder::new(b"idx1")]);
    let movies = NAMES[0].find_iter(bytes).filter(|at| bytes.get(at + 8..at + 12) == Some(b"mvhd"));
    let lists = NAMES[1]
        .find_iter(bytes)
        .filter(|at| bytes.get(at + 4..at + 12).is_some_and(|next| next[0] % 16 == 0 && is_chunk_name(&next[4..])));
    movies.filter_map(|at| at.checked_sub(4)).chain(lists)
}

fn is_chunk_name(name: &[u8]) -> bool {
    matches!(name, [b'0'..=b'9', b'0'..=b'9', b'a'..=b'z', b'a'..=b'z'] | b"rec ")
}

pub(super) struct Index {
    pub format: Format,
    /// Its first byte on the medium, and its length.
    pub at: u64,
    pub length: u64,
    /// Its clusters, as far as its structure confirms them.
    pub clusters: Vec<u64>,
    /// Where the last frame ends. In AVI, this and the anchors usually count from the list of the frames.
    pub media_end: u64,
    pub anchors: Vec<Anchor>,
}

/// Where the frames end, their anchors, and how many bytes of the index have been confirmed.
type Parsed = (u64, Vec<Anchor>, usize);

type Parser = fn(&[u8]) -> Option<Parsed>;

fn parse_movie(bytes: &[u8]) -> Option<Parsed> {
    let movie = Movie::parse(&bytes[8..]).filter(Movie::is_ordered)?;
    // Nothing is known about the contents of a last box that is no track.
    let starts = std::iter::successors(Some(8), |&at| Some(at + big_endian(bytes.get(at..at + 4)?).max(8) as usize));
    let last = starts.take_while(|at| at + 8 <= bytes.len()).last()?;
    Some((
        movie.media()?.end,
        movie.anchors(),
        if &bytes[last + 4..last + 8] == b"trak" { bytes.len() } else { last + 8 },
    ))
}

fn parse_avi(bytes: &[u8]) -> Option<Parsed> {
    let (mut end, mut anchors) = (0, Vec::new());
    for entry in bytes[8..].as_chunks::<16>().0.iter().filter(|entry| !entry.starts_with(b"rec ")) {
        let [offset, length] =
            [8, 12].map(|at| u64::from(u32::from_le_bytes(std::array::from_fn(|index| entry[at + index]))));
        (is_chunk_name(&entry[..4]) && offset >= end).then_some(())?;
        let header = std::array::from_fn(|index| entry[if index < 4 { index } else { index + 8 }]);
        anchors.push(Anchor { offset, expected: Expected::Header(header) });
        end = offset + 8 + length;
    }
    Some((end, anchors, bytes.len()))
}

impl Reassembly<'_> {
    /// Reads the index that starts at this byte of the free cluster `first`. Other clusters may interrupt it once.
    pub(super) fn read_index(&self, first: u64, at: u64) -> Option<Index> {
        let header: [u8; 8] = read(self.medium, at, 8).try_into().ok()?;
        let (format, length, parse): (_, _, Parser) = match header {
            [b'i', b'd', b'x', b'1', length @ ..] => {
                (Format::Riff, 8 + u64::from(u32::from_le_bytes(length)), parse_avi)
            }
            _ => (Format::Mp4, big_endian(&header[..4]), parse_movie),
        };
        let count = (at - first + length).div_ceil(self.cluster_size) as usize;
        let free: Vec<u64> = [first].into_iter().chain(self.pool.after(first)).take(count + MAX_INTERRUPTION).collect();
        ((16..=MAX_INDEX).contains(&length) && free.len() >= count).then_some(())?;
        let interruptions = (1..=free.len() - count).flat_map(|skipped| (1..count).map(move |place| (place, skipped)));
        let tries = [(count, 0)].into_iter().chain(interruptions).take((MAX_TRIED_BYTES / length) as usize);
        tries.take_while(|_| self.spend()).find_map(|(place, skipped)| {
            let mut clusters = [&free[..place], &free[place + skipped..count + skipped]].concat();
            let (media_end, anchors, confirmed) = parse(&self.read_file(&clusters, at - first, length))?;
            clusters.truncate((at - first + confirmed as u64).div_ceil(self.cluster_size) as usize);
            Some(Index { format, at, length, clusters, media_end, anchors })
        })
    }
}
