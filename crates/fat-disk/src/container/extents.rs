//! A disk whose parts lie in any order in a file, as in the images of virtual machines.

use std::io::{self, Read};
use std::ops::Range;
use std::sync::{Mutex, PoisonError};

use fat_core::Storage;

use super::check_size;
use super::failure::{corrupt, unsupported};
use crate::Disk;
use crate::medium::Medium;

/// This is enough for 256 GiB in compressed clusters of 64 KiB.
const MAX_EXTENTS: usize = 1 << 22;
/// The length of compressed data can be rounded up to whole sectors, and the file need not have those last bytes.
const MAX_ROUNDING: u64 = 511;

/// Returns a reader of the decompressed bytes.
pub(super) type Decompress = fn(&[u8]) -> io::Result<Box<dyn Read + '_>>;

/// Where the file has the bytes of an extent.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Stored {
    Zeros,
    At(u64),
    /// `length` can include bytes that follow the compressed data.
    Compressed {
        offset: u64,
        length: u32,
    },
}

struct Extent {
    /// Its place on the disk.
    range: Range<u64>,
    stored: Stored,
}

impl Extent {
    fn is_continued_by(&self, next: &Self) -> bool {
        let is_stored_in_a_row = match (self.stored, next.stored) {
            (Stored::At(own), Stored::At(other)) => own + (self.range.end - self.range.start) == other,
            (Stored::Zeros, Stored::Zeros) => true,
            _ => false,
        };
        is_stored_in_a_row && self.range.end == next.range.start
    }
}

#[derive(Default)]
struct Decompressed {
    /// The start of the extent that these bytes belong to.
    start: Option<u64>,
    bytes: Vec<u8>,
}

pub(super) struct Extents {
    file: Disk,
    size: u64,
    /// These are in ascending order.
    extents: Vec<Extent>,
    /// The disk that has the bytes between the extents. Without it, they are zeros.
    pub backing: Option<Disk>,
    pub decompress: Decompress,
    /// The compressed extent that was read last.
    cache: Mutex<Decompressed>,
}

impl Extents {
    pub fn new(file: Disk, size: u64) -> io::Result<Self> {
        Ok(Self {
            file,
            size: check_size(size)?,
            extents: Vec::new(),
            backing: None,
            decompress: |_| Err(corrupt("it has no compression")),
            cache: Mutex::default(),
        })
    }

    /// Adds an extent after all earlier ones, and fails if the file ends before it.
    pub fn push(&mut self, start: u64, length: u64, stored: Stored) -> io::Result<()> {
        if start >= self.size {
            return Ok(());
        }
        let extent = Extent { range: start..self.size.min(start + length), stored };
        self.check_within_file(&extent)?;
        match self.extents.last_mut() {
            Some(last) if last.is_continued_by(&extent) => last.range.end = extent.range.end,
            _ => self.extents.push(extent),
        }
        if self.extents.len() > MAX_EXTENTS {
            return Err(unsupported(&format!("it has more than {MAX_EXTENTS} pieces")));
        }
        Ok(())
    }

    fn check_within_file(&self, extent: &Extent) -> io::Result<()> {
        let (offset, length) = match extent.stored {
            Stored::Zeros => return Ok(()),
            Stored::At(offset) => (offset, extent.range.end - extent.range.start),
            Stored::Compressed { offset, length } => (offset, u64::from(length).saturating_sub(MAX_ROUNDING)),
        };
        self.file.absolute(offset, length)?;
        Ok(())
    }

    /// Returns the extents that end after `offset`.
    fn extents_from(&self, offset: u64) -> &[Extent] {
        &self.extents[self.extents.partition_point(|extent| extent.range.end <= offset)..]
    }

    /// The backing disk can be smaller than this one.
    fn backing_at(&self, offset: u64) -> Option<&Disk> {
        self.backing.as_ref().filter(|backing| offset < backing.size())
    }

    fn read_gap(&self, offset: u64, buffer: &mut [u8]) -> io::Result<()> {
        buffer.fill(0);
        let Some(backing) = self.backing_at(offset) else { return Ok(()) };
        let length = (backing.size() - offset).min(buffer.len() as u64) as usize;
        backing.read_at(offset, &mut buffer[..length])
    }

