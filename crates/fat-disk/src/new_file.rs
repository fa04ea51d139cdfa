//! Files that appear under their name only once they are complete and durable.

use std::fs::{self, File};
use std::io;
#[cfg(unix)]
use std::os::unix::fs::{MetadataExt, PermissionsExt};
use std::path::{Path, PathBuf};

use tempfile::{Builder, TempPath};

use crate::{Disk, Error, Result, system};

pub(crate) struct NewFile {
    pub file: File,
    path: PathBuf,
    /// Its name for now, where the filesystem has no unnamed files. It is removed on drop.
    temporary: Option<TempPath>,
}

fn folder_of(path: &Path) -> &Path {
    path.parent().filter(|path| !path.as_os_str().is_empty()).unwrap_or(Path::new("."))
}

fn hidden_name() -> Builder<'static, 'static> {
    let mut builder = Builder::new();
    builder.prefix(".fatkit-").suffix(".partial");
    #[cfg(unix)]
    builder.permissions(fs::Permissions::from_mode(0o666));
    builder
}

impl NewFile {
    pub fn create(path: &Path) -> io::Result<Self> {
        // A symbolic link stays, and the file that it leads to is replaced.
        let path = fs::canonicalize(path).unwrap_or_else(|_| path.into());
        let (file, temporary) = match system::create_unnamed(folder_of(&path)) {
            Some(file) => (file, None),
            None => hidden_name()
                .tempfile_in(folder_of(&path))
                .map(|named_temp_file| named_temp_file.into_parts())
                .map(|(file, name)| (file, Some(name)))?,
        };
        Ok(Self { file, path, temporary })
    }

    pub fn publish(self, may_replace: bool) -> io::Result<()> {
        let (folder, old) = (folder_of(&self.path), self.path.symlink_metadata().ok().filter(|_| may_replace));
        if let Some(old) = old.as_ref().filter(|old| old.is_file()) {
            // Only root can give a file away; for others it is theirs, as any new file is.
            #[cfg(unix)]
            let _ = std::os::unix::fs::fchown(&self.file, Some(old.uid()), Some(old.gid()));
            self.file.set_permissions(old.permissions())?;
        }
        self.file.sync_all()?;
        match (self.temporary, old) {
            (None, None) => system::give_name(&self.file, &self.path)?,
            (None, Some(_)) => hidden_name()
                .make_in(folder, |name| system::give_name(&self.file, name))?
                .into_temp_path()
                .persist(&self.path)?,
            (Some(name), None) => name.persist_noclobber(&self.path)?,
            (Some(name), Some(_)) => name.persist(&self.path)?,
        }
        // A folder that may be written but not read cannot be flushed.
        File::open(folder).map_or(Ok(()), |folder| folder.sync_all())
    }
}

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
        let disk = Disk::new(
            Box::new(sized.map_err(Error::io(path, "make a file of this size"))?),
            path,
            size,
            None,
            Vec::new(),
        );
        Ok(Self { file, disk: disk.writable_if(true) })
    }

    /// Starts an image that is a copy of all of `disk`, with holes where that has zeros.
    pub fn copy_of(path: &Path, disk: &Disk, observer: &dyn fat_core::Observer) -> Result<Self> {
        use fat_core::{Storage, StorageMut};
        disk.unpack(0..disk.size(), observer)?;
        let mut new_image = Self::create(path, disk.size())?;
        let copy = |at: u64, buffer: &mut [u8]| {
            observer.progress("Copying", at, disk.size());
            if disk.next_data(at) < at + buffer.len() as u64 {
                disk.read_at(at, buffer)?;
                return if buffer.iter().all(|byte| *byte == 0) { Ok(()) } else { new_image.disk.write_at(at, buffer) };
            }
            Ok(())
        };
        crate::disk::through_memory(0..disk.size(), copy).map_err(Error::io(disk.path(), "copy it"))?;
        Ok(new_image)
    }

    /// The image, for reading and writing.
    pub fn disk(&self) -> Disk {
        self.disk.clone()
    }

    /// Like [`NewImage::publish`], but packed if the extension of its name asks for that.
    pub fn publish_packed(self, may_replace: bool, observer: &dyn fat_core::Observer) -> Result<()> {
        if Disk::is_packed_name(self.disk.path()) {
            return self.disk.whole()?.save_as(self.disk.path(), may_replace, observer);
        }
        self.publish(may_replace)
    }

    /// Flushes the image and gives it its name. A file that has the name is replaced only if `may_replace`.
    pub fn publish(self, may_replace: bool) -> Result<()> {
        self.file.publish(may_replace).map_err(Error::io(self.disk.path(), "finish the file"))
    }
}
