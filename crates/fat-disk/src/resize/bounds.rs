//! What lies around a volume: its partition, its neighbours, and the end of its file or device.

use std::io;
use std::ops::Range;

use fat_core::{Storage, VolumeLayout, human_size};

use crate::disk::for_each_piece;
use crate::fill::is_zero;
use crate::table::mbr::FIRST_LOGICAL_NUMBER;
use crate::table::resize::{NewShape, TableEntry, Writes};
use crate::{Disk, Error, Partition, PartitionTable, Result};

const MIB: u64 = 1 << 20;
const SMALLEST_SECTOR: u64 = 512;
const LARGEST_SECTOR: u64 = 4096;

/// The room that a volume has on its disk.
pub struct ResizeBounds {
    pub(super) disk: Disk,
    pub(super) start: u64,
    old: VolumeLayout,
    entry: Option<TableEntry>,
    /// Where the disk ends, without the footer of a container.
    end: u64,
    /// The bytes from the start of the volume to the next obstacle.
    room: u64,
    /// Whether the disk is a file that holds nothing else, and so may grow and shrink with the volume.
    may_resize_file: bool,
    /// Whether bytes that no table accounts for follow the volume.
    has_unknown_tail: bool,
}

/// How the disk around the volume follows a resize.
pub(super) struct Adjustment {
    pub disk_size: u64,
    /// The offset of a GPT's backup header that would be left behind.
    pub stale_header: Option<u64>,
    /// The changes to the partition table, in groups with a flush after each.
    pub writes: Vec<Writes>,
}

impl ResizeBounds {
    /// Looks around the volume, whose layout is `layout`.
    pub fn of(volume: &Disk, layout: &VolumeLayout) -> Result<Self> {
        let disk = volume.whole()?;
        let start = volume.start();
        let table = if start == 0 { Vec::new() } else { PartitionTable::of(&disk).partitions()?.unwrap_or_default() };
        let entry = match table.iter().find(|partition| partition.start == start) {
            Some(partition) => Some(TableEntry::find(&disk, *partition, &table)?),
            None => None,
        };
        let end = disk.without_trailer().size();
        let is_file = disk.device().is_none();

        let room;
        let has_unknown_tail;
        let is_alone;
        if let Some(entry) = &entry {
            room = entry.barrier.min(end.saturating_sub(entry.backup_size())).saturating_sub(start);
            has_unknown_tail = false;
            is_alone = is_file && is_only_partition(&disk, entry, &table, end);
        } else {
            room = volume.size().min(end.saturating_sub(start));
            // What follows a volume that starts a device is only left from the device's earlier use.
            has_unknown_tail =
                (is_file || start > 0) && !holds_only_zeros(&disk, start + layout.heap.size..start + room);
            is_alone = start == 0 && !has_unknown_tail;
        }
        let may_resize_file = is_file && is_alone && end == disk.size();
        Ok(Self { disk, start, old: layout.clone(), entry, end, room, may_resize_file, has_unknown_tail })
    }

    /// Returns the size that fills all that is free after the volume, in the file or device as it is.
    ///
    /// In the image of a card, the bytes there are left from earlier use. After a volume at an offset they may be
    /// anything, and are kept.
    pub fn fillable(&self) -> u64 {
        if self.has_unknown_tail && self.start > 0 { self.old.heap.size } else { self.room }
    }

    /// Returns the greatest size that can be asked for by number.
    pub fn limit(&self) -> u64 {
        if self.has_unknown_tail {
            return self.old.heap.size;
        }
        if !self.may_resize_file {
            return self.room;
        }
        match &self.entry {
            Some(entry) => entry.barrier - self.start,
            None => u64::MAX,
        }
    }

    /// Refuses a size for which there is no room.
    pub fn admit(&self, size: u64) -> Result<()> {
        let most = self.limit();
        if size <= most {
            return Ok(());
        }
        let (reason, way) = self.explain_limit();
        let problem = format!("the volume can have at most {}: {reason}", human_size(most));
        Err(Error::new(self.disk.path(), problem, format!("the nearest size that can be had, {most}{way}")))
    }

