//! Restores names, and parts of names, from the way in which cameras name their files.

use fat_content::{Category, Format};
use foldhash::{HashMap, HashSet};

use super::{Rebuilt, Recovered};
use crate::model::entry::node::Node;

/// This stands in a name for the first character, which deleting has overwritten.
const LOST_INITIAL: char = '_';

/// The files of one folder whose names differ only in their first character and in their digits.
#[derive(PartialEq, Eq, Hash)]
struct Series {
    folder: String,
    /// The name without its first character, and with every digit as `0`.
    pattern: String,
}

impl Series {
    fn of(folder: &str, entry: &Node) -> Self {
        let mask_digit = |character: char| if character.is_ascii_digit() { '0' } else { character };
        Self { folder: folder.into(), pattern: entry.name().chars().skip(1).map(mask_digit).collect() }
    }
}

fn has_lost_initial(entry: &Node) -> bool {
    let has_only_short_name = entry.slots.offsets.len() == 1;
    entry.is_deleted() && entry.name().starts_with(LOST_INITIAL) && has_only_short_name
}

/// Deleting a short name overwrites its first character. If all the other names of its series start with the same
/// character, this one gets that character too.
pub(super) fn restore_initials(files: &mut [Recovered]) {
    let mut initials: HashMap<Series, Option<char>> = HashMap::default();
    for file in files.iter() {
        if let Some(entry) = &file.entry
            && has_lost_initial(entry)
        {
            initials.insert(Series::of(&file.folder, entry), None);
        }
    }
    if initials.is_empty() {
        return;
    }
    for file in files.iter() {
        if let Some(entry) = &file.entry
            && !has_lost_initial(entry)
            && let Some(initial) = entry.name().chars().next()
            && let Some(known) = initials.get_mut(&Series::of(&file.folder, entry))
        {
            let all_agree = known.is_none_or(|known| known == initial);
            *known = Some(if all_agree { initial } else { LOST_INITIAL });
        }
    }
    for file in files {
        if let Some(entry) = &mut file.entry
            && has_lost_initial(entry)
            && let Some(Some(initial)) = initials.get(&Series::of(&file.folder, entry))
        {
            entry.name.replace_range(..1, &initial.to_string());
        }
    }
}

/// Whether a folder is named as the DCF standard names those in `DCIM`: three digits from 100 on, and five characters.
pub(super) fn is_camera_folder(name: &str) -> bool {
    matches!(name.as_bytes(), [b'1'..=b'9' | b'_', b'0'..=b'9', b'0'..=b'9', rest @ ..]
        if rest.len() == 5 && rest.iter().all(|byte| byte.is_ascii_alphanumeric() || *byte == b'_'))
}

/// One format can hold both video and sound, and those are different kinds of recordings.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
struct RecordingKind {
    format: Format,
    is_video: bool,
}

impl RecordingKind {
    fn of_name(name: &str) -> Option<Self> {
        let format = Format::of_name(name)?;
        let (_, extension) = name.rsplit_once('.')?;
        Some(Self { format, is_video: Category::of_extension(extension)? == Category::Video })
    }

    /// Returns the kind of a recording that has no entry, and `None` for any other.
    fn of_nameless(recording: &Rebuilt) -> Option<Self> {
        if recording.file.entry.is_some() {
            return None;
        }
        Self::of_name(&format!(".{}", recording.file.extension?))
    }

    /// Returns the kind of a live entry that states a size of 0, and `None` for any other.
    fn of_empty(file: &Recovered) -> Option<Self> {
        let entry = file.entry.as_ref()?;
        if entry.size() == 0 && !entry.is_deleted() { Self::of_name(entry.name()) } else { None }
    }
}

/// The entry of an unfinished recording states 0 bytes, and often names no cluster. If there are as many such entries
/// as nameless recordings of their kind, they are paired in the order in which they were made.
pub(super) fn name_unfinished(rebuilt: &mut [Rebuilt], files: &mut Vec<Recovered>) {
    let kinds: HashSet<RecordingKind> = rebuilt.iter().filter_map(RecordingKind::of_nameless).collect();
    for kind in kinds {
        let nameless: Vec<&mut Rebuilt> =
            rebuilt.iter_mut().filter(|recording| RecordingKind::of_nameless(recording) == Some(kind)).collect();
        let is_candidate = |file: &Recovered| RecordingKind::of_empty(file) == Some(kind);
        if files.iter().filter(|file| is_candidate(file)).count() != nameless.len() {
            continue;
        }
        let mut empty_files: Vec<Recovered> = files.extract_if(.., |file| is_candidate(file)).collect();
        empty_files.sort_by_key(|file| {
            file.entry.as_ref().map(|entry| (entry.created().map(|moment| moment.stamp), entry.entry_offset()))
        });
        for (recording, empty) in nameless.into_iter().zip(empty_files) {
            recording.file.entry = empty.entry;
            recording.file.folder = empty.folder;
        }
    }
}
