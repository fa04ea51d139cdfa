//! Defragments a volume, and sorts its directories.

use fat_core::{Defrag, DefragOptions, Sort, SortOrder};

use super::open::Target;
use super::{Advice, Clock, Code, Supervisor};
use crate::{Error, Result};

/// What a defragmentation found and did.
pub struct Defragmented {
    pub entries: u64,
    pub fragmented: u64,
    pub left_fragmented: u64,
    pub moved_bytes: u64,
}

pub fn defragment(target: &Target, mut options: DefragOptions, supervisor: &dyn Supervisor) -> Result<Defragmented> {
    let mut opened = target.open(supervisor)?;
    options.code_page = target.page;
    let plan = Defrag::plan(&opened.disk, &options, supervisor).map_err(|error| target.explain(error))?;
    let outcome = Defragmented {
        entries: plan.entries,
        fragmented: plan.fragmented,
        left_fragmented: plan.left_fragmented,
        moved_bytes: plan.misplaced_bytes,
    };
    if !target.dry_run {
        supervisor.before_writing();
        plan.run(&mut opened.disk, supervisor).map_err(|error| explain_stop(target, error))?;
    }
    opened.finish(supervisor)?;
    Ok(outcome)
}

/// Sorts the directory at `path`, and all below it. Returns how many directories were out of order.
pub fn sort(target: &Target, path: &str, order: SortOrder, supervisor: &dyn Supervisor) -> Result<u64> {
    let mut opened = target.open(supervisor)?;
    let utc_offset = Clock::from_environment()?.present().utc_offset.unwrap_or(0);
    let plan = Sort::plan_in_zone(&opened.disk, target.page, path, order, utc_offset, supervisor)
        .map_err(|error| target.explain(error))?;
    let directories = plan.directories();
    if !target.dry_run {
        supervisor.before_writing();
        plan.run(&mut opened.disk, supervisor).map_err(|error| explain_stop(target, error))?;
    }
    opened.finish(supervisor)?;
    Ok(directories)
}

fn explain_stop(target: &Target, error: fat_core::Error) -> Error {
    if matches!(error, fat_core::Error::Cancelled) {
        return target
            .explain(Error::from(error).context("the volume is consistent, and another run goes on from here"));
    }
    let problem = format!("{}: it stopped part-way, and no file is lost: {error}", target.name());
    Code::Incomplete.refusal(problem, Advice::CleanUp)
}
