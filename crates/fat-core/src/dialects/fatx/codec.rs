//! Entries of 64 bytes.

use super::geometry::{Console, from_disk, to_disk};
use crate::dialects::single_slot_driver::names;
use crate::model::dialect::codec::{Codec, DeletedEntry, Encoder, Member, NewEntry, Parsed};
use crate::model::entry::field::FieldSpec;
use crate::model::entry::name::fold_case;
use crate::model::entry::node::EntryMetadata;
use crate::model::entry::time::{Moment, Timestamp};
use crate::model::entry::tree::Limits;

pub(super) const SLOT: usize = 64;
pub(super) const UNUSED: u8 = 0xFF;
const DELETED: u8 = 0xE5;
const LONGEST_NAME: usize = 42;
const NAME: std::ops::Range<usize> = 2..2 + LONGEST_NAME;
const FIRST_AT: usize = 44;
const SIZE_AT: usize = 48;
const TIMES_AT: [usize; 3] = [52, 56, 60];

pub(super) const FIELDS: &[FieldSpec] = &[
    ("name length", 0, 1),
    ("attributes", 1, 1),
    ("name", NAME.start, LONGEST_NAME),
    ("first cluster", FIRST_AT, 4),
    ("size", SIZE_AT, 4),
    ("created", TIMES_AT[0], 4),
    ("written", TIMES_AT[1], 4),
    ("accessed", TIMES_AT[2], 4),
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
    } else {
        (name.len() > LONGEST_NAME).then(|| format!("the name has {} characters, and FATX allows 42", name.len()))
    }
}

fn display(name: &[u8]) -> String {
    names::display(name, |byte| byte.is_ascii().then_some(byte.into()))
}

/// The name of a slot that is in use, if its length and its characters are possible.
pub(super) fn live_name(slot: &[u8]) -> Option<&[u8]> {
    slot[NAME].get(..slot[0].into()).filter(|name| !name.is_empty() && name.iter().all(|byte| *byte >= b' '))
}

/// The name as far as its padding shows it, and whether that padding is clean.
fn padded_name(slot: &[u8]) -> (&[u8], bool) {
    let length = slot[NAME].iter().take_while(|byte| (b' '..0x7F).contains(*byte)).count();
    let (name, padding) = slot[NAME].split_at(length);
    (name, padding.iter().all(|byte| matches!(*byte, 0 | UNUSED)))
}

pub(super) fn has_clean_padding(slot: &[u8]) -> bool {
    padded_name(slot).1
}

pub(super) fn is_deleted(slot: &[u8]) -> bool {
    slot[0] == DELETED
}

pub(super) fn is_end(slot: &[u8]) -> bool {
    matches!(slot[0], 0 | UNUSED)
}

#[derive(Clone, Copy)]
pub(super) struct FatxCodec(pub Console);

impl FatxCodec {
    /// The years between 1980, from which FAT counts, and the console's epoch.
    fn epoch(self) -> u16 {
        if self.0 == Console::Xbox { 20 } else { 0 }
    }

    fn metadata(self, slot: &[u8]) -> EntryMetadata {
        let number = |at: usize| self.0.number(&slot[at..at + 4]);
        let [created, modified, accessed] = TIMES_AT.map(number).map(|stamp| {
            Timestamp::decode(((stamp >> 16) as u16).checked_add(self.epoch() << 9)?, stamp as u16).map(Moment::from)
        });
        let (attributes, first, size) = (slot[1], from_disk(number(FIRST_AT)), number(SIZE_AT).into());
        EntryMetadata { attributes, first, size, valid: size, is_contiguous: false, modified, created, accessed }
    }

    fn stamp(self, Moment { stamp, .. }: Moment) -> u32 {
        let earliest = u32::from(Timestamp::MIN.date) << 16;
        stamp.date.checked_sub(self.epoch() << 9).map_or(earliest, |date| u32::from(date) << 16 | u32::from(stamp.time))
    }

