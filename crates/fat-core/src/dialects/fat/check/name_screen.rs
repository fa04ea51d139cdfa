//! A quick screen for faults in the names of one directory.
//!
//! It compares hashes, so it can raise a false alarm but never miss a duplicate. The repair looks again, exactly.

use std::hash::BuildHasher;

use foldhash::fast::RandomState;

use crate::dialects::fat::record::long_name::{self, LongSlot, UNITS_PER_SLOT};
use crate::dialects::fat::record::short_name::ShortName;
use crate::dialects::fat::record::slot::{ShortEntry, Slot};
use crate::dialects::fat::volume::directory::Item;

/// The longest name that could be another entry's short name.
const MAX_SHORT_UNITS: usize = 12;

pub(crate) struct NameScreen {
    /// Hashes, in an open-addressed table with more places than the directory can have names. 0 is a free place.
    seen: Vec<u32>,
    /// Secret, so that a volume cannot be built to collide.
    key: u64,
    forbid_spaces: bool,
}

impl NameScreen {
    pub fn new(forbid_spaces: bool) -> Self {
        Self { seen: Vec::new(), key: RandomState::default().hash_one(0u8) | 1, forbid_spaces }
    }

    /// Forgets the last directory, and makes room for one of this many slots.
    pub fn start(&mut self, slots: usize) {
        // No entry has more names than slots, but for a long one that spells a second short one.
        self.seen.clear();
        self.seen.resize((slots + slots / 2 + 2).next_power_of_two(), 0);
    }

    /// Whether the names of this entry are surely in order, given that the short one has no illegal byte.
    pub fn passes(&mut self, item: &Item, short: &ShortEntry) -> bool {
        let has_space = self.forbid_spaces && short.name.has_inner_space();
        !has_space && self.is_new_short(short.name) && (item.long.is_empty() || self.passes_long(item.long, short.name))
    }

    #[inline]
    fn mix(&self, hash: u64, word: u64) -> u64 {
        let product = u128::from(hash ^ word) * u128::from(self.key);
        product as u64 ^ (product >> 64) as u64
    }

    #[inline]
    fn is_new(&mut self, hash: u64) -> bool {
        let (hash, mask) = (self.mix(hash, self.key.rotate_left(32)), self.seen.len() - 1);
        let (mut place, mark) = ((hash >> 32) as usize & mask, hash as u32 | 1);
        while self.seen[place] != 0 && self.seen[place] != mark {
            place = (place + 1) & mask;
        }
        std::mem::replace(&mut self.seen[place], mark) == 0
    }

    fn is_new_short(&mut self, name: ShortName) -> bool {
        let [base @ .., a, b, c] = name.0;
        self.is_new(
            self.mix(self.mix(self.key, u64::from_le_bytes(base)), u64::from_le_bytes([a, b, c, 0, 0, 0, 0, 0])),
        )
    }

    fn passes_long(&mut self, slots: &[Slot], short: ShortName) -> bool {
        let (checksum, mut hash) = (short.checksum(), !self.key);
        if !long_name::is_in_order(slots) {
            return false;
        }
        for (index, slot) in slots.iter().enumerate() {
            let slot = LongSlot::of(slot);
            let length = slot.plain_length();
            // Only the slot that opens the name may end early, and then in a terminator.
            let ends_well =
                length == UNITS_PER_SLOT || index == 0 && length > 0 && long_name::is_terminator(slot.unit(length));
            if !ends_well || slot.checksum != checksum || !slot.is_tidy() {
                return false;
            }
            let [a, b, c, d] = slot.caseless_bits(length);
            hash = self.mix(self.mix(hash, a), b) ^ self.mix(self.mix(self.key, c), d);
            if slots.len() == 1 && length <= MAX_SHORT_UNITS {
                let folded = &slot.units().map(fold_unit)[..length];
                if long_name::is_reserved(folded)
                    || as_short_name(folded).is_some_and(|name| name != short && !self.is_new_short(name))
                {
                    return false;
                }
            }
        }
        self.is_new(hash)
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
