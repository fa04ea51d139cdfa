//! `fatdump extract`: chooses the entries, and hands each to a folder or an archive.

use anyhow::Result;
use fat_core::{Node, Observer, counted, human_size};
use fat_host::{Archive, Folder, HostNames, Sink};
use serde_json::json;

use crate::args::Extract;
use crate::session::Session;

pub fn run(session: &Session, request: &Extract) -> Result<()> {
    // With --tar there is no directory, so the first of the names is a path too.
    let first = request.dir.iter().filter(|_| request.tar).map(|path| path.to_string_lossy().into_owned());
    let mut wanted: Vec<String> = first.chain(request.paths.iter().cloned()).collect();
    if let Some(dir) = request.dir.as_ref().filter(|_| wanted.is_empty()) {
        refuse_path_as_folder(session, dir)?;
    }
    wanted.extend(wanted.is_empty().then(|| "/".into()));
    let tops = wanted.iter().map(|path| session.find_all(path, request.deleted)).collect::<Result<Vec<_>>>()?.concat();
    tops.iter().try_for_each(|(path, top)| session.unpack(if request.deleted { "" } else { path }, top))?;
    let all: std::collections::HashSet<&str> = tops.iter().map(|(path, _)| path.as_str()).collect();
    let mut no_names = HostNames::default();
    let sink: Box<dyn Sink> = match request.dir.as_ref().filter(|_| !request.tar) {
        Some(dir) => {
            fat_cli::check_not_on(session.disk, dir)?;
            let folder = Folder::new(dir, request.force, session.disk.path(), session.console)?;
            no_names = HostNames::for_folder(dir);
            Box::new(folder.reading(session.disk, session.console))
        }
        None => Box::new(Archive::new(session.console)?),
    };
    let mut extraction = Extraction {
        session,
        sink,
        deleted: request.deleted,
        trail: Vec::new(),
        names: Vec::new(),
        no_names,
        files: 0,
        bytes: 0,
        total: None,
    };
    for (path, top) in
        tops.iter().filter(|(path, _)| !path.match_indices('/').any(|(end, _)| all.contains(&path[..end])))
    {
        extraction.extract(path, top)?;
    }
    extraction.sink.finish()?;
    let console = session.console;
    if !request.tar && !console.args().quiet {
        console.line(&format!("{} extracted, {}", counted(extraction.files, "file"), human_size(extraction.bytes)));
    }
    console.json(json!({"target": session.name, "files": extraction.files, "bytes": extraction.bytes}));
    Ok(())
}

/// The folder comes before the paths, and is easily left out. A relative name can be meant as a folder, unless it is
/// that of a file.
fn refuse_path_as_folder(session: &Session, dir: &std::path::Path) -> Result<()> {
    let text = dir.to_string_lossy();
    let is_slip =
        |found: Vec<(String, Node)>| text.starts_with('/') || found.iter().any(|(_, node)| !node.is_directory());
    if dir.exists() || text.starts_with('.') || !session.find_all(&text, false).is_ok_and(is_slip) {
        return Ok(());
    }
    let problem = format!("{text} is a path on the volume, and it stands where the folder to fill belongs");
    Err(fat_cli::refusal(problem, format!("fatdump extract {} . '{text}'; or make that folder first", session.name)))
}

/// A directory above the entry at hand.
struct Level {
    volume_path: String,
    entry: Node,
    name: String,
    /// Directories are made when they are first needed, so that `--deleted` leaves no empty ones.
    is_made: bool,
}

struct Extraction<'a> {
    session: &'a Session<'a>,
    sink: Box<dyn Sink + 'a>,
    deleted: bool,
    trail: Vec<Level>,
    /// The names given out in the top folder, and in each directory of the trail.
    names: Vec<HostNames>,
    /// The names of an empty directory of the host.
    no_names: HostNames,
    files: u64,
    bytes: u64,
    /// The bytes in use on the volume, once a progress bar needs them.
    total: Option<u64>,
}

impl Extraction<'_> {
    fn extract(&mut self, path: &str, top: &Node) -> Result<()> {
        self.trail.clear();
        self.names = vec![self.no_names.clone()];
        for (end, _) in path.match_indices('/').skip(1) {
            let (above, entry) = self.session.volume.find(&path[..end], self.deleted)?;
            self.visit(&above, &entry)?;
        }
        if (path.is_empty() || self.visit(path, top)?) && top.is_directory() {
            self.session.walk(path, top, self.deleted, |path, entry| self.visit(path, entry))?;
        }
        Ok(())
    }

    /// Returns whether to go on below the entry.
    fn visit(&mut self, path: &str, entry: &Node) -> Result<bool> {
        let (console, parent) = (self.session.console, &path[..path.len() - entry.name().len() - 1]);
        while self.trail.pop_if(|level| level.volume_path.len() > parent.len()).is_some() {
            self.names.pop();
        }
        if entry.is_directory() {
            let name = self.host_name(path, entry);
            self.trail.push(Level { volume_path: path.into(), entry: entry.clone(), name, is_made: false });
            self.names.push(self.no_names.clone());
            return Ok(self.deleted || self.make_directories()?);
        } else if entry.is_deleted() != self.deleted {
            return Ok(false);
        } else if self.session.recovery(entry) == Some("overwritten") {
            console.warn(&format!("{path} is left out: its clusters are in use again"));
            return Ok(false);
        } else if !self.make_directories()? {
            return Ok(false);
        }
        let (name, mut contents) = (self.host_name(path, entry), self.session.contents(path, entry));
        let (size, target) = (
            contents.left(),
            self.trail.iter().map(|level| level.name.as_str()).chain([name.as_str()]).collect::<std::path::PathBuf>(),
        );
        match self.sink.file(&target, entry.into(), &mut contents)? {
            Ok(()) => (self.files, self.bytes) = (self.files + 1, self.bytes + size),
            Err(reason) => contents.damage = Some(reason),
        }
        contents.damage.iter().for_each(|damage| console.problem(path, damage));
        if console.args().verbose {
            console.inform(path);
        }
        self.report_progress();
        Ok(false)
    }

    fn report_progress(&mut self) {
        let (volume, console) = (&self.session.volume, self.session.console);
        if console.shows_progress() {
            let total = *self
                .total
                .get_or_insert_with(|| volume.usage(&()).map_or(0, |usage| volume.heap().bytes_in(usage.used)));
            console.progress("Extracting", self.bytes, total.max(self.bytes));
        }
    }

    /// Returns whether all directories of the trail are there.
    fn make_directories(&mut self) -> Result<bool> {
        let first = self.trail.iter().rposition(|level| level.is_made).map_or(0, |index| index + 1);
        for index in first..self.trail.len() {
            let path: std::path::PathBuf = self.trail[..=index].iter().map(|level| level.name.as_str()).collect();
            let level = &mut self.trail[index];
            if let Err(reason) = self.sink.directory(&path, (&level.entry).into())? {
                self.session.console.problem(&level.volume_path, &reason);
                return Ok(false);
            }
            level.is_made = true;
        }
        Ok(true)
    }

    fn host_name(&mut self, path: &str, entry: &Node) -> String {
        let name = self.names[self.trail.len()].give(entry.name(), entry.short_name());
        if name != entry.name() {
            self.session.console.warn(&format!("{path} is extracted as {name}"));
        }
        name
    }
}
