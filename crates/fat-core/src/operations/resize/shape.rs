//! The layouts that a volume can take, with its data area on the old grid.

use std::ops::Range;

use crate::dialects::exfat::format::layout::LEAST_SIZE;
use crate::dialects::exfat::record::boot::{self as exfat, MAX_CLUSTER_SIZE, MAX_CLUSTERS, REGION_SECTORS};
use crate::dialects::fat::format::solver::smallest_fat;
use crate::dialects::fat::record::boot_sector::USUAL_BACKUP_SECTOR;
use crate::dialects::fat::record::fat_type::FatType;
use crate::dialects::fat::record::geometry::Geometry;
use crate::model::clusters::heap::Heap;
use crate::model::entry::placement::SPARE_CLUSTERS;
use crate::model::entry::slot::SLOT;
use crate::model::layout::{System, VolumeLayout};

/// Beyond this a table is slow to mount, and larger clusters are taken if they can be.
const COMFORTABLE_CLUSTERS: u32 = 1 << 25;
/// The largest erase block of cards.
const MAX_ALIGNMENT: u64 = 64 << 20;

#[derive(Clone, Copy)]
pub(super) enum Shape {
    Fat(Geometry),
    ExFat(exfat::Geometry),
}

impl Shape {
    pub fn heap(&self) -> Heap {
        match self {
            Self::Fat(it) => it.into(),
            Self::ExFat(it) => it.heap,
        }
    }

    pub fn system(&self) -> System {
        if let Self::Fat(it) = self { it.fat_type.into() } else { System::ExFat }
    }

    pub fn fat_offsets(&self) -> Vec<u64> {
        match self {
            Self::Fat(it) => (0..it.fats).map(|copy| it.fat_offset(copy)).collect(),
            Self::ExFat(it) => vec![it.entry_offset(0)],
        }
    }

    pub fn fixed_root(&self) -> Option<Range<u64>> {
        if let Self::Fat(it) = self
            && it.root_entries > 0
        {
            Some(it.root_offset()..it.data_offset())
        } else {
            None
        }
    }
}

/// What the layout depends on.
pub(super) struct Source {
    pub outline: VolumeLayout,
    /// Where the volume starts on its disk.
    pub start: u64,
    /// The reserved sectors that hold anything.
    pub boot_sectors: u32,
    pub bad: Vec<Range<u64>>,
    pub free: u64,
    pub upcase_bytes: u64,
    pub root_bytes: u64,
    /// By the logarithm of the cluster size, the clusters of all that is below the root.
    pub sizes: Vec<u64>,
}

/// Windows and Linux disagree on the type of a volume that has 4,085 or 4,086 clusters.
fn counts(system: System) -> (u32, u32) {
    match FatType::of(system) {
        Some(FatType::Fat16) => (4087, *FatType::Fat16.cluster_counts().end()),
        Some(it) => it.cluster_counts().into_inner(),
        None => (1, MAX_CLUSTERS),
    }
}

impl Source {
    pub fn tally(&mut self, sizes: impl Iterator<Item = u64>) {
        self.sizes = vec![0; MAX_CLUSTER_SIZE.ilog2() as usize + 1];
        for size in sizes {
            self.sizes
                .iter_mut()
                .enumerate()
                .skip(7)
                .for_each(|(shift, sum)| *sum += (size + (1 << shift) - 1) >> shift);
        }
    }

    /// The nearest to the present one first.
    fn cluster_sizes(&self, system: System) -> Vec<u32> {
        let Heap { sector_size, cluster_size, .. } = self.outline.heap;
        let most = if system == System::ExFat {
            MAX_CLUSTER_SIZE
        } else {
            (128 * sector_size).min(cluster_size.max(64 << 10))
        };
        let mut sizes: Vec<u32> = (sector_size.ilog2()..=most.ilog2()).rev().map(|it| 1 << it).collect();
        sizes.sort_by_key(|it| it.ilog2().abs_diff(cluster_size.ilog2()));
        sizes
    }

    /// The first offset from `least` on that is aligned as the data area is, unless that costs a volume too much.
    fn data_offset(&self, least: u64, cluster_size: u32, size: u64, most_padding: u64) -> u64 {
        let old = self.outline.heap.data_offset;
        let natural = 1u64 << old.trailing_zeros().max((self.start + old).trailing_zeros()).min(40);
        let grid = natural.min(most_padding).min(1 << (size / 8).max(1).ilog2()).max(cluster_size.into());
        least + (old % grid + grid - least % grid) % grid
    }

