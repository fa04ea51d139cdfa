//! Takes back a repair or an edit, from the undo file that it saved.

use std::path::Path;

use fat_core::Storage;
use fat_disk::Access;

use super::open::{Place, Target};
use super::{Context, Supervisor};
use crate::Result;

/// Restores the target itself. Returns how many bytes were put back.
pub fn undo_in_place(path: &Path, place: &Place, undo_file: &Path, supervisor: &dyn Supervisor) -> Result<u64> {
    let whole = place.open_disk(path, Access::Write, supervisor)?;
    Ok(fat_disk::undo(undo_file, &place.select(&whole, whole.sector_size())?)?)
}

/// Like [`undo_in_place`], for a target whose result may go to a new image.
pub fn undo(target: &Target, undo_file: &Path, supervisor: &dyn Supervisor) -> Result<u64> {
    let opened = target.open_disk(supervisor)?;
    let volume = target.place.select(&opened.disk, opened.disk.sector_size())?;
    let restored = fat_disk::undo(undo_file, &volume).context("nothing was undone")?;
    opened.finish(supervisor)?;
    Ok(restored)
}
