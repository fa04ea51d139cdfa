//! Reads directories that lie near each other in one request. On a card, each request takes a long time.

use std::ops::Range;

use crate::dialects::fat::record::geometry::Geometry;
use crate::model::storage::Storage;

const WINDOW_BYTES: u64 = 256 << 10;
/// Reading across a gap of this size is cheaper than another request.
const MAX_GAP: u64 = 16 << 10;
/// How many requests are announced before they are made.
const PREFETCH_DEPTH: usize = 64;

pub(crate) struct ReadAhead<'a> {
    storage: &'a dyn Storage,
    /// The merged requests that are to come, in disk order.
    planned: Vec<Range<u64>>,
    /// The storage has been told about the requests before this index.
    announced: usize,
    /// The range of the storage that `bytes` holds.
    held: Range<u64>,
    bytes: Vec<u8>,
}

impl<'a> ReadAhead<'a> {
    pub fn new(storage: &'a dyn Storage) -> Self {
        Self { storage, planned: Vec::new(), announced: 0, held: 0..0, bytes: Vec::new() }
    }

    /// Plans the requests for these clusters, which are in ascending order.
    pub fn plan(&mut self, geometry: &Geometry, clusters: impl Iterator<Item = u32>) {
        self.planned = Vec::new();
        self.announced = 0;
        for cluster in clusters.filter(|&cluster| geometry.has_cluster(cluster)) {
            let start = geometry.cluster_offset(cluster);
            let end = start + u64::from(geometry.cluster_size());
            match self.planned.last_mut() {
                Some(last) if start <= last.end + MAX_GAP && end - last.start <= WINDOW_BYTES => last.end = end,
                _ => self.planned.push(start..end),
            }
        }
    }

    /// Returns the bytes of `range`, if it lies in a planned request that succeeds.
    pub fn get(&mut self, range: Range<u64>) -> Option<&[u8]> {
        if range.start < self.held.start || range.end > self.held.end {
            let index = self.planned.partition_point(|request| request.end < range.end);
            let request = self.planned.get(index).filter(|request| request.start <= range.start)?.clone();
            self.announce_requests_after(index);
            // A read that fails may still change the bytes.
            self.held = 0..0;
            self.bytes.resize((request.end - request.start) as usize, 0);
            self.storage.read_at(request.start, &mut self.bytes).ok()?;
            self.held = request;
        }
        Some(&self.bytes[(range.start - self.held.start) as usize..(range.end - self.held.start) as usize])
    }

    fn announce_requests_after(&mut self, current: usize) {
        let end = self.planned.len().min(current + PREFETCH_DEPTH);
        for index in self.announced.max(current + 1)..end {
            self.storage.prefetch(self.planned[index].clone());
        }
        self.announced = self.announced.max(end);
    }
}
