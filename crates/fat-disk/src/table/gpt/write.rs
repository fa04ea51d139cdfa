//! Writes a new GPT: both copies, and the protective MBR.

use std::collections::HashSet;
use std::io;
use std::ops::Range;

use fat_core::{Storage, StorageMut};

use super::header::HeaderPair;
use super::{PRIMARY_HEADER_LBA, USUAL_ARRAY_BYTES, USUAL_ARRAY_LBA, USUAL_ENTRY_BYTES, array};
use crate::table::mbr::record::{BootRecord, ENTRIES, RECORD_BYTES};
use crate::{Disk, Guid, NewPartition};

const MAX_PARTITIONS: usize = USUAL_ARRAY_BYTES as usize / USUAL_ENTRY_BYTES;

/// Nothing is written if the partitions are impossible. The bytes after each header in its sector stay as they are.
pub fn write_table(disk: &mut Disk, guid: Guid, partitions: &[NewPartition], sector_size: u32) -> io::Result<()> {
    let partitions = &partitions[..partitions.len().min(MAX_PARTITIONS)];
    let sector = u64::from(sector_size);
    let array_sectors = USUAL_ARRAY_BYTES.div_ceil(sector);
    let last_lba = (disk.size() / sector).saturating_sub(1);
    let usable_sectors = USUAL_ARRAY_LBA + array_sectors..last_lba.saturating_sub(array_sectors);
    check_guids(partitions)?;
    check_places(partitions, &usable_sectors, sector_size)?;

    let mut array = vec![0; USUAL_ARRAY_BYTES as usize];
    for (entry, partition) in array.chunks_exact_mut(USUAL_ENTRY_BYTES).zip(partitions) {
        array::fill_entry(entry, partition, sector_size);
    }
    let headers = HeaderPair::new(guid, &array, usable_sectors, last_lba);
    let mut mbr = BootRecord { offset: 0, bytes: [0; RECORD_BYTES] };
    mbr.make_protective(last_lba);

    disk.write_at(PRIMARY_HEADER_LBA * sector, &headers.primary)?;
    disk.write_at(USUAL_ARRAY_LBA * sector, &array)?;
    disk.write_at(last_lba * sector, &headers.backup)?;
    disk.write_at(headers.backup_array_lba * sector, &array)?;
    disk.write_at(ENTRIES.start as u64, &mbr.bytes[ENTRIES.start..])
}

fn check_guids(partitions: &[NewPartition]) -> io::Result<()> {
    let distinct: HashSet<[u8; 16]> = partitions.iter().map(|partition| partition.guid.0).collect();
    if distinct.len() < partitions.len() {
        return Err(io::Error::other("conflict of partition GUIDs"));
    }
    Ok(())
}

fn check_places(partitions: &[NewPartition], usable_sectors: &Range<u64>, sector_size: u32) -> io::Result<()> {
    let impossible = || {
        io::Error::other(
            "invalid partition boundaries: partitions must have positive size, must not overlap, \
             and must fit within the disk",
        )
    };
    let mut places: Vec<Range<u64>> = partitions.iter().map(|partition| partition.sectors(sector_size)).collect();
    places.sort_unstable_by_key(|sectors| sectors.start);
    let mut first_free = usable_sectors.start;
    for sectors in places {
        if sectors.is_empty() || sectors.start < first_free {
            return Err(impossible());
        }
        first_free = sectors.end;
    }
    if first_free > usable_sectors.end {
        return Err(impossible());
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::table::gpt::header::Header;
    use crate::testing::{GPT, blank_disk, bytes_of, disk_of, disk_with_table, small_partitions};

    /// Whether partitions with these first and last sectors are accepted on a disk of 256 sectors.
    fn is_accepted(places: &[(u64, u64)]) -> bool {
        let mut partitions = Vec::new();
        for (index, (first, last)) in (0..).zip(places) {
            partitions.push(NewPartition::new(first * 512..(last + 1) * 512, Guid::random([index; 16])));
        }
        let mut disk = blank_disk(256 * 512);
        let is_written = GPT.write(&mut disk, &partitions, 512).is_ok();
        assert_eq!(bytes_of(&disk).iter().any(|byte| *byte != 0), is_written);
        is_written
    }

    #[test]
    fn the_usable_sectors_lie_between_the_two_arrays() {
        for (sector_size, first_usable, last_usable) in [(512, 34, 222), (4096, 6, 250)] {
            let disk = disk_with_table(GPT, 1, sector_size);
            let primary = Header::read_primary(&disk, sector_size).unwrap();
            let backup = Header::read(&disk, 255, sector_size).unwrap();
            assert_eq!((primary.first_usable_lba, primary.last_usable_lba), (first_usable, last_usable));
            assert_eq!((primary.array_lba, backup.array_lba), (2, last_usable + 1));
            assert!(primary.describes_same_table(&backup));
        }
    }

    #[test]
    fn partitions_must_lie_in_the_usable_sectors_and_apart() {
        assert!(is_accepted(&[(100, 222), (34, 99)]));
        assert!(!is_accepted(&[(33, 99)]));
        assert!(!is_accepted(&[(100, 223)]));
        assert!(!is_accepted(&[(100, 222), (34, 100)]));
        assert!(!is_accepted(&[(100, 99)]));
    }

    #[test]
    fn two_partitions_may_not_share_a_guid() {
        let mut partitions = small_partitions(2, 512);
        partitions[1].guid = partitions[0].guid;
        let error = GPT.write(&mut blank_disk(256 * 512), &partitions, 512).unwrap_err();
        assert!(error.to_string().contains("GUID"), "{error}");
    }

    #[test]
    fn a_disk_without_room_for_both_copies_is_refused() {
        assert!(GPT.write(&mut blank_disk(67 * 512), &[], 512).is_ok());
        for sectors in [0, 1, 33, 66] {
            assert!(GPT.write(&mut blank_disk(sectors * 512), &[], 512).is_err(), "{sectors}");
        }
    }

    #[test]
    fn the_boot_code_and_the_usable_sectors_stay() {
        let mut disk = disk_of(&vec![0x90; 256 * 512]);
        GPT.write(&mut disk, &small_partitions(2, 512), 512).unwrap();
        let bytes = bytes_of(&disk);
        assert!(bytes[..446].iter().chain(&bytes[34 * 512..223 * 512]).all(|byte| *byte == 0x90));
    }
}
