//! Gives each part of a layout its place and its size, and refuses what overlaps or does not fit.

use std::ops::Range;
use std::path::Path;

use fat_core::{Storage, human_size};
use fat_disk::{Access, Disk};

use super::file::{Description, Filling, Length, Partition, Raw};
use crate::Result;
use crate::internal::format::arrangement::{GRAIN, arrange};
use crate::internal::format::{self, Arrangement, Destination, Family, Settings, Size, Table};
use crate::internal::host::Contents;
use crate::internal::{Advice, Code, Context, Supervisor, guards, refusal};

/// 128 entries of 128 bytes.
const GPT_ARRAY: u64 = 16 << 10;
/// Where an MBR's boot code ends.
const BOOT_CODE: u64 = 440;
/// So many larger sizes are tried for a volume that no longer fits once its size is rounded up.
const SIZE_STEPS: u64 = 256;

pub(super) struct Volume {
    pub settings: Settings,
    pub contents: Contents,
    pub arrangement: Arrangement,
}

pub(super) struct Placed<'a> {
    pub partition: &'a Partition,
    pub bytes: Range<u64>,
    pub image: Option<Disk>,
    pub volume: Option<Volume>,
}

pub(super) struct Placement<'a> {
    pub size: u64,
    /// Each image comes with its offset.
    pub raws: Vec<(u64, Disk)>,
    pub partitions: Vec<Placed<'a>>,
}

/// With no `size`, the disk is as small as it can be.
pub(super) fn place<'a>(
    layout: &'a Description,
    size: Option<u64>,
    target: &'a Path,
    supervisor: &'a dyn Supervisor,
) -> Result<Placement<'a>> {
    let sector = u64::from(layout.sector_size);
    let table_end = if layout.table == Table::Gpt { 2 * sector + GPT_ARRAY } else { 512 };
    let backup_size = if layout.table == Table::Gpt { sector + GPT_ARRAY } else { 0 };
    let mut placer = Placer {
        layout,
        target,
        limit: size.map(|size| (size / sector * sector).saturating_sub(backup_size)),
        taken: vec![(BOOT_CODE..table_end, "the partition table".into())],
        supervisor,
    };
    let mut raws = Vec::new();
    for raw in &layout.raws {
        raws.push((raw.offset, placer.place_raw(raw).context(&raw.place)?));
    }
    let mut partitions: Vec<Placed> = Vec::new();
    for (index, partition) in layout.partitions.iter().enumerate() {
        if partition.guid.is_some() && partitions.iter().any(|other| other.partition.guid == partition.guid) {
            return Err(refusal(format!("{}: another partition has this guid", partition.place), "leaving it out"));
        }
        let previous_end = partitions.last().map_or(table_end, |previous| previous.bytes.end);
        partitions.push(placer.place_partition(index, previous_end).context(&partition.place)?);
    }
    let end = placer.taken.iter().map(|(bytes, _)| bytes.end).max().unwrap_or(0);
    Ok(Placement { size: size.unwrap_or((end + backup_size).next_multiple_of(GRAIN)), raws, partitions })
}

struct Placer<'a> {
    layout: &'a Description,
    target: &'a Path,
    /// Where the last partition may end, unless the size is automatic.
    limit: Option<u64>,
    /// The byte ranges that are taken, each with what has it.
    taken: Vec<(Range<u64>, String)>,
    supervisor: &'a dyn Supervisor,
}

impl<'a> Placer<'a> {
    fn take(&mut self, bytes: Range<u64>, owner: String) -> Result<()> {
        for (other, other_owner) in &self.taken {
            if other.start < bytes.end && bytes.start < other.end {
                let own_span = format!("{} to {}", bytes.start, bytes.end - 1);
                let problem =
                    format!("its bytes {own_span} overlap {other_owner}, at {} to {}", other.start, other.end - 1);
                return Err(refusal(problem, "another offset or size"));
            }
        }
        self.taken.push((bytes, owner));
        Ok(())
    }

    fn open_image(&self, path: &Path) -> Result<Disk> {
        guards::check_source_is_apart(path, self.target)?;
        Ok(Disk::open(path, Access::Read)?)
    }

    fn place_raw(&mut self, raw: &Raw) -> Result<Disk> {
        let image = self.open_image(&raw.image)?;
        let end = raw.offset + image.size();
        self.take(raw.offset..end, format!("the raw image of {}", raw.place))?;
        if self.limit.is_some_and(|limit| end > limit) {
            return Err(Code::NoSpace.refusal("the image reaches beyond the disk", Advice::LargerSizeOrNone));
        }
        Ok(image)
    }

