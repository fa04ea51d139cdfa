//! Keeps what a repair has read from the clusters.
//!
//! A repair walks the directories several times, and on a card each request counts. The check of a clean volume
//! walks them once, and so never starts the cache.

use std::collections::BTreeMap;
use std::io;
use std::ops::Range;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{PoisonError, RwLock};

use crate::model::storage::{BLOCK, Storage, is_zero};

/// This is enough for 300,000 long names. What does not fit is read from the medium each time.
const MAX_BYTES: usize = 32 << 20;
/// The largest piece. Each piece is kept without its final zeros, since most of a directory's cluster is zeros.
const PIECE: usize = 8 << 10;
/// The memory that a piece takes in addition to its bytes.
const PIECE_OVERHEAD: usize = 64;

pub(crate) struct ReadCache<'a> {
    medium: &'a dyn Storage,
    /// Reads from this offset on are kept.
    start: AtomicU64,
    kept: RwLock<Kept>,
}

#[derive(Default)]
struct Kept {
    /// The pieces by their offsets. They never overlap.
    pieces: BTreeMap<u64, Piece>,
    /// The memory that the pieces take.
    bytes: usize,
}

struct Piece {
    end: u64,
    /// The first bytes of the piece. The rest, up to `end`, is zeros.
    bytes: Box<[u8]>,
}

impl<'a> ReadCache<'a> {
    pub fn new(medium: &'a dyn Storage) -> Self {
        Self { medium, start: AtomicU64::new(u64::MAX), kept: RwLock::default() }
    }

    /// Returns the medium itself, for reads that are not worth keeping.
    pub fn medium(&self) -> &'a dyn Storage {
        self.medium
    }

    /// From now on, keeps what is read from `offset` on.
    pub fn start(&self, offset: u64) {
        self.start.store(offset, Relaxed);
    }
}

impl Kept {
    /// Fills the start of the buffer with what is kept, and returns the number of bytes that it filled.
    fn copy(&self, offset: u64, buffer: &mut [u8]) -> usize {
        let Some((&start, piece)) = self.pieces.range(..=offset).next_back() else { return 0 };
        let length = piece.end.saturating_sub(offset).min(buffer.len() as u64) as usize;
        let stored = piece.bytes.get((offset - start) as usize..).unwrap_or_default();
        let (data, zeros) = buffer[..length].split_at_mut(length.min(stored.len()));
        data.copy_from_slice(&stored[..data.len()]);
        zeros.fill(0);
        length
    }

    fn overlaps(&self, range: Range<u64>) -> bool {
        self.pieces.range(..range.end).next_back().is_some_and(|(_, piece)| piece.end > range.start)
    }

    fn keep(&mut self, offset: u64, bytes: &[u8]) {
        for (start, piece) in (offset..).step_by(PIECE).zip(bytes.chunks(PIECE)) {
            let end = start + piece.len() as u64;
            // Another thread may have read the same bytes meanwhile.
            if self.bytes >= MAX_BYTES || self.overlaps(start..end) {
                return;
            }
            let used_blocks = piece.chunks(BLOCK).rposition(|block| !is_zero(block)).map_or(0, |last| last + 1);
            let used = &piece[..piece.len().min(used_blocks * BLOCK)];
            self.bytes += used.len() + PIECE_OVERHEAD;
            self.pieces.insert(start, Piece { end, bytes: used.into() });
        }
    }
}

impl Storage for ReadCache<'_> {
    fn size(&self) -> u64 {
        self.medium.size()
    }

    fn read_at(&self, mut offset: u64, mut buffer: &mut [u8]) -> io::Result<()> {
        if offset < self.start.load(Relaxed) {
            return self.medium.read_at(offset, buffer);
        }
        while !buffer.is_empty() {
            let kept = self.kept.read().unwrap_or_else(PoisonError::into_inner);
            let mut length = kept.copy(offset, buffer);
            if length == 0 {
                let next_piece = kept.pieces.range(offset..).next().map_or(u64::MAX, |(start, _)| *start);
                drop(kept);
                length = (next_piece - offset).min(buffer.len() as u64) as usize;
                self.medium.read_at(offset, &mut buffer[..length])?;
                self.kept.write().unwrap_or_else(PoisonError::into_inner).keep(offset, &buffer[..length]);
            }
            offset += length as u64;
            buffer = &mut buffer[length..];
        }
        Ok(())
    }

    fn sector_size(&self) -> u32 {
        self.medium.sector_size()
    }

    fn next_data(&self, offset: u64) -> u64 {
        self.medium.next_data(offset)
    }

    fn prefetch(&self, range: Range<u64>) {
        if !self.kept.read().unwrap_or_else(PoisonError::into_inner).overlaps(range.clone()) {
            self.medium.prefetch(range);
        }
    }

    fn is_resizable(&self) -> bool {
        self.medium.is_resizable()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    struct Counting {
        bytes: Vec<u8>,
        bytes_read: AtomicU64,
    }

    impl Storage for Counting {
        fn size(&self) -> u64 {
            self.bytes.size()
        }

        fn read_at(&self, offset: u64, buffer: &mut [u8]) -> io::Result<()> {
            self.bytes_read.fetch_add(buffer.len() as u64, Relaxed);
            self.bytes.read_at(offset, buffer)
        }
    }

    #[test]
    fn reads_that_overlap_give_the_right_bytes_and_ask_for_each_once() {
        let byte = |offset: usize| if offset % 5000 < 1500 { (offset % 251) as u8 } else { 0 };
        let medium = Counting { bytes: (0..60_000).map(byte).collect(), bytes_read: AtomicU64::new(0) };
        let cache = ReadCache::new(&medium);
        cache.start(0);
        for range in [700..732, 20_000..45_000, 0..30_001, 1499..1502, 44_999..60_000, 0..60_000] {
            let mut buffer = vec![0xAA; range.len()];
            cache.read_at(range.start as u64, &mut buffer).unwrap();
            assert_eq!(buffer, medium.bytes[range]);
        }
        assert_eq!(medium.bytes_read.load(Relaxed), 60_000);
    }

    #[test]
    fn nothing_is_kept_before_the_cache_is_started_or_before_its_offset() {
        let medium = Counting { bytes: vec![7; 2048], bytes_read: AtomicU64::new(0) };
        let cache = ReadCache::new(&medium);
        let cost_of_two_reads = |offset: u64| {
            cache.read_at(offset, &mut [0; 100]).unwrap();
            cache.read_at(offset, &mut [0; 100]).unwrap();
            medium.bytes_read.swap(0, Relaxed)
        };
        assert_eq!(cost_of_two_reads(1024), 200);
        cache.start(1024);
        assert_eq!(cost_of_two_reads(0), 200);
        assert_eq!(cost_of_two_reads(1024), 100);
    }
}
