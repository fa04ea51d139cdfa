//! Repairs the chains and the slots of directories.

use super::repair::SingleSlotRepair;
use super::survey::HiddenEntry;
use crate::model::clusters::chain::Link;
use crate::model::clusters::set::last_of;
use crate::model::dialect::repair::{DirectoryId, Editor, ROOT_DIRECTORY};
use crate::model::entry::directory::StoredDirectory;
use crate::model::entry::shared_directory::why_undecidable;
use crate::model::findings::finding::Finding;
use crate::model::findings::kind::{self, FindingKind};
use crate::model::plan::draft::Phase;
use crate::model::wording::counted;

impl SingleSlotRepair<'_> {
    /// Returns `None` if the directory cannot be read. `repair_directory_chain` reports that.
    pub(super) fn read_directory(&self, id: DirectoryId) -> Option<StoredDirectory> {
        self.tree.read(self.scope(None), id).ok()
    }

    /// Makes a finding at the entry of a directory, or at its first cluster if it has no entry.
    fn directory_finding(&self, id: DirectoryId, kind: &'static FindingKind, message: &str) -> Finding {
        let directory = &self.tree.directories[id];
        let offset = match &directory.entry {
            Some(entry) => entry.slots[0],
            None => self.editor.table.heap.cluster_offset(directory.first),
        };
        Finding::new(kind, offset, message).at(self.tree.path(id))
    }

    pub(super) fn repair_directory_chain(&mut self, id: DirectoryId) {
        let directory = &self.tree.directories[id];
        if directory.is_unreadable {
            let finding = self.directory_finding(id, &kind::DIRECTORY_UNREADABLE, "the directory cannot be read");
            return self.log.leave(finding, "repair a copy made with a rescue tool");
        }
        let Some(last) = last_of(&directory.runs) else { return self.remove_entry_without_directory(id) };
        if self.editor.link_of(last) == Link::End {
            return;
        }
        let message = "the directory's chain is broken, or runs into something else";
        let finding = self.directory_finding(id, &kind::DIRECTORY_CHAIN, message);
        if self.log.propose(finding.repair("end it after its entries")) {
            self.editor.link_runs(Phase::Join, &directory.runs, Link::End);
        }
    }

    /// Removes the entry of a directory that has no cluster of its own.
    fn remove_entry_without_directory(&mut self, id: DirectoryId) {
        let directory = &self.tree.directories[id];
        let Some(entry) = &directory.entry else { return };
        let finding = if directory.is_shared {
            self.directory_finding(id, &kind::DIRECTORY_CYCLE, "it leads to a directory that another entry has")
        } else {
            self.directory_finding(id, &kind::DIRECTORY_MISSING, "its first cluster holds no directory")
                .leaves_damaged("its name is lost")
        };
        let rival_entry = directory.rival.and_then(|rival| self.tree.directories[rival].entry.as_ref());
        let obstacle = rival_entry.and_then(|rival| {
            let medium = &self.editor.draft.overlay.base;
            why_undecidable(medium, [entry.slots[0], rival.slots[0]], self.tree.has_lost_directory)
        });
        if self.log.propose_unless(obstacle, finding.repair("remove the entry")) {
            self.editor.delete_entry(Phase::Cut, &entry.slots);
        }
    }

    pub(super) fn repair_garbage(&mut self, id: DirectoryId) {
        if !self.tree.directories[id].has_garbage {
            return;
        }
        let Some(mut stored) = self.read_directory(id) else { return };
        let scheme = self.editor.table.scheme.clone();
        let codec = scheme.codec();
        let size = codec.slot_size();
        let is_garbage = |&position: &usize| !scheme.is_sound_slot(&stored.bytes[position..][..size]);
        let positions: Vec<usize> = (0..codec.end(&stored.bytes)).step_by(size).filter(is_garbage).collect();
        let Some(&first) = positions.first() else { return };
        let message = format!("the directory has {} of garbage", counted(positions.len() as u64, "slot"));
        let finding = Finding::new(&kind::DIRECTORY_GARBAGE, stored.offset_of(first), message).at(self.tree.path(id));
        if !self.log.propose(finding.repair("restore the entries that can be told, and clear the rest")) {
            return;
        }
        for position in positions {
            let slot = scheme.repaired_slot(&stored.bytes[position..][..size]).unwrap_or_else(|| codec.vacant(size));
            stored.write(&mut self.editor.draft, Phase::Entry, position, &slot, size);
        }
    }

    /// Entries after the end marker are brought back only if they lead to clusters that would otherwise be lost.
    pub(super) fn reveal_hidden_entries(&mut self, id: DirectoryId) {
        let owners = self.tree.directories[id].after_end.iter().filter(|entry| self.leads_to_lost_clusters(entry));
        let positions: Vec<usize> = owners.map(|entry| entry.position).collect();
        let Some(&last) = positions.last() else { return };
        let Some(mut stored) = self.read_directory(id) else { return };
        if last >= stored.bytes.len() {
            return;
        }
        let scheme = self.editor.table.scheme.clone();
        let codec = scheme.codec();
        let size = codec.slot_size();
        let end = codec.end(&stored.bytes);
        let message = format!("the end marker hides {}", counted(positions.len() as u64, "entry"));
        let finding = Finding::new(&kind::HIDDEN_ENTRIES, stored.offset_of(end), message).at(self.tree.path(id));
        if !self.log.propose(finding.repair("close the gap")) {
            return;
        }
        if last + size < stored.bytes.len() {
            stored.write(&mut self.editor.draft, Phase::Join, last + size, &[codec.end_marker()], size);
        }
        for position in (end..last).step_by(size).filter(|position| positions.binary_search(position).is_err()) {
            let mut slot = stored.bytes[position..][..size].to_vec();
            codec.mark_deleted(&mut slot);
            // The old end marker is removed last, so that no stale entry ever comes into view.
            let phase = if position == end { Phase::Entry } else { Phase::Join };
            stored.write(&mut self.editor.draft, phase, position, &slot, size);
        }
    }

    fn leads_to_lost_clusters(&self, entry: &HiddenEntry) -> bool {
        if !self.editor.table.is_allocated(entry.first) {
            return false;
        }
        // The survey claims the clusters of lost directories too.
        let below_root = &self.tree.directories[ROOT_DIRECTORY + 1..];
        !self.tree.claimed.contains(entry.first)
            || below_root.iter().any(|directory| directory.entry.is_none() && directory.first == entry.first)
    }
}
