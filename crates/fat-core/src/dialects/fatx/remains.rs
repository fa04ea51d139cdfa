//! Recognises directories on a medium without their volume.

use std::ops::Range;

use super::Fatx;
use super::codec::{self, FatxCodec, SLOT};
use super::geometry::{Console, from_disk, to_disk};
use crate::model::clusters::chain::Link;
use crate::model::dialect::remains::{OffsetOf, Remains};
use crate::model::entry::code_page::CodePage;
use crate::model::entry::node::Node;
use crate::model::layout::System;
use crate::model::simple::reader::nodes;
use crate::model::storage::{BLOCK, Storage, read_vec};

impl Remains for Fatx {
    fn family(&self) -> &'static str {
        self.0.magic()
    }

    fn covers(&self, system: System) -> bool {
        system == if self.0 == Console::Xbox { System::Fatx } else { System::Xtaf }
    }

    fn slot_size(&self) -> usize {
        SLOT
    }

    fn is_directory_block(&self, block: &[u8; BLOCK]) -> bool {
        let may_start = matches!(block[0], 1..=42 | 0xE5) && block[1] & 0x48 == 0;
        let mut used = block.chunks(SLOT).take_while(|slot| !codec::is_end(slot));
        may_start && used.all(|slot| FatxCodec(self.0).looks_like_entry(slot))
    }

    fn parse(&self, bytes: &[u8], offset_of: OffsetOf, _: CodePage) -> Vec<Node> {
        let mut all = nodes(&FatxCodec(self.0), bytes, offset_of, true);
        all.retain(|node| FatxCodec(self.0).looks_like_entry(node.slots.bytes()));
        all
    }

    fn read_link(&self, storage: &dyn Storage, room: Range<u64>, bits: u32, cluster: u32) -> Option<Link> {
        let offset = room.start + u64::from(to_disk(cluster)) * u64::from(bits / 8);
        let bytes = read_vec(storage, offset, bits as usize / 8).ok().filter(|_| offset < room.end && bits >= 16)?;
        match self.0.number(&bytes) {
            0 => None,
            value if value >= (u32::MAX >> (32 - bits)) - 15 => Some(Link::End),
            value => Some(Link::Next(from_disk(value))),
        }
    }
}
