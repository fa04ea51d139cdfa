//! Finds the volume that the user means in an image file or device.

use std::path::Path;

use anyhow::Result;
use fat_core::{Filesystem, Storage, Volume, holds_volume, human_size};
use fat_disk::{Access, Disk, Packaging, Partition};

use crate::failure::RECOVERY_ADVICE;
use crate::{Console, parse_number, parse_size, refusal};

/// The value of `--offset`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Offset {
    /// A bare number.
    Sectors(u64),
    /// A number with a unit.
    Bytes(u64),
}

impl Offset {
    fn parse(text: &str) -> Result<Self, String> {
        parse_number(text).map(Self::Sectors).or_else(|_| parse_size(text).map(Self::Bytes))
    }

    /// In bytes.
    pub fn bytes(self, sector_size: u32) -> u64 {
        match self {
            Self::Sectors(sectors) => sectors.saturating_mul(sector_size.into()).min(1 << 62),
            Self::Bytes(bytes) => bytes,
        }
    }
}

/// The options that say where in its target a volume is.
#[derive(Clone, Copy, Debug, Default, clap::Args)]
#[command(next_help_heading = "Place in a disk", about = None, long_about = None)]
#[non_exhaustive]
pub struct PlaceArgs {
    /// Use partition N of the target's MBR or GPT
    #[arg(long, value_name = "N", global = true, conflicts_with = "offset")]
    pub partition: Option<u32>,
    /// The volume starts at this sector, or with a unit at this byte (1M)
    #[arg(long, value_name = "SECTOR|SIZE", global = true, value_parser = Offset::parse)]
    pub offset: Option<Offset>,
}

impl PlaceArgs {
    /// The stretch of `disk` that the options name. An offset inside a partition ends where that does.
    pub fn select(&self, disk: &Disk, sector_size: u32) -> Result<Disk> {
        let name = disk.path().display();
        if let Some(number) = self.partition {
            let table = disk
                .partitions()?
                .ok_or_else(|| refusal(format!("{name} has no partition table"), "leaving out --partition"))?;
            let missing =
                || refusal(format!("{name} has no partition {number} that can hold a volume"), choices(&table));
            return Ok(disk.partition(table.iter().find(|partition| partition.number == number).ok_or_else(missing)?)?);
        }
        let Some(offset) = self.offset.map(|offset| offset.bytes(sector_size)).filter(|value| *value > 0) else {
            return Ok(disk.clone());
        };
        let table = disk.partitions().ok().flatten().unwrap_or_default();
        match table
            .iter()
            .find(|partition| offset.checked_sub(partition.start).is_some_and(|into| into < partition.size))
        {
            Some(around) => Ok(disk.partition(around)?.stretch(offset - around.start, None)?),
            None => {
                Ok(disk
                    .stretch(offset, table.iter().filter_map(|partition| partition.start.checked_sub(offset)).min())?)
            }
        }
    }

    /// Opens the FAT or exFAT volume in a target: where the options say, else the whole target, else its only FAT partition.
    /// Anything else is named for what it is, and refused.
    pub fn open_volume(&self, path: &Path, access: Access, console: &Console) -> Result<Disk> {
        self.find_volume(Disk::open(path, access)?, console)
    }

    /// Like [`PlaceArgs::open_volume`], in a target that is open already.
    pub fn find_volume(&self, target: Disk, console: &Console) -> Result<Disk> {
        self.find_within(target, false, console)
    }

    /// Like [`PlaceArgs::open_volume`] for reading, but a volume after a lost partition table is used too.
    pub fn search_volume(&self, path: &Path, console: &Console) -> Result<Disk> {
        self.find_within(Disk::open(path, Access::Read)?, true, console)
    }

    fn find_within(&self, target: Disk, may_search: bool, console: &Console) -> Result<Disk> {
        let whole = target.open_container()?;
        let name = whole.path().display();
        if let Some(mount) = whole.mounts().first().filter(|_| !whole.is_writable()) {
            console.warn(&format!("{name} is mounted on {}, so what is found may be transient", mount.point.display()));
        }
        let disk = self.select(&whole, whole.sector_size())?;
        // The message in a boot sector can look like a table, but none of its partitions lies on the disk.
        let table = disk
            .partitions()
            .map(|table| table.filter(|table| table.iter().any(|partition| partition.start < disk.size())));
        let listed = table.iter().flatten().flatten();
        if disk.size() == 0 {
            return Err(refusal(format!("{name} is empty, and no FAT volume"), "mkfat --size, to make one"));
        } else if holds_volume(&disk) && !listed.clone().any(|partition| disk.is_in_use(partition)) {
            // Partitioning a disk leaves the boot sector and FATs of a volume that had all of it.
            return refuse_newer(disk, may_search, console);
        }
        // A hybrid ISO has a foreign signature and a partition table.
        let has_fat_partition =
            listed.clone().any(|partition| disk.partition(partition).is_ok_and(|disk| holds_volume(&disk)));
        if let Some(contents) = disk.foreign_contents().filter(|_| !has_fat_partition) {
            let advice = match disk.packaging() {
                Some(Packaging::Packed) => "unpacking it first",
                Some(Packaging::DiskImage) => "converting it to a raw image first, as qemu-img convert does",
                _ => "a tool for that format",
            };
            return Err(refusal(format!("{name} holds {contents}, not a FAT volume"), advice));
        }
        match table? {
            Some(table) => refuse_newer(only_partition(&disk, &table, console)?, may_search, console),
            None if is_volume(&disk) => refuse_newer(disk, may_search, console),
            None => after_lost_table(disk, may_search, console),
        }
    }
}

