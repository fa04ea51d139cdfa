//! A temporary file over a disk. It takes the writes that the disk is not to get, or keeps what was read from it.

use std::fs::File;
use std::io;
use std::ops::Range;
use std::path::Path;
use std::sync::{Mutex, MutexGuard, PoisonError};

use fat_core::{Observer, Storage};
use rangemap::RangeSet;

use super::Medium;
use crate::container::failure::Origin;
use crate::disk::Shared;
use crate::fill::is_zero;
use crate::host::folder::nearest_existing;
use crate::{Disk, Error, FileAt, Result, system};

struct Overlay {
    below: Disk,
    file: File,
    size: u64,
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    /// The ranges that the file has. All else is read from below.
    held: RangeSet<u64>,
    /// How many more bytes that are read may be kept.
    room: u64,
}

impl Overlay {
    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn read_below(&self, offset: u64, buffer: &mut [u8]) -> io::Result<()> {
        let length = self.below.size().saturating_sub(offset).min(buffer.len() as u64) as usize;
        let (present, beyond_end) = buffer.split_at_mut(length);
        beyond_end.fill(0);
        if !present.is_empty() {
            self.below.read_at(offset, present)?;
            self.keep_copy(offset, present);
        }
        Ok(())
    }

    /// A copy that cannot be kept costs only a second read.
    fn keep_copy(&self, offset: u64, bytes: &[u8]) {
        let length = bytes.len() as u64;
        let mut state = self.state();
        if state.room < length {
            return;
        }
        if !is_zero(bytes) {
            if self.file.write_all_at(bytes, offset).is_err() {
                return;
            }
            state.room -= length;
        }
        state.held.insert(offset..offset + length);
    }
}

impl Medium for Overlay {
    fn size(&self) -> io::Result<u64> {
        Ok(self.size)
    }

    fn read(&self, offset: u64, buffer: &mut [u8]) -> io::Result<()> {
        let range = offset..offset + buffer.len() as u64;
        if range.is_empty() {
            return Ok(());
        }
        let gaps: Vec<Range<u64>> = self.state().held.gaps(&range).collect();
        if gaps.first() != Some(&range) {
            self.file.read_exact_at(buffer, offset)?;
        }
        for gap in gaps {
            let part = (gap.start - offset) as usize..(gap.end - offset) as usize;
            self.read_below(gap.start, &mut buffer[part])?;
        }
        Ok(())
    }

    fn write(&self, offset: u64, bytes: &[u8]) -> io::Result<()> {
        self.file.write_all_at(bytes, offset)?;
        if !bytes.is_empty() {
            self.state().held.insert(offset..offset + bytes.len() as u64);
        }
        Ok(())
    }

    fn zero(&self, range: Range<u64>) -> bool {
        let mut state = self.state();
        // Where the file holds nothing yet, it has a hole already.
        if state.held.overlaps(&range) && !system::punch_hole(&self.file, range.clone()) {
            return false;
        }
        state.held.insert(range);
        true
    }

    fn next_data(&self, offset: u64) -> u64 {
        let first_gap = self.state().held.gaps(&(offset..self.size)).next().map_or(self.size, |gap| gap.start);
        let next_below = if first_gap < self.below.size() { self.below.next_data(first_gap) } else { self.size };
        system::next_data(&self.file, offset).min(next_below)
    }

    fn unpack(&self, range: Range<u64>, observer: &dyn Observer) -> io::Result<()> {
        self.below.unpack(range, observer).map_err(io::Error::other)
    }

    fn changes(&self) -> Vec<Range<u64>> {
        self.state().held.iter().cloned().collect()
    }

    fn drop_copies(&self) {
        *self.state() = State::default();
        let _ = self.file.set_len(0).and_then(|()| self.file.set_len(self.size));
    }
}

/// The file must be empty. It is given a length, to see whether that takes room.
fn can_have_holes(file: &File) -> bool {
    const LENGTH: u64 = 1 << 20;
    let takes_no_room = |metadata: std::fs::Metadata| {
        std::cfg_select! {
            unix => std::os::unix::fs::MetadataExt::blocks(&metadata) * 512 < LENGTH,
            _ => metadata.len() < LENGTH,
        }
    };
    file.set_len(LENGTH).is_ok() && file.metadata().is_ok_and(takes_no_room)
}

impl Disk {
    /// `room` is how many bytes that are read may be kept in `file`.
    fn overlaid_with(&self, file: File, size: u64, room: u64) -> io::Result<Self> {
        file.set_len(size)?;
        let state = Mutex::new(State { room, held: RangeSet::new() });
        let mut shared = Shared::new(Box::new(Overlay { below: self.clone(), file, size, state }), self.path());
        shared.origin = Some(Origin::new("a temporary copy", self));
        let mut disk = Self::new(shared, size);
        disk.sector_size = self.sector_size;
        disk.host_files = self.host_files.clone();
        Ok(disk)
    }

    /// Returns a disk of `size` bytes that starts out as this one, with zeros after it. Writes to it go to a temporary
    /// file.
    pub fn with_overlay(&self, size: u64) -> Result<Self> {
        let disk = tempfile::tempfile().and_then(|file| self.overlaid_with(file, size, 0));
        Ok(disk.map_err(Error::io(&std::env::temp_dir(), "make a temporary file"))?.writable())
    }

    /// The byte ranges that were written since [`Disk::with_overlay`], in ascending order.
    pub fn changes(&self) -> Vec<Range<u64>> {
        self.shared.medium.changes()
    }

    /// Returns the same disk, for a medium that is slow or failing. What is read is kept, and is not read again. It
    /// goes to an unnamed file at or above `folder`, and takes up to half of the free room there.
    pub fn keeping_reads(&self, folder: &Path) -> Self {
        let room = crate::free_bytes(folder).unwrap_or(0) / 2;
        let file = nearest_existing(folder).and_then(|folder| tempfile::tempfile_in(folder).ok());
        match file {
            // Without holes, as on exFAT, the file would take as much room as the whole disk has.
            Some(file) if can_have_holes(&file) => {
                self.overlaid_with(file, self.size(), room).unwrap_or_else(|_| self.clone())
            }
            _ => self.clone(),
        }
    }

    /// Gives back the room that [`Disk::keeping_reads`] has taken, and keeps nothing more.
    pub fn drop_kept_reads(&self) {
        if !self.is_writable() {
            self.shared.medium.drop_copies();
        }
    }
}

#[cfg(test)]
mod tests {
    use fat_core::StorageMut;

    use crate::testing::{bytes_of, disk_of};

    #[test]
    fn writes_go_to_the_overlay_alone() {
        let below = disk_of(b"0123456789");
        let mut overlay = below.with_overlay(14).unwrap();
        overlay.write_at(8, b"abcd").unwrap();
        overlay.zero(1..3).unwrap();
        assert_eq!(bytes_of(&overlay), b"0\0\x0034567abcd\0\0");
        assert_eq!(overlay.changes(), [1..3, 8..12]);
        assert_eq!(bytes_of(&below), b"0123456789");
    }

    #[test]
    fn reads_are_kept_while_there_is_room_and_until_they_are_dropped() {
        let mut below = disk_of(b"0123456789");
        let keeping = below.overlaid_with(tempfile::tempfile().unwrap(), 10, 6).unwrap();
        keeping.read_bytes(0, 4).unwrap();
        keeping.read_bytes(4, 4).unwrap();
        below.write_at(0, b"abcdefghij").unwrap();
        assert_eq!(bytes_of(&keeping), b"0123efghij");
        keeping.drop_kept_reads();
        assert_eq!(bytes_of(&keeping), b"abcdefghij");
    }
}
