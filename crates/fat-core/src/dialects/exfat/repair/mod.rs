//! The repairs that only exFAT has, and the order of their passes.

mod boot;
mod checker;
mod directory_chains;
mod hidden_sets;
mod lengths;
mod names;
mod set_recovery;
mod sets;
mod survey_view;
mod table_places;
mod tables;

use self::checker::Checker;
use super::change::editor::{ExFatEditor, refuse_texfat};
use super::check::survey::{Scope, Survey};
use super::check::walker::survey;
use crate::dialects::exfat::change::allocation::Allocation;
use crate::dialects::exfat::change::writer::ExFatWriter;
use crate::dialects::exfat::check::survey::is_directory_like;
use crate::dialects::exfat::locate::locate;
use crate::dialects::exfat::volume::table::Table;
use crate::error::Result;
use crate::model::clusters::chain::{Link, Usage};
use crate::model::clusters::ending::starts_known_format;
use crate::model::clusters::set::{ClusterSet, Run, single};
use crate::model::clusters::space::{FreeSpace, Space};
use crate::model::dialect::repair::{Editor, NameRank, Repairable};
use crate::model::dialect::writer::Writer;
use crate::model::entry::slot::slots;
use crate::model::entry::time::Timestamp;
use crate::model::findings::finding::Finding;
use crate::model::findings::kind;
use crate::model::findings::log::FindingLog;
use crate::model::layout::{Origin, System};
use crate::model::observer::Observer;
use crate::model::plan::steps::Plan;
use crate::model::storage::{BLOCK, Storage, read_array};

/// Each survey can uncover one more level of directories that were cut off.
const MAX_SURVEYS: usize = 200;

/// A pass returns whether the volume has to be surveyed again.
type Pass = fn(&mut Checker, &Survey) -> Result<bool>;

pub(crate) struct ExFatRepair<'a> {
    checker: Checker<'a>,
    survey: Survey,
    origin: Origin,
}

impl<'a> ExFatRepair<'a> {
    pub fn open(
        storage: &'a dyn Storage,
        now: Timestamp,
        log: FindingLog<'a>,
        observer: &'a dyn Observer,
    ) -> Result<Self> {
        let located = locate(storage)?;
        let allocation = Allocation::new(Table::new(located.geometry), ClusterSet::default(), Vec::new());
        let mut checker = Checker {
            editor: ExFatEditor::new(storage, allocation),
            log,
            now,
            observer,
            boot: located.boot.clone(),
            tables: Default::default(),
            structures: Vec::new(),
            orphans: Vec::new(),
            space: Space::new(located.origin == Origin::Inferred),
        };
        if refuse_texfat(&located.geometry).is_err() {
            checker.log.freeze("it is TexFAT, whose transactions only Windows CE can write");
        }
        boot::repair(&mut checker, &located);
        table_places::load(&mut checker);
        Ok(Self { checker, survey: Survey::default(), origin: located.origin })
    }

    /// Runs the passes. After each that changes something the volume is surveyed again, and they start over.
    fn run(&mut self, passes: &[Pass]) -> Result<()> {
        for _ in 0..MAX_SURVEYS {
            if !self.run_until_change(passes)? {
                break;
            }
            self.survey(None)?;
        }
        Ok(())
    }

    /// Runs the passes in order until one of them changes something. Returns whether one did.
    fn run_until_change(&mut self, passes: &[Pass]) -> Result<bool> {
        for pass in passes {
            if pass(&mut self.checker, &self.survey)? {
                return Ok(true);
            }
        }
        Ok(false)
    }
}

