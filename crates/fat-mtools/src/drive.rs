//! Drive letters, the images that they stand for, the working directory, and the wildcards in paths.

use std::collections::HashSet;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use fat_cli::{Offset, parse_c_number, parse_size, refusal};
use fat_core::{Filesystem, Node};
use fat_disk::{Access, Disk};
use fatkit::internal::edit::{self, Session, split_path};
use fatkit::internal::open::{PartitionChoice, Place, Target};

use super::Run;
use super::config::Settings;
use super::pattern::{has_wildcard, spell};

/// An older working directory is forgotten.
const WORKING_DIRECTORY_AGE: Duration = Duration::from_secs(6 * 3600);

/// The drive and the path of `x:/path`.
pub fn split(word: &str) -> Option<(char, &str)> {
    let letter = word.chars().next().filter(|character| *character == ':' || character.is_ascii_alphabetic())?;
    Some((letter.to_ascii_uppercase(), word[1..].strip_prefix(':')?))
}

fn working_directory_file() -> PathBuf {
    std::env::var_os("MCWD").map_or_else(|| std::env::home_dir().unwrap_or_default().join(".mcwd"), PathBuf::from)
}

fn working_directory() -> Option<(char, String)> {
    let path = working_directory_file();
    path.metadata().ok()?.modified().ok().filter(|time| time.elapsed().unwrap_or_default() < WORKING_DIRECTORY_AGE)?;
    split(std::fs::read_to_string(path).ok()?.trim_end_matches('\n')).map(|(letter, path)| (letter, path.into()))
}

/// In bytes, or with `S` in sectors.
fn parse_offset(text: &str) -> Result<Offset> {
    let sectors = text
        .strip_suffix(['s', 'S'])
        .map(|rest| parse_c_number::<u64>(rest).map(|count| count.saturating_mul(512).min(1 << 62)));
    let bytes = sectors.unwrap_or_else(|| parse_c_number(text).or_else(|_| parse_size(text)));
    Ok(Offset::Bytes(bytes.map_err(|why| refusal(format!("{text:?} is no offset"), why))?))
}

/// The drive that `-i FILE` or `-i FILE@@OFFSET` describes.
fn settings_of_image(image: &str) -> Settings {
    let (file, offset) = image.rsplit_once("@@").unwrap_or((image, "0"));
    let mut settings = Settings::default();
    settings.set("file", file);
    settings.set("offset", offset);
    settings
}

pub struct Drive<'a> {
    run: &'a Run<'a>,
    pub letter: char,
    pub target: Target,
    pub settings: Settings,
    directory: String,
}

/// What a path with wildcards has matched. The path of the root is empty.
#[derive(Clone)]
pub struct Found {
    pub path: String,
    /// The path as it was asked for. The mtools print that, and name a copy by it.
    pub spelling: String,
    pub node: Node,
}

impl Found {
    pub fn child(&self, node: Node) -> Self {
        self.below(&String::from(node.name()), node)
    }

    fn below(&self, name: &str, node: Node) -> Self {
        Self { path: format!("{}/{name}", self.path), spelling: format!("{}/{name}", self.spelling), node }
    }

    pub fn spelled_name(&self) -> &str {
        self.spelling.rsplit('/').next().unwrap_or_default()
    }

    pub fn name(&self) -> &str {
        self.path.rsplit('/').next().unwrap_or_default()
    }

    /// Whether it is a file, or has one somewhere below it. Where the mtools walk a tree, only files count as found.
    pub fn holds_file(&self, volume: &Filesystem, seen: &mut HashSet<u32>) -> bool {
        !self.node.is_directory() || self.children(volume, seen).iter().any(|child| child.holds_file(volume, seen))
    }

    pub fn is_dot(&self) -> bool {
        matches!(self.name(), "." | "..")
    }

    /// A directory's entries. Past the limit on depth, and in a directory that contains itself, there are none.
    pub fn children(&self, volume: &Filesystem, seen: &mut HashSet<u32>) -> Vec<Self> {
        let is_entered = self.node.is_directory()
            && !self.is_dot()
            && self.path.matches('/').count() < fatkit::internal::host::MAX_DEPTH
            && seen.insert(self.node.first_cluster());
        let entries = if is_entered { volume.list(&self.node, false).entries } else { Vec::new() };
        entries.into_iter().map(|node| self.child(node)).collect()
    }

    /// `.` and `..`, which the root does not have.
    pub fn dots(&self, volume: &Filesystem) -> Vec<Self> {
        if self.path.is_empty() {
            return Vec::new();
        }
        let (above, _) = split_path(&self.path);
        let Ok((_, parent)) = volume.find(above, false) else { return Vec::new() };
        vec![self.below(".", self.node.clone()), self.below("..", parent)]
    }

