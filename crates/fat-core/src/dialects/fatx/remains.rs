//! Recognises directories on a medium without their volume.

use std::ops::Range;

use super::Fatx;
use super::codec::{self, FatxCodec, SLOT};
use super::geometry::{LOWEST_SPECIAL_BELOW_ALL_ONES, from_disk, to_disk};
use crate::dialects::single_slot_driver::reader::all_nodes;
use crate::model::clusters::chain::Link;
use crate::model::dialect::remains::{OffsetOf, Remains};
use crate::model::entry::code_page::CodePage;
use crate::model::entry::node::Node;
use crate::model::layout::System;
use crate::model::storage::{BLOCK, Storage, read_vec};

impl Remains for Fatx {
    fn family(&self) -> &'static str {
        self.0.magic()
    }

    fn covers(&self, system: System) -> bool {
        system == self.0.system()
    }

    fn slot_size(&self) -> usize {
        SLOT
    }

    fn is_directory_block(&self, block: &[u8; BLOCK]) -> bool {
        let mut used = block.chunks(SLOT).take_while(|slot| !codec::is_end(slot));
        if !codec::may_be_entry(block) || !used.all(|slot| FatxCodec(self.0).looks_like_entry(slot)) {
            return false;
        }
        // One entry and an end marker occur by chance in every few gigabytes of video. So a second entry, a whole
        // unused slot or the padding of the name must confirm it.
        let second = &block[SLOT..2 * SLOT];
        !codec::is_end(second) || second.iter().all(|byte| *byte == second[0]) || codec::has_clean_padding(block)
    }

    fn parse(&self, bytes: &[u8], offset_of: OffsetOf, _: CodePage) -> Vec<Node> {
        let mut all = all_nodes(&FatxCodec(self.0), bytes, offset_of);
        all.retain(|node| FatxCodec(self.0).looks_like_entry(node.slots.bytes()));
        all
    }

    fn read_link(&self, storage: &dyn Storage, room: Range<u64>, bits: u32, cluster: u32) -> Option<Link> {
        let offset = room.start + u64::from(to_disk(cluster)) * u64::from(bits / 8);
        let bytes = read_vec(storage, offset, bits as usize / 8).ok()?;
        if offset >= room.end || bits < u16::BITS {
            return None;
        }
        let all_ones = u32::MAX >> (u32::BITS - bits);
        match self.0.number(&bytes) {
            0 => None,
            value if value >= all_ones - LOWEST_SPECIAL_BELOW_ALL_ONES => Some(Link::End),
            value => Some(Link::Next(from_disk(value))),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::dialects::fatx::geometry::Console;

    #[test]
    fn noise_with_the_fields_of_one_entry_is_no_directory() {
        let mut block: [u8; BLOCK] = std::array::from_fn(|at| (at * 37 % 251) as u8);
        block[..5].copy_from_slice(b"\x03\0abc");
        block[44..SLOT]
            .copy_from_slice(&[[9, 0, 0, 0], [1, 0, 0, 0], [0, 0, 33, 2], [0, 0, 33, 2], [0, 0, 33, 2]].concat());
        block[SLOT] = codec::UNUSED;
        assert!(!Fatx(Console::Xbox).is_directory_block(&block));
        for unused in [5..44, SLOT..2 * SLOT] {
            let mut written = block;
            written[unused].fill(codec::UNUSED);
            assert!(Fatx(Console::Xbox).is_directory_block(&written));
        }
    }
}
