//! Parses and encodes the directory entries of FATX, which have 64 bytes each.

use std::ops::Range;

use super::geometry::{Console, MAX_CLUSTERS, from_disk, to_disk};
use crate::dialects::single_slot_driver::names;
use crate::model::dialect::codec::{Codec, DeletedEntry, Encoder, Member, NewEntry, Parsed};
use crate::model::entry::field::FieldSpec;
use crate::model::entry::name::fold_case;
use crate::model::entry::node::EntryMetadata;
use crate::model::entry::slot::attribute;
use crate::model::entry::time::{Moment, Timestamp};
use crate::model::entry::tree::Limits;

pub(super) const SLOT: usize = 64;
/// The byte that fills unused slots, and the rest of a name.
pub(super) const UNUSED: u8 = 0xFF;
/// A deleted entry has this value in place of the length of its name.
const DELETED: u8 = 0xE5;
const LONGEST_NAME: usize = 42;
/// No entry has the attribute of a label, or the next one after the attribute for archives.
const IMPOSSIBLE_ATTRIBUTES: u8 = attribute::LABEL | 0x40;
/// In a date, the year lies above this many bits.
const YEAR_SHIFT: u32 = 9;

// These are the offsets of the fields. Each of the last five holds a 32-bit number.
const NAME_LENGTH: usize = 0;
const ATTRIBUTES: usize = 1;
const NAME: Range<usize> = 2..2 + LONGEST_NAME;
const FIRST_CLUSTER: usize = 44;
const SIZE: usize = 48;
const CREATED: usize = 52;
const WRITTEN: usize = 56;
const ACCESSED: usize = 60;
const NUMBER_SIZE: usize = 4;

pub(super) const FIELDS: &[FieldSpec] = &[
    ("name length", NAME_LENGTH, 1),
    ("attributes", ATTRIBUTES, 1),
    ("name", NAME.start, LONGEST_NAME),
    ("first cluster", FIRST_CLUSTER, NUMBER_SIZE),
    ("size", SIZE, NUMBER_SIZE),
    ("created", CREATED, NUMBER_SIZE),
    ("written", WRITTEN, NUMBER_SIZE),
    ("accessed", ACCESSED, NUMBER_SIZE),
];

pub(super) static LIMITS: Limits = Limits {
    system: "FATX",
    largest_file: u32::MAX as u64,
    slot_size: SLOT,
    most_slots: 4096,
    longest_name: LONGEST_NAME,
    longest_path: 240,
    has_directories: true,
    has_empty_files: true,
    objection,
    slots_for: |_, _| 1,
    header_slots: 0,
    fold: fold_case,
};

/// The consoles may take more characters. These are the ones that they are known to take.
fn is_safe(character: char) -> bool {
    character.is_ascii_alphanumeric() || " !#$%&'()-.@[]^_`{}~".contains(character)
}

fn objection(name: &str) -> Option<String> {
    if let Some(bad) = name.chars().find(|&character| !is_safe(character)) {
        Some(format!("the name holds {bad:?}, which FATX forbids"))
    } else if matches!(name, "" | "." | "..") {
        Some("the name is reserved".into())
    } else if name.len() > LONGEST_NAME {
        Some(format!("the name has {} characters, and FATX allows {LONGEST_NAME}", name.len()))
    } else {
        None
    }
}

fn display(name: &[u8]) -> String {
    names::display(name, |byte| if byte.is_ascii() { Some(byte.into()) } else { None })
}

/// Returns the name of a slot that is in use, if its length and its characters are possible.
pub(super) fn live_name(slot: &[u8]) -> Option<&[u8]> {
    let name = slot[NAME].get(..slot[NAME_LENGTH].into())?;
    if name.is_empty() || name.iter().any(|byte| *byte < b' ') { None } else { Some(name) }
}

/// Returns the name as far as its padding shows it. This works even if the length is lost.
fn name_before_padding(slot: &[u8]) -> &[u8] {
    let length = slot[NAME].iter().take_while(|byte| (b' '..=b'~').contains(*byte)).count();
    &slot[NAME][..length]
}

/// Whether only padding follows the name. Some writers leave other bytes there.
pub(super) fn has_clean_padding(slot: &[u8]) -> bool {
    let padding = &slot[NAME][name_before_padding(slot).len()..];
    padding.iter().all(|byte| matches!(*byte, 0 | UNUSED))
}

pub(super) fn is_deleted(slot: &[u8]) -> bool {
    slot[NAME_LENGTH] == DELETED
}

