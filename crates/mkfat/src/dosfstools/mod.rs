//! The command line, the output and the exit codes of dosfstools' `mkfs.fat`.

mod layout;

use std::fs::File;
use std::path::PathBuf;

use anyhow::{Context, Result};
use clap::{ArgAction, Parser};
use fat_cli::{Console, Offset, Tool, parse_code_page, parse_number, refusal};
use fat_core::{CodePage, FatType, Storage, counted};
use fat_disk::Device;
use fatkit::internal::Clock;
use fatkit::internal::format::{Destination, Formatted, SafetyOptions, Settings, Size, fat_label, format_resolved};
use fatkit::internal::text::{parse_tracks, read_text};

use crate::args::{parse_fat_type, size_of_blocks};

/// The volume ID of `--invariant`.
const INVARIANT_ID: u32 = 0x1234_ABCD;
/// What is left for the message when the boot sector also holds a partition table.
const MESSAGE_ROOM_BESIDE_TABLE: usize = 320;

/// Format a FAT volume, with the options of dosfstools
///
/// This is mkfat(8) under the names mkfs.fat, mkfs.vfat, mkfs.msdos and mkdosfs. The options, the exit codes and the
/// layout are those of dosfstools 4.2, and like that it overwrites without asking.
#[derive(Parser)]
#[command(
    name = "mkfs.fat",
    args_override_self = true,
    disable_help_flag = true,
    infer_long_args = true,
    arg_required_else_help = true
)]
pub struct Args {
    /// An image file or a block device
    device: PathBuf,
    /// The size in KiB
    #[arg(value_parser = c_number::<u64>)]
    block_count: Option<u64>,
    /// Do not align anything
    #[arg(short = 'a')]
    no_align: bool,
    /// Switch between the standard and the Atari variant
    #[arg(short = 'A', action = ArgAction::Count)]
    toggles: u8,
    /// The place of FAT32's backup boot sector; 0 for none
    #[arg(short = 'b', value_name = "SECTOR", value_parser = c_number::<u32>)]
    backup_sector: Option<u32>,
    /// Scan for bad blocks first
    #[arg(short = 'c')]
    scan: bool,
    /// Create the file, at the size of BLOCK_COUNT
    #[arg(short = 'C', requires = "block_count")]
    create: bool,
    /// The BIOS drive number
    #[arg(short = 'D', value_name = "NUMBER", value_parser = c_number::<u8>)]
    drive_number: Option<u8>,
    /// Copies of the FAT
    #[arg(short = 'f', value_name = "COUNT", default_value = "2", value_parser = c_number::<u32>)]
    fats: u32,
    /// The FAT type: 12, 16 or 32
    #[arg(short = 'F', value_name = "BITS", value_parser = parse_fat_type)]
    fat: Option<FatType>,
    /// Heads and sectors per track
    #[arg(short = 'g', value_name = "HEADS/SECTORS", value_parser = parse_tracks)]
    geometry: Option<(u16, u16)>,
    /// Sectors before the volume on its disk
    #[arg(short = 'h', value_name = "NUMBER", value_parser = c_number::<u32>)]
    hidden: Option<u32>,
    /// The volume ID, in hexadecimal
    #[arg(short = 'i', value_name = "ID", value_parser = |text: &str| u32::from_str_radix(text.trim_start_matches("0x"), 16))]
    volume_id: Option<u32>,
    /// Format a device even if it has partitions
    #[arg(short = 'I')]
    ignore_partitions: bool,
    /// Mark the blocks that FILE lists as bad
    #[arg(short = 'l', value_name = "FILE")]
    bad_blocks: Option<PathBuf>,
    /// Take the boot message from FILE; - is stdin
    #[arg(short = 'm', value_name = "FILE")]
    message: Option<PathBuf>,
    /// The media byte
    #[arg(short = 'M', value_name = "TYPE", value_parser = c_number::<u8>)]
    media: Option<u8>,
    /// Put a partition table that covers the volume into its boot sector; auto does so on a whole fixed disk
    #[arg(long, value_name = "WHEN", require_equals = true, num_args = 0..=1, default_value = "auto", default_missing_value = "yes", ignore_case = true, value_parser = ["y", "yes", "n", "no", "a", "auto"])]
    mbr: String,
    /// The volume label
    #[arg(short = 'n', value_name = "LABEL", allow_hyphen_values = true)]
    label: Option<String>,
    /// The code page of the label
    #[arg(long, value_name = "PAGE", default_value = "850", value_parser = parse_code_page)]
    codepage: CodePage,
    /// At least this many slots in the root directory
    #[arg(short = 'r', value_name = "COUNT", value_parser = c_number::<u32>)]
    root_entries: Option<u32>,
    /// At least this many reserved sectors
    #[arg(short = 'R', value_name = "COUNT", value_parser = c_number::<u32>)]
    reserved_sectors: Option<u32>,
    /// Sectors in a cluster
    #[arg(short = 's', value_name = "COUNT", value_parser = c_number::<u32>)]
    sectors_per_cluster: Option<u32>,
    /// Bytes in a sector, from 512 to 32768
    #[arg(short = 'S', value_name = "SIZE", value_parser = c_number::<u32>)]
    sector_size: Option<u32>,
    /// Print the layout
    #[arg(short = 'v')]
    verbose: bool,
    /// The variant of FAT
    #[arg(long, value_name = "TYPE", value_parser = ["standard", "atari"], ignore_case = true)]
    variant: Option<String>,
    /// Use constants for the time and the volume ID
    #[arg(long)]
    invariant: bool,
    /// Start the volume at this sector
    #[arg(long, value_name = "SECTOR", default_value = "0", value_parser = c_number::<u64>)]
    offset: u64,
    /// Print help
    #[arg(long = "help", action = ArgAction::Help)]
    _help: Option<bool>,
}

