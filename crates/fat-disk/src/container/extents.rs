//! A disk whose parts lie in any order in a file, as in the images of virtual machines.

use std::io::{self, Read};
use std::ops::Range;
use std::sync::{Mutex, PoisonError};

use fat_core::Storage;

use super::medium::Medium;
use super::{check_size, corrupt, read_bytes, unsupported};
use crate::Disk;

/// Enough for 256 GiB in compressed clusters of 64 KiB.
const MAX_EXTENTS: usize = 1 << 22;

/// Returns a reader of the unpacked bytes.
pub(super) type Inflate = fn(&[u8]) -> io::Result<Box<dyn Read + '_>>;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Stored {
    Zeros,
    At(u64),
    /// `length` can include bytes that follow it.
    Packed {
        offset: u64,
        length: u32,
    },
}

pub(super) struct Extents {
    file: Disk,
    size: u64,
    /// In ascending order.
    extents: Vec<(Range<u64>, Stored)>,
    /// What has the bytes between the extents. Without it, they are zeros.
    pub backing: Option<Disk>,
    pub inflate: Inflate,
    /// The packed extent that was read last, by its start.
    unpacked: Mutex<(u64, Vec<u8>)>,
}

impl Extents {
    pub fn new(file: Disk, size: u64) -> io::Result<Self> {
        let (inflate, unpacked): (Inflate, _) =
            (|_| Err(corrupt("it has no compression")), Mutex::new((u64::MAX, Vec::new())));
        Ok(Self { file, size: check_size(size)?, extents: Vec::new(), backing: None, inflate, unpacked })
    }

    /// Adds an extent after all earlier ones, and fails if the file ends before it.
    pub fn push(&mut self, start: u64, length: u64, stored: Stored) -> io::Result<()> {
        if start >= self.size {
            return Ok(());
        }
        let range = start..self.size.min(start + length);
        match stored {
            Stored::Zeros => 0,
            Stored::At(offset) => self.file.absolute(offset, range.end - start)?,
            Stored::Packed { offset, length } => self.file.absolute(offset, u64::from(length).saturating_sub(511))?,
        };
        let continues = |(last, last_stored): &&mut (Range<u64>, Stored)| match (*last_stored, stored) {
            (Stored::At(before), Stored::At(offset)) => last.end == start && before + (start - last.start) == offset,
            (Stored::Zeros, Stored::Zeros) => last.end == start,
            _ => false,
        };
        match self.extents.last_mut().filter(continues) {
            Some((last, _)) => last.end = range.end,
            None => self.extents.push((range, stored)),
        }
        if self.extents.len() > MAX_EXTENTS {
            return Err(unsupported(&format!("it has more than {MAX_EXTENTS} pieces")));
        }
        Ok(())
    }

    fn from(&self, offset: u64) -> &[(Range<u64>, Stored)] {
        &self.extents[self.extents.partition_point(|(range, _)| range.end <= offset)..]
    }

    fn read_gap(&self, offset: u64, buffer: &mut [u8]) -> io::Result<()> {
        buffer.fill(0);
        let Some(backing) = self.backing.as_ref().filter(|backing| offset < backing.size()) else { return Ok(()) };
        let length = (backing.size() - offset).min(buffer.len() as u64) as usize;
        backing.read_at(offset, &mut buffer[..length])
    }

    fn read_extent(&self, (range, stored): &(Range<u64>, Stored), at: u64, buffer: &mut [u8]) -> io::Result<()> {
        match *stored {
            Stored::Zeros => buffer.fill(0),
            Stored::At(offset) => self.file.read_at(offset + at - range.start, buffer)?,
            Stored::Packed { offset, length } => {
                let mut unpacked = self.unpacked.lock().unwrap_or_else(PoisonError::into_inner);
                if unpacked.0 != range.start {
                    let packed = read_bytes(&self.file, offset, (self.file.size() - offset).min(length.into()))?;
                    let (mut bytes, mut decoder) =
                        (vec![0; (range.end - range.start) as usize], (self.inflate)(&packed)?);
                    // The second read lets the decoder see its checksum.
                    let result = decoder.read_exact(&mut bytes).and_then(|()| decoder.read(&mut [0]));
                    result.map_err(|cause| corrupt(&cause.to_string()))?;
                    *unpacked = (range.start, bytes);
                }
                buffer.copy_from_slice(&unpacked.1[(at - range.start) as usize..][..buffer.len()]);
            }
        }
        Ok(())
    }
}

impl Medium for Extents {
    fn size(&self) -> io::Result<u64> {
        Ok(self.size)
    }

    fn read(&self, offset: u64, buffer: &mut [u8]) -> io::Result<()> {
        let (end, mut at) = (offset + buffer.len() as u64, offset);
        let part = |range: Range<u64>| (range.start - offset) as usize..(range.end - offset) as usize;
        for extent in self.from(offset).iter().take_while(|(range, _)| range.start < end) {
            let shared = extent.0.start.max(offset)..extent.0.end.min(end);
            self.read_gap(at, &mut buffer[part(at..shared.start)])?;
            self.read_extent(extent, shared.start, &mut buffer[part(shared.clone())])?;
            at = shared.end;
        }
        self.read_gap(at, &mut buffer[part(at..end)])
    }

    fn next_data(&self, offset: u64) -> u64 {
        let own = self.from(offset).first().map_or(self.size, |(range, _)| range.start.max(offset));
        let backing = self.backing.as_ref().filter(|backing| offset < backing.size());
        backing.map_or(own, |backing| own.min(backing.next_data(offset)))
    }
}
