//! The 32-byte slots that a directory consists of ("Directory Entry Format").

use zerocopy::little_endian::{U16, U32};
use zerocopy::{FromZeros, transmute, transmute_ref};

use super::fat_type::FatType;
use super::short_name::{DELETED, ShortName};
use crate::model::entry::code_page::{CodePage, escaped};
use crate::model::entry::node::EntryMetadata;
pub(crate) use crate::model::entry::slot::{SLOT, Slot, attribute, is_end, slots};
use crate::model::entry::time::Timestamp;

/// "Size Limits".
pub(crate) const MAX_SLOTS: usize = 65536;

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
        let (date, time) = (stamp.date.into(), stamp.time.into());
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

    /// An entry that is yet to get its name.
    pub fn unnamed(attributes: u8, stamp: Timestamp) -> Self {
        Self::new(ShortName::new_zeroed(), attributes, stamp)
    }

    /// The `.` and `..` that open a directory. `parent` is 0 for the root ("Directory Creation").
    pub fn dots(own: u32, parent: u32, stamp: Timestamp, fat_type: FatType) -> [Slot; 2] {
        [(ShortName::DOT, own), (ShortName::DOT_DOT, parent)]
            .map(|(name, cluster)| Self::new(name, attribute::DIRECTORY, stamp).starting_at(cluster, fat_type).slot())
    }

    pub fn slot(self) -> Slot {
        transmute!(self)
    }

    /// On FAT12 and FAT16 the high word is not ours: OS/2 keeps an index there.
    pub fn first_cluster(&self, fat_type: FatType) -> u32 {
        let high = if fat_type == FatType::Fat32 { self.cluster_high.get() } else { 0 };
        u32::from(high) << 16 | u32::from(self.cluster_low.get())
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
        let has_saved_character = self.created_centiseconds > b' ' && self.attributes & attribute::ARCHIVE != 0;
        self.name.0[0] == 0x05
            && self.is_label()
            && (self.cluster_low != 0 || has_saved_character && self.created_date == 0)
    }

    /// TFAT fills the first cluster of a directory with labels, so that the cluster never has to change.
    pub fn is_tfat_filler(&self) -> bool {
        self.is_label() && self.cluster_low == 0 && self.name.0.starts_with(b"DONT_DEL")
    }

    /// Human68k continues a name of more than 8 characters in bytes 12 to 21, and fills the rest of those with zeros.
    /// DR-DOS sets only the three highest bits of byte 12. Windows sets them only with bit 0, for an encrypted file.
    pub fn name_tail(&self) -> &[u8] {
        if self.case <= b' ' || self.name.0[7] == b' ' {
            return &[];
        }
        let field = &zerocopy::IntoBytes::as_bytes(self)[12..22];
        let (tail, rest) = field.split_at(field.iter().take_while(|byte| **byte > b' ' && **byte != 0x7F).count());
        let is_flags = tail.len() < 2 && self.case & 0x1F == 0;
        let dates = [(self.created_date, self.created_time.get()), (self.accessed_date, 0)];
        let is_encrypted =
            self.case & 0x19 == 1 && dates.iter().all(|(date, time)| Timestamp::decode(date.get(), *time).is_some());
        if !is_flags && !is_encrypted && rest.iter().all(|byte| *byte == 0) { tail } else { &[] }
    }

    /// The name of an entry that has no long one.
    pub fn display_name(&self, page: CodePage) -> String {
        let tail = self.name_tail();
        if tail.is_empty() {
            return self.name.display(self.case, page);
        }
        let (bytes, show) = (self.name.bytes(), |part: &[u8]| escaped(page.decode_name(part, |_| false), part));
        let (base, extension) = (show(&[&bytes[..8], tail].concat()), show(bytes[8..].trim_ascii_end()));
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
        Timestamp::decode(self.created_date.get(), self.created_time.get()).filter(|_| self.name_tail().is_empty())
    }

    pub fn accessed(&self) -> Option<Timestamp> {
        Timestamp::decode(self.accessed_date.get(), 0).filter(|_| self.name_tail().is_empty())
    }
}
