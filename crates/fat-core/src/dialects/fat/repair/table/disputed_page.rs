//! A page of the FAT in which the copies differ, and the choice between the copies for each of its entries.

use std::ops::Range;

use super::noise::{has_invalid_entries, is_scattered};
use crate::dialects::fat::record::fat_type::{FIRST_CLUSTER, Link};
use crate::dialects::fat::record::geometry::Geometry;
use crate::dialects::fat::volume::page::PAGE_ENTRIES;
use crate::dialects::fat::volume::table_io::{page_bytes, read_page};
use crate::model::storage::{BLOCK, Storage};

/// How a block of a FAT looks. The best comes first.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Condition {
    Plausible,
    /// It has several links that lead to no cluster, as a sector does that was meant for another place.
    Flawed,
    /// It looks like noise, or like a volume that is fragmented to the last cluster.
    Scattered,
    /// It is unreadable, erased, or surely noise.
    Destroyed,
}

/// The page as one copy of the FAT has it.
pub(super) struct Version {
    pub copy: u32,
    bytes: Vec<u8>,
    /// The offsets in `bytes` of the blocks that cannot be read.
    unreadable: Vec<usize>,
    /// The condition of each block.
    conditions: Vec<Condition>,
}

impl Version {
    /// Whether this block can be read, and has the same bytes as in `merged`.
    pub fn agrees_with(&self, merged: &[u8], block: &Range<usize>) -> bool {
        !self.unreadable.contains(&block.start) && self.bytes[block.clone()] == merged[block.clone()]
    }

    /// A 12-bit entry can lie in two blocks. The worse of them counts.
    fn condition_of(&self, cell: &Range<usize>) -> Condition {
        self.conditions[cell.start / BLOCK].max(self.conditions[(cell.end - 1) / BLOCK])
    }
}

pub(super) struct DisputedPage<'a> {
    geometry: &'a Geometry,
    pub first_cluster: u32,
    /// The offset of the page within a FAT.
    pub offset: u64,
    /// One version for each copy. The one that wins a tie comes first.
    pub versions: Vec<Version>,
}

impl<'a> DisputedPage<'a> {
    pub fn read(storage: &dyn Storage, geometry: &'a Geometry, index: u32, preferred_copy: Option<u32>) -> Self {
        let mut page = Self {
            geometry,
            first_cluster: index * PAGE_ENTRIES,
            offset: page_bytes(geometry, index..index).start,
            versions: Vec::new(),
        };
        for copy in geometry.live_fats() {
            let (bytes, unreadable) = read_page(storage, geometry, copy, index);
            let conditions = page.judge_blocks(&bytes, &unreadable);
            page.versions.push(Version { copy, bytes, unreadable, conditions });
        }
        if let Some(position) = page.versions.iter().position(|version| Some(version.copy) == preferred_copy) {
            page.versions[..=position].rotate_right(1);
        }
        page
    }

    fn judge_blocks(&self, bytes: &[u8], unreadable: &[usize]) -> Vec<Condition> {
        let mut conditions = Vec::new();
        for (number, block) in bytes.chunks(BLOCK).enumerate() {
            if is_erased(block) || unreadable.contains(&(number * BLOCK)) {
                conditions.push(Condition::Destroyed);
            } else {
                conditions.push(self.judge_links(bytes, number));
            }
        }
        // The last few entries of a FAT are too few to be judged alone.
        let has_short_last_block = (1..=32).contains(&(bytes.len() % BLOCK));
        if has_short_last_block && let [.., before, last] = conditions.as_mut_slice() {
            *last = (*last).max(*before);
        }
        conditions
    }

    fn judge_links(&self, bytes: &[u8], block: usize) -> Condition {
        let fat_type = self.geometry.fat_type;
        let link_at = |index: u32| fat_type.decode(fat_type.read(bytes, index), self.geometry.end());
        let links = || self.entries_in(block).map(|index| (self.first_cluster + index, link_at(index)));
        let is_invalid = has_invalid_entries(links());
        if is_scattered(links()) {
            if is_invalid { Condition::Destroyed } else { Condition::Scattered }
        } else if is_invalid {
            Condition::Flawed
        } else {
            Condition::Plausible
        }
    }

