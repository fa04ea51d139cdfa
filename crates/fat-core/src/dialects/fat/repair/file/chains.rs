//! Repairs the chains of files, once it is known whose each cluster is.

use super::cross_links::{Claim, Rival, resolve};
use super::rejoin::{Rest, rejoin};
use crate::dialects::fat::check::survey::{File, Survey};
use crate::dialects::fat::record::fat_type::Link;
use crate::dialects::fat::repair::checker::{Checker, NO_ROOM};
use crate::dialects::fat::repair::found::folder::{FoundFolder, Name};
use crate::dialects::fat::volume::table::End;
use crate::error::Result;
use crate::model::clusters::ending::{Endings, are_zero};
use crate::model::clusters::set::{ClusterSet, Run, extend_runs, last_of, length, runs_of, split};
use crate::model::findings::finding::Finding;
use crate::model::findings::kind;
use crate::model::observer::tick;
use crate::model::plan::draft::Phase;
use crate::model::wording::counted;

/// Uses up the survey, and returns a fresh one.
pub(crate) fn repair(checker: &mut Checker, found: &mut FoundFolder, mut survey: Survey) -> Result<Survey> {
    // A directory whose repair was declined can have a cluster that is marked free.
    for &cluster in survey.dir_of.keys().filter(|&&it| checker.editor.table.is_free(it)) {
        found.space.take(&checker.editor, cluster);
    }
    if survey.files.is_empty() {
        return Ok(survey);
    }
    let (lost, geometry) = (checker.lost_chains(&mut survey), checker.editor.geometry);
    let endings = Endings::new(&checker.editor.draft.overlay, &geometry, &survey.samples);
    let identity = |it: &File| (it.entry.first_cluster(geometry.fat_type), it.entry.size.get(), it.entry.modified());
    let mut names = foldhash::HashMap::<_, u32>::default();
    survey.files.iter().filter(|_| checker.is_dirty).for_each(|it| *names.entry(identity(it)).or_default() += 1);
    // An interrupted move leaves two entries for one file, and neither has lost anything.
    let is_twin = |it: &Claim| it.fits && it.own.is_empty() && names.get(&identity(&it.file)) > Some(&1);
    let claims = resolve(checker, &mut survey, &lost, &endings);
    let mut spoken_for = std::mem::replace(&mut survey.claimed, ClusterSet::new(0));
    let mut rejoined = rejoin(checker, &claims, &lost, &endings, &mut spoken_for);
    claims.iter().zip(&mut rejoined.rests).filter(|it| is_twin(it.0)).for_each(|it| *it.1 = Rest::Unknown);
    found.space.avoid(spoken_for);
    // What is to be copied is read off the table before any repair changes it.
    let shares: Vec<Option<Vec<Run>>> =
        claims.iter().zip(&rejoined.rests).map(|(claim, rest)| shared_clusters(checker, found, claim, rest)).collect();
    let obstacle = checker.hold_on_lost(&survey);
    for (done, ((claim, rest), shared)) in claims.iter().zip(rejoined.rests).zip(shares).enumerate() {
        tick(checker.observer, "Repairing files", done as u64, claims.len() as u64)?;
        let mut repair =
            Repair { finding: describe(claim).at(survey.path_of(&claim.file)), checker, found, survey: &survey, claim };
        match (rest, &claim.rival) {
            _ if claim.missing() > 0 && obstacle.is_some() => {
                repair.checker.log.propose_unless(obstacle, repair.finding);
            }
            (Rest::Proven(chain), _) => repair.complete(chain, true),
            (Rest::Reconstructed(chain), _) => repair.complete(chain, false),
            (Rest::Guessed(runs), _) => repair.cut_and_keep(&runs),
            _ if !claim.surplus.is_empty() => repair.trim(),
            _ if is_twin(claim) && shared.is_none() => repair.remove_twin(),
            (_, Rival::Equal(_)) if claim.missing() > 0 => repair.share(shared),
            _ => repair.cut(),
        }
    }
    // As lost chains, they are saved with the others.
    let keeps_leftovers = !checker.log.has_errors_left() && !checker.options.free_lost;
    for run in rejoined.leftovers.into_iter().filter(|_| keeps_leftovers) {
        checker.editor.link_chain(Phase::Link, &[run], Link::End);
    }
    checker.cleared_blocks.clear();
    checker.editor.commit();
    checker.resurvey(survey)
}

