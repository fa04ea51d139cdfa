//! Makes new sets, and changes existing ones.

use zerocopy::transmute;

use super::entries::{
    ALLOCATION_POSSIBLE, FileEntry, NO_FAT_CHAIN, Stream, UNITS_PER_SLOT, is_extension, kind, text_slot,
};
use super::time::encode_moment;
use super::{FIRST_NAME_SLOT, Set, sealed};
use crate::dialects::exfat::record::sum::seal;
use crate::dialects::exfat::record::upcase::Upcase;
use crate::model::entry::node::EntryMetadata;
use crate::model::entry::slot::{SLOT, Slot};

/// The file entry and the stream that a new set starts from.
pub(crate) const BLANK: [Slot; FIRST_NAME_SLOT] = [[0; SLOT]; FIRST_NAME_SLOT];

/// Changes the fields of a set that differ from `metadata`, and sets its checksum.
pub(crate) fn update(slots: &mut [Slot], metadata: &EntryMetadata) {
    let old = Set(slots).metadata();
    slots[0] = transmute!(updated_file_entry(*FileEntry::of(&slots[0]), &old, metadata));
    slots[1] = transmute!(updated_stream(*Stream::of(&slots[1]), metadata));
    seal(slots);
}

fn updated_file_entry(mut file: FileEntry, old: &EntryMetadata, new: &EntryMetadata) -> FileEntry {
    let reserved_attributes = file.attributes.get() & 0xFF00;
    file.attributes.set(reserved_attributes | u16::from(new.attributes));
    if new.modified != old.modified || file.modified == 0 {
        let time = encode_moment(new.modified);
        file.modified = time.stamp;
        file.modified_centiseconds = time.centiseconds;
        file.modified_offset = time.utc_offset;
    }
    if new.created != old.created {
        let time = encode_moment(new.created);
        file.created = time.stamp;
        file.created_centiseconds = time.centiseconds;
        file.created_offset = time.utc_offset;
    }
    if new.accessed != old.accessed {
        let time = encode_moment(new.accessed);
        file.accessed = time.stamp;
        file.accessed_offset = time.utc_offset;
    }
    file
}

fn updated_stream(mut stream: Stream, metadata: &EntryMetadata) -> Stream {
    // Without `AllocationPossible`, even on an empty file, macOS calls the volume corrupt.
    stream.flags |= ALLOCATION_POSSIBLE;
    if metadata.is_contiguous && metadata.first != 0 {
        stream.flags |= NO_FAT_CHAIN;
    } else {
        stream.flags &= !NO_FAT_CHAIN;
    }
    stream.first.set(metadata.first);
    stream.size.set(metadata.size);
    stream.valid.set(metadata.valid);
    stream
}

/// Makes a set with the fields and the vendor entries of `old`, under another name.
pub(crate) fn renamed(old: &[Slot], units: &[u16], upcase: &Upcase) -> Vec<Slot> {
    let file = FileEntry { kind: kind::FILE, ..*FileEntry::of(&old[0]) };
    let stream = Stream {
        kind: kind::STREAM,
        name_length: units.len() as u8,
        name_hash: upcase.hash(units).into(),
        ..*Stream::of(&old[1])
    };
    let mut slots: Vec<Slot> = vec![transmute!(file), transmute!(stream)];
    slots.extend(units.chunks(UNITS_PER_SLOT).map(|part| text_slot([kind::NAME, 0], part)));
    // In a damaged set, an unknown critical entry is more likely a part of the name.
    let is_old_valid = sealed(old).is_some();
    let is_kept = |slot: &&Slot| is_extension(slot) && (is_old_valid || slot[0] & kind::BENIGN != 0);
    slots.extend(old[FIRST_NAME_SLOT..].iter().filter(is_kept));
    seal(&mut slots);
    slots
}

pub(crate) fn encode(name: &str, metadata: &EntryMetadata, upcase: &Upcase) -> Vec<Slot> {
    let mut slots = renamed(&BLANK, &name.encode_utf16().collect::<Vec<_>>(), upcase);
    update(&mut slots, metadata);
    slots
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_fields_lie_where_the_specification_puts_them() {
        let metadata = EntryMetadata { first: 9, size: 1 << 32, valid: 7, is_contiguous: true, ..Default::default() };
        let slots = encode("a", &metadata, Upcase::recommended());
        assert_eq!(slots[0][..2], [0x85, 2]);
        assert_eq!(slots[1][..12], [0xC0, 3, 0, 1, 0x20, 0x80, 0, 0, 7, 0, 0, 0]);
        assert_eq!(slots[1][20..], [9, 0, 0, 0, 0, 0, 0, 0, 1, 0, 0, 0]);
        assert_eq!(slots[2][..6], [0xC1, 0, b'a', 0, 0, 0]);
    }

    #[test]
    fn an_empty_file_never_has_the_flag_for_no_chain() {
        let metadata = EntryMetadata { is_contiguous: true, ..Default::default() };
        assert_eq!(Set(&encode("a", &metadata, Upcase::recommended())).stream().flags, ALLOCATION_POSSIBLE);
    }

    #[test]
    fn a_new_name_keeps_the_entries_of_a_vendor() {
        let vendor_entry = [kind::VENDOR_EXTENSION; SLOT];
        let mut old = encode("a", &Default::default(), Upcase::recommended());
        old.push(vendor_entry);
        seal(&mut old);
        let new = renamed(&old, &[0x62; 16], Upcase::recommended());
        assert_eq!(Set::parse(&new).unwrap().name(), "b".repeat(16));
        assert_eq!(new[4..], [vendor_entry]);
    }
}
