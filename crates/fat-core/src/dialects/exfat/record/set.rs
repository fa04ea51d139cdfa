//! Directory entries, and the sets that they form (sections 6 and 7).

use zerocopy::little_endian::{U16, U32, U64};
use zerocopy::{FromZeros, transmute, transmute_ref};

use super::sum::{are_sealed, checksum, seal};
use super::upcase::Upcase;
use crate::model::clusters::heap::Heap;
use crate::model::clusters::set::Run;
use crate::model::entry::field::Record;
use crate::model::entry::name;
use crate::model::entry::node::{EntryMetadata, Node};
use crate::model::entry::slot::{SLOT, Slot, attribute};
use crate::model::entry::time::{Moment, Timestamp};

/// The values of a slot's first byte.
pub(crate) mod kind {
    pub const IN_USE: u8 = 0x80;
    pub const SECONDARY: u8 = 0x40;
    pub const BENIGN: u8 = 0x20;
    pub const BITMAP: u8 = 0x81;
    pub const UPCASE: u8 = 0x82;
    pub const LABEL: u8 = 0x83;
    pub const FILE: u8 = 0x85;
    pub const TEXFAT_PADDING: u8 = 0xA1;
    pub const ACCESS_CONTROL: u8 = 0xA2;
    pub const STREAM: u8 = 0xC0;
    pub const NAME: u8 = 0xC1;
    /// Unused, and no part of any deleted set.
    pub const VACANT: u8 = 0x41;
}

pub(crate) const UNITS_PER_SLOT: usize = 15;
pub(crate) const LABEL_UNITS: usize = 11;
/// Section 9.5.
pub(crate) const MAX_DIRECTORY_BYTES: u64 = 256 << 20;
pub(crate) const ALLOCATION_POSSIBLE: u8 = 1;
pub(crate) const NO_FAT_CHAIN: u8 = 2;
const OFFSET_VALID: u8 = 0x80;

record! {
    struct FileEntry {
        kind: u8 = "EntryType",
        secondaries: u8 = "SecondaryCount",
        checksum: U16 = "SetChecksum",
        attributes: U16 = "FileAttributes",
        reserved_1: U16 = "Reserved1",
        created: U32 = "CreateTimestamp",
        modified: U32 = "LastModifiedTimestamp",
        accessed: U32 = "LastAccessedTimestamp",
        created_centiseconds: u8 = "Create10msIncrement",
        modified_centiseconds: u8 = "LastModified10msIncrement",
        created_offset: u8 = "CreateUtcOffset",
        modified_offset: u8 = "LastModifiedUtcOffset",
        accessed_offset: u8 = "LastAccessedUtcOffset",
        reserved_2: [u8; 7] = "Reserved2",
    }
}

record! {
    struct Stream {
        kind: u8 = "EntryType",
        flags: u8 = "GeneralSecondaryFlags",
        reserved_1: u8 = "Reserved1",
        name_length: u8 = "NameLength",
        name_hash: U16 = "NameHash",
        reserved_2: U16 = "Reserved2",
        valid: U64 = "ValidDataLength",
        reserved_3: U32 = "Reserved3",
        first: U32 = "FirstCluster",
        size: U64 = "DataLength",
    }
}

record! {
    /// The entry of the bitmap or of the up-case table.
    struct TableEntry {
        kind: u8 = "EntryType",
        flags: u8 = "BitmapFlags",
        reserved_1: U16 = "Reserved1",
        checksum: U32 = "TableChecksum",
        reserved_2: [u8; 12] = "Reserved2",
        first: U32 = "FirstCluster",
        size: U64 = "DataLength",
    }
}

impl TableEntry {
    pub fn of(slot: &Slot) -> &Self {
        transmute_ref!(slot)
    }

    pub fn slot(kind: u8, first: u32, size: u64, checksum: u32) -> Slot {
        transmute!(Self {
            kind,
            first: first.into(),
            size: size.into(),
            checksum: checksum.into(),
            ..Self::new_zeroed()
        })
    }
}

