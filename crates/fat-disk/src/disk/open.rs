//! Opens a target, and refuses to open one for writing that something else is using.

use std::fs::{File, Metadata};
use std::io::{self, ErrorKind, IsTerminal};
use std::path::Path;

use super::Shared;
use super::device::Mount;
use crate::container::failure::explain;
use crate::host::footprint::HostFile;
use crate::host::lock::{lock_device, lock_file};
use crate::medium::Medium;
use crate::medium::spool::Spool;
use crate::system::{self, OpenMode};
use crate::{Disk, Error, Reason, Result};

/// What a target is opened for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Access {
    /// Reading only, whoever else uses it.
    Read,
    /// Reading and writing, while nobody else uses it.
    Write,
    /// Like `Write`, but also while it is mounted read-only, as it is at boot.
    WriteAtBoot,
}

impl Access {
    fn tolerates(self, mount: &Mount) -> bool {
        match self {
            Self::Read => true,
            Self::Write => false,
            Self::WriteAtBoot => mount.is_read_only,
        }
    }
}

impl Disk {
    /// Opens an image file or a block device. `-` stands for the standard input, unless a file has that name.
    pub fn open(path: &Path, access: Access) -> Result<Self> {
        if path.as_os_str() == "-" && !path.exists() {
            return open_stdin(path, access);
        }
        // Looking first keeps a named pipe from blocking the open.
        let metadata = path.metadata().map_err(|cause| explain_open_failure(path, cause, access))?;
        check_file_type(path, &metadata)?;
        let mounts = system::mounts(&metadata);
        if let Some(mount) = mounts.iter().find(|mount| !access.tolerates(mount)) {
            return Err(Error::mounted(path, &mount.point).unopenable());
        }
        let file = if access == Access::Read {
            system::open(path, OpenMode::Read).map_err(|cause| explain_open_failure(path, cause, access))?
        } else {
            open_for_writing(path, &metadata, &mounts)?
        };
        let mut disk = disk_of_file(file, path, metadata, mounts).map_err(Error::io(path, "find its size"))?;
        disk.is_writable = access != Access::Read;
        Ok(disk)
    }
}

fn refusal(path: &Path, problem: &str, advice: &str) -> Error {
    Error::new(path, problem, advice).unopenable()
}

/// A pipe cannot be read twice, so all of it goes to a temporary file.
fn open_stdin(path: &Path, access: Access) -> Result<Disk> {
    if access != Access::Read {
        return Err(refusal(path, "the standard input cannot be changed", "-o OUT, to write the result to a new file"));
    }
    if io::stdin().is_terminal() {
        return Err(refusal(path, "the standard input is a terminal", "a pipe that gives the image"));
    }
    let failed = |cause| explain(path, "a pipe", &cause);
    let spool = Spool::of(&mut io::stdin().lock(), || Ok(())).map_err(failed)?;
    let size = spool.size().map_err(failed)?;
    let mut disk = Disk::new(Shared::new(Box::new(spool), path), size);
    disk.host_files = HostFile::stdin().into_iter().collect();
    Ok(disk)
}

fn check_file_type(path: &Path, metadata: &Metadata) -> Result<()> {
    if metadata.is_file() || is_block_device(metadata) {
        return Ok(());
    }
    let problem =
        if metadata.is_dir() { "it is a directory" } else { "it is neither a regular file nor a block device" };
    Err(refusal(path, problem, "an image file, a device such as /dev/sdb1, or - for a pipe"))
}

fn open_for_writing(path: &Path, metadata: &Metadata, mounts: &[Mount]) -> Result<File> {
    let is_device = is_block_device(metadata);
    if is_device && system::is_write_protected(metadata) {
        let advice = "the lock switch of the card, or blockdev --setrw";
        return Err(refusal(path, "the device is write-protected", advice).because(Reason::ReadOnly));
    }
    // A device that is mounted, even read-only, cannot be opened exclusively.
    let mode = if is_device && mounts.is_empty() { OpenMode::WriteExclusively } else { OpenMode::Write };
    let file = system::open(path, mode).map_err(|cause| explain_open_failure(path, cause, Access::Write))?;
    let has_lock = if is_device { lock_device(&file) } else { lock_file(&file) };
    if !has_lock {
        return Err(Error::locked(path).unopenable());
    }
    Ok(file)
}

fn is_block_device(metadata: &Metadata) -> bool {
    std::cfg_select! {
        unix => std::os::unix::fs::FileTypeExt::is_block_device(&metadata.file_type()),
        _ => !metadata.is_file() && !metadata.is_dir(),
    }
}

fn disk_of_file(file: File, path: &Path, metadata: Metadata, mounts: Vec<Mount>) -> io::Result<Disk> {
    let size = Medium::size(&file)?;
    let mut device = None;
    let mut sector_size = super::IMAGE_SECTOR_SIZE;
    if is_block_device(&metadata) {
        device = Some(system::describe(&metadata)?);
        sector_size = system::sector_size(&file)?;
    }
    let shared = Shared { device, mounts, ..Shared::new(Box::new(file), path) };
    let host_files = [HostFile { path: path.into(), metadata }].into();
    Ok(Disk { sector_size, host_files, ..Disk::new(shared, size) })
}

fn explain_open_failure(path: &Path, cause: io::Error, access: Access) -> Error {
    let verb = if access == Access::Read { "read" } else { "write" };
    let error = match cause.kind() {
        ErrorKind::NotFound => Error::new(path, "no such file or device", "another path"),
        ErrorKind::PermissionDenied => {
            Error::new(path, format!("no permission to {verb} it"), "sudo, or a change of its owner or mode")
        }
        ErrorKind::ReadOnlyFilesystem => Error::new(path, "it is on a read-only medium", "a copy on a writable one"),
        ErrorKind::ResourceBusy => Error::new(
            path,
            "the device is in use: as swap, by RAID or the device mapper, or by another program",
            "lsblk, to see by what",
        ),
        _ => return Error::io(path, "open it")(cause).unopenable(),
    };
    error.caused_by(cause).unopenable()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_second_writer_is_told_that_the_file_is_locked() {
        let file = tempfile::NamedTempFile::new().unwrap();
        let _first = Disk::open(file.path(), Access::Write).unwrap();
        let Err(error) = Disk::open(file.path(), Access::Write) else { panic!("two writers have the file") };
        assert!(error.is_locked() && error.is_unopenable());
    }
}
