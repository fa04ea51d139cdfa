//! The order of the passes over the tables and the directories. The first round also has those that concern the
//! medium, or that the user asked for.

use super::boot::count_and_flags::{CountAndFlags, repair_reserved_entries};
use super::boot::{sector, truncation};
use super::checker::Checker;
use super::delete_undelete;
use super::directory::{chains, copies, fragments, heads, lost_heads, slots};
use super::table::{merge_copies, noise};
use crate::dialects::fat::check::survey::Survey;
use crate::error::Result;
use crate::model::clusters::lost::LostChains;

/// Each step uncovers one more level of directories that were cut off.
const MAX_DIRECTORY_STEPS: usize = 64;

pub(super) fn first(checker: &mut Checker, counts: &mut CountAndFlags) -> Result<Survey> {
    let disputed = merge_copies::load(checker)?;
    counts.audit(checker);
    let mut survey = repair_table(checker, &disputed)?;
    survey = truncation::repair(checker, survey)?;
    if delete_undelete::undelete(checker)? {
        survey = checker.resurvey(survey)?;
    }
    noise::clear(checker, &survey);
    noise::clear_half_entries(checker, &survey);
    survey = repair_directories(checker, survey)?;
    truncation::cut_files(checker, survey)
}

pub(super) fn later(checker: &mut Checker) -> Result<Survey> {
    // Nothing is carried over, so that the last round sees what a new check would.
    checker.orphans.clear();
    let disputed = merge_copies::reload_changed(checker);
    let survey = repair_table(checker, &disputed)?;
    noise::clear(checker, &survey);
    repair_directories(checker, survey)
}

/// Makes one table of the FATs, and surveys the tree.
fn repair_table(checker: &mut Checker, disputed: &[u32]) -> Result<Survey> {
    let survey = merge_copies::merge(checker, disputed)?;
    repair_reserved_entries(checker);
    if !sector::enlarge(checker, &survey) {
        return Ok(survey);
    }
    drop(survey);
    let disputed = merge_copies::load(checker)?;
    repair_table(checker, &disputed)
}

/// Repairs the directories until all that can be reached is reached. Each step works from a fresh survey.
fn repair_directories(checker: &mut Checker, survey: Survey) -> Result<Survey> {
    let mut survey = checker.settle(survey)?;
    for _ in 0..MAX_DIRECTORY_STEPS {
        let lost = checker.lost_chains(&mut survey);
        if !take_directory_step(checker, &survey, &lost) {
            break;
        }
        survey = checker.resurvey(survey)?;
    }
    Ok(survey)
}

/// Runs the passes over the directories until one of them changes something. Returns whether one did.
fn take_directory_step(checker: &mut Checker, survey: &Survey, lost: &LostChains) -> bool {
    slots::repair(checker, survey, lost)
        || heads::repair_entries(checker, survey, lost)
        || copies::free(checker, survey, lost)
        || lost_heads::adopt(checker, lost)
        || chains::repair(checker, survey, lost)
        || fragments::adopt(checker, survey, lost)
}
