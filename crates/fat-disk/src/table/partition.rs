//! Reads MBR and GPT partition tables. Partitions are numbered as Linux numbers them.

use std::ops::Range;

use fat_core::{Storage, holds_fat};
use mbrman::{MBRHeader, MBRPartitionEntry};

use super::boot_record::PROTECTIVE;
use crate::{Disk, Error, Result};

/// More than Linux shows.
pub(crate) const MAX_LOGICAL_PARTITIONS: usize = 256;

/// One partition of a disk.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Partition {
    /// From 1; an MBR's logical partitions from 5.
    pub number: u32,
    /// Its first byte.
    pub start: u64,
    /// Its length in bytes.
    pub size: u64,
    /// The sector size that its table counts in.
    pub sector_size: u32,
    /// Whether its type in the table is one that only FAT volumes have.
    pub has_fat_type: bool,
    /// In UTF-16, filled with zeros.
    pub(crate) name: [u16; 36],
}

impl Partition {
    pub(crate) fn new(number: usize, first: u64, sectors: u64, sector_size: u32) -> Option<Self> {
        let (start, size) = (first.checked_mul(sector_size.into())?, sectors.checked_mul(sector_size.into())?);
        (size > 0).then_some(Self {
            number: number as u32,
            start,
            size,
            sector_size,
            has_fat_type: false,
            name: [0; 36],
        })
    }

    pub(crate) fn named(mut self, name: impl Iterator<Item = u16>) -> Self {
        self.name.iter_mut().zip(name).for_each(|(place, unit)| *place = unit);
        self
    }

    pub(crate) fn bytes(&self) -> Range<u64> {
        self.start..self.start.saturating_add(self.size)
    }

    /// Its name in the table. An MBR has none.
    pub fn name(&self) -> Option<String> {
        self.name.split(|unit| *unit == 0).next().filter(|units| !units.is_empty()).map(String::from_utf16_lossy)
    }
}

impl Disk {
    /// The partitions that can hold a volume; `None` if there is no partition table.
    pub fn partitions(&self) -> Result<Option<Vec<Partition>>> {
        let sizes = self.table_sector_sizes();
        let Some(mbr) =
            self.mbr_at(0).filter(|mbr| mbr.iter().any(|(_, entry)| entry.is_used() && entry.starting_lba > 0))
        else {
            // Formatting a whole disk leaves its old GPT, or at least the backup, in place.
            let is_formatted = holds_fat(self) || self.foreign_contents().is_some();
            let is_current = |(list, has_primary): &(Vec<Partition>, bool)| {
                *has_primary || list.iter().any(|partition| self.is_in_use(partition))
            };
            let gpt =
                sizes.iter().filter(|_| !is_formatted).find_map(|&size| self.read_gpt(size, None).filter(is_current));
            // A filesystem that was made over an Xbox's disk leaves that disk's volumes in place.
            let is_one_volume = || fat_core::holds_volume(self) || self.foreign_filesystem().is_some();
            return Ok(gpt.map(|gpt| gpt.0).or_else(|| self.xbox_partitions().filter(|_| !is_one_volume())));
        };
        if let Some((_, protective)) = mbr.iter().find(|(_, entry)| entry.sys == PROTECTIVE) {
            let damaged = || Error::new(self.path(), "its GPT and the backup are both damaged", "gdisk, or --offset");
            let gpt = sizes.iter().find_map(|&size| self.read_gpt(size, Some(protective.sectors.into())));
            return gpt.map(|gpt| Some(gpt.0)).ok_or_else(damaged);
        }
        // An MBR does not say what it counts in. The volumes do.
        let holds_volume =
            |partition: &Partition| self.partition(partition).is_ok_and(|disk| fat_core::holds_volume(&disk));
        let fitting =
            sizes.iter().find_map(|&size| self.read_mbr(&mbr, size).ok().filter(|list| list.iter().any(holds_volume)));
        fitting.map_or_else(|| self.read_mbr(&mbr, sizes[0]), Ok).map(Some)
    }

    /// The sector sizes that a table on this disk can count in, the likeliest first.
    pub(crate) fn table_sector_sizes(&self) -> Vec<u32> {
        if self.device().is_some() { vec![self.sector_size] } else { vec![512, 4096, 2048, 1024] }
    }

    /// The stretch that a partition covers, or as much of it as a truncated image has.
    pub fn partition(&self, partition: &Partition) -> Result<Self> {
        let mut disk = self.stretch(partition.start, Some(partition.size))?;
        disk.sector_size = partition.sector_size;
        Ok(disk)
    }

    /// Whether a partition holds a volume or anything else that is known.
    pub fn is_in_use(&self, partition: &Partition) -> bool {
        self.partition(partition).is_ok_and(|disk| holds_fat(&disk) || disk.foreign_contents().is_some())
    }

    pub(crate) fn mbr_at(&self, offset: u64) -> Option<MBRHeader> {
        let mut sector = [0; 512];
        self.read_at(offset, &mut sector).ok()?;
        MBRHeader::read_from(&mut std::io::Cursor::new(sector)).ok()
    }

    /// The chain of extended boot records is followed here, because it need not ascend and may loop.
    fn read_mbr(&self, mbr: &MBRHeader, sector_size: u32) -> Result<Vec<Partition>> {
        let is_data = |entry: &&MBRPartitionEntry| {
            entry.is_used() && !entry.is_extended() && entry.starting_lba > 0 && entry.sectors > 0
        };
        let place = |number, base: u64, entry: &MBRPartitionEntry| {
            let partition =
                Partition::new(number, base + u64::from(entry.starting_lba), entry.sectors.into(), sector_size)?;
            Some(Partition { has_fat_type: matches!(entry.sys, 1 | 4 | 6 | 0x0B | 0x0C | 0x0E | 0xEF), ..partition })
        };
        let link = |record: &MBRHeader| {
            record.iter().find(|(_, entry)| entry.is_extended()).map(|(_, entry)| u64::from(entry.starting_lba))
        };
        let mut list: Vec<Partition> = mbr
            .iter()
            .filter(|(_, entry)| is_data(entry))
            .filter_map(|(number, entry)| place(number, 0, entry))
            .collect();
        let (extended, mut visited, mut number) = (link(mbr), vec![0], 5);
        let mut next = extended;
        while let Some((at, record)) = next.and_then(|at| Some((at, self.mbr_at(at * u64::from(sector_size))?))) {
            if visited.contains(&at) || visited.len() > MAX_LOGICAL_PARTITIONS {
                let problem = format!(
                    "its extended partition loops, or has more than {MAX_LOGICAL_PARTITIONS} logical partitions"
                );
                return Err(Error::new(self.path(), problem, "fdisk, or --offset"));
            }
            visited.push(at);
            if let Some(logical) = record.iter().map(|(_, entry)| entry).find(is_data) {
                list.extend(place(number, at, logical));
                number += 1;
            }
            next = link(&record).zip(extended).map(|(relative, extended)| extended + relative);
        }
        Ok(list)
    }
}
