//! A volume under repair, and the order of its own passes.

use super::editor::SingleSlotEditor;
use super::survey::{Scope, Tree};
use super::table::Table;
use crate::error::{Error, Result};
use crate::model::clusters::ending::starts_known_format;
use crate::model::clusters::lost::LostChains;
use crate::model::clusters::set::{ClusterSet, Run, single};
use crate::model::clusters::space::Space;
use crate::model::dialect::repair::{
    DirectoryId, Editor, LostDirectory, NameRank, ROOT_DIRECTORY, Repairable, Survey, SurveyedDirectory, SurveyedFile,
};
use crate::model::dialect::writer::Writer;
use crate::model::findings::finding::Finding;
use crate::model::findings::kind;
use crate::model::findings::log::FindingLog;
use crate::model::layout::{Origin, System};
use crate::model::observer::Observer;
use crate::model::plan::draft::{Draft, Phase};
use crate::model::plan::steps::Plan;
use crate::model::storage::Storage;

/// Each survey can uncover one more level of directories that were cut off.
const MAX_SURVEYS: usize = 200;

pub(crate) struct SingleSlotRepair<'a> {
    pub(super) editor: SingleSlotEditor<'a>,
    pub(super) log: FindingLog<'a>,
    pub(super) space: Space,
    pub(super) tree: Tree,
    /// Whether files share clusters in a way that is no error now, but would become one after an edit.
    pub(super) has_oddities: bool,
    observer: &'a dyn Observer,
}

impl<'a> SingleSlotRepair<'a> {
    pub fn new(storage: &'a dyn Storage, table: Table, mut log: FindingLog<'a>, observer: &'a dyn Observer) -> Self {
        let mut editor = SingleSlotEditor { draft: Draft::new(storage), table };
        if let Some(reason) = editor.table.scheme.why_read_only() {
            log.freeze(reason);
        }
        if let Some((finding, writes)) = editor.table.scheme.table_fault(storage)
            && log.propose_foundation(finding)
        {
            for (offset, bytes) in &writes {
                editor.draft.write(Phase::Link, *offset, bytes);
            }
            editor.commit();
        }
        Self { editor, log, space: Space::default(), tree: Tree::default(), has_oddities: false, observer }
    }

    pub(super) fn scope<'s>(&'s self, watched: Option<&'s ClusterSet>) -> Scope<'s> {
        Scope { storage: &self.editor.draft.overlay, table: &self.editor.table, watched, observer: self.observer }
    }

    fn has_sizes(&self) -> bool {
        self.editor.table.entries_have_sizes()
    }

    /// Runs a pass on each directory, and surveys again if that has changed anything. Returns whether it has.
    fn for_each_directory(&mut self, pass: &dyn Fn(&mut Self, DirectoryId)) -> Result<bool> {
        for id in 0..self.tree.directories.len() {
            pass(self, id);
        }
        let has_changed = self.editor.commit();
        if has_changed {
            self.survey(None)?;
        }
        Ok(has_changed)
    }
}

