//! The state that all passes of one check share.

use crate::dialects::fat::change::editor::FatEditor;
use crate::dialects::fat::check::scope::Scope;
use crate::dialects::fat::check::survey::{DirId, Orphan, Survey};
use crate::dialects::fat::check::walker::survey;
use crate::dialects::fat::record::boot_sector::BootSector;
use crate::dialects::fat::volume::directory::Directory;
use crate::error::Result;
use crate::model::clusters::lost::LostChains;
use crate::model::clusters::set::{ClusterSet, single};
use crate::model::clusters::space::Space;
use crate::model::dialect::repair::Editor;
use crate::model::findings::log::{FindingLog, UNREAD_DIRECTORY};
use crate::model::findings::options::CheckOptions;
use crate::model::observer::Observer;

pub(crate) struct Checker<'a> {
    pub editor: FatEditor<'a>,
    pub log: FindingLog<'a>,
    pub options: &'a CheckOptions,
    pub observer: &'a dyn Observer,
    /// The boot sector as it will be.
    pub boot: BootSector,
    /// Whether a driver was interrupted. Entries may then be newer than the data that they point to.
    pub is_dirty: bool,
    pub space: Space,
    /// Lost directories. They are repaired like the rest of the tree, and attached last, when it is
    /// known which free clusters are really free.
    pub orphans: Vec<Orphan>,
    /// The blocks of the FAT that were cleared of noise. Any of their clusters may have been in use.
    pub cleared_blocks: Vec<u32>,
    /// Clusters that were joined to a directory. One that comes loose again is not tried a second time.
    pub joined: foldhash::HashSet<u32>,
    /// The first clusters of entries that were left after an end marker.
    pub hidden: foldhash::HashSet<u32>,
}

impl Checker<'_> {
    pub fn scope(&self) -> Scope<'_> {
        Scope {
            storage: &self.editor.draft.overlay,
            geometry: &self.editor.geometry,
            table: &self.editor.table,
            observer: self.observer,
            page: self.options.code_page,
            forbid_spaces: self.options.forbid_spaces,
            orphans: &self.orphans,
            watched: None,
        }
    }

    pub fn survey(&self) -> Result<Survey> {
        self.survey_watching(None)
    }

    /// Surveys again. The old survey goes first, to keep the peak of memory low.
    pub fn resurvey(&self, old: Survey) -> Result<Survey> {
        drop(old);
        self.survey()
    }

    /// Commits the pending changes, and surveys again if there were any.
    pub fn settle(&mut self, survey: Survey) -> Result<Survey> {
        if self.editor.commit() { self.resurvey(survey) } else { Ok(survey) }
    }

    /// Surveys the tree, and also records the intact files that have one of the watched clusters.
    pub fn survey_watching(&self, watched: Option<&ClusterSet>) -> Result<Survey> {
        let survey = survey(Scope { watched, ..self.scope() })?;
        self.editor.draft.expect_rereads(self.editor.geometry.root_offset());
        Ok(survey)
    }

    /// Makes sure that the survey lists both files of every cross-link.
    pub fn with_rivals(&self, survey: Survey) -> Result<Survey> {
        if survey.contested.is_empty() {
            return Ok(survey);
        }
        let mut watched = ClusterSet::new(self.editor.geometry.end());
        for &cluster in &survey.contested {
            watched.insert(single(cluster));
        }
        drop(survey);
        self.survey_watching(Some(&watched))
    }

    /// Returns the lost chains. There are none while a directory cannot be read, since they may be its children.
    pub fn lost_chains(&self, survey: &mut Survey) -> LostChains {
        if why_incomplete(survey).is_some() {
            return LostChains::default();
        }
        self.editor.unclaimed_chains(&mut survey.claimed)
    }

    /// Returns the reason to leave lost chains alone, if there is one.
    pub fn hold_on_lost(&self, survey: &Survey) -> Option<&'static str> {
        why_incomplete(survey).or(self.log.hold_on_lost(None))
    }

    /// Reads a directory as the plan has it so far, with its garbage shown as deleted slots.
    pub fn read_directory(&self, survey: &Survey, dir: DirId) -> Directory {
        survey.read(&self.editor.draft.overlay, &self.editor.geometry, dir)
    }

    /// Whether the boot sector has fields for a layout, which those of DOS 1 and the Apricot lack.
    pub fn has_parameters(&self) -> bool {
        self.boot != BootSector::BLANK
    }
}

/// Returns the reason why the survey may have missed owners of clusters, if there is one.
pub(crate) fn why_incomplete(survey: &Survey) -> Option<&'static str> {
    if survey.unreadable.is_empty() { None } else { Some(UNREAD_DIRECTORY) }
}
