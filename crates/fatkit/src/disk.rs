//! Images and devices, and the volumes in them.

use std::io::{Read, Seek};
use std::path::Path;

use fat_cli::{Console, PlaceArgs};
use fat_disk::Access;

use crate::error::{Error, ErrorKind, Result};
use crate::volume::Volume;

/// An image file, a block device or a reader. It holds one volume, or a partition table.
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
pub struct Disk(fat_disk::Disk);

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
    pub fn open(path: impl AsRef<Path>) -> Result<Self> {
        fat_disk::Disk::open(path.as_ref(), Access::Read).map(Self).map_err(Error::io)
    }

    /// Opens and locks an image file or a block device for writing. One that is mounted or locked is refused.
    pub fn open_writable(path: impl AsRef<Path>) -> Result<Self> {
        fat_disk::Disk::open(path.as_ref(), Access::Write).map(Self).map_err(Error::io)
    }

    /// Reads a disk from anything that can seek.
    pub fn from_reader(reader: impl Read + Seek + Send + 'static) -> Result<Self> {
        fat_disk::Disk::from_reader(reader, Path::new("the disk")).map(Self).map_err(Error::io)
    }

    /// The partitions, whatever they hold. The list is empty if there is no partition table.
    pub fn partitions(&self) -> Result<Vec<Partition>> {
        let table = self.0.partitions().map_err(Error::io)?.unwrap_or_default();
        Ok(table.iter().map(|entry| Partition { number: entry.number, start: entry.start, size: entry.size }).collect())
    }

    /// Opens the volume that fills the disk, or else the one in its only FAT partition.
    pub fn into_volume(self) -> Result<Volume> {
        self.find_volume(None)
    }

    /// Opens the volume in the partition with this [number](Partition::number).
    pub fn into_partition(self, number: u32) -> Result<Volume> {
        if !self.partitions()?.iter().any(|partition| partition.number == number) {
            return Err(Error::new(ErrorKind::NotFound, format!("there is no partition {number}")));
        }
        self.find_volume(Some(number))
    }

    fn find_volume(self, partition: Option<u32>) -> Result<Volume> {
        let mut place = PlaceArgs::default();
        place.partition = partition;
        let found = place.find_volume(self.0, &Console::silent());
        Volume::new(found.map_err(|error| Error::new(ErrorKind::NoVolume, error))?)
    }
}
