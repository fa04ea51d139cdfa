//! Recognises a disk. It has no magic, so its size, its FATs and its directory must all fit one machine.

use super::machine::{MACHINES, Maker};
use super::volume::{FREE, FUJITSU_ID, LAST, RESERVED, Volume};
use super::vote::{are_alike, is_rare};
use crate::dialects::single_slot_driver::member_in;
use crate::model::clusters::chain::{FIRST_CLUSTER, Link};
use crate::model::dialect::codec::{Codec, Member};
use crate::model::storage::{Storage, read_array, read_vec};

/// This many sound entries make a directory, even if its first sector is damaged.
const MANY_ENTRIES: usize = 8;

impl Volume {
    pub fn recognise(storage: &dyn Storage) -> Option<Self> {
        let candidates = MACHINES.iter().filter_map(|machine| machine.in_image(storage.size()));
        candidates.map(Self::new).find(|volume| volume.is_plausible(storage))
    }

    fn is_plausible(&self, storage: &dyn Storage) -> bool {
        let Ok(copies) = self.read_copies(storage) else { return false };
        let values = self.vote(&copies);
        let has_signs_of_machine = match self.geometry.machine.maker {
            Maker::Fujitsu => read_array(storage, self.geometry.id_sector()) == Some(FUJITSU_ID),
            Maker::Nec | Maker::Toshiba => self.is_directory_track_taken(&values) && do_two_copies_agree(&copies),
        };
        has_signs_of_machine
            && is_rare(self.impossible_values(&values), values.len())
            && values.iter().any(|value| *value != u32::from(RESERVED))
            && self.has_plausible_directory(storage, &values)
    }

    fn is_directory_track_taken(&self, values: &[u32]) -> bool {
        let mut entries = self.geometry.heap().cluster_numbers().zip(values);
        !entries.any(|(cluster, &value)| value == u32::from(FREE) && self.geometry.is_in_directory_track(cluster))
    }

    /// Counts the illegal values, and the links to a cluster that another link leads to as well. A sector of zeros or
    /// of text has many of those.
    fn impossible_values(&self, values: &[u32]) -> usize {
        let illegal = values.iter().filter(|&&value| matches!(self.meaning(value), Link::Invalid(_))).count();
        let links: Vec<u32> = values.iter().copied().filter(|value| *value < LAST).collect();
        let repeated = links.len() - count_distinct(links);
        illegal + repeated
    }

    /// Most entries must have a printable name, and start a chain that no other one does. A directory that lists
    /// hardly anything must be as a formatter leaves it, and its FAT must have a free cluster.
    fn has_plausible_directory(&self, storage: &dyn Storage, values: &[u32]) -> bool {
        let range = self.geometry.directory();
        let Ok(bytes) = read_vec(storage, range.start, (range.end - range.start) as usize) else { return false };
        let slot_size = self.codec.slot_size();
        // The damage may be in the first sector, so the entries after an end marker count too.
        let all: Vec<Member> = bytes.chunks_exact(slot_size).filter_map(|slot| member_in(&self.codec, slot)).collect();
        let sound = self.count_sound_entries(&all, values);
        let visible = self.codec.parse(&bytes, true).len();
        let has_many_sound_entries = sound >= MANY_ENTRIES && 4 * sound >= all.len();
        let are_most_visible_entries_sound = sound > 0 && 2 * sound >= visible && 8 * sound >= all.len();
        let is_last_slot_unused = bytes[bytes.len() - slot_size..].iter().all(|byte| *byte == FREE);
        let is_nearly_empty = visible <= 2 && is_last_slot_unused && values.contains(&FREE.into());
        has_many_sound_entries || are_most_visible_entries_sound || is_nearly_empty
    }

    fn count_sound_entries(&self, members: &[Member], values: &[u32]) -> usize {
        let mut starts = Vec::new();
        for member in members {
            let first = member.metadata.first;
            let is_printable = !member.name.contains("\\x");
            if is_printable && first != 0 && self.is_in_chain(values[(first - FIRST_CLUSTER) as usize]) {
                starts.push(first);
            }
        }
        count_distinct(starts)
    }
}

fn do_two_copies_agree(copies: &[Vec<u32>]) -> bool {
    [(0, 1), (0, 2), (1, 2)].into_iter().any(|(one, other)| are_alike(&copies[one], &copies[other]))
}

fn count_distinct(mut numbers: Vec<u32>) -> usize {
    numbers.sort_unstable();
    numbers.dedup();
    numbers.len()
}
