//! Entries of the FAT that are yet to go into a draft, and into every copy.

use crate::dialects::fat::record::fat_type::{FatType, Link};
use crate::dialects::fat::record::geometry::Geometry;
use crate::dialects::fat::volume::table::Table;
use crate::model::clusters::set::Run;
use crate::model::plan::draft::{Draft, Phase, Step};
use crate::model::plan::overlay::Overlay;
use crate::model::storage::read_salvaging;

/// For each phase, entries and their new values.
#[derive(Default)]
pub(crate) struct PendingLinks([Vec<(u32, u32)>; Phase::ALL.len()]);

impl PendingLinks {
    pub fn set_entry(&mut self, phase: Phase, index: u32, value: u32) {
        self.0[phase as usize].push((index, value));
    }

    /// `table` shows the link at once.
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

    /// Turns all pending changes into steps of the plan. Returns whether there were any.
    pub fn commit(&mut self, draft: &mut Draft, geometry: &Geometry) -> bool {
        let steps = draft.plan.steps.len();
        for (phase, entries) in Phase::ALL.into_iter().zip(std::mem::take(&mut self.0)) {
            let mut step = draft.open_step(phase);
            for copy in geometry.live_fats().filter(|_| !entries.is_empty()) {
                for neighbours in entries.chunk_by(|one, next| one.0 + 1 == next.0 && next.0 % 65536 != 0) {
                    write(&mut step, &mut draft.overlay, geometry, copy, neighbours);
                }
                // A 12-bit entry can straddle two sectors. One copy must be whole while the other is torn.
                if geometry.fat_type == FatType::Fat12 {
                    draft.close_step(std::mem::take(&mut step));
                }
            }
            draft.close_step(step);
        }
        draft.plan.steps.len() > steps
    }
}

/// Writes entries whose numbers follow each other.
fn write(step: &mut Step, overlay: &mut Overlay, geometry: &Geometry, copy: u32, entries: &[(u32, u32)]) {
    let (fat_type, first) = (geometry.fat_type, entries[0].0);
    let (even, last) = (first & !1, first + entries.len() as u32 - 1);
    let (start, span) = (
        geometry.fat_offset(copy) + fat_type.cell(even).start as u64,
        fat_type.cell(first - even).start..fat_type.cell(last - even).end,
    );
    let mut bytes = vec![0; span.end + 4];
    read_salvaging(overlay, start + span.start as u64, &mut bytes[span.clone()]);
    entries.iter().for_each(|&(index, value)| fat_type.update(&mut bytes, index - even, value));
    step.write(overlay, start + span.start as u64, &bytes[span]);
}
