//! A job that leaves its target alone, and writes the result to a new image.

use std::ops::Range;
use std::path::{Path, PathBuf};

use fat_core::Storage;
use fat_disk::{Disk, NewImage};

use super::{Context, Supervisor};
use crate::Result;

/// A disk that starts with the bytes of the target, and takes the job's writes in its place.
///
/// Nothing has the new image's name before [`WorkingCopy::publish`]. It never replaces a file.
pub struct WorkingCopy {
    path: PathBuf,
    store: Store,
}

enum Store {
    /// Only the changes are stored.
    Overlay(Disk),
    Image(NewImage),
}

impl WorkingCopy {
    /// The copy takes no time to make, but it cannot change its size.
    pub(crate) fn overlay(source: &Disk, path: &Path) -> Result<Self> {
        Ok(Self { path: path.into(), store: Store::Overlay(source.with_overlay(source.size())?) })
    }

    /// The copy is a file that can change its size.
    pub(crate) fn resizable(source: &Disk, path: &Path, supervisor: &dyn Supervisor) -> Result<Self> {
        Ok(Self { path: path.into(), store: Store::Image(NewImage::copy_of(path, source, supervisor)?) })
    }

    /// The source may be failing, so it is read only once. Also returns the ranges that could not be read, which
    /// are zeros in the copy.
    pub(crate) fn salvaged(source: &Disk, path: &Path, supervisor: &dyn Supervisor) -> Result<(Self, Vec<Range<u64>>)> {
        let image = NewImage::create(path, source.size())?;
        let unreadable =
            source.copy_sparsely(&mut image.disk(), supervisor).with_context(|| path.display().to_string())?;
        Ok((Self { path: path.into(), store: Store::Image(image) }, unreadable))
    }

    pub(crate) fn disk(&self) -> Disk {
        match &self.store {
            Store::Overlay(disk) => disk.clone(),
            Store::Image(image) => image.disk(),
        }
    }

    /// Gives the new image its name, and compresses it as the extension of that says.
    pub(crate) fn publish(self, supervisor: &dyn Supervisor) -> Result<()> {
        match self.store {
            Store::Overlay(disk) => disk.whole()?.save_as(&self.path, false, supervisor)?,
            Store::Image(image) => image.publish_packed(false, supervisor)?,
        }
        Ok(())
    }
}
