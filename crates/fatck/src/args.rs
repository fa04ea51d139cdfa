//! The command line of `fatck`.

use std::path::{Path, PathBuf};

use anyhow::Result;
use clap::{ArgGroup, Parser};
use fat_cli::{Console, OutputArgs, PartitionInfo, PlaceArgs, Tool, parse_code_page, refusal};
use fat_core::{CheckOptions, CodePage};
use fat_disk::Disk;
use fatkit::internal::check::{CheckRequest, Mode, Outcome, empty_recordings, volumes_of};
use fatkit::internal::open::Place;
use fatkit::internal::text::read_mapfile;
use fatkit::internal::{Cause, Clock, undo};
use serde_json::json;

use crate::exit_code;

/// Check and repair a FAT12, FAT16, FAT32 or exFAT volume
///
/// Without -p, -y or -r, nothing is written, and the repairs that -y would make are shown.
///
/// The whole volume is surveyed before anything is decided. What the evidence proves is repaired in place. What is only
/// a guess goes to a directory FOUND.nnn. Nothing that is still on the medium is thrown away, and a file that reads
/// correctly is never changed. The repairs are checked in memory before the first write, and are ordered so that a
/// power cut loses nothing.
#[derive(Parser)]
#[command(name = "fatck", version, args_override_self = true, group = ArgGroup::new("mode"))]
pub struct Args {
    /// An image file or a block device
    target: PathBuf,
    /// Only check, and show the repairs (the default)
    #[arg(short = 'n', long, group = "mode", conflicts_with_all = ["undo_file", "copy"])]
    dry_run: bool,
    /// Make the repairs that are safe unattended
    #[arg(short, long, visible_short_alias = 'a', group = "mode")]
    preen: bool,
    /// Make all repairs
    #[arg(short, long, group = "mode")]
    yes: bool,
    /// Ask before each repair
    #[arg(short = 'r', long, group = "mode")]
    interactive: bool,
    /// Check or repair the partition table and every volume of the disk; the exit code is the worst one
    #[arg(short = 'A', long, conflicts_with_all = ["partition", "offset", "undo"])]
    all: bool,
    /// Read every cluster, and mark those that fail as bad
    #[arg(short = 't', long)]
    scan: bool,
    /// Free lost data instead of saving it in FOUND.nnn
    #[arg(long)]
    free_lost: bool,
    /// Save the old bytes in the new FILE before the first write
    #[arg(long, value_name = "FILE", requires = "mode", conflicts_with = "copy")]
    undo_file: Option<PathBuf>,
    /// Put back the bytes that --undo-file saved in FILE
    #[arg(long, value_name = "FILE", conflicts_with_all = ["mode", "undo_file", "copy", "scan", "free_lost"])]
    undo: Option<PathBuf>,
    /// Leave the target alone, and write the repaired volume to the new image OUT, packed as its extension says (implies -y)
    #[arg(short = 'o', long = "output", value_name = "OUT")]
    copy: Option<PathBuf>,
    /// A GNU ddrescue map file; the areas that it has not rescued count as unreadable
    #[arg(long, value_name = "FILE")]
    mapfile: Option<PathBuf>,
    /// The code page of short names and labels
    #[arg(short, long, value_name = "N", default_value = "850", value_parser = parse_code_page)]
    codepage: CodePage,
    #[command(flatten)]
    place: PlaceArgs,
    #[command(flatten)]
    pub output: OutputArgs,
}

pub const TOOL: Tool = Tool {
    usage_code: 16,
    cancel_code: 32,
    failure_code: |_| 8,
    exit_codes: &[
        (0, "The volume is clean, or has only notes; or --undo is done."),
        (1, "All errors were repaired."),
        (4, "Errors are left."),
        (8, "The check could not run, or a write failed."),
        (16, "The command line is wrong."),
        (32, "Cancelled."),
    ],
    environment: &[("SOURCE_DATE_EPOCH", "The time that new entries get, in seconds since 1970.")],
    examples: &[
        ("Check, and see what a repair would do.", "fatck card.img"),
        ("Check the table and every partition of a download.", "fatck --all disk.img.xz"),
        ("Repair, and keep a way back.", "fatck -y --undo-file card.undo /dev/sdb1"),
        ("Take that way back.", "fatck --undo card.undo /dev/sdb1"),
        ("Repair a copy, and leave the card alone.", "fatck --output repaired.img /dev/sdb1"),
    ],
};

