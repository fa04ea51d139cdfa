//! The command line of `mkfat`.

use std::path::PathBuf;

use anyhow::Result;
use clap::Parser;
use fat_cli::{
    Clock, Console, OutputArgs, PlaceArgs, Tool, parse_code_page, parse_number, parse_size, parse_volume_id, refusal,
};
use fat_core::{Alignment, CodePage, FatType, FormatRequest, Label, System};

use crate::destination::Destination;
use crate::order::{Care, Family, Free, Order, Preset, SDHC_LIMIT, Size, Table};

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
    #[arg(long, value_name = "SIZE|auto", value_parser = parse_image_size)]
    size: Option<Size>,
    /// The volume label, up to 11 characters
    #[arg(short = 'n', long)]
    label: Option<String>,
    /// camera (an SD card as its standard says), sd (the same, but never exFAT), esp, or a floppy: 160K, 180K, 320K, 360K, 720K, 1.2M, 1.44M, 2.88M; xbox (a whole disk); or a disk of Disk BASIC: nec-1d, nec-2d, nec-2dd, nec-2hd, pc6601, toshiba, fm7
    #[arg(long, value_parser = parse_preset)]
    preset: Option<Preset>,
    /// Write a partition table with the volume as its one partition
    #[arg(long, value_name = "KIND", conflicts_with_all = ["partition", "offset"])]
    partition_table: Option<Table>,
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

#[derive(clap::Args)]
#[command(next_help_heading = "Contents")]
struct ContentArgs {
    /// Fill the volume from a directory, a ZIP file, a tar file that may be packed (- is stdin), or with one plain file; files of later sources replace those of earlier ones
    #[arg(long, value_name = "DIR|ARCHIVE|FILE")]
    from: Vec<PathBuf>,
    /// Leave out what matches: a name anywhere, or with a slash a path from the top
    #[arg(long, value_name = "GLOB", requires = "from", value_parser = |text: &str| glob::Pattern::new(text.trim_start_matches("./").trim_end_matches('/')))]
    exclude: Vec<glob::Pattern>,
    /// With --size auto, leave this much free: 64M, or 20%
    #[arg(long, value_name = "SIZE|N%", value_parser = parse_free)]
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

pub fn parse_image_size(text: &str) -> Result<Size, String> {
    if text.eq_ignore_ascii_case("auto") { Ok(Size::Auto) } else { parse_size(text).map(Size::Exactly) }
}

fn parse_free(text: &str) -> Result<Free, String> {
    match text.strip_suffix('%').map(str::parse) {
        Some(Ok(percent @ 0..100)) => Ok(Free { percent, bytes: 0 }),
        Some(_) => Err("expected a whole percentage below 100".into()),
        None => parse_size(text).map(|bytes| Free { bytes, percent: 0 }),
    }
}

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
    let is_standard = [160, 180, 320, 360, 720, 1200, 1440, 2880].contains(&kib);
    is_standard
        .then_some(Preset::Floppy(kib << 10))
        .ok_or_else(|| "expected camera, sd, esp, 160K, 180K, 320K, 360K, 720K, 1.2M, 1.44M or 2.88M; or xbox, or a disk of Disk BASIC as --help lists them".into())
}

pub fn parse_fat_type(text: &str) -> Result<FatType, String> {
    fat_cli::parse_system(text).ok().and_then(FatType::of).ok_or_else(|| "expected 12, 16 or 32".into())
}

pub fn parse_tracks(text: &str) -> Result<(u16, u16), String> {
    let (heads, sectors) = text.split_once('/').ok_or("expected heads and sectors per track, such as 255/63")?;
    Ok((parse_number(heads)?, parse_number(sectors)?))
}

/// `NO NAME` is what a boot sector says when there is no label.
pub fn label(text: Option<&str>, page: CodePage, console: &Console) -> Result<Option<Label>> {
    let text = text.filter(|text| text.trim_end() != "NO NAME").unwrap_or_default();
    let label = Label::new(text, page)?;
    fat_cli::warn_of_lower_case(text, console);
    Ok(label)
}

fn refuse_fat_options(order: &Order) -> Result<()> {
    let request = &order.request;
    let options = [
        (request.fats.is_some_and(|fats| fats != 1), "-f"),
        (request.root_entries.is_some(), "-r"),
        (request.backup_sector.is_some(), "-b"),
        (request.media.is_some_and(|byte| byte != 0xF8), "-M"),
        (request.tracks.is_some(), "-g"),
        (request.oem_name.is_some(), "--oem-name"),
        (order.preset.is_some() && !order.is_card(), "this --preset"),
    ];
    options
        .into_iter()
        .find(|option| option.0)
        .map_or(Ok(()), |(_, name)| Err(refusal(format!("{name} has no meaning on exFAT"), "leaving it out, or -F 32")))
}