fn shared_clusters(checker: &Checker, found: &mut FoundFolder, claim: &Claim, rest: &Rest) -> Option<Vec<Run>> {
    let (End::Taken(cluster), Rival::Equal(_), Rest::Unknown) = (claim.end, &claim.rival, rest) else { return None };
    found
        .space
        .may_copy(&checker.editor, claim.missing())
        .then(|| checker.editor.table.follow(cluster, claim.missing()))
}

fn describe(claim: &Claim) -> Finding {
    let finding = |kind, message: String| Finding::new(kind, claim.file.offset, message);
    let (count, size) = (length(&claim.own) + length(&claim.surplus), claim.file.entry.size.get());
    let place = if count == 0 {
        "it starts at".to_owned()
    } else {
        format!("after {} its chain leads to", counted(count, "cluster"))
    };
    match (claim.end, &claim.rival) {
        (End::Taken(cluster), Rival::Owner(other) | Rival::Equal(other)) => {
            finding(&kind::CROSS_LINK, format!("{place} cluster {cluster}, which {other} has too"))
                .against(Some(other.clone()))
        }
        (End::Taken(cluster), _) => finding(&kind::CHAIN_LOOP, format!("{place} its own cluster {cluster}")),
        (End::Free(cluster), _) => {
            finding(&kind::CHAIN_BROKEN, format!("{place} cluster {cluster}, which is marked free"))
        }
        (End::Bad(cluster), _) => {
            finding(&kind::CHAIN_BROKEN, format!("{place} cluster {cluster}, which is marked bad"))
        }
        (End::Invalid(value), _) => finding(&kind::CHAIN_BROKEN, format!("{place} {value}, which is no cluster")),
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

struct Repair<'a, 'c> {
    checker: &'a mut Checker<'c>,
    found: &'a mut FoundFolder,
    survey: &'a Survey,
    claim: &'a Claim,
    finding: Finding,
}

impl Repair<'_, '_> {
    fn propose(&mut self, describe: impl FnOnce(Finding) -> Finding) -> bool {
        self.checker.log.propose(describe(self.finding.clone()))
    }

    /// Gives the file this chain, and the size that it has room for. New clusters are linked before anything leads to them.
    fn set_chain(&mut self, chain: &[Run], link_phase: Phase, entry_phase: Phase) {
        let (editor, file) = (&mut self.checker.editor, &self.claim.file);
        let common = chain
            .iter()
            .cloned()
            .flatten()
            .zip(self.claim.own.iter().cloned().flatten())
            .take_while(|(new, old)| new == old)
            .count();
        let (old, new) = split(chain, common as u32);
        editor.link_chain(Phase::Link, &new, Link::End);
        if let Some(last) = last_of(&old) {
            editor.link(link_phase, last, new.first().map_or(Link::End, |run| Link::Next(run.start)));
        }
        let size = editor.geometry.bytes_in(length(chain)).min(file.entry.size.get().into()) as u32;
        let entry =
            file.entry.starting_at(chain.first().map_or(0, |run| run.start), editor.geometry.fat_type).sized(size);
        if entry != file.entry {
            editor.write_entry(entry_phase, file.offset, entry);
        }
    }

    fn complete(&mut self, mut chain: Vec<Run>, is_proven: bool) {
        let gained = counted(self.claim.missing().max(1), "cluster");
        let how = if is_proven {
            format!("join it to its lost rest of {gained}")
        } else {
            format!("give it the {gained} that its size and its neighbours point to")
        };
        if !self.propose(|it| it.repair(how).safe_if(is_proven).makes_whole()) {
            return;
        }
        // The mark stays, and the data moves.
        if let End::Bad(bad) = self.claim.end
            && chain.iter().any(|run| run.contains(&bad))
        {
            let Some(good) = self.found.space.allocate(&self.checker.editor, 1) else {
                return self.checker.log.retract(NO_ROOM);
            };
            self.checker.editor.copy_clusters(std::slice::from_ref(&(bad..bad + 1)), &good);
            chain = runs_of(chain.into_iter().flatten().map(|it| if it == bad { good[0].start } else { it }));
        }
        self.set_chain(&chain, Phase::Join, Phase::Entry);
    }

    fn loss(&self) -> (String, String) {
        let (size, kept) =
            (self.claim.file.entry.size.get(), self.checker.editor.geometry.bytes_in(length(&self.claim.own)));
        (format!("cut it to the {kept} bytes that are surely its own"), format!("cut from {size} to {kept} bytes"))
    }

    fn cut(&mut self) {
        let (repair, damage) = self.loss();
        let is_complete = self.claim.missing() == 0;
        if self.propose(|it| {
            if is_complete {
                it.repair("end the chain there").makes_whole()
            } else {
                it.repair(repair).leaves_damaged(damage)
            }
        }) {
            self.set_chain(&self.claim.own, Phase::Join, Phase::Entry);
        }
    }

    /// Nothing proves whose the shared clusters are, so the file gets a copy of them.
    fn share(&mut self, shared: Option<Vec<Run>>) {
        let Some(shared) = shared else { return self.checker.log.leave(self.finding.clone(), NO_ROOM) };
        let doubt = format!("{} may be another file's", counted(length(&shared), "cluster"));
        if !self
            .propose(|it| it.repair("give each a copy, as nothing proves whose the clusters are").leaves_damaged(doubt))
        {
            return;
        }
        let Some(copy) = self.found.space.allocate(&self.checker.editor, length(&shared)) else {
            return self.checker.log.retract(NO_ROOM);
        };
        self.checker.editor.copy_clusters(&shared, &copy);
        self.set_chain(&[self.claim.own.as_slice(), &copy].concat(), Phase::Join, Phase::Entry);
    }

    /// There is no room for a copy. Its long name goes as an orphan in the next round.
    fn remove_twin(&mut self) {
        if self.propose(|it| it.repair("remove this entry, which an interrupted move has left")) {
            self.checker.editor.delete_slot(Phase::Entry, self.claim.file.offset);
        }
    }

    fn trim(&mut self) {
        let (claim, editor) = (self.claim, &self.checker.editor);
        let is_zero = are_zero(&editor.draft.overlay, &editor.geometry, &claim.surplus);
        let frees = is_zero || self.checker.options.free_lost;
        let repair = if is_zero {
            "free the surplus, which is all zeros"
        } else if frees {
            "free the surplus"
        } else {
            "keep its size, and save the longer version"
        };
        if !self.propose(|it| it.repair(repair)) {
            return;
        } else if frees {
            self.checker.editor.free(&claim.surplus);
        } else if !self.keep_version(&claim.surplus, u64::MAX) {
            return;
        } else {
            last_of(&claim.surplus).into_iter().for_each(|last| self.checker.editor.link(Phase::Link, last, Link::End));
        }
        self.set_chain(&claim.own, Phase::Cut, Phase::Cut);
    }

    fn cut_and_keep(&mut self, guess: &[Run]) {
        if self.checker.options.free_lost {
            return self.cut();
        }
        let (repair, damage) = self.loss();
        let size = self.claim.file.entry.size.get().into();
        let is_kept = self
            .propose(|it| it.repair(format!("{repair}, and save a guess at the rest")).leaves_damaged(damage))
            && self.keep_version(guess, size);
        if is_kept {
            // Linked any earlier, the guess would pass for the file's own after a power cut.
            self.set_chain(&self.claim.own, Phase::Cut, Phase::Cut);
            self.checker.editor.link_chain(Phase::Last, guess, Link::End);
        }
    }

    /// Saves the file with `more` behind it under its name, or `more` alone where a copy is not to be had.
    fn keep_version(&mut self, more: &[Run], whole_size: u64) -> bool {
        let (own, geometry) = (&self.claim.own, self.checker.editor.geometry);
        let (own_count, more_bytes) = (length(own), geometry.bytes_in(length(more)));
        let own_bytes = geometry.bytes_in(own_count);
        let wants_copy = own_count > 0
            && !self.checker.options.unattended
            && (own_bytes + more_bytes).min(whole_size) <= u32::MAX.into();
        let has_room = self.found.make_room(self.checker, self.survey, &self.claim.file.name);
        let space = &mut self.found.space;
        let copy = (has_room && wants_copy && space.may_copy(&self.checker.editor, own_count))
            .then(|| space.allocate(&self.checker.editor, own_count))
            .flatten();
        let mut runs = copy.clone().unwrap_or_default();
        extend_runs(&mut runs, more.iter().cloned());
        let size = geometry.bytes_in(length(&runs)).min(whole_size - if copy.is_some() { 0 } else { own_bytes });
        let name = if copy.is_some() || own_count == 0 {
            self.claim.file.name.clone()
        } else {
            format!("{}.rest", self.claim.file.name)
        };
        let Some(paths) = self.found.keep_file(self.checker, self.survey, Name::Known(&name), &runs, size) else {
            self.checker.log.retract(NO_ROOM);
            return false;
        };
        if let Some(copy) = copy {
            self.checker.editor.copy_clusters(own, &copy);
            self.checker.editor.link_chain(Phase::Link, &copy, Link::Next(more[0].start));
        }
        self.checker.log.saved(paths);
        true
    }
}
