//! The traits through which all I/O goes.

use std::io;
use std::ops::Range;

use crate::error::{Error, Result};

/// The unit that a medium is trusted to write whole, and to fail on by itself.
pub(crate) const BLOCK: usize = 512;

/// Zeros are written in pieces of at most this many bytes.
const ZEROS_PER_WRITE: u64 = 1 << 20;
/// A search reads this many bytes at a time.
const BYTES_PER_SEARCH: u64 = 256 << 10;

/// Bytes that hold a volume. Offsets count from the volume's start.
pub trait Storage: Sync {
    /// The length in bytes.
    fn size(&self) -> u64;

    /// Fills the whole buffer, or fails.
    fn read_at(&self, offset: u64, buffer: &mut [u8]) -> io::Result<()>;

    /// The smallest sector that a volume on this storage can have.
    fn sector_size(&self) -> u32 {
        BLOCK as u32
    }

    /// The first offset from `offset` on that is not known to hold zeros.
    fn next_data(&self, offset: u64) -> u64 {
        offset
    }

    /// Announces a read that is about to come.
    fn prefetch(&self, _range: Range<u64>) {}

    /// Whether [`StorageMut::resize`] can work here.
    fn is_resizable(&self) -> bool {
        false
    }
}

/// Storage that can be changed.
pub trait StorageMut: Storage {
    /// Writes all of `bytes`, or fails.
    fn write_at(&mut self, offset: u64, bytes: &[u8]) -> io::Result<()>;

    /// Returns once every earlier write would survive a power cut.
    fn flush(&mut self) -> io::Result<()>;

    /// Announces that a range is written for good, so that the medium can work while more is prepared.
    fn start_flush(&mut self, _range: Range<u64>) {}

    /// Makes the range read as zeros.
    fn zero(&mut self, range: Range<u64>) -> io::Result<()> {
        let zeros = vec![0; (range.end - range.start).min(ZEROS_PER_WRITE) as usize];
        for offset in range.clone().step_by(zeros.len().max(1)) {
            self.write_at(offset, &zeros[..(range.end - offset).min(zeros.len() as u64) as usize])?;
        }
        Ok(())
    }

    /// Changes the length. New bytes are zeros.
    fn resize(&mut self, _size: u64) -> io::Result<()> {
        Err(io::ErrorKind::Unsupported.into())
    }
}

/// Returns the indices of `length` bytes at `offset`, if they lie within `size` bytes.
fn span(offset: u64, length: usize, size: usize) -> io::Result<Range<usize>> {
    match usize::try_from(offset) {
        Ok(start) if start <= size && length <= size - start => Ok(start..start + length),
        _ => Err(io::ErrorKind::UnexpectedEof.into()),
    }
}

/// A RAM disk.
impl Storage for Vec<u8> {
    fn size(&self) -> u64 {
        self.len() as u64
    }

    fn read_at(&self, offset: u64, buffer: &mut [u8]) -> io::Result<()> {
        buffer.copy_from_slice(&self[span(offset, buffer.len(), self.len())?]);
        Ok(())
    }
}

impl StorageMut for Vec<u8> {
    fn write_at(&mut self, offset: u64, bytes: &[u8]) -> io::Result<()> {
        let span = span(offset, bytes.len(), self.len())?;
        self[span].copy_from_slice(bytes);
        Ok(())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

pub(crate) fn read_vec(storage: &dyn Storage, offset: u64, length: usize) -> Result<Vec<u8>> {
    let mut bytes = vec![0; length];
    storage.read_at(offset, &mut bytes).map_err(Error::reading(offset))?;
    Ok(bytes)
}

pub(crate) fn read_array<const N: usize>(storage: &dyn Storage, offset: u64) -> Option<[u8; N]> {
    let mut bytes = [0; N];
    storage.read_at(offset, &mut bytes).ok()?;
    Some(bytes)
}

/// Reads what can be read and leaves zeros for the rest. Returns where in `buffer` the failed blocks of
/// 512 bytes start.
pub fn read_salvaging(storage: &dyn Storage, offset: u64, buffer: &mut [u8]) -> Vec<usize> {
    if storage.read_at(offset, buffer).is_ok() {
        return Vec::new();
    }
    let mut failed = Vec::new();
    for (index, block) in buffer.chunks_mut(BLOCK).enumerate() {
        if storage.read_at(offset + (index * BLOCK) as u64, block).is_err() {
            block.fill(0);
            failed.push(index * BLOCK);
        }
    }
    failed
}

/// Returns the offset of the first block in `range` that `accept` takes. Holes and zeros are skipped.
pub(crate) fn find_block(
    storage: &dyn Storage,
    range: Range<u64>,
    mut accept: impl FnMut(u64, &[u8; BLOCK]) -> bool,
) -> Option<u64> {
    let end = range.end.min(storage.size());
    let mut start = range.start;
    let mut buffer = vec![0; end.saturating_sub(start).min(BYTES_PER_SEARCH) as usize];
    loop {
        start = start.max(storage.next_data(start) / BLOCK as u64 * BLOCK as u64);
        if start >= end {
            return None;
        }
        let length = (end - start).min(buffer.len() as u64);
        let bytes = &mut buffer[..length as usize];
        read_salvaging(storage, start, bytes);
        for (offset, block) in (start..).step_by(BLOCK).zip(bytes.as_chunks().0) {
            if !is_zero(block) && accept(offset, block) {
                return Some(offset);
            }
        }
        start += length;
    }
}

pub(crate) fn is_zero(bytes: &[u8]) -> bool {
    // Slices are compared by the C library, which uses vector instructions even if this crate is not optimised.
    bytes.chunks(BLOCK * 2).all(|chunk| chunk == &[0; BLOCK * 2][..chunk.len()])
}
