//! Recognises exFAT's directories on a medium without their volume.

use std::ops::Range;

use super::ExFat;
use super::record::boot::FAT_ENTRY_SIZE;
use super::record::item::{DirectoryKind, Item, items};
use super::record::set::{self, ALLOCATION_POSSIBLE, FileEntry, NO_FAT_CHAIN, SECONDARY_FLAGS, Set, kind};
use super::volume::table::END;
use crate::model::clusters::chain::Link;
use crate::model::dialect::remains::{OffsetOf, Remains};
use crate::model::entry::code_page::CodePage;
use crate::model::entry::node::Node;
use crate::model::entry::slot::{self, SLOT, Slot};
use crate::model::layout::System;
use crate::model::storage::{BLOCK, Storage, read_array};

// The types of a file entry and a stream occur side by side by chance in every few gigabytes of video. So the count of
// secondary entries, the flags and the reserved fields must fit as well (sections 7.4, 7.6 and 7.7).

fn is_file_entry(slot: &Slot) -> bool {
    let entry = FileEntry::of(slot);
    set::kind_when_in_use(slot) == kind::FILE && entry.secondaries >= 2 && entry.reserved_1 == 0
}

fn is_stream(slot: &Slot) -> bool {
    set::kind_when_in_use(slot) == kind::STREAM && slot[SECONDARY_FLAGS] & !(ALLOCATION_POSSIBLE | NO_FAT_CHAIN) == 0
}

fn is_name(slot: &Slot) -> bool {
    set::kind_when_in_use(slot) == kind::NAME
        && slot[SECONDARY_FLAGS] & !ALLOCATION_POSSIBLE == 0
        && set::units_of(slot).next().is_some_and(|first| first >= u16::from(b' '))
}

impl Remains for ExFat {
    fn family(&self) -> &'static str {
        "exFAT"
    }

    fn covers(&self, system: System) -> bool {
        system == System::ExFat
    }

    fn slot_size(&self) -> usize {
        SLOT
    }

    /// All slots of such a block have known types. It has a file entry and its stream, or the end of the last set.
    fn is_directory_block(&self, block: &[u8; BLOCK]) -> bool {
        let slots = slot::slots(block);
        if !set::has_known_kind(&slots[0]) {
            return false;
        }
        let (used, rest) = slots.split_at(slots.iter().position(slot::is_end).unwrap_or(slots.len()));
        if !used.iter().all(set::has_known_kind) {
            return false;
        }
        if used.windows(2).any(|pair| is_file_entry(&pair[0]) && is_stream(&pair[1])) {
            return true;
        }
        !rest.is_empty()
            && used.iter().all(|slot| is_name(slot) || is_stream(slot))
            && rest.iter().all(|slot| *slot == [0; SLOT])
    }

    fn parse(&self, bytes: &[u8], offset_of: OffsetOf, _: CodePage) -> Vec<Node> {
        let slots = slot::slots(bytes);
        let placed = |span: Range<usize>| span.map(|index| (offset_of(index * SLOT), slots[index])).collect();
        let mut nodes = Vec::new();
        for (span, item) in items(slots, 0..slots.len(), DirectoryKind::Subdirectory) {
            if let Item::File(set) = item {
                nodes.push(set.node(placed(span)));
            }
        }
        for start in 0..slots.len() {
            if let Some(set) = Set::undelete(&slots[start..]) {
                nodes.push(Node { is_deleted: true, ..Set(&set).node(placed(start..start + set.len())) });
            }
        }
        nodes
    }

    fn read_link(&self, storage: &dyn Storage, room: Range<u64>, bits: u32, cluster: u32) -> Option<Link> {
        let offset = room.start + FAT_ENTRY_SIZE * u64::from(cluster);
        let value = u32::from_le_bytes(read_array(storage, offset)?);
        if bits != u32::BITS || offset >= room.end {
            return None;
        }
        match value {
            0 | 1 => None,
            END => Some(Link::End),
            next => Some(Link::Next(next)),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::dialects::exfat::record::upcase::Upcase;

    #[test]
    fn noise_with_the_types_of_a_set_is_no_directory() {
        let mut block: [u8; BLOCK] = std::array::from_fn(|at| (at * 37 % 251) as u8);
        block[0] = kind::FILE;
        block[SLOT] = kind::STREAM;
        block[2 * SLOT] = 0;
        assert!(!ExFat.is_directory_block(&block));
        let slots = set::encode("clip.mp4", &Default::default(), Upcase::recommended());
        block[..3 * SLOT].copy_from_slice(slots.as_flattened());
        block[3 * SLOT] = 0;
        assert!(ExFat.is_directory_block(&block));
    }
}
