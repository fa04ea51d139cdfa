//! Gathers the sources into one tree, and every problem with them, before anything is written.

mod archive;
mod archive_index;
mod directory;

use std::fs::{File, Metadata};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::{Context, Error, Result};
use fat_cli::{Console, refusal};
use fat_core::{Tree, counted};

use crate::order::Order;

/// Links can multiply a small source without end.
const MAX_ENTRIES: usize = 4_000_000;

/// What a file was like when it was looked at.
#[derive(Clone, Copy, PartialEq, Eq)]
struct Fingerprint {
    inode: (u64, u64),
    size: u64,
    modified: (i64, i64),
}

impl Fingerprint {
    fn of(metadata: &Metadata) -> Self {
        Self {
            inode: (metadata.dev(), metadata.ino()),
            size: metadata.len(),
            modified: (metadata.mtime(), metadata.mtime_nsec()),
        }
    }
}

/// Where the contents of one file are.
pub struct Source {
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

pub struct Contents {
    pub tree: Tree,
    /// By the numbers in the tree.
    pub files: Vec<Source>,
    directories: Vec<(PathBuf, Fingerprint)>,
    /// A path and a reason each.
    problems: Vec<(String, String)>,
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

    pub fn check_directories_unchanged(&self) -> Result<()> {
        let has_changed =
            |(path, known): &&(PathBuf, Fingerprint)| !path.metadata().is_ok_and(|now| Fingerprint::of(&now) == *known);
        self.directories.iter().find(has_changed).map_or(Ok(()), |(path, _)| Err(changed(path)))
    }
}

/// The state of one gathering.
struct Gatherer<'a> {
    order: &'a Order,
    contents: Contents,
    entries: usize,
}

pub fn gather(order: &Order, console: &Console) -> Result<Contents> {
    let contents =
        Contents { tree: Tree::new(order.code_page), files: Vec::new(), directories: Vec::new(), problems: Vec::new() };
    let mut gatherer = Gatherer { order, contents, entries: 0 };
    for path in &order.sources.paths {
        if path.is_dir() && path.as_os_str() != "-" {
            directory::add(&mut gatherer, path)
        } else {
            archive::add(&mut gatherer, path)
        }?;
    }
    let mut contents = gatherer.contents;
    if order.sources.skip_unsupported {
        let skipped = std::mem::take(&mut contents.problems).into_iter().chain(contents.tree.remove_unsupported());
        skipped.for_each(|(path, reason)| console.warn(&format!("{path} is left out: {reason}")));
    }
    contents.problems.extend(contents.tree.problems());
    Ok(contents)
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
        self.order.sources.excludes.iter().any(|pattern| {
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

fn is_read_only(mode: u32) -> bool {
    mode & 0o200 == 0
}
