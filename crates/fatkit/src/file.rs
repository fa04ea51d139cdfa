//! The contents of one file.

use std::fmt;
use std::io::{self, Read, Seek, SeekFrom};
use std::marker::PhantomData;
use std::ops::Range;

use fat_core::Storage;

use crate::error::Error;

/// A file that is open for reading. It borrows its volume, so no transaction can change it meanwhile.
pub struct File<'a> {
    disk: fat_disk::Disk,
    /// The offset in the file at which each extent ends, and the extent. Zeros follow the last one.
    extents: Vec<(u64, Range<u64>)>,
    size: u64,
    position: u64,
    volume: PhantomData<&'a ()>,
}

impl File<'_> {
    pub(crate) fn new(disk: fat_disk::Disk, ranges: Vec<Range<u64>>, size: u64) -> Self {
        let with_end = |end: &mut u64, range: Range<u64>| {
            *end += range.end - range.start;
            Some((*end, range))
        };
        Self { disk, extents: ranges.into_iter().scan(0, with_end).collect(), size, position: 0, volume: PhantomData }
    }

    pub(crate) fn size(&self) -> u64 {
        self.size
    }
}

impl Read for File<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let extent = self.extents.get(self.extents.partition_point(|(end, _)| *end <= self.position));
        let left = extent.map_or(self.size, |(end, _)| *end).saturating_sub(self.position);
        let length = left.min(buffer.len() as u64) as usize;
        match extent {
            Some((_, range)) => {
                let result = self.disk.read_at(range.end - left, &mut buffer[..length]);
                self.disk.check_container().map_err(Error::from)?;
                result?;
            }
            None => buffer[..length].fill(0),
        }
        self.position += length as u64;
        Ok(length)
    }
}

impl Seek for File<'_> {
    fn seek(&mut self, to: SeekFrom) -> io::Result<u64> {
        let position = match to {
            SeekFrom::Start(offset) => Some(offset),
            SeekFrom::Current(delta) => self.position.checked_add_signed(delta),
            SeekFrom::End(delta) => self.size.checked_add_signed(delta),
        };
        self.position = position.ok_or(io::ErrorKind::InvalidInput)?;
        Ok(self.position)
    }
}

impl fmt::Debug for File<'_> {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter
            .debug_struct("File")
            .field("size", &self.size)
            .field("position", &self.position)
            .finish_non_exhaustive()
    }
}
