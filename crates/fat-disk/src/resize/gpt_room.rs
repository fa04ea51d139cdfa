//! Makes sure that the GPT can follow a resize without overwriting a boot loader or a partition.

use fat_core::Storage;

use crate::table::gpt::Header;
use crate::table::gpt_ownership::{ChangedEntry, Obstacle, check_array_place};
use crate::{Disk, Error, Partition, Result};

const MOVE_THE_ENTRIES: &str = "moving the GPT's entries away from that data, as sgdisk -j does, in a copy of the disk";
const FIT_THE_BACKUP: &str = "a complete or larger image; or sgdisk -e, if that data is not needed";

/// Returns the byte at which the GPT is to end, when `partition` gets `size` bytes on a disk that ends at `disk_end`.
pub(super) fn table_end(disk: &Disk, partition: &Partition, size: u64, disk_end: u64) -> Result<u64> {
    let refuse = |copy: &str, obstacle: Obstacle, advice: &str| {
        let problem = format!("its {copy} GPT cannot be rewritten: {obstacle}; nothing was written");
        Error::new(disk.path(), problem, advice)
    };
    let damaged = || Error::new(disk.path(), "its GPT is damaged", "gdisk, to repair it first");
    let primary = disk.gpt_header(1, partition.sector_size).ok_or_else(damaged)?;
    let array = disk.gpt_array(&primary).ok_or_else(damaged)?;
    check_primary_array(disk, &primary, &array).map_err(|obstacle| refuse("primary", obstacle, MOVE_THE_ENTRIES))?;

    let check_backup = |lba: u64| {
        let array_start = primary.sector_range(lba.saturating_sub(primary.array_sectors())).start;
        disk.check_partitions_end_by(array_start, partition.sector_size, Some(partition.start))?;
        disk.check_backup_place(&primary, &array, lba, Some(partition.bytes()))
    };
    let old_lba = primary.other_lba;
    let has_old_backup = old_lba > 1 && disk.gpt_header(old_lba, partition.sector_size).is_some();
    if has_old_backup {
        // The volume can grow over this place, or the file can be cut before it.
        disk.check_backup_place(&primary, &array, old_lba, Some(partition.bytes()))
            .map_err(|obstacle| refuse("backup", obstacle, FIT_THE_BACKUP))?;
    }
    let last_lba = (disk_end / u64::from(partition.sector_size)).saturating_sub(1);
    let Err(obstacle) = check_backup(last_lba) else { return Ok(disk_end) };
    if old_lba < last_lba {
        let old_array = primary.sector_range(old_lba.saturating_sub(primary.array_sectors())).start;
        if partition.start + size <= old_array && check_backup(old_lba).is_ok() {
            return Ok(primary.sector_range(old_lba).end);
        }
        // To grow beyond the end of the table is to claim the rest of the card, with what its earlier use left there.
        let is_claimed = partition.start + size > old_array || !has_old_backup;
        if is_claimed && matches!(obstacle, Obstacle::ForeignBytes(_)) && disk.member_of_array().is_none() {
            return Ok(disk_end);
        }
    }
    Err(refuse("backup", obstacle, FIT_THE_BACKUP))
}

fn check_primary_array(disk: &Disk, primary: &Header, array: &[u8]) -> std::result::Result<(), Obstacle> {
    let start = primary.array_range(primary.array_lba).start;
    let mut found = vec![0; array.len()];
    disk.read_at(start, &mut found).map_err(|_| Obstacle::Unreadable(start))?;
    check_array_place(start, &found, array, primary.entry_bytes, ChangedEntry::Damaged)
}
