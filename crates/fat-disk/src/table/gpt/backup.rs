//! Moves the backup of a GPT to the end of a disk that is larger than the table says (UEFI 2.10, section 5.3.2).

use std::io;

use fat_core::{Storage, StorageMut};

use super::PRIMARY_HEADER_LBA;
use super::header::Header;
use super::ownership::{check_backup_place, check_partitions_end_by};
use crate::Disk;
use crate::table::mbr::record::BootRecord;

/// Returns whether the backup was moved. It stays where it is if a partition or other data lies at the end. All else
/// in the table stays, and so does a hybrid MBR.
pub(crate) fn move_to_end(disk: &mut Disk) -> io::Result<bool> {
    let sector_size = disk.sector_size;
    let sector = u64::from(sector_size);
    let last_lba = (disk.size() / sector).saturating_sub(1);
    let Some(primary) = Header::read_primary(disk, sector_size) else { return Ok(false) };
    if primary.other_lba >= last_lba {
        return Ok(false);
    }
    let Some(array) = primary.find_array(disk) else { return Ok(false) };
    let Some(mbr) = BootRecord::read_strictly(disk, 0) else { return Ok(false) };
    if !mbr.entries().iter().any(|entry| entry.is_protective()) {
        return Ok(false);
    }
    let headers = primary.ending_at(last_lba, &array);
    let array_start = headers.backup_array_lba * sector;
    if headers.backup_array_lba <= primary.last_usable_lba
        || check_partitions_end_by(disk, array_start, sector_size, None).is_err()
        || check_backup_place(disk, &primary, &array, last_lba, None).is_err()
    {
        return Ok(false);
    }

    if let Some(old_backup) = primary.read_backup(disk) {
        disk.zero(old_backup.own_range())?;
    }
    disk.write_at(array_start, &array)?;
    disk.write_at(last_lba * sector, &headers.backup)?;
    disk.write_at(PRIMARY_HEADER_LBA * sector, &headers.primary)?;
    extend_protective_entry(disk, mbr, last_lba)?;
    Ok(true)
}

fn extend_protective_entry(disk: &mut Disk, mut mbr: BootRecord, last_lba: u64) -> io::Result<()> {
    if let [only] = mbr.entries()[..]
        && only.first_lba == PRIMARY_HEADER_LBA
    {
        mbr.set_length(only.number, last_lba);
        let field = BootRecord::length_field(only.number);
        disk.write_at(field.start as u64, &mbr.bytes[field])?;
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{GPT, blank_disk, bytes_of, disk_with_table, small_partitions};

    fn image_on_larger_card() -> Disk {
        let mut disk = disk_with_table(GPT, 2, 512);
        disk.resize(1000 * 512).unwrap();
        disk
    }

    #[test]
    fn a_moved_table_equals_one_that_was_made_for_the_card() {
        let mut moved = image_on_larger_card();
        assert!(move_to_end(&mut moved).unwrap());
        // The old array stays, where no reader looks for it.
        moved.zero(223 * 512..255 * 512).unwrap();
        let mut fresh = blank_disk(1000 * 512);
        GPT.write(&mut fresh, &small_partitions(2, 512), 512).unwrap();
        assert!(bytes_of(&moved) == bytes_of(&fresh));
        assert!(!move_to_end(&mut moved).unwrap());
    }

    #[test]
    fn foreign_bytes_at_the_end_keep_the_backup_where_it_is() {
        let mut disk = image_on_larger_card();
        disk.write_at(990 * 512, b"metadata").unwrap();
        let before = bytes_of(&disk);
        assert!(!move_to_end(&mut disk).unwrap());
        assert!(bytes_of(&disk) == before);
    }
}
