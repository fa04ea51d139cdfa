//! Gathers the sources into one tree, and every problem with them, before anything is written.

#[cfg(feature = "archives")]
mod archive;
mod directory;
mod fingerprint;
#[cfg(not(feature = "archives"))]
mod no_archive;
mod pipe;

use std::collections::HashSet;
use std::fs::File;
use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use fat_core::{CodePage, ContentSource, Tree, counted};
use fat_disk::{FileAt, Footprint};

use self::fingerprint::Fingerprint;
#[cfg(not(feature = "archives"))]
use self::no_archive as archive;
use super::MAX_DEPTH;
use crate::internal::{Advice, Clock, Code, Context, Supervisor, guards, refusal};
use crate::{Error, Notice, Result};

/// Links can multiply a small source without end.
const MAX_ENTRIES: usize = 4_000_000;

/// What is to be gathered.
#[derive(Clone)]
pub struct Sources {
    /// Directories and archives, where `-` is stdin. Files of later ones replace those of earlier ones.
    pub paths: Vec<PathBuf>,
    /// What is left out: a name anywhere, or with a slash a path from the top.
    pub excludes: Vec<glob::Pattern>,
    /// The most bytes that the volume could hold. An archive that unpacks to more is refused.
    pub limit: u64,
    /// Whether a file that is no archive is gathered itself, and not refused.
    pub takes_plain_files: bool,
    /// The image that is being written, which is left out too.
    target: PathBuf,
    target_footprint: Arc<Footprint>,
    page: CodePage,
    clock: Clock,
}

/// Where the contents of one file are.
pub(crate) struct Source {
    /// A host file, or the archive that the file is in.
    pub path: Arc<Path>,
    /// The open archive, and where the file starts in it.
    archive: Option<(Arc<File>, u64)>,
    fingerprint: Option<Fingerprint>,
}

fn changed(path: &Path) -> Error {
    refusal(format!("{} changed while it was read", path.display()), "again when nothing writes to it")
}

impl Source {
    /// The file, and the offset of the contents in it.
    pub fn open(&self) -> Result<(Arc<File>, u64)> {
        if let Some(place) = &self.archive {
            return Ok(place.clone());
        }
        let file = File::open(&self.path).with_context(|| format!("cannot read {}", self.path.display()))?;
        Ok((Arc::new(file), 0))
    }

    pub fn check_unchanged(&self, file: &File) -> Result<()> {
        let is_same =
            self.fingerprint.is_none_or(|known| file.metadata().is_ok_and(|now| Fingerprint::of(&now) == known));
        if is_same { Ok(()) } else { Err(changed(&self.path)) }
    }
}

/// The names that were gathered, and where the contents of each file are.
pub struct Contents {
    pub tree: Tree,
    pub files: SourceFiles,
    /// What could not be gathered: a path and a reason each.
    pub problems: Vec<(String, String)>,
}

impl Contents {
    /// Reports every problem with the files, and then that of the `space`. Fails if the files have any.
    /// `advice` makes the advice for so many problems.
    pub(crate) fn refuse_problems(
        &mut self,
        space: Option<&Error>,
        advice: fn(u64) -> Advice,
        supervisor: &dyn Supervisor,
    ) -> Result<()> {
        self.problems.sort_unstable();
        let Some((first_path, first_reason)) = self.problems.first() else { return Ok(()) };
        for (path, reason) in &self.problems {
            supervisor.notice(Notice::problem("file-unsupported", path, reason));
        }
        let mut count = self.problems.len() as u64;
        if let Some(error) = space {
            supervisor.notice(Notice::problem("no-space", "/", error.to_string()));
            count += 1;
        }
        let mut problem = format!("{first_path}: {first_reason}");
        if count > 1 {
            problem += &format!(", and {}", counted(count - 1, "more problem"));
        }
        Err(Code::UnsupportedFiles.refusal(problem, advice(count)))
    }
}

/// Where the contents of the gathered files are.
#[derive(Default)]
pub struct SourceFiles {
    /// They are in the order of their numbers in the tree.
    pub(crate) files: Vec<Source>,
    directories: Vec<(PathBuf, Fingerprint)>,
}

impl SourceFiles {
    pub(crate) fn check_directories_unchanged(&self) -> Result<()> {
        for (path, known) in &self.directories {
            if !path.metadata().is_ok_and(|now| Fingerprint::of(&now) == *known) {
                return Err(changed(path));
            }
        }
        Ok(())
    }

    fn read_checked(&self, source: usize, offset: u64, buffer: &mut [u8]) -> Result<()> {
        let source = &self.files[source];
        let (file, start) = source.open()?;
        let result = file.read_exact_at(buffer, start + offset);
        source.check_unchanged(&file)?;
        result.with_context(|| format!("cannot read {}", source.path.display()))
    }
}

