//! Repairs the chains, the slots and the names of directories.

use foldhash::HashMap;

use super::repair::SimpleRepair;
use crate::model::clusters::chain::Link;
use crate::model::clusters::set::last_of;
use crate::model::dialect::codec::{Member, NewEntry};
use crate::model::dialect::repair::{DirectoryId, Editor, NameRank, ROOT_DIRECTORY};
use crate::model::entry::name::with_tail;
use crate::model::entry::shared_directory::why_undecidable;
use crate::model::findings::finding::Finding;
use crate::model::findings::kind;
use crate::model::plan::draft::Phase;
use crate::model::wording::counted;

impl SimpleRepair<'_> {
    pub(super) fn repair_directory_chain(&mut self, id: DirectoryId) {
        let (directory, heap) = (&self.tree.directories[id], self.editor.table.heap);
        let offset = directory.entry.as_ref().map_or(heap.cluster_offset(directory.first), |entry| entry.slots[0]);
        let finding = |kind, message: &str| Finding::new(kind, offset, message).at(self.tree.path(id));
        if directory.is_unreadable {
            let finding = finding(&kind::DIRECTORY_UNREADABLE, "the directory cannot be read");
            self.log.leave(finding, "repair a copy made with a rescue tool");
        } else if let Some(last) = last_of(&directory.runs) {
            let message = "the directory's chain is broken, or runs into something else";
            if self.editor.link_of(last) != Link::End
                && self.log.propose(finding(&kind::DIRECTORY_CHAIN, message).repair("end it after its entries"))
            {
                self.editor.link_runs(Phase::Join, &directory.runs, Link::End);
            }
        } else if let Some(entry) = &directory.entry {
            let finding = match directory.is_shared {
                true => finding(&kind::DIRECTORY_CYCLE, "it leads to a directory that another entry has"),
                false => finding(&kind::DIRECTORY_MISSING, "its first cluster holds no directory")
                    .leaves_damaged("its name is lost"),
            };
            let rival = directory.rival.and_then(|rival| self.tree.directories[rival].entry.as_ref());
            let obstacle = rival.and_then(|rival| {
                let medium = &self.editor.draft.overlay.base;
                why_undecidable(medium, [offset, rival.slots[0]], self.tree.has_lost_directory)
            });
            if self.log.propose_unless(obstacle, finding.repair("remove the entry")) {
                self.editor.delete_entry(Phase::Cut, &entry.slots);
            }
        }
    }

    pub(super) fn repair_garbage(&mut self, id: DirectoryId) {
        let stored = self.tree.directories[id].has_garbage.then(|| self.tree.read(self.scope(None), id));
        let (Some(Ok(mut stored)), scheme) = (stored, self.editor.table.scheme.clone()) else { return };
        let (codec, size) = (scheme.codec(), scheme.codec().slot_size());
        let mut positions: Vec<usize> = (0..codec.end(&stored.bytes)).step_by(size).collect();
        positions.retain(|&position| !scheme.is_sound_slot(&stored.bytes[position..][..size]));
        let Some(&first) = positions.first() else { return };
        let message = format!("the directory has {} of garbage", counted(positions.len() as u64, "slot"));
        let finding = Finding::new(&kind::DIRECTORY_GARBAGE, stored.offset_of(first), message).at(self.tree.path(id));
        if self.log.propose(finding.repair("restore the entries that can be told, and clear the rest")) {
            for position in positions {
                let slot = scheme.mend_slot(&stored.bytes[position..][..size]).unwrap_or_else(|| codec.vacant(size));
                stored.write(&mut self.editor.draft, Phase::Entry, position, &slot, size);
            }
        }
    }

    /// Entries after the end marker count only if they lead to clusters that would else be lost.
    pub(super) fn reveal_hidden_entries(&mut self, id: DirectoryId) {
        let starts_lost_directory = |first: u32| {
            self.tree.directories[ROOT_DIRECTORY + 1..]
                .iter()
                .any(|other| other.entry.is_none() && other.first == first)
        };
        let is_owner = |&&(_, first): &&(usize, u32)| {
            self.editor.table.is_allocated(first)
                && (!self.tree.claimed.contains(first) || starts_lost_directory(first))
        };
        let owners: Vec<usize> =
            self.tree.directories[id].after_end.iter().filter(is_owner).map(|pair| pair.0).collect();
        let Some(&last) = owners.last() else { return };
        let (Ok(mut stored), scheme) = (self.tree.read(self.scope(None), id), self.editor.table.scheme.clone()) else {
            return;
        };
        let (codec, size) = (scheme.codec(), scheme.codec().slot_size());
        let end = codec.end(&stored.bytes);
        if last >= stored.bytes.len() {
            return;
        }
        let message = format!("the end marker hides {}", counted(owners.len() as u64, "entry"));
        let finding = Finding::new(&kind::HIDDEN_ENTRIES, stored.offset_of(end), message).at(self.tree.path(id));
        if !self.log.propose(finding.repair("close the gap")) {
            return;
        }
        // The old marker goes last, so that nothing stale comes into view.
        if last + size < stored.bytes.len() {
            stored.write(&mut self.editor.draft, Phase::Join, last + size, &[codec.end_marker()], size);
        }
        for position in (end..last).step_by(size).filter(|position| owners.binary_search(position).is_err()) {
            let mut slot = stored.bytes[position..][..size].to_vec();
            codec.mark_deleted(&mut slot);
            let phase = if position == end { Phase::Entry } else { Phase::Join };
            stored.write(&mut self.editor.draft, phase, position, &slot, size);
        }
    }

    pub(super) fn repair_equal_names(&mut self, id: DirectoryId, rank: NameRank) {
        let stored = self.tree.directories[id].has_equal_names.then(|| self.tree.read(self.scope(None), id));
        let (Some(Ok(mut stored)), scheme) = (stored, self.editor.table.scheme.clone()) else { return };
        let (codec, size) = (scheme.codec(), scheme.codec().slot_size());
        let parsed = codec.parse(&stored.bytes, id == ROOT_DIRECTORY).into_iter();
        let mut members: Vec<(usize, Member)> =
            parsed.filter_map(|parsed| Some((parsed.span.start, parsed.member?))).collect();
        members.sort_by_cached_key(|(position, member)| {
            std::cmp::Reverse(rank(&self.editor, &member.metadata, &[stored.offset_of(*position)]))
        });
        let mut holders: HashMap<String, usize> =
            members.iter().rev().map(|(position, member)| (codec.fold(&member.name), *position)).collect();
        let mut tail = 0;
        for (position, member) in members {
            let (holder, offset) = (holders[&codec.fold(&member.name)], stored.offset_of(position));
            let finding = |kind, message| Finding::new(kind, offset, message).at(self.tree.path_in(id, &member.name));
            let old = stored.bytes[position..][..size].to_vec();
            if holder == position {
                continue;
            } else if stored.bytes[holder..][..size] == old {
                if self.log.propose(finding(&kind::DUPLICATE_ENTRY, "the entry is there twice").repair("remove one")) {
                    self.editor.delete_entry(Phase::Cut, &[offset]);
                }
                continue;
            }
            let (units, mut name) = (member.name.encode_utf16().collect::<Vec<_>>(), member.name.clone());
            while holders.contains_key(&codec.fold(&name)) {
                tail += 1;
                name = String::from_utf16_lossy(&with_tail(&units, tail, codec.limits().longest_name));
            }
            holders.insert(codec.fold(&name), position);
            let finding = finding(&kind::DUPLICATE_NAME, "another entry has the same name");
            if self.log.propose(finding.repair(format!("change it to {name}"))) {
                let slot = codec.encoder(&[]).encode(&NewEntry { old: &old, ..NewEntry::new(&name, member.metadata) });
                stored.write(&mut self.editor.draft, Phase::Entry, position, &slot, size);
            }
        }
    }
}
