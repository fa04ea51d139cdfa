//! Gives the entries of a new volume their clusters: each in one piece, one after the other, around bad blocks.

use std::ops::Range;

use super::tree::{Kind, NodeId, Tree};
use crate::error::{Error, Result};
use crate::model::clusters::chain::{FIRST_CLUSTER, Link};
use crate::model::clusters::heap::Heap;
use crate::model::clusters::set::Run;
use crate::model::dialect::codec::{Encoder, NewEntry};
use crate::model::entry::node::EntryMetadata;
use crate::model::entry::slot::attribute;
use crate::model::observer::{Observer, tick};
use crate::model::storage::StorageMut;

/// Raspberry Pi boot loaders from before 2024 fail on a file that reaches the last cluster.
pub(crate) const SPARE_CLUSTERS: u64 = 2;
const BYTES_PER_WRITE: usize = 1 << 20;
/// Up to this many zeros are written together with the data before them. More get a request of their own.
const MAX_PADDING: u64 = 64 << 10;
/// The tables are cleared in pieces of this many bytes, with a report of progress for each.
const BYTES_PER_CLEARING: u64 = 32 << 20;

/// Where the contents of one file go.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Placement {
    /// The number given to [`Tree::add_file`].
    pub source: usize,
    /// The byte offset in the volume.
    pub offset: u64,
    /// The size of the file. Zeros belong after it, up to the end of its cluster.
    pub size: u64,
}

#[derive(Clone)]
pub(crate) struct ClusterAssignment {
    heap: Heap,
    /// The clusters of each node.
    pub runs: Vec<Run>,
    /// The nodes that have clusters, in disk order.
    pub order: Vec<NodeId>,
    /// The bad clusters, in ascending order.
    pub bad: Vec<u32>,
    pub next_free: u32,
    used: u32,
}

impl ClusterAssignment {
    /// `bad` are defective byte ranges.
    pub fn new(heap: Heap, tree: &Tree, bad: &[Range<u64>]) -> Result<Self> {
        let mut clusters = Vec::new();
        for range in bad.iter().filter(|range| !range.is_empty()) {
            if range.start < heap.data_offset {
                let problem =
                    format!("the bad block at byte {} lies where the volume's own tables must go", range.start);
                return Err(Error::refused(problem, "another medium"));
            }
            if let Some(first) = heap.cluster_at(range.start) {
                clusters.extend(first..heap.cluster_at(range.end - 1).map_or(heap.end(), |last| last + 1));
            }
        }
        clusters.sort_unstable();
        clusters.dedup();
        Ok(Self {
            heap,
            runs: vec![0..0; tree.nodes.len()],
            order: Vec::new(),
            bad: clusters,
            next_free: FIRST_CLUSTER,
            used: 0,
        })
    }

    /// Takes the next run that holds `size` bytes and has no bad cluster.
    pub fn take(&mut self, size: u64) -> Result<Run> {
        let count = self.heap.clusters_for(size);
        let mut start = self.next_free;
        for &bad in &self.bad[self.bad.partition_point(|&cluster| cluster < start)..] {
            if bad >= start.saturating_add(count) {
                break;
            }
            start = bad + 1;
        }
        if start.saturating_add(count) > self.heap.end() {
            return Err(Error::refused("the files do not fit between the bad blocks", "a larger or healthier medium"));
        }
        self.next_free = start + count;
        self.used += count;
        Ok(start..start + count)
    }

    pub fn place(&mut self, id: NodeId, size: u64) -> Result<()> {
        self.runs[id.0] = self.take(size)?;
        self.order.push(id);
        Ok(())
    }

    /// Places all the files that are not empty, directory by directory.
    pub fn place_files(&mut self, tree: &Tree) -> Result<()> {
        for (_, id) in tree.directories().iter().flat_map(|&(id, ..)| tree.entries(id)) {
            if let Kind::File { size: size @ 1.., .. } = tree.nodes[id.0].kind {
                self.place(id, size)?;
            }
        }
        Ok(())
    }

    pub fn placements(&self, tree: &Tree) -> impl Iterator<Item = Placement> {
        self.order.iter().filter_map(|id| match tree.nodes[id.0].kind {
            Kind::File { size, source, .. } => {
                Some(Placement { source, offset: self.heap.cluster_offset(self.runs[id.0].start), size })
            }
            Kind::Directory(_) => None,
        })
    }

    /// Returns each cluster that has been given out, with its link.
    pub fn links(&self) -> impl Iterator<Item = (u32, Link)> {
        let link =
            |cluster: u32, end: u32| (cluster, if cluster + 1 < end { Link::Next(cluster + 1) } else { Link::End });
        self.runs.iter().flat_map(move |run| run.clone().map(move |cluster| link(cluster, run.end)))
    }

    /// Returns the entries of a directory, for a dialect whose directories have no header and state no size.
    pub fn plain_entries(&self, tree: &Tree, directory: NodeId, encoder: &mut dyn Encoder) -> Vec<u8> {
        let mut slots = Vec::new();
        for (name, id) in tree.entries(directory) {
            let node = &tree.nodes[id.0];
            let mut metadata = EntryMetadata::new(attribute::DIRECTORY, node.modified);
            metadata.first = self.runs[id.0].start;
            if let Kind::File { size, is_read_only, .. } = node.kind {
                metadata.attributes = if is_read_only { attribute::READ_ONLY } else { 0 };
                metadata.size = size;
                metadata.valid = size;
            }
            slots.extend(encoder.encode(&NewEntry::new(name, metadata)));
        }
        slots
    }

    pub fn free_clusters(&self) -> u32 {
        self.heap.clusters - self.used - self.bad.len() as u32
    }
}

/// Writes each piece at the start of its range, and zeros after it. Neighbours go out in one request.
pub(crate) fn write_padded(
    target: &mut dyn StorageMut,
    pieces: impl Iterator<Item = (Range<u64>, Vec<u8>)>,
) -> Result<()> {
    // The bytes that are not written yet, and the offset at which they belong.
    let mut pending = Vec::new();
    let mut start = 0;
    for (range, bytes) in pieces {
        if range.start != start + pending.len() as u64 || pending.len() >= BYTES_PER_WRITE {
            write(target, start, &std::mem::take(&mut pending))?;
            start = range.start;
        }
        pending.extend(bytes);
        let rest = start + pending.len() as u64..range.end;
        if rest.end.saturating_sub(rest.start) <= MAX_PADDING {
            pending.resize(pending.len().max((range.end - start) as usize), 0);
        } else {
            target.zero(rest.clone()).map_err(Error::writing(rest.start))?;
        }
    }
    write(target, start, &pending)
}

pub(crate) fn write(target: &mut dyn StorageMut, offset: u64, bytes: &[u8]) -> Result<()> {
    if bytes.is_empty() { Ok(()) } else { target.write_at(offset, bytes).map_err(Error::writing(offset)) }
}

/// Zeroes the reserved area, and then the tables. The reserved area goes first, since a checker could otherwise
/// restore the old volume from the backup boot sector there.
pub(crate) fn clear_tables(target: &mut dyn StorageMut, tables: Range<u64>, observer: &dyn Observer) -> Result<()> {
    target.zero(0..tables.start).map_err(Error::writing(0))?;
    target.flush().map_err(Error::Flush)?;
    for start in tables.clone().step_by(BYTES_PER_CLEARING as usize) {
        tick(observer, "Clearing the FATs", start, tables.end)?;
        target.zero(start..tables.end.min(start + BYTES_PER_CLEARING)).map_err(Error::writing(start))?;
    }
    Ok(())
}
