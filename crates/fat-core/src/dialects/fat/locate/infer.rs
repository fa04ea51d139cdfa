//! Works out a geometry without a boot sector.
//!
//! The FATs are found by how they open, and the distance between two gives their size. Directories
//! are found by their `.` entries, each of which ties a cluster number to a place. Every geometry
//! that fits these marks is tested against the tree, and the best is taken if it is proven; see `ranking` and `proof`.

use super::agreement::is_fat_start;
use super::proof::opens_contents;
use super::ranking;
use crate::dialects::fat::record::boot_sector::{BootSector, USUAL_BACKUP_SECTOR};
use crate::dialects::fat::record::fat_type::{FIRST_CLUSTER, FatType};
use crate::dialects::fat::record::floppy::Floppy;
use crate::dialects::fat::record::fs_info::FsInfo;
use crate::dialects::fat::record::geometry::Geometry;
use crate::dialects::fat::record::label::Label;
use crate::dialects::fat::record::plausibility::{Content, classify, dot_targets};
use crate::dialects::fat::record::slot::{self, SLOT, ShortEntry};
use crate::dialects::fat::volume::directory::{Directory, label_index};
use crate::model::storage::{BLOCK, Storage, find_block, is_zero, read_array};

/// How far the first FAT can lie from the start, and how far after the FATs directories are sought.
const SEARCH_BYTES: u64 = 32 << 20;
/// Root directory sizes that formatters choose, the likeliest first.
pub(super) const USUAL_ROOT_ENTRIES: [u32; 9] = [512, 224, 112, 1024, 2048, 240, 256, 128, 64];

/// How many blocks that open like a FAT are tried.
const MAX_FAT_STARTS: usize = 4;

pub(super) type Block = [u8; BLOCK];

fn opens_fat(block: &Block) -> bool {
    // 0xFF is the media byte of one floppy only, and opens erased flash and every block that starts with an end mark.
    block[0] != 0xFF && FatType::ALL.into_iter().any(|fat_type| is_fat_start(block, fat_type))
}

/// Where the FATs start, how large each is, and how many there are.
#[derive(Clone, Copy, PartialEq)]
struct Fats {
    offset: u64,
    size: u64,
    count: u32,
}

impl Fats {
    fn end(self) -> u64 {
        self.offset + self.size * u64::from(self.count)
    }
}

/// The next block from `from` on that opens like a FAT. A boot sector on the way belongs to a volume that starts
/// there, as in a disk that lost its partition table, and ends the search. So does a file or a directory.
fn next_fat_start(storage: &dyn Storage, from: u64) -> Option<u64> {
    let mut is_nested = false;
    find_block(storage, from..SEARCH_BYTES, |at, block| {
        let boot = BootSector(*block);
        is_nested = opens_contents(block)
            || boot.has_x86_jump()
                && Geometry::parse(&boot).is_ok_and(|geometry| geometry.boot_offsets().nth(1) != Some(at));
        is_nested || opens_fat(block)
    })
    .filter(|_| !is_nested)
}

/// The ways in which the FAT at `offset` can be one of a volume's.
fn arrangements(storage: &dyn Storage, offset: u64) -> Vec<Fats> {
    let Some(first): Option<Block> = read_array(storage, offset) else { return Vec::new() };
    let is_copy = |block: &Block| block[..7] == first[..7];
    let reach = offset + BLOCK as u64..offset + (storage.size() / 128).min(1 << 30) + (1 << 20);
    // Files can open like a FAT too, so a lone FAT that ends where entries begin is always a candidate.
    let (mut found, mut ends) = (Vec::new(), Vec::new());
    find_block(storage, reach, |at, block| {
        let size = at - offset;
        if is_copy(block) {
            let more =
                (2..4).take_while(|n| read_array(storage, offset + n * size).is_some_and(|bytes| is_copy(&bytes)));
            found.push(Fats { offset, size, count: 2 + more.count() as u32 });
        } else if holds_entries(block) {
            ends.push(at);
        }
        ends.len() == MAX_FAT_STARTS || opens_contents(block) || !found.is_empty()
    });
    // FAT32's data need not start with its root. There, the directories say where it does.
    if found.is_empty() && is_fat_start(&first, FatType::Fat32) {
        let starts = |(at, cluster): (u64, u32)| {
            (9..=16).filter_map(move |shift| at.checked_sub(u64::from(cluster - FIRST_CLUSTER) << shift))
        };
        let heads = directory_heads(storage, offset, FatType::Fat32);
        ends.extend(heads.into_iter().flat_map(starts).filter(|end| *end > offset));
    }
    // With the start of one copy lost too, the one that is left is the second of two, or the first.
    let lone = ends.into_iter().map(|end| Fats { offset, size: end - offset, count: 1 }).flat_map(|fats| {
        let before = fats.offset.checked_sub(fats.size).filter(|at| (1..=SEARCH_BYTES).contains(at));
        [
            before.map(|offset| Fats { offset, count: 2, ..fats }),
            Some(Fats { size: fats.size / 2, count: 2, ..fats }),
            Some(fats),
        ]
    });
    distinct(found.into_iter().chain(lone.flatten()).filter(|fats| fats.size >= BLOCK as u64))
}

pub(super) fn holds_entries(block: &Block) -> bool {
    is_text_like(block) && classify(slot::slots(block), &Geometry::ROOMY, |_| false) == Content::Entries
}

