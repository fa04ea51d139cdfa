//! Finds the volume that is meant in an image file or device.

use std::path::Path;

use fat_core::{Storage, Volume, holds_volume};
use fat_disk::{Access, Contents, Disk, Packaging, Partition};

use super::Place;
use crate::internal::{Advice, Code, Hint, Supervisor};
use crate::{Notice, Result};

/// What to do with a volume that no partition table leads to.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Unlisted {
    /// A job that may write must not guess.
    Refuse,
    Use,
}

impl Place {
    /// Opens the volume in a target. Anything that is no volume is named for what it is, and refused.
    pub fn open_volume(&self, path: &Path, access: Access, supervisor: &dyn Supervisor) -> Result<Disk> {
        self.find_volume(Disk::open(path, access)?, supervisor)
    }

    /// Like [`Place::open_volume`], in a target that is open already.
    pub fn find_volume(&self, target: Disk, supervisor: &dyn Supervisor) -> Result<Disk> {
        self.find(target, Unlisted::Refuse, supervisor)
    }

    /// Like [`Place::find_volume`], for a job that only reads: a volume after a lost partition table is used too.
    pub fn search_volume(&self, target: Disk, supervisor: &dyn Supervisor) -> Result<Disk> {
        self.find(target, Unlisted::Use, supervisor)
    }

    fn find(&self, target: Disk, unlisted: Unlisted, supervisor: &dyn Supervisor) -> Result<Disk> {
        let whole = self.open_container(target, supervisor)?;
        warn_if_mounted(&whole, supervisor);
        volume_in(self.select(&whole, whole.sector_size())?, unlisted, supervisor)
    }
}

/// Warns that a disk that is only read can change meanwhile.
pub(crate) fn warn_if_mounted(whole: &Disk, supervisor: &dyn Supervisor) {
    if let Some(mount) = whole.mounts().first()
        && !whole.is_writable()
    {
        let name = whole.path().display();
        let message = format!("{name} is mounted on {}, so what is found may be transient", mount.point.display());
        supervisor.notice(Notice::warning("mounted", message));
    }
}

/// The volume that `disk` is or holds.
pub(super) fn volume_in(disk: Disk, unlisted: Unlisted, supervisor: &dyn Supervisor) -> Result<Disk> {
    if disk.size() == 0 {
        let problem = format!("{} is empty, and no FAT volume", disk.path().display());
        return Err(Code::NoVolume.refusal(problem, Advice::FormatIt));
    }
    let table = read_table(&disk);
    let listed: &[Partition] = match &table {
        Ok(Some(partitions)) => partitions,
        _ => &[],
    };
    // Partitioning a disk leaves the boot sector and FATs of a volume that had all of it.
    if holds_volume(&disk) && !listed.iter().any(|partition| disk.is_in_use(partition)) {
        return check_for_newer_contents(disk, unlisted, supervisor);
    }
    refuse_foreign_contents(&disk, listed)?;
    match table? {
        Some(table) => check_for_newer_contents(only_partition(&disk, table, supervisor)?, unlisted, supervisor),
        None if Contents::of(&disk).may_be_volume() => check_for_newer_contents(disk, unlisted, supervisor),
        None => after_lost_table(disk, unlisted, supervisor),
    }
}

/// The message in a boot sector can look like a table, but none of its partitions lies on the disk.
fn read_table(disk: &Disk) -> Result<Option<Vec<Partition>>> {
    let table = disk.partitions()?;
    Ok(table.filter(|table| table.iter().any(|partition| partition.start < disk.size())))
}

fn refuse_foreign_contents(disk: &Disk, listed: &[Partition]) -> Result<()> {
    // A hybrid ISO has a foreign signature and a partition table.
    if listed.iter().any(|partition| disk.partition(partition).is_ok_and(|inner| holds_volume(&inner))) {
        return Ok(());
    }
    let Some(contents) = disk.foreign_contents() else { return Ok(()) };
    let advice = match disk.packaging() {
        Some(Packaging::Packed) => "unpacking it first".into(),
        Some(Packaging::DiskImage) => Advice::ConvertToRaw,
        _ => "a tool for that format".into(),
    };
    Err(Code::NoVolume.refusal(format!("{} holds {contents}, not a FAT volume", disk.path().display()), advice))
}

