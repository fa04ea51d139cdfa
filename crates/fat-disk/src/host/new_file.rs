//! Files that appear under their name only once they are complete and durable.

use std::fs::{self, File};
use std::io;
#[cfg(unix)]
use std::os::unix::fs::{MetadataExt, PermissionsExt};
use std::path::{Path, PathBuf};

use tempfile::{Builder, NamedTempFile, TempPath};

use crate::system;

/// What happens if another file has the name that a new one is to get.
#[derive(Clone, Copy)]
pub(crate) enum IfExists {
    Fail,
    Replace,
}

pub(crate) struct NewFile {
    pub file: File,
    path: PathBuf,
    /// Its temporary name, where the filesystem has no unnamed files. It is removed on drop.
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

/// The temporary name has the final name in it, so that a name which the filesystem refuses fails before the work.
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

/// Whether this is how a filesystem answers a request for what it lacks, such as links or permissions.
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

    /// Flushes the file, and then gives it its name.
    pub fn publish(self, if_exists: IfExists) -> io::Result<()> {
        let replaced = match if_exists {
            IfExists::Replace => self.path.symlink_metadata().ok(),
            IfExists::Fail => None,
        };
        if let Some(old) = &replaced
            && old.is_file()
        {
            self.inherit_owner_and_mode(old)?;
        }
        self.file.sync_all()?;
        match (self.temporary, replaced) {
            (None, None) => system::give_name(&self.file, &self.path)?,
            (None, Some(_)) => {
                // Only a rename can replace a file, and that needs a name to start from.
                let named = hidden_name().make_in(folder_of(&self.path), |name| system::give_name(&self.file, name))?;
                named.into_temp_path().persist(&self.path)?;
            }
            (Some(name), None) => rename_without_replacing(name, &self.path)?,
            (Some(name), Some(_)) => name.persist(&self.path)?,
        }
        flush_name(&self.path)
    }

    fn inherit_owner_and_mode(&self, old: &fs::Metadata) -> io::Result<()> {
        // Only root can give a file away. For other users it is theirs, as any new file is.
        #[cfg(unix)]
        let _ = std::os::unix::fs::fchown(&self.file, Some(old.uid()), Some(old.gid()));
        match self.file.set_permissions(old.permissions()) {
            Err(cause) if is_unsupported(&cause) => Ok(()),
            result => result,
        }
    }
}

#[cfg(test)]
mod tests {
    use std::io::Write;

    use super::*;

    #[test]
    fn a_file_of_the_same_name_is_replaced_only_on_request() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("card.img");
        fs::write(&path, "old").unwrap();
        for (if_exists, expected) in [(IfExists::Fail, "old"), (IfExists::Replace, "new")] {
            let mut new = NewFile::create(&path).unwrap();
            new.file.write_all(b"new").unwrap();
            assert_eq!(new.publish(if_exists).is_ok(), expected == "new");
            assert_eq!(fs::read_to_string(&path).unwrap(), expected);
            assert_eq!(fs::read_dir(folder.path()).unwrap().count(), 1);
        }
    }
}
