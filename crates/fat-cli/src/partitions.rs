//! The partitions of a disk as all tools show them.

use fat_core::{Filesystem, System, human_size};
use fat_disk::{Disk, Partition};
use serde_json::{Value, json};

use crate::Console;
use crate::target::volume_in;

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
        disk.used_table().into_iter().map(|partition| Self::describe(disk, partition)).collect()
    }

    /// Looks into one partition, which need not lie on the disk.
    #[doc(hidden)]
    pub fn describe(disk: &Disk, partition: Partition) -> Self {
        let mut info = Self { partition, is_volume: false, system: None, label: None, foreign: None };
        let Ok(inner) = disk.partition(&partition) else { return info };
        info.is_volume = inner.may_be_volume();
        if !info.is_volume {
            info.foreign = inner.foreign_contents();
        } else if let Ok(volume) = Filesystem::open(&inner, Default::default()) {
            info.system = Some(volume.layout().system);
            info.label = volume.label();
        }
        info
    }

    /// Opens its volume as `--partition` does, but does not read the table again, which may be damaged.
    #[doc(hidden)]
    pub fn open_volume(&self, disk: &Disk, console: &Console) -> anyhow::Result<Disk> {
        volume_in(disk.partition(&self.partition)?, false, console)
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
