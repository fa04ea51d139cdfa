//! Checks a volume of any dialect, and plans its repair on an overlay.
//!
//! One round takes the volume from its tables to its files, and each pass sees the repairs of the passes before it.
//! The dialect repairs what only it knows: its tables, the slots of its directories, the spelling of its names.
//! Whose each cluster is, and what becomes of the rest, is decided here.
//!
//! Rounds repeat until one changes nothing. For a clean volume that is the first; for a damaged one it is the check
//! of the finished plan. Then the verifier judges the plan, and each repair that it objects to is dropped.

mod bad_clusters;
mod claim;
mod cross_links;
mod deleted;
mod evidence;
mod files;
mod found_folder;
mod guard;
mod lost_chains;
mod lost_directories;
mod lost_files;
mod owners;
mod rejoin;
mod session;
mod verifier;
mod vetoes;

use self::session::Session;
use self::verifier::Objection;
use self::vetoes::{Attempt, Decisions};
use crate::error::Result;
use crate::model::clusters::chain::End;
use crate::model::clusters::set::{ClusterSet, length};
use crate::model::dialect::Dialect;
use crate::model::dialect::repair::{Editor, Repairable};
use crate::model::dialect::writer::Writer;
use crate::model::entry::node::EntryMetadata;
use crate::model::findings::finding::{CheckReport, Finding};
use crate::model::findings::log::FindingLog;
use crate::model::findings::options::CheckOptions;
use crate::model::observer::Observer;
use crate::model::plan::steps::Plan;
use crate::model::storage::{Storage, read_array};
use crate::operations::repair::found_folder::FoundFolder;
use crate::operations::volume::identify::identify;

/// Two rounds are usual. More are needed where a repair uncovers another fault.
const MAX_ROUNDS: usize = 8;

/// Checks the volume on `storage` and plans the repairs that `approve` accepts. It never writes.
/// A caller that may meet other filesystems should rule those out first.
pub fn check_volume(
    storage: &dyn Storage,
    options: &CheckOptions,
    approve: &mut dyn FnMut(&Finding) -> bool,
    observer: &dyn Observer,
) -> Result<CheckReport> {
    let (report, _) = check(identify(storage)?, storage, options, approve, observer)?;
    Ok(report)
}

/// A report, and the writer for changing a volume that is clean.
type Checked = (CheckReport, Result<Box<dyn Writer>>);

pub(crate) fn check(
    dialect: &dyn Dialect,
    storage: &dyn Storage,
    options: &CheckOptions,
    approve: &mut dyn FnMut(&Finding) -> bool,
    observer: &dyn Observer,
) -> Result<Checked> {
    let mut decisions = Decisions::default();
    let attempt = decisions.settle(approve, |approve| plan(dialect, storage, options, approve, observer))?;
    let (mut report, writer) = attempt.result;
    decisions.explain(&mut report.findings);
    Ok((report, writer))
}

/// Plans the approved repairs once. If anything speaks against the plan, the report has none.
fn plan(
    dialect: &dyn Dialect,
    storage: &dyn Storage,
    options: &CheckOptions,
    approve: &mut dyn FnMut(&Finding) -> bool,
    observer: &dyn Observer,
) -> Result<Attempt<Checked>> {
    let volume = dialect.open_for_repair(storage, options, FindingLog::new(approve, options.unattended), observer)?;
    let mut session = Session { volume, options, observer };
    if session.volume.is_dirty() {
        session.volume.editor().draft().expect_rereads(session.heap().data_offset);
    }
    if !run_rounds(&mut session)? {
        return Ok(declined(session, "the repaired volume would still have errors", Vec::new()));
    }
    // To delete a file on request is no harm, so those deletions come after the verifier.
    let mut objections_before_deleting = None;
    if !options.delete.is_empty() {
        objections_before_deleting = Some(verify(dialect, &session)?);
        if !session.volume.log().is_frozen() {
            session.volume.carry_out_requests()?;
        }
    }
    session.volume.finish();
    if let Some(reason) = guard::objection(&*session.volume) {
        return Ok(declined(session, reason, Vec::new()));
    }
    let objections = match objections_before_deleting {
        Some(objections) => objections,
        None => verify(dialect, &session)?,
    };
    match objections.first() {
        Some(objection) => Ok(declined(session, &format!("the repairs would {objection}"), objections)),
        None => Ok(Attempt { result: report(session.volume, None), objections }),
    }
}

/// Ends an attempt whose whole plan is dropped.
fn declined(session: Session, reason: &str, objections: Vec<Objection>) -> Attempt<Checked> {
    Attempt { result: report(session.volume, Some(reason)), objections }
}

fn verify(dialect: &dyn Dialect, session: &Session) -> Result<Vec<Objection>> {
    let draft = session.volume.editor().draft();
    if draft.plan.is_empty() {
        return Ok(Vec::new());
    }
    verifier::objections(dialect, &draft.overlay, session.options, session.observer)
}

/// Returns whether the rounds came to an end.
fn run_rounds(session: &mut Session) -> Result<bool> {
    let mut found = FoundFolder::default();
    for number in 0..MAX_ROUNDS {
        let steps = session.planned_steps();
        let is_first_round = number == 0;
        session.volume.repair_structure(is_first_round)?;
        session.volume.repair_names(&rank_for_name)?;
        files::repair(session, &mut found)?;
        session.volume.repair_after_files()?;
        lost_directories::attach(session, &mut found)?;
        lost_chains::salvage(session, &mut found)?;
        if is_first_round && session.options.scan_surface {
            bad_clusters::scan(session)?;
        }
        if session.planned_steps() == steps || session.volume.log().is_frozen() {
            return Ok(true);
        }
    }
    Ok(false)
}

/// Of the entries that have one name, an intact one keeps it. Of several such, one that no repair has changed goes
/// before one that a repair has made readable, and then the newest.
fn rank_for_name(editor: &dyn Editor, metadata: &EntryMetadata, slots: &[u64]) -> (bool, bool, Option<i64>) {
    let heap = editor.heap();
    let needed = heap.clusters_for(metadata.size);
    let mut runs = Vec::new();
    let end = editor.trace(metadata.into(), needed, &mut ClusterSet::new(heap.end()), &mut runs, &|_| true);
    let is_intact = end == End::Proper && length(&runs) == needed && !runs.iter().any(|run| editor.is_free(run.start));
    let overlay = &editor.draft().overlay;
    let is_unchanged = slots.iter().all(|&slot| read_array::<16>(overlay, slot) == read_array(&overlay.base, slot));
    let modified = metadata.modified.map(|moment| moment.utc_centiseconds(0));
    (metadata.is_directory() || (needed > 0 && is_intact), is_unchanged, modified)
}

/// Ends the check. With an objection, the report has no plan.
fn report<'a>(mut volume: Box<dyn Repairable<'a> + 'a>, objection: Option<&str>) -> Checked {
    let system = volume.system();
    let heap = volume.editor().heap();
    let usage = volume.usage();
    let entries = volume.entry_count();
    let mut basis = Vec::new();
    if let Some(objection) = objection {
        let (_, log, _) = volume.parts();
        log.decline_all(objection);
    } else if !volume.editor().draft().plan.is_empty() {
        basis.push(0..heap.data_offset);
        basis.extend(volume.structures().iter().map(|run| heap.bytes_of(run)));
    }
    let (findings, plan, writer) = volume.into_parts();
    let plan = if objection.is_some() { Plan::default() } else { Plan { basis, ..plan } };
    (CheckReport { findings, plan, system, heap, usage, entries }, writer)
}
