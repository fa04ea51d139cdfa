//! The items of release 0.3, as forwards to `fatkit`.

use std::io;
use std::path::{Path, PathBuf};

use anyhow::{Error, Result};
use fat_cli::{Clock, Console, TarOutput, notice_text, refusal, to_released_error};
use fat_core::{CodePage, ContentSource, Observer, Placement, Tree, counted};
use fat_disk::{Disk, Footprint};
use fatkit::internal::host::{self, Existing, Obstacle, Sink as _};
pub use fatkit::internal::host::{Details, FileBytes, HostNames};
use xxhash_rust::xxh3::Xxh3;

#[non_exhaustive]
pub struct Sources {
    pub paths: Vec<PathBuf>,
    pub excludes: Vec<glob::Pattern>,
    pub limit: u64,
    pub takes_plain_files: bool,
    inner: host::Sources,
}

impl Sources {
    pub fn new(target: PathBuf, page: CodePage, clock: Clock) -> Self {
        let inner = host::Sources::new(target, page, clock.into_library_clock());
        Self { paths: Vec::new(), excludes: Vec::new(), limit: inner.limit, takes_plain_files: false, inner }
    }

    fn configured(&self) -> host::Sources {
        let mut sources = self.inner.clone();
        sources.paths = self.paths.clone();
        sources.excludes = self.excludes.clone();
        sources.limit = self.limit;
        sources.takes_plain_files = self.takes_plain_files;
        sources
    }

    pub fn gather(&self) -> Result<Contents> {
        Contents::new(self.configured().gather())
    }

    pub fn gather_as(&self, named: &[(PathBuf, Option<String>)]) -> Result<Contents> {
        Contents::new(self.configured().gather_as(named))
    }
}

pub struct Contents {
    pub tree: Tree,
    pub problems: Vec<(String, String)>,
    files: host::SourceFiles,
}

impl Contents {
    fn new(gathered: fatkit::Result<host::Contents>) -> Result<Self> {
        let host::Contents { tree, files, problems } = gathered.map_err(to_released_error)?;
        Ok(Self { tree, problems, files })
    }

    pub fn refuse_problems(&mut self, space: Option<&Error>, console: &Console) -> Result<()> {
        if self.problems.is_empty() {
            return Ok(());
        }
        self.problems.sort_unstable();
        for (path, reason) in &self.problems {
            console.problem(path, reason);
        }
        if let Some(error) = space {
            console.problem("/", &error.to_string());
        }
        let problems = counted(self.problems.len() as u64 + u64::from(space.is_some()), "problem");
        Err(refusal(format!("{problems} with the files; nothing was written"), "--exclude, or --skip-unsupported"))
    }
}

impl ContentSource for Contents {
    fn read(&self, source: usize, offset: u64, buffer: &mut [u8]) -> io::Result<()> {
        self.files.read(source, offset, buffer)
    }
}

pub fn copy_files(
    files: &[Placement],
    cluster_size: u32,
    contents: &Contents,
    volume: &Disk,
    is_zeroed: bool,
    digest: Option<&mut Xxh3>,
    console: &Console,
) -> Result<()> {
    host::copy_files(files, cluster_size, &contents.files, volume, is_zeroed, digest, console)
        .map_err(to_released_error)
}

pub trait Sink {
    fn directory(&mut self, path: &Path, details: Details) -> Result<Result<(), String>>;
    fn file(&mut self, path: &Path, details: Details, contents: &mut FileBytes) -> Result<Result<(), String>>;
    fn finish(&mut self) -> Result<()>;
}

fn to_released_result(result: fatkit::Result<Option<Obstacle>>) -> Result<Result<(), String>> {
    match result.map_err(to_released_error)? {
        Some(obstacle) => Ok(Err(notice_text(&obstacle.notice("")))),
        None => Ok(Ok(())),
    }
}

pub struct Folder<'a>(host::Folder<'a>);

impl<'a> Folder<'a> {
    pub fn new(top: &Path, force: bool, source: &'a Path, observer: &'a dyn Observer) -> Result<Self> {
        let existing = if force { Existing::Replace } else { Existing::Keep };
        let folder = host::Folder::without_notices(top, existing, Footprint::of_path(source), observer);
        let folder = folder.map_err(to_released_error)?;
        fat_cli::stop_at_safe_points();
        Ok(Self(folder))
    }
}

impl Sink for Folder<'_> {
    fn directory(&mut self, path: &Path, details: Details) -> Result<Result<(), String>> {
        to_released_result(self.0.directory(path, details))
    }

    fn file(&mut self, path: &Path, details: Details, contents: &mut FileBytes) -> Result<Result<(), String>> {
        to_released_result(self.0.file(path, details, contents))
    }

    fn finish(&mut self) -> Result<()> {
        self.0.finish().map_err(to_released_error)
    }
}

pub struct Archive<'a>(host::Archive<TarOutput<'a>>);

impl<'a> Archive<'a> {
    pub fn new(console: &'a Console) -> Result<Self> {
        Ok(Self(host::Archive::new(TarOutput::new(console)?)))
    }
}

impl Sink for Archive<'_> {
    fn directory(&mut self, path: &Path, details: Details) -> Result<Result<(), String>> {
        to_released_result(self.0.directory(path, details))
    }

    fn file(&mut self, path: &Path, details: Details, contents: &mut FileBytes) -> Result<Result<(), String>> {
        to_released_result(self.0.file(path, details, contents))
    }

    fn finish(&mut self) -> Result<()> {
        self.0.finish().map_err(to_released_error)
    }
}
