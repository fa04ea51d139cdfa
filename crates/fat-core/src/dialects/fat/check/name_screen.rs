//! A quick screen for faults in the names of one directory.
//!
//! It compares hashes, so it can raise a false alarm but never miss a duplicate. The repair looks again, exactly.

use std::hash::BuildHasher;

use foldhash::fast::RandomState;

use crate::dialects::fat::record::long_name::{self, LongSlot, UNITS_PER_SLOT};
use crate::dialects::fat::record::short_name::{BASE_LENGTH, EXTENSION_LENGTH, MAX_DISPLAYED_LENGTH, ShortName};
use crate::dialects::fat::record::slot::{ShortEntry, Slot};
use crate::dialects::fat::volume::directory::Item;

pub(crate) struct NameScreen {
    /// An open-addressed table of hashes, with more places than the directory can have names. A free place holds 0.
    seen: Vec<u32>,
    /// The key is random, so that nobody can build a volume whose names collide.
    key: u64,
    forbid_spaces: bool,
}

impl NameScreen {
    pub fn new(forbid_spaces: bool) -> Self {
        Self { seen: Vec::new(), key: RandomState::default().hash_one(0u8) | 1, forbid_spaces }
    }

    /// Forgets the last directory, and makes room for one of this many slots.
    pub fn start(&mut self, slots: usize) {
        // An entry has at most as many names as slots, and one more if its long name spells a second short name.
        self.seen.clear();
        self.seen.resize((slots + slots / 2 + 2).next_power_of_two(), 0);
    }

    /// Whether the names of this entry are surely in order, given that the short one has no illegal byte.
    pub fn passes(&mut self, item: &Item, short: &ShortEntry) -> bool {
        if self.forbid_spaces && short.name.has_inner_space() {
            return false;
        }
        if !self.insert_short(short.name) {
            return false;
        }
        item.long.is_empty() || self.passes_long(item.long, short.name)
    }

    #[inline]
    fn mix(&self, hash: u64, word: u64) -> u64 {
        let product = u128::from(hash ^ word) * u128::from(self.key);
        product as u64 ^ (product >> 64) as u64
    }

    /// Records the hash of a name, and returns whether it is new.
    #[inline]
    fn insert(&mut self, hash: u64) -> bool {
        let hash = self.mix(hash, self.key.rotate_left(32));
        let mask = self.seen.len() - 1;
        // The high half of the hash chooses the place. The low half is stored there, and is never 0.
        let mark = hash as u32 | 1;
        let mut place = (hash >> 32) as usize & mask;
        while self.seen[place] != 0 && self.seen[place] != mark {
            place = (place + 1) & mask;
        }
        let is_new = self.seen[place] == 0;
        self.seen[place] = mark;
        is_new
    }

    fn insert_short(&mut self, name: ShortName) -> bool {
        let [base @ .., first, second, third] = name.0;
        let extension = [first, second, third, 0, 0, 0, 0, 0];
        let base_hash = self.mix(self.key, u64::from_le_bytes(base));
        self.insert(self.mix(base_hash, u64::from_le_bytes(extension)))
    }

    fn passes_long(&mut self, slots: &[Slot], short: ShortName) -> bool {
        if !long_name::is_in_order(slots) {
            return false;
        }
        let checksum = short.checksum();
        let mut hash = !self.key;
        for (index, slot) in slots.iter().enumerate() {
            let slot = LongSlot::of(slot);
            let length = slot.plain_length();
            // Only the first slot, which has the end of the name, may stop early. It must then have a terminator.
            let ends_well =
                length == UNITS_PER_SLOT || (index == 0 && length > 0 && long_name::is_terminator(slot.unit(length)));
            if !ends_well || slot.checksum != checksum || !slot.is_tidy() {
                return false;
            }
            // The two halves do not depend on each other, so the processor can mix them at the same time.
            let words = slot.caseless_bits(length);
            let low_half = self.mix(self.mix(hash, words[0]), words[1]);
            let high_half = self.mix(self.mix(self.key, words[2]), words[3]);
            hash = low_half ^ high_half;
            if slots.len() == 1 && length <= MAX_DISPLAYED_LENGTH && !self.passes_as_short(slot, length, short) {
                return false;
            }
        }
        self.insert(hash)
    }

    /// A long name of a few characters must not be reserved, or spell the short name of another entry.
    #[inline]
    fn passes_as_short(&mut self, slot: &LongSlot, length: usize, own_short: ShortName) -> bool {
        let folded = &slot.units().map(fold_unit)[..length];
        if long_name::is_reserved(folded) {
            return false;
        }
        match as_short_name(folded) {
            Some(spelled) if spelled != own_short => self.insert_short(spelled),
            _ => true,
        }
    }
}

/// Only ASCII is folded: Linux lets `ä` and `Ä` share a directory, so that is no damage.
pub(crate) fn fold_unit(unit: u16) -> u16 {
    let lower_case = u16::from(b'a')..=u16::from(b'z');
    if lower_case.contains(&unit) { unit - u16::from(b'a' - b'A') } else { unit }
}

/// The short name that a folded long name spells, if it has 8.3 form in ASCII.
pub(crate) fn as_short_name(folded: &[u16]) -> Option<ShortName> {
    let is_visible_ascii = |&unit: &u16| u8::try_from(unit).is_ok_and(|byte| byte.is_ascii_graphic());
    if folded.len() > MAX_DISPLAYED_LENGTH || !folded.iter().all(is_visible_ascii) {
        return None;
    }
    let bytes: Vec<u8> = folded.iter().map(|&unit| unit as u8).collect();
    let mut parts = bytes.splitn(2, |&byte| byte == b'.');
    let base = parts.next()?;
    let extension = parts.next().unwrap_or_default();
    if base.is_empty() || base.len() > BASE_LENGTH || extension.len() > EXTENSION_LENGTH || bytes.ends_with(b".") {
        return None;
    }
    Some(ShortName::from_parts(base, extension))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::dialects::fat::volume::directory::visible_items;

    /// Screens a directory whose entries have these long and short names.
    fn verdicts(names: &[(&str, &[u8; 11])]) -> Vec<bool> {
        let mut slots = Vec::new();
        for &(long, &short) in names {
            let short = ShortName(short);
            slots.extend(long_name::encode(&long.encode_utf16().collect::<Vec<_>>(), short.checksum()));
            slots.push(ShortEntry::new(short, 0, Default::default()).slot());
        }
        let mut screen = NameScreen::new(false);
        screen.start(slots.len());
        visible_items(&slots).map(|item| screen.passes(&item, item.short.unwrap())).collect()
    }

    #[test]
    fn long_and_short_names_share_one_name_space_in_any_letter_case() {
        assert_eq!(verdicts(&[("Long name", b"LONGNA~1   "), ("LONG NAME", b"LONGNA~2   ")]), [true, false]);
        assert_eq!(verdicts(&[("", b"NOTE    TXT"), ("Note.txt", b"NOTE~1  TXT")]), [true, false]);
        assert_eq!(verdicts(&[("Note.txt", b"NOTE    TXT"), ("Notes.txt", b"NOTES   TXT")]), [true, true]);
    }
}
