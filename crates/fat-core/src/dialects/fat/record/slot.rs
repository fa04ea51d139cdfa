//! The 32-byte slots that a directory consists of ("Directory Entry Format").

use std::ops::Range;

use zerocopy::little_endian::{U16, U32};
use zerocopy::{FromZeros, IntoBytes, transmute, transmute_ref};

use super::fat_type::FatType;
use super::short_name::{BASE_LENGTH, DELETED, LOWER_BASE, LOWER_EXTENSION, ShortName};
use crate::model::entry::code_page::{CodePage, escaped};
use crate::model::entry::node::EntryMetadata;
pub(crate) use crate::model::entry::slot::{SLOT, Slot, attribute, is_end, slots};
use crate::model::entry::time::Timestamp;

/// The number of slots in the largest directory ("Size Limits").
pub(crate) const MAX_SLOTS: usize = 65536;
/// The bytes of a short entry in which Human68k continues a name. They run from `DIR_NTRes` to `DIR_FstClusHI`.
pub(crate) const NAME_TAIL_FIELD: Range<usize> = 12..22;

/// A slot that is free, holds nothing, and does not end the directory.
pub(crate) const VACANT: Slot = {
    let mut slot = [0; SLOT];
    slot[0] = DELETED;
    slot
};

record! {
    struct ShortEntry {
        name: ShortName = "DIR_Name",
        attributes: u8 = "DIR_Attr",
        case: u8 = "DIR_NTRes",
        created_centiseconds: u8 = "DIR_CrtTimeTenth",
        created_time: U16 = "DIR_CrtTime",
        created_date: U16 = "DIR_CrtDate",
        accessed_date: U16 = "DIR_LstAccDate",
        cluster_high: U16 = "DIR_FstClusHI",
        modified_time: U16 = "DIR_WrtTime",
        modified_date: U16 = "DIR_WrtDate",
        cluster_low: U16 = "DIR_FstClusLO",
        size: U32 = "DIR_FileSize",
    }
}

pub(crate) fn is_deleted(slot: &Slot) -> bool {
    slot[0] == DELETED
}

pub(crate) fn is_live(slot: &Slot) -> bool {
    !is_end(slot) && !is_deleted(slot)
}

pub(crate) fn is_long(slot: &Slot) -> bool {
    ShortEntry::of(slot).attributes & !attribute::RESERVED == attribute::LONG_NAME
}

impl ShortEntry {
    pub fn of(slot: &Slot) -> &Self {
        transmute_ref!(slot)
    }

    pub fn new(name: ShortName, attributes: u8, stamp: Timestamp) -> Self {
        let date = U16::new(stamp.date);
        let time = U16::new(stamp.time);
        Self {
            name,
            attributes,
            created_time: time,
            created_date: date,
            accessed_date: date,
            modified_time: time,
            modified_date: date,
            ..Self::new_zeroed()
        }
    }

    /// Makes an entry that gets its name later.
    pub fn unnamed(attributes: u8, stamp: Timestamp) -> Self {
        Self::new(ShortName::new_zeroed(), attributes, stamp)
    }

    /// Makes the `.` and `..` that a directory starts with. `parent` is 0 for the root ("Directory Creation").
    pub fn dots(own: u32, parent: u32, stamp: Timestamp, fat_type: FatType) -> [Slot; 2] {
        let dot = |name, cluster| Self::new(name, attribute::DIRECTORY, stamp).starting_at(cluster, fat_type).slot();
        [dot(ShortName::DOT, own), dot(ShortName::DOT_DOT, parent)]
    }

    pub fn slot(self) -> Slot {
        transmute!(self)
    }

    /// On FAT12 and FAT16 the high word is ignored, because OS/2 keeps an index there.
    pub fn first_cluster(&self, fat_type: FatType) -> u32 {
        let high = if fat_type == FatType::Fat32 { self.cluster_high.get() } else { 0 };
        (u32::from(high) << 16) | u32::from(self.cluster_low.get())
    }

    pub fn starting_at(mut self, cluster: u32, fat_type: FatType) -> Self {
        self.cluster_low.set(cluster as u16);
        if fat_type == FatType::Fat32 {
            self.cluster_high.set((cluster >> 16) as u16);
        }
        self
    }

    pub fn sized(self, size: u32) -> Self {
        Self { size: size.into(), ..self }
    }

    pub fn is_directory(&self) -> bool {
        self.attributes & attribute::DIRECTORY != 0
    }

    pub fn is_label(&self) -> bool {
        self.attributes & attribute::LABEL != 0
    }

    /// DR-DOS's DELWATCH keeps a deleted file's clusters: it sets the label bit, and 0x05 for the first character,
    /// which it saves where others keep hundredths of a second.
    pub fn is_pending_delete(&self) -> bool {
        const PENDING_DELETE: u8 = 0x05;
        if self.name.0[0] != PENDING_DELETE || !self.is_label() {
            return false;
        }
        let has_saved_character = self.created_centiseconds > b' ' && self.attributes & attribute::ARCHIVE != 0;
        self.cluster_low != 0 || (has_saved_character && self.created_date == 0)
    }

