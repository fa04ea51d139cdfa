//! An image file or block device, or a range of one. No access reaches outside that range.

mod copy;
pub(crate) mod device;
mod erase;
pub(crate) mod new_image;
pub(crate) mod open;
mod scan;
mod trailer;
mod verify;

use std::fs::File;
use std::io;
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};

use fat_core::{Storage, StorageMut, human_size};
use rangemap::RangeSet;

pub(crate) use self::copy::for_each_piece;
use self::device::{Device, Mount};
use self::verify::WriteLog;
use crate::container::failure::Origin;
use crate::host::footprint::HostFile;
use crate::medium::Medium;
use crate::{Error, Partition, Result, system};

/// An image file does not state a sector size, and has this one.
const IMAGE_SECTOR_SIZE: u32 = 512;
/// Shorter ranges are not worth a request to start writing them back.
const MIN_EARLY_FLUSH: u64 = 256 << 10;
/// A signature up to here is looked for even if a compressed image has to be unpacked for that.
const NEAR_BYTES: u64 = 1 << 20;

/// An open image file or block device, or a range of one. Clones share the open file.
#[derive(Clone)]
pub struct Disk {
    pub(crate) shared: Arc<Shared>,
    start: u64,
    size: u64,
    /// Whether it was given a length. Otherwise it is all that follows `start`, and can grow with its file.
    has_fixed_end: bool,
    pub(crate) sector_size: u32,
    is_writable: bool,
    /// Where the writes start that are not yet on their way to the medium.
    writeback_start: Option<u64>,
    /// The ranges of the whole file that count as unreadable.
    unread: Arc<RangeSet<u64>>,
    /// The files and devices that its bytes come from.
    pub(crate) host_files: Arc<[HostFile]>,
}

/// What all clones and ranges of a disk have in common.
pub(crate) struct Shared {
    pub medium: Box<dyn Medium>,
    pub path: PathBuf,
    pub device: Option<Device>,
    pub mounts: Vec<Mount>,
    /// The file that a container or an overlay lies on.
    pub origin: Option<Origin>,
    /// What was written, once verification is asked for.
    write_log: Mutex<Option<WriteLog>>,
}

impl Shared {
    pub fn new(medium: Box<dyn Medium>, path: &Path) -> Self {
        Self { medium, path: path.into(), device: None, mounts: Vec::new(), origin: None, write_log: Mutex::new(None) }
    }
}

impl Disk {
    /// Makes a read-only disk of the whole medium.
    pub(crate) fn new(shared: Shared, size: u64) -> Self {
        Self {
            shared: Arc::new(shared),
            start: 0,
            size,
            has_fixed_end: false,
            sector_size: IMAGE_SECTOR_SIZE,
            is_writable: false,
            writeback_start: None,
            unread: Arc::default(),
            host_files: Arc::default(),
        }
    }

    pub(crate) fn writable(self) -> Self {
        Self { is_writable: true, ..self }
    }

    /// Whether it lies in a file or device as plain bytes, and not inside a container or a reader.
    pub fn is_plain(&self) -> bool {
        self.plain_file().is_some()
    }

    pub(crate) fn plain_file(&self) -> Option<&File> {
        self.shared.medium.plain_file()
    }

    /// The path that it was opened by.
    pub fn path(&self) -> &Path {
        &self.shared.path
    }

    /// Whether it was opened for writing.
    pub fn is_writable(&self) -> bool {
        self.is_writable
    }

    /// The byte at which it starts in the file or device.
    pub fn start(&self) -> u64 {
        self.start
    }

    /// Returns the whole file or device that this is a range of.
    pub fn whole(&self) -> Result<Self> {
        let size = self.shared.medium.size().map_err(Error::io(self.path(), "find its size"))?;
        let sector_size = if self.device().is_some() { self.sector_size } else { IMAGE_SECTOR_SIZE };
        Ok(Self { start: 0, size, has_fixed_end: false, sector_size, ..self.clone() })
    }

