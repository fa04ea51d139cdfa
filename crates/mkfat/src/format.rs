//! Carries out an order: all is decided and confirmed first, and then written with the boot sector last.

use std::ops::Range;

use anyhow::{Context, Result};
use fat_cli::Console;
use fat_core::{Build, Storage, StorageMut};
use fat_disk::{Disk, NewImage};
use fat_host::{Contents, Sources};
use xxhash_rust::xxh3::Xxh3;

use crate::arrangement::{Arrangement, arrange};
use crate::destination::Destination;
use crate::order::{Order, Size};

pub struct Outcome {
    pub arrangement: Arrangement,
    /// Where the volume starts in the target.
    pub offset: u64,
    /// Unknown in a dry run, unless it was given.
    pub volume_id: Option<u32>,
    pub files: usize,
    pub free_clusters: u32,
    pub bad_bytes: u64,
}

pub fn run(order: &Order, destination: Destination, console: &Console) -> Result<Outcome> {
    let mut contents = gather(order, &destination, console)?;
    let arrangement = arrange(order, &destination, &contents.tree);
    contents.refuse_problems(arrangement.as_ref().err(), console)?;
    let (arrangement, name) = (arrangement?, order.target.display().to_string());
    arrangement.warnings.iter().for_each(|warning| console.warn(warning));
    let mut bad = order
        .care
        .bad_block_list
        .as_ref()
        .map_or(Ok(Vec::new()), |path| crate::bad_blocks::read(path, arrangement.size))?;
    let place = |bad: &[Range<u64>]| {
        let in_volume = bad
            .iter()
            .map(|range| range.start.saturating_sub(arrangement.start)..range.end.saturating_sub(arrangement.start));
        arrangement.design.place(&contents.tree, &in_volume.collect::<Vec<_>>())
    };
    let mut blueprint = place(&bad)?;
    destination.confirm(order, console)?;
    let mut volume_id = order.volume_id;
    if !order.care.dry_run {
        fat_cli::stop_at_safe_points();
        let image = destination
            .is_new
            .then(|| NewImage::create(&order.target, destination.offset + arrangement.size))
            .transpose()?;
        let mut target =
            image.as_ref().map(NewImage::disk).or(destination.existing.clone()).context("there is no target")?;
        if target.size() < destination.offset + arrangement.size {
            console.warn(&format!("{name} is too small for {} KiB, and is extended", arrangement.size / 1024));
            target.resize(destination.offset + arrangement.size).with_context(|| format!("cannot extend {name}"))?;
        }
        let mut disk = target.stretch(destination.offset, Some(arrangement.size))?;
        if order.care.scan {
            bad.extend(disk.find_bad_blocks(console)?);
            blueprint = place(&bad)?;
        }
        bad.sort_unstable_by_key(|range| range.start);
        if !destination.is_new && !order.clock.is_reproducible() {
            blueprint.inherit(&disk.stretch(arrangement.start, None)?);
        }
        let writer = Writer { order, arrangement: &arrangement, blueprint: &blueprint, contents: &contents, console };
        let state = if destination.is_new { "no image was made" } else { "the new volume is not complete" };
        volume_id = Some(writer.write(&mut disk, &bad).with_context(|| format!("{name}: {state}"))?);
        image.map(|image| destination.publish(image, order, console)).transpose()?;
        let had_partitions = disk.device().is_some_and(|device| device.has_partitions) && disk.start() == 0;
        if let Some(Err(error)) = (order.table.is_some() || had_partitions).then(|| disk.reread_partitions()) {
            console.warn(&format!("{error}; try partx -u"));
        }
    }
    let (free_clusters, bad_bytes) = (blueprint.free_clusters(), bad.iter().map(|range| range.end - range.start).sum());

    let offset = destination.offset + destination.existing.as_ref().map_or(0, Disk::start) + arrangement.start;
    Ok(Outcome { files: contents.tree.entry_count(), arrangement, offset, volume_id, free_clusters, bad_bytes })
}

