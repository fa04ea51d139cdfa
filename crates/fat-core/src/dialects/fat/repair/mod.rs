//! Checks a volume, and plans its repair on an overlay.
//!
//! One round takes the volume from its foundations to its leaves, and each pass sees the repairs of the passes
//! before it. Rounds repeat until one changes nothing: for a clean volume that is the first, and for a damaged
//! one it is the check of the finished plan.

mod audit;
mod boot;
mod checker;
mod directory;
mod file;
mod found;
mod round;
mod table;

use self::boot::count_and_flags::CountAndFlags;
use self::checker::Checker;
use self::found::folder::FoundFolder;
use self::round::Round;
use super::change::editor::Editor;
use super::check::survey::Survey;
use super::locate::choice::locate;
use super::volume::table::Table;
use crate::dialects::fat::record::geometry::Geometry;
use crate::error::Result;
use crate::model::clusters::chain::Usage;
use crate::model::clusters::set::runs_of;
use crate::model::clusters::space::Space;
use crate::model::findings::finding::Finding;
use crate::model::findings::log::FindingLog;
use crate::model::findings::options::CheckOptions;
use crate::model::layout::{Origin, State};
use crate::model::observer::Observer;
use crate::model::plan::steps::Plan;
use crate::model::storage::Storage;

/// Two rounds are the rule. More are needed where a repair uncovers another fault.
const MAX_ROUNDS: usize = 8;

/// The outcome of a check.
#[derive(Debug)]
#[non_exhaustive]
pub struct Report {
    /// Everything that was found, in the order of repair.
    pub findings: Vec<Finding>,
    /// The approved repairs. Nothing is written until it is applied.
    pub plan: Plan,
    /// The layout, once the plan is applied.
    pub geometry: Geometry,
    /// The use of clusters, once the plan is applied.
    pub usage: Usage,
    /// Files, directories and labels, once the plan is applied.
    pub entries: u64,
}

/// Checks the FAT volume on `storage` and plans the repairs that `approve` accepts. It never writes.
///
/// A volume with no boot sector is recognised by its FATs and directories. A caller that may meet other
/// filesystems should rule those out first, as they can hold the remains of an earlier FAT volume.
pub fn check(
    storage: &dyn Storage,
    options: &CheckOptions,
    approve: &mut dyn FnMut(&Finding) -> bool,
    observer: &dyn Observer,
) -> Result<Report> {
    Ok(check_keeping_table(storage, options, approve, observer)?.0)
}

pub(crate) fn check_keeping_table(
    storage: &dyn Storage,
    options: &CheckOptions,
    approve: &mut dyn FnMut(&Finding) -> bool,
    observer: &dyn Observer,
) -> Result<(Report, Table)> {
    let located = locate(storage)?;
    let mut checker = Checker {
        editor: Editor::new(storage, located.geometry),
        log: FindingLog::new(approve, options.unattended),
        options,
        observer,
        boot: located.boot.clone(),
        is_dirty: State::of(storage, &located.geometry, &located.boot).is_dirty,
        orphans: Vec::new(),
        cleared_blocks: Vec::new(),
        joined: Default::default(),
        hidden: Default::default(),
    };
    boot::sector::repair(&mut checker, &located);
    let mut found = FoundFolder::new(Space::new(located.origin == Origin::Inferred));
    let (mut counts, mut deletions) = (CountAndFlags::open(&mut checker), options.delete.as_slice());
    for number in 0..MAX_ROUNDS {
        let steps = checker.editor.draft.plan.steps.len();
        let round = Round { checker: &mut checker, found: &mut found };
        let survey = if number == 0 { round.first(&mut counts)? } else { round.later()? };
        if checker.editor.draft.plan.steps.len() == steps {
            file::delete_undelete::delete(&mut checker, std::mem::take(&mut deletions))?;
        }
        if checker.editor.draft.plan.steps.len() == steps || checker.log.is_frozen() {
            counts.close(&mut checker);
            let objection = audit::objection(&checker, located.origin, &survey);
            return Ok(report(checker, &survey, objection));
        }
    }
    let survey = checker.survey()?;
    Ok(report(checker, &survey, Some("the repaired volume would still have errors")))
}

fn report(mut checker: Checker, survey: &Survey, objection: Option<&str>) -> (Report, Table) {
    let Editor { geometry, table, draft, .. } = checker.editor;
    let mut plan = draft.plan;
    if let Some(objection) = objection {
        plan = Plan::default();
        checker.log.decline_all(objection);
    } else if !plan.is_empty() {
        let mut clusters: Vec<u32> = survey.dir_of.keys().copied().collect();
        clusters.sort_unstable();
        let directories = runs_of(clusters)
            .into_iter()
            .map(|run| geometry.cluster_offset(run.start)..geometry.cluster_offset(run.end));
        plan.basis = std::iter::once(0..geometry.data_offset()).chain(directories).collect();
    }
    (Report { findings: checker.log.findings, plan, geometry, usage: table.usage(), entries: survey.entries }, table)
}
