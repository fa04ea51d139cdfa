//! Gives each part of a layout its place and its size, and refuses what overlaps or does not fit.

use std::ops::Range;
use std::path::Path;

use anyhow::{Context, Result};
use fat_cli::{Console, refusal};
use fat_core::{Storage, human_size};
use fat_disk::{Access, Disk, Footprint};
use fat_host::Contents;

use super::file::{Filling, Layout, Length, Partition};
use crate::args::{self, Args};
use crate::arrangement::{Arrangement, arrange};
use crate::destination::Destination;
use crate::order::{Order, Size, Table};

/// 128 entries of 128 bytes.
const GPT_ARRAY: u64 = 16 << 10;
/// Where an MBR's boot code ends.
const BOOT_CODE: u64 = 440;
const GRAIN: u64 = 1 << 20;

pub struct Volume {
    pub order: Order,
    pub contents: Contents,
    pub arrangement: Arrangement,
}

pub struct Placed<'a> {
    pub partition: &'a Partition,
    pub bytes: Range<u64>,
    pub image: Option<Disk>,
    pub volume: Option<Volume>,
}

pub struct Placement<'a> {
    pub size: u64,
    pub raws: Vec<(u64, Disk)>,
    pub partitions: Vec<Placed<'a>>,
}

/// The byte ranges that are taken, each with what has it.
struct Taken(Vec<(Range<u64>, String)>);

impl Taken {
    fn add(&mut self, bytes: Range<u64>, what: String) -> Result<()> {
        if let Some((other, name)) = self.0.iter().find(|(other, _)| other.start < bytes.end && bytes.start < other.end)
        {
            let problem = format!(
                "its bytes {} to {} overlap {name}, at {} to {}",
                bytes.start,
                bytes.end - 1,
                other.start,
                other.end - 1
            );
            return Err(refusal(problem, "another offset or size"));
        }
        self.0.push((bytes, what));
        Ok(())
    }
}

/// With no `size`, the volume gets the least multiple of `align` that holds its files.
fn design_volume(
    args: &Args,
    target: &Path,
    number: u32,
    start: u64,
    size: Option<u64>,
    align: u64,
    console: &Console,
) -> Result<Volume> {
    let destination = Destination { existing: None, is_new: true, offset: start, may_grow: false };
    let mut order = args::order_of(args)?;
    (order.target, order.partition_number, order.size) =
        (target.into(), Some(number), size.map_or(Size::Auto, Size::Exactly));
    args::complete(&mut order, args, &destination, console)?;
    if matches!(order.family, crate::order::Family::Fatx | crate::order::Family::Fat8) {
        return Err(fat_cli::refusal("no partition table has a type for this filesystem", "FAT or exFAT"));
    }
    let mut contents = crate::format::gather(&order, &destination, console)?;
    let arrangement = arrange(&order, &destination, &contents.tree);
    contents.refuse_problems(arrangement.as_ref().err(), console)?;
    let mut arrangement = arrangement?;
    if size.is_none() {
        // Rounding up can cross into larger clusters, which need more yet.
        let (least, step) =
            (arrangement.size.next_multiple_of(align), (arrangement.size / 256).max(1).next_multiple_of(align));
        let mut larger = (0..256).filter_map(|steps| {
            order.size = Size::Exactly(least + steps * step);
            arrange(&order, &destination, &contents.tree).ok()
        });
        arrangement = larger.next().unwrap_or(arrangement);
    }
    arrangement.warnings.iter().for_each(|warning| console.warn(warning));
    Ok(Volume { order, contents, arrangement })
}

struct Placer<'a> {
    layout: &'a Layout,
    target: &'a Path,
    /// Where the last partition may end, unless the size is automatic.
    limit: Option<u64>,
    taken: Taken,
    console: &'a Console,
}

