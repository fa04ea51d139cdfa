//! Decides how many of the clusters that a directory's entry leads to are really the directory's.

use fat_content::Format;
use foldhash::HashSet;

use super::listing::{Listed, Listing};
use super::survey::{Dir, ROOT, Scope, is_directory_like};
use crate::dialects::exfat::record::set::MAX_DIRECTORY_BYTES;
use crate::model::clusters::chain::{End, Link};
use crate::model::clusters::heap::Heap;
use crate::model::clusters::set::length;
use crate::model::entry::node::EntryMetadata;
use crate::model::entry::slot::SLOT;
use crate::model::storage::{BLOCK, is_zero};

/// What an entry says about the length of its directory, in bytes.
///
/// The entry states the length twice (section 7.6.5). Where a contiguous directory has two different lengths, only its
/// contents show which is right.
#[derive(Clone, Copy)]
pub(super) struct StatedLengths {
    /// The length up to which the entry is believed. It is `u64::MAX` unless the entry has two lengths to choose from.
    pub sure: u64,
    /// The greatest length that the directory may have.
    pub longest: u64,
}

impl StatedLengths {
    pub fn of(metadata: &EntryMetadata, heap: Heap) -> Self {
        let EntryMetadata { size, valid, first, is_contiguous, .. } = *metadata;
        if !is_contiguous || first == 0 || (size == valid && size > 0) {
            return Self { sure: u64::MAX, longest: size.min(MAX_DIRECTORY_BYTES) };
        }
        let is_possible =
            |length: &u64| (1..=MAX_DIRECTORY_BYTES).contains(length) && length.is_multiple_of(heap.bytes_in(1));
        let possible = || [size, valid].into_iter().filter(is_possible);
        Self {
            sure: possible().min().unwrap_or(1),
            longest: possible().max().unwrap_or(size.clamp(1, MAX_DIRECTORY_BYTES)),
        }
    }
}

/// What is known about the clusters of one directory. Each number counts clusters from the directory's start.
pub(super) struct Evidence<'a> {
    listing: &'a Listing,
    /// Why the directory's chain stops.
    end: End,
    /// The clusters up to the last valid item, be it before or after the end marker.
    proven: usize,
    /// The clusters in [`StatedLengths::sure`].
    pub sure: usize,
    /// From this cluster on, the directory gives way to any other owner.
    pub first_unproven: usize,
}

impl<'a> Evidence<'a> {
    pub fn gather(scope: Scope, id: usize, dir: &Dir, lengths: StatedLengths, listing: &'a Listing, end: End) -> Self {
        let table = &scope.allocation.table;
        let heap = table.geometry.heap;
        // The root has a first cluster even if it is empty.
        let clusters_up_to = |slot: Option<usize>| {
            slot.unwrap_or(0).div_ceil(listing.directory.slots_per_cluster()).max(usize::from(id == ROOT))
        };
        let last_valid = listing.items.iter().rfind(|(_, item)| !matches!(item, Listed::Stray));
        let end_of_visible_items = last_valid.map(|(span, _)| span.end);
        let needed = clusters_up_to(end_of_visible_items);
        let proven = clusters_up_to(listing.end_of_late_sets.or(end_of_visible_items));
        let sure = heap.clusters_for(lengths.sure) as usize;
        // Where the FAT leads elsewhere, it may be the flag for contiguity that is wrong.
        let first = dir.metadata.first;
        let is_chained_too = dir.metadata.is_contiguous
            && length(&listing.directory.runs) > 1
            && matches!(table.get(scope.storage, first), Link::Next(next) if next != first + 1);
        // A chain of another length than the entry says may have run into another directory.
        let has_other_length =
            !dir.entry.is_empty() && length(&listing.directory.runs) != heap.clusters_for(lengths.longest);
        let first_unproven = if is_chained_too || has_other_length { 1 } else { needed.max(proven.min(1)).min(sure) };
        Self { listing, end, proven, sure, first_unproven }
    }

    /// Returns the index of the first cluster that is not the directory's, if there is one.
    /// `claimed_elsewhere` holds the clusters for which an earlier walk found another owner.
    pub fn first_foreign(&self, claimed_elsewhere: &HashSet<u32>) -> Option<usize> {
        let clusters = self.listing.directory.runs.iter().cloned().flatten();
        clusters.enumerate().position(|(index, cluster)| {
            self.holds_other_data(index) || (index >= self.first_unproven && claimed_elsewhere.contains(&cluster))
        })
    }

    /// Whether the contents of a cluster show that it is not the directory's.
    fn holds_other_data(&self, index: usize) -> bool {
        let directory = &self.listing.directory;
        let per_cluster = directory.slots_per_cluster();
        let slots = &directory.slots()[index * per_cluster..][..per_cluster];
        let bytes = slots.as_flattened();
        let starts_file = Format::of_opening(bytes).is_some();
        if starts_file {
            return true;
        }
        let is_after_marker = index * per_cluster >= self.listing.marker;
        if is_after_marker && index >= self.sure {
            return true;
        }
        if directory.has_unread_blocks {
            return false;
        }
        let is_noise = !is_after_marker && index >= self.proven.min(self.sure) && !is_directory_like(slots);
        // A chain that goes wrong may have led through anything.
        let is_in_broken_chain = index > 0 && self.end != End::Proper;
        is_noise || (is_in_broken_chain && !is_zero(bytes) && !slots.chunks(BLOCK / SLOT).any(is_directory_like))
    }
}
