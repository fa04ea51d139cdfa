//! Entries: a name of 6 and 3 characters in 16 bytes, or on the FM-7 one of 8 in 32.

use super::machine::{Machine, Maker};
use crate::dialects::single_slot_driver::names;
use crate::model::dialect::codec::{Codec, DeletedEntry, Encoder, Member, NewEntry, Parsed};
use crate::model::entry::field::FieldSpec;
use crate::model::entry::node::EntryMetadata;
use crate::model::entry::slot::attribute;
use crate::model::entry::tree::Limits;

pub(super) const UNUSED: u8 = 0xFF;
const DELETED: u8 = 0;
const READ_ONLY: u8 = 0x10;
const STEM: usize = 6;
/// Half-width katakana, which these machines have at 0xA1 to 0xDF.
const KATAKANA: u32 = 0xFF61 - 0xA1;

const NEC_FIELDS: &[FieldSpec] = &[("name", 0, STEM), ("extension", STEM, 3), ("type", 9, 1), ("first cluster", 10, 1)];
const FUJITSU_FIELDS: &[FieldSpec] =
    &[("name", 0, 8), ("type", 11, 1), ("text", 12, 1), ("random access", 13, 1), ("first cluster", 14, 1)];

const NEC: Limits = Limits {
    system: "Disk BASIC",
    largest_file: 1 << 20,
    slot_size: 16,
    most_slots: 352,
    longest_name: 10,
    longest_path: usize::MAX,
    has_directories: false,
    has_empty_files: false,
    objection: |name| {
        let (stem, extension) = name.rsplit_once('.').unwrap_or((name, ""));
        let fits = (1..=STEM).contains(&stem.chars().count()) && extension.chars().count() <= 3 && !name.ends_with('.');
        objection(name, fits, "6 characters and an extension of 3")
    },
    slots_for: |_, _| 1,
    header_slots: 0,
    fold: |name| format!("{:?}", stored_name(name, false)),
};
const FUJITSU: Limits = Limits {
    slot_size: 32,
    longest_name: 8,
    objection: |name| objection(name, (1..=8).contains(&name.chars().count()), "8 characters"),
    fold: |name| format!("{:?}", stored_name(name, true)),
    ..NEC
};

fn character_of(byte: u8) -> Option<char> {
    match byte {
        b' '..0x7F => Some(byte.into()),
        0xA1..=0xDF => char::from_u32(u32::from(byte) + KATAKANA),
        _ => None,
    }
}

fn byte_of(character: char) -> Option<u8> {
    (b' '..=0xDF).find(|&byte| character_of(byte) == Some(character))
}

fn objection(name: &str, fits: bool, most: &str) -> Option<String> {
    match name.chars().find(|&character| byte_of(character).is_none() || ":/\\\"".contains(character)) {
        Some(bad) => Some(format!("the name holds {bad:?}, which Disk BASIC forbids")),
        None if name.ends_with(' ') || name.contains(" .") => {
            Some("the name ends in a space, which Disk BASIC drops".into())
        }
        None => (!fits).then(|| format!("Disk BASIC allows a name of {most}")),
    }
}

/// A stem that is too long runs on into the extension, as it does on the machines.
fn stored_name(name: &str, is_fujitsu: bool) -> Vec<u8> {
    let (stem, extension) = name.rsplit_once('.').filter(|_| !is_fujitsu).unwrap_or((name, ""));
    let mut bytes = names::bytes_of(stem, byte_of);
    bytes.resize(bytes.len().max(STEM), b' ');
    bytes.extend(names::bytes_of(extension, byte_of));
    bytes.resize(if is_fujitsu { 8 } else { 9 }, b' ');
    bytes
}

