//! The state that all shared passes of one check use.

use crate::error::Result;
use crate::model::clusters::chain::Link;
use crate::model::clusters::ending::Endings;
use crate::model::clusters::heap::Heap;
use crate::model::clusters::set::{ClusterSet, Run, length, split};
use crate::model::dialect::repair::{DirectoryId, Editor, ROOT_DIRECTORY, Repairable, StoredEntry, SurveyedFile};
use crate::model::entry::directory::StoredDirectory;
use crate::model::findings::log::{FindingLog, UNREAD_DIRECTORY};
use crate::model::findings::options::CheckOptions;
use crate::model::observer::Observer;
use crate::model::plan::draft::Phase;
use crate::model::storage::Storage;

/// When the two writes that change a file's clusters are made.
#[derive(Clone, Copy)]
pub(super) struct Phases {
    /// The phase of the link after the last cluster that the file keeps.
    link: Phase,
    entry: Phase,
}

impl Phases {
    /// The link that leads to new clusters is written first, and then the entry.
    pub const JOIN: Self = Self { link: Phase::Join, entry: Phase::Entry };
    /// Both are written only after what is cut off has its new entry.
    pub const CUT: Self = Self { link: Phase::Cut, entry: Phase::Cut };
}

pub(super) struct Session<'a> {
    pub volume: Box<dyn Repairable<'a> + 'a>,
    pub options: &'a CheckOptions,
    pub observer: &'a dyn Observer,
}

impl<'a> Session<'a> {
    pub fn heap(&self) -> Heap {
        self.volume.editor().heap()
    }

    pub fn storage(&self) -> &dyn Storage {
        self.volume.editor().storage()
    }

    pub fn editor(&mut self) -> &mut dyn Editor<'a> {
        let (editor, _, _) = self.volume.parts();
        editor
    }

    pub fn log(&mut self) -> &mut FindingLog<'a> {
        let (_, log, _) = self.volume.parts();
        log
    }

    pub fn planned_steps(&self) -> usize {
        self.volume.editor().draft().plan.steps.len()
    }

    /// Takes free clusters, or none if there are not enough.
    pub fn allocate(&mut self, count: u32) -> Option<Vec<Run>> {
        let (editor, _, space) = self.volume.parts();
        space.allocate(editor, count)
    }

    /// Whether this many more clusters may be spent on copies.
    pub fn may_copy(&mut self, count: u32) -> bool {
        let (editor, _, space) = self.volume.parts();
        space.may_copy(editor, count)
    }

    /// Keeps a free cluster from being given out. Returns whether it was still available.
    pub fn reserve(&mut self, cluster: u32) -> bool {
        let (editor, _, space) = self.volume.parts();
        space.take(editor, cluster)
    }

    pub fn endings(&self) -> Endings<'_> {
        Endings::new(self.storage(), self.heap(), self.volume.samples())
    }

    /// Returns the reason why the survey may have missed owners of clusters, if there is one.
    pub fn survey_gap(&self) -> Option<&'static str> {
        if self.volume.has_unreadable_directory() { Some(UNREAD_DIRECTORY) } else { None }
    }

    /// Returns the reason to leave lost chains alone, if there is one.
    pub fn hold_on_lost(&self) -> Option<&'static str> {
        self.survey_gap().or(self.volume.log().hold_on_lost(None))
    }

    pub fn path_of(&self, file: &SurveyedFile) -> String {
        self.volume.path_in(file.directory, &file.name)
    }

    pub fn directory_path(&self, id: DirectoryId) -> String {
        let directory = self.volume.directory(id);
        self.volume.path_in(directory.parent, directory.name)
    }

    /// Returns the first cluster of a directory as its children's headers name it. That is 0 for the root.
    pub fn parent_mark(&self, id: DirectoryId) -> u32 {
        if id == ROOT_DIRECTORY {
            return 0;
        }
        self.volume.directory(id).runs.first().map_or(0, |run| run.start)
    }

    pub fn read_directory(&self, id: DirectoryId) -> Option<StoredDirectory> {
        let fixed_root = if id == ROOT_DIRECTORY { self.volume.editor().fixed_root() } else { None };
        StoredDirectory::read(self.storage(), self.heap(), self.volume.directory(id).runs, fixed_root).ok()
    }

    /// Surveys again, and also records the consistent files that have one of these clusters.
    pub fn survey_watching(&mut self, clusters: impl Iterator<Item = Run>) -> Result<()> {
        let mut watched = ClusterSet::new(self.heap().end());
        for run in clusters {
            watched.insert(run);
        }
        self.volume.survey(Some(&watched))
    }

    /// Gives an entry these clusters, and as much of its size as they hold. `own` is the chain that it has now.
    /// New clusters are linked before anything leads to them.
    pub fn set_extents(&mut self, entry: &StoredEntry, own: &[Run], runs: &[Run], phases: Phases) {
        let heap = self.heap();
        let editor = self.editor();
        let mut metadata = entry.metadata;
        metadata.size = metadata.size.min(heap.bytes_in(length(runs)));
        metadata.valid = metadata.valid.min(metadata.size);
        editor.codec().set_extents(&mut metadata, runs, heap);
        if !metadata.is_contiguous {
            let linked = if entry.metadata.is_contiguous { &[] } else { own };
            let (old, new) = split(runs, common_start(runs, linked));
            editor.link_runs(Phase::Link, &new, Link::End);
            editor.link_runs(phases.link, &old, new.first().map_or(Link::End, |run| Link::Next(run.start)));
        }
        editor.update_entry(phases.entry, &entry.slots, metadata);
    }
}

/// Returns the number of clusters with which both chains start.
fn common_start(one: &[Run], other: &[Run]) -> u32 {
    let side_by_side = one.iter().cloned().flatten().zip(other.iter().cloned().flatten());
    side_by_side.take_while(|(one, other)| one == other).count() as u32
}
