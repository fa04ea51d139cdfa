//! The command line of `fatdump`.

use std::path::{Path, PathBuf};

use clap::{Parser, Subcommand};
use fat_cli::{Offset, OutputArgs, PlaceArgs, Tool, parse_code_page, parse_number, parse_size};
use fat_core::CodePage;

/// Inspect a FAT12, FAT16, FAT32 or exFAT volume, and get files off it
///
/// With a target alone, it shows the layout, the usage and the state. It never writes to the volume, and reads a damaged
/// one as far as it can be read. Paths match as in FAT: in any letter case, by long or short name.
#[derive(Parser)]
#[command(name = "fatdump", version, args_override_self = true, subcommand_negates_reqs = true)]
#[command(override_usage = "fatdump [OPTIONS] <TARGET>\n       fatdump <COMMAND> [OPTIONS] <TARGET> ...")]
pub struct Args {
    /// An image file or a block device
    #[arg(required = true)]
    pub target: Option<PathBuf>,
    #[command(subcommand)]
    pub command: Option<Command>,
    /// The code page of short names and labels
    #[arg(short, long, value_name = "N", default_value = "850", value_parser = parse_code_page, global = true)]
    pub codepage: CodePage,
    #[command(flatten)]
    pub place: PlaceArgs,
    #[command(flatten)]
    pub output: OutputArgs,
}

#[derive(Subcommand)]
pub enum Command {
    /// Show the layout, the usage and the state
    Info {
        /// An image file or a block device
        target: PathBuf,
    },
    /// List a directory
    Ls {
        /// An image file or a block device
        target: PathBuf,
        /// A directory or file on the volume; wildcards match where no name does
        #[arg(default_value = "/")]
        path: String,
        /// List everything below it too
        #[arg(short = 'R', long)]
        recursive: bool,
        /// Show attributes, sizes and times
        #[arg(short, long)]
        long: bool,
        /// List the deleted files instead, each as recoverable or overwritten
        #[arg(long)]
        deleted: bool,
    },
    /// Write a file to stdout
    Cat {
        /// An image file or a block device
        target: PathBuf,
        /// A file on the volume
        path: String,
        /// Use a deleted file if no existing one has the name
        #[arg(long)]
        deleted: bool,
        /// On exFAT, read what the clusters hold after the valid data length, instead of zeros
        #[arg(long, conflicts_with = "deleted")]
        past_valid_length: bool,
    },
    /// Copy files into a directory, or to stdout as a tar file
    Extract(Extract),
    /// Get the files off a card that was formatted, wiped or emptied
    ///
    /// It does not matter what the target holds now. Files that are proven or verified go to DIR under their old paths,
    /// guesses to DIR/unsure, partly overwritten files to DIR/damaged, files without a name to DIR/nameless, and
    /// recordings that were never finished to DIR/rebuilt. DIR/index.html shows them all. A second run resumes.
    Recover(Recover),
    /// Compare two volumes, or a volume and a directory, by names and contents
    ///
    /// As diff does, it exits with 0 if they are the same, 1 if they differ, and 2 on trouble. It says what it has not
    /// compared, such as other partitions and the partition table.
    Diff(Diff),
    /// Show the clusters of a file or directory
    Chain {
        /// An image file or a block device
        target: PathBuf,
        /// A directory or file on the volume
        path: String,
    },
    /// Show every field of an entry, and its extents
    Stat {
        /// An image file or a block device
        target: PathBuf,
        /// A directory or file on the volume
        path: String,
        /// Use a deleted entry if no existing one has the name
        #[arg(long)]
        deleted: bool,
    },
    /// Show the boot sector, FSInfo and their backups as annotated hex
    Boot {
        /// An image file or a block device
        target: PathBuf,
    },
    /// Show the allocation table as runs
    Fat {
        /// An image file or a block device
        target: PathBuf,
    },
    /// Tell which file or structure holds a cluster, sector or byte
    Owner {
        /// An image file or a block device
        target: PathBuf,
        #[command(flatten)]
        place: Spot,
    },
    /// Draw the volume, with figures on fragmentation
    Map {
        /// An image file or a block device
        target: PathBuf,
        /// Write the picture to stdout as SVG
        #[arg(long, conflicts_with = "json")]
        svg: bool,
    },
}

#[derive(clap::Args)]
pub struct Extract {
    /// An image file or a block device
    target: PathBuf,
    /// The directory to fill, which is created if necessary; with --tar there is none
    #[arg(required_unless_present = "tar")]
    pub dir: Option<PathBuf>,
    /// The files and directories to copy, with their paths; wildcards match where no name does; all by default
    #[arg(value_name = "PATH")]
    pub paths: Vec<String>,
    /// Write a tar file to stdout
    #[arg(long, conflicts_with_all = ["json", "force"])]
    pub tar: bool,
    /// Copy the deleted files that are recoverable instead
    #[arg(long)]
    pub deleted: bool,
    /// Replace files that exist
    #[arg(short, long)]
    pub force: bool,
}

