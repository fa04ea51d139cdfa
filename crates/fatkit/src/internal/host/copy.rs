//! Copies the contents of the files to their places: small ones gathered into large writes, large ones in the kernel.

use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use fat_core::{Observer, Placement, StorageMut};
use fat_disk::{Disk, FileAt};
use xxhash_rust::xxh3::Xxh3;

use super::SourceFiles;
use crate::internal::Context;
use crate::{Error, Result};

const BYTES_PER_WRITE: u64 = 1 << 20;
/// From this size on a file is copied in the kernel, in pieces between which a stop is noticed.
const LARGE: u64 = 256 << 10;
const BYTES_PER_COPY: u64 = 8 << 20;
/// A gap of this size can stay a hole.
const PAGE: u64 = 4096;
/// From this many files on, opening them takes longer than writing them, and a second thread pays.
const FILES_FOR_TWO_THREADS: usize = 1000;

/// Copies the files of a new volume. `is_zeroed` says that the volume reads as zeros already. `digest` gets every
/// byte of every file, in order.
pub fn copy_files(
    placements: &[Placement],
    cluster_size: u32,
    sources: &SourceFiles,
    volume: &Disk,
    is_zeroed: bool,
    digest: Option<&mut Xxh3>,
    observer: &dyn Observer,
) -> Result<()> {
    let copier = Copier { sources, cluster_size: cluster_size.into(), is_zeroed, has_failed: AtomicBool::new(false) };
    // A card is fastest when it is written from one end to the other.
    if placements.len() >= FILES_FOR_TWO_THREADS && digest.is_none() && volume.device().is_none() {
        let (first_half, second_half) = placements.split_at(placements.len() / 2);
        std::thread::scope(|scope| {
            let helper = scope.spawn(|| copier.copy(second_half, volume.clone(), None, &()));
            let own_result = copier.copy(first_half, volume.clone(), None, observer);
            helper.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))?;
            own_result
        })?;
    } else {
        copier.copy(placements, volume.clone(), digest, observer)?;
    }
    sources.check_directories_unchanged()
}

struct Copier<'a> {
    sources: &'a SourceFiles,
    cluster_size: u64,
    is_zeroed: bool,
    /// Tells the other thread to stop. The one that failed returns the error.
    has_failed: AtomicBool,
}

impl Copier<'_> {
    fn copy(
        &self,
        files: &[Placement],
        volume: Disk,
        mut digest: Option<&mut Xxh3>,
        observer: &dyn Observer,
    ) -> Result<()> {
        let total = files.iter().map(|file| file.size).sum();
        let mut done = 0;
        let mut batch = Batch { volume, start: 0, bytes: Vec::new() };
        for file in files.iter().take_while(|_| !self.has_failed.load(Relaxed)) {
            let progress = |at: u64| {
                observer.progress("Copying files", done + at, total);
                if observer.is_cancelled() { Err(Error::cancelled()) } else { Ok(()) }
            };
            self.copy_one(file, &mut batch, &mut digest, progress)
                .inspect_err(|_| self.has_failed.store(true, Relaxed))?;
            done += file.size;
        }
        batch.write()
    }

    fn copy_one(
        &self,
        placement: &Placement,
        batch: &mut Batch,
        digest: &mut Option<&mut Xxh3>,
        progress: impl Fn(u64) -> Result<()>,
    ) -> Result<()> {
        let Placement { offset, size, .. } = *placement;
        let source = &self.sources.files[placement.source];
        let (file, start) = source.open()?;
        let in_kernel = size >= LARGE && digest.is_none();
        for at in (0..size).step_by(if in_kernel { BYTES_PER_COPY } else { BYTES_PER_WRITE } as usize) {
            progress(at)?;
            let copied = if in_kernel {
                batch.volume.copy_from(&file, start + at, offset + at, BYTES_PER_COPY.min(size - at))
            } else {
                let room = batch.room(offset + at, BYTES_PER_WRITE.min(size - at), self.is_zeroed)?;
                let read = file.read_exact_at(room, start + at);
                if let Some(digest) = digest {
                    digest.update(room);
                }
                read
            };
            if let Err(cause) = copied {
                // A file that shrank fails to be read, and that is the better explanation.
                source.check_unchanged(&file)?;
                return Err(cause).context(format!("cannot copy {}", source.path.display()));
            }
        }
        if !self.is_zeroed {
            batch.room(offset + size, size.next_multiple_of(self.cluster_size) - size, false)?;
        }
        source.check_unchanged(&file)
    }
}

/// Bytes that follow each other on the volume, and are yet to be written.
struct Batch {
    volume: Disk,
    start: u64,
    bytes: Vec<u8>,
}

impl Batch {
    /// Zeros for the caller to fill, which will go to `offset`.
    fn room(&mut self, offset: u64, length: u64, may_bridge: bool) -> Result<&mut [u8]> {
        let gap = offset - (self.start + self.bytes.len() as u64);
        if gap >= if may_bridge { PAGE } else { 1 }
            || self.bytes.len() as u64 >= BYTES_PER_WRITE
            || self.bytes.is_empty()
        {
            self.write()?;
            self.start = offset;
        }
        let at = (offset - self.start) as usize;
        self.bytes.resize(at + length as usize, 0);
        Ok(&mut self.bytes[at..])
    }

    fn write(&mut self) -> Result<()> {
        if !self.bytes.is_empty() {
            self.volume
                .write_at(self.start, &self.bytes)
                .with_context(|| format!("cannot write at byte {}", self.start))?;
            self.volume.start_writeback(self.start..self.start + self.bytes.len() as u64);
            self.bytes.clear();
        }
        Ok(())
    }
}
