//! Puts recordings together whose clusters lie mixed on a medium, as cameras and recorders write them.
//!
//! Each method uses one kind of evidence, and removes what it has placed from the pool of free clusters. So what one
//! file takes, no other has to consider.

mod anchored;
mod fragments;
mod frame_finder;
mod gaps;
pub(crate) mod index;
mod multitrack;
pub(crate) mod pieces;
mod pinning;
mod pool;
pub(crate) mod reference;
mod stream;
pub(crate) mod trial;
pub(crate) mod unfinished;
mod unfinished_movie;
mod unfinished_riff;

use std::cell::Cell;
use std::collections::BTreeSet;
use std::ops::Range;

use self::pieces::{Pieces, join_ranges};
use self::pool::Pool;
use crate::window::{SECTOR, Source, read};

/// Searches may look at so many clusters, and at so many more for each free one.
const BASE_BUDGET: u64 = 1 << 20;
const BUDGET_PER_CLUSTER: u64 = 8;

/// How well the clusters of an [`Assembly`] are supported.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Certainty {
    /// There is evidence for the place of every cluster.
    Supported,
    /// Some clusters are placed by a guess.
    Guessed,
    /// Some clusters were not found.
    Incomplete,
    /// The recording was never finished, and has been given a new header.
    Rebuilt,
}

/// One file that was put together.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Assembly {
    /// Where its first cluster is on the medium.
    pub start: u64,
    /// New bytes that come before the ranges.
    pub header: Vec<u8>,
    /// The bytes of the medium that hold it, in order.
    pub ranges: Vec<Range<u64>>,
    /// How sure that is.
    pub certainty: Certainty,
    /// Why, in plain words.
    pub evidence: &'static str,
}

/// The free clusters of a medium, and the methods that assign them to files.
pub struct Reassembly<'a> {
    medium: &'a dyn Source,
    cluster_size: u64,
    pool: Pool,
    /// The clusters in which files seem to start. Only strong evidence gives one of them to another file.
    starts: BTreeSet<u64>,
    /// The clusters that an earlier file could have taken just as well.
    contested: BTreeSet<u64>,
    /// How many starts of streams have led nowhere.
    dead_starts: usize,
    /// How many more clusters may be looked at in searches of the whole pool.
    budget: Cell<u64>,
}

impl<'a> Reassembly<'a> {
    /// `free` are ranges of whole clusters, which no known file has. `starts` are those of them in which files start.
    pub fn new(
        medium: &'a dyn Source,
        cluster_size: u64,
        free: impl IntoIterator<Item = Range<u64>>,
        starts: &[u64],
    ) -> Self {
        let cluster_size = cluster_size.max(SECTOR);
        let pool = Pool::new(cluster_size, free);
        Self {
            medium,
            cluster_size,
            budget: Cell::new(BASE_BUDGET + BUDGET_PER_CLUSTER * pool.count()),
            pool,
            starts: starts.iter().copied().collect(),
            contested: BTreeSet::new(),
            dead_starts: 0,
        }
    }

    /// Takes clusters from the pool, and puts them in these places of a file.
    fn assign(&mut self, places: &mut [Option<u64>], clusters: &[u64]) {
        for (place, &cluster) in places.iter_mut().zip(clusters) {
            self.pool.take(cluster);
            *place = Some(cluster);
        }
    }

    /// Counts one look at a cluster. Returns false once searching has cost too much.
    fn spend(&self) -> bool {
        let left = self.budget.get();
        self.budget.set(left.saturating_sub(1));
        left > 0
    }

    /// The free clusters after this one in which no file starts. Passing a start counts as searching, since a medium
    /// can consist of nothing else.
    fn unclaimed_after(&self, cluster: u64) -> impl Iterator<Item = u64> {
        let clusters = self.pool.after(cluster).map(|cluster| (cluster, self.starts.contains(&cluster)));
        let affordable = clusters.take_while(|&(_, is_start)| !is_start || self.spend());
        affordable.filter_map(|(cluster, is_start)| (!is_start).then_some(cluster))
    }

    fn ranges(&self, clusters: impl IntoIterator<Item = u64>, size: u64) -> Vec<Range<u64>> {
        join_ranges(clusters.into_iter().map(|cluster| cluster..cluster + self.cluster_size), size)
    }

    /// Returns up to `length` bytes from `offset` of the file that these clusters make.
    fn read_file(&self, clusters: &[u64], offset: u64, length: u64) -> Vec<u8> {
        let first = (offset / self.cluster_size) as usize;
        let skipped = offset % self.cluster_size;
        let ranges = self.ranges(clusters.get(first..).unwrap_or_default().iter().copied(), skipped + length);
        read(&Pieces::new(self.medium, &ranges), skipped, length)
    }

    /// Whether a cluster has data up to `used` bytes, and zeros after them, as many drivers leave a file's last one.
    fn ends_at(&self, cluster: u64, used: u64) -> bool {
        const MIN_ZEROS: u64 = 16;
        const SAMPLED_DATA: u64 = 64;
        if used + MIN_ZEROS > self.cluster_size {
            return false;
        }
        let is_zero = |offset, length| read(self.medium, cluster + offset, length).iter().all(|byte| *byte == 0);
        is_zero(used, (self.cluster_size - used).min(SECTOR))
            && !is_zero(used.saturating_sub(SAMPLED_DATA), used.min(SAMPLED_DATA))
    }
}
