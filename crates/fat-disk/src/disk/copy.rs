//! Moves much data between a disk and a file of the host.

use std::fs::File;
use std::io;
use std::ops::Range;

use fat_core::{Storage, StorageMut};

use crate::{Disk, FileAt, system};

const PIECE: u64 = 1 << 20;
/// Smaller ranges wait until there is enough for a large request.
const MIN_WRITEBACK: u64 = 4 << 20;
const MIN_PREALLOCATION: u64 = 512 << 10;

/// Calls `transfer` with the offset of each piece of a range, and with a buffer of that piece's length. The buffer
/// starts as zeros, and is used again for the next piece.
pub(crate) fn for_each_piece(
    range: Range<u64>,
    mut transfer: impl FnMut(u64, &mut [u8]) -> io::Result<()>,
) -> io::Result<()> {
    let mut buffer = vec![0; PIECE.min(range.end - range.start) as usize];
    for offset in range.clone().step_by(PIECE as usize) {
        let length = PIECE.min(range.end - offset) as usize;
        transfer(offset, &mut buffer[..length])?;
    }
    Ok(())
}

impl Disk {
    /// Copies `length` bytes of `source` to `offset`. The kernel does that where it can.
    pub fn copy_from(&mut self, source: &File, source_offset: u64, offset: u64, length: u64) -> io::Result<()> {
        let start = self.absolute(offset, length)?;
        let copied = match self.plain_file() {
            // Bytes that are to be verified have to pass through memory, where they are hashed.
            Some(file) if !self.remembers_writes() => system::copy(source, source_offset, file, start, length),
            _ => 0,
        };
        for_each_piece(copied..length, |done, buffer| {
            source.read_exact_at(buffer, source_offset + done)?;
            self.write_at(offset + done, buffer)
        })?;
        self.start_writeback(offset..offset + length);
        Ok(())
    }

    /// Copies a range to `target_offset` in `target`. The kernel does that where it can.
    pub fn copy_to(&self, range: Range<u64>, target: &File, target_offset: u64) -> io::Result<()> {
        let length = range.end - range.start;
        if length >= MIN_PREALLOCATION {
            system::preallocate(target, target_offset..target_offset + length);
        }
        let start = self.absolute_if_readable(range.start, length)?;
        let copied = match self.plain_file() {
            Some(file) => system::copy(file, start, target, target_offset, length),
            None => 0,
        };
        for_each_piece(copied..length, |done, buffer| {
            self.read_at(range.start + done, buffer)?;
            target.write_all_at(buffer, target_offset + done)
        })
    }

    /// Tells the system that a range will not be written again, so that the medium works while more is prepared.
    pub fn start_writeback(&mut self, range: Range<u64>) {
        let start = match self.writeback_start.take() {
            Some(waiting) => waiting.min(range.start),
            None => range.start,
        };
        if let Some(file) = self.plain_file()
            && range.end - start >= MIN_WRITEBACK
        {
            system::start_writeback(file, self.start + start..self.start + range.end);
        } else {
            self.writeback_start = Some(start);
        }
    }
}
