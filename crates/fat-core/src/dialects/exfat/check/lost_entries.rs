//! Finds the lost clusters that hold directory entries, and puts those together that follow each other.

use fat_content::Format;
use foldhash::{HashMap, HashSet};

use super::lost::Lost;
use super::survey::{Scope, is_directory_like, last_bytes};
use crate::dialects::exfat::record::boot::NAME;
use crate::dialects::exfat::record::item::{DirectoryKind, Item, items};
use crate::dialects::exfat::record::set::Set;
use crate::dialects::exfat::volume::directory::Directory;
use crate::model::clusters::chain::Link;
use crate::model::clusters::ending::{Ending, Endings};
use crate::model::clusters::heap::Heap;
use crate::model::clusters::set::{ClusterSet, Run, last_of, runs_of, single};
use crate::model::entry::slot::{self, SLOT};
use crate::model::storage::{BLOCK, read_array};

/// A lost directory, or a part of one.
pub(crate) struct LostEntries {
    pub runs: Vec<Run>,
    /// Whether the clusters that its entries name confirm more of the entries than they refute.
    pub is_confirmed: bool,
}

/// Returns the lost directories. Those that no other one leads to come first.
pub(crate) fn find(lost: &Lost, scope: Scope) -> Vec<LostEntries> {
    let search = Search { lost, scope, heap: scope.allocation.table.geometry.heap };
    let candidates = search.clusters_with_entries();
    let children = search.first_clusters_named_in(&candidates);
    let mut tops: HashSet<u32> = candidates.iter().copied().filter(|cluster| !children.contains(cluster)).collect();
    let next_of = search.link_full_clusters(&candidates, &mut tops);

    let top_starts = candidates.iter().filter(|cluster| tops.contains(cluster));
    let child_starts = candidates.iter().filter(|cluster| children.contains(cluster));
    let mut found = Vec::new();
    let mut in_files = ClusterSet::new(search.heap.end());
    for &start in top_starts.chain(child_starts) {
        let runs = runs_of(std::iter::successors(Some(start), |cluster| next_of.get(cluster).copied()));
        found.push(search.judge(runs, &mut in_files));
    }
    // Entries inside a file of another lost directory are that file's data.
    found.retain(|entries| !entries.runs.iter().any(|run| in_files.intersects(run.clone())));
    found
}

struct Search<'a> {
    lost: &'a Lost,
    scope: Scope<'a>,
    heap: Heap,
}

