//! Checks a volume, and plans its repair on an overlay.
//!
//! The passes run from the foundations to the leaves. After each that changes something the volume is surveyed
//! again, and they start over; so the last survey is the check of the finished plan.

mod bad_clusters;
mod boot;
mod checker;
mod directory_chains;
mod file_chains;
mod found;
mod names;
mod sets;
mod tables;

use self::checker::Checker;
use super::change::allocation::Allocation;
use super::change::editor::{Editor, refuse_texfat};
use super::check::survey::Survey;
use super::locate::locate;
use super::record::upcase::Upcase;
use super::volume::table::Table;
use crate::error::Result;
use crate::model::clusters::chain::Usage;
use crate::model::clusters::set::ClusterSet;
use crate::model::clusters::space::{FreeSpace, Space};
use crate::model::findings::finding::{CheckReport, Finding, Status};
use crate::model::findings::log::FindingLog;
use crate::model::findings::options::CheckOptions;
use crate::model::layout::{Origin, System};
use crate::model::observer::Observer;
use crate::model::plan::draft::Draft;
use crate::model::plan::steps::Plan;
use crate::model::storage::Storage;

/// Each survey can uncover one more level of directories that were cut off.
const MAX_SURVEYS: usize = 200;

/// Each returns whether the volume has to be surveyed again.
type Pass = fn(&mut Checker, &Survey) -> Result<bool>;

const PASSES: [Pass; 10] = [
    sets::reveal_hidden,
    sets::repair_strays,
    directory_chains::repair,
    found::adopt_directories,
    boot::fit_to_medium,
    names::repair,
    file_chains::repair,
    tables::mark_claimed,
    tables::repair,
    found::salvage,
];

/// Also returns the allocation and the up-case table, for changing a volume that is clean.
pub(crate) fn check(
    storage: &dyn Storage,
    options: &CheckOptions,
    approve: &mut dyn FnMut(&Finding) -> bool,
    observer: &dyn Observer,
) -> Result<(CheckReport, Allocation, Upcase)> {
    let located = locate(storage)?;
    let allocation = Allocation::new(Table::new(located.geometry), ClusterSet::new(0), Vec::new());
    let mut checker = Checker {
        editor: Editor { draft: Draft::new(storage), allocation },
        log: FindingLog::new(approve, options.unattended),
        options,
        observer,
        boot: located.boot.clone(),
        upcase: Upcase::recommended().clone(),
        tables: Default::default(),
        structures: Vec::new(),
        orphans: Vec::new(),
        space: Space::new(located.origin == Origin::Inferred),
    };
    if refuse_texfat(&located.geometry).is_err() {
        checker.log.freeze("it is TexFAT, whose transactions only Windows CE can write");
    }
    boot::repair(&mut checker, &located);
    tables::load(&mut checker);
    let (mut survey, mut surveys) = (checker.survey()?, 1);
    while surveys < MAX_SURVEYS
        && PASSES.into_iter().try_fold(false, |done, pass| if done { Ok(true) } else { pass(&mut checker, &survey) })?
    {
        drop(survey);
        (survey, surveys) = (checker.survey()?, surveys + 1);
    }
    if options.scan_surface {
        bad_clusters::scan(&mut checker)?;
    }
    boot::clear_flags(&mut checker);
    let troubles = checker.log.findings.iter().filter(|it| it.is_loss()).count() as u64;
    let objection = match () {
        () if surveys == MAX_SURVEYS => Some("the repaired volume would still have errors"),
        () if located.origin == Origin::Inferred
            && !checker.log.is_frozen()
            && 2 * troubles > survey.entries.max(2) =>
        {
            Some("under the layout that was worked out, most of the volume would still be wrong")
        }
        () => None,
    };
    Ok(report(checker, &survey, objection))
}

fn report(mut checker: Checker, survey: &Survey, objection: Option<&str>) -> (CheckReport, Allocation, Upcase) {
    let (heap, usage, allocation) = (checker.editor.heap(), checker.editor.usage(), &checker.editor.allocation);
    let unclaimed = allocation.allocated.without(&survey.claimed).into_iter().flatten();
    let bad = unclaimed
        .filter(|&it| allocation.table.get(checker.editor.storage(), it) == crate::model::clusters::chain::Link::Bad)
        .count() as u32;
    let mut plan = checker.editor.draft.plan;
    if let Some(objection) = objection {
        plan = Plan::default();
        checker.log.decline_all(objection);
    } else if checker.log.findings.iter().any(|it| it.status == Status::Planned) {
        let structural = survey.structural.without(&ClusterSet::new(heap.end()));
        plan.basis =
            std::iter::once(0..heap.data_offset).chain(structural.iter().map(|run| heap.bytes_of(run))).collect();
    }
    let usage = Usage { used: usage.used - bad, bad, ..usage };
    let report = CheckReport {
        findings: checker.log.findings,
        plan,
        system: System::ExFat,
        heap,
        usage,
        entries: survey.entries,
    };
    (report, checker.editor.allocation, checker.upcase)
}
