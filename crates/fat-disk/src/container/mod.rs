//! Containers: files that hold a disk in another form than its plain bytes.
//!
//! A container is one file in this folder, and one entry in [`CONTAINERS`].

mod d88;
mod list;
pub(crate) mod medium;
mod overlay;
mod packing;
pub(crate) mod spool;
pub(crate) mod stream;

#[cfg(feature = "containers")]
mod decompress;
#[cfg(feature = "containers")]
mod extents;
#[cfg(feature = "containers")]
mod gzip;
#[cfg(not(feature = "containers"))]
mod no_decompress;
#[cfg(feature = "containers")]
mod qcow2;
#[cfg(feature = "containers")]
mod vhd;
#[cfg(feature = "containers")]
mod vmdk;
#[cfg(feature = "containers")]
mod xz;
#[cfg(feature = "containers")]
mod zip;
#[cfg(feature = "containers")]
mod zstd;

use std::cell::RefCell;
use std::fs::File;
use std::io;
use std::ops::Range;
use std::path::Path;

use fat_core::{Observer, Storage, human_size};

#[cfg(feature = "containers")]
pub use self::decompress::decompressor;
use self::list::CONTAINERS;
use self::medium::Medium;
#[cfg(not(feature = "containers"))]
pub use self::no_decompress::decompressor;
use self::packing::Source;
use crate::disk::Disk;
use crate::error::{Error, KeptFailure, Reason, Result, Special};
use crate::footprint::HostFile;

/// The most that a container may hold: the largest SDXC card.
const MAX_SIZE: u64 = 2 << 40;
/// How many containers may lie in each other, or refer to each other.
const MAX_DEPTH: usize = 8;
const NOT_BUILT: &str = "this program was built without the feature `containers`";

/// One container format.
struct Container {
    /// What a file of this format is called in a message, such as `a D88 floppy image`.
    description: &'static str,
    /// The extension that asks for this format in a new file.
    extension: &'static str,
    /// Whether a file has this format. The contents decide, never the name.
    recognises: fn(&Disk) -> bool,
    /// `None` if this build lacks the code for the format.
    driver: Option<Driver>,
}

/// The code that reads and writes a container format.
#[derive(Clone, Copy)]
struct Driver {
    /// Returns the disk inside the file. It may write only if the file was opened for writing.
    open: fn(Disk, Opening) -> io::Result<Box<dyn Medium>>,
    /// Fills an empty file with a disk.
    pack: Pack,
    /// Whether the disk inside can be changed in place.
    is_writable: bool,
}

type Pack = fn(&mut Source, &File) -> io::Result<()>;

/// What a container needs to know to be opened.
#[derive(Clone, Copy)]
struct Opening<'a> {
    /// Whether the other files that it names may be read.
    follows_backing: bool,
    observer: &'a dyn Observer,
    depth: usize,
    /// All files that were opened because a container names them.
    named_files: &'a RefCell<Vec<HostFile>>,
}

impl Opening<'_> {
    /// Opens a file that `image` names. An image from a stranger can name any file of the host.
    fn open_named(self, image: &Disk, name: &str, is_raw: bool) -> io::Result<Disk> {
        if !self.follows_backing {
            return Err(io::Error::new(io::ErrorKind::PermissionDenied, format!("it needs the file {name:?}")));
        }
        let path = image.path().parent().unwrap_or(Path::new("")).join(name);
        let file = Disk::open(&path, crate::Access::Read).map_err(|error| unsupported(&error.to_string()))?;
        self.named_files.borrow_mut().extend(file.host_files.iter().cloned());
        if is_raw { Ok(file) } else { file.open_nested(self).map_err(|error| unsupported(&error.to_string())) }
    }
}

fn corrupt(reason: &str) -> io::Error {
    io::Error::new(io::ErrorKind::InvalidData, reason)
}

fn unsupported(reason: &str) -> io::Error {
    io::Error::new(io::ErrorKind::Unsupported, reason)
}

fn check_size(size: u64) -> io::Result<u64> {
    let too_large = || unsupported(&format!("it holds more than the limit of {}", human_size(MAX_SIZE)));
    Some(size).filter(|size| *size <= MAX_SIZE).ok_or_else(too_large)
}

fn read_bytes(file: &Disk, offset: u64, length: u64) -> io::Result<Vec<u8>> {
    file.absolute(offset, length)?;
    let mut bytes = vec![0; length as usize];
    file.read_at(offset, &mut bytes).map(|()| bytes)
}

fn big_endian(bytes: &[u8], at: usize, width: usize) -> u64 {
    bytes[at..at + width].iter().fold(0, |value, &byte| value << 8 | u64::from(byte))
}

