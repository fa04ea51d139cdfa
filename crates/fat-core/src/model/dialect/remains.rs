//! What a dialect provides, so that its directories and tables can be found on a medium without their volume.

use std::ops::Range;

use crate::model::clusters::chain::Link;
use crate::model::entry::code_page::CodePage;
use crate::model::entry::node::Node;
use crate::model::layout::System;
use crate::model::storage::{BLOCK, Storage};

/// Gives the offset on the medium of a byte in a directory's contents.
pub(crate) type OffsetOf<'a> = &'a dyn Fn(usize) -> u64;

pub(crate) trait Remains: Sync {
    /// The name of the dialect.
    fn family(&self) -> &'static str;

    /// Whether a volume of this type has such directories.
    fn covers(&self, system: System) -> bool;

    fn slot_size(&self) -> usize;

    /// Whether a block of the medium is a part of a directory.
    fn is_directory_block(&self, block: &[u8; BLOCK]) -> bool;

    /// The files and directories in a part of a directory, deleted ones too.
    fn parse(&self, bytes: &[u8], offset_of: OffsetOf, page: CodePage) -> Vec<Node>;

    /// Whether each directory starts with `.` and `..`.
    fn has_dot_entries(&self) -> bool {
        false
    }

    /// The clusters that `.` and `..` name, if the bytes start with these.
    fn dot_entries(&self, _bytes: &[u8]) -> Option<(u32, u32)> {
        None
    }

    /// Whether the root directory can lie before the first cluster.
    fn has_fixed_root(&self) -> bool {
        false
    }

    /// Whether deleting an entry can clear the upper 16 bits of its first cluster, as Windows does on FAT32.
    fn can_lose_high_word(&self) -> bool {
        false
    }

    /// If the block at `offset` is a part of a FAT, reports where that FAT starts and how many bits its entries have.
    fn find_table(&self, _offset: u64, _block: &[u8; BLOCK], _report: &mut dyn FnMut(u64, u32)) {}

    /// The entry of a cluster in a FAT that starts at the start of `room`: the next cluster, or the end of the chain.
    fn read_link(&self, storage: &dyn Storage, room: Range<u64>, bits: u32, cluster: u32) -> Option<Link>;
}

impl PartialEq for dyn Remains {
    fn eq(&self, other: &Self) -> bool {
        self.family() == other.family()
    }
}
