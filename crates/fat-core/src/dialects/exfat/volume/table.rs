//! The FAT, read on demand. It holds only the chains of what lies in pieces (section 4).

use std::cell::RefCell;

use foldhash::HashMap;

use crate::dialects::exfat::record::boot::Geometry;
use crate::model::clusters::chain::{End, Link};
use crate::model::clusters::heap::Heap;
use crate::model::clusters::set::{ClusterSet, Run, push_run, single};
use crate::model::entry::node::EntryMetadata;
use crate::model::storage::{Storage, read_salvaging};

pub(crate) const END: u32 = u32::MAX;
pub(crate) const BAD: u32 = 0xFFFF_FFF7;
pub(crate) const MEDIA_ENTRY: u32 = 0xFFFF_FFF8;
const PAGE_ENTRIES: u32 = 1024;
const MAX_PAGES: usize = 1 << 14;

pub(crate) struct Table {
    pub geometry: Geometry,
    pages: RefCell<HashMap<u32, Vec<u8>>>,
    /// The offset of a sector that could not be read.
    pub unread: RefCell<Option<u64>>,
}

impl Table {
    pub fn new(geometry: Geometry) -> Self {
        Self { geometry, pages: RefCell::default(), unread: RefCell::default() }
    }

    /// For when the FAT has changed.
    pub fn forget(&self) {
        self.pages.borrow_mut().clear();
    }

    pub fn value(&self, storage: &dyn Storage, cluster: u32) -> u32 {
        let (mut pages, first) = (self.pages.borrow_mut(), cluster - cluster % PAGE_ENTRIES);
        if pages.len() == MAX_PAGES {
            pages.clear();
        }
        let page = pages.entry(first).or_insert_with(|| {
            let (offset, mut bytes) = (
                self.geometry.entry_offset(first),
                vec![0; 4 * PAGE_ENTRIES.min(self.geometry.heap.end() - first) as usize],
            );
            if let Some(&at) = read_salvaging(storage, offset, &mut bytes).first() {
                self.unread.replace(Some(offset + at as u64));
            }
            bytes
        });
        u32::from_le_bytes(page.as_chunks().0[(cluster - first) as usize])
    }

    pub fn get(&self, storage: &dyn Storage, cluster: u32) -> Link {
        decode_link(self.value(storage, cluster), self.geometry.heap)
    }

    /// Claims at most `limit` clusters of the chain from `first`, and stops at the first that is claimed already.
    /// It is the bitmap that says what is allocated, so a cluster whose link is lost still counts.
    pub fn trace(&self, storage: &dyn Storage, first: u32, limit: u32, claimed: &mut ClusterSet) -> (Vec<Run>, End) {
        let (mut runs, mut cluster) = (Vec::new(), first);
        for _ in 0..limit {
            if !self.geometry.heap.has_cluster(cluster) {
                return (runs, End::Invalid(cluster));
            } else if claimed.contains(cluster) {
                break;
            }
            claimed.insert(single(cluster));
            push_run(&mut runs, single(cluster));
            cluster = match self.get(storage, cluster) {
                Link::Next(next) | Link::Invalid(next) => next,
                Link::End => return (runs, End::Proper),
                Link::Free => return (runs, End::Free(cluster)),
                Link::Bad => return (runs, End::Bad(cluster)),
            };
        }
        (runs, if self.geometry.heap.has_cluster(cluster) { End::Taken(cluster) } else { End::Invalid(cluster) })
    }

    /// Like `trace`, for as many clusters as an entry's size calls for, in one piece or chained.
    pub fn trace_entry(
        &self,
        storage: &dyn Storage,
        metadata: &EntryMetadata,
        claimed: &mut ClusterSet,
    ) -> (Vec<Run>, End) {
        let (heap, first) = (self.geometry.heap, metadata.first);
        let needed = heap.clusters_for(metadata.size);
        if needed == 0 {
            return (Vec::new(), if first == 0 { End::Proper } else { End::Invalid(first) });
        } else if !metadata.is_contiguous || !heap.has_cluster(first) {
            return self.trace(storage, first, needed, claimed);
        }
        let wanted = first..first.saturating_add(needed);
        let run = first..claimed.next_in(first..wanted.end.min(heap.end()));
        claimed.insert(run.clone());
        let end = match () {
            () if run == wanted => End::Proper,
            () if run.end == heap.end() => End::Invalid(run.end),
            () => End::Taken(run.end),
        };
        (Vec::from_iter(Some(run).filter(|run| !run.is_empty())), end)
    }
}

pub(crate) fn decode_link(value: u32, heap: Heap) -> Link {
    match value {
        0 => Link::Free,
        BAD => Link::Bad,
        MEDIA_ENTRY.. => Link::End,
        next if heap.has_cluster(next) => Link::Next(next),
        other => Link::Invalid(other),
    }
}

pub(crate) fn encode_link(link: Link) -> u32 {
    match link {
        Link::Next(value) | Link::Invalid(value) => value,
        Link::End => END,
        Link::Bad => BAD,
        Link::Free => 0,
    }
}
