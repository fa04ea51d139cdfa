//! A file as a stream, for the crates that decompress.

use std::io::{self, BufReader, Read, Seek, SeekFrom};
use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use fat_core::{Observer, Storage};

use crate::Disk;
use crate::cancel::stop_if_cancelled;
use crate::medium::Medium;
use crate::medium::spool::Spool;

const BUFFER_BYTES: usize = 64 << 10;

/// Clones share their position. So one of them can follow the progress while a decoder owns the other.
#[derive(Clone)]
pub(super) struct Cursor {
    file: Disk,
    position: Arc<AtomicU64>,
}

impl Cursor {
    pub fn new(file: &Disk, position: u64) -> Self {
        Self { file: file.clone(), position: Arc::new(position.into()) }
    }

    pub fn buffered(&self) -> BufReader<Self> {
        BufReader::with_capacity(BUFFER_BYTES, self.clone())
    }

    fn position(&self) -> u64 {
        self.position.load(Relaxed)
    }

    pub fn is_at_end(&self) -> bool {
        self.position() == self.file.size()
    }

    /// Stores all that `decoder` gives, which reads from a clone of this cursor. The checksum of a stream comes last,
    /// and so no byte is given out before that holds.
    pub fn spool(&self, decoder: &mut dyn Read, observer: &dyn Observer) -> io::Result<Box<dyn Medium>> {
        let spool = Spool::of(decoder, || {
            observer.progress("Unpacking", self.position(), self.file.size());
            stop_if_cancelled(observer)
        })?;
        Ok(Box::new(spool))
    }
}

impl Read for Cursor {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let position = self.position();
        let length = self.file.size().saturating_sub(position).min(buffer.len() as u64) as usize;
        self.file.read_at(position, &mut buffer[..length])?;
        self.position.fetch_add(length as u64, Relaxed);
        Ok(length)
    }
}

impl Seek for Cursor {
    fn seek(&mut self, to: SeekFrom) -> io::Result<u64> {
        let position = match to {
            SeekFrom::Start(offset) => Some(offset),
            SeekFrom::Current(delta) => self.position().checked_add_signed(delta),
            SeekFrom::End(delta) => self.file.size().checked_add_signed(delta),
        };
        let position = position.ok_or(io::ErrorKind::InvalidInput)?;
        self.position.store(position, Relaxed);
        Ok(position)
    }
}
