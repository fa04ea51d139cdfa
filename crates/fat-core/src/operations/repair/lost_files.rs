//! Divides the lost clusters into files: by deleted entries first, then by their links, and last where a known format
//! starts.

use crate::model::clusters::chain::End;
use crate::model::clusters::ending::{Ending, starts_known_format};
use crate::model::clusters::lost::{LostChain, LostChains};
use crate::model::clusters::set::{ClusterSet, Run, single};
use crate::model::entry::node::EntryMetadata;
use crate::operations::repair::deleted::{Candidate, DeletedEntries};
use crate::operations::repair::session::Session;

pub(super) struct LostFile<'d> {
    pub runs: Vec<Run>,
    pub end: End,
    /// Whether links or an entry show that these clusters were one file.
    pub is_file: bool,
    /// The deleted entry that has exactly these clusters.
    pub deleted: Option<&'d Candidate>,
}

/// Returns the files in the order of their first clusters. `unassigned` are all clusters of the lost chains.
pub(super) fn divide<'d>(
    session: &Session,
    lost: &LostChains,
    deleted: &'d DeletedEntries,
    unassigned: ClusterSet,
) -> Vec<LostFile<'d>> {
    let mut division = Division { unassigned, files: Vec::new() };
    for candidate in deleted.newest() {
        let metadata = &candidate.entry.metadata;
        if metadata.is_directory() {
            continue;
        }
        if metadata.is_contiguous {
            if let Some(run) = contiguous_run_of(session, metadata) {
                division.assign(vec![run], End::Proper, Some(candidate));
            }
        } else if let Some(chain) = lost_chain_of(session, lost, metadata) {
            division.assign(chain.runs.clone(), chain.end, Some(candidate));
        }
    }
    let has_bitmap = session.volume.editor().has_bitmap();
    for chain in lost.chains.iter().filter(|chain| chain.is_linked) {
        // With a bitmap, a lone end mark may be all that is left of a deleted file's chain.
        if !has_bitmap || (chain.count > 1 && chain.end == End::Proper) {
            division.assign(chain.runs.clone(), chain.end, None);
        }
    }
    let Division { unassigned, mut files } = division;
    for run in split_at_signatures(session, &unassigned) {
        files.push(LostFile { runs: vec![run], end: End::Proper, is_file: false, deleted: None });
    }
    files.sort_by_key(|file| file.runs[0].start);
    files
}

struct Division<'d> {
    unassigned: ClusterSet,
    files: Vec<LostFile<'d>>,
}

impl<'d> Division<'d> {
    /// Makes a file of these clusters, if all of them are lost and no other file has one.
    fn assign(&mut self, runs: Vec<Run>, end: End, deleted: Option<&'d Candidate>) {
        if !runs.iter().all(|run| self.unassigned.covers(run.clone())) {
            return;
        }
        for run in &runs {
            self.unassigned.remove(run.clone());
        }
        self.files.push(LostFile { runs, end, is_file: true, deleted });
    }
}

/// Returns the clusters of a deleted contiguous file. Only the entry says where it ends, so the data has to agree.
fn contiguous_run_of(session: &Session, metadata: &EntryMetadata) -> Option<Run> {
    let heap = session.heap();
    let needed = heap.clusters_for(metadata.size);
    let run = metadata.first..metadata.first.saturating_add(needed).min(heap.end());
    if needed == 0 || run.len() != needed as usize {
        return None;
    }
    if session.endings().judge(run.end - 1, metadata.size) == Ending::Contradicts { None } else { Some(run) }
}

/// Returns the lost chain that has the start and the length of a deleted file.
fn lost_chain_of<'l>(session: &Session, lost: &'l LostChains, metadata: &EntryMetadata) -> Option<&'l LostChain> {
    let needed = session.heap().clusters_for(metadata.size);
    let mut chains = lost.indices_at(metadata.first).map(|index| &lost.chains[index]);
    chains.find(|chain| chain.is_linked && chain.count == needed)
}

/// Returns the clusters as runs. A new run also begins where a cluster starts with the signature of a format.
fn split_at_signatures(session: &Session, clusters: &ClusterSet) -> Vec<Run> {
    let heap = session.heap();
    let mut runs: Vec<Run> = Vec::new();
    for cluster in clusters.without(&ClusterSet::new(heap.end())).into_iter().flatten() {
        match runs.last_mut() {
            Some(run) if run.end == cluster && !starts_known_format(session.storage(), heap, cluster) => run.end += 1,
            _ => runs.push(single(cluster)),
        }
    }
    runs
}
