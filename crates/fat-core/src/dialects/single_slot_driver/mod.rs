//! The driver for dialects that store each entry in a single slot: FATX and the 8-bit FAT.
//!
//! These dialects have no dot entries and no dirty flag, and their table is held in memory whole. Such a dialect
//! describes its bytes in a [`Scheme`], and this driver gives it a reader, a writer and a repair.

mod cluster_contents;
mod directory_repair;
mod editor;
mod name_repair;
pub(crate) mod names;
pub(crate) mod plain;
pub(crate) mod reader;
pub(crate) mod repair;
mod sizeless_repair;
mod survey;
pub(crate) mod table;
mod writer;

use std::ops::Range;

use crate::error::Result;
use crate::model::clusters::chain::Link;
use crate::model::clusters::set::Run;
use crate::model::dialect::codec::{Codec, Member};
use crate::model::entry::field::{FieldSpec, Record};
use crate::model::findings::finding::Finding;
use crate::model::layout::{Origin, VolumeLayout};
use crate::model::storage::Storage;

/// Bytes, and the offsets at which they belong.
pub(crate) type Writes = Vec<(u64, Vec<u8>)>;

/// Returns the file or directory in one slot, if the slot is in use.
pub(crate) fn member_in(codec: &dyn Codec, slot: &[u8]) -> Option<Member> {
    codec.parse(slot, false).pop()?.member
}

/// Describes the bytes of one volume. Clusters count from 2 here, and a value is an entry of the table as it is stored.
pub(crate) trait Scheme: Send + Sync {
    fn layout(&self) -> VolumeLayout;
    fn origin(&self) -> Origin {
        Origin::BootSector
    }
    fn codec(&self) -> &dyn Codec;
    fn fixed_root(&self) -> Option<Range<u64>>;
    fn label(&self) -> Option<String> {
        None
    }
    fn volume_id(&self) -> Option<u32> {
        None
    }
    fn boot_records(&self, storage: &dyn Storage) -> Vec<Record>;
    fn entry_fields(&self) -> &'static [FieldSpec];
    /// Returns the reason why the volume is never written to, if there is one.
    fn why_read_only(&self) -> Option<&'static str>;

    /// Reads the value of each of these clusters.
    fn read_values(&self, storage: &dyn Storage, clusters: Run) -> Result<Vec<u32>>;
    fn decode(&self, cluster: u32, value: u32) -> Link;
    fn encode(&self, link: Link) -> u32;
    /// Returns the writes that store a value in every copy of the table.
    fn store(&self, cluster: u32, value: u32) -> Writes;
    /// Returns what is wrong with the volume apart from its chains and directories, and the writes that repair it.
    fn table_fault(&self, storage: &dyn Storage) -> Option<(Finding, Writes)>;

    /// If entries state no size, the value of a file's last cluster says how much of that is used.
    fn last_cluster_marks(&self) -> Option<&dyn LastClusterMarks> {
        None
    }
    /// Whether the clusters that decode as bad are only set aside for the system.
    fn has_reserved_clusters(&self) -> bool {
        false
    }
    /// Whether a slot before the end marker is an entry or a deleted one, and no garbage.
    fn is_sound_slot(&self, _slot: &[u8]) -> bool {
        true
    }
    /// Returns the entry that a slot was, if only one of its fields is wrong.
    fn repaired_slot(&self, _slot: &[u8]) -> Option<Vec<u8>> {
        None
    }
}

/// Converts between the value of a last cluster, and the number of its bytes that a file uses.
pub(crate) trait LastClusterMarks {
    fn bytes_used(&self, value: u32) -> u64;
    fn value_for(&self, bytes_used: u64) -> u32;
}
