//! The entry of a partition in its MBR or GPT, and how far that can grow.

use fat_core::{Storage, System};

use crate::table::gpt::{crc32, number_at};
use crate::{Disk, Error, Partition, Result};

const FIRST_ENTRY: usize = 446;
const PROTECTIVE: u8 = 0xEE;

/// Bytes and where they go, in groups with a flush after each.
pub(super) type Writes = Vec<Vec<(u64, Vec<u8>)>>;

pub(super) struct Entry {
    partition: Partition,
    /// The offset and the bytes of the boot record that lists it, or else of the MBR if there is one.
    record: Option<(u64, [u8; 512])>,
    /// Where in that its entry is.
    place: Option<usize>,
    /// The primary header's sector, and the array.
    gpt: Option<(Vec<u8>, Vec<u8>)>,
    /// Where the next thing starts that is not to be touched.
    pub barrier: u64,
}

fn put(bytes: &mut [u8], at: usize, width: usize, value: u64) {
    bytes[at..at + width].copy_from_slice(&value.to_le_bytes()[..width]);
}

/// The place, type, first sector and length of each entry that is in use.
fn listed(record: &[u8; 512]) -> impl Iterator<Item = (usize, u8, u64, u64)> {
    let entries = (FIRST_ENTRY..510)
        .step_by(16)
        .map(|at| (at, record[at + 4], number_at(record, at + 8, 4), number_at(record, at + 12, 4)));
    entries.filter(|it| it.1 != 0 && it.3 != 0)
}

impl Entry {
    pub fn find(disk: &Disk, partition: Partition, all: &[Partition]) -> Result<Self> {
        let (sector, start) = (u64::from(partition.sector_size), partition.start);
        let read = |offset: u64| {
            let mut record = [0; 512];
            (disk.read_at(offset, &mut record).is_ok() && record[510..] == [0x55, 0xAA]).then_some((offset, record))
        };
        let others = all.iter().filter(|it| it.number != partition.number && it.start + it.size > start);
        let barrier = others.map(|it| it.start.max(start)).min().unwrap_or(u64::MAX);
        let mut it = Self { partition, record: read(0), place: None, gpt: None, barrier };
        if it
            .record
            .as_ref()
            .is_none_or(|(_, mbr)| listed(mbr).all(|it| it.2 == 0) || listed(mbr).any(|it| it.1 == PROTECTIVE))
        {
            let damaged = || Error::new(disk.path(), "its GPT is damaged", "gdisk, to repair it first");
            let header = disk.gpt_header(1, partition.sector_size).ok_or_else(damaged)?;
            let mut bytes = vec![0; sector as usize];
            disk.read_at(sector, &mut bytes).map_err(Error::io(disk.path(), "read its GPT"))?;
            it.gpt = Some((bytes, disk.gpt_array(&header, partition.sector_size).ok_or_else(damaged)?));
        } else {
            it.barrier = it.barrier.min(start + u64::from(u32::MAX) * sector);
        }
        let (mut next, mut extended) = (it.record, None);
        for _ in 0..=all.len() + 256 {
            let Some((offset, record)) = next.take() else { break };
            for (place, kind, first, count) in listed(&record).filter(|it| it.1 != PROTECTIVE) {
                let is_link = matches!(kind, 0x05 | 0x0F | 0x85);
                let at = if is_link { extended.unwrap_or(0) } else { offset } + first * sector;
                if at > start {
                    it.barrier = it.barrier.min(at);
                } else if is_link && extended.is_none() && start < at + count * sector {
                    it.barrier = it.barrier.min(at + count * sector);
                } else if at == start && !is_link {
                    (it.record, it.place) = (Some((offset, record)), Some(place));
                }
                if is_link {
                    (next, extended) = (read(at), extended.or(Some(at)));
                }
            }
        }
        Ok(it)
    }

    /// The bytes that a GPT's backup takes at the end of the disk.
    pub fn tail(&self) -> u64 {
        let sector = u64::from(self.partition.sector_size);
        self.gpt.as_ref().map_or(0, |(_, array)| (array.len() as u64).next_multiple_of(sector) + sector)
    }

    /// Where a GPT's backup header is now, if it is there.
    pub fn old_backup(&self, disk: &Disk) -> Option<u64> {
        let (lba, size) = (number_at(&self.gpt.as_ref()?.0, 32, 8), self.partition.sector_size);
        disk.gpt_header(lba, size).filter(|_| lba > 1).map(|_| lba * u64::from(size))
    }

    /// What gives the partition `size` bytes on a disk of `disk_size`. `new_system` is set if the filesystem changes.
    pub fn writes(&self, size: u64, disk_size: u64, new_system: Option<System>) -> Writes {
        let sector = u64::from(self.partition.sector_size);
        let (first, count, last_lba) = (self.partition.start / sector, size.div_ceil(sector), disk_size / sector - 1);
        let mut groups = vec![Vec::new(), Vec::new()];
        if let Some((mut header, mut array)) = self.gpt.clone() {
            let (entry_bytes, backup_array) = (number_at(&header, 84, 4) as usize, last_lba + 1 - self.tail() / sector);
            put(&mut array, (self.partition.number as usize - 1) * entry_bytes + 40, 8, first + count - 1);
            put(&mut header, 48, 8, backup_array - 1);
            put(&mut header, 88, 4, crc32(&array).into());
            // UEFI 2.10, section 5.3.2: the backup is written first.
            for (group, [own, other, at]) in
                groups.iter_mut().zip([[last_lba, 1, backup_array], [1, last_lba, number_at(&header, 72, 8)]])
            {
                [(16, 4, 0), (24, 8, own), (32, 8, other), (72, 8, at)]
                    .into_iter()
                    .for_each(|(at, width, value)| put(&mut header, at, width, value));
                let sum = crc32(&header[..number_at(&header, 12, 4) as usize]);
                put(&mut header, 16, 4, sum.into());
                group.extend([(at * sector, array.clone()), (own * sector, header.clone())]);
            }
        }
        if let Some((offset, mut record)) = self.record {
            if let Some(at) = self.place {
                put(&mut record, at + 12, 4, count.min(u32::MAX.into()));
                record[at + 5..at + 8].copy_from_slice(&chs(first + count - 1));
                if let Some(system) =
                    new_system.filter(|_| matches!(record[at + 4], 0x01 | 0x04 | 0x06 | 0x07 | 0x0B | 0x0C | 0x0E))
                {
                    record[at + 4] = match system {
                        System::Fat12 => 0x01,
                        System::Fat16 => 0x0E,
                        System::Fat32 => 0x0C,
                        _ => 0x07,
                    };
                }
            } else if let [(at, PROTECTIVE, 1, _)] = listed(&record).collect::<Vec<_>>()[..] {
                put(&mut record, at + 12, 4, last_lba.min(u32::MAX.into()));
            }
            groups[1].push((offset, record.into()));
        }
        groups
    }
}

/// With 255 heads and 63 sectors, as every BIOS since 1995 translates.
fn chs(lba: u64) -> [u8; 3] {
    match (lba / (255 * 63), lba / 63 % 255, lba % 63 + 1) {
        (cylinder @ ..1024, head, sector) => [head as u8, (sector | cylinder >> 8 << 6) as u8, cylinder as u8],
        _ => [0xFE, 0xFF, 0xFF],
    }
}
