//! Recognises FAT's directories and tables on a medium without their volume.

use std::ops::Range;

use super::Fat;
use super::record::geometry::Geometry;
use crate::dialects::fat::locate::agreement::is_fat_start;
use crate::dialects::fat::record::boot_sector::REMOVABLE_MEDIA;
use crate::dialects::fat::record::fat_type::FatType;
use crate::dialects::fat::record::plausibility::{dot_targets, is_block_of_entries, is_garbage};
use crate::dialects::fat::volume::deleted::{Deleted, deleted_entries};
use crate::dialects::fat::volume::directory::items;
use crate::model::clusters::chain::Link;
use crate::model::dialect::remains::{OffsetOf, Remains};
use crate::model::entry::code_page::CodePage;
use crate::model::entry::fat_entry::Entry;
use crate::model::entry::node::Node;
use crate::model::entry::slot::{self, SLOT};
use crate::model::layout::System;
use crate::model::storage::{BLOCK, Storage, read_array};

/// This many entries that count upwards are taken for part of a FAT.
const COUNTING_ENTRIES: u32 = 6;

/// Some drivers delete the dot entries too.
fn is_deleted_dot_entry(entry: &Deleted) -> bool {
    let has_dot_name = matches!(&entry.short.name.0[1..3], b"  " | b". ");
    has_dot_name && entry.short.is_directory() && entry.span.start <= 1
}

/// Entries that count upwards say where their FAT starts, even if that start is gone. `offset` is that of the block.
fn start_of_counting_table(offset: u64, block: &[u8; BLOCK], fat_type: FatType) -> Option<u64> {
    let width = fat_type.bits() as usize / 8;
    // One byte rules out nearly all blocks.
    if block[width] != block[0].wrapping_add(1) {
        return None;
    }
    let first_link = fat_type.read(block, 0);
    if !(1..COUNTING_ENTRIES).all(|index| fat_type.read(block, index) == first_link.wrapping_add(index)) {
        return None;
    }
    let first_cluster = first_link.saturating_sub(1);
    let start = offset.checked_sub(u64::from(first_cluster) * width as u64)?;
    if start.is_multiple_of(BLOCK as u64) { Some(start) } else { None }
}

impl Remains for Fat {
    fn family(&self) -> &'static str {
        "FAT"
    }

    fn covers(&self, system: System) -> bool {
        matches!(system, System::Fat12 | System::Fat16 | System::Fat32)
    }

    fn slot_size(&self) -> usize {
        SLOT
    }

    fn is_directory_block(&self, block: &[u8; BLOCK]) -> bool {
        is_block_of_entries(slot::slots(block))
    }

    fn parse(&self, bytes: &[u8], offset_of: OffsetOf, page: CodePage) -> Vec<Node> {
        let slots = slot::slots(bytes);
        let new_node = |name, short, span: Range<usize>| {
            let placed = span.map(|index| (offset_of(index * SLOT), slots[index])).collect();
            Entry::new(name, short, placed, FatType::Fat32, page).node
        };
        let mut nodes = Vec::new();
        for item in items(slots, 0..slots.len()) {
            let Some(&short) = item.short else { continue };
            if !short.name.is_dot() && !short.is_label() && !is_garbage(&short.slot(), &Geometry::ROOMY) {
                nodes.push(new_node(item.name(page), short, item.bound_span()));
            }
        }
        for entry in deleted_entries(slots, &Geometry::ROOMY, page) {
            if !is_deleted_dot_entry(&entry) {
                nodes.push(Node { is_deleted: true, ..new_node(entry.name(page), entry.short, entry.span) });
            }
        }
        nodes
    }

    fn has_dot_entries(&self) -> bool {
        true
    }

    fn dot_entries(&self, bytes: &[u8]) -> Option<(u32, u32)> {
        dot_targets(slot::slots(bytes), &Geometry::ROOMY)
    }

    fn has_fixed_root(&self) -> bool {
        true
    }

    fn can_lose_high_word(&self) -> bool {
        true
    }

    fn find_table(&self, offset: u64, block: &[u8; BLOCK], report: &mut dyn FnMut(u64, u32)) {
        // The media byte 0xFF is left out, because erased flash memory looks the same.
        if (REMOVABLE_MEDIA..0xFF).contains(&block[0]) && block[1] == 0xFF {
            for fat_type in FatType::ALL {
                if is_fat_start(block, fat_type) {
                    report(offset, fat_type.bits());
                }
            }
        }
        for fat_type in [FatType::Fat16, FatType::Fat32] {
            if let Some(start) = start_of_counting_table(offset, block, fat_type) {
                report(start, fat_type.bits());
            }
        }
    }

    fn read_link(&self, storage: &dyn Storage, room: Range<u64>, bits: u32, cluster: u32) -> Option<Link> {
        let fat_type = FatType::ALL.into_iter().find(|fat_type| fat_type.bits() == bits)?;
        // Two 12-bit entries share a byte, so the read starts at an even entry.
        let offset = room.start + u64::from(cluster & !1) * u64::from(bits) / 8;
        let pair = read_array::<8>(storage, offset)?;
        if offset >= room.end || cluster >= fat_type.lowest_end_mark() {
            return None;
        }
        match fat_type.read(&pair, cluster & 1) & fat_type.mask() {
            0 | 1 => None,
            next if next < fat_type.lowest_end_mark() => Some(Link::Next(next)),
            _ => Some(Link::End),
        }
    }
}
