//! Reads the files and directories of a volume, either before a plan or after it.

use std::cell::{Cell, RefCell};
use std::ops::Range;

use super::links::{Links, Time};
use crate::model::clusters::chain::{End, Link};
use crate::model::clusters::heap::Heap;
use crate::model::clusters::set::{ClusterSet, Run, last_of, length, push_run, single};
use crate::model::dialect::plain::{PlainDriver, PlainEntry, PlainName, RootPlace};
use crate::model::entry::node::EntryMetadata;
use crate::model::observer::Observer;
use crate::model::plan::overlay::Overlay;
use crate::model::storage::{BLOCK, Storage, is_zero, read_salvaging, read_vec};

/// A directory is read in pieces of this size, as far as its end marker.
const DIRECTORY_PIECE: u64 = 32 << 10;

/// A view may take this many steps along chains, and some more for each cluster of the volume.
const BASE_STEPS: u64 = 1 << 26;
const STEPS_PER_CLUSTER: u64 = 8;
/// To follow this many clusters in sequence costs one step.
const CLUSTERS_PER_STEP: u64 = 64;

/// The end of a file's data is seen if this many zeros follow it, and as many bytes before it are not all zero.
const END_BYTES: usize = 4;

pub(super) struct View<'a> {
    pub driver: &'a dyn PlainDriver,
    pub storage: &'a dyn Storage,
    pub planned: &'a Overlay<'a>,
    pub observer: &'a dyn Observer,
    pub heap: Heap,
    links: &'a Links<'a>,
    time: Time,
    /// The clusters of the chain that is being followed.
    visited: RefCell<ClusterSet>,
    /// Any number of entries can name one long chain, so the steps along chains are counted.
    steps_left: Cell<u64>,
}

/// A file as a driver reads it.
pub(super) struct File {
    pub metadata: EntryMetadata,
    /// Its clusters, but no more of them than its size takes.
    pub runs: Vec<Run>,
    /// This is [`End::Taken`] if its chain loops, or goes on beyond its size.
    pub end: End,
    /// Whether all its bytes can be read.
    pub is_whole: bool,
}

#[derive(Default)]
pub(super) struct Listing {
    pub bytes: Vec<u8>,
    pub entries: Vec<PlainEntry>,
}

impl<'a> View<'a> {
    pub fn before(links: &'a Links<'a>, observer: &'a dyn Observer) -> Self {
        Self::new(links, Time::Before, observer)
    }

    pub fn after(links: &'a Links<'a>, observer: &'a dyn Observer) -> Self {
        Self::new(links, Time::After, observer)
    }

    fn new(links: &'a Links<'a>, time: Time, observer: &'a dyn Observer) -> Self {
        let heap = links.driver.heap();
        Self {
            driver: links.driver,
            storage: links.storage(time),
            planned: links.planned,
            observer,
            heap,
            links,
            time,
            visited: RefCell::new(ClusterSet::new(heap.end())),
            steps_left: Cell::new(BASE_STEPS + STEPS_PER_CLUSTER * u64::from(heap.clusters)),
        }
    }

    /// Whether some chains were not followed, so that nothing was proven.
    pub fn is_exhausted(&self) -> bool {
        self.steps_left.get() == 0
    }

    /// Counts the work on a run. Returns whether there were steps left for it.
    pub fn spend_steps(&self, run: &Run) -> bool {
        self.steps_left.set(self.steps_left.get().saturating_sub(1 + run.len() as u64 / CLUSTERS_PER_STEP));
        !self.is_exhausted()
    }

    pub fn link(&self, cluster: u32) -> Link {
        if !self.heap.has_cluster(cluster) {
            return Link::Free;
        }
        let sequence = self.links.sequence(cluster, self.time);
        if cluster == sequence.last || sequence.link == Link::Free { sequence.link } else { Link::Next(cluster + 1) }
    }

    pub fn is_free(&self, cluster: u32) -> bool {
        let in_bitmap = self.driver.is_free_in_bitmap(self.storage, single(cluster));
        in_bitmap.unwrap_or_else(|| self.link(cluster) == Link::Free)
    }

