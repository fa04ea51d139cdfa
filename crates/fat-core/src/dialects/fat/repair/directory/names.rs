//! The names and labels in one directory. Every repair here stays within the slots that an entry has.

use std::cmp::Reverse;
use std::ops::Range;

use foldhash::{HashMap, HashSet};

use super::long_names::{ShortNameState, is_from_other_entry, owned_slots};
use crate::dialects::fat::check::name_screen::{as_short_name, fold_unit};
use crate::dialects::fat::check::survey::{DirId, Head, ROOT, Survey, is_dot_entry};
use crate::dialects::fat::record::alias::{Aliases, Basis};
use crate::dialects::fat::record::long_name::{self, LongSlot, MAX_UNITS, UNITS_PER_SLOT};
use crate::dialects::fat::record::short_name::{ShortName, parts};
use crate::dialects::fat::record::slot::{SLOT, ShortEntry, attribute};
use crate::dialects::fat::repair::checker::Checker;
use crate::dialects::fat::volume::directory::{Directory, Item, visible_items};
use crate::model::dialect::repair::NameRank;
use crate::model::entry::name::with_tail;
use crate::model::findings::finding::Finding;
use crate::model::findings::kind::{self, FindingKind};
use crate::model::plan::draft::Phase;
use crate::model::storage::BLOCK;

/// Repairs the names in each directory where the survey saw something odd.
pub(crate) fn repair(checker: &mut Checker, survey: &Survey, rank: NameRank) {
    // A long name can span two clusters that a declined repair would have joined.
    let has_declined_join = checker.log.has_declined(&kind::DIRECTORY_CHAIN);
    let may_lack_clusters = |dir: DirId| {
        survey.dirs[dir].head == Head::Missing || survey.loose_ends.iter().any(|loose_end| loose_end.dir == dir)
    };
    for &dir in &survey.suspects {
        if has_declined_join && may_lack_clusters(dir) {
            continue;
        }
        let directory = checker.read_directory(survey, dir);
        // Beside an unread block, a whole long name would look orphaned.
        if directory.has_unread_blocks {
            continue;
        }
        let mut pass = Pass {
            checker,
            survey,
            dir,
            directory: &directory,
            aliases: Aliases::default(),
            stored_long_names: HashSet::default(),
            settled_long_names: HashSet::default(),
            last_tail: HashMap::default(),
        };
        pass.run(rank);
    }
}

/// The repair of the names in one directory. The long names in its sets are case-folded.
struct Pass<'a, 'c> {
    checker: &'a mut Checker<'c>,
    survey: &'a Survey,
    dir: DirId,
    directory: &'a Directory,
    /// The short names that are taken.
    aliases: Aliases,
    /// The long names of all entries, before any of them is changed.
    stored_long_names: HashSet<Vec<u16>>,
    /// The long names of the entries that have been dealt with.
    settled_long_names: HashSet<Vec<u16>>,
    /// The last numeric tail that was tried for each long name.
    last_tail: HashMap<Vec<u16>, u32>,
}

/// Why a short name must change.
#[derive(Clone, Copy)]
enum ShortNameFault {
    Illegal,
    Duplicate,
}

fn folded(units: &[u16]) -> Vec<u16> {
    units.iter().copied().map(fold_unit).collect()
}

impl Pass<'_, '_> {
    fn run(&mut self, rank: NameRank) {
        let directory = self.directory;
        let mut members: Vec<(Item, ShortEntry)> = Vec::new();
        for item in visible_items(directory.slots()) {
            if let Some(entry) = self.file_or_directory(&item) {
                members.push((item, entry));
            }
        }
        self.sort_by_claim_to_name(&mut members, rank);
        self.remove_repetitions(&mut members);
        for (item, entry) in &members {
            self.aliases.reserve(entry.name);
            self.stored_long_names.insert(folded(&long_name::units(item.bound())));
        }
        let mut short_names = HashSet::default();
        for (item, entry) in members {
            let fault = self.judge_short_name(&item, &entry, &mut short_names);
            self.repair_names(&item, entry, fault);
        }
    }

