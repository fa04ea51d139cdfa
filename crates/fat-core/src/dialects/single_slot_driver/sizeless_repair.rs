//! Repairs the chains of files whose entries state no size. Nothing can prove what belongs to such a file, so no lost
//! chain is ever joined to one.

use super::repair::SingleSlotRepair;
use crate::model::clusters::chain::{End, Link};
use crate::model::clusters::ending::looks_unwritten;
use crate::model::clusters::set::{ClusterSet, last_of, length, single};
use crate::model::dialect::repair::{DirectoryId, Editor, SurveyedFile};
use crate::model::findings::finding::Finding;
use crate::model::findings::kind;
use crate::model::findings::log::NO_ROOM;
use crate::model::plan::draft::Phase;

/// Whether the chain of a file reaches a cluster that another file has, and not one of its own.
fn runs_into_another_file(file: &SurveyedFile) -> bool {
    let End::Taken(cluster) = file.end else { return false };
    !file.runs.iter().any(|run| run.contains(&cluster))
}

impl SingleSlotRepair<'_> {
    /// Shared clusters are copied only once no chain leads to a free cluster, because a copy could take that cluster.
    pub(super) fn repair_sizeless_files(&mut self) {
        let (shared, broken): (Vec<_>, Vec<_>) = self.tree.files.iter().cloned().partition(runs_into_another_file);
        let findings_before = self.log.findings.len();
        // Nothing says how long these files were, so a free cluster that holds data may be theirs.
        let has_lost_links = broken.iter().any(|file| matches!(file.end, End::Free(_) | End::Invalid(_)));
        if has_lost_links {
            self.space.take_only_blank();
        }
        for file in &broken {
            self.end_chain(file);
        }
        if self.log.findings[findings_before..].iter().all(|finding| finding.effect.is_none()) {
            for file in &shared {
                self.copy_shared_part(file);
            }
        }
    }

    fn finding_for(&self, file: &SurveyedFile, kind: &'static kind::FindingKind, message: &str) -> Finding {
        Finding::new(kind, file.entry.slots[0], message).at(self.tree.path_in(file.directory, &file.name))
    }

    fn tolerate(&mut self, file: &SurveyedFile, message: &str) {
        self.log.record(self.finding_for(file, &kind::BASIC_ODDITY, message));
        self.has_oddities = true;
    }

    fn end_chain(&mut self, file: &SurveyedFile) {
        let finding = match file.end {
            End::Proper => return,
            End::Bad(_) => return self.tolerate(file, "the chain ends in a reserved cluster"),
            End::Free(cluster) => return self.end_at_free_cluster(file, cluster),
            End::Taken(_) => self.finding_for(file, &kind::CHAIN_LOOP, "the chain loops"),
            End::Invalid(_) => self.finding_for(file, &kind::CHAIN_BROKEN, "the chain leads to no cluster"),
        };
        let last = last_of(&file.runs);
        if self.propose_end(finding, last) {
            self.end_file_at(file, last);
        }
    }

    /// `last` is the last cluster that the file keeps. If it keeps none, its entry is removed.
    fn propose_end(&mut self, finding: Finding, last: Option<u32>) -> bool {
        let repair = if last.is_some() { "end it there" } else { "remove the entry" };
        self.log.propose(finding.repair(repair).leaves_damaged("its end may be missing").safe_if(false))
    }

    fn end_file_at(&mut self, file: &SurveyedFile, last: Option<u32>) {
        match last {
            Some(last) => self.editor.link_runs(Phase::Join, &[single(last)], Link::End),
            None => self.editor.delete_entry(Phase::Cut, &file.entry.slots),
        }
    }

    /// Either the free cluster has lost its own link, or the link to it is wrong. It is the file's only if it fills the
    /// gap before the one lost chain, or if it is the first and nothing is lost that the entry could have meant.
    fn end_at_free_cluster(&mut self, file: &SurveyedFile, cluster: u32) {
        let lost = self.editor.table.unclaimed_chains(&mut self.tree.claimed);
        let is_own = match last_of(&file.runs) {
            Some(last) => last + 1 == cluster && lost.chains.len() == 1 && lost.starting_at(cluster + 1).is_some(),
            None => lost.chains.is_empty(),
        };
        let last = if is_own { Some(cluster) } else { last_of(&file.runs) };
        let finding = self.finding_for(file, &kind::CHAIN_BROKEN, "the chain leads to a free cluster");
        if !self.propose_end(finding, last) {
            return;
        }
        // The cluster becomes a lost chain, so that its data is saved with the other lost chains.
        if !is_own && !looks_unwritten(&self.editor.draft.overlay, self.editor.table.heap, cluster) {
            self.editor.link_runs(Phase::Last, &[single(cluster)], Link::End);
        }
        self.end_file_at(file, last);
    }

    /// Counts the entries of a directory whose chain starts at `cluster`.
    fn entries_starting_at(&self, directory: DirectoryId, cluster: u32) -> usize {
        let Some(stored) = self.read_directory(directory) else { return 0 };
        let members = self.editor.codec().parse(&stored.bytes, true).into_iter().filter_map(|parsed| parsed.member);
        members.filter(|member| member.metadata.first == cluster).count()
    }

    fn copy_shared_part(&mut self, file: &SurveyedFile) {
        let End::Taken(cluster) = file.end else { return };
        if file.runs.is_empty() && self.entries_starting_at(file.directory, cluster) > 1 {
            return self.tolerate(file, "it is a second name of another file");
        }
        let (shared, _) = self.editor.table.claim(cluster, &mut ClusterSet::new(self.editor.table.heap.end()));
        let finding = self.finding_for(file, &kind::CROSS_LINK, "the chain runs into another file");
        let finding = finding.repair("copy what they share").leaves_damaged("one of the two has the other's end");
        if !self.log.propose(finding) {
            return;
        }
        let Some(copy) = self.space.allocate(&self.editor, length(&shared)) else { return self.log.retract(NO_ROOM) };
        let size = self.editor.table.size_of(&shared).unwrap_or(0);
        self.editor.copy_to_new_clusters(&shared, &copy);
        self.editor.link_runs(Phase::Link, &copy, Link::End);
        self.editor.table.record_size(Phase::Link, &copy, size);
        let mut metadata = file.entry.metadata;
        metadata.first = copy[0].start;
        match last_of(&file.runs) {
            Some(last) => self.editor.link_runs(Phase::Join, &[single(last)], Link::Next(metadata.first)),
            None => self.editor.update_entry(Phase::Entry, &file.entry.slots, metadata),
        }
    }
}
