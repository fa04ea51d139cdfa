//! Judges a finished plan as a whole, by what it would overwrite. It relies on nothing that the passes concluded.

use fat_content::Format;

use super::job::Job;
use crate::check::ending::looks_unwritten;
use crate::check::finding::{Effect, Status};
use crate::check::kind;
use crate::check::survey::Survey;
use crate::storage::{BLOCK, find_block, read_array};
use crate::volume::agreement::{Agreement, FULL_SAMPLE};
use crate::volume::directory::Directory;
use crate::volume::locate::Origin;
use crate::volume::plausibility::Content;
use crate::volume::proof::opens_contents;

/// Why the plan must not be written, if it must not.
pub(super) fn objection(job: &Job, origin: Origin, survey: &Survey) -> Option<&'static str> {
    if job.editor.plan.is_empty() {
        None
    } else if overwrites_contents(job, origin, survey) {
        Some("the repairs would overwrite what may be a file or a directory")
    } else {
        (origin == Origin::Inferred && is_mostly_wrong(job, survey))
            .then_some("under the layout that was worked out, most of the volume would still be wrong")
    }
}

fn overwrites_contents(job: &Job, origin: Origin, survey: &Survey) -> bool {
    let (geometry, medium) = (&job.editor.geometry, job.editor.overlay.base);
    let is_inferred = origin == Origin::Inferred;
    // A directory in its place proves that all before the data area is the volume's own.
    let is_placed = !is_inferred && {
        let agreement = Agreement::of(medium, geometry, FULL_SAMPLE);
        agreement.directories + agreement.signatures > 0
    };
    let is_precious = |cluster: u32| {
        let opening = read_array::<32>(medium, geometry.cluster_offset(cluster));
        let holds_entries = || {
            let content = job.scope().classify(&Directory::read(medium, geometry, vec![cluster]).bytes);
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
    job.editor.plan.ranges().any(|range| {
        let tables = range.start.max(BLOCK as u64)..range.end.min(geometry.data_offset());
        let clusters =
            geometry.cluster_at(range.start.max(geometry.data_offset())).zip(geometry.cluster_at(range.end - 1));
        !is_placed && find_block(medium, tables, |_, block| opens_contents(block)).is_some()
            || clusters.is_some_and(|(first, last)| (first..=last).any(is_precious))
    })
}

/// Whether more is lost, damaged or left than there are entries without a fault.
fn is_mostly_wrong(job: &Job, survey: &Survey) -> bool {
    let is_wrong = |it: &&crate::Finding| {
        let is_beyond_repair = it.status == Status::Left && it.reason.is_some();
        is_beyond_repair || matches!(it.effect, Some(Effect::Damaged(_))) || it.kind == &kind::LOST_CHAIN
    };
    2 * job.ledger.findings.iter().filter(is_wrong).count() as u64 > survey.entries.max(2)
}