    /// Sorts the entries so that, of two with the same name, the one that keeps it comes first.
    fn sort_by_claim_to_name(&self, members: &mut [(Item, ShortEntry)], rank: NameRank) {
        let editor = &self.checker.editor;
        let page = self.checker.options.code_page;
        let mut uses: HashMap<String, u32> = HashMap::default();
        for (item, _) in members.iter() {
            *uses.entry(item.name(page).to_ascii_uppercase()).or_default() += 1;
        }
        members.sort_by_cached_key(|(item, entry)| {
            let is_disputed = uses[&item.name(page).to_ascii_uppercase()] > 1;
            let slots: Vec<u64> = item.span().map(|index| self.directory.offset_of(index)).collect();
            let rank =
                if is_disputed { Some(rank(editor, &entry.metadata(editor.geometry.fat_type), &slots)) } else { None };
            // An entry that has no long name keeps its short one. One whose long name is not bound gives way first.
            let has_long_slots = !item.long.is_empty();
            let is_unbound = item.bound().is_empty();
            (has_long_slots, is_unbound, Reverse(rank), item.start)
        });
    }

    fn finding(&self, kind: &'static FindingKind, index: usize, name: &str, message: &str) -> Finding {
        Finding::new(kind, self.directory.offset_of(index), message).at(self.survey.path_in(self.dir, name))
    }

    /// Deletes these slots if the finding's repair is approved. Returns whether it was.
    fn delete(&mut self, finding: Finding, slots: Range<usize>) -> bool {
        if !self.checker.log.propose(finding) {
            return false;
        }
        for index in slots {
            self.checker.editor.delete_slot(Phase::Entry, self.directory.offset_of(index));
        }
        true
    }

    /// Deletes the first `count` long slots of an item, which belong to no entry.
    fn delete_orphans(&mut self, item: &Item, count: usize) {
        if count > 0 {
            let name = long_name::display(&long_name::units(&item.long[..count]));
            let finding =
                self.finding(&kind::LONG_NAME_ORPHAN, item.start, &name, "this long name belongs to no entry");
            self.delete(finding.repair("mark its slots as deleted"), item.start..item.start + count);
        }
    }

    /// Returns the entry if the item is a file or a directory. Any other item is repaired here.
    fn file_or_directory(&mut self, item: &Item) -> Option<ShortEntry> {
        let Some(&entry) = item.short else {
            self.delete_orphans(item, item.long.len());
            return None;
        };
        if is_dot_entry(&entry, item.short_index(), self.dot_targets(), &self.checker.editor.geometry) {
            self.remove_dot_if_misplaced(item);
            None
        } else if !entry.is_label() {
            Some(entry)
        } else if entry.is_pending_delete() || entry.is_tfat_filler() {
            None
        } else if self.checker.scope().is_mislabelled(&entry) {
            self.clear_label_attribute(item, entry)
        } else {
            self.repair_label(item, entry);
            None
        }
    }

    fn should_have_dots(&self) -> bool {
        self.dir != ROOT && self.survey.dirs[self.dir].head != Head::Missing
    }

    /// Returns the clusters that `.` and `..` should name, if those are known.
    fn dot_targets(&self) -> Option<[u32; 2]> {
        let dir = &self.survey.dirs[self.dir];
        if self.should_have_dots() && dir.entry.is_some() {
            Some([dir.first, self.survey.parent_mark(dir.parent)])
        } else {
            None
        }
    }

    fn remove_dot_if_misplaced(&mut self, item: &Item) {
        let index = item.short_index();
        if !self.should_have_dots() || index > 1 || !item.long.is_empty() {
            let finding =
                Finding::new(&kind::DOT_ENTRY, self.directory.offset_of(index), "a dot entry is out of place");
            self.delete(finding.at(self.survey.path(self.dir)).repair("remove it"), item.span());
        }
    }

    /// Returns the repaired entry, unless the repair is declined.
    fn clear_label_attribute(&mut self, item: &Item, entry: ShortEntry) -> Option<ShortEntry> {
        let index = item.short_index();
        let name = item.name(self.checker.options.code_page);
        let finding = self.finding(&kind::ENTRY_TYPE, index, &name, "it is marked as a label, but has clusters");
        if !self.checker.log.propose(finding.repair("clear the mark").makes_whole()) {
            return None;
        }
        let repaired = ShortEntry { attributes: entry.attributes & !attribute::LABEL, ..entry };
        self.checker.editor.write_entry(Phase::Join, self.directory.offset_of(index), repaired);
        Some(repaired)
    }

    fn repair_label(&mut self, item: &Item, entry: ShortEntry) {
        let fat_type = self.checker.editor.geometry.fat_type;
        let index = item.short_index();
        let name = item.name(self.checker.options.code_page);
        self.delete_orphans(item, item.long.len() - item.bound().len());
        if self.dir != ROOT || entry.is_directory() {
            let finding = self.finding(&kind::LABEL_ENTRY, index, &name, "a label stands where none can");
            self.delete(finding.repair("remove it"), index - item.bound().len()..index + 1);
        } else if entry.size != 0 || entry.first_cluster(fat_type) != 0 {
            let finding = self.finding(&kind::LABEL_ENTRY, index, &name, "the label has a size or a cluster");
            if self.checker.log.propose(finding.repair("set both to 0")) {
                let repaired = entry.sized(0).starting_at(0, fat_type);
                self.checker.editor.write_entry(Phase::Entry, self.directory.offset_of(index), repaired);
            }
        }
    }

