//! The repairs to directories that need free clusters or slots, and so wait until all files have theirs:
//! new first clusters, entries for lost directories, and dot entries.

use foldhash::{HashMap, HashSet};

use super::folder::FoundFolder;
use crate::dialects::fat::change::appender::fill_cluster;
use crate::dialects::fat::check::survey::{DirId, Head, ROOT, Survey, is_dot_entry};
use crate::dialects::fat::record::fat_type::Link;
use crate::dialects::fat::record::plausibility::parent_named_by;
use crate::dialects::fat::record::slot::{self, SLOT, ShortEntry, VACANT, attribute};
use crate::dialects::fat::repair::checker::{Checker, NO_ROOM, blind_spot};
use crate::dialects::fat::repair::directory::heads::describe;
use crate::dialects::fat::volume::deleted::deleted_entries;
use crate::dialects::fat::volume::directory::items;
use crate::model::findings::finding::Finding;
use crate::model::findings::found_names::lost_directory_name;
use crate::model::findings::kind;
use crate::model::findings::log::NEEDED_BY_DECLINED;
use crate::model::plan::draft::Phase;
use crate::model::storage::read_array;

/// Returns whether anything changed.
pub(crate) fn repair(checker: &mut Checker, found: &mut FoundFolder, survey: &Survey) -> bool {
    let mut attacher =
        Attacher { obstacle: checker.hold_on_lost(survey), checker, found, survey, new_heads: HashMap::default() };
    (0..survey.dirs.len())
        .filter(|&dir| survey.dirs[dir].head == Head::Missing)
        .for_each(|dir| attacher.give_head(dir));
    attacher.attach_orphans();
    attacher.follow_new_heads();
    // Entries are moved as they are once the repairs above are made.
    let has_attached = attacher.checker.editor.commit();
    survey.wrong_dots.iter().for_each(|&dir| attacher.repair_dots(dir));
    checker.editor.commit() || has_attached
}

struct Attacher<'a, 'c> {
    checker: &'a mut Checker<'c>,
    found: &'a mut FoundFolder,
    survey: &'a Survey,
    obstacle: Option<&'static str>,
    new_heads: HashMap<DirId, u32>,
}

impl Attacher<'_, '_> {
    fn mark(&self, dir: DirId) -> u32 {
        self.new_heads.get(&dir).copied().unwrap_or(self.survey.parent_mark(dir))
    }

    /// Puts a new cluster with the dot entries before what is left of a directory.
    fn give_head(&mut self, dir: DirId) {
        let (geometry, rest, it) = (self.checker.editor.geometry, self.survey.clusters(dir), &self.survey.dirs[dir]);
        let finding = match it.entry {
            Some((offset, _)) => describe(self.survey, dir, offset)
                .repair("give it a new first cluster")
                .leaves_damaged("the entries of its first cluster are gone"),
            None if rest.is_empty() => return,
            None => self.lost_finding(dir, "entries that belong to no directory").repair("make a directory of them"),
        };
        if !self.checker.log.propose_unless(self.obstacle, finding) {
            return;
        }
        let Some(head) = self.found.space.allocate(&self.checker.editor, 1).map(|runs| runs[0].start) else {
            return self.checker.log.retract(NO_ROOM);
        };
        let parent = match it.entry {
            Some((offset, entry)) => {
                self.checker.editor.write_entry(
                    Phase::Entry,
                    offset,
                    entry.starting_at(head, geometry.fat_type).sized(0),
                );
                self.mark(it.parent)
            }
            None => {
                let Some((path, parent)) =
                    self.found.keep_directory(self.checker, self.survey, self.directory_entry(head))
                else {
                    return self.checker.log.retract(NO_ROOM);
                };
                self.checker.log.saved([path]);
                parent
            }
        };
        let dots = ShortEntry::dots(head, parent, self.checker.options.now, geometry.fat_type);
        fill_cluster(&mut self.checker.editor, head, &dots, if rest.is_empty() { [0; SLOT] } else { VACANT });
        self.checker.editor.link(Phase::Link, head, rest.first().map_or(Link::End, |&next| Link::Next(next)));
        self.new_heads.insert(dir, head);
    }

    fn lost_finding(&self, dir: DirId, what: &str) -> Finding {
        let first = self.survey.dirs[dir].first;
        Finding::new(
            &kind::LOST_DIRECTORY,
            self.checker.editor.geometry.cluster_offset(first),
            format!("cluster {first} holds {what}"),
        )
    }

    fn directory_entry(&self, first: u32) -> ShortEntry {
        ShortEntry::unnamed(attribute::DIRECTORY, self.checker.options.now)
            .starting_at(first, self.checker.editor.geometry.fat_type)
    }

    /// Sets the `..` of the directory that starts at `first`.
    fn set_parent(&mut self, first: u32, parent: u32) {
        let editor = &mut self.checker.editor;
        let offset = editor.geometry.cluster_offset(first) + SLOT as u64;
        let old =
            read_array(&editor.draft.overlay, offset).map(|it| *ShortEntry::of(&it)).filter(|it| it.name.is_dot());
        if let Some(old) = old.filter(|it| it.first_cluster(editor.geometry.fat_type) != parent) {
            editor.write_entry(Phase::Cut, offset, old.starting_at(parent, editor.geometry.fat_type));
        }
    }

    fn follow_new_heads(&mut self) {
        for dir in self.survey.dirs.iter().filter(|dir| dir.head == Head::Own && dir.entry.is_some()) {
            self.new_heads.get(&dir.parent).copied().into_iter().for_each(|head| self.set_parent(dir.first, head));
        }
    }

