//! Saves what a repair overwrites, and puts it back.
//!
//! A volume is accepted for undoing if each block that the repair writes is as it was before or as one of the
//! repair's writes leaves it, and all other tables and directories are unchanged. That holds at every point of an
//! interrupted repair, and of an interrupted undo.

pub(crate) mod disk;
mod format;

use std::collections::HashSet;
use std::fs::File;
use std::io::{self, BufWriter, Write};
use std::ops::Range;
use std::path::Path;

use fat_core::{Plan, Storage, StorageMut, read_salvaging};
use xxhash_rust::xxh3::Xxh3;

use self::format::{BLOCK, Header, Reader, Record};
use crate::disk::through_memory;
use crate::new_file::NewFile;
use crate::table::gpt::crc32;
use crate::{Disk, Error, Result};

/// Blocks that one write does not explain, and a later one may. A repair rewrites few blocks twice.
const MAX_UNEXPLAINED: usize = 1 << 22;

/// Durably writes a new undo file for `plan`, which is about to be applied to `volume`.
pub fn save_undo(path: &Path, volume: &Disk, plan: &Plan) -> Result<()> {
    let new_size = plan.new_size().unwrap_or(volume.size());
    let basis = plan.basis().iter().map(|range| range.start.min(new_size)..range.end.min(new_size)).collect();
    write_file(path, volume, new_size, basis, plan.ranges().collect(), |record| plan.preview(volume, record))
        .map_err(Error::io(path, "write the undo file"))
}

/// Takes the offset and the new bytes of one write.
type RecordWrite<'a> = dyn FnMut(u64, &[u8]) -> io::Result<()> + 'a;

/// `preview` passes on each write of the repair, and `written` are their ranges.
fn write_file(
    path: &Path,
    volume: &Disk,
    new_size: u64,
    basis: Vec<Range<u64>>,
    written: Vec<Range<u64>>,
    preview: impl FnOnce(&mut RecordWrite) -> io::Result<()>,
) -> io::Result<()> {
    let file = NewFile::create(path)?;
    let basis_hash = hash_basis(volume, &basis, written);
    let mut out = BufWriter::new(&file.file);
    let header = Header { start: volume.start(), old_size: volume.size(), new_size, basis, basis_hash };
    format::write_header(&mut out, &header)?;
    let mut records = 0;
    preview(&mut |offset, new| {
        records += 1;
        let mut old = vec![0; new.len()];
        read_leniently(volume, offset, &mut old);
        format::write_record(&mut out, &Record { offset, old, new_sums: new.chunks(BLOCK).map(crc32).collect() })
    })?;
    format::write_end(&mut out, records)?;
    out.flush()?;
    drop(out);
    file.publish(false)
}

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
    let length = (header.new_size == header.old_size).then_some(header.old_size);
    let recorded = header
        .start
        .checked_sub(target.start())
        .filter(|offset| *offset > 0)
        .and_then(|offset| target.stretch(offset, length).ok());
    for mut volume in recorded.into_iter().chain([target.clone()]) {
        if belongs_to(&file, &volume).map_err(unusable)? {
            return restore(&file, &mut volume).map_err(Error::io(target.path(), "restore it"));
        }
    }
    let problem =
        format!("it belongs to another volume than {}, or that has changed since the repair", target.path().display());
    Err(Error::new(path, problem, "the undo file of the latest repair, on a volume that has not been used since"))
}

/// Zeros stand for what cannot be read, or lies beyond the end.
fn read_leniently(volume: &Disk, offset: u64, buffer: &mut [u8]) {
    let (present, missing) =
        buffer.split_at_mut(volume.size().saturating_sub(offset).min(buffer.len() as u64) as usize);
    read_salvaging(volume, offset, present);
    missing.fill(0);
}

/// Hashes the blocks that are not all zeros, each with its offset, so that holes cost nothing.
fn hash_basis(volume: &Disk, basis: &[Range<u64>], mut written: Vec<Range<u64>>) -> u128 {
    written.sort_unstable_by_key(|range| range.start);
    let (mut hash, mut written) = (Xxh3::new(), written.into_iter().peekable());
    let mut masked_until = 0;
    for range in basis.iter().map(|range| range.start.min(volume.size())..range.end.min(volume.size())) {
        let _ = through_memory(range, |offset, buffer| {
            if volume.next_data(offset) < offset + buffer.len() as u64 {
                read_leniently(volume, offset, buffer);
                // Sectors can be smaller than a block, and the end of a truncated image can be anywhere.
                for (at, piece) in (offset..).step_by(128).zip(buffer.chunks(128)) {
                    while let Some(range) = written.next_if(|range| range.start <= at) {
                        masked_until = range.end.max(masked_until);
                    }
                    if let Some(last) = piece.iter().rposition(|&byte| byte != 0).filter(|_| at >= masked_until) {
                        hash.update(&at.to_le_bytes());
                        hash.update(&piece[..=last]);
                    }
                }
            }
            Ok(())
        });
    }
    hash.digest128()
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

/// The offset of each block of a record, and whether the record explains what is there now.
fn verdicts<'a>(record: &'a Record, now: &'a [u8]) -> impl Iterator<Item = (u64, bool)> + 'a {
    let blocks = now.chunks(BLOCK).zip(record.old.chunks(BLOCK)).zip(&record.new_sums);
    (record.offset..).step_by(BLOCK).zip(blocks.map(|((now, old), sum)| now == old || crc32(now) == *sum))
}

fn belongs_to(file: &File, volume: &Disk) -> io::Result<bool> {
    let (mut unexplained, mut written) = (HashSet::new(), Vec::new());
    let header = compare(file, volume, |record, now| {
        written.push(record.offset..record.offset + now.len() as u64);
        unexplained.extend(
            verdicts(record, now)
                .filter(|verdict| !verdict.1)
                .map(|verdict| verdict.0)
                .take(MAX_UNEXPLAINED - unexplained.len()),
        );
        Ok(())
    })?;
    let has_size = volume.size() == header.old_size || volume.size() == header.new_size && volume.is_resizable();
    if !has_size || unexplained.len() == MAX_UNEXPLAINED {
        return Ok(false);
    }
    compare(file, volume, |record, now| {
        for (offset, _) in verdicts(record, now).filter(|verdict| verdict.1) {
            unexplained.remove(&offset);
        }
        Ok(())
    })?;
    Ok(unexplained.is_empty() && hash_basis(volume, &header.basis, written) == header.basis_hash)
}

fn restore(file: &File, volume: &mut Disk) -> io::Result<u64> {
    let (reader, mut restored) = (volume.clone(), 0);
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
