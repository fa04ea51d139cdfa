//! Short and long entries, for the neutral editor.

use crate::dialects::fat::format::limits::LIMITS;
use crate::dialects::fat::record::alias::{Aliases, Basis};
use crate::dialects::fat::record::fat_type::FatType;
use crate::dialects::fat::record::geometry::Geometry;
use crate::dialects::fat::record::long_name;
use crate::dialects::fat::record::short_name::DELETED;
use crate::dialects::fat::record::slot::{ShortEntry, VACANT};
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
    fn with_metadata(&self, mut entry: ShortEntry, metadata: &EntryMetadata) -> ShortEntry {
        let (old, mut metadata) = (entry.metadata(self.fat_type), *metadata);
        if !entry.name_tail().is_empty() {
            (metadata.created, metadata.accessed) = (None, None);
        }
        if let Some(Moment { stamp, .. }) = metadata.modified.filter(|moment| Some(*moment) != old.modified) {
            (entry.modified_date, entry.modified_time) = (stamp.date.into(), stamp.time.into());
        }
        if let Some(Moment { stamp, centiseconds, .. }) = metadata.created.filter(|moment| Some(*moment) != old.created)
        {
            (entry.created_date, entry.created_time, entry.created_centiseconds) =
                (stamp.date.into(), stamp.time.into(), centiseconds);
        }
        if let Some(Moment { stamp, .. }) = metadata.accessed.filter(|moment| Some(*moment) != old.accessed) {
            entry.accessed_date = stamp.date.into();
        }
        entry.attributes = metadata.attributes;
        entry.starting_at(metadata.first, self.fat_type).sized(if metadata.is_directory() {
            0
        } else {
            metadata.size as u32
        })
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
        let member = |item: &Item| {
            let short = item.short.filter(|entry| !entry.is_label() && !entry.name.is_dot())?;
            let alias = (!item.long.is_empty()).then(|| short.name.display(0, self.page));
            Some(Member { name: item.name(self.page), alias, metadata: short.metadata(self.fat_type) })
        };
        let span = |item: &Item| item.start * SLOT..item.span().end * SLOT;
        visible_items(slots(directory))
            .map(|item| Parsed { span: span(&item), member: member(&item), extras: Vec::new() })
            .collect()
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
        visible_items(slots(existing)).filter_map(|item| item.short).for_each(|entry| _ = aliases.reserve(entry.name));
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
        entry.iter_mut().step_by(SLOT).for_each(|first_byte| *first_byte = DELETED);
    }

    fn vacant(&self, length: usize) -> Vec<u8> {
        VACANT.repeat(length / SLOT)
    }

    fn directory_header(&self, own: u32, parent: u32, created: Moment) -> Vec<u8> {
        ShortEntry::dots(own, parent, created.stamp, self.fat_type).concat()
    }

    fn update_header(&self, header: &mut [u8], own: Option<u32>, parent: Option<u32>) {
        for (slot, cluster) in header.as_chunks_mut().0.iter_mut().zip([own, parent]) {
            if let Some(cluster) = cluster.filter(|_| slot[0] == b'.') {
                *slot = ShortEntry::of(slot).starting_at(cluster, self.fat_type).slot();
            }
        }
    }
}

impl Encoder for FatEncoder {
    /// A name that is its own short name cannot give way to a numbered alias.
    fn reserve(&mut self, name: &str) {
        if name.contains('~')
            && let Some(short) = Basis::of(name, self.codec.page).exact()
        {
            self.aliases.reserve(short);
        }
    }

    fn encode(&mut self, new: &NewEntry) -> Vec<u8> {
        let mut slot = new.old.last_chunk().copied().unwrap_or([0; SLOT]);
        if !ShortEntry::of(&slot).name_tail().is_empty() {
            if ShortEntry::of(&slot).display_name(self.codec.page) == new.name {
                return self.codec.with_metadata(*ShortEntry::of(&slot), &new.metadata).slot().into();
            }
            slot[12..22].fill(0);
        }
        let old = ShortEntry::of(&slot);
        let (entry, page) = (self.codec.with_metadata(*old, &new.metadata), self.codec.page);
        if new.keeps_alias && Basis::of(new.name, page).exact() != Some(entry.name) {
            let mut slots = long_name::encode(&new.name.encode_utf16().collect::<Vec<_>>(), entry.name.checksum());
            slots.push(entry.slot());
            return slots.into_flattened();
        }
        self.aliases.name_entry(new.name, page, entry).into_flattened()
    }
}
