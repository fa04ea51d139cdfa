//! What a host file was like when it was looked at.

use std::fs::Metadata;
use std::time::UNIX_EPOCH;

/// Tells a file from all others; `None` where the system does not say.
pub(super) type Inode = Option<(u64, u64)>;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Fingerprint {
    pub inode: Inode,
    size: u64,
    /// Seconds and nanoseconds since 1970.
    pub modified: (i64, u32),
}

impl Fingerprint {
    pub fn of(metadata: &Metadata) -> Self {
        let age = metadata.modified().ok().and_then(|time| time.duration_since(UNIX_EPOCH).ok()).unwrap_or_default();
        let inode = std::cfg_select! {
            unix => Some((std::os::unix::fs::MetadataExt::dev(metadata), std::os::unix::fs::MetadataExt::ino(metadata))),
            _ => None,
        };
        Self { inode, size: metadata.len(), modified: (age.as_secs() as i64, age.subsec_nanos()) }
    }
}

/// The permissions, as Unix has them.
pub(super) fn mode(metadata: &Metadata) -> u32 {
    std::cfg_select! {
        unix => std::os::unix::fs::MetadataExt::mode(metadata),
        _ => if metadata.permissions().readonly() { 0o444 } else { 0o644 },
    }
}

pub(super) fn is_read_only(mode: u32) -> bool {
    mode & 0o200 == 0
}
