//! The bytes under a [`Disk`](crate::Disk). The containers implement the same trait.

mod overlay;
pub(crate) mod spool;
mod stream;

use std::fs::File;
use std::io::{self, Seek, SeekFrom};
use std::ops::Range;
use std::panic::{RefUnwindSafe, UnwindSafe};

use fat_core::Observer;

use crate::FileAt;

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

    /// Makes a range read as zeros, if there is a faster way than writing them. Returns whether it did.
    fn zero(&self, _range: Range<u64>) -> bool {
        false
    }

    /// The first offset from `offset` on that is not known to hold zeros.
    fn next_data(&self, offset: u64) -> u64 {
        offset
    }

    /// Prepares a range for reading, and verifies it as far as the container can.
    fn unpack(&self, _range: Range<u64>, _observer: &dyn Observer) -> io::Result<()> {
        Ok(())
    }

    /// Whether reading a range would have to unpack something first.
    fn needs_unpacking(&self, _range: Range<u64>) -> bool {
        false
    }

    /// The ranges in which it may differ from the disk that it lies over.
    fn changes(&self) -> Vec<Range<u64>> {
        Vec::new()
    }

    /// Frees what it keeps only to be faster.
    fn drop_copies(&self) {}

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

    fn next_data(&self, offset: u64) -> u64 {
        crate::system::next_data(self, offset)
    }

    fn plain_file(&self) -> Option<&File> {
        Some(self)
    }
}