impl<'a> Repairable<'a> for SingleSlotRepair<'a> {
    fn editor(&self) -> &dyn Editor<'a> {
        &self.editor
    }

    fn parts(&mut self) -> (&mut dyn Editor<'a>, &mut FindingLog<'a>, &mut Space) {
        (&mut self.editor, &mut self.log, &mut self.space)
    }

    fn log(&self) -> &FindingLog<'a> {
        &self.log
    }

    fn system(&self) -> System {
        self.editor.table.scheme.layout().system
    }

    fn origin(&self) -> Origin {
        self.editor.table.scheme.origin()
    }

    fn is_dirty(&self) -> bool {
        false
    }

    fn survey(&mut self, watched: Option<&ClusterSet>) -> Result<()> {
        self.tree = Tree::survey(self.scope(watched))?;
        self.editor.draft.expect_rereads(self.editor.table.heap.data_offset);
        Ok(())
    }

    fn repair_structure(&mut self, _: bool) -> Result<()> {
        self.survey(None)?;
        for _ in 0..MAX_SURVEYS {
            // After any change, the passes start again from the first.
            let has_changed = self.for_each_directory(&Self::repair_garbage)?
                || self.for_each_directory(&Self::reveal_hidden_entries)?
                || self.for_each_directory(&Self::repair_directory_chain)?;
            if !has_changed {
                break;
            }
        }
        Ok(())
    }

    fn repair_names(&mut self, rank: NameRank) -> Result<()> {
        self.for_each_directory(&|repair, id| repair.repair_equal_names(id, rank))?;
        Ok(())
    }

    fn repair_after_files(&mut self) -> Result<()> {
        for _ in 0..MAX_SURVEYS {
            if self.has_sizes() || !self.for_each_directory(&|repair, _| repair.repair_sizeless_files())? {
                break;
            }
        }
        // If a repair was declined, new clusters must still keep off everything that has an owner.
        if self.log.has_errors_left() {
            self.space.avoid(self.tree.claimed.clone());
        }
        Ok(())
    }

    fn finish(&mut self) {}

    fn is_layout_confirmed(&self) -> bool {
        !self.has_sizes() || !self.tree.samples.is_empty()
    }

    fn assumed_structures(&self) -> Vec<Run> {
        self.editor.table.scheme.layout().root_cluster.map(single).into_iter().collect()
    }

    fn holds_structure(&self, cluster: u32) -> bool {
        let medium = self.editor.draft.overlay.base.medium();
        self.tree.structural.contains(cluster) && !starts_known_format(medium, self.editor.table.heap, cluster)
    }

    fn into_parts(self: Box<Self>) -> (Vec<Finding>, Plan, Result<Box<dyn Writer>>) {
        let SingleSlotEditor { draft, table } = self.editor;
        let oddities = self.has_oddities.then_some("a file has clusters that are not its own, as fatck -v shows");
        let writer = match table.scheme.why_read_only().or(oddities) {
            Some(reason) => Err(Error::refused(reason, "fatdump extract, which reads it")),
            None => Ok(Box::new(table) as Box<dyn Writer>),
        };
        (self.log.findings, draft.plan, writer)
    }
}

impl Survey for SingleSlotRepair<'_> {
    fn claimed(&self) -> &ClusterSet {
        &self.tree.claimed
    }

    fn contested(&self) -> &[u32] {
        if self.has_sizes() { &self.tree.contested } else { &[] }
    }

    /// The shared passes judge files by their sizes, so they get no files that have none.
    fn files(&self) -> Vec<SurveyedFile> {
        if self.has_sizes() { self.tree.files.clone() } else { Vec::new() }
    }

    fn directory_count(&self) -> usize {
        self.tree.directories.len()
    }

    fn directory(&self, id: DirectoryId) -> SurveyedDirectory<'_> {
        let directory = &self.tree.directories[id];
        SurveyedDirectory {
            parent: directory.parent,
            name: &directory.name,
            runs: directory.runs.clone(),
            entry: directory.entry.clone(),
        }
    }

    fn accepts_entries(&self, id: DirectoryId) -> bool {
        let directory = &self.tree.directories[id];
        let is_placed = id == ROOT_DIRECTORY || (directory.entry.is_some() && !directory.runs.is_empty());
        let is_declined =
            [&kind::HIDDEN_ENTRIES, &kind::DIRECTORY_CHAIN].iter().any(|kind| self.log.has_declined(kind));
        is_placed && !directory.is_unreadable && !directory.has_garbage && !is_declined
    }

    fn lost_directories(&self) -> Vec<LostDirectory> {
        let is_reserved = self.log.has_declined(&kind::HIDDEN_ENTRIES);
        let all = self.tree.directories.iter().enumerate().skip(1);
        all.filter(|(_, directory)| directory.entry.is_none() && !directory.runs.is_empty())
            .map(|(id, _)| LostDirectory { id, is_fragment: false, parent: None, is_reserved })
            .collect()
    }

    fn structures(&self) -> Vec<Run> {
        let mut all = self.tree.structural.clone();
        all.insert_all(&self.editor.table.reserved());
        all.runs()
    }

    fn samples(&self) -> &[(u32, u32)] {
        &self.tree.samples
    }

    fn entry_count(&self) -> u64 {
        self.tree.entries
    }

    fn has_unreadable_directory(&self) -> bool {
        self.tree.directories.iter().any(|directory| directory.is_unreadable)
    }

    fn lost_chains(&mut self) -> LostChains {
        self.editor.table.unclaimed_chains(&mut self.tree.claimed)
    }

    fn path_in(&self, directory: DirectoryId, name: &str) -> String {
        self.tree.path_in(directory, name)
    }
}