impl Search<'_> {
    /// Reads the first block of a cluster. One that cannot be read counts as zeros.
    fn first_block(&self, cluster: u32) -> [u8; BLOCK] {
        read_array(self.scope.storage, self.heap.cluster_offset(cluster)).unwrap_or([0; BLOCK])
    }

    fn read_directory(&self, runs: &[Run]) -> Directory {
        Directory::read(self.scope.storage, self.heap, runs.into())
    }

    /// Returns the lost clusters that start with entries. Those of a disk image are a file's data, and are left out.
    fn clusters_with_entries(&self) -> Vec<u32> {
        let mut clusters = Vec::new();
        for run in &self.lost.runs {
            let mut cluster = run.start;
            while cluster < run.end {
                let block = self.first_block(cluster);
                if let Some(size) = size_of_volume(&block) {
                    cluster = cluster.saturating_add(self.heap.clusters_for(size).max(1));
                    continue;
                }
                if is_directory_like(slot::slots(&block)) {
                    clusters.push(cluster);
                }
                cluster += 1;
            }
        }
        clusters
    }

    fn first_clusters_named_in(&self, clusters: &[u32]) -> HashSet<u32> {
        let mut named = HashSet::default();
        for &cluster in clusters {
            let directory = self.read_directory(&[single(cluster)]);
            named.extend(file_sets(&directory).map(|set| set.metadata().first));
        }
        named
    }

    /// Finds the cluster that follows each full one: first by the FAT, and then by contiguity. Only one of the `tops`,
    /// which nothing leads to, can follow another cluster. It is then taken out of that set.
    fn link_full_clusters(&self, candidates: &[u32], tops: &mut HashSet<u32>) -> HashMap<u32, u32> {
        let mut next_of = HashMap::default();
        let mut try_link = |cluster: u32, next: u32| {
            if !next_of.contains_key(&cluster) && next != cluster && self.is_full(cluster) && tops.remove(&next) {
                next_of.insert(cluster, next);
            }
        };
        for &cluster in candidates {
            if let Link::Next(next) = self.scope.allocation.table.get(self.scope.storage, cluster) {
                try_link(cluster, next);
            }
        }
        for &cluster in candidates {
            try_link(cluster, cluster + 1);
        }
        next_of
    }

    /// Whether the last slot of a cluster is not an end marker.
    fn is_full(&self, cluster: u32) -> bool {
        let last_slot = self.heap.cluster_offset(cluster + 1) - SLOT as u64;
        read_array::<1>(self.scope.storage, last_slot) != Some([0])
    }

    /// Weighs the entries in these runs. If they are confirmed, the clusters of their files are added to `in_files`.
    fn judge(&self, runs: Vec<Run>, in_files: &mut ClusterSet) -> LostEntries {
        let mut confirmed = 0;
        let mut refuted = 0;
        let mut file_runs = Vec::new();
        let directory = self.read_directory(&runs);
        for set in file_sets(&directory) {
            let metadata = set.metadata();
            confirmed += u32::from(self.is_confirmed_by_clusters(set));
            refuted += u32::from(metadata.first != 0 && !self.lost.contains(metadata.first));
            if !metadata.is_directory() {
                file_runs.extend(self.lost.extents_of(self.scope, &metadata).unwrap_or_default());
            }
        }
        let is_confirmed = confirmed > refuted;
        if is_confirmed {
            for run in file_runs {
                in_files.insert(run);
            }
        }
        LostEntries { runs, is_confirmed }
    }

    /// Whether the place that a set names holds what it says. The entries of a disk image that is stored as a file
    /// can name lost clusters too.
    fn is_confirmed_by_clusters(&self, set: Set) -> bool {
        let metadata = set.metadata();
        let Some(runs) = self.lost.extents_of(self.scope, &metadata) else { return false };
        let Some(last) = last_of(&runs) else { return false };
        // A chain of exactly the right length is evidence enough.
        if !metadata.is_contiguous {
            return true;
        }
        let block = self.first_block(metadata.first);
        if metadata.is_directory() && is_directory_like(slot::slots(&block)) {
            return true;
        }
        let format = Format::of_opening(&block);
        if format.is_some() && format == Format::of_name(&set.name()) {
            return true;
        }
        Endings::new(self.scope.storage, self.heap, &[]).judge(last, last_bytes(metadata.size)) == Ending::Confirms
    }
}

/// Returns the valid sets of files and directories before the end marker.
fn file_sets(directory: &Directory) -> impl Iterator<Item = Set<'_>> {
    items(directory.slots(), 0..directory.end(), DirectoryKind::Subdirectory).filter_map(|(_, item)| match item {
        Item::File(set) => Some(set),
        _ => None,
    })
}

/// If the block is an exFAT boot sector, returns the size that it states for its volume (sections 3.1.5 and 3.1.14).
fn size_of_volume(block: &[u8; BLOCK]) -> Option<u64> {
    const VOLUME_LENGTH_OFFSET: usize = 72;
    const SECTOR_SHIFT_OFFSET: usize = 108;
    if block[3..11] != NAME {
        return None;
    }
    let sectors = u64::from_le_bytes(*block[VOLUME_LENGTH_OFFSET..].first_chunk()?);
    let sector_size = 1u64.checked_shl(block[SECTOR_SHIFT_OFFSET].into())?;
    sectors.checked_mul(sector_size)
}
