//! Reads a GPT from whichever of its parts survive.
//!
//! Either header can confirm either array, by its checksum. If no header confirms one, an array in its usual place is
//! believed if one of its partitions holds something known.

use fat_core::Storage;

use super::header::{Header, read_at_sector};
use super::{USUAL_ARRAY_BYTES, USUAL_ARRAY_LBA, USUAL_ENTRY_BYTES, array};
use crate::{Disk, Partition, PartitionTable};

const MIB: u64 = 1 << 20;

pub struct FoundTable {
    pub partitions: Vec<Partition>,
    /// Whether the checksum of the primary header holds.
    pub has_primary_header: bool,
}

/// `protected_end` is the last sector that the protective MBR covers. An image that was written to a larger card has
/// its backup there.
pub fn read_table(disk: &Disk, sector_size: u32, protected_end: Option<u64>) -> Option<FoundTable> {
    let mut backup_lbas = Vec::new();
    let primary = Header::read_primary(disk, sector_size);
    if let Some(header) = &primary {
        if let Some(array) = header.find_array(disk) {
            return Some(FoundTable { partitions: header.partitions(&array), has_primary_header: true });
        }
        backup_lbas.push(header.other_lba);
    }
    backup_lbas.extend(backup_places(disk, sector_size, protected_end));
    let partitions = read_by_backup_header(disk, &backup_lbas, sector_size)
        .or_else(|| find_credible_array(disk, &backup_lbas, sector_size))?;
    Some(FoundTable { partitions, has_primary_header: primary.is_some() })
}

/// Returns the sectors in which the backup header can be, if the primary one does not tell.
pub fn backup_places(disk: &Disk, sector_size: u32, protected_end: Option<u64>) -> Vec<u64> {
    let sector = u64::from(sector_size);
    let mut table_ends = vec![disk.without_trailer().size()];
    let listed = read_unconfirmed_array(disk, USUAL_ARRAY_LBA, sector_size).unwrap_or_default();
    if let Some(end) = listed.iter().map(|partition| partition.bytes().end).max()
        && end < disk.size()
    {
        // Partitioning tools leave the backup right after the last partition, or at the next mebibyte.
        table_ends.push(end + USUAL_ARRAY_BYTES + sector);
        table_ends.push((end + 1).next_multiple_of(MIB));
    }
    let mut places = Vec::from_iter(protected_end);
    places.extend(table_ends.into_iter().map(|end| (end / sector).saturating_sub(1)));
    places
}

fn read_by_backup_header(disk: &Disk, backup_lbas: &[u64], sector_size: u32) -> Option<Vec<Partition>> {
    backup_lbas.iter().find_map(|&lba| {
        let header = Header::read(disk, lba, sector_size)?;
        let array = header.find_array(disk)?;
        Some(header.partitions(&array))
    })
}

fn find_credible_array(disk: &Disk, backup_lbas: &[u64], sector_size: u32) -> Option<Vec<Partition>> {
    let array_sectors = USUAL_ARRAY_BYTES / u64::from(sector_size);
    let mut array_lbas = vec![USUAL_ARRAY_LBA];
    array_lbas.extend(backup_lbas.iter().filter_map(|lba| lba.checked_sub(array_sectors)));
    array_lbas
        .into_iter()
        .filter_map(|lba| read_unconfirmed_array(disk, lba, sector_size))
        .find(|partitions| is_credible(disk, partitions))
}

fn is_credible(disk: &Disk, partitions: &[Partition]) -> bool {
    partitions.iter().all(|partition| partition.start > 0 && partition.bytes().end <= disk.size())
        && partitions.iter().any(|partition| PartitionTable::of(disk).is_in_use(partition))
}

/// Returns the partitions of an array of the usual shape, whatever its checksum.
fn read_unconfirmed_array(disk: &Disk, lba: u64, sector_size: u32) -> Option<Vec<Partition>> {
    let bytes = read_at_sector(disk, lba, sector_size, USUAL_ARRAY_BYTES)?;
    Some(array::partitions(&bytes, USUAL_ENTRY_BYTES, sector_size))
}

#[cfg(test)]
mod tests {
    use fat_core::StorageMut;

    use crate::PartitionTable;
    use crate::testing::{GPT, disk_with_table, listing};

    const BOTH: [(u32, u64, u64); 2] = [(1, 100, 8), (2, 110, 8)];

    #[test]
    fn the_sector_size_is_found() {
        for sector_size in [512, 1024, 2048, 4096] {
            assert_eq!(listing(&disk_with_table(GPT, 2, sector_size)), BOTH);
        }
    }

    #[test]
    fn either_header_confirms_either_array() {
        for lost_sectors in [[1, 2], [1, 223], [255, 2], [255, 223]] {
            let mut disk = disk_with_table(GPT, 2, 512);
            for lba in lost_sectors {
                disk.write_at(lba * 512, &[0; 512]).unwrap();
            }
            assert_eq!(listing(&disk), BOTH, "{lost_sectors:?}");
        }
    }

    #[test]
    fn the_protective_entry_leads_to_the_backup_on_a_larger_card() {
        let mut disk = disk_with_table(GPT, 2, 512);
        disk.resize(3 << 20).unwrap();
        disk.write_at(512, &[0; 33 * 512]).unwrap();
        assert_eq!(listing(&disk), BOTH);
    }

    #[test]
    fn an_array_without_a_header_is_believed_only_if_a_partition_holds_something() {
        let mut disk = disk_with_table(GPT, 2, 512);
        disk.write_at(512, &[0; 512]).unwrap();
        disk.write_at(255 * 512, &[0; 512]).unwrap();
        assert!(PartitionTable::of(&disk).partitions().is_err());
        disk.write_at(110 * 512, b"hsqs").unwrap();
        assert_eq!(listing(&disk), BOTH);
    }

    #[test]
    fn a_gpt_under_a_newer_filesystem_does_not_count() {
        let mut disk = disk_with_table(GPT, 2, 512);
        disk.write_at(0, &[0; 512]).unwrap();
        assert_eq!(listing(&disk), BOTH);
        disk.write_at(0, b"XFSB").unwrap();
        assert_eq!(PartitionTable::of(&disk).partitions().unwrap(), None);
    }
}
