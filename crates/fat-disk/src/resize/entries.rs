//! The entry of a partition in its MBR or GPT, and how far that can grow.

use fat_core::{Storage, System};

use crate::table::gpt::{crc32, number_at};
use crate::{Disk, Error, Partition, Result};

const FIRST_ENTRY: usize = 446;
const PROTECTIVE: u8 = 0xEE;

/// Bytes and where they go, in groups with a flush after each.
pub(super) type Writes = Vec<Vec<(u64, Vec<u8>)>>;

pub(super) struct Entry {
    pub partition: Partition,
    /// The offset and the bytes of the boot record that lists it, or else of the MBR if there is one.
    record: Option<(u64, [u8; 512])>,
    /// Where in that its entry is.
    place: Option<usize>,
    /// The primary header's sector, and the array.
    gpt: Option<(Vec<u8>, Vec<u8>)>,
    /// For a logical partition, the entries that enclose it: the extended partition's, and the link to its record.
    enclosing: Vec<Enclosing>,
    /// Where the next thing starts that is not to be touched.
    pub barrier: u64,
}

/// An entry of type "extended".
struct Enclosing {
    /// The offset and the bytes of the boot record that has it.
    record: (u64, [u8; 512]),
    place: usize,
    /// The byte at which it starts.
    start: u64,
}

fn put(bytes: &mut [u8], at: usize, width: usize, value: u64) {
    bytes[at..at + width].copy_from_slice(&value.to_le_bytes()[..width]);
}

/// The place, type, first sector and length of each entry that is in use.
fn listed(record: &[u8; 512]) -> impl Iterator<Item = (usize, u8, u64, u64)> {
    let entries = (FIRST_ENTRY..510)
        .step_by(16)
        .map(|at| (at, record[at + 4], number_at(record, at + 8, 4), number_at(record, at + 12, 4)));
    entries.filter(|entry| entry.1 != 0 && entry.3 != 0)
}

