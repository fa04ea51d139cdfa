//! Decides each change to the files of a volume, in memory.

use std::ffi::{OsStr, OsString};
use std::fs::File;
use std::io::{self, Read, Seek};
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::sync::Arc;

use fat_core::{Edit, MergeOptions, Storage, counted};
use fat_disk::Disk;

use super::causes::{self, Wanted};
use super::{Change, RemoveOptions};
use crate::internal::host::{Contents, Sources};
use crate::internal::open::Target;
use crate::internal::text::expand_wildcards;
use crate::internal::{Advice, Clock, Code, Context, Supervisor, refusal};
use crate::{Error, Notice, Result};

const SEPARATORS: [char; 2] = ['/', '\\'];

/// A volume, and the changes that are decided so far.
pub struct Session<'a> {
    pub edit: Edit<'a>,
    sources: Sources,
    supervisor: &'a dyn Supervisor,
    /// New contents that were made here. They are read when the plan is applied.
    temporary_files: Vec<tempfile::TempPath>,
}

/// The directory of a path on the volume, and its last name.
pub fn split_path(path: &str) -> (&str, &str) {
    let path = path.trim_end_matches(SEPARATORS);
    path.rsplit_once(SEPARATORS).unwrap_or(("", path))
}

/// The name that a source has in a directory; `None` where it stands for what is in it.
pub fn own_name(source: &Path) -> Result<Option<String>> {
    let text = source.to_string_lossy();
    let last_part = text.trim_end_matches(std::path::is_separator).rsplit(std::path::is_separator).next();
    if last_part == Some(".") {
        return Ok(None);
    }
    let Some(name) = source.file_name() else { return Ok(None) };
    match name.to_str() {
        Some(name) => Ok(Some(name.into())),
        None => Err(refusal(format!("the name of {text} is not valid UTF-8"), Advice::NameDestination)),
    }
}

fn is_stdin(source: &Path) -> bool {
    source.as_os_str() == "-"
}

fn stdin_has_no_name() -> Error {
    refusal("the standard input has no name", Advice::NameDestination)
}

impl<'a> Session<'a> {
    pub fn open(target: &Target, volume: &'a Disk, supervisor: &'a dyn Supervisor) -> Result<Self> {
        let clock = Clock::from_environment()?;
        let mut sources = Sources::new(target.path.clone(), target.page, clock);
        sources.limit = volume.size();
        let edit =
            Edit::open(volume, target.page, clock.present(), supervisor).map_err(|error| target.explain(error))?;
        Ok(Self { edit, sources, supervisor, temporary_files: Vec::new() })
    }

    pub(super) fn change(&mut self, change: &Change) -> Result<()> {
        match change {
            Change::Put { sources, destination } => {
                self.put_warning_of_loss(sources, destination, MergeOptions::default())
            }
            Change::Append { sources, destination } => {
                sources.iter().try_for_each(|source| self.append(source, destination))
            }
            Change::Filter { path, program, arguments } => self.filter(path, program, arguments),
            Change::MakeDirectories { paths } => {
                paths.iter().try_for_each(|path| causes::make_directory(&mut self.edit, path))
            }
            Change::Remove { paths, options } => paths.iter().try_for_each(|pattern| self.remove(pattern, *options)),
            Change::Move { from, to } => causes::rename(&mut self.edit, from, to),
            Change::Touch { paths } => paths.iter().try_for_each(|path| self.touch(path)),
            Change::SetAttributes { paths, set, clear } => self.set_attributes(paths, set, clear),
            Change::Sync { source, destination, delete } => {
                let mut options = MergeOptions::default();
                options.only_differences = true;
                options.delete = *delete;
                self.sources.paths = vec![source.clone()];
                causes::make_directory(&mut self.edit, destination)?;
                self.merge(destination, self.sources.gather()?, options).map(drop)
            }
        }
    }

    /// Whether a destination names the directory that its sources go into.
    fn is_into_directory(&mut self, destination: &str) -> Result<bool> {
        if destination.ends_with(SEPARATORS) {
            return Ok(true);
        }
        match self.edit.is_directory(destination) {
            Ok(is_directory) => Ok(is_directory == Some(true)),
            Err(error) => Err(causes::classify(&mut self.edit, destination, Wanted::Either, error)),
        }
    }

    /// Copies as `cp -r` does. Returns the files that `options` kept from being replaced.
    pub fn put(&mut self, sources: &[PathBuf], destination: &str, options: MergeOptions) -> Result<Vec<String>> {
        if self.is_into_directory(destination)? {
            if sources.iter().any(|source| is_stdin(source)) {
                return Err(stdin_has_no_name());
            }
            let mut named = Vec::new();
            for source in sources {
                named.push((source.clone(), own_name(source)?));
            }
            causes::make_directory(&mut self.edit, destination)?;
            return self.merge(destination, self.sources.gather_as(&named)?, options);
        }
        let [source] = sources else {
            let problem = format!("{destination} is no directory on the volume, and there are several sources");
            return Err(Code::NotADirectory.refusal(problem, format!("{destination}/, to make it")));
        };
        let (directory, name) = split_path(destination);
        if self.edit.is_directory(directory)?.is_none() {
            let problem = format!("{directory}: no such directory on the volume");
            return Err(Code::NotFound.refusal(problem, Advice::MakeDirectory));
        }
        self.merge(directory, self.sources.gather_as(&[(source.clone(), Some(name.into()))])?, options)
    }

