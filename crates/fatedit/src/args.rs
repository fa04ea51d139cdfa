//! The command line of `fatedit`.

use std::path::PathBuf;

use clap::{ArgAction, Parser, Subcommand, ValueEnum};
use fat_cli::{OutputArgs, PlaceArgs, Tool, parse_code_page, parse_size, parse_system};
use fat_core::{CodePage, System};
use fatkit::internal::edit::{self, EditOptions, RemoveOptions, WhenTight};
use fatkit::internal::resize::NewSize;

/// Change the files or the size of a FAT12, FAT16, FAT32 or exFAT volume
///
/// It needs neither root nor a mount. Everything is checked before the first write, a damaged volume is refused, and a
/// power cut loses no existing file. Paths match as in FAT: in any letter case, by long or short name.
#[derive(Parser)]
#[command(name = "fatedit", version, args_override_self = true)]
pub struct Args {
    #[command(subcommand)]
    pub command: Command,
    /// Show what would be done, and write nothing
    #[arg(short = 'n', long, global = true)]
    pub dry_run: bool,
    /// Leave the target alone, and write the result to the new image OUT, packed as its extension says
    #[arg(short = 'o', long = "output", value_name = "OUT", global = true)]
    pub copy: Option<PathBuf>,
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
    #[command(flatten)]
    Change(Change),
    /// Run the commands above, except filter, from a file: all or none
    ///
    /// Each line is a command without its target, such as: put "my key.pub" /keys/
    Batch {
        #[command(flatten)]
        common: Common,
        /// The commands, or - for stdin
        file: PathBuf,
    },
    /// Put back the bytes that --undo-file saved
    Undo {
        /// An image file or a block device
        target: PathBuf,
        /// The undo file
        file: PathBuf,
    },
    /// Make the volume larger or smaller, with its partition and its image file
    ///
    /// If it is interrupted, the same command finishes it. Keep the journal until then.
    Resize(Resize),
    /// Put every file in one piece, and the free space at the end
    Defrag {
        /// An image file or a block device
        target: PathBuf,
        /// Only these files and directories
        paths: Vec<String>,
        /// Move files that are marked as system too; a boot loader may have to be installed again
        #[arg(long)]
        system: bool,
    },
    /// Sort the entries of directories, for players that play files in that order
    Sort {
        /// An image file or a block device
        target: PathBuf,
        /// The directory that is sorted, with all below it
        #[arg(default_value = "/")]
        path: String,
        /// What to sort by; directories always come first
        #[arg(long, value_enum, default_value = "name")]
        by: Order,
    },
}

#[derive(Clone, Copy, ValueEnum)]
pub enum Order {
    /// By name, with numbers by their value (2 before 10), ignoring letter case
    Name,
    /// The oldest first
    Time,
}

#[derive(Clone, clap::Args)]
pub struct Common {
    /// An image file or a block device
    pub target: PathBuf,
    /// First save every byte that will be overwritten to FILE, for fatedit undo
    #[arg(long, value_name = "FILE")]
    pub undo_file: Option<PathBuf>,
    /// If old and new files do not fit together, remove the old ones first; a power cut can then lose them
    #[arg(long)]
    pub in_place: bool,
}

