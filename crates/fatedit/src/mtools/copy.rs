//! `mcopy` and `mtype`.

use std::io::Read;
use std::path::{Path, PathBuf};

use anyhow::Result;
use fat_cli::{Console, refusal};
use fat_core::{Filesystem, MergeOptions, Node, Visit};
use fat_disk::Disk;
use fat_host::{Details, FileBytes, Folder, HostNames, Sink};

use super::drive::{self, Drive};
use super::line::Line;
use crate::editing::apply;
use crate::session::{Session, own_name};

pub fn mcopy(line: &Line, console: &Console) -> Result<()> {
    let mut words = line.words();
    let dest = if words.len() > 1 { words.pop().unwrap_or_default() } else { "." };
    let (inside, outside): (Vec<&str>, Vec<&str>) = words.iter().partition(|word| drive::split(word).is_some());
    match drive::split(dest) {
        _ if words.is_empty() => Err(refusal("a source is missing", "--help")),
        None if !outside.is_empty() => {
            Err(refusal(format!("neither {} nor {dest} is on a volume", outside[0]), "::/path for the one that is"))
        }
        None if dest == "-" => print(line, &inside, console),
        None => copy_out(line, &inside, Path::new(dest), console),
        Some(_) => {
            let (mut sources, stop): (Vec<PathBuf>, _) = (
                outside.iter().map(PathBuf::from).collect(),
                (!inside.is_empty()).then(tempfile::tempdir).transpose()?,
            );
            if let Some(stop) = &stop {
                copy_out(line, &inside, stop.path(), console)?;
                sources.extend(
                    std::fs::read_dir(stop)?
                        .map(|other| other.map(|entry| entry.path()))
                        .collect::<Result<Vec<_>, _>>()?,
                );
            }
            copy_in(line, sources, dest, console)
        }
    }
}

fn copy_in(line: &Line, mut sources: Vec<PathBuf>, dest: &str, console: &Console) -> Result<()> {
    let (drive, paths) = Drive::of(line, &[dest])?;
    let (disk, dest, mut options) = (drive.target.open(console)?, paths[0], MergeOptions::default());
    (options.keep_existing, options.date_now, options.writable) = (!line.overwrites()?, !line.has('m'), !line.has('p'));
    let mut session = Session::open(&drive.target, &disk, console)?;
    let is_into = session.edit.is_directory(dest)? == Some(true);
    if !is_into && (sources.len() > 1 || dest.ends_with(['/', '\\'])) {
        return Err(refusal(format!("{}: no match for target", drive.shown(dest)), "mmd first"));
    }
    let mut has_failed = false;
    sources.retain(|path| {
        let failure = path.metadata().err().filter(|_| path.as_os_str() != "-");
        failure.iter().for_each(|cause| console.problem(&path.display().to_string(), &cause.to_string()));
        has_failed |= failure.is_some();
        failure.is_none() && !(has_failed && line.has('Q'))
    });
    sources.iter().filter(|_| line.has('v')).for_each(|path| console.inform(&format!("Copying {}", path.display())));
    // Without -s, a directory arrives empty.
    for folder in sources.extract_if(.., |path| path.is_dir() && !line.has('s') && !line.has('/')) {
        session.edit.make_directory(&if is_into {
            format!("{dest}/{}", own_name(&folder)?.unwrap_or_default())
        } else {
            dest.into()
        })?;
    }
    for kept in if sources.is_empty() { Vec::new() } else { session.put(&sources, dest, options)? } {
        console.problem(&drive.shown(&kept), "it exists already; -o overwrites");
    }
    apply(&drive.target, &disk, &session.edit.plan(false)?, console)
}

