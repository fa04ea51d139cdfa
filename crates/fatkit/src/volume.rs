//! Reads the files and directories of one volume.

use std::cell::{OnceCell, RefCell};
use std::collections::HashMap;
use std::fmt;
use std::io::{Read, Seek, Write};
use std::path::Path;

use fat_core::{ChainFault, Filesystem, Node, System};

use crate::disk::Disk;
use crate::entry::{DirEntry, Metadata};
use crate::error::{Error, ErrorKind, Result};
use crate::file::File;
use crate::internal::label::{self, IdentityChange};
use crate::internal::{Code, Context};
use crate::observer::{Observer, SharedObserver};
use crate::stream::SharedStream;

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
/// `S` is the type of the stream that it lives in, if it was made from one. In a compressed image, each method fails
/// with the code `corrupt-image` once the image has turned out to be corrupt.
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
/// let mut file = volume.open_file("/notes.txt")?;
/// let mut end = String::new();
/// file.seek(SeekFrom::End(-3))?;
/// file.read_to_string(&mut end)?;
/// assert_eq!(end, "two");
/// # Ok::<(), std::io::Error>(())
/// ```
pub struct Volume<S = ()> {
    pub(crate) disk: fat_disk::Disk,
    pub(crate) observer: SharedObserver,
    stream: SharedStream<S>,
    /// It is empty after a change.
    parsed: OnceCell<Parsed>,
    /// The directory of the last lookup and its entries by name, so that reading all its files takes linear time.
    last_directory: RefCell<Option<(String, HashMap<String, Node>)>>,
}

impl Volume {
    /// Opens the volume in an image file or on a block device for reading. [`Disk`] can choose among partitions.
    ///
    /// # Errors
    ///
    /// Fails as [`Disk::open`] and [`Disk::into_volume`] do.
    pub fn open(path: impl AsRef<Path>) -> Result<Self> {
        Disk::open(path)?.into_volume()
    }

    /// Like [`Volume::open`], for changes and repairs too. The image or device is locked until the volume is dropped.
    ///
    /// # Errors
    ///
    /// Fails as [`Disk::open_writable`] and [`Disk::into_volume`] do. A compressed image cannot be changed.
    pub fn open_writable(path: impl AsRef<Path>) -> Result<Self> {
        Disk::open_writable(path)?.into_volume()
    }
}

impl<S: Read + Write + Seek> Volume<S> {
    /// Closes the volume, and gives back the stream that it lives in. The stream's position is not defined.
    pub fn into_inner(self) -> S {
        let Self { disk, parsed, stream, .. } = self;
        // A container may have a last write to make.
        drop((parsed, disk));
        stream.take_back().expect("only this method takes the stream, and it consumes the volume")
    }
}

fn damaged(path: &str, damage: impl fmt::Display) -> Error {
    Error::new(ErrorKind::Damaged, Code::Damaged, format!("{path}: {damage}"))
}

/// Looks a path up. Returns it as the volume spells it, and its entry.
fn find(filesystem: &Filesystem, path: &str) -> Result<(String, Node)> {
    let missing = match filesystem.find(path, false) {
        Ok(found) => return Ok(found),
        Err(missing) => missing,
    };
    // What is missing from a damaged directory may well have been in it.
    let mut rest = path.trim_end_matches(['/', '\\']);
    while !rest.is_empty() {
        (rest, _) = rest.rsplit_once(['/', '\\']).unwrap_or_default();
        let Ok((_, ancestor)) = filesystem.find(rest, false) else { continue };
        if ancestor.is_directory()
            && let Some(damage) = filesystem.list(&ancestor, false).damage
        {
            return Err(damaged(path, format!("the directory {rest}/ is damaged: {damage}")));
        }
        break;
    }
    Err(missing.into())
}