    /// What one part of a path names in this directory. A name may hold brackets, so it is tried as it stands first.
    fn matches(&self, volume: &Filesystem, part: &str) -> Vec<Self> {
        if let Ok((path, node)) = volume.find(&format!("{}/{part}", self.path), false) {
            let above = self.spelling.rsplit_once('/').unwrap_or_default().0;
            let spelling = if part == ".." { above.into() } else { format!("{}/{part}", self.spelling) };
            return vec![Self { path, spelling, node }];
        } else if !has_wildcard(part) {
            return Vec::new();
        }
        let respelled = |found: Self| {
            let short = || if found.is_dot() { None } else { spell(part, found.node.short_name()?) };
            let name = spell(part, found.name()).or_else(short)?;
            Some(Self { spelling: format!("{}/{name}", self.spelling), ..found })
        };
        let entries = self.dots(volume).into_iter().chain(self.children(volume, &mut Default::default()));
        entries.filter_map(respelled).collect()
    }
}

impl<'a> Run<'a> {
    fn default_letter(&self) -> char {
        if self.line.value('i').is_some() { ':' } else { working_directory().map_or('A', |(letter, _)| letter) }
    }

    /// The drive that a word is on.
    pub fn drive(&'a self, word: &str) -> Result<Drive<'a>> {
        let letter = split(word).map_or_else(|| self.default_letter(), |(letter, _)| letter);
        let of_image = if letter == ':' { self.line.value('i').map(settings_of_image) } else { None };
        let unknown =
            || refusal(format!("Drive '{letter}:' not supported"), "-i IMAGE with ::, or a drive line in MTOOLSRC");
        let settings = of_image.or_else(|| self.config.drive(letter)).ok_or_else(unknown)?;
        if let Some(key) =
            ["remote", "swap", "data_map"].into_iter().find(|key| settings.text(key).is_some_and(|value| value != "0"))
        {
            return Err(refusal(
                format!("drive {letter}: has the setting {key}, which is not supported"),
                "a plain image",
            ));
        }
        let mut target = Target::new(Path::new(settings.text("file").ok_or_else(unknown)?), Place::default());
        target.place.partition = settings.number("partition")?.map(PartitionChoice::Number);
        target.place.offset = settings.text("offset").map(parse_offset).transpose()?;
        if let Some(page) = settings.text("codepage").or(self.config.globals.text("default_codepage")) {
            target.page =
                fat_cli::parse_code_page(page).map_err(|why| refusal(format!("there is no code page {page}"), why))?;
        }
        let directory = working_directory().filter(|(own, _)| *own == letter).map(|(_, path)| path).unwrap_or_default();
        Ok(Drive { run: self, letter, target, settings, directory })
    }

    /// The drive of the last word, or the default one.
    pub fn only_drive(&'a self) -> Result<Drive<'a>> {
        match self.line.words().pop() {
            Some(word) if split(word).is_none() => {
                Err(refusal(format!("{word} is no drive"), "a letter and a colon, or :: with -i"))
            }
            word => self.drive(word.unwrap_or_default()),
        }
    }

    /// Calls `work` for each run of words that are on one drive.
    pub fn for_each_drive(
        &'a self,
        words: &[&str],
        mut work: impl FnMut(&Drive<'a>, &[&str]) -> Result<()>,
    ) -> Result<()> {
        let default = self.default_letter();
        let letter = |word: &str| split(word).map_or(default, |(letter, _)| letter);
        words.chunk_by(|a, b| letter(a) == letter(b)).try_for_each(|group| work(&self.drive(group[0])?, group))
    }

    /// Calls `work` for each word, with its volume open for reading.
    pub fn for_each_word(
        &'a self,
        words: &[&str],
        mut work: impl FnMut(&Drive<'a>, &Disk, &Filesystem, &str) -> Result<()>,
    ) -> Result<()> {
        self.for_each_drive(words, |drive, words| {
            let disk = drive.read()?;
            let volume = Filesystem::open(&disk, drive.target.page).with_context(|| drive.failure())?;
            words.iter().take_while(|_| !self.must_quit()).try_for_each(|word| work(drive, &disk, &volume, word))
        })
    }
}

impl Drive<'_> {
    fn failure(&self) -> String {
        format!("Cannot initialize '{}:'", self.letter)
    }

    pub fn read(&self) -> Result<Disk> {
        self.target.place.open_volume(&self.target.path, Access::Read, self.run.console).with_context(|| self.failure())
    }

    /// The steps of a parallel build wait for each other.
    pub fn open_for_writing(&self) -> Result<Disk> {
        let timeout =
            self.run.config.globals.text("mtools_lock_timeout").and_then(|text| text.parse().ok()).unwrap_or(30);
        let started = Instant::now();
        loop {
            let error = match self.target.open(self.run.console) {
                Ok(opened) => return Ok(opened.disk),
                Err(error) => anyhow::Error::from(error),
            };
            if !fat_cli::is_locked(&error) || started.elapsed().as_secs() >= timeout {
                return Err(error.context(self.failure()));
            }
            std::thread::sleep(Duration::from_millis(20));
        }
    }

    /// Lets `change` decide the changes to the volume, and writes them as one.
    pub fn edit(&self, change: impl FnOnce(&mut Session, &Filesystem) -> Result<()>) -> Result<()> {
        let disk = self.open_for_writing()?;
        let console = self.run.console;
        let mut session = Session::open(&self.target, &disk, console)?;
        change(&mut session, &Filesystem::open(&disk, self.target.page)?)?;
        let plan = session.edit.plan(true).context("Disk full")?;
        Ok(edit::apply(&self.target, &disk, &plan, console)?)
    }

    pub fn shown(&self, path: &str) -> String {
        format!("{}:/{}", self.letter, path.trim_start_matches('/'))
    }

    /// The path of a word from the root, with slashes.
    pub fn path(&self, word: &str) -> String {
        let path = split(word).map_or(word, |(_, path)| path).replace('\\', "/");
        if path.starts_with('/') { path } else { format!("{}/{path}", self.directory.trim_end_matches('/')) }
    }

    /// What a word names. As in the mtools, a wildcard at its end can match `.` and `..`.
    pub fn expand(&self, volume: &Filesystem, word: &str) -> Vec<Found> {
        let mut found = vec![Found { path: String::new(), spelling: String::new(), node: volume.root() }];
        for part in self.path(word).split('/').filter(|part| !matches!(*part, "" | ".")) {
            let directories = found.iter().filter(|parent| parent.node.is_directory() && !parent.is_dot());
            found = directories.flat_map(|parent| parent.matches(volume, part)).collect();
        }
        found
    }

    /// What a word names and `accepts` takes. If that is nothing, it is reported.
    pub fn find(&self, volume: &Filesystem, word: &str, accepts: impl FnMut(&Found) -> bool) -> Vec<Found> {
        let found: Vec<Found> = self.expand(volume, word).into_iter().filter(accepts).collect();
        if found.is_empty() {
            self.run.not_found(word);
        }
        found
    }

    /// What a word names, for a command that walks all below that.
    pub fn find_trees(&self, volume: &Filesystem, word: &str) -> Vec<Found> {
        let found = self.find(volume, word, |found| !found.is_dot());
        if !found.is_empty() && !found.iter().any(|found| found.holds_file(volume, &mut HashSet::new())) {
            self.run.not_found(word);
        }
        found
    }

    /// Where a word says that things go: a directory, and a new name in it unless the word names the directory.
    pub fn destination(&self, volume: &Filesystem, word: &str) -> Result<(String, Option<String>)> {
        let directories = |word: &str| -> Vec<Found> {
            self.expand(volume, word).into_iter().filter(|found| found.node.is_directory() && !found.is_dot()).collect()
        };
        let path = self.path(word);
        let (parent, name) = path.rsplit_once('/').unwrap_or_default();
        match (&directories(&path)[..], &directories(&format!("/{parent}"))[..]) {
            ([only], _) => Ok((only.path.clone(), None)),
            ([], [only]) if !name.is_empty() => Ok((only.path.clone(), Some(name.into()))),
            ([], _) => Err(refusal(format!("{word}: no match for target"), "mmd first")),
            _ => Err(refusal(format!("Ambiguous target {word}"), "a path without wildcards")),
        }
    }
}

pub fn mcd(run: &Run) -> Result<()> {
    let words = run.line.words();
    if words.is_empty() {
        let (letter, path) = working_directory().unwrap_or(('A', "/".into()));
        run.console.line(&format!("{letter}:{path}"));
    }
    run.for_each_word(&words, |drive, _, volume, word| {
        let found = drive.find(volume, word, |found| found.node.is_directory() && !found.is_dot());
        if let Some(directory) = found.first() {
            let file = working_directory_file();
            std::fs::write(&file, drive.shown(&directory.spelling) + "\n")
                .with_context(|| format!("cannot write {}", file.display()))?;
        }
        Ok(())
    })
}
