//! `mmd`, `mdel`, `mdeltree`, `mrd`, `mren` and `mmove`.

use anyhow::Result;
use fat_cli::refusal;
use fat_core::{Edit, Filesystem};
use fatkit::internal::edit::split_path;

use super::Run;
use super::clash::Clashes;
use super::drive::{self, Drive, Found};

pub fn mmd(run: &Run) -> Result<()> {
    let clashes = Clashes::new(run)?;
    run.for_each_drive(&run.line.words(), |drive, words| {
        drive.edit(|session, _| {
            for word in words {
                let path = drive.path(word);
                let edit = &mut session.edit;
                let (parent, name) = split_path(&path);
                if !matches!(edit.is_directory(parent), Ok(Some(true))) {
                    run.not_found(word);
                } else if let Some(path) = clashes.settle(edit, parent, name, None)? {
                    edit.make_directory(&path)?;
                }
            }
            Ok(())
        })
    })
}

fn exists(edit: &mut Edit, found: &Found) -> bool {
    !found.is_dot() && edit.spelling(&found.path).is_some()
}

/// Returns whether it is gone.
fn remove_entry(run: &Run, drive: &Drive, edit: &mut Edit, volume: &Filesystem, found: &Found) -> Result<bool> {
    let shown = drive.shown(&found.path);
    if run.name == "mdeltree" {
        for child in found.children(volume, &mut Default::default()) {
            if exists(edit, &child) && !remove_entry(run, drive, edit, volume, &child)? {
                return Ok(false);
            }
        }
    }
    let is_protected = found.node.attributes().contains(['r', 's']);
    if !edit.is_empty(&found.path)? {
        run.fail(&format!("Directory {shown} non empty"));
    } else if found.path.is_empty() {
        run.fail("Cannot remove root directory");
    } else if is_protected
        && !run.confirms(&format!("{}: \"{}\" is read only, erase anyway (y/n) ?", run.name, found.name()))
    {
        run.fail(&format!("{shown} is kept"));
    } else {
        run.announce("Removing", &shown);
        return Ok(edit.remove(&found.path, false).map(|()| true)?);
    }
    Ok(false)
}

pub fn remove(run: &Run) -> Result<()> {
    let is_for_command = |found: &Found| run.name == "mdeltree" || found.node.is_directory() == (run.name == "mrd");
    run.for_each_drive(&run.line.words(), |drive, words| {
        drive.edit(|session, volume| {
            for word in words {
                for found in drive.find(volume, word, |found| is_for_command(found) && exists(&mut session.edit, found))
                {
                    remove_entry(run, drive, &mut session.edit, volume, &found)?;
                }
            }
            Ok(())
        })
    })
}

pub fn mmove(run: &Run) -> Result<()> {
    let mut words = run.line.words();
    let clashes = Clashes::new(run)?;
    let drive = run.drive(words.iter().find(|word| drive::split(word).is_some()).unwrap_or(&""))?;
    if words.iter().filter_map(|word| drive::split(word)).any(|(letter, _)| letter != drive.letter) {
        return Err(refusal("Cannot move files across different drives", "mcopy, and then mdel"));
    }
    let dest = match words.pop() {
        Some(dest) if !words.is_empty() => dest,
        _ => return Err(refusal("a path is missing", "--help")),
    };
    // To mren, a bare name is in the directory of the file.
    let is_beside = run.name == "mren" && words.len() == 1 && !dest.contains([':', '/', '\\']);
    drive.edit(|session, volume| {
        let edit = &mut session.edit;
        let destination = if is_beside { None } else { Some(drive.destination(volume, dest)?) };
        for word in &words {
            for found in drive.find(volume, word, |found| exists(edit, found)) {
                let (directory, name) = match &destination {
                    Some((directory, name)) => (directory.as_str(), name.as_deref().unwrap_or(found.name())),
                    None => (split_path(&found.path).0, dest),
                };
                if format!("{directory}/").starts_with(&format!("{}/", found.path)) {
                    let from = drive.shown(&found.path);
                    let to = drive.shown(directory);
                    run.fail(&format!("Cannot move directory {from} into one of its own subdirectories ({to})"));
                } else if exists(edit, &found)
                    && let Some(path) = clashes.settle(edit, directory, name, Some(&found.path))?
                {
                    edit.rename(&found.path, &path)?;
                }
            }
        }
        Ok(())
    })
}
