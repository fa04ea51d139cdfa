//! Extracts into a directory of the host. No symbolic link in it is ever followed.
//!
//! Whatever is not yet whole has a name that says so. A new directory is filled under such a name and renamed
//! once, which spares each file in it a rename of its own.

use std::cell::Cell;
use std::fs::{self, File, FileTimes};
use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};

use fat_core::Observer;
use fat_disk::{Disk, FileAt, Footprint, ReplacementLock};

use super::unfinished::unfinished_name;
use super::{Details, FileBytes, Obstacle, Sink};
use crate::internal::{Context, Supervisor};
use crate::{Error, Notice, Result};

const BYTES_PER_COPY: u64 = 8 << 20;

/// What becomes of a file that has the name of a new one.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Existing {
    Keep,
    Replace,
}

/// A directory of the host that is being filled.
pub struct Folder<'a> {
    top: PathBuf,
    existing: Existing,
    /// The image that is being read.
    source: Footprint,
    observer: &'a dyn Observer,
    /// It gets the warnings.
    supervisor: &'a dyn Supervisor,
    has_warned_of_times: Cell<bool>,
    unfinished_name: String,
    /// They get their times last, as filling them changes those.
    directories: Vec<(PathBuf, FileTimes)>,
    /// The name that the new directory which is being filled will get.
    filling: Option<PathBuf>,
}

/// For setting its times.
fn open_directory(path: &Path) -> io::Result<File> {
    std::cfg_select! {
        windows => {
            use std::os::windows::fs::OpenOptionsExt;
            const FILE_WRITE_ATTRIBUTES: u32 = 0x100;
            const FILE_FLAG_BACKUP_SEMANTICS: u32 = 0x0200_0000;
            File::options().access_mode(FILE_WRITE_ATTRIBUTES).custom_flags(FILE_FLAG_BACKUP_SEMANTICS).open(path)
        }
        _ => File::open(path),
    }
}

fn times(details: Details) -> FileTimes {
    let Some(modified) = details.modified else { return FileTimes::new() };
    FileTimes::new().set_modified(modified).set_accessed(details.accessed.unwrap_or(modified))
}

/// Errors that every further file would meet too end the run.
fn triage(path: &Path, result: io::Result<()>) -> Result<Option<Obstacle>> {
    let Err(cause) = result else { return Ok(None) };
    match cause.kind() {
        ErrorKind::Interrupted => Err(Error::cancelled()),
        ErrorKind::StorageFull | ErrorKind::QuotaExceeded | ErrorKind::ReadOnlyFilesystem => {
            Err(cause).context(format!("cannot write {}", path.display()))
        }
        ErrorKind::AlreadyExists => Ok(Some(Obstacle::Exists(path.into()))),
        _ => Ok(Some(Obstacle::Failed(cause))),
    }
}

impl<'a> Folder<'a> {
    /// Creates `top` if necessary. No file that `disk` is read from is ever replaced.
    pub fn create(top: &Path, existing: Existing, disk: &Disk, supervisor: &'a dyn Supervisor) -> Result<Self> {
        let mut folder = Self::without_notices(top, existing, disk.footprint(), supervisor)?;
        folder.supervisor = supervisor;
        supervisor.before_writing();
        Ok(folder)
    }

    /// Like [`Folder::create`], for a caller that has only an observer.
    pub fn without_notices(
        top: &Path,
        existing: Existing,
        source: Footprint,
        observer: &'a dyn Observer,
    ) -> Result<Self> {
        fs::create_dir_all(top).with_context(|| format!("cannot create {}", top.display()))?;
        Ok(Self {
            top: top.into(),
            existing,
            source,
            observer,
            supervisor: &(),
            has_warned_of_times: Cell::new(false),
            unfinished_name: unfinished_name(),
            directories: Vec::new(),
            filling: None,
        })
    }

    fn unfinished(&self, path: &Path) -> PathBuf {
        path.with_file_name(&self.unfinished_name)
    }

    /// Fails unless nothing is at `path`, or it may be replaced. The volume's own image never may, nor a file in use.
    fn claim(&self, path: &Path) -> io::Result<Option<ReplacementLock>> {
        match path.symlink_metadata() {
            Ok(_) if self.existing == Existing::Keep => Err(ErrorKind::AlreadyExists.into()),
            Ok(_) if self.source.uses_file(path) => {
                Err(io::Error::other("it would replace the image that is being read"))
            }
            Ok(old) if old.is_file() => ReplacementLock::take(path).map(Some).map_err(io::Error::other),
            _ => Ok(None),
        }
    }

