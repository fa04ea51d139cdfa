//! Changes that are decided in memory, and written together.

use std::io::{self, Read, Seek};
use std::sync::Arc;

use fat_cli::Clock;
use fat_core::{ContentSource, Edit, MergeOptions, Moment, Storage, Tree};
use fat_disk::FileAt;

use crate::error::{Error, ErrorKind, Result};
use crate::volume::Volume;

/// Changes to the files of a volume. Each sees those before it, and none is written before [`Transaction::commit`].
///
/// A transaction that is dropped, or in which a change has failed, writes nothing. If the power fails during the
/// commit, each file is either the old one or the new one.
///
/// ```
/// # let folder = tempfile::tempdir()?;
/// # let mut volume = fatkit::Format::new().size(1 << 20).create(folder.path().join("card.img"))?;
/// let mut transaction = volume.transaction()?;
/// transaction.write_from("/kernel.new", &b"any reader"[..])?;
/// transaction.rename("/kernel.new", "/kernel.img")?;
/// transaction.commit()?;
/// assert_eq!(volume.metadata("/kernel.img")?.len(), 10);
/// # Ok::<(), std::io::Error>(())
/// ```
#[must_use = "nothing is written before commit is called"]
pub struct Transaction<'a> {
    disk: &'a fat_disk::Disk,
    /// `None` after a failure.
    edit: Option<Edit<'a>>,
    now: Moment,
    /// A temporary file with all that readers have given.
    spool: Option<Arc<std::fs::File>>,
}

enum Contents {
    Bytes(Vec<u8>),
    /// The temporary file, and where the contents start in it.
    Spooled(Arc<std::fs::File>, u64),
}

impl ContentSource for Contents {
    fn read(&self, _: usize, offset: u64, buffer: &mut [u8]) -> io::Result<()> {
        match self {
            Self::Bytes(bytes) => bytes.read_at(offset, buffer),
            Self::Spooled(file, start) => file.read_exact_at(buffer, start + offset),
        }
    }
}

impl Volume {
    /// Starts a transaction. The whole volume is checked first, and refused if it is [damaged](ErrorKind::Damaged).
    pub fn transaction(&mut self) -> Result<Transaction<'_>> {
        self.prepare_change()?;
        let now = Clock::new(false).map_err(|error| Error::new(ErrorKind::Refused, error))?.present();
        let edit = Edit::open(&self.disk, Default::default(), now, &()).map_err(Error::core)?;
        Ok(Transaction { disk: &self.disk, edit: Some(edit), now, spool: None })
    }
}

fn failed_before() -> Error {
    Error::new(ErrorKind::Refused, "an earlier change of this transaction failed, so nothing is written")
}

impl<'a> Transaction<'a> {
    /// Keeps the transaction alive only if `change` succeeds.
    fn attempt(&mut self, change: impl FnOnce(&mut Self, &mut Edit<'a>) -> Result<()>) -> Result<()> {
        let mut edit = self.edit.take().ok_or_else(failed_before)?;
        change(self, &mut edit)?;
        self.edit = Some(edit);
        Ok(())
    }

    /// Creates or replaces a file, in a directory that exists. The bytes are held in memory until the commit.
    pub fn write(&mut self, path: &str, contents: impl AsRef<[u8]>) -> Result<()> {
        let bytes = contents.as_ref();
        self.attempt(|this, edit| this.add_file(edit, path, Contents::Bytes(bytes.into()), bytes.len() as u64))
    }

    /// Like [`Transaction::write`], with all that `reader` gives. That is held in a temporary file until the commit.
    pub fn write_from(&mut self, path: &str, reader: impl Read) -> Result<()> {
        self.attempt(|this, edit| {
            let (contents, size) = this.spool(reader).map_err(|cause| Error::io(format!("{path}: {cause}")))?;
            if size > this.disk.size() {
                return Err(Error::new(ErrorKind::Refused, format!("{path} would be larger than the volume")));
            }
            this.add_file(edit, path, contents, size)
        })
    }

    fn spool(&mut self, reader: impl Read) -> io::Result<(Contents, u64)> {
        let spool = self.spool.take().map_or_else(|| tempfile::tempfile().map(Arc::new), Ok)?;
        let mut file = &**self.spool.insert(spool.clone());
        let start = file.seek(io::SeekFrom::End(0))?;
        Ok((Contents::Spooled(spool, start), io::copy(&mut reader.take(self.disk.size() + 1), &mut file)?))
    }

    fn add_file(&self, edit: &mut Edit, path: &str, contents: Contents, size: u64) -> Result<()> {
        let ((directory, name), mut tree) =
            (path.rsplit_once('/').unwrap_or(("", path)), Tree::new(Default::default()));
        tree.insert_file(Tree::ROOT, name, self.now, false, size, 0);
        edit.merge(directory, &tree, Arc::new(contents), MergeOptions::default(), &()).map(drop).map_err(Error::core)
    }

    /// Creates a directory and those above it, as far as they are missing.
    pub fn create_dir_all(&mut self, path: &str) -> Result<()> {
        self.attempt(|_, edit| edit.make_directory(path).map_err(Error::core))
    }

    /// Removes a file or an empty directory.
    pub fn remove(&mut self, path: &str) -> Result<()> {
        self.attempt(|_, edit| match edit.is_empty(path).map_err(Error::core)? {
            true => Ok(()),
            false => Err(Error::new(ErrorKind::Refused, format!("{path} is a directory, and not empty"))),
        })?;
        self.remove_all(path)
    }

    /// Removes a file, or a directory with all that is in it.
    pub fn remove_all(&mut self, path: &str) -> Result<()> {
        self.attempt(|_, edit| edit.remove(path, false).map_err(Error::core))
    }

    /// Moves a file or directory as `mv` does: into `to` if that is a directory, and else to that name.
    /// A file replaces a file.
    pub fn rename(&mut self, from: &str, to: &str) -> Result<()> {
        self.attempt(|_, edit| edit.rename(from, to).map_err(Error::core))
    }

    /// Writes all changes, and returns once they would survive a power cut. If they do not fit, nothing is written.
    pub fn commit(self) -> Result<()> {
        let plan = self.edit.ok_or_else(failed_before)?.plan(false).map_err(Error::core)?;
        plan.apply(&mut self.disk.clone(), &()).map(drop).map_err(Error::core)
    }
}
