//! A stream of the program that a disk lives in, and that the program gets back in the end.

use std::io::{self, Read, Seek, SeekFrom, Write};
use std::path::Path;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use crate::Result;

/// What messages call a disk that has no path.
pub(crate) const STREAM_NAME: &str = "the disk";

/// It is empty for a disk that was opened by its path, and once the stream has been taken back.
pub(crate) struct SharedStream<S>(Arc<Mutex<Option<S>>>);

impl<S> SharedStream<S> {
    pub fn empty() -> Self {
        Self(Arc::new(Mutex::new(None)))
    }

    fn lock(&self) -> MutexGuard<'_, Option<S>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn take_back(&self) -> Option<S> {
        self.lock().take()
    }

    fn with<T>(&self, operation: impl FnOnce(&mut S) -> io::Result<T>) -> io::Result<T> {
        match self.lock().as_mut() {
            Some(stream) => operation(stream),
            None => Err(io::ErrorKind::NotConnected.into()),
        }
    }
}

impl<S: Read + Write + Seek + Send + 'static> SharedStream<S> {
    pub fn new(stream: S) -> Self {
        Self(Arc::new(Mutex::new(Some(stream))))
    }

    /// A disk over all that the stream has now.
    pub fn disk(&self) -> Result<fat_disk::Disk> {
        Ok(fat_disk::Disk::from_stream(Self(self.0.clone()), Path::new(STREAM_NAME))?)
    }

    /// Makes the stream at least `size` bytes long.
    pub fn extend_to(&self, size: u64) -> io::Result<()> {
        self.with(|stream| {
            if stream.seek(SeekFrom::End(0))? < size {
                stream.seek(SeekFrom::Start(size - 1))?;
                stream.write_all(&[0])?;
            }
            Ok(())
        })
    }
}

impl<S: Read> Read for SharedStream<S> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.with(|stream| stream.read(buffer))
    }
}

impl<S: Write> Write for SharedStream<S> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.with(|stream| stream.write(bytes))
    }

    fn flush(&mut self) -> io::Result<()> {
        self.with(S::flush)
    }
}

impl<S: Seek> Seek for SharedStream<S> {
    fn seek(&mut self, position: SeekFrom) -> io::Result<u64> {
        self.with(|stream| stream.seek(position))
    }
}
