//! The partitions of a disk as all tools show them.

use fat_core::{Filesystem, System, human_size};
use fat_disk::{Disk, Partition};
use serde_json::{Value, json};

use crate::target::is_volume;

/// A partition, and what it holds.
#[non_exhaustive]
pub struct PartitionInfo {
    /// Its place.
    pub partition: Partition,
    /// Whether it holds a volume that the tools know, even a damaged one.
    pub is_volume: bool,
    system: Option<System>,
    label: Option<String>,
    foreign: Option<&'static str>,
}

impl PartitionInfo {
    /// All partitions of a disk; none if one volume fills it.
    pub fn of(disk: &Disk) -> Vec<Self> {
        let describe = |partition: Partition| {
            let inner = disk.partition(&partition).ok()?;
            let is_volume = is_volume(&inner);
            let volume = is_volume.then(|| Filesystem::open(&inner, Default::default()).ok()).flatten();
            let (system, label) = volume.map(|volume| (volume.layout().system, volume.label())).unzip();
            let foreign = inner.foreign_contents().filter(|_| !is_volume);
            Some(Self { partition, is_volume, system, label: label.flatten(), foreign })
        };
        disk.used_table().into_iter().filter_map(describe).collect()
    }

    /// What it holds, such as `exFAT "DATA"`.
    pub fn contents(&self) -> String {
        let unknown = if self.is_volume { "a damaged volume" } else { "nothing known" };
        let kind = self.system.map_or(self.foreign.unwrap_or(unknown).into(), |system| system.to_string());
        kind + &self.label.as_ref().map(|label| format!(" \"{label}\"")).unwrap_or_default()
    }

    /// One line for a list.
    pub fn line(&self) -> String {
        let Partition { number, start, size, sector_size, .. } = self.partition;
        let name = self.partition.name().map(|name| format!(" ({name})")).unwrap_or_default();
        format!(
            "{number:>3}  {:>9} at sector {:<10} {}{name}",
            human_size(size),
            start / u64::from(sector_size),
            self.contents()
        )
    }

    /// As a JSON object.
    pub fn json(&self) -> Value {
        json!({
            "number": self.partition.number,
            "name": self.partition.name(),
            "offset": self.partition.start,
            "size": self.partition.size,
            "type": self.system.map(|system| system.to_string()),
            "label": self.label,
            "contents": self.contents(),
        })
    }
}
