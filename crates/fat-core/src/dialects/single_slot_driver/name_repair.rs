//! Makes the names in a directory unique.

use std::cmp::Reverse;

use foldhash::HashMap;

use super::repair::SingleSlotRepair;
use crate::model::dialect::codec::{Codec, Member, NewEntry};
use crate::model::dialect::repair::{DirectoryId, Editor, NameRank, ROOT_DIRECTORY};
use crate::model::entry::directory::StoredDirectory;
use crate::model::entry::name::with_tail;
use crate::model::findings::finding::Finding;
use crate::model::findings::kind;
use crate::model::plan::draft::Phase;

/// The names that are taken in one directory.
struct Names<'c> {
    codec: &'c dyn Codec,
    /// The position of the entry that keeps each name. The names are folded.
    holders: HashMap<String, usize>,
    last_tail: u32,
}

impl<'c> Names<'c> {
    /// The first member that has a name keeps it.
    fn of(codec: &'c dyn Codec, members: &[(usize, Member)]) -> Self {
        let mut holders = HashMap::default();
        for (position, member) in members {
            holders.entry(codec.fold(&member.name)).or_insert(*position);
        }
        Self { codec, holders, last_tail: 0 }
    }

    fn holder_of(&self, name: &str) -> usize {
        self.holders[&self.codec.fold(name)]
    }

    /// Adds a numeric tail that makes the name unique, and reserves the result for the entry at `position`.
    fn reserve_with_tail(&mut self, name: &str, position: usize) -> String {
        let units: Vec<u16> = name.encode_utf16().collect();
        let mut new_name = name.to_owned();
        while self.holders.contains_key(&self.codec.fold(&new_name)) {
            self.last_tail += 1;
            new_name = String::from_utf16_lossy(&with_tail(&units, self.last_tail, self.codec.limits().longest_name));
        }
        self.holders.insert(self.codec.fold(&new_name), position);
        new_name
    }
}

impl SingleSlotRepair<'_> {
    /// Of the entries that have the same name, the one with the best rank keeps it. An exact copy of that entry is
    /// removed, and any other is renamed.
    pub(super) fn repair_equal_names(&mut self, id: DirectoryId, rank: NameRank) {
        if !self.tree.directories[id].has_equal_names {
            return;
        }
        let Some(mut stored) = self.read_directory(id) else { return };
        let scheme = self.editor.table.scheme.clone();
        let codec = scheme.codec();
        let size = codec.slot_size();
        let members = self.members_by_rank(id, &stored, rank);
        let mut names = Names::of(codec, &members);
        for (position, member) in members {
            let holder = names.holder_of(&member.name);
            if holder == position {
                continue;
            }
            let offset = stored.offset_of(position);
            let finding = |kind, message| Finding::new(kind, offset, message).at(self.tree.path_in(id, &member.name));
            let old = stored.bytes[position..][..size].to_vec();
            if stored.bytes[holder..][..size] == old {
                if self.log.propose(finding(&kind::DUPLICATE_ENTRY, "the entry is there twice").repair("remove one")) {
                    self.editor.delete_entry(Phase::Cut, &[offset]);
                }
                continue;
            }
            let name = names.reserve_with_tail(&member.name, position);
            let finding = finding(&kind::DUPLICATE_NAME, "another entry has the same name");
            if self.log.propose(finding.repair(format!("change it to {name}"))) {
                let slot = codec.encoder(&[]).encode(&NewEntry { old: &old, ..NewEntry::new(&name, member.metadata) });
                stored.write(&mut self.editor.draft, Phase::Entry, position, &slot, size);
            }
        }
    }

    /// Returns the members of a directory with their byte positions. The one with the best rank comes first.
    fn members_by_rank(&self, id: DirectoryId, stored: &StoredDirectory, rank: NameRank) -> Vec<(usize, Member)> {
        let mut members = Vec::new();
        for parsed in self.editor.codec().parse(&stored.bytes, id == ROOT_DIRECTORY) {
            if let Some(member) = parsed.member {
                members.push((parsed.span.start, member));
            }
        }
        members.sort_by_cached_key(|(position, member)| {
            Reverse(rank(&self.editor, &member.metadata, &[stored.offset_of(*position)]))
        });
        members
    }
}