    /// Whether the cluster lies in the middle of a chain's run.
    pub fn is_reached_in_sequence(&self, cluster: u32) -> bool {
        self.link(cluster - 1) == Link::Next(cluster) && !self.is_free(cluster - 1)
    }

    /// Follows a chain for at most `limit` clusters.
    pub fn follow(&self, mut cluster: u32, mut limit: u32) -> (Vec<Run>, End) {
        let mut visited = self.visited.borrow_mut();
        let mut runs = Vec::new();
        let end = loop {
            if !self.heap.has_cluster(cluster) {
                break End::Invalid(cluster);
            }
            if limit == 0 || visited.contains(cluster) || self.is_exhausted() {
                break End::Taken(cluster);
            }
            let sequence = self.links.sequence(cluster, self.time);
            match sequence.link {
                Link::Free => break End::Free(cluster),
                Link::Bad => break End::Bad(cluster),
                _ => {}
            }
            let furthest = (sequence.last + 1).min(cluster.saturating_add(limit));
            let run = cluster..visited.next_in(cluster..furthest);
            self.spend_steps(&run);
            visited.insert(run.clone());
            limit -= run.end - run.start;
            push_run(&mut runs, run.clone());
            let link = if run.end <= sequence.last { Link::Next(run.end) } else { sequence.link };
            cluster = match link {
                Link::Next(next) => next,
                Link::Invalid(value) => break End::Invalid(value),
                _ => break End::Proper,
            };
        };
        for run in &runs {
            visited.remove(run.clone());
        }
        (runs, end)
    }

    fn clusters_of(&self, metadata: &EntryMetadata, limit: u32) -> (Vec<Run>, End) {
        let first = metadata.first;
        if !metadata.is_contiguous || !self.heap.has_cluster(first) {
            return self.follow(first, limit);
        }
        let run = first..first.saturating_add(limit).min(self.heap.end());
        let runs = if !run.is_empty() && self.spend_steps(&run) { vec![run] } else { Vec::new() };
        (runs, End::Proper)
    }

    pub fn file(&self, mut metadata: EntryMetadata) -> File {
        // The 8-bit FAT has no sizes in its entries. Its last link says how much of the last cluster is used.
        let has_size = self.driver.bytes_in_last_cluster(self.storage, self.heap.end() - 1).is_none();
        let needed = if has_size { self.heap.clusters_for(metadata.size) } else { u32::MAX };
        let (mut runs, end) = self.clusters_of(&metadata, needed);
        // A driver does not look at the link of a file's last cluster.
        if let End::Bad(last) = end
            && length(&runs) + 1 == needed
        {
            push_run(&mut runs, single(last));
        }
        let mut is_whole = length(&runs) == needed && (needed > 0 || metadata.first == 0);
        if let Some(last) = last_of(&runs)
            && let Some(in_last) = self.driver.bytes_in_last_cluster(self.storage, last)
        {
            is_whole = end == End::Proper;
            metadata.size = self.heap.bytes_in(length(&runs) - 1) + in_last;
            metadata.valid = metadata.size;
        }
        metadata.valid = metadata.valid.min(metadata.size);
        let mut file = File { metadata, runs, end, is_whole };
        if self.storage.size() < self.heap.size {
            file.is_whole &= self.data_of(&file).iter().all(|range| range.end <= self.storage.size());
        }
        file
    }

    /// Returns the byte ranges that hold the written part of a file.
    pub fn data_of(&self, file: &File) -> Vec<Range<u64>> {
        self.heap.byte_ranges(&file.runs, file.metadata.valid)
    }

    /// Returns the bytes of a file's last sector, split where its size says.
    fn last_sector(&self, file: &File) -> Option<(Vec<u8>, Vec<u8>)> {
        let last = self.heap.byte_ranges(&file.runs, file.metadata.size).pop()?;
        let used = ((last.end - last.start - 1) % BLOCK as u64) as usize + 1;
        let mut data = read_vec(self.storage, last.end - used as u64, BLOCK).ok()?;
        let slack = data.split_off(used);
        Some((data, slack))
    }

