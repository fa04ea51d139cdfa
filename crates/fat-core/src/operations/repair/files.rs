//! Repairs the chains of files, once it is known whose each cluster is.

use crate::error::Result;
use crate::model::clusters::chain::{End, Link};
use crate::model::clusters::ending::{Ending, are_zero};
use crate::model::clusters::lost::{LostChain, LostChains};
use crate::model::clusters::set::{ClusterSet, Run, extend_runs, last_of, length, runs_of, single, split};
use crate::model::dialect::repair::StoredEntry;
use crate::model::entry::node::EntryMetadata;
use crate::model::findings::finding::{Effect, Finding};
use crate::model::findings::kind;
use crate::model::findings::log::NO_ROOM;
use crate::model::observer::tick;
use crate::model::plan::draft::Phase;
use crate::model::wording::counted;
use crate::operations::repair::cross_links::{Claim, Rival, resolve};
use crate::operations::repair::found_folder::FoundFolder;
use crate::operations::repair::rejoin::{Rest, rejoin};
use crate::operations::repair::session::Session;

/// The link that leads to new clusters, and then the entry.
const JOIN: [Phase; 2] = [Phase::Join, Phase::Entry];
/// Both only after what is cut off has its new entry.
const CUT: [Phase; 2] = [Phase::Cut, Phase::Cut];

pub(super) fn repair(session: &mut Session, found: &mut FoundFolder) -> Result<()> {
    let cleared_blocks = session.volume.take_cleared_blocks();
    if !survey_all_parties(session)? {
        return Ok(());
    }
    let (mut claimed, files) = (session.volume.claimed().clone(), session.volume.files());
    let lost_chains = |session: &Session, claimed: &mut ClusterSet| match session.survey_gap() {
        Some(_) => LostChains::default(),
        None => session.volume.editor().unclaimed_chains(claimed),
    };
    let lost = lost_chains(session, &mut claimed);
    let claims = resolve(session, files, &lost, &mut claimed);
    // Where a file is not bound by links, resolving can give up clusters that the walk had claimed.
    let lost = if session.volume.editor().has_bitmap() { lost_chains(session, &mut claimed) } else { lost };
    let rejoined = rejoin(session, &claims, &lost, &cleared_blocks, &mut claimed);
    session.volume.parts().2.avoid(claimed);
    found.forget_directories();

    distrust_free_clusters(session, &claims, &cleared_blocks);
    let twins = claims.iter().filter(|claim| matches!(claim.rival, Rival::Twin(_))).count();
    let is_single_move = twins == 1 && session.volume.lost_directories().is_empty();
    let obstacle = session.hold_on_lost();
    for (done, (claim, rest)) in claims.iter().zip(rejoined.rests).enumerate() {
        tick(session.observer, "Repairing files", done as u64, claims.len() as u64)?;
        let finding = describe(claim).at(session.path_of(&claim.file));
        let is_all_explained = rejoined.explains_everything;
        let mut repair = FileRepair { session, found, claim, finding, is_all_explained };
        match (rest, &claim.rival) {
            _ if claim.missing() > 0 && obstacle.is_some() => {
                _ = repair.session.log().propose_unless(obstacle, repair.finding)
            }
            (Rest::Proven(chain), _) => repair.complete(chain, true),
            (Rest::Reconstructed(chain), _) => repair.complete(chain, false),
            (Rest::Partial(chain), _) => repair.cut(&chain),
            (Rest::Guessed(runs), _) => repair.cut_and_keep(&runs),
            _ if !claim.surplus.is_empty() => repair.trim(),
            (_, Rival::Twin(_)) => repair.separate_twin(is_single_move && may_remove_twin(claim, &lost)),
            // A file that reads whole is never cut, however weak its claim: the other entry may be a stale one.
            _ if claim.missing() > 0 && claim.stated.is_some() => repair.share(),
            // Its clusters only have to be marked as used, which the dialect does.
            _ if claim.end == End::Proper && claim.missing() == 0 => {}
            _ => repair.cut(&claim.own),
        }
    }
    // As lost chains, they are saved with the others.
    if !session.log().has_errors_left() && !session.options.free_lost {
        rejoined.leftovers.into_iter().for_each(|run| session.editor().link_runs(Phase::Link, &[run], Link::End));
    }
    session.editor().commit();
    session.volume.survey(None)
}

/// Where the table has lost the clusters of a file, a free cluster that holds data may be that file's.
fn distrust_free_clusters(session: &mut Session, claims: &[Claim], cleared_blocks: &[Run]) {
    let is_dirty = session.volume.is_dirty();
    let (editor, _, space) = session.volume.parts();
    let mut doubtful = cleared_blocks.to_vec();
    for claim in claims.iter().filter(|claim| claim.missing() > 0 && !claim.fits) {
        let target = if let End::Free(cluster) = claim.end { Some(cluster) } else { None };
        for start in last_of(&claim.own).into_iter().chain(target) {
            doubtful.push(editor.table_block_of(start));
            doubtful.push(start..start.saturating_add(claim.missing()).saturating_add(1));
        }
    }
    space.distrust(editor, &doubtful, is_dirty);
}

