//! Where in its target a volume is.

use std::fmt;
use std::path::Path;

use fat_core::{Filesystem, holds_volume};
use fat_disk::{Access, Disk, Partition};

use crate::Result;
use crate::internal::text::{parse_number, parse_size};
use crate::internal::{Advice, Code, Supervisor};

/// Offsets stay below this, so that sums of them cannot overflow.
const MAX_OFFSET: u64 = 1 << 62;

/// Where a volume starts.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Offset {
    /// A bare number.
    Sectors(u64),
    /// A number with a unit.
    Bytes(u64),
}

impl Offset {
    /// Reads the value as the command line has it.
    #[doc(hidden)]
    pub fn parse(text: &str) -> std::result::Result<Self, String> {
        parse_number(text).map(Self::Sectors).or_else(|_| parse_size(text).map(Self::Bytes))
    }

    /// In bytes.
    pub fn bytes(self, sector_size: u32) -> u64 {
        match self {
            Self::Sectors(sectors) => sectors.saturating_mul(sector_size.into()).min(MAX_OFFSET),
            Self::Bytes(bytes) => bytes,
        }
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum PartitionChoice {
    Number(u32),
    /// The partition's name in the table, or the label of its volume, in any letter case.
    Name(String),
}

impl fmt::Display for PartitionChoice {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Number(number) => number.fmt(formatter),
            Self::Name(name) => name.fmt(formatter),
        }
    }
}

impl PartitionChoice {
    fn matches(&self, disk: &Disk, partition: &Partition) -> bool {
        match self {
            Self::Number(number) => partition.number == *number,
            Self::Name(wanted) => {
                let mut names = [partition.name(), label_of(disk, partition)].into_iter().flatten();
                names.any(|name| name.to_lowercase() == wanted.to_lowercase())
            }
        }
    }

    fn select(&self, disk: &Disk) -> Result<Disk> {
        let name = disk.path().display();
        let Some(table) = disk.partitions()? else {
            return Err(Code::NotFound.refusal(format!("{name} has no partition table"), Advice::NoPartitionChoice));
        };
        let matching: Vec<Partition> = table.iter().copied().filter(|entry| self.matches(disk, entry)).collect();
        match matching.as_slice() {
            [only] => Ok(disk.partition(only)?),
            [] => {
                let problem = format!("{name} has no partition {self} that can hold a volume");
                Err(Code::NotFound.refusal(problem, Advice::ChoosePartition(table)))
            }
            _ => {
                let problem = format!("{name} has several partitions called {self}");
                Err(Code::SeveralVolumes.refusal(problem, Advice::ChoosePartition(matching)))
            }
        }
    }
}

fn label_of(disk: &Disk, partition: &Partition) -> Option<String> {
    let volume = disk.partition(partition).ok()?;
    if !holds_volume(&volume) {
        return None;
    }
    Filesystem::open(&volume, Default::default()).ok()?.label()
}

/// Where in its target a volume is. By default it is the whole target, or else its only FAT partition.
#[derive(Clone, Debug, Default)]
pub struct Place {
    pub partition: Option<PartitionChoice>,
    pub offset: Option<Offset>,
    /// Whether the other files that a disk image names may be read.
    pub follow_backing: bool,
}

impl Place {
    /// Whether it names a partition or an offset.
    pub fn is_given(&self) -> bool {
        self.partition.is_some() || self.offset.is_some()
    }

    /// Opens the whole disk in a target, through any container around it.
    pub fn open_disk(&self, path: &Path, access: Access, supervisor: &dyn Supervisor) -> Result<Disk> {
        self.open_container(Disk::open(path, access)?, supervisor)
    }

    /// The disk inside a file that is open already. That is the file itself, unless it is a container.
    pub(crate) fn open_container(&self, file: Disk, supervisor: &dyn Supervisor) -> Result<Disk> {
        supervisor.admit(&file)?;
        let disk = file.open_container(self.follow_backing, supervisor)?;
        if !disk.is_plain() {
            // Only now are its backing files known.
            supervisor.admit(&disk)?;
        }
        supervisor.watch(&disk);
        Ok(disk)
    }

    /// The part of `disk` that this place names. An offset inside a partition ends where that does.
    pub fn select(&self, disk: &Disk, sector_size: u32) -> Result<Disk> {
        if let Some(choice) = &self.partition {
            return choice.select(disk);
        }
        let offset = self.offset.map_or(0, |offset| offset.bytes(sector_size));
        if offset == 0 {
            return Ok(disk.clone());
        }
        let table = disk.partitions().ok().flatten().unwrap_or_default();
        for partition in &table {
            if let Some(within) = offset.checked_sub(partition.start)
                && within < partition.size
            {
                return Ok(disk.partition(partition)?.stretch(within, None)?);
            }
        }
        let room_before_next = table.iter().filter_map(|partition| partition.start.checked_sub(offset)).min();
        Ok(disk.stretch(offset, room_before_next)?)
    }
}
