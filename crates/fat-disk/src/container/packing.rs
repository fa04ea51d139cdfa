//! Writes a disk to a new file, in the container that the file's extension asks for.

use std::io::{self, Read};
use std::path::Path;

use fat_core::{Observer, Storage};

use super::spool::is_zero;
use super::{CONTAINERS, NOT_BUILT, Pack, unsupported};
use crate::new_file::NewFile;
use crate::{Disk, Error, FileAt, Result};

/// What is packed by itself. Smaller blocks pack worse, and larger ones make a reader unpack more than it needs.
const PACKED_BLOCK: usize = 8 << 20;

/// The disk that is being packed, read from its start.
pub(super) struct Source<'a> {
    disk: &'a Disk,
    /// The name of the new file without its last extension.
    pub name: String,
    observer: &'a dyn Observer,
    position: u64,
}

impl Source<'_> {
    pub fn size(&self) -> u64 {
        self.disk.size()
    }

    /// The layout of the volume that fills the disk, if one does.
    pub fn volume_layout(&self) -> Option<fat_core::VolumeLayout> {
        fat_core::Filesystem::open(self.disk, Default::default()).ok().map(|volume| volume.layout().clone())
    }

    /// Passes each block that is not all zeros to `consume`, with its number. The last one is filled with zeros.
    pub fn for_each_used_block(
        &mut self,
        block_size: usize,
        mut consume: impl FnMut(u64, &[u8]) -> io::Result<()>,
    ) -> io::Result<()> {
        let (mut buffer, step) = (vec![0; block_size.max(1 << 20)], block_size as u64);
        while let next = self.disk.next_data(self.position)
            && next < self.size()
        {
            self.position = next / step * step;
            let (first, length) = (self.position / step, self.read(&mut buffer)?);
            buffer[length..].fill(0);
            let mut used = (first..).zip(buffer.chunks(block_size)).filter(|(_, block)| !is_zero(block));
            used.try_for_each(|(number, block)| consume(number, block))?;
        }
        Ok(())
    }

    /// Packs blocks on all processors, and passes them to `consume` in order. Zeros are packed only once.
    pub fn pack_blocks(
        &mut self,
        pack: fn(&[u8]) -> io::Result<Vec<u8>>,
        mut consume: impl FnMut(&[u8]) -> io::Result<()>,
    ) -> io::Result<()> {
        let mut packed_zeros = None;
        while self.position < self.size() {
            // `None` stands for a whole block of zeros.
            let mut blocks: Vec<Option<Vec<u8>>> = Vec::new();
            while blocks.iter().flatten().count() < threads() && self.position < self.size() {
                if self.disk.next_data(self.position) >= self.position + PACKED_BLOCK as u64 {
                    self.position += PACKED_BLOCK as u64;
                    blocks.push(None);
                    continue;
                }
                let mut block = vec![0; PACKED_BLOCK];
                let length = self.read(&mut block)?;
                block.truncate(length);
                blocks.push(Some(block).filter(|block| length < PACKED_BLOCK || !is_zero(block)));
            }
            std::thread::scope(|scope| {
                let workers: Vec<_> =
                    blocks.iter().map(|block| block.as_ref().map(|block| scope.spawn(|| pack(block)))).collect();
                workers.into_iter().try_for_each(|worker| match (worker, &mut packed_zeros) {
                    (Some(worker), _) => {
                        consume(&worker.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))?)
                    }
                    (None, zeros @ None) => consume(zeros.insert(pack(&vec![0; PACKED_BLOCK])?)),
                    (None, Some(zeros)) => consume(zeros),
                })
            })?;
        }
        Ok(())
    }
}

/// Each can need a dictionary of 64 MiB, so there are not too many.
pub(super) fn threads() -> usize {
    std::thread::available_parallelism().map_or(1, usize::from).min(8)
}

impl Read for Source<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.observer.progress("Saving", self.position, self.size());
        if self.observer.is_cancelled() {
            return Err(crate::error::cancelled());
        }
        let length = self.size().saturating_sub(self.position).min(buffer.len() as u64) as usize;
        self.disk.read_at(self.position.min(self.size()), &mut buffer[..length]).map_err(|cause| {
            io::Error::other(format!(
                "{} cannot be read at byte {}: {cause}",
                self.disk.path().display(),
                self.position
            ))
        })?;
        self.position += length as u64;
        Ok(length)
    }
}

fn packer_for(path: &Path) -> Option<Pack> {
    let extension = path.extension()?.to_str()?.to_ascii_lowercase();
    let container = CONTAINERS.iter().find(|container| container.extension == extension)?;
    match container.driver {
        Some(driver) => Some(driver.pack),
        None => Some(|_, _| Err(unsupported(NOT_BUILT))),
    }
}

fn write_raw(source: &mut Source, file: &std::fs::File) -> io::Result<()> {
    const BLOCK: usize = 64 << 10;
    source.for_each_used_block(BLOCK, |number, block| file.write_all_at(block, number * BLOCK as u64))?;
    file.set_len(source.size())
}

impl Disk {
    /// Whether the extension of `path` asks for a container: xz, gz, zst, zip, qcow2, vmdk or vhd.
    pub fn is_packed_name(path: &Path) -> bool {
        packer_for(path).is_some()
    }

    /// Writes it to a new file, packed as the extension says, and else sparse. The file appears only when it is
    /// complete. One that has the name is replaced only if `may_replace`.
    pub fn save_as(&self, path: &Path, may_replace: bool, observer: &dyn Observer) -> Result<()> {
        let new = NewFile::create(path).map_err(Error::io(path, "create a file in its directory"))?;
        self.unpack(0..self.size(), observer)?;
        let name = path.file_stem().unwrap_or_default().to_string_lossy().into();
        let written =
            packer_for(path).unwrap_or(write_raw)(&mut Source { disk: self, name, observer, position: 0 }, &new.file);
        self.check_container()?;
        written.and_then(|()| new.publish(may_replace)).map_err(Error::io(path, "write it"))
    }
}
