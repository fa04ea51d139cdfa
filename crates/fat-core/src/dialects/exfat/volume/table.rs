//! The FAT, read on demand. A file in one piece needs no chain in it (section 4).

use std::cell::RefCell;

use foldhash::HashMap;

use crate::dialects::exfat::record::boot::{FAT_ENTRY_SIZE, Geometry};
use crate::model::clusters::chain::{End, Link};
use crate::model::clusters::heap::Heap;
use crate::model::clusters::set::{ClusterSet, Run, push_run, single};
use crate::model::entry::node::EntryMetadata;
use crate::model::storage::{Storage, read_salvaging};

pub(crate) const END: u32 = u32::MAX;
pub(crate) const BAD: u32 = 0xFFFF_FFF7;
pub(crate) const MEDIA_ENTRY: u32 = 0xFFFF_FFF8;
/// The FAT is read in pages of this many entries. At most `MAX_PAGES` of them are kept.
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

    /// Drops the pages that were read. Call it after the FAT has changed.
    pub fn forget(&self) {
        self.pages.borrow_mut().clear();
    }

    pub fn value(&self, storage: &dyn Storage, cluster: u32) -> u32 {
        let mut pages = self.pages.borrow_mut();
        if pages.len() == MAX_PAGES {
            pages.clear();
        }
        let first = cluster - cluster % PAGE_ENTRIES;
        let page = pages.entry(first).or_insert_with(|| self.read_page(storage, first));
        u32::from_le_bytes(page.as_chunks().0[(cluster - first) as usize])
    }

    fn read_page(&self, storage: &dyn Storage, first: u32) -> Vec<u8> {
        let offset = self.geometry.entry_offset(first);
        let entries = PAGE_ENTRIES.min(self.geometry.heap.end() - first);
        let mut bytes = vec![0; entries as usize * FAT_ENTRY_SIZE as usize];
        if let Some(&failed_at) = read_salvaging(storage, offset, &mut bytes).first() {
            self.unread.replace(Some(offset + failed_at as u64));
        }
        bytes
    }

    pub fn get(&self, storage: &dyn Storage, cluster: u32) -> Link {
        decode_link(self.value(storage, cluster), self.geometry.heap)
    }

    /// Claims at most `limit` clusters of the chain from `first`, and stops at the first that is claimed already.
    /// It is the bitmap that says what is allocated, so a cluster whose link is lost still counts.
    pub fn trace(&self, storage: &dyn Storage, first: u32, limit: u32, claimed: &mut ClusterSet) -> (Vec<Run>, End) {
        let mut runs = Vec::new();
        let mut cluster = first;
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
        let end = if self.geometry.heap.has_cluster(cluster) { End::Taken(cluster) } else { End::Invalid(cluster) };
        (runs, end)
    }

    /// Works like `trace` for as many clusters as the size of an entry needs, whether it has a chain or not.
    pub fn trace_entry(
        &self,
        storage: &dyn Storage,
        metadata: &EntryMetadata,
        claimed: &mut ClusterSet,
    ) -> (Vec<Run>, End) {
        let heap = self.geometry.heap;
        let first = metadata.first;
        let needed = heap.clusters_for(metadata.size);
        if needed == 0 {
            return (Vec::new(), if first == 0 { End::Proper } else { End::Invalid(first) });
        } else if !metadata.is_contiguous || !heap.has_cluster(first) {
            return self.trace(storage, first, needed, claimed);
        }
        let wanted = first..first.saturating_add(needed);
        let run = first..claimed.next_in(first..wanted.end.min(heap.end()));
        claimed.insert(run.clone());
        let end = if run == wanted {
            End::Proper
        } else if run.end == heap.end() {
            End::Invalid(run.end)
        } else {
            End::Taken(run.end)
        };
        let runs = if run.is_empty() { Vec::new() } else { vec![run] };
        (runs, end)
    }
}

/// Returns the entries of the FAT in which each cluster of `run` leads to the next, and the last holds `last_value`.
pub(crate) fn encode_run(run: &Run, last_value: u32) -> Vec<u8> {
    (run.start + 1..run.end).chain([last_value]).flat_map(u32::to_le_bytes).collect()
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

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn all_32_bits_of_an_entry_count() {
        let decode = |value| decode_link(value, Geometry::SMALL.heap);
        assert_eq!([2001, 0xFFFF_FFF7, 0xFFFF_FFFF].map(decode), [Link::Next(2001), Link::Bad, Link::End]);
        assert_eq!([2002, 0x0FFF_FFFF].map(decode), [Link::Invalid(2002), Link::Invalid(0x0FFF_FFFF)]);
    }

    #[test]
    fn the_fat_is_ignored_for_an_entry_that_has_no_chain() {
        let mut disk = vec![0; 1 << 20];
        disk[24 * 512 + 4 * 10] = 20;
        disk[24 * 512 + 4 * 20..][..4].fill(0xFF);
        let clusters = |is_contiguous| {
            let metadata = EntryMetadata { first: 10, size: 513, is_contiguous, ..Default::default() };
            let (runs, end) = Table::new(Geometry::SMALL).trace_entry(&disk, &metadata, &mut ClusterSet::new(2002));
            assert_eq!(end, End::Proper);
            runs.into_iter().flatten().collect::<Vec<_>>()
        };
        assert_eq!(clusters(false), [10, 20]);
        assert_eq!(clusters(true), [10, 11]);
    }
}
