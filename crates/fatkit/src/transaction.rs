//! Changes that are decided in memory, and written together.

use std::fmt;
use std::io::{self, Read, Seek, Write};
use std::sync::Arc;
use std::time::SystemTime;

use fat_core::{ContentSource, Edit, MergeOptions, Moment, Storage, Tree};
use fat_disk::FileAt;

use crate::entry::Attribute;
use crate::error::{Error, ErrorKind, Result};
use crate::internal::edit::WhenTight;
use crate::internal::edit::causes::{self, Wanted};
use crate::internal::{Clock, Code, Context};
use crate::observer::SharedObserver;
use crate::volume::Volume;

/// Changes to the files of a volume. Each sees those before it, and none is written before [`Transaction::commit`].
///
/// A transaction that is dropped, or in which a change has failed, writes nothing. If the power fails during the
/// commit, each file is either the old one or the new one. So a file that is replaced needs room for both.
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
    observer: &'a SharedObserver,
    /// It is `None` after a failure.
    edit: Option<Edit<'a>>,
    clock: Clock,
    now: Moment,
    /// A temporary file with all contents that were streamed in, one after the other.
    spool: Option<Arc<std::fs::File>>,
    /// The file of the last [`FileWriter`]. It is complete when the transaction is next used.
    open_file: Option<SpooledFile>,
}

/// A file whose contents are at the end of the spool.
struct SpooledFile {
    path: String,
    spool: Arc<std::fs::File>,
    start: u64,
    size: u64,
}

enum Contents {
    Bytes(Vec<u8>),
    Spooled { spool: Arc<std::fs::File>, start: u64 },
}

impl ContentSource for Contents {
    fn read(&self, _: usize, offset: u64, buffer: &mut [u8]) -> io::Result<()> {
        match self {
            Self::Bytes(bytes) => bytes.read_at(offset, buffer),
            Self::Spooled { spool, start } => spool.read_exact_at(buffer, start + offset),
        }
    }
}

/// Takes the contents of a file for a [`Transaction`]. It need not be closed.
///
/// The bytes are held in a temporary file until the commit, and writes are not buffered. A write fails with
/// [`StorageFull`](io::ErrorKind::StorageFull) once the file would be larger than the whole volume. After any failed
/// write, the transaction writes nothing.
#[derive(Debug)]
pub struct FileWriter<'t, 'a>(&'t mut Transaction<'a>);

impl Write for FileWriter<'_, '_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let Self(transaction) = self;
        let result = transaction.extend_open_file(bytes);
        if result.is_err() {
            transaction.edit = None;
            transaction.open_file = None;
        }
        result?;
        Ok(bytes.len())
    }

    /// Does nothing: only [`Transaction::commit`] writes to the volume.
    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl<S> Volume<S> {
    /// Starts a transaction. The whole volume is checked first.
    ///
    /// # Errors
    ///
    /// Fails with [`ErrorKind::Damaged`] if the volume needs a repair, and with [`ErrorKind::ReadOnly`] if it is not
    /// open for writing.
    pub fn transaction(&mut self) -> Result<Transaction<'_>> {
        self.prepare_change()?;
        let clock = Clock::from_environment()?;
        let now = clock.present();
        let edit = Some(Edit::open(&self.disk, Default::default(), now, &self.observer)?);
        Ok(Transaction { disk: &self.disk, observer: &self.observer, edit, clock, now, spool: None, open_file: None })
    }
}

fn failed_before() -> Error {
    Error::new(ErrorKind::Refused, Code::Refused, "an earlier change of this transaction failed, so nothing is written")
}

