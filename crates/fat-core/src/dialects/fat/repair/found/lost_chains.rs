//! Saves the chains that, after every other repair, still belong to nothing.

use foldhash::HashMap;

use super::folder::{FoundFolder, Name};
use crate::dialects::fat::check::lost::{LostChain, LostChains};
use crate::dialects::fat::check::survey::Survey;
use crate::dialects::fat::record::fat_type::Link;
use crate::dialects::fat::repair::boot::truncation::end_of_data;
use crate::dialects::fat::repair::checker::{Checker, NO_ROOM, blind_spot};
use crate::dialects::fat::volume::deleted::deleted_entries;
use crate::dialects::fat::volume::table::End;
use crate::error::Result;
use crate::model::clusters::ending::looks_unwritten;
use crate::model::clusters::set::{Run, last_of, length, push_run, single};
use crate::model::findings::finding::Finding;
use crate::model::findings::kind;
use crate::model::observer::tick;
use crate::model::plan::draft::Phase;
use crate::model::storage::{is_zero, read_vec};
use crate::model::wording::counted;

pub(crate) fn salvage(checker: &mut Checker, found: &mut FoundFolder, survey: &mut Survey) -> Result<()> {
    let geometry = checker.editor.geometry;
    let lost = LostChains::collect(&checker.editor.table, &geometry, &mut survey.claimed);
    if lost.chains.is_empty() {
        return Ok(());
    } else if let Some(reason) = blind_spot(survey) {
        let count: u32 = lost.chains.iter().map(|chain| chain.count).sum();
        let finding = Finding::new(
            &kind::LOST_CHAIN,
            0,
            format!("no file that can be read has {}", counted(count, "allocated cluster")),
        );
        checker.log.leave(finding, reason);
        return Ok(());
    }
    let (names, obstacle) = (old_names(checker, survey, &lost), checker.hold_on_lost(survey));
    let chains: Vec<(Vec<Run>, Vec<Run>)> = lost.chains.iter().map(|chain| contents(checker, found, chain)).collect();
    for (done, (chain, (runs, missing))) in lost.chains.iter().zip(chains).enumerate() {
        tick(checker.observer, "Saving lost chains", done as u64, lost.chains.len() as u64)?;
        let frees = checker.options.free_lost || runs.is_empty();
        let message =
            format!("a chain of {} at cluster {} belongs to no file", counted(chain.count, "cluster"), chain.first());
        let repair = if runs.is_empty() {
            "free it, as it lies beyond the medium"
        } else if frees {
            "free it"
        } else {
            "save it"
        };
        if !checker.log.propose_unless(
            obstacle,
            Finding::new(&kind::LOST_CHAIN, geometry.cluster_offset(chain.first()), message).repair(repair),
        ) {
            continue;
        } else if frees {
            checker.editor.free(&chain.runs);
            continue;
        }
        let known = names.get(&chain.first()).filter(|(_, size)| geometry.clusters_for(*size) == length(&runs));
        let name = known.map_or(Name::Numbered, |(name, _)| Name::Known(name));
        // The deleted entry may be an older file's. Its size is believed only if that cuts off nothing but zeros.
        let size = known
            .map(|it| it.1)
            .filter(|&size| has_only_zeros_behind(checker, &runs, size))
            .map_or(geometry.bytes_in(length(&runs)), u64::from);
        let Some(paths) = found.keep_file(checker, survey, name, &runs, size) else {
            checker.log.retract(NO_ROOM);
            continue;
        };
        checker.log.saved(paths);
        if missing.is_empty() {
            last_of(&runs).into_iter().for_each(|last| checker.editor.link(Phase::Link, last, Link::End));
        } else {
            checker.editor.link_chain(Phase::Link, &runs, Link::End);
            checker.editor.free(&missing);
        }
    }
    Ok(())
}

/// The clusters that hold a chain's data, and those that lie beyond a truncated medium.
/// A free cluster that the chain leads to is most likely its last.
fn contents(checker: &Checker, found: &mut FoundFolder, chain: &LostChain) -> (Vec<Run>, Vec<Run>) {
    let geometry = &checker.editor.geometry;
    let limit = geometry.cluster_at(end_of_data(checker) + geometry.bytes_in(1) - 1).unwrap_or(geometry.end());
    let (mut present, mut missing) = (Vec::new(), Vec::new());
    for run in &chain.runs {
        push_run(&mut present, run.start..run.end.min(limit));
        push_run(&mut missing, run.start.max(limit)..run.end);
    }
    if let End::Free(next) = chain.end
        && present.last().is_some_and(|run| run.end == next)
        && !looks_unwritten(&checker.editor.draft.overlay, geometry, next)
        && found.space.take(&checker.editor, next)
    {
        push_run(&mut present, single(next));
    }
    (present, missing)
}

fn has_only_zeros_behind(checker: &Checker, runs: &[Run], size: u32) -> bool {
    let geometry = &checker.editor.geometry;
    let slack = geometry.bytes_in(length(runs)) - u64::from(size);
    let end = runs.last().map_or(slack, |run| geometry.cluster_offset(run.end));
    read_vec(&checker.editor.draft.overlay, end - slack, slack as usize).is_ok_and(|bytes| is_zero(&bytes))
}

/// The name and size of each deleted entry that points to a lost chain.
fn old_names(checker: &Checker, survey: &Survey, lost: &LostChains) -> HashMap<u32, (String, u32)> {
    let (geometry, page, mut names) = (&checker.editor.geometry, checker.options.code_page, HashMap::default());
    for dir in 0..survey.dirs.len() {
        let directory = survey.read(&checker.editor.draft.overlay, geometry, dir);
        for deleted in deleted_entries(directory.slots(), geometry, page).filter(|it| !it.short.is_directory()) {
            let (first, size) = (deleted.short.first_cluster(geometry.fat_type), deleted.short.size.get());
            if lost.starting_at(first).is_some_and(|chain| chain.count == geometry.clusters_for(size)) {
                names.insert(first, (deleted.name(page), size));
            }
        }
    }
    names
}
