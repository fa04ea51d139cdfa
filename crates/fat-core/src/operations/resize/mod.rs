//! Gives a volume another size. The new clusters lie on the grid of the old ones, so file contents stay where they
//! are and only get other numbers; the tables and directories are written anew.

mod directories;

mod remap;
mod sizing;
mod tables;

use std::ops::Range;

use self::remap::Remap;
use crate::dialects::DIALECTS;
use crate::error::{Error, Result};
use crate::model::dialect::codec::Codec;
use crate::model::dialect::resize::{NewLayout, OldVolume};
use crate::model::entry::code_page::CodePage;
use crate::model::entry::time::Moment;
use crate::model::layout::{Origin, System, VolumeLayout};
use crate::model::observer::Observer;
use crate::model::storage::Storage;
use crate::model::wording::{counted, human_size};
use crate::operations::rearrange::inventory::Inventory;
use crate::operations::resize::sizing::Sizing;
use crate::operations::volume::filesystem::Filesystem;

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
        let (inventory, volume) = (Inventory::take(storage, page, observer)?, Filesystem::open(storage, page)?);
        let (layout, mut unowned) = (volume.layout().clone(), inventory.unowned());
        let dialect_of = |system: System| {
            let mut dialects = DIALECTS.iter().filter_map(|dialect| dialect.resizable());
            dialects.find(|dialect| !dialect.systems_like(system).is_empty()).ok_or_else(|| {
                Error::refused(format!("{system} cannot be resized"), "fatdump extract, and mkfat --from")
            })
        };
        let (old_dialect, dialect) = (dialect_of(layout.system)?, dialect_of(system.unwrap_or(layout.system))?);
        if volume.origin() != Origin::BootSector {
            return Err(Error::refused("its boot sector does not state its size", "fatdump extract, and mkfat --from"));
        }
        volume.structures().into_iter().flat_map(|(_, chain)| chain.extents).for_each(|run| unowned.remove(run));
        let rest = unowned.without(&crate::model::clusters::set::ClusterSet::new(layout.heap.end()));
        if let Some(cluster) = rest.iter().cloned().flatten().find(|&number| !inventory.writer.is_bad(storage, number))
        {
            let problem = format!("cluster {cluster} belongs to an extension that a resize would break");
            return Err(Error::refused(problem, "fatdump extract, and mkfat --from"));
        }
        let systems = system.map_or_else(|| dialect.systems_like(layout.system), |system| vec![system]);
        let is_same_dialect = !old_dialect.systems_like(systems[0]).is_empty();
        let kept = is_same_dialect.then(|| dialect.read_kept_parts(storage, &layout)).transpose()?;
        let bad = rest.iter().map(|run| layout.heap.bytes_of(run)).collect();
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
        let objects = &resizer.inventory.objects;
        resizer.sizing.old.root_bytes = objects[0].size.max(1);
        resizer.sizing.count_clusters(objects[1..].iter().map(|object| object.size.max(object.is_directory().into())));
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

    fn refusal(&self, size: u64) -> Error {
        let edges =
            self.systems.iter().flat_map(|&system| [self.sizing.least(system), self.sizing.greatest(system)]).flatten();
        let around = (9..30).flat_map(|shift| [size.saturating_sub(1 << shift), size.saturating_add(1 << shift)]);
        let nearest = edges
            .chain(around)
            .filter(|&edge| self.layout_for(edge).is_some())
            .min_by_key(|edges| edges.abs_diff(size));
        let kind = if let [only] = self.systems[..] { only.to_string() } else { "FAT".into() };
        let advice = nearest.map_or("another -F, or removing files".into(), |nearest| {
            format!("the nearest size that can be had, {nearest} ({})", human_size(nearest))
        });
        let bad = if self.sizing.bad.is_empty() { "" } else { ", and keeps its tables off the bad clusters" };
        Error::refused(format!("no {kind} volume of {} holds these files{bad}", human_size(size)), advice)
    }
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
        Ok(self.boot_area_and_layout()?.1)
    }

    /// The bytes in all files.
    pub fn file_bytes(&self) -> u64 {
        self.resizer.inventory.objects.iter().filter(|object| !object.is_directory()).map(|object| object.size).sum()
    }

    /// The bytes of files that are in the way, and move.
    pub fn moved_bytes(&self) -> u64 {
        self.remap.moves.iter().map(|other| other.from.end - other.from.start).sum()
    }

    /// The clusters that will be free.
    pub fn free_clusters(&self) -> u32 {
        self.layout.heap().clusters - self.remap.claimed.count()
    }

    /// What a user should know before.
    pub fn warnings(&self) -> Vec<String> {
        let (old, new, mut warnings) = (self.resizer.sizing.old.layout.system, self.layout.system(), Vec::new());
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
        let mut backup = old.backup_sector.map(|sector| u64::from(sector * old.heap.sector_size)).into_iter();
        backup.try_for_each(|at| visit(Transfer::Write(at, &[0; 512])))?;
        self.remap
            .moves
            .iter()
            .filter(|other| other.is_direct)
            .try_for_each(|other| visit(Transfer::Copy(other.from.clone(), other.to)))
    }

    /// Writes the tables, the directories, and the files that go where others were. It reads the volume as it is.
    pub fn writes(&self, visit: &mut dyn FnMut(Transfer) -> Result<()>) -> Result<()> {
        for item in self.remap.moves.iter().filter(|other| !other.is_direct) {
            visit(Transfer::Write(
                item.to,
                &crate::model::storage::read_vec(
                    self.resizer.storage,
                    item.from.start,
                    (item.from.end - item.from.start) as usize,
                )?,
            ))?;
        }
        visit(Transfer::Zero(self.boot_area()?.len() as u64..self.layout.fats()[0].start))?;
        tables::write(self, visit)?;
        directories::write(self, visit)
    }

    /// What the volume will start with.
    pub fn boot_area(&self) -> Result<Vec<u8>> {
        Ok(self.boot_area_and_layout()?.0)
    }

    fn boot_area_and_layout(&self) -> Result<(Vec<u8>, VolumeLayout)> {
        self.layout.boot_area(&self.resizer.sizing.old, self.first_of(0), self.remap.claimed.count())
    }
}

/// Writes bytes along ranges, and zeros after them.
fn fill(ranges: &[Range<u64>], mut bytes: &[u8], visit: Visit) -> Result<()> {
    for range in ranges {
        let part = bytes.split_off(..(bytes.len() as u64).min(range.end - range.start) as usize).unwrap_or_default();
        visit(Transfer::Write(range.start, part))?;
        visit(Transfer::Zero(range.start + part.len() as u64..range.end))?;
    }
    Ok(())
}
