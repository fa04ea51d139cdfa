//! A quick screen for faults in the names of one directory.
//!
//! It compares hashes, so it can raise a false alarm but never miss a duplicate. The repair looks again, exactly.

use std::hash::BuildHasher;

use foldhash::HashSet;
use foldhash::fast::RandomState;

use crate::record::long_name::{self, LongSlot, MAX_LONG_SLOTS, UNITS_PER_SLOT};
use crate::record::short_name::ShortName;
use crate::record::slot::{ShortEntry, Slot};
use crate::volume::directory::Item;

/// The longest name that could be another entry's short name.
const MAX_SHORT_UNITS: usize = 12;

pub(super) struct NameScreen {
    seen: HashSet<u64>,
    hasher: RandomState,
    units: [u16; MAX_LONG_SLOTS * UNITS_PER_SLOT],
    forbid_spaces: bool,
}

impl NameScreen {
    pub fn new(forbid_spaces: bool) -> Self {
        Self { seen: HashSet::default(), hasher: RandomState::default(), units: [0; _], forbid_spaces }
    }

    /// Forgets the last directory, and makes room for one of this many slots.
    pub fn start(&mut self, slots: usize) {
        // Clearing costs as much as the capacity, which one wide directory must not leave behind.
        if self.seen.capacity() > 4 * slots + 1024 {
            self.seen = HashSet::default();
        }
        self.seen.clear();
        self.seen.reserve(slots * 2 / 3);
    }

    /// Whether the names of this entry are surely in order.
    pub fn passes(&mut self, item: &Item, short: &ShortEntry) -> bool {
        let is_legal = short.name.illegal_bytes() == 0 && !(self.forbid_spaces && short.name.has_inner_space());
        is_legal && self.is_new(short.name) && (item.long.is_empty() || self.passes_long(item.long, short.name))
    }

    fn is_new(&mut self, name: ShortName) -> bool {
        self.seen.insert(self.hasher.hash_one(name.0))
    }

    fn passes_long(&mut self, slots: &[Slot], short: ShortName) -> bool {
        let checksum = short.checksum();
        let is_sound = |slot: &Slot| LongSlot::of(slot).checksum == checksum && LongSlot::of(slot).is_tidy();
        if !long_name::is_in_order(slots) || !slots.iter().all(is_sound) {
            return false;
        }
        for (part, slot) in self.units.as_chunks_mut().0.iter_mut().zip(slots.iter().rev()) {
            *part = LongSlot::of(slot).units();
        }
        let units = &mut self.units[..slots.len() * UNITS_PER_SLOT];
        let (mut length, mut is_forbidden) = (0, false);
        for unit in units.iter_mut().take_while(|unit| !long_name::is_terminator(**unit)) {
            is_forbidden |= long_name::is_forbidden(*unit);
            *unit = fold_unit(*unit);
            length += 1;
        }
        let units = &self.units[..length];
        let as_short = as_short_name(units).filter(|it| *it != short);
        !is_forbidden
            && !long_name::is_reserved(units)
            && self.seen.insert(self.hasher.hash_one(units))
            && as_short.is_none_or(|it| self.is_new(it))
    }
}

/// Only ASCII is folded: Linux lets `ä` and `Ä` share a directory, so that is no damage.
pub(crate) fn fold_unit(unit: u16) -> u16 {
    if unit.wrapping_sub(b'a'.into()) < 26 { unit - 0x20 } else { unit }
}

/// The short name that a folded long name spells, if it has 8.3 form in ASCII.
pub(crate) fn as_short_name(folded: &[u16]) -> Option<ShortName> {
    if folded.len() > MAX_SHORT_UNITS || folded.iter().any(|&unit| !(0x21..0x7F).contains(&unit)) {
        return None;
    }
    let bytes: Vec<u8> = folded.iter().map(|&unit| unit as u8).collect();
    let mut parts = bytes.splitn(2, |&byte| byte == b'.');
    let (base, extension) = (parts.next()?, parts.next().unwrap_or_default());
    ((1..=8).contains(&base.len()) && extension.len() <= 3 && bytes.last() != Some(&b'.'))
        .then(|| ShortName::from_parts(base, extension))
}
