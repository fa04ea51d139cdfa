//! What the root directory says of the volume: its bitmap, its up-case table and its label.

use super::directory::Directory;
use super::table::Table;
use crate::dialects::exfat::record::item::{DirectoryKind, Item, items};
use crate::dialects::exfat::record::set::{MAX_DIRECTORY_BYTES, TableEntry, kind};
use crate::dialects::exfat::record::upcase::{self, Upcase};
use crate::model::clusters::chain::{End, FIRST_CLUSTER};
use crate::model::clusters::set::{ClusterSet, Run, length};
use crate::model::entry::slot::Slot;
use crate::model::storage::{Storage, is_zero, read_salvaging};

/// The bitmap is read in pieces of this size.
const BITMAP_PIECE_SIZE: u64 = 256 << 10;
/// The bit of `BitmapFlags` that says which FAT a bitmap belongs to (section 7.1.2.1).
const BITMAP_IDENTIFIER: u8 = 1;

/// The bitmap or the up-case table.
#[derive(Clone)]
pub(crate) struct Structure {
    /// The byte offset of its entry, if it has one.
    pub offset: Option<u64>,
    pub entry: TableEntry,
    pub runs: Vec<Run>,
    /// Whether the FAT has its chain. Formatters put it in one piece, so that is assumed otherwise.
    pub is_chained: bool,
}

impl Structure {
    /// Returns `None` if it does not lie on the volume.
    pub fn new(storage: &dyn Storage, table: &Table, offset: Option<u64>, slot: &Slot) -> Option<Self> {
        let entry = *TableEntry::of(slot);
        let heap = table.geometry.heap;
        let first = entry.first.get();
        let needed = heap.clusters_for(entry.size.get());
        if !heap.has_cluster(first) || !(1..=heap.clusters).contains(&needed) {
            return None;
        }
        let one_piece = first..first.checked_add(needed)?;
        let (runs, end) = table.trace(storage, first, needed, &mut ClusterSet::new(heap.end()));
        if end == End::Proper && length(&runs) == needed {
            Some(Self { offset, entry, runs, is_chained: true })
        } else if one_piece.end <= heap.end() {
            Some(Self { offset, entry, runs: vec![one_piece], is_chained: false })
        } else {
            None
        }
    }

    /// Reads its bytes, up to the size of the largest up-case table.
    pub fn read(&self, storage: &dyn Storage, table: &Table) -> Vec<u8> {
        let mut bytes = Vec::new();
        for range in table.geometry.heap.byte_ranges(&self.runs, self.entry.size.get().min(upcase::MAX_BYTES)) {
            let at = bytes.len();
            bytes.resize(at + (range.end - range.start) as usize, 0);
            read_salvaging(storage, range.start, &mut bytes[at..]);
        }
        bytes
    }

    /// Reads it as an up-case table. Returns `None` if the checksum is wrong, or if it does not even map `a` to `A`.
    pub fn as_upcase(&self, storage: &dyn Storage, table: &Table) -> Option<Upcase> {
        let bytes = self.read(storage, table);
        if upcase::checksum(&bytes) != self.entry.checksum.get() {
            return None;
        }
        let upcase = Upcase::decode(&bytes);
        if upcase.of(b'a'.into()) == u16::from(b'A') { Some(upcase) } else { None }
    }

    /// Reads it as a bitmap. Returns the allocated clusters, and whether all of it could be read.
    pub fn as_bitmap(&self, storage: &dyn Storage, table: &Table) -> (ClusterSet, bool) {
        let heap = table.geometry.heap;
        let mut allocated = ClusterSet::new(heap.end());
        let mut is_all_read = true;
        let mut buffer = Vec::new();
        let mut position = 0;
        for range in heap.byte_ranges(&self.runs, table.geometry.bitmap_bytes()) {
            for offset in range.clone().step_by(BITMAP_PIECE_SIZE as usize) {
                let length = BITMAP_PIECE_SIZE.min(range.end - offset);
                let is_hole = length == BITMAP_PIECE_SIZE && storage.next_data(offset) >= offset + length;
                if !is_hole {
                    buffer.resize(length as usize, 0);
                    is_all_read &= read_salvaging(storage, offset, &mut buffer).is_empty();
                    insert_bitmap_piece(&mut allocated, &buffer, position, heap.end());
                }
                position += length;
            }
        }
        (allocated, is_all_read)
    }
}

/// Adds the clusters whose bits are set in `piece`, which starts at byte `position` of the bitmap.
fn insert_bitmap_piece(allocated: &mut ClusterSet, piece: &[u8], position: u64, end: u32) {
    let first_cluster = u64::from(FIRST_CLUSTER) + 8 * position;
    for (index, bytes) in piece.chunks(size_of::<u64>()).enumerate() {
        if !is_zero(bytes) {
            let bits = bytes.iter().rev().fold(0, |bits, &byte| (bits << 8) | u64::from(byte));
            allocated.insert_bits(first_cluster + index as u64 * u64::from(u64::BITS), bits, end);
        }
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
        let geometry = table.geometry;
        let heap = geometry.heap;
        let limit = heap.clusters_for(MAX_DIRECTORY_BYTES);
        let (runs, _) = table.trace(storage, geometry.root, limit, &mut ClusterSet::new(heap.end()));
        let directory = Directory::read(storage, heap, runs);
        let mut single_entries = Vec::new();
        for (span, item) in items(directory.slots(), 0..directory.end(), DirectoryKind::Root) {
            if let Item::Other([slot]) = item {
                single_entries.push((directory.offset_of(span.start), *slot));
            }
        }
        let first_structure = |is_wanted: &dyn Fn(&TableEntry) -> bool| {
            let (offset, slot) = single_entries.iter().find(|(_, slot)| is_wanted(TableEntry::of(slot)))?;
            Structure::new(storage, table, Some(*offset), slot)
        };
        let is_active =
            |entry: &TableEntry| geometry.fats == 1 || u32::from(entry.flags & BITMAP_IDENTIFIER) == geometry.active;
        Self {
            bitmap: first_structure(&|entry| entry.kind == kind::BITMAP && is_active(entry)),
            spare_bitmap: first_structure(&|entry| entry.kind == kind::BITMAP && !is_active(entry)),
            upcase: first_structure(&|entry| entry.kind == kind::UPCASE),
            label: single_entries.iter().copied().find(|(_, slot)| slot[0] == kind::LABEL),
            directory,
        }
    }
}
