//! Finds the volumes of a disk that has lost its partition table.

use fat_core::{Observer, Storage, read_salvaging};

use super::Contents;
use crate::Disk;

pub(super) const SECTOR: u64 = 512;
pub(super) const TRACK: u64 = 63 * SECTOR;
pub(super) const CYLINDER: u64 = 255 * TRACK;
pub(super) const MIB: u64 = 1 << 20;
/// Every sector is looked at until so much was read. After that, only the usual starts of partitions are.
const THOROUGH_BYTES: u64 = 2 << 30;
const MAX_VOLUMES: usize = 16;
/// A boot sector starts with one of these instructions.
const JUMPS: [u8; 2] = [0xEB, 0xE9];

type Sector = [u8; SECTOR as usize];

impl Contents<'_> {
    /// Returns the ranges that start with a valid boot sector, in ascending order.
    ///
    /// A disk image that is stored as a file has a boot sector too. So after a directory that belongs to none of the
    /// volumes found, a boot sector counts only if it states its own place.
    pub fn search_volumes(self, observer: &dyn Observer) -> Vec<Disk> {
        let disk = self.disk;
        let mut found = Vec::new();
        let mut has_stray_directory = false;
        let mut buffer = Vec::new();
        let mut bytes_read = 0;
        let mut offset = SECTOR;
        while offset < disk.size() && found.len() < MAX_VOLUMES && !observer.is_cancelled() {
            observer.progress("Looking for a volume", offset, disk.size());
            let length = if bytes_read < THOROUGH_BYTES { MIB } else { SECTOR };
            buffer.resize(length.min(disk.size() - offset) as usize, 0);
            read_salvaging(disk, offset, &mut buffer);
            bytes_read += length;

            let mut searched_end = offset + length;
            let (sectors, _) = buffer.as_chunks();
            for (start, sector) in (offset..).step_by(SECTOR as usize).zip(sectors) {
                has_stray_directory |= starts_directory(sector);
                if let Some(candidate) = self.volume_at(start, sector)
                    && (candidate.states_its_place || !has_stray_directory)
                {
                    searched_end = start + candidate.disk.size();
                    found.push(candidate.disk);
                    break;
                }
            }

            let next_data = disk.next_data(searched_end) / SECTOR * SECTOR;
            offset = searched_end.max(next_data).next_multiple_of(SECTOR);
            if bytes_read >= THOROUGH_BYTES {
                offset = next_usual_start(offset);
            }
        }
        found
    }

    fn volume_at(self, offset: u64, sector: &Sector) -> Option<Candidate> {
        if !JUMPS.contains(&sector[0]) {
            return None;
        }
        let rest = self.disk.slice(offset, None).ok()?;
        let volume = Contents::of(&rest).open_sound_volume()?;
        let stated_start = volume.layout().hidden_sectors.saturating_mul(volume.heap().sector_size.into());
        let disk = rest.slice(0, Some(volume.heap().size)).ok()?;
        Some(Candidate { disk, states_its_place: stated_start == rest.start() })
    }
}

struct Candidate {
    disk: Disk,
    states_its_place: bool,
}

fn starts_directory(sector: &Sector) -> bool {
    let has_fat_dot_entry = sector.starts_with(b".          \x10");
    let has_exfat_entry_set = sector[0] == 0x85 && sector[32] == 0xC0 && sector[64] == 0xC1;
    has_fat_dot_entry || has_exfat_entry_set
}

/// Partitioning tools start a partition at a mebibyte, at a cylinder, or one track after a cylinder.
fn next_usual_start(offset: u64) -> u64 {
    let after_track = offset.saturating_sub(TRACK).next_multiple_of(CYLINDER) + TRACK;
    offset.next_multiple_of(MIB).min(offset.next_multiple_of(CYLINDER)).min(after_track)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_far_search_visits_mebibytes_cylinders_and_second_tracks() {
        assert_eq!(next_usual_start(7 * MIB), 7 * MIB);
        assert_eq!(next_usual_start(7 * MIB + SECTOR), CYLINDER);
        assert_eq!(next_usual_start(CYLINDER + SECTOR), CYLINDER + TRACK);
        assert_eq!(next_usual_start(CYLINDER + TRACK + SECTOR), 8 * MIB);
    }
}
