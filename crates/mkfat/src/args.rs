//! The command line of `mkfat`.

use std::path::PathBuf;

use anyhow::Result;
use clap::{Parser, ValueEnum};
use fat_cli::{
    Console, OutputArgs, PlaceArgs, Tool, parse_code_page, parse_number, parse_size, parse_volume_id, refusal,
};
use fat_core::{Alignment, CodePage, FatType, FormatRequest, System};
use fatkit::internal::format::{self, Free, Preset, SafetyOptions, Settings, Size, Table};
use fatkit::internal::text::{parse_exclude, parse_tracks};
use fatkit::internal::{Clock, layout};

use crate::report;

/// The sizes of the standard floppies, in KiB.
const FLOPPY_SIZES: [u64; 8] = [160, 180, 320, 360, 720, 1200, 1440, 2880];

/// Format a FAT12, FAT16, FAT32 or exFAT volume, and fill it from a directory
///
/// By default the type and the cluster size come from the tables of Microsoft's specification. A value that you give
/// always wins, and the other values are chosen to fit it. Everything is validated before the first write, and a new image
/// appears under its name only when it is complete.
///
/// Sizes such as 64M and 64MiB are binary, and 64MB is decimal.
#[derive(Parser)]
#[command(name = "mkfat", version, args_override_self = true)]
pub struct Args {
    /// An image file or a block device
    target: PathBuf,
    /// Use only this many KiB of the target
    #[arg(conflicts_with = "size", value_parser = parse_number::<u64>)]
    blocks: Option<u64>,
    /// Make an image of this size; "auto" is the smallest size that holds the files
    #[arg(long, value_name = "SIZE|auto", value_parser = Size::parse)]
    size: Option<Size>,
    /// The volume label, up to 11 characters
    #[arg(short = 'n', long)]
    label: Option<String>,
    /// camera (an SD card as its standard says), sd (the same, but never exFAT), esp, or a floppy: 160K, 180K, 320K, 360K, 720K, 1.2M, 1.44M, 2.88M; xbox (a whole disk); or a disk of Disk BASIC: nec-1d, nec-2d, nec-2dd, nec-2hd, pc6601, toshiba, fm7
    #[arg(long, value_parser = parse_preset)]
    preset: Option<Preset>,
    /// Write a partition table with the volume as its one partition
    #[arg(long, value_name = "KIND", conflicts_with_all = ["partition", "offset"])]
    partition_table: Option<TableKind>,
    /// Build a whole disk with the partitions that a TOML file describes, always with the same bytes
    #[arg(long = "layout", value_name = "FILE", conflicts_with_all = ["blocks", "label", "preset", "partition_table", "partition", "offset", "from", "free", "LayoutArgs", "IdentityArgs", "MediumArgs"])]
    layout_file: Option<PathBuf>,
    /// Pack the new image as its extension says: xz, gz, zst, zip, qcow2, vmdk, vhd or d88
    #[arg(long)]
    pack: bool,
    /// Overwrite a filesystem or partition table without asking
    #[arg(short = 'I', long)]
    force: bool,
    /// Fail if the target exists
    #[arg(short = 'C', long)]
    create: bool,
    /// Print the layout, and write nothing
    #[arg(long)]
    dry_run: bool,
    #[command(flatten)]
    contents: ContentArgs,
    #[command(flatten)]
    layout: LayoutArgs,
    #[command(flatten)]
    identity: IdentityArgs,
    #[command(flatten)]
    medium: MediumArgs,
    #[command(flatten)]
    place: PlaceArgs,
    #[command(flatten)]
    pub output: OutputArgs,
}

#[derive(Clone, Copy, ValueEnum)]
enum TableKind {
    Mbr,
    Gpt,
}

#[derive(clap::Args)]
#[command(next_help_heading = "Contents")]
struct ContentArgs {
    /// Fill the volume from a directory, a ZIP file, a tar file that may be packed (- is stdin), or with one plain file; files of later sources replace those of earlier ones
    #[arg(long, value_name = "DIR|ARCHIVE|FILE")]
    from: Vec<PathBuf>,
    /// Leave out what matches: a name anywhere, or with a slash a path from the top
    #[arg(long, value_name = "GLOB", requires = "from", value_parser = parse_exclude)]
    exclude: Vec<glob::Pattern>,
    /// With --size auto, leave this much free: 64M, or 20%
    #[arg(long, value_name = "SIZE|N%", value_parser = Free::parse)]
    free: Option<Free>,
    /// Leave out what FAT cannot hold, with a warning for each
    #[arg(long, requires = "from")]
    skip_unsupported: bool,
    /// Give the same bytes for the same files; SOURCE_DATE_EPOCH does too
    #[arg(long)]
    invariant: bool,
}

