//! An image file or block device, or a stretch of one. No access reaches outside that stretch.

use std::fs::File;
use std::io;
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};

use fat_core::{Storage, StorageMut, human_size};

use crate::container::medium::Medium;
use crate::device::{Device, Mount};
use crate::footprint::HostFile;
use crate::verify::Journal;
use crate::{Error, FileAt, Result, system};

/// An open image file or block device, or a stretch of one. Clones share the open file.
#[derive(Clone)]
pub struct Disk {
    pub(crate) shared: Arc<Shared>,
    pub(crate) start: u64,
    /// `None` for all that follows `start`.
    limit: Option<u64>,
    size: u64,
    pub(crate) sector_size: u32,
    pub(crate) is_writable: bool,
    /// Where the writes start that are not yet on their way to the medium.
    unannounced: Option<u64>,
    /// Ranges of the file that count as unreadable, in ascending order.
    unread: Arc<[Range<u64>]>,
    /// The files and devices that its bytes come from.
    pub(crate) host_files: Arc<[HostFile]>,
}

pub(crate) struct Shared {
    pub medium: Box<dyn Medium>,
    pub path: PathBuf,
    pub device: Option<Device>,
    pub mounts: Vec<Mount>,
    /// What was written, once verification is asked for.
    pub journal: Mutex<Option<Journal>>,
    pub origin: Option<Origin>,
}

/// The file that a container, or an overlay, lies on.
pub(crate) struct Origin {
    pub description: &'static str,
    pub file: Disk,
    /// Why the first read that failed did so.
    pub failure: std::sync::OnceLock<crate::error::KeptFailure>,
}

impl Disk {
    pub(crate) fn new(
        medium: Box<dyn Medium>,
        path: &Path,
        size: u64,
        device: Option<(Device, u32)>,
        mounts: Vec<Mount>,
    ) -> Self {
        let (device, sector_size) = device.unzip();
        let shared =
            Arc::new(Shared { medium, path: path.into(), device, mounts, journal: Mutex::new(None), origin: None });
        Self {
            shared,
            start: 0,
            limit: None,
            size,
            sector_size: sector_size.unwrap_or(512),
            is_writable: false,
            unannounced: None,
            unread: Arc::default(),
            host_files: Arc::default(),
        }
    }

    /// Only for a disk that has no clones yet.
    pub(crate) fn set_container(&mut self, description: &'static str, file: &Self) {
        if let Some(shared) = Arc::get_mut(&mut self.shared) {
            shared.origin = Some(Origin { description, file: file.clone(), failure: Default::default() });
        }
    }

    /// A container that fails has no bad sectors: it is corrupt. An overlay only passes on what is below it.
    pub(crate) fn note_failure(&self, cause: &io::Error) {
        if let Some(origin) = self.shared.origin.as_ref().filter(|origin| origin.file.container_description().is_some())
        {
            origin.failure.get_or_init(|| crate::error::KeptFailure::new(cause));
        }
    }

    /// Whether it lies in a file or device as plain bytes, and not inside a container or a reader.
    pub fn is_plain(&self) -> bool {
        self.plain_file().is_some()
    }

    pub(crate) fn plain_file(&self) -> Option<&File> {
        self.shared.medium.plain_file()
    }

    /// The open block device, unless it is an image.
    pub(crate) fn device_file(&self) -> Option<&File> {
        self.device().and(self.plain_file())
    }

    /// The path that it was opened by.
    pub fn path(&self) -> &Path {
        &self.shared.path
    }

    /// Whether it was opened for writing.
    pub fn is_writable(&self) -> bool {
        self.is_writable
    }

    pub(crate) fn writable_if(self, is_writable: bool) -> Self {
        Self { is_writable, ..self }
    }

    /// The block device, unless it is an image file.
    pub fn device(&self) -> Option<&Device> {
        self.shared.device.as_ref()
    }

