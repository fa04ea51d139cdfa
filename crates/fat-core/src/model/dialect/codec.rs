//! How a dialect stores entries in the bytes of a directory. Positions and lengths count bytes.

use std::ops::Range;

use crate::model::clusters::heap::Heap;
use crate::model::clusters::set::Run;
use crate::model::entry::node::EntryMetadata;
use crate::model::entry::time::Moment;
use crate::model::entry::tree::Limits;

/// The slots of a directory that belong together.
pub(crate) struct Parsed {
    pub span: Range<usize>,
    /// It is `None` for what is no file or directory: dot entries, labels, the entries of tables.
    pub member: Option<Member>,
    /// Clusters that belong to the entry in addition to its contents.
    pub extras: Vec<EntryMetadata>,
}

/// A file or directory in a directory.
#[derive(Clone)]
pub(crate) struct Member {
    pub name: String,
    pub alias: Option<String>,
    pub metadata: EntryMetadata,
}

impl Member {
    /// Returns its alias, if it has one, and its name. Either opens it.
    pub fn names(&self) -> impl Iterator<Item = &String> {
        self.alias.iter().chain([&self.name])
    }
}

/// What is left of an entry that was deleted.
#[derive(Clone)]
pub(crate) struct DeletedEntry {
    pub name: String,
    /// Whether `name` is certainly the whole name. Some dialects overwrite the first character.
    pub is_name_complete: bool,
    pub metadata: EntryMetadata,
}

/// An entry that is to be written.
pub(crate) struct NewEntry<'a> {
    pub name: &'a str,
    pub metadata: EntryMetadata,
    /// The slots that it had, whose other fields it keeps. Empty if there are none.
    pub old: &'a [u8],
    /// Whether it keeps the alias that the old slots have.
    pub keeps_alias: bool,
}

impl<'a> NewEntry<'a> {
    pub fn new(name: &'a str, metadata: EntryMetadata) -> Self {
        Self { name, metadata, old: &[], keeps_alias: false }
    }
}

/// Encodes entries for one directory. It remembers the aliases that are in use there.
pub(crate) trait Encoder {
    /// Announces a name that will be encoded later, so that no alias takes it first.
    fn reserve(&mut self, _name: &str) {}
    fn encode(&mut self, entry: &NewEntry) -> Vec<u8>;
}

pub(crate) trait Codec {
    fn limits(&self) -> &'static Limits;
    /// The form in which two names are equal if they cannot share a directory.
    fn fold(&self, name: &str) -> String;
    /// Returns the entries that are in use before the end marker.
    fn parse(&self, directory: &[u8], is_root: bool) -> Vec<Parsed>;
    fn parse_deleted(&self, directory: &[u8]) -> Vec<DeletedEntry>;
    /// Returns an encoder for a directory that has the `existing` slots.
    fn encoder(&self, existing: &[u8]) -> Box<dyn Encoder>;
    /// Changes the fields of an entry in which `change` makes a difference.
    fn update(&self, entry: &mut [u8], change: &dyn Fn(&mut EntryMetadata));
    /// Marks the slots as deleted, and keeps the rest of them.
    fn mark_deleted(&self, entry: &mut [u8]);

    fn slot_size(&self) -> usize {
        self.limits().slot_size
    }

    /// The byte that fills slots which were never used. As the first byte of a slot it is the end marker.
    fn end_marker(&self) -> u8 {
        0
    }

    /// The position of the end marker, or the length of the directory if there is none.
    fn end(&self, directory: &[u8]) -> usize {
        let index = directory.chunks(self.slot_size()).position(|slot| slot[0] == self.end_marker());
        index.map_or(directory.len(), |index| index * self.slot_size())
    }

    /// Returns `length` bytes of slots that are free, hold nothing, and do not end the directory.
    fn vacant(&self, length: usize) -> Vec<u8>;

    /// The vacant bytes that must come before an entry of this length that would start at `at`.
    fn padding(&self, _at: usize, _length: usize, _cluster_size: u32) -> usize {
        0
    }

    /// The bytes that an entry of this length takes with the most padding that it can need.
    fn room_for(&self, length: usize) -> usize {
        length
    }

    /// Adds an entry to a directory, and returns where it starts.
    fn append(&self, directory: &mut Vec<u8>, entry: &[u8], cluster_size: u32) -> usize {
        directory.extend(self.vacant(self.padding(directory.len(), entry.len(), cluster_size)));
        directory.extend(entry);
        directory.len() - entry.len()
    }

    /// Whether a root that lies in clusters may be given more of them.
    fn root_can_grow(&self) -> bool {
        true
    }

    /// The bytes at the start of the root that are never given to a file, even if they are vacant.
    fn reserved_in_root(&self) -> usize {
        0
    }

    /// What a new subdirectory starts with, such as `.` and `..`. `parent` is 0 for the root.
    fn directory_header(&self, _own: u32, _parent: u32, _created: Moment) -> Vec<u8> {
        Vec::new()
    }

    /// Changes the clusters that a directory's header names, as far as they are given.
    fn update_header(&self, _header: &mut [u8], _own: Option<u32>, _parent: Option<u32>) {}

    /// Makes the metadata name these clusters. If it then `is_contiguous`, they need no chain.
    fn set_extents(&self, metadata: &mut EntryMetadata, runs: &[Run], _heap: Heap) {
        metadata.first = runs.first().map_or(0, |run| run.start);
        metadata.is_contiguous = false;
    }

    /// Whether a file with these clusters needs links in the table, since its entry alone cannot state them.
    fn needs_chain(&self, runs: &[Run], heap: Heap) -> bool {
        let mut metadata = EntryMetadata::default();
        self.set_extents(&mut metadata, runs, heap);
        !metadata.is_contiguous
    }
}
