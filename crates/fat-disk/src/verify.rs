//! Reads back what was written, from the medium itself.

use std::collections::BTreeMap;
use std::io;
use std::ops::Range;

use fat_core::Observer;
use xxhash_rust::xxh3::xxh3_64;

use crate::{Disk, Error, FileAt, Result, system};

/// What reading past the cache demands of offsets, lengths and memory.
const ALIGNMENT: u64 = 4096;
const BYTES_PER_READ: u64 = 1 << 20;

/// What the medium should hold: ranges by their start, each with its end and the hash of its bytes, or `None` for zeros.
#[derive(Default)]
pub(crate) struct Journal(BTreeMap<u64, (u64, Option<u64>)>);

impl Journal {
    pub fn wrote(&mut self, offset: u64, bytes: &[u8]) {
        self.record(offset..offset + bytes.len() as u64, Some(xxh3_64(bytes)));
    }

    pub fn zeroed(&mut self, range: Range<u64>) {
        self.record(range, None);
    }

    /// Of what is overwritten, zeros are still expected around the new range; a hash is of no more use.
    fn record(&mut self, range: Range<u64>, hash: Option<u64>) {
        let overlapped: Vec<_> = self
            .0
            .range(..range.end)
            .rev()
            .take_while(|(_, pair)| pair.0 > range.start)
            .map(|(start, pair)| (*start, *pair))
            .collect();
        for (start, (end, old_hash)) in overlapped {
            self.0.remove(&start);
            let remains = [start..range.start, range.end..end]
                .into_iter()
                .filter(|range| !range.is_empty() && old_hash.is_none());
            self.0.extend(remains.map(|range| (range.start, (range.end, None))));
        }
        self.0.insert(range.start, (range.end, hash));
    }
}

impl Disk {
    /// Starts to remember what is written, for [`Disk::verify`].
    pub fn remember_writes(&mut self) {
        if let Ok(mut journal) = self.shared.journal.lock() {
            *journal = Some(Journal::default());
        }
    }

    /// Reads back, past the cache, all that was written and flushed since [`Disk::remember_writes`].
    pub fn verify(&self, observer: &dyn Observer) -> Result<()> {
        let journal = self.shared.journal.lock().ok().and_then(|mut guard| guard.take()).unwrap_or_default();
        let bypass_cache = |is_on| self.plain_file().map(|file| system::bypass_cache(file, is_on));
        bypass_cache(true);
        let mismatch = self.first_mismatch(&journal, observer);
        bypass_cache(false);
        match mismatch.map_err(Error::io(self.path(), "read back what was written"))? {
            None => Ok(()),
            Some(offset) => {
                let problem = format!("what was written at byte {offset} does not read back");
                Err(Error::new(self.path(), problem, "another medium: this one is worn out, or smaller than it claims"))
            }
        }
    }

    fn first_mismatch(&self, journal: &Journal, observer: &dyn Observer) -> io::Result<Option<u64>> {
        let (total, mut done, mut buffer) = (journal.0.iter().map(|(start, pair)| pair.0 - start).sum(), 0, Vec::new());
        for (&start, &(end, hash)) in &journal.0 {
            let step = if hash.is_some() { (end - start).max(1) } else { BYTES_PER_READ };
            for offset in (start..end).step_by(step as usize) {
                observer.progress("Verifying", done, total);
                if observer.is_cancelled() {
                    return Err(crate::error::cancelled());
                }
                let bytes = self.read_aligned(offset..end.min(offset + step), &mut buffer)?;
                done += bytes.len() as u64;
                if hash.map_or_else(|| bytes.iter().any(|&byte| byte != 0), |hash| xxh3_64(bytes) != hash) {
                    return Ok(Some(offset));
                }
            }
        }
        Ok(None)
    }

    pub(crate) fn read_aligned<'a>(&self, range: Range<u64>, buffer: &'a mut Vec<u8>) -> io::Result<&'a [u8]> {
        let Some(file) = self.plain_file() else {
            buffer.resize((range.end - range.start) as usize, 0);
            return self.shared.medium.read(range.start, buffer).map(|()| &buffer[..]);
        };
        let start = range.start - range.start % ALIGNMENT;
        let (needed, length) = ((range.end - start) as usize, (range.end - start).next_multiple_of(ALIGNMENT) as usize);
        buffer.resize(length + ALIGNMENT as usize, 0);
        let skip = buffer.as_ptr().align_offset(ALIGNMENT as usize);
        let (window, mut filled) = (&mut buffer[skip..skip + length], 0);
        while filled < needed {
            match file.read_at(&mut window[filled..], start + filled as u64)? {
                0 => return Err(io::ErrorKind::UnexpectedEof.into()),
                count => filled += count,
            }
        }
        Ok(&window[(range.start - start) as usize..needed])
    }
}

#[cfg(test)]
mod tests {
    use fat_core::StorageMut;

    use crate::NewImage;

    #[test]
    fn a_medium_that_loses_a_write_or_keeps_old_bytes_fails() {
        let folder = tempfile::tempdir().unwrap();
        for (spoilt, is_noticed) in [(None, false), (Some(5001), true), (Some(9000), true), (Some(20_000), false)] {
            let mut disk = NewImage::create(&folder.path().join("a.img"), 30_000).unwrap().disk();
            disk.write_at(0, &[7; 30_000]).unwrap();
            disk.remember_writes();
            disk.zero(0..10_000).unwrap();
            disk.write_at(5000, b"data").unwrap();
            spoilt.into_iter().for_each(|at| disk.shared.medium.write(at, b"!").unwrap());
            disk.flush().unwrap();
            assert_eq!(disk.verify(&()).is_err(), is_noticed, "{spoilt:?}");
        }
    }
}
