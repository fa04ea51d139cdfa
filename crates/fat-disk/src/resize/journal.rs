//! Applies a journal to its disk, from wherever an earlier run has stopped.

use std::fs::File;
use std::io;
use std::path::{Path, PathBuf};

use fat_core::{Marker, Observer, Resize, Storage, StorageMut};

use super::bounds::ResizeBounds;
use super::format::{Header, Reader, SECTOR, Step};
use super::recorder;
use crate::host::new_file::{IfExists, NewFile};
use crate::{Error, Result};

/// The number of bytes after the last frame says how far the journal's own volume has come. That tells the volume from
/// a clone, which has the same boot sector and must never cause the journal to be removed.
#[derive(Clone, Copy)]
enum Milestone {
    Marked = 1,
    NearlyDone = 2,
}

/// How far a disk is with a journal.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Progress {
    /// The volume has not been written to.
    Untouched,
    /// The volume is marked, and so many stages are done.
    Marked(u8),
    /// The volume has its new boot sector.
    Done,
}

/// All the writes of a resize, kept outside the volume.
pub struct Journal {
    file: File,
    path: PathBuf,
    header: Header,
    /// The number of bytes that all steps write.
    total: u64,
    /// Where the last frame ends.
    end: u64,
}

impl Journal {
    /// Writes the journal of a resize. With `is_kept` it durably gets the name `path`; otherwise it leaves no trace.
    ///
    /// The disk is only read. So is every byte that is to be copied, so that no bad sector stops the resize half-way.
    pub fn write(
        path: &Path,
        is_kept: bool,
        marker: Marker,
        resize: &Resize,
        around: &ResizeBounds,
        observer: &dyn Observer,
    ) -> Result<Self> {
        let failed = Error::io(path, "write the journal");
        let new = NewFile::create(path).map_err(&failed)?;
        recorder::record(&new.file, path, marker, resize, around, observer)?;
        let file = new.file.try_clone().map_err(&failed)?;
        if is_kept {
            new.publish(IfExists::Fail).map_err(&failed)?;
        }
        Self::load(file, path)
    }

    /// Reads and verifies the whole journal at `path`. Returns `None` if there is no such file.
    pub fn open(path: &Path) -> Result<Option<Self>> {
        match File::options().read(true).write(true).open(path) {
            Ok(file) => Self::load(file, path).map(Some),
            Err(cause) if cause.kind() == io::ErrorKind::NotFound => Ok(None),
            Err(cause) => Err(Error::io(path, "read the journal")(cause)),
        }
    }

    fn load(file: File, path: &Path) -> Result<Self> {
        let unusable = |cause: io::Error| match cause.kind() {
            io::ErrorKind::InvalidData => Error::new(
                path,
                "it is no resize journal of a version that this release knows, or it is damaged",
                "the journal that the interrupted resize wrote, or another --journal",
            ),
            _ => Error::io(path, "read the journal")(cause),
        };
        let mut reader = Reader::new(&file).map_err(unusable)?;
        let mut total = 0u64;
        let count = |step: Step| {
            total = total.saturating_add(step.length());
            Ok(())
        };
        let end = reader.for_each_step(count).map_err(unusable)?;
        let header = reader.header;
        Ok(Self { file, path: path.into(), header, total, end })
    }

    /// If the length of the file is unknown, the volume counts as marked and no further. Both answers then refuse.
    fn has_reached(&self, milestone: Milestone) -> bool {
        let extra_bytes = match self.file.metadata() {
            Ok(metadata) => metadata.len().saturating_sub(self.end),
            Err(_) => Milestone::Marked as u64,
        };
        extra_bytes >= milestone as u64
    }

    fn reach(&self, milestone: Milestone) -> io::Result<()> {
        if !self.has_reached(milestone) {
            self.file.set_len(self.end + milestone as u64)?;
            self.file.sync_data()?;
        }
        Ok(())
    }

    /// Tells how far `disk`, the whole file or device, is. A disk that the journal is not for is refused.
    pub fn progress(&self, disk: &dyn Storage) -> Result<Progress> {
        self.progress_if_own(disk).ok_or_else(|| {
            Error::new(
                &self.path,
                "this journal belongs to another volume",
                format!("another --journal, or finishing that one first: {}", self.header.marker.command),
            )
        })
    }

