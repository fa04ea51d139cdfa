//! Finds the geometry of a volume, whatever has become of its boot regions.

use fat_content::Format;

use super::record::boot::{BootRegion, Geometry, MAX_CLUSTER_SIZE, MAX_CLUSTERS, NAME, REGION_SECTORS};
use super::record::set::{TableEntry, kind};
use super::record::upcase;
use super::volume::root::Root;
use super::volume::table::Table;
use crate::error::{Error, Result};
use crate::model::clusters::chain::FIRST_CLUSTER;
use crate::model::clusters::heap::Heap;
use crate::model::entry::slot::{self, Slot};
use crate::model::layout::Origin;
use crate::model::storage::{BLOCK, Storage, find_block, read_array, read_vec};

/// FAT[0] and FAT[1].
pub(crate) const FAT_OPENING: [u8; 8] = [0xF8, 0xFF, 0xFF, 0xFF, 0xFF, 0xFF, 0xFF, 0xFF];
/// How far the FAT can lie from the start, and the root from the FAT's end.
const SEARCH_BYTES: u64 = 128 << 20;

pub(crate) struct Located {
    pub geometry: Geometry,
    pub origin: Origin,
    /// The boot region as it should be.
    pub boot: BootRegion,
    /// What is wrong with the one on the medium.
    pub complaint: Option<String>,
}

/// Whether the storage starts with exFAT's name.
pub(crate) fn is_named(storage: &dyn Storage) -> bool {
    read_array(storage, 3) == Some(NAME)
}

fn has_root(storage: &dyn Storage, geometry: Geometry) -> bool {
    geometry.heap.data_offset < storage.size() && Root::read(storage, &Table::new(geometry)).bitmap.is_some()
}

/// Whether the tables bear out every field of a layout. One whose checksum is wrong needs that.
fn has_its_tables(storage: &dyn Storage, geometry: Geometry) -> bool {
    if !has_root(storage, geometry) || read_array(storage, geometry.entry_offset(0)) != Some(FAT_OPENING) {
        return false;
    }
    let table = Table::new(geometry);
    let root = Root::read(storage, &table);
    root.bitmap.is_some_and(|bitmap| bitmap.entry.size == geometry.bitmap_bytes())
        && root.upcase.is_some_and(|upcase| upcase.as_upcase(storage, &table).is_some())
}

pub(crate) fn backup(storage: &dyn Storage) -> Option<(BootRegion, Geometry)> {
    (9..=12).map(|shift| u64::from(REGION_SECTORS) << shift).find_map(|offset| {
        BootRegion::read(storage, offset).ok().filter(|(region, geometry)| {
            region.is_sealed() && geometry.backup_offset() == offset && has_root(storage, *geometry)
        })
    })
}

pub(crate) fn locate(storage: &dyn Storage) -> Result<Located> {
    if let Some(major) = BootRegion::foreign_revision(storage) {
        let problem = format!("it is exFAT of revision {major}, and only revision 1 is known");
        return Err(Error::refused(problem, "the system that wrote it, or fatdump recover"));
    }
    let located = match BootRegion::read(storage, 0) {
        Ok((boot, geometry)) if boot.is_sealed() => {
            Located { geometry, origin: Origin::BootSector, boot, complaint: None }
        }
        main => {
            let complaint = main.as_ref().err().cloned().unwrap_or("the checksum of the boot region is wrong".into());
            // The flags of the backup are stale (section 3.1).
            let flags = main.as_ref().map_or(0.into(), |main| main.0.sector().flags);
            let ((mut boot, _), origin) = (backup(storage).map(|pair| (pair, Origin::Backup)))
                .or_else(|| {
                    main.ok().filter(|main| has_its_tables(storage, main.1)).map(|main| (main, Origin::BootSector))
                })
                .or_else(|| {
                    infer(storage).map(|geometry| ((BootRegion::new(&geometry, 0, 0), geometry), Origin::Inferred))
                })
                .ok_or_else(|| Error::NotFat(format!("it was exFAT, but {complaint}")))?;
            boot.change(|boot| boot.flags = flags);
            Located {
                geometry: Geometry::parse(&boot.sector()).map_err(Error::NotFat)?,
                origin,
                boot,
                complaint: Some(complaint),
            }
        }
    };
    let needed = located.geometry.heap.data_offset;
    if needed > storage.size() {
        let problem =
            format!("the volume's tables reach to byte {needed}, but there are only {} bytes", storage.size());
        return Err(Error::refused(problem, "a complete copy of the volume"));
    }
    Ok(located)
}

/// Works out a geometry from the root and the up-case table, whose checksum ties a cluster number to a place.
/// The bitmap must have the length for a volume that fills the medium, so a disk image in a file does not pass.
pub(crate) fn infer(storage: &dyn Storage) -> Option<Geometry> {
    let is_foreign = |block: &[u8; BLOCK]| {
        Format::of_opening(block).is_some() || block[3..11] == NAME && block[510..] == [0x55, 0xAA]
    };
    let fat = find_block(storage, u64::from(2 * REGION_SECTORS) * BLOCK as u64..SEARCH_BYTES, |_, bytes| {
        bytes.starts_with(&FAT_OPENING) || is_foreign(bytes)
    })?;
    read_array(storage, fat).filter(|bytes| *bytes == FAT_OPENING)?;
    let (mut table_at, mut entries) = (None, None);
    let root_at = find_block(storage, fat..fat + storage.size() / 128 + SEARCH_BYTES, |at, block| {
        let entry = |wanted: u8| {
            slot::slots(block).iter().find(|slot: &&Slot| slot[0] == wanted).map(|slot| *TableEntry::of(slot))
        };
        table_at = table_at.or(block.starts_with(&[0, 0, 1, 0, 2, 0, 3, 0, 4, 0, 5, 0]).then_some(at));
        entries = entry(kind::BITMAP)
            .zip(entry(kind::UPCASE))
            .filter(|pair| table_at.is_some() && pair.1.size.get() <= upcase::MAX_BYTES);
        entries.is_some() || is_foreign(block)
    })?;
    let ((bitmap, table), table_at, sector_size) = (entries?, table_at?, storage.sector_size());
    read_vec(storage, table_at, table.size.get() as usize)
        .ok()
        .filter(|bytes| upcase::checksum(bytes) == table.checksum.get())?;
    let sector = u64::from(sector_size);
    (sector_size.ilog2()..=MAX_CLUSTER_SIZE.ilog2()).find_map(|shift| {
        let data_offset = table_at.checked_sub(u64::from(table.first.get().checked_sub(FIRST_CLUSTER)?) << shift)?;
        let room = (storage.size() - data_offset) >> shift;
        let clusters = room.min(8 * bitmap.size.get().min(1 << 30)).min(MAX_CLUSTERS.into()) as u32;
        let heap = Heap {
            sector_size,
            cluster_size: 1 << shift,
            clusters,
            data_offset,
            size: storage.size() / sector * sector,
        };
        let fat_sectors = (4 * u64::from(heap.end())).div_ceil(sector) as u32;
        let geometry = Geometry {
            heap,
            reserved_sectors: (fat / sector) as u32,
            fat_sectors,
            fats: 1,
            active: 0,
            root: heap.cluster_at(root_at)?,
        };
        let fits =
            bitmap.size.get().abs_diff(room / 8) <= room / 512 + 8 && heap.cluster_offset(geometry.root) == root_at;
        (fits && Geometry::parse(&BootRegion::new(&geometry, 0, 0).sector()) == Ok(geometry)).then_some(geometry)
    })
}
