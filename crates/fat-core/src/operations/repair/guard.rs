//! Judges a finished plan as a whole, by what it would overwrite. It relies on nothing that the passes concluded.

use std::ops::Range;

use fat_content::Format;

use crate::model::clusters::ending::{looks_unwritten, starts_known_format};
use crate::model::dialect::repair::Repairable;
use crate::model::layout::Origin;
use crate::model::storage::{BLOCK, find_block};

/// Returns the reason why the plan must not be written, if there is one.
pub(super) fn objection(volume: &dyn Repairable) -> Option<&'static str> {
    if volume.editor().draft().plan.is_empty() {
        None
    } else if overwrites_contents(volume) {
        Some("the repairs would overwrite what may be a file or a directory")
    } else if volume.origin() == Origin::Inferred && is_mostly_wrong(volume) {
        Some("under the layout that was worked out, most of the volume would still be wrong")
    } else {
        None
    }
}

fn overwrites_contents(volume: &dyn Repairable) -> bool {
    let heap = volume.editor().heap();
    let draft = volume.editor().draft();
    let medium = draft.overlay.base.medium();
    let is_inferred = volume.origin() == Origin::Inferred;
    let assumed_structures = volume.assumed_structures();
    let is_layout_confirmed = !is_inferred && volume.is_layout_confirmed();
    let may_hold_file_data = |cluster: u32| {
        let may_be_file = if is_inferred {
            heap.cluster_offset(cluster) < medium.size() && !looks_unwritten(medium, heap, cluster)
        } else {
            assumed_structures.iter().any(|run| run.contains(&cluster)) && starts_known_format(medium, heap, cluster)
        };
        may_be_file && !volume.holds_structure(cluster)
    };
    for range in draft.plan.ranges() {
        if !is_layout_confirmed && has_contents_among_tables(volume, &range) {
            return true;
        }
        if let Some(first) = heap.cluster_at(range.start.max(heap.data_offset))
            && let Some(last) = heap.cluster_at(range.end - 1)
            && (first..=last).any(may_hold_file_data)
        {
            return true;
        }
    }
    false
}

/// Whether a file or a directory starts in the part of `range` that lies between the boot sector and the clusters.
fn has_contents_among_tables(volume: &dyn Repairable, range: &Range<u64>) -> bool {
    let medium = volume.editor().draft().overlay.base.medium();
    let tables = range.start.max(BLOCK as u64)..range.end.min(volume.editor().heap().data_offset);
    let starts_contents =
        |_, block: &[u8; BLOCK]| Format::of_opening(block).is_some() || volume.starts_directory(block);
    find_block(medium, tables, starts_contents).is_some()
}

/// Whether more is lost, damaged or left than there are entries without a fault.
fn is_mostly_wrong(volume: &dyn Repairable) -> bool {
    let losses = volume.log().findings.iter().filter(|finding| finding.is_loss()).count() as u64;
    2 * losses > volume.entry_count().max(2)
}
