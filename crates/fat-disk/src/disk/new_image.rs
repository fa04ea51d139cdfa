//! An image file in the making.

use std::io;
use std::path::Path;

use fat_core::{Observer, Storage, StorageMut};

use super::{Shared, for_each_piece};
use crate::fill::is_zero;
use crate::host::new_file::{IfExists, NewFile};
use crate::{Disk, Error, Result};

/// A sparse image in the making. Unless it is published it leaves no trace, and a file of its name stays as it was.
pub struct NewImage {
    file: NewFile,
    disk: Disk,
}

impl NewImage {
    /// Starts an image of `size` zeros that is to be called `path`.
    pub fn create(path: &Path, size: u64) -> Result<Self> {
        let file = NewFile::create(path).map_err(Error::io(path, "create a file in its directory"))?;
        let sized = file.file.set_len(size).and_then(|()| file.file.try_clone());
        let medium = sized.map_err(Error::io(path, "make a file of this size"))?;
        let disk = Disk::new(Shared::new(Box::new(medium), path), size).writable();
        Ok(Self { file, disk })
    }

    /// Starts an image that is a copy of all of `disk`, with holes where that has zeros.
    pub fn copy_of(path: &Path, disk: &Disk, observer: &dyn Observer) -> Result<Self> {
        disk.unpack(0..disk.size(), observer)?;
        let mut image = Self::create(path, disk.size())?;
        image.fill_from(disk, observer).map_err(Error::io(disk.path(), "copy it"))?;
        Ok(image)
    }

    fn fill_from(&mut self, source: &Disk, observer: &dyn Observer) -> io::Result<()> {
        for_each_piece(0..source.size(), |offset, buffer| {
            observer.progress("Copying", offset, source.size());
            let is_hole = source.next_data(offset) >= offset + buffer.len() as u64;
            if is_hole {
                return Ok(());
            }
            source.read_at(offset, buffer)?;
            if !is_zero(buffer) {
                self.disk.write_at(offset, buffer)?;
            }
            Ok(())
        })
    }

    /// Returns the image, for reading and writing.
    pub fn disk(&self) -> Disk {
        self.disk.clone()
    }

    /// Like [`NewImage::publish`], but in a container if the extension of its name asks for one.
    pub fn publish_packed(self, may_replace: bool, observer: &dyn Observer) -> Result<()> {
        if Disk::is_packed_name(self.disk.path()) {
            return self.disk.whole()?.save_as(self.disk.path(), may_replace, observer);
        }
        self.publish(may_replace)
    }

    /// Flushes the image and gives it its name. A file that has the name is replaced only if `may_replace`.
    pub fn publish(self, may_replace: bool) -> Result<()> {
        let if_exists = if may_replace { IfExists::Replace } else { IfExists::Fail };
        self.file.publish(if_exists).map_err(Error::io(self.disk.path(), "finish the file"))
    }
}
