//! Reads every cluster, and takes those that fail out of use.

use foldhash::HashMap;

use crate::Result;
use crate::clusters::set::{ClusterSet, single};
use crate::fat::check::survey::File;
use crate::fat::record::fat_type::Link;
use crate::fat::repair::checker::{Checker, NO_ROOM};
use crate::fat::repair::found::folder::FoundFolder;
use crate::findings::finding::Finding;
use crate::findings::kind;
use crate::observer::tick;
use crate::plan::draft::Phase;
use crate::storage::read_salvaging;
use crate::wording::counted;

const BYTES_PER_READ: u32 = 1 << 20;

pub(crate) fn scan(checker: &mut Checker, found: &mut FoundFolder) -> Result<()> {
    let (geometry, failures) = (checker.editor.geometry, find_failures(checker)?);
    let mut watched = ClusterSet::new(geometry.end());
    let mut clusters: Vec<u32> = failures.keys().copied().collect();
    clusters.sort_unstable();
    for cluster in clusters {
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

/// The clusters that are not marked bad yet, each with the number of its blocks that cannot be read.
fn find_failures(checker: &Checker) -> Result<HashMap<u32, u32>> {
    let (geometry, mut failures) = (&checker.editor.geometry, HashMap::default());
    let (step, mut buffer) = (BYTES_PER_READ / geometry.cluster_size(), Vec::new());
    for first in geometry.cluster_numbers().step_by(step as usize) {
        tick(checker.observer, "Scanning the surface", first.into(), geometry.end().into())?;
        buffer.resize(geometry.bytes_in(step.min(geometry.end() - first)) as usize, 0);
        for at in read_salvaging(&checker.editor.draft.overlay, geometry.cluster_offset(first), &mut buffer) {
            let cluster = first + at as u32 / geometry.cluster_size();
            if checker.editor.table.get(cluster) != Link::Bad {
                *failures.entry(cluster).or_default() += 1;
            }
        }
    }
    Ok(failures)
}

fn move_file(checker: &mut Checker, found: &mut FoundFolder, file: &File, path: String, failures: &HashMap<u32, u32>) {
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
