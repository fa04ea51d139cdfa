//! A [`Node`] with the narrower types of FAT: a 32-bit size, and times without a zone.
//!
//! It is part of the model because it is the default type of the entries in a listing and in a walk.

use super::node::Node;
use super::slot::Slot;
use super::time::Timestamp;
use super::walk::Listing;

/// A file or directory.
///
/// Its names are always one harmless path component: control characters, `/`, `\`, bytes outside the
/// code page and the names `.` and `..` come as `\xNN`, and unpaired surrogates as `\uNNNN`.
#[derive(Clone, Debug)]
pub struct Entry {
    pub(crate) node: Node,
    /// The bytes of the short entry. If the entry is deleted, the first byte is restored as far as possible.
    pub(crate) short_slot: Slot,
}

impl Entry {
    /// The long name if there is one, else the short name in the case that its flags ask for.
    pub fn name(&self) -> &str {
        self.node.name()
    }

    /// The 8.3 name.
    pub fn short_name(&self) -> String {
        self.node.short_name().unwrap_or_default().into()
    }

    /// Whether this is a directory.
    pub fn is_directory(&self) -> bool {
        self.node.is_directory()
    }

    /// Whether the read-only attribute is set.
    pub fn is_read_only(&self) -> bool {
        self.node.is_read_only()
    }

    /// Whether this entry, or a directory above it, was deleted.
    pub fn is_deleted(&self) -> bool {
        self.node.is_deleted()
    }

    /// The attributes as `drhsa`, with a dash for each that is not set: directory, read-only, hidden, system, archive.
    pub fn attributes(&self) -> String {
        self.node.attributes()
    }

    /// The size in bytes; 0 for a directory.
    pub fn size(&self) -> u32 {
        self.node.size() as u32
    }

    /// The first cluster; 0 if there is none.
    pub fn first_cluster(&self) -> u32 {
        self.node.first_cluster()
    }

    /// When it was last written, if that is recorded.
    pub fn modified(&self) -> Option<Timestamp> {
        self.node.modified().map(|moment| moment.stamp)
    }

    /// When it was created, if that is recorded.
    pub fn created(&self) -> Option<Timestamp> {
        self.node.created().map(|moment| moment.stamp)
    }

    /// The day on which it was last read, if that is recorded.
    pub fn accessed(&self) -> Option<Timestamp> {
        self.node.accessed().map(|moment| moment.stamp)
    }
}

impl AsRef<Node> for Entry {
    fn as_ref(&self) -> &Node {
        &self.node
    }
}

impl Default for Listing<Entry> {
    fn default() -> Self {
        Self { entries: Vec::new(), damage: None }
    }
}
