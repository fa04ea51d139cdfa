//! The repairs to directories that need free clusters or slots, and so wait until all files have theirs:
//! new first clusters and dot entries.

use foldhash::HashMap;

use crate::dialects::fat::check::survey::{DirId, Head, Survey, is_dot_entry};
use crate::dialects::fat::record::fat_type::Link;
use crate::dialects::fat::record::slot::{self, SLOT, ShortEntry, VACANT, attribute};
use crate::dialects::fat::repair::checker::Checker;
use crate::dialects::fat::repair::directory::heads::describe;
use crate::dialects::fat::volume::directory::items;
use crate::model::clusters::set::runs_of;
use crate::model::clusters::space::FreeSpace;
use crate::model::dialect::repair::{Editor, StoredEntry};
use crate::model::entry::appender::Appender;
use crate::model::entry::directory::{StoredDirectory, set_parent};
use crate::model::findings::finding::Finding;
use crate::model::findings::kind;
use crate::model::findings::log::NO_ROOM;
use crate::model::plan::draft::Phase;

/// Returns whether anything changed.
pub(crate) fn repair(checker: &mut Checker, survey: &Survey) -> bool {
    let mut repair =
        HeadRepair { obstacle: checker.hold_on_lost(survey), checker, survey, new_heads: HashMap::default() };
    (0..survey.dirs.len()).filter(|&dir| survey.dirs[dir].head == Head::Missing).for_each(|dir| repair.give_head(dir));

    repair.follow_new_heads();
    // Entries are moved as they are once the repairs above are made.
    let has_attached = repair.checker.editor.commit();
    survey.wrong_dots.iter().for_each(|&dir| repair.repair_dots(dir));
    checker.editor.commit() || has_attached
}

struct HeadRepair<'a, 'c> {
    checker: &'a mut Checker<'c>,

    survey: &'a Survey,
    obstacle: Option<&'static str>,
    new_heads: HashMap<DirId, u32>,
}

impl HeadRepair<'_, '_> {
    fn mark(&self, dir: DirId) -> u32 {
        self.new_heads.get(&dir).copied().unwrap_or(self.survey.parent_mark(dir))
    }

    /// Puts a new cluster with the dot entries before what is left of a directory.
    fn give_head(&mut self, dir: DirId) {
        let (geometry, rest, record) =
            (self.checker.editor.geometry, self.survey.clusters(dir), &self.survey.dirs[dir]);
        let Some((offset, entry)) = record.entry else { return };
        let finding = describe(self.survey, dir, offset)
            .repair("give it a new first cluster")
            .leaves_damaged("the entries of its first cluster are gone");
        if !self.checker.log.propose_unless(self.obstacle, finding) {
            return;
        }
        let Some(head) = self.checker.space.allocate(&self.checker.editor, 1).map(|runs| runs[0].start) else {
            return self.checker.log.retract(NO_ROOM);
        };
        self.checker.editor.write_entry(Phase::Entry, offset, entry.starting_at(head, geometry.fat_type).sized(0));
        let mut slots =
            ShortEntry::dots(head, self.mark(record.parent), self.checker.options.now, geometry.fat_type).to_vec();
        slots.resize(geometry.cluster_size() as usize / SLOT, if rest.is_empty() { [0; SLOT] } else { VACANT });
        self.checker.editor.draft.write(Phase::Data, geometry.cluster_offset(head), slots.as_flattened());
        self.checker.editor.link(Phase::Link, head, rest.first().map_or(Link::End, |&next| Link::Next(next)));
        self.new_heads.insert(dir, head);
    }

    fn append(&mut self, dir: DirId, slots: &[u8]) -> Option<Vec<u64>> {
        let (Checker { editor, space, .. }, (offset, entry)) = (&mut *self.checker, self.survey.dirs[dir].entry?);
        let stored = StoredDirectory::read(
            editor.storage(),
            editor.heap(),
            runs_of(self.survey.clusters(dir).iter().copied()),
            None,
        )
        .ok()?;
        let entry = StoredEntry { slots: vec![offset], metadata: entry.metadata(editor.geometry.fat_type) };
        Appender::open(editor.codec(), stored, Some(entry)).append(editor, space, slots)
    }

    fn follow_new_heads(&mut self) {
        for dir in self.survey.dirs.iter().filter(|dir| dir.head == Head::Own && dir.entry.is_some()) {
            if let Some(&head) = self.new_heads.get(&dir.parent) {
                let (offset, (draft, codec)) =
                    (self.checker.editor.geometry.cluster_offset(dir.first), self.checker.editor.draft_and_codec());
                set_parent(draft, codec, Phase::Cut, offset, head);
            }
        }
    }

    fn repair_dots(&mut self, dir: DirId) {
        let (geometry, value) = (self.checker.editor.geometry, &self.survey.dirs[dir]);
        let directory = self.survey.read(&self.checker.editor.draft.overlay, &geometry, dir);
        let (slots, marks) = (directory.slots(), [value.first, self.mark(value.parent)]);
        let stamp = value.entry.and_then(|(_, entry)| entry.modified()).unwrap_or(self.checker.options.now);
        let is_dot = |index: usize| {
            slot::is_live(&slots[index])
                && !slot::is_long(&slots[index])
                && is_dot_entry(ShortEntry::of(&slots[index]), index, Some(marks), &geometry)
        };
        let mut dots = ShortEntry::dots(marks[0], marks[1], stamp, geometry.fat_type);
        for index in (0..2).filter(|&index| is_dot(index)) {
            let (old, name) = (*ShortEntry::of(&slots[index]), ShortEntry::of(&dots[index]).name);
            let attributes = if old.is_directory() { old.attributes } else { attribute::DIRECTORY };
            dots[index] = ShortEntry { name, attributes, ..old }.starting_at(marks[index], geometry.fat_type).slot();
        }
        let is_squatter = |record: &crate::dialects::fat::volume::directory::Item| {
            record.short.is_some() && (record.short_index() > 1 || !is_dot(record.short_index()))
        };
        let squatters: Vec<_> =
            items(slots, 0..slots.len()).take_while(|record| record.start < 2).filter(is_squatter).collect();
        let repair = if squatters.is_empty() {
            "rewrite them"
        } else {
            "move the entries that stand in their place, and rewrite them"
        };
        let finding = Finding::new(&kind::DOT_ENTRY, directory.offset_of(0), "\".\" or \"..\" is wrong or missing")
            .at(self.survey.path(dir))
            .repair(repair);
        let obstacle = (!squatters.is_empty() && self.survey.entries_after_end_marker.contains(&dir))
            .then_some("the entries after the end marker would be overwritten");
        if slots[..2] == dots || directory.has_unread_blocks || !self.checker.log.propose_unless(obstacle, finding) {
            return;
        }

        let moved: Vec<_> = squatters.iter().flat_map(|record| &slots[record.span()]).copied().collect();
        if !moved.is_empty() && self.append(dir, moved.as_flattened()).is_none() {
            return self.checker.log.retract(NO_ROOM);
        }
        squatters
            .iter()
            .flat_map(|record| record.span())
            .for_each(|index| self.checker.editor.delete_slot(Phase::Cut, directory.offset_of(index)));
        self.checker.editor.draft.write(Phase::Cut, directory.offset_of(0), dots.as_flattened());
    }
}