    /// `skipped` is the number of bytes of the extent before those that are read.
    fn read_extent(&self, extent: &Extent, skipped: u64, buffer: &mut [u8]) -> io::Result<()> {
        match extent.stored {
            Stored::Zeros => buffer.fill(0),
            Stored::At(offset) => self.file.read_at(offset + skipped, buffer)?,
            Stored::Compressed { offset, length } => {
                let mut cache = self.cache.lock().unwrap_or_else(PoisonError::into_inner);
                if cache.start != Some(extent.range.start) {
                    let bytes = self.read_compressed(offset, length, extent.range.end - extent.range.start)?;
                    *cache = Decompressed { start: Some(extent.range.start), bytes };
                }
                buffer.copy_from_slice(&cache.bytes[skipped as usize..][..buffer.len()]);
            }
        }
        Ok(())
    }

    fn read_compressed(&self, offset: u64, stored_length: u32, size: u64) -> io::Result<Vec<u8>> {
        let compressed = self.file.read_bytes(offset, (self.file.size() - offset).min(stored_length.into()))?;
        let mut decoder = (self.decompress)(&compressed)?;
        let mut bytes = vec![0; size as usize];
        // The second read lets the decoder see its checksum.
        let result = decoder.read_exact(&mut bytes).and_then(|()| decoder.read(&mut [0]));
        result.map_err(|cause| corrupt(&cause.to_string()))?;
        Ok(bytes)
    }
}

impl Medium for Extents {
    fn size(&self) -> io::Result<u64> {
        Ok(self.size)
    }

    fn read(&self, offset: u64, buffer: &mut [u8]) -> io::Result<()> {
        let end = offset + buffer.len() as u64;
        let part = |range: Range<u64>| (range.start - offset) as usize..(range.end - offset) as usize;
        let mut position = offset;
        for extent in self.extents_from(offset).iter().take_while(|extent| extent.range.start < end) {
            let overlap = extent.range.start.max(offset)..extent.range.end.min(end);
            self.read_gap(position, &mut buffer[part(position..overlap.start)])?;
            self.read_extent(extent, overlap.start - extent.range.start, &mut buffer[part(overlap.clone())])?;
            position = overlap.end;
        }
        self.read_gap(position, &mut buffer[part(position..end)])
    }

    fn next_data(&self, offset: u64) -> u64 {
        let own = self.extents_from(offset).first().map_or(self.size, |extent| extent.range.start.max(offset));
        match self.backing_at(offset) {
            Some(backing) => own.min(backing.next_data(offset)),
            None => own,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::disk_of;

    #[test]
    fn gaps_come_from_the_backing_disk_as_far_as_that_reaches() {
        let mut extents = Extents::new(disk_of(b"0123456789"), 12).unwrap();
        extents.backing = Some(disk_of(b"abcdefghij"));
        extents.push(1, 2, Stored::At(8)).unwrap();
        extents.push(4, 2, Stored::Zeros).unwrap();
        extents.push(6, 2, Stored::At(0)).unwrap();
        let expected = b"a89d\0\x0001ij\0\0";
        for start in 0..12 {
            let mut buffer = vec![9; 12 - start];
            extents.read(start as u64, &mut buffer).unwrap();
            assert_eq!(buffer, expected[start..]);
        }
    }

    #[test]
    fn only_neighbours_on_the_disk_and_in_the_file_are_joined() {
        let mut extents = Extents::new(disk_of(b"0123456789"), 100).unwrap();
        for (start, offset) in [(0, 0), (2, 2), (4, 6), (7, 8)] {
            extents.push(start, 2, Stored::At(offset)).unwrap();
        }
        assert_eq!(Vec::from_iter(extents.extents.iter().map(|extent| extent.range.clone())), [0..4, 4..6, 7..9]);
        assert_eq!(extents.push(20, 2, Stored::At(9)).unwrap_err().kind(), io::ErrorKind::UnexpectedEof);
    }
}