pub(crate) fn is_in_use(slot: &Slot) -> bool {
    slot[0] & kind::IN_USE != 0
}

pub(crate) fn is_secondary(slot: &Slot) -> bool {
    slot[0] & (kind::IN_USE | kind::SECONDARY) == kind::IN_USE | kind::SECONDARY
}

/// Whether the type is one that a driver writes, in use or not.
pub(crate) fn has_known_kind(slot: &Slot) -> bool {
    matches!(slot[0] & !kind::IN_USE, 1..=3 | 5 | 0x20..=0x22 | 0x40 | 0x41 | 0x60 | 0x61)
}

/// The set that the first slot opens, if all its secondaries follow.
pub(super) fn complete(slots: &[Slot]) -> Option<&[Slot]> {
    slots.get(..=usize::from(slots.first()?[1])).filter(|set| set[1..].iter().all(is_secondary))
}

pub(super) fn sealed(slots: &[Slot]) -> Option<&[Slot]> {
    complete(slots).filter(|set| are_sealed(&[set]))
}

/// The slots of a file or directory: at least its file entry, its stream and the slots of its name.
#[derive(Clone, Copy)]
pub(crate) struct Set<'a>(pub &'a [Slot]);

impl<'a> Set<'a> {
    /// The valid set that the slots start with.
    #[inline]
    pub fn parse(slots: &'a [Slot]) -> Option<Self> {
        slots.first().filter(|slot| slot[0] == kind::FILE).and_then(|_| sealed(slots)).and_then(Self::unsealed)
    }

    /// Like `parse`, for exactly these slots and whatever their count and checksum.
    pub fn unsealed(slots: &'a [Slot]) -> Option<Self> {
        let stream = slots.get(1).filter(|slot| slot[0] == kind::STREAM && slot[3] > 0)?;
        slots
            .get(2..2 + usize::from(stream[3]).div_ceil(UNITS_PER_SLOT))?
            .iter()
            .all(|slot| slot[0] == kind::NAME)
            .then_some(Self(slots))
    }

    /// The slots as they were, if they start with a set that was deleted.
    pub fn undelete(slots: &[Slot]) -> Option<Vec<Slot>> {
        let head = slots.first().filter(|slot| slot[0] == kind::FILE & !kind::IN_USE)?;
        let mut set = slots.get(..=usize::from(head[1])).filter(|slot| !slot.iter().any(is_in_use))?.to_vec();
        set.iter_mut().for_each(|slot| slot[0] |= kind::IN_USE);
        // Some drivers delete first and sum afterwards.
        if checksum(&slots[..set.len()]).to_le_bytes() == head[2..4] {
            seal(&mut set);
        }
        Set::parse(&set).is_some().then_some(set)
    }

