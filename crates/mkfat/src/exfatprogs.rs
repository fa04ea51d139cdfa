//! The command line and the exit codes of exfatprogs' `mkfs.exfat`.

use std::path::PathBuf;

use anyhow::Result;
use clap::Parser;
use fat_cli::{Console, Tool, parse_size, parse_volume_id, refusal};
use fat_core::{Alignment, Design, Tree};
use fatkit::internal::Clock;
use fatkit::internal::format::{Destination, Family, SafetyOptions, Settings, format_resolved};

/// The sectors of the main boot region and of its backup.
const BOOT_REGION_SECTORS: u64 = 24;

/// Format an exFAT volume, with the options of exfatprogs
///
/// This is mkfat(8) under the name mkfs.exfat. Like exfatprogs, it overwrites without asking.
#[derive(Parser)]
#[command(name = "mkfs.exfat", version, args_override_self = true)]
pub struct Args {
    /// An image file or a block device
    device: PathBuf,
    /// The volume label, up to 11 characters
    #[arg(short = 'L', visible_short_alias = 'n', long = "volume-label", allow_hyphen_values = true)]
    label: Option<String>,
    /// Bytes in a cluster
    #[arg(short, long, value_name = "SIZE", value_parser = parse_size)]
    cluster_size: Option<u64>,
    /// Bytes in a sector
    #[arg(short, long, value_name = "SIZE", value_parser = parse_size)]
    sector_size: Option<u64>,
    /// Start the FAT and the data area on a multiple of this; 1M by default
    #[arg(short, long, value_name = "SIZE", value_parser = parse_size)]
    boundary_align: Option<u64>,
    /// Put the allocation bitmap before that boundary, if there is room
    #[arg(long)]
    pack_bitmap: bool,
    /// The volume ID, in hexadecimal
    #[arg(short = 'i', value_name = "ID", value_parser = parse_volume_id)]
    volume_id: Option<u32>,
    /// Zero the whole device first
    #[arg(short, long)]
    full_format: bool,
    /// Read back what was written
    #[arg(short = 'C', long)]
    check_written: bool,
    /// Print only errors
    #[arg(short, long)]
    quiet: bool,
    /// No meaning here: the layout is always printed
    #[arg(short = 'v', long = "verbose")]
    _verbose: bool,
    /// No meaning here: nothing is discarded
    #[arg(short = 'K', long = "no-discard")]
    _no_discard: bool,
    /// No meaning here: it never asks
    #[arg(short = 'F', long = "force")]
    _force: bool,
}

pub const TOOL: Tool =
    Tool { examples: &[("Format a partition.", "mkfs.exfat -L PHOTOS /dev/sdb1")], ..crate::dosfstools::TOOL };

fn empty_design(settings: &Settings, destination: &Destination) -> Option<Design> {
    let sector = u64::from(settings.request.sector_size.unwrap_or(512));
    let request = settings.request(destination.start() / sector.max(1));
    request.design(&Tree::new(settings.code_page), destination.size()).ok()
}

/// The settings with the FAT and the data area placed as exfatprogs does. `None` if the volume is too small for that.
fn aligned_settings(settings: &Settings, destination: &Destination, args: &Args) -> Option<Settings> {
    let boundary = args.boundary_align.unwrap_or(1 << 20);
    let sector = u64::from(settings.request.sector_size.unwrap_or(512));
    let cluster = empty_design(settings, destination)?.layout().heap.bytes_in(1);
    if boundary == 0 || !boundary.is_multiple_of(sector) {
        return None;
    }
    let start = destination.start();
    let aligned = |offset: u64| (start + offset).next_multiple_of(boundary) - start;
    let fat_start = aligned(BOOT_REGION_SECTORS * sector);
    let clusters = destination.size().saturating_sub(fat_start) / cluster;
    let mut fat_bytes = (4 * (clusters + 2)).next_multiple_of(cluster);
    let bitmap_bytes = clusters.div_ceil(8).next_multiple_of(cluster);
    let room_before_bitmap = (aligned(fat_start + fat_bytes) - fat_start).saturating_sub(bitmap_bytes);

    let mut settings = settings.clone();
    settings.request.alignment = Alignment::Boundary(boundary);
    if args.pack_bitmap && room_before_bitmap >= fat_bytes {
        fat_bytes = room_before_bitmap;
        settings.request.alignment = Alignment::None;
    }
    settings.request.reserved_sectors = u32::try_from(fat_start / sector).ok();
    settings.request.fat_sectors = u32::try_from(fat_bytes / sector).ok();
    empty_design(&settings, destination)?;
    Some(settings)
}

pub fn run(args: Args, console: &Console) -> Result<u8> {
    if !args.quiet {
        console.line(fat_cli::exfatprogs_version());
    }
    let mut settings = Settings::new(args.device.clone(), Clock::from_environment()?);
    settings.family = Family::ExFat;
    settings.label = args.label.clone();
    settings.volume_id = args.volume_id;
    settings.safety =
        SafetyOptions { force: true, zero_device: args.full_format, verify: args.check_written, ..Default::default() };
    settings.request.sector_size = args.sector_size.map(|size| size.try_into().unwrap_or(0));
    let destination = Destination::open(&settings)?;
    let sector = u64::from(*settings.request.sector_size.get_or_insert(destination.sector_size()));
    if args.cluster_size.is_some_and(|size| !size.is_multiple_of(sector)) {
        return Err(refusal("a cluster has a whole number of sectors", "-c 4K"));
    }
    settings.request.sectors_per_cluster = args.cluster_size.map(|size| (size / sector.max(1)).try_into().unwrap_or(0));
    match aligned_settings(&settings, &destination, &args) {
        Some(aligned) => settings = aligned,
        None => settings.request.alignment = args.boundary_align.map_or(Alignment::Cluster, Alignment::Boundary),
    }
    let formatted = format_resolved(&settings, &destination, console)?;
    if !args.quiet {
        crate::report::print_volume(&settings, &formatted, console);
        console.line("exFAT format complete!");
    }
    Ok(0)
}
