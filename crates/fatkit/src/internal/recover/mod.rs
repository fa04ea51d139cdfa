//! Finds deleted and lost files, and saves them by how far they can be trusted. The target is only read.

mod filter;
mod paths;
mod save;

use std::path::{Path, PathBuf};

use fat_core::{CodePage, Recovery, Storage};
use fat_disk::{Access, Disk, Packaging};

use self::filter::Filter;
pub use self::filter::extensions;
pub use self::paths::{Chosen, Group, old_path};
use super::host::HostNames;
use super::open::Place;
use super::text::read_mapfile;
use super::{Advice, Code, Context, Supervisor, refusal};
use crate::{Notice, Result};

#[derive(Clone, Debug, Default)]
pub struct RecoverRequest {
    pub target: PathBuf,
    pub place: Place,
    pub page: CodePage,
    /// Whether the bytes of the target are searched as they are, even if it is a container.
    pub raw: bool,
    /// Only files below these old paths are wanted, if there are any.
    pub paths: Vec<String>,
    /// Only files of these categories or extensions are wanted, if there are any.
    pub types: Vec<String>,
    /// Whole videos of the same camera, from which unfinished ones are completed.
    pub reference_clips: Vec<PathBuf>,
    /// The map of a rescue tool, which says what it could not read.
    pub mapfile: Option<PathBuf>,
    /// Without a folder, nothing is saved.
    pub folder: Option<PathBuf>,
}

pub struct Outcome {
    /// What the search found out. Its files have moved to `files`.
    pub recovery: Recovery,
    /// The files that are in the folder now, or without one all that are wanted.
    pub files: Vec<Chosen>,
    /// How many of them an earlier run has saved.
    pub earlier: usize,
    /// Where the searched part of the target starts.
    pub start: u64,
}

pub fn recover(request: &RecoverRequest, supervisor: &dyn Supervisor) -> Result<Outcome> {
    let folder = request.folder.as_deref();
    let whole = open(request, supervisor)?;
    let mut disk = request.place.select(&whole, whole.sector_size())?;
    if let Some(path) = &request.mapfile {
        disk.mark_unread(read_mapfile(path)?);
    }
    let start = disk.start();
    if let Some(folder) = folder
        && disk.device().is_some()
    {
        disk = disk.keeping_reads(folder);
    }
    let mut recovery = search(&disk, request, supervisor)?;
    disk.check_container()?;
    let no_names = folder.map(HostNames::for_folder).unwrap_or_default();
    let filter = Filter::new(request, &recovery)?;
    let mut files = paths::choose(&mut recovery, &filter, &no_names);
    let earlier = match folder {
        Some(folder) => save::save(&mut files, &disk, folder, supervisor)?,
        None => 0,
    };
    Ok(Outcome { recovery, files, earlier, start })
}

/// Opens the whole target, and refuses what would spoil the recovery.
fn open(request: &RecoverRequest, supervisor: &dyn Supervisor) -> Result<Disk> {
    let name = request.target.display();
    let file = Disk::open(&request.target, Access::Read)?;
    let whole = if request.raw {
        supervisor.admit(&file)?;
        file
    } else {
        request.place.open_container(file, supervisor)?
    };
    whole.unpack(0..whole.size(), supervisor)?;
    if let Some(folder) = &request.folder
        && whole.holds_folder(folder)
    {
        let problem = format!("{} lies on {name}, where it would overwrite what is to be recovered", folder.display());
        return Err(Code::SameStorage.refusal(problem, "a folder on another disk"));
    }
    if whole.packaging() == Some(Packaging::DiskImage) && !request.raw && whole.device().is_none() {
        let kind = whole.foreign_contents().unwrap_or_default();
        return Err(refusal(format!("{name} is {kind}, in which the clusters are out of order"), Advice::ConvertToRaw));
    }
    if let Some(mount) = whole.mounts().iter().find(|mount| !mount.is_read_only) {
        let point = mount.point.display();
        let message = format!("{name} is mounted on {point}; unmount it, or the system may overwrite the files");
        supervisor.notice(Notice::warning("mounted", message));
    }
    Ok(whole)
}

fn search(disk: &Disk, request: &RecoverRequest, supervisor: &dyn Supervisor) -> Result<Recovery> {
    let table = disk.partitions().ok().flatten().unwrap_or_default();
    let starts: Vec<u64> = table.iter().map(|partition| partition.start).filter(|start| *start < disk.size()).collect();
    let open_clip = |path: &Path| Disk::open(path, Access::Read);
    let clips = request.reference_clips.iter().map(|path| open_clip(path)).collect::<fat_disk::Result<Vec<_>>>()?;
    let clips: Vec<&dyn Storage> = clips.iter().map(|clip| clip as &dyn Storage).collect();
    fat_core::recover_with_references(disk, &starts, request.page, &clips, supervisor)
        .with_context(|| request.target.display().to_string())
}
