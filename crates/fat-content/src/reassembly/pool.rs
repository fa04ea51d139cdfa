//! The clusters that no file has yet. Each is known by its offset on the medium.

use std::collections::BTreeMap;
use std::ops::Range;

pub(super) struct Pool {
    cluster_size: u64,
    /// The end of each free range, by its start. The clusters of each range count from its own start, so neighbours
    /// must not be joined as a set of ranges would join them.
    ranges: BTreeMap<u64, u64>,
}

impl Pool {
    pub fn new(cluster_size: u64, free: impl IntoIterator<Item = Range<u64>>) -> Self {
        let mut ranges = BTreeMap::new();
        for range in free.into_iter().filter(|range| !range.is_empty()) {
            let partial_cluster = (range.end - range.start) % cluster_size;
            ranges.insert(range.start, range.end - partial_cluster);
        }
        Self { cluster_size, ranges }
    }

    pub fn count(&self) -> u64 {
        self.ranges.iter().map(|(start, end)| (end - start) / self.cluster_size).sum()
    }

    fn range_around(&self, offset: u64) -> Option<Range<u64>> {
        self.ranges.range(..=offset).next_back().map(|(&start, &end)| start..end).filter(|range| range.end > offset)
    }

    /// The free cluster that holds this byte.
    pub fn cluster_of(&self, offset: u64) -> Option<u64> {
        self.range_around(offset).map(|range| offset - (offset - range.start) % self.cluster_size)
    }

    pub fn contains(&self, cluster: u64) -> bool {
        self.cluster_of(cluster) == Some(cluster)
    }

    pub fn take(&mut self, cluster: u64) {
        let Some(range) = self.range_around(cluster) else { return };
        self.ranges.remove(&range.start);
        for side in [range.start..cluster, cluster + self.cluster_size..range.end] {
            if !side.is_empty() {
                self.ranges.insert(side.start, side.end);
            }
        }
    }

    pub fn take_all<'a>(&mut self, clusters: impl IntoIterator<Item = &'a u64>) {
        for &cluster in clusters {
            self.take(cluster);
        }
    }

    pub fn put_back(&mut self, cluster: u64) {
        if self.range_around(cluster).is_none() {
            self.ranges.insert(cluster, cluster + self.cluster_size);
        }
    }

    fn clusters_in(&self, range: Range<u64>) -> impl DoubleEndedIterator<Item = u64> + use<> {
        let size = self.cluster_size;
        (0..range.end.saturating_sub(range.start) / size).map(move |index| range.start + index * size)
    }

    /// Gives the later free clusters, in ascending order.
    pub fn after(&self, cluster: u64) -> impl Iterator<Item = u64> {
        let rest = self.range_around(cluster).map(|range| cluster + self.cluster_size..range.end);
        let later = self.ranges.range(cluster + 1..).map(|(&start, &end)| start..end);
        rest.into_iter().chain(later).flat_map(|range| self.clusters_in(range))
    }

    /// Gives the earlier free clusters, in descending order.
    pub fn before(&self, cluster: u64) -> impl Iterator<Item = u64> {
        self.ranges
            .range(..cluster)
            .rev()
            .flat_map(move |(&start, &end)| self.clusters_in(start..end.min(cluster)).rev())
    }

    /// Gives the other free clusters in the order in which a driver allocates: upwards, and at the end of the volume
    /// again from its start.
    pub fn following(&self, cluster: u64) -> impl Iterator<Item = u64> {
        let earlier =
            self.ranges.range(..cluster).flat_map(move |(&start, &end)| self.clusters_in(start..end.min(cluster)));
        self.after(cluster).chain(earlier)
    }
}

#[test]
fn a_taken_cluster_is_skipped_in_every_order() {
    let mut pool = Pool::new(10, [5..45, 95..115]);
    pool.take(15);
    assert_eq!(pool.following(25).collect::<Vec<_>>(), [35, 95, 105, 5]);
    assert_eq!(pool.before(95).collect::<Vec<_>>(), [35, 25, 5]);
    assert_eq!((pool.cluster_of(34), pool.contains(15)), (Some(25), false));
}
