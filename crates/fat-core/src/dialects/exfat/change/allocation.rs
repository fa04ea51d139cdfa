//! The FAT and the bitmap of a volume that is being changed.

use std::ops::Range;

use crate::dialects::exfat::record::boot::{BootSector, CLEAR_TO_ZERO, DIRTY, FLAGS_AT, PERCENT_AT};
use crate::dialects::exfat::volume::table::{Table, encode_run};
use crate::model::clusters::chain::FIRST_CLUSTER;
use crate::model::clusters::set::{ClusterSet, Run};
use crate::model::plan::draft::{Draft, Phase, Step};
use crate::model::plan::overlay::Overlay;
use crate::model::storage::{read_array, read_salvaging};

/// A change to the bitmap that is not committed yet.
struct Mark {
    phase: Phase,
    run: Run,
    is_used: bool,
}

pub(crate) struct Allocation {
    /// The table shows only the links that are committed.
    pub table: Table,
    /// This set shows each mark at once, before it is committed.
    pub allocated: ClusterSet,
    /// The clusters that hold the bitmap.
    pub bitmap: Vec<Run>,
    marks: Vec<Mark>,
}

impl Allocation {
    pub fn new(table: Table, allocated: ClusterSet, bitmap: Vec<Run>) -> Self {
        Self { table, allocated, bitmap, marks: Vec::new() }
    }

    pub fn mark_used(&mut self, phase: Phase, runs: &[Run]) {
        for run in runs {
            self.allocated.insert(run.clone());
            self.add_mark(Mark { phase, run: run.clone(), is_used: true });
        }
    }

    pub fn mark_free(&mut self, phase: Phase, runs: &[Run]) {
        for run in runs {
            self.allocated.remove(run.clone());
            self.add_mark(Mark { phase, run: run.clone(), is_used: false });
        }
    }

    fn add_mark(&mut self, mark: Mark) {
        if let Some(last) = self.marks.last_mut()
            && last.phase == mark.phase
            && last.is_used == mark.is_used
            && last.run.end == mark.run.start
        {
            last.run.end = mark.run.end;
        } else {
            self.marks.push(mark);
        }
    }

    pub fn set_entry(&self, draft: &mut Draft, phase: Phase, cluster: u32, value: u32) {
        draft.write(phase, self.table.geometry.entry_offset(cluster), &value.to_le_bytes());
    }

    /// Links the runs to each other, and the last to `then`.
    pub fn link_to(&self, draft: &mut Draft, phase: Phase, runs: &[Run], then: u32) {
        for (index, run) in runs.iter().enumerate() {
            let next = runs.get(index + 1).map_or(then, |next_run| next_run.start);
            draft.write(phase, self.table.geometry.entry_offset(run.start), &encode_run(run, next));
        }
    }

    /// Sets or clears the dirty flag. Clearing it also brings `PercentInUse` up to date, unless that is unknown.
    pub fn set_dirty(&self, draft: &mut Draft, phase: Phase, is_dirty: bool) {
        let Some(sector) = read_array::<{ size_of::<BootSector>() }>(&draft.overlay, 0) else { return };
        // All the flags lie in the low byte of their field.
        let mut flags = sector[FLAGS_AT] & !((DIRTY | CLEAR_TO_ZERO) as u8);
        if is_dirty {
            flags |= DIRTY as u8;
        }
        draft.write(phase, FLAGS_AT as u64, &[flags]);
        if !is_dirty && sector[PERCENT_AT] <= 100 {
            draft.write(phase, PERCENT_AT as u64, &[self.table.geometry.percent_in_use(self.allocated.count())]);
        }
    }

    /// Turns all pending changes into steps of the plan. Returns whether there were any.
    pub fn commit(&mut self, draft: &mut Draft) -> bool {
        let steps_before = draft.plan.steps.len();
        let marks = std::mem::take(&mut self.marks);
        for phase in Phase::ALL {
            let mut step = draft.open_step(phase);
            for mark in marks.iter().filter(|mark| mark.phase == phase) {
                self.write_mark(&mut step, &mut draft.overlay, mark);
            }
            draft.close_step(step);
        }
        self.table.forget();
        draft.plan.steps.len() > steps_before
    }

    /// Writes a mark to each run of the bitmap that holds some of its bits.
    fn write_mark(&self, step: &mut Step, overlay: &mut Overlay, mark: &Mark) {
        let bits = u64::from(mark.run.start - FIRST_CLUSTER)..u64::from(mark.run.end - FIRST_CLUSTER);
        // These positions count bytes from the start of the bitmap.
        let mut part_start = 0;
        for run in &self.bitmap {
            let place = self.table.geometry.heap.bytes_of(run);
            let part_end = part_start + (place.end - place.start);
            let touched = (bits.start / 8).max(part_start)..bits.end.div_ceil(8).min(part_end);
            if !touched.is_empty() {
                let offset = place.start + (touched.start - part_start);
                let mut bytes = vec![0; (touched.end - touched.start) as usize];
                read_salvaging(overlay, offset, &mut bytes);
                for (position, byte) in touched.zip(&mut bytes) {
                    let mask = mask_in_byte(&bits, position);
                    *byte = if mark.is_used { *byte | mask } else { *byte & !mask };
                }
                step.write(overlay, offset, &bytes);
            }
            part_start = part_end;
        }
    }
}

/// Returns those of `bits` that lie in the byte at `position` of the bitmap. The range must touch that byte.
fn mask_in_byte(bits: &Range<u64>, position: u64) -> u8 {
    let first_bit = 8 * position;
    let from_start = u8::MAX << bits.start.saturating_sub(first_bit);
    let before_end = u8::MAX >> (first_bit + 8).saturating_sub(bits.end);
    from_start & before_end
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::dialects::exfat::record::boot::Geometry;
    use crate::model::clusters::set::single;

    #[test]
    fn the_lowest_bit_of_the_bitmap_stands_for_cluster_2() {
        let disk = vec![0; 1 << 20];
        let mut draft = Draft::new(&disk);
        let mut allocation = Allocation::new(Table::new(Geometry::SMALL), ClusterSet::new(2002), vec![single(2)]);
        allocation.mark_used(Phase::Link, &[single(2), 8..19]);
        allocation.mark_free(Phase::Last, &[single(11)]);
        assert!(allocation.commit(&mut draft));
        let bitmap = read_array(&draft.overlay, Geometry::SMALL.heap.data_offset);
        assert_eq!(bitmap, Some([0b1100_0001, 0b1111_1101, 0b0000_0001, 0]));
    }
}
