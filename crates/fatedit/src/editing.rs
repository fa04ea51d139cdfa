//! Runs the commands that change files: all are planned as one, and then written.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::{Context, Result};
use fat_cli::{Clock, Console, refusal};
use fat_core::{Action, Edit, MergeOptions, Plan, Storage, counted, human_size};
use fat_disk::{Access, Disk};
use fat_host::{Contents, Sources};
use serde_json::json;

use crate::args::{Change, Common};
use crate::target::Target;

const ACTIONS: [(Action, &str); 5] = [
    (Action::Added, "added"),
    (Action::Replaced, "replaced"),
    (Action::Removed, "removed"),
    (Action::Moved, "moved"),
    (Action::Changed, "changed"),
];

/// A volume, and the changes that are decided so far.
pub struct Session<'a> {
    pub edit: Edit<'a>,
    sources: Sources,
    console: &'a Console,
}

/// The directory of a path on the volume, and its last name.
pub fn split_path(path: &str) -> (&str, &str) {
    let path = path.trim_end_matches(['/', '\\']);
    path.rsplit_once(['/', '\\']).unwrap_or(("", path))
}

/// The name that a source has in a directory; `None` where it stands for what is in it.
pub fn own_name(source: &Path) -> Result<Option<String>> {
    let text = source.to_string_lossy();
    let is_contents =
        text.trim_end_matches(std::path::is_separator).rsplit(std::path::is_separator).next() == Some(".");
    let unreadable = || refusal(format!("the name of {text} is not valid UTF-8"), "a DEST that names the file");
    source
        .file_name()
        .filter(|_| !is_contents)
        .map(|name| name.to_str().map(String::from).ok_or_else(unreadable))
        .transpose()
}

impl<'a> Session<'a> {
    pub fn open(target: &Target, disk: &'a Disk, console: &'a Console) -> Result<Self> {
        let clock = Clock::new(false)?;
        let mut sources = Sources::new(target.path.clone(), target.page, clock);
        sources.limit = disk.size();
        Ok(Self {
            edit: Edit::open(disk, target.page, clock.present(), console).map_err(|error| target.explain(error))?,
            sources,
            console,
        })
    }

    /// Copies as `cp -r` does. Returns the files that `options` kept from being replaced.
    pub fn put(&mut self, sources: &[PathBuf], dest: &str, options: MergeOptions) -> Result<Vec<String>> {
        let is_into = dest.ends_with(['/', '\\']) || self.edit.is_directory(dest)? == Some(true);
        let (directory, named) = match sources {
            _ if is_into && sources.iter().any(|path| path.as_os_str() == "-") => {
                return Err(refusal("the standard input has no name", "a DEST that names the file"));
            }
            _ if is_into => {
                (dest, sources.iter().map(|path| Ok((path.clone(), own_name(path)?))).collect::<Result<_>>()?)
            }
            [only] => (split_path(dest).0, vec![(only.clone(), Some(split_path(dest).1.into()))]),
            _ => {
                return Err(refusal(
                    format!("{dest} is no directory on the volume, and there are several sources"),
                    format!("{dest}/, to make it"),
                ));
            }
        };
        if is_into {
            self.edit.make_directory(dest)?;
        } else if self.edit.is_directory(directory)?.is_none() {
            return Err(refusal(format!("{directory}: no such directory on the volume"), "fatedit mkdir, to make it"));
        }
        self.merge(directory, self.sources.gather_as(&named)?, options)
    }

    fn merge(&mut self, directory: &str, mut contents: Contents, options: MergeOptions) -> Result<Vec<String>> {
        contents.problems.extend(self.edit.problems(&contents.tree));
        contents.problems.sort_unstable();
        contents.problems.iter().for_each(|(path, reason)| self.console.problem(path, reason));
        if let count @ 1.. = contents.problems.len() as u64 {
            return Err(refusal(
                format!("{} with the files", counted(count, "problem")),
                "renaming those files, or leaving them out",
            ));
        }
        let tree = std::mem::replace(&mut contents.tree, fat_core::Tree::new(Default::default()));
        Ok(self.edit.merge(directory, &tree, Arc::new(contents), options, self.console)?)
    }

