//! An ordered list of writes, and the one piece of code that carries it out.

use std::ops::Range;
use std::panic::RefUnwindSafe;
use std::sync::Arc;
use std::{fmt, io};

use crate::observer::{Observer, tick};
use crate::storage::{Storage, StorageMut, read_salvaging};
use crate::{Error, Result};

/// The most that is read or written at once.
const CHUNK: u64 = 1 << 20;

/// The contents of files that are to go onto a volume.
pub trait Feed: Send + Sync + RefUnwindSafe {
    /// Fills the buffer from `offset` of the file that has the number `source` in its [`Tree`](crate::Tree).
    fn read(&self, source: usize, offset: u64, buffer: &mut [u8]) -> io::Result<()>;
}

/// One file of a feed.
#[derive(Clone)]
pub(crate) struct Fed {
    pub feed: Arc<dyn Feed>,
    pub source: usize,
}

impl fmt::Debug for Fed {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        write!(formatter, "source {}", self.source)
    }
}

#[derive(Clone, Debug)]
pub(crate) enum Patch {
    /// A part of a file, and zeros up to the end of `range`.
    Fed {
        range: Range<u64>,
        file: Fed,
        part: Range<u64>,
    },
    Zero(Range<u64>),
    Bytes {
        offset: u64,
        bytes: Vec<u8>,
    },
    /// The source is not written before the copy is made.
    Copy {
        from: u64,
        to: u64,
        length: u64,
    },
    Resize(u64),
}

impl Patch {
    pub fn range(&self) -> Range<u64> {
        match *self {
            Self::Fed { ref range, .. } | Self::Zero(ref range) => range.clone(),
            Self::Bytes { offset, ref bytes } => offset..offset + bytes.len() as u64,
            Self::Copy { to, length, .. } => to..to + length,
            Self::Resize(_) => 0..0,
        }
    }

    /// Appends one chunk of `range()`, and returns where in the source blocks were unreadable and became zeros.
    fn chunk(&self, storage: &dyn Storage, at: u64, out: &mut Vec<u8>) -> Result<Vec<u64>> {
        let (range, before) = (self.range(), out.len());
        out.resize(before + CHUNK.min(range.end - at) as usize, 0);
        let (skip, chunk) = (at - range.start, &mut out[before..]);
        match self {
            Self::Bytes { bytes, .. } => chunk.copy_from_slice(&bytes[skip as usize..][..chunk.len()]),
            Self::Copy { from, .. } => {
                return Ok(read_salvaging(storage, from + skip, chunk)
                    .into_iter()
                    .map(|it| from + skip + it as u64)
                    .collect());
            }
            Self::Fed { file, part, .. } => {
                let length = (part.end - part.start).saturating_sub(skip).min(chunk.len() as u64) as usize;
                let failed = |cause: io::Error| {
                    Error::refused(cause.to_string(), "again when it can be read, and nothing writes to it")
                };
                file.feed.read(file.source, part.start + skip, &mut chunk[..length]).map_err(failed)?;
            }
            Self::Zero(_) | Self::Resize(_) => {}
        }
        Ok(Vec::new())
    }
}

/// The changes to a volume, in steps with a flush after each.
///
/// The writes of one step may reach the medium in any order, or in part: a later check recovers as much.
#[derive(Clone, Debug, Default)]
pub struct Plan {
    pub(crate) steps: Vec<Vec<Patch>>,
    pub(crate) basis: Vec<Range<u64>>,
    /// If a stop half-way would leave work for a check: how many patches can be written before that is so.
    pub(crate) harmless: Option<usize>,
}

impl Plan {
    /// Whether it changes nothing.
    pub fn is_empty(&self) -> bool {
        self.steps.is_empty()
    }

    /// The byte ranges that it writes, in order.
    pub fn ranges(&self) -> impl Iterator<Item = Range<u64>> {
        self.steps.iter().flatten().map(Patch::range).filter(|range| !range.is_empty())
    }

    /// The length that it gives the storage, if it changes that.
    pub fn new_size(&self) -> Option<u64> {
        self.steps.iter().flatten().find_map(|patch| if let Patch::Resize(size) = patch { Some(*size) } else { None })
    }

    /// The byte ranges of the tables and directories that it was decided on. If they change, the volume has been used.
    pub fn basis(&self) -> &[Range<u64>] {
        &self.basis
    }

    /// Passes each write to `visit` without making it. `storage` must be as it was when the plan was made.
    pub fn preview<E>(
        &self,
        storage: &dyn Storage,
        mut visit: impl FnMut(u64, &[u8]) -> std::result::Result<(), E>,
    ) -> std::result::Result<(), E> {
        for patch in self.steps.iter().flatten() {
            for at in patch.range().step_by(CHUNK as usize) {
                let mut chunk = Vec::new();
                // A file that cannot be read stops `apply` too, before this is written.
                let _ = patch.chunk(storage, at, &mut chunk);
                visit(at, &chunk)?;
            }
        }
        Ok(())
    }

    /// Writes the plan to the storage that it was made for.
    /// Returns the offsets of the blocks that were to be copied and could not be read; their copies hold zeros.
    pub fn apply(&self, storage: &mut dyn StorageMut, observer: &dyn Observer) -> Result<Vec<u64>> {
        let total = self.ranges().map(|range| range.end - range.start).sum();
        let (mut done, mut unreadable, mut harmless) = (0, Vec::new(), self.harmless.unwrap_or(usize::MAX));
        let mut batch = Batch::default();
        for step in &self.steps {
            for patch in step {
                if let Patch::Resize(size) = *patch {
                    storage.resize(size).map_err(|cause| Error::Storage { action: "resize", offset: size, cause })?;
                }
                for at in patch.range().step_by(CHUNK as usize) {
                    if let Err(stop) = tick(observer, "Writing", done, total)
                        && harmless > 0
                    {
                        batch.write(storage)?;
                        return storage.flush().map_err(Error::Flush).and(Err(stop));
                    } else if at != batch.start + batch.bytes.len() as u64 || batch.bytes.len() as u64 >= CHUNK {
                        batch.write(storage)?;
                        batch.start = at;
                    }
                    let failed = patch.chunk(storage, at, &mut batch.bytes)?;
                    // A move must not trade a sector that may read again for zeros.
                    if let Some(&offset) = failed.first().filter(|_| self.harmless.is_some()) {
                        return Err(Error::reading(offset)(io::ErrorKind::InvalidData.into()));
                    }
                    done += CHUNK.min(patch.range().end - at);
                    unreadable.extend(failed);
                }
                harmless = harmless.saturating_sub(1);
            }
            batch.write(storage)?;
            storage.flush().map_err(Error::Flush)?;
        }
        Ok(unreadable)
    }
}

/// Neighbouring patches, which go out in one request.
#[derive(Default)]
struct Batch {
    start: u64,
    bytes: Vec<u8>,
}

impl Batch {
    fn write(&mut self, storage: &mut dyn StorageMut) -> Result<()> {
        if !self.bytes.is_empty() {
            storage.write_at(self.start, &self.bytes).map_err(Error::writing(self.start))?;
            storage.start_flush(self.start..self.start + self.bytes.len() as u64);
            self.bytes.clear();
        }
        Ok(())
    }
}
