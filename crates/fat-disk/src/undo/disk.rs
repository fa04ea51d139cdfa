//! One undo file for the repair of a whole disk: its table and any number of its volumes.
//!
//! It is an ordinary undo file whose "volume" is the disk.

use std::io;
use std::ops::Range;
use std::path::Path;

use fat_core::{Plan, Storage};
use rangemap::RangeSet;

use super::format::MAX_RECORD;
use super::{RecordWrite, write_file};
use crate::{Disk, Error, Result, TableReport};

/// Durably writes a new undo file for the repairs of `table` and for a plan in each of `volumes`. The volumes are
/// partitions of `disk`, and do not overlap.
pub fn save_disk_undo(path: &Path, disk: &Disk, table: &TableReport, volumes: &[(&Disk, &Plan)]) -> Result<()> {
    let mut basis = table.basis.clone();
    let mut written: Vec<Range<u64>> =
        table.writes.iter().map(|(offset, bytes)| *offset..offset + bytes.len() as u64).collect();
    for (volume, plan) in volumes {
        let start = volume.start() - disk.start();
        let on_disk = |range: Range<u64>| start + range.start.min(volume.size())..start + range.end.min(volume.size());
        basis.extend(plan.basis().iter().cloned().map(on_disk));
        written.extend(plan.ranges().map(on_disk));
    }
    let within_disk = basis.into_iter().map(|range| range.start..range.end.min(disk.size()));
    let ascending: RangeSet<u64> = within_disk.filter(|range| !range.is_empty()).collect();

    let preview = |record: &mut RecordWrite| -> io::Result<()> {
        for (offset, bytes) in &table.writes {
            for (at, piece) in (*offset..).step_by(MAX_RECORD as usize).zip(bytes.chunks(MAX_RECORD as usize)) {
                record(at, piece)?;
            }
        }
        for (volume, plan) in volumes {
            let start = volume.start() - disk.start();
            plan.preview(*volume, |offset, bytes| record(start + offset, bytes))?;
        }
        Ok(())
    };
    write_file(path, disk, disk.size(), ascending.into_iter().collect(), written, preview)
        .map_err(Error::io(path, "write the undo file"))
}