    /// Returns the range from `offset` on. It has `length` bytes or as many of them as there are, or with `None` all
    /// the rest.
    #[doc(hidden)]
    pub fn slice(&self, offset: u64, length: Option<u64>) -> Result<Self> {
        if offset >= self.size && offset > 0 {
            let problem = format!("byte {offset} lies beyond its end: it has {}", human_size(self.size));
            return Err(Error::new(self.path(), problem, "a complete image, or another --offset or --partition"));
        }
        let rest = self.size - offset;
        Ok(Self {
            start: self.start + offset,
            size: rest.min(length.unwrap_or(rest)),
            has_fixed_end: self.has_fixed_end || length.is_some(),
            ..self.clone()
        })
    }

    /// Returns the range that a partition covers, or as much of it as a truncated image has.
    pub fn partition(&self, partition: &Partition) -> Result<Self> {
        let mut disk = self.slice(partition.start, Some(partition.size))?;
        disk.sector_size = partition.sector_size;
        Ok(disk)
    }

    /// Makes reads fail in these ranges of the whole file, because a rescue tool never read them.
    pub fn mark_unread(&mut self, ranges: Vec<Range<u64>>) {
        self.unread = Arc::new(ranges.into_iter().filter(|range| !range.is_empty()).collect());
    }

    /// Returns the offset in the whole medium. Fails if any of the bytes lies outside this disk.
    pub(crate) fn absolute(&self, offset: u64, length: u64) -> io::Result<u64> {
        if offset.checked_add(length).is_none_or(|end| end > self.size) {
            return Err(io::Error::new(io::ErrorKind::UnexpectedEof, "beyond the end of the medium"));
        }
        Ok(self.start + offset)
    }

    /// Like [`Disk::absolute`], but also fails if any of the bytes is marked as unread.
    fn absolute_if_readable(&self, offset: u64, length: u64) -> io::Result<u64> {
        let start = self.absolute(offset, length)?;
        if self.unread.overlaps(&(start..start + length)) {
            return Err(io::ErrorKind::InvalidData.into());
        }
        Ok(start)
    }

    /// The length may be untrusted: no memory is taken for bytes that the disk does not have.
    pub(crate) fn read_bytes(&self, offset: u64, length: u64) -> io::Result<Vec<u8>> {
        self.absolute(offset, length)?;
        let mut bytes = vec![0; length as usize];
        self.read_at(offset, &mut bytes)?;
        Ok(bytes)
    }

    pub(crate) fn has_signature(&self, offset: u64, signature: &[u8]) -> bool {
        self.read_bytes(offset, signature.len() as u64).is_ok_and(|bytes| bytes == signature)
    }

    /// Like [`Disk::has_signature`], but a far signature is not worth unpacking a download for.
    pub(crate) fn has_near_signature(&self, offset: u64, signature: &[u8]) -> bool {
        if offset >= NEAR_BYTES && self.shared.medium.needs_unpacking(self.start + offset..self.start + offset + 1) {
            return false;
        }
        self.has_signature(offset, signature)
    }

    /// Has the kernel or the medium zero a range of the whole medium. Returns whether that worked.
    fn zero_without_writing(&self, range: Range<u64>) -> bool {
        match self.plain_file() {
            Some(file) if self.device().is_some() => system::zero_device(file, range),
            Some(file) => system::punch_hole(file, range),
            None => self.shared.medium.zero(range),
        }
    }

    /// Writes zeros to a range of the whole medium. The holes of a file stay holes.
    fn write_zeros(&self, range: Range<u64>) -> io::Result<()> {
        let medium = &self.shared.medium;
        for_each_piece(range, |offset, zeros| {
            if self.device().is_none() && medium.next_data(offset) >= offset + zeros.len() as u64 {
                return Ok(());
            }
            medium.write(offset, zeros)
        })
    }
}

impl Storage for Disk {
    fn size(&self) -> u64 {
        self.size
    }