#[derive(clap::Args)]
pub struct Diff {
    /// An image file, a block device or a directory
    #[arg(value_name = "A")]
    pub old: PathBuf,
    /// Another one
    #[arg(value_name = "B")]
    pub new: PathBuf,
    /// Show the changes in text files line by line
    #[arg(short, long, visible_aliases = ["text", "lines"])]
    pub unified: bool,
    // These two take the place of the global options of the same names, which keep only one value.
    /// Use this partition: its number, its name in the table, or the label of its volume; given twice, the first is for A and the second for B
    #[arg(long, value_name = "N|NAME", conflicts_with = "offset", help_heading = "Place in a disk")]
    #[arg(value_parser = clap::builder::NonEmptyStringValueParser::new())]
    pub partition: Vec<String>,
    /// The volume starts at this sector, or with a unit at this byte (1M); given twice, the first is for A and the second for B
    #[arg(long, value_name = "SECTOR|SIZE", value_parser = Offset::parse, help_heading = "Place in a disk")]
    pub offset: Vec<Offset>,
}

#[derive(clap::Args)]
pub struct Recover {
    /// An image file or a block device
    pub target: PathBuf,
    /// The directory to fill, on another medium; it is created if necessary
    #[arg(required_unless_present = "dry_run")]
    pub dir: Option<PathBuf>,
    /// Only files that were at or below these paths
    #[arg(value_name = "PATH")]
    pub paths: Vec<String>,
    /// Only these types: photos, videos, audio, documents, or extensions such as jpg,mp4
    #[arg(long = "type", value_name = "LIST", value_delimiter = ',')]
    pub types: Vec<String>,
    /// A finished clip of the same camera, from which unfinished ones take their settings
    #[arg(long, value_name = "CLIP")]
    pub like: Vec<PathBuf>,
    /// Take the target as plain bytes, even if it starts like a packed file
    #[arg(long)]
    pub raw: bool,
    /// List the files, and write nothing
    #[arg(short = 'n', long)]
    pub dry_run: bool,
    /// A GNU ddrescue map file; the areas that it has not rescued count as unreadable
    #[arg(long, value_name = "FILE")]
    pub mapfile: Option<PathBuf>,
}

/// Counted from the start of the volume.
#[derive(clap::Args)]
#[group(required = true, multiple = false)]
#[command(about = None, long_about = None)]
pub struct Spot {
    /// A cluster number
    #[arg(long, value_name = "N", value_parser = parse_number::<u32>)]
    pub cluster: Option<u32>,
    /// A sector of the volume
    #[arg(long, value_name = "N", value_parser = parse_number::<u64>)]
    pub sector: Option<u64>,
    /// A byte offset in the volume
    #[arg(long, value_name = "N", value_parser = |text: &str| parse_number(text).or_else(|_| parse_size(text)))]
    pub byte: Option<u64>,
}

impl Command {
    pub fn target(&self) -> &Path {
        match self {
            Self::Info { target }
            | Self::Ls { target, .. }
            | Self::Cat { target, .. }
            | Self::Extract(Extract { target, .. })
            | Self::Recover(Recover { target, .. })
            | Self::Diff(Diff { old: target, .. })
            | Self::Chain { target, .. }
            | Self::Stat { target, .. }
            | Self::Boot { target }
            | Self::Fat { target }
            | Self::Owner { target, .. }
            | Self::Map { target, .. } => target,
        }
    }
}

pub const TOOL: Tool = Tool {
    usage_code: 2,
    cancel_code: 130,
    failure_code: |_| if crate::diff::has_started() { 2 } else { 1 },
    exit_codes: &[
        (0, "Done."),
        (1, "Failed, or some file or directory was damaged or skipped. For diff: they differ."),
        (2, "The command line is wrong. For diff: any trouble."),
        (130, "Interrupted."),
    ],
    environment: &[],
    examples: &[
        ("Show the layout and the state.", "fatdump info card.img"),
        ("List all files.", "fatdump ls -lR card.img"),
        ("Print a file.", "fatdump cat card.img /config.txt"),
        ("Copy one directory off the card.", "fatdump extract card.img photos /DCIM"),
        ("Bring deleted files back.", "fatdump extract --deleted card.img rescued"),
        ("Get the photos off a formatted card.", "fatdump recover /dev/sdb rescued --type jpg,mp4"),
        ("See what a new release changes.", "fatdump diff -u old.img.xz new.img"),
        ("Compare the two slots of one disk.", "fatdump diff --partition a disk.img --partition b disk.img"),
        ("See where a file lies.", "fatdump chain card.img /kernel.img"),
        ("See an entry byte by byte.", "fatdump stat card.img /kernel.img"),
        ("See the boot sector byte by byte.", "fatdump boot card.img"),
        ("See the whole table.", "fatdump fat card.img"),
        ("Find the file that has a failing sector.", "fatdump owner card.img --sector 81234"),
        ("Draw the volume.", "fatdump map card.img --svg > map.svg"),
    ],
};
