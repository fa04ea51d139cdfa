//! The command line of `fatcard`.

use std::path::PathBuf;

use clap::{Parser, Subcommand};
use fat_cli::{OutputArgs, PlaceArgs, Tool};

/// List, write, save and test memory cards
///
/// A card that is mounted is never written to, and one that is not blank only after a question or with --force.
#[derive(Parser)]
#[command(name = "fatcard", version, args_override_self = true)]
pub struct Args {
    #[command(subcommand)]
    pub command: Command,
    #[command(flatten)]
    pub output: OutputArgs,
}

#[derive(Subcommand)]
pub enum Command {
    /// Show the removable devices, with their partitions, labels and mounts
    List(List),
    /// Write an image to a card, and read it back
    ///
    /// The image may be packed, or that of a virtual machine. All of it is unpacked and verified before the first write.
    /// The free clusters of consistent volumes are skipped, and so is what a .bmap file beside the image allows.
    Write(Write),
    /// Save a card as an image, with zeros for its free clusters
    Read(Read),
    /// Find out whether a card is as large as it claims
    ///
    /// Every block that is written is saved in a file first, and put back, after Ctrl-C too. If the card is pulled out
    /// or the probe is killed, the next probe of that card puts the blocks back.
    Probe(Probe),
}

#[derive(clap::Args)]
pub struct List {
    /// Show only this device, removable or not
    pub device: Option<PathBuf>,
    /// Read sys, proc and run under this directory
    #[arg(long, value_name = "DIR", default_value = "/")]
    pub sysroot: PathBuf,
}

#[derive(clap::Args)]
pub struct Write {
    /// The image, or - for stdin
    pub image: PathBuf,
    /// The card, as fatcard list names it
    pub device: PathBuf,
    /// Apply this file of fatedit commands on the way; the image stays as it is
    #[arg(long, value_name = "FILE")]
    pub batch: Option<PathBuf>,
    /// The SHA-256 that the image file must have, or a file of checksums that lists it
    #[arg(long, value_name = "HASH|FILE")]
    pub sha256: Option<String>,
    /// Write every byte: skip no free cluster, and use no .bmap file
    #[arg(long)]
    pub exact: bool,
    /// Overwrite what is on the card without asking
    #[arg(short, long)]
    pub force: bool,
    /// Check everything, and write nothing
    #[arg(short = 'n', long)]
    pub dry_run: bool,
    #[command(flatten)]
    pub place: PlaceArgs,
}

#[derive(clap::Args)]
pub struct Read {
    /// The card, as fatcard list names it
    pub device: PathBuf,
    /// The new image, packed as its extension says
    pub image: PathBuf,
    /// Keep what the free clusters hold, for fatdump recover
    #[arg(long)]
    pub exact: bool,
    /// Replace an image that exists
    #[arg(short, long)]
    pub force: bool,
}

#[derive(clap::Args)]
pub struct Probe {
    /// The card, as fatcard list names it
    pub device: PathBuf,
    /// Test a card that is not blank without asking
    #[arg(short, long)]
    pub force: bool,
    /// Only put back what an earlier probe has left overwritten
    #[arg(long)]
    pub restore: bool,
    /// Keep the card's old bytes in this folder [default: ~/.local/state/fatkit]
    #[arg(long, value_name = "DIR")]
    pub backup_dir: Option<PathBuf>,
}

pub const TOOL: Tool = Tool {
    usage_code: 2,
    cancel_code: 130,
    failure_code: |_| 1,
    exit_codes: &[
        (0, "Done. For probe: the card is genuine."),
        (1, "Refused or failed; the message says whether anything was written. For probe also: the card is a fake."),
        (2, "The command line is wrong."),
        (130, "Interrupted, or not confirmed."),
    ],
    environment: &[
        ("SOURCE_DATE_EPOCH", "The time that a batch gives new entries, in seconds since 1970."),
        ("XDG_STATE_HOME", "Where probe has its folder fatkit, in place of ~/.local/state."),
    ],
    examples: &[
        ("See which device the card is.", "fatcard list"),
        ("Look at one device.", "fatcard list /dev/sdb"),
        (
            "Write a download, with changes for the first boot.",
            "fatcard write raspios.img.xz /dev/sdb --batch first-boot.txt",
        ),
        ("Make a small backup.", "fatcard read /dev/sdb backup.img.xz"),
        ("Test a new card.", "fatcard probe /dev/sdb"),
        ("Put the bytes back after a probe that was killed.", "fatcard probe --restore /dev/sdb"),
    ],
};
