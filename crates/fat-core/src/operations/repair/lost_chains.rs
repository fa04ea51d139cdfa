//! Saves the clusters that, after every other repair, still belong to nothing.
//!
//! They are divided into files by deleted entries first, then by their links, and last where a known format starts.

use foldhash::HashSet;

use crate::error::Result;
use crate::model::clusters::chain::{End, Link};
use crate::model::clusters::ending::{Ending, are_zero, looks_unwritten, starts_known_format};
use crate::model::clusters::lost::LostChains;
use crate::model::clusters::set::{ClusterSet, Run, length, push_run, single};
use crate::model::entry::node::EntryMetadata;
use crate::model::findings::finding::Finding;
use crate::model::findings::kind;
use crate::model::findings::log::NO_ROOM;
use crate::model::observer::tick;
use crate::model::plan::draft::Phase;
use crate::model::storage::{is_zero, read_vec};
use crate::model::wording::counted;
use crate::operations::repair::deleted::{Candidate, DeletedEntries};
use crate::operations::repair::found_folder::FoundFolder;
use crate::operations::repair::session::Session;

struct LostFile<'d> {
    runs: Vec<Run>,
    end: End,
    /// Whether links or an entry show that these clusters were one file.
    is_file: bool,
    /// The deleted entry that has exactly these clusters.
    deleted: Option<&'d Candidate>,
}

pub(super) fn salvage(session: &mut Session, found: &mut FoundFolder) -> Result<()> {
    let (lost, heap) = (session.volume.lost_chains(), session.heap());
    if lost.chains.is_empty() {
        return Ok(());
    }
    let mut unassigned = ClusterSet::new(heap.end());
    lost.chains.iter().flat_map(|chain| &chain.runs).for_each(|run| unassigned.insert(run.clone()));
    if let Some(reason) = session.survey_gap() {
        let message = format!("no file that can be read has {}", counted(unassigned.count(), "allocated cluster"));
        session.log().leave(Finding::new(&kind::LOST_CHAIN, 0, message), reason);
        return Ok(());
    }
    let (deleted, obstacle) =
        (DeletedEntries::collect(session, |first| unassigned.contains(first)), session.hold_on_lost());
    let files = divide(session, &lost, &deleted, unassigned);
    let endings = session.endings();
    let can_restore =
        |file: &LostFile| file.deleted.is_some_and(|candidate| deleted.can_restore(candidate, &file.runs, &endings));
    let restorable: Vec<bool> = files.iter().map(can_restore).collect();
    let contents: Vec<(Vec<Run>, Vec<Run>)> = files.iter().map(|file| contents(session, file)).collect();
    let mut restored = HashSet::default();
    found.forget_directories();
    for (done, (file, (runs, missing))) in files.iter().zip(contents).enumerate() {
        tick(session.observer, "Saving lost chains", done as u64, files.len() as u64)?;
        let first = file.runs[0].start;
        let message =
            format!("a chain of {} at cluster {} belongs to no file", counted(length(&file.runs), "cluster"), first);
        let finding = Finding::new(&kind::LOST_CHAIN, heap.cluster_offset(first), message);
        let original = file.deleted.filter(|candidate| {
            restorable[done]
                && runs == file.runs
                && !session.options.free_lost
                && restored.insert((candidate.directory, &candidate.entry.name))
        });
        let reason_to_free = match () {
            () if runs.is_empty() => Some("free it, as it lies beyond the medium"),
            () if session.options.free_lost => Some("free it"),
            () if !file.is_file && are_zero(session.storage(), heap, &runs) => Some("free it, as it is all zeros"),
            () => None,
        };
        let repair = reason_to_free.unwrap_or(if original.is_some() { "restore its deleted entry" } else { "save it" });
        if !session.log().propose_unless(obstacle, finding.repair(repair)) {
            continue;
        } else if reason_to_free.is_some() {
            session.editor().free(&file.runs);
            continue;
        }
        let put_back = original.and_then(|original| {
            found.put_into(session, original.directory, &original.entry.name, original.entry.metadata)
        });
        let Some(paths) = put_back.map(|placed| vec![placed.path]).or_else(|| save(session, found, file, &runs)) else {
            session.log().retract(NO_ROOM);
            continue;
        };
        session.log().saved(paths);
        if runs.len() > 1 || !session.editor().has_bitmap() {
            session.editor().link_runs(Phase::Link, &runs, Link::End);
        }
        session.editor().free(&missing);
    }
    session.editor().commit();
    Ok(())
}

