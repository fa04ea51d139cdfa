//! Decides the size of the disk, the place of the volume on it, and the partition table around it.

use anyhow::Result;
use fat_cli::refusal;
use fat_core::{Alignment, Design, Request, System, Tree, VolumeLayout, human_size};
use fat_disk::{NewTable, TableKind};

use crate::destination::Destination;
use crate::order::{Family, Order, Preset, SDHC_LIMIT, Size, Table};

/// Where partitioning tools start a partition. It also leaves more than enough for a GPT and its backup.
const GRAIN: u64 = 1 << 20;
/// The sectors that CHS addresses reach.
const CHS_LIMIT: u64 = 1024 * 255 * 63;

pub struct Arrangement {
    /// The bytes that are taken of the destination.
    pub size: u64,
    /// Where the volume starts among those.
    pub start: u64,
    pub design: Design,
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

/// The bytes before the volume, and those after it, that a partition table takes.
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
fn placed(order: &Order, destination: &Destination, start: u64) -> Request {
    let before = if order.table.is_some() { start } else { destination.start() };
    let sectors = before.checked_div(order.request.sector_size.unwrap_or(512).into()).unwrap_or(0);
    order.request(order.hidden_sectors.map_or(sectors, u64::from))
}

/// The request as the standard for an SD card fills it, and the sector at which its partition starts.
fn for_card(order: &Order, mut request: Request, size: u64) -> Result<(Request, u64)> {
    let start = match &mut request {
        Request::Fat(item) => {
            *item = item.for_sd_card(size)?;
            let start = item.hidden_sectors;
            item.hidden_sectors = order.hidden_sectors.unwrap_or(start);
            start.into()
        }
        Request::ExFat(item) => {
            *item = item.for_sd_card(size)?;
            let start = item.hidden_sectors;
            item.hidden_sectors = order.hidden_sectors.map_or(start, u64::from);
            start
        }
        _ => 0,
    };
    Ok((request, start))
}

fn smallest(order: &Order, destination: &Destination, tree: &Tree) -> Result<Arrangement> {
    if order.is_card() {
        return Err(refusal("this preset lays out a card of a given size", "--size, with the size of the card"));
    }
    let (start, tail) = margins(order);
    let least = placed(order, destination, start).smallest_size(tree, order.free.bytes, order.free.percent)?;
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
    if order.is_card() && order.table == Some(Table::Mbr) {
        (request, start) = for_card(order, request, size).map(|(request, sector)| (request, sector * 512))?;
        let note = "above 32 GB the standard for SD cards is exFAT, as --preset camera makes it; some cameras refuse FAT32 there";
        warnings.extend((size > SDHC_LIMIT && order.family != Family::ExFat).then(|| note.to_owned()));
    } else if order.is_card() {
        return Err(refusal("an SD card has an MBR", "leaving out --partition-table gpt"));
    }
    let end = size.saturating_sub(tail) / tail.max(1) * tail.max(1);
    let design =
        request.design(tree, order.volume_size.unwrap_or(end.saturating_sub(start))).map_err(|error| match error {
            fat_core::Error::Refused { problem, advice } if order.table.is_some() => {
                let least =
                    request.smallest_size(tree, 0, 0).map(|offset| (start + offset).next_multiple_of(GRAIN) + tail);
                let advice =
                    least.ok().filter(|least| *least > size).map_or(advice, |least| format!("--size {}M", least >> 20));
                refusal(format!("{problem}; the partition table takes another {}", human_size(start + tail)), advice)
            }
            other => other.into(),
        })?;
    let layout = &design.layout();
    let tracks = layout.tracks.unwrap_or((255, 63));
    let kind = match order.table {
        Some(Table::Gpt) => Some(TableKind::Gpt { is_efi_system: order.preset == Some(Preset::Esp) }),
        Some(Table::Mbr) if order.is_card() => {
            Some(TableKind::Mbr { type_code: type_code(order, layout, start), is_active: false, tracks })
        }
        Some(Table::Mbr) => Some(TableKind::Mbr {
            type_code: type_code(order, layout, start),
            is_active: true,
            tracks: order.request.tracks.unwrap_or((255, 63)),
        }),
        None => order.covers_itself.then(|| TableKind::Mbr {
            type_code: type_code(order, layout, 0),
            is_active: true,
            tracks,
        }),
    };
    let too_large = || refusal("an MBR cannot describe a partition this large", "--partition-table gpt");
    let table = kind
        .map(|kind| NewTable::new(kind, start..start + layout.heap.size, layout.heap.sector_size).ok_or_else(too_large))
        .transpose()?;
    warnings.extend(design.warnings());
    Ok(Arrangement { size, start, design, table, warnings })
}

pub fn type_code(order: &Order, layout: &VolumeLayout, start: u64) -> u8 {
    let sectors = layout.heap.total_sectors();
    let needs_lba = start / 512 + sectors > CHS_LIMIT || layout.heap.sector_size != 512;
    match layout.system {
        _ if order.preset == Some(Preset::Esp) => 0xEF,
        System::Fat12 => 0x01,
        System::Fat16 if needs_lba => 0x0E,
        System::Fat16 if sectors < 65536 => 0x04,
        System::Fat16 => 0x06,
        System::Fat32 if order.is_card() && !needs_lba => 0x0B,
        System::Fat32 => 0x0C,
        _ => 0x07,
    }
}
