//! What the system knows about a block device.

use std::path::PathBuf;

/// A block device, as the kernel describes it.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Device {
    /// Vendor and model, or for a loop device its file.
    pub model: Option<String>,
    /// The byte at which it starts on its disk, if it is a partition.
    pub partition_start: Option<u64>,
    /// Whether the kernel has partitions on it.
    pub has_partitions: bool,
    /// Whether its medium can be taken out.
    pub is_removable: bool,
    /// Whether it is made of other devices, as with RAID and the device mapper, or backed by a file.
    pub is_virtual: bool,
}

/// A place where a target, or a part of it, is mounted.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Mount {
    /// The mount point.
    pub point: PathBuf,
    /// Whether the filesystem is read-only everywhere, not just at this point.
    pub is_read_only: bool,
}
