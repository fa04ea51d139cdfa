//! Writes an undo file, before the repair is applied.

use std::io::{self, BufWriter, Write};
use std::ops::Range;
use std::path::Path;

use fat_core::{Plan, Storage};
use rangemap::RangeSet;

use super::basis::hash_basis;
use super::format::{self, BLOCK, Header, MAX_RECORD, Record};
use super::read_leniently;
use crate::host::new_file::{IfExists, NewFile};
use crate::{Disk, Error, Result, TableReport};

/// Takes the offset and the new bytes of one write.
type RecordWrite<'a> = dyn FnMut(u64, &[u8]) -> io::Result<()> + 'a;

/// Durably writes a new undo file for `plan`, which is about to be applied to `volume`.
pub fn save_undo(path: &Path, volume: &Disk, plan: &Plan) -> Result<()> {
    let new_size = plan.new_size().unwrap_or(volume.size());
    let basis = plan.basis().iter().map(|range| cut_at(range, new_size)).collect();
    let header = make_header(volume, new_size, basis, plan.ranges().collect());
    write_file(path, volume, &header, |record| plan.preview(volume, record))
        .map_err(Error::io(path, "write the undo file"))
}

/// Durably writes one undo file for the repairs of `table` and for a plan in each of `volumes`. The volumes are
/// partitions of `disk`, and do not overlap. The result is an ordinary undo file whose "volume" is the disk.
pub fn save_disk_undo(path: &Path, disk: &Disk, table: &TableReport, volumes: &[(&Disk, &Plan)]) -> Result<()> {
    let mut basis = table.basis.clone();
    let mut written: Vec<Range<u64>> =
        table.writes.iter().map(|(offset, bytes)| *offset..offset + bytes.len() as u64).collect();
    for (volume, plan) in volumes {
        let start = volume.start() - disk.start();
        let on_disk = |range: Range<u64>| {
            let inside = cut_at(&range, volume.size());
            start + inside.start..start + inside.end
        };
        basis.extend(plan.basis().iter().cloned().map(on_disk));
        written.extend(plan.ranges().map(on_disk));
    }
    let ascending = range_set(basis.iter().map(|range| cut_at(range, disk.size())));
    let header = make_header(disk, disk.size(), ascending.into_iter().collect(), written);

    let preview = |record: &mut RecordWrite| -> io::Result<()> {
        for (start, bytes) in &table.writes {
            for (offset, piece) in (*start..).step_by(MAX_RECORD).zip(bytes.chunks(MAX_RECORD)) {
                record(offset, piece)?;
            }
        }
        for (volume, plan) in volumes {
            let start = volume.start() - disk.start();
            plan.preview(*volume, |offset, bytes| record(start + offset, bytes))?;
        }
        Ok(())
    };
    write_file(path, disk, &header, preview).map_err(Error::io(path, "write the undo file"))
}

fn cut_at(range: &Range<u64>, end: u64) -> Range<u64> {
    range.start.min(end)..range.end.min(end)
}

fn range_set(ranges: impl IntoIterator<Item = Range<u64>>) -> RangeSet<u64> {
    ranges.into_iter().filter(|range| !range.is_empty()).collect()
}

fn make_header(volume: &Disk, new_size: u64, basis: Vec<Range<u64>>, written: Vec<Range<u64>>) -> Header {
    let basis_hash = hash_basis(volume, &basis, &range_set(written));
    Header { start: volume.start(), old_size: volume.size(), new_size, basis, basis_hash }
}

/// `preview` passes on each write of the repair.
fn write_file(
    path: &Path,
    volume: &Disk,
    header: &Header,
    preview: impl FnOnce(&mut RecordWrite) -> io::Result<()>,
) -> io::Result<()> {
    let file = NewFile::create(path)?;
    let mut out = BufWriter::new(&file.file);
    format::write_header(&mut out, header)?;
    let mut records = 0;
    preview(&mut |offset, new| {
        records += 1;
        let mut old = vec![0; new.len()];
        read_leniently(volume, offset, &mut old);
        let new_sums = new.chunks(BLOCK).map(crc32fast::hash).collect();
        format::write_record(&mut out, &Record { offset, old, new_sums })
    })?;
    format::write_end(&mut out, records)?;
    out.flush()?;
    drop(out);
    file.publish(IfExists::Fail)
}
