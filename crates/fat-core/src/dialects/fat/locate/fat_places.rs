//! Searches a medium for the places where the FATs of a volume could lie.

use super::agreement::is_fat_start;
use super::proof::opens_contents;
use crate::dialects::fat::record::boot_sector::BootSector;
use crate::dialects::fat::record::fat_type::{FIRST_CLUSTER, FatType};
use crate::dialects::fat::record::geometry::Geometry;
use crate::dialects::fat::record::plausibility::{Content, classify, dot_targets};
use crate::dialects::fat::record::slot::{self, ShortEntry};
use crate::model::storage::{BLOCK, Storage, find_block, is_zero, read_array};

/// How far the first FAT can lie from the start, and how far after the FATs directories are looked for.
const SEARCH_BYTES: u64 = 32 << 20;
/// How many blocks of entries are tried as the end of a FAT that has no copy.
const MAX_FAT_ENDS: usize = 4;
/// How many directories are used to tie cluster numbers to places.
const MAX_DIRECTORIES: usize = 4;

pub(super) type Block = [u8; BLOCK];

/// Where the FATs start, how large each is, and how many there are.
#[derive(Clone, Copy, PartialEq)]
pub(super) struct Fats {
    pub offset: u64,
    pub size: u64,
    pub count: u32,
}

impl Fats {
    pub fn end(self) -> u64 {
        self.offset + self.size * u64::from(self.count)
    }

    /// Whether there are several FATs that start alike, and with more than their reserved entries.
    pub fn are_copies(self, storage: &dyn Storage) -> bool {
        let start = |copy: u64| read_array::<BLOCK>(storage, self.offset + copy * self.size);
        self.count > 1 && start(0) == start(1) && start(0).is_some_and(|block| !is_zero(&block[12..]))
    }
}

/// Returns the offset of the next block from `from` on that starts like a FAT.
///
/// A boot sector on the way belongs to a volume that starts there, as in a disk that lost its partition table, and ends
/// the search. So does a file or a directory.
pub(super) fn next_fat_start(storage: &dyn Storage, from: u64) -> Option<u64> {
    let mut has_given_up = false;
    let found = find_block(storage, from..SEARCH_BYTES, |offset, block| {
        has_given_up = opens_contents(block) || starts_other_volume(offset, block);
        has_given_up || starts_like_fat(block)
    });
    if has_given_up { None } else { found }
}

/// Whether the block is a boot sector, and not a backup that belongs at this offset.
fn starts_other_volume(offset: u64, block: &Block) -> bool {
    let boot = BootSector(*block);
    boot.has_x86_jump() && Geometry::parse(&boot).is_ok_and(|geometry| geometry.boot_offsets().nth(1) != Some(offset))
}

fn starts_like_fat(block: &Block) -> bool {
    // 0xFF is the media byte of one floppy only. It also starts erased flash, and many later blocks of a FAT.
    block[0] != 0xFF && FatType::ALL.into_iter().any(|fat_type| is_fat_start(block, fat_type))
}

/// Returns the ways in which the FAT at `offset` can be one of a volume's, the likeliest first.
pub(super) fn arrangements(storage: &dyn Storage, offset: u64) -> Vec<Fats> {
    let Some(first) = read_array::<BLOCK>(storage, offset) else { return Vec::new() };
    let (copies, mut ends) = scan_after_fat(storage, offset, &first);
    if copies.is_none() && is_fat_start(&first, FatType::Fat32) {
        ends.extend(fat32_data_starts(storage, offset));
    }
    let mut all = Vec::from_iter(copies);
    // Files can start like a FAT too, so a single FAT that ends where entries begin is always a candidate.
    for end in ends {
        let size = end - offset;
        // If the start of one copy is lost too, the one that is left is the second of two, or the first.
        if let Some(earlier) = offset.checked_sub(size)
            && (1..=SEARCH_BYTES).contains(&earlier)
        {
            all.push(Fats { offset: earlier, size, count: 2 });
        }
        all.push(Fats { offset, size: size / 2, count: 2 });
        all.push(Fats { offset, size, count: 1 });
    }
    distinct(all.into_iter().filter(|fats| fats.size >= BLOCK as u64))
}

/// Reads on from the FAT that starts at `offset` with the block `first`. Returns that FAT with its copies, if it has
/// any, and the offsets of the blocks of entries that were met on the way.
fn scan_after_fat(storage: &dyn Storage, offset: u64, first: &Block) -> (Option<Fats>, Vec<u64>) {
    let is_copy = |block: &Block| block[..7] == first[..7];
    let longest_fat = (storage.size() / 128).min(1 << 30) + (1 << 20);
    let mut copies = None;
    let mut entry_blocks = Vec::new();
    find_block(storage, offset + BLOCK as u64..offset + longest_fat, |block_offset, block| {
        if is_copy(block) {
            let size = block_offset - offset;
            let has_copy = |copy: &u64| read_array(storage, offset + copy * size).is_some_and(|block| is_copy(&block));
            let further_copies = (2..4).take_while(has_copy).count() as u32;
            copies = Some(Fats { offset, size, count: 2 + further_copies });
        } else if holds_entries(block) {
            entry_blocks.push(block_offset);
        }
        copies.is_some() || entry_blocks.len() == MAX_FAT_ENDS || opens_contents(block)
    });
    (copies, entry_blocks)
}

/// FAT32's data need not start with its root. Returns where the directories put it, for each size of cluster.
fn fat32_data_starts(storage: &dyn Storage, fat_offset: u64) -> Vec<u64> {
    let mut starts = Vec::new();
    for (offset, cluster) in directory_starts(storage, fat_offset, FatType::Fat32) {
        for cluster_shift in 9..=16 {
            if let Some(start) = offset.checked_sub(u64::from(cluster - FIRST_CLUSTER) << cluster_shift)
                && start > fat_offset
            {
                starts.push(start);
            }
        }
    }
    starts
}

/// Returns the offsets and cluster numbers of the first few directories after `from`.
pub(super) fn directory_starts(storage: &dyn Storage, from: u64, fat_type: FatType) -> Vec<(u64, u32)> {
    let geometry = Geometry::blank(fat_type, 512);
    let mut starts = Vec::new();
    find_block(storage, from..from + SEARCH_BYTES, |offset, block| {
        if let Some((cluster, _)) = dot_targets(slot::slots(block), &geometry)
            && cluster >= FIRST_CLUSTER
        {
            starts.push((offset, cluster));
        }
        starts.len() == MAX_DIRECTORIES
    });
    starts
}

pub(super) fn holds_entries(block: &Block) -> bool {
    has_printable_name(block) && classify(slot::slots(block), &Geometry::ROOMY, |_| false) == Content::Entries
}

/// FAT entries can pass for directory entries, but hardly for one whose name is legal and printable.
fn has_printable_name(block: &Block) -> bool {
    slot::slots(block).iter().any(|slot| {
        let entry = ShortEntry::of(slot);
        !slot::is_long(slot)
            && entry.name.0.iter().all(|byte| (b' '..0x7F).contains(byte))
            && entry.name.illegal_bytes() == 0
    })
}

/// Returns each value once, in the order in which they first occur.
pub(super) fn distinct<T: PartialEq>(values: impl Iterator<Item = T>) -> Vec<T> {
    let mut seen = Vec::new();
    for value in values {
        if !seen.contains(&value) {
            seen.push(value);
        }
    }
    seen
}
