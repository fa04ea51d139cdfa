//! The checksum of a set of directory entries.

use crate::model::entry::slot::Slot;

/// One step of a set's checksum, and of a name's hash.
pub(super) fn add_to_sum(sum: u16, byte: &u8) -> u16 {
    sum.rotate_right(1).wrapping_add((*byte).into())
}

/// The sum of the bytes before the checksum's own field, and the bytes after it.
fn start_sum(slots: &[Slot]) -> (u16, &[u8]) {
    (slots[0][..2].iter().fold(0, add_to_sum), &slots.as_flattened()[4..])
}

/// Section 6.3.3.
pub(crate) fn checksum(slots: &[Slot]) -> u16 {
    let (sum, rest) = start_sum(slots);
    rest.iter().fold(sum, add_to_sum)
}

/// Each step of a sum waits for the one before it, so four side by side take little longer than one.
fn four_checksums(sets: [&[Slot]; 4]) -> [u16; 4] {
    let started = sets.map(start_sum);
    let (mut sums, rests) = (started.map(|(sum, _)| sum), started.map(|(_, rest)| rest));
    let side_by_side = rests[0].iter().zip(rests[1]).zip(rests[2]).zip(rests[3]);
    let shared = side_by_side.len();
    for (((a, b), c), d) in side_by_side {
        sums = [add_to_sum(sums[0], a), add_to_sum(sums[1], b), add_to_sum(sums[2], c), add_to_sum(sums[3], d)];
    }
    std::array::from_fn(|lane| rests[lane][shared..].iter().fold(sums[lane], add_to_sum))
}

/// Whether the checksum of each set holds.
pub(super) fn are_sealed(sets: &[&[Slot]]) -> bool {
    let (groups, rest) = sets.as_chunks::<4>();
    let stated = |set: &[Slot]| u16::from_le_bytes([set[0][2], set[0][3]]);
    groups.iter().all(|group| four_checksums(*group) == group.map(stated))
        && rest.iter().all(|set| checksum(set) == stated(set))
}

/// Sets the count and the checksum.
pub(crate) fn seal(slots: &mut [Slot]) {
    slots[0][1] = (slots.len() - 1) as u8;
    let sum = checksum(slots);
    slots[0][2..4].copy_from_slice(&sum.to_le_bytes());
}