    /// `previous_end` is where the partition before it ends.
    fn place_partition(&mut self, index: usize, previous_end: u64) -> Result<Placed<'a>> {
        let partition = &self.layout.partitions[index];
        let start = self.start_of(index, previous_end);
        let given_size = self.given_size(index, start)?;
        let mut placed = Placed { partition, bytes: start..start, image: None, volume: None };
        let needed = match &partition.filling {
            Filling::Nothing => None,
            Filling::Image(path) => Some(placed.image.insert(self.open_image(path)?).size().max(1)),
            Filling::Volume(settings) => {
                let volume = self.design_volume(settings, index, start, given_size)?;
                Some(placed.volume.insert(volume).arrangement.size)
            }
        };
        let size = match (given_size, needed) {
            (Some(size), Some(needed)) if needed > size => {
                let problem = format!("its image has {needed} bytes, and it has only {size}");
                return Err(Code::NoSpace.refusal(problem, "leaving out its size"));
            }
            (Some(size), _) => size,
            (None, Some(needed)) => needed.next_multiple_of(partition.align),
            (None, None) if partition.length == Length::Rest => partition.align,
            (None, None) => return Err(refusal("an empty partition needs a size", "size = \"64M\"")),
        };
        placed.bytes.end = start + size;
        self.check_end(placed.bytes.end)?;
        if self.layout.is_logical(index) && start < previous_end {
            return Err(refusal("it is a logical partition, and lies before the one above it", "another order"));
        }
        self.take(start - self.record_size(index)..start + size, format!("the partition of {}", partition.place))?;
        Ok(placed)
    }

    /// A logical partition has a boot record before it.
    fn record_size(&self, index: usize) -> u64 {
        if self.layout.is_logical(index) { self.layout.sector_size.into() } else { 0 }
    }

    fn start_of(&self, index: usize, previous_end: u64) -> u64 {
        let partition = &self.layout.partitions[index];
        if let Some(offset) = partition.offset {
            return offset;
        }
        let usual = (previous_end + self.record_size(index)).next_multiple_of(partition.align);
        if index > 0 {
            return usual;
        }
        // A loader that reaches into the usual place of the first partition moves it.
        let before = self.taken.iter().filter(|(bytes, _)| bytes.start <= usual);
        before.map(|(bytes, _)| bytes.end.next_multiple_of(partition.align)).fold(usual, u64::max)
    }

    /// `None` if the contents decide the size.
    fn given_size(&self, index: usize, start: u64) -> Result<Option<u64>> {
        let sector = u64::from(self.layout.sector_size);
        let size = match (self.layout.partitions[index].length, self.layout.partitions.get(index + 1)) {
            (Length::Bytes(size), _) => Some(size),
            (Length::Auto, _) => None,
            (Length::Rest, None) => {
                self.limit.map(|limit| (limit / GRAIN * GRAIN).saturating_sub(start) / sector * sector)
            }
            (Length::Rest, Some(Partition { offset: Some(end), .. })) => {
                Some(end.saturating_sub(start + self.record_size(index + 1)))
            }
            (Length::Rest, Some(_)) => {
                return Err(refusal("the rest has no end, since a partition follows", "an offset for the next one"));
            }
        };
        if size == Some(0) {
            return Err(Code::NoSpace.refusal("no room is left for it", Advice::LargerSize));
        }
        Ok(size)
    }

    fn check_end(&self, end: u64) -> Result<()> {
        if let Some(limit) = self.limit
            && end > limit
        {
            let problem =
                format!("it ends at {}, and partitions have room up to {}", human_size(end), human_size(limit));
            return Err(Code::NoSpace.refusal(problem, Advice::LargerSizeOrNone));
        }
        if self.layout.table == Table::Mbr && end / u64::from(self.layout.sector_size) > u32::MAX.into() {
            return Err(refusal("an MBR cannot describe a partition that ends this far in", "table = \"gpt\""));
        }
        Ok(())
    }

    /// With no `size`, the volume gets the least multiple of the partition's alignment that holds its files.
    fn design_volume(&self, given: &Settings, index: usize, start: u64, size: Option<u64>) -> Result<Volume> {
        let destination = Destination::new_image(start);
        let mut settings = given.clone();
        settings.target = self.target.into();
        settings.partition_number = Some(index as u32 + 1);
        settings.size = size.map_or(Size::Auto, Size::Exactly);
        settings.resolve(&destination, self.supervisor)?;
        if matches!(settings.family, Family::Fatx | Family::Fat8) {
            return Err(refusal("no partition table has a type for this filesystem", "FAT or exFAT"));
        }
        let (contents, mut arrangement) = format::plan(&settings, &destination, self.supervisor)?;
        if size.is_none() {
            // Rounding up can cross into larger clusters, which need more yet.
            let align = self.layout.partitions[index].align;
            let least = arrangement.size.next_multiple_of(align);
            let step = (arrangement.size / SIZE_STEPS).max(1).next_multiple_of(align);
            for steps in 0..SIZE_STEPS {
                settings.size = Size::Exactly(least + steps * step);
                if let Ok(aligned) = arrange(&settings, &destination, &contents.tree) {
                    arrangement = aligned;
                    break;
                }
            }
        }
        arrangement.warn(self.supervisor);
        Ok(Volume { settings, contents, arrangement })
    }
}
