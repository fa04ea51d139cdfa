//! Any seekable stream as a disk.

use std::io::{self, Read, Seek, SeekFrom, Write};
use std::path::Path;
use std::sync::{Mutex, PoisonError};

use super::Medium;
use crate::disk::{Disk, Shared};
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

struct WritableStream<S>(Stream<S>);

impl<S: Read + Write + Seek + Send> Medium for WritableStream<S> {
    fn size(&self) -> io::Result<u64> {
        self.0.size()
    }

    fn read(&self, offset: u64, buffer: &mut [u8]) -> io::Result<()> {
        self.0.read(offset, buffer)
    }

    fn write(&self, offset: u64, bytes: &[u8]) -> io::Result<()> {
        let Self(Stream(shared)) = self;
        let mut stream = shared.lock().unwrap_or_else(PoisonError::into_inner);
        stream.seek(SeekFrom::Start(offset))?;
        stream.write_all(bytes)
    }

    fn flush(&self) -> io::Result<()> {
        let Self(Stream(shared)) = self;
        shared.lock().unwrap_or_else(PoisonError::into_inner).flush()
    }
}

impl Disk {
    /// Makes a writable disk of all of `stream`. Messages call it `name`.
    #[doc(hidden)]
    pub fn from_stream(stream: impl Read + Write + Seek + Send + 'static, name: &Path) -> Result<Self> {
        let stream = WritableStream(Stream(Mutex::new(stream)));
        let size = stream.size().map_err(Error::io(name, "find its size"))?;
        Ok(Self::new(Shared::new(Box::new(stream), name), size).writable())
    }

    /// Makes a read-only disk of all of `reader`. Messages call it `name`.
    pub fn from_reader(reader: impl Read + Seek + Send + 'static, name: &Path) -> Result<Self> {
        let stream = Stream(Mutex::new(reader));
        let size = stream.size().map_err(Error::io(name, "find its size"))?;
        Ok(Self::new(Shared::new(Box::new(stream), name), size))
    }
}
