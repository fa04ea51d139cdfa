//! Saves what a repair overwrites, and puts it back.
//!
//! A volume is accepted for undoing if each block that the repair writes is as it was before or as one of the
//! repair's writes leaves it, and all other tables and directories are unchanged. That holds at every point of an
//! interrupted repair, and of an interrupted undo.

mod basis;
mod format;
pub(crate) mod restore;
pub(crate) mod save;

use fat_core::{Storage, read_salvaging};

use crate::Disk;

/// Zeros stand for what cannot be read, or lies beyond the end.
fn read_leniently(volume: &Disk, offset: u64, buffer: &mut [u8]) {
    let length = volume.size().saturating_sub(offset).min(buffer.len() as u64) as usize;
    let (present, missing) = buffer.split_at_mut(length);
    read_salvaging(volume, offset, present);
    missing.fill(0);
}
