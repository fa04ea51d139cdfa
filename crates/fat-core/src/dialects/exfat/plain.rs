//! exFAT as a plain driver reads it, for the verifier.

use std::ops::Range;

use super::record::boot::{BootRegion, DIRTY, FAT_ENTRY_SIZE, Geometry};
use super::record::item::{DirectoryKind, Item, all_items};
use super::record::set::{MAX_DIRECTORY_BYTES, SECONDARY_FLAGS, Set, Stream, kind, kind_when_in_use, units_of};
use super::volume::root::Root;
use super::volume::table::{Table, decode_link};
use crate::model::clusters::chain::{FIRST_CLUSTER, Link};
use crate::model::clusters::heap::Heap;
use crate::model::clusters::set::{Run, runs_of};
use crate::model::dialect::plain::{PlainDriver, PlainEntry, PlainName, PlainTable, RootPlace};
use crate::model::entry::name;
use crate::model::entry::slot::{self, SLOT, Slot};
use crate::model::storage::{Storage, is_zero, read_array, read_salvaging};

pub(super) struct PlainExFat {
    geometry: Geometry,
    is_dirty: bool,
    /// The clusters of the bitmap.
    bitmap: Vec<u32>,
    tables: Vec<PlainTable>,
}

impl PlainExFat {
    /// No driver mounts a volume whose boot region has a wrong checksum (section 3.4).
    pub fn open(storage: &dyn Storage) -> Option<Self> {
        let (boot, geometry) = BootRegion::read(storage, 0).ok().filter(|(boot, _)| boot.is_sealed())?;
        let is_dirty = boot.sector().flags.get() & DIRTY != 0;
        let mut driver = Self { geometry, is_dirty, bitmap: Vec::new(), tables: Vec::new() };
        let fat = Table::new(geometry);
        let root = Root::read(storage, &fat);
        if let Some(upcase) = root.upcase {
            driver.tables.push(PlainTable { is_proven: upcase.as_upcase(storage, &fat).is_some(), runs: upcase.runs });
        }
        if let Some(bitmap) = root.bitmap {
            let needed = geometry.heap.clusters_for(geometry.bitmap_bytes());
            driver.bitmap = bitmap.runs.iter().cloned().flatten().take(needed as usize).collect();
            let marks_itself =
                bitmap.runs.iter().all(|run| driver.is_free_in_bitmap(storage, run.clone()) == Some(false));
            let is_proven = bitmap.entry.first == FIRST_CLUSTER || (bitmap.is_chained && marks_itself);
            let runs = runs_of(driver.bitmap.iter().copied());
            driver.tables.push(PlainTable { runs, is_proven });
        }
        Some(driver)
    }

    fn bitmap_byte(&self, storage: &dyn Storage, index: u32) -> Option<u8> {
        let heap = self.geometry.heap;
        let cluster = self.bitmap.get((index / heap.cluster_size) as usize)?;
        read_array(storage, heap.cluster_offset(*cluster) + u64::from(index % heap.cluster_size)).map(|[byte]| byte)
    }
}

/// Whether a slot is or was part of a name.
fn is_name(slot: &Slot) -> bool {
    kind_when_in_use(slot) == kind::NAME && slot[SECONDARY_FLAGS] == 0 && units_of(slot).next() != Some(0)
}

/// Whether a slot is or was a stream extension.
fn is_stream(slot: &Slot) -> bool {
    let stream = Stream::of(slot);
    kind_when_in_use(slot) == kind::STREAM && stream.reserved_1 == 0 && stream.reserved_2 == 0 && stream.reserved_3 == 0
}

impl PlainDriver for PlainExFat {
    fn heap(&self) -> Heap {
        self.geometry.heap
    }

    fn root(&self) -> RootPlace {
        RootPlace::Cluster(self.geometry.root)
    }

    fn is_dirty(&self) -> bool {
        self.is_dirty
    }

    fn link_bytes(&self, clusters: Run) -> Range<u64> {
        self.geometry.entry_offset(clusters.start)..self.geometry.entry_offset(clusters.end)
    }

    fn read_links(&self, storage: &dyn Storage, clusters: Run) -> Vec<Link> {
        let mut bytes = vec![0; FAT_ENTRY_SIZE as usize * clusters.len()];
        read_salvaging(storage, self.link_bytes(clusters).start, &mut bytes);
        bytes.as_chunks().0.iter().map(|value| decode_link(u32::from_le_bytes(*value), self.geometry.heap)).collect()
    }

    fn is_free_in_bitmap(&self, storage: &dyn Storage, clusters: Run) -> Option<bool> {
        let mut bit = clusters.start - FIRST_CLUSTER;
        while bit < clusters.end - FIRST_CLUSTER {
            // A bitmap that cannot be read says nothing.
            let byte = self.bitmap_byte(storage, bit / 8).unwrap_or(u8::MAX);
            if byte & (1 << (bit % 8)) == 0 {
                return Some(true);
            }
            let last_checked = if byte == u8::MAX { bit | 7 } else { bit };
            bit = last_checked.saturating_add(1);
        }
        Some(false)
    }

    fn longest_directory(&self) -> u64 {
        MAX_DIRECTORY_BYTES
    }

    fn has_end_marker(&self, slots: &[u8]) -> bool {
        slot::slots(slots).iter().any(slot::is_end)
    }

    fn entries(&self, directory: &[u8]) -> Vec<PlainEntry> {
        let slots = slot::slots(directory);
        let end = slots.iter().position(slot::is_end).unwrap_or(slots.len());
        let entry = |(span, item): (Range<usize>, Item)| match item {
            Item::File(set) => Some(PlainEntry { span: span.start * SLOT..span.end * SLOT, metadata: set.metadata() }),
            Item::Other(_) | Item::Stray => None,
        };
        all_items(&slots[..end], DirectoryKind::Subdirectory).into_iter().filter_map(entry).collect()
    }

    fn name(&self, slots: &[u8]) -> PlainName {
        let units: Vec<u16> = Set(slot::slots(slots)).units().collect();
        let is_damaged = name::is_reserved(&units) || units.iter().any(|&unit| name::is_forbidden(unit));
        PlainName { text: name::display(&units), alias: None, is_damaged }
    }

    /// A set can span two clusters, so its checksum cannot be used. But the types and the reserved fields of a stream
    /// and of the name after it fix 78 bits, whether they are in use or not.
    fn has_unmistakable_entry(&self, bytes: &[u8]) -> bool {
        let slots = slot::slots(bytes);
        let names = slots.iter().take_while(|slot| is_name(slot)).count();
        let ends_last_name = names > 0 && is_zero(&bytes[names * SLOT..]);
        // A long name can fill a whole cluster.
        ends_last_name || names >= 3 || slots.windows(2).any(|pair| is_stream(&pair[0]) && is_name(&pair[1]))
    }

    fn tables(&self) -> &[PlainTable] {
        &self.tables
    }
}
