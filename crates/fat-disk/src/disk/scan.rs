//! Reads a whole disk, and goes on past the sectors that fail.

use std::ops::Range;

use fat_core::{Error, Observer, Result, Storage, StorageMut, read_salvaging};
use rangemap::RangeSet;

use crate::Disk;
use crate::fill::data_runs;

const BYTES_PER_READ: u64 = 1 << 20;

impl Disk {
    /// Returns the byte ranges that cannot be read, in ascending order.
    pub fn find_bad_blocks(&self, observer: &dyn Observer) -> Result<Vec<Range<u64>>> {
        self.read_all("Scanning for bad blocks", observer, |_, _| Ok(()))
    }

    /// Copies everything to `target`, which must hold zeros, and keeps that sparse. Returns the byte ranges that
    /// cannot be read. They stay zeros.
    pub fn copy_sparsely(&self, target: &mut Self, observer: &dyn Observer) -> Result<Vec<Range<u64>>> {
        self.read_all("Copying", observer, |start, bytes| {
            for run in data_runs(bytes) {
                let offset = start + run.start as u64;
                target.write_at(offset, &bytes[run]).map_err(|cause| Error::Storage {
                    action: "write",
                    offset,
                    cause,
                })?;
            }
            Ok(())
        })
    }

    /// Passes all but the holes to `consume`, and returns the ranges that cannot be read.
    fn read_all(
        &self,
        task: &'static str,
        observer: &dyn Observer,
        mut consume: impl FnMut(u64, &[u8]) -> Result<()>,
    ) -> Result<Vec<Range<u64>>> {
        let sector = u64::from(self.sector_size);
        let mut bad = RangeSet::new();
        let mut buffer = Vec::new();
        let mut offset = self.next_data(0);
        while offset < self.size {
            observer.progress(task, offset, self.size);
            if observer.is_cancelled() {
                return Err(Error::Cancelled);
            }
            buffer.resize(BYTES_PER_READ.min(self.size - offset) as usize, 0);
            for index in read_salvaging(self, offset, &mut buffer) {
                let sector_start = (offset + index as u64) / sector * sector;
                bad.insert(sector_start..sector_start + sector);
            }
            consume(offset, &buffer)?;
            offset = self.next_data(offset + buffer.len() as u64);
        }
        Ok(bad.into_iter().collect())
    }
}

#[cfg(test)]
mod tests {
    use crate::testing::{blank_disk, bytes_of, disk_of, pattern};

    #[test]
    fn a_copy_goes_on_after_bad_sectors_and_names_them() {
        let mut expected = pattern(8192);
        let mut source = disk_of(&expected);
        source.mark_unread(vec![600..1100, 4096..4097]);
        let mut target = blank_disk(8192);
        assert_eq!(source.copy_sparsely(&mut target, &()).unwrap(), [512..1536, 4096..4608]);
        expected[512..1536].fill(0);
        expected[4096..4608].fill(0);
        assert_eq!(bytes_of(&target), expected);
    }
}
