//! Changes the files of a volume. All changes are planned as one, and then written.

pub(crate) mod causes;
mod change;
mod session;

use std::path::{Path, PathBuf};

use fat_core::{Action, Plan};
use fat_disk::Disk;

pub use self::change::{Change, RemoveOptions, Step};
pub use self::session::{Session, own_name, split_path};
use super::open::{Place, Target};
use super::{Advice, Code, Context, Supervisor, guards};
use crate::{Error, Result};

/// What to do if the old and the new files do not fit on the volume together.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum WhenTight {
    #[default]
    Refuse,
    /// A power cut can then lose the files that are replaced.
    RemoveOldFirst,
}

#[derive(Clone, Debug, Default)]
pub struct EditOptions {
    /// It gets every byte that will be overwritten, before the first write.
    pub undo_file: Option<PathBuf>,
    pub when_tight: WhenTight,
}

/// What an edit did, or in a dry run would do.
pub struct Edited {
    /// Each action comes with its path.
    pub actions: Vec<(Action, String)>,
    pub has_changes: bool,
}

/// Makes all changes, or none.
pub fn edit(target: &Target, steps: &[Step], options: &EditOptions, supervisor: &dyn Supervisor) -> Result<Edited> {
    if let Some(path) = &options.undo_file {
        guards::check_file_is_new(path)?;
    }
    let opened = target.open(supervisor)?;
    let volume = opened.disk.clone();
    if let Some(path) = &options.undo_file {
        check_undo_file_is_apart(path, target, &volume)?;
    }
    let session = decide(target, &volume, steps, supervisor)?;
    let actions = session.edit.actions().collect();
    // A power cut cannot harm a copy that has no name yet.
    let when_tight = if target.output.is_some() { WhenTight::RemoveOldFirst } else { options.when_tight };
    let plan =
        causes::plan(session.edit, when_tight).map_err(|error| target.explain(error.context("nothing was written")))?;
    if !target.dry_run {
        if let Some(path) = &options.undo_file {
            fat_disk::save_undo(path, &volume, &plan)?;
        }
        apply(target, &volume, &plan, supervisor)?;
        opened.finish(supervisor)?;
    }
    Ok(Edited { actions, has_changes: !plan.is_empty() })
}

/// Makes all changes, or none, on the volume at `place` of a disk that is only a temporary copy.
pub fn edit_temporary(disk: &Disk, place: &Place, steps: &[Step], supervisor: &dyn Supervisor) -> Result<()> {
    let target = Target::new(disk.path(), place.clone());
    let volume = place.find_volume(disk.clone(), supervisor)?;
    let session = decide(&target, &volume, steps, supervisor)?;
    causes::plan(session.edit, WhenTight::RemoveOldFirst)?.apply(&mut volume.clone(), supervisor)?;
    Ok(())
}

/// Runs the steps in memory.
fn decide<'a>(
    target: &Target,
    volume: &'a Disk,
    steps: &[Step],
    supervisor: &'a dyn Supervisor,
) -> Result<Session<'a>> {
    let mut session = Session::open(target, volume, supervisor)?;
    for step in steps {
        let mut result = session.change(&step.change);
        if let Some(origin) = &step.origin {
            result = result.context(origin);
        }
        result.context("nothing was written").map_err(|error| target.explain(error))?;
    }
    Ok(session)
}

/// Writes a plan. It can be stopped only within the contents of new files; what follows them is over in a moment.
pub fn apply(target: &Target, volume: &Disk, plan: &Plan, supervisor: &dyn Supervisor) -> Result<()> {
    supervisor.before_writing();
    match plan.apply(&mut volume.clone(), supervisor) {
        Ok(_) => Ok(()),
        Err(error @ (fat_core::Error::Storage { .. } | fat_core::Error::Flush(_))) => {
            let problem = format!("{}: the change stopped part-way: {error}", target.name());
            Err(Code::Incomplete.refusal(problem, Advice::CleanUp))
        }
        Err(error) => Err(target.explain(Error::from(error).context("no new file is on the volume"))),
    }
}

fn check_undo_file_is_apart(path: &Path, target: &Target, volume: &Disk) -> Result<()> {
    if let Some(output) = target.output.as_deref().and_then(resolve_new_file)
        && resolve_new_file(path) == Some(output)
    {
        let problem = format!("{} is both the undo file and the new image", path.display());
        return Err(Code::SameStorage.refusal(problem, "two names"));
    }
    guards::check_not_on(volume, path)
}

/// The file does not exist yet, so only its folder can be resolved.
fn resolve_new_file(path: &Path) -> Option<PathBuf> {
    let path = std::path::absolute(path).ok()?;
    Some(path.parent()?.canonicalize().ok()?.join(path.file_name()?))
}
