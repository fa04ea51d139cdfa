//! Infers the geometry of a volume that has lost both boot regions.
//!
//! It finds the FAT, the up-case table and the root. The checksum of the up-case table ties a cluster number to a
//! place. The bitmap must have the length for a volume that fills the medium, so a disk image in a file does not pass.

use fat_content::Format;

use super::locate::FAT_OPENING;
use super::record::boot::{
    BootRegion, BootSector, FAT_ENTRY_SIZE, Geometry, MAX_CLUSTER_SIZE, MAX_CLUSTERS, NAME, REGION_SECTORS, SIGNATURE,
};
use super::record::item::MAX_TABLE_BYTES;
use super::record::set::{TableEntry, kind};
use super::record::upcase;
use crate::model::clusters::chain::FIRST_CLUSTER;
use crate::model::clusters::heap::Heap;
use crate::model::entry::slot;
use crate::model::storage::{BLOCK, Storage, find_block, read_array, read_vec};

/// How far the FAT can lie from the start of the volume, and the root from the end of the FAT.
const SEARCH_BYTES: u64 = 128 << 20;
/// Every up-case table starts with these bytes, because the first units map to themselves (section 7.2.5).
const UPCASE_START: [u8; 12] = [0, 0, 1, 0, 2, 0, 3, 0, 4, 0, 5, 0];

/// The structures that were found on the medium.
struct Structures {
    fat_offset: u64,
    upcase_offset: u64,
    root_offset: u64,
    bitmap_entry: TableEntry,
    upcase_entry: TableEntry,
}

pub(super) fn infer(storage: &dyn Storage) -> Option<Geometry> {
    let found = find_structures(storage, find_fat(storage)?)?;
    let table = read_vec(storage, found.upcase_offset, found.upcase_entry.size.get() as usize).ok()?;
    if upcase::checksum(&table) != found.upcase_entry.checksum.get() {
        return None;
    }
    let mut cluster_shifts = storage.sector_size().ilog2()..=MAX_CLUSTER_SIZE.ilog2();
    cluster_shifts.find_map(|shift| geometry_with_cluster_size(storage, &found, 1 << shift))
}

/// A search stops at a file or at another boot sector. What lies after those is no table of this volume.
fn ends_search(block: &[u8; BLOCK]) -> bool {
    let boot: &BootSector = zerocopy::transmute_ref!(block);
    Format::of_opening(block).is_some() || (boot.name == NAME && boot.signature == SIGNATURE)
}

fn find_fat(storage: &dyn Storage) -> Option<u64> {
    let after_boot_regions = u64::from(2 * REGION_SECTORS) * BLOCK as u64;
    let offset = find_block(storage, after_boot_regions..SEARCH_BYTES, |_, block| {
        block.starts_with(&FAT_OPENING) || ends_search(block)
    })?;
    if read_array(storage, offset) == Some(FAT_OPENING) { Some(offset) } else { None }
}

/// Looks for an up-case table after the FAT, and then for a block with the entries of both tables.
fn find_structures(storage: &dyn Storage, fat_offset: u64) -> Option<Structures> {
    let largest_fat = storage.size() / (BLOCK as u64 / FAT_ENTRY_SIZE);
    let mut first_upcase = None;
    let mut found = None;
    find_block(storage, fat_offset..fat_offset + largest_fat + SEARCH_BYTES, |offset, block| {
        if first_upcase.is_none() && block.starts_with(&UPCASE_START) {
            first_upcase = Some(offset);
        }
        if let Some(upcase_offset) = first_upcase
            && let Some(bitmap_entry) = table_entry_in(block, kind::BITMAP)
            && let Some(upcase_entry) = table_entry_in(block, kind::UPCASE)
            && upcase_entry.size.get() <= upcase::MAX_BYTES
        {
            found = Some(Structures { fat_offset, upcase_offset, root_offset: offset, bitmap_entry, upcase_entry });
        }
        found.is_some() || ends_search(block)
    })?;
    found
}

fn table_entry_in(block: &[u8], entry_type: u8) -> Option<TableEntry> {
    slot::slots(block).iter().map(|slot| *TableEntry::of(slot)).find(|entry| entry.kind == entry_type)
}

/// Returns the geometry that the structures give with this cluster size, if they all agree with it.
fn geometry_with_cluster_size(storage: &dyn Storage, found: &Structures, cluster_size: u32) -> Option<Geometry> {
    let sector_size = storage.sector_size();
    let sector = u64::from(sector_size);
    let clusters_before_upcase = found.upcase_entry.first.get().checked_sub(FIRST_CLUSTER)?;
    let data_offset = found.upcase_offset.checked_sub(u64::from(clusters_before_upcase) * u64::from(cluster_size))?;
    let room = (storage.size() - data_offset) / u64::from(cluster_size);
    let bitmap_bytes = found.bitmap_entry.size.get();
    let clusters = room.min(8 * bitmap_bytes.min(MAX_TABLE_BYTES)).min(MAX_CLUSTERS.into()) as u32;
    let heap = Heap { sector_size, cluster_size, clusters, data_offset, size: storage.size() / sector * sector };
    let geometry = Geometry {
        heap,
        reserved_sectors: (found.fat_offset / sector) as u32,
        fat_sectors: (FAT_ENTRY_SIZE * u64::from(heap.end())).div_ceil(sector) as u32,
        fats: 1,
        active: 0,
        root: heap.cluster_at(found.root_offset)?,
    };
    // The length of the bitmap may be off by one part in 64, and by a few bytes.
    let fills_medium = bitmap_bytes.abs_diff(room / 8) <= room / 8 / 64 + 8;
    if !fills_medium || heap.cluster_offset(geometry.root) != found.root_offset {
        return None;
    }
    let read_back = Geometry::parse(&BootRegion::new(&geometry, 0, 0).sector());
    if read_back == Ok(geometry) { Some(geometry) } else { None }
}