    /// Whether a slot has a name of safe characters, the attributes of an entry and a date. Other data hardly has.
    pub fn looks_like_entry(self, slot: &[u8]) -> bool {
        let name = if is_deleted(slot) { padded_name(slot).0 } else { live_name(slot).unwrap_or_default() };
        let metadata = self.metadata(slot);
        let has_date = metadata.modified.is_some() && metadata.created.is_some();
        let has_extent = metadata.first < 1 << 27 && !(metadata.is_directory() && metadata.size > 0);
        !name.is_empty() && is_safe(name[0].into()) && slot[1] & 0x48 == 0 && has_date && has_extent
    }

    /// The entry with the length of its name put right, if nothing else is wrong with it.
    pub fn with_mended_length(self, slot: &[u8]) -> Option<Vec<u8>> {
        let (name, is_clean) = padded_name(slot);
        let mended = [&[name.len() as u8], &slot[1..]].concat();
        (is_clean && self.looks_like_entry(&mended)).then_some(mended)
    }
}

impl Encoder for FatxCodec {
    fn encode(&mut self, entry: &NewEntry) -> Vec<u8> {
        let mut slot = if entry.old.is_empty() { vec![0; SLOT] } else { entry.old.to_vec() };
        let mut name = names::bytes_of(entry.name, |character| character.is_ascii().then_some(character as u8));
        slot[0] = name.len().min(LONGEST_NAME) as u8;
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
        let slots = (0..).step_by(SLOT).zip(directory[..self.end(directory)].chunks_exact(SLOT));
        let parse = |(start, slot): (usize, &[u8])| {
            let member =
                live_name(slot).map(|name| Member { name: display(name), alias: None, metadata: self.metadata(slot) });
            Parsed { span: start..start + SLOT, member, extras: Vec::new() }
        };
        slots.filter(|(_, slot)| !is_deleted(slot)).map(parse).collect()
    }

    fn parse_deleted(&self, directory: &[u8]) -> Vec<DeletedEntry> {
        let parse = |slot: &[u8]| {
            let (name, is_name_complete) = padded_name(slot);
            (is_deleted(slot) && !name.is_empty()).then(|| DeletedEntry {
                name: display(name),
                is_name_complete,
                metadata: self.metadata(slot),
            })
        };
        directory[..self.end(directory)].chunks_exact(SLOT).filter_map(parse).collect()
    }

    fn encoder(&self, _: &[u8]) -> Box<dyn Encoder> {
        Box::new(*self)
    }

    fn update(&self, slot: &mut [u8], change: &dyn Fn(&mut EntryMetadata)) {
        let old = self.metadata(slot);
        let mut new = old;
        change(&mut new);
        slot[1] = new.attributes;
        let times = [(old.created, new.created), (old.modified, new.modified), (old.accessed, new.accessed)];
        let changed = TIMES_AT.into_iter().zip(times).filter(|(_, (old, new))| old != new);
        let stamps = changed.filter_map(|(at, (_, moment))| Some((at, self.stamp(moment?))));
        for (at, number) in stamps.chain([(FIRST_AT, to_disk(new.first)), (SIZE_AT, new.size as u32)]) {
            slot[at..at + 4].copy_from_slice(&self.0.bytes(number, 4));
        }
    }

    fn mark_deleted(&self, slot: &mut [u8]) {
        slot[0] = DELETED;
    }

    fn end_marker(&self) -> u8 {
        UNUSED
    }

    fn end(&self, directory: &[u8]) -> usize {
        directory.chunks(SLOT).position(is_end).map_or(directory.len(), |index| index * SLOT)
    }

    fn vacant(&self, length: usize) -> Vec<u8> {
        (0..length).map(|index| if index % SLOT == 0 { DELETED } else { UNUSED }).collect()
    }

    /// Some readers keep the root to one cluster, and the consoles may.
    fn root_can_grow(&self) -> bool {
        false
    }
}
