//! The command line and the exit codes of exfatprogs' `mkfs.exfat`.

use std::path::PathBuf;

use anyhow::Result;
use clap::Parser;
use fat_cli::{Clock, Console, Tool, parse_size, parse_volume_id, refusal};
use fat_core::Alignment;

use crate::destination::Destination;
use crate::order::{Care, Family, Order};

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

/// Places the FAT and the data area as exfatprogs does. Returns false if the volume is too small for that.
fn align(order: &mut Order, destination: &Destination, boundary: u64, pack_bitmap: bool) -> bool {
    let (size, start, sector) =
        (destination.size(), destination.start(), u64::from(order.request.sector_size.unwrap_or(512)));
    let design =
        |order: &Order| order.request(start / sector.max(1)).design(&fat_core::Tree::new(order.code_page), size).ok();
    let Some(cluster) = design(order)
        .map(|design| design.layout().heap.bytes_in(1))
        .filter(|_| boundary.is_multiple_of(sector) && boundary > 0)
    else {
        return false;
    };
    let aligned = |offset: u64| (start + offset).next_multiple_of(boundary) - start;
    let fat_start = aligned(24 * sector);
    let clusters = size.saturating_sub(fat_start) / cluster;
    let (mut fat_bytes, before) = ((4 * (clusters + 2)).next_multiple_of(cluster), order.request.clone());
    let packed =
        (aligned(fat_start + fat_bytes) - fat_start).saturating_sub(clusters.div_ceil(8).next_multiple_of(cluster));
    order.request.alignment = Alignment::Boundary(boundary);
    if pack_bitmap && packed >= fat_bytes {
        (fat_bytes, order.request.alignment) = (packed, Alignment::None);
    }
    [order.request.reserved_sectors, order.request.fat_sectors] =
        [fat_start, fat_bytes].map(|bytes| u32::try_from(bytes / sector).ok());
    design(order).is_some() || {
        order.request = before;
        false
    }
}

pub fn run(args: Args, console: &Console) -> Result<u8> {
    if !args.quiet {
        console.line(fat_cli::exfatprogs_version());
    }
    let mut order = Order::new(args.device, Clock::new(false)?);
    (order.family, order.label, order.volume_id) = (Family::ExFat, args.label.unwrap_or_default(), args.volume_id);
    order.care = Care { force: true, zero_device: args.full_format, verify: args.check_written, ..Care::default() };
    order.request.sector_size = args.sector_size.map(|size| size.try_into().unwrap_or(0));
    let destination = Destination::open(&order)?;
    let sector = u64::from(*order.request.sector_size.get_or_insert(destination.sector_size()));
    if args.cluster_size.is_some_and(|size| !size.is_multiple_of(sector)) {
        return Err(refusal("a cluster has a whole number of sectors", "-c 4K"));
    }
    order.request.sectors_per_cluster = args.cluster_size.map(|size| (size / sector.max(1)).try_into().unwrap_or(0));
    if !align(&mut order, &destination, args.boundary_align.unwrap_or(1 << 20), args.pack_bitmap) {
        order.request.alignment = args.boundary_align.map_or(Alignment::Cluster, Alignment::Boundary);
    }
    let outcome = crate::format::run(&order, destination, console)?;
    if !args.quiet {
        crate::report::print(&order, &outcome, console);
        console.line("exFAT format complete!");
    }
    Ok(0)
}
