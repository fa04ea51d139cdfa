//! Entry sets, for the operations that know no dialect.

use std::ops::Range;

use crate::dialects::exfat::format::layout::LIMITS;
use crate::dialects::exfat::record::item::{Item, items};
use crate::dialects::exfat::record::set::{self, Set, kind};
use crate::dialects::exfat::record::upcase::Upcase;
use crate::model::clusters::heap::Heap;
use crate::model::clusters::set::{Run, length};
use crate::model::dialect::codec::{Codec, DeletedEntry, Encoder, Member, NewEntry, Parsed};
use crate::model::entry::node::EntryMetadata;
use crate::model::entry::slot::{SLOT, slots};
use crate::model::entry::tree::Limits;

#[derive(Clone)]
pub(crate) struct ExFatCodec(pub Upcase);

impl Encoder for ExFatCodec {
    fn encode(&mut self, entry: &NewEntry) -> Vec<u8> {
        let old = if entry.old.is_empty() { &[[0; SLOT]; 2] } else { slots(entry.old) };
        let mut new = set::renamed(old, &entry.name.encode_utf16().collect::<Vec<_>>(), &self.0);
        set::update(&mut new, &entry.metadata);
        new.into_flattened()
    }
}

impl Codec for ExFatCodec {
    fn limits(&self) -> &'static Limits {
        &LIMITS
    }

    fn fold(&self, name: &str) -> String {
        self.0.fold(name)
    }

    fn parse(&self, directory: &[u8], is_root: bool) -> Vec<Parsed> {
        let parse = |(span, item): (Range<usize>, Item)| {
            let (member, extras) = match item {
                Item::File(set) => (
                    Some(Member { name: set.name(), alias: None, metadata: set.metadata() }),
                    set.vendor_allocations().collect(),
                ),
                Item::Other(slots) => (None, set::foreign_allocations(slots).collect()),
                Item::Stray => (None, Vec::new()),
            };
            Parsed { span: span.start * SLOT..span.end * SLOT, member, extras }
        };
        items(slots(directory), 0..self.end(directory) / SLOT, is_root).map(parse).collect()
    }

    fn parse_deleted(&self, directory: &[u8]) -> Vec<DeletedEntry> {
        let slots = slots(&directory[..self.end(directory)]);
        let sets = (0..slots.len()).filter_map(|index| Set::undelete(&slots[index..]));
        sets.map(|set| DeletedEntry { name: Set(&set).name(), is_name_complete: true, metadata: Set(&set).metadata() })
            .collect()
    }

    fn encoder(&self, _: &[u8]) -> Box<dyn Encoder> {
        Box::new(self.clone())
    }

    fn update(&self, entry: &mut [u8], change: &dyn Fn(&mut EntryMetadata)) {
        let mut metadata = Set(slots(entry)).metadata();
        change(&mut metadata);
        set::update(entry.as_chunks_mut().0, &metadata);
    }

    fn mark_deleted(&self, entry: &mut [u8]) {
        entry.iter_mut().step_by(SLOT).for_each(|entry_type| *entry_type &= !kind::IN_USE);
    }

    fn vacant(&self, length: usize) -> Vec<u8> {
        set::VACANT.repeat(length / SLOT)
    }

    fn padding(&self, at: usize, length: usize, cluster_size: u32) -> usize {
        SLOT * set::padding(at / SLOT, length / SLOT, cluster_size)
    }

    fn room_for(&self, length: usize) -> usize {
        SLOT * set::with_padding(length / SLOT)
    }

    /// The first slot is the label's, even if there is no label.
    fn reserved_in_root(&self) -> usize {
        SLOT
    }

    fn set_extents(&self, metadata: &mut EntryMetadata, runs: &[Run], heap: Heap) {
        (metadata.first, metadata.is_contiguous) = (runs.first().map_or(0, |run| run.start), runs.len() == 1);
        if metadata.is_directory() {
            metadata.size = heap.bytes_in(length(runs));
            metadata.valid = metadata.size;
        }
    }
}
