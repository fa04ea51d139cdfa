//! The names and labels in one directory. Every repair here stays within the slots that an entry has.

use std::cmp::Reverse;

use foldhash::{HashMap, HashSet};

use super::long_names::{is_from_other_entry, owned_slots};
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

pub(crate) fn repair(checker: &mut Checker, survey: &Survey, rank: NameRank) {
    // A long name can span the seam between clusters that a declined repair would have joined.
    let has_open_seams = checker.log.has_declined(&kind::DIRECTORY_CHAIN);
    let has_seam = |dir: DirId| {
        survey.dirs[dir].head == Head::Missing || survey.loose_ends.iter().any(|loose_end| loose_end.dir == dir)
    };
    for &dir in survey.suspects.iter().filter(|&&dir| !(has_open_seams && has_seam(dir))) {
        let directory = survey.read(&checker.editor.draft.overlay, &checker.editor.geometry, dir);
        // Beside an unread block, a whole long name would look orphaned.
        if !directory.has_unread_blocks {
            Pass {
                checker,
                survey,
                dir,
                directory: &directory,
                aliases: Aliases::default(),
                long_names: HashSet::default(),
                next_tail: HashMap::default(),
            }
            .run(rank);
        }
    }
}

struct Pass<'a, 'c> {
    checker: &'a mut Checker<'c>,
    survey: &'a Survey,
    dir: DirId,
    directory: &'a Directory,
    aliases: Aliases,
    /// Folded.
    long_names: HashSet<Vec<u16>>,
    next_tail: HashMap<Vec<u16>, u32>,
}

fn folded(units: &[u16]) -> Vec<u16> {
    units.iter().copied().map(fold_unit).collect()
}

impl Pass<'_, '_> {
    fn run(&mut self, rank: NameRank) {
        let directory = self.directory;
        let mut named: Vec<(Item, ShortEntry)> =
            visible_items(directory.slots()).filter_map(|item| Some((item, self.sort_out(&item)?))).collect();
        // The entry that has no other name keeps its short one, and one whose long name is unbound yields first.
        let (editor, page) = (&self.checker.editor, self.checker.options.code_page);
        let mut uses: HashMap<String, u32> = HashMap::default();
        named.iter().for_each(|(item, _)| *uses.entry(item.name(page).to_ascii_uppercase()).or_default() += 1);
        named.sort_by_cached_key(|(item, entry)| {
            let is_disputed = uses[&item.name(page).to_ascii_uppercase()] > 1;
            let slots: Vec<u64> = item.span().map(|index| directory.offset_of(index)).collect();
            let rank = is_disputed.then(|| rank(editor, &entry.metadata(editor.geometry.fat_type), &slots));
            (!item.long.is_empty(), item.bound().is_empty(), Reverse(rank), item.start)
        });
        self.remove_twins(&mut named);
        named.iter().for_each(|(_, entry)| _ = self.aliases.reserve(entry.name));
        let mut seen = HashSet::default();
        let is_first: Vec<bool> =
            named.iter().map(|(_, entry)| seen.insert((entry.name, entry.name_tail().to_vec()))).collect();
        let existing: HashSet<Vec<u16>> =
            named.iter().map(|(item, _)| folded(&long_name::units(item.bound()))).collect();
        for ((item, entry), is_first) in named.into_iter().zip(is_first) {
            self.repair_names(&item, entry, is_first, &existing);
        }
    }

    fn finding(&self, kind: &'static FindingKind, index: usize, name: &str, message: &str) -> Finding {
        Finding::new(kind, self.directory.offset_of(index), message).at(self.survey.path_in(self.dir, name))
    }

    fn delete(&mut self, finding: Finding, slots: std::ops::Range<usize>) -> bool {
        let is_approved = self.checker.log.propose(finding);
        slots
            .filter(|_| is_approved)
            .for_each(|index| self.checker.editor.delete_slot(Phase::Entry, self.directory.offset_of(index)));
        is_approved
    }

    fn delete_orphans(&mut self, item: &Item, count: usize) {
        if count > 0 {
            let name = long_name::display(&long_name::units(&item.long[..count]));
            let finding =
                self.finding(&kind::LONG_NAME_ORPHAN, item.start, &name, "this long name belongs to no entry");
            self.delete(finding.repair("mark its slots as deleted"), item.start..item.start + count);
        }
    }

