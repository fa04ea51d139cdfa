//! Files that appear under their name only once they are complete and durable.

use std::fs::{self, File};
use std::io;
#[cfg(unix)]
use std::os::unix::fs::{MetadataExt, PermissionsExt};
use std::path::{Path, PathBuf};

use tempfile::{Builder, NamedTempFile, TempPath};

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

fn hidden_name<'a>() -> Builder<'static, 'a> {
    let mut builder = Builder::new();
    builder.prefix(".fatkit-").suffix(".partial");
    #[cfg(unix)]
    builder.permissions(fs::Permissions::from_mode(0o666));
    builder
}

/// The name for now has the final name in it, so that a name which the filesystem refuses fails before the work.
fn create_hidden(path: &Path) -> io::Result<NamedTempFile> {
    const MAX_NAME_BYTES: usize = 100;
    let folder = folder_of(path);
    let name = path.file_name().unwrap_or_default().to_string_lossy();
    let suffix = format!("-{}.partial", &name[..name.floor_char_boundary(MAX_NAME_BYTES)]);
    hidden_name().suffix(&suffix).tempfile_in(folder).or_else(|_| {
        hidden_name().tempfile_in(folder)?;
        Err(io::Error::new(io::ErrorKind::InvalidFilename, "the filesystem does not allow this name"))
    })
}

/// How filesystems answer a request for what they do not have, such as links or permissions.
fn is_unsupported(cause: &io::Error) -> bool {
    matches!(cause.kind(), io::ErrorKind::Unsupported | io::ErrorKind::PermissionDenied | io::ErrorKind::InvalidInput)
}

fn rename_without_replacing(name: TempPath, path: &Path) -> io::Result<()> {
    match name.persist_noclobber(path) {
        // With neither RENAME_NOREPLACE nor hard links, all that can be done is to look first.
        Err(failure) if is_unsupported(&failure.error) => match path.symlink_metadata() {
            Ok(_) => Err(io::ErrorKind::AlreadyExists.into()),
            Err(cause) if cause.kind() == io::ErrorKind::NotFound => Ok(failure.path.persist(path)?),
            Err(cause) => Err(cause),
        },
        result => Ok(result?),
    }
}

/// Makes the name of a file or folder survive a power cut, where that can be done.
pub(crate) fn flush_name(path: &Path) -> io::Result<()> {
    // A folder that may be written but not read cannot be flushed.
    let Ok(folder) = File::open(folder_of(path)) else { return Ok(()) };
    match folder.sync_all() {
        Err(cause) if is_unsupported(&cause) => Ok(()),
        result => result,
    }
}

impl NewFile {
    pub fn create(path: &Path) -> io::Result<Self> {
        // A symbolic link stays, and the file that it leads to is replaced.
        let path = fs::canonicalize(path).unwrap_or_else(|_| path.into());
        if let Some(file) = system::create_unnamed(folder_of(&path)) {
            return Ok(Self { file, path, temporary: None });
        }
        let (file, name) = create_hidden(&path)?.into_parts();
        Ok(Self { file, path, temporary: Some(name) })
    }

    /// Lets only its owner read it, where the filesystem has permissions.
    pub fn make_private(&self) {
        #[cfg(unix)]
        let _ = self.file.set_permissions(fs::Permissions::from_mode(0o600));
    }

    pub fn publish(self, may_replace: bool) -> io::Result<()> {
        let old = if may_replace { self.path.symlink_metadata().ok() } else { None };
        if let Some(old) = old.as_ref().filter(|old| old.is_file()) {
            // Only root can give a file away; for others it is theirs, as any new file is.
            #[cfg(unix)]
            let _ = std::os::unix::fs::fchown(&self.file, Some(old.uid()), Some(old.gid()));
            if let Err(cause) = self.file.set_permissions(old.permissions())
                && !is_unsupported(&cause)
            {
                return Err(cause);
            }
        }
        self.file.sync_all()?;
        match (self.temporary, old) {
            (None, None) => system::give_name(&self.file, &self.path)?,
            (None, Some(_)) => hidden_name()
                .make_in(folder_of(&self.path), |name| system::give_name(&self.file, name))?
                .into_temp_path()
                .persist(&self.path)?,
            (Some(name), None) => rename_without_replacing(name, &self.path)?,
            (Some(name), Some(_)) => name.persist(&self.path)?,
        }
        flush_name(&self.path)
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
