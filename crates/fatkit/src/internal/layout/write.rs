//! Writes a layout whose parts all have their places. The partition table comes last.

use fat_core::{Storage, StorageMut};
use fat_disk::{Disk, Flash, Guid, NewPartition, Scheme};
use xxhash_rust::xxh3::Xxh3;

use super::file::{Description, PartitionType, named_type};
use super::placement::{Placed, Placement, Volume};
use crate::internal::format::arrangement::{USUAL_TRACKS, type_code};
use crate::internal::format::writer::Writer;
use crate::internal::format::{Preset, Table};
use crate::internal::{Code, Context, Supervisor, kernel_table};
use crate::{Error, ErrorKind, Result};

/// A filesystem has its own identifier within this much of its start.
const IDENTIFYING_BYTES: u64 = 1 << 20;

/// The disk is built in a temporary file, and then written as any image is written to a card.
pub(super) fn to_device(
    layout: &Description,
    placement: &Placement,
    mut device: Disk,
    supervisor: &dyn Supervisor,
) -> Result<Vec<Option<u32>>> {
    let mut image = device.with_overlay(placement.size)?;
    image.zero(0..placement.size)?;
    let volume_ids = to_zeroed_disk(layout, placement, &mut image, supervisor)?;
    let empty = placement.partitions.iter().filter(|placed| placed.image.is_none() && placed.volume.is_none());
    let skippable = empty
        .map(|placed| placed.bytes.start + IDENTIFYING_BYTES..placed.bytes.end)
        .chain(image.unused_ranges(supervisor));
    Flash::plan(&image, &device, skippable)?.write(&mut device, supervisor)?;
    kernel_table::reread_partitions(&device, supervisor);
    Ok(volume_ids)
}

/// Returns the ID of each partition's new volume.
pub(super) fn to_zeroed_disk(
    layout: &Description,
    placement: &Placement,
    disk: &mut Disk,
    supervisor: &dyn Supervisor,
) -> Result<Vec<Option<u32>>> {
    let mut identity = Xxh3::new();
    for (offset, image) in &placement.raws {
        copy_image(image, *offset, disk, &mut identity, supervisor)?;
    }
    let mut volume_ids = Vec::new();
    for Placed { partition, bytes, image, volume } in &placement.partitions {
        if let Some(image) = image {
            copy_image(image, bytes.start, disk, &mut identity, supervisor)?;
        }
        let room = disk.stretch(bytes.start, Some(bytes.end - bytes.start))?;
        let volume_id = match volume {
            Some(volume) => Some(write_volume(volume, room, supervisor).context(&partition.place)?),
            None => None,
        };
        let summary = format!("{} {} {} {}\n", bytes.start, bytes.end, volume_id.unwrap_or(0), partition.name);
        identity.update(summary.as_bytes());
        volume_ids.push(volume_id);
    }
    write_table(layout, placement, disk, identity)?;
    Ok(volume_ids)
}

fn copy_image(image: &Disk, offset: u64, disk: &Disk, identity: &mut Xxh3, supervisor: &dyn Supervisor) -> Result<()> {
    let mut start = vec![0; image.size().min(IDENTIFYING_BYTES) as usize];
    let is_whole = image.read_at(0, &mut start).is_ok()
        && image.copy_sparsely(&mut disk.stretch(offset, None)?, supervisor)?.is_empty();
    if !is_whole {
        return Err(Error::new(ErrorKind::Io, Code::Io, format!("cannot read all of {}", image.path().display())));
    }
    identity.update(&start);
    Ok(())
}

fn write_volume(volume: &Volume, mut disk: Disk, supervisor: &dyn Supervisor) -> Result<u32> {
    let Volume { settings, contents, arrangement } = volume;
    let build = &arrangement.design.place(&contents.tree, &[])?;
    Writer { settings, arrangement, build, contents, supervisor }.write(&mut disk, &[])
}

fn write_table(layout: &Description, placement: &Placement, disk: &mut Disk, mut identity: Xxh3) -> Result<()> {
    let mut next_identifier = || {
        identity.update(b"next");
        identity.digest128().to_le_bytes()
    };
    let own = next_identifier();
    let scheme = match layout.table {
        Table::Gpt => Scheme::Gpt(layout.guid.unwrap_or(Guid::random(own))),
        Table::Mbr => Scheme::Mbr {
            signature: layout.id.map_or([own[0], own[1], own[2], own[3]], u32::to_le_bytes),
            tracks: USUAL_TRACKS,
        },
    };
    let mut entries = Vec::new();
    for placed in &placement.partitions {
        entries.push(table_entry(placed, Guid::random(next_identifier())));
    }
    Ok(disk.write_table(scheme, &entries, layout.sector_size)?)
}

fn table_entry(placed: &Placed, derived_guid: Guid) -> NewPartition {
    let partition = placed.partition;
    let mut entry = NewPartition::new(placed.bytes.clone(), partition.guid.unwrap_or(derived_guid));
    let of_volume = placed.volume.as_ref().map(|Volume { settings, arrangement, .. }| PartitionType {
        code: type_code(settings, &arrangement.design.layout(), placed.bytes.start),
        guid: if settings.preset == Some(Preset::Esp) { Guid::EFI_SYSTEM } else { Guid::BASIC_DATA },
    });
    if let Some(kind) = partition.kind.or(of_volume).or(named_type("linux")) {
        entry.type_code = kind.code;
        entry.type_guid = kind.guid;
    }
    entry.name = partition.name.clone();
    entry.is_bootable = partition.is_bootable;
    entry
}
