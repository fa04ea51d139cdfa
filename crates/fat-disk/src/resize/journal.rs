//! The resize journal, version 1. docs/resizing.md describes it; files of every released version must keep opening.

use std::fs::File;
use std::io::{self, BufReader, BufWriter, Read, Seek, Write};
use std::path::{Path, PathBuf};

use fat_core::{Marker, Observer, Resize, Storage, StorageMut, Transfer};

use super::bounds::ResizeBounds;
use crate::frame::{read_frame, write_frame};
use crate::new_file::NewFile;
use crate::table::gpt::number_at;
use crate::{Error, Result};

const OPENING: &[u8; 12] = b"FATKRSZJ\x01\0\0\0";
const MAX_PIECE: u64 = 1 << 20;

/// The first byte of each frame after the header.
mod tag {
    pub const COPY: u8 = 1;
    pub const WRITE: u8 = 2;
    pub const ZERO: u8 = 3;
    pub const FLUSH: u8 = 4;
    pub const STAGE: u8 = 5;
    pub const END: u8 = 6;
}

/// Bytes after the last frame say how far the journal's own volume has come. They tell it from a clone, which has the
/// same boot sector and must never cause the journal to be removed.
const MARKED: u64 = 1;
const NEARLY_DONE: u64 = 2;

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
    marker: Marker,
    /// Where the volume starts. All offsets count from the start of the disk.
    start: u64,
    old_size: u64,
    new_size: u64,
    old_sector: [u8; 512],
    new_sector: [u8; 512],
    /// The bytes that all transfers write.
    total: u64,
    /// Where the last frame ends.
    end: u64,
}

struct Recorder<'a> {
    out: BufWriter<&'a File>,
    frames: u64,
}

impl Recorder<'_> {
    fn frame(&mut self, tag: u8, numbers: &[u64], bytes: &[u8]) -> io::Result<()> {
        self.frames += 1;
        let mut payload: Vec<u8> =
            std::iter::once(tag).chain(numbers.iter().flat_map(|number| number.to_le_bytes())).collect();
        payload.extend(bytes);
        write_frame(&mut self.out, &payload)
    }

    fn transfer(&mut self, start: u64, transfer: Transfer) -> io::Result<()> {
        match transfer {
            Transfer::Copy(from, to) => {
                self.frame(tag::COPY, &[start + to, from.end - from.start, start + from.start], &[])
            }
            Transfer::Zero(range) if range.is_empty() => Ok(()),
            Transfer::Zero(range) => self.frame(tag::ZERO, &[start + range.start, range.end - range.start], &[]),
            Transfer::Write(offset, bytes) => {
                let mut pieces = (start + offset..).step_by(MAX_PIECE as usize).zip(bytes.chunks(MAX_PIECE as usize));
                pieces.try_for_each(|(at, piece)| self.frame(tag::WRITE, &[at, piece.len() as u64], piece))
            }
        }
    }
}

impl Journal {
    /// Writes the journal of a resize. With `is_kept` it durably gets the name `path`; else it leaves no trace.
    /// The disk is only read, and so is every byte that is to be copied, lest a bad sector stop the resize half-way.
    pub fn write(
        path: &Path,
        is_kept: bool,
        marker: Marker,
        resize: &Resize,
        around: &ResizeBounds,
        observer: &dyn Observer,
    ) -> Result<Self> {
        let (failed, disk, start) = (Error::io(path, "write the journal"), &around.disk, around.start);
        let core = |error: fat_core::Error| Error::of_core(disk.path(), error);
        let (file, boot, change) = (
            NewFile::create(path).map_err(&failed)?,
            resize.boot_area().map_err(core)?,
            around.adjust(&resize.layout().map_err(core)?)?,
        );
        let mut old_sector = [0; 512];
        disk.read_at(start, &mut old_sector).map_err(Error::io(disk.path(), "read the boot sector"))?;
        let mut recorder = Recorder { out: BufWriter::new(&file.file), frames: 0 };
        let sizes: Vec<u8> = [start, disk.size(), change.disk_size].into_iter().flat_map(u64::to_le_bytes).collect();
        let header = [&sizes[..], &marker.sector(), &old_sector, &boot[..512]].concat();
        recorder.out.write_all(OPENING).and_then(|()| write_frame(&mut recorder.out, &header)).map_err(&failed)?;
        change
            .stale
            .into_iter()
            .try_for_each(|at| recorder.transfer(0, Transfer::Write(at, &[0; 512])))
            .map_err(&failed)?;
        let (mut done, mut buffer) = (0, Vec::new());
        for is_first in [true, false] {
            let mut write_failure = None;
            let mut visit = |transfer: Transfer| {
                if let Transfer::Copy(from, _) = &transfer {
                    buffer.resize((from.end - from.start) as usize, 0);
                    disk.read_at(start + from.start, &mut buffer).map_err(|cause| fat_core::Error::Storage {
                        action: "read",
                        offset: from.start,
                        cause,
                    })?;
                    done += buffer.len() as u64;
                    observer.progress("Reading what must move", done, resize.moved_bytes());
                }
                write_failure = recorder.transfer(start, transfer).err();
                if write_failure.is_some() || observer.is_cancelled() {
                    Err(fat_core::Error::Cancelled)
                } else {
                    Ok(())
                }
            };
            let result = if is_first { resize.copies(&mut visit) } else { resize.writes(&mut visit) };
            write_failure.map_or_else(|| result.map_err(core), |cause| Err(failed(cause)))?;
            recorder.frame(tag::STAGE, &[], &[]).map_err(&failed)?;
        }
        let finish = || {
            for group in std::iter::once(vec![(start + 512, boot[512..].to_vec())]).chain(change.writes) {
                group.iter().try_for_each(|(at, bytes)| recorder.transfer(0, Transfer::Write(*at, bytes)))?;
                recorder.frame(tag::FLUSH, &[], &[])?;
            }
            recorder.frame(tag::END, &[recorder.frames], &[])?;
            recorder.out.flush()?;
            drop(recorder);
            file.file.try_clone()
        };
        let handle = finish().map_err(&failed)?;
        if is_kept {
            file.publish(false).map_err(&failed)?;
        }
        Self::load(handle, path)
    }

