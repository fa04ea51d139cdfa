//! All that is Linux's: sysfs, the mount table, ioctls, and the faster ways to copy and to zero.
//! `portable.rs` has the same functions for other systems.

#[path = "layers.rs"]
mod layers;

use std::ffi::OsString;
use std::fs::{self, File, Metadata};
use std::io;
use std::num::NonZeroU64;
use std::ops::Range;
use std::os::fd::AsRawFd;
use std::os::unix::ffi::OsStringExt;
use std::os::unix::fs::{FileTypeExt, MetadataExt};
use std::path::{Path, PathBuf};

use rustix::fs::{Advice, AtFlags, CWD, FallocateFlags, Mode, OFlags, SeekFrom};
use rustix::io::Errno;
use rustix::ioctl::{NoArg, Opcode, Setter, opcode};

pub(crate) use self::layers::{extents_below, filesystem_of, is_in_memory, is_in_user_space};
use crate::card::list::{attribute, children, model_of};
use crate::device::{Device, Mount};

/// From `linux/fs.h`.
const BLKRRPART: Opcode = opcode::none(0x12, 95);
const BLKDISCARD: Opcode = opcode::none(0x12, 119);

/// On a block device, `O_EXCL` fails while it is mounted or held, and keeps others from mounting it.
pub(crate) fn open(path: &Path, is_writable: bool, is_exclusive: bool) -> io::Result<File> {
    let mut flags = OFlags::CLOEXEC | if is_writable { OFlags::RDWR } else { OFlags::RDONLY };
    flags.set(OFlags::EXCL, is_exclusive);
    Ok(rustix::fs::open(path, flags, Mode::empty())?.into())
}

/// Takes or releases a byte-range lock on the whole file. Returns false if another process locks any byte.
pub(crate) fn lock_ranges(file: &File, is_locked: bool) -> bool {
    use rustix::fs::FlockOperation::{NonBlockingLockExclusive, NonBlockingUnlock};
    let result = rustix::fs::fcntl_lock(file, if is_locked { NonBlockingLockExclusive } else { NonBlockingUnlock });
    !matches!(result, Err(Errno::AGAIN | Errno::ACCESS))
}

/// Whether any process has a lock on a file. Unlike taking the lock, this needs no permission to write.
/// See proc_locks(5).
pub(crate) fn is_listed_as_locked(file: &Metadata) -> bool {
    let name = format!("{:02x}:{:02x}:{}", rustix::fs::major(file.dev()), rustix::fs::minor(file.dev()), file.ino());
    fs::read_to_string("/proc/locks").is_ok_and(|locks| locks.split_whitespace().any(|word| word == name))
}

/// A file in `folder` that has no name, and so vanishes however the process ends.
pub(crate) fn create_unnamed(folder: &Path) -> Option<File> {
    let file =
        File::from(rustix::fs::open(folder, OFlags::TMPFILE | OFlags::RDWR | OFlags::CLOEXEC, Mode::from(0o666)).ok()?);
    // Naming it later takes /proc.
    descriptor_path(&file).exists().then_some(file)
}

pub(crate) fn give_name(file: &File, path: &Path) -> io::Result<()> {
    Ok(rustix::fs::linkat(CWD, descriptor_path(file), CWD, path, AtFlags::SYMLINK_FOLLOW)?)
}

fn descriptor_path(file: &File) -> PathBuf {
    format!("/proc/self/fd/{}", file.as_raw_fd()).into()
}

fn device_number(device: u64) -> String {
    format!("{}:{}", rustix::fs::major(device), rustix::fs::minor(device))
}

fn sysfs(device: &Metadata) -> PathBuf {
    Path::new("/sys/dev/block").join(device_number(device.rdev()))
}

fn partitions(device: &Path) -> impl Iterator<Item = PathBuf> + use<> {
    children(device).filter(|child| child.join("partition").exists())
}

pub(crate) fn is_write_protected(device: &Metadata) -> bool {
    attribute(&sysfs(device), "ro").as_deref() == Some("1")
}

/// The device and its logical sector size.
pub(crate) fn describe(file: &File, metadata: &Metadata) -> io::Result<(Device, u32)> {
    let own = sysfs(metadata);
    // sysfs counts in 512 bytes, whatever the sector size.
    let partition_start = attribute(&own, "start").and_then(|start| start.parse::<u64>().ok()).map(|start| start * 512);
    let disk = if partition_start.is_some() { own.join("..") } else { own.clone() };
    let device = Device {
        model: model_of(&disk),
        partition_start,
        has_partitions: partitions(&own).next().is_some(),
        is_removable: attribute(&disk, "removable").as_deref() == Some("1"),
        is_virtual: !disk.join("device").exists(),
    };
    Ok((device, rustix::fs::ioctl_blksszget(file)?))
}

/// Where a target is mounted: itself, its partitions, the devices made of it, and the loop devices over it.
pub(crate) fn mounts(target: &Metadata) -> Vec<Mount> {
    let is_device = target.file_type().is_block_device();
    let identity = |metadata: &Metadata| {
        if metadata.file_type().is_block_device() { (metadata.rdev(), 0) } else { (metadata.dev(), metadata.ino()) }
    };
    let backing =
        |device: &Path| fs::metadata(attribute(device, "loop/backing_file")?).ok().map(|metadata| identity(&metadata));
    let mut devices: Vec<PathBuf> =
        children(Path::new("/sys/block")).filter(|path| backing(path) == Some(identity(target))).collect();
    devices.extend(is_device.then(|| sysfs(target)));
    let mut next = 0;
    while let Some(device) = devices.get(next).cloned() {
        devices.extend(partitions(&device).chain(children(&device.join("holders"))));
        next += 1;
    }
    let numbers: Vec<String> = devices.iter().filter_map(|device| attribute(device, "dev")).collect();
    let table = if numbers.is_empty() { Vec::new() } else { fs::read("/proc/self/mountinfo").unwrap_or_default() };
    table.split(|&byte| byte == b'\n').filter_map(|line| parse_mount(line, &numbers)).collect()
}

