//! Infers a geometry without a boot sector.
//!
//! The FATs are found by how they start, and the distance between two gives their size. Directories
//! are found by their `.` entries, each of which ties a cluster number to a place. Every geometry
//! that fits these marks is tested against the tree, and the best is taken if it is proven; see `ranking` and `proof`.

use super::fat_places::{Block, Fats, arrangements, directory_starts, distinct, next_fat_start};
use super::ranking;
use crate::dialects::fat::record::boot_sector::{BootSector, USUAL_BACKUP_SECTOR};
use crate::dialects::fat::record::fat_type::{FIRST_CLUSTER, FatType};
use crate::dialects::fat::record::floppy::Floppy;
use crate::dialects::fat::record::fs_info::FsInfo;
use crate::dialects::fat::record::geometry::Geometry;
use crate::dialects::fat::record::label::Label;
use crate::dialects::fat::record::new_boot::new_boot_sector;
use crate::dialects::fat::record::slot::{SLOT, ShortEntry};
use crate::dialects::fat::volume::directory::{Directory, label_index};
use crate::model::storage::{BLOCK, Storage, read_array};

/// Root directory sizes that formatters choose, the likeliest first.
pub(super) const USUAL_ROOT_ENTRIES: [u32; 9] = [512, 224, 112, 1024, 2048, 240, 256, 128, 64];

/// How many blocks that start like a FAT are tried.
const MAX_FAT_STARTS: usize = 4;

/// Returns the geometry that the volume proves, if there is one.
/// What is left of the boot sector decides between equals.
pub(crate) fn geometry(storage: &dyn Storage, damaged: &BootSector) -> Option<Geometry> {
    let mut from = BLOCK as u64;
    let mut tried_until = 0;
    for _ in 0..MAX_FAT_STARTS {
        let offset = next_fat_start(storage, from)?;
        from = offset + BLOCK as u64;
        // The second of two copies was tried with the first.
        if offset < tried_until {
            continue;
        }
        let arrangements = arrangements(storage, offset);
        if let Some(fats) = arrangements.first()
            && fats.offset == offset
            && fats.are_copies(storage)
        {
            tried_until = fats.end();
        }
        let all: Vec<Geometry> = arrangements.into_iter().flat_map(|fats| candidates(storage, fats, damaged)).collect();
        if let Some(geometry) = ranking::choose(storage, &all, damaged) {
            return Some(geometry);
        }
    }
    None
}

/// Returns every geometry around these FATs that a boot sector can express, the likeliest first.
fn candidates(storage: &dyn Storage, fats: Fats, damaged: &BootSector) -> Vec<Geometry> {
    let Some(sector_size) = sector_size(storage, fats, damaged) else { return Vec::new() };
    let media = match read_array::<1>(storage, fats.offset) {
        Some([media]) if media >= 0xF0 => media,
        _ => 0xF8,
    };
    let directories = directory_starts(storage, fats.end(), FatType::Fat16);
    let mut all = Vec::new();
    for fat_type in FatType::ALL.into_iter().rev() {
        for sectors_per_cluster in (0..8).map(|shift| 1 << shift) {
            let base = Geometry {
                sectors_per_cluster,
                reserved_sectors: (fats.offset / u64::from(sector_size)) as u32,
                fats: fats.count,
                fat_sectors: (fats.size / u64::from(sector_size)) as u32,
                media,
                ..Geometry::blank(fat_type, sector_size)
            };
            if fat_type == FatType::Fat32 {
                all.extend(with_root_clusters(base, damaged));
            } else {
                let implied = implied_root_sizes(&base, fats, &directories);
                all.extend(with_root_sizes(storage, base, damaged, implied));
            }
        }
    }
    let size = volume_size(storage, damaged, sector_size);
    all.into_iter().map(|geometry| geometry.fitted_to(size)).filter(Geometry::survives_storing).collect()
}