    /// Deals with everything that is no file or directory, and returns the entry of what is.
    fn sort_out(&mut self, item: &Item) -> Option<ShortEntry> {
        let (geometry, dir, index) = (self.checker.editor.geometry, &self.survey.dirs[self.dir], item.short_index());
        let Some(&entry) = item.short else {
            self.delete_orphans(item, item.long.len());
            return None;
        };
        let has_dots = self.dir != ROOT && dir.head != Head::Missing;
        let marks = (has_dots && dir.entry.is_some()).then(|| [dir.first, self.survey.parent_mark(dir.parent)]);
        let name = item.name(self.checker.options.code_page);
        if is_dot_entry(&entry, index, marks, &geometry) {
            if !has_dots || index > 1 || !item.long.is_empty() {
                let finding =
                    Finding::new(&kind::DOT_ENTRY, self.directory.offset_of(index), "a dot entry is out of place");
                self.delete(finding.at(self.survey.path(self.dir)).repair("remove it"), item.span());
            }
            return None;
        } else if !entry.is_label() {
            return Some(entry);
        } else if entry.is_pending_delete() || entry.is_tfat_filler() {
            return None;
        } else if self.checker.scope().is_mislabelled(&entry) {
            let finding = self.finding(&kind::ENTRY_TYPE, index, &name, "it is marked as a label, but has clusters");
            let repaired = ShortEntry { attributes: entry.attributes & !attribute::LABEL, ..entry };
            let is_approved = self.checker.log.propose(finding.repair("clear the mark").makes_whole());
            is_approved
                .then(|| self.checker.editor.write_entry(Phase::Join, self.directory.offset_of(index), repaired))?;
            return Some(repaired);
        }
        self.delete_orphans(item, item.long.len() - item.bound().len());
        if self.dir != ROOT || entry.is_directory() {
            let finding = self.finding(&kind::LABEL_ENTRY, index, &name, "a label stands where none can");
            self.delete(finding.repair("remove it"), index - item.bound().len()..index + 1);
        } else if (entry.size != 0 || entry.first_cluster(geometry.fat_type) != 0)
            && self.checker.log.propose(
                self.finding(&kind::LABEL_ENTRY, index, &name, "the label has a size or a cluster")
                    .repair("set both to 0"),
            )
        {
            self.checker.editor.write_entry(
                Phase::Entry,
                self.directory.offset_of(index),
                entry.sized(0).starting_at(0, geometry.fat_type),
            );
        }
        None
    }

    /// Removes exact repetitions of an entry, as an interrupted move leaves them.
    fn remove_twins(&mut self, named: &mut Vec<(Item, ShortEntry)>) {
        let mut best: HashMap<_, (usize, Vec<u16>)> = HashMap::default();
        for (item, entry) in named.iter().rev() {
            let name = long_name::units(item.bound());
            let known = best.entry(entry.slot()).or_insert((item.start, name.clone()));
            if known.1.is_empty() && !name.is_empty() {
                *known = (item.start, name);
            }
        }
        named.retain(|(item, entry)| {
            let (start, name) = &best[&entry.slot()];
            let is_twin = *start != item.start && (item.bound().is_empty() || *name == long_name::units(item.bound()));
            let finding = || {
                self.finding(
                    &kind::DUPLICATE_ENTRY,
                    item.short_index(),
                    &item.name(self.checker.options.code_page),
                    "the entry is there twice",
                )
            };
            match is_twin.then(finding) {
                Some(finding) => !self.delete(finding.repair("remove one"), item.span()),
                None => true,
            }
        });
    }

