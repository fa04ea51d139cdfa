//! Linux's devices, ioctls and locks, and its faster ways to copy and to zero.

mod layers;
mod mounts;

use std::fs::{self, File, Metadata};
use std::io;
use std::num::NonZeroU64;
use std::ops::Range;
use std::os::fd::AsRawFd;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use rustix::fs::{Advice, AtFlags, CWD, FallocateFlags, FlockOperation, Mode, OFlags, SeekFrom};
use rustix::io::Errno;
use rustix::ioctl::{NoArg, Opcode, Setter, opcode};

pub(crate) use self::layers::{extents_below, filesystem_of, is_in_memory, is_in_user_space};
pub(crate) use self::mounts::mounts;
use super::{OpenMode, sysfs};
use crate::Device;

/// From `linux/fs.h`.
const BLKRRPART: Opcode = opcode::none(0x12, 95);
const BLKDISCARD: Opcode = opcode::none(0x12, 119);

/// One call of `copy_file_range` is asked for no more than this.
const MAX_COPY: u64 = 1 << 30;

pub(crate) fn open(path: &Path, mode: OpenMode) -> io::Result<File> {
    let flags = match mode {
        OpenMode::Read => OFlags::RDONLY,
        OpenMode::Write => OFlags::RDWR,
        OpenMode::WriteExclusively => OFlags::RDWR | OFlags::EXCL,
    };
    Ok(rustix::fs::open(path, flags | OFlags::CLOEXEC, Mode::empty())?.into())
}

/// Takes a byte-range lock on the whole file. Returns false if another process locks any byte.
pub(crate) fn lock_ranges(file: &File) -> bool {
    change_range_lock(file, FlockOperation::NonBlockingLockExclusive)
}

pub(crate) fn unlock_ranges(file: &File) -> bool {
    change_range_lock(file, FlockOperation::NonBlockingUnlock)
}

/// A filesystem that has no locks is no obstacle.
fn change_range_lock(file: &File, operation: FlockOperation) -> bool {
    !matches!(rustix::fs::fcntl_lock(file, operation), Err(Errno::AGAIN | Errno::ACCESS))
}

/// Whether any process has a lock on a file. Unlike taking the lock, this needs no permission to write.
/// See proc_locks(5).
pub(crate) fn is_listed_as_locked(file: &Metadata) -> bool {
    let name = format!("{:02x}:{:02x}:{}", rustix::fs::major(file.dev()), rustix::fs::minor(file.dev()), file.ino());
    fs::read_to_string("/proc/locks").is_ok_and(|locks| locks.split_whitespace().any(|word| word == name))
}

/// Creates a file in `folder` that has no name, and so vanishes however the process ends.
pub(crate) fn create_unnamed(folder: &Path) -> Option<File> {
    let flags = OFlags::TMPFILE | OFlags::RDWR | OFlags::CLOEXEC;
    let file = File::from(rustix::fs::open(folder, flags, Mode::from(0o666)).ok()?);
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

fn sysfs_folder(device: u64) -> PathBuf {
    Path::new("/sys/dev/block").join(device_number(device))
}

fn partitions(device: &Path) -> impl Iterator<Item = PathBuf> + use<> {
    sysfs::children(device).filter(|child| child.join("partition").exists())
}

pub(crate) fn is_write_protected(device: &Metadata) -> bool {
    sysfs::is_set(&sysfs_folder(device.rdev()), "ro")
}

pub(crate) fn describe(device: &Metadata) -> io::Result<Device> {
    let own = sysfs_folder(device.rdev());
    let partition_start = sysfs::bytes(&own, "start");
    let disk = if partition_start.is_some() { own.join("..") } else { own.clone() };
    Ok(Device {
        model: sysfs::model_of(&disk),
        partition_start,
        has_partitions: partitions(&own).next().is_some(),
        is_removable: sysfs::is_set(&disk, "removable"),
        is_virtual: !disk.join("device").exists(),
    })
}

/// Returns the logical sector size.
pub(crate) fn sector_size(device: &File) -> io::Result<u32> {
    Ok(rustix::fs::ioctl_blksszget(device)?)
}

pub(crate) fn next_data(file: &File, offset: u64) -> u64 {
    match rustix::fs::seek(file, SeekFrom::Data(offset)) {
        Ok(next) => next,
        // Only a hole follows.
        Err(Errno::NXIO) => u64::MAX,
        Err(_) => offset,
    }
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

/// While the cache is bypassed, reads and writes must be aligned to 4,096 bytes.
pub(crate) fn set_cache_bypassed(file: &File, is_bypassed: bool) {
    advise(file, 0..0, Advice::DontNeed);
    // Where O_DIRECT is refused, as on tmpfs, having dropped the cache is all that can be done.
    let _ = rustix::fs::fcntl_setfl(file, if is_bypassed { OFlags::DIRECT } else { OFlags::empty() });
}

/// Returns whether it worked.
pub(crate) fn punch_hole(file: &File, range: Range<u64>) -> bool {
    fallocate(file, FallocateFlags::PUNCH_HOLE, range)
}

/// Has a device zero a range by itself. Returns whether that worked.
pub(crate) fn zero_device(device: &File, range: Range<u64>) -> bool {
    fallocate(device, FallocateFlags::ZERO_RANGE, range)
}

fn fallocate(file: &File, mode: FallocateFlags, range: Range<u64>) -> bool {
    rustix::fs::fallocate(file, mode | FallocateFlags::KEEP_SIZE, range.start, range.end - range.start).is_ok()
}

/// Writes into blocks that are allocated already are faster. Where that fails, they allocate as they go.
pub(crate) fn preallocate(file: &File, range: Range<u64>) {
    fallocate(file, FallocateFlags::empty(), range);
}

/// Copies in the kernel for as long as that works, and returns how far it got.
pub(crate) fn copy(from: &File, mut from_offset: u64, to: &File, mut to_offset: u64, length: u64) -> u64 {
    let mut done = 0;
    while done < length {
        let wanted = (length - done).min(MAX_COPY) as usize;
        match rustix::fs::copy_file_range(from, Some(&mut from_offset), to, Some(&mut to_offset), wanted) {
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
    let statistics = rustix::fs::statvfs(folder).ok()?;
    // A filesystem that does not know its size reports no blocks.
    if statistics.f_blocks == 0 {
        return None;
    }
    Some(statistics.f_bavail.saturating_mul(statistics.f_frsize))
}
