//! What `linux.rs` does, for other systems: image files work, by plain reads and writes, and devices are refused.

use std::fs::{File, Metadata};
use std::io;
use std::ops::Range;
use std::path::Path;

use crate::device::{Device, Mount};
use crate::footprint::Extent;

fn unsupported<T>() -> io::Result<T> {
    Err(io::Error::new(io::ErrorKind::Unsupported, "this works on Linux only"))
}

pub(crate) fn open(path: &Path, is_writable: bool, _is_exclusive: bool) -> io::Result<File> {
    File::options().read(true).write(is_writable).open(path)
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

pub(crate) fn describe(_file: &File, _metadata: &Metadata) -> io::Result<(Device, u32)> {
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

pub(crate) fn bypass_cache(_file: &File, _is_bypassed: bool) {}

pub(crate) fn zero(_file: &File, _range: Range<u64>, _is_device: bool) -> bool {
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

pub(crate) fn lock_ranges(_file: &File, _is_locked: bool) -> bool {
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
