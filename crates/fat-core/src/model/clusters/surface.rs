//! The surface scan, which reads every cluster to find those that fail.

use std::collections::BTreeMap;

use super::heap::Heap;
use crate::error::Result;
use crate::model::observer::{Observer, tick};
use crate::model::storage::{Storage, read_salvaging};

const BYTES_PER_READ: u64 = 1 << 20;

/// Returns the clusters that fail, each with the number of its blocks that cannot be read.
pub(crate) fn unreadable_clusters(
    storage: &dyn Storage,
    heap: Heap,
    observer: &dyn Observer,
) -> Result<BTreeMap<u32, u32>> {
    let end = heap.cluster_offset(heap.end());
    let mut failures = BTreeMap::new();
    let mut buffer = Vec::new();
    for offset in (heap.data_offset..end).step_by(BYTES_PER_READ as usize) {
        tick(observer, "Scanning the surface", offset, end)?;
        buffer.resize(BYTES_PER_READ.min(end - offset) as usize, 0);
        for position in read_salvaging(storage, offset, &mut buffer) {
            if let Some(cluster) = heap.cluster_at(offset + position as u64) {
                *failures.entry(cluster).or_default() += 1;
            }
        }
    }
    Ok(failures)
}