    fn repair_names(&mut self, item: &Item, entry: ShortEntry, is_first: bool, existing: &HashSet<Vec<u16>>) {
        let (page, index) = (self.checker.options.code_page, item.short_index());
        // Where the short name is the only one, changing it takes the path. So it stays if drivers can open it.
        let has_odd_name =
            item.long.is_empty() && entry.name.illegal_bytes() > 0 && !entry.name.is_illegal_as_long_name();
        if has_odd_name {
            let message = "the short name has a character that only a long name should have";
            self.checker.log.record(self.finding(&kind::NAME_ODDITY, index, &item.name(page), message));
        }
        let is_illegal = entry.name.illegal_bytes() > 0 && !has_odd_name
            || self.checker.options.forbid_spaces && entry.name.has_inner_space();
        let in_earlier_sector = item.long.len().saturating_sub(index % (BLOCK / SLOT));
        let owned =
            if item.bound().is_empty() && is_from_other_entry(item, in_earlier_sector, self.directory.slots(), page) {
                0
            } else {
                owned_slots(item, entry.name, is_illegal || !is_first, page)
            };
        self.delete_orphans(item, item.long.len() - owned);
        let slots = &item.long[item.long.len() - owned..];
        let (old_units, mut short) = (long_name::units(slots), entry.name);
        let name = if owned > 0 { long_name::display(&old_units) } else { short.display(entry.case, page) };
        let is_damaged =
            owned > 0 && (item.bound().len() != owned || !slots.iter().all(|slot| LongSlot::of(slot).is_tidy()));
        let damage = self.finding(
            &kind::LONG_NAME_DAMAGED,
            index,
            &name,
            "the long name has a wrong checksum, order or reserved field",
        );
        if is_damaged && !self.checker.log.propose(damage.repair("bind it to its entry again")) {
            return;
        }
        if is_illegal || !is_first {
            let basis =
                if owned > 0 { Basis::of(&String::from_utf16_lossy(&old_units), page) } else { legal_basis(short) };
            let alias = basis
                .exact()
                .filter(|&name| self.aliases.reserve(name))
                .unwrap_or_else(|| self.aliases.numbered(&basis));
            let (kind, problem) = if is_illegal {
                (&kind::ILLEGAL_NAME, "is illegal")
            } else {
                (&kind::DUPLICATE_NAME, "is another entry's too")
            };
            let finding =
                self.finding(kind, index, &name, &format!("the short name {} {problem}", short.display(0, page)));
            if self.checker.log.propose(finding.repair(format!("change it to {}", alias.display(0, page)))) {
                short = alias;
            }
        }
        let units = if owned > 0 {
            self.repair_long(&old_units, short, index, owned * UNITS_PER_SLOT, existing)
        } else {
            Vec::new()
        };
        if is_damaged || short != entry.name || units != old_units {
            // The short name goes first: a long name that was left unbound is then known by its alias.
            let new_slots = long_name::encode(&units, short.checksum());
            self.checker.editor.write_entry(
                Phase::Entry,
                self.directory.offset_of(index),
                ShortEntry { name: short, ..entry },
            );
            for (at, slot) in (index - new_slots.len()..).zip(&new_slots) {
                self.checker.editor.draft.write(Phase::Cut, self.directory.offset_of(at), slot);
            }
            (index - owned..index - new_slots.len())
                .for_each(|at| self.checker.editor.delete_slot(Phase::Cut, self.directory.offset_of(at)));
        }
    }

    /// The long name, made legal and unique within `room` units as far as that is approved.
    fn repair_long(
        &mut self,
        units: &[u16],
        short: ShortName,
        index: usize,
        room: usize,
        existing: &HashSet<Vec<u16>>,
    ) -> Vec<u16> {
        let is_illegal = long_name::is_reserved(units) || units.iter().any(|&unit| long_name::is_forbidden(unit));
        let replace = |&unit: &u16| {
            if long_name::is_forbidden(unit) || long_name::is_reserved(units) { b'_'.into() } else { unit }
        };
        let legal: Vec<u16> = units.iter().map(replace).collect();
        let (mut name, counter) = (legal.clone(), folded(&legal));
        loop {
            let key = folded(&name);
            let is_anothers = self.long_names.contains(&key) || name != units && existing.contains(&key);
            if !is_anothers && as_short_name(&key).is_none_or(|name| name == short || self.aliases.reserve(name)) {
                self.long_names.insert(key);
                break;
            }
            let tail = self.next_tail.entry(counter.clone()).or_insert(0);
            *tail += 1;
            name = with_tail(&legal, *tail, room.min(MAX_UNITS));
        }
        let (kind, message) = if is_illegal {
            (&kind::ILLEGAL_NAME, "the long name is illegal")
        } else {
            (&kind::DUPLICATE_NAME, "the long name is another entry's too")
        };
        let finding = self
            .finding(kind, index - 1, &long_name::display(units), message)
            .repair(format!("change it to {}", long_name::display(&name)));
        if name != units && self.checker.log.propose(finding) { name } else { units.to_vec() }
    }
}

/// A short name with its illegal bytes replaced. Bytes beyond ASCII stay, whichever code page they are in.
fn legal_basis(name: ShortName) -> Basis {
    let mut bytes = name.bytes();
    (0..bytes.len()).filter(|&index| name.is_illegal_at(index)).for_each(|index| bytes[index] = b'_');
    let (base, extension) = parts(&bytes);
    let without_spaces = |part: &[u8]| part.iter().map(|&byte| if byte == b' ' { b'_' } else { byte }).collect();
    Basis::from_parts(without_spaces(base), without_spaces(extension))
}
