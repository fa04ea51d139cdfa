//! Plans to rewrite one copy of a GPT from what is intact.
//!
//! Only the damaged header or array is written, and only where no partition, no intact part of the table and no
//! foreign bytes lie. If the intact parts may be those of an older table, nothing is written.

use std::fmt;
use std::ops::Range;

use fat_core::{Filesystem, Storage, holds_volume};

use super::gpt_copies::{Copies, Side};
use super::gpt_mbr;
use super::partitions::overlap;
use crate::fill::is_blank;
use crate::table::gpt::header::Header;
use crate::table::gpt::ownership::{ChangedEntry, Obstacle, check_array_place};
use crate::table::gpt::{PRIMARY_HEADER_LBA, USUAL_ARRAY_LBA};
use crate::table::mbr::record::RecordEntry;
use crate::{Disk, Partition, PartitionTable};

/// Why a copy is not rewritten.
pub(super) enum Refusal {
    NoIntactTwin,
    CutShort,
    CopiesDiffer,
    MayBeStale,
    NoRoom,
    Obstacle(Obstacle),
}

impl From<Obstacle> for Refusal {
    fn from(obstacle: Obstacle) -> Self {
        Self::Obstacle(obstacle)
    }
}

impl fmt::Display for Refusal {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.write_str(match self {
            Self::NoIntactTwin => "neither copy is intact; a tool such as testdisk searches for the partitions",
            Self::CutShort => "the image is cut short; get a complete copy, or fit the table to it with sgdisk -e",
            Self::CopiesDiffer => "nothing proves which copy is the newer one; choose one with gdisk",
            Self::MayBeStale => "the backup may be left from an earlier use of the disk; look at it with gdisk",
            Self::NoRoom => "the intact header leaves no room for it; correct the table with gdisk",
            Self::Obstacle(obstacle) => return obstacle.fmt(formatter),
        })
    }
}

/// A valid header and an array that has its checksum. They need not be of the same copy.
pub(super) struct Source<'a> {
    pub disk: &'a Disk,
    pub mbr: &'a [RecordEntry],
    pub copies: &'a Copies,
    pub header: &'a Header,
    pub array: Vec<u8>,
    pub partitions: Vec<Partition>,
}

impl<'a> Source<'a> {
    pub fn of(disk: &'a Disk, mbr: &'a [RecordEntry], copies: &'a Copies) -> Option<Self> {
        copies.headers().find_map(|header| {
            let twin_array = copies.headers().find_map(|twin| header.read_array(disk, twin.array_lba));
            let array = twin_array.or_else(|| header.find_array(disk))?;
            let partitions = header.partitions(&array);
            Some(Self { disk, mbr, copies, header, array, partitions })
        })
    }

    pub fn header_lba(&self, side: Side) -> u64 {
        match side {
            Side::Primary => PRIMARY_HEADER_LBA,
            Side::Backup => self.header.backup_lba(),
        }
    }

    /// Where the array of a copy is: as its header says, or where it is found, or else in its usual place.
    fn array_lba(&self, side: Side) -> u64 {
        if let Some(header) = &self.copies.get(side).header {
            return header.array_lba;
        }
        let after_usable = self.header.last_usable_lba.saturating_add(1);
        match side {
            Side::Primary => self.header.find_primary_array_lba(self.disk).unwrap_or(USUAL_ARRAY_LBA),
            Side::Backup if self.header.read_array(self.disk, after_usable).is_some() => after_usable,
            Side::Backup => self.header.array_lba_before(self.header.backup_lba()),
        }
    }

    /// The bytes of the header and of the array of one copy.
    fn ranges_of(&self, side: Side) -> [Range<u64>; 2] {
        [self.header.sector_range(self.header_lba(side)), self.header.array_range(self.array_lba(side))]
    }

    /// The bytes of both copies.
    pub fn ranges(&self) -> Vec<Range<u64>> {
        [self.ranges_of(Side::Primary), self.ranges_of(Side::Backup)].concat()
    }

