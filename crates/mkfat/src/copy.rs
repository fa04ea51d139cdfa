//! Copies the contents of the files to their places: small ones gathered into large writes, large ones in the kernel.

use std::os::unix::fs::FileExt;

use anyhow::{Context, Result};
use fat_cli::Console;
use fat_core::{Blueprint, Geometry, Observer, Placement, StorageMut};
use fat_disk::Disk;
use xxhash_rust::xxh3::Xxh3;

use crate::source::Contents;

const BYTES_PER_WRITE: u64 = 1 << 20;
/// From this size on a file is copied in the kernel, in pieces between which a stop is noticed.
const LARGE: u64 = 256 << 10;
const BYTES_PER_COPY: u64 = 8 << 20;
/// A gap of this size can stay a hole.
const PAGE: u64 = 4096;

/// `is_zeroed` says that the volume reads as zeros already. `digest` gets every byte of every file.
pub fn copy_files(
    blueprint: &Blueprint,
    geometry: &Geometry,
    contents: &Contents,
    volume: &mut Disk,
    is_zeroed: bool,
    mut digest: Option<&mut Xxh3>,
    console: &Console,
) -> Result<()> {
    let (total, mut done) = (blueprint.placements().map(|file| file.size).sum(), 0);
    let mut batch = Batch { start: 0, bytes: Vec::new() };
    for Placement { source, offset, size, .. } in blueprint.placements() {
        let source = &contents.files[source];
        let (file, start) = source.open()?;
        let in_kernel = size >= LARGE && digest.is_none();
        for at in (0..size).step_by(if in_kernel { BYTES_PER_COPY } else { BYTES_PER_WRITE } as usize) {
            console.progress("Copying files", done + at, total);
            if console.is_cancelled() {
                return Err(fat_core::Error::Cancelled.into());
            }
            let copied = if in_kernel {
                volume.copy_from(&file, start + at, offset + at, BYTES_PER_COPY.min(size - at))
            } else {
                let room = batch.room(volume, offset + at, BYTES_PER_WRITE.min(size - at), is_zeroed)?;
                file.read_exact_at(room, start + at).map(|()| digest.iter_mut().for_each(|digest| digest.update(room)))
            };
            // A file that shrank fails to be read, and that is the better explanation.
            copied.or_else(|cause| {
                source
                    .check_unchanged(&file)
                    .and(Err(cause).with_context(|| format!("cannot copy {}", source.path.display())))
            })?;
        }
        source.check_unchanged(&file)?;
        if !is_zeroed {
            batch.room(volume, offset + size, size.next_multiple_of(geometry.bytes_in(1)) - size, false)?;
        }
        done += size;
    }
    batch.write(volume)?;
    contents.check_directories_unchanged()
}

/// Bytes that follow each other on the volume, and are yet to be written.
struct Batch {
    start: u64,
    bytes: Vec<u8>,
}

impl Batch {
    /// Zeros for the caller to fill, which will go to `offset`.
    fn room(&mut self, volume: &mut Disk, offset: u64, length: u64, may_bridge: bool) -> Result<&mut [u8]> {
        let gap = offset - (self.start + self.bytes.len() as u64);
        if gap >= if may_bridge { PAGE } else { 1 }
            || self.bytes.len() as u64 >= BYTES_PER_WRITE
            || self.bytes.is_empty()
        {
            self.write(volume)?;
            self.start = offset;
        }
        let at = (offset - self.start) as usize;
        self.bytes.resize(at + length as usize, 0);
        Ok(&mut self.bytes[at..])
    }

    fn write(&mut self, volume: &mut Disk) -> Result<()> {
        if !self.bytes.is_empty() {
            volume.write_at(self.start, &self.bytes).with_context(|| format!("cannot write at byte {}", self.start))?;
            volume.start_writeback(self.start + self.bytes.len() as u64);
            self.bytes.clear();
        }
        Ok(())
    }
}
