//! Decides the size of the disk, the place of the volume on it, and the partition table around it.

use fat_core::{Alignment, Design, Request, System, Tree, VolumeLayout, human_size};
use fat_disk::{NewTable, TableKind};

use super::settings::SDHC_LIMIT;
use super::{Destination, Family, Preset, Settings, Size, Table};
use crate::internal::{Advice, Code, Hint, Supervisor, refusal};
use crate::{Error, Notice, Result};

/// Where partitioning tools start a partition. It also leaves more than enough for a GPT and its backup.
pub(crate) const GRAIN: u64 = 1 << 20;
/// The sectors that CHS addresses reach.
const CHS_LIMIT: u64 = 1024 * 255 * 63;
/// The heads and the sectors per track that large disks state.
pub(crate) const USUAL_TRACKS: (u16, u16) = (255, 63);

pub struct Arrangement {
    /// The bytes that are taken of the destination.
    pub size: u64,
    /// Where the volume starts among those.
    pub start: u64,
    pub design: Design,
    pub(crate) table: Option<NewTable>,
    pub(crate) warnings: Vec<Notice>,
}

impl Arrangement {
    pub(crate) fn warn(&self, supervisor: &dyn Supervisor) {
        for warning in &self.warnings {
            supervisor.notice(warning.clone());
        }
    }
}

/// The bytes before the volume, and those after it, that a partition table takes.
#[derive(Clone, Copy)]
struct Margins {
    start: u64,
    tail: u64,
}

impl Margins {
    fn of(settings: &Settings) -> Self {
        let start = match settings.request.alignment {
            Alignment::Boundary(boundary) => GRAIN.next_multiple_of(boundary.max(1)),
            _ => GRAIN,
        };
        match settings.table {
            None => Self { start: 0, tail: 0 },
            Some(Table::Mbr) => Self { start, tail: 0 },
            Some(Table::Gpt) => Self { start, tail: GRAIN },
        }
    }
}

pub(crate) fn arrange(settings: &Settings, destination: &Destination, tree: &Tree) -> Result<Arrangement> {
    let size = match settings.size {
        Size::Whole => destination.size(),
        Size::Exactly(size) | Size::Part(size) => size,
        Size::Auto => return smallest(settings, destination, tree),
    };
    destination.check_room(settings, size)?;
    if size == 0 && settings.size == Size::Whole {
        return Err(refusal(format!("{} is empty", settings.target.display()), Advice::GiveSize));
    }
    at_size(settings, destination, tree, size).map_err(|error| {
        let would_fit_without_files =
            tree.entry_count() > 0 && at_size(settings, destination, &Tree::new(settings.code_page), size).is_ok();
        if would_fit_without_files { error.with_code(Code::NoSpace) } else { error }
    })
}

/// The request for a volume that starts this far into the destination.
fn request_at(settings: &Settings, destination: &Destination, start: u64) -> Request {
    let before = if settings.table.is_some() { start } else { destination.start() };
    let sectors = before.checked_div(settings.request.sector_size.unwrap_or(512).into()).unwrap_or(0);
    settings.request(settings.hidden_sectors.map_or(sectors, u64::from))
}

/// Fills the request as the standard for an SD card does. Returns the byte at which its partition starts.
fn fit_to_card(request: &mut Request, settings: &Settings, size: u64) -> Result<u64> {
    let first_sector = match request {
        Request::Fat(fat) => {
            *fat = fat.for_sd_card(size)?;
            let first_sector = fat.hidden_sectors;
            fat.hidden_sectors = settings.hidden_sectors.unwrap_or(first_sector);
            first_sector.into()
        }
        Request::ExFat(exfat) => {
            *exfat = exfat.for_sd_card(size)?;
            let first_sector = exfat.hidden_sectors;
            exfat.hidden_sectors = settings.hidden_sectors.map_or(first_sector, u64::from);
            first_sector
        }
        _ => 0,
    };
    Ok(first_sector * 512)
}

fn smallest(settings: &Settings, destination: &Destination, tree: &Tree) -> Result<Arrangement> {
    if settings.is_card() {
        return Err(refusal("this preset lays out a card of a given size", Advice::GiveCardSize));
    }
    let Margins { start, tail } = Margins::of(settings);
    let request = request_at(settings, destination, start);
    let least = request.smallest_size(tree, settings.free.bytes, settings.free.percent)?;
    // A GPT's partition ends on the grain too. Rounding up can cross into larger clusters, which need more yet.
    let mut size = start + least.next_multiple_of(tail.max(1)) + tail;
    loop {
        destination.check_room(settings, size)?;
        match at_size(settings, destination, tree, size) {
            Err(_) if tail > 0 && size < 4 * (start + least + tail) => size += (size / 256).next_multiple_of(GRAIN),
            result => return result,
        }
    }
}