impl<'a> Repairable<'a> for ExFatRepair<'a> {
    fn editor(&self) -> &dyn Editor<'a> {
        &self.checker.editor
    }

    fn parts(&mut self) -> (&mut dyn Editor<'a>, &mut FindingLog<'a>, &mut Space) {
        (&mut self.checker.editor, &mut self.checker.log, &mut self.checker.space)
    }

    fn log(&self) -> &FindingLog<'a> {
        &self.checker.log
    }

    fn system(&self) -> System {
        System::ExFat
    }

    fn origin(&self) -> Origin {
        self.origin
    }

    /// A bad cluster is set in the bitmap, and nothing claims it.
    fn usage(&self) -> Usage {
        let editor = &self.checker.editor;
        let unclaimed = editor.allocation.allocated.without(&self.survey.claimed).into_iter().flatten();
        let usage = editor.usage();
        let bad = unclaimed.filter(|&cluster| editor.link_of(cluster) == Link::Bad).count() as u32;
        Usage { used: usage.used - bad, bad, ..usage }
    }

    fn is_dirty(&self) -> bool {
        self.checker.is_dirty()
    }

    fn survey(&mut self, watched: Option<&ClusterSet>) -> Result<()> {
        self.survey = Survey::default();
        self.survey = survey(Scope { watched, ..self.checker.scope() })?;
        self.checker.editor.draft.expect_rereads(self.checker.editor.heap().data_offset);
        if let Some(offset) = self.checker.editor.allocation.table.unread.take() {
            let finding = Finding::new(&kind::FAT_UNREADABLE, offset, "a sector of the FAT cannot be read");
            self.checker.log.leave(finding, "repair a copy made with a rescue tool");
            self.checker.log.freeze("part of the FAT cannot be read");
        }
        Ok(())
    }

    fn repair_structure(&mut self, _: bool) -> Result<()> {
        // Nothing is carried over, so that the last round sees what a new check would.
        self.checker.orphans.clear();
        self.survey(None)?;
        self.run(&[
            directory_chains::extend_over_lost_entries,
            hidden_sets::reveal,
            sets::repair_strays,
            directory_chains::repair,
            directory_chains::adopt_lost,
            boot::fit_to_medium,
            lengths::repair,
        ])?;
        self.checker.distrust_bitmap(&self.survey);
        Ok(())
    }

    fn repair_names(&mut self, rank: NameRank) -> Result<()> {
        if names::repair(&mut self.checker, &self.survey, rank) { self.survey(None) } else { Ok(()) }
    }

    fn repair_after_files(&mut self) -> Result<()> {
        self.run(&[tables::mark_claimed, tables::repair])?;
        // If marking was declined, new clusters must still keep off everything that has an owner.
        if self.checker.log.has_errors_left() {
            self.checker.protect(&self.survey);
        }
        Ok(())
    }

    fn finish(&mut self) {
        boot::clear_flags(&mut self.checker);
    }

    /// A subdirectory that is found where its entry says proves where the clusters lie.
    fn is_layout_confirmed(&self) -> bool {
        self.survey.dirs.len() > 1 && self.survey.dirs[1..].iter().any(|directory| !directory.runs.is_empty())
    }

    fn assumed_structures(&self) -> Vec<Run> {
        let mut structures = self.checker.structures.clone();
        structures.push(single(self.checker.editor.allocation.table.geometry.root));
        structures
    }

    fn holds_structure(&self, cluster: u32) -> bool {
        let medium = self.checker.editor.draft.overlay.base.medium();
        let heap = self.checker.editor.heap();
        let is_table = self.checker.structures.iter().any(|run| run.contains(&cluster));
        let holds_entries = || {
            read_array::<BLOCK>(medium, heap.cluster_offset(cluster))
                .is_some_and(|block| is_directory_like(slots(&block)))
        };
        !starts_known_format(medium, heap, cluster)
            && (is_table || (self.survey.structural.contains(cluster) && holds_entries()))
    }

    fn into_parts(self: Box<Self>) -> (Vec<Finding>, Plan, Result<Box<dyn Writer>>) {
        let Checker { editor: ExFatEditor { draft, allocation, codec }, log, .. } = self.checker;
        let writer = refuse_texfat(&allocation.table.geometry)
            .map(|()| Box::new(ExFatWriter { allocation, codec }) as Box<dyn Writer>);
        (log.findings, draft.plan, writer)
    }
}
