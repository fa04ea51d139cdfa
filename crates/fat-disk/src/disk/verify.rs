//! Reads back what was written, from the medium itself.

use std::io;
use std::ops::Range;

use fat_core::Observer;
use rangemap::RangeMap;
use xxhash_rust::xxh3::xxh3_64;

use crate::cancel::stop_if_cancelled;
use crate::fill::is_zero;
use crate::{Disk, Error, FileAt, Result, system};

/// Reading past the cache demands this alignment of offsets, lengths and memory.
const ALIGNMENT: u64 = 4096;
const BYTES_PER_READ: u64 = 1 << 20;

/// What a range of the medium should hold.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Expected {
    Zeros,
    /// The bytes of one write. Its start keeps the map from joining it with a neighbour that has the same bytes.
    Data {
        start: u64,
        hash: u64,
    },
}

#[derive(Default)]
pub(super) struct WriteLog {
    ranges: RangeMap<u64, Expected>,
}

impl WriteLog {
    pub fn record_write(&mut self, start: u64, bytes: &[u8]) {
        self.record(start..start + bytes.len() as u64, Expected::Data { start, hash: xxh3_64(bytes) });
    }

    pub fn record_zeros(&mut self, range: Range<u64>) {
        self.record(range, Expected::Zeros);
    }

    fn record(&mut self, range: Range<u64>, expected: Expected) {
        if range.is_empty() {
            return;
        }
        // The hash of a write that is partly overwritten is of no more use. Zeros are still expected around it.
        let mut outdated = Vec::new();
        for (old_range, old) in self.ranges.overlapping(&range) {
            if *old != Expected::Zeros {
                outdated.push(old_range.clone());
            }
        }
        for old_range in outdated {
            self.ranges.remove(old_range);
        }
        self.ranges.insert(range, expected);
    }
}

impl Disk {
    /// Starts to remember what is written, for [`Disk::verify`].
    pub fn remember_writes(&mut self) {
        if let Ok(mut log) = self.shared.write_log.lock() {
            *log = Some(WriteLog::default());
        }
    }

    pub(super) fn remembers_writes(&self) -> bool {
        self.shared.write_log.lock().is_ok_and(|log| log.is_some())
    }

    /// Calls `record` only if writes are remembered.
    pub(super) fn with_write_log(&self, record: impl FnOnce(&mut WriteLog)) {
        if let Ok(mut guard) = self.shared.write_log.lock()
            && let Some(log) = guard.as_mut()
        {
            record(log);
        }
    }

    /// Reads back, past the cache, all that was written and flushed since [`Disk::remember_writes`].
    pub fn verify(&self, observer: &dyn Observer) -> Result<()> {
        let log = self.shared.write_log.lock().ok().and_then(|mut guard| guard.take()).unwrap_or_default();
        self.set_cache_bypassed(true);
        let mismatch = self.first_mismatch(&log, observer);
        self.set_cache_bypassed(false);
        match mismatch.map_err(Error::io(self.path(), "read back what was written"))? {
            None => Ok(()),
            Some(offset) => {
                let problem = format!("what was written at byte {offset} does not read back");
                Err(Error::new(self.path(), problem, "another medium: this one is worn out, or smaller than it claims"))
            }
        }
    }

    fn first_mismatch(&self, log: &WriteLog, observer: &dyn Observer) -> io::Result<Option<u64>> {
        let total = log.ranges.iter().map(|(range, _)| range.end - range.start).sum();
        let mut done = 0;
        let mut buffer = Vec::new();
        for (range, expected) in log.ranges.iter() {
            let step = match expected {
                Expected::Zeros => BYTES_PER_READ,
                Expected::Data { .. } => range.end - range.start,
            };
            for offset in range.clone().step_by(step as usize) {
                observer.progress("Verifying", done, total);
                stop_if_cancelled(observer)?;
                let bytes = self.read_aligned(offset..range.end.min(offset + step), &mut buffer)?;
                done += bytes.len() as u64;
                let is_right = match expected {
                    Expected::Zeros => is_zero(bytes),
                    Expected::Data { hash, .. } => xxh3_64(bytes) == *hash,
                };
                if !is_right {
                    return Ok(Some(offset));
                }
            }
        }
        Ok(None)
    }

    /// While the cache is bypassed, only [`Disk::read_aligned`] can read.
    pub(crate) fn set_cache_bypassed(&self, is_bypassed: bool) {
        if let Some(file) = self.plain_file() {
            system::set_cache_bypassed(file, is_bypassed);
        }
    }

    /// Reads a range of the whole medium into a part of `buffer`, and returns that part.
    pub(crate) fn read_aligned<'a>(&self, range: Range<u64>, buffer: &'a mut Vec<u8>) -> io::Result<&'a [u8]> {
        let Some(file) = self.plain_file() else {
            buffer.resize((range.end - range.start) as usize, 0);
            self.shared.medium.read(range.start, buffer)?;
            return Ok(buffer);
        };
        let start = range.start - range.start % ALIGNMENT;
        let needed = (range.end - start) as usize;
        let aligned_length = needed.next_multiple_of(ALIGNMENT as usize);
        buffer.resize(aligned_length + ALIGNMENT as usize, 0);
        let padding = buffer.as_ptr().align_offset(ALIGNMENT as usize);
        let aligned = &mut buffer[padding..padding + aligned_length];
        let mut filled = 0;
        while filled < needed {
            match file.read_at(&mut aligned[filled..], start + filled as u64)? {
                0 => return Err(io::ErrorKind::UnexpectedEof.into()),
                count => filled += count,
            }
        }
        Ok(&aligned[(range.start - start) as usize..needed])
    }
}

#[cfg(test)]
mod tests {
    use fat_core::StorageMut;

    use crate::testing::disk_of;

    #[test]
    fn a_medium_that_loses_a_write_or_keeps_old_bytes_fails() {
        for (spoilt, is_noticed) in [(None, false), (Some(5001), true), (Some(9000), true), (Some(20_000), false)] {
            let mut disk = disk_of(&[7; 30_000]);
            disk.remember_writes();
            disk.zero(0..10_000).unwrap();
            disk.write_at(5000, b"data").unwrap();
            if let Some(offset) = spoilt {
                disk.shared.medium.write(offset, b"!").unwrap();
            }
            disk.flush().unwrap();
            assert_eq!(disk.verify(&()).is_err(), is_noticed, "{spoilt:?}");
        }
    }

    #[test]
    fn equal_neighbours_and_a_partly_overwritten_write_are_no_mismatch() {
        let mut disk = disk_of(&[7; 100]);
        disk.remember_writes();
        for offset in [0, 4, 20, 22] {
            disk.write_at(offset, b"data").unwrap();
        }
        disk.verify(&()).unwrap();
    }
}
