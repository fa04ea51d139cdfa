//! Parses and encodes directory entries. Those of NEC and Toshiba have 16 bytes, with a name of 6 characters and an
//! extension of 3. Those of the FM-7 have 32 bytes, with a name of 8 characters.

use std::ops::RangeInclusive;

use super::machine::{Machine, Maker};
use crate::dialects::single_slot_driver::names;
use crate::model::dialect::codec::{Codec, DeletedEntry, Encoder, Member, NewEntry, Parsed};
use crate::model::entry::field::FieldSpec;
use crate::model::entry::node::EntryMetadata;
use crate::model::entry::slot::attribute;
use crate::model::entry::tree::Limits;

pub(super) const UNUSED: u8 = 0xFF;
const DELETED: u8 = 0;
/// These machines have the half-width katakana at these bytes, in the same order as Unicode.
const KATAKANA_BYTES: RangeInclusive<u8> = 0xA1..=0xDF;
const FIRST_KATAKANA: u32 = 0xFF61;

/// The entry of NEC and Toshiba.
mod nec {
    pub const STEM_LENGTH: usize = 6;
    pub const EXTENSION_LENGTH: usize = 3;
    pub const NAME_LENGTH: usize = STEM_LENGTH + EXTENSION_LENGTH;
    pub const TYPE_AT: usize = 9;
    pub const FIRST_CLUSTER_AT: usize = 10;
    /// The type of a file with text or data.
    pub const DATA: u8 = 0;
    /// The bit of the type that protects a file.
    pub const READ_ONLY: u8 = 0x10;
}

/// The entry of Fujitsu's FM-7.
mod fujitsu {
    pub const NAME_LENGTH: usize = 8;
    pub const TYPE_AT: usize = 11;
    pub const TEXT_AT: usize = 12;
    pub const RANDOM_ACCESS_AT: usize = 13;
    pub const FIRST_CLUSTER_AT: usize = 14;
    /// The type of a file with data.
    pub const DATA: u8 = 1;
    /// The value of a flag that is set.
    pub const YES: u8 = 0xFF;
}

const NEC_FIELDS: &[FieldSpec] = &[
    ("name", 0, nec::STEM_LENGTH),
    ("extension", nec::STEM_LENGTH, nec::EXTENSION_LENGTH),
    ("type", nec::TYPE_AT, 1),
    ("first cluster", nec::FIRST_CLUSTER_AT, 1),
];
const FUJITSU_FIELDS: &[FieldSpec] = &[
    ("name", 0, fujitsu::NAME_LENGTH),
    ("type", fujitsu::TYPE_AT, 1),
    ("text", fujitsu::TEXT_AT, 1),
    ("random access", fujitsu::RANDOM_ACCESS_AT, 1),
    ("first cluster", fujitsu::FIRST_CLUSTER_AT, 1),
];

const NEC: Limits = Limits {
    system: "Disk BASIC",
    largest_file: 1 << 20,
    slot_size: 16,
    most_slots: 352,
    longest_name: nec::NAME_LENGTH + 1,
    longest_path: usize::MAX,
    has_directories: false,
    has_empty_files: false,
    objection: nec_objection,
    slots_for: |_, _| 1,
    header_slots: 0,
    fold: |name| format!("{:?}", nec_stored_name(name)),
};
const FUJITSU: Limits = Limits {
    slot_size: 32,
    longest_name: fujitsu::NAME_LENGTH,
    objection: fujitsu_objection,
    fold: |name| format!("{:?}", fujitsu_stored_name(name)),
    ..NEC
};

fn character_of(byte: u8) -> Option<char> {
    if (b' '..=b'~').contains(&byte) {
        Some(byte.into())
    } else if KATAKANA_BYTES.contains(&byte) {
        char::from_u32(FIRST_KATAKANA + u32::from(byte - KATAKANA_BYTES.start()))
    } else {
        None
    }
}

fn byte_of(character: char) -> Option<u8> {
    (b' '..=*KATAKANA_BYTES.end()).find(|&byte| character_of(byte) == Some(character))
}

/// Says why no machine can store the characters of a name, if that is so.
fn objection_to_characters(name: &str) -> Option<String> {
    let is_forbidden = |&character: &char| byte_of(character).is_none() || ":/\\\"".contains(character);
    if let Some(bad) = name.chars().find(is_forbidden) {
        Some(format!("the name holds {bad:?}, which Disk BASIC forbids"))
    } else if name.ends_with(' ') || name.contains(" .") {
        Some("the name ends in a space, which Disk BASIC drops".into())
    } else {
        None
    }
}

fn nec_objection(name: &str) -> Option<String> {
    if let Some(objection) = objection_to_characters(name) {
        return Some(objection);
    }
    let (stem, extension) = name.rsplit_once('.').unwrap_or((name, ""));
    let fits = (1..=nec::STEM_LENGTH).contains(&stem.chars().count())
        && extension.chars().count() <= nec::EXTENSION_LENGTH
        && !name.ends_with('.');
    if fits { None } else { Some("Disk BASIC allows a name of 6 characters and an extension of 3".into()) }
}

fn fujitsu_objection(name: &str) -> Option<String> {
    if let Some(objection) = objection_to_characters(name) {
        return Some(objection);
    }
    let fits = (1..=fujitsu::NAME_LENGTH).contains(&name.chars().count());
    if fits { None } else { Some("Disk BASIC allows a name of 8 characters".into()) }
}

