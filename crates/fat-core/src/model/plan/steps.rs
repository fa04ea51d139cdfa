//! A plan: an ordered list of writes, in steps with a flush after each.

use std::ops::Range;
use std::panic::RefUnwindSafe;
use std::sync::Arc;
use std::{fmt, io};

use crate::error::{Error, Result};
use crate::model::storage::{Storage, read_salvaging};

/// A patch is read and written in chunks of at most this many bytes.
pub(super) const CHUNK: u64 = 1 << 20;

/// The contents of files that are to go onto a volume.
pub trait ContentSource: Send + Sync + RefUnwindSafe {
    /// Fills the buffer from `offset` of the file that has the number `source` in its [`Tree`](crate::Tree).
    fn read(&self, source: usize, offset: u64, buffer: &mut [u8]) -> io::Result<()>;
}

/// One of the files that a [`ContentSource`] provides.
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

/// One change to the storage.
#[derive(Clone, Debug)]
pub(crate) enum Patch {
    /// Writes a part of a file at the start of `range`, and zeros up to its end.
    Contents { range: Range<u64>, file: SourceFile, part: Range<u64> },
    /// Fills the range with zeros.
    Zero(Range<u64>),
    /// Writes these bytes.
    Bytes { offset: u64, bytes: Vec<u8> },
    /// Copies within the storage. No earlier patch of the plan writes to the source.
    Copy { from: u64, to: u64, length: u64 },
    /// Changes the length of the storage.
    Resize(u64),
}

impl Patch {
    /// Returns the bytes of the storage that the patch writes.
    pub fn range(&self) -> Range<u64> {
        match *self {
            Self::Contents { ref range, .. } | Self::Zero(ref range) => range.clone(),
            Self::Bytes { offset, ref bytes } => offset..offset + bytes.len() as u64,
            Self::Copy { to, length, .. } => to..to + length,
            Self::Resize(_) => 0..0,
        }
    }

    /// Appends the chunk that the patch writes at `offset` to `output`.
    /// Returns the offsets of the source blocks that could not be read. The chunk has zeros in their place.
    pub(super) fn append_chunk(&self, storage: &dyn Storage, offset: u64, output: &mut Vec<u8>) -> Result<Vec<u64>> {
        let range = self.range();
        let old_length = output.len();
        output.resize(old_length + CHUNK.min(range.end - offset) as usize, 0);
        let chunk = &mut output[old_length..];
        let skip = offset - range.start;
        match self {
            Self::Bytes { bytes, .. } => chunk.copy_from_slice(&bytes[skip as usize..][..chunk.len()]),
            Self::Copy { from, .. } => {
                let source = from + skip;
                let unreadable = read_salvaging(storage, source, chunk);
                return Ok(unreadable.into_iter().map(|position| source + position as u64).collect());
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
    /// The number of patches after which a stop would leave the volume in need of a repair. From then on the plan
    /// cannot be cancelled. It is `None` for a plan that may stop anywhere, such as a repair.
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
        self.steps.iter().flatten().find_map(|patch| match patch {
            Patch::Resize(size) => Some(*size),
            _ => None,
        })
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
            for offset in patch.range().step_by(CHUNK as usize) {
                let mut chunk = Vec::new();
                // A file that cannot be read stops `apply` too, before this is written.
                let _ = patch.append_chunk(storage, offset, &mut chunk);
                visit(offset, &chunk)?;
            }
        }
        Ok(())
    }
}
