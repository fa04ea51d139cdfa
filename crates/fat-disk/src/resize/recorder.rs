//! Turns a planned resize into the steps of a journal. The disk is only read.

use std::fs::File;
use std::io;
use std::path::Path;

use fat_core::{Marker, Observer, Resize, Storage, Transfer};

use super::bounds::{Adjustment, ResizeBounds};
use super::format::{Header, MAX_PIECE, SECTOR, Step, Writer};
use crate::{Disk, Error, Result};

/// Fills `file`, which is to be called `path`, with the whole journal.
pub(super) fn record(
    file: &File,
    path: &Path,
    marker: Marker,
    resize: &Resize,
    around: &ResizeBounds,
    observer: &dyn Observer,
) -> Result<()> {
    let disk = &around.disk;
    let start = around.start;
    let failed = Error::io(path, "write the journal");
    let refused = |error| Error::of_core(disk.path(), error);

    let boot_area = resize.boot_area().map_err(refused)?;
    let adjustment = around.adjust(&resize.layout().map_err(refused)?)?;
    let mut old_sector = [0; SECTOR];
    disk.read_at(start, &mut old_sector).map_err(Error::io(disk.path(), "read the boot sector"))?;
    let mut new_sector = [0; SECTOR];
    new_sector.copy_from_slice(&boot_area[..SECTOR]);
    let header =
        Header { start, old_size: disk.size(), new_size: adjustment.disk_size, marker, old_sector, new_sector };

    let mut recorder = Recorder {
        writer: Writer::new(file, &header).map_err(&failed)?,
        disk,
        start,
        observer,
        buffer: Vec::new(),
        bytes_read: 0,
        bytes_to_read: resize.moved_bytes(),
        write_failure: None,
    };
    if let Some(offset) = adjustment.stale_header {
        recorder.add_write(offset, &[0; SECTOR]).map_err(&failed)?;
    }
    let copies = resize.copies(&mut |transfer: Transfer| recorder.visit(transfer));
    recorder.end_stage(copies, path)?;
    let writes = resize.writes(&mut |transfer: Transfer| recorder.visit(transfer));
    recorder.end_stage(writes, path)?;
    recorder.finish(&boot_area[SECTOR..], &adjustment).map_err(&failed)
}

struct Recorder<'a> {
    writer: Writer<'a>,
    disk: &'a Disk,
    /// Where the volume starts. The offsets of a transfer count from there.
    start: u64,
    observer: &'a dyn Observer,
    buffer: Vec<u8>,
    bytes_read: u64,
    bytes_to_read: u64,
    /// Why the journal could not be written. The resize itself is only told to stop.
    write_failure: Option<io::Error>,
}

impl Recorder<'_> {
    fn visit(&mut self, transfer: Transfer) -> fat_core::Result<()> {
        if let Transfer::Copy(from, _) = &transfer {
            self.prove_readable(from.start, from.end - from.start)?;
        }
        self.write_failure = self.add_transfer(transfer).err();
        if self.write_failure.is_some() || self.observer.is_cancelled() {
            return Err(fat_core::Error::Cancelled);
        }
        Ok(())
    }

    /// A bad sector has to stop the resize now, and not half-way.
    fn prove_readable(&mut self, offset: u64, length: u64) -> fat_core::Result<()> {
        self.buffer.resize(length as usize, 0);
        let result = self.disk.read_at(self.start + offset, &mut self.buffer);
        result.map_err(|cause| fat_core::Error::Storage { action: "read", offset, cause })?;
        self.bytes_read += length;
        self.observer.progress("Reading what must move", self.bytes_read, self.bytes_to_read);
        Ok(())
    }

    fn add_transfer(&mut self, transfer: Transfer) -> io::Result<()> {
        let start = self.start;
        match transfer {
            Transfer::Copy(from, to) => {
                self.writer.add(Step::Copy { from: start + from.start, to: start + to, length: from.end - from.start })
            }
            Transfer::Zero(range) if range.is_empty() => Ok(()),
            Transfer::Zero(range) => {
                self.writer.add(Step::Zero { offset: start + range.start, length: range.end - range.start })
            }
            Transfer::Write(offset, bytes) => self.add_write(start + offset, bytes),
        }
    }

    fn add_write(&mut self, disk_offset: u64, bytes: &[u8]) -> io::Result<()> {
        for (offset, piece) in (disk_offset..).step_by(MAX_PIECE).zip(bytes.chunks(MAX_PIECE)) {
            self.writer.add(Step::Write { offset, bytes: piece })?;
        }
        Ok(())
    }

    /// `outcome` is that of the visit to the stage's transfers.
    fn end_stage(&mut self, outcome: fat_core::Result<()>, path: &Path) -> Result<()> {
        let failed = Error::io(path, "write the journal");
        if let Some(cause) = self.write_failure.take() {
            return Err(failed(cause));
        }
        outcome.map_err(|error| Error::of_core(self.disk.path(), error))?;
        self.writer.add(Step::EndOfStage).map_err(failed)
    }

    /// Adds the boot area but for its first sector, which is written last of all, and then the partition table.
    fn finish(mut self, rest_of_boot_area: &[u8], adjustment: &Adjustment) -> io::Result<()> {
        self.add_write(self.start + SECTOR as u64, rest_of_boot_area)?;
        self.writer.add(Step::Flush)?;
        for group in &adjustment.writes {
            for (offset, bytes) in group {
                self.add_write(*offset, bytes)?;
            }
            self.writer.add(Step::Flush)?;
        }
        self.writer.finish()
    }
}
