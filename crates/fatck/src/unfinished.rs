//! Points to `fatdump recover` for recordings that a power cut has left with an empty entry.

use fat_cli::Console;
use fat_content::Category;
use fat_core::{CodePage, Filesystem, Visit};
use fat_disk::Disk;

const MAX_NAMED: usize = 8;

/// This reads all directories once more, so it is for volumes that had errors.
pub fn mention(disk: &Disk, page: CodePage, console: &Console) {
    let (Ok(volume), mut named) = (Filesystem::open(disk, page), 0) else { return };
    let is_recording = |path: &str| {
        let category = path.rsplit_once('.').and_then(|(_, extension)| Category::of_extension(extension));
        matches!(category, Some(Category::Video | Category::Audio))
    };
    let _ = volume.walk("", &volume.root(), false, |visit| {
        if let Visit::Entry { path, entry, .. } = visit
            && entry.valid_size() == 0
            && !entry.is_directory()
            && is_recording(path)
        {
            console.warn(&format!(
                "{path} is empty; if it was being recorded, run fatdump recover before the card is used again"
            ));
            named += 1;
        }
        if named < MAX_NAMED { Ok(true) } else { Err(()) }
    });
}