    /// Removes exact repetitions of an entry, as an interrupted move leaves them.
    fn remove_repetitions(&mut self, members: &mut Vec<(Item, ShortEntry)>) {
        // For each short entry, this holds the first slot and the long name of the item that stays.
        let mut kept: HashMap<_, (usize, Vec<u16>)> = HashMap::default();
        for (item, entry) in members.iter().rev() {
            let name = long_name::units(item.bound());
            let (kept_start, kept_name) = kept.entry(entry.slot()).or_insert((item.start, name.clone()));
            if kept_name.is_empty() && !name.is_empty() {
                *kept_start = item.start;
                *kept_name = name;
            }
        }
        members.retain(|(item, entry)| {
            let (kept_start, kept_name) = &kept[&entry.slot()];
            let is_repetition =
                *kept_start != item.start && (item.bound().is_empty() || *kept_name == long_name::units(item.bound()));
            if !is_repetition {
                return true;
            }
            let name = item.name(self.checker.options.code_page);
            let finding = self.finding(&kind::DUPLICATE_ENTRY, item.short_index(), &name, "the entry is there twice");
            !self.delete(finding.repair("remove one"), item.span())
        });
    }

    /// Finds what is wrong with a short name, and records a note if the name is only odd.
    /// `seen` holds the short names of the entries before this one.
    fn judge_short_name(
        &mut self,
        item: &Item,
        entry: &ShortEntry,
        seen: &mut HashSet<(ShortName, Vec<u8>)>,
    ) -> Option<ShortNameFault> {
        let is_first_use = seen.insert((entry.name, entry.name_tail().to_vec()));
        let has_illegal_bytes = entry.name.illegal_bytes() > 0;
        // Where the short name is the only one, changing it changes the path. So it stays if drivers can open it.
        let is_only_odd = item.long.is_empty() && has_illegal_bytes && !entry.name.is_illegal_as_long_name();
        if is_only_odd {
            let name = item.name(self.checker.options.code_page);
            let message = "the short name has a character that only a long name should have";
            self.checker.log.record(self.finding(&kind::NAME_ODDITY, item.short_index(), &name, message));
        }
        let has_forbidden_space = self.checker.options.forbid_spaces && entry.name.has_inner_space();
        if (has_illegal_bytes && !is_only_odd) || has_forbidden_space {
            Some(ShortNameFault::Illegal)
        } else if is_first_use {
            None
        } else {
            Some(ShortNameFault::Duplicate)
        }
    }

    /// Repairs the short name and the long name of one entry.
    fn repair_names(&mut self, item: &Item, entry: ShortEntry, fault: Option<ShortNameFault>) {
        let page = self.checker.options.code_page;
        let index = item.short_index();
        let owned = self.count_own_long_slots(item, entry.name, fault);
        self.delete_orphans(item, item.long.len() - owned);
        let has_long_name = owned > 0;
        let slots = &item.long[item.long.len() - owned..];
        let old_units = long_name::units(slots);
        let name = if has_long_name { long_name::display(&old_units) } else { entry.name.display(entry.case, page) };

        let is_damaged =
            has_long_name && (item.bound().len() != owned || !slots.iter().all(|slot| LongSlot::of(slot).is_tidy()));
        if is_damaged {
            let message = "the long name has a wrong checksum, order or reserved field";
            let finding = self.finding(&kind::LONG_NAME_DAMAGED, index, &name, message);
            if !self.checker.log.propose(finding.repair("bind it to its entry again")) {
                return;
            }
        }
        let mut short = entry.name;
        if let Some(fault) = fault {
            let basis =
                if has_long_name { Basis::of(&String::from_utf16_lossy(&old_units), page) } else { legal_basis(short) };
            short = self.replace_short_name(short, fault, &basis, index, &name);
        }
        let units = if has_long_name {
            self.repair_long_name(&old_units, short, index, owned * UNITS_PER_SLOT)
        } else {
            Vec::new()
        };
        if is_damaged || short != entry.name || units != old_units {
            self.write_names(index, ShortEntry { name: short, ..entry }, &units, owned);
        }
    }