/// Whether one of two entries for a file may go, where there is no room for a copy. A sector that was written to the
/// wrong place makes such pairs too, and so does a wrong first cluster. Those leave lost chains, which a move does not.
fn may_remove_twin(claim: &Claim, lost: &LostChains) -> bool {
    let Rival::Twin(path) = &claim.rival else { return false };
    let is_renamed = path.rsplit('/').next() != Some(&claim.file.name);
    // A file that was renamed over another leaves that one's chain.
    let is_replaced_file = |chain: &LostChain| is_renamed && chain.count != claim.needed;
    lost.chains.iter().all(is_replaced_file)
}

/// Makes sure that the survey has every party to every cross-link. Returns whether any file is troubled.
///
/// A contiguous file stops at the first cluster that is taken, and may cover more files after that.
fn survey_all_parties(session: &mut Session) -> Result<bool> {
    let (heap, files) = (session.heap(), session.volume.files());
    let contiguous =
        files.iter().map(|file| file.entry.metadata).filter(|file| file.is_contiguous && heap.has_cluster(file.first));
    let spans =
        contiguous.map(|file| file.first..file.first.saturating_add(heap.clusters_for(file.size)).min(heap.end()));
    let watched: Vec<Run> = session.volume.contested().iter().copied().map(single).chain(spans).collect();
    let has_trouble = !files.is_empty() || !watched.is_empty();
    if !watched.is_empty() {
        session.survey_watching(watched.into_iter())?;
    }
    Ok(has_trouble)
}

fn describe(claim: &Claim) -> Finding {
    let finding = |kind, message: String| Finding::new(kind, claim.file.entry.slots[0], message);
    let (count, size) = (length(&claim.own) + length(&claim.surplus), claim.metadata().size);
    let place = match count {
        0 => "it starts at".to_owned(),
        _ => format!("after {} its chain leads to", counted(count, "cluster")),
    };
    let broken = |how: String| finding(&kind::CHAIN_BROKEN, how);
    match (claim.end, &claim.rival) {
        (End::Taken(cluster), Rival::Owner(other) | Rival::Equal(other) | Rival::Twin(other)) => {
            finding(&kind::CROSS_LINK, format!("{place} cluster {cluster}, which {other} has too"))
                .against(Some(other.clone()))
        }
        (End::Taken(cluster), _) => finding(&kind::CHAIN_LOOP, format!("{place} its own cluster {cluster}")),
        (End::Free(cluster), _) => broken(format!("{place} cluster {cluster}, which is marked free")),
        (End::Bad(cluster), _) => broken(format!("{place} cluster {cluster}, which is marked bad")),
        (End::Invalid(0), _) if count > 0 => {
            broken(format!("after {} its chain has no link", counted(count, "cluster")))
        }
        (End::Invalid(value), _) => broken(format!("{place} {value}, which is no cluster")),
        (End::Proper, _) if count == claim.needed => broken("its chain is that of a deleted file".into()),
        (End::Proper, _) => {
            let kind = if claim.surplus.is_empty() { &kind::CHAIN_TOO_SHORT } else { &kind::CHAIN_TOO_LONG };
            finding(
                kind,
                format!(
                    "its {} take {}, and its chain has {count}",
                    counted(size, "byte"),
                    counted(claim.needed, "cluster")
                ),
            )
        }
    }
}

struct FileRepair<'s, 'a> {
    session: &'s mut Session<'a>,
    found: &'s mut FoundFolder,
    claim: &'s Claim,
    finding: Finding,
    /// Whether the repairs of this round leave no lost chain over, and no file short.
    is_all_explained: bool,
}

impl FileRepair<'_, '_> {
    fn propose(&mut self, describe: impl FnOnce(Finding) -> Finding) -> bool {
        self.session.log().propose(describe(self.finding.clone()))
    }

    fn set_chain(&mut self, chain: &[Run], phases: [Phase; 2]) {
        self.session.set_extents(&self.claim.file.entry, &self.claim.own, chain, phases);
    }