/// A line of `mountinfo`, if it is about one of these devices. See proc_pid_mountinfo(5).
fn parse_mount(line: &[u8], numbers: &[String]) -> Option<Mount> {
    let fields: Vec<&[u8]> = line.split(|&byte| byte == b' ').collect();
    let (number, point, [source, options]) = (*fields.get(2)?, fields.get(4)?, *fields.last_chunk()?);
    // FUSE and btrfs report a number of their own, and the device as the source.
    let source = Some(unescape(source)).filter(|path| path.starts_with("/dev")).and_then(|path| path.metadata().ok());
    let source =
        source.filter(|metadata| metadata.file_type().is_block_device()).map(|metadata| device_number(metadata.rdev()));
    let is_ours = numbers.iter().any(|text| text.as_bytes() == number || Some(text) == source.as_ref());
    is_ours.then(|| Mount {
        point: unescape(point),
        is_read_only: options.split(|&byte| byte == b',').any(|part| part == b"ro"),
    })
}

/// Spaces and the like are written as `\040`.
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

pub(crate) fn next_data(file: &File, offset: u64) -> u64 {
    rustix::fs::seek(file, SeekFrom::Data(offset))
        .unwrap_or_else(|error| if error == Errno::NXIO { u64::MAX } else { offset })
}

fn advise(file: &File, range: Range<u64>, advice: Advice) {
    // Advice that is not taken changes nothing but speed.
    let _ = rustix::fs::fadvise(file, range.start, NonZeroU64::new(range.end - range.start), advice);
}

pub(crate) fn prefetch(file: &File, range: Range<u64>) {
    advise(file, range, Advice::WillNeed);
}

/// Has the medium work while the next piece is copied, so that the final flush finds little left.
pub(crate) fn start_writeback(file: &File, range: Range<u64>) {
    advise(file, range, Advice::DontNeed);
}

/// Makes reads come from the medium, or from the cache again. They must then be aligned to 4,096 bytes.
pub(crate) fn bypass_cache(file: &File, is_bypassed: bool) {
    advise(file, 0..0, Advice::DontNeed);
    // Where O_DIRECT is refused, as on tmpfs, having dropped the cache is all that can be done.
    let _ = rustix::fs::fcntl_setfl(file, if is_bypassed { OFlags::DIRECT } else { OFlags::empty() });
}

/// Punches a hole in a file, or has a device zero itself. Returns whether that worked.
pub(crate) fn zero(file: &File, range: Range<u64>, is_device: bool) -> bool {
    let mode =
        FallocateFlags::KEEP_SIZE | if is_device { FallocateFlags::ZERO_RANGE } else { FallocateFlags::PUNCH_HOLE };
    rustix::fs::fallocate(file, mode, range.start, range.end - range.start).is_ok()
}

/// Writes into blocks that are allocated already are faster. Where that fails, they allocate as they go.
pub(crate) fn preallocate(file: &File, range: Range<u64>) {
    let _ = rustix::fs::fallocate(file, FallocateFlags::KEEP_SIZE, range.start, range.end - range.start);
}

/// Copies in the kernel for as long as that works, and returns how far it got.
pub(crate) fn copy(from: &File, mut from_offset: u64, to: &File, mut to_offset: u64, length: u64) -> u64 {
    let mut done = 0;
    while done < length {
        match rustix::fs::copy_file_range(
            from,
            Some(&mut from_offset),
            to,
            Some(&mut to_offset),
            (length - done).min(1 << 30) as usize,
        ) {
            Ok(copied @ 1..) => done += copied as u64,
            _ => break,
        }
    }
    done
}

#[expect(unsafe_code, reason = "rustix has no safe wrapper for this ioctl")]
pub(crate) fn discard(device: &File, range: Range<u64>) -> io::Result<()> {
    // SAFETY: BLKDISCARD reads two u64, the start and the length, from the pointer that it is given.
    Ok(unsafe {
        rustix::ioctl::ioctl(device, Setter::<BLKDISCARD, [u64; 2]>::new([range.start, range.end - range.start]))
    }?)
}

#[expect(unsafe_code, reason = "rustix has no safe wrapper for this ioctl")]
pub(crate) fn reread_partitions(device: &File) -> io::Result<()> {
    // SAFETY: BLKRRPART takes no argument and touches no memory of this process.
    Ok(unsafe { rustix::ioctl::ioctl(device, NoArg::<BLKRRPART>::new()) }?)
}

pub(crate) fn is_same_filesystem(one: &Path, other: &Path) -> bool {
    one.metadata().is_ok_and(|one| other.metadata().is_ok_and(|other| one.dev() == other.dev()))
}

pub(crate) fn free_bytes(folder: &Path) -> Option<u64> {
    rustix::fs::statvfs(folder)
        .ok()
        .filter(|stat_vfs| stat_vfs.f_blocks > 0)
        .map(|item| item.f_bavail.saturating_mul(item.f_frsize))
}