/// A volume without its boot sector may be only the remains of one, with a newer filesystem inside.
fn check_for_newer_contents(disk: Disk, unlisted: Unlisted, supervisor: &dyn Supervisor) -> Result<Disk> {
    let Some(newer) = disk.newer_contents() else { return Ok(disk) };
    let start = disk.start() + newer.offset;
    let sector = start / u64::from(disk.sector_size());
    let problem = format!(
        "{} has the remains of an older volume, and {} starts inside it at byte {start}",
        disk.path().display(),
        newer.kind
    );
    if unlisted == Unlisted::Refuse {
        let advice = if newer.is_volume { Advice::ChooseOffset(vec![sector]) } else { Advice::RestoreTable };
        return Err(Code::NoVolume.refusal(format!("{problem}; nothing was written"), advice));
    }
    if newer.is_volume {
        let notice = Notice::warning("unlisted-volume", format!("{problem}; using that one"));
        supervisor.notice(notice.with_hint(Hint::Offset(sector)));
        return Ok(disk.stretch(newer.offset, None)?);
    }
    let message = format!("{problem}; the older volume's files may be overwritten");
    supervisor.notice(Notice::warning("newer-contents", message));
    Ok(disk)
}

fn only_partition(disk: &Disk, table: Vec<Partition>, supervisor: &dyn Supervisor) -> Result<Disk> {
    let name = disk.path().display();
    let announce = |partition: &Partition, which: &str| {
        let message = format!("using partition {}, the only {which} in {name}", partition.number);
        supervisor.notice(Notice::info("partition-chosen", message));
    };

    // Looking into every partition could mean decompressing the whole download.
    let of_fat_type: Vec<&Partition> = table.iter().filter(|partition| partition.has_fat_type).collect();
    if let [only] = of_fat_type[..]
        && disk.is_partly_packed()
        && let Ok(volume) = disk.partition(only)
        && holds_volume(&volume)
    {
        announce(only, "one of a FAT type");
        return Ok(volume);
    }

    let mut volumes = table.clone();
    volumes.retain(|partition| disk.partition(partition).is_ok_and(|inner| Contents::of(&inner).may_be_volume()));
    let which = if volumes.len() > 1 { "FAT volume beside exFAT" } else { "FAT volume" };
    // Scripts rely on getting the only FAT partition, whatever exFAT ones lie beside it.
    let is_fat = |partition: &Partition| {
        disk.partition(partition).is_ok_and(|inner| Volume::open(&inner, Default::default()).is_ok())
    };
    if volumes.len() > 1 && volumes.iter().filter(|partition| is_fat(partition)).count() == 1 {
        volumes.retain(is_fat);
    }
    match volumes.as_slice() {
        [only] => {
            announce(only, which);
            Ok(disk.partition(only)?)
        }
        [] => {
            let are_all_in_use = table.iter().all(|partition| disk.is_in_use(partition));
            let advice = if are_all_in_use { Advice::ChoosePartition(table) } else { Advice::RecoverFiles };
            Err(Code::NoVolume.refusal(format!("{name} has a partition table, and no FAT volume in it"), advice))
        }
        _ => {
            let problem = format!("{name} has {} FAT partitions", volumes.len());
            Err(Code::SeveralVolumes.refusal(problem, Advice::ChoosePartition(volumes)))
        }
    }
}

/// Without a volume further in, the disk is returned as it is, and opening it says what is wrong.
fn after_lost_table(disk: Disk, unlisted: Unlisted, supervisor: &dyn Supervisor) -> Result<Disk> {
    let name = disk.path().display();
    let found = disk.search_volumes(supervisor);
    let first_sector = |volume: &Disk| volume.start() / u64::from(disk.sector_size());
    match found.as_slice() {
        [] => Ok(disk),
        [only] if unlisted == Unlisted::Use => {
            let message = format!("{name} has no partition table; using the volume at byte {}", only.start());
            supervisor.notice(Notice::warning("unlisted-volume", message).with_hint(Hint::Offset(first_sector(only))));
            Ok(only.clone())
        }
        [first, ..] => {
            let start = first.start();
            let problem =
                format!("{name} has no partition table, but a volume starts at byte {start}; nothing was written");
            Err(Code::NoVolume.refusal(problem, Advice::ChooseOffset(found.iter().map(first_sector).collect())))
        }
    }
}
