//! The entries of a directory, as a strict driver of each dialect reads them.

use super::layout::{Dialect, Layout};

#[derive(Clone, Default)]
pub struct Entry {
    pub name: String,
    pub is_directory: bool,
    pub first: u64,
    /// The 8-bit FAT states none.
    pub size: Option<u64>,
    /// How much of the file has been written, on exFAT.
    pub valid: Option<u64>,
    pub is_contiguous: bool,
    /// Where each of its slots lies.
    pub slots: Vec<u64>,
}

/// The bytes of a slot, and where they lie.
pub type Slot<'a> = (u64, &'a [u8]);

pub fn slot_size(dialect: Dialect) -> usize {
    match dialect {
        Dialect::Fat | Dialect::ExFat => 32,
        Dialect::Fatx => 64,
        Dialect::Fat8 => 16,
    }
}

pub fn is_end_marker(dialect: Dialect, slot: &[u8]) -> bool {
    match dialect {
        Dialect::Fat | Dialect::ExFat => slot[0] == 0,
        Dialect::Fatx => matches!(slot[0], 0 | 0xFF),
        Dialect::Fat8 => slot[0] == 0xFF,
    }
}

/// `slots` are those before the end marker.
pub fn parse(layout: &Layout, slots: &[Slot]) -> Vec<Entry> {
    let entry_at = |index: usize| match layout.dialect {
        Dialect::Fat => fat_entry(layout, &slots[..=index]),
        Dialect::ExFat => exfat_entry(&slots[index..]),
        Dialect::Fatx => fatx_entry(slots[index]),
        Dialect::Fat8 => fat8_entry(slots[index]),
    };
    (0..slots.len()).filter_map(entry_at).collect()
}

fn number(bytes: &[u8]) -> u64 {
    bytes.iter().rev().fold(0, |value, &byte| value << 8 | u64::from(byte))
}

fn text(bytes: &[u8]) -> String {
    bytes.iter().map(|&byte| char::from(byte)).collect::<String>().trim_end_matches(' ').into()
}

fn dotted(stem: &[u8], extension: &[u8]) -> String {
    format!("{}.{}", text(stem), text(extension)).trim_end_matches('.').into()
}

fn utf16(bytes: &[u8]) -> String {
    let units: Vec<u16> = bytes.chunks(2).map(|unit| number(unit) as u16).take_while(|unit| *unit != 0).collect();
    String::from_utf16_lossy(&units)
}

/// The entry whose short slot is the last of `slots`.
fn fat_entry(layout: &Layout, slots: &[Slot]) -> Option<Entry> {
    let (&(offset, short), earlier) = slots.split_last()?;
    if matches!(short[0], 0xE5 | b'.') || short[11] & 0x08 != 0 {
        return None;
    }
    let high = if layout.link_bits == 32 { number(&short[20..22]) } else { 0 };
    let mut entry = Entry {
        name: dotted(&short[..8], &short[8..11]),
        is_directory: short[11] & 0x10 != 0,
        first: high << 16 | number(&short[26..28]),
        size: Some(number(&short[28..])),
        slots: vec![offset],
        ..Entry::default()
    };
    let checksum = short[..11].iter().fold(0, |sum: u8, byte| sum.rotate_right(1).wrapping_add(*byte));
    let mut units = Vec::new();
    for (order, (_, long)) in (1..=20).zip(earlier.iter().rev()) {
        if long[11] & 0x3F != 0x0F || long[13] != checksum || long[0] & !0x40 != order {
            break;
        }
        units.extend([&long[1..11], &long[14..26], &long[28..]].concat());
        if long[0] & 0x40 != 0 {
            entry.name = utf16(&units);
            entry.slots = slots[earlier.len() - usize::from(order)..].iter().map(|(offset, _)| *offset).collect();
            break;
        }
    }
    Some(entry)
}

fn rotating_sum<'a>(bytes: impl Iterator<Item = &'a u8>) -> u16 {
    bytes.fold(0, |sum: u16, &byte| sum.rotate_right(1).wrapping_add(byte.into()))
}

pub fn exfat_checksum(set: &[u8]) -> u16 {
    rotating_sum(set[..2].iter().chain(&set[4..]))
}

/// The entry whose set starts with the first of `slots`.
fn exfat_entry(slots: &[Slot]) -> Option<Entry> {
    let (_, head) = slots[0];
    if head[0] != 0x85 || head[1] < 2 {
        return None;
    }
    let slots = slots.get(..=usize::from(head[1]))?;
    let set: Vec<u8> = slots.iter().flat_map(|(_, slot)| *slot).copied().collect();
    let stream = &set[32..64];
    let name_slots = set[64..].chunks(32).take_while(|slot| slot[0] == 0xC1);
    let units: Vec<u8> = name_slots.flat_map(|slot| &slot[2..]).copied().collect();
    let units = units.get(..2 * usize::from(stream[3]))?;
    let hash = rotating_sum(units.to_ascii_uppercase().iter());
    if stream[0] != 0xC0 || number(&head[2..4]) != exfat_checksum(&set).into() || number(&stream[4..6]) != hash.into() {
        return None;
    }
    Some(Entry {
        name: utf16(units),
        is_directory: head[4] & 0x10 != 0,
        first: number(&stream[20..24]),
        size: Some(number(&stream[24..])),
        valid: Some(number(&stream[8..16])),
        is_contiguous: stream[1] & 2 != 0,
        slots: slots.iter().map(|(offset, _)| *offset).collect(),
    })
}

fn fatx_entry((offset, slot): Slot) -> Option<Entry> {
    Some(Entry {
        name: text(slot[2..44].get(..slot[0].into())?),
        is_directory: slot[1] & 0x10 != 0,
        first: number(&slot[44..48]),
        size: Some(number(&slot[48..52])),
        slots: vec![offset],
        ..Entry::default()
    })
}

fn fat8_entry((offset, slot): Slot) -> Option<Entry> {
    let name = dotted(&slot[..6], &slot[6..9]);
    (slot[0] != 0).then(|| Entry { name, first: slot[10].into(), slots: vec![offset], ..Entry::default() })
}
