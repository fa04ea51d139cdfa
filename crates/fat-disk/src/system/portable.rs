//! What `linux` does, for other systems. Image files work, by plain reads and writes, and devices are refused.

use std::fs::{File, Metadata};
use std::io;
use std::ops::Range;
use std::path::Path;

use super::OpenMode;
use crate::host::footprint::Extent;
use crate::{Device, Mount};

fn unsupported<T>() -> io::Result<T> {
    Err(io::Error::new(io::ErrorKind::Unsupported, "this works on Linux only"))
}

pub(crate) fn open(path: &Path, mode: OpenMode) -> io::Result<File> {
    File::options().read(true).write(mode != OpenMode::Read).open(path)
}

pub(crate) fn create_unnamed(_folder: &Path) -> Option<File> {
    None
}

pub(crate) fn give_name(_file: &File, _path: &Path) -> io::Result<()> {
    unsupported()
}

pub(crate) fn is_write_protected(_device: &Metadata) -> bool {
    false
}

pub(crate) fn describe(_device: &Metadata) -> io::Result<Device> {
    unsupported()
}

pub(crate) fn sector_size(_device: &File) -> io::Result<u32> {
    unsupported()
}

pub(crate) fn mounts(_target: &Metadata) -> Vec<Mount> {
    Vec::new()
}

pub(crate) fn next_data(_file: &File, offset: u64) -> u64 {
    offset
}

pub(crate) fn prefetch(_file: &File, _range: Range<u64>) {}

pub(crate) fn start_writeback(_file: &File, _range: Range<u64>) {}

pub(crate) fn set_cache_bypassed(_file: &File, _is_bypassed: bool) {}

pub(crate) fn punch_hole(_file: &File, _range: Range<u64>) -> bool {
    false
}

pub(crate) fn zero_device(_device: &File, _range: Range<u64>) -> bool {
    false
}

pub(crate) fn preallocate(_file: &File, _range: Range<u64>) {}

pub(crate) fn copy(_from: &File, _from_offset: u64, _to: &File, _to_offset: u64, _length: u64) -> u64 {
    0
}

pub(crate) fn discard(_device: &File, _range: Range<u64>) -> io::Result<()> {
    unsupported()
}

pub(crate) fn reread_partitions(_device: &File) -> io::Result<()> {
    unsupported()
}

pub(crate) fn is_same_filesystem(_one: &Path, _other: &Path) -> bool {
    false
}

pub(crate) fn free_bytes(_folder: &Path) -> Option<u64> {
    None
}

pub(crate) fn lock_ranges(_file: &File) -> bool {
    true
}

pub(crate) fn unlock_ranges(_file: &File) -> bool {
    true
}

pub(crate) fn is_listed_as_locked(_file: &Metadata) -> bool {
    false
}

pub(crate) fn extents_below(_extent: &Extent) -> Vec<Extent> {
    Vec::new()
}

pub(crate) fn filesystem_of(_metadata: &Metadata) -> Option<Extent> {
    None
}

pub(crate) fn is_in_memory(_path: &Path) -> bool {
    false
}

#[cfg(unix)]
pub(crate) fn is_in_user_space(_path: &Path) -> bool {
    false
}
