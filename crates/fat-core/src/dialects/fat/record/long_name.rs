//! Long names ("Long File Name Implementation").

use wide::u8x16;
use zerocopy::little_endian::U16;
use zerocopy::{IntoBytes, transmute, transmute_ref};

use super::slot::{SLOT, Slot, attribute};
use crate::model::entry::name::PADDING;
pub(crate) use crate::model::entry::name::{MAX_UNITS, display, is_forbidden, is_reserved};

pub(crate) const UNITS_PER_SLOT: usize = 13;
pub(crate) const MAX_LONG_SLOTS: usize = MAX_UNITS.div_ceil(UNITS_PER_SLOT);
/// Marks the slot with the end of the name, which is stored first.
const LAST: u8 = 0x40;
/// Where in a slot its units are: in `name_1`, `name_2` and `name_3`.
const UNIT_OFFSETS: [usize; UNITS_PER_SLOT] = [1, 3, 5, 7, 9, 14, 16, 18, 20, 22, 24, 28, 30];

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
        let (bytes, at) = (self.as_bytes(), UNIT_OFFSETS[index]);
        u16::from_le_bytes([bytes[at], bytes[at + 1]])
    }

    pub fn units(&self) -> [u16; UNITS_PER_SLOT] {
        std::array::from_fn(|index| self.unit(index))
    }

    /// How many units come before the first terminator or forbidden one.
    #[inline]
    pub fn plain_length(&self) -> usize {
        // The bytes are tested sixteen at a time, and give a bit each.
        let halves: [[u8; 16]; 2] = transmute!(*self);
        let bits = |test: fn(u8x16) -> u8x16| {
            test(u8x16::from_array(halves[0])).to_bitmask() | test(u8x16::from_array(halves[1])).to_bitmask() << 16
        };
        let forbidden = bits(|item| {
            // The two of each pair differ in one bit.
            let either = |[one, other]: [u8; 2]| (item | u8x16::splat(one ^ other)).simd_eq(u8x16::splat(one | other));
            let control = (item & u8x16::splat(0xE0)).simd_eq(u8x16::splat(0));
            control | either(*b"\"*") | either(*b"<>") | either(*b"/?") | either(*b"\\|") | either(*b"::")
        });
        let (zeros, ones) = (bits(|item| item.simd_eq(u8x16::splat(0))), bits(|item| item.simd_eq(u8x16::splat(0xFF))));
        const LOW_BYTES: u32 = 0x5155_42AA;
        let stops = (forbidden & zeros >> 1 | ones & ones >> 1) & LOW_BYTES;
        // The units before each place: 1, 14 and 28 are where the three fields start.
        let at = stops.trailing_zeros() as usize;
        (at - 3 * usize::from(at >= 14) - 2 * usize::from(at >= 28)) / 2
    }

    /// The bits of the first `length` units but the one that tells letter case, in words that are quick to hash.
    #[inline]
    pub fn caseless_bits(&self, length: usize) -> [u64; 4] {
        const MASKS: [Slot; UNITS_PER_SLOT + 1] = {
            let (mut masks, mut index) = ([[0; SLOT]; UNITS_PER_SLOT + 1], 0);
            while index < UNITS_PER_SLOT {
                masks[index + 1] = masks[index];
                (masks[index + 1][UNIT_OFFSETS[index]], masks[index + 1][UNIT_OFFSETS[index] + 1]) = (!0x20, 0xFF);
                index += 1;
            }
            masks
        };
        let ([a, b, c, d], mask): ([u64; 4], [u64; 4]) = (transmute!(*self), transmute!(MASKS[length]));
        [a & mask[0], b & mask[1], c & mask[2], d & mask[3]]
    }

    pub fn starts_name(&self) -> bool {
        self.order & LAST != 0
    }

    pub fn ordinal(&self) -> usize {
        usize::from(self.order & !LAST)
    }

    /// Whether the fields that must be zero are.
    pub fn is_tidy(&self) -> bool {
        self.kind == 0 && self.cluster == 0
    }
}

fn order_at(index: usize, count: usize) -> u8 {
    (count - index) as u8 | if index == 0 { LAST } else { 0 }
}

/// Whether the slots are numbered as one whole name ("Ordinal Number Generation").
pub(crate) fn is_in_order(slots: &[Slot]) -> bool {
    (1..=MAX_LONG_SLOTS).contains(&slots.len())
        && slots.iter().enumerate().all(|(index, slot)| LongSlot::of(slot).order == order_at(index, slots.len()))
}

/// Of the long slots that stand before an entry, the last ones if they are its name; else none.
pub(crate) fn bound(slots: &[Slot], checksum: u8) -> &[Slot] {
    let name = &slots[slots.iter().rposition(|slot| LongSlot::of(slot).starts_name()).unwrap_or(0)..];
    if is_in_order(name) && name.iter().all(|slot| LongSlot::of(slot).checksum == checksum) { name } else { &[] }
}

/// The name in the slots, up to its terminator.
pub(crate) fn units(slots: &[Slot]) -> Vec<u16> {
    let mut units = Vec::with_capacity(slots.len() * UNITS_PER_SLOT);
    slots.iter().rev().for_each(|slot| units.extend(LongSlot::of(slot).units()));
    units.truncate(units.iter().position(|&unit| is_terminator(unit)).unwrap_or(units.len()));
    units
}

pub(crate) fn is_terminator(unit: u16) -> bool {
    unit == 0 || unit == PADDING
}

pub(crate) fn slot_count(units: usize) -> usize {
    units.div_ceil(UNITS_PER_SLOT)
}

/// The slots for a name, in the order in which they are stored.
pub(crate) fn encode(units: &[u16], checksum: u8) -> Vec<Slot> {
    let count = slot_count(units.len());
    let unit = |at: usize| U16::new(units.get(at).copied().unwrap_or(if at == units.len() { 0 } else { PADDING }));
    let slot = |index: usize| {
        let at = (count - 1 - index) * UNITS_PER_SLOT;
        transmute!(LongSlot {
            order: order_at(index, count),
            name_1: std::array::from_fn(|n| unit(at + n)),
            attributes: attribute::LONG_NAME,
            kind: 0,
            checksum,
            name_2: std::array::from_fn(|n| unit(at + 5 + n)),
            cluster: U16::ZERO,
            name_3: std::array::from_fn(|n| unit(at + 11 + n)),
        })
    };
    (0..count).map(slot).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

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
