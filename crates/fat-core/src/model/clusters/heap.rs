//! Where the clusters of a volume lie.

use std::ops::Range;

use super::chain::FIRST_CLUSTER;
use super::set::Run;

/// The data area of a volume. Offsets count from the volume's start.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Heap {
    /// Bytes in a sector.
    pub sector_size: u32,
    /// Bytes in a cluster: a power of two, except on some floppies with the 8-bit FAT.
    pub cluster_size: u32,
    /// Data clusters. They are numbered from 2, even where the volume itself counts from 1 or 0.
    pub clusters: u32,
    /// The byte offset of cluster 2.
    pub data_offset: u64,
    /// The size of the whole volume in bytes.
    pub size: u64,
}

impl Heap {
    /// The byte offset of a cluster. Numbers below 2 are taken for 2.
    pub fn cluster_offset(&self, cluster: u32) -> u64 {
        self.data_offset + self.bytes_in(cluster.saturating_sub(FIRST_CLUSTER))
    }

    /// The cluster that holds the byte at `offset`, if one does.
    pub fn cluster_at(&self, offset: u64) -> Option<u32> {
        let index = offset.checked_sub(self.data_offset)? / u64::from(self.cluster_size);
        if index < self.clusters.into() { Some(index as u32 + FIRST_CLUSTER) } else { None }
    }

    /// The numbers of the data clusters.
    pub fn cluster_numbers(&self) -> Range<u32> {
        FIRST_CLUSTER..self.end()
    }

    /// The bytes in this many clusters.
    pub fn bytes_in(&self, clusters: u32) -> u64 {
        u64::from(clusters) * u64::from(self.cluster_size)
    }

    /// The sectors in the volume.
    pub fn total_sectors(&self) -> u64 {
        self.size / u64::from(self.sector_size)
    }

    /// One past the last cluster.
    pub(crate) fn end(&self) -> u32 {
        self.clusters + FIRST_CLUSTER
    }

    pub(crate) fn has_cluster(&self, cluster: u32) -> bool {
        self.cluster_numbers().contains(&cluster)
    }

    /// Returns the number of clusters that this many bytes take, but at most `u32::MAX`.
    pub(crate) fn clusters_for(&self, size: u64) -> u32 {
        if !self.cluster_size.is_power_of_two() {
            return size.div_ceil(self.cluster_size.into()).min(u32::MAX.into()) as u32;
        }
        // A check does this for each file, and a shift is much faster than a division.
        let shift = self.cluster_size.trailing_zeros();
        (size.saturating_add((1 << shift) - 1) >> shift).min(u32::MAX.into()) as u32
    }

    pub(crate) fn bytes_of(&self, run: &Run) -> Range<u64> {
        self.cluster_offset(run.start)..self.cluster_offset(run.end)
    }

    /// Returns the byte ranges that hold the first `size` bytes of a chain, as far as the chain leads.
    pub(crate) fn byte_ranges(&self, runs: &[Run], mut size: u64) -> Vec<Range<u64>> {
        let mut ranges = Vec::new();
        for run in runs {
            let start = self.cluster_offset(run.start);
            let length = size.min(self.bytes_in(run.end - run.start));
            if length > 0 {
                ranges.push(start..start + length);
            }
            size -= length;
        }
        ranges
    }
}

#[cfg(test)]
mod tests {
    use crate::model::test_storage::heap;

    #[test]
    fn only_the_bytes_of_the_data_area_have_a_cluster() {
        let heap = heap(4096, 1024, 10);
        let clusters = [4095, 4096, 5119, 5120, 14_335, 14_336].map(|offset| heap.cluster_at(offset));
        assert_eq!(clusters, [None, Some(2), Some(2), Some(3), Some(11), None]);
    }

    #[test]
    fn sizes_are_rounded_up_to_any_cluster_size_without_overflow() {
        assert_eq!(
            [0, 1, 1024, 1025, u64::MAX].map(|size| heap(0, 1024, 1).clusters_for(size)),
            [0, 1, 1, 2, u32::MAX]
        );
        assert_eq!([3328, 3329].map(|size| heap(0, 3328, 1).clusters_for(size)), [1, 2]);
    }

    #[test]
    fn the_bytes_of_a_chain_end_with_the_size_or_with_the_chain() {
        let heap = heap(4096, 1024, 10);
        assert_eq!(heap.byte_ranges(&[5..6, 2..4, 9..10], 1500), [7168..8192, 4096..4572]);
        assert_eq!(heap.byte_ranges(&[5..6, 2..3], 9999), [7168..8192, 4096..5120]);
    }
}