    fn progress_if_own(&self, disk: &dyn Storage) -> Option<Progress> {
        let header = &self.header;
        if disk.size() != header.old_size && disk.size() != header.new_size {
            return None;
        }
        let mut sector = vec![0; SECTOR];
        disk.read_at(header.start, &mut sector).ok()?;
        match Marker::read(&sector) {
            Some(marker) if marker.id == header.marker.id => Some(Progress::Marked(marker.stage)),
            None if sector == header.old_sector && !self.has_reached(Milestone::Marked) => Some(Progress::Untouched),
            None if sector == header.new_sector && self.has_reached(Milestone::NearlyDone) => Some(Progress::Done),
            _ => None,
        }
    }

    /// Does what is left to do. On an [untouched](Progress::Untouched) disk that is right only for a journal that was
    /// written just now, as the volume may have been used since.
    pub fn finish(&self, disk: &mut dyn StorageMut, observer: &dyn Observer) -> Result<()> {
        let progress = self.progress(disk)?;
        self.continue_from(progress, disk, observer).map_err(|cause| {
            Error::new(
                &self.path,
                format!("the resize stopped part-way, and nothing is lost while this journal is kept: {cause}"),
                &self.header.marker.command,
            )
        })
    }

    fn continue_from(&self, progress: Progress, disk: &mut dyn StorageMut, observer: &dyn Observer) -> io::Result<()> {
        match progress {
            Progress::Untouched => self.resize_volume(0, disk, observer)?,
            Progress::Marked(stages_done) => self.resize_volume(stages_done, disk, observer)?,
            Progress::Done => {}
        }
        if disk.size() > self.header.new_size {
            disk.resize(self.header.new_size)?;
        }
        disk.flush()
    }

    fn resize_volume(&self, stages_done: u8, disk: &mut dyn StorageMut, observer: &dyn Observer) -> io::Result<()> {
        if disk.size() < self.header.new_size {
            disk.resize(self.header.new_size)?;
            disk.flush()?;
        }
        // A marker that a killed run left in the cache must be on the medium before the next stage begins.
        self.write_marker(stages_done, disk)?;
        self.reach(Milestone::Marked)?;
        self.apply_steps(stages_done, disk, observer)?;
        self.reach(Milestone::NearlyDone)?;
        disk.write_at(self.header.start, &self.header.new_sector)?;
        disk.flush()
    }

    fn write_marker(&self, stages_done: u8, disk: &mut dyn StorageMut) -> io::Result<()> {
        let mut marker = self.header.marker.clone();
        marker.stage = stages_done;
        disk.write_at(self.header.start, &marker.sector())?;
        disk.flush()
    }

    fn apply_steps(&self, stages_done: u8, disk: &mut dyn StorageMut, observer: &dyn Observer) -> io::Result<()> {
        let mut stage = 0u8;
        let mut done = 0;
        let mut buffer = Vec::new();
        Reader::new(&self.file)?.for_each_step(|step| {
            observer.progress("Resizing", done, self.total);
            done += step.length();
            if step == Step::EndOfStage {
                stage = stage.saturating_add(1);
            }
            if stage < stages_done {
                return Ok(());
            }
            if observer.is_cancelled() {
                return Err(io::Error::other("it was interrupted"));
            }
            match step {
                Step::Copy { from, to, length } => {
                    buffer.resize(length as usize, 0);
                    disk.read_at(from, &mut buffer)?;
                    disk.write_at(to, &buffer)
                }
                Step::Write { offset, bytes } => disk.write_at(offset, bytes),
                Step::Zero { offset, length } => disk.zero(offset..offset + length),
                Step::Flush => disk.flush(),
                Step::EndOfStage => {
                    disk.flush()?;
                    self.write_marker(stage, disk)
                }
            }
        })?;
        Ok(())
    }

    /// Removes the file, which is of no use once the disk is untouched or done.
    pub fn remove(self) -> Result<()> {
        drop(self.file);
        std::fs::remove_file(&self.path).map_err(Error::io(&self.path, "remove the journal"))
    }
}