/// A request for the whole of `target`, with the default options, as the stand-ins make it.
pub fn request_at_boot(target: &Path, mode: Mode, console: &Console) -> Result<CheckRequest> {
    let mut options = CheckOptions::default();
    options.now = Clock::from_environment()?.now();
    if mode == Mode::Ask && !console.can_ask() {
        return Err(refusal("there is no terminal to ask on", "-p for the safe repairs, or -y for all"));
    }
    let target = target.into();
    Ok(CheckRequest { target, place: Place::default(), mode, at_boot: true, options, undo_file: None, output: None })
}

impl Args {
    fn mode(&self) -> Mode {
        if self.preen {
            Mode::Safe
        } else if self.interactive {
            Mode::Ask
        } else if self.yes || self.copy.is_some() {
            Mode::All
        } else {
            Mode::Preview
        }
    }

    fn request(&self, console: &Console) -> Result<CheckRequest> {
        let mut request = request_at_boot(&self.target, self.mode(), console)?;
        request.place = self.place.place();
        request.at_boot = self.preen;
        request.undo_file = self.undo_file.clone();
        request.output = self.copy.clone();
        request.options.code_page = self.codepage;
        request.options.free_lost = self.free_lost;
        request.options.scan_surface = self.scan;
        Ok(request)
    }
}

pub fn run(args: Args, console: &Console) -> Result<u8> {
    if let Some(file) = &args.undo {
        return run_undo(&args, file, console);
    }
    let request = args.request(console)?;
    let mut whole = request.open_disk(console)?;
    if let Some(path) = &args.mapfile {
        whole.mark_unread(read_mapfile(path)?);
    }
    if args.all {
        return crate::all::run(&request, &whole, console);
    }
    let volume = match request.place.find_volume(whole.clone(), console) {
        Ok(volume) => volume,
        Err(error) if !args.place.is_given() && volumes_of(&whole).len() > 1 => return Err(also_advise_all(error)),
        Err(error) => return Err(error.into()),
    };
    let outcome = request.run(&volume, console)?;
    report(&args, &volume, &outcome, console);
    Ok(exit_code::of_volume(&outcome))
}

fn run_undo(args: &Args, file: &Path, console: &Console) -> Result<u8> {
    let restored = undo::undo_in_place(&args.target, &args.place.place(), file, console)?;
    let name = args.target.display().to_string();
    if !args.output.quiet {
        console.line(&format!("{name}: the repair is undone ({} put back)", fat_core::human_size(restored)));
    }
    console.json(json!({"target": name, "restored_bytes": restored}));
    Ok(0)
}

/// On a disk with several volumes, `--all` is another way out of a refusal.
fn also_advise_all(error: fatkit::Error) -> anyhow::Error {
    let Cause::Refusal { problem, advice } = error.root_cause() else { return error.into() };
    error.typed_code().refusal(problem, format!("--all, or {}", fat_cli::advice_text(advice))).into()
}

/// The other volumes on the disk that `volume` is a partition of.
fn passed_over(volume: &Disk) -> Vec<PartitionInfo> {
    if volume.start() == 0 {
        return Vec::new();
    }
    let all = volume.whole().map(|whole| volumes_of(&whole)).unwrap_or_default();
    all.iter().filter(|other| other.partition.start != volume.start()).map(PartitionInfo::from).collect()
}

fn report(args: &Args, volume: &Disk, outcome: &Outcome, console: &Console) {
    crate::report::print(outcome, console);
    if exit_code::of_volume(outcome) != exit_code::CLEAN {
        for path in empty_recordings(volume, args.codepage) {
            let advice = "if it was being recorded, run fatdump recover before the card is used again";
            console.warn(&format!("{path} is empty; {advice}"));
        }
    }
    let others = passed_over(volume);
    if !args.place.is_given() && !args.output.quiet {
        for other in &others {
            let number = other.partition.number;
            console.line(&format!("not checked: partition {number}, {} (--all checks every volume)", other.contents()));
        }
    }
    if args.output.json {
        let mut document = crate::json::document(outcome);
        document["passed_over"] = others.iter().map(PartitionInfo::json).collect();
        if !others.is_empty() {
            document["advice"] = "--all checks every volume".into();
        }
        console.json(document);
    }
}
