//! Writes the files into the folder. What an earlier run has written there is kept.

use std::fs::File;
use std::io::{self, Read};
use std::path::{Path, PathBuf};

use fat_core::{Storage, Trust, human_size};
use fat_disk::Disk;

use super::paths::Chosen;
use crate::internal::host::{Details, Existing, FileBytes, Folder, Obstacle, Sink};
use crate::internal::{Advice, Clock, Code, Supervisor};
use crate::{Notice, Result};

/// About so much does the host need for a file, beside its contents.
const BYTES_PER_FILE: u64 = 4096;
const BYTES_PER_READ: u64 = 1 << 20;

impl Chosen {
    fn contents<'a>(&'a self, disk: &'a Disk) -> FileBytes<'a> {
        let ranges = self.file.ranges.iter().map(|range| range.start.min(disk.size())..range.end.min(disk.size()));
        FileBytes::new(disk, ranges.collect(), self.file.zeros).after_header(&self.header)
    }

    /// The zeros at its end are saved as a hole.
    fn bytes_to_write(&self) -> u64 {
        self.size - self.file.zeros
    }
}

/// Removes from `chosen` what could not be written. Returns how many of the rest were there already.
pub(super) fn save(chosen: &mut Vec<Chosen>, disk: &Disk, top: &Path, supervisor: &dyn Supervisor) -> Result<usize> {
    let mut is_there: Vec<bool> =
        chosen.iter().map(|file| is_saved(&top.join(&file.path), file.contents(disk)).unwrap_or(false)).collect();
    let missing: Vec<usize> = (0..chosen.len()).filter(|index| !is_there[*index]).collect();
    let total: u64 = missing.iter().map(|index| chosen[*index].bytes_to_write()).sum();
    let needed = total + missing.len() as u64 * BYTES_PER_FILE;
    if check_room(needed, top).is_err() {
        disk.drop_kept_reads();
        check_room(needed, top)?;
    }

    let folder = Folder::create(top, Existing::Keep, disk, supervisor)?;
    let mut saver = Saver { folder, current: PathBuf::new(), disk, supervisor };
    let mut done = 0;
    for (count, &index) in (0..).zip(&missing) {
        supervisor.found(count);
        supervisor.progress("Saving", done, total);
        is_there[index] = saver.save(&chosen[index])?;
        done += chosen[index].bytes_to_write();
    }
    saver.folder.finish()?;
    let earlier = chosen.len() - missing.len();
    let mut is_there = is_there.into_iter();
    chosen.retain(|_| is_there.next().unwrap_or(false));
    Ok(earlier)
}

/// Another card can have a file of the same name and size, so the bytes are compared.
fn is_saved(path: &Path, mut contents: FileBytes) -> io::Result<bool> {
    let metadata = path.symlink_metadata()?;
    if !metadata.is_file() || metadata.len() != contents.left() {
        return Ok(false);
    }
    let mut file = File::open(path)?;
    let mut found = vec![0; contents.left().min(BYTES_PER_READ) as usize];
    let mut saved = found.clone();
    while let length @ 1.. = contents.read(&mut found)? {
        file.read_exact(&mut saved[..length])?;
        if found[..length] != saved[..length] {
            return Ok(false);
        }
    }
    Ok(true)
}

fn check_room(needed: u64, top: &Path) -> Result<()> {
    let Some(free) = fat_disk::free_bytes(top).filter(|free| *free < needed) else { return Ok(()) };
    let problem = format!(
        "the files take {}, and {} has room for {}; nothing was written",
        human_size(needed),
        top.display(),
        human_size(free)
    );
    Err(Code::NoSpace.refusal(problem, Advice::FewerFiles))
}

struct Saver<'a> {
    folder: Folder<'a>,
    /// The directory that was made last.
    current: PathBuf,
    disk: &'a Disk,
    supervisor: &'a dyn Supervisor,
}

impl Saver<'_> {
    /// Returns whether the file was written.
    fn save(&mut self, chosen: &Chosen) -> Result<bool> {
        let name = chosen.path.to_string_lossy();
        let mut contents = chosen.contents(self.disk);
        let mut obstacle = self.make_directories(chosen.path.parent().unwrap_or(Path::new("")))?;
        if obstacle.is_none() {
            let mut details = chosen.file.entry.as_ref().map(Details::from).unwrap_or_default();
            details.modified = chosen.modified().and_then(Clock::instant_of);
            obstacle = self.folder.file(&chosen.path, details, &mut contents)?;
        }
        match (&obstacle, contents.damage) {
            (Some(Obstacle::Exists(path)), _) => {
                let message = format!("{} exists already with other contents; try an empty folder", path.display());
                self.supervisor.notice(Notice::problem("file-exists", &name, message));
            }
            (Some(obstacle), _) => self.supervisor.notice(obstacle.notice(&name)),
            (None, Some(damage)) if chosen.file.trust != Trust::Damaged => {
                self.supervisor.notice(Notice::problem("file-damaged", &name, damage));
            }
            (None, _) => {}
        }
        Ok(obstacle.is_none())
    }

    fn make_directories(&mut self, path: &Path) -> Result<Option<Obstacle>> {
        let missing: Vec<&Path> = path.ancestors().take_while(|above| !self.current.starts_with(above)).collect();
        for directory in missing.into_iter().rev() {
            if let Some(obstacle) = self.folder.directory(directory, Details::default())? {
                return Ok(Some(obstacle));
            }
            self.current = directory.into();
        }
        Ok(None)
    }
}
