//! Reads every cluster, and takes those that fail out of use.

use super::checker::{Checker, NO_ROOM};
use crate::dialects::exfat::volume::table::BAD;
use crate::error::Result;
use crate::model::clusters::chain::Link;
use crate::model::clusters::set::{runs_of, single};
use crate::model::clusters::space::FreeSpace;
use crate::model::clusters::surface::unreadable_clusters;
use crate::model::findings::finding::Finding;
use crate::model::findings::kind;
use crate::model::plan::draft::Phase;
use crate::model::wording::counted;

pub(super) fn scan(checker: &mut Checker) -> Result<()> {
    let heap = checker.editor.heap();
    let mut failures = unreadable_clusters(checker.editor.storage(), heap, checker.observer)?;
    failures.retain(|&it, _| checker.editor.allocation.table.get(checker.editor.storage(), it) != Link::Bad);
    let survey = checker.survey_watching(failures.keys().copied().map(single))?;
    checker.protect(&survey);
    for &cluster in failures.keys() {
        let finding = Finding::new(
            &kind::BAD_CLUSTER,
            heap.cluster_offset(cluster),
            format!("the free cluster {cluster} cannot be read"),
        );
        if checker.space.take(&checker.editor, cluster)
            && checker.editor.is_free(cluster)
            && checker.log.propose(finding.repair("mark it as bad"))
        {
            checker.editor.allocation.set_entry(&mut checker.editor.draft, Phase::Data, cluster, BAD);
            checker.editor.allocation.mark(Phase::Link, &[single(cluster)], true);
        }
    }
    for file in &survey.files {
        let mut clusters: Vec<u32> = file.runs.iter().cloned().flatten().collect();
        for (position, cluster) in clusters.iter_mut().enumerate() {
            let Some(sectors) = failures.get(cluster).map(|&it| counted(it, "sector")) else { continue };
            let finding = Finding::new(
                &kind::BAD_CLUSTER,
                heap.cluster_offset(*cluster),
                format!("{sectors} of cluster {cluster} cannot be read"),
            );
            let damage = format!("zeros stand for {sectors} in the cluster at byte {}", heap.bytes_in(position as u32));
            let finding = finding
                .at(survey.path_in(file.dir, &file.name))
                .repair("move what can be read, and mark the cluster as bad");
            match checker
                .log
                .propose(finding.safe_if(false).leaves_damaged(damage))
                .then(|| checker.space.allocate(&checker.editor, 1))
            {
                Some(Some(good)) => {
                    let bad = std::mem::replace(cluster, good[0].start);
                    checker.editor.draft.copy_clusters(heap, &[single(bad)], &good);
                    checker.editor.allocation.mark(Phase::Link, &good, true);
                    checker.editor.allocation.set_entry(&mut checker.editor.draft, Phase::Cut, bad, BAD);
                }
                Some(None) => checker.log.retract(NO_ROOM),
                None => {}
            }
        }
        Some(runs_of(clusters))
            .filter(|it| *it != file.runs)
            .into_iter()
            .for_each(|runs| checker.editor.set_extents(&file.entry, file.metadata, &runs));
    }
    checker.editor.commit();
    Ok(())
}
