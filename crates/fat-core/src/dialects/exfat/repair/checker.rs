//! The state that all passes of one check share.

use crate::dialects::exfat::change::editor::ExFatEditor;
use crate::dialects::exfat::check::lost::Lost;
use crate::dialects::exfat::check::lost_entries::{self, LostEntries};
use crate::dialects::exfat::check::survey::{Scope, Survey};
use crate::dialects::exfat::check::walker::survey;
use crate::dialects::exfat::record::boot::{BootRegion, DIRTY};
use crate::dialects::exfat::repair::table_places::Tables;
use crate::dialects::exfat::volume::directory::Directory;
use crate::error::Result;
use crate::model::clusters::chain::FIRST_CLUSTER;
use crate::model::clusters::set::{ClusterSet, Run};
use crate::model::clusters::space::{FreeSpace, Space};
use crate::model::entry::time::Timestamp;
use crate::model::findings::log::{FindingLog, UNREAD_DIRECTORY};
use crate::model::observer::Observer;
use crate::model::storage::BLOCK;

/// The advice that goes with damage which stops all repairs.
pub(super) const TRY_RECOVERY: &str =
    "nothing was written, and the files may still be there; do not format, but try fatdump recover";

pub(super) struct Checker<'a> {
    pub editor: ExFatEditor<'a>,
    pub log: FindingLog<'a>,
    /// The time that rebuilt entries get.
    pub now: Timestamp,
    pub observer: &'a dyn Observer,
    /// The boot region as it will be.
    pub boot: BootRegion,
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
            upcase: &self.editor.codec.0,
            is_dirty: self.is_dirty(),
            observer: self.observer,
            structures: &self.structures,
            orphans: &self.orphans,
            watched: None,
        }
    }

    /// Surveys the tree, and also records the intact files that have one of these clusters.
    pub fn survey_watching(&self, clusters: Run) -> Result<Survey> {
        let mut watched = ClusterSet::new(self.editor.heap().end());
        watched.insert(clusters);
        survey(Scope { watched: Some(&watched), ..self.scope() })
    }

    /// Whether a driver was interrupted.
    pub fn is_dirty(&self) -> bool {
        self.boot.sector().flags.get() & DIRTY != 0
    }

    pub fn read(&self, survey: &Survey, dir: usize) -> Directory {
        Directory::read(self.editor.storage(), self.editor.heap(), survey.dirs[dir].runs.clone())
    }

    pub fn lost(&self, survey: &Survey) -> Lost {
        Lost::collect(self.editor.storage(), &self.editor.allocation, &survey.claimed)
    }

    /// Returns the lost clusters that hold entries.
    pub fn lost_entries(&self, survey: &Survey) -> Vec<LostEntries> {
        lost_entries::find(&self.lost(survey), self.scope())
    }

    /// Returns the reason to leave lost clusters alone, if there is one.
    pub fn hold_on_lost(&self, survey: &Survey) -> Option<&'static str> {
        if survey.unreadable.is_empty() { self.log.hold_on_lost(None) } else { Some(UNREAD_DIRECTORY) }
    }

    /// Keeps new clusters off everything that has an owner, whatever the bitmap says.
    pub fn protect(&mut self, survey: &Survey) {
        self.space.avoid(survey.claimed.clone());
        self.distrust_bitmap(survey);
    }

    /// A sector of the bitmap that lacks the clusters of one file may lack those of files that are not found yet.
    pub fn distrust_bitmap(&mut self, survey: &Survey) {
        const PER_SECTOR: u32 = 8 * BLOCK as u32;
        let sector_start = |cluster: u32| (cluster - FIRST_CLUSTER) / PER_SECTOR * PER_SECTOR + FIRST_CLUSTER;
        let unmarked = survey.claimed.without(&self.editor.allocation.allocated);
        let sectors: Vec<Run> = unmarked
            .iter()
            .map(|run| sector_start(run.start)..sector_start(run.end - 1).saturating_add(PER_SECTOR))
            .collect();
        let is_dirty = self.is_dirty();
        self.space.distrust(&self.editor, &sectors, is_dirty);
    }
}
