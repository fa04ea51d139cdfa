//! What a comparison leaves out, so that "the same" is not taken for more than it is.

use anyhow::Result;
use fat_cli::{Console, PartitionInfo};
use fat_core::Storage;
use serde_json::{Value, json};

use crate::session::Session;

enum Part {
    /// With the sectors that lie in no partition.
    Table,
    Partition(PartitionInfo),
    /// The rest of a disk that has no table.
    OutsideVolume,
    Metadata,
}

pub struct Omission {
    /// `old`, `new` or `both`.
    side: &'static str,
    /// The name of the disk.
    target: Option<String>,
    part: Part,
}

fn is_same_disk(old: &Session, new: &Session) -> bool {
    let [old, new] = [old, new].map(|session| session.disk.path().canonicalize().ok());
    old.is_some() && old == new
}

/// Lists what is left out, and warns if a volume is compared with itself. A directory has no session.
pub fn of(old: Option<&Session>, new: Option<&Session>, console: &Console) -> Result<Vec<Omission>> {
    let mut omissions = Vec::new();
    if let (Some(old), Some(new)) = (old, new)
        && is_same_disk(old, new)
    {
        if old.disk.start() == new.disk.start() {
            console
                .warn("both sides are the same volume; to compare two partitions, give --partition twice after diff");
        }
        omissions.extend(around(&[old, new], "both")?);
    } else {
        for (session, side) in [(old, "old"), (new, "new")] {
            if let Some(session) = session {
                omissions.extend(around(&[session], side)?);
            }
        }
    }
    omissions.push(Omission { side: "both", target: None, part: Part::Metadata });
    Ok(omissions)
}

/// All of a disk but its `compared` volumes, of which there is at least one.
fn around(compared: &[&Session], side: &'static str) -> Result<Vec<Omission>> {
    let first = compared[0];
    let whole = first.disk.whole()?;
    let mut parts = Vec::new();
    let partitions = PartitionInfo::of(&whole);
    if !partitions.is_empty() {
        parts.push(Part::Table);
    } else if first.disk.start() > 0 || whole.size() >= first.volume.heap().size + 512 {
        parts.push(Part::OutsideVolume);
    }
    let is_compared =
        |info: &PartitionInfo| compared.iter().any(|session| session.disk.start() == info.partition.start);
    parts.extend(partitions.into_iter().filter(|info| !is_compared(info)).map(Part::Partition));
    Ok(parts.into_iter().map(|part| Omission { side, target: Some(first.name.clone()), part }).collect())
}

/// Tells on stderr, so that stdout has only the differences. Plain volumes get no line without `-v`.
pub fn print(omissions: &[Omission], console: &Console) {
    if omissions.iter().all(|omission| matches!(omission.part, Part::Metadata)) && !console.args().verbose {
        return;
    }
    for omission in omissions {
        console.inform(&format!("not compared: {}", omission.message()));
    }
}

impl Omission {
    fn message(&self) -> String {
        let target = self.target.as_deref().unwrap_or_default();
        match &self.part {
            Part::Table => format!("the partition table of {target}, and what lies outside its partitions"),
            Part::Partition(info) => {
                let name = info.partition.name().map(|name| format!(" ({name})")).unwrap_or_default();
                format!("partition {}{name} of {target}, which holds {}", info.partition.number, info.contents())
            }
            Part::OutsideVolume => format!("what lies outside the volume in {target}"),
            Part::Metadata => "times, attributes, labels, boot sectors and free space".into(),
        }
    }

    pub fn json(&self) -> Value {
        let (kind, partition) = match &self.part {
            Part::Table => ("table", None),
            Part::Partition(info) => ("partition", Some(info.json())),
            Part::OutsideVolume => ("outside-volume", None),
            Part::Metadata => ("metadata", None),
        };
        json!({"side": self.side, "kind": kind, "partition": partition, "message": self.message()})
    }
}
