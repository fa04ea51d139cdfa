//! `mkfat --layout`: builds a whole disk. All is placed before the first write, and every identifier that the file
//! does not give is derived from the contents.

mod file;
mod placement;

use std::path::Path;

use anyhow::{Context, Result, bail};
use fat_cli::{Console, refusal, volume_id_text};
use fat_core::{Storage, StorageMut, counted, human_size};
use fat_disk::{Disk, Flash, Guid, NewImage, NewPartition, Scheme};
use serde_json::json;
use xxhash_rust::xxh3::Xxh3;

use self::file::Layout;
use self::placement::{Placed, Placement, Volume};
use crate::destination::Destination;
use crate::order::{Order, Preset, Size, Table};

/// A filesystem has its own identifier within this much of its start.
const IDENTIFYING_BYTES: u64 = 1 << 20;

pub fn run(path: &Path, mut order: Order, console: &Console) -> Result<()> {
    placement::check_apart(path, &order.target)?;
    let layout = file::read(path)?;
    let given = std::mem::replace(&mut order.size, Size::Auto);
    let destination = Destination::open(&order)?;
    let device = destination.existing.as_ref().filter(|disk| disk.device().is_some());
    let size = match given {
        Size::Exactly(size) => Some(size),
        Size::Auto => None,
        _ => device.map(Disk::size).or(layout.size),
    };
    if device.and_then(Disk::device).is_some_and(|device| device.partition_start.is_some()) {
        return Err(refusal(format!("{} is a partition", order.target.display()), "the whole disk"));
    }
    let placement = placement::place(&layout, size, &order.target, console)?;
    destination.check_room(&order, placement.size)?;
    destination.confirm(&order, console)?;
    let mut volume_ids = vec![None; placement.partitions.len()];
    if !order.care.dry_run {
        fat_cli::stop_at_safe_points();
        volume_ids = match device {
            Some(device) => write_device(&layout, &placement, device.clone(), console)?,
            None => {
                let image = NewImage::create(&order.target, placement.size)?;
                let volume_ids = write(&layout, &placement, &mut image.disk(), console)?;
                destination.publish(image, &order, console).map(|()| volume_ids)?
            }
        };
    }
    report(&order, &layout, &placement, &volume_ids, console);
    Ok(())
}

/// The disk is built in a temporary file, and then written as `fatcard write` does.
fn write_device(
    layout: &Layout,
    placement: &Placement,
    mut device: Disk,
    console: &Console,
) -> Result<Vec<Option<u32>>> {
    let mut image = device.with_overlay(placement.size)?;
    image.zero(0..placement.size)?;
    let volume_ids = write(layout, placement, &mut image, console)?;
    let empty = placement.partitions.iter().filter(|placed| placed.image.is_none() && placed.volume.is_none());
    let skippable = empty
        .map(|placed| placed.bytes.start + IDENTIFYING_BYTES..placed.bytes.end)
        .chain(image.unused_ranges(console));
    Flash::plan(&image, &device, skippable)?.write(&mut device, console)?;
    device.reread_partitions().unwrap_or_else(|error| console.warn(&format!("{error}; try partx -u")));
    Ok(volume_ids)
}

fn copy_image(image: &Disk, offset: u64, disk: &Disk, identity: &mut Xxh3, console: &Console) -> Result<()> {
    let mut start = vec![0; image.size().min(IDENTIFYING_BYTES) as usize];
    if image.read_at(0, &mut start).is_err()
        || !image.copy_sparsely(&mut disk.stretch(offset, None)?, console)?.is_empty()
    {
        bail!("cannot read all of {}", image.path().display());
    }
    identity.update(&start);
    Ok(())
}

fn write_volume(volume: &Volume, mut disk: Disk, console: &Console) -> Result<u32> {
    let Volume { order, contents, arrangement } = volume;
    let blueprint = &arrangement.design.place(&contents.tree, &[])?;
    crate::format::Writer { order, arrangement, blueprint, contents, console }.write(&mut disk, &[])
}

