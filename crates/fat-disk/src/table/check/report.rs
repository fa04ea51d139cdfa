//! The result of the check of a partition table, and the one piece of code that writes its repairs.

use std::collections::BTreeSet;
use std::ops::Range;

use fat_core::{Status, StorageMut};

use super::finding::TableFinding;
use crate::{Disk, Error, Partition, Result};

/// The kind of a table that was found on a disk.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum TableFormat {
    /// An MBR, with any logical partitions.
    Mbr,
    /// A GPT behind a protective or a hybrid MBR, or with none.
    Gpt,
    /// The fixed places of an Xbox, or the table of XBPartitioner.
    Xbox,
}

/// The outcome of the check of a partition table.
#[derive(Debug)]
#[non_exhaustive]
pub struct TableReport {
    /// The kind of the table.
    pub format: TableFormat,
    /// The sector size that it counts in.
    pub sector_size: u32,
    /// All partitions but an extended one, as far as the table can be read. They need not lie on the disk.
    pub partitions: Vec<Partition>,
    /// Everything that was found.
    pub findings: Vec<TableFinding>,
    /// The numbers of the partitions whose place is in doubt.
    pub(super) doubtful: BTreeSet<u32>,
    /// The approved repairs, as offsets and bytes.
    pub(crate) writes: Vec<(u64, Vec<u8>)>,
    /// The parts of the table that the repairs were decided on.
    pub(crate) basis: Vec<Range<u64>>,
}

impl TableReport {
    pub(super) fn new(format: TableFormat, sector_size: u32) -> Self {
        Self {
            format,
            sector_size,
            partitions: Vec::new(),
            findings: Vec::new(),
            doubtful: BTreeSet::new(),
            writes: Vec::new(),
            basis: Vec::new(),
        }
    }

    /// Records a finding, and plans its repair if that is approved.
    pub(super) fn propose(
        &mut self,
        mut finding: TableFinding,
        writes: Vec<(u64, Vec<u8>)>,
        approve: &mut dyn FnMut(&TableFinding) -> bool,
    ) -> Status {
        if approve(&finding) {
            finding.status = Status::Planned;
            self.writes.extend(writes);
        }
        let status = finding.status;
        self.findings.push(finding);
        status
    }

    /// Whether a finding casts doubt on where a partition lies. A repair of its volume could then overwrite another
    /// partition, or cut off files that are still there.
    pub fn is_place_in_doubt(&self, partition: &Partition) -> bool {
        self.doubtful.contains(&partition.number)
    }

    /// Writes the approved repairs to the disk that was checked.
    ///
    /// No write touches the header or the array that the repairs are taken from. Each is flushed before the next, so a
    /// header never reaches the medium before its array.
    pub fn apply(&self, disk: &mut Disk) -> Result<()> {
        for (offset, bytes) in &self.writes {
            let written = disk.write_at(*offset, bytes).and_then(|()| disk.flush());
            written
                .map_err(Error::io(disk.path(), "finish the repair of its GPT, whose intact parts are unchanged"))?;
        }
        Ok(())
    }
}