pub(super) fn is_end(slot: &[u8]) -> bool {
    matches!(slot[NAME_LENGTH], 0 | UNUSED)
}

/// A quick test of the first two bytes, which rules out most other data.
pub(super) fn may_be_entry(slot: &[u8]) -> bool {
    let has_possible_length = (1..=LONGEST_NAME).contains(&slot[NAME_LENGTH].into()) || is_deleted(slot);
    has_possible_length && slot[ATTRIBUTES] & IMPOSSIBLE_ATTRIBUTES == 0
}

#[derive(Clone, Copy)]
pub(super) struct FatxCodec(pub Console);

impl FatxCodec {
    fn number_at(self, slot: &[u8], offset: usize) -> u32 {
        self.0.number(&slot[offset..offset + NUMBER_SIZE])
    }

    fn set_number_at(self, slot: &mut [u8], offset: usize, number: u32) {
        slot[offset..offset + NUMBER_SIZE].copy_from_slice(&self.0.bytes(number, NUMBER_SIZE));
    }

    /// Returns what must be added to a date of this console to make it a date of FAT, which counts from 1980.
    fn epoch_offset(self) -> u16 {
        match self.0 {
            Console::Xbox => (2000 - 1980) << YEAR_SHIFT,
            Console::Xbox360 => 0,
        }
    }

    /// A stamp has the date in its high half, and the time in its low half.
    fn decode_stamp(self, stamp: u32) -> Option<Moment> {
        let date = ((stamp >> 16) as u16).checked_add(self.epoch_offset())?;
        Timestamp::decode(date, stamp as u16).map(Moment::from)
    }

    /// A time before the epoch of the console becomes the first moment of that epoch.
    fn encode_stamp(self, Moment { stamp, .. }: Moment) -> u32 {
        match stamp.date.checked_sub(self.epoch_offset()) {
            Some(date) => (u32::from(date) << 16) | u32::from(stamp.time),
            None => u32::from(Timestamp::MIN.date) << 16,
        }
    }

    fn metadata(self, slot: &[u8]) -> EntryMetadata {
        let size = self.number_at(slot, SIZE).into();
        EntryMetadata {
            attributes: slot[ATTRIBUTES],
            first: from_disk(self.number_at(slot, FIRST_CLUSTER)),
            size,
            valid: size,
            is_contiguous: false,
            modified: self.decode_stamp(self.number_at(slot, WRITTEN)),
            created: self.decode_stamp(self.number_at(slot, CREATED)),
            accessed: self.decode_stamp(self.number_at(slot, ACCESSED)),
        }
    }

    /// Whether a slot has a name that starts with a safe character, the attributes of an entry, and dates. Other data
    /// hardly ever has all of these.
    pub fn looks_like_entry(self, slot: &[u8]) -> bool {
        let name = if is_deleted(slot) { name_before_padding(slot) } else { live_name(slot).unwrap_or_default() };
        let has_name = name.first().is_some_and(|&first| is_safe(first.into()));
        let metadata = self.metadata(slot);
        let has_dates = metadata.modified.is_some() && metadata.created.is_some();
        let is_directory_with_size = metadata.is_directory() && metadata.size > 0;
        has_name
            && has_dates
            && metadata.attributes & IMPOSSIBLE_ATTRIBUTES == 0
            && u64::from(metadata.first) < MAX_CLUSTERS
            && !is_directory_with_size
    }

    /// Returns the entry with the right length for its name, if nothing else is wrong with it.
    pub fn with_repaired_length(self, slot: &[u8]) -> Option<Vec<u8>> {
        let mut repaired = slot.to_vec();
        repaired[NAME_LENGTH] = name_before_padding(slot).len() as u8;
        if has_clean_padding(slot) && self.looks_like_entry(&repaired) { Some(repaired) } else { None }
    }
}

impl Encoder for FatxCodec {
    fn encode(&mut self, entry: &NewEntry) -> Vec<u8> {
        let mut slot = if entry.old.is_empty() { vec![0; SLOT] } else { entry.old.to_vec() };
        let mut name = names::bytes_of(entry.name, |character| u8::try_from(character).ok().filter(u8::is_ascii));
        slot[NAME_LENGTH] = name.len().min(LONGEST_NAME) as u8;
        name.resize(LONGEST_NAME, UNUSED);
        slot[NAME].copy_from_slice(&name);
        self.update(&mut slot, &|metadata| *metadata = entry.metadata);
        slot
    }
}

