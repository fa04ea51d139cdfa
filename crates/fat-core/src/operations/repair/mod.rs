//! Checks a volume of any dialect, and plans its repair on an overlay.
//!
//! One round takes the volume from its tables to its files, and each pass sees the repairs of the passes before it.
//! The dialect repairs what only it knows: its tables, the slots of its directories, the spelling of its names.
//! Whose each cluster is, and what becomes of the rest, is decided here.
//!
//! Rounds repeat until one changes nothing. For a clean volume that is the first; for a damaged one it is the check
//! of the finished plan.

mod allocation_order;
mod bad_clusters;
mod cross_links;
mod deleted;
mod files;
mod found_folder;
mod guard;
mod lost_chains;
mod lost_directories;
mod rejoin;
mod session;

use self::session::Session;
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
use crate::model::storage::Storage;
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
    Ok(check(identify(storage)?, storage, options, approve, observer)?.0)
}

/// Also returns the writer, for changing a volume that is clean.
pub(crate) fn check(
    dialect: &dyn Dialect,
    storage: &dyn Storage,
    options: &CheckOptions,
    approve: &mut dyn FnMut(&Finding) -> bool,
    observer: &dyn Observer,
) -> Result<(CheckReport, Result<Box<dyn Writer>>)> {
    let volume = dialect.open_for_repair(storage, options, FindingLog::new(approve, options.unattended), observer)?;
    let mut session = Session { volume, options, observer };
    let objection = match run_rounds(&mut session)? {
        true => {
            session.volume.finish();
            guard::objection(&*session.volume)
        }
        false => Some("the repaired volume would still have errors"),
    };
    Ok(report(session.volume, objection))
}

/// Returns whether the rounds came to an end.
fn run_rounds(session: &mut Session) -> Result<bool> {
    let (mut found, mut has_pending_requests) = (FoundFolder::default(), true);
    for number in 0..MAX_ROUNDS {
        let steps = session.planned_steps();
        session.volume.repair_structure(number == 0)?;
        session.volume.repair_names(&rank_for_name)?;
        files::repair(session, &mut found)?;
        session.volume.repair_after_files()?;
        lost_directories::attach(session, &mut found)?;
        lost_chains::salvage(session, &mut found)?;
        if number == 0 && session.options.scan_surface {
            bad_clusters::scan(session)?;
        }
        if session.planned_steps() == steps && std::mem::take(&mut has_pending_requests) {
            session.volume.carry_out_requests()?;
        }
        if session.planned_steps() == steps || session.volume.log().is_frozen() {
            return Ok(true);
        }
    }
    Ok(false)
}

/// Of the entries that have one name, an intact one keeps it; of several such, the newest.
fn rank_for_name(editor: &dyn Editor, metadata: &EntryMetadata) -> (bool, Option<i64>) {
    let (heap, mut runs) = (editor.heap(), Vec::new());
    let needed = heap.clusters_for(metadata.size);
    let end = editor.trace(metadata.into(), needed, &mut ClusterSet::new(heap.end()), &mut runs, &|_| true);
    let is_intact = end == End::Proper && length(&runs) == needed && !runs.iter().any(|run| editor.is_free(run.start));
    (metadata.is_directory() || needed > 0 && is_intact, metadata.modified.map(|moment| moment.utc_centiseconds(0)))
}

fn report<'a>(
    mut volume: Box<dyn Repairable<'a> + 'a>,
    objection: Option<&str>,
) -> (CheckReport, Result<Box<dyn Writer>>) {
    let (system, heap, usage, entries) =
        (volume.system(), volume.editor().heap(), volume.usage(), volume.entry_count());
    let mut basis = Vec::new();
    if let Some(objection) = objection {
        volume.parts().1.decline_all(objection);
    } else if !volume.editor().draft().plan.is_empty() {
        basis.push(0..heap.data_offset);
        basis.extend(volume.structures().iter().map(|run| heap.bytes_of(run)));
    }
    let (findings, plan, writer) = volume.into_parts();
    let plan = if objection.is_some() { Plan::default() } else { Plan { basis, ..plan } };
    (CheckReport { findings, plan, system, heap, usage, entries }, writer)
}
