//! Reads the folders in which Linux describes its devices. On other systems, nothing is found.

use std::fs;
use std::path::{Path, PathBuf};

/// sysfs counts in these units, whatever the sector size of a device.
const UNIT: u64 = 512;
const MODEL_ATTRIBUTES: [&str; 5] = ["device/vendor", "device/model", "device/name", "dm/name", "loop/backing_file"];

/// Returns `None` for an attribute that is missing or empty.
pub(crate) fn attribute(folder: &Path, name: &str) -> Option<String> {
    let text = fs::read_to_string(folder.join(name)).ok()?;
    Some(text.trim().to_owned()).filter(|text| !text.is_empty())
}

pub(crate) fn is_set(folder: &Path, name: &str) -> bool {
    attribute(folder, name).as_deref() == Some("1")
}

pub(crate) fn number(folder: &Path, name: &str) -> Option<u64> {
    attribute(folder, name)?.parse().ok()
}

/// Returns a size or an offset in bytes.
pub(crate) fn bytes(folder: &Path, name: &str) -> Option<u64> {
    Some(number(folder, name)?.saturating_mul(UNIT))
}

pub(crate) fn children(folder: &Path) -> impl Iterator<Item = PathBuf> + use<> {
    fs::read_dir(folder).into_iter().flatten().flatten().map(|entry| entry.path())
}

pub(crate) fn model_of(disk: &Path) -> Option<String> {
    let parts: Vec<String> = MODEL_ATTRIBUTES.into_iter().filter_map(|name| attribute(disk, name)).collect();
    if parts.is_empty() {
        return None;
    }
    Some(parts.join(" "))
}
