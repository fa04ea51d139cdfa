//! Any seekable reader as a disk.

use std::io::{self, Read, Seek, SeekFrom};
use std::path::Path;
use std::sync::{Mutex, PoisonError};

use super::medium::Medium;
use crate::disk::Disk;
use crate::error::{Error, Result};

struct Stream<R>(Mutex<R>);

impl<R: Read + Seek + Send> Medium for Stream<R> {
    fn size(&self) -> io::Result<u64> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner).seek(SeekFrom::End(0))
    }

    fn read(&self, offset: u64, buffer: &mut [u8]) -> io::Result<()> {
        let mut reader = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        reader.seek(SeekFrom::Start(offset))?;
        reader.read_exact(buffer)
    }
}

impl Disk {
    /// A disk that cannot be written to, over all of `reader`. Messages call it `name`.
    pub fn from_reader(reader: impl Read + Seek + Send + 'static, name: &Path) -> Result<Self> {
        let stream = Stream(Mutex::new(reader));
        let size = stream.size().map_err(Error::io(name, "find its size"))?;
        Ok(Self::new(Box::new(stream), name, size, None, Vec::new()))
    }
}
