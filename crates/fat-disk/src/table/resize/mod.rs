//! Makes a partition table follow the resize of one of its partitions.

mod gpt_room;
mod mbr_chain;
#[cfg(test)]
mod tests;

use std::ops::Range;

use fat_core::System;

use self::mbr_chain::MbrPlace;
use super::gpt::header::Header;
use super::gpt::{PRIMARY_HEADER_LBA, array};
use super::mbr::record::{BootRecord, RecordEntry};
use super::mbr::type_code;
use crate::{Disk, Error, Partition, Result};

/// Offsets on the disk, each with the bytes that go there.
pub(crate) type Writes = Vec<(u64, Vec<u8>)>;

/// All that the tables of a disk say about one partition.
pub(crate) struct TableEntry {
    pub partition: Partition,
    /// The byte at which the next thing starts that the partition must not grow over.
    pub barrier: u64,
    gpt: Option<Gpt>,
    mbr: MbrPlace,
}

struct Gpt {
    primary: Header,
    array: Vec<u8>,
}

/// What a resize makes of a partition.
pub(crate) struct NewShape {
    pub size: u64,
    /// The byte at which a GPT is to end.
    pub table_end: u64,
    pub old_system: System,
    pub new_system: System,
}

impl TableEntry {
    /// `all` are the partitions of the disk, and `partition` is one of them.
    pub fn find(disk: &Disk, partition: Partition, all: &[Partition]) -> Result<Self> {
        let first_record = BootRecord::read(disk, 0);
        let mut barrier = next_partition_start(&partition, all);
        let mut gpt = None;
        if first_record.is_some_and(|record| is_plain_mbr(&record)) {
            let longest = u64::from(u32::MAX) * u64::from(partition.sector_size);
            barrier = barrier.min(partition.start + longest);
        } else {
            gpt = Some(Gpt::read(disk, &partition)?);
        }
        let mut mbr = MbrPlace::find(disk, first_record, &partition, all.len());
        if gpt.is_some() {
            mbr.enclosing.clear();
        }
        Ok(Self { partition, barrier: barrier.min(mbr.barrier), gpt, mbr })
    }

    fn sector(&self) -> u64 {
        self.partition.sector_size.into()
    }

    /// The bytes that the backup of a GPT takes at the end of the disk, or 0 for an MBR.
    pub fn backup_size(&self) -> u64 {
        match &self.gpt {
            Some(gpt) => (gpt.primary.array_sectors() + 1) * self.sector(),
            None => 0,
        }
    }

    /// Returns the offset of the backup header of a GPT, if that header is valid.
    pub fn old_backup_offset(&self, disk: &Disk) -> Option<u64> {
        let backup = self.gpt.as_ref()?.primary.read_backup(disk)?;
        Some(backup.own_range().start)
    }

    /// Returns the byte at which the table is to end, when the partition gets `size` bytes on a disk that ends at
    /// `disk_end`. Fails if a GPT would overwrite a boot loader or a partition.
    pub fn table_end(&self, disk: &Disk, size: u64, disk_end: u64) -> Result<u64> {
        match &self.gpt {
            Some(gpt) => gpt_room::table_end(disk, gpt, &self.partition, size, disk_end),
            None => Ok(disk_end),
        }
    }

    /// Returns the writes that give the partition its new shape. The first group has to be flushed before the second.
    pub fn plan_writes(&self, shape: &NewShape) -> [Writes; 2] {
        let sector = self.sector();
        let first_lba = self.partition.start / sector;
        let sectors = first_lba..first_lba + shape.size.div_ceil(sector);
        let last_lba = shape.table_end / sector - 1;
        let mut early = Vec::new();
        let mut late = Vec::new();

        if let Some(Gpt { primary, array }) = &self.gpt {
            let mut array = array.clone();
            array::set_last_lba(&mut array, primary.entry_bytes, self.partition.number, sectors.end - 1);
            let headers = primary.ending_at(last_lba, &array);
            // The backup is written first (UEFI 2.10, section 5.3.2).
            early.push((headers.backup_array_lba * sector, array.clone()));
            early.push((last_lba * sector, headers.backup));
            late.push((primary.array_range(primary.array_lba).start, array));
            late.push((PRIMARY_HEADER_LBA * sector, headers.primary));
        }
        for record in self.patch_enclosing_records(sectors.end) {
            early.push((record.offset, record.bytes.into()));
        }
        if let Some(mut record) = self.mbr.record {
            self.patch_own_entry(&mut record, &sectors, shape);
            self.patch_protective_entries(&mut record, &sectors, last_lba);
            late.push((record.offset, record.bytes.into()));
        }
        [early, late]
    }