    fn count_own_long_slots(&self, item: &Item, short: ShortName, fault: Option<ShortNameFault>) -> usize {
        let page = self.checker.options.code_page;
        let in_earlier_sector = item.long.len().saturating_sub(item.short_index() % (BLOCK / SLOT));
        if item.bound().is_empty() && is_from_other_entry(item, in_earlier_sector, self.directory.slots(), page) {
            return 0;
        }
        let state = if fault.is_some() { ShortNameState::Damaged } else { ShortNameState::Plausible };
        owned_slots(item, short, state, page)
    }

    /// Returns a new short name that is made from `basis`, or the old one if the repair is declined.
    fn replace_short_name(
        &mut self,
        old: ShortName,
        fault: ShortNameFault,
        basis: &Basis,
        index: usize,
        shown_name: &str,
    ) -> ShortName {
        let page = self.checker.options.code_page;
        let alias = match basis.exact() {
            Some(exact) if self.aliases.reserve(exact) => exact,
            _ => self.aliases.numbered(basis),
        };
        let (kind, problem) = match fault {
            ShortNameFault::Illegal => (&kind::ILLEGAL_NAME, "is illegal"),
            ShortNameFault::Duplicate => (&kind::DUPLICATE_NAME, "is another entry's too"),
        };
        let message = format!("the short name {} {problem}", old.display(0, page));
        let finding =
            self.finding(kind, index, shown_name, &message).repair(format!("change it to {}", alias.display(0, page)));
        if self.checker.log.propose(finding) { alias } else { old }
    }

    /// Returns the long name, made legal and unique within `room` units if that repair is approved.
    fn repair_long_name(&mut self, units: &[u16], short: ShortName, index: usize, room: usize) -> Vec<u16> {
        let is_reserved = long_name::is_reserved(units);
        let is_illegal = is_reserved || units.iter().any(|&unit| long_name::is_forbidden(unit));
        let legal: Vec<u16> = units
            .iter()
            .map(|&unit| if is_reserved || long_name::is_forbidden(unit) { b'_'.into() } else { unit })
            .collect();
        let name = self.unique_long_name(units, &legal, short, room);
        if name == units {
            return name;
        }
        let shown_name = long_name::display(units);
        let finding = if is_illegal {
            self.finding(&kind::ILLEGAL_NAME, index - 1, &shown_name, "the long name is illegal")
        } else {
            self.finding(&kind::DUPLICATE_NAME, index - 1, &shown_name, "the long name is another entry's too")
        };
        let finding = finding.repair(format!("change it to {}", long_name::display(&name)));
        if self.checker.log.propose(finding) { name } else { units.to_vec() }
    }

    /// Reserves the name `legal` and returns it, with a numeric tail if another entry has it as a long or short name.
    fn unique_long_name(&mut self, stored: &[u16], legal: &[u16], short: ShortName, room: usize) -> Vec<u16> {
        let mut name = legal.to_vec();
        loop {
            let key = folded(&name);
            let is_taken =
                self.settled_long_names.contains(&key) || (name != stored && self.stored_long_names.contains(&key));
            if !is_taken && as_short_name(&key).is_none_or(|alias| alias == short || self.aliases.reserve(alias)) {
                self.settled_long_names.insert(key);
                return name;
            }
            let tail = self.last_tail.entry(folded(legal)).or_insert(0);
            *tail += 1;
            name = with_tail(legal, *tail, room.min(MAX_UNITS));
        }
    }

    /// Writes the short entry at `index`, and its long name into the `owned` slots before it.
    fn write_names(&mut self, index: usize, entry: ShortEntry, units: &[u16], owned: usize) {
        // The short name goes first: a long name that was left unbound is then known by its alias.
        self.checker.editor.write_entry(Phase::Entry, self.directory.offset_of(index), entry);
        let long_slots = long_name::encode(units, entry.name.checksum());
        let first_long = index - long_slots.len();
        for (position, slot) in (first_long..).zip(&long_slots) {
            self.checker.editor.draft.write(Phase::Cut, self.directory.offset_of(position), slot);
        }
        for unused in index - owned..first_long {
            self.checker.editor.delete_slot(Phase::Cut, self.directory.offset_of(unused));
        }
    }
}

/// Returns a short name with its illegal bytes replaced. Bytes beyond ASCII stay, whichever code page they are in.
fn legal_basis(name: ShortName) -> Basis {
    let mut bytes = name.bytes();
    for (index, byte) in bytes.iter_mut().enumerate() {
        if name.is_illegal_at(index) {
            *byte = b'_';
        }
    }
    let (base, extension) = parts(&bytes);
    let without_spaces = |part: &[u8]| part.iter().map(|&byte| if byte == b' ' { b'_' } else { byte }).collect();
    Basis::from_parts(without_spaces(base), without_spaces(extension))
}
