//! Proves that an undo file belongs to a volume, and then puts the old bytes back.

use std::collections::HashSet;
use std::fs::File;
use std::io;
use std::path::Path;

use fat_core::{Storage, StorageMut};
use rangemap::RangeSet;

use super::basis::hash_basis;
use super::format::{BLOCK, Header, Reader, Record};
use super::read_leniently;
use crate::{Disk, Error, Result};

/// The limit for blocks that one write does not explain, and a later one may. A repair rewrites few blocks twice.
const MAX_UNEXPLAINED: usize = 1 << 22;

/// Restores what the undo file at `path` has saved, and returns how many bytes had to change.
///
/// `target` is the volume, or the disk that it was repaired in. Nothing is written unless the whole file is
/// intact and belongs to this volume in this state.
pub fn undo(path: &Path, target: &Disk) -> Result<u64> {
    let unusable = |cause: io::Error| match cause.kind() {
        io::ErrorKind::InvalidData => {
            Error::new(path, cause, "the file that --undo-file wrote, with a release at least as new")
        }
        _ => Error::io(path, "read the undo file")(cause),
    };
    let file = File::open(path).map_err(unusable)?;
    let header = Reader::new(&file).map_err(unusable)?.header;
    let mut candidates = Vec::from_iter(volume_at_recorded_place(&header, target));
    candidates.push(target.clone());
    for mut volume in candidates {
        if belongs_to(&file, &volume).map_err(unusable)? {
            return restore(&file, &mut volume).map_err(Error::io(target.path(), "restore it"));
        }
    }
    let problem =
        format!("it belongs to another volume than {}, or that has changed since the repair", target.path().display());
    Err(Error::new(path, problem, "the undo file of the latest repair, on a volume that has not been used since"))
}

/// Returns the range of `target` in which the volume lay, if that starts later than `target` does.
fn volume_at_recorded_place(header: &Header, target: &Disk) -> Option<Disk> {
    if header.start <= target.start() {
        return None;
    }
    // A volume that the repair has extended reaches to the end of its file.
    let length = (header.new_size == header.old_size).then_some(header.old_size);
    target.slice(header.start - target.start(), length).ok()
}

/// Calls `visit` with each record and what the volume now has in its place.
fn compare(file: &File, volume: &Disk, mut visit: impl FnMut(&Record, &[u8]) -> io::Result<()>) -> io::Result<Header> {
    let mut reader = Reader::new(file)?;
    while let Some(record) = reader.next_record()? {
        let mut now = vec![0; record.old.len()];
        read_leniently(volume, record.offset, &mut now);
        visit(&record, &now)?;
    }
    Ok(reader.header)
}

/// Gives the offset of each block of a record, and whether the block is now as it was before or after that write.
fn explained_blocks<'a>(record: &'a Record, now: &'a [u8]) -> impl Iterator<Item = (u64, bool)> + 'a {
    let blocks = now.chunks(BLOCK).zip(record.old.chunks(BLOCK)).zip(&record.new_sums);
    let verdicts = blocks.map(|((now, old), new_sum)| now == old || crc32fast::hash(now) == *new_sum);
    (record.offset..).step_by(BLOCK).zip(verdicts)
}

fn belongs_to(file: &File, volume: &Disk) -> io::Result<bool> {
    let mut unexplained = HashSet::new();
    let mut written = RangeSet::new();
    let header = compare(file, volume, |record, now| {
        if !now.is_empty() {
            written.insert(record.offset..record.offset + now.len() as u64);
        }
        for (offset, is_explained) in explained_blocks(record, now) {
            if !is_explained && unexplained.len() < MAX_UNEXPLAINED {
                unexplained.insert(offset);
            }
        }
        Ok(())
    })?;
    let has_right_size = volume.size() == header.old_size || volume.size() == header.new_size && volume.is_resizable();
    if !has_right_size || unexplained.len() == MAX_UNEXPLAINED {
        return Ok(false);
    }
    // A block that is written twice needs only one of the writes to explain it.
    compare(file, volume, |record, now| {
        for (offset, is_explained) in explained_blocks(record, now) {
            if is_explained {
                unexplained.remove(&offset);
            }
        }
        Ok(())
    })?;
    Ok(unexplained.is_empty() && hash_basis(volume, &header.basis, &written) == header.basis_hash)
}

fn restore(file: &File, volume: &mut Disk) -> io::Result<u64> {
    let reader = volume.clone();
    let mut restored = 0;
    let header = compare(file, &reader, |record, now| {
        if now != record.old {
            let present = volume.size().saturating_sub(record.offset).min(now.len() as u64);
            volume.write_at(record.offset, &record.old[..present as usize])?;
            restored += present;
        }
        Ok(())
    })?;
    volume.flush()?;
    if volume.size() != header.old_size {
        volume.resize(header.old_size)?;
        volume.flush()?;
    }
    Ok(restored)
}
