//! Writes a disk to a new file, in the container that the file's extension asks for.

use std::fs::File;
use std::io::{self, BufReader, Read, Write};
use std::path::Path;
use std::thread::{self, ScopedJoinHandle};

use fat_core::{Filesystem, Observer, Storage, VolumeLayout};

use super::failure::{NOT_BUILT, unsupported};
use super::{CONTAINERS, Container, Pack};
use crate::cancel::stop_if_cancelled;
use crate::fill::is_zero;
use crate::host::new_file::{IfExists, NewFile};
use crate::{Disk, Error, FileAt, Result};

/// So much is compressed by itself. Smaller blocks compress worse, and larger ones make a reader unpack more than it
/// needs.
const COMPRESSED_BLOCK: usize = 8 << 20;
const BYTES_PER_READ: usize = 1 << 20;
/// Each thread can need a dictionary of 64 MiB.
const MAX_THREADS: usize = 8;

/// The disk that is being packed. It is read once, from its start.
pub(super) struct Source<'a> {
    disk: &'a Disk,
    /// The name of the new file without its last extension.
    pub name: String,
    observer: &'a dyn Observer,
    position: u64,
}

enum Block {
    /// A whole block of zeros.
    Zeros,
    Data(Vec<u8>),
}

impl Source<'_> {
    pub fn size(&self) -> u64 {
        self.disk.size()
    }

    /// Returns the layout of the volume that fills the disk, if one does.
    pub fn volume_layout(&self) -> Option<VolumeLayout> {
        let volume = Filesystem::open(self.disk, Default::default()).ok()?;
        Some(volume.layout().clone())
    }

    pub fn copy_to(&mut self, out: &mut impl Write) -> io::Result<()> {
        io::copy(&mut BufReader::with_capacity(BYTES_PER_READ, self), out)?;
        Ok(())
    }

    /// Passes each block that is not all zeros to `consume`, with its number. The last one is padded with zeros.
    pub fn for_each_used_block(
        &mut self,
        block_size: usize,
        mut consume: impl FnMut(u64, &[u8]) -> io::Result<()>,
    ) -> io::Result<()> {
        let mut buffer = vec![0; block_size.max(BYTES_PER_READ)];
        loop {
            let next_data = self.disk.next_data(self.position);
            if next_data >= self.size() {
                return Ok(());
            }
            let first_number = next_data / block_size as u64;
            self.position = first_number * block_size as u64;
            let length = self.read(&mut buffer)?;
            buffer[length..].fill(0);
            for (number, block) in (first_number..).zip(buffer.chunks(block_size)) {
                if !is_zero(block) {
                    consume(number, block)?;
                }
            }
        }
    }

    /// Compresses blocks on all processors, and passes them to `consume` in order. Zeros are compressed only once.
    pub fn compress_blocks(
        &mut self,
        compress: fn(&[u8]) -> io::Result<Vec<u8>>,
        mut consume: impl FnMut(&[u8]) -> io::Result<()>,
    ) -> io::Result<()> {
        let mut compressed_zeros = Vec::new();
        while self.position < self.size() {
            let blocks = self.read_batch()?;
            thread::scope(|scope| -> io::Result<()> {
                let mut workers = Vec::new();
                for block in &blocks {
                    workers.push(match block {
                        Block::Data(bytes) => Some(scope.spawn(move || compress(bytes))),
                        Block::Zeros => None,
                    });
                }
                for worker in workers {
                    if let Some(worker) = worker {
                        consume(&join(worker)?)?;
                        continue;
                    }
                    if compressed_zeros.is_empty() {
                        compressed_zeros = compress(&vec![0; COMPRESSED_BLOCK])?;
                    }
                    consume(&compressed_zeros)?;
                }
                Ok(())
            })?;
        }
        Ok(())
    }

    /// Reads on until there is a block with data for each thread.
    fn read_batch(&mut self) -> io::Result<Vec<Block>> {
        let mut blocks = Vec::new();
        let mut idle_threads = thread_count();
        while idle_threads > 0 && self.position < self.size() {
            let block = self.read_block()?;
            if matches!(block, Block::Data(_)) {
                idle_threads -= 1;
            }
            blocks.push(block);
        }
        Ok(blocks)
    }

    fn read_block(&mut self) -> io::Result<Block> {
        let end = self.position + COMPRESSED_BLOCK as u64;
        if self.disk.next_data(self.position) >= end {
            self.position = end;
            return Ok(Block::Zeros);
        }
        let mut bytes = vec![0; COMPRESSED_BLOCK];
        let length = self.read(&mut bytes)?;
        if length == COMPRESSED_BLOCK && is_zero(&bytes) {
            return Ok(Block::Zeros);
        }
        bytes.truncate(length);
        Ok(Block::Data(bytes))
    }
}

pub(super) fn thread_count() -> usize {
    thread::available_parallelism().map_or(1, usize::from).min(MAX_THREADS)
}

/// Waits for a thread, and passes its panic on.
pub(super) fn join<T>(worker: ScopedJoinHandle<T>) -> T {
    worker.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))
}

impl Read for Source<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.observer.progress("Saving", self.position, self.size());
        stop_if_cancelled(self.observer)?;
        let length = self.size().saturating_sub(self.position).min(buffer.len() as u64) as usize;
        if let Err(cause) = self.disk.read_at(self.position.min(self.size()), &mut buffer[..length]) {
            let name = self.disk.path().display();
            return Err(io::Error::other(format!("{name} cannot be read at byte {}: {cause}", self.position)));
        }
        self.position += length as u64;
        Ok(length)
    }
}

fn container_for_name(path: &Path) -> Option<&'static Container> {
    let extension = path.extension()?.to_str()?;
    CONTAINERS.iter().find(|container| container.extension.eq_ignore_ascii_case(extension))
}

fn packer_for_name(path: &Path) -> io::Result<Pack> {
    let Some(container) = container_for_name(path) else { return Ok(write_raw) };
    match container.driver {
        Some(driver) => Ok(driver.pack),
        None => Err(unsupported(&format!("its name asks for {}, and {NOT_BUILT}", container.description))),
    }
}

fn write_raw(source: &mut Source, file: &File) -> io::Result<()> {
    const BLOCK: usize = 64 << 10;
    source.for_each_used_block(BLOCK, |number, block| file.write_all_at(block, number * BLOCK as u64))?;
    file.set_len(source.size())
}

impl Disk {
    /// Whether the extension of `path` asks for a container: xz, gz, zst, zip, qcow2, vmdk, vhd or d88.
    pub fn is_packed_name(path: &Path) -> bool {
        container_for_name(path).is_some()
    }

    /// Writes it to a new file, in the container that the extension asks for, and otherwise sparse. The file appears
    /// only when it is complete. One that has the name is replaced only if `may_replace`.
    pub fn save_as(&self, path: &Path, may_replace: bool, observer: &dyn Observer) -> Result<()> {
        let failed = Error::io(path, "write it");
        let pack = packer_for_name(path).map_err(&failed)?;
        let new = NewFile::create(path).map_err(Error::io(path, "create a file in its directory"))?;
        self.unpack(0..self.size(), observer)?;
        let name = path.file_stem().unwrap_or_default().to_string_lossy().into();
        let written = pack(&mut Source { disk: self, name, observer, position: 0 }, &new.file);
        // If the disk lies in a corrupt container, that is the cause of any failure here.
        self.check_container()?;
        written.map_err(&failed)?;
        let if_exists = if may_replace { IfExists::Replace } else { IfExists::Fail };
        new.publish(if_exists).map_err(&failed)
    }
}