    /// Returns the indices of the page's entries.
    pub fn entries(&self) -> Range<u32> {
        0..(self.geometry.end() - self.first_cluster).min(PAGE_ENTRIES)
    }

    /// Returns the indices of the entries that start in a block.
    fn entries_in(&self, block: usize) -> Range<u32> {
        let first_entry = |block: usize| {
            let bit = (block * BLOCK * 8) as u32;
            bit.div_ceil(self.geometry.fat_type.bits()).min(self.entries().end)
        };
        first_entry(block)..first_entry(block + 1)
    }

    /// Returns the byte range of each block within the page.
    pub fn blocks(&self) -> impl Iterator<Item = Range<usize>> + use<> {
        let length = self.versions[0].bytes.len();
        (0..length).step_by(BLOCK).map(move |start| start..length.min(start + BLOCK))
    }

    pub fn has_destroyed_block(&self) -> bool {
        self.versions.iter().any(|version| version.conditions.contains(&Condition::Destroyed))
    }

    /// Returns the offset within a FAT of the first block that cannot be read in any copy.
    pub fn first_unreadable(&self) -> Option<u64> {
        let block = self
            .blocks()
            .find(|block| self.versions.iter().all(|version| version.unreadable.contains(&block.start)))?;
        Some(self.offset + block.start as u64)
    }

    /// Chooses a value for each entry, and returns the page that results. `reject` gets each usable link that loses.
    pub fn merged(&self, mut reject: impl FnMut(u32, Link)) -> Vec<u8> {
        let fat_type = self.geometry.fat_type;
        let end = self.geometry.end();
        // The bytes after the last entry come from the copy whose last block looks best.
        let base = self.versions.iter().min_by_key(|version| version.conditions.last().copied());
        let mut merged = base.unwrap_or(&self.versions[0]).bytes.clone();
        for index in self.entries() {
            let cell = fat_type.cell(index);
            let cluster = self.first_cluster + index;
            let candidates =
                self.versions.iter().map(|version| (version.condition_of(&cell), fat_type.read(&version.bytes, index)));
            let best = candidates.clone().min_by_key(|&(condition, value)| (condition, self.weakness(cluster, value)));
            let chosen = best.map_or(0, |(_, value)| value);
            fat_type.write(&mut merged, index, chosen);
            for (condition, value) in candidates {
                let link = fat_type.decode(value, end);
                let is_usable = condition != Condition::Destroyed && matches!(link, Link::Next(_) | Link::End);
                if is_usable && cluster >= FIRST_CLUSTER && link != fat_type.decode(chosen, end) {
                    reject(cluster, link);
                }
            }
        }
        merged
    }

    /// Ranks the values of one entry whose blocks look equally good. The lowest wins.
    fn weakness(&self, cluster: u32, value: u32) -> u32 {
        let fat_type = self.geometry.fat_type;
        match cluster {
            0 => u32::from(!fat_type.is_media_entry(value)),
            // Of two possible values, the lower one has a health bit cleared.
            1 if fat_type.is_state_entry(value) => (value & fat_type.mask()) >> 4,
            1 => u32::MAX,
            _ => match fat_type.decode(value, self.geometry.end()) {
                // A driver reads the last cluster of a file whatever its link says, unless that is free.
                Link::Invalid(_) => 1,
                Link::Free => 2,
                _ => 0,
            },
        }
    }
}

/// Whether a block reads as erased flash. Its first and last bytes may belong to 12-bit entries of other blocks.
fn is_erased(block: &[u8]) -> bool {
    block.len() > 16 && block[1..block.len() - 1].iter().all(|&byte| byte == 0xFF)
}
