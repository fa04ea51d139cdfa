//! Says in a few words what is on a disk, for a question before it is overwritten.

use fat_core::{Filesystem, Storage, Visit, counted, holds_volume, human_size};

use crate::Disk;

/// Counting stops here, so that the question comes at once.
const MAX_COUNTED: u64 = 100_000;

fn with_commas(number: u64) -> String {
    if number < 1000 { number.to_string() } else { format!("{},{:03}", with_commas(number / 1000), number % 1000) }
}

impl Disk {
    /// The partitions that lie on the disk; none if one volume fills it.
    pub fn used_table(&self) -> Vec<crate::Partition> {
        let mut table = self.partitions().ok().flatten().unwrap_or_default();
        let is_one_volume = holds_volume(self) && !table.iter().any(|partition| self.is_in_use(partition));
        table.retain(|partition| !is_one_volume && partition.start < self.size());
        table
    }

    /// Such as `exFAT "HOLIDAY", 1,204 files`, if it starts with a volume.
    fn volume_summary(&self) -> Option<String> {
        let volume = holds_volume(self).then(|| Filesystem::open(self, Default::default()).ok())??;
        let mut files = 0;
        let is_whole = volume.walk("", &volume.root(), false, |visit| {
            files += u64::from(matches!(visit, Visit::Entry { entry, .. } if !entry.is_directory()));
            if files < MAX_COUNTED { Ok(true) } else { Err(()) }
        });
        let label = volume.label().map(|label| format!(" \"{label}\"")).unwrap_or_default();
        let count = counted(files, "file").replacen(&files.to_string(), &with_commas(files), 1);
        Some(format!("{}{label}, {count}{}", volume.layout().system, if is_whole.is_ok() { "" } else { " or more" }))
    }

    /// Its volumes with their labels and files, or what else it holds. `None` if nothing on it is known.
    pub fn contents_summary(&self) -> Option<String> {
        let describe = |disk: &Self| {
            let kind = disk.identify()?;
            // A BitLocker drive starts with a FAT volume too.
            Some(kind.contains("FAT").then(|| disk.volume_summary()).flatten().unwrap_or(kind.into()))
        };
        let partitions =
            self.used_table().into_iter().filter_map(|partition| describe(&self.partition(&partition).ok()?));
        let inner = Some(partitions.collect::<Vec<_>>().join("; "))
            .filter(|text| !text.is_empty())
            .or_else(|| describe(self))?;
        Some(self.shared.origin.as_ref().map_or(inner.clone(), |origin| format!("{} with {inner}", origin.description)))
    }

    /// The model and the size of a device, as its packaging states it: `SanDisk 64 GB`.
    pub fn device_summary(&self) -> Option<String> {
        let size = match self.size() {
            size @ 1_000_000_000.. => format!("{:.0} GB", size as f64 / 1e9),
            size => human_size(size),
        };
        Some(format!("{} {size}", self.device()?.model.as_deref().unwrap_or("unknown model")))
    }
}
