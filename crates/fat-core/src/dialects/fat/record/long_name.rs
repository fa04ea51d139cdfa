//! Long names ("Long File Name Implementation").

use wide::u8x16;
use zerocopy::little_endian::U16;
use zerocopy::{IntoBytes, transmute, transmute_ref};

use super::slot::{SLOT, Slot, attribute};
use crate::model::entry::name::PADDING;
pub(crate) use crate::model::entry::name::{MAX_UNITS, display, is_forbidden, is_reserved};

pub(crate) const UNITS_PER_SLOT: usize = 13;
pub(crate) const MAX_LONG_SLOTS: usize = MAX_UNITS.div_ceil(UNITS_PER_SLOT);
/// The bit of `LDIR_Ord` that marks the slot with the end of the name. That slot is stored first.
const LAST_LONG_ENTRY: u8 = 0x40;
/// The offset of each unit in a slot. They lie in `LDIR_Name1`, `LDIR_Name2` and `LDIR_Name3`.
const UNIT_OFFSETS: [usize; UNITS_PER_SLOT] = [1, 3, 5, 7, 9, 14, 16, 18, 20, 22, 24, 28, 30];
/// The same offsets, as one bit each.
const UNIT_OFFSET_BITS: u32 = 0x5155_42AA;
/// The indices of the first units in `LDIR_Name2` and `LDIR_Name3`.
const FIRST_OF_NAME_2: usize = 5;
const FIRST_OF_NAME_3: usize = 11;
/// The bit in which the two cases of an ASCII letter differ.
const CASE_BIT: u8 = 0x20;

/// For each number of units, a mask that keeps the bits of those units, except for their case bits.
const CASELESS_MASKS: [Slot; UNITS_PER_SLOT + 1] = {
    let mut masks = [[0; SLOT]; UNITS_PER_SLOT + 1];
    let mut index = 0;
    while index < UNITS_PER_SLOT {
        let mut mask = masks[index];
        mask[UNIT_OFFSETS[index]] = !CASE_BIT;
        mask[UNIT_OFFSETS[index] + 1] = 0xFF;
        masks[index + 1] = mask;
        index += 1;
    }
    masks
};

record! {
    struct LongSlot {
        order: u8 = "LDIR_Ord",
        name_1: [U16; 5] = "LDIR_Name1",
        attributes: u8 = "LDIR_Attr",
        kind: u8 = "LDIR_Type",
        checksum: u8 = "LDIR_Chksum",
        name_2: [U16; 6] = "LDIR_Name2",
        cluster: U16 = "LDIR_FstClusLO",
        name_3: [U16; 2] = "LDIR_Name3",
    }
}

impl LongSlot {
    pub fn of(slot: &Slot) -> &Self {
        transmute_ref!(slot)
    }

    #[inline]
    pub fn unit(&self, index: usize) -> u16 {
        let bytes = self.as_bytes();
        let at = UNIT_OFFSETS[index];
        u16::from_le_bytes([bytes[at], bytes[at + 1]])
    }

    pub fn units(&self) -> [u16; UNITS_PER_SLOT] {
        std::array::from_fn(|index| self.unit(index))
    }

    /// Returns the number of units before the first one that is a terminator or forbidden.
    #[inline]
    pub fn plain_length(&self) -> usize {
        // The bytes are tested sixteen at a time. Each test gives one bit for each byte of the slot.
        let [low_half, high_half]: [[u8; 16]; 2] = transmute!(*self);
        let bytes_where = |test: fn(u8x16) -> u8x16| {
            test(u8x16::from_array(low_half)).to_bitmask() | (test(u8x16::from_array(high_half)).to_bitmask() << 16)
        };
        let forbidden = bytes_where(forbidden_ascii);
        let zeros = bytes_where(|bytes| bytes.simd_eq(u8x16::splat(0)));
        let ones = bytes_where(|bytes| bytes.simd_eq(u8x16::splat(0xFF)));
        // A shift by one brings the result for the high byte of a unit to its low byte.
        let forbidden_units = forbidden & (zeros >> 1);
        let padding_units = ones & (ones >> 1);
        let offset = ((forbidden_units | padding_units) & UNIT_OFFSET_BITS).trailing_zeros() as usize;
        // Three bytes of other fields lie before `LDIR_Name2`, and two more before `LDIR_Name3`.
        let other_bytes = 3 * usize::from(offset >= UNIT_OFFSETS[FIRST_OF_NAME_2])
            + 2 * usize::from(offset >= UNIT_OFFSETS[FIRST_OF_NAME_3]);
        (offset - other_bytes) / 2
    }

    /// Returns the first `length` units without their case bits, as words that are quick to hash.
    #[inline]
    pub fn caseless_bits(&self, length: usize) -> [u64; 4] {
        let words: [u64; 4] = transmute!(*self);
        let masks: [u64; 4] = transmute!(CASELESS_MASKS[length]);
        [words[0] & masks[0], words[1] & masks[1], words[2] & masks[2], words[3] & masks[3]]
    }

    pub fn starts_name(&self) -> bool {
        self.order & LAST_LONG_ENTRY != 0
    }

    pub fn ordinal(&self) -> usize {
        usize::from(self.order & !LAST_LONG_ENTRY)
    }

    /// Whether `LDIR_Type` and `LDIR_FstClusLO` are zero, as they must be.
    pub fn is_tidy(&self) -> bool {
        self.kind == 0 && self.cluster == 0
    }
}

