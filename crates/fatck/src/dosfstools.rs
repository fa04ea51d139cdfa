//! The command line, the parsed lines and the exit codes of dosfstools' `fsck.fat`, around `fatck`'s verdicts.

use std::path::PathBuf;

use anyhow::{Context, Result};
use clap::{ArgAction, Parser};
use fat_cli::{Console, Tool, parse_code_page, refusal};
use fat_core::{CodePage, Visit, Volume};
use fatkit::internal::check::Mode;
use fatkit::internal::host::MAX_DEPTH;

use crate::exit_code;
use crate::report::print_findings;

/// Check and repair a FAT volume, with the options of dosfstools
///
/// This is fatck(8) under the names fsck.fat, fsck.vfat, fsck.msdos and dosfsck. The options, exit codes and the lines
/// that programs parse are those of dosfstools 4.2. The verdicts and repairs are fatck's: lost data always goes to
/// FOUND.nnn, and harmless oddities are left alone.
#[derive(Parser)]
#[command(name = "fsck.fat", args_override_self = true, disable_help_flag = true)]
pub struct Args {
    /// An image file or a block device
    device: PathBuf,
    /// Repair without asking
    #[arg(short = 'a', visible_short_aliases = ['p', 'y'], overrides_with_all = ["no_change", "interactive"])]
    automatic: bool,
    /// Only check
    #[arg(short = 'n', overrides_with_all = ["automatic", "interactive"])]
    no_change: bool,
    /// Ask before each repair (the default); without a terminal, only check
    #[arg(short = 'r', overrides_with_all = ["automatic", "no_change"])]
    interactive: bool,
    /// Check only the boot sector, and write nothing
    #[arg(short = 'b')]
    boot_only: bool,
    /// The code page of short names
    #[arg(short = 'c', value_name = "PAGE", default_value = "850", value_parser = parse_code_page)]
    codepage: CodePage,
    /// Delete this file
    #[arg(short = 'd', value_name = "PATH")]
    delete: Vec<String>,
    /// Undelete this file
    #[arg(short = 'u', value_name = "PATH")]
    undelete: Vec<String>,
    /// Believe FAT number NUM wherever the directory tree does not decide
    #[arg(short = 'F', value_name = "NUM", default_value = "0")]
    fat: u8,
    /// List the paths of all files
    #[arg(short = 'l')]
    list: bool,
    /// Treat a space inside a short name as illegal
    #[arg(short = 'S')]
    forbid_spaces: bool,
    /// Mark unreadable clusters as bad
    #[arg(short = 't')]
    scan: bool,
    /// Treat lower case in a label as illegal
    #[arg(short = 'U')]
    upper_case_labels: bool,
    /// Print the layout, and every finding
    #[arg(short = 'v')]
    verbose: bool,
    /// Announce the verification pass, which is always made
    #[arg(short = 'V')]
    verify: bool,
    /// No meaning here: lost chains are always saved
    #[arg(short = 'f')]
    _salvage: bool,
    /// No meaning here: repairs are checked as a whole before they are written
    #[arg(short = 'w')]
    _write_at_once: bool,
    /// No meaning here: an Atari volume is recognised by its boot sector
    #[arg(short = 'A')]
    _atari: bool,
    /// No meaning here, like -A
    #[arg(long = "variant", value_name = "TYPE", value_parser = ["standard", "atari"], ignore_case = true)]
    _variant: Option<String>,
    /// Print help
    #[arg(long = "help", action = ArgAction::Help)]
    _help: Option<bool>,
}

/// The sentences that scripts look for, by the code of our finding.
const PHRASES: [(&str, &str); 3] = [
    ("dirty", "Dirty bit is set. Fs was not properly unmounted and some data may be corrupt."),
    ("free-count", "Free cluster summary wrong"),
    ("fat-copies-differ", "FATs differ"),
];

pub const TOOL: Tool = Tool {
    usage_code: 2,
    cancel_code: 32,
    failure_code: |error| if fat_cli::is_unopenable(error) { 6 } else { 1 },
    exit_codes: &[
        (0, "No errors were found."),
        (1, "Errors were found, whether or not they were repaired; or the check could not run."),
        (2, "The command line is wrong."),
        (6, "The device could not be opened."),
        (32, "Cancelled."),
    ],
    environment: crate::args::TOOL.environment,
    examples: &[("Check.", "fsck.fat -n /dev/sdb1"), ("Repair.", "fsck.fat -a /dev/sdb1")],
};