pub fn gather(order: &Order, destination: &Destination, console: &Console) -> Result<Contents> {
    let mut sources = Sources::new(order.target.clone(), order.code_page, order.clock);
    (sources.paths, sources.excludes, sources.takes_plain_files) = (order.from.clone(), order.excludes.clone(), true);
    // What --skip-unsupported leaves out is unpacked too, and a new image of any size has to fit on the host.
    sources.limit = match (order.size, &destination.existing) {
        (Size::Exactly(size) | Size::Part(size), _) if !order.skip_unsupported => size,
        (Size::Whole, Some(disk)) if !order.skip_unsupported => disk.size(),
        _ => fat_disk::free_bytes(&std::env::temp_dir()).unwrap_or(u64::MAX),
    };
    let mut contents = sources.gather()?;
    if order.skip_unsupported {
        let skipped = std::mem::take(&mut contents.problems)
            .into_iter()
            .chain(order.request(0).remove_unsupported(&mut contents.tree));
        skipped.for_each(|(path, reason)| console.warn(&format!("{path} is left out: {reason}")));
    }
    contents.problems.extend(order.request(0).problems(&contents.tree));
    Ok(contents)
}

pub struct Writer<'a> {
    pub order: &'a Order,
    pub arrangement: &'a Arrangement,
    pub blueprint: &'a Build<'a>,
    pub contents: &'a Contents,
    pub console: &'a Console,
}

impl Writer<'_> {
    /// Returns the volume ID.
    pub fn write(&self, disk: &mut Disk, bad: &[Range<u64>]) -> Result<u32> {
        let (order, Arrangement { start, design, table, .. }) = (self.order, self.arrangement);
        let (layout, is_reproducible) = (design.layout(), order.clock.is_reproducible());
        let mut identity: [u8; 36] = if is_reproducible { [0; 36] } else { fat_cli::random() };
        if order.care.discard
            && let Err(error) = disk.discard()
        {
            self.console.warn(&error.to_string());
        }
        if order.care.verify {
            disk.remember_writes();
        }
        let is_zeroed = disk.erase(order.care.zero_device, bad)?;
        let mut volume = disk.stretch(*start, Some(layout.heap.size))?;
        if *start > 0 && !is_zeroed {
            let shifted: Vec<_> =
                bad.iter().map(|range| range.start.saturating_sub(*start)..range.end.saturating_sub(*start)).collect();
            volume.erase(false, &shifted)?;
        }
        self.blueprint.write_tables(&mut volume, order.clock.now(), self.console)?;
        let mut digest = is_reproducible.then(Xxh3::new);
        fat_host::copy_files(
            &self.blueprint.placements(),
            layout.heap.cluster_size,
            self.contents,
            &volume,
            is_zeroed,
            digest.as_mut(),
            self.console,
        )?;
        if let Some(digest) = &mut digest {
            self.blueprint.digest(|bytes| digest.update(bytes));
            digest.update(&order.volume_id.unwrap_or(0).to_le_bytes());
            order.partition_number.into_iter().for_each(|number| digest.update(&number.to_le_bytes()));
            for part in identity.chunks_mut(16) {
                digest.update(b"next");
                part.copy_from_slice(&digest.digest128().to_le_bytes()[..part.len()]);
            }
        }
        let volume_id =
            order.volume_id.unwrap_or(u32::from_le_bytes([identity[32], identity[33], identity[34], identity[35]]));
        let write_table = |disk: &mut Disk| {
            table.iter().try_for_each(|table| table.write(disk, std::array::from_fn(|index| identity[index])))
        };
        if *start > 0 {
            write_table(disk)?;
        }
        self.blueprint.write_boot_sector(&mut volume, volume_id)?;
        if order.covers_itself {
            let backup = layout.backup_sector.map(|sector| u64::from(sector * layout.heap.sector_size));
            backup.into_iter().chain([0]).try_for_each(|offset| write_table(&mut disk.stretch(offset, None)?))?;
        }
        if order.care.verify {
            disk.verify(self.console)?;
        }
        Ok(volume_id)
    }
}
