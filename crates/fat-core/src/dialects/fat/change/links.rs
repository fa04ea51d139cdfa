//! Collects changes to the FAT, and later writes them to every copy in a draft.

use crate::dialects::fat::record::fat_type::{FatType, Link};
use crate::dialects::fat::record::geometry::Geometry;
use crate::dialects::fat::volume::table::Table;
use crate::model::clusters::set::Run;
use crate::model::plan::draft::{Draft, Phase, Step};
use crate::model::plan::overlay::Overlay;
use crate::model::storage::read_salvaging;

/// One write never crosses a multiple of this many entries, which limits its size.
const MAX_ENTRIES_PER_WRITE: u32 = 1 << 16;

/// A new value for an entry of the FAT.
struct Change {
    index: u32,
    value: u32,
}

/// The changes of each phase.
#[derive(Default)]
pub(crate) struct PendingLinks([Vec<Change>; Phase::ALL.len()]);

impl PendingLinks {
    pub fn set_entry(&mut self, phase: Phase, index: u32, value: u32) {
        self.0[phase as usize].push(Change { index, value });
    }

    /// Sets the link of a cluster. `table` shows it at once.
    pub fn link(&mut self, table: &mut Table, phase: Phase, cluster: u32, link: Link) {
        if table.get(cluster) != link {
            table.set(cluster, link);
            self.set_entry(phase, cluster, table.fat_type.encode(link));
        }
    }

    /// Makes the runs one chain, whose last cluster gets `end`.
    pub fn link_runs(&mut self, table: &mut Table, phase: Phase, runs: &[Run], end: Link) {
        let mut clusters = runs.iter().cloned().flatten().peekable();
        while let Some(cluster) = clusters.next() {
            self.link(table, phase, cluster, clusters.peek().map_or(end, |&next| Link::Next(next)));
        }
    }

    /// Frees the runs in the last phase, when nothing leads to them any more.
    pub fn free_runs(&mut self, table: &mut Table, runs: &[Run]) {
        for cluster in runs.iter().cloned().flatten() {
            self.link(table, Phase::Last, cluster, Link::Free);
        }
    }

    /// Turns all pending changes into steps of the plan. Returns whether there were any.
    pub fn commit(&mut self, draft: &mut Draft, geometry: &Geometry) -> bool {
        let steps_before = draft.plan.steps.len();
        for (phase, changes) in Phase::ALL.into_iter().zip(std::mem::take(&mut self.0)) {
            let mut step = draft.open_step(phase);
            if !changes.is_empty() {
                write_to_all_copies(&mut step, draft, geometry, &changes);
            }
            draft.close_step(step);
        }
        draft.plan.steps.len() > steps_before
    }
}

fn write_to_all_copies(step: &mut Step, draft: &mut Draft, geometry: &Geometry, changes: &[Change]) {
    let share_a_write =
        |one: &Change, next: &Change| one.index + 1 == next.index && !next.index.is_multiple_of(MAX_ENTRIES_PER_WRITE);
    for copy in geometry.live_fats() {
        for neighbours in changes.chunk_by(share_a_write) {
            write_neighbours(step, &mut draft.overlay, geometry, copy, neighbours);
        }
        // A 12-bit entry can lie in two sectors. One copy must be whole while the other is half written.
        if geometry.fat_type == FatType::Fat12 {
            draft.close_step(std::mem::take(step));
        }
    }
}

/// Writes entries whose numbers follow each other. The bits that they do not own are read first, and kept.
fn write_neighbours(step: &mut Step, overlay: &mut Overlay, geometry: &Geometry, copy: u32, changes: &[Change]) {
    let fat_type = geometry.fat_type;
    let first = changes[0].index;
    let last = first + changes.len() as u32 - 1;
    // The buffer starts at an even entry, because two 12-bit entries share a byte.
    let base = first & !1;
    let span = fat_type.cell(first - base).start..fat_type.cell(last - base).end;
    let offset = geometry.fat_offset(copy) + fat_type.cell(first).start as u64;
    let mut bytes = vec![0; span.end];
    read_salvaging(overlay, offset, &mut bytes[span.clone()]);
    for change in changes {
        fat_type.update(&mut bytes, change.index - base, change.value);
    }
    step.write(overlay, offset, &bytes[span]);
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::dialects::fat::record::floppy::Floppy;

    #[test]
    fn a_fat12_link_goes_into_both_copies_and_keeps_the_bits_of_its_neighbours() {
        let geometry = Geometry::of_floppy(&Floppy::standard(1440 << 10).unwrap());
        let mut disk = vec![0xEE; 16 << 10];
        let mut draft = Draft::new(&disk);
        let mut links = PendingLinks::default();
        links.link(&mut Table::new(&geometry), Phase::Link, 3, Link::Next(0x123));
        assert!(links.commit(&mut draft, &geometry));
        let plan = draft.plan;
        drop(draft.overlay);
        plan.apply(&mut disk, &()).unwrap();
        for fat in [0x200, 0x1400] {
            assert_eq!(disk[fat + 3..fat + 7], [0xEE, 0x3E, 0x12, 0xEE]);
        }
    }
}