#[derive(Clone, Copy)]
pub(super) struct Fat8Codec(pub &'static Machine);

impl Fat8Codec {
    fn is_fujitsu(self) -> bool {
        self.0.maker == Maker::Fujitsu
    }

    pub fn fields(self) -> &'static [FieldSpec] {
        if self.is_fujitsu() { FUJITSU_FIELDS } else { NEC_FIELDS }
    }

    fn first_at(self) -> usize {
        if self.is_fujitsu() { 14 } else { 10 }
    }

    fn name(self, slot: &[u8]) -> String {
        let trimmed =
            |bytes: &[u8]| bytes[..bytes.iter().rposition(|byte| *byte != b' ').map_or(0, |last| last + 1)].to_vec();
        let (stem, extension) = if self.is_fujitsu() {
            (trimmed(&slot[..8]), Vec::new())
        } else {
            (trimmed(&slot[..STEM]), trimmed(&slot[STEM..9]))
        };
        let dot: &[u8] = if extension.is_empty() { b"" } else { b"." };
        let name = [&stem[..], dot, &extension].concat();
        if name.is_empty() { "\\x20".into() } else { names::display(&name, character_of) }
    }

    fn metadata(self, slot: &[u8]) -> EntryMetadata {
        let attributes = if !self.is_fujitsu() && slot[9] & READ_ONLY != 0 { attribute::READ_ONLY } else { 0 };
        EntryMetadata {
            attributes,
            first: self.0.cluster_of(slot[self.first_at()]).unwrap_or(0),
            ..EntryMetadata::default()
        }
    }
}

impl Encoder for Fat8Codec {
    /// A new file has the type of text or data.
    fn encode(&mut self, entry: &NewEntry) -> Vec<u8> {
        let mut slot = entry.old.to_vec();
        if slot.is_empty() {
            slot = vec![if self.is_fujitsu() { 0 } else { UNUSED }; self.slot_size()];
            match self.is_fujitsu() {
                true => (slot[11], slot[12], slot[14]) = (1, 0xFF, UNUSED),
                false => slot[9] = 0,
            }
        }
        let name = stored_name(entry.name, self.is_fujitsu());
        slot[..name.len()].copy_from_slice(&name);
        self.update(&mut slot, &|metadata| *metadata = entry.metadata);
        slot
    }
}

impl Codec for Fat8Codec {
    fn limits(&self) -> &'static Limits {
        if self.is_fujitsu() { &FUJITSU } else { &NEC }
    }

    fn fold(&self, name: &str) -> String {
        (self.limits().fold)(name)
    }

    fn parse(&self, directory: &[u8], _: bool) -> Vec<Parsed> {
        let slots =
            (0..).step_by(self.slot_size()).zip(directory[..self.end(directory)].chunks_exact(self.slot_size()));
        let parse = |(start, slot): (usize, &[u8])| {
            let member = Some(Member { name: self.name(slot), alias: None, metadata: self.metadata(slot) });
            Parsed { span: start..start + slot.len(), member, extras: Vec::new() }
        };
        slots.filter(|(_, slot)| slot[0] != DELETED).map(parse).collect()
    }

    /// Nothing tells how long a deleted file was, or where it went on.
    fn parse_deleted(&self, _: &[u8]) -> Vec<DeletedEntry> {
        Vec::new()
    }

    fn encoder(&self, _: &[u8]) -> Box<dyn Encoder> {
        Box::new(*self)
    }

    fn update(&self, slot: &mut [u8], change: &dyn Fn(&mut EntryMetadata)) {
        let old = self.metadata(slot);
        let mut new = old;
        change(&mut new);
        if new.first != old.first {
            slot[self.first_at()] = self.0.number_of(new.first).unwrap_or(UNUSED);
        }
        if !self.is_fujitsu() {
            slot[9] = slot[9] & !READ_ONLY | if new.attributes & attribute::READ_ONLY == 0 { 0 } else { READ_ONLY };
        }
    }

    fn mark_deleted(&self, slot: &mut [u8]) {
        slot[0] = DELETED;
    }

    fn end_marker(&self) -> u8 {
        UNUSED
    }

    fn vacant(&self, length: usize) -> Vec<u8> {
        (0..length).map(|index| if index % self.slot_size() == 0 { DELETED } else { UNUSED }).collect()
    }
}
