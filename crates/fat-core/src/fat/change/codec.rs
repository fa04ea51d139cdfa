//! Short and long entries, for the neutral editor.

use crate::entry::name::fold_case;
use crate::entry::node::Facts;
use crate::entry::tree::Limits;
use crate::fat::format::limits::LIMITS;
use crate::fat::record::alias::{Aliases, Basis};
use crate::fat::record::long_name;
use crate::fat::record::short_name::DELETED;
use crate::fat::record::slot::{ShortEntry, Slot, VACANT};
use crate::fat::volume::directory::{Item, visible_items};
use crate::writer::{Codec, Member, Parsed, Wish};
use crate::{CodePage, FatType, Moment};

pub(crate) struct FatCodec {
    pub fat_type: FatType,
    pub page: CodePage,
}

impl FatCodec {
    fn with_facts(&self, mut entry: ShortEntry, facts: &Facts) -> ShortEntry {
        let old = entry.facts(self.fat_type);
        if let Some(Moment { stamp, .. }) = facts.modified.filter(|it| Some(*it) != old.modified) {
            (entry.modified_date, entry.modified_time) = (stamp.date.into(), stamp.time.into());
        }
        if let Some(Moment { stamp, centiseconds, .. }) = facts.created.filter(|it| Some(*it) != old.created) {
            (entry.created_date, entry.created_time, entry.created_centiseconds) =
                (stamp.date.into(), stamp.time.into(), centiseconds);
        }
        if let Some(Moment { stamp, .. }) = facts.accessed.filter(|it| Some(*it) != old.accessed) {
            entry.accessed_date = stamp.date.into();
        }
        entry.attributes = facts.attributes;
        entry.starting_at(facts.first, self.fat_type).sized(if facts.is_directory() { 0 } else { facts.size as u32 })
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
            Some(Member { name: item.name(self.page), alias, facts: short.facts(self.fat_type) })
        };
        visible_items(slots)
            .map(|item| Parsed { span: item.span(), member: member(&item), extras: Vec::new() })
            .collect()
    }

    fn encode(&self, existing: &[Slot], wishes: &[Wish]) -> Vec<Vec<Slot>> {
        let mut aliases = Aliases::default();
        // A name that is its own short name cannot give way to a numbered alias.
        let exact =
            wishes.iter().filter(|it| it.name.contains('~')).filter_map(|it| Basis::of(it.name, self.page).exact());
        visible_items(existing)
            .filter_map(|it| Some(it.short?.name))
            .chain(exact)
            .for_each(|it| _ = aliases.reserve(it));
        let encode = |wish: &Wish| {
            let entry = self.with_facts(*ShortEntry::of(wish.old.last().unwrap_or(&[0; 32])), &wish.facts);
            if wish.keeps_alias && Basis::of(wish.name, self.page).exact() != Some(entry.name) {
                let mut slots = long_name::encode(&wish.name.encode_utf16().collect::<Vec<_>>(), entry.name.checksum());
                slots.push(entry.slot());
                return slots;
            }
            aliases.name_entry(wish.name, self.page, entry)
        };
        wishes.iter().map(encode).collect()
    }

    fn update(&self, slots: &mut [Slot], change: &dyn Fn(&mut Facts)) {
        if let Some(slot) = slots.last_mut() {
            let mut facts = ShortEntry::of(slot).facts(self.fat_type);
            change(&mut facts);
            *slot = self.with_facts(*ShortEntry::of(slot), &facts).slot();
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
