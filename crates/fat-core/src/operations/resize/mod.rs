//! Gives a volume another size. The new clusters lie on the grid of the old ones, so file contents stay where they
//! are and only get other numbers; the tables and directories are written anew.

mod boot;
mod directories;

mod remap;
mod shape;
mod tables;

use std::ops::Range;

use self::remap::Remap;
use self::shape::{Shape, Source};
use crate::dialects::exfat;
use crate::dialects::exfat::change::codec::ExFatCodec;
use crate::dialects::exfat::record::upcase::Upcase;
use crate::dialects::exfat::volume::root::Root;
use crate::dialects::fat::change::codec::FatCodec;
use crate::dialects::fat::record::fat_type::FatType;
use crate::error::{Error, Result};
use crate::model::dialect::writer::Codec;
use crate::model::entry::code_page::CodePage;
use crate::model::entry::slot::SLOT;
use crate::model::layout::{Origin, System, VolumeLayout};
use crate::model::observer::Observer;
use crate::model::storage::Storage;
use crate::model::wording::{counted, human_size};
use crate::operations::rearrange::inventory::Inventory;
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

/// A sound volume, and the sizes that it can have.
pub struct Resizer<'a> {
    storage: &'a dyn Storage,
    page: CodePage,
    inventory: Inventory,
    source: Source,
    label: Option<String>,
    volume_id: u32,
    /// The up-case table that an exFAT result gets.
    upcase: Vec<u8>,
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
        let (outline, mut unowned, mut upcase) =
            (volume.outline().clone(), inventory.unowned(), Upcase::recommended_bytes());
        if volume.origin() != Origin::BootSector {
            return Err(Error::refused("its boot sector does not state its size", "fatdump extract, and mkfat --from"));
        } else if outline.system == System::ExFat {
            let table = exfat::volume::table::Table::new(exfat::locate::locate(storage)?.geometry);
            let root = Root::read(storage, &table);
            root.bitmap.iter().chain(&root.upcase).flat_map(|it| &it.runs).for_each(|it| unowned.remove(it.clone()));
            upcase = root.upcase.map_or(upcase, |it| it.read(storage, &table));
        }
        let rest = unowned.without(&crate::model::clusters::set::ClusterSet::new(outline.heap.end()));
        if let Some(cluster) = rest.iter().cloned().flatten().find(|&it| !inventory.writer.is_bad(storage, it)) {
            let problem = format!("cluster {cluster} belongs to an extension that a resize would break");
            return Err(Error::refused(problem, "fatdump extract, and mkfat --from"));
        }
        let systems = match (system, outline.system) {
            (Some(it), _) | (None, it @ System::ExFat) => vec![it],
            (None, System::Fat12) => vec![System::Fat12, System::Fat16, System::Fat32],
            (None, System::Fat16) => vec![System::Fat16, System::Fat32, System::Fat12],
            (None, System::Fat32) => vec![System::Fat32, System::Fat16, System::Fat12],
        };
        let bad = rest.iter().map(|it| outline.heap.bytes_of(it)).collect();
        let source = Source {
            boot_sectors: boot::sectors_in_use(storage, &outline)?,
            outline,
            start,
            bad,
            free,
            upcase_bytes: upcase.len() as u64,
            sizes: Vec::new(),
            root_bytes: 0,
        };
        let mut it = Self {
            storage,
            page,
            inventory,
            source,
            label: volume.label(),
            volume_id: volume.volume_id().unwrap_or(0),
            upcase,
            systems,
        };
        it.measure_directories()?;
        it.source.root_bytes = it.inventory.objects[0].size.max(SLOT as u64);
        it.source.tally(it.inventory.objects[1..].iter().map(|it| it.size.max(it.is_directory().into())));
        Ok(it)
    }

    /// Whether it is to go from FAT to exFAT or back.
    fn is_conversion(&self) -> bool {
        (self.systems[0] == System::ExFat) != (self.source.outline.system == System::ExFat)
    }

    fn codec(&self, system: System) -> Box<dyn Codec> {
        match FatType::of(system) {
            Some(fat_type) => Box::new(FatCodec { fat_type, page: self.page }),
            None => Box::new(ExFatCodec(Upcase::decode(&self.upcase))),
        }
    }

    /// The layout as it is.
    pub fn outline(&self) -> &VolumeLayout {
        &self.source.outline
    }

    /// The least size that holds the files without a change of type.
    pub fn least(&self) -> Option<u64> {
        self.systems.iter().find_map(|&it| self.source.least(it))
    }

    /// The greatest size that the format allows.
    pub fn greatest(&self) -> u64 {
        self.systems.iter().filter_map(|&it| self.source.greatest(it)).max().unwrap_or(0)
    }

    fn shape(&self, size: u64) -> Option<Shape> {
        self.systems.iter().find_map(|&it| self.source.best(it, size))
    }

    /// Decides the volume of `size` bytes, rounded down to whole sectors. Nothing is written.
    pub fn design(&self, size: u64) -> Result<Resize<'_>> {
        let sector = u64::from(self.source.outline.heap.sector_size);
        let size = size / sector * sector;
        let shape = self.shape(size).ok_or_else(|| self.refusal(size))?;

        Ok(Resize { remap: Remap::new(&self.inventory, &self.source, &shape)?, resizer: self, shape })
    }

    fn refusal(&self, size: u64) -> Error {
        let edges = self.systems.iter().flat_map(|&it| [self.source.least(it), self.source.greatest(it)]).flatten();
        let around = (9..30).flat_map(|shift| [size.saturating_sub(1 << shift), size.saturating_add(1 << shift)]);
        let nearest = edges.chain(around).filter(|&it| self.shape(it).is_some()).min_by_key(|it| it.abs_diff(size));
        let kind = if let [only] = self.systems[..] { only.to_string() } else { "FAT".into() };
        let advice = nearest.map_or("another -F, or removing files".into(), |it| {
            format!("the nearest size that can be had, {it} ({})", human_size(it))
        });
        let bad = if self.source.bad.is_empty() { "" } else { ", and keeps its tables off the bad clusters" };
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
    shape: Shape,
    remap: Remap,
}

