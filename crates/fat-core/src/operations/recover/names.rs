//! Gives back names, and parts of names, by the habits of cameras.

use fat_content::{Category, Format};
use foldhash::HashMap;

use super::{Rebuilt, Recovered};
use crate::model::entry::node::Node;

/// The name without its first character, and with every digit as `0`.
fn pattern(name: &str) -> String {
    name.chars().skip(1).map(|character| if character.is_ascii_digit() { '0' } else { character }).collect()
}

/// Deleting a short name overwrites its first character. If all names of the same pattern in its folder start alike,
/// so did this one.
pub(super) fn restore_initials(files: &mut [Recovered]) {
    let has_lost_initial =
        |entry: &Node| entry.is_deleted() && entry.name().starts_with('_') && entry.slots.offsets.len() == 1;
    let mut initials: HashMap<(String, String), Option<char>> = HashMap::default();
    let key = |file: &Recovered| file.entry.as_ref().map(|entry| (file.folder.clone(), pattern(entry.name())));
    initials.extend(
        files
            .iter()
            .filter(|file| file.entry.as_ref().is_some_and(has_lost_initial))
            .filter_map(key)
            .map(|key| (key, None)),
    );
    if initials.is_empty() {
        return;
    }
    for file in files.iter() {
        if let Some(initial) =
            file.entry.as_ref().filter(|entry| !has_lost_initial(entry)).and_then(|entry| entry.name().chars().next())
            && let Some(known) = key(file).and_then(|key| initials.get_mut(&key))
        {
            *known = Some(if known.is_none_or(|known| known == initial) { initial } else { '_' });
        }
    }
    for file in files {
        let initial = key(file).and_then(|key| *initials.get(&key)?);
        if let (Some(entry), Some(initial)) = (file.entry.as_mut().filter(|entry| has_lost_initial(entry)), initial) {
            entry.name.replace_range(..1, &initial.to_string());
        }
    }
}

/// Whether a folder is named as the DCF standard names those in `DCIM`: three digits from 100 on, and five characters.
pub(super) fn is_camera_folder(name: &str) -> bool {
    matches!(name.as_bytes(), [b'1'..=b'9' | b'_', b'0'..=b'9', b'0'..=b'9', rest @ ..]
        if rest.len() == 5 && rest.iter().all(|byte| byte.is_ascii_alphanumeric() || *byte == b'_'))
}

/// The entry of an unfinished recording says 0 bytes, and often names no cluster. If there are as many such entries
/// as recordings of their format, they were made in the same order.
pub(super) fn name_unfinished(rebuilt: &mut [Rebuilt], files: &mut Vec<Recovered>) {
    let kind = |name: &str| Some((Format::of_name(name)?, Category::of_extension(name.rsplit_once('.')?.1)?));
    let kind_of_rebuilt = |file: &Recovered| kind(&format!(".{}", file.extension.filter(|_| file.entry.is_none())?));
    let kinds: foldhash::HashSet<_> = rebuilt
        .iter()
        .filter_map(|rebuilt| {
            kind_of_rebuilt(&rebuilt.file).map(|(format, category)| (format, category == Category::Video))
        })
        .collect();
    for wanted in kinds {
        let is_wanted = |kind: Option<(Format, Category)>| {
            kind.is_some_and(|(format, category)| (format, category == Category::Video) == wanted)
        };
        let is_empty = |file: &Recovered| {
            file.entry
                .as_ref()
                .is_some_and(|entry| entry.size() == 0 && !entry.is_deleted() && is_wanted(kind(entry.name())))
        };
        let nameless: Vec<_> = rebuilt.iter_mut().filter(|rebuilt| is_wanted(kind_of_rebuilt(&rebuilt.file))).collect();
        if files.iter().filter(|file| is_empty(file)).count() == nameless.len() {
            let mut entries: Vec<Recovered> = files.extract_if(.., |file| is_empty(file)).collect();
            entries.sort_by_key(|file| {
                file.entry.as_ref().map(|entry| (entry.created().map(|moment| moment.stamp), entry.entry_offset()))
            });
            for (rebuilt, empty) in nameless.into_iter().zip(entries) {
                (rebuilt.file.entry, rebuilt.file.folder) = (empty.entry, empty.folder);
            }
        }
    }
}
