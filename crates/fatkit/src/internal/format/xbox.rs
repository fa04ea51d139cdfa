//! Formats the whole disk of an Xbox, whose partitions have fixed places.

use fat_core::{StorageMut, human_size};
use fat_disk::Partition;

use super::writer::Writer;
use super::{Arrangement, Destination, Settings, gather};
use crate::Result;
use crate::internal::{Advice, Context, Supervisor, refusal};

pub struct XboxDisk {
    pub size: u64,
    pub partitions: Vec<Partition>,
}

pub fn format_xbox_disk(settings: &mut Settings, supervisor: &dyn Supervisor) -> Result<XboxDisk> {
    let destination = Destination::open(settings)?;
    settings.resolve(&destination, supervisor)?;
    if !settings.sources.is_empty() || settings.safety.scan || settings.safety.bad_block_list.is_some() {
        return Err(refusal("this preset makes empty partitions, and marks no bad blocks", Advice::FillXboxLater));
    }
    let size = settings.size.bytes().unwrap_or(destination.size());
    let Some((partitions, first_sectors)) = fat_disk::new_xbox_disk(size) else {
        return Err(refusal(format!("an Xbox cannot have a disk of {}", human_size(size)), Advice::XboxSize));
    };
    destination.check_room(settings, size)?;
    let contents = gather(settings, &destination, supervisor)?;
    let mut arrangements = Vec::new();
    for partition in &partitions {
        let design = settings.request(0).design(&contents.tree, partition.size)?;
        arrangements.push(Arrangement { size: partition.size, start: 0, design, table: None, warnings: Vec::new() });
    }
    destination.confirm(settings, supervisor)?;
    if settings.safety.dry_run {
        return Ok(XboxDisk { size, partitions });
    }

    supervisor.before_writing();
    let medium = destination.begin(settings, size)?;
    let mut disk = medium.disk.stretch(destination.offset, Some(size))?;
    disk.erase(settings.safety.zero_device, &[])?;
    // A disk is recognised by its first two partitions, so they come last.
    for (partition, arrangement) in partitions.iter().zip(&arrangements).rev() {
        settings.partition_number = Some(partition.number);
        let build = arrangement.design.place(&contents.tree, &[])?;
        let writer = Writer { settings, arrangement, build: &build, contents: &contents, supervisor };
        writer.write(&mut disk.partition(partition)?, &[])?;
    }
    disk.write_at(0, &first_sectors).and_then(|()| disk.flush()).context("cannot write the start of the disk")?;
    destination.finish(medium, settings, supervisor)?;
    Ok(XboxDisk { size, partitions })
}
