//! The order of the passes. The first round also has those that concern the medium, or that the user asked for.

use super::boot::count_and_flags::{CountAndFlags, repair_reserved_entries};
use super::boot::{label, sector, truncation};
use super::checker::Checker;
use super::directory::{chains, copies, fragments, heads, names, slots};
use super::file::{self, delete_undelete};
use super::found::folder::FoundFolder;
use super::found::{lost_chains, lost_directories};
use super::table::{bad_clusters, merge_copies, noise};
use crate::dialects::fat::check::survey::Survey;
use crate::error::Result;

/// Each step uncovers one more level of directories that were cut off.
const MAX_DIRECTORY_STEPS: usize = 64;

pub(super) struct Round<'a, 'c> {
    pub checker: &'a mut Checker<'c>,
    pub found: &'a mut FoundFolder,
}

impl Round<'_, '_> {
    pub fn first(mut self, counts: &mut CountAndFlags) -> Result<Survey> {
        let disputed = merge_copies::load(self.checker)?;
        counts.audit(self.checker);
        let mut survey = self.repair_table(&disputed)?;
        survey = truncation::repair(self.checker, survey)?;
        if delete_undelete::undelete(self.checker)? {
            survey = self.checker.resurvey(survey)?;
        }
        noise::clear(self.checker, &survey);
        noise::clear_half_entries(self.checker, &survey);
        survey = self.repair_directories(survey)?;
        survey = truncation::cut_files(self.checker, survey)?;
        survey = self.repair_contents(survey)?;
        if self.checker.options.scan_surface {
            bad_clusters::scan(self.checker, self.found)?;
            self.checker.editor.commit();
        }
        Ok(survey)
    }

    pub fn later(mut self) -> Result<Survey> {
        // Nothing is carried over, so that the last round sees what a new check would.
        self.checker.orphans.clear();
        let disputed = merge_copies::load(self.checker)?;
        let survey = self.repair_table(&disputed)?;
        noise::clear(self.checker, &survey);
        let survey = self.repair_directories(survey)?;
        self.repair_contents(survey)
    }

    /// Makes one table of the FATs, and surveys the tree.
    fn repair_table(&mut self, disputed: &[u32]) -> Result<Survey> {
        let survey = merge_copies::merge(self.checker, disputed)?;
        repair_reserved_entries(self.checker);
        if !sector::enlarge(self.checker, &survey) {
            return Ok(survey);
        }
        drop(survey);
        let disputed = merge_copies::load(self.checker)?;
        self.repair_table(&disputed)
    }

    /// Repairs the directories until all that can be reached is reached. Each step works from a fresh survey.
    fn repair_directories(&mut self, survey: Survey) -> Result<Survey> {
        let mut survey = self.checker.settle(survey)?;
        for _ in 0..MAX_DIRECTORY_STEPS {
            let lost = self.checker.lost_chains(&mut survey);
            let steps: [fn(&mut Checker, &Survey, &_) -> bool; 6] = [
                slots::repair,
                heads::repair_entries,
                copies::free,
                heads::adopt_lost,
                chains::repair,
                fragments::adopt,
            ];
            if !steps.into_iter().any(|step| step(self.checker, &survey, &lost)) {
                break;
            }
            survey = self.checker.resurvey(survey)?;
        }
        Ok(survey)
    }

    /// Names, then the chains of files, and last all that belongs to nothing.
    fn repair_contents(&mut self, mut survey: Survey) -> Result<Survey> {
        let Self { checker, found } = self;
        names::repair(checker, &survey);
        label::compare(checker, &survey);
        survey = checker.settle(survey)?;
        survey = checker.with_rivals(survey)?;
        found.start_round();
        survey = file::chains::repair(checker, found, survey)?;
        if lost_directories::repair(checker, found, &survey) {
            survey = checker.resurvey(survey)?;
        }
        lost_chains::salvage(checker, found, &mut survey)?;
        checker.editor.commit();
        Ok(survey)
    }
}
