//! Decides whose a damaged long name is.

use crate::dialects::fat::record::alias::{Aliases, Basis};
use crate::dialects::fat::record::long_name::{self, LongSlot, MAX_LONG_SLOTS};
use crate::dialects::fat::record::short_name::{ShortName, parts};
use crate::dialects::fat::record::slot::Slot;
use crate::dialects::fat::volume::directory::Item;
use crate::model::entry::code_page::CodePage;

/// How many of the long slots before an entry are its name, bound or not.
/// `is_short_damaged` says that the short name cannot be what it was when the long one was written.
pub(crate) fn owned_slots(item: &Item, short: ShortName, is_short_damaged: bool, page: CodePage) -> usize {
    let has_terminator = |slot: &Slot| LongSlot::of(slot).units().into_iter().any(long_name::is_terminator);
    if !item.bound().is_empty() {
        // A spoilt number in mid-name can make its first part pass for a whole name.
        let is_ours = |slot: &Slot| LongSlot::of(slot).checksum == short.checksum();
        let is_one_name = LongSlot::of(&item.long[0]).ordinal() == item.long.len()
            && item.long.len() <= MAX_LONG_SLOTS
            && item.long.iter().all(is_ours)
            && !item.long[1..].iter().any(has_terminator);
        let count = if is_one_name { item.long.len() } else { item.bound().len() };
        return if long_name::units(item.bound()).is_empty() { 0 } else { count };
    }
    // A terminator can only be in the slot that starts a name. Without one, the numbering has to show the start.
    let by_order = || {
        (0..item.long.len()).rfind(|&at| {
            LongSlot::of(&item.long[at]).starts_name() && LongSlot::of(&item.long[at]).ordinal() == item.long.len() - at
        })
    };
    let slots = &item.long[item.long.iter().rposition(has_terminator).max(by_order()).unwrap_or(0)..];
    let units = long_name::units(slots);
    if !(1..=MAX_LONG_SLOTS).contains(&slots.len())
        || units.is_empty()
        || slots.iter().any(|slot| LongSlot::of(slot).units()[0] < 0x20)
    {
        return 0;
    }
    let basis = Basis::of(&String::from_utf16_lossy(&units), page);
    let is_complete = long_name::is_in_order(slots)
        || has_terminator(&slots[0])
        || !basis.extension.is_empty() && basis.extension == parts(&short.bytes()).1;
    let agreeing = slots.iter().filter(|slot| LongSlot::of(slot).checksum == short.checksum()).count();
    let belongs = agreeing * 2 > slots.len()
        || is_short_damaged && long_name::is_in_order(slots)
        || could_be_alias(short, &basis, &units);
    if is_complete && belongs { slots.len() } else { 0 }
}

/// Whether the long slots that lie in the sector before the entry's were written for another entry. `in_earlier_sector`
/// counts them. Sectors are written one by one, so such slots need no damage to be wrong; and names that start alike
/// have aliases that differ in one digit.
pub(crate) fn is_from_other_entry(item: &Item, in_earlier_sector: usize, directory: &[Slot], page: CodePage) -> bool {
    /// Each alias has the checksum by accident once in 256 times.
    const ALIASES_TRIED: usize = 32;
    let (Some(short), (earlier @ [first, ..], later)) = (item.short, item.long.split_at(in_earlier_sector)) else {
        return false;
    };
    let foreign = LongSlot::of(first).checksum;
    let all_have = |slots: &[Slot], checksum: u8| slots.iter().all(|slot| LongSlot::of(slot).checksum == checksum);
    if foreign == short.name.checksum() || !all_have(earlier, foreign) || !all_have(later, short.name.checksum()) {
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

/// Whether some system could have made this short name from the long one, give or take one spoilt byte.
fn could_be_alias(short: ShortName, basis: &Basis, units: &[u16]) -> bool {
    let bytes = short.bytes();
    let (base, extension) = parts(&bytes);
    // Without a tilde it is the name itself, unless the tilde is the spoilt byte.
    let has_lost_tilde = basis.exact().is_none() && base.len() == 8 && base[7].is_ascii_digit();
    let Some(tilde) = base.iter().rposition(|&byte| byte == b'~').or(has_lost_tilde.then_some(6)) else {
        return base == basis.base && extension == basis.extension;
    };
    // Systems differ in what they make of dots, and of characters beyond ASCII.
    let plain: Vec<u8> = units
        .iter()
        .filter(|&&unit| unit != 0x20 && unit != 0x2E)
        .map(|&unit| u8::try_from(unit).map_or(0xFF, |byte| byte.to_ascii_uppercase()))
        .collect();
    let is_wild = |byte: u8| byte == b'_' || byte >= 0x80;
    let differences = |ours: &[u8], theirs: &[u8]| {
        let differs =
            |(index, byte): &(usize, &u8)| theirs.get(*index).is_none_or(|value| value != *byte && !is_wild(**byte));
        ours.iter().enumerate().filter(differs).count()
    };
    let stem = &base[..tilde];
    // Windows keeps two characters and adds four digits of a hash.
    let is_hashed = stem.len() >= 5 && stem[stem.len() - 4..].iter().all(u8::is_ascii_hexdigit);
    let in_stem = differences(if is_hashed { &stem[..stem.len() - 4] } else { stem }, &plain);
    let in_extension = differences(extension, &basis.extension).max(extension.len().abs_diff(basis.extension.len()));
    in_stem + in_extension <= usize::from(stem.len() >= 5 && !is_hashed && base[tilde] == b'~')
}