/// Words the failure of a container for the user.
pub(crate) fn explain(path: &Path, description: &str, cause: &io::Error) -> Error {
    use io::ErrorKind::*;
    let (problem, advice) = match cause.kind() {
        _ if Special::of(cause) == Some(Special::Cancelled) => {
            return Error::io(path, "unpack it")(crate::error::cancelled());
        }
        _ if Special::of(cause) == Some(Special::LowRefcount) => (
            format!("it is {description}, and {cause}; nothing was written"),
            "qemu-img check -r all on a copy of it; or -o OUT, to write the result to a new file",
        ),
        UnexpectedEof => (format!("it is {description}, and is cut short"), "downloading it again"),
        PermissionDenied => (format!("it is {description}, and {cause}"), "--follow-backing, if you trust the image"),
        Unsupported => (format!("it is {description}, and {cause}"), "converting it to a raw image first"),
        StorageFull | QuotaExceeded | NotFound => {
            (format!("it cannot be unpacked: {cause}"), "another TMPDIR, or a higher FATKIT_SPOOL_LIMIT")
        }
        _ => (format!("it is {description}, and is corrupt: {cause}"), "downloading it again"),
    };
    let reason = match cause.kind() {
        PermissionDenied | Unsupported => Reason::Refused,
        StorageFull | QuotaExceeded | NotFound => Reason::Io,
        _ => Reason::CorruptContainer,
    };
    Error::new(path, problem, advice).caused_by(KeptFailure::new(cause).to_io_error()).because(reason)
}

impl Disk {
    /// A device holds what was written to it, even if that was a packed file.
    fn container(&self) -> Option<&'static Container> {
        let is_plain_bytes = self.device().is_some() || fat_core::holds_volume(self);
        CONTAINERS.iter().filter(|_| !is_plain_bytes).find(|container| (container.recognises)(self))
    }

    pub(crate) fn container_description(&self) -> Option<&'static str> {
        self.container().map(|container| container.description)
    }

    /// Whether it is a container whose disk can be changed in place.
    pub fn is_writable_container(&self) -> bool {
        self.container().and_then(|container| container.driver).is_some_and(|driver| driver.is_writable)
    }

    /// The disk inside this file if the file is a container, and else the file itself. Other files that the
    /// container names are opened only with `follows_backing`.
    pub fn open_container(self, follows_backing: bool, observer: &dyn Observer) -> Result<Self> {
        let named_files = RefCell::new(Vec::new());
        let own_files = self.host_files.clone();
        let inner = self.open_nested(Opening { follows_backing, observer, depth: 0, named_files: &named_files })?;
        Ok(inner.read_from([&own_files[..], &named_files.into_inner()].concat()))
    }

    fn open_nested(self, outer: Opening) -> Result<Self> {
        let Some(container) = self.container() else { return self.check_container().map(|()| self) };
        let Some(driver) = container.driver else {
            return Err(explain(self.path(), container.description, &unsupported(NOT_BUILT)));
        };
        let opening = Opening { depth: outer.depth + 1, ..outer };
        if opening.depth > MAX_DEPTH {
            let problem = format!("more than {MAX_DEPTH} containers lie in each other");
            return Err(Error::new(self.path(), problem, "converting it to a raw image first"));
        } else if self.is_writable() && !driver.is_writable {
            let problem = format!("it is {}, which cannot be changed in place", container.description);
            return Err(
                Error::new(self.path(), problem, "-o OUT, to write the result to a new file").because(Reason::ReadOnly)
            );
        }
        let opened = (driver.open)(self.clone(), opening)
            .and_then(|medium| Ok((check_size(medium.size()?)?, medium)))
            .map_err(|cause| explain(self.path(), container.description, &cause));
        self.check_container()?;
        let (size, medium) = opened?;
        let mut inner = Self::new(medium, self.path(), size, None, self.mounts().into());
        inner.set_container(container.description, &self);
        inner.writable_if(self.is_writable()).open_nested(opening)
    }

    /// Unpacks a range, on all processors, and verifies it. Reading does so too, but only bit by bit.
    pub fn unpack(&self, range: Range<u64>, observer: &dyn Observer) -> Result<()> {
        let range = self.start + range.start.min(self.size())..self.start + range.end.min(self.size());
        if let Err(cause) = self.shared.medium.unpack(range, observer) {
            self.note_failure(&cause);
        }
        self.check_container()
    }

    /// Whether some of it is not unpacked yet, so that a look at a far place can take long.
    pub fn is_partly_packed(&self) -> bool {
        self.shared.medium.is_packed(self.start..self.start + self.size())
    }

    /// Fails if a read has shown that the container is corrupt or cut short. What was read may then be wrong.
    pub fn check_container(&self) -> Result<()> {
        let Some(origin) = &self.shared.origin else { return Ok(()) };
        origin.file.check_container()?;
        origin
            .failure
            .get()
            .map_or(Ok(()), |failure| Err(explain(self.path(), origin.description, &failure.to_io_error())))
    }
}