#[derive(clap::Args)]
#[command(next_help_heading = "Layout")]
struct LayoutArgs {
    /// The type: 12, 16, 32, exfat, fatx or fat8
    #[arg(short = 'F', long, visible_alias = "type", value_name = "TYPE", value_parser = fat_cli::parse_new_system)]
    fat: Option<System>,
    /// Bytes in a cluster, up to 64K; on exFAT, 32M
    #[arg(long, value_name = "SIZE", value_parser = parse_size, conflicts_with = "sectors_per_cluster")]
    cluster_size: Option<u64>,
    /// Sectors in a cluster
    #[arg(short, long, value_name = "N", value_parser = parse_number::<u32>)]
    sectors_per_cluster: Option<u32>,
    /// Bytes in a sector: 512, 1024, 2048 or 4096
    #[arg(short = 'S', long, value_name = "BYTES", value_parser = |text: &str| parse_size(text).and_then(|value| parse_number::<u32>(&value.to_string())))]
    sector_size: Option<u32>,
    /// Copies of the FAT
    #[arg(short, long, value_name = "N", value_parser = parse_number::<u32>)]
    fats: Option<u32>,
    /// Slots in the root directory of FAT12 and FAT16
    #[arg(short, long, value_name = "N", value_parser = parse_number::<u32>)]
    root_entries: Option<u32>,
    /// Sectors before the first FAT
    #[arg(short = 'R', long, value_name = "N", value_parser = parse_number::<u32>)]
    reserved_sectors: Option<u32>,
    /// The place of FAT32's backup boot sector; 0 for none
    #[arg(short, long, value_name = "SECTOR", value_parser = parse_number::<u32>)]
    backup_sector: Option<u32>,
    /// Start the partition and the data area on a multiple of this
    #[arg(long, value_name = "SIZE", value_parser = parse_size, conflicts_with = "no_align")]
    align: Option<u64>,
    /// Do not align the data area to the cluster size
    #[arg(short = 'a', long)]
    no_align: bool,
}

#[derive(clap::Args)]
#[command(next_help_heading = "Boot sector")]
struct IdentityArgs {
    /// The volume ID, in hexadecimal
    #[arg(short = 'i', long, value_name = "ID", value_parser = parse_volume_id)]
    volume_id: Option<u32>,
    /// The media byte: 0xF0, or 0xF8 to 0xFF
    #[arg(short = 'M', long, value_name = "BYTE", value_parser = parse_number::<u8>)]
    media: Option<u8>,
    /// The BIOS drive number
    #[arg(short = 'D', long, value_name = "N", value_parser = parse_number::<u8>)]
    drive_number: Option<u8>,
    /// Heads and sectors per track
    #[arg(short, long, value_name = "HEADS/SECTORS", value_parser = parse_tracks)]
    geometry: Option<(u16, u16)>,
    /// Sectors before the volume on its disk
    #[arg(long, value_name = "N", value_parser = parse_number::<u32>)]
    hidden: Option<u32>,
    /// The formatter's name, up to 8 characters
    #[arg(long, value_name = "NAME")]
    oem_name: Option<String>,
    /// The code page of short names and the label
    #[arg(long, value_name = "N", default_value = "850", value_parser = parse_code_page)]
    codepage: CodePage,
}

#[derive(clap::Args)]
#[command(next_help_heading = "Medium")]
struct MediumArgs {
    /// Scan for bad blocks first, and mark them
    #[arg(short = 'c', long)]
    scan: bool,
    /// Mark the blocks that FILE lists as bad: one a line, in KiB, as badblocks(8) prints them
    #[arg(short = 'l', long, value_name = "FILE")]
    bad_blocks: Option<PathBuf>,
    /// Trim the device first
    #[arg(long)]
    discard: bool,
    /// Read back what was written, past the cache
    #[arg(long)]
    verify: bool,
}

pub const TOOL: Tool = Tool {
    usage_code: 2,
    cancel_code: 130,
    failure_code: |_| 1,
    exit_codes: &[
        (0, "Done."),
        (1, "Refused, or failed."),
        (2, "The command line is wrong."),
        (130, "Interrupted, or not confirmed."),
    ],
    environment: &[(
        "SOURCE_DATE_EPOCH",
        "Makes the image reproducible: no time is later than this, all are in UTC, and the IDs are derived from the contents.",
    )],
    examples: &[
        ("Make an empty image.", "mkfat card.img --size 4G -n PHOTOS"),
        ("Build a disk with several partitions, and pack it.", "mkfat disk.img.xz --layout disk.toml --pack"),
        ("Format an SD card as its standard says.", "mkfat /dev/mmcblk0 --preset camera"),
        (
            "Turn a directory into a disk that UEFI boots.",
            "mkfat esp.img --from boot --preset esp --partition-table gpt",
        ),
    ],
};

