//! Decides the size of the disk, the place of the volume on it, and the partition table around it.

use anyhow::Result;
use fat_cli::refusal;
use fat_core::{Alignment, FatType, FormatRequest, Geometry, Layout, Tree, human_size};
use fat_disk::{NewTable, TableKind};

use crate::destination::Destination;
use crate::order::{Order, Preset, Size, Table};

/// Where partitioning tools start a partition. It also leaves more than enough for a GPT and its backup.
const GRAIN: u64 = 1 << 20;
/// The sectors that CHS addresses reach.
const CHS_LIMIT: u64 = 1024 * 255 * 63;
/// Beyond this, the standard for an SD card is exFAT.
const SDHC_LIMIT: u64 = 32 << 30;

pub struct Arrangement {
    /// The bytes that are taken of the destination.
    pub size: u64,
    /// Where the volume starts among those.
    pub start: u64,
    pub layout: Layout,
    pub table: Option<NewTable>,
    pub warnings: Vec<String>,
}

pub fn arrange(order: &Order, destination: &Destination, tree: &Tree) -> Result<Arrangement> {
    let size = match order.size {
        Size::Whole => destination.size(),
        Size::Exactly(size) | Size::Part(size) => size,
        Size::Auto => return smallest(order, destination, tree),
    };
    destination.check_room(order, size)?;
    if size == 0 && order.size == Size::Whole {
        return Err(refusal(format!("{} is empty", order.target.display()), "--size"));
    }
    at_size(order, destination, tree, size)
}

/// The bytes before the volume, and those behind it, that a partition table takes.
fn margins(order: &Order) -> (u64, u64) {
    let start = if let Alignment::Boundary(boundary) = order.request.alignment {
        GRAIN.next_multiple_of(boundary.max(1))
    } else {
        GRAIN
    };
    match order.table {
        None => (0, 0),
        Some(Table::Mbr) => (start, 0),
        Some(Table::Gpt) => (start, GRAIN),
    }
}

/// The request for a volume that starts this far into the destination.
fn placed(order: &Order, destination: &Destination, start: u64) -> FormatRequest {
    let (mut request, before) =
        (order.request.clone(), if order.table.is_some() { start } else { destination.start() });
    let sectors = before.checked_div(request.sector_size.unwrap_or(512).into()).unwrap_or(0);
    request.hidden_sectors = order.hidden_sectors.unwrap_or(sectors.try_into().unwrap_or(0));
    request
}

fn smallest(order: &Order, destination: &Destination, tree: &Tree) -> Result<Arrangement> {
    if order.preset == Some(Preset::Sd) {
        return Err(refusal("--preset sd lays out a card of a given size", "--size, with the size of the card"));
    }
    let (start, tail) = margins(order);
    let least = tree.smallest_size(&placed(order, destination, start), order.free.bytes, order.free.percent)?;
    // A GPT's partition ends on the grain too. Rounding up can cross into larger clusters, which need more yet.
    let mut size = start + least.next_multiple_of(tail.max(1)) + tail;
    loop {
        destination.check_room(order, size)?;
        match at_size(order, destination, tree, size) {
            Err(_) if tail > 0 && size < 4 * (start + least + tail) => size += (size / 256).next_multiple_of(GRAIN),
            result => return result,
        }
    }
}

fn at_size(order: &Order, destination: &Destination, tree: &Tree, size: u64) -> Result<Arrangement> {
    let ((mut start, tail), mut warnings) = (margins(order), Vec::new());
    let mut request = placed(order, destination, start);
    if order.preset == Some(Preset::Sd) && order.table == Some(Table::Mbr) {
        request = request.for_sd_card(size)?;
        start = u64::from(request.hidden_sectors) * 512;
        request.hidden_sectors = order.hidden_sectors.unwrap_or(request.hidden_sectors);
        warnings.extend(
            (size > SDHC_LIMIT)
                .then(|| "above 32 GB the standard for SD cards is exFAT; some cameras refuse FAT32 there".to_owned()),
        );
    } else if order.preset == Some(Preset::Sd) {
        return Err(refusal("an SD card has an MBR", "leaving out --partition-table gpt"));
    }
    let end = size.saturating_sub(tail) / tail.max(1) * tail.max(1);
    let layout =
        tree.layout(&request, order.volume_size.unwrap_or(end.saturating_sub(start))).map_err(|error| match error {
            fat_core::Error::Refused { problem, advice } if order.table.is_some() => {
                let least = tree.smallest_size(&request, 0, 0).map(|it| (start + it).next_multiple_of(GRAIN) + tail);
                let advice =
                    least.ok().filter(|least| *least > size).map_or(advice, |least| format!("--size {}M", least >> 20));
                refusal(format!("{problem}; the partition table takes another {}", human_size(start + tail)), advice)
            }
            other => other.into(),
        })?;
    let geometry = layout.geometry();
    let tracks = (layout.boot_info().heads, layout.boot_info().sectors_per_track);
    let kind = match order.table {
        Some(Table::Gpt) => Some(TableKind::Gpt { is_efi_system: order.preset == Some(Preset::Esp) }),
        Some(Table::Mbr) if order.preset == Some(Preset::Sd) => {
            Some(TableKind::Mbr { type_code: type_code(order, geometry, start), is_active: false, tracks })
        }
        Some(Table::Mbr) => Some(TableKind::Mbr {
            type_code: type_code(order, geometry, start),
            is_active: true,
            tracks: request.tracks.unwrap_or((255, 63)),
        }),
        None => order.covers_itself.then(|| TableKind::Mbr {
            type_code: type_code(order, geometry, 0),
            is_active: true,
            tracks,
        }),
    };
    let too_large = || refusal("an MBR cannot describe a partition this large", "--partition-table gpt");
    let table = kind
        .map(|kind| NewTable::new(kind, start..start + geometry.size(), geometry.sector_size).ok_or_else(too_large))
        .transpose()?;
    warnings.extend(layout.warnings());
    Ok(Arrangement { size, start, layout, table, warnings })
}

fn type_code(order: &Order, geometry: &Geometry, start: u64) -> u8 {
    let needs_lba = start / 512 + u64::from(geometry.total_sectors) > CHS_LIMIT || geometry.sector_size != 512;
    match geometry.fat_type {
        _ if order.preset == Some(Preset::Esp) => 0xEF,
        FatType::Fat12 => 0x01,
        FatType::Fat16 if needs_lba => 0x0E,
        FatType::Fat16 if geometry.total_sectors < 65536 => 0x04,
        FatType::Fat16 => 0x06,
        FatType::Fat32 if order.preset == Some(Preset::Sd) && !needs_lba => 0x0B,
        FatType::Fat32 => 0x0C,
    }
}
