//! The command line of `fatck`.

use std::path::PathBuf;

use anyhow::Result;
use clap::{ArgGroup, Parser};
use fat_cli::{Clock, Console, OutputArgs, PlaceArgs, Tool, parse_code_page};
use fat_core::{CheckOptions, CodePage, Storage};
use fat_disk::Access;
use serde_json::json;

use crate::run::{Mode, Request};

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

pub fn run(args: Args, console: &Console) -> Result<u8> {
    if let Some(file) = &args.undo {
        let (whole, name) =
            (args.place.open_disk(&args.target, Access::Write, console)?, args.target.display().to_string());
        let restored = fat_disk::undo(file, &args.place.select(&whole, whole.sector_size())?)?;
        if !args.output.quiet {
            console.line(&format!("{name}: the repair is undone ({} put back)", fat_core::human_size(restored)));
        }
        console.json(json!({"target": name, "restored_bytes": restored}));
        return Ok(0);
    }
    let mode = match () {
        () if args.preen => Mode::Safe,
        () if args.interactive => Mode::Ask,
        () if args.yes || args.copy.is_some() => Mode::All,
        () => Mode::Preview,
    };
    let mut options = CheckOptions::default();
    (options.code_page, options.now) = (args.codepage, Clock::new(false)?.now());
    (options.free_lost, options.scan_surface) = (args.free_lost, args.scan);
    let request = Request {
        target: args.target,
        place: args.place,
        mode,
        at_boot: args.preen,
        options,
        undo_file: args.undo_file,
        copy: args.copy,
    };
    let mut whole = request.open_disk(console)?;
    whole.mark_unread(args.mapfile.as_deref().map(fat_cli::read_mapfile).transpose()?.unwrap_or_default());
    if args.all {
        if let Some(path) = &request.copy {
            fat_cli::check_not_on(&whole, path)?;
        }
        return crate::all::run(request, whole, console);
    }
    let disk = args.place.find_volume(whole.clone(), console).map_err(|error| match error.downcast_ref() {
        Some(fat_core::Error::Refused { problem, advice })
            if !args.place.is_given() && crate::all::volumes_of(&whole).len() > 1 =>
        {
            fat_cli::refusal(problem, format!("--all, or {advice}"))
        }
        _ => error,
    })?;
    let outcome = request.run(disk.clone(), console)?;
    crate::report::print(&outcome, console);
    if outcome.exit_code() != 0 {
        crate::unfinished::mention(&disk, args.codepage, console);
    }
    let others = crate::all::passed_over(&disk);
    for other in others.iter().filter(|_| !args.place.is_given() && !args.output.quiet) {
        console.line(&format!(
            "not checked: partition {}, {} (--all checks every volume)",
            other.partition.number,
            other.contents()
        ));
    }
    if args.output.json {
        let mut document = crate::json::document(&outcome);
        document["passed_over"] = others.iter().map(fat_cli::PartitionInfo::json).collect();
        if !others.is_empty() {
            document["advice"] = "--all checks every volume".into();
        }
        console.json(document);
    }
    Ok(outcome.exit_code())
}
