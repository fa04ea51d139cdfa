//! Directory entries that no volume vouches for.

use std::ops::Range;

use crate::dialects::exfat::record::set::{self, Item, Set, kind};
use crate::dialects::fat::read::entry::Entry;
use crate::dialects::fat::record::fat_type::FatType;
use crate::dialects::fat::record::geometry::Geometry;
use crate::dialects::fat::record::plausibility::{dot_targets, is_block_of_entries, is_garbage};
use crate::dialects::fat::volume::deleted::deleted_entries;
use crate::dialects::fat::volume::directory::items;
use crate::model::entry::code_page::CodePage;
use crate::model::entry::node::Node;
use crate::model::entry::slot::{self, SLOT, Slot};
use crate::model::storage::{Storage, read_salvaging};

/// Whether a block holds exFAT's entries or FAT's, if it holds any.
pub(super) fn family_of(block: &[u8; 512]) -> Option<bool> {
    let slots = slot::slots(block);
    if set::has_known_kind(&slots[0]) && is_block_of_sets(slots) {
        Some(true)
    } else {
        is_block_of_entries(slots).then_some(false)
    }
}

/// A block has a file entry and its stream, or a part of a long name; and nothing else but unused slots.
fn is_block_of_sets(slots: &[Slot]) -> bool {
    let is = |slot: &Slot, wanted: u8| slot[0] | kind::IN_USE == wanted;
    let used = &slots[..slots.iter().position(slot::is_end).unwrap_or(slots.len())];
    let is_text = |it: &Slot| is(it, kind::NAME) && it[1] <= 1 && (it[2] >= b' ' || it[3] > 0);
    let is_tail = || {
        used.iter().all(|it| is_text(it) || is(it, kind::STREAM) && it[1] <= 3)
            && slots[used.len()..].iter().all(|it| *it == [0; SLOT])
    };
    used.iter().all(set::has_known_kind)
        && (used.windows(2).any(|it| is(&it[0], kind::FILE) && is(&it[1], kind::STREAM))
            || used.len() < slots.len() && is_tail())
}

/// The slots in these ranges, each with its offset.
pub(super) struct Slots {
    pub bytes: Vec<u8>,
    ranges: Vec<Range<u64>>,
    /// How many bytes come before each range.
    before: Vec<usize>,
}

impl Slots {
    pub fn read(storage: &dyn Storage, ranges: &[Range<u64>]) -> Self {
        let (mut bytes, mut before) = (Vec::new(), Vec::new());
        for range in ranges {
            let at = bytes.len();
            bytes.resize(at + (range.end - range.start) as usize, 0);
            read_salvaging(storage, range.start, &mut bytes[at..]);
            before.push(at);
        }
        Self { bytes, ranges: ranges.into(), before }
    }

    fn placed(&self, span: Range<usize>) -> Vec<(u64, Slot)> {
        let offset = |at: usize| {
            let range = self.before.partition_point(|it| *it <= at) - 1;
            self.ranges[range].start + (at - self.before[range]) as u64
        };
        span.map(|index| (offset(index * SLOT), slot::slots(&self.bytes)[index])).collect()
    }

    /// The clusters that `.` and `..` name.
    pub fn dots(&self) -> Option<(u32, u32)> {
        dot_targets(slot::slots(&self.bytes), &Geometry::ROOMY)
    }

    /// The files and directories, deleted ones too.
    pub fn nodes(&self, is_exfat: bool, page: CodePage) -> Vec<Node> {
        let slots = slot::slots(&self.bytes);
        if is_exfat {
            let live = set::items(slots, 0..slots.len(), false).filter_map(|(span, it)| {
                if let Item::File(set) = it { Some(set.node(self.placed(span), false)) } else { None }
            });
            let deleted = (0..slots.len()).filter_map(|at| {
                Set::undelete(&slots[at..]).map(|set| Set(&set).node(self.placed(at..at + set.len()), true))
            });
            return live.chain(deleted).collect();
        }
        let node = |name, short, span, is_deleted| {
            Entry::new(name, short, self.placed(span), is_deleted, FatType::Fat32, page).node
        };
        let live = items(slots, 0..slots.len()).filter_map(|item| {
            let short = *item
                .short
                .filter(|it| !it.name.is_dot() && !it.is_label() && !is_garbage(&it.slot(), &Geometry::ROOMY))?;
            Some(node(item.name(page), short, item.short_index() - item.bound().len()..item.span().end, false))
        });
        // Some drivers delete the dot entries too.
        let deleted = deleted_entries(slots, &Geometry::ROOMY, page).filter(|it| {
            !matches!(&it.short.name.0[1..3], b"  " | b". ") || !it.short.is_directory() || it.span.start > 1
        });
        live.chain(deleted.map(|it| node(it.name(page), it.short, it.span, true))).collect()
    }
}
