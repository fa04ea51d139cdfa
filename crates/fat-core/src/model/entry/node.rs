//! A file or directory of any volume.

use super::name::fold_case;
use super::slot::attribute;
use super::time::Moment;

/// All that an entry states, except its names.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct EntryMetadata {
    pub attributes: u8,
    /// The first cluster, or 0 if there is none.
    pub first: u32,
    /// The size in bytes. On FAT it is 0 for a directory.
    pub size: u64,
    /// The bytes that have been written. The rest reads as zeros.
    pub valid: u64,
    /// Whether the clusters follow each other, and the FAT says nothing about them.
    pub is_contiguous: bool,
    pub modified: Option<Moment>,
    pub created: Option<Moment>,
    pub accessed: Option<Moment>,
}

impl EntryMetadata {
    /// An empty entry that is made at this moment.
    pub fn new(attributes: u8, moment: Moment) -> Self {
        Self { attributes, modified: Some(moment), created: Some(moment), accessed: Some(moment), ..Self::default() }
    }

    pub fn is_directory(&self) -> bool {
        self.attributes & attribute::DIRECTORY != 0
    }
}

/// The slots of one entry, as they are stored. All have the same size, which the dialect decides.
#[derive(Clone, Debug, Default)]
pub(crate) struct StoredSlots {
    pub offsets: Vec<u64>,
    bytes: Vec<u8>,
}

impl StoredSlots {
    pub fn single(offset: u64, slot: &[u8]) -> Self {
        Self { offsets: vec![offset], bytes: slot.to_vec() }
    }

    pub fn bytes(&self) -> &[u8] {
        &self.bytes
    }

    /// Each slot with its byte offset.
    pub fn iter<const SIZE: usize>(&self) -> impl DoubleEndedIterator<Item = (&u64, &[u8; SIZE])> {
        self.offsets.iter().zip(self.bytes.as_chunks().0)
    }
}

impl<const SIZE: usize> From<Vec<(u64, [u8; SIZE])>> for StoredSlots {
    fn from(slots: Vec<(u64, [u8; SIZE])>) -> Self {
        let (offsets, bytes): (_, Vec<[u8; SIZE]>) = slots.into_iter().unzip();
        Self { offsets, bytes: bytes.into_flattened() }
    }
}

/// A file or directory.
///
/// Its names are always one harmless path component: control characters, `/`, `\`, bytes outside the
/// code page and the names `.` and `..` come as `\xNN`, and unpaired surrogates as `\uNNNN`.
#[derive(Clone, Debug)]
pub struct Node {
    pub(crate) name: String,
    pub(crate) short_name: Option<String>,
    pub(crate) metadata: EntryMetadata,
    /// The slots of its entry. The root has none.
    pub(crate) slots: StoredSlots,
    pub(crate) is_deleted: bool,
}

impl Node {
    pub(crate) fn root(first: u32, short_name: Option<String>) -> Self {
        let metadata = EntryMetadata { attributes: attribute::DIRECTORY, first, ..EntryMetadata::default() };
        Self { name: String::new(), short_name, metadata, slots: StoredSlots::default(), is_deleted: false }
    }

    /// The long name if there is one, else the short name in the case that its flags ask for.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// The 8.3 name. exFAT has none.
    pub fn short_name(&self) -> Option<&str> {
        self.short_name.as_deref()
    }

    pub(crate) fn is_root(&self) -> bool {
        self.slots.offsets.is_empty()
    }

    /// Whether its name or its short name is `folded`, once its case is folded too.
    pub(crate) fn is_called(&self, folded: &str) -> bool {
        fold_case(&self.name) == folded || self.short_name.as_ref().is_some_and(|name| fold_case(name) == folded)
    }

    /// Whether this is a directory.
    pub fn is_directory(&self) -> bool {
        self.metadata.is_directory()
    }

    /// Whether the read-only attribute is set.
    pub fn is_read_only(&self) -> bool {
        self.metadata.attributes & attribute::READ_ONLY != 0
    }

    /// Whether this entry, or a directory above it, was deleted.
    pub fn is_deleted(&self) -> bool {
        self.is_deleted
    }

    /// The attributes as `drhsa`, with a dash for each that is not set: directory, read-only, hidden, system, archive.
    pub fn attributes(&self) -> String {
        const LETTERS: [(u8, char); 5] = [
            (attribute::DIRECTORY, 'd'),
            (attribute::READ_ONLY, 'r'),
            (attribute::HIDDEN, 'h'),
            (attribute::SYSTEM, 's'),
            (attribute::ARCHIVE, 'a'),
        ];
        LETTERS.iter().map(|&(bit, letter)| if self.metadata.attributes & bit == 0 { '-' } else { letter }).collect()
    }

    /// The size in bytes; 0 for a directory.
    pub fn size(&self) -> u64 {
        if self.is_directory() { 0 } else { self.metadata.size }
    }

    /// The bytes that have been written. On exFAT that can be less than the size, and the rest reads as zeros.
    pub fn valid_size(&self) -> u64 {
        self.size().min(self.metadata.valid)
    }

    /// The same file, read as if all of it had been written. After a power cut, its clusters can hold more than is recorded.
    pub fn with_all_data_valid(mut self) -> Self {
        self.metadata.valid = self.metadata.size;
        self
    }

    /// The byte offset of the entry's last slot, which tells it from all others. The root has none.
    pub fn entry_offset(&self) -> Option<u64> {
        self.slots.offsets.last().copied()
    }

    /// The first cluster; 0 if there is none.
    pub fn first_cluster(&self) -> u32 {
        self.metadata.first
    }

    /// When it was last written, if that is recorded.
    pub fn modified(&self) -> Option<Moment> {
        self.metadata.modified
    }

    /// When it was created, if that is recorded.
    pub fn created(&self) -> Option<Moment> {
        self.metadata.created
    }

    /// When it was last read, if that is recorded. FAT has only the day.
    pub fn accessed(&self) -> Option<Moment> {
        self.metadata.accessed
    }
}

impl AsRef<Node> for Node {
    fn as_ref(&self) -> &Node {
        self
    }
}