    /// Whether a file's data turns to zeros just where its size says. Most drivers fill the last sector so.
    pub fn ends_at_its_size(&self, file: &File) -> bool {
        self.last_sector(file).is_some_and(|(data, slack)| {
            slack.len() >= END_BYTES && is_zero(&slack) && !is_zero(&data[data.len().saturating_sub(END_BYTES)..])
        })
    }

    pub fn has_data_after_its_size(&self, file: &File) -> bool {
        self.last_sector(file).is_some_and(|(_, slack)| !is_zero(&slack))
    }

    /// Returns the clusters of a directory, or of the root if there is no `metadata`. A fixed root has none.
    pub fn directory_clusters(&self, metadata: Option<&EntryMetadata>) -> (Vec<Run>, End) {
        let longest = self.heap.clusters_for(self.driver.longest_directory());
        let (mut runs, end) = match (metadata, self.driver.root()) {
            (Some(metadata), _) if metadata.is_contiguous => {
                self.clusters_of(metadata, self.heap.clusters_for(metadata.size).min(longest))
            }
            (Some(metadata), _) => self.follow(metadata.first, longest),
            (None, RootPlace::Cluster(first)) => self.follow(first, longest),
            (None, RootPlace::Fixed(_)) => return (Vec::new(), End::Proper),
        };
        // A driver reads a cluster before it looks at its link.
        if let End::Free(cluster) | End::Bad(cluster) = end {
            push_run(&mut runs, single(cluster));
        }
        (runs, end)
    }

    /// Returns the byte ranges of a directory with these clusters, or of the root if there is no `metadata`.
    pub fn directory_ranges(&self, metadata: Option<&EntryMetadata>, runs: &[Run]) -> Vec<Range<u64>> {
        match (metadata, self.driver.root()) {
            (None, RootPlace::Fixed(range)) => vec![range],
            _ => runs.iter().map(|run| self.heap.bytes_of(run)).collect(),
        }
    }

    pub fn list(&self, ranges: &[Range<u64>]) -> Listing {
        let bytes = self.read_directory(ranges);
        Listing { entries: self.driver.entries(&bytes), bytes }
    }

    /// Reads as far as the cluster that has the end marker. A sector that cannot be read ends the directory too.
    fn read_directory(&self, ranges: &[Range<u64>]) -> Vec<u8> {
        let mut bytes = Vec::new();
        for range in ranges {
            for offset in range.clone().step_by(DIRECTORY_PIECE as usize) {
                let start = bytes.len();
                bytes.resize(start + DIRECTORY_PIECE.min(range.end - offset) as usize, 0);
                if let Some(failed) = read_salvaging(self.storage, offset, &mut bytes[start..]).first() {
                    bytes.truncate(start + failed);
                    return bytes;
                }
                if self.driver.has_end_marker(&bytes[start..]) {
                    let size = self.heap.cluster_size as usize;
                    let before_marker =
                        bytes[start..].chunks(size).take_while(|part| !self.driver.has_end_marker(part));
                    bytes.truncate(start + (before_marker.count() + 1) * size);
                    return bytes;
                }
            }
        }
        bytes
    }

    pub fn name(&self, listing: &Listing, index: usize) -> PlainName {
        self.driver.name(&listing.bytes[listing.entries[index].span.clone()])
    }

    /// Whether the bytes of a cluster start with a `.` that names it.
    pub fn names_itself(&self, cluster: u32, bytes: &[u8]) -> bool {
        self.driver.dots(bytes)[0] == Some(cluster)
    }

    pub fn read_cluster(&self, cluster: u32) -> Vec<u8> {
        self.read_cluster_of(self.storage, cluster)
    }

    /// Reads the cluster as it is before the plan.
    pub fn read_old_cluster(&self, cluster: u32) -> Vec<u8> {
        self.read_cluster_of(&self.planned.base, cluster)
    }

    /// What cannot be read comes as zeros.
    fn read_cluster_of(&self, storage: &dyn Storage, cluster: u32) -> Vec<u8> {
        let mut bytes = vec![0; self.heap.cluster_size as usize];
        read_salvaging(storage, self.heap.cluster_offset(cluster), &mut bytes);
        bytes
    }
}
