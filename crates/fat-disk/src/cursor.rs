//! A disk as a stream, for the crates that read and write partition tables.

use std::io::{self, Read, Seek, SeekFrom, Write};

use fat_core::{Storage, StorageMut};

use crate::Disk;

pub(crate) struct Cursor {
    disk: Disk,
    position: u64,
}

impl Cursor {
    pub fn new(disk: &Disk, position: u64) -> Self {
        Self { disk: disk.clone(), position }
    }
}

impl Read for Cursor {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let length = self.disk.size().saturating_sub(self.position).min(buffer.len() as u64) as usize;
        self.disk.read_at(self.position, &mut buffer[..length])?;
        self.position += length as u64;
        Ok(length)
    }
}

impl Write for Cursor {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.disk.write_at(self.position, bytes)?;
        self.position += bytes.len() as u64;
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
            SeekFrom::Current(delta) => self.position.checked_add_signed(delta),
            SeekFrom::End(delta) => self.disk.size().checked_add_signed(delta),
        };
        self.position = position.ok_or(io::ErrorKind::InvalidInput)?;
        Ok(self.position)
    }
}
