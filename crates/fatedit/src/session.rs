//! Decides each change to the files of a volume, in memory.

use std::ffi::OsString;
use std::fs::File;
use std::io;
use std::io::{Read, Seek};
use std::path::{Path, PathBuf};
use std::process::Stdio;
use std::sync::Arc;

use anyhow::{Context, Result};
use fat_cli::{Clock, Console, refusal};
use fat_core::{Edit, MergeOptions, Storage, counted};
use fat_disk::Disk;
use fat_host::{Contents, Sources};

use crate::args::Change;
use crate::target::Target;

/// A volume, and the changes that are decided so far.
pub struct Session<'a> {
    pub edit: Edit<'a>,
    sources: Sources,
    console: &'a Console,
    /// New contents that were made here. They are read when the plan is applied.
    temporary_files: Vec<tempfile::TempPath>,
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
            temporary_files: Vec::new(),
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

    /// Warns if a file that had contents gets none, which usually means that a command in a pipe has failed.
    fn put_warning_of_loss(&mut self, sources: &[PathBuf], dest: &str, options: MergeOptions) -> Result<()> {
        let before = self.edit.file_size(dest).unwrap_or(0);
        self.put(sources, dest, options)?;
        if before > 0 && self.edit.file_size(dest) == Some(0) {
            self.console.warn(&format!("{dest} had {}, and its new contents are empty", counted(before, "byte")));
        }
        Ok(())
    }

    /// Gives a file what `fill` writes, and leaves it alone if that is what it has.
    pub fn put_made(
        &mut self,
        path: &str,
        mut options: MergeOptions,
        fill: impl FnOnce(&mut Edit, &mut File) -> Result<()>,
    ) -> Result<()> {
        let (mut file, name) = tempfile::NamedTempFile::new().context("cannot make a temporary file")?.into_parts();
        fill(&mut self.edit, &mut file)?;
        let source = name.to_path_buf();
        self.temporary_files.push(name);
        // The path may differ from the file's name in its letter case, which is to stay.
        let path = self.edit.spelling(path).unwrap_or(path.into());
        options.only_differences = true;
        self.put_warning_of_loss(&[source], &path, options)
    }

    fn append(&mut self, source: &Path, dest: &str) -> Result<()> {
        let is_stdin = source.as_os_str() == "-";
        let path = match own_name(source)?.filter(|_| !is_stdin) {
            Some(name) if dest.ends_with(['/', '\\']) || self.edit.is_directory(dest)? == Some(true) => {
                self.edit.make_directory(dest).map(|()| format!("{dest}/{name}"))?
            }
            _ if dest.ends_with(['/', '\\']) => {
                return Err(refusal("the standard input has no name", "a DEST that names the file"));
            }
            _ => dest.into(),
        };
        let limit = self.sources.limit;
        self.put_made(&path, MergeOptions::default(), |edit, file| {
            if edit.is_directory(&path)?.is_some() {
                edit.read(&path, file)?;
            }
            let mut copy = || {
                let input: Box<dyn Read> = if is_stdin { Box::new(io::stdin()) } else { Box::new(File::open(source)?) };
                io::copy(&mut input.take(limit + 1), file)
            };
            copy().map(drop).map_err(|cause| {
                refusal(format!("cannot append {}: {cause}", source.display()), "a file that can be read")
            })
        })
    }

    fn filter(&mut self, path: &str, command: &[OsString]) -> Result<()> {
        let (name, limit) = (command[0].to_string_lossy(), self.sources.limit);
        self.put_made(path, MergeOptions::default(), |edit, output| {
            let mut input = tempfile::tempfile().context("cannot make a temporary file")?;
            edit.read(path, &mut input)?;
            input.rewind()?;
            let started =
                std::process::Command::new(&command[0]).args(&command[1..]).stdin(input).stdout(Stdio::piped()).spawn();
            let mut child = started
                .map_err(|cause| refusal(format!("cannot run {name}: {cause}"), "sh -c '...', if it needs a shell"))?;
            // A command that writes more than the volume holds ends on its closed pipe.
            child.stdout.take().map(|pipe| io::copy(&mut pipe.take(limit + 1), output)).transpose()?;
            match child.wait()? {
                status if status.success() => Ok(()),
                status => Err(refusal(
                    format!("{name} failed ({status})"),
                    format!("fatdump cat TARGET {path} | {name} ..., to see why"),
                )),
            }
        })
    }

    /// The path itself if it exists or matches nothing, and else what its wildcards match.
    fn expand(&mut self, path: &str) -> Vec<String> {
        let is_literal = self.edit.is_directory(path).is_ok_and(|kind| kind.is_some());
        let matches = if is_literal {
            Vec::new()
        } else {
            fat_cli::expand_wildcards(path, |path| self.edit.names(path).unwrap_or_default())
        };
        if matches.is_empty() { vec![path.into()] } else { matches }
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

    pub fn change(&mut self, change: &Change) -> Result<()> {
        match change {
            Change::Put { sources, dest, append: true, .. } => {
                sources.iter().try_for_each(|source| self.append(source, dest))?
            }
            Change::Put { sources, dest, .. } => self.put_warning_of_loss(sources, dest, MergeOptions::default())?,
            Change::Filter { path, command, .. } => self.filter(path, command)?,
            Change::Mkdir { paths, .. } => paths.iter().try_for_each(|path| self.edit.make_directory(path))?,
            Change::Rm { paths, recursive, force, wipe, .. } => {
                for pattern in paths {
                    for path in self.expand(pattern) {
                        if !force || self.edit.is_directory(&path)?.is_some() {
                            self.remove(&path, *recursive, *wipe)?;
                        }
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
