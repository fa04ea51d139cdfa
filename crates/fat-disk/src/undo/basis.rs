//! The hash of the tables and directories that a repair was decided on, and that it does not write.

use std::ops::Range;

use fat_core::Storage;
use rangemap::RangeSet;
use xxhash_rust::xxh3::Xxh3;

use super::read_leniently;
use crate::Disk;
use crate::disk::for_each_piece;

/// This is the smallest sector size. Stored hashes depend on it.
const UNIT: usize = 128;

/// Hashes each unit of `basis` with its offset, unless it starts in a `written` range.
///
/// Zeros at the end of a unit are left out, and so is a unit of only zeros. Holes then cost nothing, and a truncated
/// image has the same hash after a repair has extended it.
pub(super) fn hash_basis(volume: &Disk, basis: &[Range<u64>], written: &RangeSet<u64>) -> u128 {
    let mut hash = Xxh3::new();
    for range in basis {
        let present = range.start.min(volume.size())..range.end.min(volume.size());
        // This cannot fail, because what is unreadable counts as zeros.
        let _ = for_each_piece(present, |start, buffer| {
            let is_hole = volume.next_data(start) >= start + buffer.len() as u64;
            if !is_hole {
                read_leniently(volume, start, buffer);
                hash_units(&mut hash, start, buffer, written);
            }
            Ok(())
        });
    }
    hash.digest128()
}

fn hash_units(hash: &mut Xxh3, start: u64, bytes: &[u8], written: &RangeSet<u64>) {
    for (offset, unit) in (start..).step_by(UNIT).zip(bytes.chunks(UNIT)) {
        if let Some(last) = unit.iter().rposition(|&byte| byte != 0)
            && !written.contains(&offset)
        {
            hash.update(&offset.to_le_bytes());
            hash.update(&unit[..=last]);
        }
    }
}

#[cfg(test)]
mod tests {
    use fat_core::StorageMut;

    use super::*;
    use crate::testing::{disk_of, pattern};

    #[test]
    fn only_a_change_in_the_basis_that_the_repair_does_not_write_changes_the_hash() {
        let basis = [0..1024, 2048..8192];
        let written = RangeSet::from_iter(Some(512..1024));
        let mut disk = disk_of(&pattern(3000));
        let before = hash_basis(&disk, &basis, &written);
        disk.write_at(600, b"repaired").unwrap();
        disk.write_at(1500, b"file data").unwrap();
        disk.resize(8192).unwrap();
        assert_eq!(hash_basis(&disk, &basis, &written), before);
        disk.write_at(511, &[0]).unwrap();
        assert_ne!(hash_basis(&disk, &basis, &written), before);
    }
}
