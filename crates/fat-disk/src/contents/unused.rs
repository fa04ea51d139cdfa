//! Finds the bytes of a disk that no file uses.

use std::ops::Range;

use fat_core::{Filesystem, Link, Observer, Status, Storage, check_volume, holds_volume};
use rangemap::RangeSet;

use crate::Disk;

impl Disk {
    /// The free clusters of a volume. On a damaged one they can hold files, and so there are none.
    fn free_clusters(&self, observer: &dyn Observer) -> Option<Vec<Range<u64>>> {
        let report =
            holds_volume(self).then(|| check_volume(self, &Default::default(), &mut |_| false, observer).ok())??;
        let is_harmless =
            |finding: &fat_core::Finding| finding.status == Status::Noted || finding.kind.code == "free-count";
        report.findings.iter().all(is_harmless).then_some(())?;
        let volume = Filesystem::open(self, Default::default()).ok()?;
        let (heap, mut cluster, mut free) = (volume.heap(), 2, Vec::new());
        while cluster - 2 < heap.clusters {
            let used = if volume.link(cluster) == Some(Link::Free) { volume.next_used(cluster) } else { cluster };
            free.extend(
                (used > cluster).then(|| heap.cluster_offset(cluster)..heap.cluster_offset(used).min(self.size())),
            );
            cluster = used.saturating_add(1);
        }
        Some(free)
    }

    /// The free clusters of its consistent volumes, as byte ranges in ascending order.
    pub fn unused_ranges(&self, observer: &dyn Observer) -> Vec<Range<u64>> {
        let (table, mut unused) = (self.used_table(), RangeSet::new());
        if table.is_empty() {
            return self.free_clusters(observer).unwrap_or_default();
        }
        for partition in &table {
            let end = partition.start.saturating_add(partition.size);
            // In a hybrid image, a partition can lie in another one.
            let overlaps = |other: &crate::Partition| {
                other != partition && other.start < end && partition.start < other.start.saturating_add(other.size)
            };
            let volume = self.partition(partition).ok().filter(|_| !table.iter().any(overlaps));
            let free = volume.and_then(|volume| volume.free_clusters(observer)).unwrap_or_default();
            unused.extend(
                free.into_iter()
                    .filter(|range| !range.is_empty())
                    .map(|range| partition.start + range.start..partition.start + range.end),
            );
        }
        unused.into_iter().collect()
    }
}
