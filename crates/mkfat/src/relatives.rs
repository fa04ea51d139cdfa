//! FATX and the 8-bit FAT: the options that they lack, and the whole disk of an Xbox.

use anyhow::{Context, Result};
use fat_cli::{Console, refusal};
use fat_core::{StorageMut, human_size};
use fat_disk::NewImage;
use serde_json::json;

use crate::arrangement::Arrangement;
use crate::destination::Destination;
use crate::format::{Writer, gather};
use crate::order::{Family, Order, Preset, Size};

pub fn refuse_other_options(order: &Order, has_label: bool, has_cluster_size: bool) -> Result<()> {
    let (request, is_fat8) = (&order.request, order.family == Family::Fat8);
    let has_own_preset = match order.preset {
        Some(Preset::Xbox) => !is_fat8,
        Some(Preset::Basic(_)) => is_fat8,
        other => other.is_none(),
    };
    let is_fixed = is_fat8 || order.preset == Some(Preset::Xbox);
    let options = [
        (!has_own_preset, "this --preset"),
        (order.table.is_some(), "--partition-table"),
        (request.fats.is_some(), "-f"),
        (request.root_entries.is_some(), "-r"),
        (request.reserved_sectors.is_some(), "-R"),
        (request.backup_sector.is_some(), "-b"),
        (request.media.is_some(), "-M"),
        (request.drive_number.is_some(), "-D"),
        (request.tracks.is_some(), "-g"),
        (request.oem_name.is_some(), "--oem-name"),
        (matches!(request.alignment, fat_core::Alignment::Boundary(_)), "--align"),
        (is_fixed && (has_cluster_size || request.sectors_per_cluster.is_some()), "the size of a cluster"),
        (is_fixed && request.sector_size.is_some_and(|size| size != 512), "-S"),
        (is_fixed && has_label, "a label"),
        (is_fat8 && order.volume_id.is_some(), "-i"),
    ];
    let system = if is_fat8 { "the 8-bit FAT" } else { "this FATX volume" };
    let given = options.into_iter().find(|option| option.0);
    given.map_or(Ok(()), |(_, name)| Err(refusal(format!("{name} has no meaning on {system}"), "leaving it out")))
}

pub fn format_xbox_disk(mut order: Order, destination: &Destination, console: &Console) -> Result<()> {
    if !order.from.is_empty() || order.care.scan || order.care.bad_block_list.is_some() {
        return Err(refusal(
            "this preset makes empty partitions, and marks no bad blocks",
            "fatedit put --partition E afterwards",
        ));
    }
    let size = if let Size::Exactly(size) | Size::Part(size) = order.size { size } else { destination.size() };
    let (partitions, start) = fat_disk::new_xbox_disk(size).ok_or_else(|| {
        refusal(format!("an Xbox cannot have a disk of {}", human_size(size)), "--size 8G, or up to 2T")
    })?;
    destination.check_room(&order, size)?;
    let (contents, request) = (gather(&order, destination, console)?, order.request(0));
    let arrange = |partition: &fat_disk::Partition| {
        let design = request.design(&contents.tree, partition.size)?;
        Ok(Arrangement { size: partition.size, start: 0, design, table: None, warnings: Vec::new() })
    };
    let arrangements = partitions.iter().map(arrange).collect::<Result<Vec<_>>>()?;
    destination.confirm(&order, console)?;
    if !order.care.dry_run {
        fat_cli::stop_at_safe_points();
        let image =
            destination.is_new.then(|| NewImage::create(&order.target, destination.offset + size)).transpose()?;
        let target =
            image.as_ref().map(NewImage::disk).or(destination.existing.clone()).context("there is no target")?;
        let mut disk = target.stretch(destination.offset, Some(size))?;
        disk.erase(order.care.zero_device, &[])?;
        // A disk is recognised by its first two partitions, so they come last.
        for (partition, arrangement) in partitions.iter().zip(&arrangements).rev() {
            order.partition_number = Some(partition.number);
            let blueprint = arrangement.design.place(&contents.tree, &[])?;
            let writer = Writer { order: &order, arrangement, blueprint: &blueprint, contents: &contents, console };
            writer.write(&mut disk.partition(partition)?, &[])?;
        }
        disk.write_at(0, &start).and_then(|()| disk.flush()).context("cannot write the start of the disk")?;
        image.map(|image| destination.publish(image, &order, console)).transpose()?;
    }
    let name = order.target.display().to_string();
    let described = partitions.iter().map(|partition| {
        json!({"number": partition.number, "name": partition.name(), "offset": partition.start, "size": partition.size, "type": "FATX"})
    });
    console.json(json!({"target": name, "written": !order.care.dry_run, "size": size, "partition_table": "xbox", "partitions": described.collect::<Vec<_>>()}));
    if !console.args().quiet {
        let dry_run = if order.care.dry_run { " (dry run: nothing was written)" } else { "" };
        console.line(&format!("{name}: an Xbox disk, {}{dry_run}", human_size(size)));
        for partition in &partitions {
            console.line(&format!(
                "  {}  {:>9} FATX",
                partition.name().unwrap_or_default(),
                human_size(partition.size)
            ));
        }
    }
    Ok(())
}