impl ContentSource for SourceFiles {
    fn read(&self, source: usize, offset: u64, buffer: &mut [u8]) -> io::Result<()> {
        // This failure is the host's, and must not have a kind that would be taken for the volume's.
        self.read_checked(source, offset, buffer).map_err(|error| io::Error::other(error.to_string()))
    }
}

/// The state of one gathering.
struct Gatherer<'a> {
    sources: &'a Sources,
    contents: Contents,
    entries: usize,
}

impl Sources {
    /// No sources yet, for the volume in `target`.
    pub fn new(target: PathBuf, page: CodePage, clock: Clock) -> Self {
        let target_footprint = Arc::new(Footprint::of_path(&target));
        Self {
            paths: Vec::new(),
            excludes: Vec::new(),
            limit: u64::MAX,
            takes_plain_files: false,
            target,
            target_footprint,
            page,
            clock,
        }
    }

    fn gatherer(&self) -> Gatherer<'_> {
        let contents = Contents { tree: Tree::new(self.page), files: SourceFiles::default(), problems: Vec::new() };
        Gatherer { sources: self, contents, entries: 0 }
    }

    /// Gathers files and directories themselves, each under a name, in place of [`Sources::paths`]. Without a name,
    /// what is in a directory is gathered. An archive is a file like any other, and so is a pipe or `-`.
    pub fn gather_as(&self, named: &[(PathBuf, Option<String>)]) -> Result<Contents> {
        let mut gatherer = self.gatherer();
        let mut names = HashSet::new();
        for (path, name) in named {
            let unreadable = |cause: io::Error| {
                Code::of_io(&cause).refusal(format!("cannot read {}: {cause}", path.display()), "another path")
            };
            let metadata = if path.as_os_str() == "-" { None } else { Some(path.metadata().map_err(unreadable)?) };
            let Some(name) = name else {
                directory::add(&mut gatherer, path)?;
                continue;
            };
            // Directories of the same name are merged.
            let is_directory = metadata.as_ref().is_some_and(|metadata| metadata.is_dir());
            if !names.insert(name) && !is_directory {
                gatherer.problem(name, "two sources have this name");
            } else if let Some(metadata) = metadata.filter(|metadata| metadata.is_file() || metadata.is_dir()) {
                directory::add_as(&mut gatherer, path, metadata, name)?;
            } else {
                let (file, size) = pipe::drain(path, self.limit).map_err(unreadable)?;
                let spooled =
                    Source { path: path.as_path().into(), archive: Some((file.into(), 0)), fingerprint: None };
                let source = gatherer.register(spooled);
                gatherer.contents.tree.insert_file(Tree::ROOT, name, self.clock.present(), false, size, source);
            }
        }
        Ok(gatherer.contents)
    }

    /// Looks at every source, and unpacks the archives that are compressed.
    pub fn gather(&self) -> Result<Contents> {
        let mut gatherer = self.gatherer();
        for path in &self.paths {
            if path.is_dir() && path.as_os_str() != "-" {
                directory::add(&mut gatherer, path)?;
            } else if self.takes_plain_files && archive::is_plain_file(path) {
                let name = path.file_name().unwrap_or_default().to_string_lossy();
                directory::add_as(&mut gatherer, path, path.metadata()?, &name)?;
            } else {
                guards::check_source_is_apart(path, &self.target)?;
                archive::add(&mut gatherer, path)?;
            }
        }
        Ok(gatherer.contents)
    }
}

impl Gatherer<'_> {
    /// Counts an entry, and returns whether it is wanted. `path` starts with a slash.
    fn admits(&mut self, path: &str, depth: usize) -> Result<bool> {
        self.entries += 1;
        if self.entries > MAX_ENTRIES {
            let problem = format!("the sources have more than {MAX_ENTRIES} files and directories, links followed");
            return Err(refusal(problem, Advice::Exclude));
        }
        if self.is_excluded(path) {
            return Ok(false);
        }
        if depth > MAX_DEPTH {
            self.problem(path, format!("it lies more than {MAX_DEPTH} levels deep"));
            return Ok(false);
        }
        Ok(true)
    }

    fn is_excluded(&self, path: &str) -> bool {
        let options = glob::MatchOptions { require_literal_separator: true, ..glob::MatchOptions::new() };
        self.sources.excludes.iter().any(|pattern| {
            let subject = match pattern.as_str().find('/') {
                Some(0) => path,
                Some(_) => &path[1..],
                None => path.rsplit('/').next().unwrap_or(path),
            };
            pattern.matches_with(subject, options)
        })
    }

    fn problem(&mut self, path: &str, reason: impl Into<String>) {
        self.contents.problems.push((path.into(), reason.into()));
    }

    /// Returns the number for the tree.
    fn register(&mut self, source: Source) -> usize {
        let files = &mut self.contents.files.files;
        files.push(source);
        files.len() - 1
    }
}
