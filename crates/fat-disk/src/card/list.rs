//! Lists the disks that Linux knows, from sysfs, udev's database and the mount table. No device is opened.

use std::fs;
use std::path::{Path, PathBuf};

/// A disk, or one of its partitions.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct BlockDevice {
    /// Its node, such as `/dev/sdb`.
    pub path: PathBuf,
    /// In bytes; 0 for a reader without a card.
    pub size: u64,
    /// Vendor and model.
    pub model: Option<String>,
    /// Whether it is a memory card, or hangs on USB, or says that its medium can be taken out.
    pub is_removable: bool,
    /// Whether it is write-protected.
    pub is_read_only: bool,
    /// The filesystem as udev names it, such as `vfat`.
    pub filesystem: Option<String>,
    /// The label of the filesystem.
    pub label: Option<String>,
    /// Where it is mounted.
    pub mounts: Vec<PathBuf>,
    /// In the order of their numbers.
    pub partitions: Vec<BlockDevice>,
}

pub(crate) fn attribute(folder: &Path, name: &str) -> Option<String> {
    Some(fs::read_to_string(folder.join(name)).ok()?.trim().to_owned()).filter(|text| !text.is_empty())
}

pub(crate) fn children(folder: &Path) -> impl Iterator<Item = PathBuf> + use<> {
    fs::read_dir(folder).into_iter().flatten().flatten().map(|entry| entry.path())
}

pub(crate) fn model_of(disk: &Path) -> Option<String> {
    let names = ["device/vendor", "device/model", "device/name", "dm/name", "loop/backing_file"];
    Some(names.into_iter().filter_map(|name| attribute(disk, name)).collect::<Vec<_>>().join(" "))
        .filter(|model| !model.is_empty())
}

/// Undoes escapes such as udev's `\x20` or the mount table's `\040`.
fn unescape(text: &str, prefix: &str, digits: usize, radix: u32) -> String {
    let mut parts = text.split(prefix);
    let mut bytes = Vec::from(parts.next().unwrap_or_default());
    for part in parts {
        let byte = part.get(..digits).and_then(|number| u8::from_str_radix(number, radix).ok());
        bytes.extend(byte.into_iter().chain(part.bytes().skip(if byte.is_some() { digits } else { 0 })));
    }
    String::from_utf8_lossy(&bytes).into()
}

fn describe(root: &Path, folder: &Path, mount_table: &str) -> BlockDevice {
    let name = folder.file_name().unwrap_or_default().to_string_lossy();
    let (path, number) = (format!("/dev/{}", name.replace('!', "/")), attribute(folder, "dev").unwrap_or_default());
    let udev = attribute(&root.join("run/udev/data"), &format!("b{number}")).unwrap_or_default();
    let property = |key: &str| {
        let value = udev.lines().find_map(|line| line.strip_prefix("E:")?.strip_prefix(key)?.strip_prefix('='));
        value.filter(|value| !value.is_empty()).map(|value| unescape(value, "\\x", 2, 16))
    };
    let mount_point = |line: &str| {
        let fields: Vec<&str> = line.split(' ').collect();
        let is_ours = *fields.get(2)? == number || fields.iter().nth_back(1) == Some(&path.as_str());
        is_ours.then(|| Some(unescape(fields.get(4)?, "\\", 3, 8).into()))?
    };
    let numbered = |child: PathBuf| Some((attribute(&child, "partition")?.parse::<u32>().ok()?, child));
    let mut partitions: Vec<(u32, PathBuf)> = children(folder).filter_map(numbered).collect();
    partitions.sort();
    // The slot of a laptop does not call its card removable, and neither does many a USB disk. An eMMC has the type MMC.
    let is_on_usb = fs::canonicalize(folder).is_ok_and(|real| {
        real.iter().skip_while(|part| *part != "devices").any(|part| part.to_string_lossy().starts_with("usb"))
    });
    let is = |name: &str, value: &str| attribute(folder, name).as_deref() == Some(value);
    BlockDevice {
        // sysfs counts in 512 bytes, whatever the sector size.
        size: attribute(folder, "size").and_then(|size| size.parse().ok()).unwrap_or(0u64).saturating_mul(512),
        model: model_of(folder),
        is_removable: (is("removable", "1") || is("device/type", "SD") || is_on_usb) && !name.starts_with("sr"),
        is_read_only: is("ro", "1"),
        filesystem: property("ID_FS_TYPE"),
        label: property("ID_FS_LABEL_ENC").or_else(|| property("ID_FS_LABEL")),
        mounts: mount_table.lines().filter_map(mount_point).collect(),
        partitions: partitions.iter().map(|(_, child)| describe(root, child, mount_table)).collect(),
        path: path.into(),
    }
}

/// All disks of the system whose root directory is `root`, sorted by name.
pub fn block_devices(root: &Path) -> Vec<BlockDevice> {
    let mount_table =
        String::from_utf8_lossy(&fs::read(root.join("proc/self/mountinfo")).unwrap_or_default()).into_owned();
    let mut disks: Vec<_> =
        children(&root.join("sys/block")).map(|folder| describe(root, &folder, &mount_table)).collect();
    disks.sort_by(|a, b| a.path.cmp(&b.path));
    disks
}
