//! Writes the files into the folder. What an earlier run has written there is kept.

use std::fs::File;
use std::io::{self, Read};
use std::path::Path;

use anyhow::Result;
use fat_cli::{Clock, Console, refusal};
use fat_core::{Observer, Storage, Trust, human_size};
use fat_disk::Disk;
use fat_host::{Details, FileBytes, Folder, Sink};

use super::paths::Chosen;

fn contents<'a>(chosen: &Chosen<'a>, disk: &'a Disk) -> FileBytes<'a> {
    let ranges = chosen.file.ranges.iter().map(|range| range.start.min(disk.size())..range.end.min(disk.size()));
    FileBytes::new(disk, ranges.collect(), chosen.file.zeros).after_header(chosen.header)
}

/// Another card can have a file of the same name and size, so the bytes are compared.
fn is_saved(path: &Path, mut contents: FileBytes) -> io::Result<bool> {
    let metadata = path.symlink_metadata()?;
    if !metadata.is_file() || metadata.len() != contents.left() {
        return Ok(false);
    }
    let (mut file, [mut ours, mut theirs]) =
        (File::open(path)?, [0; 2].map(|_| vec![0; contents.left().min(1 << 20) as usize]));
    while let length @ 1.. = contents.read(&mut ours)? {
        file.read_exact(&mut theirs[..length])?;
        if ours[..length] != theirs[..length] {
            return Ok(false);
        }
    }
    Ok(true)
}

fn check_room<'a>(missing: impl Iterator<Item = &'a Chosen<'a>>, top: &Path) -> Result<()> {
    let needed: u64 = missing.map(|chosen| chosen.size - chosen.file.zeros + 4096).sum();
    let Some(free) = fat_disk::free_bytes(top).filter(|free| *free < needed) else { return Ok(()) };
    let (needed, free) = (human_size(needed), human_size(free));
    let problem = format!("the files take {needed}, and {} has room for {free}; nothing was written", top.display());
    Err(refusal(problem, "another folder, or fewer files with --type or a path"))
}

/// Removes from `chosen` what could not be written. Returns how many of the rest were there already.
pub fn save(chosen: &mut Vec<Chosen>, disk: &Disk, top: &Path, console: &Console) -> Result<usize> {
    let mut is_there: Vec<bool> =
        chosen.iter().map(|file| is_saved(&top.join(&file.path), contents(file, disk)).unwrap_or(false)).collect();
    let missing = || chosen.iter().zip(&is_there).filter(|(_, is_there)| !**is_there).map(|(file, _)| file);
    check_room(missing(), top).or_else(|_| {
        disk.drop_kept_reads();
        check_room(missing(), top)
    })?;
    let (earlier, total) = (chosen.len() - missing().count(), missing().map(|file| file.size - file.file.zeros).sum());
    let mut sink = Folder::new(top, false, disk.path(), console)?.reading(disk, console);
    let mut current = Path::new("");
    let mut done = 0;
    for (count, (file, is_there)) in (0..).zip(chosen.iter().zip(&mut is_there).filter(|(_, is_there)| !**is_there)) {
        console.found(count);
        console.progress("Saving", done, total);
        let parent = file.path.parent().unwrap_or(Path::new(""));
        let mut new_folders: Vec<&Path> =
            parent.ancestors().take_while(|folder| !current.starts_with(folder)).collect();
        let mut result = Ok(());
        while let Some(folder) = new_folders.pop().filter(|_| result.is_ok()) {
            result = sink.directory(folder, Details::default())?;
            current = if result.is_ok() { folder } else { current };
        }
        if result.is_ok() {
            let (mut contents, mut details) =
                (contents(file, disk), file.file.entry.as_ref().map(Details::from).unwrap_or_default());
            details.modified = file.modified().and_then(Clock::instant_of);
            result = sink.file(&file.path, details, &mut contents)?;
            *is_there = result.is_ok();
            result = result.and(contents.damage.filter(|_| file.file.trust != Trust::Damaged).map_or(Ok(()), Err));
        }
        if let Err(reason) = result {
            console.problem(
                &file.path.to_string_lossy(),
                &reason.replace("; --force replaces files", " with other contents; try an empty folder"),
            );
        }
        done += file.size - file.file.zeros;
    }
    sink.finish()?;
    let mut is_there = is_there.into_iter();
    chosen.retain(|_| is_there.next().unwrap_or(false));
    Ok(earlier)
}
