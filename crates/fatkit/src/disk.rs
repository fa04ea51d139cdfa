//! Images and devices, and the volumes in them.

use std::fmt;
use std::io::{Read, Seek, Write};
use std::path::Path;
use std::sync::OnceLock;

use fat_disk::Access;

use crate::error::{Error, ErrorKind, Result};
use crate::internal::Code;
use crate::internal::open::{PartitionChoice, Place};
use crate::observer::{Observer, SharedObserver};
use crate::stream::{STREAM_NAME, SharedStream};
use crate::volume::Volume;

/// An image file, a block device or a stream. It holds one volume, or a partition table.
///
/// An image may be compressed, or be that of a virtual machine. `S` is the type of a stream that was given to
/// [`Disk::from_stream`].
///
/// ```
/// # let folder = tempfile::tempdir()?;
/// # let path = folder.path().join("card.img");
/// # fatkit::Format::new().size(1 << 20).label("CARD").create(&path)?;
/// let bytes = std::io::Cursor::new(std::fs::read(&path)?);
/// let disk = fatkit::Disk::from_reader(bytes)?;
/// assert!(disk.partitions()?.is_empty());
/// assert_eq!(disk.into_volume()?.label()?.as_deref(), Some("CARD"));
/// # Ok::<(), std::io::Error>(())
/// ```
pub struct Disk<S = ()> {
    file: fat_disk::Disk,
    /// The disk inside `file`, once it is needed. Opening a container can mean decompressing all of it.
    inner: OnceLock<fat_disk::Disk>,
    stream: SharedStream<S>,
    observer: SharedObserver,
}

/// One partition of an MBR or a GPT.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Partition {
    /// Its number as Linux counts: from 1, and an MBR's logical partitions from 5.
    pub number: u32,
    /// The offset of its first byte.
    pub start: u64,
    /// Its length in bytes.
    pub size: u64,
}

impl Disk {
    /// Opens an image file or a block device for reading.
    ///
    /// # Errors
    ///
    /// Fails with [`ErrorKind::Io`] if it does not exist, may not be read, or is neither a file nor a block device.
    pub fn open(path: impl AsRef<Path>) -> Result<Self> {
        Ok(Self::new(fat_disk::Disk::open(path.as_ref(), Access::Read)?, SharedStream::empty()))
    }

    /// Opens and locks an image file or a block device for writing.
    ///
    /// # Errors
    ///
    /// Fails as [`Disk::open`] does, and with the code `in-use` if it is mounted or locked.
    pub fn open_writable(path: impl AsRef<Path>) -> Result<Self> {
        Ok(Self::new(fat_disk::Disk::open(path.as_ref(), Access::Write)?, SharedStream::empty()))
    }

    /// Reads a disk from anything that can seek.
    ///
    /// # Errors
    ///
    /// Fails if the reader cannot seek to its end.
    pub fn from_reader(reader: impl Read + Seek + Send + 'static) -> Result<Self> {
        Ok(Self::new(fat_disk::Disk::from_reader(reader, Path::new(STREAM_NAME))?, SharedStream::empty()))
    }
}

impl<S: Read + Write + Seek + Send + 'static> Disk<S> {
    /// Reads and writes a disk in a stream, such as a `Cursor<Vec<u8>>`. [`Volume::into_inner`] gives it back.
    ///
    /// Changes survive a power cut only if the stream's [`Write::flush`] makes earlier writes durable. That of
    /// [`std::fs::File`] does not, so open a file with [`Disk::open_writable`], which also locks it.
    ///
    /// # Errors
    ///
    /// Fails if the stream cannot seek to its end.
    pub fn from_stream(stream: S) -> Result<Self> {
        let stream = SharedStream::new(stream);
        Ok(Self::new(stream.disk()?, stream))
    }
}

impl<S> Disk<S> {
    pub(crate) fn new(file: fat_disk::Disk, stream: SharedStream<S>) -> Self {
        Self { file, inner: OnceLock::new(), stream, observer: SharedObserver::default() }
    }

    /// Has `observer` follow all later work on this disk, and on the volume that is opened from it.
    pub fn set_observer(&mut self, observer: impl Observer + 'static) {
        self.observer = SharedObserver::new(observer);
    }

    fn inner(&self) -> Result<&fat_disk::Disk> {
        if let Some(inner) = self.inner.get() {
            return Ok(inner);
        }
        let inner = Place::default().open_container(self.file.clone(), &self.observer)?;
        Ok(self.inner.get_or_init(|| inner))
    }

    /// The partitions, whatever they hold. The list is empty if there is no partition table.
    ///
    /// # Errors
    ///
    /// Fails if the table is damaged, and with the code `corrupt-image` if the container around the disk is.
    pub fn partitions(&self) -> Result<Vec<Partition>> {
        let inner = self.inner()?;
        let table = inner.partitions();
        inner.check_container()?;
        let entries = table?.unwrap_or_default();
        Ok(entries
            .iter()
            .map(|entry| Partition { number: entry.number, start: entry.start, size: entry.size })
            .collect())
    }

    /// Opens the volume that fills the disk, or else the one in its only FAT partition.
    ///
    /// # Errors
    ///
    /// Fails with [`ErrorKind::NoVolume`] if there is no such volume, or several, or the container is corrupt.
    pub fn into_volume(self) -> Result<Volume<S>> {
        self.find_volume(Place::default())
    }

    /// Opens the volume in the partition with this [number](Partition::number).
    ///
    /// # Errors
    ///
    /// Fails with [`ErrorKind::NotFound`] if there is no such partition, and with [`ErrorKind::NoVolume`] if it holds
    /// no volume.
    pub fn into_partition(self, number: u32) -> Result<Volume<S>> {
        if !self.partitions()?.iter().any(|partition| partition.number == number) {
            return Err(Error::new(ErrorKind::NotFound, Code::NotFound, format!("there is no partition {number}")));
        }
        self.find_volume(Place { partition: Some(PartitionChoice::Number(number)), ..Place::default() })
    }

    fn find_volume(self, place: Place) -> Result<Volume<S>> {
        let found = self.inner().and_then(|inner| {
            let volume = place.find_volume(inner.clone(), &self.observer);
            inner.check_container()?;
            volume
        });
        Volume::new(found.map_err(|error| error.with_kind(ErrorKind::NoVolume))?, self.stream, self.observer)
    }
}

impl<S> fmt::Debug for Disk<S> {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter
            .debug_struct("Disk")
            .field("path", &self.file.path())
            .field("is_writable", &self.file.is_writable())
            .finish_non_exhaustive()
    }
}