    /// The extended partition only grows, because it may hold more logical ones. A link ends where its partition does.
    fn patch_enclosing_records(&self, end_lba: u64) -> Vec<BootRecord> {
        let mut records = Vec::new();
        for (depth, enclosing) in self.mbr.enclosing.iter().enumerate() {
            let first_lba = enclosing.start / self.sector();
            let old_end_lba = first_lba + enclosing.entry.sectors;
            let is_extended_partition = depth == 0;
            let new_end_lba = if is_extended_partition { end_lba.max(old_end_lba) } else { end_lba };
            let mut record = enclosing.record;
            record.set_end(enclosing.entry.number, first_lba..new_end_lba);
            records.push(record);
        }
        records
    }

    fn patch_own_entry(&self, record: &mut BootRecord, sectors: &Range<u64>, shape: &NewShape) {
        let Some(entry) = self.mbr.entry else { return };
        let size = (sectors.end - sectors.start) * self.sector();
        let code = type_code::after_resize(entry.type_code, shape.old_system, shape.new_system, size, sectors.end);
        record.set_type_code(entry.number, code);
        record.set_end(entry.number, sectors.clone());
    }

    fn patch_protective_entries(&self, record: &mut BootRecord, sectors: &Range<u64>, last_lba: u64) {
        let entries = non_empty_entries(record);
        let is_hybrid = !entries.iter().all(RecordEntry::is_protective);
        let old_end_lba = sectors.start + self.partition.size / self.sector();
        let disk_sectors = last_lba + 1;
        for entry in entries.into_iter().filter(RecordEntry::is_protective) {
            let entry_end = entry.first_lba + entry.sectors;
            let enclosed_partition = entry.first_lba <= sectors.start && entry_end >= old_end_lba;
            if !is_hybrid && entry.first_lba == PRIMARY_HEADER_LBA {
                record.set_length(entry.number, last_lba);
            } else if entry.first_lba >= old_end_lba && self.mbr.entry.is_some() {
                // The entry covers the space after the partition, and gives way to it.
                let new_start =
                    if entry.first_lba == old_end_lba { sectors.end } else { entry.first_lba.max(sectors.end) };
                let new_end =
                    if self.reaches_old_backup(entry_end) { disk_sectors } else { entry_end.min(disk_sectors) };
                record.set_start(entry.number, new_start);
                record.set_end(entry.number, new_start..new_end);
            } else if entry_end > disk_sectors || enclosed_partition && entry_end < sectors.end {
                let new_end = if entry_end < sectors.end { sectors.end } else { disk_sectors };
                record.set_end(entry.number, entry.first_lba..new_end);
            }
        }
    }

    fn reaches_old_backup(&self, end_lba: u64) -> bool {
        let old_last_lba = self.gpt.as_ref().map_or(0, |gpt| gpt.primary.other_lba);
        end_lba + self.backup_size() / self.sector() >= old_last_lba
    }
}

impl Gpt {
    fn read(disk: &Disk, partition: &Partition) -> Result<Self> {
        let damaged = || Error::new(disk.path(), "its GPT is damaged", "gdisk, to repair it first");
        let primary = Header::read_primary(disk, partition.sector_size).ok_or_else(damaged)?;
        let array = primary.find_array(disk).ok_or_else(damaged)?;
        if partition.number as usize > array.len() / primary.entry_bytes {
            return Err(damaged());
        }
        Ok(Self { primary, array })
    }
}

fn non_empty_entries(record: &BootRecord) -> Vec<RecordEntry> {
    let mut entries = record.entries();
    entries.retain(|entry| entry.sectors > 0);
    entries
}

/// Whether the first sector is a table of its own, and not one that stands before a GPT.
fn is_plain_mbr(record: &BootRecord) -> bool {
    let entries = non_empty_entries(record);
    entries.iter().any(|entry| entry.first_lba > 0) && !entries.iter().any(RecordEntry::is_protective)
}

/// A partition that overlaps the start of this one leaves it no room at all.
fn next_partition_start(partition: &Partition, all: &[Partition]) -> u64 {
    let later = all.iter().filter(|other| other.number != partition.number && other.bytes().end > partition.start);
    later.map(|other| other.start.max(partition.start)).min().unwrap_or(u64::MAX)
}