pub const TOOL: Tool = Tool {
    usage_code: 1,
    cancel_code: 130,
    failure_code: |_| 1,
    exit_codes: &[(0, "Done."), (1, "Refused or failed, or the command line is wrong."), (130, "Interrupted.")],
    environment: &[("SOURCE_DATE_EPOCH", "The time that the label gets; the volume ID is then derived, not random.")],
    examples: &[
        ("Format a partition.", "mkfs.fat -F 32 -n BOOT /dev/sdb1"),
        ("Create a floppy image.", "mkfs.fat -C floppy.img 1440"),
    ],
};

/// A number as C reads it: with a leading 0 it is octal.
fn c_number<T: TryFrom<u64>>(text: &str) -> Result<T, String> {
    match text.strip_prefix('0').filter(|digits| digits.starts_with(|character: char| character.is_ascii_digit())) {
        Some(digits) => {
            parse_number(&u64::from_str_radix(digits, 8).map_err(|_| "expected an octal number")?.to_string())
        }
        None => parse_number(text),
    }
}

impl Args {
    fn is_atari(&self) -> bool {
        self.variant.as_ref().is_some_and(|text| text.eq_ignore_ascii_case("atari")) != (self.toggles % 2 == 1)
    }

    /// The settings as far as they do not depend on the target.
    fn settings(&self) -> Result<Settings> {
        let clock = if self.invariant { Clock::invariant()? } else { Clock::from_environment()? };
        let mut settings = Settings::new(self.device.clone(), clock);
        settings.size = self.block_count.map_or(Size::Whole, size_of_blocks);
        settings.safety = SafetyOptions {
            must_be_new: self.create,
            force: true,
            scan: self.scan,
            bad_block_list: self.bad_blocks.clone(),
            ..SafetyOptions::default()
        };
        settings.code_page = self.codepage;
        settings.volume_id = self.volume_id.or(self.invariant.then_some(INVARIANT_ID));
        if self.create {
            settings.place.offset = Some(Offset::Sectors(self.offset));
            settings.request.sector_size = self.sector_size;
        }
        Ok(settings)
    }

    /// Whether the boot sector gets a partition table that covers the volume.
    fn wants_table(&self, device: Option<&Device>) -> bool {
        let is_fixed_disk = self.offset == 0
            && device
                .is_some_and(|device| device.partition_start.is_none() && !device.is_removable && !device.is_virtual);
        !self.is_atari() && (self.mbr.starts_with(['y', 'Y']) || self.mbr.starts_with(['a', 'A']) && is_fixed_disk)
    }
}