fn at_size(settings: &Settings, destination: &Destination, tree: &Tree, size: u64) -> Result<Arrangement> {
    let mut margins = Margins::of(settings);
    let mut request = request_at(settings, destination, margins.start);
    let mut warnings = Vec::new();
    if settings.is_card() {
        if settings.table != Some(Table::Mbr) {
            return Err(refusal("an SD card has an MBR", Advice::NoGpt));
        }
        margins.start = fit_to_card(&mut request, settings, size)?;
        if size > SDHC_LIMIT && settings.family != Family::ExFat {
            let notice = Notice::warning("card-not-exfat", "above 32 GB the standard for SD cards is exFAT");
            warnings.push(notice.with_hint(Hint::CameraPreset));
        }
    }
    let Margins { start, tail } = margins;
    let end = size.saturating_sub(tail) / tail.max(1) * tail.max(1);
    let design = match request.design(tree, settings.volume_size.unwrap_or(end.saturating_sub(start))) {
        Ok(design) => design,
        Err(error) if settings.table.is_some() => return Err(mention_table(error, &request, tree, size, margins)),
        Err(error) => return Err(error.into()),
    };
    let table = new_table(settings, &design.layout(), start)?;
    warnings.extend(design.warnings().into_iter().map(|message| Notice::warning("unusual-layout", message)));
    Ok(Arrangement { size, start, design, table, warnings })
}

/// The sizes in a refusal are those of the volume, and the disk of `size` bytes needs more.
fn mention_table(error: fat_core::Error, request: &Request, tree: &Tree, size: u64, margins: Margins) -> Error {
    let fat_core::Error::Refused { problem, advice } = error else { return error.into() };
    let least_disk = |volume_size: u64| (margins.start + volume_size).next_multiple_of(GRAIN) + margins.tail;
    let advice = match request.smallest_size(tree, 0, 0).map(least_disk) {
        Ok(least) if least > size => Advice::SizeInMebibytes(least >> 20),
        _ => Advice::Plain(advice),
    };
    let taken = human_size(margins.start + margins.tail);
    refusal(format!("{problem}; the partition table takes another {taken}"), advice)
}

fn new_table(settings: &Settings, layout: &VolumeLayout, start: u64) -> Result<Option<NewTable>> {
    let type_code = type_code(settings, layout, start);
    let own_tracks = layout.tracks.unwrap_or(USUAL_TRACKS);
    let kind = match settings.table {
        Some(Table::Gpt) => TableKind::Gpt { is_efi_system: settings.preset == Some(Preset::Esp) },
        Some(Table::Mbr) if settings.is_card() => TableKind::Mbr { type_code, is_active: false, tracks: own_tracks },
        Some(Table::Mbr) => {
            TableKind::Mbr { type_code, is_active: true, tracks: settings.request.tracks.unwrap_or(USUAL_TRACKS) }
        }
        None if settings.covers_itself => TableKind::Mbr { type_code, is_active: true, tracks: own_tracks },
        None => return Ok(None),
    };
    match NewTable::new(kind, start..start + layout.heap.size, layout.heap.sector_size) {
        Some(table) => Ok(Some(table)),
        None => Err(refusal("an MBR cannot describe a partition this large", Advice::UseGpt)),
    }
}

/// The type that an MBR gives to a partition with this volume.
pub(crate) fn type_code(settings: &Settings, layout: &VolumeLayout, start: u64) -> u8 {
    let sectors = layout.heap.total_sectors();
    let needs_lba = start / 512 + sectors > CHS_LIMIT || layout.heap.sector_size != 512;
    match layout.system {
        _ if settings.preset == Some(Preset::Esp) => 0xEF,
        System::Fat12 => 0x01,
        System::Fat16 if needs_lba => 0x0E,
        System::Fat16 if sectors < 65536 => 0x04,
        System::Fat16 => 0x06,
        System::Fat32 if settings.is_card() && !needs_lba => 0x0B,
        System::Fat32 => 0x0C,
        _ => 0x07,
    }
}
