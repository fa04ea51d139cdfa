//! Chooses among the layouts that a volume can take, with its data area on the grid of the old one.

use std::ops::Range;

use crate::model::dialect::resize::{NewLayout, OldVolume, Resizable};
use crate::model::entry::placement::SPARE_CLUSTERS;
use crate::model::layout::System;

/// Beyond this a table is slow to mount, and larger clusters are taken if they can be.
const COMFORTABLE_CLUSTERS: u32 = 1 << 25;
/// No dialect has clusters of more than two to this power.
const MAX_CLUSTER_SHIFT: usize = 25;

/// What the layout depends on.
pub(super) struct Sizing {
    pub dialect: &'static dyn Resizable,
    pub old: OldVolume,
    pub bad: Vec<Range<u64>>,
    /// The bytes that are to stay free.
    pub free: u64,
    /// By the logarithm of the cluster size, the clusters of all that is below the root.
    pub clusters_needed: Vec<u64>,
}

impl Sizing {
    pub fn count_clusters(&mut self, sizes: impl Iterator<Item = u64>) {
        self.clusters_needed = vec![0; MAX_CLUSTER_SHIFT + 1];
        for size in sizes {
            self.clusters_needed
                .iter_mut()
                .enumerate()
                .skip(7)
                .for_each(|(shift, sum)| *sum += (size + (1 << shift) - 1) >> shift);
        }
    }

    /// The nearest to the present one first.
    fn cluster_sizes(&self) -> Vec<u32> {
        let heap = self.old.layout.heap;
        let shifts = heap.sector_size.ilog2()..=self.dialect.largest_cluster(&heap).ilog2();
        let mut sizes: Vec<u32> = shifts.rev().map(|shift| 1 << shift).collect();
        sizes.sort_by_key(|size| size.ilog2().abs_diff(heap.cluster_size.ilog2()));
        sizes
    }

    fn needed(&self, layout: &dyn NewLayout) -> u64 {
        let heap = layout.heap();
        let clusters = |bytes: u64| bytes.div_ceil(heap.cluster_size.into());
        let root = if layout.fixed_root().is_some() { 0 } else { clusters(self.old.root_bytes) };
        let tables: u64 = layout.table_sizes(&self.old).into_iter().map(clusters).sum();
        let bad: u64 = self
            .bad
            .iter()
            .filter(|range| range.start < heap.size)
            .map(|range| clusters(range.end - range.start) + 1)
            .sum();
        self.clusters_needed[heap.cluster_size.ilog2() as usize]
            + root
            + tables
            + bad
            + clusters(self.free)
            + SPARE_CLUSTERS
    }

    fn is_usable(&self, layout: &dyn NewLayout) -> bool {
        let heap = layout.heap();
        self.dialect.cluster_counts(layout.system()).contains(&heap.clusters)
            && layout.is_valid()
            && self.bad.first().is_none_or(|range| range.start >= heap.data_offset)
            && self.needed(layout) <= heap.clusters.into()
    }

    pub fn best(&self, system: System, size: u64) -> Option<Box<dyn NewLayout>> {
        let layouts = self
            .cluster_sizes()
            .into_iter()
            .filter_map(|cluster_size| self.dialect.lay_out(&self.old, system, cluster_size, size));
        let comfortable = COMFORTABLE_CLUSTERS.max(self.old.layout.heap.clusters.saturating_mul(2));
        layouts.filter(|layout| self.is_usable(&**layout)).min_by_key(|layout| layout.heap().clusters.max(comfortable))
    }

    /// Grows a volume until it has as many clusters as it `wants`.
    fn reach(&self, system: System, cluster_size: u32, wants: impl Fn(&dyn NewLayout) -> u64) -> Option<u64> {
        let mut size = Some(self.dialect.least_size()).filter(|size| *size > 0).unwrap_or(cluster_size.into());
        loop {
            let layout = self.dialect.lay_out(&self.old, system, cluster_size, size)?;
            let end = wants(&*layout)
                .checked_mul(cluster_size.into())?
                .checked_add(layout.heap().data_offset)
                .filter(|end| *end < 1 << 58)?;
            if end <= size {
                return self.is_usable(&*layout).then_some(size);
            }
            size = end;
        }
    }

    pub fn least(&self, system: System) -> Option<u64> {
        let wants =
            |layout: &dyn NewLayout| self.needed(layout).max((*self.dialect.cluster_counts(system).start()).into());
        self.cluster_sizes().into_iter().filter_map(|cluster_size| self.reach(system, cluster_size, wants)).min()
    }

    pub fn greatest(&self, system: System) -> Option<u64> {
        let all_sectors = Some(u64::from(u32::MAX) * u64::from(self.old.layout.heap.sector_size))
            .filter(|&size| self.best(system, size).is_some());
        let most = u64::from(*self.dialect.cluster_counts(system).end());
        self.cluster_sizes()
            .into_iter()
            .filter_map(|cluster_size| self.reach(system, cluster_size, |_| most))
            .chain(all_sectors)
            .max()
    }
}
