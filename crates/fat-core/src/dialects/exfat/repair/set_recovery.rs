//! Makes a valid entry set from damaged slots.
//!
//! A set's checksum can prove which field is damaged: each is put back in turn, and the version with the right sum is
//! the original. Failing that, a set whose structure is whole is sealed again, and one that has lost its file entry or
//! its name gets new ones if it leads to lost clusters.

use super::checker::Checker;
use crate::dialects::exfat::check::lost::Lost;
use crate::dialects::exfat::check::survey::{Survey, is_directory_like};
use crate::dialects::exfat::record::set::{self, NO_FAT_CHAIN, Set, UNITS_PER_SLOT, kind as slot_kind};
use crate::dialects::exfat::record::sum;
use crate::model::clusters::ending::{Ending, Endings};
use crate::model::clusters::set::last_of;
use crate::model::clusters::space::FreeSpace;
use crate::model::entry::name;
use crate::model::entry::node::EntryMetadata;
use crate::model::entry::slot::{self, Slot, attribute};
use crate::model::storage::{BLOCK, read_array};

/// How many lost runs are tried as a set's first cluster. With more, a checksum of 16 bits proves too little.
const MAX_STARTS: usize = 256;
/// With no more lost runs than this, a match of the checksum is unlikely to be chance.
const FEW_STARTS: usize = 16;

/// A set has at least a file entry, a stream and one name entry.
const MIN_SLOTS: usize = 3;

/// The offset of SecondaryCount in a file entry (section 7.4).
const SECONDARY_COUNT: usize = 1;

/// The offsets of the fields of a stream entry (section 7.6).
mod stream_field {
    pub const FLAGS: usize = 1;
    pub const NAME_LENGTH: usize = 3;
    pub const NAME_HASH: usize = 4;
    pub const VALID_DATA_LENGTH: usize = 8;
    pub const FIRST_CLUSTER: usize = 20;
    pub const DATA_LENGTH: usize = 24;
}

pub(super) struct DamagedSet<'a, 'c> {
    pub checker: &'a Checker<'c>,
    pub survey: &'a Survey,
    pub lost: &'a Lost,
    /// The slots from the place of the file entry up to the next valid item.
    pub slots: &'a [Slot],
    /// Whether a power cut may have come between the sector with its checksum and the one with its stream.
    pub may_be_torn: bool,
}

pub(super) struct RecoveredSet {
    pub slots: Vec<Slot>,
    /// How it was repaired, in the words of the report.
    pub repair: &'static str,
    /// Whether its checksum proves that it is the original.
    pub is_proven: bool,
}

impl DamagedSet<'_, '_> {
    pub fn recover(&self) -> Option<RecoveredSet> {
        if self.slots.len() < MIN_SLOTS {
            return None;
        }
        self.restore_by_checksum().or_else(|| self.rebuild())
    }

    /// Returns what the slots say as they are.
    fn stated(&self) -> EntryMetadata {
        Set(self.slots).metadata()
    }

    fn owns_lost_clusters(&self) -> bool {
        self.lost.contains(self.stated().first)
    }

    fn name_length(&self) -> usize {
        self.slots[1][stream_field::NAME_LENGTH].into()
    }

    fn name_slots(&self) -> usize {
        self.name_length().div_ceil(UNITS_PER_SLOT)
    }

    /// Counts the first slot and the secondary entries that follow it.
    fn slots_in_a_row(&self) -> usize {
        1 + self.slots[1..].iter().take_while(|slot| set::is_secondary(slot)).count()
    }

    fn restore_by_checksum(&self) -> Option<RecoveredSet> {
        let by_count = usize::from(self.slots[0][SECONDARY_COUNT]) + 1;
        let by_name = 2 + self.name_slots();
        for length in [by_count, by_name, self.slots_in_a_row()] {
            if !(MIN_SLOTS..=self.slots.len()).contains(&length) {
                continue;
            }
            let slots = &self.slots[..length];
            let has_deleted_slot = slots.iter().any(|slot| set::has_known_kind(slot) && !set::is_in_use(slot));
            // Half a set that owns nothing was being deleted, or has not been written.
            let is_wanted = self.owns_lost_clusters() || !(has_deleted_slot || slots.iter().any(|slot| slot[0] == 0));
            for version in self.versions(slots) {
                if self.is_credible(&version) && Set::parse(&version).is_some() && is_wanted {
                    // The clusters of a set that was being deleted may have gone to another file since.
                    let is_proven = !has_deleted_slot;
                    let repair = "restore the field that its checksum points to";
                    return Some(RecoveredSet { slots: version, repair, is_proven });
                }
            }
        }
        None
    }