impl<'a> Transaction<'a> {
    /// Takes the edit out, with the last streamed file in it. Unless it is put back, the transaction has failed.
    fn take_edit(&mut self) -> Result<Edit<'a>> {
        let mut edit = self.edit.take().ok_or_else(failed_before)?;
        if let Some(SpooledFile { path, spool, start, size }) = self.open_file.take() {
            self.add_file(&mut edit, &path, Contents::Spooled { spool, start }, size)?;
        }
        Ok(edit)
    }

    /// Keeps the transaction alive only if `change` succeeds.
    fn attempt(&mut self, change: impl FnOnce(&mut Self, &mut Edit<'a>) -> Result<()>) -> Result<()> {
        let mut edit = self.take_edit()?;
        change(self, &mut edit)?;
        self.edit = Some(edit);
        Ok(())
    }

    /// Like [`Transaction::attempt`], for a change to the entry at `path`.
    fn change_entry(&mut self, path: &str, change: impl FnOnce(&mut Edit) -> fat_core::Result<()>) -> Result<()> {
        self.attempt(|_, edit| change(edit).map_err(|error| causes::classify(edit, path, Wanted::Either, error)))
    }

    fn add_file(&self, edit: &mut Edit, path: &str, contents: Contents, size: u64) -> Result<()> {
        let (directory, name) = path.rsplit_once('/').unwrap_or(("", path));
        let mut tree = Tree::new(Default::default());
        tree.insert_file(Tree::ROOT, name, self.now, false, size, 0);
        match edit.merge(directory, &tree, Arc::new(contents), MergeOptions::default(), &()) {
            Ok(_) => Ok(()),
            Err(error) => Err(causes::classify(edit, path, Wanted::File, error)),
        }
    }

    /// An empty file at the end of the spool.
    fn start_spooled_file(&mut self, path: &str) -> io::Result<SpooledFile> {
        let spool = match &self.spool {
            Some(spool) => spool.clone(),
            None => self.spool.insert(Arc::new(tempfile::tempfile()?)).clone(),
        };
        let start = (&*spool).seek(io::SeekFrom::End(0))?;
        Ok(SpooledFile { path: path.into(), spool, start, size: 0 })
    }

    fn extend_open_file(&mut self, bytes: &[u8]) -> Result<()> {
        let file = self.open_file.as_mut().ok_or_else(failed_before)?;
        let new_size = file.size + bytes.len() as u64;
        if new_size > self.disk.size() {
            let problem = format!("{} would be larger than the volume", file.path);
            return Err(Error::new(ErrorKind::Refused, Code::NoSpace, problem));
        }
        file.spool.write_all_at(bytes, file.start + file.size).with_context(|| file.path.clone())?;
        file.size = new_size;
        Ok(())
    }

    /// Creates or replaces a file, in a directory that exists. The bytes are held in memory until the commit.
    ///
    /// # Errors
    ///
    /// Fails with the code `not-found` if the directory is missing, with `is-a-directory` if the path names one, and
    /// with `refused` if the filesystem does not allow the name or the size.
    pub fn write(&mut self, path: &str, contents: impl AsRef<[u8]>) -> Result<()> {
        let bytes = contents.as_ref();
        self.attempt(|this, edit| this.add_file(edit, path, Contents::Bytes(bytes.into()), bytes.len() as u64))
    }

    /// Like [`Transaction::write`], with all that `reader` gives. That is held in a temporary file until the commit.
    ///
    /// # Errors
    ///
    /// Fails as [`Transaction::write`] does, with the code `no-space` if the reader gives more than the whole volume
    /// holds, and with [`ErrorKind::Io`] if the reader fails.
    pub fn write_from(&mut self, path: &str, reader: impl Read) -> Result<()> {
        self.attempt(|this, edit| {
            let SpooledFile { spool, start, .. } = this.start_spooled_file(path).context(path)?;
            let copied = io::copy(&mut reader.take(this.disk.size() + 1), &mut &*spool);
            let size = copied.context(path).map_err(|error| error.with_kind(ErrorKind::Io))?;
            if size > this.disk.size() {
                return Err(Error::new(
                    ErrorKind::Refused,
                    Code::NoSpace,
                    format!("{path} would be larger than the volume"),
                ));
            }
            this.add_file(edit, path, Contents::Spooled { spool, start }, size)
        })
    }

    /// Creates or replaces a file, whose contents are what is then written to the result.
    ///
    /// ```
    /// use std::io::Write;
    ///
    /// # let mut volume = fatkit::Format::new().size(1 << 20).create_in(std::io::Cursor::new(Vec::new()))?;
    /// let mut transaction = volume.transaction()?;
    /// writeln!(transaction.create_file("/log.txt")?, "started")?;
    /// writeln!(transaction.append_file("/log.txt")?, "stopped")?;
    /// transaction.commit()?;
    /// assert_eq!(volume.read("/log.txt")?, b"started\nstopped\n");
    /// # Ok::<(), std::io::Error>(())
    /// ```
    ///
    /// # Errors
    ///
    /// Fails as [`Transaction::write`] does, and if no temporary file can be made.
    pub fn create_file(&mut self, path: &str) -> Result<FileWriter<'_, 'a>> {
        self.attempt(|this, edit| {
            // The empty file shows at once whether the path is allowed.
            this.add_file(edit, path, Contents::Bytes(Vec::new()), 0)?;
            this.open_file = Some(this.start_spooled_file(path).context(path)?);
            Ok(())
        })?;
        Ok(FileWriter(self))
    }

    /// Like [`Transaction::create_file`], but a file that exists keeps its contents, and the new bytes follow them.
    ///
    /// The commit writes the whole file anew, so the cost grows with its old size too.
    ///
    /// # Errors
    ///
    /// Fails as [`Transaction::create_file`] does, and if the old contents cannot be read.
    pub fn append_file(&mut self, path: &str) -> Result<FileWriter<'_, 'a>> {
        self.attempt(|this, edit| {
            let mut file = this.start_spooled_file(path).context(path)?;
            if let Some(size) = edit.file_size(path) {
                edit.read(path, &mut &*file.spool)?;
                file.size = size;
                // The path may be the file's short name, or differ from its name in letter case.
                file.path = edit.spelling(path).unwrap_or(file.path);
            } else {
                this.add_file(edit, path, Contents::Bytes(Vec::new()), 0)?;
            }
            this.open_file = Some(file);
            Ok(())
        })?;
        Ok(FileWriter(self))
    }

    /// Creates a directory and those above it, as far as they are missing.
    ///
    /// # Errors
    ///
    /// Fails with the code `already-exists` if the path names a file, with `not-a-directory` if it leads through one,
    /// and with `refused` if the filesystem does not allow a name.
    pub fn create_dir_all(&mut self, path: &str) -> Result<()> {
        self.attempt(|_, edit| causes::make_directory(edit, path))
    }

    /// Removes a file or an empty directory.
    ///
    /// # Errors
    ///
    /// Fails as [`Transaction::remove_all`] does, and with the code `directory-not-empty`.
    pub fn remove(&mut self, path: &str) -> Result<()> {
        self.attempt(|_, edit| {
            if causes::is_empty(edit, path)? {
                return Ok(());
            }
            Err(Error::new(
                ErrorKind::Refused,
                Code::DirectoryNotEmpty,
                format!("{path} is a directory, and not empty"),
            ))
        })?;
        self.remove_all(path)
    }

    /// Removes a file, or a directory with all that is in it.
    ///
    /// # Errors
    ///
    /// Fails with [`ErrorKind::NotFound`] if the path names nothing. The root cannot be removed.
    pub fn remove_all(&mut self, path: &str) -> Result<()> {
        self.change_entry(path, |edit| edit.remove(path, false))
    }

    /// Moves a file or directory as `mv` does: into `to` if that is a directory, and else to that name.
    /// A file replaces a file.
    ///
    /// # Errors
    ///
    /// Fails with the code `not-found` if `from` or the directory of `to` is missing, and with `already-exists` if a
    /// directory would replace something, or be replaced.
    pub fn rename(&mut self, from: &str, to: &str) -> Result<()> {
        self.attempt(|_, edit| causes::rename(edit, from, to))
    }

    /// Sets the time at which a file or directory was last written. FAT keeps it to two seconds, in local time.
    ///
    /// # Errors
    ///
    /// Fails with [`ErrorKind::NotFound`] if the path names nothing. The root has no time.
    pub fn set_modified(&mut self, path: &str, time: SystemTime) -> Result<()> {
        let moment = self.clock.moment_of(time);
        self.change_entry(path, |edit| edit.set_modified(path, moment))
    }

    /// Sets or clears one attribute of a file or directory.
    ///
    /// # Errors
    ///
    /// Fails with [`ErrorKind::NotFound`] if the path names nothing. The root has no attributes.
    pub fn set_attribute(&mut self, path: &str, attribute: Attribute, is_set: bool) -> Result<()> {
        let letter = attribute.letter();
        self.change_entry(path, |edit| {
            if is_set { edit.set_attributes(path, letter, "") } else { edit.set_attributes(path, "", letter) }
        })
    }

    /// Writes all changes, and returns once they would survive a power cut.
    ///
    /// # Errors
    ///
    /// Fails with the code `no-space` if the changes do not fit, and with `refused` if one of them has failed. Nothing
    /// is written then. After [`ErrorKind::Io`] or [`ErrorKind::Cancelled`] each file is the old one or the new one, and
    /// the volume may need [`Repairs::Safe`](crate::Repairs::Safe).
    pub fn commit(mut self) -> Result<()> {
        let plan = causes::plan(self.take_edit()?, WhenTight::Refuse)?;
        plan.apply(&mut self.disk.clone(), self.observer)?;
        Ok(())
    }
}

impl fmt::Debug for Transaction<'_> {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter
            .debug_struct("Transaction")
            .field("path", &self.disk.path())
            .field("has_failed", &self.edit.is_none())
            .finish_non_exhaustive()
    }
}