pub fn run(args: Args, console: &Console) -> Result<u8> {
    console.line(&format!("mkfs.fat 4.2 (fatkit {})", env!("CARGO_PKG_VERSION")));
    let name = args.device.display().to_string();
    if !args.create && !args.device.exists() {
        return Err(refusal(format!("{name} does not exist"), "-C, to create it"));
    }
    let mut settings = args.settings()?;
    let mut destination = Destination::open(&settings)?;
    let device = destination.existing.as_ref().and_then(|disk| disk.device().cloned());
    if device.as_ref().is_some_and(|device| device.has_partitions) && !args.ignore_partitions {
        return Err(refusal(format!("{name} has partitions"), "one of them, or -I to overwrite them all"));
    }
    let sector_size = args.sector_size.unwrap_or(512).max(destination.sector_size());
    let offset = Offset::Sectors(args.offset).bytes(sector_size);
    let size = settings.size.bytes().unwrap_or(destination.size().saturating_sub(offset));
    let (request, volume_size) = layout::choose(&args, size, destination.size().max(offset + size), sector_size)?;
    settings.size = Size::Part(size);
    settings.volume_size = Some(volume_size);
    settings.request = request;
    settings.request.label = fat_label(args.label.as_deref(), args.codepage, console)?;
    settings.request.boot_message = boot_message(&args)?;
    settings.covers_itself = args.wants_table(device.as_ref());
    let message_length = settings.request.boot_message.as_ref().map_or(0, Vec::len);
    if settings.covers_itself && message_length > MESSAGE_ROOM_BESIDE_TABLE {
        return Err(refusal("the boot message leaves no room for the partition table", "--mbr=no, or a shorter one"));
    }
    let start =
        device.and_then(|device| device.partition_start).map_or(0, |start| (start + offset) / u64::from(sector_size));
    settings.hidden_sectors = Some(args.hidden.or(start.try_into().ok()).unwrap_or(0));
    if let Some(disk) = &destination.existing {
        // dosfstools never replaces a file.
        destination.may_grow = disk.is_resizable();
        destination.is_new = false;
        destination.offset = offset;
    }

    let formatted = format_resolved(&settings, &destination, console)?;
    if args.verbose {
        if args.fat.is_none() && settings.request.fat_type == Some(FatType::Fat32) {
            console.line("Auto-selecting FAT32 for large filesystem");
        }
        if settings.covers_itself {
            console.line("Adding MBR table");
        }
        let layout = fat_core::Layout::new(&settings.request, volume_size)?;
        for line in layout_block(&name, &settings, &layout, &formatted).lines() {
            console.line(line);
        }
    }
    if formatted.bad_bytes > 0 {
        console.line(&counted(formatted.bad_bytes.div_ceil(1024), "bad block"));
    }
    Ok(0)
}

/// Line feeds get their carriage returns, and tabs become spaces.
fn boot_message(args: &Args) -> Result<Option<Vec<u8>>> {
    let Some(path) = &args.message else { return Ok(None) };
    if args.is_atari() {
        return Ok(None);
    }
    let name = path.display().to_string();
    let text = match name.as_str() {
        "-" => read_text(std::io::stdin(), "the standard input")?,
        _ => read_text(File::open(path).with_context(|| format!("cannot read {name}"))?, &name)?,
    };
    let expand = |line: &str| {
        line.chars().fold(Vec::new(), |mut bytes, character| {
            match character {
                '\t' => bytes.resize((bytes.len() + 1).next_multiple_of(8), b' '),
                _ => bytes.push(u8::try_from(character).ok().filter(|byte| (1..0x7F).contains(byte)).unwrap_or(b'?')),
            }
            bytes
        })
    };
    Ok(Some(text.split('\n').map(expand).collect::<Vec<_>>().join(&b"\r\n"[..])))
}

fn layout_block(name: &str, settings: &Settings, layout: &fat_core::Layout, formatted: &Formatted) -> String {
    let geometry = layout.geometry();
    let mut boot = layout.boot_info();
    boot.hidden_sectors = settings.hidden_sectors.unwrap_or(0);
    let root_sectors = (geometry.data_offset() - geometry.root_offset()) / u64::from(geometry.sector_size);
    let label = boot
        .label
        .map_or("no volume label".into(), |label| format!("volume label {}", label.display(settings.code_page)));
    let lines = [
        format!(
            "{name} has {} and {} per track,",
            counted(boot.heads, "head"),
            counted(boot.sectors_per_track, "sector")
        ),
        format!("hidden sectors {:#06x};\nlogical sector size is {},", boot.hidden_sectors, geometry.sector_size),
        format!("using {:#04x} media descriptor, with {} sectors;", geometry.media, geometry.total_sectors),
        format!("drive number {:#04x};", settings.request.drive_number.unwrap_or(0)),
        format!(
            "filesystem has {} and {} per cluster.",
            counted(geometry.fats, &format!("{}-bit FAT", geometry.fat_type.bits())),
            counted(geometry.sectors_per_cluster, "sector")
        ),
        format!(
            "FAT size is {}, and provides {}.",
            counted(geometry.fat_sectors, "sector"),
            counted(geometry.clusters, "cluster")
        ),
        format!(
            "There {} {}.",
            if geometry.reserved_sectors == 1 { "is" } else { "are" },
            counted(geometry.reserved_sectors, "reserved sector")
        ),
        format!("Root directory contains {} slots and uses {root_sectors} sectors.", geometry.root_entries),
        format!(
            "Volume ID is {:08x}, {label}.",
            formatted.volume_id.unwrap_or(0) & if settings.request.atari { 0xFF_FFFF } else { !0 }
        ),
    ];
    lines
        .into_iter()
        .filter(|line| geometry.root_entries > 0 || !line.starts_with("Root"))
        .collect::<Vec<_>>()
        .join("\n")
}