impl Codec for FatxCodec {
    fn limits(&self) -> &'static Limits {
        &LIMITS
    }

    fn fold(&self, name: &str) -> String {
        fold_case(name)
    }

    fn parse(&self, directory: &[u8], _: bool) -> Vec<Parsed> {
        let mut all = Vec::new();
        for (index, slot) in directory[..self.end(directory)].chunks_exact(SLOT).enumerate() {
            if is_deleted(slot) {
                continue;
            }
            let member =
                live_name(slot).map(|name| Member { name: display(name), alias: None, metadata: self.metadata(slot) });
            all.push(Parsed { span: index * SLOT..(index + 1) * SLOT, member, extras: Vec::new() });
        }
        all
    }

    fn parse_deleted(&self, directory: &[u8]) -> Vec<DeletedEntry> {
        let mut all = Vec::new();
        for slot in directory[..self.end(directory)].chunks_exact(SLOT).filter(|slot| is_deleted(slot)) {
            let name = name_before_padding(slot);
            if !name.is_empty() {
                let is_name_complete = has_clean_padding(slot);
                all.push(DeletedEntry { name: display(name), is_name_complete, metadata: self.metadata(slot) });
            }
        }
        all
    }

    fn encoder(&self, _: &[u8]) -> Box<dyn Encoder> {
        Box::new(*self)
    }

    fn update(&self, slot: &mut [u8], change: &dyn Fn(&mut EntryMetadata)) {
        let old = self.metadata(slot);
        let mut new = old;
        change(&mut new);
        slot[ATTRIBUTES] = new.attributes;
        self.set_number_at(slot, FIRST_CLUSTER, to_disk(new.first));
        self.set_number_at(slot, SIZE, new.size as u32);
        let times = [
            (CREATED, old.created, new.created),
            (WRITTEN, old.modified, new.modified),
            (ACCESSED, old.accessed, new.accessed),
        ];
        for (offset, old_time, new_time) in times {
            if let Some(moment) = new_time
                && new_time != old_time
            {
                self.set_number_at(slot, offset, self.encode_stamp(moment));
            }
        }
    }

    fn mark_deleted(&self, slot: &mut [u8]) {
        slot[NAME_LENGTH] = DELETED;
    }

    fn end_marker(&self) -> u8 {
        UNUSED
    }

    fn end(&self, directory: &[u8]) -> usize {
        directory.chunks(SLOT).position(is_end).map_or(directory.len(), |index| index * SLOT)
    }

    fn vacant(&self, length: usize) -> Vec<u8> {
        (0..length).map(|index| if index % SLOT == NAME_LENGTH { DELETED } else { UNUSED }).collect()
    }

    /// Some readers keep the root to one cluster, and the consoles may do the same.
    fn root_can_grow(&self) -> bool {
        false
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn entry(console: Console) -> Vec<u8> {
        let moment = Timestamp::new((2005, 1, 2), (3, 4, 6)).into();
        let metadata = EntryMetadata { first: 6, size: 0x0102, ..EntryMetadata::new(attribute::ARCHIVE, moment) };
        FatxCodec(console).encode(&NewEntry::new("Save.dat", metadata))
    }

    #[test]
    fn the_xbox_is_little_endian_and_counts_years_from_2000() {
        let slot = entry(Console::Xbox);
        assert_eq!(slot[..12], *b"\x08\x20Save.dat\xFF\xFF");
        assert_eq!(slot[44..56], [5, 0, 0, 0, 2, 1, 0, 0, 0x83, 0x18, 0x22, 5 << 1]);
    }

    #[test]
    fn the_xbox_360_is_big_endian_and_counts_years_from_1980() {
        assert_eq!(entry(Console::Xbox360)[44..56], [0, 0, 0, 5, 0, 0, 1, 2, 25 << 1, 0x22, 0x18, 0x83]);
    }

    #[test]
    fn deleting_overwrites_only_the_length_so_the_name_survives() {
        let codec = FatxCodec(Console::Xbox);
        let mut slot = entry(Console::Xbox);
        codec.mark_deleted(&mut slot);
        let deleted = codec.parse_deleted(&slot).pop().unwrap();
        assert_eq!(deleted.name, "Save.dat");
        assert!(deleted.is_name_complete);
        assert_eq!(codec.with_repaired_length(&slot), Some(entry(Console::Xbox)));
    }

    #[test]
    fn both_0x00_and_0xff_end_a_directory() {
        for marker in [0x00, 0xFF] {
            let directory = [entry(Console::Xbox), vec![marker; SLOT], entry(Console::Xbox)].concat();
            assert_eq!(FatxCodec(Console::Xbox).end(&directory), SLOT);
        }
    }
}
