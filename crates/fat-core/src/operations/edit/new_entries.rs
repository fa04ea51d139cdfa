//! Writes the new entries of a directory into the slots that were allocated for them.

use super::commit::{Commit, PAGE};
use super::items::Id;
use super::slot_allocation::{AllocatedEntry, SlotAllocation, SlotChoice};
use crate::model::clusters::set::Run;
use crate::model::plan::draft::Phase;
use crate::model::plan::steps::Patch;

impl Commit<'_> {
    /// Writes the entries of one allocation. `new_runs` are the clusters that its directory has gained.
    pub fn write_new_entries(&mut self, allocation: SlotAllocation, new_runs: &[Run]) {
        let directory = allocation.directory;
        let old_bytes = self.items.all[directory].directory_bytes();
        let old_size = old_bytes.len();
        let old_end = self.items.writer.codec().end(old_bytes);

        // The tail is all that lies between the old end marker and the new one.
        let mut tail = self.vacant_tail(directory, allocation.end - old_end);
        for mut entry in allocation.entries {
            self.fill_in_clusters(&mut entry);
            match entry.choice {
                SlotChoice::Free(start) if start >= old_end => {
                    tail[start - old_end..][..entry.slots.len()].copy_from_slice(&entry.slots);
                }
                SlotChoice::Free(start) => self.write_slots(directory, Phase::Entry, start, &entry.slots),
                SlotChoice::Of(holder) => self.take_over_entry(entry.id, holder),
                SlotChoice::Own => self.rename_in_place(entry),
            }
        }
        self.clear_behind_end_marker(directory, old_end, allocation.end);
        let (in_old_clusters, in_new_clusters) = tail.split_at(tail.len().min(old_size - old_end));
        self.write_slots(directory, Phase::Entry, old_end, in_old_clusters);
        self.fill_new_clusters(new_runs, in_new_clusters);
    }

    /// Returns `length` bytes of vacant slots. If the directory is new, they start with its header.
    fn vacant_tail(&self, directory: Id, length: usize) -> Vec<u8> {
        let item = &self.items.all[directory];
        let codec = self.items.writer.codec();
        let mut tail = Vec::new();
        if item.old_entry.is_none() {
            let created = item.metadata.created.unwrap_or_default();
            tail = codec.directory_header(item.metadata.first, self.dot_dot_cluster(item.parent), created);
        }
        tail.extend(codec.vacant(length - tail.len()));
        tail
    }

    /// Brings an entry up to date, since it was encoded before its item had clusters.
    fn fill_in_clusters(&self, entry: &mut AllocatedEntry) {
        let metadata = self.items.all[entry.id].metadata;
        self.items.writer.codec().update(&mut entry.slots, &|stored| {
            stored.first = metadata.first;
            stored.size = metadata.size;
            stored.valid = metadata.valid;
            stored.is_contiguous = metadata.is_contiguous;
        });
    }

    /// Makes the old entry of `holder` describe the item `id`.
    fn take_over_entry(&mut self, id: Id, holder: Id) {
        // If the holder moves elsewhere, it must have its new entry before it loses the old one.
        let phase = if self.items.all[holder].is_kept() { Phase::Cut } else { Phase::Entry };
        self.update_old_entry(holder, self.items.all[id].metadata, phase);
        self.overwritten.insert(holder);
    }

    fn rename_in_place(&mut self, entry: AllocatedEntry) {
        let Some(old) = &self.items.all[entry.id].old_entry else { return };
        let mut slots = entry.slots;
        slots.extend(self.items.writer.codec().vacant(old.span.len() - slots.len()));
        self.write_slots(old.parent, Phase::Entry, old.span.start, &slots);
        self.overwritten.insert(entry.id);
    }

    /// Anything may be stored after an end marker. So before the marker moves, each slot up to its new position is
    /// made an end marker too.
    fn clear_behind_end_marker(&mut self, directory: Id, old_end: usize, new_end: usize) {
        let codec = self.items.writer.codec();
        let slot_size = codec.slot_size();
        let end_marker = codec.end_marker();
        let old_size = self.items.all[directory].directory_bytes().len();
        for position in (old_end + slot_size..old_size.min(new_end + 1)).step_by(slot_size) {
            if self.items.all[directory].directory_bytes()[position] != end_marker {
                self.write_slots(directory, Phase::Join, position, &vec![end_marker; slot_size]);
            }
        }
    }

    /// Writes the slots to new clusters of a directory, and end markers to the rest of those clusters.
    fn fill_new_clusters(&mut self, new_runs: &[Run], mut slots: &[u8]) {
        let heap = self.items.writer.heap();
        let end_marker = self.items.writer.codec().end_marker();
        for run in new_runs {
            let range = heap.bytes_of(run);
            let run_length = (range.end - range.start) as usize;
            let (in_this_run, rest) = slots.split_at(slots.len().min(run_length));
            slots = rest;

            // Zeros need no memory in a plan, so they are spelled out only up to the end of a page.
            let page = PAGE.min(heap.cluster_size.into()) as usize;
            let padded_length = if end_marker == 0 { in_this_run.len().next_multiple_of(page) } else { run_length };
            let mut bytes = in_this_run.to_vec();
            bytes.resize(padded_length, end_marker);
            if padded_length < run_length {
                self.contents.push(Patch::Zero(range.start + padded_length as u64..range.end));
            }
            self.contents.push(Patch::Bytes { offset: range.start, bytes });
        }
    }
}
