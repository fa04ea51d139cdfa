//! Gives a volume another size. The new clusters lie on the grid of the old ones, so file contents stay where they
//! are and only get other numbers; the tables and directories are written anew.

mod directories;
mod remap;
mod sizing;
mod tables;
#[cfg(test)]
mod tests;

use std::ops::Range;

use self::remap::Remap;
use self::sizing::Sizing;
use crate::dialects::DIALECTS;
use crate::error::{Error, Result};
use crate::model::dialect::codec::Codec;
use crate::model::dialect::resize::{NewLayout, OldVolume, Resizable};
use crate::model::entry::code_page::CodePage;
use crate::model::entry::time::Moment;
use crate::model::layout::{Origin, System, VolumeLayout};
use crate::model::observer::Observer;
use crate::model::storage::{BLOCK, Storage, read_vec};
use crate::model::wording::{counted, human_size};
use crate::operations::rearrange::inventory::{Inventory, ROOT};
use crate::operations::volume::filesystem::Filesystem;

/// If a size is refused, others are tried at these distances from it, as powers of two: 512 bytes to 512 MiB.
const DISTANCE_SHIFTS: Range<u32> = 9..30;

/// One thing that a resize does to the volume.
#[derive(Clone, Debug)]
pub enum Transfer<'a> {
    /// Copies a range to this offset.
    Copy(Range<u64>, u64),
    /// Writes bytes at this offset.
    Write(u64, &'a [u8]),
    /// Makes a range read as zeros.
    Zero(Range<u64>),
}

/// Takes the transfers of one stage.
type Visit<'v> = &'v mut dyn FnMut(Transfer) -> Result<()>;

/// A consistent volume, and the sizes that it can have.
pub struct Resizer<'a> {
    storage: &'a dyn Storage,
    inventory: Inventory,
    sizing: Sizing,
    to_local_time: fn(Moment) -> Moment,
    /// The filesystems that the result may have, the best first.
    systems: Vec<System>,
}

impl<'a> Resizer<'a> {
    /// Checks the volume, which starts at byte `start` of its disk. The result is to have `free` bytes left, and the
    /// filesystem `system`, or else its own wherever that can be.
    pub fn open(
        storage: &'a dyn Storage,
        page: CodePage,
        start: u64,
        system: Option<System>,
        free: u64,
        observer: &dyn Observer,
    ) -> Result<Self> {
        let inventory = Inventory::take(storage, page, observer)?;
        let volume = Filesystem::open(storage, page)?;
        let layout = volume.layout().clone();
        let old_dialect = dialect_of(layout.system)?;
        let dialect = dialect_of(system.unwrap_or(layout.system))?;
        if volume.origin() != Origin::BootSector {
            return Err(Error::refused("its boot sector does not state its size", "fatdump extract, and mkfat --from"));
        }
        let bad = bad_ranges(storage, &inventory, &volume)?;
        let systems = match system {
            Some(system) => vec![system],
            None => dialect.systems_like(layout.system),
        };
        let is_same_dialect = !old_dialect.systems_like(systems[0]).is_empty();
        let kept = if is_same_dialect { Some(dialect.read_kept_parts(storage, &layout)?) } else { None };
        let old = OldVolume {
            layout,
            start,
            page,
            label: volume.label(),
            volume_id: volume.volume_id().unwrap_or(0),
            root_bytes: 0,
            kept,
        };
        let sizing = Sizing { dialect, old, bad, free, clusters_needed: Vec::new() };
        let mut resizer = Self { storage, inventory, sizing, to_local_time: |moment| moment, systems };
        resizer.measure_directories()?;
        resizer.sizing.count_clusters(&resizer.inventory.objects);
        Ok(resizer)
    }

    /// Sets how a time that states its zone becomes a local one. A conversion from exFAT to FAT needs that to keep
    /// the instant; without it, the wall-clock time is kept.
    pub fn set_local_time(&mut self, to_local_time: fn(Moment) -> Moment) {
        self.to_local_time = to_local_time;
    }

