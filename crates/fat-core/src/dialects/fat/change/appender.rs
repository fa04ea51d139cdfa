//! Adds entries to an existing directory.

use std::ops::Range;

use foldhash::{HashMap, HashSet};

use super::editor::Editor;
use crate::dialects::fat::record::alias::Aliases;
use crate::dialects::fat::record::fat_type::Link;
use crate::dialects::fat::record::long_name::{self, MAX_UNITS};
use crate::dialects::fat::record::slot::{self, MAX_SLOTS, SLOT, ShortEntry, Slot};
use crate::dialects::fat::volume::directory::{Directory, end_of, slot_offset, visible_items};
use crate::model::clusters::space::Space;
use crate::model::entry::code_page::CodePage;
use crate::model::entry::name::{fold_case, with_tail};
use crate::model::plan::draft::Phase;

pub(crate) struct Appender {
    clusters: Vec<u32>,
    /// The slots from the end marker on.
    unused: Range<usize>,
    /// Runs of deleted slots. They are the last resort, as they are all that is left of deleted files.
    holes: Vec<Range<usize>>,
    /// Whether stale entries stand behind the end marker, so that a new marker has to be written.
    has_entries_after_end_marker: bool,
    aliases: Aliases,
    /// Folded.
    names: HashSet<String>,
    next_tail: HashMap<String, u32>,
    page: CodePage,
}

impl Appender {
    /// The first `kept` slots are never used.
    pub fn open(directory: &Directory, kept: usize, page: CodePage) -> Self {
        let (slots, mut it) = (directory.slots(), Self::empty(directory.clusters.clone(), 0..0, page));
        it.unused = end_of(slots).max(kept)..slots.len();
        it.has_entries_after_end_marker = slots[it.unused.clone()].iter().any(|slot| !slot::is_end(slot));
        for index in
            (kept..it.unused.start).filter(|&index| slot::is_deleted(&slots[index]) && !directory.has_unread_blocks)
        {
            match it.holes.last_mut() {
                Some(hole) if hole.end == index => hole.end += 1,
                _ => it.holes.push(index..index + 1),
            }
        }
        for (item, short) in visible_items(slots).filter_map(|item| Some((item, item.short?))) {
            it.aliases.reserve(short.name);
            it.names.extend([fold_case(&item.name(page)), short.name.display(0, page)]);
        }
        it
    }

    pub fn empty(clusters: Vec<u32>, unused: Range<usize>, page: CodePage) -> Self {
        let (aliases, names, next_tail) = Default::default();
        Self {
            clusters,
            unused,
            holes: Vec::new(),
            has_entries_after_end_marker: false,
            aliases,
            names,
            next_tail,
            page,
        }
    }

    pub fn has_name(&self, name: &str) -> bool {
        self.names.contains(&fold_case(name))
    }

    pub fn used_slots(&self) -> usize {
        self.unused.start
    }

    /// Makes sure that `count` slots in a row can be had.
    pub fn make_room(&mut self, editor: &mut Editor, space: &mut Space, count: usize) -> bool {
        let per_cluster = editor.geometry.cluster_size() as usize / SLOT;
        while self.unused.len() < count && self.unused.end + per_cluster <= MAX_SLOTS {
            let Some((&last, new)) = self.clusters.last().and_then(|last| Some((last, new_cluster(editor, space)?)))
            else {
                break;
            };
            editor.link(Phase::Join, last, Link::Next(new));
            self.clusters.push(new);
            self.unused.end += per_cluster;
        }
        self.unused.len() >= count || self.holes.iter().any(|hole| hole.len() >= count)
    }

    /// Adds the slots of one entry.
    pub fn append(&mut self, editor: &mut Editor, space: &mut Space, slots: &[Slot]) -> Option<()> {
        self.make_room(editor, space, slots.len());
        let place =
            std::iter::once(&mut self.unused).chain(&mut self.holes).find(|place| place.len() >= slots.len())?;
        let start = place.start;
        place.start += slots.len();
        if self.has_entries_after_end_marker && !self.unused.is_empty() {
            editor.draft.write(Phase::Join, slot_offset(&editor.geometry, &self.clusters, self.unused.start), &[0]);
        }
        (start..).zip(slots).for_each(|(index, slot)| {
            editor.draft.write(Phase::Entry, slot_offset(&editor.geometry, &self.clusters, index), slot)
        });
        Some(())
    }

    /// Adds `entry` under a free name as near to `wish` as FAT allows, and returns that name.
    pub fn append_named(
        &mut self,
        editor: &mut Editor,
        space: &mut Space,
        wish: &str,
        entry: ShortEntry,
    ) -> Option<String> {
        let legal = |unit: u16| {
            if long_name::is_forbidden(unit) || long_name::is_terminator(unit) { b'_'.into() } else { unit }
        };
        let trimmed = Some(wish.trim_end_matches(['.', ' '])).filter(|it| !it.is_empty()).unwrap_or("_");
        let units: Vec<u16> = trimmed.encode_utf16().map(legal).take(MAX_UNITS).collect();
        let mut name = String::from_utf16_lossy(&units);
        let tail = self.next_tail.entry(fold_case(&name)).or_insert(0);
        while self.names.contains(&fold_case(&name)) || !self.aliases.is_free_for(&name, self.page) {
            *tail += 1;
            name = String::from_utf16_lossy(&with_tail(&units, *tail, MAX_UNITS));
        }
        let slots = self.aliases.name_entry(&name, self.page, entry);
        self.append(editor, space, &slots)?;
        self.names.insert(fold_case(&name));
        Some(name)
    }
}

/// An empty cluster for a directory, as a chain of its own.
fn new_cluster(editor: &mut Editor, space: &mut Space) -> Option<u32> {
    let cluster = space.allocate(editor, 1)?[0].start;
    fill_cluster(editor, cluster, &[], [0; SLOT]);
    editor.link(Phase::Link, cluster, Link::End);
    Some(cluster)
}

pub(crate) fn fill_cluster(editor: &mut Editor, cluster: u32, slots: &[Slot], filler: Slot) {
    let mut contents = slots.to_vec();
    contents.resize(editor.geometry.cluster_size() as usize / SLOT, filler);
    editor.draft.write(Phase::Data, editor.geometry.cluster_offset(cluster), contents.as_flattened());
}
