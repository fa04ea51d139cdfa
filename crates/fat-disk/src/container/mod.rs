//! Containers: files that hold a disk in another form than its plain bytes.
//!
//! A container is one file in this folder, and one entry in [`CONTAINERS`].

mod compression;
mod d88;
pub(crate) mod failure;
mod list;
mod packing;
#[cfg(test)]
mod testing;

#[cfg(feature = "containers")]
mod cursor;
#[cfg(feature = "containers")]
mod decoders;
#[cfg(feature = "containers")]
mod extents;
#[cfg(feature = "containers")]
mod gzip;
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

use fat_core::{Observer, Storage, holds_volume, human_size};

pub use self::compression::decompressor;
use self::failure::{NOT_BUILT, Origin, explain, unsupported};
use self::list::CONTAINERS;
use self::packing::Source;
use crate::disk::Shared;
use crate::host::footprint::HostFile;
use crate::medium::Medium;
use crate::{Access, Disk, Error, Reason, Result};

/// A container may hold as much as the largest SDXC card.
const MAX_SIZE: u64 = 2 << 40;
/// How many containers may lie in each other, or refer to each other.
const MAX_DEPTH: usize = 8;

/// One container format.
struct Container {
    /// What a file of this format is called in a message, such as `a D88 floppy image`.
    description: &'static str,
    /// The extension that asks for this format in a new file.
    extension: &'static str,
    /// Whether a file has this format. The contents decide, never the name.
    recognises: fn(&Disk) -> bool,
    /// This is `None` if the build lacks the code for the format.
    driver: Option<Driver>,
}

/// The code that reads and writes a container format.
#[derive(Clone, Copy)]
struct Driver {
    /// Returns the disk inside the file. It may write only if the file was opened for writing.
    open: fn(Disk, OpenContext) -> io::Result<Box<dyn Medium>>,
    /// Fills an empty file with a disk.
    pack: Pack,
    /// Whether the disk inside can be changed in place.
    is_writable: bool,
}

type Pack = fn(&mut Source, &File) -> io::Result<()>;

/// What a container needs to know to be opened.
#[derive(Clone, Copy)]
struct OpenContext<'a> {
    /// Whether the other files that it names may be read.
    follows_backing: bool,
    observer: &'a dyn Observer,
    depth: usize,
    /// All files that were opened because a container names them.
    named_files: &'a RefCell<Vec<HostFile>>,
}

impl OpenContext<'_> {
    /// Opens a file that `image` names, as plain bytes. An image from a stranger can name any file of the host.
    fn open_raw_file(self, image: &Disk, name: &str) -> io::Result<Disk> {
        if !self.follows_backing {
            return Err(io::Error::new(io::ErrorKind::PermissionDenied, format!("it needs the file {name:?}")));
        }
        let path = image.path().parent().unwrap_or(Path::new("")).join(name);
        let file = Disk::open(&path, Access::Read).map_err(|error| unsupported(&error.to_string()))?;
        self.named_files.borrow_mut().extend(file.host_files.iter().cloned());
        Ok(file)
    }

    /// Opens a file that `image` names, and that can be a container itself.
    fn open_image_file(self, image: &Disk, name: &str) -> io::Result<Disk> {
        let file = self.open_raw_file(image, name)?;
        file.open_nested(self).map_err(|error| unsupported(&error.to_string()))
    }
}

pub(crate) fn check_size(size: u64) -> io::Result<u64> {
    if size > MAX_SIZE {
        return Err(unsupported(&format!("it holds more than the limit of {}", human_size(MAX_SIZE))));
    }
    Ok(size)
}

impl Container {
    fn of(file: &Disk) -> Option<&'static Self> {
        // A device holds what was written to it, even if that was a compressed file.
        if file.device().is_some() || holds_volume(file) {
            return None;
        }
        CONTAINERS.iter().find(|container| (container.recognises)(file))
    }

    /// Returns the disk that lies directly inside `file`.
    fn open(&self, file: &Disk, context: OpenContext) -> Result<Disk> {
        let failed = |cause: io::Error| explain(file.path(), self.description, &cause);
        let driver = self.driver.ok_or_else(|| failed(unsupported(NOT_BUILT)))?;
        if file.is_writable() && !driver.is_writable {
            let problem = format!("it is {}, which cannot be changed in place", self.description);
            let advice = "-o OUT, to write the result to a new file";
            return Err(Error::new(file.path(), problem, advice).because(Reason::ReadOnly));
        }
        let opened = (driver.open)(file.clone(), context);
        // If the file lies in a corrupt container itself, that is the cause of any failure here.
        file.check_container()?;
        let medium = opened.map_err(failed)?;
        let size = medium.size().and_then(check_size).map_err(failed)?;

        let mut shared = Shared::new(medium, file.path());
        shared.mounts = file.mounts().into();
        shared.origin = Some(Origin::new(self.description, file));
        let inner = Disk::new(shared, size);
        Ok(if file.is_writable() { inner.writable() } else { inner })
    }
}