fn is_volume(disk: &Disk) -> bool {
    let is_found = || !matches!(Filesystem::open(disk, Default::default()), Err(fat_core::Error::NotFat(_)));
    holds_volume(disk) || disk.foreign_contents().is_none() && is_found()
}

/// A volume without its boot sector may be only the remains of one, with a newer filesystem inside.
fn refuse_newer(disk: Disk, may_search: bool, console: &Console) -> Result<Disk> {
    let Some(newer) = disk.newer_contents() else { return Ok(disk) };
    let start = disk.start() + newer.offset;
    let option = format!("--offset {}", start / u64::from(disk.sector_size()));
    let problem = format!(
        "{} has the remains of an older volume, and {} starts inside it at byte {start}",
        disk.path().display(),
        newer.kind
    );
    match (may_search, newer.is_volume) {
        (true, true) => {
            console.warn(&format!("{problem}; using that one ({option})"));
            Ok(disk.stretch(newer.offset, None)?)
        }
        (true, false) => {
            console.warn(&format!("{problem}; the older volume's files may be overwritten"));
            Ok(disk)
        }
        (false, true) => Err(refusal(format!("{problem}; nothing was written"), option)),
        (false, false) => {
            Err(refusal(format!("{problem}; nothing was written"), "restoring the partition table, as testdisk does"))
        }
    }
}

fn only_partition(disk: &Disk, table: &[Partition], console: &Console) -> Result<Disk> {
    let name = disk.path().display();
    let mut volumes: Vec<Partition> = table
        .iter()
        .copied()
        .filter(|partition| disk.partition(partition).is_ok_and(|disk| is_volume(&disk)))
        .collect();
    // The first release took the only FAT partition beside any exFAT ones.
    let is_fat = |partition: &Partition| {
        disk.partition(partition).is_ok_and(|disk| Volume::open(&disk, Default::default()).is_ok())
    };
    if volumes.len() > 1 && volumes.iter().filter(|partition| is_fat(partition)).count() == 1 {
        volumes.retain(is_fat);
    }
    match volumes.as_slice() {
        [only] => {
            console.inform(&format!("using partition {}, the only FAT volume in {name}", only.number));
            Ok(disk.partition(only)?)
        }
        [] => {
            let advice = if table.iter().all(|partition| disk.is_in_use(partition)) {
                choices(table)
            } else {
                RECOVERY_ADVICE.into()
            };
            Err(refusal(format!("{name} has a partition table, and no FAT volume in it"), advice))
        }
        several => Err(refusal(format!("{name} has {} FAT partitions", several.len()), choices(several))),
    }
}

/// Without a volume further in, the disk is returned as it is, and opening it says what is wrong.
fn after_lost_table(disk: Disk, may_search: bool, console: &Console) -> Result<Disk> {
    let (name, found) = (disk.path().display(), disk.search_volumes(console));
    let option = |other: &Disk| format!("--offset {}", other.start() / u64::from(disk.sector_size()));
    match found.as_slice() {
        [] => Ok(disk),
        [only] if may_search => {
            console.warn(&format!(
                "{name} has no partition table; using the volume at byte {} ({})",
                only.start(),
                option(only)
            ));
            Ok(only.clone())
        }
        [first, ..] => Err(refusal(
            format!(
                "{name} has no partition table, but a volume starts at byte {}; nothing was written",
                first.start()
            ),
            found.iter().map(option).collect::<Vec<_>>().join(", or "),
        )),
    }
}

fn choices(partitions: &[Partition]) -> String {
    let choice = |item: &Partition| {
        format!(
            "--partition {} ({} at sector {})",
            item.number,
            human_size(item.size),
            item.start / u64::from(item.sector_size)
        )
    };
    if partitions.is_empty() {
        "creating a partition first".into()
    } else {
        partitions.iter().map(choice).collect::<Vec<_>>().join(", or ")
    }
}
