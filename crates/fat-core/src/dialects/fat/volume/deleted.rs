//! Deleted entries. Deletion overwrites the first byte of each slot, and leaves the rest.

use crate::dialects::fat::record::alias::Basis;
use crate::dialects::fat::record::geometry::Geometry;
use crate::dialects::fat::record::long_name::{self, LongSlot, MAX_LONG_SLOTS};
use crate::dialects::fat::record::plausibility::{GARBAGE_FLAWS, flaws};
use crate::dialects::fat::record::short_name::ShortName;
use crate::dialects::fat::record::slot::{self, ShortEntry, Slot};
use crate::model::entry::code_page::CodePage;

/// A deleted entry, as near to what it was as can be told.
pub(crate) struct Deleted {
    /// Its slots: the long ones and then the short one.
    pub span: std::ops::Range<usize>,
    /// The short entry. Its first byte is `_` unless the long name's checksum gives it back.
    pub short: ShortEntry,
    pub long: Vec<u16>,
}

impl Deleted {
    pub fn name(&self, page: CodePage) -> String {
        if self.long.is_empty() {
            self.short.name.display(self.short.case, page)
        } else {
            long_name::display(&self.long)
        }
    }
}

pub(crate) fn deleted_entries<'a>(
    slots: &'a [Slot],
    geometry: &'a Geometry,
    page: CodePage,
) -> impl Iterator<Item = Deleted> + 'a {
    let candidates = (0..slots.len()).filter(|&at| slot::is_deleted(&slots[at]) && !slot::is_long(&slots[at]));
    candidates.filter_map(move |at| {
        let mut short = *ShortEntry::of(&slots[at]);
        short.name.0[0] = b'_';
        if short.is_label() || short.name.illegal_bytes() > 2 || flaws(&short, geometry) >= GARBAGE_FLAWS {
            return None;
        }
        let mut start = at;
        while start > at.saturating_sub(MAX_LONG_SLOTS) && continues_name(&slots[start - 1], &slots[start..at]) {
            start -= 1;
        }
        let long = long_name::units(&slots[start..at]);
        // Any checksum fits some first byte. It has to be one that the long name would have given.
        let expected = Basis::of(&String::from_utf16_lossy(&long), page).base.first().copied();
        let restored = (1..=u8::MAX)
            .map(|byte| ShortName::from_bytes(std::array::from_fn(|n| if n == 0 { byte } else { short.name.0[n] })));
        let fits = |name: &ShortName| {
            let byte = name.bytes()[0];
            name.checksum() == LongSlot::of(&slots[start]).checksum
                && (Some(byte) == expected || long[0] > 0x7F && name.illegal_bytes() == 0)
        };
        Some(match restored.take_while(|_| !long.is_empty()).find(fits) {
            Some(name) => Deleted { span: start..at + 1, short: ShortEntry { name, ..short }, long },
            None => Deleted { span: at..at + 1, short, long: Vec::new() },
        })
    })
}

/// Whether `slot` holds the next part of the deleted name whose earlier parts are `so_far`.
fn continues_name(slot: &Slot, so_far: &[Slot]) -> bool {
    let is_same_name = |previous: &Slot| {
        let previous = LongSlot::of(previous);
        previous.checksum == LongSlot::of(slot).checksum && !previous.units().into_iter().any(long_name::is_terminator)
    };
    slot::is_deleted(slot) && slot::is_long(slot) && so_far.first().is_none_or(is_same_name)
}
