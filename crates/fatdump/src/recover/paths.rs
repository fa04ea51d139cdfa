//! Sorts the files into groups, and gives each a path of its own.

use std::collections::HashMap;
use std::path::PathBuf;

use fat_core::{Moment, Recovered, Recovery, Trust};
use fat_host::HostNames;

use super::filter::Filter;

/// The groups, and what the reports say of each. All but the first are folders.
pub const GROUPS: [(&str, &str); 5] = [
    ("sure", "proven or verified, under their old paths"),
    ("nameless", "verified, but their names are lost"),
    ("unsure", "guesses that nothing could verify"),
    ("damaged", "partly overwritten or unreadable"),
    ("rebuilt", "never finished, and completed as far as possible"),
];

pub struct Chosen<'a> {
    pub file: &'a Recovered,
    pub header: &'a [u8],
    pub group: &'static str,
    /// Relative to the folder.
    pub path: PathBuf,
    pub size: u64,
}

impl Chosen<'_> {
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

/// Returns the wanted files, sorted so that each folder is filled in one go. The others get their paths too, so that
/// a later run with another filter gives every file the same path.
pub fn choose<'a>(recovery: &'a Recovery, filter: &Filter, no_names: &HostNames) -> Vec<Chosen<'a>> {
    let mut names: HashMap<PathBuf, HostNames> = HashMap::new();
    let mut folders: HashMap<(PathBuf, &str), PathBuf> = HashMap::new();
    GROUPS[1..]
        .iter()
        .for_each(|(group, _)| drop(names.entry(PathBuf::new()).or_insert_with(|| no_names.clone()).give(group, None)));
    let [sure, nameless, unsure, damaged, rebuilt] = GROUPS.map(|(group, _)| group);
    let group_of = |file: &Recovered| match file.trust {
        Trust::Sure if file.entry.is_some() => sure,
        Trust::Sure => nameless,
        Trust::Damaged => damaged,
        _ => unsure,
    };
    let files = recovery.files.iter().map(|file| (file, &[][..], group_of(file)));
    let mut chosen = Vec::new();
    for (file, header, group) in files.chain(recovery.rebuilt.iter().map(|new| (&new.file, &new.header[..], rebuilt))) {
        let (extension, mut path) =
            (file.extension.unwrap_or("bin"), PathBuf::from(if group == sure { "" } else { group }));
        let by_type =
            [nameless, extension].into_iter().skip(usize::from(group == nameless)).filter(|_| file.entry.is_none());
        for part in file.folder.split('/').filter(|part| !part.is_empty()).chain(by_type) {
            let new_folder =
                || path.join(names.entry(path.clone()).or_insert_with(|| no_names.clone()).give(part, None));
            path = folders.entry((path.clone(), part)).or_insert_with(new_folder).clone();
        }
        let siblings = names.entry(path.clone()).or_insert_with(|| no_names.clone());
        let name = match &file.entry {
            Some(entry) => siblings.give(entry.name(), entry.short_name()),
            None => siblings.give(&made_up_name(file, extension), None),
        };
        let size =
            header.len() as u64 + file.zeros + file.ranges.iter().map(|range| range.end - range.start).sum::<u64>();
        chosen.extend(filter.admits(file).then(|| Chosen { file, header, group, path: path.join(name), size }));
    }
    chosen.sort_by(|a, b| a.path.parent().cmp(&b.path.parent()));
    chosen
}
