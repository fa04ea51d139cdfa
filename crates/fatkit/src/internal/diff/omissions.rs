//! What a comparison leaves out, so that "the same" is not taken for more than it is.

use std::fmt;

use fat_core::Storage;

use super::Side;
use crate::internal::open::PartitionContents;
use crate::internal::reader::Reader;
use crate::internal::{Hint, Supervisor};
use crate::{Notice, Result};

pub enum Part {
    /// This includes the sectors that lie in no partition.
    Table,
    Partition(PartitionContents),
    /// The rest of a disk that has no table.
    OutsideVolume,
    Metadata,
}

pub struct Omission {
    /// It is `old`, `new` or `both`.
    pub side: &'static str,
    pub part: Part,
    /// The name of the disk.
    target: String,
}

impl fmt::Display for Omission {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        let target = &self.target;
        match &self.part {
            Part::Table => write!(formatter, "the partition table of {target}, and what lies outside its partitions"),
            Part::Partition(contents) => {
                write!(formatter, "partition {} of {target}, which holds {}", contents.title(), contents.summary())
            }
            Part::OutsideVolume => write!(formatter, "what lies outside the volume in {target}"),
            Part::Metadata => formatter.write_str("times, attributes, labels, boot sectors and free space"),
        }
    }
}

fn is_same_disk(old: &Reader, new: &Reader) -> bool {
    let old_path = old.disk.path().canonicalize().ok();
    old_path.is_some() && old_path == new.disk.path().canonicalize().ok()
}

/// Lists what is left out, and warns if a volume is compared with itself.
pub fn omissions(old: Side, new: Side, supervisor: &dyn Supervisor) -> Result<Vec<Omission>> {
    let mut omissions = Vec::new();
    if let (Side::Volume(old), Side::Volume(new)) = (old, new)
        && is_same_disk(old, new)
    {
        if old.disk.start() == new.disk.start() {
            let notice = Notice::warning("same-volume", "both sides are the same volume");
            supervisor.notice(notice.with_hint(Hint::NameTwoPartitions));
        }
        omissions.extend(around(&[old, new], "both")?);
    } else {
        for (side, name) in [(old, "old"), (new, "new")] {
            if let Side::Volume(reader) = side {
                omissions.extend(around(&[reader], name)?);
            }
        }
    }
    omissions.push(Omission { side: "both", part: Part::Metadata, target: String::new() });
    Ok(omissions)
}

/// All of a disk but its `compared` volumes, of which there is at least one.
fn around(compared: &[&Reader], side: &'static str) -> Result<Vec<Omission>> {
    let first = compared[0];
    let whole = first.disk.whole()?;
    let mut parts = Vec::new();
    let partitions = PartitionContents::of(&whole);
    if !partitions.is_empty() {
        parts.push(Part::Table);
    } else if first.disk.start() > 0 || whole.size() >= first.volume.heap().size + 512 {
        parts.push(Part::OutsideVolume);
    }
    for contents in partitions {
        if !compared.iter().any(|reader| reader.disk.start() == contents.partition.start) {
            parts.push(Part::Partition(contents));
        }
    }
    Ok(parts.into_iter().map(|part| Omission { side, part, target: first.name() }).collect())
}
