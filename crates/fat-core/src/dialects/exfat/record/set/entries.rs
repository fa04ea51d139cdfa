//! The types and the fields of single directory entries (sections 6 and 7).

use zerocopy::little_endian::{U16, U32, U64};
use zerocopy::{FromZeros, transmute, transmute_ref};

use crate::model::entry::field::{FieldSpec, Record};
use crate::model::entry::slot::{SLOT, Slot};

/// The bits and the values of `EntryType`, which is the first byte of a slot (section 6.2.1).
pub(crate) mod kind {
    pub const IN_USE: u8 = 0x80;
    pub const SECONDARY: u8 = 0x40;
    pub const BENIGN: u8 = 0x20;

    pub const BITMAP: u8 = 0x81;
    pub const UPCASE: u8 = 0x82;
    pub const LABEL: u8 = 0x83;
    pub const FILE: u8 = 0x85;
    pub const VOLUME_GUID: u8 = 0xA0;
    pub const TEXFAT_PADDING: u8 = 0xA1;
    pub const ACCESS_CONTROL: u8 = 0xA2;
    pub const STREAM: u8 = 0xC0;
    pub const NAME: u8 = 0xC1;
    pub const VENDOR_EXTENSION: u8 = 0xE0;
    pub const VENDOR_ALLOCATION: u8 = 0xE1;
    /// The primary entries that a driver may ignore if it does not know them.
    pub const BENIGN_PRIMARIES: std::ops::RangeInclusive<u8> = 0xA0..=0xBF;
    /// The type of a slot that is unused, and no part of any deleted set.
    pub const VACANT: u8 = 0x41;
}

/// The offsets of `GeneralPrimaryFlags` and `GeneralSecondaryFlags` (sections 6.3 and 6.4), and the bits of both.
pub(super) const PRIMARY_FLAGS: usize = 4;
pub(crate) const SECONDARY_FLAGS: usize = 1;
pub(crate) const ALLOCATION_POSSIBLE: u8 = 1;
pub(crate) const NO_FAT_CHAIN: u8 = 2;

/// The offset of the text in the slot of a name or of the label.
pub(super) const TEXT_AT: usize = 2;
pub(crate) const UNITS_PER_SLOT: usize = 15;

pub(crate) const VACANT: Slot = {
    let mut slot = [0; SLOT];
    slot[0] = kind::VACANT;
    slot
};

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

impl FileEntry {
    pub fn of(slot: &Slot) -> &Self {
        transmute_ref!(slot)
    }
}

impl Stream {
    pub fn of(slot: &Slot) -> &Self {
        transmute_ref!(slot)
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

/// Whether a slot is a secondary entry that is in use.
pub(crate) fn is_secondary(slot: &Slot) -> bool {
    const BOTH: u8 = kind::IN_USE | kind::SECONDARY;
    slot[0] & BOTH == BOTH
}

/// Returns the type that a slot has, or had before it was deleted.
pub(crate) fn kind_when_in_use(slot: &Slot) -> u8 {
    slot[0] | kind::IN_USE
}

/// Whether the type is one that a driver writes, in use or not.
pub(crate) fn has_known_kind(slot: &Slot) -> bool {
    use kind::*;
    matches!(
        kind_when_in_use(slot),
        BITMAP
            | UPCASE
            | LABEL
            | FILE
            | VOLUME_GUID
            | TEXFAT_PADDING
            | ACCESS_CONTROL
            | STREAM
            | NAME
            | VENDOR_EXTENSION
            | VENDOR_ALLOCATION
    )
}

/// Whether a slot is a secondary entry of a vendor, or of a later revision.
pub(super) fn is_extension(slot: &Slot) -> bool {
    is_secondary(slot) && !matches!(slot[0], kind::STREAM | kind::NAME)
}

pub(crate) fn units_of(slot: &Slot) -> impl Iterator<Item = u16> {
    slot[TEXT_AT..].as_chunks().0.iter().map(|bytes| u16::from_le_bytes(*bytes))
}

/// Makes the slot of a name or of the label. `head` holds the two bytes before the text.
pub(crate) fn text_slot(head: [u8; TEXT_AT], units: &[u16]) -> Slot {
    let mut slot = [0; SLOT];
    slot[..TEXT_AT].copy_from_slice(&head);
    for (place, unit) in slot[TEXT_AT..].as_chunks_mut().0.iter_mut().zip(units) {
        *place = unit.to_le_bytes();
    }
    slot
}

/// Takes a slot apart into its fields.
pub(crate) fn dissect(offset: u64, slot: &Slot) -> Record {
    let secondary_fields = |rest: &'static str| -> [FieldSpec; 3] {
        [("EntryType", 0, 1), ("GeneralSecondaryFlags", SECONDARY_FLAGS, 1), (rest, TEXT_AT, SLOT - TEXT_AT)]
    };
    match kind_when_in_use(slot) {
        kind::FILE => Record::new("file entry", offset, slot, FileEntry::FIELDS),
        kind::STREAM => Record::new("stream extension", offset, slot, Stream::FIELDS),
        kind::NAME => Record::new("file name", offset, slot, &secondary_fields("FileName")),
        kind::BITMAP => Record::new("bitmap entry", offset, slot, TableEntry::FIELDS),
        kind::UPCASE => Record::new("up-case table entry", offset, slot, TableEntry::FIELDS),
        _ => Record::new("vendor entry", offset, slot, &secondary_fields("CustomDefined")),
    }
}
