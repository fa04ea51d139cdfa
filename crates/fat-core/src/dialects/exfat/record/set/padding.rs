//! Keeps each set within two clusters, because some drivers cannot read one that touches three.

use super::FIRST_NAME_SLOT;
use super::entries::{UNITS_PER_SLOT, VACANT};
use crate::model::entry::slot::{SLOT, Slot};

/// A set of this many slots can start anywhere without touching three of the smallest clusters.
const SLOTS_THAT_NEED_NO_PADDING: usize = 17;
const MOST_PADDING: usize = 2;

/// Returns the number of unused slots that must come before a set of `count` slots that would start at index `at`.
pub(crate) fn padding(at: usize, count: usize, cluster_size: u32) -> usize {
    let per_cluster = cluster_size as usize / SLOT;
    let left_in_cluster = per_cluster - at % per_cluster;
    let touches_three_clusters = count > left_in_cluster + per_cluster;
    if touches_three_clusters && left_in_cluster <= MOST_PADDING { left_in_cluster } else { 0 }
}

/// Returns the number of slots for an entry with this name, including the padding that it may need.
pub(crate) fn slots_for(name: &str) -> usize {
    with_padding(FIRST_NAME_SLOT + name.encode_utf16().count().div_ceil(UNITS_PER_SLOT))
}

pub(crate) fn with_padding(slots: usize) -> usize {
    if slots > SLOTS_THAT_NEED_NO_PADDING { slots + MOST_PADDING } else { slots }
}

/// Adds a set to the slots of a directory.
pub(crate) fn append(slots: &mut Vec<Slot>, set: &[Slot], cluster_size: u32) {
    slots.resize(slots.len() + padding(slots.len(), set.len(), cluster_size), VACANT);
    slots.extend(set);
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_set_touches_three_clusters_or_takes_more_room_than_was_planned() {
        for at in 0..32 {
            for count in 3..=19 {
                let start = at + padding(at, count, 512);
                assert!((start + count - 1) / 16 - start / 16 <= 1, "{count} slots at {at}");
                assert!(start + count <= at + with_padding(count), "{count} slots at {at}");
            }
        }
    }
}