    /// The writes that make a damaged copy valid, in their order.
    pub fn restore(&self, side: Side) -> Result<Vec<(u64, Vec<u8>)>, Refusal> {
        if self.copies.disagree() {
            return Err(Refusal::CopiesDiffer);
        }
        if self.copies.primary.header.is_none() && !self.is_backup_current() {
            return Err(Refusal::MayBeStale);
        }
        self.check_room(side)?;
        let has_header = self.copies.get(side).header.is_some();
        let [header_range, array_range] = self.ranges_of(side);
        let mut writes = Vec::new();

        let found = self.read(&array_range)?;
        if found != self.array {
            let changed = if has_header { ChangedEntry::Damaged } else { ChangedEntry::MayBeNewer };
            check_array_place(array_range.start, &found, &self.array, self.header.entry_bytes, changed)?;
            writes.push((array_range.start, self.array.clone()));
        }
        if !has_header {
            let mut sector = self.read(&header_range)?;
            // One sector between the protective MBR and the intact array is the header's, whatever it holds now.
            let is_enclosed =
                self.array_lba(side) == USUAL_ARRAY_LBA && writes.is_empty() && gpt_mbr::is_protective(self.mbr);
            if is_blank(&sector) {
                sector.fill(0);
            } else if !self.header.is_remnant(&sector) && !is_enclosed {
                return Err(Obstacle::ForeignBytes(header_range.start).into());
            }
            let twin = self.header.twin(self.header_lba(side), self.array_lba(side));
            sector[..twin.len()].copy_from_slice(&twin);
            writes.push((header_range.start, sector));
        }
        Ok(writes)
    }

    fn read(&self, range: &Range<u64>) -> Result<Vec<u8>, Obstacle> {
        self.disk.read_bytes(range.start, range.end - range.start).map_err(|_| Obstacle::Unreadable(range.start))
    }

    /// Makes sure that a copy shares no sector with a partition, the usable sectors, the MBR or the other copy.
    fn check_room(&self, side: Side) -> Result<(), Refusal> {
        let sector_size = self.header.sector_size;
        let other_side = if side == Side::Primary { Side::Backup } else { Side::Primary };
        let mut taken = vec![self.header.sector_range(0), self.header.usable_range()];
        taken.extend(self.ranges_of(other_side));
        for range in self.ranges_of(side) {
            if let Some(partition) = self.partitions.iter().find(|partition| overlap(&partition.bytes(), &range)) {
                return Err(Obstacle::Partition(partition.number).into());
            }
            let mut hybrid = self.mbr.iter().filter(|entry| !entry.is_protective());
            if let Some(entry) = hybrid.find(|entry| overlap(&entry.bytes(sector_size), &range)) {
                return Err(Obstacle::Partition(entry.number as u32).into());
            }
            if range.end > self.disk.size() || taken.iter().any(|other| overlap(other, &range)) {
                return Err(Refusal::NoRoom);
            }
            taken.push(range);
        }
        Ok(())
    }

    /// Whether something besides the backup says that it describes the disk as it is now.
    fn is_backup_current(&self) -> bool {
        if self.copies.has_rival_backup || self.header.other_lba != PRIMARY_HEADER_LBA {
            return false;
        }
        if self.header.find_primary_array_lba(self.disk).is_some() {
            return true;
        }
        let holds_larger_volume = |partition: &Partition| {
            self.disk.partition(partition).is_ok_and(|contents| {
                holds_volume(&contents)
                    && Filesystem::open(&contents, Default::default())
                        .is_ok_and(|volume| volume.heap().size > partition.size)
            })
        };
        // A protective entry covers the disk that its table was made for, or as much as it can.
        let is_of_another_disk = match self.mbr {
            [only] if only.is_protective() => ![self.header.own_lba, u32::MAX.into()].contains(&only.sectors),
            _ => false,
        };
        !is_of_another_disk
            && self.partitions.iter().any(|partition| PartitionTable::of(self.disk).is_in_use(partition))
            && !self.partitions.iter().any(holds_larger_volume)
    }
}
