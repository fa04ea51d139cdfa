//! Reads every cluster, and takes those that fail out of use.

use std::collections::BTreeMap;

use crate::error::Result;
use crate::model::clusters::chain::Link;
use crate::model::clusters::set::{push_run, single};
use crate::model::clusters::surface::unreadable_clusters;
use crate::model::dialect::repair::SurveyedFile;
use crate::model::findings::finding::Finding;
use crate::model::findings::kind;
use crate::model::findings::log::NO_ROOM;
use crate::model::plan::draft::Phase;
use crate::model::wording::counted;
use crate::operations::repair::session::Session;

pub(super) fn scan(session: &mut Session) -> Result<()> {
    let heap = session.heap();
    let mut failures = unreadable_clusters(session.storage(), heap, session.observer)?;
    failures.retain(|&cluster, _| session.volume.editor().link_of(cluster) != Link::Bad);
    if failures.is_empty() {
        return Ok(());
    }
    for &cluster in failures.keys() {
        let message = format!("the free cluster {cluster} cannot be read");
        let finding = Finding::new(&kind::BAD_CLUSTER, heap.cluster_offset(cluster), message).repair("mark it as bad");
        session.reserve(cluster);
        if session.editor().is_free(cluster) && session.log().propose(finding) {
            session.editor().link_runs(Phase::Link, &[single(cluster)], Link::Bad);
            session.editor().mark_used(Phase::Join, &[single(cluster)]);
        }
    }
    session.survey_watching(failures.keys().copied().map(single))?;
    session.volume.files().iter().for_each(|file| move_file(session, file, &failures));
    session.editor().commit();
    Ok(())
}

/// `failures` has the number of unreadable sectors of each cluster that has any.
fn move_file(session: &mut Session, file: &SurveyedFile, failures: &BTreeMap<u32, u32>) {
    let (heap, mut runs, mut replaced) = (session.heap(), Vec::new(), Vec::new());
    for (position, cluster) in (0..).zip(file.runs.iter().cloned().flatten()) {
        let replacement = failures.get(&cluster).and_then(|&count| {
            let sectors = counted(count, "sector");
            let message = format!("{sectors} of cluster {cluster} cannot be read");
            // Another attempt, or another reader, may still get the sector. So this waits for a person.
            let finding = Finding::new(&kind::BAD_CLUSTER, heap.cluster_offset(cluster), message)
                .at(session.path_of(file))
                .repair("move what can be read, and mark the cluster as bad")
                .safe_if(false)
                .leaves_damaged(format!(
                    "zeros stand for {sectors} in the cluster at byte {}",
                    heap.bytes_in(position)
                ));
            session.log().propose(finding).then_some(())?;
            let Some(good) = session.allocate(1) else {
                session.log().retract(NO_ROOM);
                return None;
            };
            session.editor().copy_to_new_clusters(&[single(cluster)], &good);
            replaced.push(single(cluster));
            Some(good[0].start)
        });
        push_run(&mut runs, single(replacement.unwrap_or(cluster)));
    }
    if !replaced.is_empty() {
        session.set_extents(&file.entry, &file.runs, &runs, [Phase::Join, Phase::Entry]);
        replaced.into_iter().for_each(|bad| session.editor().link_runs(Phase::Cut, &[bad], Link::Bad));
    }
}
