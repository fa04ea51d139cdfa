//! Saves the chains that, after every other repair, still belong to nothing.

use foldhash::HashMap;

use super::editor::Phase;
use super::job::{Job, NO_ROOM, blind_spot};
use super::keeper::{Keeper, Name};
use super::truncation::end_of_data;
use crate::Result;
use crate::check::ending::looks_unwritten;
use crate::check::finding::Finding;
use crate::check::kind;
use crate::check::lost::{LostChain, LostChains};
use crate::check::survey::Survey;
use crate::observer::tick;
use crate::record::fat_type::Link;
use crate::storage::{is_zero, read_vec};
use crate::volume::cluster_set::{Run, last_of, length, push_run, single};
use crate::volume::deleted::deleted_entries;
use crate::volume::table::End;
use crate::wording::counted;

pub(super) fn salvage(job: &mut Job, keeper: &mut Keeper, survey: &mut Survey) -> Result<()> {
    let geometry = job.editor.geometry;
    let lost = LostChains::collect(&job.editor.table, &geometry, &mut survey.claimed);
    if lost.chains.is_empty() {
        return Ok(());
    } else if let Some(reason) = blind_spot(survey) {
        let count: u32 = lost.chains.iter().map(|chain| chain.count).sum();
        let finding = Finding::new(
            &kind::LOST_CHAIN,
            0,
            format!("no file that can be read has {}", counted(count, "allocated cluster")),
        );
        job.ledger.leave(finding, reason);
        return Ok(());
    }
    let (names, obstacle) = (old_names(job, survey, &lost), job.hold_on_lost(survey));
    let chains: Vec<(Vec<Run>, Vec<Run>)> = lost.chains.iter().map(|chain| contents(job, keeper, chain)).collect();
    for (done, (chain, (runs, missing))) in lost.chains.iter().zip(chains).enumerate() {
        tick(job.observer, "Saving lost chains", done as u64, lost.chains.len() as u64)?;
        let frees = job.options.free_lost || runs.is_empty();
        let message =
            format!("a chain of {} at cluster {} belongs to no file", counted(chain.count, "cluster"), chain.first());
        let repair = if runs.is_empty() {
            "free it, as it lies beyond the medium"
        } else if frees {
            "free it"
        } else {
            "save it"
        };
        if !job.ledger.propose_unless(
            obstacle,
            Finding::new(&kind::LOST_CHAIN, geometry.cluster_offset(chain.first()), message).repair(repair),
        ) {
            continue;
        } else if frees {
            job.editor.free(&chain.runs);
            continue;
        }
        let known = names.get(&chain.first()).filter(|(_, size)| geometry.clusters_for(*size) == length(&runs));
        let name = known.map_or(Name::Numbered, |(name, _)| Name::Known(name));
        // The deleted entry may be an older file's. Its size is believed only if that cuts off nothing but zeros.
        let size = known
            .map(|it| it.1)
            .filter(|&size| has_only_zeros_behind(job, &runs, size))
            .map_or(geometry.bytes_in(length(&runs)), u64::from);
        let Some(paths) = keeper.keep_file(job, survey, name, &runs, size) else {
            job.ledger.retract(NO_ROOM);
            continue;
        };
        job.ledger.saved(paths);
        if missing.is_empty() {
            last_of(&runs).into_iter().for_each(|last| job.editor.link(Phase::Link, last, Link::End));
        } else {
            job.editor.link_chain(Phase::Link, &runs, Link::End);
            job.editor.free(&missing);
        }
    }
    Ok(())
}

/// The clusters that hold a chain's data, and those that lie beyond a truncated medium.
/// A free cluster that the chain leads to is most likely its last.
fn contents(job: &Job, keeper: &mut Keeper, chain: &LostChain) -> (Vec<Run>, Vec<Run>) {
    let geometry = &job.editor.geometry;
    let limit = geometry.cluster_at(end_of_data(job) + geometry.bytes_in(1) - 1).unwrap_or(geometry.end());
    let (mut present, mut missing) = (Vec::new(), Vec::new());
    for run in &chain.runs {
        push_run(&mut present, run.start..run.end.min(limit));
        push_run(&mut missing, run.start.max(limit)..run.end);
    }
    if let End::Free(next) = chain.end
        && present.last().is_some_and(|run| run.end == next)
        && !looks_unwritten(&job.editor.overlay, geometry, next)
        && keeper.space.take(&job.editor, next)
    {
        push_run(&mut present, single(next));
    }
    (present, missing)
}

fn has_only_zeros_behind(job: &Job, runs: &[Run], size: u32) -> bool {
    let geometry = &job.editor.geometry;
    let slack = geometry.bytes_in(length(runs)) - u64::from(size);
    let end = runs.last().map_or(slack, |run| geometry.cluster_offset(run.end));
    read_vec(&job.editor.overlay, end - slack, slack as usize).is_ok_and(|bytes| is_zero(&bytes))
}

/// The name and size of each deleted entry that points to a lost chain.
fn old_names(job: &Job, survey: &Survey, lost: &LostChains) -> HashMap<u32, (String, u32)> {
    let (geometry, page, mut names) = (&job.editor.geometry, job.options.code_page, HashMap::default());
    for dir in 0..survey.dirs.len() {
        let directory = survey.read(&job.editor.overlay, geometry, dir);
        for deleted in deleted_entries(directory.slots(), geometry, page).filter(|it| !it.short.is_directory()) {
            let (first, size) = (deleted.short.first_cluster(geometry.fat_type), deleted.short.size.get());
            if lost.starting_at(first).is_some_and(|chain| chain.count == geometry.clusters_for(size)) {
                names.insert(first, (deleted.name(page), size));
            }
        }
    }
    names
}