/// FAT entries can pass for directory entries, but hardly for ones with a date or a name in letters.
fn is_text_like(block: &Block) -> bool {
    slot::slots(block).iter().any(|slot| {
        let entry = ShortEntry::of(slot);
        !slot::is_long(slot)
            && entry.name.0.iter().all(|byte| (b' '..0x7F).contains(byte))
            && entry.name.illegal_bytes() == 0
    })
}

/// Whether there are several FATs that start alike, and with more than their reserved entries.
fn are_copies(storage: &dyn Storage, fats: Fats) -> bool {
    let start = |copy: u64| read_array::<BLOCK>(storage, fats.offset + copy * fats.size);
    fats.count > 1 && start(0) == start(1) && start(0).is_some_and(|block| !is_zero(&block[12..]))
}

pub(crate) fn geometry(storage: &dyn Storage, damaged: &BootSector) -> Option<Geometry> {
    let starts =
        std::iter::successors(next_fat_start(storage, BLOCK as u64), |at| next_fat_start(storage, at + BLOCK as u64));
    let mut tried_until = 0;
    starts.take(MAX_FAT_STARTS).find_map(|offset| {
        // The second of two copies was tried with the first.
        if offset < tried_until {
            return None;
        }
        let arrangements = arrangements(storage, offset);
        if let Some(fats) = arrangements.first().filter(|fats| fats.offset == offset && are_copies(storage, **fats)) {
            tried_until = fats.end();
        }
        let all: Vec<Geometry> = arrangements.into_iter().flat_map(|fats| candidates(storage, fats, damaged)).collect();
        ranking::choose(storage, &all, damaged)
    })
}

/// Every geometry around these FATs that a boot sector can express, the likeliest first.
fn candidates(storage: &dyn Storage, fats: Fats, damaged: &BootSector) -> Vec<Geometry> {
    let is_fs_info = |at: u32| {
        read_array(storage, at.into()).is_some_and(|bytes: Block| FsInfo::is_valid(zerocopy::transmute_ref!(&bytes)))
    };
    let divides = |size: &u32| fats.offset.is_multiple_of((*size).into()) && fats.size.is_multiple_of((*size).into());
    let stated =
        Some(u32::from(damaged.bpb().sector_size.get())).filter(|number| number.is_power_of_two() && *number >= 512);
    let by_fs_info = [512, 1024, 2048, 4096].into_iter().find(|&at| is_fs_info(at));
    let Some(sector_size) = by_fs_info.into_iter().chain(stated).chain([storage.sector_size()]).find(divides) else {
        return Vec::new();
    };
    let media =
        read_array::<1>(storage, fats.offset).map(|bytes| bytes[0]).filter(|byte| *byte >= 0xF0).unwrap_or(0xF8);
    let heads = directory_heads(storage, fats.end(), FatType::Fat16);
    let floppy = Floppy::standard(storage.size());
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
                let has = |sector| Some(sector).filter(|number| *number < base.reserved_sectors);
                let base = Geometry { fs_info_sector: has(1), backup_sector: has(USUAL_BACKUP_SECTOR), ..base };
                let roots = distinct([FIRST_CLUSTER, damaged.fat32().root_cluster.get()].into_iter().chain(3..12));
                all.extend(roots.into_iter().map(|root_cluster| Geometry { root_cluster, ..base }));
            } else {
                let implied = heads.iter().filter_map(|&(offset, cluster)| {
                    let root_size = offset.checked_sub(fats.end() + base.bytes_in(cluster - FIRST_CLUSTER))?;
                    u32::try_from(root_size / SLOT as u64).ok()
                });
                let stated = [floppy.map_or(0, |floppy| floppy.root_entries), damaged.bpb().root_entries.get().into()];
                let sizes = distinct(stated.into_iter().chain(USUAL_ROOT_ENTRIES).chain(implied));
                all.extend(sizes.into_iter().map(|root_entries| Geometry { root_entries, ..base }));
            }
        }
    }
    // The old sector count is the better guess where it is possible: a volume need not fill its medium.
    let stated_size = u64::from(damaged.total_sectors()) * u64::from(sector_size);
    let is_near = (storage.size() - storage.size() / 64..=storage.size()).contains(&stated_size);
    let size = if is_near { stated_size } else { storage.size() };
    all.into_iter().map(|geometry| geometry.fitted_to(size)).filter(Geometry::survives_storing).collect()
}

fn distinct<T: PartialEq>(values: impl Iterator<Item = T>) -> Vec<T> {
    values.fold(Vec::new(), |mut seen, value| {
        if !seen.contains(&value) {
            seen.push(value);
        }
        seen
    })
}

/// The offsets and cluster numbers of the first few directories after `from`.
fn directory_heads(storage: &dyn Storage, from: u64, fat_type: FatType) -> Vec<(u64, u32)> {
    let (mut heads, geometry) = (Vec::new(), Geometry::blank(fat_type, 512));
    find_block(storage, from..from + SEARCH_BYTES, |at, block| {
        heads.extend(
            dot_targets(slot::slots(block), &geometry)
                .filter(|target| target.0 >= FIRST_CLUSTER)
                .map(|target| (at, target.0)),
        );
        heads.len() == 4
    });
    heads
}

/// A boot sector for an inferred geometry: the old one with new parameters if it is mostly there, else a new one.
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
    crate::dialects::fat::record::new_boot::new_boot_sector(geometry, label)
}
