//! The options that say where in its target a volume is.

use clap::{ArgMatches, Command};
use fatkit::internal::open::{Offset, PartitionChoice, Place};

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

    /// The options as the library takes them.
    #[doc(hidden)]
    pub fn place(&self) -> Place {
        let by_name = self.name.map(|name| PartitionChoice::Name(name.into()));
        let partition = self.partition.map(PartitionChoice::Number).or(by_name);
        Place { partition, offset: self.offset, follow_backing: self.follow_backing }
    }
}