    pub fn stream(self) -> &'a Stream {
        transmute_ref!(&self.0[1])
    }

    pub fn name_slots(self) -> usize {
        usize::from(self.stream().name_length).div_ceil(UNITS_PER_SLOT)
    }

    pub fn units(self) -> impl Iterator<Item = u16> + 'a {
        self.0[2..].iter().flat_map(units_of).take(self.stream().name_length.into())
    }

    /// As `units`, but quicker.
    pub fn units_in(self, buffer: &mut [u16; name::MAX_UNITS]) -> &mut [u16] {
        for (part, slot) in buffer.as_chunks_mut::<UNITS_PER_SLOT>().0.iter_mut().zip(&self.0[2..]) {
            *part = std::array::from_fn(|at| u16::from_le_bytes([slot[2 + 2 * at], slot[3 + 2 * at]]));
        }
        &mut buffer[..self.stream().name_length.into()]
    }

    pub fn name(self) -> String {
        name::display(&self.units().collect::<Vec<_>>())
    }

    /// The clusters of a file in one piece, if its lengths are in order and it lies in the heap.
    pub fn only_run(self, heap: Heap) -> Option<Run> {
        let (stream, is_file) = (self.stream(), self.0[0][4] & attribute::DIRECTORY == 0);
        let (first, size) = (stream.first.get(), stream.size.get());
        let end = first
            .checked_add(heap.clusters_for(size))
            .filter(|cluster| *cluster <= heap.end() && heap.has_cluster(first))?;
        (is_file && stream.flags & NO_FAT_CHAIN != 0 && size > 0 && stream.valid.get() <= size).then_some(first..end)
    }

    pub fn metadata(self) -> EntryMetadata {
        let (file, stream): (&FileEntry, _) = (transmute_ref!(&self.0[0]), self.stream());
        EntryMetadata {
            attributes: file.attributes.get() as u8,
            first: stream.first.get(),
            size: stream.size.get(),
            valid: stream.valid.get(),
            is_contiguous: stream.flags & NO_FAT_CHAIN != 0,
            modified: decode_moment(file.modified, file.modified_centiseconds, file.modified_offset),
            created: decode_moment(file.created, file.created_centiseconds, file.created_offset),
            accessed: decode_moment(file.accessed, 0, file.accessed_offset),
        }
    }

    /// What its vendor entries, and those of later revisions, have allocated.
    pub fn vendor_allocations(self) -> impl Iterator<Item = EntryMetadata> + 'a {
        self.0[2 + self.name_slots()..]
            .iter()
            .filter(|slot| is_extension(slot))
            .filter_map(|slot| allocation(slot, slot[1]))
    }

    pub fn node(self, slots: Vec<(u64, Slot)>, is_deleted: bool) -> Node {
        Node { name: self.name(), short_name: None, metadata: self.metadata(), slots: slots.into(), is_deleted }
    }
}

fn is_extension(slot: &Slot) -> bool {
    is_secondary(slot) && !matches!(slot[0], kind::STREAM | kind::NAME)
}

/// The clusters of a set that is no file and no table.
pub(crate) fn foreign_allocations(slots: &[Slot]) -> impl Iterator<Item = EntryMetadata> {
    let own = slots.first().filter(|slot| slot[0] & kind::BENIGN != 0).and_then(|slot| allocation(slot, slot[4]));
    own.into_iter().chain(slots.iter().skip(1).filter_map(|slot| allocation(slot, slot[1])))
}

/// The clusters of an entry that follows the generic templates (sections 6.3 and 6.4).
fn allocation(slot: &Slot, flags: u8) -> Option<EntryMetadata> {
    let (entry, is_contiguous) = (TableEntry::of(slot), flags & NO_FAT_CHAIN != 0);
    (flags & ALLOCATION_POSSIBLE != 0 && entry.size != 0).then(|| EntryMetadata {
        first: entry.first.get(),
        size: entry.size.get(),
        is_contiguous,
        ..EntryMetadata::default()
    })
}

pub(crate) fn units_of(slot: &Slot) -> impl Iterator<Item = u16> {
    slot[2..].as_chunks().0.iter().map(|bytes| u16::from_le_bytes(*bytes))
}

/// Section 7.4.10: the offset counts quarters of an hour, in seven bits with a sign.
fn decode_moment(stamp: U32, centiseconds: u8, offset: u8) -> Option<Moment> {
    let utc_offset = (offset & OFFSET_VALID != 0).then_some(i16::from((offset << 1) as i8 >> 1) * 15);
    Some(Moment {
        stamp: Timestamp::decode((stamp.get() >> 16) as u16, stamp.get() as u16)?,
        centiseconds: centiseconds.min(199),
        utc_offset,
    })
}

fn encode_moment(moment: Option<Moment>) -> (U32, u8, u8) {
    let Moment { stamp, centiseconds, utc_offset } = moment.unwrap_or_default();
    let offset = utc_offset.filter(|offset| offset % 15 == 0).map_or(0, |offset| (offset / 15) as u8 | OFFSET_VALID);
    ((u32::from(stamp.date) << 16 | u32::from(stamp.time)).into(), centiseconds, offset)
}

