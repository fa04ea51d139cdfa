//! Keeps a file from being replaced while it is in use. Its user would go on writing to a file that has no name.

use std::fs::File;
use std::path::Path;

use crate::{Error, Result, system};

/// The locks on a file that is about to be replaced. They last until this is dropped.
pub struct ReplacementLock {
    _file: Option<File>,
}

impl ReplacementLock {
    /// Fails if the file at `path` is mounted, or locked by another program. There need be no such file.
    pub fn take(path: &Path) -> Result<Self> {
        let Some(metadata) = path.metadata().ok().filter(|metadata| metadata.is_file()) else {
            return Ok(Self { _file: None });
        };
        if let Some(mount) = system::mounts(&metadata).first() {
            return Err(Error::mounted(path, &mount.point));
        }
        let locked = || Error::locked(path);
        let file = match File::options().read(true).write(true).open(path) {
            Ok(file) => file,
            // Replacing a file takes no permission on the file itself.
            Err(_) if system::is_listed_as_locked(&metadata) => return Err(locked()),
            Err(_) => return Ok(Self { _file: None }),
        };
        if !crate::open::lock(&file, false) {
            return Err(locked());
        }
        // Windows cannot replace a file that is locked, even by this program.
        Ok(Self { _file: if cfg!(windows) { None } else { Some(file) } })
    }
}
