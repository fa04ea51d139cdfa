//! Reads every cluster, and takes those that fail out of use.

use foldhash::HashMap;

use super::editor::Phase;
use super::job::{Job, NO_ROOM};
use super::keeper::Keeper;
use crate::Result;
use crate::check::finding::Finding;
use crate::check::kind;
use crate::check::survey::File;
use crate::observer::tick;
use crate::record::fat_type::Link;
use crate::storage::read_salvaging;
use crate::volume::cluster_set::{ClusterSet, single};
use crate::wording::counted;

const BYTES_PER_READ: u32 = 1 << 20;

pub(super) fn scan(job: &mut Job, keeper: &mut Keeper) -> Result<()> {
    let (geometry, failures) = (job.editor.geometry, find_failures(job)?);
    let mut watched = ClusterSet::new(geometry.end());
    let mut clusters: Vec<u32> = failures.keys().copied().collect();
    clusters.sort_unstable();
    for cluster in clusters {
        watched.insert(single(cluster));
        keeper.space.take(&job.editor, cluster);
        let finding = Finding::new(
            &kind::BAD_CLUSTER,
            geometry.cluster_offset(cluster),
            format!("the free cluster {cluster} cannot be read"),
        );
        if job.editor.table.is_free(cluster) && job.ledger.propose(finding.repair("mark it as bad")) {
            job.editor.link(Phase::Link, cluster, Link::Bad);
        }
    }
    if !failures.is_empty() {
        let survey = job.survey_watching(&watched)?;
        survey.files.iter().for_each(|file| move_file(job, keeper, file, survey.path_of(file), &failures));
    }
    Ok(())
}

/// The clusters that are not marked bad yet, each with the number of its blocks that cannot be read.
fn find_failures(job: &Job) -> Result<HashMap<u32, u32>> {
    let (geometry, mut failures) = (&job.editor.geometry, HashMap::default());
    let (step, mut buffer) = (BYTES_PER_READ / geometry.cluster_size(), Vec::new());
    for first in geometry.cluster_numbers().step_by(step as usize) {
        tick(job.observer, "Scanning the surface", first.into(), geometry.end().into())?;
        buffer.resize(geometry.bytes_in(step.min(geometry.end() - first)) as usize, 0);
        for at in read_salvaging(&job.editor.overlay, geometry.cluster_offset(first), &mut buffer) {
            let cluster = first + at as u32 / geometry.cluster_size();
            if job.editor.table.get(cluster) != Link::Bad {
                *failures.entry(cluster).or_default() += 1;
            }
        }
    }
    Ok(failures)
}

fn move_file(job: &mut Job, keeper: &mut Keeper, file: &File, path: String, failures: &HashMap<u32, u32>) {
    let mut previous = None;
    for (position, mut cluster) in file.runs.iter().cloned().flatten().enumerate() {
        if let Some(&blocks) = failures.get(&cluster) {
            let (geometry, sectors) = (job.editor.geometry, counted(blocks, "sector"));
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
            match job.ledger.propose(finding).then(|| keeper.space.allocate(&job.editor, 1)) {
                Some(Some(good)) => {
                    let (editor, bad) = (&mut job.editor, std::mem::replace(&mut cluster, good[0].start));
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
                Some(None) => job.ledger.retract(NO_ROOM),
                None => {}
            }
        }
        previous = Some(cluster);
    }
}
