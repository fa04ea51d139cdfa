//! An ordered list of writes, and the one piece of code that carries it out.

use std::ops::Range;
use std::panic::RefUnwindSafe;
use std::sync::Arc;
use std::{fmt, io};

use crate::error::{Error, Result};
use crate::model::observer::{Observer, tick};
use crate::model::storage::{Storage, StorageMut, read_salvaging};

/// The most that is read or written at once.
const CHUNK: u64 = 1 << 20;

/// The contents of files that are to go onto a volume.
pub trait ContentSource: Send + Sync + RefUnwindSafe {
    /// Fills the buffer from `offset` of the file that has the number `source` in its [`Tree`](crate::Tree).
    fn read(&self, source: usize, offset: u64, buffer: &mut [u8]) -> io::Result<()>;
}

/// One file of a contents.
#[derive(Clone)]
pub(crate) struct SourceFile {
    pub contents: Arc<dyn ContentSource>,
    pub source: usize,
}

impl fmt::Debug for SourceFile {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        write!(formatter, "source {}", self.source)
    }
}

#[derive(Clone, Debug)]
pub(crate) enum Patch {
    /// A part of a file, and zeros up to the end of `range`.
    Contents {
        range: Range<u64>,
        file: SourceFile,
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
            Self::Contents { ref range, .. } | Self::Zero(ref range) => range.clone(),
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
                    .map(|number| from + skip + number as u64)
                    .collect());
            }
            Self::Contents { file, part, .. } => {
                let length = (part.end - part.start).saturating_sub(skip).min(chunk.len() as u64) as usize;
                let failed = |cause: io::Error| {
                    Error::refused(cause.to_string(), "again when it can be read, and nothing writes to it")
                };
                file.contents.read(file.source, part.start + skip, &mut chunk[..length]).map_err(failed)?;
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
        for step in &self.steps {
            let write = |request: &Request, prepared: Option<Result<Vec<u8>>>| {
                if let Err(stop) = tick(observer, "Writing", done, total)
                    && request.parts[0].0 < harmless
                {
                    return storage.flush().map_err(Error::Flush).and(Err(stop));
                } else if let Patch::Resize(size) = step[request.parts[0].0] {
                    return storage.resize(size).map_err(|cause| Error::Storage {
                        action: "resize",
                        offset: size,
                        cause,
                    });
                }
                let bytes = prepared.unwrap_or_else(|| request.gather(step, storage, &mut unreadable))?;
                // A move must not trade a sector that may read again for zeros.
                if let Some(&offset) = unreadable.first().filter(|_| self.harmless.is_some()) {
                    return Err(Error::reading(offset)(io::ErrorKind::InvalidData.into()));
                }
                storage.write_at(request.range.start, &bytes).map_err(Error::writing(request.range.start))?;
                storage.start_flush(request.range.clone());
                done += bytes.len() as u64;
                Ok(())
            };
            // Opening and reading many small files takes longer than writing them.
            let prepare = |request: &Request| {
                let is_from_source = request.parts.iter().all(|part| matches!(step[part.0], Patch::Contents { .. }));
                is_from_source.then(|| request.gather(step, &Vec::new(), &mut Vec::new()))
            };
            crate::model::ordered_parallel::in_order(&requests(step), || prepare, write)?;
            harmless = harmless.saturating_sub(step.len());
            storage.flush().map_err(Error::Flush)?;
        }
        Ok(unreadable)
    }
}

/// Neighbouring chunks, which are written at once.
struct Request {
    range: Range<u64>,
    /// The index of a patch, and the offset of its chunk.
    parts: Vec<(usize, u64)>,
}

fn requests(step: &[Patch]) -> Vec<Request> {
    let mut all: Vec<Request> = Vec::new();
    for (index, patch) in step.iter().enumerate() {
        all.extend(matches!(patch, Patch::Resize(_)).then(|| Request { range: 0..0, parts: vec![(index, 0)] }));
        for at in patch.range().step_by(CHUNK as usize) {
            let end = patch.range().end.min(at + CHUNK);
            match all
                .last_mut()
                .filter(|request| request.range.end == at && (1..CHUNK).contains(&(at - request.range.start)))
            {
                Some(last) => {
                    last.range.end = end;
                    last.parts.push((index, at));
                }
                None => all.push(Request { range: at..end, parts: vec![(index, at)] }),
            }
        }
    }
    all
}

impl Request {
    fn gather(&self, step: &[Patch], storage: &dyn Storage, unreadable: &mut Vec<u64>) -> Result<Vec<u8>> {
        let mut bytes = Vec::with_capacity((self.range.end - self.range.start) as usize);
        for &(index, at) in &self.parts {
            unreadable.extend(step[index].chunk(storage, at, &mut bytes)?);
        }
        Ok(bytes)
    }
}
