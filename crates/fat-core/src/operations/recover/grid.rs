//! Where the clusters of one volume lie on the medium.

use std::ops::RangeInclusive;

use foldhash::HashMap;

use super::entries::{Family, default_family, families};
use super::scan::BLOCK_SIZE;
use crate::model::clusters::chain::FIRST_CLUSTER;
use crate::model::layout::VolumeLayout;

/// The cluster sizes, as powers of two, that the starts of files alone can show: 1 KiB to 1 MiB.
const SHIFTS_FROM_STARTS: RangeInclusive<u32> = 10..=20;
/// Fewer starts than this can share an alignment by chance.
const LEAST_ALIGNED_STARTS: usize = 8;

/// The size of a volume's clusters, and their place on the medium.
#[derive(Clone)]
pub(super) struct Grid {
    /// The offset at which cluster 0 would start. It can lie before the medium.
    origin: i64,
    pub cluster_size: u64,
    pub family: Family,
    /// The number of expectations that this grid meets.
    pub score: usize,
}

impl Grid {
    /// Returns the grid in which this cluster lies at this offset.
    pub fn through(cluster: u32, offset: u64, cluster_size: u64, family: Family) -> Self {
        Self { origin: offset as i64 - (u64::from(cluster) * cluster_size) as i64, cluster_size, family, score: 0 }
    }

    /// Returns a grid for files without entries. It has a cluster at this offset, and its numbers mean nothing.
    pub fn aligned_at(offset: u64, cluster_size: u64) -> Self {
        Self::through(0, offset, cluster_size, default_family())
    }

    /// Returns the grid of a volume that starts at `start` on the medium.
    pub fn of(start: u64, layout: &VolumeLayout) -> Self {
        let family = families().find(|family| family.covers(layout.system)).unwrap_or_else(default_family);
        Self::through(FIRST_CLUSTER, start + layout.heap.data_offset, layout.heap.cluster_size.into(), family)
    }

    /// Returns the grid with the largest clusters on which nearly all these starts of files lie.
    pub fn through_starts(offsets: &[u64]) -> Self {
        let mut grid = Self::aligned_at(0, BLOCK_SIZE);
        for shift in SHIFTS_FROM_STARTS {
            let cluster_size = 1 << shift;
            let Some(alignment) = shared_alignment(offsets, cluster_size) else { break };
            grid = Self::aligned_at(alignment, cluster_size);
        }
        grid
    }

    pub fn offset(&self, cluster: u32) -> u64 {
        (self.origin + (u64::from(cluster) * self.cluster_size) as i64).max(0) as u64
    }

    /// Returns the offset of the first data cluster.
    pub fn data_offset(&self) -> u64 {
        self.offset(FIRST_CLUSTER)
    }

    /// Returns the number of the cluster that holds `offset`. Before the data area it is less than 2.
    pub fn cluster(&self, offset: u64) -> u32 {
        ((offset as i64 - self.origin) / self.cluster_size as i64).clamp(0, u32::MAX.into()) as u32
    }

    /// Returns how far into its cluster `offset` lies.
    pub fn within(&self, offset: u64) -> u64 {
        (offset as i64 - self.origin).rem_euclid(self.cluster_size as i64) as u64
    }

    pub fn starts_cluster(&self, offset: u64) -> bool {
        self.within(offset) == 0
    }

    /// Returns the start of the cluster that holds `offset`.
    pub fn round_down(&self, offset: u64) -> u64 {
        offset.saturating_sub(self.within(offset))
    }

    /// Returns the first start of a cluster from `offset` on.
    pub fn round_up(&self, offset: u64) -> u64 {
        offset + (self.cluster_size - self.within(offset)) % self.cluster_size
    }

    /// Whether the two grids are the same but for their scores.
    pub fn is_like(&self, other: &Self) -> bool {
        self.origin == other.origin && self.cluster_size == other.cluster_size && self.family == other.family
    }
}

/// Returns the remainder that nine in ten of the offsets leave when they are divided by `cluster_size`.
fn shared_alignment(offsets: &[u64], cluster_size: u64) -> Option<u64> {
    let mut counts: HashMap<u64, usize> = HashMap::default();
    for offset in offsets {
        *counts.entry(offset % cluster_size).or_default() += 1;
    }
    let is_shared = |count: usize| count >= LEAST_ALIGNED_STARTS && 10 * count >= 9 * offsets.len();
    counts.into_iter().find(|&(_, count)| is_shared(count)).map(|(remainder, _)| remainder)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_starts_of_enough_files_show_the_size_and_the_alignment_of_the_clusters() {
        let mut starts = [0, 1, 3, 4, 9, 12, 13, 20, 25, 30].map(|cluster| 1536 + cluster * 8192).to_vec();
        assert_eq!(Grid::through_starts(&starts[..7]).cluster_size, 512);
        // A thumbnail within a file does not spoil the result.
        starts.push(70_144);
        let grid = Grid::through_starts(&starts);
        assert_eq!(grid.cluster_size, 8192);
        assert_eq!(grid.round_up(2000), 1536 + 8192);
    }
}
