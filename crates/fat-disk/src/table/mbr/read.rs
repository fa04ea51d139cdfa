//! Lists the partitions of an MBR.

use super::record::{BootRecord, RecordEntry};
use super::{FIRST_LOGICAL_NUMBER, MAX_LOGICAL_PARTITIONS, type_code};
use crate::{Disk, Error, Partition, Result};

/// `entries` are those of the first sector.
pub fn read_partitions(disk: &Disk, entries: &[RecordEntry], sector_size: u32) -> Result<Vec<Partition>> {
    let mut partitions = Vec::new();
    for entry in entries.iter().filter(|entry| holds_data(entry)) {
        partitions.extend(partition_of(entry, entry.number, 0, sector_size));
    }
    if let Some(extended) = entries.iter().find(|entry| is_link(entry)) {
        partitions.extend(read_logical_partitions(disk, extended.first_lba, sector_size)?);
    }
    Ok(partitions)
}

/// Follows the chain of extended boot records, up to the first that is not valid. It need not ascend, and may loop.
fn read_logical_partitions(disk: &Disk, extended_lba: u64, sector_size: u32) -> Result<Vec<Partition>> {
    let mut partitions = Vec::new();
    let mut visited = vec![0];
    let mut record_lba = extended_lba;
    while let Some(record) = BootRecord::read_strictly(disk, record_lba * u64::from(sector_size)) {
        if visited.contains(&record_lba) || visited.len() > MAX_LOGICAL_PARTITIONS {
            let problem =
                format!("its extended partition loops, or has more than {MAX_LOGICAL_PARTITIONS} logical partitions");
            return Err(Error::new(disk.path(), problem, "fdisk, or --offset"));
        }
        visited.push(record_lba);

        // A logical partition counts from its own record, and a link from the extended partition.
        let entries = record.entries();
        if let Some(logical) = entries.iter().find(|entry| holds_data(entry)) {
            let number = FIRST_LOGICAL_NUMBER + partitions.len();
            partitions.extend(partition_of(logical, number, record_lba, sector_size));
        }
        let Some(link) = entries.iter().find(|entry| is_link(entry)) else { break };
        record_lba = extended_lba + link.first_lba;
    }
    Ok(partitions)
}

fn is_link(entry: &RecordEntry) -> bool {
    entry.is_extended() || type_code::SECURED_EXTENDED.contains(&entry.type_code)
}

fn holds_data(entry: &RecordEntry) -> bool {
    !is_link(entry) && entry.first_lba > 0 && entry.sectors > 0
}

fn partition_of(entry: &RecordEntry, number: usize, base_lba: u64, sector_size: u32) -> Option<Partition> {
    let mut partition = Partition::new(number, base_lba + entry.first_lba, entry.sectors, sector_size)?;
    partition.has_fat_type = type_code::is_fat(entry.type_code) || entry.type_code == type_code::EFI_SYSTEM;
    Some(partition)
}

#[cfg(test)]
mod tests {
    use fat_core::StorageMut;

    use crate::testing::{MBR, blank_disk, disk_with_table, listing};
    use crate::{Guid, NewPartition, PartitionTable};

    const FIRST_RECORD: u64 = 129 * 512;
    const SECOND_RECORD: u64 = 139 * 512;

    #[test]
    fn logical_partitions_are_numbered_from_five() {
        let expected = [(1, 100, 8), (2, 110, 8), (3, 120, 8), (5, 130, 8), (6, 140, 8), (7, 150, 8)];
        assert_eq!(listing(&disk_with_table(MBR, 6, 512)), expected);
    }

    #[test]
    fn a_chain_that_loops_is_refused() {
        let mut disk = disk_with_table(MBR, 6, 512);
        disk.write_at(SECOND_RECORD + 462 + 8, &[0; 4]).unwrap();
        assert!(PartitionTable::of(&disk).partitions().unwrap_err().to_string().contains("loops"));
    }

    #[test]
    fn a_chain_ends_at_a_link_beyond_the_disk() {
        let mut disk = disk_with_table(MBR, 6, 512);
        disk.write_at(FIRST_RECORD + 462 + 8, &[0xFF; 4]).unwrap();
        assert_eq!(listing(&disk).last(), Some(&(5, 130, 8)));
    }

    #[test]
    fn each_kind_of_extended_partition_is_followed() {
        for type_code in [0x05, 0x0F, 0x85, 0xC5, 0xD5] {
            let mut disk = disk_with_table(MBR, 6, 512);
            disk.write_at(494 + 4, &[type_code]).unwrap();
            assert_eq!(listing(&disk).len(), 6, "{type_code:#X}");
        }
    }

    #[test]
    fn a_chain_may_have_256_records_and_no_more() {
        for (logical, is_accepted) in [(256, true), (257, false)] {
            let partition = |index: u64| NewPartition::new(index * 1024..index * 1024 + 512, Guid::BASIC_DATA);
            let partitions: Vec<NewPartition> = (1..=3 + logical).map(partition).collect();
            let mut disk = blank_disk(1 << 20);
            MBR.write(&mut disk, &partitions, 512).unwrap();
            assert_eq!(PartitionTable::of(&disk).partitions().is_ok(), is_accepted);
        }
    }

    #[test]
    fn a_record_whose_entries_all_start_at_zero_is_no_table() {
        let mut disk = disk_with_table(MBR, 1, 512);
        disk.write_at(446 + 8, &[0; 4]).unwrap();
        assert_eq!(PartitionTable::of(&disk).partitions().unwrap(), None);
    }
}
