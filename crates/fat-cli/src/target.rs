//! Finds the volume that the user means in an image file or device.

use std::path::Path;

use anyhow::Result;
use fat_core::{Storage, Volume, holds_volume};
use fat_disk::{Access, Disk, Packaging, Partition};

use crate::failure::RECOVERY_ADVICE;
use crate::place::{PlaceArgs, choices};
use crate::{Console, refusal};

impl PlaceArgs {
    /// Opens the FAT or exFAT volume in a target: where the options say, else the whole target, else its only FAT partition.
    /// Anything else is named for what it is, and refused.
    pub fn open_volume(&self, path: &Path, access: Access, console: &Console) -> Result<Disk> {
        self.find_volume(Disk::open(path, access)?, console)
    }

    /// Like [`PlaceArgs::open_volume`], in a target that is open already.
    pub fn find_volume(&self, target: Disk, console: &Console) -> Result<Disk> {
        self.find_within(target, false, console)
    }

    /// Like [`PlaceArgs::open_volume`] for reading, but a volume after a lost partition table is used too.
    pub fn search_volume(&self, path: &Path, console: &Console) -> Result<Disk> {
        self.find_within(Disk::open(path, Access::Read)?, true, console)
    }

    /// Like [`PlaceArgs::search_volume`], in a target that is open already.
    pub fn search_within(&self, target: Disk, console: &Console) -> Result<Disk> {
        self.find_within(target, true, console)
    }

    fn find_within(&self, target: Disk, may_search: bool, console: &Console) -> Result<Disk> {
        let whole = self.unwrap(target, console)?;
        warn_if_mounted(&whole, console);
        volume_in(self.select(&whole, whole.sector_size())?, may_search, console)
    }
}

/// Warns that a disk that is only read can change meanwhile.
#[doc(hidden)]
pub fn warn_if_mounted(whole: &Disk, console: &Console) {
    if let Some(mount) = whole.mounts().first()
        && !whole.is_writable()
    {
        let name = whole.path().display();
        console.warn(&format!("{name} is mounted on {}, so what is found may be transient", mount.point.display()));
    }
}

/// The volume that `disk` is or holds.
pub(crate) fn volume_in(disk: Disk, may_search: bool, console: &Console) -> Result<Disk> {
    let name = disk.path().display();
    // The message in a boot sector can look like a table, but none of its partitions lies on the disk.
    let table = disk
        .partitions()
        .map(|table| table.filter(|table| table.iter().any(|partition| partition.start < disk.size())));
    let listed = table.iter().flatten().flatten();
    if disk.size() == 0 {
        return Err(refusal(format!("{name} is empty, and no FAT volume"), "mkfat --size, to make one"));
    } else if holds_volume(&disk) && !listed.clone().any(|partition| disk.is_in_use(partition)) {
        // Partitioning a disk leaves the boot sector and FATs of a volume that had all of it.
        return refuse_newer(disk, may_search, console);
    }
    // A hybrid ISO has a foreign signature and a partition table.
    let has_fat_partition =
        listed.clone().any(|partition| disk.partition(partition).is_ok_and(|disk| holds_volume(&disk)));
    if let Some(contents) = disk.foreign_contents().filter(|_| !has_fat_partition) {
        let advice = match disk.packaging() {
            Some(Packaging::Packed) => "unpacking it first",
            Some(Packaging::DiskImage) => "converting it to a raw image first, as qemu-img convert does",
            _ => "a tool for that format",
        };
        return Err(refusal(format!("{name} holds {contents}, not a FAT volume"), advice));
    }
    match table? {
        Some(table) => refuse_newer(only_partition(&disk, &table, console)?, may_search, console),
        None if disk.may_be_volume() => refuse_newer(disk, may_search, console),
        None => after_lost_table(disk, may_search, console),
    }
}

/// A volume without its boot sector may be only the remains of one, with a newer filesystem inside.
fn refuse_newer(disk: Disk, may_search: bool, console: &Console) -> Result<Disk> {
    let Some(newer) = disk.newer_contents() else { return Ok(disk) };
    let start = disk.start() + newer.offset;
    let option = format!("--offset {}", start / u64::from(disk.sector_size()));
    let problem = format!(
        "{} has the remains of an older volume, and {} starts inside it at byte {start}",
        disk.path().display(),
        newer.kind
    );
    match (may_search, newer.is_volume) {
        (true, true) => {
            console.warn(&format!("{problem}; using that one ({option})"));
            Ok(disk.stretch(newer.offset, None)?)
        }
        (true, false) => {
            console.warn(&format!("{problem}; the older volume's files may be overwritten"));
            Ok(disk)
        }
        (false, true) => Err(refusal(format!("{problem}; nothing was written"), option)),
        (false, false) => {
            Err(refusal(format!("{problem}; nothing was written"), "restoring the partition table, as testdisk does"))
        }
    }
}

fn only_partition(disk: &Disk, table: &[Partition], console: &Console) -> Result<Disk> {
    let name = disk.path().display();
    // Looking into every partition could mean unpacking the whole download.
    if let [only] = table.iter().filter(|partition| partition.has_fat_type).collect::<Vec<_>>()[..]
        && disk.is_partly_packed()
        && let Some(volume) = disk.partition(only).ok().filter(|volume| holds_volume(volume))
    {
        console.inform(&format!("using partition {}, the only one of a FAT type in {name}", only.number));
        return Ok(volume);
    }
    let mut volumes: Vec<Partition> = table
        .iter()
        .copied()
        .filter(|partition| disk.partition(partition).is_ok_and(|disk| disk.may_be_volume()))
        .collect();
    let which = if volumes.len() > 1 { "FAT volume beside exFAT" } else { "FAT volume" };
    // The first release took the only FAT partition beside any exFAT ones.
    let is_fat = |partition: &Partition| {
        disk.partition(partition).is_ok_and(|disk| Volume::open(&disk, Default::default()).is_ok())
    };
    if volumes.len() > 1 && volumes.iter().filter(|partition| is_fat(partition)).count() == 1 {
        volumes.retain(is_fat);
    }
    match volumes.as_slice() {
        [only] => {
            console.inform(&format!("using partition {}, the only {which} in {name}", only.number));
            Ok(disk.partition(only)?)
        }
        [] => {
            let advice = if table.iter().all(|partition| disk.is_in_use(partition)) {
                choices(table)
            } else {
                RECOVERY_ADVICE.into()
            };
            Err(refusal(format!("{name} has a partition table, and no FAT volume in it"), advice))
        }
        several => Err(refusal(format!("{name} has {} FAT partitions", several.len()), choices(several))),
    }
}

/// Without a volume further in, the disk is returned as it is, and opening it says what is wrong.
fn after_lost_table(disk: Disk, may_search: bool, console: &Console) -> Result<Disk> {
    let (name, found) = (disk.path().display(), disk.search_volumes(console));
    let option = |other: &Disk| format!("--offset {}", other.start() / u64::from(disk.sector_size()));
    match found.as_slice() {
        [] => Ok(disk),
        [only] if may_search => {
            console.warn(&format!(
                "{name} has no partition table; using the volume at byte {} ({})",
                only.start(),
                option(only)
            ));
            Ok(only.clone())
        }
        [first, ..] => Err(refusal(
            format!(
                "{name} has no partition table, but a volume starts at byte {}; nothing was written",
                first.start()
            ),
            found.iter().map(option).collect::<Vec<_>>().join(", or "),
        )),
    }
}
