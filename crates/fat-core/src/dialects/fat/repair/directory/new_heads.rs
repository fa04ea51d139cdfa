//! The repairs to directories that need free clusters or slots, and so wait until all files have theirs:
//! new first clusters and dot entries.

use foldhash::HashMap;

use crate::dialects::fat::check::survey::{DirId, Head, Survey, is_dot_entry};
use crate::dialects::fat::record::fat_type::Link;
use crate::dialects::fat::record::slot::{self, SLOT, ShortEntry, Slot, VACANT, attribute};
use crate::dialects::fat::repair::checker::Checker;
use crate::dialects::fat::repair::directory::heads::describe;
use crate::dialects::fat::volume::directory::{Directory, Item, items};
use crate::model::clusters::set::runs_of;
use crate::model::clusters::space::FreeSpace;
use crate::model::dialect::repair::{Editor, StoredEntry};
use crate::model::entry::appender::Appender;
use crate::model::entry::directory::{StoredDirectory, set_parent};
use crate::model::findings::finding::Finding;
use crate::model::findings::kind;
use crate::model::findings::log::NO_ROOM;
use crate::model::plan::draft::Phase;

/// Gives directories new first clusters where they need them, and repairs dot entries.
/// Returns whether anything changed.
pub(crate) fn repair(checker: &mut Checker, survey: &Survey) -> bool {
    let obstacle = checker.hold_on_lost(survey);
    let mut repair = HeadRepair { checker, survey, obstacle, new_heads: HashMap::default() };
    for dir in (0..survey.dirs.len()).filter(|&dir| survey.dirs[dir].head == Head::Missing) {
        repair.give_head(dir);
    }
    repair.point_children_at_new_heads();
    // The repair of dot entries can move other entries, so it must see them with the repairs above.
    let has_new_heads = repair.checker.editor.commit();
    for &dir in &survey.wrong_dots {
        repair.repair_dots(dir);
    }
    checker.editor.commit() || has_new_heads
}

struct HeadRepair<'a, 'c> {
    checker: &'a mut Checker<'c>,
    survey: &'a Survey,
    /// The reason why no directory may get a new first cluster, if there is one.
    obstacle: Option<&'static str>,
    new_heads: HashMap<DirId, u32>,
}

impl HeadRepair<'_, '_> {
    /// Returns the cluster that the `..` of this directory's children must name.
    fn parent_mark(&self, dir: DirId) -> u32 {
        self.new_heads.get(&dir).copied().unwrap_or(self.survey.parent_mark(dir))
    }

    /// Puts a new cluster with the dot entries before what is left of a directory.
    fn give_head(&mut self, dir: DirId) {
        let geometry = self.checker.editor.geometry;
        let rest = self.survey.clusters(dir);
        let Some((offset, entry)) = self.survey.dirs[dir].entry else { return };
        let finding = describe(self.survey, dir, offset)
            .repair("give it a new first cluster")
            .leaves_damaged("the entries of its first cluster are gone");
        if !self.checker.log.propose_unless(self.obstacle, finding) {
            return;
        }
        let Some(runs) = self.checker.space.allocate(&self.checker.editor, 1) else {
            self.checker.log.retract(NO_ROOM);
            return;
        };
        let head = runs[0].start;
        self.checker.editor.write_entry(Phase::Entry, offset, entry.starting_at(head, geometry.fat_type).sized(0));
        let parent = self.parent_mark(self.survey.dirs[dir].parent);
        let mut slots = ShortEntry::dots(head, parent, self.checker.options.now, geometry.fat_type).to_vec();
        // An end marker in the new cluster would hide the entries of the rest.
        let filler = if rest.is_empty() { [0; SLOT] } else { VACANT };
        slots.resize(geometry.cluster_size() as usize / SLOT, filler);
        self.checker.editor.draft.write(Phase::Data, geometry.cluster_offset(head), slots.as_flattened());
        self.checker.editor.link(Phase::Link, head, rest.first().map_or(Link::End, |&next| Link::Next(next)));
        self.new_heads.insert(dir, head);
    }

    fn point_children_at_new_heads(&mut self) {
        for dir in self.survey.dirs.iter().filter(|dir| dir.head == Head::Own && dir.entry.is_some()) {
            if let Some(&head) = self.new_heads.get(&dir.parent) {
                let offset = self.checker.editor.geometry.cluster_offset(dir.first);
                let (draft, codec) = self.checker.editor.draft_and_codec();
                set_parent(draft, codec, Phase::Cut, offset, head);
            }
        }
    }

