//! The names in one directory. Every repair here stays within the slots that a set has.

use std::cmp::Reverse;
use std::ops::Range;

use foldhash::{HashMap, HashSet};

use super::checker::Checker;
use crate::dialects::exfat::check::survey::{ROOT, Survey};
use crate::dialects::exfat::record::item::{DirectoryKind, Item, items};
use crate::dialects::exfat::record::set::{self, Set, UNITS_PER_SLOT};
use crate::dialects::exfat::record::upcase::Upcase;
use crate::dialects::exfat::volume::directory::{Directory, Placed};
use crate::model::dialect::repair::{Editor, NameRank};
use crate::model::entry::name::{self, MAX_UNITS, with_tail};
use crate::model::entry::slot::Slot;
use crate::model::findings::finding::Finding;
use crate::model::findings::kind;

/// Repairs the names in each directory where the survey saw something odd. Returns whether anything changed.
pub(super) fn repair(checker: &mut Checker, survey: &Survey, rank: NameRank) -> bool {
    for &dir in &survey.suspects {
        let directory = checker.read(survey, dir);
        let mut sets = Vec::new();
        for (span, item) in items(directory.slots(), 0..directory.end(), DirectoryKind::root_if(dir == ROOT)) {
            if let Item::File(set) = item {
                sets.push((span, set));
            }
        }
        let mut pass = Pass {
            upcase: checker.editor.codec.0.clone(),
            checker,
            survey,
            dir,
            taken: HashSet::default(),
            first_holders: HashMap::default(),
            last_tail: HashMap::default(),
        };
        pass.run(&directory, sets, rank);
    }
    checker.editor.commit()
}

/// The repair of the names in one directory. The names in its sets and maps are in upper case.
struct Pass<'a, 'c> {
    checker: &'a mut Checker<'c>,
    survey: &'a Survey,
    dir: usize,
    upcase: Upcase,
    /// The names that the directory has, and those that were given out.
    taken: HashSet<Vec<u16>>,
    /// The slots of the first set that was met with each name.
    first_holders: HashMap<Vec<u16>, &'a [Slot]>,
    /// The last numeric tail that was tried for each name.
    last_tail: HashMap<Vec<u16>, u32>,
}

impl<'a> Pass<'a, '_> {
    fn run(&mut self, directory: &Directory, mut sets: Vec<(Range<usize>, Set<'a>)>, rank: NameRank) {
        let mut uses: HashMap<Vec<u16>, u32> = HashMap::default();
        for (_, set) in &sets {
            *uses.entry(self.folded_name(*set)).or_default() += 1;
        }
        // Of two sets with the same name, the one that keeps it comes first.
        sets.sort_by_cached_key(|(span, set)| {
            if uses[&self.folded_name(*set)] == 1 {
                return Reverse(None);
            }
            let slots: Vec<u64> = span.clone().map(|index| directory.offset_of(index)).collect();
            Reverse(Some(rank(&self.checker.editor, &set.metadata(), &slots)))
        });
        self.taken = uses.into_keys().collect();
        for (span, set) in sets {
            self.repair_set(set, &directory.placed(span));
        }
    }

    fn folded(&self, units: &[u16]) -> Vec<u16> {
        units.iter().map(|&unit| self.upcase.of(unit)).collect()
    }

    fn folded_name(&self, set: Set) -> Vec<u16> {
        set.units().map(|unit| self.upcase.of(unit)).collect()
    }

    fn repair_set(&mut self, set: Set<'a>, placed: &Placed) {
        let (offset, _) = placed[0];
        let survey = self.survey;
        let dir = self.dir;
        let path = || survey.path_in(dir, &set.name());
        let units: Vec<u16> = set.units().collect();
        let key = self.folded(&units);
        let earlier = self.first_holders.get(&key).copied();
        self.first_holders.entry(key).or_insert(set.0);
        if earlier == Some(set.0) {
            let finding = Finding::new(&kind::DUPLICATE_ENTRY, offset, "the entry is there twice").at(path());
            if self.checker.log.propose(finding.repair("remove one")) {
                self.checker.editor.rewrite(placed, &[]);
            }
            return;
        }
        let legal = legal_name(&units);
        let is_illegal = legal != units;
        let room = (set.name_slots() * UNITS_PER_SLOT).min(MAX_UNITS);
        let new = if is_illegal || earlier.is_some() { self.unique_name(&legal, room) } else { legal };
        let change = format!("change it to {}", name::display(&new));
        let finding = if is_illegal {
            Finding::new(&kind::ILLEGAL_NAME, offset, "the name is illegal").repair(change)
        } else if new != units {
            Finding::new(&kind::DUPLICATE_NAME, offset, "the name is another entry's too").repair(change)
        } else if self.upcase.hash(&units) != set.stream().name_hash.get() {
            Finding::new(&kind::NAME_HASH, offset, "the hash of its name is wrong, so no driver finds it")
                .repair("correct the hash")
                .makes_whole()
        } else {
            return;
        };
        if self.checker.log.propose(finding.at(path())) {
            self.checker.editor.rewrite(placed, &set::renamed(set.0, &new, &self.upcase));
        }
    }

    /// Reserves the name `legal` and returns it, with a numeric tail within `room` units if it is taken.
    fn unique_name(&mut self, legal: &[u16], room: usize) -> Vec<u16> {
        let mut name = legal.to_vec();
        while !self.taken.insert(self.folded(&name)) {
            let key = self.folded(legal);
            let tail = self.last_tail.entry(key).or_default();
            *tail += 1;
            name = with_tail(legal, *tail, room);
        }
        name
    }
}

/// Returns the name with `_` in place of what is forbidden.
fn legal_name(units: &[u16]) -> Vec<u16> {
    // Zeros at the end are the padding of the last slot, which a wrong length has taken in.
    let length = units.iter().rposition(|&unit| unit != 0).map_or(units.len(), |last| last + 1);
    let unpadded = &units[..length];
    let is_reserved = name::is_reserved(unpadded);
    unpadded.iter().map(|&unit| if is_reserved || name::is_forbidden(unit) { b'_'.into() } else { unit }).collect()
}
