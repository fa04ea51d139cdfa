//! Saves the clusters that, after every other repair, still belong to nothing.
//!
//! A lost file gets its deleted entry back where that is proven, and goes to `FOUND.nnn` otherwise.

use foldhash::HashSet;

use crate::error::Result;
use crate::model::clusters::chain::{End, Link};
use crate::model::clusters::ending::{are_zero, looks_unwritten};
use crate::model::clusters::set::{ClusterSet, Run, length, push_run, single};
use crate::model::findings::finding::Finding;
use crate::model::findings::kind;
use crate::model::findings::log::NO_ROOM;
use crate::model::observer::tick;
use crate::model::plan::draft::Phase;
use crate::model::storage::{is_zero, read_vec};
use crate::model::wording::counted;
use crate::operations::repair::deleted::{Candidate, DeletedEntries};
use crate::operations::repair::found_folder::FoundFolder;
use crate::operations::repair::lost_files::{LostFile, divide};
use crate::operations::repair::session::Session;

/// What is to become of one lost file.
struct Salvage<'d> {
    file: LostFile<'d>,
    /// The clusters that hold its data.
    present: Vec<Run>,
    /// Its clusters that lie beyond the end of a truncated medium.
    beyond_medium: Vec<Run>,
    /// The deleted entry to put back.
    original: Option<&'d Candidate>,
}

pub(super) fn salvage(session: &mut Session, found: &mut FoundFolder) -> Result<()> {
    let lost = session.volume.lost_chains();
    if lost.chains.is_empty() {
        return Ok(());
    }
    let mut clusters = ClusterSet::new(session.heap().end());
    for run in lost.chains.iter().flat_map(|chain| &chain.runs) {
        clusters.insert(run.clone());
    }
    if let Some(reason) = session.survey_gap() {
        let message = format!("no file that can be read has {}", counted(clusters.count(), "allocated cluster"));
        session.log().leave(Finding::new(&kind::LOST_CHAIN, 0, message), reason);
        return Ok(());
    }
    let deleted = DeletedEntries::collect(session, |first| clusters.contains(first));
    let obstacle = session.hold_on_lost();
    // All files reserve their clusters before the first one is saved, since saving can take free clusters.
    let mut salvages = Vec::new();
    for file in divide(session, &lost, &deleted, clusters) {
        salvages.push(Salvage::reserve(session, file));
    }
    choose_originals(session, &deleted, &mut salvages);
    found.forget_directories();
    for (done, salvage) in salvages.iter().enumerate() {
        tick(session.observer, "Saving lost chains", done as u64, salvages.len() as u64)?;
        salvage.carry_out(session, found, obstacle);
    }
    session.editor().commit();
    Ok(())
}

/// Decides which files get their deleted entries back. A name in a directory is given only once.
fn choose_originals(session: &Session, deleted: &DeletedEntries, salvages: &mut [Salvage]) {
    if session.options.free_lost {
        return;
    }
    let endings = session.endings();
    let mut restored = HashSet::default();
    for salvage in salvages {
        if let Some(candidate) = salvage.exact_entry()
            && deleted.can_restore(candidate, &salvage.file.runs, &endings)
            && restored.insert((candidate.directory, &candidate.entry.name))
        {
            salvage.original = Some(candidate);
        }
    }
}

impl<'d> Salvage<'d> {
    /// Finds the clusters that hold the file's data. A free cluster that its chain leads to is most likely its last,
    /// and is reserved for it.
    fn reserve(session: &mut Session, file: LostFile<'d>) -> Self {
        let heap = session.heap();
        let end_rounded_up = session.volume.end_of_data().saturating_add(heap.bytes_in(1) - 1);
        let limit = heap.cluster_at(end_rounded_up).unwrap_or(heap.end());
        let mut present = Vec::new();
        let mut beyond_medium = Vec::new();
        for run in &file.runs {
            push_run(&mut present, run.start..run.end.min(limit));
            push_run(&mut beyond_medium, run.start.max(limit)..run.end);
        }
        if let End::Free(next) = file.end
            && present.last().is_some_and(|run| run.end == next)
            && !looks_unwritten(session.storage(), heap, next)
            && session.reserve(next)
        {
            push_run(&mut present, single(next));
        }
        Self { file, present, beyond_medium, original: None }
    }

    /// Returns the deleted entry that has exactly the clusters that are saved.
    fn exact_entry(&self) -> Option<&'d Candidate> {
        if self.present == self.file.runs { self.file.deleted } else { None }
    }

    fn carry_out(&self, session: &mut Session, found: &mut FoundFolder, obstacle: Option<&str>) {
        let freeing = self.freeing_repair(session);
        let repair = match freeing {
            Some(repair) => repair,
            None if self.original.is_some() => "restore its deleted entry",
            None => "save it",
        };
        let finding = self.describe(session).repair(repair);
        if !session.log().propose_unless(obstacle, finding) {
            return;
        }
        if freeing.is_some() {
            session.editor().free(&self.file.runs);
            return;
        }
        let Some(paths) = self.give_entries(session, found) else {
            session.log().retract(NO_ROOM);
            return;
        };
        session.log().saved(paths);
        // With a bitmap, a file in one piece needs no chain.
        if self.present.len() > 1 || !session.editor().has_bitmap() {
            session.editor().link_runs(Phase::Link, &self.present, Link::End);
        }
        session.editor().free(&self.beyond_medium);
    }

    fn describe(&self, session: &Session) -> Finding {
        let first = self.file.runs[0].start;
        let clusters = counted(length(&self.file.runs), "cluster");
        let message = format!("a chain of {clusters} at cluster {first} belongs to no file");
        Finding::new(&kind::LOST_CHAIN, session.heap().cluster_offset(first), message)
    }

    /// Returns the repair in words, if the clusters are to be freed.
    fn freeing_repair(&self, session: &Session) -> Option<&'static str> {
        if self.present.is_empty() {
            Some("free it, as it lies beyond the medium")
        } else if session.options.free_lost {
            Some("free it")
        } else if !self.file.is_file && are_zero(session.storage(), session.heap(), &self.present) {
            Some("free it, as it is all zeros")
        } else {
            None
        }
    }

    /// Returns the paths that the data gets, or `None` if there is no room for an entry.
    fn give_entries(&self, session: &mut Session, found: &mut FoundFolder) -> Option<Vec<String>> {
        if let Some(Candidate { directory, entry, .. }) = self.original
            && let Some(placed) = found.put_into(session, *directory, &entry.name, entry.metadata)
        {
            return Some(vec![placed.path]);
        }
        let entry = self.exact_entry().map(|candidate| &candidate.entry);
        // The deleted entry may be an older file's. Its size is believed only if that cuts off nothing but zeros.
        let size = match entry {
            Some(entry) if has_only_zeros_after(session, &self.present, entry.metadata.size) => entry.metadata.size,
            _ => session.heap().bytes_in(length(&self.present)),
        };
        found.keep_file(session, entry.map(|entry| &*entry.name), &self.present, size)
    }
}

fn has_only_zeros_after(session: &Session, runs: &[Run], size: u64) -> bool {
    let slack = session.heap().bytes_in(length(runs)) - size;
    let end = runs.last().map_or(slack, |run| session.heap().cluster_offset(run.end));
    read_vec(session.storage(), end - slack, slack as usize).is_ok_and(|bytes| is_zero(&bytes))
}