    /// Rewrites `.` and `..`. Other entries that stand in the first two slots are moved to the directory's end.
    fn repair_dots(&mut self, dir: DirId) {
        let directory = self.checker.read_directory(self.survey, dir);
        let slots = directory.slots();
        let dots = self.correct_dots(dir, slots);
        if slots[..2] == dots || directory.has_unread_blocks {
            return;
        }
        let is_in_the_way = |item: &Item| {
            item.short.is_some() && (item.short_index() > 1 || !self.holds_dot(dir, slots, item.short_index()))
        };
        let in_the_way: Vec<Item> =
            items(slots, 0..slots.len()).take_while(|item| item.start < 2).filter(is_in_the_way).collect();
        let repair = if in_the_way.is_empty() {
            "rewrite them"
        } else {
            "move the entries that stand in their place, and rewrite them"
        };
        let finding = Finding::new(&kind::DOT_ENTRY, directory.offset_of(0), "\".\" or \"..\" is wrong or missing")
            .at(self.survey.path(dir))
            .repair(repair);
        if !in_the_way.is_empty() && self.survey.entries_after_end_marker.contains(&dir) {
            self.checker.log.leave(finding, "the entries after the end marker would be overwritten");
            return;
        }
        if !self.checker.log.propose(finding) {
            return;
        }
        if self.move_to_end(dir, &directory, &in_the_way) {
            self.checker.editor.draft.write(Phase::Cut, directory.offset_of(0), dots.as_flattened());
        } else {
            self.checker.log.retract(NO_ROOM);
        }
    }

    /// Returns the clusters that the directory's `.` and `..` must name.
    fn dot_targets(&self, dir: DirId) -> [u32; 2] {
        let surveyed = &self.survey.dirs[dir];
        [surveyed.first, self.parent_mark(surveyed.parent)]
    }

    fn holds_dot(&self, dir: DirId, slots: &[Slot], index: usize) -> bool {
        let slot = &slots[index];
        slot::is_live(slot)
            && !slot::is_long(slot)
            && is_dot_entry(ShortEntry::of(slot), index, Some(self.dot_targets(dir)), &self.checker.editor.geometry)
    }

    /// Returns `.` and `..` as they should be. Those that exist keep their other fields.
    fn correct_dots(&self, dir: DirId, slots: &[Slot]) -> [Slot; 2] {
        let fat_type = self.checker.editor.geometry.fat_type;
        let targets = self.dot_targets(dir);
        let modified = self.survey.dirs[dir].entry.and_then(|(_, entry)| entry.modified());
        let mut dots = ShortEntry::dots(targets[0], targets[1], modified.unwrap_or(self.checker.options.now), fat_type);
        for index in (0..2).filter(|&index| self.holds_dot(dir, slots, index)) {
            let old = *ShortEntry::of(&slots[index]);
            let name = ShortEntry::of(&dots[index]).name;
            let attributes = if old.is_directory() { old.attributes } else { attribute::DIRECTORY };
            dots[index] = ShortEntry { name, attributes, ..old }.starting_at(targets[index], fat_type).slot();
        }
        dots
    }

    /// Moves these items to the end of their directory. Returns `false` if there is no room.
    fn move_to_end(&mut self, dir: DirId, directory: &Directory, items: &[Item]) -> bool {
        let moved: Vec<Slot> = items.iter().flat_map(|item| &directory.slots()[item.span()]).copied().collect();
        if !moved.is_empty() && self.append(dir, moved.as_flattened()).is_none() {
            return false;
        }
        for index in items.iter().flat_map(Item::span) {
            self.checker.editor.delete_slot(Phase::Cut, directory.offset_of(index));
        }
        true
    }

    fn append(&mut self, dir: DirId, slots: &[u8]) -> Option<Vec<u64>> {
        let Checker { editor, space, .. } = &mut *self.checker;
        let (offset, entry) = self.survey.dirs[dir].entry?;
        let runs = runs_of(self.survey.clusters(dir).iter().copied());
        let stored = StoredDirectory::read(editor.storage(), editor.heap(), runs, None).ok()?;
        let entry = StoredEntry { slots: vec![offset], metadata: entry.metadata(editor.geometry.fat_type) };
        Appender::open(editor.codec(), stored, Some(entry)).append(editor, space, slots)
    }
}
