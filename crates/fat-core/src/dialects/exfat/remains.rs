//! Recognises exFAT's directories on a medium without their volume.

use std::ops::Range;

use super::ExFat;
use super::record::item::{Item, items};
use super::record::set::{self, Set, kind};
use crate::model::clusters::chain::Link;
use crate::model::dialect::remains::{OffsetOf, Remains};
use crate::model::entry::code_page::CodePage;
use crate::model::entry::node::Node;
use crate::model::entry::slot::{self, SLOT, Slot};
use crate::model::layout::System;
use crate::model::storage::{BLOCK, Storage, read_array};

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

    /// Such a block has a file entry and its stream, or the end of a long name; and nothing else but unused slots.
    fn is_directory_block(&self, block: &[u8; BLOCK]) -> bool {
        let slots = slot::slots(block);
        if !set::has_known_kind(&slots[0]) {
            return false;
        }
        let is = |slot: &Slot, wanted: u8| slot[0] | kind::IN_USE == wanted;
        let used = &slots[..slots.iter().position(slot::is_end).unwrap_or(slots.len())];
        let is_text = |slot: &Slot| is(slot, kind::NAME) && slot[1] <= 1 && (slot[2] >= b' ' || slot[3] > 0);
        let is_stream = |slot: &Slot| is(slot, kind::STREAM) && slot[1] <= 3;
        let is_tail = || {
            used.iter().all(|slot| is_text(slot) || is_stream(slot))
                && slots[used.len()..].iter().all(|slot| *slot == [0; SLOT])
        };
        // The two types alone turn up by chance in every few gigabytes of film. So the count of secondaries, the flags
        // and the reserved fields must fit as well (sections 7.4 and 7.6).
        let is_file = |slot: &Slot| is(slot, kind::FILE) && slot[1] >= 2 && slot[6..8] == [0; 2];

        used.iter().all(set::has_known_kind)
            && (used.windows(2).any(|pair| is_file(&pair[0]) && is_stream(&pair[1]))
                || used.len() < slots.len() && is_tail())
    }

    fn parse(&self, bytes: &[u8], offset_of: OffsetOf, _: CodePage) -> Vec<Node> {
        let slots = slot::slots(bytes);
        let placed = |span: Range<usize>| span.map(|index| (offset_of(index * SLOT), slots[index])).collect();
        let live = items(slots, 0..slots.len(), false).filter_map(|(span, item)| {
            if let Item::File(set) = item { Some(set.node(placed(span), false)) } else { None }
        });
        let deleted = (0..slots.len())
            .filter_map(|at| Set::undelete(&slots[at..]).map(|set| Set(&set).node(placed(at..at + set.len()), true)));
        live.chain(deleted).collect()
    }

    fn read_link(&self, storage: &dyn Storage, room: Range<u64>, bits: u32, cluster: u32) -> Option<Link> {
        let offset = room.start + 4 * u64::from(cluster);
        match read_array(storage, offset).filter(|_| bits == 32 && offset < room.end).map(u32::from_le_bytes)? {
            0 | 1 => None,
            u32::MAX => Some(Link::End),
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
        (block[0], block[SLOT], block[2 * SLOT]) = (kind::FILE, kind::STREAM, 0);
        assert!(!ExFat.is_directory_block(&block));
        let slots = set::encode("clip.mp4", &Default::default(), Upcase::recommended());
        block[..3 * SLOT].copy_from_slice(slots.as_flattened());
        block[3 * SLOT] = 0;
        assert!(ExFat.is_directory_block(&block));
    }
}