fn copy_out(line: &Line, words: &[&str], dest: &Path, console: &Console) -> Result<()> {
    let (drive, paths) = Drive::of(line, words)?;
    let disk = drive.read(console)?;
    let volume = Filesystem::open(&disk, drive.target.page)?;
    let found: Vec<(String, Node)> = paths.iter().flat_map(|path| drive.expand(&volume, path, console)).collect();
    let (top, name) = if dest.is_dir() {
        (dest, None)
    } else {
        (dest.parent().filter(|path| *path != "").unwrap_or(Path::new(".")), dest.file_name())
    };
    if name.is_some() && (found.len() > 1 || dest.to_string_lossy().ends_with('/')) || !top.is_dir() {
        return Err(refusal(format!("{}: no such directory", dest.display()), "mkdir first"));
    } else if name.is_some() && dest.symlink_metadata().is_ok_and(|metadata| !metadata.is_file()) {
        // Such as /dev/stdout, which is not to be replaced by a file.
        if dest.canonicalize().ok() == disk.path().canonicalize().ok() {
            return Err(refusal(format!("{} is the image that is being read", dest.display()), "another name"));
        }
        return found.iter().try_for_each(|pair| {
            Ok(std::io::copy(&mut FileBytes::of(&disk, &volume, &pair.1), &mut std::fs::File::create(dest)?)
                .map(drop)?)
        });
    }
    let mut copier =
        Copier { folder: Folder::new(top, true, disk.path(), console)?, disk: &disk, volume: &volume, line, console };
    for (path, node) in found.iter().take_while(|_| !(line.has('Q') && console.has_problems())) {
        let host = name.map_or_else(
            || {
                if path.is_empty() {
                    PathBuf::new()
                } else {
                    HostNames::default().give(node.name(), node.short_name()).into()
                }
            },
            PathBuf::from,
        );
        if (host == Path::new("") || copier.copy(path, node, &host)?)
            && node.is_directory()
            && (line.has('s') || line.has('/') || path.is_empty())
        {
            copier.copy_below(path, node, host)?;
        }
    }
    copier.folder.finish()
}

struct Copier<'a> {
    folder: Folder<'a>,
    disk: &'a Disk,
    volume: &'a Filesystem<'a>,
    line: &'a Line,
    console: &'a Console,
}

impl Copier<'_> {
    /// Returns whether that worked.
    fn copy(&mut self, path: &str, node: &Node, host: &Path) -> Result<bool> {
        let mut details = if self.line.has('m') { node.into() } else { Details::default() };
        details.is_read_only = node.is_read_only() && self.line.has('p');
        let result = match node.is_directory() {
            true => self.folder.directory(host, details)?,
            false => {
                let mut contents = FileBytes::of(self.disk, self.volume, node);
                self.folder.file(host, details, &mut contents)?.and(contents.damage.map_or(Ok(()), Err))
            }
        };
        match &result {
            Err(reason) => self.console.problem(path, reason),
            Ok(()) if self.line.has('v') => self.console.inform(&format!("Copying {}", node.name())),
            Ok(()) => {}
        }
        Ok(result.is_ok())
    }

    fn copy_below(&mut self, path: &str, node: &Node, host: PathBuf) -> Result<()> {
        let mut trail = vec![(path.len(), host, HostNames::default())];
        self.volume.walk(path, node, false, |visit| match visit {
            Visit::Entry { path, entry, .. } => {
                while trail.pop_if(|trail| trail.0 > path.len() - entry.name().len() - 1).is_some() {}
                let Some((_, above, names)) = trail.last_mut() else { return Ok(false) };
                let host = above.join(names.give(entry.name(), entry.short_name()));
                let is_entered = self.copy(path, entry, &host)?
                    && entry.is_directory()
                    && (self.line.has('s') || self.line.has('/'));
                trail.extend(is_entered.then(|| (path.len(), host, HostNames::default())));
                Ok(is_entered)
            }
            Visit::Damage { path, reason } => {
                self.console.problem(path, reason);
                Ok(false)
            }
        })
    }
}

pub fn print(line: &Line, words: &[&str], console: &Console) -> Result<()> {
    let (drive, paths) = Drive::of(line, words)?;
    let (disk, mut buffer) = (drive.read(console)?, vec![0; 1 << 18]);
    let volume = Filesystem::open(&disk, drive.target.page)?;
    for (path, node) in
        paths.iter().flat_map(|path| drive.expand(&volume, path, console)).filter(|pair| !pair.1.is_directory())
    {
        let mut contents = FileBytes::of(&disk, &volume, &node);
        while let length @ 1.. = contents.read(&mut buffer)?
            && !console.is_closed()
        {
            console.write(&buffer[..length]);
        }
        contents.damage.iter().for_each(|damage| console.problem(&drive.shown(&path), damage));
    }
    Ok(())
}
