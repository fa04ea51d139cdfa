//! How a target relates to the folders of the host.

use std::path::Path;

use crate::{Disk, Footprint, system};

impl Disk {
    /// Whether writing below `folder` would write to this medium, through any mount.
    pub fn holds_folder(&self, folder: &Path) -> bool {
        if let Some(existing) = nearest_existing(folder)
            && self.mounts().iter().any(|mount| system::is_same_filesystem(existing, &mount.point))
        {
            return true;
        }
        self.footprint().overlaps(&Footprint::of_folder(folder))
    }
}

/// Returns the bytes that can still be written below `folder`, if that is known. The folder need not exist yet.
pub fn free_bytes(folder: &Path) -> Option<u64> {
    system::free_bytes(nearest_existing(folder)?)
}

/// Returns the folder itself, or the nearest one above it that exists.
pub(crate) fn nearest_existing(folder: &Path) -> Option<&Path> {
    folder
        .ancestors()
        .map(|path| if path.as_os_str().is_empty() { Path::new(".") } else { path })
        .find(|path| path.exists())
}
