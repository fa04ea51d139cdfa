//! A disk as a stream, for the crates that read partition tables and packed files.

use std::io::{self, Read, Seek, SeekFrom, Write};
use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use fat_core::{Storage, StorageMut};

use crate::Disk;

pub(crate) struct Cursor {
    disk: Disk,
    position: Arc<AtomicU64>,
}

impl Cursor {
    pub fn new(disk: &Disk, position: u64) -> Self {
        Self { disk: disk.clone(), position: Arc::new(position.into()) }
    }

    /// For showing progress while a decoder owns the cursor.
    pub fn shared_position(&self) -> Arc<AtomicU64> {
        self.position.clone()
    }
}

impl Read for Cursor {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let position = self.position.load(Relaxed);
        let length = self.disk.size().saturating_sub(position).min(buffer.len() as u64) as usize;
        self.disk.read_at(position, &mut buffer[..length])?;
        self.position.fetch_add(length as u64, Relaxed);
        Ok(length)
    }
}

impl Write for Cursor {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.disk.write_at(self.position.load(Relaxed), bytes)?;
        self.position.fetch_add(bytes.len() as u64, Relaxed);
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl Seek for Cursor {
    fn seek(&mut self, to: SeekFrom) -> io::Result<u64> {
        let position = match to {
            SeekFrom::Start(offset) => Some(offset),
            SeekFrom::Current(delta) => self.position.load(Relaxed).checked_add_signed(delta),
            SeekFrom::End(delta) => self.disk.size().checked_add_signed(delta),
        };
        position.inspect(|position| self.position.store(*position, Relaxed)).ok_or(io::ErrorKind::InvalidInput.into())
    }
}
