//! A file or directory as a reader sees it.

use super::directory::{Directory, Item};
use crate::record::code_page::CodePage;
use crate::record::fat_type::FatType;
use crate::record::field::Record;
use crate::record::long_name::LongSlot;
use crate::record::short_name::fold_case;
use crate::record::slot::{self, ShortEntry, Slot, attribute};
use crate::record::time::Timestamp;

/// A file or directory.
///
/// Its names are always one harmless path component: control characters, `/`, `\`, bytes outside the
/// code page and the names `.` and `..` come as `\xNN`, and unpaired surrogates as `\uNNNN`.
#[derive(Clone, Debug)]
pub struct Entry {
    pub(super) name: String,
    pub(crate) short: ShortEntry,
    pub(super) first_cluster: u32,
    pub(super) page: CodePage,
    /// The long slots and then the short one, each with its byte offset. The root has none.
    pub(crate) slots: Vec<(u64, Slot)>,
    pub(super) is_deleted: bool,
}

impl Entry {
    pub(super) fn new(directory: &Directory, item: Item, fat_type: FatType, page: CodePage) -> Option<Self> {
        let (short, at) = (*item.short?, item.short_index());
        Some(Self {
            name: item.name(page),
            short,
            first_cluster: short.first_cluster(fat_type),
            page,
            slots: (at - item.bound().len()..=at).map(|it| (directory.offset_of(it), directory.slots()[it])).collect(),
            is_deleted: false,
        })
    }

    /// The long name if there is one, else the short name in the case that its flags ask for.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// The 8.3 name.
    pub fn short_name(&self) -> String {
        if self.is_root() { String::new() } else { self.short.name.display(0, self.page) }
    }

    pub(super) fn is_root(&self) -> bool {
        self.slots.is_empty()
    }

    pub(super) fn is_called(&self, folded: &str) -> bool {
        fold_case(&self.name) == folded || fold_case(&self.short_name()) == folded
    }

    /// Whether this is a directory.
    pub fn is_directory(&self) -> bool {
        self.short.is_directory()
    }

    /// Whether the read-only attribute is set.
    pub fn is_read_only(&self) -> bool {
        self.short.attributes & attribute::READ_ONLY != 0
    }

    /// Whether this entry, or a directory above it, was deleted.
    pub fn is_deleted(&self) -> bool {
        self.is_deleted
    }

    /// The attributes as `drhsa`, with a dash for each that is not set: directory, read-only, hidden, system, archive.
    pub fn attributes(&self) -> String {
        let bits =
            [attribute::DIRECTORY, attribute::READ_ONLY, attribute::HIDDEN, attribute::SYSTEM, attribute::ARCHIVE];
        bits.into_iter()
            .zip("drhsa".chars())
            .map(|(bit, it)| if self.short.attributes & bit == 0 { '-' } else { it })
            .collect()
    }

    /// The size in bytes; 0 for a directory.
    pub fn size(&self) -> u32 {
        if self.is_directory() { 0 } else { self.short.size.get() }
    }

    /// The first cluster; 0 if there is none.
    pub fn first_cluster(&self) -> u32 {
        self.first_cluster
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
        let dissect = |(offset, bytes): &(u64, Slot)| match slot::is_long(bytes) {
            true => Record::new("long-name slot", *offset, bytes, LongSlot::FIELDS),
            false => Record::new("short entry", *offset, bytes, ShortEntry::FIELDS),
        };
        self.slots.iter().map(dissect).collect()
    }
}