    fn attach_orphans(&mut self) {
        let (survey, geometry) = (self.survey, self.checker.editor.geometry);
        let orphans: Vec<DirId> =
            (0..survey.dirs.len()).filter(|&dir| survey.is_orphan(dir) && survey.dirs[dir].head == Head::Own).collect();
        if orphans.is_empty() {
            return;
        }
        let mut by_first: HashMap<u32, DirId> = (0..survey.dirs.len())
            .rev()
            .filter(|&it| !matches!(survey.dirs[it].head, Head::Shared(_)))
            .map(|it| (survey.dirs[it].first, it))
            .collect();
        by_first.insert(0, ROOT);
        // The orphan that each directory hangs from. Parents come before their children.
        let mut tops: Vec<DirId> = Vec::new();
        (0..survey.dirs.len()).for_each(|dir| {
            tops.push(if survey.dirs[dir].entry.is_none() { dir } else { tops[survey.dirs[dir].parent] })
        });
        let mut attached: HashSet<DirId> = self.new_heads.keys().copied().chain([ROOT]).collect();
        let mut old_names: HashMap<DirId, HashMap<u32, String>> = HashMap::default();
        // A new entry would take the place of those that were left behind an end marker.
        let entries_after_end_marker: HashSet<DirId> = survey.entries_after_end_marker.iter().copied().collect();
        for dir in orphans {
            let first = survey.dirs[dir].first;
            let named = parent_named_by(&self.checker.editor.draft.overlay, &geometry, first)
                .and_then(|it| by_first.get(&it).copied());
            // A parent that is not attached itself could be one of its own descendants.
            let parent = named.filter(|&it| {
                attached.contains(&tops[it])
                    && survey.dirs[it].head != Head::Missing
                    && !entries_after_end_marker.contains(&it)
            });
            let finding = self.lost_finding(dir, "a directory that no entry leads to");
            let repair =
                parent.map_or("save it".to_owned(), |parent| format!("attach it under {}", survey.path(parent)));
            // Hidden entries say which directories they need.
            let obstacle = (blind_spot(survey).or(self.checker.log.hold_on_lost(Some(&kind::HIDDEN_ENTRIES)))).or(self
                .checker
                .hidden
                .contains(&first)
                .then_some(NEEDED_BY_DECLINED));
            if !self.checker.log.propose_unless(obstacle, finding.repair(repair)) {
                continue;
            }
            let entry = self.directory_entry(first);
            let in_parent = parent.and_then(|parent| {
                let names = old_names.entry(parent).or_insert_with(|| self.deleted_directories(parent));
                let name = names.remove(&first).unwrap_or_else(|| lost_directory_name(first % 10_000));
                let (directory, space) = self.found.directory(self.checker, survey, parent);
                let name = directory.append_named(&mut self.checker.editor, space, &name, entry)?;
                Some((survey.path_in(parent, &name), survey.parent_mark(parent)))
            });
            match in_parent.or_else(|| self.found.keep_directory(self.checker, survey, entry)) {
                Some((path, mark)) => {
                    self.set_parent(first, mark);
                    self.checker.log.saved([path]);
                    attached.insert(dir);
                }
                None => self.checker.log.retract(NO_ROOM),
            }
        }
    }

    /// The names of the directories that were deleted from `dir`, by first cluster.
    fn deleted_directories(&self, dir: DirId) -> HashMap<u32, String> {
        let (geometry, page) = (&self.checker.editor.geometry, self.checker.options.code_page);
        let directory = self.survey.read(&self.checker.editor.draft.overlay, geometry, dir);
        let deleted = deleted_entries(directory.slots(), geometry, page).filter(|it| it.short.is_directory());
        deleted.map(|it| (it.short.first_cluster(geometry.fat_type), it.name(page))).collect()
    }

    fn repair_dots(&mut self, dir: DirId) {
        let (geometry, it) = (self.checker.editor.geometry, &self.survey.dirs[dir]);
        let directory = self.survey.read(&self.checker.editor.draft.overlay, &geometry, dir);
        let (slots, marks) = (directory.slots(), [it.first, self.mark(it.parent)]);
        let stamp = it.entry.and_then(|(_, entry)| entry.modified()).unwrap_or(self.checker.options.now);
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
        let is_squatter = |item: &crate::dialects::fat::volume::directory::Item| {
            item.short.is_some() && (item.short_index() > 1 || !is_dot(item.short_index()))
        };
        let squatters: Vec<_> =
            items(slots, 0..slots.len()).take_while(|item| item.start < 2).filter(is_squatter).collect();
        let repair = if squatters.is_empty() {
            "rewrite them"
        } else {
            "move the entries that stand in their place, and rewrite them"
        };
        let finding = Finding::new(&kind::DOT_ENTRY, directory.offset_of(0), "\".\" or \"..\" is wrong or missing")
            .at(self.survey.path(dir))
            .repair(repair);
        let obstacle = (!squatters.is_empty() && self.survey.entries_after_end_marker.contains(&dir))
            .then_some("the entries behind the end marker would be overwritten");
        if slots[..2] == dots || directory.has_unread_blocks || !self.checker.log.propose_unless(obstacle, finding) {
            return;
        }
        let (appender, space) = self.found.directory(self.checker, self.survey, dir);
        let moved: Vec<_> = squatters.iter().flat_map(|item| &slots[item.span()]).copied().collect();
        if !moved.is_empty() && appender.append(&mut self.checker.editor, space, &moved).is_none() {
            return self.checker.log.retract(NO_ROOM);
        }
        squatters
            .iter()
            .flat_map(|item| item.span())
            .for_each(|index| self.checker.editor.delete_slot(Phase::Cut, directory.offset_of(index)));
        self.checker.editor.draft.write(Phase::Cut, directory.offset_of(0), dots.as_flattened());
    }
}
