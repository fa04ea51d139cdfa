//! Runs the commands that change files: all are planned as one, and then written.

use std::path::Path;

use anyhow::{Context, Result};
use fat_cli::{Console, refusal};
use fat_core::{Action, Plan, Storage, human_size};
use fat_disk::Disk;
use serde_json::json;

use crate::args::{Change, Common};
use crate::session::Session;
use crate::target::Target;

const ACTIONS: [(Action, &str); 5] = [
    (Action::Added, "added"),
    (Action::Replaced, "replaced"),
    (Action::Removed, "removed"),
    (Action::Moved, "moved"),
    (Action::Changed, "changed"),
];

/// Writes a plan. Only the contents of new files can be stopped at; what follows them is over in a moment.
pub fn apply(target: &Target, disk: &Disk, plan: &Plan, console: &Console) -> Result<()> {
    fat_cli::stop_at_safe_points();
    plan.apply(&mut disk.clone(), console).map(drop).map_err(|error| match error {
        fat_core::Error::Storage { .. } | fat_core::Error::Flush(_) => {
            refusal(format!("{}: the change stopped part-way: {error}", target.name()), "fatck -p, which cleans up")
        }
        _ => target.explain(anyhow::Error::from(error).context("no new file is on the volume")),
    })
}

/// Runs the commands in memory. Each comes with the place in a batch that it is from.
pub fn decide<'a>(
    target: &Target,
    disk: &'a Disk,
    changes: &[(Option<String>, Change)],
    console: &'a Console,
) -> Result<Session<'a>> {
    let mut session = Session::open(target, disk, console)?;
    for (place, change) in changes {
        let explain = |error| place.iter().cloned().fold(error, anyhow::Error::context).context("nothing was written");
        session.change(change).map_err(|error| target.explain(explain(error)))?;
    }
    Ok(session)
}

fn check_undo_file_is_apart(path: &Path, target: &Target, disk: &Disk) -> Result<()> {
    // Neither file exists yet, so their folders are compared.
    let resolve = |path: &Path| {
        let path = std::path::absolute(path).ok()?;
        Some(path.parent()?.canonicalize().ok()?.join(path.file_name()?))
    };
    if target.copy.as_deref().and_then(resolve).is_some_and(|copy| Some(copy) == resolve(path)) {
        return Err(refusal(format!("{} is both the undo file and the new image", path.display()), "two names"));
    }
    fat_cli::check_not_on(disk, path)
}

pub fn run(target: &Target, common: &Common, changes: &[(Option<String>, Change)], console: &Console) -> Result<()> {
    common.undo_file.as_deref().map_or(Ok(()), fat_cli::check_file_is_new)?;
    let disk = target.open(console)?;
    if let Some(path) = &common.undo_file {
        check_undo_file_is_apart(path, target, &disk)?;
    }
    let session = decide(target, &disk, changes, console)?;
    let untouched = |error: anyhow::Error| target.explain(error.context("nothing was written"));
    let (mut counts, mut listed) = ([0; ACTIONS.len()], Vec::new());
    for (action, path) in session.edit.actions() {
        let Some(index) = ACTIONS.iter().position(|pair| pair.0 == action) else { continue };
        counts[index] += 1;
        listed.extend(
            (target.dry_run || console.args().verbose || console.args().json).then_some((ACTIONS[index].1, path)),
        );
    }
    let plan = session.edit.plan(common.in_place || target.copy.is_some()).map_err(|error| untouched(error.into()))?;
    if !target.dry_run {
        common.undo_file.iter().try_for_each(|path| fat_disk::save_undo(path, &disk, &plan))?;
        apply(target, &disk, &plan, console)?;
        target.save_copy(&disk, console)?;
    }
    if !console.args().quiet {
        listed.iter().for_each(|(action, path)| console.line(&format!("{action:8} {path}")));
    }
    let parts: Vec<String> = ACTIONS
        .iter()
        .zip(counts)
        .filter(|item| item.1 > 0)
        .map(|((_, word), count)| format!("{count} {word}"))
        .collect();
    target.summarise(&if plan.is_empty() { "nothing to do".into() } else { parts.join(", ") }, console);
    let changes: Vec<_> = listed
        .iter()
        .filter(|_| console.args().json)
        .map(|(action, path)| json!({"action": action, "path": path}))
        .collect();
    console.json(json!({"target": target.name(), "written": !plan.is_empty() && !target.dry_run, "changes": changes}));
    Ok(())
}

pub fn undo(target: &Target, file: &Path, console: &Console) -> Result<()> {
    if target.dry_run {
        return Err(refusal(
            "undo has no dry run",
            "leaving out --dry-run: it writes nothing unless the file fits the volume",
        ));
    }
    let whole = target.open_disk(console)?;
    let restored =
        fat_disk::undo(file, &target.place.select(&whole, whole.sector_size())?).context("nothing was undone")?;
    target.save_copy(&whole, console)?;
    target.summarise(&format!("the change is undone ({} put back)", human_size(restored)), console);
    console.json(json!({"target": target.name(), "restored_bytes": restored}));
    Ok(())
}