impl<S> Volume<S> {
    pub(crate) fn new(disk: fat_disk::Disk, stream: SharedStream<S>, observer: SharedObserver) -> Result<Self> {
        let volume = Self { disk, observer, stream, parsed: OnceCell::new(), last_directory: RefCell::new(None) };
        volume.filesystem()?;
        Ok(volume)
    }

    /// Has `observer` follow all later work on this volume: checks, repairs and transactions.
    pub fn set_observer(&mut self, observer: impl Observer + 'static) {
        self.observer = SharedObserver::new(observer);
    }

    fn parsed(&self) -> Result<&Parsed> {
        if let Some(parsed) = self.parsed.get() {
            return Ok(parsed);
        }
        let parsed = Parsed::try_new(self.disk.clone(), |disk| Filesystem::open(disk, Default::default()))?;
        Ok(self.parsed.get_or_init(|| parsed))
    }

    fn with_filesystem<T>(&self, read: impl FnOnce(&Filesystem) -> Result<T>) -> Result<T> {
        let result = self.parsed().and_then(|parsed| parsed.with_dependent(|_, filesystem| read(filesystem)));
        // A corrupt container explains any other error, and spoils any result.
        self.disk.check_container()?;
        result
    }

    /// Verifies all of the container that the volume lies in, if there is one.
    pub(crate) fn verify_container(&self) -> Result<()> {
        if !self.disk.is_plain() {
            self.disk.whole()?.unpack(0..u64::MAX, &self.observer)?;
        }
        Ok(())
    }

    /// Drops all that was read, since the volume is about to change.
    pub(crate) fn prepare_change(&mut self) -> Result<()> {
        if !self.disk.is_writable() {
            return Err(Error::new(ErrorKind::ReadOnly, Code::ReadOnly, "the volume was opened for reading only"));
        }
        self.parsed.take();
        self.last_directory.take();
        self.verify_container()
    }

    /// Which filesystem it has.
    ///
    /// # Errors
    ///
    /// Fails if the boot sector can no longer be read.
    pub fn filesystem(&self) -> Result<System> {
        self.with_filesystem(|filesystem| Ok(filesystem.layout().system))
    }

    /// The label, if it has one.
    ///
    /// # Errors
    ///
    /// Fails if the boot sector can no longer be read.
    pub fn label(&self) -> Result<Option<String>> {
        self.with_filesystem(|filesystem| Ok(filesystem.label()))
    }

    /// Sets the label at once, outside of any transaction. It has up to 11 characters, and empty text removes it.
    ///
    /// # Errors
    ///
    /// Fails with [`ErrorKind::Refused`] if the filesystem does not allow this label, or its root directory is full or
    /// damaged, and with [`ErrorKind::ReadOnly`] if the volume is not open for writing.
    pub fn set_label(&mut self, label: &str) -> Result<()> {
        self.prepare_change()?;
        label::apply(&mut self.disk, IdentityChange::Label(label), Default::default(), &self.observer)
    }

    /// The bytes in the free clusters. They are counted, and not taken from the figure that FAT32 keeps.
    ///
    /// # Errors
    ///
    /// Fails if the allocation table cannot be read, or the observer cancels.
    pub fn free_space(&self) -> Result<u64> {
        self.with_filesystem(|filesystem| Ok(filesystem.heap().bytes_in(filesystem.usage(&self.observer)?.free)))
    }

    /// The files and directories in a directory, in their order on the volume, without `.` and `..`.
    ///
    /// # Errors
    ///
    /// Fails as [`Volume::metadata`] does, with the code `not-a-directory` for a file, and with [`ErrorKind::Damaged`]
    /// if the directory cannot be read whole.
    pub fn read_dir(&self, path: &str) -> Result<Vec<DirEntry>> {
        self.with_filesystem(|filesystem| {
            let (parent, directory) = find(filesystem, path)?;
            if !directory.is_directory() {
                return Err(Error::new(ErrorKind::Refused, Code::NotADirectory, format!("{path} is not a directory")));
            }
            let listing = filesystem.list(&directory, false);
            if let Some(damage) = listing.damage {
                return Err(damaged(path, damage));
            }
            let entry = |node: Node| DirEntry { path: format!("{parent}/{}", node.name()), metadata: Metadata(node) };
            Ok(listing.entries.into_iter().map(entry).collect())
        })
    }

