//! Says in a few words what is on a disk, for a question before it is overwritten.

use fat_core::{Visit, holds_volume};

use super::{Contents, Identity};
use crate::PartitionTable;

/// Counting stops here, so that the question comes at once.
const MAX_COUNTED: u64 = 100_000;

impl Contents<'_> {
    /// Names its volumes with their labels and files, or what else it holds. Returns `None` if nothing on it is known.
    pub fn summary(self) -> Option<String> {
        let mut parts = Vec::new();
        for partition in PartitionTable::of(self.disk).used_partitions() {
            if let Ok(inner) = self.disk.partition(&partition) {
                parts.extend(Contents::of(&inner).describe());
            }
        }
        let summary = if parts.is_empty() { self.describe()? } else { parts.join("; ") };
        match &self.disk.shared.origin {
            Some(origin) => Some(format!("{} with {summary}", origin.description)),
            None => Some(summary),
        }
    }

    fn describe(self) -> Option<String> {
        let description = match self.identity()? {
            Identity::FatFamily(name) => self.describe_volume().unwrap_or_else(|| name.into()),
            Identity::Other(name) => name.into(),
        };
        Some(description)
    }

    /// Returns a text such as `exFAT "HOLIDAY", 1,204 files`.
    fn describe_volume(self) -> Option<String> {
        if !holds_volume(self.disk) {
            return None;
        }
        let volume = self.open_volume()?;
        let mut files = 0;
        let walk = volume.walk("", &volume.root(), false, |visit| {
            if matches!(visit, Visit::Entry { entry, .. } if !entry.is_directory()) {
                files += 1;
            }
            if files < MAX_COUNTED { Ok(true) } else { Err(()) }
        });
        let label = volume.label().map(|label| format!(" \"{label}\"")).unwrap_or_default();
        let noun = if files == 1 { "file" } else { "files" };
        let suffix = if walk.is_ok() { "" } else { " or more" };
        Some(format!("{}{label}, {} {noun}{suffix}", volume.layout().system, with_commas(files)))
    }
}

fn with_commas(number: u64) -> String {
    if number < 1000 {
        return number.to_string();
    }
    format!("{},{:03}", with_commas(number / 1000), number % 1000)
}
