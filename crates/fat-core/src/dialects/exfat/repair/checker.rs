//! The state that all passes of one check share.

use super::tables::Tables;
use crate::dialects::exfat::change::editor::Editor;
use crate::dialects::exfat::check::lost::Lost;
use crate::dialects::exfat::check::survey::{Scope, Survey, survey};
use crate::dialects::exfat::record::boot::{BootRegion, DIRTY};
use crate::dialects::exfat::record::upcase::Upcase;
use crate::dialects::exfat::volume::directory::Directory;
use crate::error::Result;
use crate::model::clusters::set::{ClusterSet, Run};
use crate::model::clusters::space::{FreeSpace, Space};
use crate::model::findings::finding::Finding;
use crate::model::findings::kind;
use crate::model::findings::log::FindingLog;
use crate::model::findings::options::CheckOptions;
use crate::model::observer::Observer;

pub(super) const NO_ROOM: &str = "there is no room to keep it";

pub(super) struct Checker<'a> {
    pub editor: Editor<'a>,
    pub log: FindingLog<'a>,
    pub options: &'a CheckOptions,
    pub observer: &'a dyn Observer,
    /// The boot region as it will be.
    pub boot: BootRegion,
    pub upcase: Upcase,
    pub tables: Tables,
    /// The clusters of the tables.
    pub structures: Vec<Run>,
    /// Lost directories. They are repaired like the rest of the tree, and attached last.
    pub orphans: Vec<Vec<Run>>,
    pub space: Space,
}

impl Checker<'_> {
    pub fn scope(&self) -> Scope<'_> {
        Scope {
            storage: &self.editor.draft.overlay,
            allocation: &self.editor.allocation,
            upcase: &self.upcase,
            observer: self.observer,
            structures: &self.structures,
            orphans: &self.orphans,
            watched: None,
        }
    }

    pub fn survey(&mut self) -> Result<Survey> {
        let survey = survey(self.scope())?;
        if let Some(offset) = self.editor.allocation.table.unread.take() {
            self.log.leave(
                Finding::new(&kind::FAT_UNREADABLE, offset, "a sector of the FAT cannot be read"),
                "repair a copy made with a rescue tool",
            );
            self.log.freeze("part of the FAT cannot be read");
        }
        Ok(survey)
    }

    /// A survey that also records the sound files which have one of these clusters.
    pub fn survey_watching(&self, clusters: impl Iterator<Item = Run>) -> Result<Survey> {
        let mut watched = ClusterSet::new(self.editor.heap().end());
        clusters.for_each(|run| watched.insert(run));
        survey(Scope { watched: Some(&watched), ..self.scope() })
    }

    /// Whether a driver was interrupted.
    pub fn is_dirty(&self) -> bool {
        self.boot.sector().flags.get() & DIRTY != 0
    }

    pub fn read(&self, survey: &Survey, dir: usize) -> Directory {
        Directory::read(self.editor.storage(), self.editor.heap(), survey.dirs[dir].runs.clone(), false)
    }

    pub fn lost(&self, survey: &Survey) -> Lost {
        Lost::collect(self.scope(), &survey.claimed)
    }

    /// Why what seems lost must stay as it is, if it must.
    pub fn hold_on_lost(&self, survey: &Survey) -> Option<&'static str> {
        (!survey.unreadable.is_empty())
            .then_some("a directory cannot be read, so it is not known what is lost")
            .or(self.log.hold_on_lost(None))
    }

    /// Keeps new clusters off everything that has an owner, whatever the bitmap says.
    pub fn protect(&mut self, survey: &Survey) {
        self.space.avoid(survey.claimed.clone());
    }
}
