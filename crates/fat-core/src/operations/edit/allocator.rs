//! Hands out free clusters: for everything one after the other if that fits, and else for each file in one piece.

use std::collections::BTreeSet;

use crate::model::clusters::heap::Heap;
use crate::model::clusters::set::{Run, push_run};
use crate::model::entry::placement::SPARE_CLUSTERS;

pub(crate) struct Allocator {
    /// The length and the start of each free run.
    runs: BTreeSet<(u32, u32)>,
    /// The volume's last clusters, which go last.
    spare: Run,
    is_roomy: bool,
}

impl Allocator {
    pub fn new(heap: Heap, mut free: Vec<Run>, wanted: u32) -> Self {
        let mut spare = 0..0;
        if let Some(last) = free.last_mut().filter(|run| run.end == heap.end()) {
            spare = last.start.max(last.end.saturating_sub(SPARE_CLUSTERS as u32))..last.end;
            last.end = spare.start;
        }
        let runs: BTreeSet<_> =
            free.into_iter().filter(|run| !run.is_empty()).map(|run| (run.end - run.start, run.start)).collect();
        Self { is_roomy: runs.last().is_some_and(|run| run.0 >= wanted), runs, spare }
    }

    /// The caller has made sure that there are enough.
    pub fn take(&mut self, mut count: u32) -> Vec<Run> {
        let mut taken = Vec::new();
        while count > 0 {
            let fitting = self.runs.range((count, 0)..).next().filter(|_| !self.is_roomy);
            let Some((length, start)) = fitting.or(self.runs.last()).copied() else { break };
            let used = count.min(length);
            self.runs.remove(&(length, start));
            self.runs.extend(Some((length - used, start + used)).filter(|pair| pair.0 > 0));
            // The small holes stay as they are, and with them the deleted files in them.
            if self.is_roomy {
                self.runs.retain(|run| run.1 == start + used);
            }
            taken.push(start..start + used);
            count -= used;
        }
        taken.push(self.spare.start..self.spare.start + count);
        self.spare.start += count;
        taken.sort_unstable_by_key(|run| run.start);
        let mut runs = Vec::new();
        taken.into_iter().for_each(|run| push_run(&mut runs, run));
        runs
    }
}
