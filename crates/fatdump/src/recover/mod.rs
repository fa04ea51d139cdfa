//! `fatdump recover`: finds the files, writes them by how far they can be trusted, and reports.

mod filter;
mod page;
mod paths;
mod report;
mod save;

use anyhow::{Context, Result};
use fat_cli::{Console, PlaceArgs, refusal};
use fat_core::{CodePage, Storage};
use fat_disk::{Access, Disk};
use fat_host::HostNames;

use self::filter::Filter;
use crate::args::Recover;

pub fn run(request: &Recover, place: PlaceArgs, page: CodePage, console: &Console) -> Result<()> {
    let name = request.target.display().to_string();
    let whole = if request.raw {
        let file = Disk::open(&request.target, Access::Read)?;
        console.check_stdout_is_not(&file)?;
        file
    } else {
        place.open_disk(&request.target, Access::Read, console)?
    };
    whole.unpack(0..whole.size(), console)?;
    let folder = request.dir.as_deref().filter(|_| !request.dry_run);
    if let Some(folder) = folder.filter(|folder| whole.holds_folder(folder)) {
        return Err(refusal(
            format!("{} lies on {name}, where it would overwrite what is to be recovered", folder.display()),
            "a folder on another disk",
        ));
    } else if whole.packaging() == Some(fat_disk::Packaging::DiskImage) && !request.raw && whole.device().is_none() {
        let problem = format!(
            "{name} is {}, in which the clusters are out of order",
            whole.foreign_contents().unwrap_or_default()
        );
        return Err(refusal(problem, "converting it to a raw image first, as qemu-img convert does"));
    } else if let Some(mount) = whole.mounts().iter().find(|mount| !mount.is_read_only) {
        let point = mount.point.display();
        console.warn(&format!("{name} is mounted on {point}; unmount it, or the system may overwrite the files"));
    }
    let mut disk = place.select(&whole, whole.sector_size())?;
    disk.mark_unread(request.mapfile.as_deref().map(fat_cli::read_mapfile).transpose()?.unwrap_or_default());
    let start = disk.start();
    if let Some(folder) = folder.filter(|_| disk.device().is_some()) {
        disk = disk.keeping_reads(folder);
    }
    let table = disk.partitions().ok().flatten().unwrap_or_default();
    let starts: Vec<u64> = table.iter().map(|partition| partition.start).filter(|start| *start < disk.size()).collect();
    let clips: Vec<Disk> = request.like.iter().map(|path| Disk::open(path, Access::Read)).collect::<Result<_, _>>()?;
    let clips: Vec<&dyn Storage> = clips.iter().map(|clip| clip as &dyn Storage).collect();

    let recovery = fat_core::recover_with_references(&disk, &starts, page, &clips, console).context(name.clone())?;
    let no_names = folder.map(HostNames::for_folder).unwrap_or_default();
    let mut chosen = paths::choose(&recovery, &Filter::new(request, &recovery)?, &no_names);
    let mut earlier = 0;
    if let Some(folder) = folder {
        disk.check_container()?;
        earlier = save::save(&mut chosen, &disk, folder, console)?;
        page::write(folder, &name, &chosen, &recovery, console);
    }
    report::Report { target: &name, folder, chosen: &chosen, earlier, recovery: &recovery }.print(start, console);
    Ok(())
}
