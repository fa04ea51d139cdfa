//! What the system knows about a block device.

use std::path::PathBuf;

use fat_core::human_size;

use crate::{Disk, Error, Result, system};

const GIGABYTE: u64 = 1_000_000_000;

/// A block device, as the kernel describes it.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Device {
    /// Its vendor and model, or the file of a loop device.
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

impl Disk {
    /// Returns the block device, or `None` for an image file.
    pub fn device(&self) -> Option<&Device> {
        self.shared.device.as_ref()
    }

    /// Where it, or a part of it, was mounted when it was opened.
    pub fn mounts(&self) -> &[Mount] {
        &self.shared.mounts
    }

    /// Returns the model and the size of a device, as a shop states them: `SanDisk 64 GB`.
    pub fn device_summary(&self) -> Option<String> {
        let model = self.device()?.model.as_deref().unwrap_or("unknown model");
        if self.size < GIGABYTE {
            return Some(format!("{model} {}", human_size(self.size)));
        }
        Some(format!("{model} {:.0} GB", self.size as f64 / GIGABYTE as f64))
    }

    /// Has the kernel read a device's partition table again. Nothing happens for a file or a partition.
    pub fn reread_partitions(&self) -> Result<()> {
        if self.device().is_none_or(|device| device.partition_start.is_some()) {
            return Ok(());
        }
        let Some(file) = self.plain_file() else { return Ok(()) };
        system::reread_partitions(file).map_err(|cause| {
            Error::new(self.path(), format!("the kernel did not read the new partition table: {cause}"), "partx -u")
        })
    }

    /// Tells a device that it may forget its contents. Nothing happens for a file, which `erase` makes sparse.
    pub fn discard(&mut self) -> Result<()> {
        if self.device().is_none() {
            return Ok(());
        }
        let Some(file) = self.plain_file() else { return Ok(()) };
        let length = self.size - self.size % u64::from(self.sector_size);
        system::discard(file, self.start..self.start + length).map_err(Error::io(self.path(), "discard its contents"))
    }
}