/// Returns the first size of sector that fits the FATs: by the place of FSInfo, by the boot sector, or by the medium.
fn sector_size(storage: &dyn Storage, fats: Fats, damaged: &BootSector) -> Option<u32> {
    let is_fs_info = |offset: u32| {
        read_array(storage, offset.into())
            .is_some_and(|bytes: Block| FsInfo::is_valid(zerocopy::transmute_ref!(&bytes)))
    };
    let mut sizes = Vec::from_iter([512, 1024, 2048, 4096].into_iter().find(|&size| is_fs_info(size)));
    let stated = u32::from(damaged.bpb().sector_size.get());
    if stated.is_power_of_two() && stated >= 512 {
        sizes.push(stated);
    }
    sizes.push(storage.sector_size());
    sizes.into_iter().find(|&size| fats.offset.is_multiple_of(size.into()) && fats.size.is_multiple_of(size.into()))
}

/// The old count of sectors is the better guess where it is close, since a volume need not fill its medium.
fn volume_size(storage: &dyn Storage, damaged: &BootSector, sector_size: u32) -> u64 {
    let stated = u64::from(damaged.total_sectors()) * u64::from(sector_size);
    let is_close = (storage.size() - storage.size() / 64..=storage.size()).contains(&stated);
    if is_close { stated } else { storage.size() }
}

/// Returns a FAT32 geometry with each of the likely first clusters of its root.
fn with_root_clusters(base: Geometry, damaged: &BootSector) -> Vec<Geometry> {
    let if_reserved = |sector: u32| if sector < base.reserved_sectors { Some(sector) } else { None };
    let base = Geometry { fs_info_sector: if_reserved(1), backup_sector: if_reserved(USUAL_BACKUP_SECTOR), ..base };
    let roots = distinct([FIRST_CLUSTER, damaged.fat32().root_cluster.get()].into_iter().chain(3..12));
    roots.into_iter().map(|root_cluster| Geometry { root_cluster, ..base }).collect()
}

/// Returns the sizes of a fixed root, in slots, that would put each of these directories in its place.
fn implied_root_sizes(base: &Geometry, fats: Fats, directories: &[(u64, u32)]) -> Vec<u32> {
    let implied_by = |&(offset, cluster): &(u64, u32)| {
        let root_bytes = offset.checked_sub(fats.end() + base.bytes_in(cluster - FIRST_CLUSTER))?;
        u32::try_from(root_bytes / SLOT as u64).ok()
    };
    directories.iter().filter_map(implied_by).collect()
}

/// Returns a FAT12 or FAT16 geometry with each of the stated, the usual and the `implied` sizes of its root.
fn with_root_sizes(storage: &dyn Storage, base: Geometry, damaged: &BootSector, implied: Vec<u32>) -> Vec<Geometry> {
    let of_floppy = Floppy::standard(storage.size()).map_or(0, |floppy| floppy.root_entries);
    let stated = u32::from(damaged.bpb().root_entries.get());
    let sizes = distinct([of_floppy, stated].into_iter().chain(USUAL_ROOT_ENTRIES).chain(implied));
    sizes.into_iter().map(|root_entries| Geometry { root_entries, ..base }).collect()
}

/// Returns a boot sector for an inferred geometry. The old one gets the new parameters if it is mostly there.
pub(crate) fn boot_sector(storage: &dyn Storage, geometry: &Geometry, damaged: &BootSector) -> BootSector {
    let mut boot = damaged.clone();
    geometry.store(&mut boot);
    if boot.has_signature() && boot.has_x86_jump() && boot.identity().is_some() {
        return boot;
    }
    let root = match geometry.root_cluster {
        0 => Directory::read_fixed_root(storage, geometry),
        cluster => Directory::read(storage, geometry, vec![cluster]),
    };
    let label = label_index(root.slots()).and_then(|index| Label::from_entry(ShortEntry::of(&root.slots()[index])));
    new_boot_sector(geometry, label)
}