    /// Whether a file with all of these clusters can be called whole. Its data must be seen to end where its size says.
    /// Failing that, it must keep its first cluster, have the order that the table records, and leave nothing over.
    /// An entry that names another cluster may be a stale one, and the new clusters those of a file of the same size.
    fn is_whole_with(&self, chain: &[Run]) -> bool {
        let Some(first) = chain.first() else { return false };
        let editor = self.session.volume.editor();
        let stated_first = self.claim.metadata().first;
        if first.start != stated_first && editor.heap().has_cluster(stated_first) {
            return false;
        }
        let is_recorded = |pair: &[Run]| editor.link_of(pair[0].end - 1) == Link::Next(pair[1].start);
        self.claim.ending(&self.session.endings(), chain) == Ending::Confirms
            || self.is_all_explained
                && !self.session.volume.is_dirty()
                && first.start == stated_first
                && chain.windows(2).all(is_recorded)
    }

    /// What the report must say of a file that gets these clusters, if only its size speaks for them.
    fn doubt_about(&self, chain: &[Run]) -> Option<String> {
        let editor = self.session.volume.editor();
        let stated_first = self.claim.metadata().first;
        let has_new_start = chain.first()?.start != stated_first;
        let has_new_jump = chain.windows(2).any(|pair| editor.link_of(pair[0].end - 1) != Link::Next(pair[1].start));
        let is_confirmed = self.claim.ending(&self.session.endings(), chain) == Ending::Confirms;
        let may_be_stale = has_new_start && editor.heap().has_cluster(stated_first);
        if !may_be_stale && (is_confirmed || !has_new_start && !has_new_jump) {
            return None;
        }
        Some("only its size speaks for its new clusters, which may be another file's".into())
    }

    fn complete(&mut self, mut chain: Vec<Run>, is_proven: bool) {
        let gained = counted(self.claim.missing().max(1), "cluster");
        let has_new_start = chain.first().is_some_and(|run| run.start != self.claim.metadata().first);
        let how = match is_proven {
            true if has_new_start => format!("point it at the lost {gained} that its size fits"),
            true => format!("join it to its lost rest of {gained}"),
            false => format!("give it the {gained} that its size and its neighbours point to"),
        };
        let is_whole = is_proven && self.is_whole_with(&chain);
        let is_approved = match self.doubt_about(&chain) {
            Some(doubt) => self.propose(|finding| finding.repair(how).safe_if(is_proven).leaves_damaged(doubt)),
            None => self.propose(|finding| finding.repair(how).safe_if(is_proven).makes_whole_if(is_whole)),
        };
        if !is_approved {
            return;
        }
        // A cluster stays marked as bad, and its data moves.
        if let End::Bad(bad) = self.claim.end
            && chain.iter().any(|run| run.contains(&bad))
        {
            let Some(good) = self.session.allocate(1) else { return self.session.log().retract(NO_ROOM) };
            self.session.editor().copy_to_new_clusters(&[single(bad)], &good);
            chain = runs_of(
                chain.into_iter().flatten().map(|cluster| if cluster == bad { good[0].start } else { cluster }),
            );
        }
        self.set_chain(&chain, JOIN);
    }

    /// The repair and the damage, in words, if the file keeps only these clusters.
    fn loss(&self, kept: &[Run]) -> (String, String) {
        let size = self.claim.metadata().size;
        let bytes = self.session.heap().bytes_in(length(kept));
        let damage = format!("cut from {size} to {bytes} bytes");
        match length(kept).saturating_sub(length(&self.claim.own)) {
            0 => (format!("cut it to the {bytes} bytes that are surely its own"), damage),
            gained => (
                format!("cut it to the {bytes} bytes that lie in one piece at its start"),
                format!("{damage}, and {} may be another file's", counted(gained, "cluster")),
            ),
        }
    }

    fn cut(&mut self, kept: &[Run]) {
        let (metadata, heap, (repair, damage)) = (*self.claim.metadata(), self.session.heap(), self.loss(kept));
        // What was never written is no loss.
        let is_complete = heap.bytes_in(length(kept)) >= metadata.valid.min(metadata.size);
        let is_whole = self.is_whole_with(kept);
        let is_approved = self.propose(|finding| match is_complete {
            true => finding.repair("end the chain there").makes_whole_if(is_whole),
            false => finding.repair(repair).leaves_damaged(damage),
        });
        if is_approved {
            let ends_with_valid_data =
                length(kept) < self.claim.needed && heap.clusters_for(metadata.valid) == length(kept);
            let size = if ends_with_valid_data { metadata.valid } else { metadata.size };
            let entry = StoredEntry { metadata: EntryMetadata { size, ..metadata }, ..self.claim.file.entry.clone() };
            self.session.set_extents(&entry, &self.claim.own, kept, JOIN);
        }
    }

    /// The clusters that the entry names and another file keeps, if there is room for a copy of them.
    fn shared_clusters(&mut self) -> Option<Vec<Run>> {
        let shared = split(self.claim.stated.as_ref()?, length(&self.claim.own)).1;
        self.session.may_copy(length(&shared)).then_some(shared)
    }