    /// Where it, or a part of it, was mounted when it was opened.
    pub fn mounts(&self) -> &[Mount] {
        &self.shared.mounts
    }

    /// The byte at which this stretch starts in the file or device.
    pub fn start(&self) -> u64 {
        self.start
    }

    /// The whole file or device that this is a stretch of.
    pub fn whole(&self) -> Result<Self> {
        let size = self.shared.medium.size().map_err(Error::io(self.path(), "find its size"))?;
        Ok(Self {
            start: 0,
            limit: None,
            size,
            sector_size: if self.device().is_some() { self.sector_size } else { 512 },
            ..self.clone()
        })
    }

    /// The stretch from `offset` on: `length` bytes or as many of them as there are, or with `None` all the rest.
    pub fn stretch(&self, offset: u64, length: Option<u64>) -> Result<Self> {
        let Some(rest) = self.size.checked_sub(offset).filter(|rest| *rest > 0 || offset == 0) else {
            let problem = format!("byte {offset} lies beyond its end: it has {}", human_size(self.size));
            return Err(Error::new(self.path(), problem, "a complete image, or another --offset or --partition"));
        };
        let limit = length.or(self.limit.map(|_| rest));
        Ok(Self { start: self.start + offset, limit, size: rest.min(length.unwrap_or(rest)), ..self.clone() })
    }

    /// Has reads fail in these ranges of the whole file, which are in ascending order: a rescue tool never read them.
    pub fn mark_unread(&mut self, ranges: Vec<Range<u64>>) {
        self.unread = ranges.into();
    }

    fn readable(&self, offset: u64, length: u64) -> io::Result<u64> {
        let at = self.absolute(offset, length)?;
        match self.unread.get(self.unread.partition_point(|range| range.end <= at)) {
            Some(range) if range.start < at + length => Err(io::ErrorKind::InvalidData.into()),
            _ => Ok(at),
        }
    }

    pub(crate) fn absolute(&self, offset: u64, length: u64) -> io::Result<u64> {
        let is_inside = offset.checked_add(length).is_some_and(|end| end <= self.size);
        is_inside
            .then(|| self.start + offset)
            .ok_or_else(|| io::Error::new(io::ErrorKind::UnexpectedEof, "beyond the end of the medium"))
    }

    fn log(&self, record: impl FnOnce(&mut Journal)) -> bool {
        self.shared.journal.lock().ok().and_then(|mut journal| journal.as_mut().map(record)).is_some()
    }

    /// Copies `length` bytes of `source` to `offset`: in the kernel where it can, and else through memory.
    pub fn copy_from(&mut self, source: &File, source_offset: u64, offset: u64, length: u64) -> io::Result<()> {
        let target = self.absolute(offset, length)?;
        let is_journaled = self.log(|_| {});
        let done = self
            .plain_file()
            .filter(|_| !is_journaled)
            .map_or(0, |file| system::copy(source, source_offset, file, target, length));
        through_memory(done..length, |at, buffer| {
            source.read_exact_at(buffer, source_offset + at)?;
            self.write_at(offset + at, buffer)
        })?;
        self.start_writeback(offset..offset + length);
        Ok(())
    }

    /// Tells the system that a range is written for good, so that the medium works while more is prepared.
    /// Small ranges wait until there is enough for a large request.
    pub fn start_writeback(&mut self, range: Range<u64>) {
        const STRIDE: u64 = 4 << 20;
        let start = self.unannounced.take().map_or(range.start, |start| start.min(range.start));
        if let Some(file) = self.plain_file().filter(|_| range.end - start >= STRIDE) {
            system::start_writeback(file, self.start + start..self.start + range.end);
        } else {
            self.unannounced = Some(start);
        }
    }

