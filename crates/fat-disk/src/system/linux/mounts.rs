//! Finds where a file or a device is mounted.

use std::ffi::OsString;
use std::fs::{self, Metadata};
use std::os::unix::ffi::OsStringExt;
use std::os::unix::fs::{FileTypeExt, MetadataExt};
use std::path::{Path, PathBuf};

use super::{device_number, partitions, sysfs_folder};
use crate::Mount;
use crate::system::sysfs::{attribute, children};

/// Returns the mounts of the target itself, of its partitions, of the devices made of it, and of loop devices over it.
pub(crate) fn mounts(target: &Metadata) -> Vec<Mount> {
    let numbers: Vec<String> = devices_over(target).iter().filter_map(|device| attribute(device, "dev")).collect();
    if numbers.is_empty() {
        return Vec::new();
    }
    let table = fs::read("/proc/self/mountinfo").unwrap_or_default();
    table.split(|&byte| byte == b'\n').filter_map(|line| parse_mount(line, &numbers)).collect()
}

/// Returns the sysfs folder of each device whose bytes lie in the target.
fn devices_over(target: &Metadata) -> Vec<PathBuf> {
    let mut devices: Vec<PathBuf> =
        children(Path::new("/sys/block")).filter(|device| is_loop_device_over(device, target)).collect();
    if target.file_type().is_block_device() {
        devices.push(sysfs_folder(target.rdev()));
    }
    let mut next = 0;
    while let Some(device) = devices.get(next).cloned() {
        devices.extend(partitions(&device));
        devices.extend(children(&device.join("holders")));
        next += 1;
    }
    devices
}

fn is_loop_device_over(device: &Path, target: &Metadata) -> bool {
    let Some(backing_file) = attribute(device, "loop/backing_file") else { return false };
    fs::metadata(backing_file).is_ok_and(|backing| identity(&backing) == identity(target))
}

fn identity(metadata: &Metadata) -> (u64, u64) {
    if metadata.file_type().is_block_device() { (metadata.rdev(), 0) } else { (metadata.dev(), metadata.ino()) }
}

/// Reads a line of `mountinfo`, if it is about a device with one of these numbers. See proc_pid_mountinfo(5).
fn parse_mount(line: &[u8], numbers: &[String]) -> Option<Mount> {
    let fields: Vec<&[u8]> = line.split(|&byte| byte == b' ').collect();
    let number = *fields.get(2)?;
    let point = *fields.get(4)?;
    let [source, options] = *fields.last_chunk()?;
    // FUSE and btrfs report a number of their own, and the device as the source.
    let source_number = number_of_node(&unescape(source));
    if !numbers.iter().any(|wanted| wanted.as_bytes() == number || Some(wanted) == source_number.as_ref()) {
        return None;
    }
    let is_read_only = options.split(|&byte| byte == b',').any(|option| option == b"ro");
    Some(Mount { point: unescape(point), is_read_only })
}

fn number_of_node(path: &Path) -> Option<String> {
    if !path.starts_with("/dev") {
        return None;
    }
    let metadata = path.metadata().ok()?;
    metadata.file_type().is_block_device().then(|| device_number(metadata.rdev()))
}

/// The table has a space or the like as three octal digits, such as `\040`.
fn unescape(field: &[u8]) -> PathBuf {
    let mut parts = field.split(|&byte| byte == b'\\');
    let mut bytes = parts.next().unwrap_or_default().to_vec();
    for part in parts {
        let (digits, rest) = part.split_at(part.len().min(3));
        bytes.push(digits.iter().fold(0, |byte: u8, digit| byte << 3 | digit & 7));
        bytes.extend(rest);
    }
    OsString::from_vec(bytes).into()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_mount_is_read_only_by_the_options_of_its_filesystem() {
        let numbers = ["8:17".to_owned()];
        let mount =
            parse_mount(b"36 25 8:17 / /media/MY\\040CARD ro shared:1 - vfat none rw,errors=remount-ro", &numbers);
        let mount = mount.unwrap();
        assert_eq!((mount.point.to_str(), mount.is_read_only), (Some("/media/MY CARD"), false));
        assert!(parse_mount(b"36 25 8:17 / /boot ro - vfat none ro,utf8", &numbers).unwrap().is_read_only);
        assert!(parse_mount(b"36 25 8:1 / /boot ro - vfat none ro,utf8", &numbers).is_none());
    }
}
