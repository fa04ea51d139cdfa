//! The partitions of a disk as all tools show them.

use fat_core::human_size;
use fat_disk::{Disk, Partition};
use fatkit::internal::open::PartitionContents;
use serde_json::{Value, json};

/// A partition, and what it holds.
#[non_exhaustive]
pub struct PartitionInfo {
    /// Its place.
    pub partition: Partition,
    /// Whether it holds a volume that the tools know, even a damaged one.
    pub is_volume: bool,
    contents: PartitionContents,
}

#[doc(hidden)]
impl From<&PartitionContents> for PartitionInfo {
    fn from(contents: &PartitionContents) -> Self {
        Self { partition: contents.partition, is_volume: contents.is_volume, contents: contents.clone() }
    }
}

impl PartitionInfo {
    /// All partitions of a disk; none if one volume fills it.
    pub fn of(disk: &Disk) -> Vec<Self> {
        PartitionContents::of(disk).iter().map(Self::from).collect()
    }

    /// What it holds, such as `exFAT "DATA"`.
    pub fn contents(&self) -> String {
        self.contents.summary()
    }

    /// One line for a list.
    pub fn line(&self) -> String {
        let Partition { number, start, size, sector_size, .. } = self.partition;
        let name = self.partition.name().map(|name| format!(" ({name})")).unwrap_or_default();
        let sector = start / u64::from(sector_size);
        format!("{number:>3}  {:>9} at sector {sector:<10} {}{name}", human_size(size), self.contents())
    }

    /// As a JSON object.
    pub fn json(&self) -> Value {
        json!({
            "number": self.partition.number,
            "name": self.partition.name(),
            "offset": self.partition.start,
            "size": self.partition.size,
            "type": self.contents.system.map(|system| system.to_string()),
            "label": self.contents.label,
            "contents": self.contents(),
        })
    }
}