#[derive(Clone, Subcommand)]
pub enum Change {
    /// Copy files and whole directories onto the volume, replacing files of the same name
    ///
    /// Names are given as cp -r gives them. A DEST that ends in a slash is a directory, and is made if necessary.
    Put {
        #[command(flatten)]
        common: Common,
        /// Files or directories; DIR/. for what is in a directory, or - for stdin
        #[arg(required = true, value_name = "SOURCE")]
        sources: Vec<PathBuf>,
        /// A directory on the volume, or the name that a single source gets
        dest: String,
        /// Add each source to the end of its file, which is made if necessary
        #[arg(short, long)]
        append: bool,
    },
    /// Pass a file through a command, and replace it only if that succeeds
    ///
    /// The command reads the file on its stdin, and writes the new contents to its stdout. No shell is run.
    Filter {
        #[command(flatten)]
        common: Common,
        /// A file on the volume
        path: String,
        /// The program and its arguments
        #[arg(required = true, last = true)]
        command: Vec<std::ffi::OsString>,
    },
    /// Make directories, and those above them
    Mkdir {
        #[command(flatten)]
        common: Common,
        /// Directories on the volume
        #[arg(required = true, value_name = "PATH")]
        paths: Vec<String>,
        /// Ignored, since parent directories are always made
        #[arg(short, long, hide = true)]
        parents: bool,
    },
    /// Remove files and directories
    Rm {
        #[command(flatten)]
        common: Common,
        /// Files or empty directories on the volume; wildcards match where no name does
        #[arg(required = true, value_name = "PATH")]
        paths: Vec<String>,
        /// Remove directories with all that is in them
        #[arg(short, short_alias = 'R', long)]
        recursive: bool,
        /// Ignore paths that do not exist
        #[arg(short, long)]
        force: bool,
        /// Overwrite the contents and the names with zeros
        #[arg(long)]
        wipe: bool,
    },
    /// Move or rename a file or directory
    Mv {
        #[command(flatten)]
        common: Common,
        /// A file or directory on the volume
        from: String,
        /// A directory to move it into, or its new path
        to: String,
    },
    /// Make empty files, or set the times of existing ones to now
    Touch {
        #[command(flatten)]
        common: Common,
        /// Paths on the volume
        #[arg(required = true, value_name = "PATH")]
        paths: Vec<String>,
    },
    /// Set attributes with +r, +h, +s and +a, and clear them with -r, -h, -s and -a
    #[command(disable_help_flag = true)]
    Attrib {
        #[command(flatten)]
        common: Common,
        /// The attributes to set, and the paths on the volume
        #[arg(required = true, value_name = "+rhsa|PATH")]
        words: Vec<String>,
        /// Clear read-only
        #[arg(short)]
        read_only: bool,
        /// Clear hidden
        #[arg(short)]
        hidden: bool,
        /// Clear system
        #[arg(short)]
        system: bool,
        /// Clear archive
        #[arg(short)]
        archive: bool,
        /// Print help
        #[arg(long, action = ArgAction::Help)]
        help: Option<bool>,
    },
    /// Make a directory match a source, and write only the files whose contents differ
    Sync {
        #[command(flatten)]
        common: Common,
        /// A directory, a ZIP file, or a tar file that is plain or packed with gzip, xz or zstd; - for stdin
        source: PathBuf,
        /// A directory on the volume, which is made if necessary
        dest: String,
        /// Remove what the source does not have
        #[arg(long)]
        delete: bool,
    },
}

impl Change {
    pub fn common(&self) -> &Common {
        let (Self::Put { common, .. }
        | Self::Filter { common, .. }
        | Self::Mkdir { common, .. }
        | Self::Rm { common, .. }
        | Self::Mv { common, .. }
        | Self::Touch { common, .. }
        | Self::Attrib { common, .. }
        | Self::Sync { common, .. }) = self;
        common
    }

    pub fn to_library_change(&self) -> edit::Change {
        match self.clone() {
            Self::Put { sources, dest, append: false, .. } => edit::Change::Put { sources, destination: dest },
            Self::Put { sources, dest, append: true, .. } => edit::Change::Append { sources, destination: dest },
            Self::Filter { path, mut command, .. } => {
                // The command line requires at least the program.
                let program = command.remove(0);
                edit::Change::Filter { path, program, arguments: command }
            }
            Self::Mkdir { paths, .. } => edit::Change::MakeDirectories { paths },
            Self::Rm { paths, recursive, force, wipe, .. } => {
                edit::Change::Remove { paths, options: RemoveOptions { recursive, ignore_missing: force, wipe } }
            }
            Self::Mv { from, to, .. } => edit::Change::Move { from, to },
            Self::Touch { paths, .. } => edit::Change::Touch { paths },
            Self::Attrib { words, read_only, hidden, system, archive, .. } => {
                let (set, paths): (Vec<String>, Vec<String>) =
                    words.into_iter().partition(|word| word.starts_with('+'));
                let flags = [('r', read_only), ('h', hidden), ('s', system), ('a', archive)];
                let clear = flags.iter().filter(|(_, is_given)| *is_given).map(|(letter, _)| letter).collect();
                edit::Change::SetAttributes { paths, set: set.concat().replace('+', "").to_lowercase(), clear }
            }
            Self::Sync { source, dest, delete, .. } => edit::Change::Sync { source, destination: dest, delete },
        }
    }
}

