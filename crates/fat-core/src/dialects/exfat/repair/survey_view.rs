//! A survey of an exFAT volume, in the terms that all dialects share.

use super::ExFatRepair;
use crate::dialects::exfat::check::survey::File;
use crate::dialects::exfat::volume::directory::Placed;
use crate::model::clusters::lost::LostChains;
use crate::model::clusters::set::{ClusterSet, Run};
use crate::model::clusters::space::FreeSpace;
use crate::model::dialect::repair::{
    DirectoryId, Editor, LostDirectory, StoredEntry, Survey, SurveyedDirectory, SurveyedFile,
};
use crate::model::entry::node::EntryMetadata;
use crate::model::findings::kind;

fn stored(slots: &Placed, metadata: EntryMetadata) -> StoredEntry {
    StoredEntry { slots: slots.iter().map(|(offset, _)| *offset).collect(), metadata }
}

impl Survey for ExFatRepair<'_> {
    fn claimed(&self) -> &ClusterSet {
        &self.survey.claimed
    }

    fn contested(&self) -> &[u32] {
        &self.survey.contested
    }

    fn files(&self) -> Vec<SurveyedFile> {
        let describe = |file: &File| SurveyedFile {
            directory: file.dir,
            name: file.name.clone(),
            entry: stored(&file.entry, file.metadata),
            runs: file.runs.clone(),
            end: file.end,
        };
        self.survey.files.iter().map(describe).collect()
    }

    fn directory_count(&self) -> usize {
        self.survey.dirs.len()
    }

    fn directory(&self, id: DirectoryId) -> SurveyedDirectory<'_> {
        let directory = &self.survey.dirs[id];
        let entry = if directory.entry.is_empty() { None } else { Some(stored(&directory.entry, directory.metadata)) };
        SurveyedDirectory { parent: directory.parent, name: &directory.name, runs: directory.runs.clone(), entry }
    }

    /// A lost directory has no entry in which it could be given a new length.
    fn accepts_entries(&self, id: DirectoryId) -> bool {
        let directory = &self.survey.dirs[id];
        !directory.runs.is_empty()
            && !directory.is_broken()
            && !self.survey.is_orphan(id)
            && !self.survey.unreadable.contains(&id)
            && !self.checker.log.has_declined(&kind::HIDDEN_ENTRIES)
    }

    fn lost_directories(&self) -> Vec<LostDirectory> {
        let lost = (0..self.survey.dirs.len())
            .filter(|&id| self.survey.is_orphan(id) && !self.survey.dirs[id].runs.is_empty());
        let is_reserved = self.checker.log.has_declined(&kind::HIDDEN_ENTRIES);
        lost.map(|id| LostDirectory { id, is_fragment: false, parent: None, is_reserved }).collect()
    }

    fn structures(&self) -> Vec<Run> {
        self.survey.structural.without(&ClusterSet::new(self.checker.editor.heap().end()))
    }

    fn samples(&self) -> &[(u32, u32)] {
        &self.survey.samples
    }

    fn entry_count(&self) -> u64 {
        self.survey.entries
    }

    fn has_unreadable_directory(&self) -> bool {
        !self.survey.unreadable.is_empty()
    }

    fn lost_chains(&mut self) -> LostChains {
        self.checker.editor.unclaimed_chains(&mut self.survey.claimed)
    }

    fn path_in(&self, directory: DirectoryId, name: &str) -> String {
        self.survey.path_in(directory, name)
    }
}