fn table_entry(placed: &Placed, table: Table, guid: Guid) -> NewPartition {
    let mut entry = NewPartition::new(placed.bytes.clone(), placed.partition.guid.unwrap_or(guid));
    let of_volume = placed.volume.as_ref().map(|Volume { order, arrangement, .. }| {
        let guid = if order.preset == Some(Preset::Esp) { Guid::EFI_SYSTEM } else { Guid::BASIC_DATA };
        (crate::arrangement::type_code(order, &arrangement.design.layout(), placed.bytes.start), guid)
    });
    if let Some(kind) = placed.partition.kind.or(of_volume).or(file::parse_type("linux", table).ok()) {
        (entry.type_code, entry.type_guid) = kind;
    }
    (entry.name, entry.is_bootable) = (placed.partition.name.clone(), placed.partition.is_bootable);
    entry
}

/// Returns the ID of each partition's new volume.
fn write(layout: &Layout, placement: &Placement, disk: &mut Disk, console: &Console) -> Result<Vec<Option<u32>>> {
    let (mut identity, mut volume_ids) = (Xxh3::new(), Vec::new());
    placement.raws.iter().try_for_each(|(offset, image)| copy_image(image, *offset, disk, &mut identity, console))?;
    for Placed { partition, bytes, image, volume } in &placement.partitions {
        image.iter().try_for_each(|image| copy_image(image, bytes.start, disk, &mut identity, console))?;
        let room = disk.stretch(bytes.start, Some(bytes.end - bytes.start))?;
        let volume_id = volume
            .as_ref()
            .map(|volume| write_volume(volume, room, console))
            .transpose()
            .context(partition.place.clone())?;
        identity.update(
            format!("{} {} {} {}\n", bytes.start, bytes.end, volume_id.unwrap_or(0), partition.name).as_bytes(),
        );
        volume_ids.push(volume_id);
    }
    let mut next_identifier = || {
        identity.update(b"next");
        identity.digest128().to_le_bytes()
    };
    let own = next_identifier();
    let scheme = match layout.table {
        Table::Gpt => Scheme::Gpt(layout.guid.unwrap_or(Guid::random(own))),
        Table::Mbr => Scheme::Mbr {
            signature: layout.id.map_or([own[0], own[1], own[2], own[3]], u32::to_le_bytes),
            tracks: (255, 63),
        },
    };
    let entry = |placed| table_entry(placed, layout.table, Guid::random(next_identifier()));
    disk.write_table(scheme, &placement.partitions.iter().map(entry).collect::<Vec<_>>(), layout.sector_size)?;
    Ok(volume_ids)
}

fn report(order: &Order, layout: &Layout, placement: &Placement, volume_ids: &[Option<u32>], console: &Console) {
    let (name, table) = (order.target.display().to_string(), if layout.table == Table::Gpt { "gpt" } else { "mbr" });
    let note = if order.care.dry_run { " (dry run: nothing was written)" } else { "" };
    let (count, mut partitions) = (placement.partitions.len(), Vec::new());
    let mut lines = vec![format!(
        "{name}: {}, {}, {}{note}",
        table.to_uppercase(),
        human_size(placement.size),
        counted(count as u64, "partition")
    )];
    for (index, (Placed { partition, bytes, image, volume }, volume_id)) in
        placement.partitions.iter().zip(volume_ids).enumerate()
    {
        let number = index + 1 + usize::from(layout.table == Table::Mbr && count > 4 && index >= 3);
        let system = volume.as_ref().map(|volume| volume.arrangement.design.layout().system.to_string());
        let contents =
            system.clone().or(image.as_ref().map(|image| image.path().display().to_string())).unwrap_or("empty".into());
        let (size, sector) = (bytes.end - bytes.start, bytes.start / u64::from(layout.sector_size));
        let named = if partition.name.is_empty() { String::new() } else { format!(" ({})", partition.name) };
        lines.push(format!("{number:>3}  {:>9} at sector {sector:<10} {contents}{named}", human_size(size)));
        partitions.push(json!({
            "number": number,
            "name": Some(&partition.name).filter(|name| !name.is_empty()),
            "offset": bytes.start,
            "size": size,
            "type": system,
            "volume_id": volume_id.map(volume_id_text),
        }));
    }
    lines.iter().filter(|_| !console.args().quiet).for_each(|line| console.line(line));
    console.json(json!({
        "target": name,
        "written": !order.care.dry_run,
        "size": placement.size,
        "partition_table": table,
        "partitions": partitions,
    }));
}
