//! Sorts the files into groups, and gives each a path of its own.

use std::collections::HashMap;
use std::path::{Path, PathBuf};

use fat_core::{Moment, Recovered, Recovery, Trust};

use super::filter::Filter;
use crate::internal::host::HostNames;

/// The files of each group but the first are saved in a folder of its name.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Group {
    Sure,
    Nameless,
    Unsure,
    Damaged,
    Rebuilt,
}

impl Group {
    pub const ALL: [Self; 5] = [Self::Sure, Self::Nameless, Self::Unsure, Self::Damaged, Self::Rebuilt];

    pub fn name(self) -> &'static str {
        match self {
            Self::Sure => "sure",
            Self::Nameless => "nameless",
            Self::Unsure => "unsure",
            Self::Damaged => "damaged",
            Self::Rebuilt => "rebuilt",
        }
    }

    /// What the reports say of its files.
    pub fn meaning(self) -> &'static str {
        match self {
            Self::Sure => "proven or verified, under their old paths",
            Self::Nameless => "verified, but their names are lost",
            Self::Unsure => "guesses that nothing could verify",
            Self::Damaged => "partly overwritten or unreadable",
            Self::Rebuilt => "never finished, and completed as far as possible",
        }
    }

    fn of(file: &Recovered) -> Self {
        match file.trust {
            Trust::Sure if file.entry.is_some() => Self::Sure,
            Trust::Sure => Self::Nameless,
            Trust::Damaged => Self::Damaged,
            _ => Self::Unsure,
        }
    }
}

pub struct Chosen {
    pub file: Recovered,
    /// What comes before the file's own bytes, if it is rebuilt.
    pub(super) header: Vec<u8>,
    pub group: Group,
    /// It is relative to the folder.
    pub path: PathBuf,
    pub size: u64,
}

impl Chosen {
    pub fn modified(&self) -> Option<Moment> {
        self.file.entry.as_ref().map_or(self.file.date, |entry| entry.modified())
    }
}

pub fn old_path(file: &Recovered) -> Option<String> {
    file.entry.as_ref().map(|entry| format!("{}/{}", file.folder, entry.name()))
}

/// The date if there is one, so that the names sort by it, and then the first sector.
fn made_up_name(file: &Recovered, extension: &str) -> String {
    let date = file.date.map(|date| date.to_string().replace(':', "").replace(' ', "_") + "_").unwrap_or_default();
    format!("{date}{:010}.{extension}", file.ranges.first().map_or(0, |range| range.start / 512))
}

/// The names that are given out in the folder, and in all below it.
struct Paths<'a> {
    no_names: &'a HostNames,
    names: HashMap<PathBuf, HostNames>,
    /// The folders that are made so far, by their parent and their name on the volume.
    folders: HashMap<(PathBuf, String), PathBuf>,
}

impl Paths<'_> {
    fn give(&mut self, parent: &Path, name: &str, short_name: Option<&str>) -> PathBuf {
        let siblings = self.names.entry(parent.into()).or_insert_with(|| self.no_names.clone());
        parent.join(siblings.give(name, short_name))
    }

    fn folder(&mut self, parent: PathBuf, name: &str) -> PathBuf {
        let key = (parent.clone(), name.to_owned());
        if let Some(known) = self.folders.get(&key) {
            return known.clone();
        }
        let path = self.give(&parent, name, None);
        self.folders.insert(key, path.clone());
        path
    }

    fn of_file(&mut self, file: &Recovered, group: Group) -> PathBuf {
        let mut folder = PathBuf::from(if group == Group::Sure { "" } else { group.name() });
        for part in file.folder.split('/').filter(|part| !part.is_empty()) {
            folder = self.folder(folder, part);
        }
        if let Some(entry) = &file.entry {
            return self.give(&folder, entry.name(), entry.short_name());
        }
        if group != Group::Nameless {
            folder = self.folder(folder, Group::Nameless.name());
        }
        let extension = file.extension.unwrap_or("bin");
        folder = self.folder(folder, extension);
        self.give(&folder, &made_up_name(file, extension), None)
    }
}

/// Takes the files out of a recovery, and returns the wanted ones, sorted so that each folder is filled in one go. The
/// others get their paths too, so that a later run with another filter gives every file the same path.
pub(super) fn choose(recovery: &mut Recovery, filter: &Filter, no_names: &HostNames) -> Vec<Chosen> {
    let mut paths = Paths { no_names, names: HashMap::new(), folders: HashMap::new() };
    for group in &Group::ALL[1..] {
        paths.give(Path::new(""), group.name(), None);
    }
    let found = recovery.files.drain(..).map(|file| (Group::of(&file), file, Vec::new()));
    let rebuilt = recovery.rebuilt.drain(..).map(|rebuilt| (Group::Rebuilt, rebuilt.file, rebuilt.header));
    let mut chosen = Vec::new();
    for (group, file, header) in found.chain(rebuilt) {
        let path = paths.of_file(&file, group);
        if filter.admits(&file) {
            let stored: u64 = file.ranges.iter().map(|range| range.end - range.start).sum();
            chosen.push(Chosen { size: header.len() as u64 + stored + file.zeros, file, header, group, path });
        }
    }
    chosen.sort_by(|one, other| one.path.parent().cmp(&other.path.parent()));
    chosen
}
