//! What a dialect provides, so that the verifier can read a volume as a plain driver does.
//!
//! Such a driver believes the boot sector, follows one table, and ends a directory at its end marker. It infers
//! nothing. An implementation may decode records with the dialect's own types, but must not use a check or a repair.

use std::ops::Range;

use crate::model::clusters::chain::Link;
use crate::model::clusters::heap::Heap;
use crate::model::clusters::set::Run;
use crate::model::entry::node::EntryMetadata;
use crate::model::storage::Storage;

#[derive(Clone, PartialEq, Eq)]
pub(crate) enum RootPlace {
    /// These bytes, outside the clusters that files can have.
    Fixed(Range<u64>),
    Cluster(u32),
}

/// A file or a directory.
pub(crate) struct PlainEntry {
    /// Where its slots are in the bytes of its directory.
    pub span: Range<usize>,
    pub metadata: EntryMetadata,
}

pub(crate) struct PlainName {
    pub text: String,
    /// The short name, which opens the file too.
    pub alias: Option<String>,
    /// Whether the name is illegal, or its slots are damaged.
    pub is_damaged: bool,
}

/// A table that lies in clusters, such as exFAT's bitmap.
pub(crate) struct PlainTable {
    pub runs: Vec<Run>,
    /// Whether more than its entry shows that it lies there.
    pub is_proven: bool,
}

/// One layout. The methods take the storage, so that one driver can read a volume before and after a plan.
pub(crate) trait PlainDriver {
    fn heap(&self) -> Heap;
    fn root(&self) -> RootPlace;

    /// Whether a driver was interrupted.
    fn is_dirty(&self) -> bool {
        false
    }

    /// The bytes that the links of these clusters are read from.
    fn link_bytes(&self, clusters: Run) -> Range<u64>;

    /// The links of these clusters. One that cannot be read is free.
    fn read_links(&self, storage: &dyn Storage, clusters: Run) -> Vec<Link>;

    /// Whether another copy of the table has other links for these clusters.
    fn copies_differ(&self, _storage: &dyn Storage, _clusters: Run) -> bool {
        false
    }

    /// Whether a bitmap marks one of these clusters as free. Returns `None` if the dialect has no bitmap.
    fn is_free_in_bitmap(&self, _storage: &dyn Storage, _clusters: Run) -> Option<bool> {
        None
    }

    /// The bytes that a file uses of its last cluster. Returns `None` if the entries state the sizes.
    fn bytes_in_last_cluster(&self, _storage: &dyn Storage, _cluster: u32) -> Option<u64> {
        None
    }

    /// The most bytes that a directory can have.
    fn longest_directory(&self) -> u64;

    /// Whether these slots include an end marker.
    fn has_end_marker(&self, slots: &[u8]) -> bool;

    /// The entries before the end marker.
    fn entries(&self, directory: &[u8]) -> Vec<PlainEntry>;

    /// The name in the slots of one entry.
    fn name(&self, slots: &[u8]) -> PlainName;

    /// The clusters that `.` and `..` name, as far as the bytes start with them.
    fn dots(&self, _bytes: &[u8]) -> [Option<u32>; 2] {
        [None, None]
    }

    /// Whether more than the boot sector's word bears the layout out: a checksum, a backup, or the tables' places.
    fn is_layout_corroborated(&self, _storage: &dyn Storage) -> bool {
        true
    }

    /// Whether a block before the clusters is a reserved one or a table's, even if the layout is wrong.
    fn is_proven_table_block(&self, _storage: &dyn Storage, _offset: u64) -> bool {
        true
    }

    /// Whether the bytes hold slots that chance cannot supply, such as an entry with a checksum that is right.
    fn has_unmistakable_entry(&self, _bytes: &[u8]) -> bool {
        false
    }

    fn tables(&self) -> &[PlainTable] {
        &[]
    }
}