pub fn run(args: Args, console: &Console) -> Result<u8> {
    if args.pack && !fat_disk::Disk::is_packed_name(&args.target) {
        let problem = format!("the extension of {} names no format to pack it in", args.target.display());
        return Err(refusal(problem, "a name that ends in .xz, .gz, .zst, .zip, .qcow2, .vmdk or .vhd"));
    }
    let mut order = order_of(&args)?;
    if let Some(file) = &args.layout_file {
        return crate::layout::run(file, order, console).map(|()| 0);
    }
    let destination = Destination::open(&order)?;
    complete(&mut order, &args, &destination, console)?;
    if order.preset == Some(Preset::Xbox) {
        return crate::relatives::format_xbox_disk(order, &destination, console).map(|()| 0);
    }
    crate::report::print(&order, &crate::format::run(&order, destination, console)?, console);
    Ok(0)
}

/// The order as far as it does not depend on the destination.
pub fn order_of(args: &Args) -> Result<Order> {
    let Args { contents, layout, identity, medium, .. } = args;
    let (is_new, clock) = (!args.target.exists() || args.pack, Clock::new(contents.invariant)?);
    let size = match (args.size, args.blocks, args.preset) {
        (Some(size), ..) => size,
        (_, Some(blocks), _) => Size::Part(blocks.saturating_mul(1024).min(1 << 62)),
        (.., Some(Preset::Floppy(size))) => Size::Exactly(size),
        (.., Some(Preset::Basic(request))) if is_new => Size::Exactly(request.usual_size()),
        _ if is_new && layout.fat == Some(System::Fat8) => Size::Auto,
        _ if is_new && !contents.from.is_empty() || contents.free.is_some() => Size::Auto,
        _ => Size::Whole,
    };
    if contents.free.is_some() && size != Size::Auto {
        return Err(refusal("--free adds room to --size auto, and the size is fixed", "leaving one of them out"));
    }
    let mut request = FormatRequest::default();
    request.fat_type =
        layout.fat.and_then(FatType::of).or((args.preset == Some(Preset::Esp)).then_some(FatType::Fat32));
    (request.sector_size, request.sectors_per_cluster, request.fats) =
        (layout.sector_size, layout.sectors_per_cluster, layout.fats);
    (request.root_entries, request.reserved_sectors, request.backup_sector) =
        (layout.root_entries, layout.reserved_sectors, layout.backup_sector);
    request.alignment =
        layout.align.map_or(if layout.no_align { Alignment::None } else { Alignment::Cluster }, Alignment::Boundary);
    (request.media, request.drive_number, request.tracks) = (identity.media, identity.drive_number, identity.geometry);
    request.oem_name = identity.oem_name.clone();
    Ok(Order {
        place: args.place,
        size,
        free: contents.free.unwrap_or_default(),
        request,
        hidden_sectors: identity.hidden,
        volume_id: identity.volume_id,
        code_page: identity.codepage,
        preset: args.preset,
        table: args.partition_table.or(matches!(args.preset, Some(Preset::Sd | Preset::Camera)).then_some(Table::Mbr)),
        from: contents.from.clone(),
        excludes: contents.exclude.clone(),
        skip_unsupported: contents.skip_unsupported,
        care: Care {
            must_be_new: args.create,
            force: args.force,
            dry_run: args.dry_run,
            discard: medium.discard,
            zero_device: clock.is_reproducible(),
            scan: medium.scan,
            bad_block_list: medium.bad_blocks.clone(),
            pack: args.pack,
            verify: medium.verify,
        },
        ..Order::new(args.target.clone(), clock)
    })
}

/// Settles the filesystem, the label and the cluster size.
pub fn complete(order: &mut Order, args: &Args, destination: &Destination, console: &Console) -> Result<()> {
    let layout = &args.layout;
    let sector_size = *order.request.sector_size.get_or_insert(destination.sector_size());
    let card_size = if let Size::Exactly(size) | Size::Part(size) = order.size { size } else { destination.size() };
    order.family = match (layout.fat, order.preset) {
        (Some(System::ExFat), _) => Family::ExFat,
        (None, Some(Preset::Camera)) if card_size > SDHC_LIMIT => Family::ExFat,
        (Some(System::Fatx), _) | (None, Some(Preset::Xbox)) => Family::Fatx,
        (Some(System::Fat8), _) | (None, Some(Preset::Basic(_))) => Family::Fat8,
        (_, Some(Preset::Xbox | Preset::Basic(_))) => {
            return Err(refusal("this preset has another type", "leaving out -F"));
        }
        _ => Family::Fat,
    };
    if order.family != Family::Fat {
        match order.family {
            Family::ExFat => refuse_fat_options(order)?,
            _ => crate::relatives::refuse_other_options(order, args.label.is_some(), layout.cluster_size.is_some())?,
        }
        order.label = args.label.clone().unwrap_or_default();
    } else {
        order.request.label = label(args.label.as_deref(), order.code_page, console)?;
    }
    if let Some(bytes) = layout.cluster_size {
        let largest = if order.family == Family::ExFat { 32 << 20 } else { 64 << 10 };
        let nearest = bytes.clamp(sector_size.into(), u64::from(sector_size).max(largest)).next_power_of_two();
        if bytes != nearest {
            return Err(refusal(
                format!(
                    "a cluster cannot have {bytes} bytes: it has a power of two, from one sector to {}",
                    fat_core::human_size(largest)
                ),
                format!("--cluster-size {nearest}"),
            ));
        }
        order.request.sectors_per_cluster = Some(bytes as u32 / sector_size.max(1));
    }
    Ok(())
}
