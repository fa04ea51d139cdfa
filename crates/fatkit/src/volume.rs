//! Reads the files and directories of one volume.

use std::cell::{OnceCell, RefCell};
use std::collections::HashMap;
use std::io::Read;
use std::path::Path;

use fat_core::{ChainFault, Filesystem, Node, System};

use crate::disk::Disk;
use crate::entry::{DirEntry, Metadata};
use crate::error::{Error, ErrorKind, Result};
use crate::file::File;

self_cell::self_cell! {
    /// A disk, and the parsed filesystem that borrows it.
    struct Parsed {
        owner: fat_disk::Disk,
        #[not_covariant]
        dependent: Filesystem,
    }
}

/// A FAT12, FAT16, FAT32 or exFAT volume.
///
/// ```
/// use std::io::{Read, Seek, SeekFrom};
///
/// # let folder = tempfile::tempdir()?;
/// # let (path, source) = (folder.path().join("card.img"), folder.path().join("source"));
/// # std::fs::create_dir(&source)?;
/// # std::fs::write(source.join("notes.txt"), "one two")?;
/// # fatkit::Format::new().source(&source).create(&path)?;
/// let volume = fatkit::Volume::open(&path)?;
/// for entry in volume.read_dir("/")? {
///     println!("{} has {} bytes", entry.path(), entry.metadata().len());
/// }
///
/// let (mut file, mut end) = (volume.open_file("/notes.txt")?, String::new());
/// file.seek(SeekFrom::End(-3))?;
/// file.read_to_string(&mut end)?;
/// assert_eq!(end, "two");
/// # Ok::<(), std::io::Error>(())
/// ```
pub struct Volume {
    pub(crate) disk: fat_disk::Disk,
    /// Empty after a change.
    parsed: OnceCell<Parsed>,
    /// The directory of the last lookup and its entries by name, so that reading all its files takes linear time.
    last_directory: RefCell<Option<(String, HashMap<String, Node>)>>,
}

impl Volume {
    pub(crate) fn new(disk: fat_disk::Disk) -> Result<Self> {
        let volume = Self { disk, parsed: OnceCell::new(), last_directory: RefCell::new(None) };
        volume.filesystem().map(|_| volume)
    }

    /// Opens the volume in an image file or on a block device for reading. [`Disk`] can choose among partitions.
    pub fn open(path: impl AsRef<Path>) -> Result<Self> {
        Disk::open(path)?.into_volume()
    }

    /// Like [`Volume::open`], for changes and repairs too. The image or device is locked until the volume is dropped.
    pub fn open_writable(path: impl AsRef<Path>) -> Result<Self> {
        Disk::open_writable(path)?.into_volume()
    }

    fn with_filesystem<T>(&self, read: impl FnOnce(&Filesystem) -> Result<T>) -> Result<T> {
        let parsed = match self.parsed.get() {
            Some(parsed) => parsed,
            None => {
                let parsed = Parsed::try_new(self.disk.clone(), |disk| Filesystem::open(disk, Default::default()));
                let parsed = parsed.map_err(Error::core)?;
                self.parsed.get_or_init(|| parsed)
            }
        };
        parsed.with_dependent(|_, filesystem| read(filesystem))
    }

    /// Drops all that was read, since the volume is about to change.
    pub(crate) fn prepare_change(&mut self) -> Result<()> {
        if !self.disk.is_writable() {
            return Err(Error::new(ErrorKind::ReadOnly, "the volume was opened for reading only"));
        }
        self.parsed.take();
        self.last_directory.take();
        Ok(())
    }

    /// Which filesystem it has.
    pub fn filesystem(&self) -> Result<System> {
        self.with_filesystem(|filesystem| Ok(filesystem.layout().system))
    }

    /// The label, if it has one.
    pub fn label(&self) -> Result<Option<String>> {
        self.with_filesystem(|filesystem| Ok(filesystem.label()))
    }

    /// The files and directories in a directory, in their order on the volume, without `.` and `..`.
    pub fn read_dir(&self, path: &str) -> Result<Vec<DirEntry>> {
        self.with_filesystem(|filesystem| {
            let (parent, directory) = filesystem.find(path, false).map_err(Error::core)?;
            if !directory.is_directory() {
                return Err(Error::new(ErrorKind::Refused, format!("{path} is not a directory")));
            }
            let listing = filesystem.list(&directory, false);
            if let Some(damage) = listing.damage {
                return Err(Error::new(ErrorKind::Damaged, format!("{path}: {damage}")));
            }
            let entry = |node: Node| DirEntry { path: format!("{parent}/{}", node.name()), metadata: Metadata(node) };
            Ok(listing.entries.into_iter().map(entry).collect())
        })
    }

    /// The size, kind and times of a file or directory.
    pub fn metadata(&self, path: &str) -> Result<Metadata> {
        let ((parent, name), mut last) =
            (path.rsplit_once('/').unwrap_or(("", path)), self.last_directory.borrow_mut());
        if last.as_ref().is_none_or(|(known, _)| known != parent) {
            let entries = self.read_dir(parent).unwrap_or_default().into_iter().rev();
            *last = Some((parent.into(), entries.map(|entry| (entry.file_name().into(), entry.metadata.0)).collect()));
        }
        match last.as_ref().and_then(|(_, entries)| entries.get(name)) {
            Some(node) => Ok(Metadata(node.clone())),
            None => {
                self.with_filesystem(|filesystem| Ok(Metadata(filesystem.find(path, false).map_err(Error::core)?.1)))
            }
        }
    }

    /// Opens a file for reading. One whose clusters are not all there is refused as [damaged](ErrorKind::Damaged).
    pub fn open_file(&self, path: &str) -> Result<File<'_>> {
        let Metadata(node) = self.metadata(path)?;
        if node.is_directory() {
            return Err(Error::new(ErrorKind::Refused, format!("{path} is a directory")));
        }
        self.with_filesystem(|filesystem| {
            let chain = filesystem.chain(&node);
            match chain.fault {
                None | Some(ChainFault::TooLong) => {
                    Ok(File::new(self.disk.clone(), filesystem.byte_ranges(&node, &chain), node.size()))
                }
                Some(fault) => Err(Error::new(ErrorKind::Damaged, format!("{path}: {fault}"))),
            }
        })
    }

    /// The whole contents of a file.
    pub fn read(&self, path: &str) -> Result<Vec<u8>> {
        let (mut file, mut bytes) = (self.open_file(path)?, Vec::new());
        let size = usize::try_from(file.size()).ok().filter(|&size| bytes.try_reserve_exact(size).is_ok());
        bytes.resize(size.ok_or_else(|| Error::new(ErrorKind::Refused, format!("{path} does not fit in memory")))?, 0);
        file.read_exact(&mut bytes).map_err(|cause| Error::io(format!("cannot read {path}: {cause}")))?;
        Ok(bytes)
    }
}
