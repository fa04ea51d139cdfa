//! A survey of a FAT volume, in the terms that all dialects share.

use super::FatRepair;
use crate::dialects::fat::check::survey::{File, Head, ROOT};
use crate::dialects::fat::record::plausibility::parent_named_by;
use crate::dialects::fat::record::slot::ShortEntry;
use crate::model::clusters::lost::LostChains;
use crate::model::clusters::set::{ClusterSet, Run, runs_of};
use crate::model::dialect::repair::{
    DirectoryId, Editor, LostDirectory, StoredEntry, Survey, SurveyedDirectory, SurveyedFile,
};

impl FatRepair<'_> {
    fn stored(&self, offset: u64, entry: &ShortEntry) -> StoredEntry {
        StoredEntry { slots: vec![offset], metadata: entry.metadata(self.checker.editor.geometry.fat_type) }
    }
}

impl Survey for FatRepair<'_> {
    fn claimed(&self) -> &ClusterSet {
        &self.survey.claimed
    }

    fn contested(&self) -> &[u32] {
        &self.survey.contested
    }

    /// An entry that is marked as a directory and has a file's chain waits for the repair of its type.
    fn files(&self) -> Vec<SurveyedFile> {
        let files = self.survey.files.iter().filter(|file| !file.entry.is_directory());
        let describe = |file: &File| SurveyedFile {
            directory: file.dir,
            name: file.name.clone(),
            entry: self.stored(file.offset, &file.entry),
            runs: file.runs.clone(),
            end: file.end,
        };
        files.map(describe).collect()
    }

    fn directory_count(&self) -> usize {
        self.survey.dirs.len()
    }

    fn directory(&self, id: DirectoryId) -> SurveyedDirectory<'_> {
        let directory = &self.survey.dirs[id];
        SurveyedDirectory {
            parent: directory.parent,
            name: &directory.name,
            runs: runs_of(self.survey.clusters(id).iter().copied()),
            entry: directory.entry.map(|(offset, entry)| self.stored(offset, &entry)),
        }
    }

    fn accepts_entries(&self, id: DirectoryId) -> bool {
        let survey = &self.survey;
        survey.dirs[id].head == Head::Own
            && (id == ROOT || !survey.clusters(id).is_empty())
            && !survey.unreadable.contains(&id)
            && !survey.entries_after_end_marker.contains(&id)
            && !survey.loose_ends.iter().any(|loose| loose.dir == id && loose.is_broken())
    }

    fn lost_directories(&self) -> Vec<LostDirectory> {
        let survey = &self.survey;
        let editor = &self.checker.editor;
        let is_lost = |&id: &usize| {
            survey.is_orphan(id)
                && !survey.clusters(id).is_empty()
                && matches!(survey.dirs[id].head, Head::Own | Head::Missing)
        };
        let describe = |id: usize| {
            let first = survey.dirs[id].first;
            let parent = parent_named_by(&editor.draft.overlay, &editor.geometry, first);
            LostDirectory {
                id,
                is_fragment: survey.dirs[id].head == Head::Missing,
                parent: parent.map(|parent| if parent == editor.geometry.root_cluster { 0 } else { parent }),
                is_reserved: self.checker.hidden.contains(&first),
            }
        };
        (0..survey.dirs.len()).filter(is_lost).map(describe).collect()
    }

    fn structures(&self) -> Vec<Run> {
        let mut clusters: Vec<u32> = self.survey.dir_of.keys().copied().collect();
        clusters.sort_unstable();
        runs_of(clusters)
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
