//! Judges a finished plan as a whole, by what it would overwrite. It relies on nothing that the passes concluded.

use fat_content::Format;

use crate::model::clusters::ending::{looks_unwritten, starts_known_format};
use crate::model::dialect::repair::Repairable;
use crate::model::layout::Origin;
use crate::model::storage::{BLOCK, find_block};

/// Why the plan must not be written, if it must not.
pub(super) fn objection(volume: &dyn Repairable) -> Option<&'static str> {
    if volume.editor().draft().plan.is_empty() {
        None
    } else if overwrites_contents(volume) {
        Some("the repairs would overwrite what may be a file or a directory")
    } else {
        (volume.origin() == Origin::Inferred && is_mostly_wrong(volume))
            .then_some("under the layout that was worked out, most of the volume would still be wrong")
    }
}

fn overwrites_contents(volume: &dyn Repairable) -> bool {
    let (heap, draft) = (volume.editor().heap(), volume.editor().draft());
    let (medium, is_inferred, assumed) =
        (draft.overlay.base.medium(), volume.origin() == Origin::Inferred, volume.assumed_structures());
    let is_confirmed = !is_inferred && volume.is_layout_confirmed();
    let is_precious = |cluster: u32| {
        let may_be_file = match is_inferred {
            true => heap.cluster_offset(cluster) < medium.size() && !looks_unwritten(medium, heap, cluster),
            false => assumed.iter().any(|run| run.contains(&cluster)) && starts_known_format(medium, heap, cluster),
        };
        may_be_file && !volume.holds_structure(cluster)
    };
    let starts_contents =
        |_, block: &[u8; BLOCK]| Format::of_opening(block).is_some() || volume.starts_directory(block);
    draft.plan.ranges().any(|range| {
        let tables = range.start.max(BLOCK as u64)..range.end.min(heap.data_offset);
        let clusters = heap.cluster_at(range.start.max(heap.data_offset)).zip(heap.cluster_at(range.end - 1));
        !is_confirmed && find_block(medium, tables, starts_contents).is_some()
            || clusters.is_some_and(|(first, last)| (first..=last).any(is_precious))
    })
}

/// Whether more is lost, damaged or left than there are entries without a fault.
fn is_mostly_wrong(volume: &dyn Repairable) -> bool {
    2 * volume.log().findings.iter().filter(|finding| finding.is_loss()).count() as u64 > volume.entry_count().max(2)
}