impl Disk {
    pub(crate) fn container_description(&self) -> Option<&'static str> {
        Container::of(self).map(|container| container.description)
    }

    /// Whether it is a container whose disk can be changed in place.
    pub fn is_writable_container(&self) -> bool {
        Container::of(self).and_then(|container| container.driver).is_some_and(|driver| driver.is_writable)
    }

    /// Returns the disk inside this file if the file is a container, and otherwise the file itself. Other files that
    /// the container names are opened only with `follows_backing`.
    pub fn open_container(self, follows_backing: bool, observer: &dyn Observer) -> Result<Self> {
        let files = RefCell::new(self.host_files.to_vec());
        let mut inner = self.open_nested(OpenContext { follows_backing, observer, depth: 0, named_files: &files })?;
        inner.host_files = files.into_inner().into();
        Ok(inner)
    }

    fn open_nested(self, outer: OpenContext) -> Result<Self> {
        let Some(container) = Container::of(&self) else {
            self.check_container()?;
            return Ok(self);
        };
        let context = OpenContext { depth: outer.depth + 1, ..outer };
        if context.depth > MAX_DEPTH {
            let problem = format!("more than {MAX_DEPTH} containers lie in each other");
            return Err(Error::new(self.path(), problem, "converting it to a raw image first"));
        }
        container.open(&self, context)?.open_nested(context)
    }

    /// Unpacks a range, on all processors, and verifies it. Reading does so too, but only a little at a time.
    pub fn unpack(&self, range: Range<u64>, observer: &dyn Observer) -> Result<()> {
        let start = self.start() + range.start.min(self.size());
        let end = self.start() + range.end.min(self.size());
        if let Err(cause) = self.shared.medium.unpack(start..end, observer)
            && let Some(origin) = &self.shared.origin
        {
            origin.note_failure(&cause);
        }
        self.check_container()
    }

    /// Whether some of it is not unpacked yet, so that a look at a far place can take long.
    pub fn is_partly_packed(&self) -> bool {
        self.shared.medium.needs_unpacking(self.start()..self.start() + self.size())
    }

    /// Fails if a read has shown that the container is corrupt or cut short. What was read may then be wrong.
    pub fn check_container(&self) -> Result<()> {
        match &self.shared.origin {
            Some(origin) => origin.check(self.path()),
            None => Ok(()),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::testing::*;

    #[test]
    fn a_plain_file_is_its_own_disk() {
        assert!(crate::testing::disk_of(&sample()).open_container(false, &()).unwrap().is_plain());
    }

    #[test]
    #[cfg(feature = "containers")]
    fn eight_containers_may_lie_in_each_other_and_no_more() {
        let mut file = b"disk".to_vec();
        for _ in 0..8 {
            file = packed(&file, "gz");
        }
        assert_eq!(unpacked(&file).unwrap(), b"disk");
        assert_refused(&packed(&file, "gz"), "more than 8 containers");
    }

    #[test]
    #[cfg(feature = "containers")]
    fn a_compressed_file_is_not_opened_for_writing() {
        let file = crate::testing::disk_of(&packed(b"disk", "xz"));
        let Err(error) = file.open_container(false, &()) else { panic!("it was opened") };
        assert!(error.to_string().contains("cannot be changed in place"), "{error}");
    }

    #[test]
    #[cfg(not(feature = "containers"))]
    fn a_format_that_is_not_built_is_refused_by_name() {
        assert_refused(b"QFI\xFB\0\0\0\x03", "a qcow2 disk image, and this program was built without");
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("card.img.xz");
        assert!(crate::testing::blank_disk(512).save_as(&path, false, &()).is_err());
        assert!(!path.exists());
    }
}