    /// Copies a range to `target_offset` in `target`: in the kernel where it can, and else through memory.
    pub fn copy_to(&self, range: Range<u64>, target: &File, target_offset: u64) -> io::Result<()> {
        let length = range.end - range.start;
        if length >= 512 << 10 {
            system::preallocate(target, target_offset..target_offset + length);
        }
        let start = self.readable(range.start, length)?;
        let done = self.plain_file().map_or(0, |file| system::copy(file, start, target, target_offset, length));
        through_memory(done..length, |at, buffer| {
            self.read_at(range.start + at, buffer)?;
            target.write_all_at(buffer, target_offset + at)
        })
    }
}

/// Calls `transfer` with a buffer for each piece of the range.
pub(crate) fn through_memory(
    range: Range<u64>,
    mut transfer: impl FnMut(u64, &mut [u8]) -> io::Result<()>,
) -> io::Result<()> {
    const PIECE: u64 = 1 << 20;
    let mut buffer = vec![0; PIECE.min(range.end - range.start) as usize];
    range
        .clone()
        .step_by(PIECE as usize)
        .try_for_each(|at| transfer(at, &mut buffer[..PIECE.min(range.end - at) as usize]))
}

impl Storage for Disk {
    fn size(&self) -> u64 {
        self.size
    }

    fn read_at(&self, offset: u64, buffer: &mut [u8]) -> io::Result<()> {
        let at = self.readable(offset, buffer.len() as u64)?;
        if let Some(failure) = self.shared.origin.as_ref().and_then(|origin| origin.failure.get()) {
            return Err(failure.kind.into());
        }
        self.shared.medium.read(at, buffer).inspect_err(|cause| self.note_failure(cause))
    }

    fn sector_size(&self) -> u32 {
        self.sector_size
    }

    fn next_data(&self, offset: u64) -> u64 {
        // What a rescue tool never read is a hole in the file, but its contents are unknown.
        let has_unread = self.unread.last().is_some_and(|range| range.start < self.start + self.size);
        if offset >= self.size || has_unread || self.device().is_some() {
            return offset;
        }
        (self.shared.medium.next_data(self.start + offset) - self.start).min(self.size)
    }

    fn prefetch(&self, range: Range<u64>) {
        if let Some(file) = self.plain_file() {
            system::prefetch(file, self.start + range.start..self.start + range.end);
        }
    }

    fn is_resizable(&self) -> bool {
        self.device().is_none() && self.limit.is_none() && self.plain_file().is_some()
    }
}

impl StorageMut for Disk {
    fn write_at(&mut self, offset: u64, bytes: &[u8]) -> io::Result<()> {
        let at = self.absolute(offset, bytes.len() as u64)?;
        self.log(|journal| journal.wrote(at, bytes));
        self.shared.medium.write(at, bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.shared.medium.flush()
    }

    fn start_flush(&mut self, range: Range<u64>) {
        if range.end - range.start >= 256 << 10 {
            self.start_writeback(range);
        }
    }

    fn zero(&mut self, range: Range<u64>) -> io::Result<()> {
        let start = self.absolute(range.start, range.end.saturating_sub(range.start))?;
        if range.is_empty() || self.next_data(range.start) >= range.end {
            return Ok(());
        }
        let range = start..start + (range.end - range.start);
        self.log(|journal| journal.zeroed(range.clone()));
        let by_kernel = |file| system::zero(file, range.clone(), self.device().is_some());
        if self.plain_file().map_or_else(|| self.shared.medium.zero(range.clone()), by_kernel) {
            return Ok(());
        }
        let medium = &self.shared.medium;
        let is_zero = |at: u64, length: usize| self.device().is_none() && medium.next_data(at) >= at + length as u64;
        through_memory(range, |at, zeros| if is_zero(at, zeros.len()) { Ok(()) } else { medium.write(at, zeros) })
    }

    fn resize(&mut self, size: u64) -> io::Result<()> {
        let file = self.plain_file().filter(|_| self.is_resizable()).ok_or(io::ErrorKind::Unsupported)?;
        file.set_len(self.start + size).map(|()| self.size = size)
    }
}
