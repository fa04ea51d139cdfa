//! Removes what a target held before.

use std::io;
use std::ops::Range;

use fat_core::StorageMut;
use rangemap::RangeSet;

use crate::{Disk, Error, Result};

/// The signature that lies furthest from the start is that of LUKS2's last spare header, at 4 MiB.
const HEAD_WITH_SIGNATURES: u64 = (4 << 20) + (64 << 10);
/// RAID, ZFS and GPT also have signatures at the end.
const TAIL_WITH_SIGNATURES: u64 = 1 << 20;
const PAGE: u64 = 4096;

impl Disk {
    /// Zeroes a whole image file, by punching a hole. On a device that would take long, so only the places where
    /// formats have their signatures are zeroed, unless `thoroughly`. The `bad` ranges are left out.
    ///
    /// Returns whether everything reads as zeros now.
    pub fn erase(&mut self, thoroughly: bool, bad: &[Range<u64>]) -> Result<bool> {
        let is_device = self.device().is_some();
        let is_whole = thoroughly || !is_device;
        let mut skipped = RangeSet::new();
        // A hole in a file writes to no sector, and so may cover bad ones.
        if thoroughly || is_device {
            skipped.extend(bad.iter().filter(|range| !range.is_empty()).cloned());
        }
        let head_end = if is_whole { self.size } else { HEAD_WITH_SIGNATURES.min(self.size) };
        self.zero_head_and_tail(head_end, &skipped).map_err(Error::io(self.path(), "erase it"))?;
        Ok(is_whole)
    }

    fn zero_head_and_tail(&mut self, head_end: u64, skipped: &RangeSet<u64>) -> io::Result<()> {
        // The first sector goes first. Without it, nothing takes the rest for a volume.
        let first_sector_end = u64::from(self.sector_size).min(self.size);
        self.zero(0..first_sector_end)?;
        self.flush()?;

        let tail_start = (self.size.saturating_sub(TAIL_WITH_SIGNATURES) / PAGE * PAGE).max(head_end);
        for area in [first_sector_end..head_end, tail_start..self.size] {
            for range in skipped.gaps(&area) {
                self.zero(range)?;
            }
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use crate::testing::{bytes_of, disk_of};

    #[test]
    fn a_thorough_erase_leaves_only_the_bad_ranges() {
        let mut disk = disk_of(&[7; 8192]);
        assert!(disk.erase(true, &[1024..1536, 7680..9000]).unwrap());
        let mut expected = [0; 8192];
        expected[1024..1536].fill(7);
        expected[7680..].fill(7);
        assert_eq!(bytes_of(&disk), expected);
    }
}