fn save(session: &mut Session, found: &mut FoundFolder, file: &LostFile, runs: &[Run]) -> Option<Vec<String>> {
    let (heap, entry) = (session.heap(), file.deleted.map(|candidate| &candidate.entry).filter(|_| runs == file.runs));
    // The deleted entry may be an older file's. Its size is believed only if that cuts off nothing but zeros.
    let size = entry.map(|entry| entry.metadata.size).filter(|&size| has_only_zeros_after(session, runs, size));
    found.keep_file(session, entry.map(|entry| &*entry.name), runs, size.unwrap_or(heap.bytes_in(length(runs))))
}

fn divide<'d>(
    session: &Session,
    lost: &LostChains,
    deleted: &'d DeletedEntries,
    mut unassigned: ClusterSet,
) -> Vec<LostFile<'d>> {
    let (heap, mut files) = (session.heap(), Vec::new());
    let mut assign = |runs: Vec<Run>, end: End, deleted: Option<&'d Candidate>| {
        if runs.iter().all(|run| unassigned.covers(run.clone())) {
            runs.iter().for_each(|run| unassigned.remove(run.clone()));
            files.push(LostFile { runs, end, is_file: true, deleted });
        }
    };
    for candidate in deleted.newest().into_iter().filter(|candidate| !candidate.entry.metadata.is_directory()) {
        let EntryMetadata { first, size, is_contiguous, .. } = candidate.entry.metadata;
        let needed = heap.clusters_for(size);
        if is_contiguous {
            // Only the entry says where such a file ends, so the data has to agree.
            let run = first..first.saturating_add(needed).min(heap.end());
            if needed > 0
                && run.len() == needed as usize
                && session.endings().judge(run.end - 1, size) != Ending::Contradicts
            {
                assign(vec![run], End::Proper, Some(candidate));
            }
        } else if let Some(chain) = lost
            .indices_at(first)
            .map(|index| &lost.chains[index])
            .find(|chain| chain.is_linked && chain.count == needed)
        {
            assign(chain.runs.clone(), chain.end, Some(candidate));
        }
    }
    // With a bitmap, a lone end mark may be all that is left of a deleted file's chain.
    let has_bitmap = session.volume.editor().has_bitmap();
    for chain in lost
        .chains
        .iter()
        .filter(|chain| chain.is_linked && (!has_bitmap || chain.count > 1 && chain.end == End::Proper))
    {
        assign(chain.runs.clone(), chain.end, None);
    }
    let mut rest: Vec<Run> = Vec::new();
    for cluster in unassigned.without(&ClusterSet::new(heap.end())).into_iter().flatten() {
        match rest.last_mut().filter(|run| run.end == cluster && !starts_known_format(session.storage(), heap, cluster))
        {
            Some(run) => run.end += 1,
            None => rest.push(single(cluster)),
        }
    }
    files.extend(rest.into_iter().map(|run| LostFile {
        runs: vec![run],
        end: End::Proper,
        is_file: false,
        deleted: None,
    }));
    files.sort_by_key(|file| file.runs[0].start);
    files
}

/// The clusters that hold a lost file's data, and those that lie beyond a truncated medium.
/// A free cluster that the chain leads to is most likely its last.
fn contents(session: &mut Session, file: &LostFile) -> (Vec<Run>, Vec<Run>) {
    let heap = session.heap();
    let limit =
        heap.cluster_at(session.volume.end_of_data().saturating_add(heap.bytes_in(1) - 1)).unwrap_or(heap.end());
    let (mut present, mut missing) = (Vec::new(), Vec::new());
    for run in &file.runs {
        push_run(&mut present, run.start..run.end.min(limit));
        push_run(&mut missing, run.start.max(limit)..run.end);
    }
    if let End::Free(next) = file.end
        && present.last().is_some_and(|run| run.end == next)
        && !looks_unwritten(session.storage(), heap, next)
        && session.reserve(next)
    {
        push_run(&mut present, single(next));
    }
    (present, missing)
}

fn has_only_zeros_after(session: &Session, runs: &[Run], size: u64) -> bool {
    let slack = session.heap().bytes_in(length(runs)) - size;
    let end = runs.last().map_or(slack, |run| session.heap().cluster_offset(run.end));
    read_vec(session.storage(), end - slack, slack as usize).is_ok_and(|bytes| is_zero(&bytes))
}
