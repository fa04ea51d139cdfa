//! Reads a whole disk, and goes on past the sectors that fail.

use std::ops::Range;

use fat_core::{Error, Observer, Result, Storage, StorageMut, read_salvaging};

use crate::Disk;

const BYTES_PER_READ: u64 = 1 << 20;
/// Runs of zeros of this size stay holes in a copy.
const HOLE: usize = 4096;

impl Disk {
    /// The byte ranges that cannot be read, in ascending order.
    pub fn find_bad_blocks(&self, observer: &dyn Observer) -> Result<Vec<Range<u64>>> {
        self.read_all("Scanning for bad blocks", observer, |_, _| Ok(()))
    }

    /// Copies everything to `target`, which holds zeros, and keeps it sparse.
    /// Returns the byte ranges that cannot be read, and stay zeros.
    pub fn copy_sparsely(&self, target: &mut Self, observer: &dyn Observer) -> Result<Vec<Range<u64>>> {
        self.read_all("Copying", observer, |start, bytes| {
            let is_hole: Vec<bool> = bytes.chunks(HOLE).map(|chunk| chunk == &[0; HOLE][..chunk.len()]).collect();
            let mut at = 0;
            for run in is_hole.chunk_by(|a, b| a == b) {
                let (offset, end) = (start + at as u64, bytes.len().min(at + run.len() * HOLE));
                if !run[0] {
                    target.write_at(offset, &bytes[at..end]).map_err(|cause| Error::Storage {
                        action: "write",
                        offset,
                        cause,
                    })?;
                }
                at = end;
            }
            Ok(())
        })
    }

    fn read_all(
        &self,
        task: &'static str,
        observer: &dyn Observer,
        mut consume: impl FnMut(u64, &[u8]) -> Result<()>,
    ) -> Result<Vec<Range<u64>>> {
        let (sector, mut bad, mut buffer) = (u64::from(self.sector_size), Vec::<Range<u64>>::new(), Vec::new());
        let mut offset = self.next_data(0);
        while offset < self.size() {
            observer.progress(task, offset, self.size());
            if observer.is_cancelled() {
                return Err(Error::Cancelled);
            }
            buffer.resize(BYTES_PER_READ.min(self.size() - offset) as usize, 0);
            for at in read_salvaging(self, offset, &mut buffer).into_iter().map(|at| offset + at as u64) {
                let at = at - at % sector;
                let start = bad.pop_if(|last| last.end >= at).map_or(at, |last| last.start);
                bad.push(start..at + sector);
            }
            consume(offset, &buffer)?;
            offset = self.next_data(offset + buffer.len() as u64);
        }
        Ok(bad)
    }
}
