//! Reads MBR and GPT partition tables. Partitions are numbered as Linux numbers them.

use fat_core::{Storage, holds_fat};
use gptman::GPTHeader;
use mbrman::{MBRHeader, MBRPartitionEntry};

use crate::cursor::Cursor;
use crate::{Disk, Error, Result};

const PROTECTIVE: u8 = 0xEE;
/// More than Linux shows.
const MAX_LOGICAL_PARTITIONS: usize = 256;
const MAX_GPT_ENTRIES: u32 = 4096;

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
}

impl Partition {
    fn new(number: usize, first: u64, sectors: u64, sector_size: u32) -> Option<Self> {
        let (start, size) = (first.checked_mul(sector_size.into())?, sectors.checked_mul(sector_size.into())?);
        (size > 0).then_some(Self { number: number as u32, start, size, sector_size })
    }
}

impl Disk {
    /// The partitions that can hold a volume; `None` if there is no partition table.
    pub fn partitions(&self) -> Result<Option<Vec<Partition>>> {
        let Some(mbr) = self.mbr_at(0).filter(|mbr| mbr.iter().any(|(_, it)| it.is_used() && it.starting_lba > 0))
        else {
            return Ok(None);
        };
        let sizes = if self.device().is_some() { vec![self.sector_size] } else { vec![512, 4096, 2048, 1024] };
        if mbr.iter().any(|(_, it)| it.sys == PROTECTIVE) {
            let damaged = || Error::new(self.path(), "its GPT and the backup are both damaged", "gdisk, or --offset");
            return sizes.iter().find_map(|&size| self.read_gpt(size)).map(Some).ok_or_else(damaged);
        }
        // An MBR does not say what it counts in. The volumes do.
        let holds_volume = |it: &Partition| self.partition(it).is_ok_and(|disk| holds_fat(&disk));
        let fitting =
            sizes.iter().find_map(|&size| self.read_mbr(&mbr, size).ok().filter(|list| list.iter().any(holds_volume)));
        fitting.map_or_else(|| self.read_mbr(&mbr, sizes[0]), Ok).map(Some)
    }

    /// The stretch that a partition covers, or as much of it as a truncated image has.
    pub fn partition(&self, partition: &Partition) -> Result<Self> {
        let mut disk = self.stretch(partition.start, Some(partition.size))?;
        disk.sector_size = partition.sector_size;
        Ok(disk)
    }

    fn mbr_at(&self, offset: u64) -> Option<MBRHeader> {
        let mut sector = [0; 512];
        self.read_at(offset, &mut sector).ok()?;
        MBRHeader::read_from(&mut std::io::Cursor::new(sector)).ok()
    }

    /// The chain of extended boot records is followed here, because it need not ascend and may loop.
    fn read_mbr(&self, mbr: &MBRHeader, sector_size: u32) -> Result<Vec<Partition>> {
        let is_data =
            |it: &&MBRPartitionEntry| it.is_used() && !it.is_extended() && it.starting_lba > 0 && it.sectors > 0;
        let place = |number, base: u64, it: &MBRPartitionEntry| {
            Partition::new(number, base + u64::from(it.starting_lba), it.sectors.into(), sector_size)
        };
        let link = |record: &MBRHeader| {
            record.iter().find(|(_, it)| it.is_extended()).map(|(_, it)| u64::from(it.starting_lba))
        };
        let mut list: Vec<Partition> =
            mbr.iter().filter(|(_, it)| is_data(it)).filter_map(|(number, it)| place(number, 0, it)).collect();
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
            if let Some(logical) = record.iter().map(|(_, it)| it).find(is_data) {
                list.extend(place(number, at, logical));
                number += 1;
            }
            next = link(&record).zip(extended).map(|(relative, extended)| extended + relative);
        }
        Ok(list)
    }

    fn read_gpt(&self, sector_size: u32) -> Option<Vec<Partition>> {
        let (size, sectors) = (u64::from(sector_size), self.size() / u64::from(sector_size));
        [1, sectors.saturating_sub(1)].into_iter().find_map(|lba| {
            let cursor = &mut Cursor::new(self, lba * size);
            let header = GPTHeader::read_from(cursor).ok()?;
            let is_sane = header.number_of_partition_entries <= MAX_GPT_ENTRIES
                && header.size_of_partition_entry == 128
                && header.partition_entry_lba < sectors;
            let entries = is_sane.then(|| header.read_partitions(cursor, size).ok())??;
            let used = (1..).zip(entries).filter(|(_, it)| it.is_used());
            Some(
                used.filter_map(|(number, it)| {
                    Partition::new(
                        number,
                        it.starting_lba,
                        it.ending_lba.checked_add(1)?.checked_sub(it.starting_lba)?,
                        sector_size,
                    )
                })
                .collect(),
            )
        })
    }
}
