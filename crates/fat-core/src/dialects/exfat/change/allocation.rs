//! The FAT and the bitmap of a volume that is being changed.

use crate::dialects::exfat::record::boot::{CLEAR_TO_ZERO, DIRTY, FLAGS_AT, PERCENT_AT};
use crate::dialects::exfat::volume::table::Table;
use crate::model::clusters::chain::FIRST_CLUSTER;
use crate::model::clusters::set::{ClusterSet, Run};
use crate::model::plan::draft::{Draft, Phase};
use crate::model::storage::{read_array, read_salvaging};

pub(crate) struct Allocation {
    /// Shows what is committed.
    pub table: Table,
    /// Shows every mark at once, committed or not.
    pub allocated: ClusterSet,
    /// Where the bitmap lies.
    pub bitmap: Vec<Run>,
    marks: Vec<(Phase, Run, bool)>,
}

impl Allocation {
    pub fn new(table: Table, allocated: ClusterSet, bitmap: Vec<Run>) -> Self {
        Self { table, allocated, bitmap, marks: Vec::new() }
    }

    pub fn mark(&mut self, phase: Phase, runs: &[Run], is_used: bool) {
        for run in runs {
            if is_used {
                self.allocated.insert(run.clone())
            } else {
                self.allocated.remove(run.clone())
            }
            match self.marks.last_mut() {
                Some(last) if (last.0, last.1.end, last.2) == (phase, run.start, is_used) => last.1.end = run.end,
                _ => self.marks.push((phase, run.clone(), is_used)),
            }
        }
    }

    pub fn set_entry(&self, draft: &mut Draft, phase: Phase, cluster: u32, value: u32) {
        draft.write(phase, self.table.geometry.entry_offset(cluster), &value.to_le_bytes());
    }

    /// Links the runs to each other, and the last to `then`.
    pub fn link_to(&self, draft: &mut Draft, phase: Phase, runs: &[Run], then: u32) {
        for (run, next) in runs.iter().zip(runs.iter().skip(1).map(|run| run.start).chain([then])) {
            let links: Vec<u8> = (run.start + 1..run.end).chain([next]).flat_map(u32::to_le_bytes).collect();
            draft.write(phase, self.table.geometry.entry_offset(run.start), &links);
        }
    }

    /// Raises or clears the dirty flag. Clearing also brings PercentInUse up to date, unless that is unknown.
    pub fn set_dirty(&self, draft: &mut Draft, phase: Phase, is_dirty: bool) {
        let Some(sector) = read_array::<512>(&draft.overlay, 0) else { return };
        draft.write(
            phase,
            FLAGS_AT as u64,
            &[sector[FLAGS_AT] & !((DIRTY | CLEAR_TO_ZERO) as u8) | if is_dirty { DIRTY as u8 } else { 0 }],
        );
        if !is_dirty && sector[PERCENT_AT] <= 100 {
            let percent = u64::from(self.allocated.count()) * 100 / u64::from(self.table.geometry.heap.clusters);
            draft.write(phase, PERCENT_AT as u64, &[percent as u8]);
        }
    }

    /// Turns all pending changes into steps of the plan. Returns whether there were any.
    pub fn commit(&mut self, draft: &mut Draft) -> bool {
        let (steps, heap, marks) = (draft.plan.steps.len(), self.table.geometry.heap, std::mem::take(&mut self.marks));
        for phase in Phase::ALL {
            let mut step = draft.open_step(phase);
            for (_, run, is_used) in marks.iter().filter(|mark| mark.0 == phase) {
                let bits = u64::from(run.start - FIRST_CLUSTER)..u64::from(run.end - FIRST_CLUSTER);
                let mut start = 0;
                for place in self.bitmap.iter().map(|run| heap.bytes_of(run)) {
                    let (from, to) =
                        ((bits.start / 8).max(start), bits.end.div_ceil(8).min(start + (place.end - place.start)));
                    if from < to {
                        let (offset, mut bytes) = (place.start + (from - start), vec![0; (to - from) as usize]);
                        read_salvaging(&draft.overlay, offset, &mut bytes);
                        for (first, byte) in (8 * from..).step_by(8).zip(&mut bytes) {
                            let mask =
                                0xFF << bits.start.saturating_sub(first) & 0xFF >> (first + 8).saturating_sub(bits.end);
                            *byte = if *is_used { *byte | mask } else { *byte & !mask };
                        }
                        step.write(&mut draft.overlay, offset, &bytes);
                    }
                    start += place.end - place.start;
                }
            }
            draft.close_step(step);
        }
        self.table.forget();
        draft.plan.steps.len() > steps
    }
}
