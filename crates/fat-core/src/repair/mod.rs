//! Checks a volume, and plans its repair on an overlay.
//!
//! One round takes the volume from its foundations to its leaves, and each pass sees the repairs of the passes
//! before it. Rounds repeat until one changes nothing: for a clean volume that is the first, and for a damaged
//! one it is the check of the finished plan.

mod accounts;
mod appender;
mod attach;
mod audit;
mod boot;
mod contest;
mod directory_chains;
mod directory_heads;
mod directory_slots;
mod editor;
mod fat_arbiter;
mod fat_merge;
mod fat_noise;
mod files;
mod fragments;
mod job;
mod keeper;
mod labels;
mod ledger;
mod long_names;
mod lost;
mod names;
mod onward;
pub(crate) mod options;
mod overlay;
pub(crate) mod plan;
mod rejoin;
pub(crate) mod relabel;
mod requests;
mod space;
mod surface;
mod truncation;

use self::editor::Editor;
use self::job::Job;
use self::keeper::Keeper;
use self::ledger::Ledger;
use self::options::CheckOptions;
use self::plan::Plan;
use crate::check::finding::Finding;

use crate::check::survey::Survey;
use crate::volume::cluster_set::runs_of;
use crate::volume::geometry::Geometry;
use crate::volume::locate::{Origin, locate};
use crate::volume::summary::State;
use crate::volume::table::Usage;
use crate::{Observer, Result, Storage};

/// Two rounds are the rule. More are needed where a repair uncovers another fault.
const MAX_ROUNDS: usize = 8;
/// Each step uncovers one more level of directories that were cut off.
const MAX_DIRECTORY_STEPS: usize = 64;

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

/// Checks the volume on `storage` and plans the repairs that `approve` accepts. It never writes.
///
/// A volume with no boot sector is recognised by its FATs and directories. A caller that may meet other
/// filesystems should rule those out first, as they can hold the remains of an earlier FAT volume.
pub fn check(
    storage: &dyn Storage,
    options: &CheckOptions,
    approve: &mut dyn FnMut(&Finding) -> bool,
    observer: &dyn Observer,
) -> Result<Report> {
    let located = locate(storage)?;
    let mut job = Job {
        editor: Editor::new(storage, located.geometry),
        ledger: Ledger::new(approve, options.unattended),
        options,
        observer,
        boot: located.boot.clone(),
        is_dirty: State::of(storage, &located.geometry, &located.boot).is_dirty,
        orphans: Vec::new(),
        cleared_blocks: Vec::new(),
        joined: Default::default(),
        hidden: Default::default(),
    };
    boot::mend(&mut job, &located);
    let (mut keeper, mut books) =
        (Keeper::new(space::Space::new(located.origin == Origin::Inferred)), accounts::Books::open(&mut job));
    let mut deletions = options.delete.as_slice();
    for round in 0..MAX_ROUNDS {
        let steps = job.editor.plan.steps.len();
        let survey = run_round(&mut job, &mut keeper, &mut books, round == 0)?;
        if job.editor.plan.steps.len() == steps {
            requests::delete(&mut job, std::mem::take(&mut deletions))?;
        }
        if job.editor.plan.steps.len() == steps || job.ledger.is_frozen() {
            books.close(&mut job);
            if let Some(objection) = audit::objection(&job, located.origin, &survey) {
                decline(&mut job, objection);
            }
            return Ok(report(job, &survey));
        }
    }
    let survey = job.survey()?;
    decline(&mut job, "the repaired volume would still have errors");
    Ok(report(job, &survey))
}

fn decline(job: &mut Job, objection: &str) {
    job.editor.plan = Plan::default();
    job.ledger.decline_all(objection);
}

fn run_round(job: &mut Job, keeper: &mut Keeper, books: &mut accounts::Books, is_first: bool) -> Result<Survey> {
    // Nothing is carried over, so that the last round sees what a new check would.
    job.orphans.clear();
    let mut survey = load(job, books, is_first)?;
    if boot::enlarge(job, &survey) {
        drop(survey);
        survey = load(job, books, false)?;
    }
    if is_first {
        survey = truncation::mend(job, survey)?;
        if requests::undelete(job)? {
            survey = job.resurvey(survey)?;
        }
    }
    fat_noise::clear(job, &survey);
    if is_first {
        fat_noise::clear_half_entries(job, &survey);
    }
    survey = job.settle(survey)?;
    survey = mend_directories(job, survey)?;
    if is_first {
        survey = truncation::cut_files(job, survey)?;
    }
    names::mend(job, &survey);
    labels::compare(job, &survey);
    survey = job.settle(survey)?;
    survey = job.with_rivals(survey)?;
    keeper.start_round();
    survey = files::mend(job, keeper, survey)?;
    if attach::mend(job, keeper, &survey) {
        survey = job.resurvey(survey)?;
    }
    lost::salvage(job, keeper, &mut survey)?;
    if is_first && job.options.scan_surface {
        job.editor.commit();
        surface::scan(job, keeper)?;
    }
    job.editor.commit();
    Ok(survey)
}

/// Reads the FATs as they now are on the overlay, makes one table of them, and surveys the tree.
fn load(job: &mut Job, books: &mut accounts::Books, is_first: bool) -> Result<Survey> {
    let disputed = fat_merge::load(job)?;
    if is_first {
        books.audit(job);
    }
    let survey = fat_merge::merge(job, &disputed)?;
    accounts::mend_reserved_entries(job);
    Ok(survey)
}

/// Repairs the directories until all that can be reached is reached. Each step works from a fresh survey.
fn mend_directories(job: &mut Job, mut survey: Survey) -> Result<Survey> {
    for _ in 0..MAX_DIRECTORY_STEPS {
        let lost = job.lost_chains(&mut survey);
        let steps: [fn(&mut Job, &Survey, &_) -> bool; 5] = [
            directory_slots::mend,
            directory_heads::mend_entries,
            directory_heads::adopt_lost,
            directory_chains::mend,
            fragments::adopt,
        ];
        if !steps.into_iter().any(|step| step(job, &survey, &lost)) {
            break;
        }
        survey = job.resurvey(survey)?;
    }
    Ok(survey)
}

fn report(job: Job, survey: &Survey) -> Report {
    let Editor { geometry, table, mut plan, .. } = job.editor;
    if !plan.is_empty() {
        let mut clusters: Vec<u32> = survey.dir_of.keys().copied().collect();
        clusters.sort_unstable();
        let directories = runs_of(clusters)
            .into_iter()
            .map(|run| geometry.cluster_offset(run.start)..geometry.cluster_offset(run.end));
        plan.basis = std::iter::once(0..geometry.data_offset()).chain(directories).collect();
    }
    Report { findings: job.ledger.findings, plan, geometry, usage: table.usage(), entries: survey.entries }
}
