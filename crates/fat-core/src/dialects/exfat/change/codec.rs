//! Entry sets, for the neutral editor.

use crate::dialects::exfat::format::layout::LIMITS;
use crate::dialects::exfat::record::set::{self, Item, Set, kind};
use crate::dialects::exfat::record::upcase::Upcase;
use crate::model::dialect::writer::{Codec, Member, NewEntry, Parsed};
use crate::model::entry::node::EntryMetadata;
use crate::model::entry::slot::{Slot, is_end};
use crate::model::entry::time::Moment;
use crate::model::entry::tree::Limits;

pub(crate) struct ExFatCodec(pub Upcase);

impl Codec for ExFatCodec {
    fn limits(&self) -> &'static Limits {
        &LIMITS
    }

    fn fold(&self, name: &str) -> String {
        self.0.fold(name)
    }

    fn parse(&self, slots: &[Slot], is_root: bool) -> Vec<Parsed> {
        let parse = |(span, item)| match item {
            Item::File(set) => Parsed {
                span,
                member: Some(Member { name: set.name(), alias: None, metadata: set.metadata() }),
                extras: set.vendor_allocations().collect(),
            },
            Item::Other(slots) => Parsed { span, member: None, extras: set::foreign_allocations(slots).collect() },
            Item::Stray => Parsed { span, member: None, extras: Vec::new() },
        };
        let end = slots.iter().position(is_end).unwrap_or(slots.len());
        set::items(slots, 0..end, is_root).map(parse).collect()
    }

    fn encode(&self, _: &[Slot], wishes: &[NewEntry]) -> Vec<Vec<Slot>> {
        let encode = |wish: &NewEntry| {
            let old = if wish.old.is_empty() { &[[0; 32]; 2] } else { wish.old };
            let mut slots = set::renamed(old, &wish.name.encode_utf16().collect::<Vec<_>>(), &self.0);
            set::update(&mut slots, &wish.metadata);
            slots
        };
        wishes.iter().map(encode).collect()
    }

    fn update(&self, slots: &mut [Slot], change: &dyn Fn(&mut EntryMetadata)) {
        let mut metadata = Set(slots).metadata();
        change(&mut metadata);
        set::update(slots, &metadata);
    }

    fn retired(&self, mut slot: Slot) -> Slot {
        slot[0] &= !kind::IN_USE;
        slot
    }

    fn vacant(&self) -> Slot {
        set::VACANT
    }

    fn padding(&self, at: usize, count: usize, cluster_size: u32) -> usize {
        crate::model::entry::slot::padding(at, count, cluster_size)
    }

    fn room_for(&self, count: usize) -> usize {
        set::with_padding(count)
    }

    fn dots(&self, _: u32, _: u32, _: Moment) -> Vec<Slot> {
        Vec::new()
    }
}
