//! Chooses free clusters for what a repair has to create.
//!
//! Free clusters can hold data: a deleted file, or a recording whose chain was never written. So the search
//! starts where the medium looks unwritten.

use super::editor::Editor;
use crate::check::ending::looks_unwritten;
use crate::record::fat_type::FIRST_CLUSTER;
use crate::volume::cluster_set::{ClusterSet, Run, push_run, single};

/// Copies may double what the volume holds, or take this much. A volume built to make more is left as it is.
const LEAST_COPY_BUDGET: u64 = 256 << 20;

#[derive(Default)]
pub(super) struct Space {
    cursor: Option<u32>,
    /// Free clusters that are not to be had: parts of files yet to be linked, and those that were given out.
    spoken_for: Option<ClusterSet>,
    /// The most that can be had, once a request has failed.
    most: Option<u32>,
    /// In clusters.
    copy_budget: Option<u32>,
}

impl Space {
    pub fn avoid(&mut self, spoken_for: ClusterSet) {
        (self.spoken_for, self.most) = (Some(spoken_for), None);
    }

    /// Whether this many more clusters may be copied.
    pub fn may_copy(&mut self, editor: &Editor, count: u32) -> bool {
        let budget = self.copy_budget.get_or_insert_with(|| {
            let usage = editor.table.usage();
            usage.used.max((LEAST_COPY_BUDGET / editor.geometry.bytes_in(1)) as u32).min(usage.free)
        });
        budget.checked_sub(count).map(|left| *budget = left).is_some()
    }

    /// Takes one particular free cluster, if it is to be had.
    pub fn take(&mut self, editor: &Editor, cluster: u32) -> bool {
        let spoken_for = self.spoken_for.get_or_insert_with(|| ClusterSet::new(editor.geometry.end()));
        let is_available = !spoken_for.contains(cluster);
        spoken_for.insert(single(cluster));
        is_available
    }

    pub fn allocate(&mut self, editor: &Editor, count: u32) -> Option<Vec<Run>> {
        if self.most.is_some_and(|most| most < count) {
            return None;
        }
        let (end, start) = (editor.geometry.end(), *self.cursor.get_or_insert_with(|| unwritten_area(editor)));
        let spoken_for = self.spoken_for.get_or_insert_with(|| ClusterSet::new(end));
        let (mut runs, mut found) = (Vec::new(), 0);
        for cluster in (start..end)
            .chain(FIRST_CLUSTER..start)
            .filter(|&it| editor.table.is_free(it) && !spoken_for.contains(it))
            .take(count as usize)
        {
            push_run(&mut runs, single(cluster));
            found += 1;
        }
        if found < count {
            self.most = Some(found);
            return None;
        }
        runs.iter().for_each(|run| spoken_for.insert(run.clone()));
        (self.cursor, self.most) = (runs.last().map(|run| run.end).or(self.cursor), self.most.map(|most| most - count));
        Some(runs)
    }
}

/// A cluster behind the last used one that looks unwritten; failing that, halfway to the end.
fn unwritten_area(editor: &Editor) -> u32 {
    let (start, end) = (editor.table.last_used().map_or(FIRST_CLUSTER, |last| last + 1), editor.geometry.end());
    let is_unwritten = |cluster: u32| looks_unwritten(&editor.overlay, &editor.geometry, cluster);
    let mut probes = (0..28).map(|shift| start + (1 << shift) - 1).take_while(|it| *it < end);
    probes.find(|&it| (it..end.min(it + 4)).all(is_unwritten)).unwrap_or(start.midpoint(end))
}