    /// The size, kind and times of a file or directory.
    ///
    /// # Errors
    ///
    /// Fails with [`ErrorKind::NotFound`] if the path names nothing. If the directory in which it would be is damaged,
    /// that is not certain, and the kind is [`ErrorKind::Damaged`].
    pub fn metadata(&self, path: &str) -> Result<Metadata> {
        let (parent, name) = path.rsplit_once('/').unwrap_or(("", path));
        let mut last = self.last_directory.borrow_mut();
        if last.as_ref().is_none_or(|(known, _)| known != parent) {
            // Of two entries with one name, the first counts.
            let entries = self.read_dir(parent).unwrap_or_default().into_iter().rev();
            *last = Some((parent.into(), entries.map(|entry| (entry.file_name().into(), entry.metadata.0)).collect()));
        }
        self.with_filesystem(|filesystem| {
            if let Some(node) = last.as_ref().and_then(|(_, entries)| entries.get(name)) {
                return Ok(Metadata(node.clone()));
            }
            let (_, node) = find(filesystem, path)?;
            Ok(Metadata(node))
        })
    }

    /// Whether a path names a file or directory.
    ///
    /// # Errors
    ///
    /// Fails with [`ErrorKind::Damaged`] if a damaged directory leaves that open.
    pub fn exists(&self, path: &str) -> Result<bool> {
        match self.metadata(path) {
            Ok(_) => Ok(true),
            Err(error) if error.kind() == ErrorKind::NotFound => Ok(false),
            Err(error) => Err(error),
        }
    }

    /// Opens a file for reading. In a compressed image, its bytes are verified first.
    ///
    /// # Errors
    ///
    /// Fails as [`Volume::metadata`] does, with the code `is-a-directory` for a directory, and with
    /// [`ErrorKind::Damaged`] if the file's clusters are not all there.
    pub fn open_file(&self, path: &str) -> Result<File<'_>> {
        let Metadata(node) = self.metadata(path)?;
        if node.is_directory() {
            return Err(Error::new(ErrorKind::Refused, Code::IsADirectory, format!("{path} is a directory")));
        }
        self.with_filesystem(|filesystem| {
            let chain = filesystem.chain(&node);
            if let Some(fault) = chain.fault.filter(|fault| *fault != ChainFault::TooLong) {
                return Err(damaged(path, fault));
            }
            let ranges = filesystem.byte_ranges(&node, &chain);
            if !self.disk.is_plain() {
                for range in &ranges {
                    self.disk.unpack(range.clone(), &self.observer)?;
                }
            }
            Ok(File::new(self.disk.clone(), ranges, node.size()))
        })
    }

    /// The whole contents of a file.
    ///
    /// # Errors
    ///
    /// Fails as [`Volume::open_file`] does, and if the file cannot be read or does not fit in memory.
    pub fn read(&self, path: &str) -> Result<Vec<u8>> {
        let mut file = self.open_file(path)?;
        let mut bytes = Vec::new();
        match usize::try_from(file.size()) {
            Ok(size) if bytes.try_reserve_exact(size).is_ok() => bytes.resize(size, 0),
            _ => return Err(Error::new(ErrorKind::Refused, Code::Refused, format!("{path} does not fit in memory"))),
        }
        file.read_exact(&mut bytes).with_context(|| format!("cannot read {path}"))?;
        Ok(bytes)
    }
}

impl<S> fmt::Debug for Volume<S> {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter
            .debug_struct("Volume")
            .field("path", &self.disk.path())
            .field("start", &self.disk.start())
            .field("is_writable", &self.disk.is_writable())
            .finish_non_exhaustive()
    }
}
