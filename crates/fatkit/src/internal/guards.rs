//! Refuses outputs that would destroy something: an existing file, or their own source.

use std::path::Path;

use fat_disk::{Disk, Footprint};

use super::{Code, refusal};
use crate::Result;

/// Fails if anything has this name, even a broken link.
pub fn check_file_is_new(path: &Path) -> Result<()> {
    if path.symlink_metadata().is_ok() {
        return Err(Code::AlreadyExists.refusal(format!("{} exists already", path.display()), "another name"));
    }
    Ok(())
}

/// Like [`check_file_is_new`], where `-` would be taken for the standard output.
pub fn check_output_is_new(path: &Path) -> Result<()> {
    if path.as_os_str() == "-" {
        return Err(refusal("an image cannot go to the standard output", "a file"));
    }
    check_file_is_new(path)
}

/// Fails if a new file or folder would lie in a filesystem on `source`, where it can overwrite deleted files.
pub fn check_not_on(source: &Disk, output: &Path) -> Result<()> {
    if source.footprint().overlaps(&Footprint::of_folder(output)) {
        let problem = format!("{} would lie on {} itself", output.display(), source.path().display());
        return Err(Code::SameStorage.refusal(problem, "a folder on another disk"));
    }
    Ok(())
}

/// Fails if writing the target would destroy the source.
pub(crate) fn check_source_is_apart(source: &Path, target: &Path) -> Result<()> {
    if Footprint::of_path(source).shares_bytes(&Footprint::of_path(target)) {
        let problem = format!("{} is both a source and the target {}", source.display(), target.display());
        return Err(Code::SameStorage.refusal(problem, "another target, or a copy of the source"));
    }
    Ok(())
}

/// What a target is and holds, such as `/dev/sdb: SanDisk 64 GB, exFAT "HOLIDAY", 1,204 files`.
pub fn describe_target(disk: &Disk) -> String {
    let device = disk.device_summary().map(|device| device + ", ").unwrap_or_default();
    let contents = match disk.contents_summary() {
        Some(summary) => summary,
        None if disk.looks_blank() => "blank".into(),
        None => "data of an unknown kind".into(),
    };
    format!("{}: {device}{contents}", disk.path().display())
}