impl Entry {
    pub fn find(disk: &Disk, partition: Partition, all: &[Partition]) -> Result<Self> {
        let (sector, start) = (u64::from(partition.sector_size), partition.start);
        let read = |offset: u64| {
            let mut record = [0; 512];
            (disk.read_at(offset, &mut record).is_ok() && record[510..] == [0x55, 0xAA]).then_some((offset, record))
        };
        let others = all.iter().filter(|item| item.number != partition.number && item.bytes().end > start);
        let barrier = others.map(|partition| partition.start.max(start)).min().unwrap_or(u64::MAX);
        let mut entry = Self { partition, record: read(0), place: None, gpt: None, enclosing: Vec::new(), barrier };
        if entry
            .record
            .as_ref()
            .is_none_or(|(_, mbr)| listed(mbr).all(|item| item.2 == 0) || listed(mbr).any(|item| item.1 == PROTECTIVE))
        {
            let damaged = || Error::new(disk.path(), "its GPT is damaged", "gdisk, to repair it first");
            let header = disk.gpt_header(1, partition.sector_size).ok_or_else(damaged)?;
            let mut bytes = vec![0; sector as usize];
            disk.read_at(sector, &mut bytes).map_err(Error::io(disk.path(), "read its GPT"))?;
            entry.gpt = Some((bytes, disk.gpt_array(&header).ok_or_else(damaged)?));
        } else {
            entry.barrier = entry.barrier.min(start + u64::from(u32::MAX) * sector);
        }
        let (mut next, mut extended) = (entry.record, None);
        for _ in 0..=all.len() + 256 {
            let Some((offset, record)) = next.take() else { break };
            for (place, kind, first, count) in
                listed(&record).filter(|(_, kind, first, _)| *kind != PROTECTIVE || *first > 1)
            {
                let is_link = matches!(kind, 0x05 | 0x0F | 0x85);
                let at = if is_link { extended.unwrap_or(0) } else { offset } + first * sector;
                // A further protective entry of a hybrid MBR only covers the space after the real ones, and gives way.
                if at > start && kind != PROTECTIVE {
                    entry.barrier = entry.barrier.min(at);
                } else if kind == PROTECTIVE {
                    continue;
                } else if is_link && entry.place.is_none() && (extended.is_some() || start < at + count * sector) {
                    entry.enclosing.truncate(1);
                    entry.enclosing.push(Enclosing { record: (offset, record), place, start: at });
                } else if at == start && !is_link {
                    (entry.record, entry.place) = (Some((offset, record)), Some(place));
                }
                if is_link {
                    (next, extended) = (read(at), extended.or(Some(at)));
                }
            }
        }
        if partition.number <= 4 || entry.gpt.is_some() {
            entry.enclosing.clear();
        }
        Ok(entry)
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

    /// What gives the partition `size` bytes on a disk of `disk_size`. `systems` are the old and the new filesystem.
    pub fn writes(&self, size: u64, disk_size: u64, systems: [System; 2]) -> Writes {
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
        let end = first + count;
        for (depth, &Enclosing { record: (offset, mut record), place, start }) in self.enclosing.iter().enumerate() {
            // The extended partition only grows: it may hold more logical ones. A link ends where its partition does.
            let old_end = start / sector + number_at(&record, place + 12, 4);
            set_extent(&mut record, place, start / sector, if depth == 0 { end.max(old_end) } else { end });
            groups[0].push((offset, record.into()));
        }
        if let Some((offset, mut record)) = self.record {
            if let Some(place) = self.place {
                set_extent(&mut record, place, first, end);
                record[place + 4] = type_code(record[place + 4], systems, count * sector, end);
            }
            let protective: Vec<_> = listed(&record).filter(|(_, kind, ..)| *kind == PROTECTIVE).collect();
            let is_hybrid = listed(&record).count() > protective.len();
            for (place, _, own_first, own_count) in protective {
                let (own_end, old_end) = (own_first + own_count, first + self.partition.size / sector);
                if !is_hybrid && own_first == 1 {
                    put(&mut record, place + 12, 4, last_lba.min(u32::MAX.into()));
                } else if own_first >= old_end && self.place.is_some() {
                    let own_end = if own_end + self.tail() / sector >= self.old_last_lba() {
                        last_lba + 1
                    } else {
                        own_end.min(last_lba + 1)
                    };
                    let own_first = if own_first == old_end { end } else { own_first.max(end) };
                    record[place + 1..place + 4].copy_from_slice(&chs(own_first));
                    put(&mut record, place + 8, 4, own_first.min(u32::MAX.into()));
                    set_extent(&mut record, place, own_first, own_end);
                } else if own_end > last_lba + 1 || own_end >= old_end && own_first <= first && own_end < end {
                    set_extent(&mut record, place, own_first, if own_end < end { end } else { last_lba + 1 });
                }
            }
            groups[1].push((offset, record.into()));
        }
        groups
    }

    fn old_last_lba(&self) -> u64 {
        self.gpt.as_ref().map_or(0, |(header, _)| number_at(header, 32, 8))
    }
}

/// Makes the entry at `place`, which starts at sector `first` of the disk, end before sector `end`.
fn set_extent(record: &mut [u8; 512], place: usize, first: u64, end: u64) {
    if end <= first {
        return record[place..place + 16].fill(0);
    }
    put(record, place + 12, 4, (end - first).min(u32::MAX.into()));
    record[place + 5..place + 8].copy_from_slice(&chs(end - 1));
}

/// The type code for a partition of `bytes` that ends before sector `end`. A code that is not for FAT stays, and so does
/// the bit that hides a partition. The codes for CHS addressing are right only within the first 1,024 cylinders.
fn type_code(old: u8, [old_system, system]: [System; 2], bytes: u64, end: u64) -> u8 {
    const HIDDEN: u8 = 0x10;
    let (plain, needs_lba) = (old & !HIDDEN, end > 1024 * 255 * 63);
    let keeps_chs = !needs_lba && old_system == system && matches!(plain, 0x04 | 0x06 | 0x0B);
    old & HIDDEN
        | match system {
            _ if !matches!(plain, 0x01 | 0x04 | 0x06 | 0x07 | 0x0B | 0x0C | 0x0E) => plain,
            _ if old_system == system && !needs_lba && plain != 0x04 => plain,
            System::Fat12 => 0x01,
            System::Fat16 if keeps_chs => {
                if bytes < 32 << 20 {
                    0x04
                } else {
                    0x06
                }
            }
            System::Fat16 => 0x0E,
            System::Fat32 => 0x0C,
            _ => 0x07,
        }
}

/// With 255 heads and 63 sectors, as every BIOS since 1995 translates.
fn chs(lba: u64) -> [u8; 3] {
    match (lba / (255 * 63), lba / 63 % 255, lba % 63 + 1) {
        (cylinder @ ..1024, head, sector) => [head as u8, (sector | cylinder >> 8 << 6) as u8, cylinder as u8],
        _ => [0xFE, 0xFF, 0xFF],
    }
}
