//! Reads and writes a card in whole pages, past every cache of the host.

use std::io;
use std::ops::Range;

use fat_core::StorageMut;

use crate::{Disk, FileAt};

pub(super) const PAGE: u64 = 4096;
/// A reset of the USB bus fails one request, and the next one works.
const ATTEMPTS: usize = 3;

pub(super) trait Pages {
    fn read(&mut self, range: Range<u64>) -> io::Result<Vec<u8>>;
    fn write(&mut self, offset: u64, bytes: &[u8]) -> io::Result<()>;
    fn flush(&mut self) -> io::Result<()>;
}

/// A disk whose cache is off until this is dropped. A read or a write that fails is tried again.
pub(super) struct Uncached(Disk);

impl Uncached {
    pub fn new(disk: &Disk) -> Self {
        disk.set_cache_bypassed(true);
        Self(disk.clone())
    }
}

impl Drop for Uncached {
    fn drop(&mut self) {
        self.0.set_cache_bypassed(false);
    }
}

fn with_retries<T>(mut request: impl FnMut() -> io::Result<T>) -> io::Result<T> {
    for _ in 1..ATTEMPTS {
        if let Ok(result) = request() {
            return Ok(result);
        }
    }
    request()
}

impl Pages for Uncached {
    fn read(&mut self, range: Range<u64>) -> io::Result<Vec<u8>> {
        with_retries(|| self.0.read_aligned(range.clone(), &mut Vec::new()).map(Vec::from))
    }

    fn write(&mut self, offset: u64, bytes: &[u8]) -> io::Result<()> {
        let file = self.0.plain_file().ok_or(io::ErrorKind::Unsupported)?;
        let mut buffer = vec![0; bytes.len() + PAGE as usize];
        let skip = buffer.as_ptr().align_offset(PAGE as usize);
        let aligned = &mut buffer[skip..][..bytes.len()];
        aligned.copy_from_slice(bytes);
        with_retries(|| file.write_all_at(aligned, offset))
    }

    fn flush(&mut self) -> io::Result<()> {
        StorageMut::flush(&mut self.0)
    }
}
