//! Reads every cluster, and takes those that fail out of use.

use std::collections::BTreeMap;

use crate::dialects::fat::check::survey::File;
use crate::dialects::fat::record::fat_type::Link;
use crate::dialects::fat::repair::checker::{Checker, NO_ROOM};
use crate::dialects::fat::repair::found::folder::FoundFolder;
use crate::error::Result;
use crate::model::clusters::set::{ClusterSet, single};
use crate::model::clusters::surface::unreadable_clusters;
use crate::model::findings::finding::Finding;
use crate::model::findings::kind;
use crate::model::plan::draft::Phase;
use crate::model::wording::counted;

pub(crate) fn scan(checker: &mut Checker, found: &mut FoundFolder) -> Result<()> {
    let geometry = checker.editor.geometry;
    let mut failures = unreadable_clusters(&checker.editor.draft.overlay, (&geometry).into(), checker.observer)?;
    failures.retain(|&it, _| checker.editor.table.get(it) != Link::Bad);
    let mut watched = ClusterSet::new(geometry.end());
    for &cluster in failures.keys() {
        watched.insert(single(cluster));
        found.space.take(&checker.editor, cluster);
        let finding = Finding::new(
            &kind::BAD_CLUSTER,
            geometry.cluster_offset(cluster),
            format!("the free cluster {cluster} cannot be read"),
        );
        if checker.editor.table.is_free(cluster) && checker.log.propose(finding.repair("mark it as bad")) {
            checker.editor.link(Phase::Link, cluster, Link::Bad);
        }
    }
    if !failures.is_empty() {
        let survey = checker.survey_watching(&watched)?;
        survey.files.iter().for_each(|file| move_file(checker, found, file, survey.path_of(file), &failures));
    }
    Ok(())
}

fn move_file(checker: &mut Checker, found: &mut FoundFolder, file: &File, path: String, failures: &BTreeMap<u32, u32>) {
    let mut previous = None;
    for (position, mut cluster) in file.runs.iter().cloned().flatten().enumerate() {
        if let Some(&blocks) = failures.get(&cluster) {
            let (geometry, sectors) = (checker.editor.geometry, counted(blocks, "sector"));
            let finding = Finding::new(
                &kind::BAD_CLUSTER,
                geometry.cluster_offset(cluster),
                format!("{sectors} of cluster {cluster} cannot be read"),
            );
            let damage =
                format!("zeros stand for {sectors} in the cluster at byte {}", geometry.bytes_in(position as u32));
            // Another attempt, or another reader, may yet get the sector.
            let finding = finding
                .at(path.clone())
                .repair("move what can be read, and mark the cluster as bad")
                .safe_if(false)
                .leaves_damaged(damage);
            match checker.log.propose(finding).then(|| found.space.allocate(&checker.editor, 1)) {
                Some(Some(good)) => {
                    let (editor, bad) = (&mut checker.editor, std::mem::replace(&mut cluster, good[0].start));
                    editor.copy_clusters(&[single(bad)], &good);
                    editor.link(Phase::Link, cluster, editor.table.get(bad));
                    match previous {
                        Some(previous) => editor.link(Phase::Join, previous, Link::Next(cluster)),
                        None => editor.write_entry(
                            Phase::Entry,
                            file.offset,
                            file.entry.starting_at(cluster, geometry.fat_type),
                        ),
                    }
                    editor.link(Phase::Cut, bad, Link::Bad);
                }
                Some(None) => checker.log.retract(NO_ROOM),
                None => {}
            }
        }
        previous = Some(cluster);
    }
}
