//! The one piece of code that writes a plan to the storage.

use std::io;
use std::ops::Range;

use super::steps::{CHUNK, Patch, Plan};
use crate::error::{Error, Result};
use crate::model::observer::{Observer, tick};
use crate::model::ordered_parallel::in_order;
use crate::model::storage::{Storage, StorageMut};

impl Plan {
    /// Writes the plan to the storage that it was made for.
    /// Returns the offsets of the blocks that were to be copied and could not be read; their copies hold zeros.
    pub fn apply(&self, storage: &mut dyn StorageMut, observer: &dyn Observer) -> Result<Vec<u64>> {
        let mut writer = PlanWriter {
            storage,
            observer,
            bytes_done: 0,
            bytes_total: self.ranges().map(|range| range.end - range.start).sum(),
            cancellable_patches: self.harmless.unwrap_or(usize::MAX),
            tolerates_unreadable: self.harmless.is_none(),
            unreadable: Vec::new(),
        };
        for step in &self.steps {
            writer.write_step(step)?;
        }
        Ok(writer.unreadable)
    }
}

struct PlanWriter<'a> {
    storage: &'a mut dyn StorageMut,
    observer: &'a dyn Observer,
    bytes_done: u64,
    bytes_total: u64,
    /// The number of patches, from the start of the current step, before which the work may still be cancelled.
    cancellable_patches: usize,
    /// Whether a copy may have zeros where its source cannot be read. Only a repair allows that. A move must not
    /// give up a sector that may be readable again later.
    tolerates_unreadable: bool,
    /// The offsets of the source blocks that could not be read.
    unreadable: Vec<u64>,
}

impl PlanWriter<'_> {
    /// Writes the patches of one step, and flushes them.
    fn write_step(&mut self, step: &[Patch]) -> Result<()> {
        // Opening and reading many small files takes longer than writing them, so a second thread helps with that.
        let read_ahead = |request: &Request| request.read_ahead(step);
        let write = |request: &Request, prepared| self.write_request(step, request, prepared);
        in_order(&requests(step), || read_ahead, write)?;
        self.cancellable_patches = self.cancellable_patches.saturating_sub(step.len());
        self.storage.flush().map_err(Error::Flush)
    }

    /// Carries out one request. `prepared` holds its bytes, if they were read ahead.
    fn write_request(&mut self, step: &[Patch], request: &Request, prepared: Option<Result<Vec<u8>>>) -> Result<()> {
        let first_patch = request.chunks[0].patch;
        if let Err(cancelled) = tick(self.observer, "Writing", self.bytes_done, self.bytes_total)
            && first_patch < self.cancellable_patches
        {
            self.storage.flush().map_err(Error::Flush)?;
            return Err(cancelled);
        }
        if let Patch::Resize(size) = step[first_patch] {
            return self.storage.resize(size).map_err(|cause| Error::Storage { action: "resize", offset: size, cause });
        }
        let bytes = match prepared {
            Some(bytes) => bytes?,
            None => request.gather(step, self.storage, &mut self.unreadable)?,
        };
        if !self.tolerates_unreadable
            && let Some(&offset) = self.unreadable.first()
        {
            return Err(Error::reading(offset)(io::ErrorKind::InvalidData.into()));
        }
        self.storage.write_at(request.range.start, &bytes).map_err(Error::writing(request.range.start))?;
        self.storage.start_flush(request.range.clone());
        self.bytes_done += bytes.len() as u64;
        Ok(())
    }
}

/// Neighbouring chunks, which are written at once.
struct Request {
    range: Range<u64>,
    chunks: Vec<Chunk>,
}

/// A part of a patch.
struct Chunk {
    /// The index of the patch in its step.
    patch: usize,
    /// The offset in the storage at which the chunk starts.
    offset: u64,
}

/// Cuts the large patches of a step into chunks, and joins small neighbours.
fn requests(step: &[Patch]) -> Vec<Request> {
    let mut requests: Vec<Request> = Vec::new();
    for (index, patch) in step.iter().enumerate() {
        if let Patch::Resize(_) = patch {
            requests.push(Request { range: 0..0, chunks: vec![Chunk { patch: index, offset: 0 }] });
        }
        for offset in patch.range().step_by(CHUNK as usize) {
            let chunk = Chunk { patch: index, offset };
            let end = patch.range().end.min(offset + CHUNK);
            match requests.last_mut() {
                Some(last) if last.can_continue_at(offset) => {
                    last.range.end = end;
                    last.chunks.push(chunk);
                }
                _ => requests.push(Request { range: offset..end, chunks: vec![chunk] }),
            }
        }
    }
    requests
}

impl Request {
    /// Whether a chunk at `offset` can be added. The request of a resize is empty, and stays by itself.
    fn can_continue_at(&self, offset: u64) -> bool {
        self.range.end == offset && !self.range.is_empty() && offset - self.range.start < CHUNK
    }

    /// Returns the bytes to write if they all come from source files, since those do not depend on the storage.
    fn read_ahead(&self, step: &[Patch]) -> Option<Result<Vec<u8>>> {
        let is_from_files = self.chunks.iter().all(|chunk| matches!(step[chunk.patch], Patch::Contents { .. }));
        if !is_from_files {
            return None;
        }
        let no_storage = Vec::new();
        Some(self.gather(step, &no_storage, &mut Vec::new()))
    }

    /// Returns the bytes to write, and adds the source blocks that cannot be read to `unreadable`.
    fn gather(&self, step: &[Patch], storage: &dyn Storage, unreadable: &mut Vec<u64>) -> Result<Vec<u8>> {
        let mut bytes = Vec::with_capacity((self.range.end - self.range.start) as usize);
        for chunk in &self.chunks {
            unreadable.extend(step[chunk.patch].append_chunk(storage, chunk.offset, &mut bytes)?);
        }
        Ok(bytes)
    }
}
