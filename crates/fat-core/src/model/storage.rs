//! The traits through which all I/O goes.

use std::io;
use std::ops::Range;

use crate::error::{Error, Result};

/// The unit that a medium is trusted to write whole, and to fail on by itself.
pub(crate) const BLOCK: usize = 512;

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
        let zeros = vec![0; (range.end - range.start).min(1 << 20) as usize];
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

fn span(offset: u64, length: usize, size: usize) -> io::Result<Range<usize>> {
    let start = usize::try_from(offset).ok().filter(|start| *start <= size && length <= size - start);
    start.map(|start| start..start + length).ok_or_else(|| io::ErrorKind::UnexpectedEof.into())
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
    storage.read_at(offset, &mut bytes).ok().map(|()| bytes)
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

/// The first block in `range` that `accept` takes. Holes and zeros are skipped.
pub(crate) fn find_block(
    storage: &dyn Storage,
    range: Range<u64>,
    mut accept: impl FnMut(u64, &[u8; BLOCK]) -> bool,
) -> Option<u64> {
    let (mut offset, end) = (range.start, range.end.min(storage.size()));
    let mut buffer = vec![0; end.saturating_sub(offset).min(256 << 10) as usize];
    loop {
        offset = offset.max(storage.next_data(offset) / BLOCK as u64 * BLOCK as u64);
        let length = (end.checked_sub(offset).filter(|left| *left > 0)?).min(buffer.len() as u64);
        read_salvaging(storage, offset, &mut buffer[..length as usize]);
        let mut blocks = (offset..).step_by(BLOCK).zip(buffer[..length as usize].as_chunks().0);
        if let Some((found, _)) = blocks.find(|(at, block)| !is_zero(*block) && accept(*at, block)) {
            return Some(found);
        }
        offset += length;
    }
}

pub(crate) fn is_zero(bytes: &[u8]) -> bool {
    // A comparison of slices is the C library's, which is vectorised whatever this crate is optimised for.
    bytes.chunks(BLOCK * 2).all(|chunk| chunk == &[0; BLOCK * 2][..chunk.len()])
}
