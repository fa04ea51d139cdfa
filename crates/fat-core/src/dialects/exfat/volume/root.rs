//! What the root directory says of the volume: its bitmap, its up-case table and its label.

use super::directory::Directory;
use super::table::Table;
use crate::dialects::exfat::record::item::{Item, items};
use crate::dialects::exfat::record::set::{MAX_DIRECTORY_BYTES, TableEntry, kind};
use crate::dialects::exfat::record::upcase::{self, Upcase};
use crate::model::clusters::chain::{End, FIRST_CLUSTER};
use crate::model::clusters::set::{ClusterSet, Run, length};
use crate::model::entry::slot::Slot;
use crate::model::storage::{Storage, is_zero, read_salvaging};

/// The bitmap or the up-case table.
#[derive(Clone)]
pub(crate) struct Structure {
    /// Where its entry is, if it has one.
    pub offset: Option<u64>,
    pub entry: TableEntry,
    pub runs: Vec<Run>,
    /// Whether the FAT has its chain. Formatters put it in one piece, so that is assumed otherwise.
    pub is_chained: bool,
}

impl Structure {
    /// `None` if it does not lie on the volume.
    pub fn new(storage: &dyn Storage, table: &Table, offset: Option<u64>, slot: &Slot) -> Option<Self> {
        let (entry, heap) = (*TableEntry::of(slot), table.geometry.heap);
        let (first, needed) = (entry.first.get(), heap.clusters_for(entry.size.get()));
        let run = first
            ..first
                .checked_add(needed)
                .filter(|end| needed > 0 && heap.has_cluster(first) && needed <= heap.clusters && *end > first)?;
        let (runs, end) = table.trace(storage, first, needed, &mut ClusterSet::new(heap.end()));
        let is_chained = end == End::Proper && length(&runs) == needed;
        (is_chained || run.end <= heap.end()).then(|| Self {
            offset,
            entry,
            runs: if is_chained { runs } else { vec![run] },
            is_chained,
        })
    }

    pub fn read(&self, storage: &dyn Storage, table: &Table) -> Vec<u8> {
        let mut bytes = Vec::new();
        for range in table.geometry.heap.byte_ranges(&self.runs, self.entry.size.get().min(upcase::MAX_BYTES)) {
            let at = bytes.len();
            bytes.resize(at + (range.end - range.start) as usize, 0);
            read_salvaging(storage, range.start, &mut bytes[at..]);
        }
        bytes
    }

    /// The table, if this is an up-case table whose checksum holds.
    pub fn as_upcase(&self, storage: &dyn Storage, table: &Table) -> Option<Upcase> {
        let bytes = self.read(storage, table);
        Some(Upcase::decode(&bytes)).filter(|upcase| {
            upcase::checksum(&bytes) == self.entry.checksum.get() && upcase.of(b'a'.into()) == b'A'.into()
        })
    }

    /// The allocated clusters, if this is a bitmap. Also returns whether all of it could be read.
    pub fn as_bitmap(&self, storage: &dyn Storage, table: &Table) -> (ClusterSet, bool) {
        const PIECE: u64 = 256 << 10;
        let (heap, mut buffer, mut is_read) = (table.geometry.heap, Vec::new(), true);
        let (mut allocated, mut done) = (ClusterSet::new(heap.end()), 0);
        for range in heap.byte_ranges(&self.runs, table.geometry.bitmap_bytes()) {
            for at in range.clone().step_by(PIECE as usize) {
                let length = PIECE.min(range.end - at);
                if length < PIECE || storage.next_data(at) < at + length {
                    buffer.resize(length as usize, 0);
                    is_read &= read_salvaging(storage, at, &mut buffer).is_empty();
                    for (index, bytes) in (done / 8..).zip(buffer.chunks(8)).filter(|pair| !is_zero(pair.1)) {
                        let bits = bytes.iter().rev().fold(0, |bits, &byte| bits << 8 | u64::from(byte));
                        allocated.insert_bits(index * 64 + u64::from(FIRST_CLUSTER), bits, heap.end());
                    }
                }
                done += length;
            }
        }
        (allocated, is_read)
    }
}

pub(crate) struct Root {
    pub directory: Directory,
    pub bitmap: Option<Structure>,
    /// TexFAT's bitmap that is not in use.
    pub spare_bitmap: Option<Structure>,
    pub upcase: Option<Structure>,
    pub label: Option<(u64, Slot)>,
}

impl Root {
    pub fn read(storage: &dyn Storage, table: &Table) -> Self {
        let (geometry, heap) = (table.geometry, table.geometry.heap);
        let runs = table
            .trace(storage, geometry.root, heap.clusters_for(MAX_DIRECTORY_BYTES), &mut ClusterSet::new(heap.end()))
            .0;
        let directory = Directory::read(storage, heap, runs, false);
        let others: Vec<(u64, Slot)> = items(directory.slots(), 0..directory.end(), true)
            .filter_map(|(span, item)| {
                if let Item::Other([slot]) = item { Some((directory.offset_of(span.start), *slot)) } else { None }
            })
            .collect();
        let find = |test: &dyn Fn(&Slot) -> bool| {
            others
                .iter()
                .find(|other| test(&other.1))
                .and_then(|(offset, slot)| Structure::new(storage, table, Some(*offset), slot))
        };
        let is_active = |slot: &Slot| geometry.fats == 1 || u32::from(slot[1] & 1) == geometry.active;
        Self {
            bitmap: find(&|value| value[0] == kind::BITMAP && is_active(value)),
            spare_bitmap: find(&|value| value[0] == kind::BITMAP && !is_active(value)),
            upcase: find(&|value| value[0] == kind::UPCASE),
            label: others.iter().copied().find(|other| other.1[0] == kind::LABEL),
            directory,
        }
    }
}
