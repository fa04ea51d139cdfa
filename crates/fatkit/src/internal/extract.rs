//! Takes files off a volume: chooses the entries, and hands each to a folder or an archive.

use std::collections::HashSet;
use std::path::{Path, PathBuf};

use fat_core::Node;

use super::guards;
use super::host::{Existing, Folder, HostNames, Sink};
use super::reader::{DeletedState, Reader};
use crate::{Notice, Result};

/// The entries that were asked for.
pub struct Selection<'a> {
    reader: &'a Reader<'a>,
    tops: Vec<(String, Node)>,
    /// Whether the deleted files are wanted, in place of the others.
    deleted: bool,
}

#[derive(Clone, Copy, Default)]
pub struct Extracted {
    pub files: u64,
    pub bytes: u64,
}

impl<'a> Selection<'a> {
    /// Finds what the paths or wildcards name, and verifies it if it lies in a container.
    pub fn new(reader: &'a Reader<'a>, paths: &[String], deleted: bool) -> Result<Self> {
        let mut tops = Vec::new();
        for path in paths {
            tops.extend(reader.find_all(path, deleted)?);
        }
        for (path, top) in &tops {
            // A deleted file can lie anywhere.
            reader.verify(if deleted { "" } else { path }, top)?;
        }
        Ok(Self { reader, tops, deleted })
    }

    /// `on_file` gets the path of each file when that is done.
    pub fn extract_to_folder(&self, top: &Path, existing: Existing, on_file: &dyn Fn(&str)) -> Result<Extracted> {
        guards::check_not_on(self.reader.disk, top)?;
        let mut folder = Folder::create(top, existing, self.reader.disk, self.reader.supervisor)?;
        self.extract(&mut folder, HostNames::for_folder(top), on_file)
    }

    /// `no_names` has the rules for names in the sink.
    pub fn extract(&self, sink: &mut dyn Sink, no_names: HostNames, on_file: &dyn Fn(&str)) -> Result<Extracted> {
        let mut extraction = Extraction {
            reader: self.reader,
            sink,
            on_file,
            deleted: self.deleted,
            trail: Vec::new(),
            names: Vec::new(),
            no_names,
            done: Extracted::default(),
            total: None,
        };
        let all: HashSet<&str> = self.tops.iter().map(|(path, _)| path.as_str()).collect();
        for (path, top) in &self.tops {
            let is_below_another = path.match_indices('/').any(|(end, _)| all.contains(&path[..end]));
            if !is_below_another {
                extraction.extract(path, top)?;
            }
        }
        extraction.sink.finish()?;
        Ok(extraction.done)
    }
}

/// A directory above the entry at hand.
struct Level {
    volume_path: String,
    entry: Node,
    name: String,
    /// Directories are made when they are first needed, so that a search for deleted files leaves no empty ones.
    is_made: bool,
}

struct Extraction<'a, 's> {
    reader: &'a Reader<'a>,
    sink: &'s mut dyn Sink,
    on_file: &'s dyn Fn(&str),
    deleted: bool,
    trail: Vec<Level>,
    /// The names given out in the top folder, and in each directory of the trail.
    names: Vec<HostNames>,
    /// The names of an empty directory of the host.
    no_names: HostNames,
    done: Extracted,
    /// The bytes in use on the volume, once a progress bar needs them.
    total: Option<u64>,
}

impl Extraction<'_, '_> {
    fn extract(&mut self, path: &str, top: &Node) -> Result<()> {
        self.trail.clear();
        self.names = vec![self.no_names.clone()];
        for (end, _) in path.match_indices('/').skip(1) {
            let (above, entry) = self.reader.volume.find(&path[..end], self.deleted)?;
            self.visit(&above, &entry)?;
        }
        if (path.is_empty() || self.visit(path, top)?) && top.is_directory() {
            self.reader.walk(path, top, self.deleted, |path, entry| self.visit(path, entry))?;
        }
        Ok(())
    }

    /// Returns whether to go on below the entry.
    fn visit(&mut self, path: &str, entry: &Node) -> Result<bool> {
        let parent_length = path.len() - entry.name().len() - 1;
        while self.trail.pop_if(|level| level.volume_path.len() > parent_length).is_some() {
            self.names.pop();
        }
        if entry.is_directory() {
            let name = self.host_name(path, entry);
            self.trail.push(Level { volume_path: path.into(), entry: entry.clone(), name, is_made: false });
            self.names.push(self.no_names.clone());
            return Ok(self.deleted || self.make_directories()?);
        }
        if entry.is_deleted() == self.deleted {
            self.extract_file(path, entry)?;
        }
        Ok(false)
    }

    fn extract_file(&mut self, path: &str, entry: &Node) -> Result<()> {
        let supervisor = self.reader.supervisor;
        if self.reader.deleted_state(entry) == Some(DeletedState::Overwritten) {
            let message = format!("{path} is left out: its clusters are in use again");
            supervisor.notice(Notice::warning("file-overwritten", message));
            return Ok(());
        }
        if !self.make_directories()? {
            return Ok(());
        }
        let name = self.host_name(path, entry);
        let mut contents = self.reader.contents(path, entry);
        let size = contents.left();
        let target: PathBuf = self.trail.iter().map(|level| &level.name).chain([&name]).collect();
        if let Some(obstacle) = self.sink.file(&target, entry.into(), &mut contents)? {
            supervisor.notice(obstacle.notice(path));
        } else {
            self.done.files += 1;
            self.done.bytes += size;
            if let Some(damage) = contents.damage {
                supervisor.notice(Notice::problem("file-damaged", path, damage));
            }
        }
        (self.on_file)(path);
        self.report_progress();
        Ok(())
    }

    fn report_progress(&mut self) {
        let Reader { volume, supervisor, .. } = self.reader;
        if supervisor.shows_progress() {
            let used_bytes = || volume.usage(&()).map_or(0, |usage| volume.heap().bytes_in(usage.used));
            let total = *self.total.get_or_insert_with(used_bytes);
            supervisor.progress("Extracting", self.done.bytes, total.max(self.done.bytes));
        }
    }

    /// Returns whether all directories of the trail are there.
    fn make_directories(&mut self) -> Result<bool> {
        let first = self.trail.iter().rposition(|level| level.is_made).map_or(0, |index| index + 1);
        for index in first..self.trail.len() {
            let path: PathBuf = self.trail[..=index].iter().map(|level| &level.name).collect();
            let level = &mut self.trail[index];
            if let Some(obstacle) = self.sink.directory(&path, (&level.entry).into())? {
                self.reader.supervisor.notice(obstacle.notice(&level.volume_path));
                return Ok(false);
            }
            level.is_made = true;
        }
        Ok(true)
    }

    fn host_name(&mut self, path: &str, entry: &Node) -> String {
        let name = self.names[self.trail.len()].give(entry.name(), entry.short_name());
        if name != entry.name() {
            self.reader.supervisor.notice(Notice::warning("file-renamed", format!("{path} is extracted as {name}")));
        }
        name
    }
}
