//! The partitions whose contents `--all` does not check, and why.

use fat_cli::PartitionInfo;
use fat_core::Storage;
use fat_disk::Disk;
use serde_json::Value;

#[derive(Clone, Copy)]
pub enum Reason {
    BeyondEnd,
    /// It starts with the table, as the entry does that an ISO image has for itself.
    CoversTable,
    OtherContents,
    NoVolume,
}

pub struct Unchecked {
    pub info: PartitionInfo,
    pub reason: Reason,
}

/// `None` for a partition that is to be checked as a volume.
pub fn reason_to_skip(whole: &Disk, info: &PartitionInfo) -> Option<Reason> {
    if info.partition.start >= whole.size() {
        Some(Reason::BeyondEnd)
    } else if info.partition.start == 0 {
        Some(Reason::CoversTable)
    } else if info.is_volume {
        None
    } else if whole.is_in_use(&info.partition) {
        Some(Reason::OtherContents)
    } else {
        Some(Reason::NoVolume)
    }
}

impl Unchecked {
    fn message(&self) -> String {
        match self.reason {
            Reason::BeyondEnd => "it starts beyond the end of the disk".into(),
            Reason::CoversTable => "it starts at sector 0, and so includes the partition table".into(),
            Reason::OtherContents => format!("it holds {}", self.info.contents()),
            Reason::NoVolume => "it holds no volume or other known contents".into(),
        }
    }

    pub fn line(&self) -> String {
        let name = self.info.partition.name().map(|name| format!(" ({name})")).unwrap_or_default();
        format!("not checked: partition {}{name}: {}", self.info.partition.number, self.message())
    }

    pub fn json(&self) -> Value {
        let mut object = self.info.json();
        object["reason"] = match self.reason {
            Reason::BeyondEnd => "beyond-end",
            Reason::CoversTable => "covers-table",
            Reason::OtherContents => "other-contents",
            Reason::NoVolume => "no-volume",
        }
        .into();
        object["message"] = self.message().into();
        object
    }
}
