//! A temporary file over a disk. It takes the writes that the disk is not to get, or keeps what was read from it.

use std::fs::File;
use std::io;
use std::ops::Range;
use std::path::Path;
use std::sync::{Mutex, MutexGuard, PoisonError};

use fat_core::{Observer, Storage};
use rangemap::RangeSet;

use super::medium::Medium;
use super::spool::is_zero;
use crate::{Disk, Error, FileAt, Result, system};

struct Overlay {
    below: Disk,
    file: File,
    size: u64,
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    /// What the file has. All else is read from below.
    held: RangeSet<u64>,
    /// How many more bytes that are read may be kept.
    room: u64,
}

impl Overlay {
    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn read_below(&self, offset: u64, buffer: &mut [u8]) -> io::Result<()> {
        let (there, beyond) =
            buffer.split_at_mut(self.below.size().saturating_sub(offset).min(buffer.len() as u64) as usize);
        beyond.fill(0);
        if there.is_empty() {
            return Ok(());
        }
        self.below.read_at(offset, there)?;
        let (length, mut state) = (there.len() as u64, self.state());
        // A copy that cannot be kept costs only a second read.
        if state.room >= length
            && (is_zero(there) || self.file.write_all_at(there, offset).map(|()| state.room -= length).is_ok())
        {
            state.held.insert(offset..offset + length);
        }
        Ok(())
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
        let part = |gap: &Range<u64>| (gap.start - offset) as usize..(gap.end - offset) as usize;
        gaps.iter().try_for_each(|gap| self.read_below(gap.start, &mut buffer[part(gap)]))
    }

    fn write(&self, offset: u64, bytes: &[u8]) -> io::Result<()> {
        self.file.write_all_at(bytes, offset)?;
        self.state().held.extend((!bytes.is_empty()).then_some(offset..offset + bytes.len() as u64));
        Ok(())
    }

    fn zero(&self, range: Range<u64>) -> bool {
        let mut state = self.state();
        let is_zeroed = !state.held.overlaps(&range) || system::zero(&self.file, range.clone(), false);
        state.held.extend(is_zeroed.then_some(range));
        is_zeroed
    }

    fn next_data(&self, offset: u64) -> u64 {
        let gap = self.state().held.gaps(&(offset..self.size)).next().map_or(self.size, |gap| gap.start);
        let below = if gap < self.below.size() { self.below.next_data(gap) } else { self.size };
        system::next_data(&self.file, offset).min(below)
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

/// Tries it on an empty file.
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
    fn under(&self, file: io::Result<File>, size: u64, room: u64) -> io::Result<Self> {
        let file = file.and_then(|file| file.set_len(size).map(|()| file))?;
        let overlay =
            Overlay { below: self.clone(), file, size, state: Mutex::new(State { room, ..State::default() }) };
        let mut disk = Self::new(Box::new(overlay), self.path(), size, None, Vec::new());
        disk.sector_size = self.sector_size;
        disk.set_container("a temporary copy", self);
        Ok(disk.read_from(self.host_files.clone()))
    }

    /// A disk of `size` bytes that starts out as this one, with zeros after it. Writes to it go to a temporary file.
    pub fn with_overlay(&self, size: u64) -> Result<Self> {
        let disk = self.under(tempfile::tempfile(), size, 0);
        Ok(disk.map_err(Error::io(&std::env::temp_dir(), "make a temporary file"))?.writable_if(true))
    }

    /// The byte ranges that were written since [`Disk::with_overlay`], in ascending order.
    pub fn changes(&self) -> Vec<Range<u64>> {
        self.shared.medium.changes()
    }

    /// The same disk, for a medium that is slow or failing: what is read is kept in an unnamed file at or above
    /// `folder`, in up to half of the free room there, and is not read again.
    pub fn keeping_reads(&self, folder: &Path) -> Self {
        let room = crate::free_bytes(folder).unwrap_or(0) / 2;
        let file = crate::neighbours::nearest(folder).and_then(|folder| tempfile::tempfile_in(folder).ok());
        match file {
            // Without holes, as on exFAT, the file would take as much room as the whole disk has.
            Some(file) if can_have_holes(&file) => {
                self.under(Ok(file), self.size(), room).unwrap_or_else(|_| self.clone())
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
