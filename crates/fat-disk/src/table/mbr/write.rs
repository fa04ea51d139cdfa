//! Writes a new MBR, with extended boot records if there are more than four partitions.

use std::io;

use fat_core::StorageMut;

use super::record::{BootRecord, NewEntry, Tracks};
use super::type_code;
use crate::{Disk, NewPartition};

const MAX_PRIMARY_PARTITIONS: usize = 4;

/// The MBR is written last, so that it never leads to a record that is not there yet.
pub fn write_table(
    disk: &mut Disk,
    signature: [u8; 4],
    tracks: Tracks,
    partitions: &[NewPartition],
    sector_size: u32,
) -> io::Result<()> {
    let needs_extended = partitions.len() > MAX_PRIMARY_PARTITIONS;
    let primary_count = if needs_extended { MAX_PRIMARY_PARTITIONS - 1 } else { partitions.len() };
    let (primary, logical) = partitions.split_at(primary_count);

    let mut entries: Vec<NewEntry> = primary.iter().map(|partition| data_entry(partition, 0, sector_size)).collect();
    if let [first, .., last] = logical {
        let sectors = record_lba(first, sector_size)..last.sectors(sector_size).end;
        write_chain(disk, tracks, logical, sector_size)?;
        entries.push(NewEntry { sectors, base_lba: 0, type_code: type_code::EXTENDED_LBA, is_active: false });
    }
    write_record(disk, 0, signature, &entries, tracks)
}

fn write_chain(disk: &mut Disk, tracks: Tracks, logical: &[NewPartition], sector_size: u32) -> io::Result<()> {
    let extended_lba = record_lba(&logical[0], sector_size);
    for (index, partition) in logical.iter().enumerate() {
        let own_lba = record_lba(partition, sector_size);
        let mut entries = vec![data_entry(partition, own_lba, sector_size)];
        if let Some(next) = logical.get(index + 1) {
            entries.push(NewEntry {
                sectors: record_lba(next, sector_size)..next.sectors(sector_size).end,
                base_lba: extended_lba,
                type_code: type_code::EXTENDED,
                is_active: false,
            });
        }
        write_record(disk, own_lba * u64::from(sector_size), [0; 4], &entries, tracks)?;
    }
    Ok(())
}

/// A logical partition has its record in the sector before it.
fn record_lba(logical: &NewPartition, sector_size: u32) -> u64 {
    logical.sectors(sector_size).start - 1
}

fn data_entry(partition: &NewPartition, base_lba: u64, sector_size: u32) -> NewEntry {
    NewEntry {
        sectors: partition.sectors(sector_size),
        base_lba,
        type_code: partition.type_code,
        is_active: partition.is_bootable,
    }
}

fn write_record(
    disk: &mut Disk,
    offset: u64,
    signature: [u8; 4],
    entries: &[NewEntry],
    tracks: Tracks,
) -> io::Result<()> {
    let mut record = BootRecord::read_unchecked(disk, offset)?;
    record.set_table(signature, entries, tracks);
    disk.write_at(offset, &record.bytes)
}

#[cfg(test)]
mod tests {
    use crate::testing::{MBR, bytes_of, disk_of, disk_with_table, listing};
    use crate::{Guid, NewPartition};

    #[test]
    fn the_boot_code_stays_and_all_after_it_is_replaced() {
        let mut disk = disk_of(&[0x90; 1024]);
        let mut partition = NewPartition::new(1 << 20..65 << 20, Guid::BASIC_DATA);
        partition.is_bootable = true;
        MBR.write(&mut disk, &[partition], 512).unwrap();
        let bytes = bytes_of(&disk);
        assert_eq!(bytes[..440], [0x90; 440]);
        assert_eq!(bytes[440..446], [1, 2, 3, 4, 0, 0]);
        assert_eq!(bytes[446..462], [0x80, 0x20, 0x21, 0, 0x0C, 0x49, 0x01, 0x08, 0, 8, 0, 0, 0, 0, 2, 0]);
        assert_eq!(bytes[462..510], [0; 48]);
        assert_eq!(bytes[510..513], [0x55, 0xAA, 0x90]);
    }

    #[test]
    fn the_fourth_partition_is_logical_only_if_there_is_a_fifth() {
        assert_eq!(listing(&disk_with_table(MBR, 4, 512))[3], (4, 130, 8));
        assert_eq!(listing(&disk_with_table(MBR, 5, 512))[3], (5, 130, 8));
    }
}
