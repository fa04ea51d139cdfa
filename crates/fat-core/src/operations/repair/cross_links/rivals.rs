//! Names who has the cluster that stops each file, and records what that shows about the file.

use crate::model::clusters::chain::End;
use crate::model::clusters::ending::{Ending, Endings};
use crate::model::clusters::set::Run;
use crate::model::entry::node::EntryMetadata;
use crate::model::entry::time::Moment;
use crate::operations::repair::claim::{Claim, Rival};
use crate::operations::repair::evidence::has_free_cluster;
use crate::operations::repair::owners::{Owner, Owners};
use crate::operations::repair::session::Session;

pub(super) fn name_rivals(session: &Session, claims: &mut [Claim]) {
    let files = Owners::new(claims.iter().map(|claim| claim.own.iter().chain(&claim.surplus)));
    let directories = directory_owners(session);
    let endings = session.endings();
    for claim in claims.iter_mut() {
        let Some(stated) = &claim.stated else { continue };
        claim.is_refuted =
            claim.intrudes || has_free_cluster(session.volume.editor(), stated) || has_data_after_size(claim, &endings);
    }
    for index in 0..claims.len() {
        let End::Taken(cluster) = claims[index].end else { continue };
        let owner = files.of(cluster);
        claims[index].rival = match owner {
            Some(owner) if owner.index == index => Rival::Itself,
            Some(owner) => rival_file(session, &endings, &claims[index], &claims[owner.index]),
            None => match directories.of(cluster) {
                Some(directory) => Rival::Owner(session.directory_path(directory.index)),
                None => Rival::Owner(format!("cluster {cluster}")),
            },
        };
        if let Some(Owner { index: owner, position: 0 }) = owner
            && claims[index].own.is_empty()
        {
            mark_shared_start(session, claims, index, owner);
        }
        if matches!(claims[index].rival, Rival::Owner(_)) {
            claims[index].is_refuted = true;
        }
    }
}

fn directory_owners(session: &Session) -> Owners {
    let ids = 0..session.volume.directory_count();
    let chains: Vec<Vec<Run>> = ids.map(|id| session.volume.directory(id).runs).collect();
    Owners::new(chains.iter().map(|runs| runs.iter()))
}

/// Whether a contiguous file has data after its size, on a volume where the other files have zeros there.
fn has_data_after_size(claim: &Claim, endings: &Endings) -> bool {
    claim.metadata().is_contiguous
        && claim.stated.as_ref().is_some_and(|stated| claim.ending(endings, stated) == Ending::Contradicts)
}

/// Returns what `other`, which has kept the cluster, is to `claim`.
fn rival_file(session: &Session, endings: &Endings, claim: &Claim, other: &Claim) -> Rival {
    let path = session.path_of(&other.file);
    if claim.fits && are_twins(session, claim.metadata(), other.metadata()) {
        return Rival::Twin(path);
    }
    let fits_too = claim.fits && !has_data_after_size(claim, endings);
    let is_no_worse = claim.stated.is_some() && !other.fits && !claim.intrudes;
    if fits_too || is_no_worse { Rival::Equal(path) } else { Rival::Owner(path) }
}

/// Records what it means that the file `index` has no clusters, because it starts where the file `owner` does.
fn mark_shared_start(session: &Session, claims: &mut [Claim], index: usize, owner: usize) {
    claims[index].shares_start_only = claims[owner].needed != claims[index].needed;
    if owner != index
        && claims[owner].metadata().size == claims[index].metadata().size
        && !are_twins(session, claims[owner].metadata(), claims[index].metadata())
    {
        claims[owner].is_undecidable = true;
        claims[index].is_undecidable = true;
    }
}

/// Whether two entries describe one file, because they have the same start, size and times. Some drivers set the time
/// of creation anew when they move a file, so after a power cut that time is not compared.
fn are_twins(session: &Session, one: &EntryMetadata, other: &EntryMetadata) -> bool {
    let stamp = |time: Option<Moment>| time.map(|moment| moment.stamp);
    if one.first != other.first || one.size != other.size || stamp(one.modified) != stamp(other.modified) {
        return false;
    }
    session.volume.is_dirty() || (one.created.is_some() && stamp(one.created) == stamp(other.created))
}
