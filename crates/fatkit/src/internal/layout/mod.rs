//! Builds a whole disk from a layout. All is placed before the first write, and every identifier that the layout does
//! not give is derived from the contents.

mod file;
mod placement;
mod section;
mod volume_keys;
mod write;

use std::ops::Range;
use std::path::{Path, PathBuf};

use fat_core::{Storage, System};

pub use self::file::Description;
use self::placement::Placement;
use super::format::{Destination, Settings, Size, Table};
use super::{Supervisor, guards, kernel_table, refusal};
use crate::Result;

/// What was built, or in a dry run would be.
pub struct BuiltDisk {
    pub table: Table,
    pub size: u64,
    pub sector_size: u32,
    pub partitions: Vec<BuiltPartition>,
}

pub struct BuiltPartition {
    pub number: u32,
    pub name: String,
    pub bytes: Range<u64>,
    /// The file that it was filled from.
    pub image: Option<PathBuf>,
    /// The filesystem of its new volume.
    pub system: Option<System>,
    /// It is unknown in a dry run.
    pub volume_id: Option<u32>,
}

/// Builds the disk that the layout file at `path` describes.
pub fn build_from_file(path: &Path, settings: &Settings, supervisor: &dyn Supervisor) -> Result<BuiltDisk> {
    guards::check_source_is_apart(path, &settings.target)?;
    build(&Description::read(path)?, settings, supervisor)
}

/// Of the `settings`, only the target, the size and the safety options count. With [`Size::Whole`], the size is that of
/// a device, or else the layout's own.
pub fn build(layout: &Description, settings: &Settings, supervisor: &dyn Supervisor) -> Result<BuiltDisk> {
    // An image file is always made anew.
    let destination = Destination::open(&Settings { size: Size::Auto, ..settings.clone() })?;
    let device = destination.existing.as_ref().filter(|disk| disk.device().is_some());
    let size = match settings.size {
        Size::Exactly(size) => Some(size),
        Size::Auto => None,
        Size::Whole | Size::Part(_) => device.map(Storage::size).or(layout.size),
    };
    if device.is_some_and(kernel_table::is_partition) {
        return Err(refusal(format!("{} is a partition", settings.target.display()), "the whole disk"));
    }
    let placement = placement::place(layout, size, &settings.target, supervisor)?;
    destination.check_room(settings, placement.size)?;
    destination.confirm(settings, supervisor)?;
    if settings.safety.dry_run {
        return Ok(describe(layout, &placement, &[]));
    }

    supervisor.before_writing();
    let volume_ids = if let Some(device) = device {
        write::to_device(layout, &placement, device.clone(), supervisor)?
    } else {
        // A layout replaces all of a file, even one that has a container's trailer.
        let destination = Destination { is_new: true, ..destination };
        let mut medium = destination.begin(settings, placement.size)?;
        let volume_ids = write::to_zeroed_disk(layout, &placement, &mut medium.disk, supervisor)?;
        destination.finish(medium, settings, supervisor)?;
        volume_ids
    };
    Ok(describe(layout, &placement, &volume_ids))
}

fn describe(layout: &Description, placement: &Placement, volume_ids: &[Option<u32>]) -> BuiltDisk {
    let mut partitions = Vec::new();
    for (index, placed) in placement.partitions.iter().enumerate() {
        partitions.push(BuiltPartition {
            // The extended partition takes the number 4.
            number: index as u32 + 1 + u32::from(layout.is_logical(index)),
            name: placed.partition.name.clone(),
            bytes: placed.bytes.clone(),
            image: placed.image.as_ref().map(|image| image.path().into()),
            system: placed.volume.as_ref().map(|volume| volume.arrangement.design.layout().system),
            volume_id: volume_ids.get(index).copied().flatten(),
        });
    }
    BuiltDisk { table: layout.table, size: placement.size, sector_size: layout.sector_size, partitions }
}
