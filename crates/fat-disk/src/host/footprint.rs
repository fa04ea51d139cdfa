//! Tells whether two names lead to the same storage. Paths cannot: links, bind mounts, loop devices and partitions
//! all give the same bytes another name.

use std::fs::Metadata;
use std::ops::Range;
use std::path::{Path, PathBuf};

use fat_core::Storage;

use super::folder::nearest_existing;
use crate::{Disk, system};

/// Loop devices and the device mapper can be stacked, and sysfs can change while it is read.
const MAX_LAYERS: usize = 16;
pub(crate) const EVERY_BYTE: Range<u64> = 0..u64::MAX;

/// A file or a block device, by its numbers where the system has any.
#[derive(Clone, Debug, PartialEq, Eq)]
#[cfg_attr(not(target_os = "linux"), allow(dead_code, reason = "each system has only some of these"))]
pub(crate) enum Identity {
    Device(u64),
    Inode {
        device: u64,
        number: u64,
    },
    /// Some filesystems in user space give a file one inode for each spelling of its name.
    Spelling {
        device: u64,
        path_in_capitals: PathBuf,
        length: u64,
        /// The time of its last change, in seconds and nanoseconds.
        changed: (i64, i64),
    },
    #[cfg_attr(unix, allow(dead_code, reason = "Unix has inodes"))]
    Path(PathBuf),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(not(target_os = "linux"), allow(dead_code, reason = "only Linux tells what lies below a device"))]
pub(crate) enum Precision {
    /// It is these bytes.
    Exact,
    /// It is somewhere in these bytes, as a file is in its filesystem.
    Within,
}

/// A range of a file or device.
#[derive(Clone, Debug)]
pub(crate) struct Extent {
    pub identity: Identity,
    pub bytes: Range<u64>,
    pub precision: Precision,
}

impl Extent {
    fn intersects(&self, other: &Self) -> bool {
        self.identity == other.identity && self.bytes.start < other.bytes.end && other.bytes.start < self.bytes.end
    }
}

/// A file or device of the host, as it was found under a name.
#[derive(Clone)]
pub(crate) struct HostFile {
    pub path: PathBuf,
    pub metadata: Metadata,
}

impl HostFile {
    pub fn at(path: &Path) -> Option<Self> {
        Some(Self { path: path.into(), metadata: path.metadata().ok()? })
    }

    pub fn stdin() -> Option<Self> {
        Self::at(Path::new("/dev/stdin"))
    }

    /// A pipe or a terminal has no identity.
    #[cfg(unix)]
    pub fn identities(&self) -> Vec<Identity> {
        use std::os::unix::fs::{FileTypeExt, MetadataExt};
        let Self { path, metadata } = self;
        if metadata.file_type().is_block_device() {
            return vec![Identity::Device(metadata.rdev())];
        } else if !metadata.is_file() {
            return Vec::new();
        }
        let mut identities = vec![Identity::Inode { device: metadata.dev(), number: metadata.ino() }];
        if system::is_in_user_space(path)
            && let Ok(path) = path.canonicalize()
        {
            identities.push(Identity::Spelling {
                device: metadata.dev(),
                path_in_capitals: path.to_string_lossy().to_uppercase().into(),
                length: metadata.len(),
                changed: (metadata.ctime(), metadata.ctime_nsec()),
            });
        }
        identities
    }

    #[cfg(not(unix))]
    pub fn identities(&self) -> Vec<Identity> {
        match self.path.canonicalize() {
            Ok(path) if self.metadata.is_file() => vec![Identity::Path(path)],
            _ => Vec::new(),
        }
    }
}

/// All the storage that something lies on: itself, and each file and device below it.
#[derive(Clone, Debug, Default)]
pub struct Footprint(Vec<Extent>);

impl Footprint {
    /// Finds the storage of the file or device at `path`. `-` stands for the standard input, unless a file has that
    /// name. A folder, or a file that does not exist yet, lies somewhere on its filesystem.
    pub fn of_path(path: &Path) -> Self {
        let mut footprint = Self::default();
        match HostFile::at(path) {
            Some(file) if !file.metadata.is_dir() => footprint.add_file(&file, EVERY_BYTE),
            None if path.as_os_str() == "-" => return Self::of_stdin(),
            _ => return Self::of_folder(path),
        }
        footprint
    }

    /// Finds the storage of the file that the standard input is redirected from.
    pub fn of_stdin() -> Self {
        let mut footprint = Self::default();
        if let Some(file) = HostFile::stdin() {
            footprint.add_file(&file, EVERY_BYTE);
        }
        footprint
    }

    /// Finds the storage of what is written at or below `path`, which need not exist yet.
    pub fn of_folder(path: &Path) -> Self {
        let mut footprint = Self::default();
        if let Some(folder) = nearest_existing(path).and_then(HostFile::at)
            && let Some(filesystem) = system::filesystem_of(&folder.metadata)
        {
            footprint.add(filesystem, 0);
        }
        footprint
    }

    fn add_file(&mut self, file: &HostFile, bytes: Range<u64>) {
        for identity in file.identities() {
            self.add(Extent { identity, bytes: bytes.clone(), precision: Precision::Exact }, 0);
        }
    }

    fn add(&mut self, extent: Extent, layer: usize) {
        if layer < MAX_LAYERS {
            for below in system::extents_below(&extent) {
                self.add(below, layer + 1);
            }
        }
        self.0.push(extent);
    }

    fn exact_extents(&self) -> impl Iterator<Item = &Extent> {
        self.0.iter().filter(|extent| extent.precision == Precision::Exact)
    }

    /// Whether a write to one can change the other: they share bytes, or one lies in a filesystem on the other.
    /// Two files of one filesystem do not overlap.
    pub fn overlaps(&self, other: &Self) -> bool {
        let covers = |outer: &Self, inner: &Self| {
            outer.exact_extents().any(|extent| inner.0.iter().any(|other| extent.intersects(other)))
        };
        covers(self, other) || covers(other, self)
    }

    /// Whether they are the same bytes, in whole or in part, with no filesystem between them.
    pub fn shares_bytes(&self, other: &Self) -> bool {
        self.exact_extents().any(|extent| other.exact_extents().any(|other| extent.intersects(other)))
    }

    /// Whether it lies in the file at `path`, or is that file. This is fast enough to be asked of every file.
    pub fn uses_file(&self, path: &Path) -> bool {
        let identities = HostFile::at(path).map(|file| file.identities()).unwrap_or_default();
        self.0.iter().any(|extent| identities.contains(&extent.identity))
    }

    /// The device and the inode of each file that it lies in.
    pub fn inodes(&self) -> Vec<(u64, u64)> {
        let inode = |extent: &Extent| match extent.identity {
            Identity::Inode { device, number } => Some((device, number)),
            _ => None,
        };
        self.0.iter().filter_map(inode).collect()
    }
}

impl Disk {
    /// All the storage that it is read from, with the backing files of a container.
    #[doc(hidden)]
    pub fn footprint(&self) -> Footprint {
        let bytes = if self.is_plain() { self.start()..self.start() + self.size().max(1) } else { EVERY_BYTE };
        let mut footprint = Footprint::default();
        for file in self.host_files.iter() {
            footprint.add_file(file, bytes.clone());
        }
        footprint
    }
}