    fn remove(&mut self, path: &str, is_recursive: bool, wipe: bool) -> Result<()> {
        if matches!(split_path(path).1, "." | "..") {
            return Err(refusal(format!("{path} ends in a dot"), "the name of the directory"));
        } else if !is_recursive && !self.edit.is_empty(path)? {
            return Err(refusal(format!("{path} is a directory, and not empty"), "-r, to remove all that is in it"));
        }
        Ok(self.edit.remove(path, wipe)?)
    }

    fn change(&mut self, change: &Change) -> Result<()> {
        match change {
            Change::Put { sources, dest, .. } => drop(self.put(sources, dest, MergeOptions::default())?),
            Change::Mkdir { paths, .. } => paths.iter().try_for_each(|path| self.edit.make_directory(path))?,
            Change::Rm { paths, recursive, force, wipe, .. } => {
                for path in paths {
                    if !force || self.edit.is_directory(path)?.is_some() {
                        self.remove(path, *recursive, *wipe)?;
                    }
                }
            }
            Change::Mv { from, to, .. } => self.edit.rename(from, to)?,
            Change::Touch { paths, .. } => paths.iter().try_for_each(|path| self.edit.touch(path))?,
            Change::Attrib { words, read_only, hidden, system, archive, .. } => {
                let (set, paths): (Vec<&str>, Vec<&str>) =
                    words.iter().map(String::as_str).partition(|text| text.starts_with('+'));
                let clear: String = "rhsa"
                    .chars()
                    .zip([read_only, hidden, system, archive])
                    .filter(|pair| *pair.1)
                    .map(|pair| pair.0)
                    .collect();
                if paths.is_empty() || set.is_empty() && clear.is_empty() {
                    return Err(refusal(
                        "attrib needs an attribute and a path",
                        "+h /PATH; fatdump ls -l shows the attributes",
                    ));
                }
                let set = set.concat().replace('+', "").to_lowercase();
                paths.into_iter().try_for_each(|path| self.edit.set_attributes(path, &set, &clear))?;
            }
            Change::Sync { source, dest, delete, .. } => {
                let mut options = MergeOptions::default();
                (options.only_differences, options.delete, self.sources.paths) = (true, *delete, vec![source.clone()]);
                self.edit.make_directory(dest)?;
                self.merge(dest, self.sources.gather()?, options)?;
            }
        }
        Ok(())
    }
}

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

pub fn run(target: &Target, common: &Common, changes: &[(Option<String>, Change)], console: &Console) -> Result<()> {
    if let Some(taken) = common.undo_file.as_ref().filter(|path| path.symlink_metadata().is_ok()) {
        return Err(refusal(format!("{} exists already", taken.display()), "another name"));
    }
    let disk = target.open(console)?;
    let mut session = Session::open(target, &disk, console)?;
    let untouched = |error: anyhow::Error| target.explain(error.context("nothing was written"));
    for (place, change) in changes {
        session.change(change).map_err(|error| untouched(place.iter().cloned().fold(error, anyhow::Error::context)))?;
    }
    let (mut counts, mut listed) = ([0; ACTIONS.len()], Vec::new());
    for (action, path) in session.edit.actions() {
        let Some(index) = ACTIONS.iter().position(|pair| pair.0 == action) else { continue };
        counts[index] += 1;
        listed.extend(
            (target.dry_run || console.args().verbose || console.args().json).then_some((ACTIONS[index].1, path)),
        );
    }
    let plan = session.edit.plan(common.in_place).map_err(|error| untouched(error.into()))?;
    if !target.dry_run {
        common.undo_file.iter().try_for_each(|path| fat_disk::save_undo(path, &disk, &plan))?;
        apply(target, &disk, &plan, console)?;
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
    let whole = Disk::open(&target.path, Access::Write)?.open_container()?;
    let restored =
        fat_disk::undo(file, &target.place.select(&whole, whole.sector_size())?).context("nothing was undone")?;
    target.summarise(&format!("the change is undone ({} put back)", human_size(restored)), console);
    console.json(json!({"target": target.name(), "restored_bytes": restored}));
    Ok(())
}
