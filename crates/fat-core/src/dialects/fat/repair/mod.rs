//! The repairs that only FAT has, and the order of their passes.

mod boot;
mod checker;
mod delete_undelete;
mod directory;
mod round;
mod survey_view;
mod table;

use self::boot::count_and_flags::CountAndFlags;
use self::checker::Checker;
use super::change::editor::FatEditor;
use super::check::survey::Survey;
use crate::dialects::fat::change::writer::FatWriter;
use crate::dialects::fat::locate::agreement::{Agreement, FULL_SAMPLE};
use crate::dialects::fat::locate::choice::locate_for_writing;
use crate::dialects::fat::locate::proof::opens_contents;
use crate::dialects::fat::record::plausibility::Content;
use crate::dialects::fat::volume::directory::Directory;
use crate::error::{Error, Result};
use crate::model::clusters::set::{ClusterSet, Run, single};
use crate::model::clusters::space::Space;
use crate::model::dialect::repair::{Editor, NameRank, Repairable};
use crate::model::dialect::writer::Writer;
use crate::model::findings::finding::Finding;
use crate::model::findings::log::FindingLog;
use crate::model::findings::options::CheckOptions;
use crate::model::layout::{Origin, State, System};
use crate::model::observer::Observer;
use crate::model::plan::steps::Plan;
use crate::model::storage::Storage;

pub(crate) struct FatRepair<'a> {
    checker: Checker<'a>,
    survey: Survey,
    origin: Origin,
    /// The free count and the flags. This is `None` once they are written.
    counts: Option<CountAndFlags>,
}

impl<'a> FatRepair<'a> {
    pub fn open(
        storage: &'a dyn Storage,
        options: &'a CheckOptions,
        log: FindingLog<'a>,
        observer: &'a dyn Observer,
    ) -> Result<Self> {
        let located = locate_for_writing(storage)?;
        let mut checker = Checker {
            editor: FatEditor::new(storage, located.geometry, options.code_page),
            log,
            options,
            observer,
            boot: located.boot.clone(),
            is_dirty: State::of(storage, &located.geometry, &located.boot).is_dirty,
            space: Space::new(located.origin == Origin::Inferred),
            orphans: Vec::new(),
            cleared_blocks: Vec::new(),
            joined: Default::default(),
            hidden: Default::default(),
        };
        boot::sector::repair(&mut checker, &located);
        let counts = Some(CountAndFlags::open(&mut checker));
        Ok(Self { checker, survey: Survey::default(), origin: located.origin, counts })
    }

    /// Commits the pending changes, and surveys again if there were any.
    fn settle(&mut self) -> Result<()> {
        if self.checker.editor.commit() { self.survey(None) } else { Ok(()) }
    }
}

impl<'a> Repairable<'a> for FatRepair<'a> {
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
        self.checker.editor.geometry.fat_type.into()
    }

    fn origin(&self) -> Origin {
        self.origin
    }

    fn is_dirty(&self) -> bool {
        self.checker.is_dirty
    }

    fn survey(&mut self, watched: Option<&ClusterSet>) -> Result<()> {
        // The old survey goes first, to keep the peak of memory low.
        self.survey = Survey::default();
        self.survey = self.checker.survey_watching(watched)?;
        Ok(())
    }

    fn repair_structure(&mut self, is_first_round: bool) -> Result<()> {
        self.survey = Survey::default();
        self.survey = match &mut self.counts {
            Some(counts) if is_first_round => round::first(&mut self.checker, counts)?,
            _ => round::later(&mut self.checker)?,
        };
        // A directory whose repair was declined can have a cluster that is marked free.
        for &cluster in self.survey.dir_of.keys().filter(|&&cluster| self.checker.editor.table.is_free(cluster)) {
            self.checker.space.take(&self.checker.editor, cluster);
        }
        Ok(())
    }

    fn repair_names(&mut self, rank: NameRank) -> Result<()> {
        directory::names::repair(&mut self.checker, &self.survey, rank);
        boot::label::compare(&mut self.checker, &self.survey);
        self.settle()
    }

    fn repair_after_files(&mut self) -> Result<()> {
        if directory::new_heads::repair(&mut self.checker, &self.survey) { self.survey(None) } else { Ok(()) }
    }

    fn carry_out_requests(&mut self) -> Result<()> {
        let paths = &self.checker.options.delete;
        delete_undelete::delete(&mut self.checker, paths)?;
        self.survey(None)
    }

    fn finish(&mut self) {
        if let Some(counts) = self.counts.take() {
            counts.close(&mut self.checker);
        }
    }

    fn take_cleared_blocks(&mut self) -> Vec<Run> {
        let geometry = self.checker.editor.geometry;
        self.checker.cleared_blocks.drain(..).map(|block| geometry.clusters_in_block(block)).collect()
    }

    fn end_of_data(&self) -> u64 {
        boot::truncation::end_of_data(&self.checker)
    }

    /// A directory or a file in its place proves where the data area starts.
    fn is_layout_confirmed(&self) -> bool {
        let editor = &self.checker.editor;
        let agreement = Agreement::of(editor.draft.overlay.base.medium(), &editor.geometry, FULL_SAMPLE);
        agreement.directories + agreement.signatures > 0
    }

    fn assumed_structures(&self) -> Vec<Run> {
        vec![single(self.checker.editor.geometry.root_cluster)]
    }

    fn holds_structure(&self, cluster: u32) -> bool {
        let editor = &self.checker.editor;
        let stored = Directory::read(editor.draft.overlay.base.medium(), &editor.geometry, vec![cluster]);
        self.survey.dir_of.contains_key(&cluster) && self.checker.scope().classify(&stored.bytes) != Content::Foreign
    }

    fn starts_directory(&self, block: &[u8]) -> bool {
        opens_contents(block)
    }

    fn into_parts(self: Box<Self>) -> (Vec<Finding>, Plan, Result<Box<dyn Writer>>) {
        let Checker { editor: FatEditor { geometry, table, draft, .. }, log, boot, options, .. } = self.checker;
        let writer = if boot.is_tfat() {
            Err(Error::refused(
                "it is TFAT, whose transactions only Windows CE can write",
                "fatdump extract, which reads it",
            ))
        } else {
            Ok(Box::new(FatWriter::new(geometry, table, options.code_page)) as Box<dyn Writer>)
        };
        (log.findings, draft.plan, writer)
    }
}