/// Marks the bytes that are control characters, or other ASCII characters that a long name must not have.
#[inline]
fn forbidden_ascii(bytes: u8x16) -> u8x16 {
    // The two characters of each pair differ in at most one bit, so one comparison finds both.
    let either = |[one, other]: [u8; 2]| (bytes | u8x16::splat(one ^ other)).simd_eq(u8x16::splat(one | other));
    let control = (bytes & u8x16::splat(0xE0)).simd_eq(u8x16::splat(0));
    control | either(*b"\"*") | either(*b"<>") | either(*b"/?") | either(*b"\\|") | either(*b"::")
}

/// Returns `LDIR_Ord` for the slot at `index` of a name that has `count` slots.
fn order_at(index: usize, count: usize) -> u8 {
    let ordinal = (count - index) as u8;
    if index == 0 { ordinal | LAST_LONG_ENTRY } else { ordinal }
}

/// Whether the slots are numbered as one whole name ("Ordinal Number Generation").
pub(crate) fn is_in_order(slots: &[Slot]) -> bool {
    (1..=MAX_LONG_SLOTS).contains(&slots.len())
        && slots.iter().enumerate().all(|(index, slot)| LongSlot::of(slot).order == order_at(index, slots.len()))
}

/// Takes the long slots that stand before an entry, and returns those that hold its name. They are the last ones,
/// if these are in order and have the checksum of its short name.
pub(crate) fn bound(slots: &[Slot], checksum: u8) -> &[Slot] {
    let start = slots.iter().rposition(|slot| LongSlot::of(slot).starts_name()).unwrap_or(0);
    let name = &slots[start..];
    if is_in_order(name) && name.iter().all(|slot| LongSlot::of(slot).checksum == checksum) { name } else { &[] }
}

/// Returns the name in the slots, up to its terminator.
pub(crate) fn units(slots: &[Slot]) -> Vec<u16> {
    let mut units = Vec::with_capacity(slots.len() * UNITS_PER_SLOT);
    for slot in slots.iter().rev() {
        units.extend(LongSlot::of(slot).units());
    }
    if let Some(length) = units.iter().position(|&unit| is_terminator(unit)) {
        units.truncate(length);
    }
    units
}

pub(crate) fn is_terminator(unit: u16) -> bool {
    unit == 0 || unit == PADDING
}

pub(crate) fn slot_count(units: usize) -> usize {
    units.div_ceil(UNITS_PER_SLOT)
}

/// Returns the slots for a name, in the order in which they are stored.
pub(crate) fn encode(units: &[u16], checksum: u8) -> Vec<Slot> {
    let count = slot_count(units.len());
    let unit = |position: usize| match units.get(position) {
        Some(&unit) => U16::new(unit),
        None if position == units.len() => U16::ZERO,
        None => U16::new(PADDING),
    };
    let slot = |index: usize| {
        let first = (count - 1 - index) * UNITS_PER_SLOT;
        transmute!(LongSlot {
            order: order_at(index, count),
            name_1: std::array::from_fn(|place| unit(first + place)),
            attributes: attribute::LONG_NAME,
            kind: 0,
            checksum,
            name_2: std::array::from_fn(|place| unit(first + FIRST_OF_NAME_2 + place)),
            cluster: U16::ZERO,
            name_3: std::array::from_fn(|place| unit(first + FIRST_OF_NAME_3 + place)),
        })
    };
    (0..count).map(slot).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn slots_of(name: &str, checksum: u8) -> Vec<Slot> {
        encode(&name.encode_utf16().collect::<Vec<_>>(), checksum)
    }

    #[test]
    fn the_example_of_the_specification_is_stored_as_it_shows() {
        let slots = slots_of("The quick brown.fox", 0x07);
        assert_eq!(
            slots[0],
            *b"\x42w\0n\0.\0f\0o\0\x0F\0\x07x\0\0\0\xFF\xFF\xFF\xFF\xFF\xFF\xFF\xFF\0\0\xFF\xFF\xFF\xFF"
        );
        assert_eq!(slots[1], *b"\x01T\0h\0e\0 \0q\0\x0F\0\x07u\0i\0c\0k\0 \0b\0\0\0r\0o\0");
        assert_eq!(display(&units(&slots)), "The quick brown.fox");
    }

    #[test]
    fn slots_belong_to_an_entry_only_in_order_and_with_its_checksum() {
        let name = slots_of("a name of two slots", 9);
        let after_an_orphan = [slots_of("orphan", 5), name.clone()].concat();
        assert_eq!(bound(&after_an_orphan, 9), name);
        assert!(bound(&name, 8).is_empty());
        assert!(bound(&name[..1], 9).is_empty());
        assert!(bound(&name[1..], 9).is_empty());
    }

    #[test]
    fn the_plain_length_ends_at_every_forbidden_unit_in_every_place() {
        for (place, unit) in (0..UNITS_PER_SLOT).flat_map(|place| (0..=u16::MAX).map(move |unit| (place, unit))) {
            let mut units = [0x3A3A; UNITS_PER_SLOT];
            units[place] = unit;
            let expected = if is_forbidden(unit) || unit == PADDING { place } else { UNITS_PER_SLOT };
            assert_eq!(LongSlot::of(&encode(&units, 0)[0]).plain_length(), expected, "{unit:04X} at {place}");
        }
    }
}