    /// A file is worth more than its time, which some filesystems cannot set.
    fn tolerate_lost_times(&self, result: io::Result<()>) -> io::Result<()> {
        let Err(cause) = result else { return Ok(()) };
        if !matches!(cause.kind(), ErrorKind::Unsupported | ErrorKind::PermissionDenied | ErrorKind::InvalidInput) {
            return Err(cause);
        }
        if !self.has_warned_of_times.replace(true) {
            let message = format!("the files in {} do not keep their times: {cause}", self.top.display());
            self.supervisor.notice(Notice::warning("times-lost", message));
        }
        Ok(())
    }

    /// A file outside the directory that is being filled gets its name by itself.
    fn write_and_name(&self, path: &Path, details: Details, contents: &mut FileBytes) -> io::Result<()> {
        let _lock = self.claim(path)?;
        let for_now = self.unfinished(path);
        self.write(&for_now, details, contents)?;
        fs::rename(&for_now, path).inspect_err(|_| drop(fs::remove_file(&for_now)))
    }

    fn write(&self, path: &Path, details: Details, contents: &mut FileBytes) -> io::Result<()> {
        let mut options = File::options();
        #[cfg(unix)]
        std::os::unix::fs::OpenOptionsExt::mode(&mut options, if details.is_read_only { 0o444 } else { 0o666 });
        #[cfg(windows)]
        std::os::windows::fs::OpenOptionsExt::attributes(&mut options, details.is_read_only.into());
        let file = options.write(true).create_new(true).open(path)?;
        // The error that is returned says more than a failure to clean up would.
        self.fill(&file, details, contents).inspect_err(|_| drop(fs::remove_file(path)))
    }

    fn fill(&self, file: &File, details: Details, contents: &mut FileBytes) -> io::Result<()> {
        let mut written = contents.header.len() as u64;
        file.write_all_at(std::mem::take(&mut contents.header), 0)?;
        loop {
            if self.observer.is_cancelled() {
                return Err(ErrorKind::Interrupted.into());
            }
            let Some(range) = contents.next_range(BYTES_PER_COPY) else {
                if contents.zeros > 0 {
                    file.set_len(written + std::mem::take(&mut contents.zeros))?;
                }
                return self.tolerate_lost_times(file.set_times(times(details)));
            };
            // Going through memory tells a sector that cannot be read from a disk that cannot be written.
            if contents.disk.copy_to(range.clone(), file, written).is_err() {
                let mut buffer = vec![0; (range.end - range.start) as usize];
                contents.read_range(range.start, &mut buffer);
                file.write_all_at(&buffer, written)?;
            }
            written += range.end - range.start;
        }
    }

    /// Where `path` is for now, if it lies in the directory that is being filled. Otherwise that one is done.
    fn inside_new_directory(&mut self, path: &Path) -> Result<Option<PathBuf>> {
        let inside =
            self.filling.as_ref().and_then(|top| Some(self.unfinished(top).join(path.strip_prefix(top).ok()?)));
        if inside.is_none() {
            self.name_new_directory()?;
        }
        Ok(inside)
    }

    /// Begins to fill a new directory, in place of any file that has its name and may be replaced.
    fn start_new_directory(&mut self, path: &Path) -> io::Result<()> {
        if path.symlink_metadata().is_ok() {
            let _lock = self.claim(path)?;
            fs::remove_file(path)?;
        }
        fs::create_dir(self.unfinished(path))?;
        self.filling = Some(path.into());
        Ok(())
    }

    fn name_new_directory(&mut self) -> Result<()> {
        let Some(path) = self.filling.take() else { return Ok(()) };
        fs::rename(self.unfinished(&path), &path).with_context(|| format!("cannot create {}", path.display()))
    }
}

/// After an error or an interrupt, the files that are there are whole, and are handed over.
impl Drop for Folder<'_> {
    fn drop(&mut self) {
        let _ = self.name_new_directory();
    }
}

impl Sink for Folder<'_> {
    fn directory(&mut self, path: &Path, details: Details) -> Result<Option<Obstacle>> {
        let path = self.top.join(path);
        let made = match self.inside_new_directory(&path)? {
            Some(inside) => fs::create_dir(inside),
            None if path.symlink_metadata().is_ok_and(|metadata| metadata.is_dir()) => return Ok(None),
            None => self.start_new_directory(&path),
        };
        if made.is_ok() {
            self.directories.push((path.clone(), times(details)));
        }
        triage(&path, made)
    }

    fn file(&mut self, path: &Path, details: Details, contents: &mut FileBytes) -> Result<Option<Obstacle>> {
        let path = self.top.join(path);
        let written = match self.inside_new_directory(&path)? {
            Some(inside) => self.write(&inside, details, contents),
            None => self.write_and_name(&path, details, contents),
        };
        triage(&path, written)
    }

    fn finish(&mut self) -> Result<()> {
        self.name_new_directory()?;
        for (path, times) in &self.directories {
            self.tolerate_lost_times(open_directory(path).and_then(|directory| directory.set_times(*times)))
                .with_context(|| format!("cannot set the time of {}", path.display()))?;
        }
        Ok(())
    }
}