    /// Whether the volume goes to another dialect.
    fn is_conversion(&self) -> bool {
        self.sizing.old.kept.is_none()
    }

    /// The layout as it is.
    pub fn layout(&self) -> &VolumeLayout {
        &self.sizing.old.layout
    }

    /// The least size that holds the files without a change of type.
    pub fn least(&self) -> Option<u64> {
        self.systems.iter().find_map(|&system| self.sizing.least(system))
    }

    /// The greatest size that the format allows.
    pub fn greatest(&self) -> u64 {
        self.systems.iter().filter_map(|&system| self.sizing.greatest(system)).max().unwrap_or(0)
    }

    fn layout_for(&self, size: u64) -> Option<Box<dyn NewLayout>> {
        self.systems.iter().find_map(|&system| self.sizing.best(system, size))
    }

    /// Decides the volume of `size` bytes, rounded down to whole sectors. Nothing is written.
    pub fn design(&self, size: u64) -> Result<Resize<'_>> {
        let sector = u64::from(self.sizing.old.layout.heap.sector_size);
        let size = size / sector * sector;
        let layout = self.layout_for(size).ok_or_else(|| self.refusal(size))?;
        let codec = self.sizing.dialect.codec(layout.system(), &self.sizing.old);
        Ok(Resize { remap: Remap::new(&self.inventory, &self.sizing, &*layout)?, resizer: self, layout, codec })
    }

    /// Returns a size near `size` that the volume can have.
    fn nearest_possible_size(&self, size: u64) -> Option<u64> {
        let limits =
            self.systems.iter().flat_map(|&system| [self.sizing.least(system), self.sizing.greatest(system)]).flatten();
        let nearby =
            DISTANCE_SHIFTS.flat_map(|shift| [size.saturating_sub(1 << shift), size.saturating_add(1 << shift)]);
        limits
            .chain(nearby)
            .filter(|&candidate| self.layout_for(candidate).is_some())
            .min_by_key(|candidate| candidate.abs_diff(size))
    }

    fn refusal(&self, size: u64) -> Error {
        let nearest = self.nearest_possible_size(size);
        let kind = if let [only] = self.systems[..] { only.to_string() } else { "FAT".into() };
        let advice = nearest.map_or("another -F, or removing files".into(), |nearest| {
            format!("the nearest size that can be had, {nearest} ({})", human_size(nearest))
        });
        let bad = if self.sizing.bad.is_empty() { "" } else { ", and keeps its tables off the bad clusters" };
        Error::refused(format!("no {kind} volume of {} holds these files{bad}", human_size(size)), advice)
    }
}

fn dialect_of(system: System) -> Result<&'static dyn Resizable> {
    let mut dialects = DIALECTS.iter().filter_map(|dialect| dialect.resizable());
    dialects
        .find(|dialect| !dialect.systems_like(system).is_empty())
        .ok_or_else(|| Error::refused(format!("{system} cannot be resized"), "fatdump extract, and mkfat --from"))
}

/// Returns the bytes of the bad clusters. Fails if any other cluster is in use and belongs to nothing that is known.
fn bad_ranges(storage: &dyn Storage, inventory: &Inventory, volume: &Filesystem) -> Result<Vec<Range<u64>>> {
    let mut unowned = inventory.unowned();
    for run in volume.structures().into_iter().flat_map(|(_, chain)| chain.extents) {
        unowned.remove(run);
    }
    let runs = unowned.runs();
    if let Some(cluster) = runs.iter().cloned().flatten().find(|&cluster| !inventory.writer.is_bad(storage, cluster)) {
        let problem = format!("cluster {cluster} belongs to an extension that a resize would break");
        return Err(Error::refused(problem, "fatdump extract, and mkfat --from"));
    }
    Ok(runs.iter().map(|run| volume.heap().bytes_of(run)).collect())
}

