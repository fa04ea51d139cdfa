//! What a file or a block device lies on, from Linux's sysfs (Documentation/ABI/stable/sysfs-block, and
//! testing/sysfs-block-loop). No device is opened.

use std::fs::Metadata;
use std::os::unix::ffi::OsStringExt;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use super::sysfs_folder;
use crate::host::footprint::{EVERY_BYTE, Extent, HostFile, Identity, Precision};
use crate::system::sysfs::{attribute, bytes, children, number};

/// From `linux/magic.h`.
const FUSE_SUPER_MAGIC: u32 = 0x6573_5546;
const TMPFS_MAGIC: u32 = 0x0102_1994;
const RAMFS_MAGIC: u32 = 0x8584_58F6;

fn filesystem_type(path: &Path) -> Option<u32> {
    Some(rustix::fs::statfs(path).ok()?.f_type as u32)
}

pub(crate) fn is_in_user_space(path: &Path) -> bool {
    filesystem_type(path) == Some(FUSE_SUPER_MAGIC)
}

pub(crate) fn is_in_memory(path: &Path) -> bool {
    matches!(filesystem_type(path), Some(TMPFS_MAGIC | RAMFS_MAGIC))
}

fn somewhere_on(device: u64) -> Extent {
    Extent { identity: Identity::Device(device), bytes: EVERY_BYTE, precision: Precision::Within }
}

pub(crate) fn filesystem_of(metadata: &Metadata) -> Option<Extent> {
    Some(somewhere_on(metadata.dev()))
}

fn device_at(folder: &Path) -> Option<u64> {
    let text = attribute(folder, "dev")?;
    let (major, minor) = text.split_once(':')?;
    Some(rustix::fs::makedev(major.parse().ok()?, minor.parse().ok()?))
}

fn backing_file(folder: &Path) -> Option<HostFile> {
    // The name need not be UTF-8, and can end in a space.
    let mut name = std::fs::read(folder.join("loop/backing_file")).ok()?;
    name.pop_if(|last| *last == b'\n');
    HostFile::at(&PathBuf::from(std::ffi::OsString::from_vec(name)))
}

/// Returns the same bytes, one layer further down.
pub(crate) fn extents_below(extent: &Extent) -> Vec<Extent> {
    let device = match extent.identity {
        Identity::Device(device) => device,
        Identity::Inode { device, .. } => return vec![somewhere_on(device)],
        Identity::Spelling { .. } | Identity::Path(_) => return Vec::new(),
    };
    let folder = sysfs_folder(device);
    let size = bytes(&folder, "size").unwrap_or(u64::MAX);
    let shifted = |identity: Identity, offset: u64| Extent {
        identity,
        bytes: offset.saturating_add(extent.bytes.start)..offset.saturating_add(extent.bytes.end.min(size)),
        precision: extent.precision,
    };
    if let Some(start) = bytes(&folder, "start")
        && let Some(disk) = device_at(&folder.join(".."))
    {
        return vec![shifted(Identity::Device(disk), start)];
    }
    if let Some(file) = backing_file(&folder) {
        let offset = number(&folder, "loop/offset").unwrap_or(0);
        return file.identities().into_iter().map(|identity| shifted(identity, offset)).collect();
    }
    children(&folder.join("slaves")).filter_map(|slave| device_at(&slave)).map(somewhere_on).collect()
}
