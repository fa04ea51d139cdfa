//! The command lines and the output of exfatprogs' `tune.exfat` and `exfatlabel`.

use std::path::{Path, PathBuf};

use anyhow::Result;
use clap::Parser;
use fat_cli::{Console, Tool, parse_number, refusal};
use fat_core::{Filesystem, Storage, System};
use fat_disk::{Access, Disk};
use fatkit::internal::label::{IdentityChange, apply};
use fatkit::internal::open::Place;

/// Print or set the label or serial number of an exFAT volume, with the options of exfatprogs
#[derive(Parser)]
#[command(name = "tune.exfat", version, arg_required_else_help = true, args_override_self = true, group = clap::ArgGroup::new("work").required(true).multiple(true))]
pub struct TuneArgs {
    /// An image file or a block device
    device: PathBuf,
    /// Print the label
    #[arg(short = 'l', long, group = "work")]
    print_label: bool,
    /// Set the label
    #[arg(short = 'L', long, value_name = "LABEL", group = "work", allow_hyphen_values = true)]
    set_label: Option<String>,
    /// Print the serial number
    #[arg(short = 'i', long, group = "work")]
    print_serial: bool,
    // GParted looks for the first three words in the usage text.
    /// Set volume serial number: in decimal, or after 0x in hexadecimal
    #[arg(short = 'I', long, value_name = "NUMBER", group = "work")]
    set_serial: Option<String>,
    /// Print the size of the device
    #[arg(short, long, group = "work")]
    verbose: bool,
}

/// Print or set the label or serial number of an exFAT volume, with the options of exfatprogs
#[derive(Parser)]
#[command(name = "exfatlabel", version, args_override_self = true)]
pub struct LabelArgs {
    /// An image file or a block device
    device: PathBuf,
    /// The new label, or with -i the new serial number
    new: Option<String>,
    /// Work on the serial number instead of the label
    #[arg(short = 'i', long)]
    volume_serial: bool,
}

pub const TUNE: Tool =
    Tool { examples: &[("Set the label.", "tune.exfat -L PHOTOS /dev/sdb1")], ..fat_cli::EXFATPROGS_TOOL };
pub const LABEL: Tool = Tool { examples: &[("Set the label.", "exfatlabel /dev/sdb1 PHOTOS")], ..TUNE };

fn open(path: &Path, access: Access, console: &Console) -> Result<Disk> {
    console.line(fat_cli::exfatprogs_version());
    let disk = Place::default().open_volume(path, access, console)?;
    if Filesystem::open(&disk, Default::default())?.layout().system != System::ExFat {
        return Err(refusal(format!("failed to find exfat file system in {}", path.display()), "fatlabel"));
    }
    fat_cli::stop_at_safe_points();
    Ok(disk)
}

fn print_or_set_label(disk: &mut Disk, new: Option<&str>, console: &Console) -> Result<()> {
    match new {
        Some(text) => {
            apply(disk, IdentityChange::Label(text), Default::default(), console)?;
            console.line(&format!("new label: {text}"));
        }
        None => {
            if let Some(label) = Filesystem::open(disk, Default::default())?.label() {
                console.line(&format!("label: {label}"));
            }
        }
    }
    Ok(())
}

fn print_or_set_serial(disk: &mut Disk, new: Option<&str>, console: &Console) -> Result<()> {
    match new {
        Some(text) => {
            let serial = parse_number(text).map_err(|why| refusal(format!("{text:?} is no serial number"), why))?;
            apply(disk, IdentityChange::VolumeId(serial), Default::default(), console)?;
            console.line(&format!("New volume serial : {serial:#x}"));
        }
        None => console.line(&format!(
            "volume serial : {:#x}",
            Filesystem::open(disk, Default::default())?.volume_id().unwrap_or(0)
        )),
    }
    Ok(())
}

pub fn tune(args: TuneArgs, console: &Console) -> Result<u8> {
    let is_change = args.set_label.is_some() || args.set_serial.is_some();
    let mut disk = open(&args.device, if is_change { Access::Write } else { Access::Read }, console)?;
    if args.verbose {
        let sector = u64::from(disk.sector_size());
        let rows = [
            (195, "Block device name", args.device.display().to_string()),
            (
                196,
                "Block device offset",
                disk.device().and_then(|device| device.partition_start).unwrap_or(0).to_string(),
            ),
            (197, "Block device size", disk.size().to_string()),
            (198, "Block sector size", sector.to_string()),
            (199, "Number of the sectors", (disk.size() / sector).to_string()),
            (
                201,
                "Number of the clusters",
                (disk.size() / Filesystem::open(&disk, Default::default())?.heap().bytes_in(1)).to_string(),
            ),
        ];
        rows.iter()
            .for_each(|(tag, name, value)| console.line(&format!("[exfat_get_blk_dev_info: {tag}] {name} : {value}")));
    }
    if args.print_label || args.set_label.is_some() {
        print_or_set_label(&mut disk, args.set_label.as_deref(), console)?;
    }
    if args.print_serial || args.set_serial.is_some() {
        print_or_set_serial(&mut disk, args.set_serial.as_deref(), console)?;
    }
    Ok(0)
}

pub fn label(args: LabelArgs, console: &Console) -> Result<u8> {
    let work = if args.volume_serial { print_or_set_serial } else { print_or_set_label };
    let access = if args.new.is_some() { Access::Write } else { Access::Read };
    work(&mut open(&args.device, access, console)?, args.new.as_deref(), console)?;
    Ok(0)
}
