//! Opens a target, and refuses to open one for writing that something else is using.

use std::fs::{File, Metadata, TryLockError};
use std::io::{self, ErrorKind, Seek, SeekFrom};
use std::path::Path;

use crate::device::Mount;
use crate::footprint::HostFile;
use crate::{Disk, Error, Result, system};

/// What a target is opened for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Access {
    /// Reading only, whoever else uses it.
    Read,
    /// Reading and writing, alone.
    Write,
    /// Like `Write`, but also while it is mounted read-only, as it is at boot.
    WriteAtBoot,
}

impl Disk {
    /// Opens an image file or a block device. `-` stands for the standard input, unless a file has that name.
    pub fn open(path: &Path, access: Access) -> Result<Self> {
        let refuse = |problem: &str, advice: &str| Err(Error::new(path, problem, advice).unopenable());
        if path.as_os_str() == "-" && !path.exists() {
            if access != Access::Read {
                return refuse("the standard input cannot be changed", "-o OUT, to write the result to a new file");
            } else if io::IsTerminal::is_terminal(&io::stdin()) {
                return refuse("the standard input is a terminal", "a pipe that gives the image");
            }
            let failed = |cause| crate::container::explain(path, "a pipe", &cause);
            let spool = crate::container::spool::Spool::of(&mut io::stdin().lock(), || Ok(())).map_err(failed)?;
            let size = crate::container::medium::Medium::size(&spool).map_err(failed)?;
            return Ok(
                Self::new(Box::new(spool), path, size, None, Vec::new()).read_from(Vec::from_iter(HostFile::stdin()))
            );
        }
        // Looking first keeps a named pipe from blocking the open.
        let metadata = path.metadata().map_err(|cause| explain(path, cause, access))?;
        let is_device = is_block_device(&metadata);
        if !is_device && !metadata.is_file() {
            let what =
                if metadata.is_dir() { "it is a directory" } else { "it is neither a regular file nor a block device" };
            return refuse(what, "an image file, a device such as /dev/sdb1, or - for a pipe");
        }
        let mounts = system::mounts(&metadata);
        let is_tolerated =
            |mount: &&Mount| access == Access::Read || access == Access::WriteAtBoot && mount.is_read_only;
        if let Some(mount) = mounts.iter().find(|mount| !is_tolerated(mount)) {
            return Err(Error::mounted(path, &mount.point).unopenable());
        } else if access != Access::Read && is_device && system::is_write_protected(&metadata) {
            let advice = "the lock switch of the card, or blockdev --setrw";
            return Err(Error::new(path, "the device is write-protected", advice)
                .because(crate::Reason::ReadOnly)
                .unopenable());
        }
        let is_exclusive = access != Access::Read && is_device && mounts.is_empty();
        let file =
            system::open(path, access != Access::Read, is_exclusive).map_err(|cause| explain(path, cause, access))?;
        if access != Access::Read && !lock(&file, is_device) {
            return Err(Error::locked(path).unopenable());
        }
        let disk = describe(file, path, &metadata, mounts).map_err(Error::io(path, "find its size"))?;
        Ok(disk.writable_if(access != Access::Read).read_from([HostFile { path: path.into(), metadata }]))
    }
}

/// Takes both kinds of lock: `flock` for scripts, and a byte-range lock for QEMU. Returns false if one is held.
/// A device gets no `flock`, because udev holds one whenever it looks at the device.
pub(crate) fn lock(file: &File, is_device: bool) -> bool {
    let takes_flock = || is_device || !matches!(file.try_lock(), Err(TryLockError::WouldBlock));
    // On NFS both are byte-range locks, and ours would block each other.
    system::lock_ranges(file, true) && (takes_flock() || system::lock_ranges(file, false) && takes_flock())
}

fn is_block_device(metadata: &Metadata) -> bool {
    std::cfg_select! {
        unix => std::os::unix::fs::FileTypeExt::is_block_device(&metadata.file_type()),
        _ => !metadata.is_file() && !metadata.is_dir(),
    }
}

fn describe(mut file: File, path: &Path, metadata: &Metadata, mounts: Vec<Mount>) -> io::Result<Disk> {
    let size = file.seek(SeekFrom::End(0))?;
    let device = is_block_device(metadata).then(|| system::describe(&file, metadata)).transpose()?;
    Ok(Disk::new(Box::new(file), path, size, device, mounts))
}

fn explain(path: &Path, cause: io::Error, access: Access) -> Error {
    let verb = if access == Access::Read { "read" } else { "write" };
    match cause.kind() {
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
    }
    .caused_by(cause)
    .unopenable()
}
