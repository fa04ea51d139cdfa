//! Removes what a target held before.

use std::ops::Range;

use fat_core::{Storage, StorageMut};

use crate::{Disk, Error, Result, system};

/// The furthest mark from the start is LUKS2's last spare header, at 4 MiB. RAID, ZFS and GPT also mark the end.
const MARKED_HEAD: u64 = (4 << 20) + (64 << 10);
const MARKED_TAIL: u64 = 1 << 20;

impl Disk {
    /// Zeroes an image file whole, by punching a hole. On a device, which would take long, it zeroes the
    /// places where any format leaves marks, unless `thoroughly`. The `bad` ranges, in ascending order, are left out.
    ///
    /// Returns whether everything reads as zeros now.
    pub fn erase(&mut self, thoroughly: bool, bad: &[Range<u64>]) -> Result<bool> {
        let (size, is_whole) = (self.size(), thoroughly || self.device().is_none());
        let head = if is_whole { size } else { MARKED_HEAD.min(size) };
        // The first sector goes first: without it, nothing takes the rest for a volume.
        let first = u64::from(self.sector_size).min(size);
        self.zero(0..first).and_then(|()| self.flush()).map_err(Error::io(self.path(), "erase it"))?;
        for area in [first..head, (size.saturating_sub(MARKED_TAIL) & !0xFFF).max(head)..size] {
            let mut start = area.start;
            for skipped in bad.iter().filter(|_| !is_whole || thoroughly).chain([&(area.end..area.end)]) {
                self.zero(start.min(area.end)..skipped.start.min(area.end))
                    .map_err(Error::io(self.path(), "erase it"))?;
                start = start.max(skipped.end);
            }
        }
        Ok(is_whole)
    }

    /// Tells a device that it may forget its contents. Nothing happens for a file, which `erase` makes sparse.
    pub fn discard(&mut self) -> Result<()> {
        let whole_sectors = self.size() - self.size() % u64::from(self.sector_size);
        let discarded =
            self.device_file().map_or(Ok(()), |file| system::discard(file, self.start..self.start + whole_sectors));
        discarded.map_err(Error::io(self.path(), "discard its contents"))
    }
}