fn parse_preset(text: &str) -> Result<Preset, String> {
    let text = text.to_ascii_lowercase();
    if let Some(request) = fat_core::Fat8Request::named(&text) {
        return Ok(Preset::Basic(request));
    }
    let kib = match text.trim_start_matches("floppy").trim_start_matches('-').trim_end_matches(['k', 'm']) {
        "sd" => return Ok(Preset::Sd),
        "camera" => return Ok(Preset::Camera),
        "esp" => return Ok(Preset::Esp),
        "xbox" => return Ok(Preset::Xbox),
        "1.2" => 1200,
        "1.44" => 1440,
        "2.88" => 2880,
        other => other.parse().unwrap_or(0),
    };
    if !FLOPPY_SIZES.contains(&kib) {
        let expected = "expected camera, sd, esp, 160K, 180K, 320K, 360K, 720K, 1.2M, 1.44M or 2.88M; \
            or xbox, or a disk of Disk BASIC as --help lists them";
        return Err(expected.into());
    }
    Ok(Preset::Floppy(kib << 10))
}

pub fn parse_fat_type(text: &str) -> Result<FatType, String> {
    fat_cli::parse_system(text).ok().and_then(FatType::of).ok_or_else(|| "expected 12, 16 or 32".into())
}

/// The size that a count of blocks on the command line stands for.
pub fn size_of_blocks(blocks: u64) -> Size {
    Size::Part(blocks.saturating_mul(1024).min(1 << 62))
}

pub fn run(args: Args, console: &Console) -> Result<u8> {
    if args.pack && !fat_disk::Disk::is_packed_name(&args.target) {
        let problem = format!("the extension of {} names no format to pack it in", args.target.display());
        return Err(refusal(problem, "a name that ends in .xz, .gz, .zst, .zip, .qcow2, .vmdk or .vhd"));
    }
    let mut settings = args.settings()?;
    if let Some(file) = &args.layout_file {
        let disk = layout::build_from_file(file, &settings, console)?;
        report::print_disk(&settings, &disk, console);
    } else if settings.preset == Some(Preset::Xbox) {
        let disk = format::format_xbox_disk(&mut settings, console)?;
        report::print_xbox_disk(&settings, &disk, console);
    } else {
        let formatted = format::format(&mut settings, console)?;
        report::print_volume(&settings, &formatted, console);
    }
    Ok(0)
}

impl Args {
    fn settings(&self) -> Result<Settings> {
        let clock = if self.contents.invariant { Clock::invariant()? } else { Clock::from_environment()? };
        let size = self.size();
        if self.contents.free.is_some() && size != Size::Auto {
            return Err(refusal("--free adds room to --size auto, and the size is fixed", "leaving one of them out"));
        }
        Ok(Settings {
            place: self.place.place(),
            size,
            free: self.contents.free.unwrap_or_default(),
            filesystem: self.layout.fat,
            cluster_size: self.layout.cluster_size,
            label: self.label.clone(),
            request: self.request(),
            hidden_sectors: self.identity.hidden,
            volume_id: self.identity.volume_id,
            code_page: self.identity.codepage,
            preset: self.preset,
            table: self.table(),
            sources: self.contents.from.clone(),
            excludes: self.contents.exclude.clone(),
            skip_unsupported: self.contents.skip_unsupported,
            safety: SafetyOptions {
                must_be_new: self.create,
                force: self.force,
                dry_run: self.dry_run,
                discard: self.medium.discard,
                zero_device: clock.is_reproducible(),
                scan: self.medium.scan,
                bad_block_list: self.medium.bad_blocks.clone(),
                compress: self.pack,
                verify: self.medium.verify,
            },
            ..Settings::new(self.target.clone(), clock)
        })
    }

    fn size(&self) -> Size {
        let is_new = !self.target.exists() || self.pack;
        match (self.size, self.blocks, self.preset) {
            (Some(size), ..) => size,
            (_, Some(blocks), _) => size_of_blocks(blocks),
            (.., Some(Preset::Floppy(size))) => Size::Exactly(size),
            (.., Some(Preset::Basic(request))) if is_new => Size::Exactly(request.usual_size()),
            _ if is_new && self.layout.fat == Some(System::Fat8) => Size::Auto,
            _ if is_new && !self.contents.from.is_empty() || self.contents.free.is_some() => Size::Auto,
            _ => Size::Whole,
        }
    }

    fn table(&self) -> Option<Table> {
        match (self.partition_table, self.preset) {
            (Some(TableKind::Gpt), _) => Some(Table::Gpt),
            (Some(TableKind::Mbr), _) | (None, Some(Preset::Sd | Preset::Camera)) => Some(Table::Mbr),
            (None, _) => None,
        }
    }

    fn request(&self) -> FormatRequest {
        let Self { layout, identity, .. } = self;
        let mut request = FormatRequest::default();
        request.sector_size = layout.sector_size;
        request.sectors_per_cluster = layout.sectors_per_cluster;
        request.fats = layout.fats;
        request.root_entries = layout.root_entries;
        request.reserved_sectors = layout.reserved_sectors;
        request.backup_sector = layout.backup_sector;
        request.alignment = match layout.align {
            Some(boundary) => Alignment::Boundary(boundary),
            None if layout.no_align => Alignment::None,
            None => Alignment::Cluster,
        };
        request.media = identity.media;
        request.drive_number = identity.drive_number;
        request.tracks = identity.geometry;
        request.oem_name = identity.oem_name.clone();
        request
    }
}
