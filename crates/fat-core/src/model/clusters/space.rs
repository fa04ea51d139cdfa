//! Chooses free clusters for what a repair has to create.
//!
//! Free clusters can hold data: a deleted file, or a recording whose chain was never written. So clusters
//! that look unwritten go first.

use super::chain::{FIRST_CLUSTER, Usage};
use super::ending::looks_unwritten;
use super::heap::Heap;
use super::set::{ClusterSet, Run, runs_of, single};
use crate::model::storage::Storage;

/// Copies may double what the volume holds, or take this much. A volume built to make more is left as it is.
const LEAST_COPY_BUDGET: u64 = 256 << 20;

/// How many free clusters that hold data are skipped before they are taken after all.
const MAX_PASSED: u32 = 1 << 16;

/// A volume under repair, as far as taking clusters goes.
pub(crate) trait FreeSpace {
    fn heap(&self) -> Heap;
    fn storage(&self) -> &dyn Storage;
    fn is_free(&self, cluster: u32) -> bool;
    fn last_used(&self) -> Option<u32>;
    fn usage(&self) -> Usage;
}

#[derive(Default)]
pub(crate) struct Space {
    cursor: Option<u32>,
    /// Free clusters that are not to be had: parts of files yet to be linked, and those that were given out.
    spoken_for: Option<ClusterSet>,
    /// The most that can be had, once a request has failed.
    most: Option<u32>,
    /// In clusters.
    copy_budget: Option<u32>,
    /// Free clusters that were skipped because they hold data.
    passed: u32,
    /// Whether those are never to be had.
    wants_blank: bool,
    /// Where those are not to be had, since the table has lost what is in use.
    distrusted: Option<ClusterSet>,
}

impl Space {
    /// Where the layout is an inference, "free" is one too, and only blank clusters are proven to hold nothing.
    pub fn new(wants_blank: bool) -> Self {
        Self { wants_blank, ..Self::default() }
    }

    pub fn take_only_blank(&mut self) {
        self.wants_blank = true;
    }

    /// Takes note that the table calls clusters free which are not. A power cut does that only to the `doubtful` ones,
    /// which were being written. Any other damage may reach further, so that only blank clusters are safe.
    pub fn distrust(&mut self, volume: &(impl FreeSpace + ?Sized), doubtful: &[Run], is_dirty: bool) {
        let end = volume.heap().end();
        let mut runs = doubtful.to_vec();
        runs.sort_unstable_by_key(|run| run.start);
        let mut done = 0;
        for run in runs {
            self.wants_blank |= !is_dirty;
            self.distrusted.get_or_insert_with(|| ClusterSet::new(end)).insert(run.start.max(done)..run.end.min(end));
            done = done.max(run.end);
        }
    }

    pub fn avoid(&mut self, spoken_for: ClusterSet) {
        (self.spoken_for, self.most) = (Some(spoken_for), None);
    }

    /// Whether this many more clusters may be copied.
    pub fn may_copy(&mut self, volume: &(impl FreeSpace + ?Sized), count: u32) -> bool {
        let budget = self.copy_budget.get_or_insert_with(|| {
            let usage = volume.usage();
            usage.used.max((LEAST_COPY_BUDGET / volume.heap().bytes_in(1)) as u32).min(usage.free)
        });
        budget.checked_sub(count).map(|left| *budget = left).is_some()
    }

    /// Takes one particular free cluster, if it is to be had.
    pub fn take(&mut self, volume: &(impl FreeSpace + ?Sized), cluster: u32) -> bool {
        let spoken_for = self.spoken_for.get_or_insert_with(|| ClusterSet::new(volume.heap().end()));
        let is_available = !spoken_for.contains(cluster);
        spoken_for.insert(single(cluster));
        is_available
    }

    pub fn allocate(&mut self, volume: &(impl FreeSpace + ?Sized), count: u32) -> Option<Vec<Run>> {
        if self.most.is_some_and(|most| most < count) {
            return None;
        }
        let end = end_on_medium(volume);
        // The volume may have shrunk since the last request.
        let start = end.min(*self.cursor.get_or_insert_with(|| unwritten_area(volume)));
        let spoken_for = self.spoken_for.get_or_insert_with(|| ClusterSet::new(volume.heap().end()));
        let free = || {
            (start..end)
                .chain(FIRST_CLUSTER..start)
                .filter(|&cluster| volume.is_free(cluster) && !spoken_for.contains(cluster))
        };
        let (mut chosen, mut written) = (Vec::new(), Vec::new());
        for cluster in free() {
            let is_choosy = self.passed < MAX_PASSED;
            let is_distrusted = self.distrusted.as_ref().is_some_and(|set| set.contains(cluster));
            if chosen.len() == count as usize || !is_choosy && self.wants_blank {
                break;
            } else if is_choosy && !looks_unwritten(volume.storage(), volume.heap(), cluster) {
                self.passed += 1;
                written.extend((!is_distrusted).then_some(cluster));
            } else if is_choosy || !is_distrusted {
                chosen.push(cluster);
            }
        }
        // One free cluster between two used ones is what a wrong link leaves of a file. Those are taken last.
        let is_used = |cluster: u32| (FIRST_CLUSTER..end).contains(&cluster) && !volume.is_free(cluster);
        written.sort_by_key(|&cluster| is_used(cluster - 1) && is_used(cluster + 1));
        chosen.extend(written.into_iter().take(if self.wants_blank { 0 } else { count as usize - chosen.len() }));
        let (found, runs) = (chosen.len() as u32, runs_of(chosen));
        if found < count {
            self.most = Some(found);
            return None;
        }
        runs.iter().for_each(|run| spoken_for.insert(run.clone()));
        (self.cursor, self.most) = (runs.last().map(|run| run.end).or(self.cursor), self.most.map(|most| most - count));
        Some(runs)
    }
}

/// One past the last cluster that lies whole on the medium, which may be cut short.
fn end_on_medium(volume: &(impl FreeSpace + ?Sized)) -> u32 {
    let heap = volume.heap();
    heap.cluster_at(volume.storage().size().max(heap.data_offset)).unwrap_or(heap.end())
}

/// A cluster after the last used one that looks unwritten; failing that, halfway to the end.
fn unwritten_area(volume: &(impl FreeSpace + ?Sized)) -> u32 {
    let (start, end) = (volume.last_used().map_or(FIRST_CLUSTER, |last| last + 1), end_on_medium(volume));
    let is_unwritten = |cluster: u32| looks_unwritten(volume.storage(), volume.heap(), cluster);
    let mut probes = (0..28).map(|shift| start + (1 << shift) - 1).take_while(|number| *number < end);
    probes.find(|&probe| (probe..end.min(probe + 4)).all(is_unwritten)).unwrap_or(start.midpoint(end))
}
