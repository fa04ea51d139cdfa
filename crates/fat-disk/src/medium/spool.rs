//! A sparse temporary file for what had to be unpacked, or came through a pipe.

use std::fs::File;
use std::io::{self, Read};
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use fat_core::human_size;

use super::Medium;
use crate::container::check_size;
use crate::fill::data_runs;
use crate::{FileAt, system};

const GIB: u64 = 1 << 30;
const DEFAULT_LIMIT: u64 = 64 * GIB;
pub(crate) const BYTES_PER_READ: usize = 256 << 10;

pub(crate) struct Spool {
    file: File,
    /// The number of bytes that are not holes.
    stored: AtomicU64,
    /// How large that number may get. It keeps a small forged file from filling the host's disk.
    limit: u64,
}

/// Reads until the buffer is full or the input ends.
pub(crate) fn read_fully(input: &mut dyn Read, buffer: &mut [u8]) -> io::Result<usize> {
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

fn limit_from_environment() -> Option<u64> {
    let gibibytes: f64 = std::env::var("FATKIT_SPOOL_LIMIT").ok()?.trim().parse().ok()?;
    Some((gibibytes * GIB as f64) as u64)
}

impl Spool {
    /// Makes a spool of `size` zeros.
    pub fn new(size: u64) -> io::Result<Self> {
        let no_room = |cause| io::Error::new(io::ErrorKind::StorageFull, cause);
        let file = tempfile::tempfile().map_err(no_room)?;
        file.set_len(size).map_err(no_room)?;
        Ok(Self { file, stored: AtomicU64::new(0), limit: limit_from_environment().unwrap_or(DEFAULT_LIMIT) })
    }

    /// Makes a spool of all of `input`. `on_read` is called now and then, and can stop the work with an error.
    pub fn of(input: &mut dyn Read, mut on_read: impl FnMut() -> io::Result<()>) -> io::Result<Self> {
        let spool = Self::new(0)?;
        let mut buffer = vec![0; BYTES_PER_READ];
        let mut size = 0;
        while let length @ 1.. = read_fully(input, &mut buffer)? {
            spool.store(size, &buffer[..length])?;
            size = check_size(size + length as u64)?;
            on_read()?;
        }
        spool.file.set_len(size)?;
        Ok(spool)
    }

    /// Writes to a place that has not been written yet. Zeros stay holes.
    pub fn store(&self, offset: u64, bytes: &[u8]) -> io::Result<()> {
        for run in data_runs(bytes) {
            let length = run.len() as u64;
            let stored = self.stored.fetch_add(length, Relaxed) + length;
            if stored > self.limit {
                let problem = format!("it holds more than the limit of {} beside zeros", human_size(self.limit));
                return Err(io::Error::new(io::ErrorKind::QuotaExceeded, problem));
            }
            self.file.write_all_at(&bytes[run.clone()], offset + run.start as u64)?;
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

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_bytes_other_than_zeros_count_against_the_limit() {
        let spool = Spool { limit: 8192, ..Spool::new(1 << 20).unwrap() };
        spool.store(0, &[0; 65536]).unwrap();
        spool.store(65536, &[1; 8192]).unwrap();
        assert_eq!(spool.store(131_072, &[1]).unwrap_err().kind(), io::ErrorKind::QuotaExceeded);
    }
}
