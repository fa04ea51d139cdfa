//! Keeps other programs away from a file that is changed or replaced.

use std::fs::{File, TryLockError};
use std::path::Path;

use crate::{Error, Result, system};

/// Takes both kinds of lock: `flock` for scripts, and a byte-range lock for QEMU. Returns false if one is held.
pub(crate) fn lock_file(file: &File) -> bool {
    let take_flock = || !matches!(file.try_lock(), Err(TryLockError::WouldBlock));
    if !system::lock_ranges(file) {
        return false;
    }
    if take_flock() {
        return true;
    }
    // On NFS both are byte-range locks, and ours block each other.
    system::unlock_ranges(file) && take_flock()
}

/// A device gets no `flock`, because udev holds one whenever it looks at the device.
pub(crate) fn lock_device(device: &File) -> bool {
    system::lock_ranges(device)
}

/// The locks on a file that is about to be replaced. They last until this is dropped. Without them, another user of
/// the file would go on writing to a file that has no name.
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
        let file = match File::options().read(true).write(true).open(path) {
            Ok(file) => file,
            // Replacing a file takes no permission on the file itself.
            Err(_) if system::is_listed_as_locked(&metadata) => return Err(Error::locked(path)),
            Err(_) => return Ok(Self { _file: None }),
        };
        if !lock_file(&file) {
            return Err(Error::locked(path));
        }
        // Windows cannot replace a file that is locked, even by this program.
        Ok(Self { _file: if cfg!(windows) { None } else { Some(file) } })
    }
}
