//! What lies around a volume: its partition, its neighbours, and the end of its file or device.

use std::ops::Range;

use fat_core::{Storage, VolumeLayout, human_size};

use super::entries::{Entry, Writes};
use super::gpt_room;
use crate::disk::through_memory;
use crate::{Disk, Error, Result};

/// The room that a volume has on its disk.
pub struct ResizeBounds {
    pub(super) disk: Disk,
    pub(super) start: u64,
    old: VolumeLayout,
    entry: Option<Entry>,
    /// Where the disk ends, but for a container's footer.
    end: u64,
    room: u64,
    /// Whether it is a file that holds nothing else.
    is_elastic: bool,
    /// Whether bytes that no table accounts for follow the volume.
    has_unknown_tail: bool,
}

/// How the surroundings follow a resize.
pub(super) struct Adjustment {
    pub disk_size: u64,
    /// A GPT's backup header that is left behind.
    pub stale: Option<u64>,
    pub writes: Writes,
}

fn is_blank(disk: &Disk, range: Range<u64>) -> bool {
    let blank = |at: u64, buffer: &mut [u8]| {
        let is_zero = disk.next_data(at) >= at + buffer.len() as u64
            || disk.read_at(at, buffer).is_ok() && buffer.iter().all(|byte| *byte == 0);
        if is_zero { Ok(()) } else { Err(std::io::ErrorKind::InvalidData.into()) }
    };
    range.is_empty() || through_memory(disk.next_data(range.start).min(range.end)..range.end, blank).is_ok()
}

impl ResizeBounds {
    /// Looks around the volume, whose layout is `layout`.
    pub fn of(volume: &Disk, layout: &VolumeLayout) -> Result<Self> {
        let (disk, start) = (volume.whole()?, volume.start());
        let table = if start == 0 { Vec::new() } else { disk.partitions()?.unwrap_or_default() };
        let (end, following) = (disk.without_trailer().size(), start + layout.heap.size);
        let is_file = disk.device().is_none();
        let entry = table
            .iter()
            .find(|partition| partition.start == start)
            .map(|partition| Entry::find(&disk, *partition, &table))
            .transpose()?;
        let (room, is_alone, has_unknown_tail) = match &entry {
            Some(entry) => {
                let last = entry
                    .old_backup(&disk)
                    .map_or(end, |value| (value + 512).saturating_sub(entry.tail().max(512)))
                    .min(end.saturating_sub(entry.tail()));
                let is_alone =
                    table.len() == 1 && table[0].number <= 4 && is_file && is_blank(&disk, table[0].bytes().end..last);
                (entry.barrier.min(end.saturating_sub(entry.tail())).saturating_sub(start), is_alone, false)
            }
            None => {
                let room = volume.size().min(end.saturating_sub(start));
                let has_unknown_tail = (is_file || start > 0) && !is_blank(&disk, following..start + room);
                (room, start == 0 && !has_unknown_tail, has_unknown_tail)
            }
        };
        let is_elastic = is_file && is_alone && end == disk.size();
        Ok(Self { disk, start, old: layout.clone(), entry, end, room, is_elastic, has_unknown_tail })
    }

    /// The size that fills all that is free after the volume, in the file or device as it is.
    /// An image of a card has the card's leftovers there; after a volume at an offset they may be anything.
    pub fn fillable(&self) -> u64 {
        if self.has_unknown_tail && self.start > 0 { self.old.heap.size } else { self.room }
    }

    /// The greatest size that can be asked for by number.
    pub fn limit(&self) -> u64 {
        match &self.entry {
            _ if self.has_unknown_tail => self.old.heap.size,
            _ if !self.is_elastic => self.room,
            Some(entry) => entry.barrier - self.start,
            None => u64::MAX,
        }
    }

    /// Refuses a size for which there is no room.
    pub fn admit(&self, size: u64) -> Result<()> {
        let most = self.limit();
        let (reason, way) = match &self.entry {
            _ if size <= most => return Ok(()),
            _ if self.has_unknown_tail => (
                "the bytes after the volume are not blank",
                if self.start == 0 { ", or max to overwrite them" } else { "" },
            ),
            Some(entry) if entry.barrier < self.end => ("the next partition is in the way", ""),
            _ if self.disk.device().is_some_and(|device| device.partition_start.is_some()) => {
                ("the partition ends there", ", or the whole disk with --partition")
            }
            _ if self.disk.device().is_none() => {
                ("the image ends there, and holds more than this volume", ", or enlarging the image first")
            }
            _ => ("the device ends there", ""),
        };
        let problem = format!("the volume can have at most {}: {reason}", human_size(most));
        Err(Error::new(self.disk.path(), problem, format!("the nearest size that can be had, {most}{way}")))
    }

    /// Whether the volume has an entry in a partition table, which follows it.
    pub fn is_partition(&self) -> bool {
        self.entry.is_some()
    }

    /// Refuses a new layout if the partition table cannot follow it without overwriting something else.
    #[doc(hidden)]
    pub fn admit_table(&self, new: &VolumeLayout) -> Result<()> {
        self.adjust(new).map(drop)
    }

    pub(super) fn adjust(&self, new: &VolumeLayout) -> Result<Adjustment> {
        let (size, tail) = (new.heap.size, self.entry.as_ref().map_or(0, Entry::tail));
        // Disks of whole mebibytes suit every tool.
        let snug = if tail == 0 { self.start + size } else { (self.start + size + tail).next_multiple_of(1 << 20) };
        let end = match () {
            () if !self.is_elastic || self.entry.is_some() && (self.old.heap.size..=self.room).contains(&size) => {
                self.end
            }
            () => snug,
        };
        let table_end = match &self.entry {
            Some(entry) if tail > 0 => gpt_room::table_end(&self.disk, &entry.partition, size, end)?,
            _ => end,
        };

        let stale = self
            .entry
            .as_ref()
            .and_then(|entry| entry.old_backup(&self.disk))
            .filter(|offset| *offset >= self.start + self.old.heap.size && offset + 4096 < table_end);
        let writes = self
            .entry
            .as_ref()
            .map_or(Vec::new(), |entry| entry.writes(size, table_end, [self.old.system, new.system]));
        Ok(Adjustment { disk_size: if self.is_elastic { end } else { self.disk.size() }, stale, writes })
    }
}
