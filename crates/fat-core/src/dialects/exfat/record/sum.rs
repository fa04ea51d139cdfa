//! The checksum of a set of directory entries (section 6.3.3).

use std::ops::Range;

use crate::model::entry::slot::Slot;

/// The place of `SecondaryCount` and of `SetChecksum` in the first slot of a set.
pub(super) const SECONDARY_COUNT: usize = 1;
const SET_CHECKSUM: Range<usize> = 2..4;

/// Does one step of the checksum of a set. The hash of a name has the same steps.
pub(super) fn add_to_sum(sum: u16, byte: &u8) -> u16 {
    sum.rotate_right(1).wrapping_add((*byte).into())
}

fn sum_before_field(slots: &[Slot]) -> u16 {
    slots[0][..SET_CHECKSUM.start].iter().fold(0, add_to_sum)
}

fn bytes_after_field(slots: &[Slot]) -> &[u8] {
    &slots.as_flattened()[SET_CHECKSUM.end..]
}

pub(crate) fn checksum(slots: &[Slot]) -> u16 {
    bytes_after_field(slots).iter().fold(sum_before_field(slots), add_to_sum)
}

/// Returns the checksum that a set has stored.
pub(super) fn stated_checksum(slots: &[Slot]) -> u16 {
    u16::from_le_bytes([slots[0][SET_CHECKSUM.start], slots[0][SET_CHECKSUM.start + 1]])
}

/// Each step of a sum waits for the one before it, so four sums side by side take little longer than one.
fn four_checksums(sets: [&[Slot]; 4]) -> [u16; 4] {
    let mut sums = sets.map(sum_before_field);
    let bytes = sets.map(bytes_after_field);
    let side_by_side = bytes[0].iter().zip(bytes[1]).zip(bytes[2]).zip(bytes[3]);
    let shortest = side_by_side.len();
    for (((first, second), third), fourth) in side_by_side {
        sums[0] = add_to_sum(sums[0], first);
        sums[1] = add_to_sum(sums[1], second);
        sums[2] = add_to_sum(sums[2], third);
        sums[3] = add_to_sum(sums[3], fourth);
    }
    std::array::from_fn(|index| bytes[index][shortest..].iter().fold(sums[index], add_to_sum))
}

/// Whether the checksum of each set is right.
pub(super) fn are_sealed(sets: &[&[Slot]]) -> bool {
    let (groups, rest) = sets.as_chunks::<4>();
    groups.iter().all(|group| four_checksums(*group) == group.map(stated_checksum))
        && rest.iter().all(|set| checksum(set) == stated_checksum(set))
}

/// Sets the count of secondary entries, and the checksum.
pub(crate) fn seal(slots: &mut [Slot]) {
    slots[0][SECONDARY_COUNT] = (slots.len() - 1) as u8;
    let sum = checksum(slots);
    slots[0][SET_CHECKSUM].copy_from_slice(&sum.to_le_bytes());
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_checksum_rotates_once_for_each_byte_but_its_own_two() {
        let mut slot = [0; 32];
        slot[..4].copy_from_slice(&[1, 0, 0xAB, 0xCD]);
        // After the first byte come 29 rotations to the right, which are the same as 3 to the left.
        assert_eq!(checksum(&[slot]), 0b1000);
    }
}
