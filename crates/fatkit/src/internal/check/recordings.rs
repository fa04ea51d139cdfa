//! Finds the recordings that a power cut has left with an empty entry. A recovery can often bring them back.

use fat_content::Category;
use fat_core::{CodePage, Filesystem, Visit};
use fat_disk::Disk;

const MAX_NAMED: usize = 8;

/// The paths of the first few. This reads all directories once more, so it is for volumes that had errors.
pub fn empty_recordings(disk: &Disk, page: CodePage) -> Vec<String> {
    let mut paths = Vec::new();
    let Ok(volume) = Filesystem::open(disk, page) else { return paths };
    let _ = volume.walk("", &volume.root(), false, |visit| {
        if let Visit::Entry { path, entry, .. } = visit
            && entry.valid_size() == 0
            && !entry.is_directory()
            && is_recording(path)
        {
            paths.push(path.to_owned());
        }
        if paths.len() < MAX_NAMED { Ok(true) } else { Err(()) }
    });
    paths
}

fn is_recording(path: &str) -> bool {
    let category = path.rsplit_once('.').and_then(|(_, extension)| Category::of_extension(extension));
    matches!(category, Some(Category::Video | Category::Audio))
}
