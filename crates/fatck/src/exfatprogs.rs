//! The command line and the exit codes of exfatprogs' `fsck.exfat`, around `fatck`'s verdicts.

use std::path::PathBuf;

use anyhow::Result;
use clap::{ArgAction, Parser};
use fat_cli::{Console, Tool, refusal};
use fat_core::{Filesystem, System};
use fatkit::internal::check::Mode;

use crate::exit_code;

/// Check and repair an exFAT volume, with the options of exfatprogs
///
/// This is fatck(8) under the name fsck.exfat. The verdicts and repairs are fatck's: lost data always goes to FOUND.nnn.
#[derive(Parser)]
#[command(name = "fsck.exfat", version, args_override_self = true)]
pub struct Args {
    /// An image file or a block device
    device: PathBuf,
    /// Make the repairs that are safe unattended
    #[arg(short = 'p', visible_short_alias = 'a', long = "repair-auto", overrides_with_all = ["no", "yes", "ask"])]
    auto: bool,
    /// Make all repairs
    #[arg(short = 'y', long = "repair-yes", overrides_with_all = ["no", "auto", "ask"])]
    yes: bool,
    /// Only check (the default)
    #[arg(short = 'n', long = "repair-no", overrides_with_all = ["auto", "yes", "ask"])]
    no: bool,
    /// Ask before each repair
    #[arg(short = 'r', long = "repair", overrides_with_all = ["no", "yes", "auto"])]
    ask: bool,
    /// Print every finding
    #[arg(short, long, action = ArgAction::Count)]
    verbose: u8,
    /// No meaning here: lost clusters are always saved
    #[arg(short = 's', long = "rescue")]
    _rescue: bool,
    /// No meaning here: a damaged boot region is always restored
    #[arg(short = 'b', long = "ignore-bad-fs")]
    _ignore_bad: bool,
    /// No meaning here: the whole volume is always checked
    #[arg(short = 'f')]
    _force: bool,
    /// No meaning here: progress is shown on a terminal
    #[arg(short = 'P', long = "progress")]
    _progress: bool,
}

pub const TOOL: Tool = Tool {
    examples: &[("Check.", "fsck.exfat -n /dev/sdb1"), ("Repair.", "fsck.exfat -p /dev/sdb1")],
    ..crate::args::TOOL
};

pub fn run(args: Args, console: &Console) -> Result<u8> {
    console.line(fat_cli::exfatprogs_version());
    let mode = if args.auto {
        Mode::Safe
    } else if args.yes {
        Mode::All
    } else if args.ask {
        Mode::Ask
    } else {
        Mode::Preview
    };
    let request = crate::args::request_at_boot(&args.device, mode, console)?;
    let disk = request.open_volume(console)?;
    if let Some(other) = Filesystem::open(&disk, Default::default())
        .ok()
        .map(|filesystem| filesystem.layout().system)
        .filter(|system| *system != System::ExFat)
    {
        return Err(refusal(format!("{} holds {other}, not exFAT", request.target.display()), "fsck.fat, or fatck"));
    }
    let outcome = request.run(&disk, console)?;
    crate::report::print_findings(&outcome, console, args.verbose > 0);
    // To exfatprogs, the dirty flag alone is no error.
    let is_harmless =
        |finding: &fat_core::Finding| finding.status == fat_core::Status::Noted || finding.kind.code == "dirty";
    let code = if outcome.report.findings.iter().all(is_harmless) { 0 } else { exit_code::of_volume(&outcome) };
    let mut directories = 1;
    let mut files = 0;
    if let Ok(volume) = Filesystem::open(&disk, Default::default()) {
        let _ = volume.walk::<()>("", &volume.root(), false, |visit| {
            if let fat_core::Visit::Entry { entry, .. } = visit {
                *(if entry.is_directory() { &mut directories } else { &mut files }) += 1;
            }
            Ok(true)
        });
    }
    let verdict = if code < exit_code::ERRORS_LEFT { "clean" } else { "corrupted" };
    console.line(&format!("{}: {verdict}. directories {directories}, files {files}", outcome.name));
    Ok(code)
}
