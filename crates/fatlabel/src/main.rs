//! `fatlabel` prints or sets the label or volume ID of a FAT volume. It is its own stand-in for dosfstools'.

mod exfatprogs;

use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::{Context, Result};
use clap::Parser;
use fat_cli::{Console, OutputArgs, PlaceArgs, Tool, parse_code_page, parse_volume_id, refusal, volume_id_text};
use fat_core::{CodePage, Filesystem};
use fat_disk::{Access, Disk};
use fatkit::internal::label::{IdentityChange, Relabel};
use fatkit::internal::open::Target;
use fatkit::internal::random;
use serde_json::json;

/// Print or set the label or volume ID of a FAT or exFAT volume
///
/// The label that counts is the one in the root directory. A new label goes there, into the boot sector and into its
/// backup. It has up to 11 bytes, and upper case is safest; on exFAT it has up to 11 characters of any kind.
/// The flags and exit codes are those of dosfstools' fatlabel
/// and dosfslabel.
#[derive(Parser)]
#[command(name = "fatlabel", version = concat!("4.2 (fatkit ", env!("CARGO_PKG_VERSION"), ")"), args_override_self = true)]
struct Args {
    /// An image file or a block device
    target: PathBuf,
    /// The new label, or with -i the new volume ID in hexadecimal
    #[arg(group = "change")]
    new: Option<String>,
    /// Work on the volume ID instead of the label
    #[arg(short = 'i', long)]
    volume_id: bool,
    /// Remove the label, or with -i draw a new volume ID
    #[arg(short, long, group = "change")]
    reset: bool,
    /// Check the new value, and write nothing
    #[arg(short = 'n', long)]
    dry_run: bool,
    /// Leave the target alone, and write the result to the new image OUT, packed as its extension says
    #[arg(short = 'o', long = "output", value_name = "OUT", requires = "change")]
    copy: Option<PathBuf>,
    /// The code page of the label
    #[arg(short, long, value_name = "N", default_value = "850", value_parser = parse_code_page)]
    codepage: CodePage,
    #[command(flatten)]
    place: PlaceArgs,
    #[command(flatten)]
    output: OutputArgs,
}

const TOOL: Tool = Tool {
    usage_code: 1,
    cancel_code: 130,
    failure_code: |error| if fat_cli::is_unopenable(error) { 6 } else { 1 },
    exit_codes: &[
        (0, "Done."),
        (1, "Failed, or the command line is wrong."),
        (6, "The target could not be opened."),
        (130, "Interrupted."),
    ],
    environment: &[("SOURCE_DATE_EPOCH", "The time that a new label entry gets, in seconds since 1970.")],
    examples: &[
        ("Print the label.", "fatlabel card.img"),
        ("Set the label of a partition in a disk image.", "fatlabel --partition 1 disk.img BOOT"),
        ("Set the volume ID.", "fatlabel -i card.img 1234ABCD"),
    ],
};

fn main() -> ExitCode {
    match fat_cli::invoked_as().as_str() {
        "tune.exfat" => exfatprogs::TUNE.run_as_exfatprogs(1, exfatprogs::tune),
        "exfatlabel" => exfatprogs::LABEL.run_as_exfatprogs(1, exfatprogs::label),
        _ => TOOL.run(|args: &Args| args.output, run),
    }
}

fn run(args: Args, console: &Console) -> Result<u8> {
    let is_change = args.reset || args.new.is_some();
    let disk = if is_change {
        relabel(&args, console)?
    } else {
        args.place.place().open_volume(&args.target, Access::Read, console)?
    };
    let name = args.target.display().to_string();
    let volume = Filesystem::open(&disk, args.codepage).context(name.clone())?;
    let label = volume.label();
    let volume_id = volume.volume_id();
    if !is_change || args.output.verbose || args.dry_run {
        let text = if args.volume_id { volume_id.map(|id| format!("{id:08x}")) } else { label.clone() };
        if args.volume_id && text.is_none() {
            console.inform(&format!("{name} has no volume ID: its boot sector has no field for one"));
        }
        if let Some(text) = text {
            console.line(&text);
        }
    }
    let is_written = is_change && !args.dry_run;
    console.json(json!({
        "target": name,
        "label": label,
        "boot_label": volume.boot_label(),
        "volume_id": volume_id.map(volume_id_text),
        "changed": is_written,
        "written": is_written,
    }));
    Ok(0)
}

/// Returns the volume as it is after the change.
fn relabel(args: &Args, console: &Console) -> Result<Disk> {
    let target = Target {
        page: args.codepage,
        dry_run: args.dry_run,
        output: args.copy.clone(),
        ..Target::new(&args.target, args.place.place())
    };
    // A target that cannot be opened has an exit code of its own, whatever the new value is.
    let job = Relabel::open(&target, console)?;
    let change = change_of(args).context(target.name())?;
    Ok(job.run(change, console)?)
}

fn change_of(args: &Args) -> Result<IdentityChange<'_>> {
    match (&args.new, args.volume_id) {
        (Some(text), true) => match parse_volume_id(text) {
            Ok(id) => Ok(IdentityChange::VolumeId(id)),
            Err(expected) => Err(refusal(format!("{text:?} is no volume ID"), expected)),
        },
        (None, true) => Ok(IdentityChange::VolumeId(u32::from_le_bytes(random()))),
        (Some(text), false) if text.trim_matches(' ').is_empty() => {
            Err(refusal("a label cannot be blank", "-r, to remove the label"))
        }
        (Some(text), false) => Ok(IdentityChange::Label(text)),
        (None, false) => Ok(IdentityChange::Label("")),
    }
}
