//! An ordered list of writes, and the one piece of code that carries it out.

use std::ops::Range;

use crate::observer::{Observer, tick};
use crate::storage::{Storage, StorageMut, read_salvaging};
use crate::{Error, Result};

/// The most that is read or written at once.
const CHUNK: u64 = 1 << 20;

#[derive(Clone, Debug)]
pub(crate) enum Patch {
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
    fn range(&self) -> Range<u64> {
        match *self {
            Self::Bytes { offset, ref bytes } => offset..offset + bytes.len() as u64,
            Self::Copy { to, length, .. } => to..to + length,
            Self::Resize(_) => 0..0,
        }
    }

    /// The bytes for one chunk of `range()`, and where in the source blocks were unreadable and became zeros.
    fn chunk(&self, storage: &dyn Storage, at: u64) -> (Vec<u8>, Vec<u64>) {
        let (range, mut failed) = (self.range(), Vec::new());
        let (skip, mut chunk) = (at - range.start, vec![0; CHUNK.min(range.end - at) as usize]);
        match self {
            Self::Bytes { bytes, .. } => chunk = bytes[skip as usize..][..chunk.len()].to_vec(),
            Self::Copy { from, .. } => failed
                .extend(read_salvaging(storage, from + skip, &mut chunk).into_iter().map(|it| from + skip + it as u64)),
            Self::Resize(_) => {}
        }
        (chunk, failed)
    }
}

/// The changes to a volume, in steps with a flush after each.
///
/// The writes of one step may reach the medium in any order, or in part: a later check recovers as much.
#[derive(Clone, Debug, Default)]
pub struct Plan {
    pub(crate) steps: Vec<Vec<Patch>>,
    pub(crate) basis: Vec<Range<u64>>,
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
            patch.range().step_by(CHUNK as usize).try_for_each(|at| visit(at, &patch.chunk(storage, at).0))?;
        }
        Ok(())
    }

    /// Writes the plan to the storage that it was made for.
    /// Returns the offsets of the blocks that were to be copied and could not be read; their copies hold zeros.
    pub fn apply(&self, storage: &mut dyn StorageMut, observer: &dyn Observer) -> Result<Vec<u64>> {
        let total = self.ranges().map(|range| range.end - range.start).sum();
        let (mut done, mut unreadable) = (0, Vec::new());
        for step in &self.steps {
            for patch in step {
                if let Patch::Resize(size) = *patch {
                    storage.resize(size).map_err(|cause| Error::Storage { action: "resize", offset: size, cause })?;
                }
                for at in patch.range().step_by(CHUNK as usize) {
                    tick(observer, "Writing", done, total)
                        .or_else(|stop| storage.flush().map_err(Error::Flush).and(Err(stop)))?;
                    let (chunk, failed) = patch.chunk(storage, at);
                    storage.write_at(at, &chunk).map_err(Error::writing(at))?;
                    done += chunk.len() as u64;
                    unreadable.extend(failed);
                }
            }
            storage.flush().map_err(Error::Flush)?;
        }
        Ok(unreadable)
    }
}
