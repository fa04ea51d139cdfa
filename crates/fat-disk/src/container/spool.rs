//! A sparse temporary file for what had to be unpacked, or came through a pipe.

use std::fs::File;
use std::io::{self, Read};
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use fat_core::{Observer, Storage, human_size};

use super::medium::Medium;
use crate::cursor::Cursor;
use crate::{Disk, FileAt, system};

const DEFAULT_LIMIT_GIB: u64 = 64;
const PAGE: usize = 4096;
pub(super) const BYTES_PER_READ: usize = 256 << 10;

pub(crate) struct Spool {
    file: File,
    /// The bytes that are not holes, and how many may be.
    stored: AtomicU64,
    limit: u64,
}

pub(crate) fn is_zero(bytes: &[u8]) -> bool {
    bytes.chunks(PAGE).all(|page| page == &[0; PAGE][..page.len()])
}

/// Reads until the buffer is full or the input ends.
pub(super) fn read_fully(input: &mut dyn Read, buffer: &mut [u8]) -> io::Result<usize> {
    let mut filled = 0;
    while filled < buffer.len() {
        match input.read(&mut buffer[filled..]) {
            Ok(0) => break,
            Ok(length) => filled += length,
            Err(cause) if cause.kind() == io::ErrorKind::Interrupted => {}
            Err(cause) => return Err(cause),
        }
    }
    Ok(filled)
}

impl Spool {
    pub fn new(size: u64) -> io::Result<Self> {
        let limit_gib = std::env::var("FATKIT_SPOOL_LIMIT").ok().and_then(|text| text.trim().parse::<f64>().ok());
        let limit = limit_gib.map_or(DEFAULT_LIMIT_GIB << 30, |gib| (gib * f64::from(1 << 30)) as u64);
        let file = tempfile::tempfile().and_then(|file| file.set_len(size).map(|()| file));
        let file = file.map_err(|cause| io::Error::new(io::ErrorKind::StorageFull, cause))?;
        Ok(Self { file, stored: AtomicU64::new(0), limit })
    }

    /// All of `input`. `on_read` is called now and then, and can stop the work.
    pub fn of(input: &mut dyn Read, mut on_read: impl FnMut() -> io::Result<()>) -> io::Result<Self> {
        let (spool, mut buffer, mut size) = (Self::new(0)?, vec![0; BYTES_PER_READ], 0);
        while let length @ 1.. = read_fully(input, &mut buffer)? {
            spool.store(size, &buffer[..length])?;
            size = super::check_size(size + length as u64)?;
            on_read()?;
        }
        spool.file.set_len(size).map(|()| spool)
    }

    /// All that `decoder` makes of `file`, whose reading the progress follows.
    pub(super) fn unpack(
        file: &Disk,
        decoder: &mut dyn Read,
        position: &AtomicU64,
        observer: &dyn Observer,
    ) -> io::Result<Box<dyn Medium>> {
        let report = || {
            observer.progress("Unpacking", position.load(Relaxed), file.size());
            if observer.is_cancelled() { Err(crate::error::cancelled()) } else { Ok(()) }
        };
        Ok(Box::new(Self::of(decoder, report)?))
    }

    /// Unpacks a gzip or zstd file whole. Its checksum comes last, and no byte is given out before that holds.
    pub(super) fn decompress(file: Disk, opening: super::Opening) -> io::Result<Box<dyn Medium>> {
        let (mut start, cursor) = ([0; 6], Cursor::new(&file, 0));
        file.read_at(0, &mut start)?;
        let (position, input) = (cursor.shared_position(), io::BufReader::with_capacity(1 << 16, cursor));
        let mut decoder = super::decompressor(start, input).ok_or(io::ErrorKind::InvalidData)?;
        Self::unpack(&file, &mut decoder, &position, opening.observer).map_err(|cause| match cause.kind() {
            // The zstd crate hides the kind of its errors.
            io::ErrorKind::Other
                if position.load(Relaxed) == file.size() && !cause.to_string().contains("checksum") =>
            {
                io::ErrorKind::UnexpectedEof.into()
            }
            _ => cause,
        })
    }

    /// Writes to a place that has not been written yet. Zeros stay holes.
    pub fn store(&self, offset: u64, bytes: &[u8]) -> io::Result<()> {
        let is_hole: Vec<bool> = bytes.chunks(PAGE).map(is_zero).collect();
        let mut at = 0;
        for run in is_hole.chunk_by(|a, b| a == b) {
            let end = bytes.len().min(at + run.len() * PAGE);
            if !run[0] {
                if self.stored.fetch_add((end - at) as u64, Relaxed) + (end - at) as u64 > self.limit {
                    let problem = format!("it holds more than the limit of {} beside zeros", human_size(self.limit));
                    return Err(io::Error::new(io::ErrorKind::QuotaExceeded, problem));
                }
                self.file.write_all_at(&bytes[at..end], offset + at as u64)?;
            }
            at = end;
        }
        Ok(())
    }
}

impl Medium for Spool {
    fn size(&self) -> io::Result<u64> {
        Medium::size(&self.file)
    }

    fn read(&self, offset: u64, buffer: &mut [u8]) -> io::Result<()> {
        self.file.read_exact_at(buffer, offset)
    }

    fn next_data(&self, offset: u64) -> u64 {
        system::next_data(&self.file, offset)
    }
}