impl Common {
    pub fn options(&self) -> EditOptions {
        let when_tight = if self.in_place { WhenTight::RemoveOldFirst } else { WhenTight::Refuse };
        EditOptions { undo_file: self.undo_file.clone(), when_tight }
    }
}

fn parse_new_size(text: &str) -> Result<NewSize, String> {
    match text {
        "max" => Ok(NewSize::Max),
        "min" => Ok(NewSize::Min),
        _ => parse_size(text).map(NewSize::Bytes),
    }
}

#[derive(clap::Args)]
pub struct Resize {
    /// An image file or a block device
    pub target: PathBuf,
    /// A size such as 512M; max to fill the partition and the free space after it; min for the smallest size that holds the files
    #[arg(value_name = "SIZE|max|min", value_parser = parse_new_size)]
    pub size: NewSize,
    /// Change the type to 12, 16, 32 or exfat
    #[arg(short = 'F', long = "fat", visible_alias = "type", value_name = "TYPE", value_parser = parse_system)]
    pub system: Option<System>,
    /// Leave at least this much free
    #[arg(long, value_name = "SIZE", default_value = "0", value_parser = parse_size, hide_default_value = true)]
    pub free: u64,
    /// Keep the journal here [default: beside the image, or in the current directory for a device]
    #[arg(long, value_name = "FILE", conflicts_with = "copy")]
    pub journal: Option<PathBuf>,
}

pub const TOOL: Tool = Tool {
    usage_code: 2,
    cancel_code: 130,
    failure_code: |_| 1,
    exit_codes: &[
        (0, "Done, or there was nothing to do."),
        (1, "Refused or failed; the message says whether anything was written."),
        (2, "The command line is wrong."),
        (130, "Interrupted."),
    ],
    environment: &[(
        "SOURCE_DATE_EPOCH",
        "The present, in seconds since 1970. With it, the same input gives the same bytes.",
    )],
    examples: &[
        ("Add a file to the boot partition of a vendor's image.", "fatedit put raspios.img userconf.txt /"),
        ("Do so to a packed image.", "fatedit put raspios.img.xz userconf.txt / -o ready.img.xz"),
        ("Change a line of a file.", "fatedit filter raspios.img /config.txt -- sed s/audio=on/audio=off/"),
        ("Make a directory and its parents.", "fatedit mkdir esp.img /EFI/BOOT"),
        ("Remove a key before the image is handed on.", "fatedit rm --wipe card.img /secret.key"),
        ("Rename a file.", "fatedit mv card.img /kernel8.img /kernel8.old"),
        ("Make an empty file.", "fatedit touch raspios.img /ssh"),
        ("Hide a file, and make it writable.", "fatedit attrib card.img +h -r /boot.ini"),
        ("Bring a directory up to date from an archive.", "fatedit sync --delete card.img firmware.zip /firmware"),
        (
            "Make several changes, all or none, and keep a way back.",
            "fatedit batch --undo-file card.undo card.img changes.txt",
        ),
        ("Take that way back.", "fatedit undo card.img card.undo"),
        ("Fill the card that a small image was written to.", "fatedit resize /dev/sdb max"),
        ("Shrink an image for shipping.", "fatedit resize card.img min --free 16M"),
        ("Put one disc image in one piece.", "fatedit defrag /dev/sdb1 /games/disc.iso"),
        ("Sort music for a car radio.", "fatedit sort /dev/sdb1 /Music"),
    ],
};
