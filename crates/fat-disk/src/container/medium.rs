//! The bytes under a [`Disk`](crate::Disk).

use std::fs::File;
use std::io::{self, Seek, SeekFrom};
use std::panic::{RefUnwindSafe, UnwindSafe};

use crate::positional::FileAt;

/// The bytes of a whole disk. `Disk` has checked every range against the size before it calls a method.
pub(crate) trait Medium: Send + Sync + UnwindSafe + RefUnwindSafe {
    fn size(&self) -> io::Result<u64>;

    /// Fills the whole buffer, or fails.
    fn read(&self, offset: u64, buffer: &mut [u8]) -> io::Result<()>;

    fn write(&self, _offset: u64, _bytes: &[u8]) -> io::Result<()> {
        Err(io::ErrorKind::ReadOnlyFilesystem.into())
    }

    /// Returns once every earlier write would survive a power cut.
    fn flush(&self) -> io::Result<()> {
        Ok(())
    }

    /// The file or device, if it holds the plain bytes. Only then can the kernel copy, find holes or change the size.
    fn plain_file(&self) -> Option<&File> {
        None
    }
}

impl Medium for File {
    fn size(&self) -> io::Result<u64> {
        let mut file = self;
        file.seek(SeekFrom::End(0))
    }

    fn read(&self, offset: u64, buffer: &mut [u8]) -> io::Result<()> {
        self.read_exact_at(buffer, offset)
    }

    fn write(&self, offset: u64, bytes: &[u8]) -> io::Result<()> {
        self.write_all_at(bytes, offset)
    }

    fn flush(&self) -> io::Result<()> {
        self.sync_data()
    }

    fn plain_file(&self) -> Option<&File> {
        Some(self)
    }
}
