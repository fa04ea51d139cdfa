//! Copies the contents of the files to their places: small ones gathered into large writes, large ones in the kernel.

use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use anyhow::{Context, Result};
use fat_cli::Console;
use fat_core::{Observer, Placement, StorageMut};
use fat_disk::{Disk, FileAt};
use xxhash_rust::xxh3::Xxh3;

use crate::source::Contents;

const BYTES_PER_WRITE: u64 = 1 << 20;
/// From this size on a file is copied in the kernel, in pieces between which a stop is noticed.
const LARGE: u64 = 256 << 10;
const BYTES_PER_COPY: u64 = 8 << 20;
/// A gap of this size can stay a hole.
const PAGE: u64 = 4096;
/// From this many files on, opening them takes longer than writing them, and a second thread pays.
const FILES_FOR_TWO_THREADS: usize = 1000;

/// Copies the files of a new volume. `is_zeroed` says that the volume reads as zeros already. `digest` gets every byte of every file, in order.
pub fn copy_files(
    files: &[Placement],
    cluster_size: u32,
    contents: &Contents,
    volume: &Disk,
    is_zeroed: bool,
    digest: Option<&mut Xxh3>,
    console: &Console,
) -> Result<()> {
    let copier = Copier { contents, cluster_size: cluster_size.into(), is_zeroed, has_failed: AtomicBool::new(false) };
    // A card is fastest when it is written from one end to the other.
    let is_shared = files.len() >= FILES_FOR_TWO_THREADS && digest.is_none() && volume.device().is_none();
    let (ours, theirs) = files.split_at(if is_shared { files.len() / 2 } else { files.len() });
    std::thread::scope(|scope| {
        let helper = is_shared.then(|| scope.spawn(|| copier.copy(theirs, volume.clone(), None, &())));
        let result = copier.copy(ours, volume.clone(), digest, console);
        helper
            .map_or(Ok(()), |thread| thread.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)))
            .and(result)
    })?;
    contents.check_directories_unchanged()
}

struct Copier<'a> {
    contents: &'a Contents,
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
        let (total, mut done) = (files.iter().map(|file| file.size).sum(), 0);
        let mut batch = Batch { volume, start: 0, bytes: Vec::new() };
        for file in files.iter().take_while(|_| !self.has_failed.load(Relaxed)) {
            let progress = |at: u64| {
                observer.progress("Copying files", done + at, total);
                if observer.is_cancelled() { Err(fat_core::Error::Cancelled.into()) } else { Ok(()) }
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
        let (Placement { offset, size, .. }, source) = (*placement, &self.contents.files[placement.source]);
        let (file, start) = source.open()?;
        let in_kernel = size >= LARGE && digest.is_none();
        for at in (0..size).step_by(if in_kernel { BYTES_PER_COPY } else { BYTES_PER_WRITE } as usize) {
            progress(at)?;
            let copied = if in_kernel {
                batch.volume.copy_from(&file, start + at, offset + at, BYTES_PER_COPY.min(size - at))
            } else {
                let room = batch.room(offset + at, BYTES_PER_WRITE.min(size - at), self.is_zeroed)?;
                file.read_exact_at(room, start + at).map(|()| digest.iter_mut().for_each(|digest| digest.update(room)))
            };
            // A file that shrank fails to be read, and that is the better explanation.
            let explained = |cause| Err(cause).with_context(|| format!("cannot copy {}", source.path.display()));
            copied.or_else(|cause| source.check_unchanged(&file).and(explained(cause)))?;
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
