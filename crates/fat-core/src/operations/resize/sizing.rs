//! Chooses among the layouts that a volume can take, with its data area on the grid of the old one.

use std::ops::Range;

use crate::model::dialect::resize::{NewLayout, OldVolume, Resizable};
use crate::model::entry::placement::SPARE_CLUSTERS;
use crate::model::layout::System;
use crate::operations::rearrange::inventory::{Object, ROOT};

/// A volume with more clusters than this is slow to mount, so larger clusters are preferred then.
const COMFORTABLE_CLUSTERS: u32 = 1 << 25;
/// The cluster sizes of all dialects, as powers of two: 128 bytes to 32 MiB.
const CLUSTER_SHIFTS: Range<usize> = 7..26;
/// Larger sizes are not tried, so that no calculation overflows.
const SIZE_LIMIT: u64 = 1 << 58;

/// What the layout depends on.
pub(super) struct Sizing {
    pub dialect: &'static dyn Resizable,
    pub old: OldVolume,
    /// The bytes of the bad clusters, in ascending order.
    pub bad: Vec<Range<u64>>,
    /// The bytes that are to stay free.
    pub free: u64,
    /// The number of clusters that all objects but the root need. The index is the logarithm of the cluster size.
    pub clusters_needed: Vec<u64>,
}

impl Sizing {
    /// Calculates the room that the objects need, for each cluster size.
    pub fn count_clusters(&mut self, objects: &[Object]) {
        // Even an empty directory needs a cluster.
        self.old.root_bytes = objects[ROOT].size.max(1);
        self.clusters_needed = vec![0; CLUSTER_SHIFTS.end];
        for object in &objects[ROOT + 1..] {
            let size = if object.is_directory() { object.size.max(1) } else { object.size };
            for shift in CLUSTER_SHIFTS {
                self.clusters_needed[shift] += (size + (1 << shift) - 1) >> shift;
            }
        }
    }

    /// Returns the possible cluster sizes, those nearest to the present one first.
    fn cluster_sizes(&self) -> Vec<u32> {
        let heap = self.old.layout.heap;
        let shifts = heap.sector_size.ilog2()..=self.dialect.largest_cluster(&heap).ilog2();
        let mut sizes: Vec<u32> = shifts.rev().map(|shift| 1 << shift).collect();
        sizes.sort_by_key(|size| size.ilog2().abs_diff(heap.cluster_size.ilog2()));
        sizes
    }

    /// Returns the number of clusters that a volume with this layout must have.
    fn needed(&self, layout: &dyn NewLayout) -> u64 {
        let heap = layout.heap();
        let clusters = |bytes: u64| bytes.div_ceil(heap.cluster_size.into());
        let objects = self.clusters_needed[heap.cluster_size.ilog2() as usize];
        let root = if layout.fixed_root().is_some() { 0 } else { clusters(self.old.root_bytes) };
        let tables: u64 = layout.table_sizes(&self.old).into_iter().map(clusters).sum();
        // A bad range that is not aligned to the new clusters spoils one more of them.
        let bad_ranges = self.bad.iter().filter(|range| range.start < heap.size);
        let bad: u64 = bad_ranges.map(|range| clusters(range.end - range.start) + 1).sum();
        objects + root + tables + bad + clusters(self.free) + SPARE_CLUSTERS
    }

    fn is_usable(&self, layout: &dyn NewLayout) -> bool {
        let heap = layout.heap();
        self.dialect.cluster_counts(layout.system()).contains(&heap.clusters)
            && layout.is_valid()
            && self.bad.first().is_none_or(|range| range.start >= heap.data_offset)
            && self.needed(layout) <= heap.clusters.into()
    }

    /// Returns the layout of this size whose cluster size is nearest to the present one, among those that do not have
    /// too many clusters. If all have too many, it returns the one that has the fewest.
    pub fn best(&self, system: System, size: u64) -> Option<Box<dyn NewLayout>> {
        let comfortable = COMFORTABLE_CLUSTERS.max(self.old.layout.heap.clusters.saturating_mul(2));
        self.cluster_sizes()
            .into_iter()
            .filter_map(|cluster_size| self.dialect.lay_out(&self.old, system, cluster_size, size))
            .filter(|layout| self.is_usable(&**layout))
            .min_by_key(|layout| layout.heap().clusters.max(comfortable))
    }

    /// Returns the smallest size at which a volume has as many clusters as `wanted` gives for its layout.
    /// More clusters need larger tables, so the size is raised until it is enough for both.
    fn size_with(&self, system: System, cluster_size: u32, wanted: impl Fn(&dyn NewLayout) -> u64) -> Option<u64> {
        let mut size = match self.dialect.least_size() {
            0 => cluster_size.into(),
            least => least,
        };
        loop {
            let layout = self.dialect.lay_out(&self.old, system, cluster_size, size)?;
            let data_bytes = wanted(&*layout).checked_mul(cluster_size.into())?;
            let needed_size = data_bytes.checked_add(layout.heap().data_offset)?;
            if needed_size >= SIZE_LIMIT {
                return None;
            }
            if needed_size <= size {
                return if self.is_usable(&*layout) { Some(size) } else { None };
            }
            size = needed_size;
        }
    }

    pub fn least(&self, system: System) -> Option<u64> {
        let fewest_clusters = u64::from(*self.dialect.cluster_counts(system).start());
        let wanted = |layout: &dyn NewLayout| self.needed(layout).max(fewest_clusters);
        self.cluster_sizes().into_iter().filter_map(|cluster_size| self.size_with(system, cluster_size, wanted)).min()
    }

    /// The greatest size is set either by the number of clusters, or by a count of sectors that has 32 bits.
    pub fn greatest(&self, system: System) -> Option<u64> {
        let most_clusters = u64::from(*self.dialect.cluster_counts(system).end());
        let with_most_clusters = self
            .cluster_sizes()
            .into_iter()
            .filter_map(|cluster_size| self.size_with(system, cluster_size, |_| most_clusters))
            .max();
        let with_most_sectors = u64::from(u32::MAX) * u64::from(self.old.layout.heap.sector_size);
        match self.best(system, with_most_sectors) {
            Some(_) => with_most_clusters.max(Some(with_most_sectors)),
            None => with_most_clusters,
        }
    }
}