/// Changes the fields of a set that differ from `metadata`, and seals it.
pub(crate) fn update(slots: &mut [Slot], metadata: &EntryMetadata) {
    let old = Set(slots).metadata();
    let (mut file, mut stream): (FileEntry, Stream) = (transmute!(slots[0]), transmute!(slots[1]));
    file.attributes.set(file.attributes.get() & 0xFF00 | u16::from(metadata.attributes));
    if metadata.modified != old.modified || file.modified == 0 {
        (file.modified, file.modified_centiseconds, file.modified_offset) = encode_moment(metadata.modified);
    }
    if metadata.created != old.created {
        (file.created, file.created_centiseconds, file.created_offset) = encode_moment(metadata.created);
    }
    if metadata.accessed != old.accessed {
        (file.accessed, _, file.accessed_offset) = encode_moment(metadata.accessed);
    }
    // Without AllocationPossible, even on an empty file, macOS calls the volume corrupt.
    stream.flags = stream.flags & !NO_FAT_CHAIN
        | ALLOCATION_POSSIBLE
        | if metadata.is_contiguous && metadata.first != 0 { NO_FAT_CHAIN } else { 0 };
    (stream.first, stream.size, stream.valid) = (metadata.first.into(), metadata.size.into(), metadata.valid.into());
    (slots[0], slots[1]) = (transmute!(file), transmute!(stream));
    seal(slots);
}

/// The slots of the longest set that can start anywhere without touching three of the smallest clusters.
const SLOTS_THAT_NEED_NO_PADDING: usize = 17;
const MOST_PADDING: usize = 2;

/// The unused slots that keep a set of `count` slots at index `at` within two clusters, as drivers need it.
pub(crate) fn padding(at: usize, count: usize, cluster_size: u32) -> usize {
    let per_cluster = cluster_size as usize / SLOT;
    let missing = per_cluster - at % per_cluster;
    if count > missing + per_cluster && missing <= MOST_PADDING { missing } else { 0 }
}

/// With the padding that it may need.
pub(crate) fn slots_for(name: &str) -> usize {
    with_padding(2 + name.encode_utf16().count().div_ceil(UNITS_PER_SLOT))
}

pub(crate) fn with_padding(slots: usize) -> usize {
    slots + if slots > SLOTS_THAT_NEED_NO_PADDING { MOST_PADDING } else { 0 }
}

pub(crate) const VACANT: Slot = {
    let mut slot = [0; SLOT];
    slot[0] = kind::VACANT;
    slot
};

/// Adds a set to the slots of a directory.
pub(crate) fn append(slots: &mut Vec<Slot>, set: &[Slot], cluster_size: u32) {
    slots.resize(slots.len() + padding(slots.len(), set.len(), cluster_size), VACANT);
    slots.extend(set);
}

/// A set with the fields and the vendor entries of `old`, under another name.
pub(crate) fn renamed(old: &[Slot], units: &[u16], upcase: &Upcase) -> Vec<Slot> {
    let stream = Stream {
        kind: kind::STREAM,
        name_length: units.len() as u8,
        name_hash: upcase.hash(units).into(),
        ..transmute!(old[1])
    };
    let mut slots = vec![old[0], transmute!(stream)];
    slots[0][0] = kind::FILE;
    slots.extend(units.chunks(UNITS_PER_SLOT).map(|part| text_slot([kind::NAME, 0], part)));
    // In a damaged set, an unknown critical entry is more likely a part of the name.
    let is_valid = sealed(old).is_some();
    slots.extend(old[2..].iter().filter(|slot| is_extension(slot) && (is_valid || slot[0] & kind::BENIGN != 0)));
    seal(&mut slots);
    slots
}

pub(crate) fn encode(name: &str, metadata: &EntryMetadata, upcase: &Upcase) -> Vec<Slot> {
    let mut slots = renamed(&[[0; SLOT]; 2], &name.encode_utf16().collect::<Vec<_>>(), upcase);
    update(&mut slots, metadata);
    slots
}

fn text_slot(head: [u8; 2], units: &[u16]) -> Slot {
    let mut bytes = head.into_iter().chain(units.iter().flat_map(|unit| unit.to_le_bytes()));
    std::array::from_fn(|_| bytes.next().unwrap_or(0))
}

