//! Makes sure that a GPT can follow a resize without overwriting a boot loader or a partition.

use fat_core::Storage;

use super::Gpt;
use crate::table::gpt::ownership::{
    ChangedEntry, Obstacle, check_array_place, check_backup_place, check_partitions_end_by,
};
use crate::{Contents, Disk, Error, Partition, Result};

const MOVE_THE_ENTRIES: &str = "moving the GPT's entries away from that data, as sgdisk -j does, in a copy of the disk";
const FIT_THE_BACKUP: &str = "a complete or larger image; or sgdisk -e, if that data is not needed";

/// Returns the byte at which the GPT is to end, when `partition` gets `size` bytes on a disk that ends at `disk_end`.
pub(super) fn table_end(disk: &Disk, gpt: &Gpt, partition: &Partition, size: u64, disk_end: u64) -> Result<u64> {
    let refuse = |copy: &str, obstacle: Obstacle, advice: &str| {
        let problem = format!("its {copy} GPT cannot be rewritten: {obstacle}; nothing was written");
        Error::new(disk.path(), problem, advice)
    };
    check_primary_array(disk, gpt).map_err(|obstacle| refuse("primary", obstacle, MOVE_THE_ENTRIES))?;

    let old_lba = gpt.primary.other_lba;
    let has_old_backup = gpt.primary.read_backup(disk).is_some();
    if has_old_backup {
        // The volume can grow over this place, or the file can be cut before it.
        check_backup_place(disk, &gpt.primary, &gpt.array, old_lba, Some(partition.bytes()))
            .map_err(|obstacle| refuse("backup", obstacle, FIT_THE_BACKUP))?;
    }

    let last_lba = (disk_end / u64::from(partition.sector_size)).saturating_sub(1);
    let Err(obstacle) = check_new_backup(disk, gpt, partition, last_lba) else { return Ok(disk_end) };
    if old_lba < last_lba {
        let fits_old_table = partition.start + size <= backup_start(gpt, old_lba);
        if fits_old_table && check_new_backup(disk, gpt, partition, old_lba).is_ok() {
            return Ok(gpt.primary.sector_range(old_lba).end);
        }
        // A partition that grows beyond the table claims the rest of the card, with all that earlier use left there.
        let claims_rest = !fits_old_table || !has_old_backup;
        if claims_rest && matches!(obstacle, Obstacle::ForeignBytes(_)) && Contents::of(disk).raid_member().is_none() {
            return Ok(disk_end);
        }
    }
    Err(refuse("backup", obstacle, FIT_THE_BACKUP))
}

/// The byte at which a backup starts that has its header at `lba`.
fn backup_start(gpt: &Gpt, lba: u64) -> u64 {
    gpt.primary.sector_range(gpt.primary.array_lba_before(lba)).start
}

fn check_new_backup(disk: &Disk, gpt: &Gpt, resized: &Partition, lba: u64) -> std::result::Result<(), Obstacle> {
    check_partitions_end_by(disk, backup_start(gpt, lba), resized.sector_size, Some(resized.start))?;
    check_backup_place(disk, &gpt.primary, &gpt.array, lba, Some(resized.bytes()))
}

fn check_primary_array(disk: &Disk, Gpt { primary, array }: &Gpt) -> std::result::Result<(), Obstacle> {
    let start = primary.array_range(primary.array_lba).start;
    let mut found = vec![0; array.len()];
    disk.read_at(start, &mut found).map_err(|_| Obstacle::Unreadable(start))?;
    check_array_place(start, &found, array, primary.entry_bytes, ChangedEntry::Damaged)
}
