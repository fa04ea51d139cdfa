//! Decides which clusters each damaged file keeps, in whatever order the survey met the files.
//!
//! All their claims are withdrawn and made again by strength of evidence. Files whose whole chain fits their size
//! go first. The others take no more than they need, and yield a cluster that they jump into where a neighbour
//! runs into it in sequence. Last, each takes what nobody wanted.

mod rivals;
mod stated;
mod strength;

use foldhash::{HashMap, HashSet};

use crate::model::clusters::chain::{End, Link};
use crate::model::clusters::lost::LostChains;
use crate::model::clusters::set::{ClusterSet, Run};
use crate::model::dialect::repair::{Editor, Start, SurveyedFile};
use crate::operations::repair::claim::Claim;
use crate::operations::repair::evidence::{has_free_cluster, is_garbled};
use crate::operations::repair::session::Session;

/// Returns the claims of the files that need a repair.
/// `claimed` starts as the survey left it, and ends with the clusters that each file keeps.
pub(super) fn resolve(
    session: &Session,
    files: Vec<SurveyedFile>,
    lost: &LostChains,
    claimed: &mut ClusterSet,
) -> Vec<Claim> {
    let editor = session.volume.editor();
    let heap = session.heap();
    let disputed = withdraw_claims(session, &files, claimed);
    let is_mid_run = |cluster: u32| {
        heap.has_cluster(cluster)
            && (disputed.contains(cluster - 1) || !editor.is_free(cluster - 1))
            && editor.link_of(cluster - 1) == Link::Next(cluster)
    };
    let mut claims = stated::state_claims(session, files, claimed, is_mid_run);
    strength::sort_by_strength(session, &mut claims, lost, claimed);

    grant_fitting_chains(&mut claims, claimed);
    grant_uncontested_starts(editor, &mut claims, claimed, is_mid_run);
    grant_unwanted_rests(editor, &mut claims, claimed);
    grant_surplus(editor, &mut claims, claimed);
    drop_garbled_jumps(editor, &mut claims, claimed);

    rivals::name_rivals(session, &mut claims);
    for claim in &mut claims {
        claim.has_free_clusters = !claim.metadata().is_contiguous && has_free_cluster(editor, &claim.own);
    }
    claims.retain(needs_repair);
    claims
}

/// Takes the clusters of these files out of `claimed`, and returns them. Directories and tables keep theirs.
fn withdraw_claims(session: &Session, files: &[SurveyedFile], claimed: &mut ClusterSet) -> ClusterSet {
    let mut disputed = ClusterSet::new(session.heap().end());
    for run in files.iter().flat_map(|file| &file.runs) {
        disputed.insert(run.clone());
        claimed.remove(run.clone());
    }
    for run in session.volume.structures() {
        claimed.insert(run);
    }
    disputed
}

/// A chain that fits is granted whole or not at all, before any file takes a part of one.
fn grant_fitting_chains(claims: &mut [Claim], claimed: &mut ClusterSet) {
    for claim in claims {
        if claim.fits
            && let Some(runs) = &claim.stated
            && claimed.insert_if_new(runs)
        {
            claim.own = runs.clone();
            claim.end = End::Proper;
        }
    }
}

/// Follows each other file until it jumps into the middle of a run, or to the first cluster of another file.
fn grant_uncontested_starts(
    editor: &dyn Editor,
    claims: &mut [Claim],
    claimed: &mut ClusterSet,
    is_mid_run: impl Fn(u32) -> bool,
) {
    let starts: HashSet<u32> = claims.iter().map(|claim| claim.metadata().first).collect();
    for claim in claims.iter_mut().filter(|claim| claim.end != End::Proper) {
        let start = Start::from(claim.metadata());
        let starts_other_file = |cluster: u32| cluster != start.cluster && starts.contains(&cluster);
        let admit = |cluster: u32| claim.fits || (!is_mid_run(cluster) && !starts_other_file(cluster));
        claim.end = editor.trace(start, claim.needed, claimed, &mut claim.own, &admit);
    }
}

/// Lets each short file go on into the clusters that it has yielded, if nobody has taken them.
fn grant_unwanted_rests(editor: &dyn Editor, claims: &mut [Claim], claimed: &mut ClusterSet) {
    for claim in claims.iter_mut().filter(|claim| claim.missing() > 0) {
        if let End::Taken(cluster) = claim.end {
            let start = Start { cluster, is_contiguous: claim.metadata().is_contiguous };
            claim.end = editor.trace(start, claim.missing(), claimed, &mut claim.own, &|_| true);
        }
    }
}

/// What lies beyond a file's size comes last, because it has no claim against a file that needs it.
fn grant_surplus(editor: &dyn Editor, claims: &mut [Claim], claimed: &mut ClusterSet) {
    for claim in claims.iter_mut().filter(|claim| claim.missing() == 0) {
        if let End::Taken(cluster) = claim.end {
            let start = Start { cluster, is_contiguous: claim.metadata().is_contiguous };
            claim.end = editor.trace_surplus(start, claimed, &mut claim.surplus);
        }
    }
}

/// Ends each short chain where it first jumps by a link in a garbled block. Such a link can lead anywhere.
fn drop_garbled_jumps(editor: &dyn Editor, claims: &mut [Claim], claimed: &mut ClusterSet) {
    let mut garbled: HashMap<Run, bool> = HashMap::default();
    let mut is_in_garbled_block = |cluster: u32| {
        *garbled.entry(editor.table_block_of(cluster)).or_insert_with_key(|block| is_garbled(editor, block))
    };
    for claim in claims {
        if claim.missing() == 0 || claim.fits || claim.metadata().is_contiguous {
            continue;
        }
        let Some(index) = claim.own.iter().position(|run| is_in_garbled_block(run.end - 1)) else { continue };
        for run in claim.own.drain(index + 1..) {
            claimed.remove(run);
        }
        if claim.stated.is_none() {
            claim.end = End::Invalid(0);
        }
    }
}

fn needs_repair(claim: &Claim) -> bool {
    claim.end != End::Proper || claim.missing() > 0 || !claim.surplus.is_empty() || claim.has_free_clusters
}
