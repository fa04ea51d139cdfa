//! Parses and encodes short and long entries, for the operations that know no dialect.

use crate::dialects::fat::format::limits::LIMITS;
use crate::dialects::fat::record::alias::{Aliases, Basis};
use crate::dialects::fat::record::fat_type::FatType;
use crate::dialects::fat::record::geometry::Geometry;
use crate::dialects::fat::record::long_name;
use crate::dialects::fat::record::short_name::DELETED;
use crate::dialects::fat::record::slot::{NAME_TAIL_FIELD, ShortEntry, VACANT};
use crate::dialects::fat::volume::deleted::{Deleted, deleted_entries};
use crate::dialects::fat::volume::directory::{Item, visible_items};
use crate::model::dialect::codec::{Codec, DeletedEntry, Encoder, Member, NewEntry, Parsed};
use crate::model::entry::code_page::CodePage;
use crate::model::entry::name::fold_case;
use crate::model::entry::node::EntryMetadata;
use crate::model::entry::slot::{SLOT, slots};
use crate::model::entry::time::Moment;
use crate::model::entry::tree::Limits;

#[derive(Clone, Copy)]
pub(crate) struct FatCodec {
    pub fat_type: FatType,
    pub page: CodePage,
}

struct FatEncoder {
    codec: FatCodec,
    aliases: Aliases,
}

impl FatCodec {
    /// Stores `metadata` in an entry. A time that is missing or unchanged keeps its bytes.
    fn with_metadata(&self, mut entry: ShortEntry, metadata: &EntryMetadata) -> ShortEntry {
        let old = entry.metadata(self.fat_type);
        // Human68k keeps a part of the name where the times of creation and access would be.
        let has_all_times = entry.name_tail().is_empty();
        if let Some(modified) = metadata.modified
            && metadata.modified != old.modified
        {
            entry.modified_date.set(modified.stamp.date);
            entry.modified_time.set(modified.stamp.time);
        }
        if let Some(created) = metadata.created
            && metadata.created != old.created
            && has_all_times
        {
            entry.created_date.set(created.stamp.date);
            entry.created_time.set(created.stamp.time);
            entry.created_centiseconds = created.centiseconds;
        }
        if let Some(accessed) = metadata.accessed
            && metadata.accessed != old.accessed
            && has_all_times
        {
            entry.accessed_date.set(accessed.stamp.date);
        }
        entry.attributes = metadata.attributes;
        let size = if metadata.is_directory() { 0 } else { metadata.size as u32 };
        entry.starting_at(metadata.first, self.fat_type).sized(size)
    }

    /// Returns `None` for an item that is no file or directory.
    fn member(&self, item: &Item) -> Option<Member> {
        let short = item.short.filter(|entry| !entry.is_label() && !entry.name.is_dot())?;
        let alias = if item.long.is_empty() { None } else { Some(short.name.display(0, self.page)) };
        Some(Member { name: item.name(self.page), alias, metadata: short.metadata(self.fat_type) })
    }
}

impl Codec for FatCodec {
    fn limits(&self) -> &'static Limits {
        &LIMITS
    }

    fn fold(&self, name: &str) -> String {
        fold_case(name)
    }

    fn parse(&self, directory: &[u8], _is_root: bool) -> Vec<Parsed> {
        let parse = |item: Item| {
            let span = item.start * SLOT..item.span().end * SLOT;
            Parsed { span, member: self.member(&item), extras: Vec::new() }
        };
        visible_items(slots(directory)).map(parse).collect()
    }

    fn parse_deleted(&self, directory: &[u8]) -> Vec<DeletedEntry> {
        let geometry = Geometry { fat_type: self.fat_type, ..Geometry::ROOMY };
        let describe = |deleted: Deleted| DeletedEntry {
            name: deleted.name(self.page),
            is_name_complete: !deleted.long.is_empty(),
            metadata: deleted.short.metadata(self.fat_type),
        };
        deleted_entries(slots(&directory[..self.end(directory)]), &geometry, self.page).map(describe).collect()
    }

    fn encoder(&self, existing: &[u8]) -> Box<dyn Encoder> {
        let mut aliases = Aliases::default();
        for entry in visible_items(slots(existing)).filter_map(|item| item.short) {
            aliases.reserve(entry.name);
        }
        Box::new(FatEncoder { codec: *self, aliases })
    }

    fn update(&self, entry: &mut [u8], change: &dyn Fn(&mut EntryMetadata)) {
        if let Some(slot) = entry.last_chunk_mut() {
            let mut metadata = ShortEntry::of(slot).metadata(self.fat_type);
            change(&mut metadata);
            *slot = self.with_metadata(*ShortEntry::of(slot), &metadata).slot();
        }
    }

    fn mark_deleted(&self, entry: &mut [u8]) {
        for slot in entry.chunks_mut(SLOT) {
            slot[0] = DELETED;
        }
    }

    fn vacant(&self, length: usize) -> Vec<u8> {
        VACANT.repeat(length / SLOT)
    }

    fn directory_header(&self, own: u32, parent: u32, created: Moment) -> Vec<u8> {
        ShortEntry::dots(own, parent, created.stamp, self.fat_type).concat()
    }

    fn update_header(&self, header: &mut [u8], own: Option<u32>, parent: Option<u32>) {
        for (slot, cluster) in header.as_chunks_mut().0.iter_mut().zip([own, parent]) {
            if let Some(cluster) = cluster
                && slot[0] == b'.'
            {
                *slot = ShortEntry::of(slot).starting_at(cluster, self.fat_type).slot();
            }
        }
    }
}

impl Encoder for FatEncoder {
    /// A name such as `LONGNA~1.TXT` must be its own short name, so no other entry may get it as an alias.
    fn reserve(&mut self, name: &str) {
        if name.contains('~')
            && let Some(short) = Basis::of(name, self.codec.page).exact()
        {
            self.aliases.reserve(short);
        }
    }

    fn encode(&mut self, new: &NewEntry) -> Vec<u8> {
        let page = self.codec.page;
        let mut slot = new.old.last_chunk().copied().unwrap_or([0; SLOT]);
        let old = *ShortEntry::of(&slot);
        if !old.name_tail().is_empty() {
            // A name of Human68k stays as it is stored, unless the entry is renamed.
            if old.display_name(page) == new.name {
                return self.codec.with_metadata(old, &new.metadata).slot().into();
            }
            slot[NAME_TAIL_FIELD].fill(0);
        }
        let entry = self.codec.with_metadata(*ShortEntry::of(&slot), &new.metadata);
        if new.keeps_alias && Basis::of(new.name, page).exact() != Some(entry.name) {
            let mut slots = long_name::encode(&new.name.encode_utf16().collect::<Vec<_>>(), entry.name.checksum());
            slots.push(entry.slot());
            return slots.into_flattened();
        }
        self.aliases.name_entry(new.name, page, entry).into_flattened()
    }
}
