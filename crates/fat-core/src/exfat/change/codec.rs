//! Entry sets, for the neutral editor.

use crate::Moment;
use crate::entry::node::Facts;
use crate::entry::slot::{Slot, is_end};
use crate::entry::tree::Limits;
use crate::exfat::format::layout::LIMITS;
use crate::exfat::record::set::{self, Item, Set, kind};
use crate::exfat::record::upcase::Upcase;
use crate::writer::{Codec, Member, Parsed, Wish};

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
                member: Some(Member { name: set.name(), alias: None, facts: set.facts() }),
                extras: set.vendor_allocations().collect(),
            },
            Item::Other(slots) => Parsed { span, member: None, extras: set::foreign_allocations(slots).collect() },
            Item::Stray => Parsed { span, member: None, extras: Vec::new() },
        };
        let end = slots.iter().position(is_end).unwrap_or(slots.len());
        set::items(slots, 0..end, is_root).map(parse).collect()
    }

    fn encode(&self, _: &[Slot], wishes: &[Wish]) -> Vec<Vec<Slot>> {
        let encode = |wish: &Wish| {
            let old = if wish.old.is_empty() { &[[0; 32]; 2] } else { wish.old };
            let mut slots = set::renamed(old, &wish.name.encode_utf16().collect::<Vec<_>>(), &self.0);
            set::update(&mut slots, &wish.facts);
            slots
        };
        wishes.iter().map(encode).collect()
    }

    fn update(&self, slots: &mut [Slot], change: &dyn Fn(&mut Facts)) {
        let mut facts = Set(slots).facts();
        change(&mut facts);
        set::update(slots, &facts);
    }

    fn retired(&self, mut slot: Slot) -> Slot {
        slot[0] &= !kind::IN_USE;
        slot
    }

    fn vacant(&self) -> Slot {
        set::VACANT
    }

    fn padding(&self, at: usize, count: usize, cluster_size: u32) -> usize {
        crate::entry::slot::padding(at, count, cluster_size)
    }

    fn room_for(&self, count: usize) -> usize {
        set::with_padding(count)
    }

    fn dots(&self, _: u32, _: u32, _: Moment) -> Vec<Slot> {
        Vec::new()
    }
}
