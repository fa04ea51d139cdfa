//! What the 32-byte slots of all directories have in common.

pub(crate) const SLOT: usize = 32;

pub(crate) type Slot = [u8; SLOT];

/// "File Attributes".
pub(crate) mod attribute {
    pub const READ_ONLY: u8 = 0x01;
    pub const HIDDEN: u8 = 0x02;
    pub const SYSTEM: u8 = 0x04;
    pub const LABEL: u8 = 0x08;
    pub const DIRECTORY: u8 = 0x10;
    pub const ARCHIVE: u8 = 0x20;
    pub const RESERVED: u8 = 0xC0;
    pub const LONG_NAME: u8 = READ_ONLY | HIDDEN | SYSTEM | LABEL;
}

pub(crate) fn slots(bytes: &[u8]) -> &[Slot] {
    bytes.as_chunks().0
}

pub(crate) fn is_end(slot: &Slot) -> bool {
    slot[0] == 0
}

/// The slots of the longest exFAT entry that can start anywhere without touching three of the smallest clusters.
pub(crate) const SLOTS_THAT_NEED_NO_PADDING: usize = 17;
pub(crate) const MOST_PADDING: usize = 2;

/// The unused slots that keep an exFAT entry of `count` slots at index `at` within two clusters, as drivers need it.
pub(crate) fn padding(at: usize, count: usize, cluster_size: u32) -> usize {
    let per_cluster = cluster_size as usize / SLOT;
    let missing = per_cluster - at % per_cluster;
    if count > missing + per_cluster && missing <= MOST_PADDING { missing } else { 0 }
}