/// Section 7.3.
pub(crate) fn label_slot(text: &str) -> crate::error::Result<Slot> {
    let units: Vec<u16> = text.encode_utf16().collect();
    if units.len() > LABEL_UNITS {
        return Err(crate::error::Error::refused(
            format!("the label {text:?} has {} characters", units.len()),
            "a label of at most 11",
        ));
    } else if units.iter().any(|&unit| name::is_forbidden(unit)) {
        return Err(crate::error::Error::refused(
            format!("the label {text:?} holds a character that exFAT forbids"),
            r#"a label without " * / : < > ? \ |"#,
        ));
    }
    Ok(text_slot([kind::LABEL, units.len() as u8], &units))
}

pub(crate) fn label_of(slot: &Slot) -> Option<String> {
    let units: Vec<u16> = units_of(slot).take(slot[1].into()).take_while(|unit| *unit != 0).collect();
    (!units.is_empty()).then(|| name::display(&units))
}

pub(crate) fn dissect(offset: u64, slot: &Slot) -> Record {
    let text = [("EntryType", 0, 1), ("GeneralSecondaryFlags", 1, 1), ("FileName", 2, 30)];
    match slot[0] | kind::IN_USE {
        kind::FILE => Record::new("file entry", offset, slot, FileEntry::FIELDS),
        kind::STREAM => Record::new("stream extension", offset, slot, Stream::FIELDS),
        kind::NAME => Record::new("file name", offset, slot, &text),
        kind::BITMAP => Record::new("bitmap entry", offset, slot, TableEntry::FIELDS),
        kind::UPCASE => Record::new("up-case table entry", offset, slot, TableEntry::FIELDS),
        _ => Record::new("vendor entry", offset, slot, &[text[0], text[1], ("CustomDefined", 2, 30)]),
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::dialects::exfat::record::item::{Item, all_items};

    fn example() -> (EntryMetadata, Vec<Slot>) {
        let moment =
            Moment { stamp: Timestamp::new((2024, 2, 29), (12, 0, 2)), centiseconds: 150, utc_offset: Some(-210) };
        let metadata = EntryMetadata { first: 9, size: 5 << 30, valid: 7, ..EntryMetadata::new(0x20, moment) };
        (metadata, encode("A name of more than fifteen units", &metadata, Upcase::recommended()))
    }

    #[test]
    fn a_set_reads_back_as_it_was_written() {
        let (metadata, slots) = example();
        let set = Set::parse(&slots).unwrap();
        assert_eq!((slots.len(), &*set.name()), (5, "A name of more than fifteen units"));
        assert_eq!(EntryMetadata { accessed: metadata.accessed, ..set.metadata() }, metadata);
    }

    #[test]
    fn a_set_with_any_changed_byte_or_a_missing_slot_is_refused() {
        let slots = example().1;
        assert!(Set::parse(&slots[..4]).is_none());
        for index in 0..slots.len() * SLOT {
            let mut changed = slots.clone();
            changed[index / SLOT][index % SLOT] ^= 4;
            assert!(Set::parse(&changed).is_none(), "{index}");
        }
    }

    #[test]
    fn checking_sets_side_by_side_finds_a_changed_byte_in_any() {
        let set = |length: usize| encode(&"n".repeat(length), &example().0, Upcase::recommended());
        let slots = [1, 40, 16, 255, 7].map(set).concat();
        let files =
            |slots: &[Slot]| all_items(slots, false).iter().filter(|(_, item)| matches!(item, Item::File(_))).count();
        assert_eq!(files(&slots), 5);
        for index in 0..slots.len() * SLOT {
            let mut changed = slots.clone();
            changed[index / SLOT][index % SLOT] ^= 4;
            assert_eq!(files(&changed), 4, "{index}");
        }
    }

    #[test]
    fn a_deleted_set_is_restored_by_its_checksum() {
        let slots = example().1;
        let mut deleted = slots.clone();
        deleted.iter_mut().for_each(|slot| slot[0] &= !kind::IN_USE);
        assert_eq!(Set::undelete(&deleted), Some(slots));
    }
}