/// A resize that is decided.
///
/// It is carried out in this order, with a flush after each: a [`Marker`](crate::Marker) over the first 512 bytes,
/// [`Resize::copies`], [`Resize::writes`], all of [`Resize::boot_area`] but its first 512 bytes, and those.
/// Each stage can be repeated until the next has begun, if the bytes to write are kept elsewhere.
pub struct Resize<'a> {
    resizer: &'a Resizer<'a>,
    layout: Box<dyn NewLayout>,
    codec: Box<dyn Codec>,
    remap: Remap,
}

impl Resize<'_> {
    /// The layout as it will be.
    pub fn layout(&self) -> Result<VolumeLayout> {
        let (_, layout) = self.boot_area_and_layout()?;
        Ok(layout)
    }

    /// The bytes in all files.
    pub fn file_bytes(&self) -> u64 {
        self.resizer.inventory.objects.iter().filter(|object| !object.is_directory()).map(|object| object.size).sum()
    }

    /// The bytes of files that are in the way, and move.
    pub fn moved_bytes(&self) -> u64 {
        self.remap.moves.iter().map(|moved| moved.from.end - moved.from.start).sum()
    }

    /// The clusters that will be free.
    pub fn free_clusters(&self) -> u32 {
        self.layout.heap().clusters - self.remap.claimed.count()
    }

    /// What a user should know before the resize is carried out.
    pub fn warnings(&self) -> Vec<String> {
        let old = self.resizer.sizing.old.layout.system;
        let new = self.layout.system();
        let mut warnings = Vec::new();
        if !self.layout.keeps_boot_code(&self.resizer.sizing.old) {
            warnings.push(format!("boot code for {old} cannot run on {new}; install the boot loader again if the BIOS starts from this volume"));
        }
        if self.remap.moved_system_files > 0 {
            warnings.push(format!(
                "{} in the way will move; install the boot loader again if it is one of them",
                counted(self.remap.moved_system_files, "system file")
            ));
        }
        warnings
    }

    /// Invalidates the backup boot sector, and copies files to places where no file is.
    pub fn copies(&self, visit: &mut dyn FnMut(Transfer) -> Result<()>) -> Result<()> {
        let old = &self.resizer.sizing.old.layout;
        if let Some(sector) = old.backup_sector {
            visit(Transfer::Write(u64::from(sector * old.heap.sector_size), &[0; BLOCK]))?;
        }
        for moved in self.remap.moves.iter().filter(|moved| moved.is_direct) {
            visit(Transfer::Copy(moved.from.clone(), moved.to))?;
        }
        Ok(())
    }

    /// Writes the tables, the directories, and the files that go where others were. It reads the volume as it is.
    pub fn writes(&self, visit: &mut dyn FnMut(Transfer) -> Result<()>) -> Result<()> {
        for moved in self.remap.moves.iter().filter(|moved| !moved.is_direct) {
            let bytes = read_vec(self.resizer.storage, moved.from.start, (moved.from.end - moved.from.start) as usize)?;
            visit(Transfer::Write(moved.to, &bytes))?;
        }
        visit(Transfer::Zero(self.boot_area()?.len() as u64..self.layout.fats()[0].start))?;
        tables::write(self, visit)?;
        directories::write(self, visit)
    }

    /// What the volume will start with.
    pub fn boot_area(&self) -> Result<Vec<u8>> {
        let (bytes, _) = self.boot_area_and_layout()?;
        Ok(bytes)
    }

    fn boot_area_and_layout(&self) -> Result<(Vec<u8>, VolumeLayout)> {
        self.layout.boot_area(&self.resizer.sizing.old, self.first_cluster(ROOT), self.remap.claimed.count())
    }
}

/// Writes the bytes into the ranges, one after the other, and fills the rest of the ranges with zeros.
fn fill(ranges: &[Range<u64>], mut bytes: &[u8], visit: Visit) -> Result<()> {
    for range in ranges {
        let (part, rest) = bytes.split_at((bytes.len() as u64).min(range.end - range.start) as usize);
        bytes = rest;
        visit(Transfer::Write(range.start, part))?;
        visit(Transfer::Zero(range.start + part.len() as u64..range.end))?;
    }
    Ok(())
}