    /// Reads and verifies the whole journal at `path`; `None` if there is no such file.
    pub fn open(path: &Path) -> Result<Option<Self>> {
        match File::options().read(true).write(true).open(path) {
            Err(cause) if cause.kind() == io::ErrorKind::NotFound => Ok(None),
            result => Self::load(result.map_err(Error::io(path, "read the journal"))?, path).map(Some),
        }
    }

    fn load(file: File, path: &Path) -> Result<Self> {
        let damaged = || {
            Error::new(
                path,
                "it is no resize journal of a version that this release knows, or it is damaged",
                "the journal that the interrupted resize wrote, or another --journal",
            )
        };
        let header = frames(&file)
            .map_err(Error::io(path, "read the journal"))?
            .0
            .filter(|bytes| bytes.len() == 24 + 3 * 512)
            .ok_or_else(damaged)?;
        let ([marker, old_sector, new_sector], _) = header[24..].as_chunks() else { return Err(damaged()) };
        let marker = Marker::read(&marker.to_vec()).ok_or_else(damaged)?;
        let [start, old_size, new_size] = [0, 8, 16].map(|at| number_at(&header, at, 8));
        let mut journal = Self {
            file,
            path: path.into(),
            marker,
            start,
            old_size,
            new_size,
            old_sector: *old_sector,
            new_sector: *new_sector,
            total: 0,
            end: 0,
        };
        let mut total = 0u64;
        let count = |_, _, length, _: &[u8]| {
            total = total.saturating_add(length);
            Ok(())
        };
        journal.end = journal.replay(count).map_err(|cause| {
            if cause.kind() == io::ErrorKind::InvalidData {
                damaged()
            } else {
                Error::io(path, "read the journal")(cause)
            }
        })?;
        journal.total = total;
        Ok(journal)
    }

    /// Calls `visit` with the tag, the offset, the length and the rest of each frame, once it is known to be in bounds.
    /// Returns where the frames end.
    fn replay(&self, mut visit: impl FnMut(u8, u64, u64, &[u8]) -> io::Result<()>) -> io::Result<u64> {
        let (mut input, size) = (frames(&self.file)?.1, self.old_size.max(self.new_size));
        for count in 0u64.. {
            let frame = read_frame(&mut input)?.unwrap_or_default();
            let number =
                |index: usize| if frame.len() > 8 * index + 8 { number_at(&frame, 1 + 8 * index, 8) } else { 0 };
            let (offset, length, rest) = (number(0), number(1), frame.get(17..).unwrap_or_default());
            let is_inside = |offset: u64| offset.checked_add(length).is_some_and(|end| end <= size);
            match frame.first() {
                Some(&tag::END) if offset == count => break,
                Some(&tag::COPY)
                    if is_inside(offset) && length <= MAX_PIECE && rest.len() == 8 && is_inside(number(2)) => {}
                Some(&tag::WRITE) if is_inside(offset) && rest.len() as u64 == length => {}
                Some(&(tag::ZERO | tag::FLUSH | tag::STAGE)) if is_inside(offset) => {}
                _ => return Err(io::ErrorKind::InvalidData.into()),
            }
            visit(frame[0], offset, length, rest)?;
        }
        input.stream_position()
    }

