//! Decides which entry a damaged long name belongs to.

use crate::dialects::fat::record::alias::{Aliases, Basis};
use crate::dialects::fat::record::long_name::{self, LongSlot, MAX_LONG_SLOTS};
use crate::dialects::fat::record::short_name::{ShortName, parts};
use crate::dialects::fat::record::slot::Slot;
use crate::dialects::fat::volume::directory::Item;
use crate::model::entry::code_page::CodePage;

/// What is known about the short name of an entry.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum ShortNameState {
    Plausible,
    /// It is illegal or a duplicate, so it cannot be what it was when the long name was written.
    Damaged,
}

/// Returns how many of the long slots before an entry are its name, whether their checksum binds them or not.
pub(crate) fn owned_slots(item: &Item, short: ShortName, state: ShortNameState, page: CodePage) -> usize {
    if item.bound().is_empty() { owned_unbound_slots(item, short, state, page) } else { owned_bound_slots(item, short) }
}

fn owned_bound_slots(item: &Item, short: ShortName) -> usize {
    if long_name::units(item.bound()).is_empty() {
        return 0;
    }
    // A damaged order number in the middle of a name can make the first part pass for a whole name.
    let is_one_name = LongSlot::of(&item.long[0]).ordinal() == item.long.len()
        && item.long.len() <= MAX_LONG_SLOTS
        && all_have_checksum(item.long, short.checksum())
        && !item.long[1..].iter().any(has_terminator);
    if is_one_name { item.long.len() } else { item.bound().len() }
}

fn owned_unbound_slots(item: &Item, short: ShortName, state: ShortNameState, page: CodePage) -> usize {
    let slots = &item.long[start_of_last_name(item.long)..];
    let units = long_name::units(slots);
    let starts_with_control_character = |slot: &Slot| LongSlot::of(slot).units()[0] < 0x20;
    if !(1..=MAX_LONG_SLOTS).contains(&slots.len())
        || units.is_empty()
        || slots.iter().any(starts_with_control_character)
    {
        return 0;
    }
    let basis = Basis::of(&String::from_utf16_lossy(&units), page);
    let short_bytes = short.bytes();
    let (_, extension) = parts(&short_bytes);
    let has_same_extension = !basis.extension.is_empty() && basis.extension == extension;
    let is_complete = long_name::is_in_order(slots) || has_terminator(&slots[0]) || has_same_extension;
    let with_checksum = slots.iter().filter(|slot| LongSlot::of(slot).checksum == short.checksum()).count();
    let belongs = with_checksum * 2 > slots.len()
        || (state == ShortNameState::Damaged && long_name::is_in_order(slots))
        || could_be_alias(short, &basis, &units);
    if is_complete && belongs { slots.len() } else { 0 }
}

/// A terminator can only be in the slot that starts a name. Without one, the numbering has to show the start.
fn start_of_last_name(slots: &[Slot]) -> usize {
    let by_terminator = slots.iter().rposition(has_terminator);
    let by_order = (0..slots.len()).rfind(|&index| {
        let slot = LongSlot::of(&slots[index]);
        slot.starts_name() && slot.ordinal() == slots.len() - index
    });
    by_terminator.max(by_order).unwrap_or(0)
}

fn has_terminator(slot: &Slot) -> bool {
    LongSlot::of(slot).units().into_iter().any(long_name::is_terminator)
}

fn all_have_checksum(slots: &[Slot], checksum: u8) -> bool {
    slots.iter().all(|slot| LongSlot::of(slot).checksum == checksum)
}

/// Whether the long slots that lie in the sector before the entry's were written for another entry. `in_earlier_sector`
/// counts them. Sectors are written one by one, so such slots need no damage to be wrong; and names that start alike
/// have aliases that differ in one digit.
pub(crate) fn is_from_other_entry(item: &Item, in_earlier_sector: usize, directory: &[Slot], page: CodePage) -> bool {
    /// Each alias has the checksum by accident once in 256 times.
    const ALIASES_TRIED: usize = 32;
    let (earlier, later) = item.long.split_at(in_earlier_sector);
    let Some(short) = item.short else { return false };
    let Some(first) = earlier.first() else { return false };
    let own = short.name.checksum();
    let foreign = LongSlot::of(first).checksum;
    if foreign == own || !all_have_checksum(earlier, foreign) || !all_have_checksum(later, own) {
        return false;
    }
    let basis = Basis::of(&String::from_utf16_lossy(&long_name::units(item.long)), page);
    let mut aliases = Aliases::default();
    let Some(lower_numbers) = (0..ALIASES_TRIED).position(|_| aliases.numbered(&basis).checksum() == foreign) else {
        return false;
    };
    // A driver takes the lowest free number, so the directory has about that many names with the same start.
    let alike = directory.iter().filter(|slot| slot[1..4] == short.name.0[1..4]).count();
    short.name.illegal_bytes() == 0 && lower_numbers <= alike
}

/// Whether some system could have made this short name from the long one, apart from one damaged byte.
fn could_be_alias(short: ShortName, basis: &Basis, units: &[u16]) -> bool {
    let bytes = short.bytes();
    let (base, extension) = parts(&bytes);
    // Without a tilde the short name is the name itself, unless the tilde is the damaged byte.
    let has_lost_tilde = basis.exact().is_none() && base.len() == 8 && base[7].is_ascii_digit();
    let tilde = match base.iter().rposition(|&byte| byte == b'~') {
        Some(position) => position,
        None if has_lost_tilde => 6,
        None => return base == basis.base && extension == basis.extension,
    };
    // Systems differ in what they make of dots, and of characters beyond ASCII.
    let plain: Vec<u8> = units
        .iter()
        .filter(|&&unit| unit != u16::from(b' ') && unit != u16::from(b'.'))
        .map(|&unit| u8::try_from(unit).map_or(0xFF, |byte| byte.to_ascii_uppercase()))
        .collect();
    let stem = &base[..tilde];
    // Windows keeps two characters and adds four digits of a hash.
    let is_hashed = stem.len() >= 5 && stem[stem.len() - 4..].iter().all(u8::is_ascii_hexdigit);
    let in_stem = count_differences(if is_hashed { &stem[..stem.len() - 4] } else { stem }, &plain);
    let in_extension =
        count_differences(extension, &basis.extension).max(extension.len().abs_diff(basis.extension.len()));
    let allows_one_difference = stem.len() >= 5 && !is_hashed && base[tilde] == b'~';
    in_stem + in_extension <= usize::from(allows_one_difference)
}

/// Counts the bytes of an alias that differ from the name. `_` and bytes beyond ASCII can stand for any character.
fn count_differences(alias: &[u8], name: &[u8]) -> usize {
    let is_wildcard = |byte: u8| byte == b'_' || byte >= 0x80;
    let differs = |index: usize| name.get(index).is_none_or(|&byte| byte != alias[index] && !is_wildcard(alias[index]));
    (0..alias.len()).filter(|&index| differs(index)).count()
}
