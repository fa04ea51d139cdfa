//! Follows each damaged file as if the other damaged files were not there.

use crate::model::clusters::chain::End;
use crate::model::clusters::set::{ClusterSet, Run, length};
use crate::model::dialect::repair::{Start, SurveyedFile};
use crate::operations::repair::claim::{Claim, Rival};
use crate::operations::repair::session::Session;

/// Any number of entries can name one long chain, so the steps along chains are limited. A volume gets this many,
/// and some more for each of its clusters.
const BASE_STEPS: u64 = 1 << 22;
const STEPS_PER_CLUSTER: u64 = 2;
/// To follow this many clusters in sequence costs one step.
const CLUSTERS_PER_STEP: u32 = 16;

/// Returns a claim for each file, which has no clusters of its own yet. `claimed` is unchanged when this returns.
pub(super) fn state_claims(
    session: &Session,
    files: Vec<SurveyedFile>,
    claimed: &mut ClusterSet,
    is_mid_run: impl Fn(u32) -> bool,
) -> Vec<Claim> {
    let editor = session.volume.editor();
    let heap = session.heap();
    let mut steps_left = BASE_STEPS + STEPS_PER_CLUSTER * u64::from(heap.clusters);
    let mut claims = Vec::with_capacity(files.len());
    for file in files {
        let metadata = file.entry.metadata;
        let needed = heap.clusters_for(metadata.size);
        let mut runs = Vec::new();
        let mut has_end_mark = false;
        let is_traced = steps_left > 0;
        if is_traced {
            has_end_mark = editor.trace(Start::from(&metadata), needed, claimed, &mut runs, &|_| true) == End::Proper;
        }
        for run in &runs {
            claimed.remove(run.clone());
        }
        steps_left = steps_left.saturating_sub(runs.len() as u64 + u64::from(length(&runs) / CLUSTERS_PER_STEP));

        let stated = if needed > 0 && length(&runs) == needed { Some(runs) } else { None };
        claims.push(Claim {
            needed,
            fits: stated.is_some() && has_end_mark,
            intrudes: intrudes(&file, stated.as_deref(), &is_mid_run),
            stated,
            own: Vec::new(),
            surplus: Vec::new(),
            end: End::Taken(metadata.first),
            is_refuted: false,
            shares_start_only: false,
            is_undecidable: false,
            is_traced,
            has_free_clusters: false,
            rival: Rival::Nobody,
            file,
        });
    }
    claims
}

/// Whether the file's entry or chain jumps into the middle of a run.
fn intrudes(file: &SurveyedFile, stated: Option<&[Run]>, is_mid_run: impl Fn(u32) -> bool) -> bool {
    if file.entry.metadata.is_contiguous {
        return false;
    }
    match stated {
        Some(runs) => runs.iter().any(|run| is_mid_run(run.start)),
        None => file.runs.iter().map(|run| run.start).chain(last_jump(file)).any(is_mid_run),
    }
}

/// Returns the cluster that stopped the file in the survey, if the file reaches it by a jump.
fn last_jump(file: &SurveyedFile) -> Option<u32> {
    match file.end {
        End::Taken(cluster) if file.runs.last().is_none_or(|run| run.end != cluster) => Some(cluster),
        _ => None,
    }
}