    fn milestone(&self) -> u64 {
        self.file.metadata().map_or(MARKED, |metadata| metadata.len().saturating_sub(self.end))
    }

    fn reach(&self, milestone: u64) -> io::Result<()> {
        if self.milestone() < milestone {
            self.file.set_len(self.end + milestone).and_then(|()| self.file.sync_data())
        } else {
            Ok(())
        }
    }

    /// How far `disk`, the whole file or device, is. A disk that the journal is not for is refused.
    pub fn progress(&self, disk: &dyn Storage) -> Result<Progress> {
        let mut sector = vec![0; 512];
        let is_read =
            [self.old_size, self.new_size].contains(&disk.size()) && disk.read_at(self.start, &mut sector).is_ok();
        match Marker::read(&sector) {
            Some(marker) if is_read && marker.id == self.marker.id => Ok(Progress::Marked(marker.stage)),
            None if is_read && sector == self.old_sector && self.milestone() < MARKED => Ok(Progress::Untouched),
            None if is_read && sector == self.new_sector && self.milestone() >= NEARLY_DONE => Ok(Progress::Done),
            _ => Err(Error::new(
                &self.path,
                "this journal belongs to another volume",
                format!("another --journal, or finishing that one first: {}", self.marker.command),
            )),
        }
    }

    /// Does what is left to do. On an [untouched](Progress::Untouched) disk that is right only for a journal that was
    /// written just now, as the volume may have been used since.
    pub fn finish(&self, disk: &mut dyn StorageMut, observer: &dyn Observer) -> Result<()> {
        let progress = self.progress(disk)?;
        let mut run = || {
            if progress != Progress::Done {
                if disk.size() < self.new_size {
                    disk.resize(self.new_size)?;
                    disk.flush()?;
                }
                self.transfer(disk, if let Progress::Marked(stage) = progress { stage } else { 0 }, observer)?;
                self.reach(NEARLY_DONE)?;
                disk.write_at(self.start, &self.new_sector)?;
                disk.flush()?;
            }
            if disk.size() > self.new_size {
                disk.resize(self.new_size)?;
            }
            disk.flush()
        };
        run().map_err(|cause: io::Error| {
            Error::new(
                &self.path,
                format!("the resize stopped part-way, and nothing is lost while this journal is kept: {cause}"),
                &self.marker.command,
            )
        })
    }

    fn transfer(&self, disk: &mut dyn StorageMut, stages_done: u8, observer: &dyn Observer) -> io::Result<()> {
        let (mut marker, mut done, mut buffer) = (self.marker.clone(), 0, Vec::new());
        let mark = |disk: &mut dyn StorageMut, marker: &Marker| {
            disk.write_at(self.start, &marker.sector()).and_then(|()| disk.flush())
        };
        // A marker that a killed run left in the cache must be on the medium before the next stage begins.
        marker.stage = stages_done;
        mark(disk, &marker)?;
        self.reach(MARKED)?;
        marker.stage = 0;
        self.replay(|tag, offset, length, rest| {
            observer.progress("Resizing", done, self.total);
            done += length;
            marker.stage = marker.stage.saturating_add((tag == tag::STAGE).into());
            match tag {
                _ if marker.stage < stages_done => Ok(()),
                _ if observer.is_cancelled() => Err(io::Error::other("it was interrupted")),
                tag::COPY => {
                    buffer.resize(length as usize, 0);
                    disk.read_at(number_at(rest, 0, 8), &mut buffer)?;
                    disk.write_at(offset, &buffer)
                }
                tag::WRITE => disk.write_at(offset, rest),
                tag::ZERO => disk.zero(offset..offset + length),
                tag::STAGE => disk.flush().and_then(|()| mark(disk, &marker)),
                _ => disk.flush(),
            }
        })
        .map(drop)
    }

    /// Removes the file, which is of no use once the disk is untouched or done.
    pub fn remove(self) -> Result<()> {
        drop(self.file);
        std::fs::remove_file(&self.path).map_err(Error::io(&self.path, "remove the journal"))
    }
}

/// The header, if the file starts as a journal does, and what follows it.
fn frames(mut file: &File) -> io::Result<(Option<Vec<u8>>, BufReader<&File>)> {
    file.rewind()?;
    let (mut input, mut opening) = (BufReader::new(file), Vec::new());
    input.by_ref().take(OPENING.len() as u64).read_to_end(&mut opening)?;
    Ok((if opening == OPENING { read_frame(&mut input)? } else { None }, input))
}