    /// Warns if a file that had contents gets none, which usually means that a command in a pipe has failed.
    fn put_warning_of_loss(&mut self, sources: &[PathBuf], destination: &str, options: MergeOptions) -> Result<()> {
        let before = self.edit.file_size(destination).unwrap_or(0);
        self.put(sources, destination, options)?;
        if before > 0 && self.edit.file_size(destination) == Some(0) {
            let message = format!("{destination} had {}, and its new contents are empty", counted(before, "byte"));
            self.supervisor.notice(Notice::warning("file-emptied", message));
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
        fill(&mut self.edit, &mut file).map_err(|error| causes::classify(&mut self.edit, path, Wanted::File, error))?;
        let source = name.to_path_buf();
        self.temporary_files.push(name);
        // The path may differ from the file's name in its letter case, which is to stay.
        let path = self.edit.spelling(path).unwrap_or(path.into());
        options.only_differences = true;
        self.put_warning_of_loss(&[source], &path, options)
    }

    fn append(&mut self, source: &Path, destination: &str) -> Result<()> {
        let name = if is_stdin(source) { None } else { own_name(source)? };
        let path = match name {
            Some(name) if self.is_into_directory(destination)? => {
                causes::make_directory(&mut self.edit, destination)?;
                format!("{destination}/{name}")
            }
            _ if destination.ends_with(SEPARATORS) => return Err(stdin_has_no_name()),
            _ => destination.into(),
        };
        let limit = self.sources.limit;
        self.put_made(&path, MergeOptions::default(), |edit, file| {
            if edit.is_directory(&path)?.is_some() {
                edit.read(&path, file)?;
            }
            copy_source(source, limit + 1, file).map_err(|cause| {
                let problem = format!("cannot append {}: {cause}", source.display());
                Code::of_io(&cause).refusal(problem, "a file that can be read")
            })
        })
    }

    fn filter(&mut self, path: &str, program: &OsStr, arguments: &[OsString]) -> Result<()> {
        let name = program.to_string_lossy();
        let limit = self.sources.limit;
        self.put_made(path, MergeOptions::default(), |edit, output| {
            let mut input = tempfile::tempfile().context("cannot make a temporary file")?;
            edit.read(path, &mut input)?;
            input.rewind()?;
            let started = Command::new(program).args(arguments).stdin(input).stdout(Stdio::piped()).spawn();
            let mut child =
                started.map_err(|cause| refusal(format!("cannot run {name}: {cause}"), Advice::RunInShell))?;
            if let Some(pipe) = child.stdout.take() {
                // A command that writes more than the volume holds ends on its closed pipe.
                io::copy(&mut pipe.take(limit + 1), output)?;
            }
            let status = child.wait()?;
            if !status.success() {
                let advice = Advice::TryFilter { path: path.into(), program: name.to_string() };
                return Err(refusal(format!("{name} failed ({status})"), advice));
            }
            Ok(())
        })
    }

    fn merge(&mut self, directory: &str, mut contents: Contents, options: MergeOptions) -> Result<Vec<String>> {
        contents.problems.extend(self.edit.problems(&contents.tree));
        contents.refuse_problems(None, |problems| Advice::RenameFiles { problems }, self.supervisor)?;
        Ok(self.edit.merge(directory, &contents.tree, Arc::new(contents.files), options, self.supervisor)?)
    }

    /// The path itself if it exists or matches nothing, and else what its wildcards match.
    fn expand(&mut self, path: &str) -> Vec<String> {
        if self.edit.is_directory(path).is_ok_and(|kind| kind.is_some()) {
            return vec![path.into()];
        }
        let matches = expand_wildcards(path, |directory| self.edit.names(directory).unwrap_or_default());
        if matches.is_empty() { vec![path.into()] } else { matches }
    }

    fn remove(&mut self, pattern: &str, options: RemoveOptions) -> Result<()> {
        for path in self.expand(pattern) {
            if options.ignore_missing && self.edit.is_directory(&path)?.is_none() {
                continue;
            }
            if let (_, "." | "..") = split_path(&path) {
                return Err(refusal(format!("{path} ends in a dot"), "the name of the directory"));
            }
            if !options.recursive && !causes::is_empty(&mut self.edit, &path)? {
                let problem = format!("{path} is a directory, and not empty");
                return Err(Code::DirectoryNotEmpty.refusal(problem, Advice::RemoveRecursively));
            }
            self.edit.remove(&path, options.wipe)?;
        }
        Ok(())
    }

    fn touch(&mut self, path: &str) -> Result<()> {
        self.edit.touch(path).map_err(|error| causes::classify(&mut self.edit, path, Wanted::Either, error))
    }

    fn set_attributes(&mut self, paths: &[String], set: &str, clear: &str) -> Result<()> {
        if paths.is_empty() || set.is_empty() && clear.is_empty() {
            return Err(refusal("attrib needs an attribute and a path", Advice::AttributeAndPath));
        }
        for path in paths {
            self.edit.set_attributes(path, set, clear)?;
        }
        Ok(())
    }
}

/// Copies at most `limit` bytes.
fn copy_source(source: &Path, limit: u64, output: &mut File) -> io::Result<()> {
    let input: Box<dyn Read> = if is_stdin(source) { Box::new(io::stdin()) } else { Box::new(File::open(source)?) };
    io::copy(&mut input.take(limit), output)?;
    Ok(())
}