    /// Returns the reason for the limit, and the end of the advice.
    fn explain_limit(&self) -> (&'static str, &'static str) {
        if self.has_unknown_tail {
            let way = if self.start == 0 { ", or max to overwrite them" } else { "" };
            return ("the bytes after the volume are not blank", way);
        }
        if self.entry.as_ref().is_some_and(|entry| entry.barrier < self.end) {
            return ("the next partition is in the way", "");
        }
        match self.disk.device() {
            None => ("the image ends there, and holds more than this volume", ", or enlarging the image first"),
            Some(device) if device.partition_start.is_some() => {
                ("the partition ends there", ", or the whole disk with --partition")
            }
            Some(_) => ("the device ends there", ""),
        }
    }

    /// Whether the volume has an entry in a partition table, which follows it.
    pub fn is_partition(&self) -> bool {
        self.entry.is_some()
    }

    /// Refuses a new layout if the partition table cannot follow it without overwriting something else.
    #[doc(hidden)]
    pub fn admit_table(&self, new: &VolumeLayout) -> Result<()> {
        self.adjust(new)?;
        Ok(())
    }

    pub(super) fn adjust(&self, new: &VolumeLayout) -> Result<Adjustment> {
        let size = new.heap.size;
        let end = self.new_end(size);
        let disk_size = if self.may_resize_file { end } else { self.disk.size() };
        let Some(entry) = &self.entry else {
            return Ok(Adjustment { disk_size, stale_header: None, writes: Vec::new() });
        };
        let table_end = entry.table_end(&self.disk, size, end)?;
        let old_volume_end = self.start + self.old.heap.size;
        let stale_header = entry
            .old_backup_offset(&self.disk)
            .filter(|offset| *offset >= old_volume_end && offset + LARGEST_SECTOR < table_end);
        let shape = NewShape { size, table_end, old_system: self.old.system, new_system: new.system };
        Ok(Adjustment { disk_size, stale_header, writes: entry.plan_writes(&shape).into() })
    }

    /// Returns where the disk ends once the volume has `size` bytes.
    fn new_end(&self, size: u64) -> u64 {
        let grows_within_file = self.entry.is_some() && (self.old.heap.size..=self.room).contains(&size);
        if !self.may_resize_file || grows_within_file {
            return self.end;
        }
        match self.entry.as_ref().map_or(0, TableEntry::backup_size) {
            0 => self.start + size,
            // Disks of whole mebibytes suit every tool.
            backup_size => (self.start + size + backup_size).next_multiple_of(MIB),
        }
    }
}

/// Whether the disk has one primary partition, and only zeros from there to its end or to the backup of its GPT.
fn is_only_partition(disk: &Disk, entry: &TableEntry, table: &[Partition], disk_end: u64) -> bool {
    let [only] = table else { return false };
    if only.number as usize >= FIRST_LOGICAL_NUMBER {
        return false;
    }
    let mut free_end = disk_end.saturating_sub(entry.backup_size());
    if let Some(header_offset) = entry.old_backup_offset(disk) {
        free_end = free_end.min((header_offset + SMALLEST_SECTOR).saturating_sub(entry.backup_size()));
    }
    holds_only_zeros(disk, only.bytes().end..free_end)
}

fn holds_only_zeros(disk: &Disk, range: Range<u64>) -> bool {
    if range.is_empty() {
        return true;
    }
    let first_data = disk.next_data(range.start).min(range.end);
    let result = for_each_piece(first_data..range.end, |offset, buffer| {
        let is_hole = disk.next_data(offset) >= offset + buffer.len() as u64;
        if !is_hole {
            disk.read_at(offset, buffer)?;
            if !is_zero(buffer) {
                return Err(io::ErrorKind::InvalidData.into());
            }
        }
        Ok(())
    });
    result.is_ok()
}