    /// Whatever its count of clusters.
    fn lay_out(&self, system: System, cluster_size: u32, size: u64) -> Option<Shape> {
        let (old, sector_size) = (&self.outline, self.outline.heap.sector_size);
        let sector = u64::from(sector_size);
        let Some(fat_type) = FatType::of(system) else {
            let reserved = if old.system == System::ExFat { old.reserved_sectors } else { 128 };
            let reserved_sectors =
                reserved.min(1 << (size / sector / 16).clamp(1, 1 << 30).ilog2()).max(2 * REGION_SECTORS);
            let fat_sectors = u32::try_from((4 * (size / u64::from(cluster_size) + 2)).div_ceil(sector)).ok()?;
            let data_offset = self.data_offset(
                (u64::from(reserved_sectors) + u64::from(fat_sectors)) * sector,
                cluster_size,
                size,
                MAX_ALIGNMENT,
            );
            let clusters = u32::try_from(size.saturating_sub(data_offset) / u64::from(cluster_size)).ok()?;
            let heap = Heap { sector_size, cluster_size, clusters, data_offset, size };
            return (sector_size >= 512).then_some(Shape::ExFat(exfat::Geometry {
                heap,
                reserved_sectors,
                fat_sectors,
                fats: 1,
                active: 0,
                root: 2,
            }));
        };
        let (keeps_boot, is_fat32) = (super::boot::has_same_form(old.system, system), fat_type == FatType::Fat32);
        let slots = u32::try_from(self.root_bytes.next_multiple_of(sector) / SLOT as u64).ok()?;
        let mut it = Geometry {
            sectors_per_cluster: cluster_size / sector_size,
            reserved_sectors: if keeps_boot {
                self.boot_sectors
            } else if is_fat32 {
                32
            } else {
                1
            },
            fats: if old.system == System::ExFat { 2 } else { old.fats },
            root_entries: if is_fat32 {
                0
            } else if keeps_boot {
                old.root_entries
            } else {
                slots.max(512)
            },
            total_sectors: u32::try_from(size / sector).ok()?,
            media: old.media,
            fs_info_sector: if keeps_boot { old.fs_info_sector } else { is_fat32.then_some(1) },
            backup_sector: if keeps_boot { old.backup_sector } else { is_fat32.then_some(USUAL_BACKUP_SECTOR) },
            ..Geometry::blank(fat_type, sector_size)
        };
        it.fat_sectors = smallest_fat(it).max(1);
        it.reserved_sectors +=
            ((self.data_offset(it.data_offset(), cluster_size, size, 16 << 20) - it.data_offset()) / sector) as u32;
        it.clusters = it.counted_clusters();
        Some(Shape::Fat(it))
    }

    fn needed(&self, shape: &Shape) -> u64 {
        let heap = shape.heap();
        let clusters = |bytes: u64| bytes.div_ceil(heap.cluster_size.into());
        let root = if shape.fixed_root().is_some() { 0 } else { clusters(self.root_bytes) };
        let tables =
            if let Shape::ExFat(it) = shape { clusters(it.bitmap_bytes()) + clusters(self.upcase_bytes) } else { 0 };
        let bad: u64 =
            self.bad.iter().filter(|it| it.start < heap.size).map(|it| clusters(it.end - it.start) + 1).sum();
        self.sizes[heap.cluster_size.ilog2() as usize] + root + tables + bad + clusters(self.free) + SPARE_CLUSTERS
    }

    fn is_good(&self, shape: &Shape) -> bool {
        let ((least, most), heap) = (counts(shape.system()), shape.heap());
        let is_valid = match shape {
            Shape::Fat(it) => it.survives_storing(),
            Shape::ExFat(_) => {
                (LEAST_SIZE..1 << 58).contains(&heap.size)
                    && heap.data_offset / u64::from(heap.sector_size) <= u32::MAX.into()
            }
        };
        (least..=most).contains(&heap.clusters)
            && is_valid
            && self.bad.first().is_none_or(|it| it.start >= heap.data_offset)
            && self.needed(shape) <= heap.clusters.into()
    }

    pub fn best(&self, system: System, size: u64) -> Option<Shape> {
        let good = self
            .cluster_sizes(system)
            .into_iter()
            .filter_map(|it| self.lay_out(system, it, size))
            .filter(|it| self.is_good(it));
        good.min_by_key(|it| {
            it.heap().clusters.max(COMFORTABLE_CLUSTERS).max(self.outline.heap.clusters.saturating_mul(2))
        })
    }

    /// Grows a volume until it has as many clusters as it `wants`.
    fn reach(&self, system: System, cluster_size: u32, wants: impl Fn(&Shape) -> u64) -> Option<u64> {
        let mut size = if system == System::ExFat { LEAST_SIZE } else { cluster_size.into() };
        loop {
            let shape = self.lay_out(system, cluster_size, size)?;
            let end = wants(&shape)
                .checked_mul(cluster_size.into())?
                .checked_add(shape.heap().data_offset)
                .filter(|it| *it < 1 << 58)?;
            if end <= size {
                return self.is_good(&shape).then_some(size);
            }
            size = end;
        }
    }

    pub fn least(&self, system: System) -> Option<u64> {
        let wants = |shape: &Shape| self.needed(shape).max(counts(system).0.into());
        self.cluster_sizes(system).into_iter().filter_map(|it| self.reach(system, it, wants)).min()
    }

    pub fn greatest(&self, system: System) -> Option<u64> {
        let all_sectors = Some(u64::from(u32::MAX) * u64::from(self.outline.heap.sector_size))
            .filter(|&it| self.best(system, it).is_some());
        self.cluster_sizes(system)
            .into_iter()
            .filter_map(|it| self.reach(system, it, |_| counts(system).1.into()))
            .chain(all_sectors)
            .max()
    }
}
