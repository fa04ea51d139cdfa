//! Makes an [`Entry`] from the slots of a directory, and takes it apart again.

use crate::dialects::fat::record::fat_type::FatType;
use crate::dialects::fat::record::long_name::LongSlot;
use crate::dialects::fat::record::slot::{self, ShortEntry, Slot};
use crate::model::entry::code_page::CodePage;
use crate::model::entry::fat_entry::Entry;
use crate::model::entry::field::Record;
use crate::model::entry::node::Node;

impl Entry {
    /// Makes a live entry. `slots` holds the long slots and then the short one, each with its byte offset.
    pub(crate) fn new(
        name: String,
        short: ShortEntry,
        slots: Vec<(u64, Slot)>,
        fat_type: FatType,
        page: CodePage,
    ) -> Self {
        let short_name = Some(short.name.display(0, page));
        let metadata = short.metadata(fat_type);
        let node = Node { name, short_name, metadata, slots: slots.into(), is_deleted: false };
        Self { node, short_slot: short.slot() }
    }

    pub(crate) fn short(&self) -> ShortEntry {
        *ShortEntry::of(&self.short_slot)
    }

    /// Its slots, field by field.
    pub fn records(&self) -> Vec<Record> {
        records(&self.node)
    }
}

pub(super) fn records(node: &Node) -> Vec<Record> {
    node.slots.iter().map(|(offset, bytes)| dissect(*offset, bytes)).collect()
}

fn dissect(offset: u64, bytes: &Slot) -> Record {
    if slot::is_long(bytes) {
        Record::new("long-name slot", offset, bytes, LongSlot::FIELDS)
    } else {
        Record::new("short entry", offset, bytes, ShortEntry::FIELDS)
    }
}
