//! `mmd`, `mdel`, `mdeltree`, `mrd`, `mren`, `mmove` and `mattrib`. As there, a path that fails does not stop the others.

use anyhow::Result;
use fat_cli::{Console, refusal};
use fat_core::{Edit, Filesystem, Node, Visit};

use super::drive::{self, Drive};
use super::line::Line;
use crate::editing::apply;
use crate::session::{Session, split_path};

pub fn run(name: &str, line: &Line, console: &Console) -> Result<()> {
    let (set, mut words): (Vec<&str>, Vec<&str>) =
        line.words().into_iter().partition(|word| name == "mattrib" && word.starts_with('+'));
    let (set, clear) = (
        set.concat().replace('+', "").to_lowercase(),
        "rhsa".chars().filter(|character| line.has(*character)).collect::<String>(),
    );
    let (is_move, overwrites) = (matches!(name, "mren" | "mmove"), line.overwrites()?);
    if words.len() <= usize::from(is_move) {
        return Err(refusal("a path is missing", "--help"));
    }
    let (drive, mut paths) = Drive::of(line, &words)?;
    if name == "mattrib" && set.is_empty() && clear.is_empty() {
        return show_attributes(&drive, &paths, line, console);
    }
    // To mren, a bare name is in the directory of the file.
    let is_beside = name == "mren"
        && words.pop().is_some_and(|words| drive::split(words).is_none() && !words.contains(['/', '\\']));
    let (disk, dest) = (drive.target.open(console)?, paths.pop_if(|_| is_move).unwrap_or_default());
    let mut edit = Session::open(&drive.target, &disk, console)?.edit;
    let volume = Filesystem::open(&disk, drive.target.page)?;
    let found: Vec<(String, Node)> = match name {
        "mmd" => paths.iter().map(|path| (path.to_string(), volume.root())).collect(),
        _ => paths.iter().flat_map(|path| expand_deeply(&drive, &volume, path, line.has('/'), console)).collect(),
    };
    if is_move && found.len() > 1 && edit.is_directory(dest)? != Some(true) {
        return Err(refusal(format!("{dest} is no directory, and there are several sources"), "mmd first"));
    }
    for (path, node) in found {
        let complaint = match name {
            "mmd" if edit.is_directory(&path)?.is_some() => Some("it exists already"),
            "mmd" if edit.is_directory(split_path(&path).0)?.is_none() => Some("its parent is missing"),
            "mmd" => edit.make_directory(&path).map(|()| None)?,
            "mattrib" if path.is_empty() => None,
            "mattrib" => edit.set_attributes(&path, &set, &clear).map(|()| None)?,
            _ if is_move => rename(
                &mut edit,
                &path,
                &if is_beside { format!("{}/{dest}", split_path(&path).0) } else { dest.into() },
                overwrites,
            )?,
            _ if edit.is_directory(&path)?.is_none() => None,
            "mdel" if node.is_directory() => Some("it is a directory"),
            "mdel" if node.is_read_only() => Some("it is read-only"),
            "mrd" if !node.is_directory() => Some("it is no directory"),
            "mrd" if !edit.is_empty(&path)? => Some("Directory non empty"),
            _ => edit.remove(&path, false).map(|()| None)?,
        };
        match complaint {
            Some(reason) => console.problem(&drive.shown(&path), reason),
            None if line.has('v') => {
                console.inform(&format!("{} {}", if is_move { "Moving" } else { "Removing" }, drive.shown(&path)))
            }
            None => {}
        }
    }
    apply(&drive.target, &disk, &edit.plan(false)?, console)
}

fn rename(edit: &mut Edit, from: &str, to: &str, overwrites: bool) -> Result<Option<&'static str>> {
    let is_itself = |path: &str| path.trim_matches('/').to_uppercase() == from.trim_matches('/').to_uppercase();
    let to = if edit.is_directory(to)? == Some(true) && !is_itself(to) {
        format!("{to}/{}", split_path(from).1)
    } else {
        to.into()
    };
    if !is_itself(&to) && edit.is_directory(&to)?.is_some_and(|is_directory| is_directory || !overwrites) {
        return Ok(Some("its new name exists already; -D o overwrites a file"));
    }
    Ok(edit.rename(from, &to).map(|()| None)?)
}

fn expand_deeply(
    drive: &Drive,
    volume: &Filesystem,
    pattern: &str,
    is_recursive: bool,
    console: &Console,
) -> Vec<(String, Node)> {
    let mut all = Vec::new();
    for (path, node) in drive.expand(volume, pattern, console) {
        all.push((path.clone(), node.clone()));
        if is_recursive && node.is_directory() {
            let _ = volume.walk::<()>(&path, &node, false, |visit| {
                let Visit::Entry { path, entry, .. } = visit else { return Ok(false) };
                all.push((path.into(), entry.clone()));
                Ok(path.matches('/').count() < fat_cli::MAX_DEPTH)
            });
        }
    }
    all
}

fn show_attributes(drive: &Drive, paths: &[&str], line: &Line, console: &Console) -> Result<()> {
    let disk = drive.read(console)?;
    let volume = Filesystem::open(&disk, drive.target.page)?;
    for (path, node) in paths.iter().flat_map(|path| expand_deeply(drive, &volume, path, line.has('/'), console)) {
        let [a, s, h, r] = ['a', 's', 'h', 'r']
            .map(|character| if node.attributes().contains(character) { character.to_ascii_uppercase() } else { ' ' });
        console.line(&format!("  {a}  {s}{h}{r}     {}", drive.shown(&path)));
    }
    Ok(())
}