    /// TFAT fills the first cluster of a directory with labels, so that the cluster never has to change.
    pub fn is_tfat_filler(&self) -> bool {
        self.is_label() && self.cluster_low == 0 && self.name.0.starts_with(b"DONT_DEL")
    }

    /// Human68k continues a name of more than 8 characters in [`NAME_TAIL_FIELD`], and fills the rest of that field
    /// with zeros. Returns those characters, or nothing if the field holds something else.
    pub fn name_tail(&self) -> &[u8] {
        if self.case <= b' ' || self.name.0[BASE_LENGTH - 1] == b' ' {
            return &[];
        }
        let field = &self.as_bytes()[NAME_TAIL_FIELD];
        let length = field.iter().take_while(|byte| **byte != b' ' && !byte.is_ascii_control()).count();
        let (tail, rest) = field.split_at(length);
        // DR-DOS keeps flags in the three highest bits of `DIR_NTRes`, and sets no others.
        let is_dr_dos_flags = tail.len() < 2 && self.case & 0x1F == 0;
        if is_dr_dos_flags || self.is_encrypted_by_windows() || rest.iter().any(|byte| *byte != 0) {
            return &[];
        }
        tail
    }

    /// Windows sets the highest bits of `DIR_NTRes` only together with bit 0, for an encrypted file.
    fn is_encrypted_by_windows(&self) -> bool {
        const ENCRYPTED: u8 = 0x01;
        self.case & (ENCRYPTED | LOWER_BASE | LOWER_EXTENSION) == ENCRYPTED
            && Timestamp::decode(self.created_date.get(), self.created_time.get()).is_some()
            && Timestamp::decode(self.accessed_date.get(), 0).is_some()
    }

    /// Returns the name of an entry that has no long name.
    pub fn display_name(&self, page: CodePage) -> String {
        let tail = self.name_tail();
        if tail.is_empty() {
            return self.name.display(self.case, page);
        }
        let bytes = self.name.bytes();
        let show = |part: &[u8]| escaped(page.decode_name(part, |_| false), part);
        let base = show(&[&bytes[..BASE_LENGTH], tail].concat());
        let extension = show(bytes[BASE_LENGTH..].trim_ascii_end());
        if extension.is_empty() { base } else { format!("{base}.{extension}") }
    }

    pub fn metadata(&self, fat_type: FatType) -> EntryMetadata {
        let size = if self.is_directory() { 0 } else { self.size.get().into() };
        EntryMetadata {
            attributes: self.attributes,
            first: self.first_cluster(fat_type),
            size,
            valid: size,
            is_contiguous: false,
            modified: self.modified().map(Into::into),
            created: self.created().map(Into::into),
            accessed: self.accessed().map(Into::into),
        }
    }

    pub fn modified(&self) -> Option<Timestamp> {
        Timestamp::decode(self.modified_date.get(), self.modified_time.get())
    }

    pub fn created(&self) -> Option<Timestamp> {
        if !self.name_tail().is_empty() {
            return None;
        }
        Timestamp::decode(self.created_date.get(), self.created_time.get())
    }

    pub fn accessed(&self) -> Option<Timestamp> {
        if !self.name_tail().is_empty() {
            return None;
        }
        Timestamp::decode(self.accessed_date.get(), 0)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn file(name: &[u8; 11]) -> ShortEntry {
        ShortEntry::new(ShortName(*name), attribute::ARCHIVE, Timestamp::new((2001, 2, 3), (4, 5, 6)))
    }

    #[test]
    fn the_fields_lie_where_the_specification_puts_them() {
        let slot = file(b"FOO     BAR").starting_at(0x0A0B_0C0D, FatType::Fat32).sized(0x0102).slot();
        assert_eq!(slot[..12], *b"FOO     BAR\x20");
        assert_eq!(slot[20..], [0x0B, 0x0A, 0xA3, 0x20, 0x43, 0x2A, 0x0D, 0x0C, 2, 1, 0, 0]);
    }

    #[test]
    fn only_fat32_reads_and_writes_the_high_word_of_the_first_cluster() {
        let entry = file(b"FOO     BAR").starting_at(0x0007_0002, FatType::Fat32).starting_at(9, FatType::Fat16);
        assert_eq!(entry.first_cluster(FatType::Fat16), 9);
        assert_eq!(entry.first_cluster(FatType::Fat32), 0x0007_0009);
    }

    #[test]
    fn a_name_of_human68k_goes_on_in_place_of_the_creation_time() {
        let mut slot = file(b"LONGFILEDOC").slot();
        slot[12..22].copy_from_slice(b"NAME\0\0\0\0\0\0");
        assert_eq!(ShortEntry::of(&slot).display_name(CodePage::default()), "LONGFILENAME.DOC");
        assert_eq!(ShortEntry::of(&slot).created(), None);
    }
}
