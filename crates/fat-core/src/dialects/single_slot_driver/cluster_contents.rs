//! Judges by the contents of a cluster whether it is part of a directory. These dialects have no dot entries that would
//! show it, and any text has slots with possible names.

use super::member_in;
use super::survey::Scope;
use crate::error::Result;
use crate::model::clusters::chain::Link;
use crate::model::clusters::ending::looks_unwritten;
use crate::model::clusters::set::ClusterSet;
use crate::model::entry::node::EntryMetadata;
use crate::model::storage::read_vec;

/// A chain that holds for this many links is no accident.
const PROVEN_LINKS: u32 = 256;

/// What a slot must have to count as an entry.
#[derive(Clone, Copy, PartialEq)]
enum Proof {
    /// It must have a date, and a place and a size that the volume can have.
    Date,
    /// It must also have a chain of its own with the length for that size.
    Chain,
}

/// The slots before the end marker of one cluster.
#[derive(Clone, Copy)]
pub(super) struct SlotCounts {
    pub used: usize,
    /// The number of used slots that are sound, or can be repaired.
    sound: usize,
}

impl Scope<'_> {
    fn read_cluster(&self, cluster: u32) -> Result<Vec<u8>> {
        let heap = self.table.heap;
        read_vec(self.storage, heap.cluster_offset(cluster), heap.cluster_size as usize)
    }

    pub(super) fn count_slots(&self, cluster: u32) -> Result<SlotCounts> {
        let scheme = &self.table.scheme;
        let bytes = self.read_cluster(cluster)?;
        let used = bytes[..scheme.codec().end(&bytes)].chunks(scheme.codec().slot_size());
        let is_sound = |slot: &&[u8]| scheme.is_sound_slot(slot) || scheme.repaired_slot(slot).is_some();
        Ok(SlotCounts { used: used.len(), sound: used.filter(is_sound).count() })
    }

    /// Whether a cluster that the chain of a directory reaches before the end marker holds something else. The more
    /// garbage it has, the stronger the proof must be that it also has an entry.
    pub(super) fn is_foreign(&self, cluster: u32, SlotCounts { used, sound }: SlotCounts) -> bool {
        if sound == used {
            return false;
        }
        let are_most_sound = 2 * sound >= used;
        if are_most_sound && self.holds_entry(cluster, Proof::Date) {
            return false;
        }
        !self.holds_entry(cluster, Proof::Chain)
    }

    /// Whether a cluster that the chain of a directory reaches after the end marker can be part of that directory.
    pub(super) fn may_follow_end_marker(&self, cluster: u32) -> bool {
        self.table.is_allocated(cluster)
            && (looks_unwritten(self.storage, self.table.heap, cluster) || self.holds_entry(cluster, Proof::Date))
    }

    fn holds_entry(&self, cluster: u32, proof: Proof) -> bool {
        let Ok(bytes) = self.read_cluster(cluster) else { return false };
        bytes.chunks(self.table.scheme.codec().slot_size()).any(|slot| self.is_entry(slot, proof))
    }

    fn is_entry(&self, slot: &[u8], proof: Proof) -> bool {
        let Some(metadata) = self.metadata_in(slot) else { return false };
        let heap = self.table.heap;
        let is_possible = metadata.first < heap.end() && metadata.size <= heap.size;
        is_possible && metadata.modified.is_some() && (proof == Proof::Date || self.has_own_chain(&metadata))
    }

    /// Reads a slot that is live, deleted, or wrong in only one field.
    fn metadata_in(&self, slot: &[u8]) -> Option<EntryMetadata> {
        let codec = self.table.scheme.codec();
        let repaired = self.table.scheme.repaired_slot(slot);
        match member_in(codec, repaired.as_deref().unwrap_or(slot)) {
            Some(member) => Some(member.metadata),
            None => codec.parse_deleted(slot).pop().map(|entry| entry.metadata),
        }
    }

    /// Whether an entry names the start of a chain that has the length for its size. A long chain is not followed to
    /// its end.
    fn has_own_chain(&self, metadata: &EntryMetadata) -> bool {
        let first = metadata.first;
        if !self.table.is_allocated(first) || self.table.get(first - 1) == Link::Next(first) {
            return false;
        }
        let needed = self.table.heap.clusters_for(metadata.size).max(1);
        let followed = self.table.follow(first).take(needed.min(PROVEN_LINKS) as usize + 1).count();
        followed == needed.min(PROVEN_LINKS + 1) as usize
    }

    /// Whether a cluster holds nothing but entries, one of which leads to clusters that nothing else has.
    pub(super) fn starts_lost_directory(&self, cluster: u32, claimed: &ClusterSet) -> bool {
        let codec = self.table.scheme.codec();
        // The first slot rules out most clusters, without the cost of reading all of them.
        let first_slot = read_vec(self.storage, self.table.heap.cluster_offset(cluster), codec.slot_size());
        if !first_slot.is_ok_and(|slot| self.table.scheme.is_sound_slot(&slot)) {
            return false;
        }
        if !self.count_slots(cluster).is_ok_and(|counts| counts.sound == counts.used) {
            return false;
        }
        let Ok(bytes) = self.read_cluster(cluster) else { return false };
        let members = codec.parse(&bytes, false).into_iter().filter_map(|parsed| parsed.member);
        let mut firsts = members.map(|member| member.metadata.first);
        firsts.any(|first| first != cluster && self.table.is_allocated(first) && !claimed.contains(first))
    }
}
