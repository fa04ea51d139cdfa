//! The state that all passes of one check share.

use crate::dialects::fat::change::editor::FatEditor;
use crate::dialects::fat::check::scope::Scope;
use crate::dialects::fat::check::survey::{Orphan, Survey};
use crate::dialects::fat::check::walker::survey;
use crate::dialects::fat::record::boot_sector::BootSector;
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

    /// A survey that also records the intact files which have one of these clusters.
    pub fn survey_watching(&self, watched: Option<&ClusterSet>) -> Result<Survey> {
        let survey = survey(Scope { watched, ..self.scope() })?;
        self.editor.draft.expect_rereads(self.editor.geometry.root_offset());
        Ok(survey)
    }

    /// Makes sure that the survey has both parties to every cross-link.
    pub fn with_rivals(&self, survey: Survey) -> Result<Survey> {
        if survey.contested.is_empty() {
            return Ok(survey);
        }
        let mut watched = ClusterSet::new(self.editor.geometry.end());
        survey.contested.iter().for_each(|&cluster| watched.insert(single(cluster)));
        drop(survey);
        self.survey_watching(Some(&watched))
    }

    /// The lost chains; none while a directory cannot be read, whose children they may be.
    pub fn lost_chains(&self, survey: &mut Survey) -> LostChains {
        match blind_spot(survey) {
            Some(_) => LostChains::default(),
            None => self.editor.unclaimed_chains(&mut survey.claimed),
        }
    }

    /// Why what seems lost must stay as it is, if it must.
    pub fn hold_on_lost(&self, survey: &Survey) -> Option<&'static str> {
        blind_spot(survey).or(self.log.hold_on_lost(None))
    }

    /// Whether the boot sector has fields for a layout, which those of DOS 1 and the Apricot lack.
    pub fn has_parameters(&self) -> bool {
        self.boot != BootSector::BLANK
    }
}

/// Why the survey may have missed owners of clusters, if it may.
pub(crate) fn blind_spot(survey: &Survey) -> Option<&'static str> {
    (!survey.unreadable.is_empty()).then_some(UNREAD_DIRECTORY)
}
