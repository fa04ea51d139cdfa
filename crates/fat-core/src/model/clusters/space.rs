//! Chooses free clusters for what a repair has to create.
//!
//! Free clusters can hold data: a deleted file, or a recording whose chain was never written. So clusters
//! that look unwritten go first.

use super::chain::{FIRST_CLUSTER, Usage};
use super::ending::looks_unwritten;
use super::heap::Heap;
use super::set::{ClusterSet, Run, runs_of, single};
use crate::model::storage::Storage;

/// A repair may copy as much as the volume holds, and at least this much. Only a crafted volume needs more.
const LEAST_COPY_BUDGET: u64 = 256 << 20;
/// After this many free clusters that hold data have been skipped, such clusters are taken too.
const MAX_SKIPPED: u32 = 1 << 16;
/// This many unwritten clusters in a row are taken for the start of the area that was never used.
const UNWRITTEN_RUN: u32 = 4;
/// That area is searched at doubling distances, up to two to this power.
const MAX_PROBE_SHIFT: u32 = 27;

/// What the choice of clusters needs to know about a volume under repair.
pub(crate) trait FreeSpace {
    fn heap(&self) -> Heap;
    fn storage(&self) -> &dyn Storage;
    fn is_free(&self, cluster: u32) -> bool;
    fn last_used(&self) -> Option<u32>;
    fn usage(&self) -> Usage;
}

#[derive(Default)]
pub(crate) struct Space {
    /// The cluster at which the next search starts.
    cursor: Option<u32>,
    /// The free clusters that must not be taken: parts of files that are yet to be linked, and those given out already.
    reserved: Option<ClusterSet>,
    /// The number of clusters that are still available. It is known only after a request has failed.
    available: Option<u32>,
    /// The number of clusters that may still be copied.
    copy_budget: Option<u32>,
    /// The number of free clusters that were skipped because they hold data.
    skipped: u32,
    /// Whether a cluster that holds data must never be taken.
    takes_only_blank: bool,
    /// The clusters whose entries in the table may be lost. Of these, only blank ones are taken.
    distrusted: Option<ClusterSet>,
}

impl Space {
    /// If the layout is inferred, so is which clusters are free. Then only blank ones are proven to hold nothing.
    pub fn new(takes_only_blank: bool) -> Self {
        Self { takes_only_blank, ..Self::default() }
    }

    pub fn take_only_blank(&mut self) {
        self.takes_only_blank = true;
    }

    /// Takes note that the table calls clusters free which are not. A power cut does that only to the `doubtful` ones,
    /// which were being written. Any other damage may reach further, so that only blank clusters are safe.
    pub fn distrust(&mut self, volume: &(impl FreeSpace + ?Sized), doubtful: &[Run], is_dirty: bool) {
        let end = volume.heap().end();
        let mut runs = doubtful.to_vec();
        runs.sort_unstable_by_key(|run| run.start);
        // The runs can overlap, and no cluster is inserted twice.
        let mut inserted_end = 0;
        for run in runs {
            self.takes_only_blank |= !is_dirty;
            let distrusted = self.distrusted.get_or_insert_with(|| ClusterSet::new(end));
            distrusted.insert(run.start.max(inserted_end)..run.end.min(end));
            inserted_end = inserted_end.max(run.end);
        }
    }

    /// Replaces the set of free clusters that must not be taken.
    pub fn avoid(&mut self, reserved: ClusterSet) {
        self.reserved = Some(reserved);
        self.available = None;
    }

    /// Whether this many more clusters may be copied. If so, they are charged to the budget.
    pub fn may_copy(&mut self, volume: &(impl FreeSpace + ?Sized), count: u32) -> bool {
        let budget = self.copy_budget.get_or_insert_with(|| {
            let usage = volume.usage();
            let least = (LEAST_COPY_BUDGET / volume.heap().bytes_in(1)) as u32;
            usage.used.max(least).min(usage.free)
        });
        if count > *budget {
            return false;
        }
        *budget -= count;
        true
    }

    /// Takes one particular free cluster. Returns whether it was still available.
    pub fn take(&mut self, volume: &(impl FreeSpace + ?Sized), cluster: u32) -> bool {
        let reserved = self.reserved_mut(volume);
        let is_available = !reserved.contains(cluster);
        reserved.insert(single(cluster));
        is_available
    }

    /// Takes `count` free clusters. If there are not so many, it takes none.
    pub fn allocate(&mut self, volume: &(impl FreeSpace + ?Sized), count: u32) -> Option<Vec<Run>> {
        if self.available.is_some_and(|available| available < count) {
            return None;
        }
        let chosen = self.choose(volume, count as usize);
        if chosen.len() < count as usize {
            self.available = Some(chosen.len() as u32);
            return None;
        }
        let runs = runs_of(chosen);
        self.reserved_mut(volume).insert_all(&runs);
        if let Some(last) = runs.last() {
            self.cursor = Some(last.end);
        }
        if let Some(available) = &mut self.available {
            *available -= count;
        }
        Some(runs)
    }