impl Resize<'_> {
    /// The layout as it will be.
    pub fn outline(&self) -> Result<VolumeLayout> {
        boot::outline(self)
    }

    /// The bytes in all files.
    pub fn file_bytes(&self) -> u64 {
        self.resizer.inventory.objects.iter().filter(|it| !it.is_directory()).map(|it| it.size).sum()
    }

    /// The bytes of files that are in the way, and move.
    pub fn moved_bytes(&self) -> u64 {
        self.remap.moves.iter().map(|it| it.from.end - it.from.start).sum()
    }

    /// The clusters that will be free.
    pub fn free_clusters(&self) -> u32 {
        self.shape.heap().clusters - self.remap.claimed.count()
    }

    /// What a user should know before.
    pub fn warnings(&self) -> Vec<String> {
        let (old, new, mut warnings) = (self.resizer.source.outline.system, self.shape.system(), Vec::new());
        if !boot::has_same_form(old, new) {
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
        let old = &self.resizer.source.outline;
        let mut backup = old.backup_sector.map(|it| u64::from(it * old.heap.sector_size)).into_iter();
        backup.try_for_each(|at| visit(Transfer::Write(at, &[0; 512])))?;
        self.remap
            .moves
            .iter()
            .filter(|it| it.is_direct)
            .try_for_each(|it| visit(Transfer::Copy(it.from.clone(), it.to)))
    }

    /// Writes the tables, the directories, and the files that go where others were. It reads the volume as it is.
    pub fn writes(&self, visit: &mut dyn FnMut(Transfer) -> Result<()>) -> Result<()> {
        for it in self.remap.moves.iter().filter(|it| !it.is_direct) {
            visit(Transfer::Write(
                it.to,
                &crate::model::storage::read_vec(
                    self.resizer.storage,
                    it.from.start,
                    (it.from.end - it.from.start) as usize,
                )?,
            ))?;
        }
        visit(Transfer::Zero(self.boot_area()?.len() as u64..self.shape.fat_offsets()[0]))?;
        tables::write(self, visit)?;
        directories::write(self, visit)
    }

    /// What the volume will open with.
    pub fn boot_area(&self) -> Result<Vec<u8>> {
        boot::area(self)
    }
}

/// Writes bytes along ranges, and zeros behind them.
fn fill(ranges: &[Range<u64>], mut bytes: &[u8], visit: Visit) -> Result<()> {
    for range in ranges {
        let part = bytes.split_off(..(bytes.len() as u64).min(range.end - range.start) as usize).unwrap_or_default();
        visit(Transfer::Write(range.start, part))?;
        visit(Transfer::Zero(range.start + part.len() as u64..range.end))?;
    }
    Ok(())
}
