//! Finds the bytes of a disk that no file uses.

use std::ops::Range;

use fat_core::{Finding, Link, Observer, Status, Storage, check_volume, holds_volume};
use rangemap::RangeSet;

use super::Contents;
use crate::{Partition, PartitionTable};

const FIRST_CLUSTER: u32 = 2;

impl Contents<'_> {
    /// Returns the free clusters of its consistent volumes, as byte ranges in ascending order.
    pub fn unused_ranges(self, observer: &dyn Observer) -> Vec<Range<u64>> {
        let partitions = PartitionTable::of(self.disk).used_partitions();
        if partitions.is_empty() {
            return self.free_clusters(observer);
        }
        let mut unused = RangeSet::new();
        for partition in &partitions {
            // In a hybrid image, a partition can lie in another one.
            if partitions.iter().any(|other| other != partition && overlap(other, partition)) {
                continue;
            }
            let Ok(volume) = self.disk.partition(partition) else { continue };
            for range in Contents::of(&volume).free_clusters(observer) {
                if !range.is_empty() {
                    unused.insert(partition.start + range.start..partition.start + range.end);
                }
            }
        }
        unused.into_iter().collect()
    }

    /// The free clusters of a damaged volume can hold files, and so none are returned for it.
    fn free_clusters(self, observer: &dyn Observer) -> Vec<Range<u64>> {
        if !self.holds_consistent_volume(observer) {
            return Vec::new();
        }
        let Some(volume) = self.open_volume() else { return Vec::new() };
        let heap = volume.heap();
        let mut free = Vec::new();
        let mut cluster = FIRST_CLUSTER;
        while cluster - FIRST_CLUSTER < heap.clusters {
            let next_used = if volume.link(cluster) == Some(Link::Free) { volume.next_used(cluster) } else { cluster };
            if next_used > cluster {
                free.push(heap.cluster_offset(cluster)..heap.cluster_offset(next_used).min(self.disk.size()));
            }
            cluster = next_used.saturating_add(1);
        }
        free
    }

    fn holds_consistent_volume(self, observer: &dyn Observer) -> bool {
        if !holds_volume(self.disk) {
            return false;
        }
        let is_harmless = |finding: &Finding| finding.status == Status::Noted || finding.kind.code == "free-count";
        let report = check_volume(self.disk, &Default::default(), &mut |_| false, observer);
        report.is_ok_and(|report| report.findings.iter().all(is_harmless))
    }
}

fn overlap(one: &Partition, other: &Partition) -> bool {
    one.start < other.bytes().end && other.start < one.bytes().end
}