    fn reserved_mut(&mut self, volume: &(impl FreeSpace + ?Sized)) -> &mut ClusterSet {
        self.reserved.get_or_insert_with(|| ClusterSet::new(volume.heap().end()))
    }

    /// Returns up to `count` free clusters: first those that look unwritten, and then those that hold data.
    fn choose(&mut self, volume: &(impl FreeSpace + ?Sized), count: usize) -> Vec<u32> {
        let end = end_on_medium(volume);
        // The volume may have shrunk since the last request.
        let start = end.min(*self.cursor.get_or_insert_with(|| unwritten_area(volume)));
        let mut chosen = Vec::new();
        let mut with_data = Vec::new();
        for cluster in (start..end).chain(FIRST_CLUSTER..start) {
            if !volume.is_free(cluster) || is_in(&self.reserved, cluster) {
                continue;
            }
            let may_skip = self.skipped < MAX_SKIPPED;
            if chosen.len() == count || (!may_skip && self.takes_only_blank) {
                break;
            }
            let is_trusted = !is_in(&self.distrusted, cluster);
            if !may_skip {
                if is_trusted {
                    chosen.push(cluster);
                }
            } else if looks_unwritten(volume.storage(), volume.heap(), cluster) {
                chosen.push(cluster);
            } else {
                self.skipped += 1;
                if is_trusted {
                    with_data.push(cluster);
                }
            }
        }
        if !self.takes_only_blank {
            // One free cluster between two used ones is what a wrong link leaves of a file. Those are taken last.
            let is_used = |cluster: u32| (FIRST_CLUSTER..end).contains(&cluster) && !volume.is_free(cluster);
            with_data.sort_by_key(|&cluster| is_used(cluster - 1) && is_used(cluster + 1));
            with_data.truncate(count - chosen.len());
            chosen.extend(with_data);
        }
        chosen
    }
}

fn is_in(set: &Option<ClusterSet>, cluster: u32) -> bool {
    set.as_ref().is_some_and(|set| set.contains(cluster))
}

/// Returns one past the last cluster that lies whole on the medium, which may be cut short.
fn end_on_medium(volume: &(impl FreeSpace + ?Sized)) -> u32 {
    let heap = volume.heap();
    heap.cluster_at(volume.storage().size().max(heap.data_offset)).unwrap_or(heap.end())
}

/// Returns a cluster after the last used one that looks unwritten. Failing that, it returns one halfway to the end.
fn unwritten_area(volume: &(impl FreeSpace + ?Sized)) -> u32 {
    let start = volume.last_used().map_or(FIRST_CLUSTER, |last| last + 1);
    let end = end_on_medium(volume);
    let is_unwritten = |cluster: u32| looks_unwritten(volume.storage(), volume.heap(), cluster);
    let mut probes = (0..=MAX_PROBE_SHIFT).map(|shift| start + (1 << shift) - 1).take_while(|&probe| probe < end);
    probes.find(|&probe| (probe..end.min(probe + UNWRITTEN_RUN)).all(is_unwritten)).unwrap_or(start.midpoint(end))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::storage::BLOCK;

    /// One character for each cluster from 2 on: `U` is used, `d` is free and holds data, and `.` is free and blank.
    struct Volume {
        map: &'static str,
        disk: Vec<u8>,
    }

    impl Volume {
        fn new(map: &'static str) -> Self {
            Self { map, disk: map.bytes().flat_map(|kind| [u8::from(kind != b'.'); BLOCK]).collect() }
        }
    }

    impl FreeSpace for Volume {
        fn heap(&self) -> Heap {
            crate::model::test_storage::heap(0, BLOCK as u32, self.map.len() as u32)
        }

        fn storage(&self) -> &dyn Storage {
            &self.disk
        }

        fn is_free(&self, cluster: u32) -> bool {
            self.map.as_bytes()[(cluster - FIRST_CLUSTER) as usize] != b'U'
        }

        fn last_used(&self) -> Option<u32> {
            self.map.rfind('U').map(|index| index as u32 + FIRST_CLUSTER)
        }

        fn usage(&self) -> Usage {
            let used = self.map.matches('U').count() as u32;
            Usage { used, free: self.map.len() as u32 - used, bad: 0 }
        }
    }

    fn take_one_by_one(space: &mut Space, volume: &Volume) -> Vec<u32> {
        std::iter::from_fn(|| space.allocate(volume, 1)).map(|runs| runs[0].start).collect()
    }

    #[test]
    fn blank_clusters_go_first_and_a_lone_cluster_between_used_ones_goes_last() {
        assert_eq!(take_one_by_one(&mut Space::default(), &Volume::new("UdUdd.U.")), [9, 7, 5, 6, 3]);
    }

    #[test]
    fn a_request_that_cannot_be_met_from_blank_clusters_takes_none_of_them() {
        let volume = Volume::new("Udd..");
        let mut space = Space::default();
        space.take_only_blank();
        assert_eq!(space.allocate(&volume, 3), None);
        let mut taken = take_one_by_one(&mut space, &volume);
        taken.sort_unstable();
        assert_eq!(taken, [5, 6]);
    }
}