    fn give_copy(&mut self, shared: &[Run]) {
        let Some(copy) = self.session.allocate(length(shared)) else { return self.session.log().retract(NO_ROOM) };
        self.session.editor().copy_to_new_clusters(shared, &copy);
        let mut chain = self.claim.own.clone();
        extend_runs(&mut chain, copy);
        self.set_chain(&chain, JOIN);
    }

    /// Nothing proves whose the shared clusters are, so the file gets a copy of them, and both files are reported.
    fn share(&mut self) {
        let Some(shared) = self.shared_clusters() else {
            return self.session.log().leave(self.finding.clone(), NO_ROOM);
        };
        let doubt = format!("{} may be another file's", counted(length(&shared), "cluster"));
        self.finding.other_effect = Some(Effect::Damaged(doubt.clone()));
        if self.propose(|finding| {
            finding.repair("give each a copy, as nothing proves whose the clusters are").leaves_damaged(doubt)
        }) {
            self.give_copy(&shared);
        }
    }

    /// The move may have replaced a file of this name, so both names stay if there is room.
    fn separate_twin(&mut self, may_remove: bool) {
        let shared = self.shared_clusters();
        if shared.is_none() && !(may_remove && self.session.volume.is_dirty()) {
            return self.session.log().leave(self.finding.clone(), NO_ROOM);
        }
        let how = if shared.is_some() {
            "give it a copy, as an interrupted move has left two names"
        } else {
            "remove this entry, which an interrupted move has left"
        };
        match (self.propose(|finding| finding.repair(how)), shared) {
            (true, Some(shared)) => self.give_copy(&shared),
            (true, None) => self.session.editor().delete_entry(Phase::Entry, &self.claim.file.entry.slots),
            (false, _) => {}
        }
    }

    fn trim(&mut self) {
        let claim = self.claim;
        let is_zero = are_zero(self.session.storage(), self.session.heap(), &claim.surplus);
        let frees = is_zero || self.session.options.free_lost;
        let repair = match (is_zero, frees) {
            (true, _) => "free the surplus, which is all zeros",
            (false, true) => "free the surplus",
            (false, false) => "keep its size, and save the longer version",
        };
        if !self.propose(|finding| finding.repair(repair)) {
            return;
        } else if frees {
            self.session.editor().free(&claim.surplus);
        } else if self.keep_version(&claim.surplus, u64::MAX) {
            self.session.editor().link_runs(Phase::Link, &claim.surplus, Link::End);
        } else {
            return;
        }
        self.set_chain(&claim.own, CUT);
    }

    fn cut_and_keep(&mut self, guess: &[Run]) {
        let claim = self.claim;
        if self.session.options.free_lost {
            return self.cut(&claim.own);
        }
        let (repair, damage) = self.loss(&claim.own);
        if self
            .propose(|finding| finding.repair(format!("{repair}, and save a guess at the rest")).leaves_damaged(damage))
            && self.keep_version(guess, claim.metadata().size)
        {
            self.set_chain(&claim.own, CUT);
            // If it were linked any earlier, the guess would pass for the file's own after a power cut.
            self.session.editor().link_runs(Phase::Last, guess, Link::End);
        }
    }

    /// Saves the file followed by `more` under its name, or `more` alone where a copy cannot be had.
    fn keep_version(&mut self, more: &[Run], whole_size: u64) -> bool {
        let (Claim { own, file, .. }, heap) = (self.claim, self.session.heap());
        let (own_count, own_bytes) = (length(own), heap.bytes_in(length(own)));
        let largest = self.session.volume.editor().codec().limits().largest_file;
        let wants_copy = own_count > 0
            && !self.session.options.unattended
            && (own_bytes + heap.bytes_in(length(more))).min(whole_size) <= largest;
        let may_copy = self.found.make_room(self.session, &file.name) && wants_copy && self.session.may_copy(own_count);
        let copy = may_copy.then(|| self.session.allocate(own_count)).flatten();
        let mut runs = copy.clone().unwrap_or_default();
        extend_runs(&mut runs, more.iter().cloned());
        let size = heap.bytes_in(length(&runs)).min(whole_size - if copy.is_some() { 0 } else { own_bytes });
        let name = if copy.is_some() || own_count == 0 { file.name.clone() } else { format!("{}.rest", file.name) };
        let Some(paths) = self.found.keep_file(self.session, Some(&name), &runs, size) else {
            self.session.log().retract(NO_ROOM);
            return false;
        };
        if let Some(copy) = copy {
            self.session.editor().copy_to_new_clusters(own, &copy);
            self.session.editor().link_runs(Phase::Link, &copy, Link::Next(more[0].start));
        }
        self.session.log().saved(paths);
        true
    }
}
