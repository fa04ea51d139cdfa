//! Recognises FAT's directories and tables on a medium without their volume.

use std::ops::Range;

use super::Fat;
use super::record::geometry::Geometry;
use crate::dialects::fat::locate::agreement::is_fat_start;
use crate::dialects::fat::record::fat_type::FatType;
use crate::dialects::fat::record::plausibility::{dot_targets, is_block_of_entries, is_garbage};
use crate::dialects::fat::volume::deleted::deleted_entries;
use crate::dialects::fat::volume::directory::items;
use crate::model::clusters::chain::Link;
use crate::model::dialect::remains::{OffsetOf, Remains};
use crate::model::entry::code_page::CodePage;
use crate::model::entry::fat_entry::Entry;
use crate::model::entry::node::Node;
use crate::model::entry::slot::{self, SLOT};
use crate::model::layout::System;
use crate::model::storage::{BLOCK, Storage, read_array};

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
        let node = |name, short, span: Range<usize>, is_deleted| {
            let placed = span.map(|index| (offset_of(index * SLOT), slots[index])).collect();
            Node { is_deleted, ..Entry::new(name, short, placed, FatType::Fat32, page).node }
        };
        let live = items(slots, 0..slots.len()).filter_map(|item| {
            let short = *item.short.filter(|short| {
                !short.name.is_dot() && !short.is_label() && !is_garbage(&short.slot(), &Geometry::ROOMY)
            })?;
            Some(node(item.name(page), short, item.short_index() - item.bound().len()..item.span().end, false))
        });
        // Some drivers delete the dot entries too.
        let deleted = deleted_entries(slots, &Geometry::ROOMY, page).filter(|entry| {
            !matches!(&entry.short.name.0[1..3], b"  " | b". ") || !entry.short.is_directory() || entry.span.start > 1
        });
        live.chain(deleted.map(|entry| node(entry.name(page), entry.short, entry.span, true))).collect()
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
        if block[0] >= 0xF0 && block[0] != 0xFF && block[1] == 0xFF {
            let types = FatType::ALL.into_iter().filter(|&fat_type| is_fat_start(block, fat_type));
            types.for_each(|fat_type| report(offset, fat_type.bits()));
        }
        // Entries that count upwards say where their FAT starts, even if that start is gone.
        for (fat_type, width) in [(FatType::Fat16, 2), (FatType::Fat32, 4)] {
            if block[width] == block[0].wrapping_add(1)
                && (1..6).all(|index| fat_type.read(block, index) == fat_type.read(block, 0).wrapping_add(index))
                && let Some(start) =
                    offset.checked_sub(u64::from(fat_type.read(block, 0).saturating_sub(1)) * width as u64)
                && start.is_multiple_of(BLOCK as u64)
            {
                report(start, fat_type.bits());
            }
        }
    }

    fn read_link(&self, storage: &dyn Storage, room: Range<u64>, bits: u32, cluster: u32) -> Option<Link> {
        let fat_type = FatType::ALL.into_iter().find(|fat_type| fat_type.bits() == bits)?;
        let offset = room.start + u64::from(cluster & !1) * u64::from(bits) / 8;
        let pair =
            read_array::<8>(storage, offset).filter(|_| offset < room.end && cluster < fat_type.lowest_end_mark())?;
        match fat_type.read(&pair, cluster & 1) & fat_type.mask() {
            0 | 1 => None,
            next if next < fat_type.lowest_end_mark() => Some(Link::Next(next)),
            _ => Some(Link::End),
        }
    }
}
