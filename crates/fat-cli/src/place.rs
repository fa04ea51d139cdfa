//! The options that say where in its target a volume is.

use std::path::Path;

use anyhow::Result;
use clap::{ArgMatches, Command};
use fat_core::{Filesystem, holds_volume, human_size};
use fat_disk::{Access, Disk, Partition};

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
    /// Reads the value as the command line has it.
    #[doc(hidden)]
    pub fn parse(text: &str) -> Result<Self, String> {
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
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub struct PlaceArgs {
    /// The number of a partition.
    pub partition: Option<u32>,
    /// Where the volume starts.
    pub offset: Option<Offset>,
    /// Whether the other files that a disk image names may be read.
    pub follow_backing: bool,
    /// The label or name of a partition. It lives as long as the command line, so that this type stays `Copy`.
    name: Option<&'static str>,
}

#[derive(clap::Args)]
#[command(next_help_heading = "Place in a disk", about = None, long_about = None)]
struct Words {
    /// Use this partition: its number, its name in the table, or the label of its volume
    #[arg(long, value_name = "N|NAME", global = true, conflicts_with = "offset", value_parser = clap::builder::NonEmptyStringValueParser::new())]
    partition: Option<String>,
    /// The volume starts at this sector, or with a unit at this byte (1M)
    #[arg(long, value_name = "SECTOR|SIZE", global = true, value_parser = Offset::parse)]
    offset: Option<Offset>,
    /// Read the backing file or data file that a disk image names
    #[arg(long, global = true)]
    follow_backing: bool,
}

impl clap::Args for PlaceArgs {
    fn augment_args(command: Command) -> Command {
        Words::augment_args(command)
    }

    fn augment_args_for_update(command: Command) -> Command {
        Words::augment_args_for_update(command)
    }
}

impl clap::FromArgMatches for PlaceArgs {
    fn from_arg_matches(matches: &ArgMatches) -> Result<Self, clap::Error> {
        let Words { partition, offset, follow_backing } = Words::from_arg_matches(matches)?;
        let place = Self { offset, follow_backing, ..Self::default() };
        Ok(partition.map_or(place, |text| place.with_partition(&text)))
    }

    fn update_from_arg_matches(&mut self, matches: &ArgMatches) -> Result<(), clap::Error> {
        Self::from_arg_matches(matches).map(|new| *self = new)
    }
}

pub(crate) fn label_of(disk: &Disk, partition: &Partition) -> Option<String> {
    Filesystem::open(&disk.partition(partition).ok().filter(|inner| holds_volume(inner))?, Default::default())
        .ok()?
        .label()
}

pub(crate) fn choices(partitions: &[Partition]) -> String {
    let choice = |partition: &Partition| {
        let (size, sector) = (human_size(partition.size), partition.start / u64::from(partition.sector_size));
        format!("--partition {} ({size} at sector {sector})", partition.number)
    };
    if partitions.is_empty() {
        return "creating a partition first".into();
    }
    partitions.iter().map(choice).collect::<Vec<_>>().join(", or ")
}

impl PlaceArgs {
    /// The same options, with this value for `--partition`.
    #[doc(hidden)]
    pub fn with_partition(self, text: &str) -> Self {
        match text.parse() {
            Ok(number) => Self { partition: Some(number), name: None, ..self },
            Err(_) => Self { partition: None, name: Some(text.to_owned().leak()), ..self },
        }
    }

    /// The value of `--partition`.
    pub fn partition_text(&self) -> Option<String> {
        self.partition.map(|number| number.to_string()).or(self.name.map(String::from))
    }

    /// Whether the options name a place.
    pub fn is_given(&self) -> bool {
        self.partition_text().is_some() || self.offset.is_some()
    }

    /// Opens the whole disk in a target, through any container around it.
    pub fn open_disk(&self, path: &Path, access: Access, console: &Console) -> Result<Disk> {
        self.unwrap(Disk::open(path, access)?, console)
    }

    pub(crate) fn unwrap(&self, target: Disk, console: &Console) -> Result<Disk> {
        console.check_stdout_is_not(&target)?;
        let disk = target.open_container(self.follow_backing, console)?;
        if !disk.is_plain() {
            // Only now are its backing files known.
            console.check_stdout_is_not(&disk)?;
        }
        Ok(console.watch(disk))
    }

    fn select_partition(&self, disk: &Disk, wanted: &str) -> Result<Disk> {
        let name = disk.path().display();
        let no_table = || refusal(format!("{name} has no partition table"), "leaving out --partition");
        let table = disk.partitions()?.ok_or_else(no_table)?;
        let is_wanted = |partition: &Partition| match self.partition {
            Some(number) => partition.number == number,
            None => {
                let mut names = [partition.name(), label_of(disk, partition)].into_iter().flatten();
                names.any(|name| name.to_lowercase() == wanted.to_lowercase())
            }
        };
        match &table.iter().copied().filter(is_wanted).collect::<Vec<_>>()[..] {
            [only] => Ok(disk.partition(only)?),
            [] => Err(refusal(format!("{name} has no partition {wanted} that can hold a volume"), choices(&table))),
            several => Err(refusal(format!("{name} has several partitions called {wanted}"), choices(several))),
        }
    }

    /// The stretch of `disk` that the options name. An offset inside a partition ends where that does.
    pub fn select(&self, disk: &Disk, sector_size: u32) -> Result<Disk> {
        if let Some(wanted) = self.partition_text() {
            return self.select_partition(disk, &wanted);
        }
        let Some(offset) = self.offset.map(|offset| offset.bytes(sector_size)).filter(|offset| *offset > 0) else {
            return Ok(disk.clone());
        };
        let table = disk.partitions().ok().flatten().unwrap_or_default();
        let is_around =
            |partition: &&Partition| offset.checked_sub(partition.start).is_some_and(|into| into < partition.size);
        Ok(match table.iter().find(is_around) {
            Some(around) => disk.partition(around)?.stretch(offset - around.start, None)?,
            None => {
                disk.stretch(offset, table.iter().filter_map(|partition| partition.start.checked_sub(offset)).min())?
            }
        })
    }
}
