//! Lists the disks that Linux knows, from sysfs, udev's database and the mount table. No device is opened.

use std::fs;
use std::path::{Path, PathBuf};

use crate::system::sysfs::{self, attribute, children};

/// A disk, or one of its partitions.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct BlockDevice {
    /// Its node, such as `/dev/sdb`.
    pub path: PathBuf,
    /// Its size in bytes, or 0 for a reader without a card.
    pub size: u64,
    /// Its vendor and model.
    pub model: Option<String>,
    /// Whether it is a memory card, or is connected by USB, or says that its medium can be taken out.
    pub is_removable: bool,
    /// Whether it is write-protected.
    pub is_read_only: bool,
    /// The filesystem as udev names it, such as `vfat`.
    pub filesystem: Option<String>,
    /// The label of the filesystem.
    pub label: Option<String>,
    /// Where it is mounted.
    pub mounts: Vec<PathBuf>,
    /// Its partitions, in the order of their numbers.
    pub partitions: Vec<BlockDevice>,
}

/// Returns all disks of the system whose root directory is `root`, sorted by name.
pub fn block_devices(root: &Path) -> Vec<BlockDevice> {
    let mount_table = fs::read(root.join("proc/self/mountinfo")).unwrap_or_default();
    let mount_table = String::from_utf8_lossy(&mount_table);
    let mut disks: Vec<BlockDevice> =
        children(&root.join("sys/block")).map(|folder| describe(root, &folder, &mount_table)).collect();
    disks.sort_by(|one, other| one.path.cmp(&other.path));
    disks
}

fn describe(root: &Path, folder: &Path, mount_table: &str) -> BlockDevice {
    let name = folder.file_name().unwrap_or_default().to_string_lossy();
    let node = format!("/dev/{}", name.replace('!', "/"));
    let number = attribute(folder, "dev").unwrap_or_default();
    let udev = attribute(&root.join("run/udev/data"), &format!("b{number}")).unwrap_or_default();
    let is_optical_drive = name.starts_with("sr");
    BlockDevice {
        size: sysfs::bytes(folder, "size").unwrap_or(0),
        model: sysfs::model_of(folder),
        is_removable: is_removable(folder) && !is_optical_drive,
        is_read_only: sysfs::is_set(folder, "ro"),
        filesystem: udev_property(&udev, "ID_FS_TYPE"),
        label: udev_property(&udev, "ID_FS_LABEL_ENC").or_else(|| udev_property(&udev, "ID_FS_LABEL")),
        mounts: mount_table.lines().filter_map(|line| mount_point(line, &number, &node)).collect(),
        partitions: partition_folders(folder).iter().map(|child| describe(root, child, mount_table)).collect(),
        path: node.into(),
    }
}

/// The slot of a laptop does not call its card removable, and neither do many USB disks. An eMMC has the type MMC.
fn is_removable(folder: &Path) -> bool {
    sysfs::is_set(folder, "removable") || attribute(folder, "device/type").as_deref() == Some("SD") || is_on_usb(folder)
}

fn is_on_usb(folder: &Path) -> bool {
    let Ok(real) = fs::canonicalize(folder) else { return false };
    real.iter().skip_while(|part| *part != "devices").any(|part| part.to_string_lossy().starts_with("usb"))
}

fn partition_folders(disk: &Path) -> Vec<PathBuf> {
    let mut numbered = Vec::new();
    for child in children(disk) {
        if let Some(number) = sysfs::number(&child, "partition") {
            numbered.push((number, child));
        }
    }
    numbered.sort();
    numbered.into_iter().map(|(_, folder)| folder).collect()
}

fn udev_property(record: &str, key: &str) -> Option<String> {
    let value = record.lines().find_map(|line| line.strip_prefix("E:")?.strip_prefix(key)?.strip_prefix('='))?;
    if value.is_empty() {
        return None;
    }
    Some(unescape(value, UDEV_ESCAPE))
}

/// Reads a line of `mountinfo`, if it has this device number or this source. See proc_pid_mountinfo(5).
fn mount_point(line: &str, number: &str, node: &str) -> Option<PathBuf> {
    let fields: Vec<&str> = line.split(' ').collect();
    let [source, _options] = *fields.last_chunk()?;
    if *fields.get(2)? != number && source != node {
        return None;
    }
    Some(unescape(fields.get(4)?, MOUNT_ESCAPE).into())
}

/// A way to write a byte as digits.
struct Escape {
    prefix: &'static str,
    digits: usize,
    radix: u32,
}

/// A space is `\x20`.
const UDEV_ESCAPE: Escape = Escape { prefix: "\\x", digits: 2, radix: 16 };
/// A space is `\040`.
const MOUNT_ESCAPE: Escape = Escape { prefix: "\\", digits: 3, radix: 8 };

fn unescape(text: &str, escape: Escape) -> String {
    let mut parts = text.split(escape.prefix);
    let mut bytes = Vec::from(parts.next().unwrap_or_default());
    for part in parts {
        if let Some((digits, rest)) = part.split_at_checked(escape.digits)
            && let Ok(byte) = u8::from_str_radix(digits, escape.radix)
        {
            bytes.push(byte);
            bytes.extend(rest.bytes());
        } else {
            bytes.extend(part.bytes());
        }
    }
    String::from_utf8_lossy(&bytes).into()
}
