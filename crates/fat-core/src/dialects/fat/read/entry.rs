//! A file or directory as a reader sees it.

use crate::dialects::fat::record::fat_type::FatType;
use crate::dialects::fat::record::long_name::LongSlot;
use crate::dialects::fat::record::slot::{self, ShortEntry, Slot};
use crate::model::entry::code_page::CodePage;
use crate::model::entry::field::Record;
use crate::model::entry::node::Node;
use crate::model::entry::time::Timestamp;
use crate::model::entry::walk::Listing;

/// A file or directory.
///
/// Its names are always one harmless path component: control characters, `/`, `\`, bytes outside the
/// code page and the names `.` and `..` come as `\xNN`, and unpaired surrogates as `\uNNNN`.
#[derive(Clone, Debug)]
pub struct Entry {
    pub(crate) node: Node,
    pub(crate) short: ShortEntry,
}

impl Entry {
    /// `slots` are the long ones and then the short one, each with its byte offset.
    pub(crate) fn new(
        name: String,
        short: ShortEntry,
        slots: Vec<(u64, Slot)>,
        is_deleted: bool,
        fat_type: FatType,
        page: CodePage,
    ) -> Self {
        let short_name = Some(short.name.display(0, page));
        Self {
            node: Node { name, short_name, metadata: short.metadata(fat_type), slots: slots.into(), is_deleted },
            short,
        }
    }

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
        self.short.modified()
    }

    /// When it was created, if that is recorded.
    pub fn created(&self) -> Option<Timestamp> {
        self.short.created()
    }

    /// The day on which it was last read, if that is recorded.
    pub fn accessed(&self) -> Option<Timestamp> {
        self.short.accessed()
    }

    /// Its slots, field by field.
    pub fn records(&self) -> Vec<Record> {
        records(&self.node)
    }
}

pub(super) fn records(node: &Node) -> Vec<Record> {
    let dissect = |(offset, bytes): (&u64, &Slot)| match slot::is_long(bytes) {
        true => Record::new("long-name slot", *offset, bytes, LongSlot::FIELDS),
        false => Record::new("short entry", *offset, bytes, ShortEntry::FIELDS),
    };
    node.slots.iter().map(dissect).collect()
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
