//! Parses and encodes entry sets, for the operations that know no dialect.

use crate::dialects::exfat::format::layout::LIMITS;
use crate::dialects::exfat::record::item::{DirectoryKind, Item, items};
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
        let old = if entry.old.is_empty() { &set::BLANK } else { slots(entry.old) };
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
        let mut all = Vec::new();
        for (span, item) in items(slots(directory), 0..self.end(directory) / SLOT, DirectoryKind::root_if(is_root)) {
            let mut parsed = Parsed { span: span.start * SLOT..span.end * SLOT, member: None, extras: Vec::new() };
            match item {
                Item::File(set) => {
                    parsed.member = Some(Member { name: set.name(), alias: None, metadata: set.metadata() });
                    parsed.extras.extend(set.vendor_allocations());
                }
                Item::Other(slots) => parsed.extras.extend(set::foreign_allocations(slots)),
                Item::Stray => {}
            }
            all.push(parsed);
        }
        all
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
        for slot in entry.chunks_mut(SLOT) {
            slot[0] &= !kind::IN_USE;
        }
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
        metadata.first = runs.first().map_or(0, |run| run.start);
        metadata.is_contiguous = runs.len() == 1;
        if metadata.is_directory() {
            metadata.size = heap.bytes_in(length(runs));
            metadata.valid = metadata.size;
        }
    }
}