    fn read_at(&self, offset: u64, buffer: &mut [u8]) -> io::Result<()> {
        let start = self.absolute_if_readable(offset, buffer.len() as u64)?;
        let Some(origin) = &self.shared.origin else {
            return self.shared.medium.read(start, buffer);
        };
        origin.fail_if_corrupt()?;
        self.shared.medium.read(start, buffer).inspect_err(|cause| origin.note_failure(cause))
    }

    fn sector_size(&self) -> u32 {
        self.sector_size
    }

    fn next_data(&self, offset: u64) -> u64 {
        // What a rescue tool never read is a hole in the file, but its contents are unknown.
        let has_unread = self.unread.overlaps(&(self.start..self.start + self.size));
        if offset >= self.size || has_unread || self.device().is_some() {
            return offset;
        }
        (self.shared.medium.next_data(self.start + offset) - self.start).min(self.size)
    }

    fn prefetch(&self, range: Range<u64>) {
        if let Some(file) = self.plain_file() {
            system::prefetch(file, self.start + range.start..self.start + range.end);
        }
    }

    fn is_resizable(&self) -> bool {
        self.device().is_none() && !self.has_fixed_end && self.is_plain()
    }
}

impl StorageMut for Disk {
    fn write_at(&mut self, offset: u64, bytes: &[u8]) -> io::Result<()> {
        let start = self.absolute(offset, bytes.len() as u64)?;
        self.with_write_log(|log| log.record_write(start, bytes));
        self.shared.medium.write(start, bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.shared.medium.flush()
    }

    fn start_flush(&mut self, range: Range<u64>) {
        if range.end - range.start >= MIN_EARLY_FLUSH {
            self.start_writeback(range);
        }
    }

    fn zero(&mut self, range: Range<u64>) -> io::Result<()> {
        let length = range.end.saturating_sub(range.start);
        let start = self.absolute(range.start, length)?;
        if length == 0 || self.next_data(range.start) >= range.end {
            return Ok(());
        }
        self.with_write_log(|log| log.record_zeros(start..start + length));
        if self.zero_without_writing(start..start + length) {
            return Ok(());
        }
        self.write_zeros(start..start + length)
    }

    fn resize(&mut self, size: u64) -> io::Result<()> {
        match self.plain_file() {
            Some(file) if self.is_resizable() => file.set_len(self.start + size)?,
            _ => return Err(io::ErrorKind::Unsupported.into()),
        }
        self.size = size;
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{blank_disk, bytes_of, disk_of};

    #[test]
    fn no_access_reaches_outside_a_slice() {
        let disk = disk_of(b"0123456789");
        let mut slice = disk.slice(2, Some(4)).unwrap();
        assert_eq!(bytes_of(&slice), b"2345");
        assert!(slice.write_at(3, b"xx").is_err());
        assert!(slice.zero(0..5).is_err());
        assert!(slice.read_bytes(u64::MAX, 2).is_err());
        assert!(slice.slice(1, None).unwrap().resize(20).is_err());
        assert_eq!(bytes_of(&disk), b"0123456789");
    }

    #[test]
    fn a_slice_ends_where_a_truncated_image_does() {
        let disk = blank_disk(10);
        assert_eq!(disk.slice(8, Some(100)).unwrap().size(), 2);
        assert!(disk.slice(10, None).is_err());
    }

    #[test]
    fn an_unread_hole_is_not_skipped_as_zeros_when_a_later_partition_has_one_too() {
        let mut disk = blank_disk(4 << 20);
        disk.mark_unread(vec![4096..8192, 3 << 20..4 << 20]);
        assert_eq!(disk.slice(0, Some(1 << 20)).unwrap().next_data(4096), 4096);
    }

    #[test]
    fn only_reads_that_touch_an_unread_range_fail() {
        let mut disk = blank_disk(4096);
        disk.mark_unread(vec![1024..1536, 3072..3584]);
        let slice = disk.slice(512, None).unwrap();
        assert!(slice.read_bytes(0, 512).is_ok());
        assert!(slice.read_bytes(0, 513).is_err());
        assert!(slice.read_bytes(1023, 1).is_err());
        assert!(slice.read_bytes(1024, 1536).is_ok());
    }
}
