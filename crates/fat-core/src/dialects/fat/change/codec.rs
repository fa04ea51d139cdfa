//! Short and long entries, for the neutral editor.

use crate::dialects::fat::format::limits::LIMITS;
use crate::dialects::fat::record::alias::{Aliases, Basis};
use crate::dialects::fat::record::fat_type::FatType;
use crate::dialects::fat::record::long_name;
use crate::dialects::fat::record::short_name::DELETED;
use crate::dialects::fat::record::slot::{ShortEntry, Slot, VACANT};
use crate::dialects::fat::volume::directory::{Item, visible_items};
use crate::model::dialect::writer::{Codec, Member, NewEntry, Parsed};
use crate::model::entry::code_page::CodePage;
use crate::model::entry::name::fold_case;
use crate::model::entry::node::EntryMetadata;
use crate::model::entry::time::Moment;
use crate::model::entry::tree::Limits;

pub(crate) struct FatCodec {
    pub fat_type: FatType,
    pub page: CodePage,
}

impl FatCodec {
    fn with_metadata(&self, mut entry: ShortEntry, metadata: &EntryMetadata) -> ShortEntry {
        let old = entry.metadata(self.fat_type);
        if let Some(Moment { stamp, .. }) = metadata.modified.filter(|it| Some(*it) != old.modified) {
            (entry.modified_date, entry.modified_time) = (stamp.date.into(), stamp.time.into());
        }
        if let Some(Moment { stamp, centiseconds, .. }) = metadata.created.filter(|it| Some(*it) != old.created) {
            (entry.created_date, entry.created_time, entry.created_centiseconds) =
                (stamp.date.into(), stamp.time.into(), centiseconds);
        }
        if let Some(Moment { stamp, .. }) = metadata.accessed.filter(|it| Some(*it) != old.accessed) {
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

    fn parse(&self, slots: &[Slot], _is_root: bool) -> Vec<Parsed> {
        let member = |item: &Item| {
            let short = item.short.filter(|it| !it.is_label() && !it.name.is_dot())?;
            let alias = (!item.long.is_empty()).then(|| short.name.display(0, self.page));
            Some(Member { name: item.name(self.page), alias, metadata: short.metadata(self.fat_type) })
        };
        visible_items(slots)
            .map(|item| Parsed { span: item.span(), member: member(&item), extras: Vec::new() })
            .collect()
    }

    fn encode(&self, existing: &[Slot], wishes: &[NewEntry]) -> Vec<Vec<Slot>> {
        let mut aliases = Aliases::default();
        // A name that is its own short name cannot give way to a numbered alias.
        let exact =
            wishes.iter().filter(|it| it.name.contains('~')).filter_map(|it| Basis::of(it.name, self.page).exact());
        visible_items(existing)
            .filter_map(|it| Some(it.short?.name))
            .chain(exact)
            .for_each(|it| _ = aliases.reserve(it));
        let encode = |wish: &NewEntry| {
            let entry = self.with_metadata(*ShortEntry::of(wish.old.last().unwrap_or(&[0; 32])), &wish.metadata);
            if wish.keeps_alias && Basis::of(wish.name, self.page).exact() != Some(entry.name) {
                let mut slots = long_name::encode(&wish.name.encode_utf16().collect::<Vec<_>>(), entry.name.checksum());
                slots.push(entry.slot());
                return slots;
            }
            aliases.name_entry(wish.name, self.page, entry)
        };
        wishes.iter().map(encode).collect()
    }

    fn update(&self, slots: &mut [Slot], change: &dyn Fn(&mut EntryMetadata)) {
        if let Some(slot) = slots.last_mut() {
            let mut metadata = ShortEntry::of(slot).metadata(self.fat_type);
            change(&mut metadata);
            *slot = self.with_metadata(*ShortEntry::of(slot), &metadata).slot();
        }
    }

    fn retired(&self, mut slot: Slot) -> Slot {
        slot[0] = DELETED;
        slot
    }

    fn vacant(&self) -> Slot {
        VACANT
    }

    fn dots(&self, own: u32, parent: u32, moment: Moment) -> Vec<Slot> {
        ShortEntry::dots(own, parent, moment.stamp, self.fat_type).into()
    }
}
