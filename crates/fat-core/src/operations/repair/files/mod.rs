//! Repairs the chains of files.
//!
//! It first decides whose each cluster is (`cross_links`), and then looks for the rest of each short file (`rejoin`).
//! Each file is then completed, cut, or given a copy of the clusters that it shares.

mod completing;
mod cutting;
mod describe;
mod file_repair;
mod sharing;

use self::describe::describe;
use self::file_repair::{FileRepair, RoundFacts};
use crate::error::Result;
use crate::model::clusters::chain::{End, Link};
use crate::model::clusters::lost::LostChains;
use crate::model::clusters::set::{ClusterSet, Run, last_of, single};
use crate::model::observer::tick;
use crate::model::plan::draft::Phase;
use crate::operations::repair::cross_links::resolve;
use crate::operations::repair::found_folder::FoundFolder;
use crate::operations::repair::rejoin::{Damage, rejoin};
use crate::operations::repair::session::Session;

pub(super) fn repair(session: &mut Session, found: &mut FoundFolder) -> Result<()> {
    let Some((damage, mut claimed)) = find_damage(session)? else { return Ok(()) };
    let rejoined = rejoin(session, &damage, &mut claimed);
    let (_, _, space) = session.volume.parts();
    space.avoid(claimed);
    found.forget_directories();
    distrust_free_clusters(session, &damage);

    let twins = damage.claims.iter().filter(|claim| claim.is_twin()).count();
    let round = RoundFacts {
        lost: &damage.lost,
        explains_everything: rejoined.explains_everything,
        is_single_move: twins == 1 && session.volume.lost_directories().is_empty(),
        hold_on_lost: session.hold_on_lost(),
    };
    for (done, (claim, rest)) in damage.claims.iter().zip(rejoined.rests).enumerate() {
        tick(session.observer, "Repairing files", done as u64, damage.claims.len() as u64)?;
        let finding = describe(claim).at(session.path_of(&claim.file));
        FileRepair { session, found, claim, finding, round: &round }.run(rest);
    }
    if !session.log().has_errors_left() && !session.options.free_lost {
        // The leftovers become lost chains, and so are saved with the others.
        for run in rejoined.leftovers {
            session.editor().link_runs(Phase::Link, &[run], Link::End);
        }
    }
    session.editor().commit();
    session.volume.survey(None)
}

/// Returns the damaged files and all clusters that are proven to have an owner, unless no file is damaged.
pub(super) fn find_damage(session: &mut Session) -> Result<Option<(Damage, ClusterSet)>> {
    let cleared_blocks = session.volume.take_cleared_blocks();
    if !survey_all_parties(session)? {
        return Ok(None);
    }
    let mut claimed = session.volume.claimed().clone();
    let files = session.volume.files();
    let mut lost = lost_chains(session, &mut claimed);
    let claims = resolve(session, files, &lost, &mut claimed);
    // Where a file is not bound by links, resolving can give up clusters that the survey had claimed.
    if session.volume.editor().has_bitmap() {
        lost = lost_chains(session, &mut claimed);
    }
    Ok(Some((Damage { claims, lost, cleared_blocks }, claimed)))
}

/// Nothing is taken for lost while the survey may have missed its owner.
fn lost_chains(session: &Session, claimed: &mut ClusterSet) -> LostChains {
    if session.survey_gap().is_some() {
        return LostChains::default();
    }
    session.volume.editor().unclaimed_chains(claimed)
}

/// Makes sure that the survey has every party to every cross-link. Returns whether any file is damaged.
fn survey_all_parties(session: &mut Session) -> Result<bool> {
    let heap = session.heap();
    let files = session.volume.files();
    let mut watched: Vec<Run> = session.volume.contested().iter().copied().map(single).collect();
    // A contiguous file stops at the first cluster that is taken, and may cover more files after that.
    for metadata in files.iter().map(|file| &file.entry.metadata) {
        if metadata.is_contiguous && heap.has_cluster(metadata.first) {
            let end = metadata.first.saturating_add(heap.clusters_for(metadata.size)).min(heap.end());
            watched.push(metadata.first..end);
        }
    }
    if watched.is_empty() {
        return Ok(!files.is_empty());
    }
    session.survey_watching(watched.into_iter())?;
    Ok(true)
}

/// Where the table has lost the clusters of a file, a free cluster that holds data may be that file's.
fn distrust_free_clusters(session: &mut Session, damage: &Damage) {
    let is_dirty = session.volume.is_dirty();
    let (editor, _, space) = session.volume.parts();
    let mut doubtful = damage.cleared_blocks.clone();
    for claim in damage.claims.iter().filter(|claim| claim.missing() > 0 && !claim.fits) {
        let free_target = if let End::Free(cluster) = claim.end { Some(cluster) } else { None };
        for start in last_of(&claim.own).into_iter().chain(free_target) {
            doubtful.push(editor.table_block_of(start));
            doubtful.push(start..start.saturating_add(claim.missing()).saturating_add(1));
        }
    }
    space.distrust(editor, &doubtful, is_dirty);
}