/// A stem that is too long runs on into the extension, as it does on the machines.
fn nec_stored_name(name: &str) -> Vec<u8> {
    let (stem, extension) = name.rsplit_once('.').unwrap_or((name, ""));
    let mut bytes = names::bytes_of(stem, byte_of);
    bytes.resize(bytes.len().max(nec::STEM_LENGTH), b' ');
    bytes.extend(names::bytes_of(extension, byte_of));
    bytes.resize(nec::NAME_LENGTH, b' ');
    bytes
}

fn fujitsu_stored_name(name: &str) -> Vec<u8> {
    let mut bytes = names::bytes_of(name, byte_of);
    bytes.resize(fujitsu::NAME_LENGTH, b' ');
    bytes
}

fn without_padding(mut field: &[u8]) -> &[u8] {
    while let [rest @ .., b' '] = field {
        field = rest;
    }
    field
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

    fn first_cluster_at(self) -> usize {
        if self.is_fujitsu() { fujitsu::FIRST_CLUSTER_AT } else { nec::FIRST_CLUSTER_AT }
    }

    fn name(self, slot: &[u8]) -> String {
        let mut name = Vec::new();
        if self.is_fujitsu() {
            name.extend(without_padding(&slot[..fujitsu::NAME_LENGTH]));
        } else {
            name.extend(without_padding(&slot[..nec::STEM_LENGTH]));
            let extension = without_padding(&slot[nec::STEM_LENGTH..nec::NAME_LENGTH]);
            if !extension.is_empty() {
                name.push(b'.');
                name.extend(extension);
            }
        }
        // A name of spaces alone is shown as one escaped space, because no name may be empty.
        if name.is_empty() { "\\x20".into() } else { names::display(&name, character_of) }
    }

    fn metadata(self, slot: &[u8]) -> EntryMetadata {
        let is_read_only = !self.is_fujitsu() && slot[nec::TYPE_AT] & nec::READ_ONLY != 0;
        EntryMetadata {
            attributes: if is_read_only { attribute::READ_ONLY } else { 0 },
            first: self.0.cluster_of(slot[self.first_cluster_at()]).unwrap_or(0),
            ..EntryMetadata::default()
        }
    }

    /// Makes the slot of a new file, which has the type of text or data.
    fn new_slot(self) -> Vec<u8> {
        if self.is_fujitsu() {
            let mut slot = vec![0; FUJITSU.slot_size];
            slot[fujitsu::TYPE_AT] = fujitsu::DATA;
            slot[fujitsu::TEXT_AT] = fujitsu::YES;
            slot[fujitsu::FIRST_CLUSTER_AT] = UNUSED;
            slot
        } else {
            let mut slot = vec![UNUSED; NEC.slot_size];
            slot[nec::TYPE_AT] = nec::DATA;
            slot
        }
    }
}

impl Encoder for Fat8Codec {
    fn encode(&mut self, entry: &NewEntry) -> Vec<u8> {
        let mut slot = if entry.old.is_empty() { self.new_slot() } else { entry.old.to_vec() };
        let name = if self.is_fujitsu() { fujitsu_stored_name(entry.name) } else { nec_stored_name(entry.name) };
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
        let size = self.slot_size();
        let mut all = Vec::new();
        for (index, slot) in directory[..self.end(directory)].chunks_exact(size).enumerate() {
            if slot[0] != DELETED {
                let member = Member { name: self.name(slot), alias: None, metadata: self.metadata(slot) };
                all.push(Parsed { span: index * size..(index + 1) * size, member: Some(member), extras: Vec::new() });
            }
        }
        all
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
            slot[self.first_cluster_at()] = self.0.number_of(new.first).unwrap_or(UNUSED);
        }
        // The FM-7 cannot protect a file.
        if self.is_fujitsu() {
            return;
        }
        if new.attributes & attribute::READ_ONLY == 0 {
            slot[nec::TYPE_AT] &= !nec::READ_ONLY;
        } else {
            slot[nec::TYPE_AT] |= nec::READ_ONLY;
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

#[cfg(test)]
mod tests {
    use super::*;

    /// Encodes a read-only file that starts in the cluster with the number 7 on the disk.
    fn entry(layout: &str, name: &str) -> Vec<u8> {
        let machine = Machine::named(layout);
        let first = machine.cluster_of(7).unwrap();
        let metadata = EntryMetadata { attributes: attribute::READ_ONLY, first, ..Default::default() };
        Fat8Codec(machine).encode(&NewEntry::new(name, metadata))
    }

    #[test]
    fn an_entry_of_nec_has_16_bytes_and_can_hold_katakana() {
        assert_eq!(entry("nec-2d", "ｱb.n88"), b"\xB1b    n88\x10\x07\xFF\xFF\xFF\xFF\xFF");
    }

    #[test]
    fn a_long_stem_runs_on_into_the_extension() {
        assert_eq!(Fat8Codec(Machine::named("toshiba")).name(&entry("toshiba", "VOLCOPY")), "VOLCOP.Y");
    }

    #[test]
    fn an_entry_of_the_fm7_has_32_bytes_and_no_extension() {
        let slot = entry("fm7", "A.B");
        assert_eq!(slot[..16], *b"A.B     \0\0\0\x01\xFF\0\x07\0");
        assert_eq!(slot[16..], [0; 16]);
    }
}