pub fn run(args: Args, console: &Console) -> Result<u8> {
    console.line(&format!("fsck.fat 4.2 (fatkit {})", env!("CARGO_PKG_VERSION")));
    let mode = if args.no_change || args.boot_only {
        Mode::Preview
    } else if args.automatic {
        Mode::All
    } else if console.can_ask() {
        Mode::Ask
    } else {
        Mode::Preview
    };
    let mut request = crate::args::request_at_boot(&args.device, mode, console)?;
    request.options.code_page = args.codepage;
    request.options.scan_surface = args.scan;
    request.options.forbid_spaces = args.forbid_spaces;
    request.options.forbid_lower_case_labels = args.upper_case_labels;
    request.options.preferred_fat = u32::from(args.fat).checked_sub(1);
    let disk = request.open_volume(console)?;
    if !fat_core::holds_fat(&disk) && fat_core::holds_volume(&disk) && disk.foreign_contents().is_some() {
        return Err(refusal(
            format!("{} holds an exFAT filesystem, not a FAT volume", args.device.display()),
            "fsck.exfat, or fatck",
        ));
    }
    let volume = Volume::open(&disk, args.codepage).with_context(|| args.device.display().to_string())?;
    if u32::from(args.fat) > volume.geometry().fats {
        return Err(refusal(
            format!("there is no FAT number {}", args.fat),
            format!("-F {} at most", volume.geometry().fats),
        ));
    } else if args.verbose {
        boot_sector_block(&volume).lines().for_each(|line| console.line(line));
    }
    if args.boot_only {
        let is_valid = !volume.origin().is_damaged() && volume.geometry().size() <= fat_core::Storage::size(&disk);
        return if is_valid {
            Ok(0)
        } else {
            Err(refusal("the boot sector is damaged, or does not fit the medium", "a full check"))
        };
    }
    // dosfstools warns of a path that names nothing, and succeeds.
    let present = |paths: &[String], deleted: bool, verb: &str| {
        let is_there = |path: &&String| volume.find(path, false).is_ok() != deleted;
        paths
            .iter()
            .filter(|path| !is_there(path))
            .for_each(|path| console.line(&format!("Warning: did not {verb} file {path}")));
        paths.iter().filter(is_there).cloned().collect()
    };
    request.options.delete = present(&args.delete, false, "drop");
    request.options.undelete = present(&args.undelete, true, "undelete");
    if args.verify {
        console.line("Starting check/repair pass.");
    }
    if args.list {
        list_files(&volume, &args, console);
    }
    let outcome = request.run(&disk, console)?;
    for (_, phrase) in
        PHRASES.iter().filter(|(code, _)| outcome.report.findings.iter().any(|finding| finding.kind.code == *code))
    {
        console.line(phrase);
    }
    print_findings(&outcome, console, args.verbose);
    let report = &outcome.report;
    let is_clean = exit_code::of_volume(&outcome) == exit_code::CLEAN;
    let closing = [
        (args.verbose, "Checking for unused clusters."),
        (args.verbose && volume.geometry().fs_info_sector.is_some(), "Checking free cluster summary."),
        (args.verify, "Starting verification pass."),
        (outcome.is_written(), "*** Filesystem was changed ***"),
        (outcome.is_written(), "Writing changes."),
        (!outcome.is_written() && !is_clean, "Leaving filesystem unchanged."),
    ];
    for (applies, line) in closing {
        if applies {
            console.line(line);
        }
    }
    console.line(&format!(
        "{}: {} files, {}/{} clusters",
        outcome.name,
        report.entries,
        report.usage.used + report.usage.bad,
        report.heap.clusters
    ));
    Ok(u8::from(!is_clean))
}

fn list_files(volume: &Volume, args: &Args, console: &Console) {
    volume
        .label()
        .into_iter()
        .for_each(|label| console.line(&format!("Checking file /{}", label.display(args.codepage))));
    let _ = volume.walk::<()>("", &volume.root(), false, |visit| {
        let Visit::Entry { path, depth, entry } = visit else { return Ok(true) };
        let short = entry.short_name();
        console.line(&match entry.records().len() {
            1 => format!("Checking file {}{short}", path.strip_suffix(entry.name()).unwrap_or(path)),
            _ => format!("Checking file {path} ({short})"),
        });
        Ok(depth < MAX_DEPTH)
    });
}

/// GParted and libblockdev pick their figures out of these lines.
fn boot_sector_block(volume: &Volume) -> String {
    let geometry = volume.geometry();
    let boot = volume.boot_info();
    let at = |offset: u64| format!("at byte {offset} (sector {})", offset / u64::from(geometry.sector_size));
    let root = match geometry.root_cluster {
        0 => format!(
            "Root directory starts {}\n{:10} root directory entries",
            at(geometry.root_offset()),
            geometry.root_entries
        ),
        cluster => format!("Root directory start at cluster {cluster} (arbitrary size)"),
    };
    [
        "Checking we can access the last sector of the filesystem\nBoot sector contents:".to_owned(),
        format!("System ID \"{}\"", boot.oem_name),
        format!("Media byte {:#04x} ({})", geometry.media, if geometry.media == 0xF8 { "hard disk" } else { "floppy" }),
        format!(
            "{:10} bytes per logical sector\n{:10} bytes per cluster",
            geometry.sector_size,
            geometry.cluster_size()
        ),
        format!(
            "{:10} reserved sector{}",
            geometry.reserved_sectors,
            if geometry.reserved_sectors == 1 { "" } else { "s" }
        ),
        format!(
            "First FAT starts {}\n{:10} FATs, {} bit entries",
            at(geometry.fat_offset(0)),
            geometry.fats,
            geometry.fat_type.bits()
        ),
        format!("{:10} bytes per FAT (= {} sectors)\n{root}", geometry.fat_size(), geometry.fat_sectors),
        format!(
            "Data area starts {}\n{:10} data clusters ({} bytes)",
            at(geometry.data_offset()),
            geometry.clusters,
            geometry.bytes_in(geometry.clusters)
        ),
        format!("{} sectors/track, {} heads", boot.sectors_per_track, boot.heads),
        format!("{:10} hidden sectors\n{:10} sectors total", boot.hidden_sectors, geometry.total_sectors),
    ]
    .join("\n")
}
