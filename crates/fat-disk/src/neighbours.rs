//! How a target relates to the folders of the host.

use std::path::Path;

use crate::{Disk, Footprint, system};

impl Disk {
    /// Whether writing below `folder` would write to this medium, through any mount.
    pub fn holds_folder(&self, folder: &Path) -> bool {
        let existing = nearest(folder);
        self.mounts().iter().any(|mount| existing.is_some_and(|path| system::is_same_filesystem(path, &mount.point)))
            || self.footprint().overlaps(&Footprint::of_folder(folder))
    }
}

/// The bytes that can still be written below `folder`, which need not exist yet; `None` if that is not known.
pub fn free_bytes(folder: &Path) -> Option<u64> {
    system::free_bytes(nearest(folder)?)
}

pub(crate) fn nearest(folder: &Path) -> Option<&Path> {
    folder
        .ancestors()
        .map(|path| if path.as_os_str().is_empty() { Path::new(".") } else { path })
        .find(|path| path.exists())
}
