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
use crate::operations::repair::session::{Phases, Session};

pub(super) fn scan(session: &mut Session) -> Result<()> {
    let heap = session.heap();
    let mut failures = unreadable_clusters(session.storage(), heap, session.observer)?;
    failures.retain(|&cluster, _| session.volume.editor().link_of(cluster) != Link::Bad);
    if failures.is_empty() {
        return Ok(());
    }
    for &cluster in failures.keys() {
        mark_if_free(session, cluster);
    }
    session.survey_watching(failures.keys().copied().map(single))?;
    for file in session.volume.files() {
        move_file(session, &file, &failures);
    }
    session.editor().commit();
    Ok(())
}

/// Keeps an unreadable cluster from being given out, and marks it as bad if no file has it.
fn mark_if_free(session: &mut Session, cluster: u32) {
    let message = format!("the free cluster {cluster} cannot be read");
    let offset = session.heap().cluster_offset(cluster);
    let finding = Finding::new(&kind::BAD_CLUSTER, offset, message).repair("mark it as bad");
    session.reserve(cluster);
    if session.editor().is_free(cluster) && session.log().propose(finding) {
        session.editor().link_runs(Phase::Link, &[single(cluster)], Link::Bad);
        session.editor().mark_used(Phase::Join, &[single(cluster)]);
    }
}

/// Moves a file off its unreadable clusters. `failures` has the number of unreadable sectors in each of those.
fn move_file(session: &mut Session, file: &SurveyedFile, failures: &BTreeMap<u32, u32>) {
    let mut runs = Vec::new();
    let mut replaced = Vec::new();
    for (position, cluster) in (0..).zip(file.runs.iter().cloned().flatten()) {
        if let Some(&sectors) = failures.get(&cluster)
            && let finding = describe(session, file, cluster, position, sectors)
            && let Some(good) = move_cluster(session, cluster, finding)
        {
            replaced.push(cluster);
            push_run(&mut runs, single(good));
        } else {
            push_run(&mut runs, single(cluster));
        }
    }
    if replaced.is_empty() {
        return;
    }
    session.set_extents(&file.entry, &file.runs, &runs, Phases::JOIN);
    for bad in replaced {
        session.editor().link_runs(Phase::Cut, &[single(bad)], Link::Bad);
    }
}

/// `position` is the number of the file's clusters that come before the unreadable one.
fn describe(session: &Session, file: &SurveyedFile, cluster: u32, position: u32, sectors: u32) -> Finding {
    let heap = session.heap();
    let sectors = counted(sectors, "sector");
    let message = format!("{sectors} of cluster {cluster} cannot be read");
    // Another attempt, or another reader, may still get the sector. So this waits for a person.
    Finding::new(&kind::BAD_CLUSTER, heap.cluster_offset(cluster), message)
        .at(session.path_of(file))
        .repair("move what can be read, and mark the cluster as bad")
        .safe_if(false)
        .leaves_damaged(format!("zeros stand for {sectors} in the cluster at byte {}", heap.bytes_in(position)))
}

/// Copies a cluster to a good one and returns that, if the repair is approved and there is room.
fn move_cluster(session: &mut Session, cluster: u32, finding: Finding) -> Option<u32> {
    if !session.log().propose(finding) {
        return None;
    }
    let Some(good) = session.allocate(1) else {
        session.log().retract(NO_ROOM);
        return None;
    };
    session.editor().copy_to_new_clusters(&[single(cluster)], &good);
    Some(good[0].start)
}