impl<'a> Placer<'a> {
    /// `previous_end` is where the partition before it ends.
    fn place(&mut self, index: usize, previous_end: u64) -> Result<Placed<'a>> {
        let (layout, partition) = (self.layout, &self.layout.partitions[index]);
        let (sector, next) = (u64::from(layout.sector_size), layout.partitions.get(index + 1));
        let record = |index: usize| {
            if layout.table == Table::Mbr && layout.partitions.len() > 4 && index >= 3 { sector } else { 0 }
        };
        let mut start = partition.offset.unwrap_or((previous_end + record(index)).next_multiple_of(partition.align));
        if partition.offset.is_none() {
            // A loader that reaches into the usual place of the partition moves it.
            let raws = self.taken.0.iter().filter(|(bytes, _)| index == 0 && bytes.start <= start);
            start = raws.map(|(bytes, _)| bytes.end.next_multiple_of(partition.align)).fold(start, u64::max);
        }
        let size = match (partition.length, next) {
            (Length::Bytes(size), _) => Some(size),
            (Length::Auto, _) => None,
            (Length::Rest, None) => {
                self.limit.map(|limit| (limit / GRAIN * GRAIN).saturating_sub(start) / sector * sector)
            }
            (Length::Rest, Some(Partition { offset: Some(end), .. })) => {
                Some(end.saturating_sub(start + record(index + 1)))
            }
            (Length::Rest, Some(_)) => {
                return Err(refusal("the rest has no end, since a partition follows", "an offset for the next one"));
            }
        };
        if size == Some(0) {
            return Err(refusal("no room is left for it", "a larger --size"));
        }
        let (image, volume) = match &partition.filling {
            Filling::Nothing => (None, None),
            Filling::Image(path) => (Some(open_image(path, self.target)?), None),
            Filling::Volume(args) => (
                None,
                Some(design_volume(args, self.target, index as u32 + 1, start, size, partition.align, self.console)?),
            ),
        };
        let needed =
            image.as_ref().map(|image| image.size().max(1)).or(volume.as_ref().map(|volume| volume.arrangement.size));
        let least = needed
            .or((partition.length == Length::Rest).then_some(1))
            .map(|needed| needed.next_multiple_of(partition.align));
        let size = size.or(least).ok_or_else(|| refusal("an empty partition needs a size", "size = \"64M\""))?;
        if let Some(needed) = needed.filter(|needed| *needed > size) {
            return Err(refusal(
                format!("its image has {needed} bytes, and it has only {size}"),
                "leaving out its size",
            ));
        } else if let Some(limit) = self.limit.filter(|limit| start + size > *limit) {
            let problem = format!(
                "it ends at {}, and partitions have room up to {}",
                human_size(start + size),
                human_size(limit)
            );
            return Err(refusal(problem, "a larger --size, or none"));
        } else if layout.table == Table::Mbr && (start + size) / sector > u32::MAX.into() {
            return Err(refusal("an MBR cannot describe a partition that ends this far in", "table = \"gpt\""));
        } else if record(index) > 0 && start < previous_end {
            return Err(refusal("it is a logical partition, and lies before the one above it", "another order"));
        }
        self.taken.add(start - record(index)..start + size, format!("the partition of {}", partition.place))?;
        Ok(Placed { partition, bytes: start..start + size, image, volume })
    }
}

/// Fails if writing the target would destroy the source.
pub fn check_apart(source: &Path, target: &Path) -> Result<()> {
    if Footprint::of_path(source).shares_bytes(&Footprint::of_path(target)) {
        let problem = format!("{} is both a source and the target {}", source.display(), target.display());
        return Err(refusal(problem, "another target, or a copy of the source"));
    }
    Ok(())
}

fn open_image(path: &Path, target: &Path) -> Result<Disk> {
    check_apart(path, target)?;
    Ok(Disk::open(path, Access::Read)?)
}

pub fn place<'a>(
    layout: &'a Layout,
    size: Option<u64>,
    target: &'a Path,
    console: &'a Console,
) -> Result<Placement<'a>> {
    let sector = u64::from(layout.sector_size);
    let (table_end, backup) =
        if layout.table == Table::Gpt { (2 * sector + GPT_ARRAY, sector + GPT_ARRAY) } else { (512, 0) };
    let limit = size.map(|size| (size / sector * sector).saturating_sub(backup));
    let (mut taken, mut raws) = (Taken(vec![(BOOT_CODE..table_end, "the partition table".into())]), Vec::new());
    for raw in &layout.raws {
        let image = open_image(&raw.image, target).context(raw.place.clone())?;
        taken
            .add(raw.offset..raw.offset + image.size(), format!("the raw image of {}", raw.place))
            .context(raw.place.clone())?;
        if limit.is_some_and(|limit| raw.offset + image.size() > limit) {
            return Err(refusal(
                format!("{}: the image reaches beyond the disk", raw.place),
                "a larger --size, or none",
            ));
        }
        raws.push((raw.offset, image));
    }
    let (mut placer, mut partitions) = (Placer { layout, target, limit, taken, console }, Vec::<Placed>::new());
    for (index, partition) in layout.partitions.iter().enumerate() {
        if partition.guid.is_some() && partitions.iter().any(|other| other.partition.guid == partition.guid) {
            return Err(refusal(format!("{}: another partition has this guid", partition.place), "leaving it out"));
        }
        let previous_end = partitions.last().map_or(table_end, |previous| previous.bytes.end);
        partitions.push(placer.place(index, previous_end).context(partition.place.clone())?);
    }
    let end = placer.taken.0.iter().map(|(bytes, _)| bytes.end).max().unwrap_or(0);
    Ok(Placement { size: size.unwrap_or((end + backup).next_multiple_of(GRAIN)), raws, partitions })
}
