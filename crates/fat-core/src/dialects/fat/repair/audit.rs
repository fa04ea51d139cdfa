//! Judges a finished plan as a whole, by what it would overwrite. It relies on nothing that the passes concluded.

use fat_content::Format;

use super::checker::Checker;
use crate::dialects::fat::check::survey::Survey;
use crate::dialects::fat::locate::agreement::{Agreement, FULL_SAMPLE};
use crate::dialects::fat::locate::proof::opens_contents;
use crate::dialects::fat::record::plausibility::Content;
use crate::dialects::fat::volume::directory::Directory;
use crate::model::clusters::ending::looks_unwritten;
use crate::model::layout::Origin;
use crate::model::storage::{BLOCK, find_block, read_array};

/// Why the plan must not be written, if it must not.
pub(crate) fn objection(checker: &Checker, origin: Origin, survey: &Survey) -> Option<&'static str> {
    if checker.editor.draft.plan.is_empty() {
        None
    } else if overwrites_contents(checker, origin, survey) {
        Some("the repairs would overwrite what may be a file or a directory")
    } else {
        (origin == Origin::Inferred && is_mostly_wrong(checker, survey))
            .then_some("under the layout that was worked out, most of the volume would still be wrong")
    }
}

fn overwrites_contents(checker: &Checker, origin: Origin, survey: &Survey) -> bool {
    let (geometry, medium) = (&checker.editor.geometry, checker.editor.draft.overlay.base);
    let is_inferred = origin == Origin::Inferred;
    // A directory in its place proves that all before the data area is the volume's own.
    let is_placed = !is_inferred && {
        let agreement = Agreement::of(medium, geometry, FULL_SAMPLE);
        agreement.directories + agreement.signatures > 0
    };
    let is_precious = |cluster: u32| {
        let opening = read_array::<32>(medium, geometry.cluster_offset(cluster));
        let holds_entries = || {
            let content = checker.scope().classify(&Directory::read(medium, geometry, vec![cluster]).bytes);
            survey.dir_of.contains_key(&cluster) && content != Content::Foreign
        };
        match is_inferred {
            true => opening.is_some() && !looks_unwritten(medium, geometry, cluster) && !holds_entries(),
            // Only the root is taken for a directory on the boot sector's word alone.
            false => {
                cluster == geometry.root_cluster
                    && opening.is_some_and(|it| Format::of_opening(&it).is_some())
                    && !holds_entries()
            }
        }
    };
    checker.editor.draft.plan.ranges().any(|range| {
        let tables = range.start.max(BLOCK as u64)..range.end.min(geometry.data_offset());
        let clusters =
            geometry.cluster_at(range.start.max(geometry.data_offset())).zip(geometry.cluster_at(range.end - 1));
        !is_placed && find_block(medium, tables, |_, block| opens_contents(block)).is_some()
            || clusters.is_some_and(|(first, last)| (first..=last).any(is_precious))
    })
}

/// Whether more is lost, damaged or left than there are entries without a fault.
fn is_mostly_wrong(checker: &Checker, survey: &Survey) -> bool {
    2 * checker.log.findings.iter().filter(|it| it.is_loss()).count() as u64 > survey.entries.max(2)
}
