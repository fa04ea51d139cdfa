//! Decides whether the bytes in the place of a GPT may be overwritten.
//!
//! Boards keep boot loaders over the unused entries, and RAID keeps its metadata in the last sectors. So a place is
//! written only if it is blank, or if it still has an identifier of this table, which chance cannot supply.

use std::fmt;
use std::ops::Range;

use fat_core::Storage;

use super::array::{FIRST_LBA, LAST_LBA, TYPE_GUID, UNIQUE_GUID};
use super::header::Header;
use crate::fill::is_blank;
use crate::table::mbr::record::BootRecord;
use crate::{Disk, PartitionTable};

const FIRST_AND_LAST_LBA: Range<usize> = FIRST_LBA.start..LAST_LBA.end;

/// Why a part of a GPT cannot be written.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Obstacle {
    /// The offset of the first entry or header that is not proven to be the table's own.
    ForeignBytes(u64),
    /// The number of a partition that lies there.
    Partition(u32),
    /// The offset of sectors that cannot be read.
    Unreadable(u64),
}

impl fmt::Display for Obstacle {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::ForeignBytes(offset) => write!(
                formatter,
                "the data at byte {offset} is not proven to belong to the table, and may be a boot loader"
            ),
            Self::Partition(number) => write!(formatter, "partition {number} is in the way"),
            Self::Unreadable(offset) => write!(formatter, "the sectors at byte {offset} cannot be read"),
        }
    }
}

/// What an entry is taken for that belongs to the same partition as the wanted one, but has other bytes.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum ChangedEntry {
    /// The header of its copy has the checksum of the wanted array.
    Damaged,
    /// No header tells which of the two is right.
    MayBeNewer,
}

fn is_same_partition(found: &[u8], wanted: &[u8]) -> bool {
    let is_kept = |field: Range<usize>| !is_blank(&wanted[field.clone()]) && found[field.clone()] == wanted[field];
    is_kept(UNIQUE_GUID) || is_kept(TYPE_GUID) && is_kept(FIRST_AND_LAST_LBA)
}

/// Tells whether `wanted` may replace the array `found`, which lies at `offset`.
pub(crate) fn check_array_place(
    offset: u64,
    found: &[u8],
    wanted: &[u8],
    entry_bytes: usize,
    changed: ChangedEntry,
) -> Result<(), Obstacle> {
    for (index, (found, wanted)) in found.chunks_exact(entry_bytes).zip(wanted.chunks_exact(entry_bytes)).enumerate() {
        let is_damaged = changed == ChangedEntry::Damaged && is_same_partition(found, wanted);
        if found != wanted && !is_blank(found) && !is_damaged {
            return Err(Obstacle::ForeignBytes(offset + (index * entry_bytes) as u64));
        }
    }
    Ok(())
}

/// Tells whether a backup of this GPT may be written with its header at `lba`. That can lie beyond the end of a file
/// that is about to grow. `given_up` is a partition that makes room for it. Other partitions are not looked at.
pub(crate) fn check_backup_place(
    disk: &Disk,
    primary: &Header,
    array: &[u8],
    lba: u64,
    given_up: Option<Range<u64>>,
) -> Result<(), Obstacle> {
    let sector = u64::from(primary.sector_size);
    let start = primary.sector_range(primary.array_lba_before(lba)).start;
    let array_room = (primary.array_sectors() * sector) as usize;
    let mut place = vec![0; array_room + sector as usize];
    let present = disk.size().saturating_sub(start).min(place.len() as u64) as usize;
    if present > 0 {
        disk.read_at(start, &mut place[..present]).map_err(|_| Obstacle::Unreadable(start))?;
    }

    // What may be overwritten anyway counts as blank.
    let mut expendable = Vec::from_iter(given_up);
    expendable.extend(intact_parts(disk, primary.other_lba, primary.sector_size));
    expendable.extend(intact_parts(disk, lba, primary.sector_size));
    for range in expendable {
        let index_of = |offset: u64| offset.saturating_sub(start).min(place.len() as u64) as usize;
        let part = index_of(range.start)..index_of(range.end);
        place[part].fill(0);
    }

    let (found_array, found_header) = place.split_at(array_room);
    check_array_place(start, found_array, array, primary.entry_bytes, ChangedEntry::Damaged)?;
    if is_blank(found_header) || primary.is_remnant(found_header) {
        return Ok(());
    }
    Err(Obstacle::ForeignBytes(start + array_room as u64))
}

/// Returns the bytes of the header at `lba` and of its array, as far as their checksums hold.
fn intact_parts(disk: &Disk, lba: u64, sector_size: u32) -> Vec<Range<u64>> {
    let Some(header) = Header::read(disk, lba, sector_size) else { return Vec::new() };
    let mut parts = vec![header.own_range()];
    if header.read_array(disk, header.array_lba).is_some() {
        parts.push(header.array_range(header.array_lba));
    }
    parts
}

/// Tells whether all partitions end at or before `limit`, those of a hybrid MBR too. The one that starts at `resized`
/// is left out.
pub(crate) fn check_partitions_end_by(
    disk: &Disk,
    limit: u64,
    sector_size: u32,
    resized: Option<u64>,
) -> Result<(), Obstacle> {
    let is_in_the_way = |bytes: Range<u64>| bytes.end > limit && Some(bytes.start) != resized;
    for partition in PartitionTable::of(disk).partitions().ok().flatten().unwrap_or_default() {
        if is_in_the_way(partition.bytes()) {
            return Err(Obstacle::Partition(partition.number));
        }
    }
    let Some(mbr) = BootRecord::read(disk, 0) else { return Ok(()) };
    for entry in mbr.entries() {
        if !entry.is_protective() && is_in_the_way(entry.bytes(sector_size)) {
            return Err(Obstacle::Partition(entry.number as u32));
        }
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    /// One entry in use, and three unused ones.
    fn array() -> Vec<u8> {
        let mut bytes: Vec<u8> = (1..=128).collect();
        bytes.resize(512, 0);
        bytes
    }

    fn check(found: &[u8], changed: ChangedEntry) -> Result<(), Obstacle> {
        check_array_place(1024, found, &array(), 128, changed)
    }

    #[test]
    fn a_blank_place_may_be_written() {
        assert_eq!(check(&[0; 512], ChangedEntry::MayBeNewer), Ok(()));
        assert_eq!(check(&[0xFF; 512], ChangedEntry::MayBeNewer), Ok(()));
    }

    #[test]
    fn a_changed_entry_is_overwritten_only_if_a_header_proves_it_wrong() {
        for offset in 0..128 {
            let mut found = array();
            found[offset] ^= 0x40;
            assert_eq!(check(&found, ChangedEntry::Damaged), Ok(()));
            assert_eq!(check(&found, ChangedEntry::MayBeNewer), Err(Obstacle::ForeignBytes(1024)));
        }
    }

    #[test]
    fn any_byte_in_an_unused_entry_is_foreign() {
        let mut found = array();
        found[500] = 1;
        assert_eq!(check(&found, ChangedEntry::Damaged), Err(Obstacle::ForeignBytes(1024 + 384)));
    }
}
