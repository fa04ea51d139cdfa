//! The question before a target is overwritten.

use std::path::Path;

use anyhow::Result;
use fat_disk::Disk;

use crate::{Console, refusal};

/// What a target is and holds, such as `/dev/sdb: SanDisk 64 GB, exFAT "HOLIDAY", 1,204 files`.
pub fn describe_target(disk: &Disk) -> String {
    let unknown = || if disk.looks_blank() { "blank" } else { "data of an unknown kind" }.to_owned();
    let device = disk.device_summary().map(|device| device + ", ").unwrap_or_default();
    format!("{}: {device}{}", disk.path().display(), disk.contents_summary().unwrap_or_else(unknown))
}

/// Shows `summary` and `consequence`, and fails unless the user then says yes to `question`. Without a terminal it
/// fails with the advice to use `--force`.
pub fn get_consent(summary: String, consequence: &str, question: &str, console: &Console) -> Result<()> {
    if !console.can_ask() {
        return Err(refusal(summary, format!("--force, to {}", question.to_lowercase())));
    }
    match console.ask(&[format!("{summary}."), consequence.into()], &format!("{question}? [y/N]")).as_deref() {
        Some("y" | "yes") => Ok(()),
        _ => Err(anyhow::Error::new(fat_core::Error::Cancelled).context("nothing was written")),
    }
}

/// Fails if anything has this name, even a broken link.
pub fn check_file_is_new(path: &Path) -> Result<()> {
    match path.symlink_metadata() {
        Ok(_) => Err(refusal(format!("{} exists already", path.display()), "another name")),
        Err(_) => Ok(()),
    }
}

/// Fails unless `-o` names a file that does not exist yet.
pub fn check_output_is_new(path: &Path) -> Result<()> {
    if path.as_os_str() == "-" {
        return Err(refusal("an image cannot go to the standard output", "a file"));
    }
    check_file_is_new(path)
}