    /// Returns versions of the slots in which the count, the types and at most one other field are put back.
    fn versions(&self, slots: &[Slot]) -> Vec<Vec<Slot>> {
        let mut base = slots.to_vec();
        base[0][0] = slot_kind::FILE;
        base[0][SECONDARY_COUNT] = (slots.len() - 1) as u8;
        base[1][0] = slot_kind::STREAM;
        for slot in base.iter_mut().skip(2).take(self.name_slots()) {
            slot[0] = slot_kind::NAME;
        }
        let with_field = |offset: usize, bytes: &[u8]| {
            let mut version = base.clone();
            version[1][offset..offset + bytes.len()].copy_from_slice(bytes);
            version
        };
        let stream = base[1];
        let units: Vec<u16> = Set(&base).units().collect();
        let name_length = stored_name(&base[2..]).count();
        let mut versions = vec![
            base.clone(),
            with_field(stream_field::FLAGS, &[stream[stream_field::FLAGS] ^ NO_FAT_CHAIN]),
            with_field(stream_field::NAME_LENGTH, &[name_length as u8]),
            with_field(stream_field::NAME_HASH, &self.checker.editor.codec.0.hash(&units).to_le_bytes()),
            with_field(stream_field::VALID_DATA_LENGTH, &stream[stream_field::DATA_LENGTH..][..8]),
            with_field(stream_field::DATA_LENGTH, &stream[stream_field::VALID_DATA_LENGTH..][..8]),
        ];
        for run in self.lost.runs.iter().take(MAX_STARTS) {
            versions.push(with_field(stream_field::FIRST_CLUSTER, &run.start.to_le_bytes()));
        }
        versions
    }

    fn is_credible(&self, version: &[Slot]) -> bool {
        let stated = self.stated();
        let metadata = Set(version).metadata();
        // A torn set has a whole stream, either the old or the new one. Its checksum is that of the other stream, and
        // would point to a wrong size.
        if self.may_be_torn && self.owns_lost_clusters() && metadata.size != stated.size {
            return false;
        }
        metadata.first == stated.first || self.is_better_place(&metadata)
    }

    /// Whether more than the checksum's 16 bits speaks for another first cluster.
    fn is_better_place(&self, moved: &EntryMetadata) -> bool {
        let scope = self.checker.scope();
        let Some(last) = self.lost.extents_of(scope, moved).and_then(|runs| last_of(&runs)) else { return false };
        let endings = Endings::new(self.checker.editor.storage(), self.checker.editor.heap(), &[]);
        endings.judge(last, moved.size) == Ending::Confirms
            || (self.lost.runs.len() <= FEW_STARTS && self.lost.extents_of(scope, &self.stated()).is_none())
    }

    /// Seals the set again, with a new name and a new file entry if it has lost those.
    fn rebuild(&self) -> Option<RecoveredSet> {
        if self.slots[1][0] != slot_kind::STREAM || self.name_length() == 0 {
            return None;
        }
        let mut units: Vec<u16> = stored_name(&self.slots[2..]).take(self.name_length()).collect();
        let has_name = units.len() == self.name_length();
        let has_file_entry = self.slots[0][0] == slot_kind::FILE;
        let is_whole = has_name && has_file_entry;
        if !is_whole && !self.owns_lost_clusters() {
            return None;
        }
        if units.is_empty() || name::is_reserved(&units) {
            units = format!("FILE{:04}.CHK", self.stated().first % 10_000).encode_utf16().collect();
        }
        let kept = if has_name { self.slots_in_a_row() } else { 2 };
        let mut slots = set::renamed(&self.slots[..kept], &units, &self.checker.editor.codec.0);
        if !has_file_entry {
            slots[0] = self.new_file_entry(&Set(&slots).metadata());
            sum::seal(&mut slots);
        }
        // Nothing proves that the first cluster is not the damaged field. If it is cleared, a later pass looks for the
        // file's own clusters.
        if !Set(&slots).metadata().is_directory() && self.is_misplaced() {
            let metadata = EntryMetadata { first: 0, ..Set(&slots).metadata() };
            set::update(&mut slots, &metadata);
        }
        let repair = if is_whole { "correct its checksum" } else { "rebuild it from what is left" };
        Some(RecoveredSet { slots, repair, is_proven: false })
    }

    /// Makes a file entry for a stream. What its first cluster holds shows whether it is a directory.
    fn new_file_entry(&self, stream: &EntryMetadata) -> Slot {
        let editor = &self.checker.editor;
        let heap = editor.heap();
        let holds_entries = read_array::<BLOCK>(editor.storage(), heap.cluster_offset(stream.first))
            .is_some_and(|bytes| is_directory_like(slot::slots(&bytes)));
        let is_directory = holds_entries && stream.size.is_multiple_of(heap.bytes_in(1));
        let attributes = if is_directory { attribute::DIRECTORY } else { attribute::ARCHIVE };
        set::encode("_", &EntryMetadata::new(attributes, self.checker.now.into()), &editor.codec.0)[0]
    }

    /// Whether the clusters that the set names are plainly not its own.
    fn is_misplaced(&self) -> bool {
        let heap = self.checker.editor.heap();
        let EntryMetadata { first, size, is_contiguous, .. } = self.stated();
        if !heap.has_cluster(first) {
            return false;
        }
        if self.survey.claimed.contains(first) {
            return true;
        }
        let run = first..first.saturating_add(heap.clusters_for(size)).min(heap.end());
        // After a power cut, a first cluster that is not allocated may only mean that the bitmap is behind.
        let may_be_shifted = self.lost.contains(first - 1) || (!self.lost.contains(first) && !self.checker.is_dirty());
        is_contiguous && !run.is_empty() && !self.lost.covers(&run) && may_be_shifted
    }
}

/// Returns the units of the name entries that the slots start with, up to the first zero.
fn stored_name(slots: &[Slot]) -> impl Iterator<Item = u16> {
    slots.iter().take_while(|slot| slot[0] == slot_kind::NAME).flat_map(set::units_of).take_while(|&unit| unit != 0)
}
