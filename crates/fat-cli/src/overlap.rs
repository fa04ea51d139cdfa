//! Refuses outputs that would be written onto their own source.

use std::path::Path;

use anyhow::Result;
use fat_disk::Disk;

use crate::refusal;

/// Fails if a new file or folder would lie in a filesystem on `source`, where it can overwrite deleted files.
pub fn check_not_on(source: &Disk, output: &Path) -> Result<()> {
    if source.footprint().overlaps(&fat_disk::Footprint::of_folder(output)) {
        let problem = format!("{} would lie on {} itself", output.display(), source.path().display());
        return Err(refusal(problem, "a folder on another disk"));
    }
    Ok(())
}
