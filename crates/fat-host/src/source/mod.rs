//! Gathers the sources into one tree, and every problem with them, before anything is written.

mod archive;
mod directory;
mod fingerprint;
mod spool;

use std::fs::File;
use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::{Context, Error, Result};
use fat_cli::{Clock, Console, refusal};
use fat_core::{CodePage, ContentSource, Tree, counted};
use fat_disk::{FileAt, Footprint};

use self::fingerprint::Fingerprint;

/// Links can multiply a small source without end.
const MAX_ENTRIES: usize = 4_000_000;

/// What is to be gathered.
#[non_exhaustive]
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
    target_footprint: Footprint,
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
        let from_host = || {
            File::open(&self.path)
                .map(|file| (Arc::new(file), 0))
                .with_context(|| format!("cannot read {}", self.path.display()))
        };
        self.archive.clone().map_or_else(from_host, Ok)
    }

    pub fn check_unchanged(&self, file: &File) -> Result<()> {
        let is_same =
            self.fingerprint.is_none_or(|known| file.metadata().is_ok_and(|now| Fingerprint::of(&now) == known));
        if is_same { Ok(()) } else { Err(changed(&self.path)) }
    }
}

/// The names that were gathered, and where the contents of each file are.
pub struct Contents {
    /// The names.
    pub tree: Tree,
    /// By the numbers in the tree.
    pub(crate) files: Vec<Source>,
    directories: Vec<(PathBuf, Fingerprint)>,
    /// What could not be gathered: a path and a reason each.
    pub problems: Vec<(String, String)>,
}

impl Contents {
    /// Lists all problems at once, that of the `space` too, and fails if there are any with the files.
    pub fn refuse_problems(&mut self, space: Option<&Error>, console: &Console) -> Result<()> {
        if self.problems.is_empty() {
            return Ok(());
        }
        self.problems.sort_unstable();
        self.problems.iter().for_each(|(path, reason)| console.problem(path, reason));
        space.into_iter().for_each(|error| console.problem("/", &error.to_string()));
        let count = self.problems.len() + usize::from(space.is_some());
        Err(refusal(
            format!("{} with the files; nothing was written", counted(count as u64, "problem")),
            "--exclude, or --skip-unsupported",
        ))
    }

    pub(crate) fn check_directories_unchanged(&self) -> Result<()> {
        let has_changed =
            |(path, known): &&(PathBuf, Fingerprint)| !path.metadata().is_ok_and(|now| Fingerprint::of(&now) == *known);
        self.directories.iter().find(has_changed).map_or(Ok(()), |(path, _)| Err(changed(path)))
    }
}

impl ContentSource for Contents {
    fn read(&self, source: usize, offset: u64, buffer: &mut [u8]) -> io::Result<()> {
        let source = &self.files[source];
        let mut read = || {
            let (file, start) = source.open()?;
            let result = file.read_exact_at(buffer, start + offset);
            source.check_unchanged(&file)?;
            result.with_context(|| format!("cannot read {}", source.path.display()))
        };
        read().map_err(|error| io::Error::other(format!("{error:#}")))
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
        let target_footprint = Footprint::of_path(&target);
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
        let contents =
            Contents { tree: Tree::new(self.page), files: Vec::new(), directories: Vec::new(), problems: Vec::new() };
        Gatherer { sources: self, contents, entries: 0 }
    }

    /// Gathers files and directories themselves, each under a name, in place of [`Sources::paths`]. Without a name,
    /// what is in a directory is gathered. An archive is a file like any other, and so is a pipe or `-`.
    pub fn gather_as(&self, named: &[(PathBuf, Option<String>)]) -> Result<Contents> {
        let (mut gatherer, mut names) = (self.gatherer(), std::collections::HashSet::new());
        for (path, name) in named {
            let unreadable = |cause| refusal(format!("cannot read {}: {cause}", path.display()), "another path");
            let metadata = (path.as_os_str() != "-").then(|| path.metadata()).transpose().map_err(unreadable)?;
            match (name, metadata.filter(|metadata| metadata.is_file() || metadata.is_dir())) {
                (None, _) => directory::add(&mut gatherer, path)?,
                (Some(name), metadata)
                    if !names.insert(name) && metadata.as_ref().is_none_or(|metadata| metadata.is_file()) =>
                {
                    gatherer.problem(name, "two sources have this name")
                }
                (Some(name), Some(metadata)) => directory::add_as(&mut gatherer, path, metadata, name)?,
                (Some(name), None) => {
                    let (file, size) = spool::drain(path, self.limit).map_err(unreadable)?;
                    let source = gatherer.register(Source {
                        path: path.as_path().into(),
                        archive: Some((file.into(), 0)),
                        fingerprint: None,
                    });
                    gatherer.contents.tree.insert_file(Tree::ROOT, name, self.clock.present(), false, size, source);
                }
            }
        }
        Ok(gatherer.contents)
    }

    /// Looks at every source, and unpacks the archives that are compressed.
    pub fn gather(&self) -> Result<Contents> {
        let mut gatherer = self.gatherer();
        for path in &self.paths {
            if path.is_dir() && path.as_os_str() != "-" {
                directory::add(&mut gatherer, path)
            } else if self.takes_plain_files && archive::is_plain_file(path) {
                let name = path.file_name().unwrap_or_default().to_string_lossy();
                directory::add_as(&mut gatherer, path, path.metadata()?, &name)
            } else if Footprint::of_path(path).shares_bytes(&self.target_footprint) {
                let problem = format!("{} is both a source and the target {}", path.display(), self.target.display());
                Err(refusal(problem, "another target, or a copy of the source"))
            } else {
                archive::add(&mut gatherer, path)
            }?;
        }
        Ok(gatherer.contents)
    }
}

impl Gatherer<'_> {
    /// Counts an entry, and returns whether it is wanted. `path` starts with a slash.
    fn admits(&mut self, path: &str, depth: usize) -> Result<bool> {
        self.entries += 1;
        if self.entries > MAX_ENTRIES {
            return Err(refusal(
                format!("the sources have more than {MAX_ENTRIES} files and directories, links followed"),
                "--exclude",
            ));
        } else if self.is_excluded(path) {
            return Ok(false);
        } else if depth > fat_cli::MAX_DEPTH {
            self.problem(path, format!("it lies more than {} levels deep", fat_cli::MAX_DEPTH));
        }
        Ok(depth <= fat_cli::MAX_DEPTH)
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
        self.contents.files.push(source);
        self.contents.files.len() - 1
    }
}
