//! What each partition of a disk holds.

use fat_core::{Filesystem, System};
use fat_disk::{Contents, Disk, Partition};

use super::search::{Unlisted, volume_in};
use crate::Result;
use crate::internal::Supervisor;

/// A partition, and what it holds.
#[derive(Clone)]
pub struct PartitionContents {
    pub partition: Partition,
    /// Whether it holds a volume of the FAT family, even a damaged one.
    pub is_volume: bool,
    pub system: Option<System>,
    pub label: Option<String>,
    foreign: Option<&'static str>,
}

impl PartitionContents {
    /// All partitions of a disk; none if one volume fills it.
    pub fn of(disk: &Disk) -> Vec<Self> {
        disk.used_table().into_iter().map(|partition| Self::describe(disk, partition)).collect()
    }

    /// Looks into one partition, which need not lie on the disk.
    pub(crate) fn describe(disk: &Disk, partition: Partition) -> Self {
        let mut contents = Self { partition, is_volume: false, system: None, label: None, foreign: None };
        let Ok(inner) = disk.partition(&partition) else { return contents };
        contents.is_volume = Contents::of(&inner).may_be_volume();
        if !contents.is_volume {
            contents.foreign = inner.foreign_contents();
        } else if let Ok(volume) = Filesystem::open(&inner, Default::default()) {
            contents.system = Some(volume.layout().system);
            contents.label = volume.label();
        }
        contents
    }

    /// Opens its volume without reading the table again, which may be damaged.
    pub(crate) fn open_volume(&self, disk: &Disk, supervisor: &dyn Supervisor) -> Result<Disk> {
        volume_in(disk.partition(&self.partition)?, Unlisted::Refuse, supervisor)
    }

    /// What it holds, such as `exFAT "DATA"`.
    pub fn summary(&self) -> String {
        let kind = match (self.system, self.foreign) {
            (Some(system), _) => system.to_string(),
            (None, Some(foreign)) => foreign.into(),
            (None, None) if self.is_volume => "a damaged volume".into(),
            (None, None) => "nothing known".into(),
        };
        match &self.label {
            Some(label) => format!("{kind} \"{label}\""),
            None => kind,
        }
    }

    /// Its number, and its name if it has one, such as `2 (root)`.
    pub fn title(&self) -> String {
        match self.partition.name() {
            Some(name) => format!("{} ({name})", self.partition.number),
            None => self.partition.number.to_string(),
        }
    }
}
