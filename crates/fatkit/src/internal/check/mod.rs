//! Checks and repairs a volume, or a whole disk.

mod recordings;
mod volume;
mod whole_disk;

use std::path::PathBuf;

use fat_core::{CheckOptions, Filesystem, Storage};
use fat_disk::{Access, Disk};

pub use self::recordings::empty_recordings;
pub(crate) use self::volume::Checker;
pub use self::volume::Outcome;
pub use self::whole_disk::{DiskResults, SkipReason, TableOutcome, Unchecked, volumes_of};
use super::open::Place;
use super::output::WorkingCopy;
use super::{Context, Supervisor, guards};
use crate::Result;

/// Which repairs are made.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Mode {
    /// Every repair is planned, and none is made.
    Preview,
    Safe,
    All,
    /// The supervisor is asked about each.
    Ask,
}

#[derive(Clone)]
pub struct CheckRequest {
    pub target: PathBuf,
    pub place: Place,
    pub mode: Mode,
    /// Whether the volume may be mounted read-only.
    pub at_boot: bool,
    pub options: CheckOptions,
    /// It gets every byte that will be overwritten, before the first write.
    pub undo_file: Option<PathBuf>,
    /// The new image that gets the result in place of the target.
    pub output: Option<PathBuf>,
}

impl CheckRequest {
    /// Refuses what can be refused before the check, and opens the whole disk. A container is verified.
    pub fn open_disk(&self, supervisor: &dyn Supervisor) -> Result<Disk> {
        // Scripts may rely on `-` being the name of a file here.
        for path in self.undo_file.iter().chain(&self.output) {
            guards::check_file_is_new(path)?;
        }
        let access = if self.output.is_some() || self.mode == Mode::Preview {
            Access::Read
        } else if self.at_boot {
            Access::WriteAtBoot
        } else {
            Access::Write
        };
        let disk = self.place.open_disk(&self.target, access, supervisor)?;
        disk.unpack(0..disk.size(), supervisor)?;
        Ok(disk)
    }

    pub fn open_volume(&self, supervisor: &dyn Supervisor) -> Result<Disk> {
        self.place.find_volume(self.open_disk(supervisor)?, supervisor)
    }

    /// Checks or repairs one volume.
    pub fn run(&self, volume: &Disk, supervisor: &dyn Supervisor) -> Result<Outcome> {
        self.check_outputs_are_apart(volume)?;
        supervisor.before_writing();
        let checker = self.checker(supervisor);
        if self.output.is_some() {
            // What is no volume is refused before it is copied.
            Filesystem::open(volume, self.options.code_page).with_context(|| self.target.display().to_string())?;
        }
        let copy = self.copy(volume, &checker)?;
        let mut disk = copy.as_ref().map_or_else(|| volume.clone(), WorkingCopy::disk);
        let outcome = checker.check(&disk)?;
        if let Some(path) = &self.undo_file
            && self.mode != Mode::Preview
        {
            fat_disk::save_undo(path, &disk, &outcome.report.plan)?;
        }
        checker.write(&mut disk, &outcome)?;
        if let Some(copy) = copy {
            copy.publish(supervisor)?;
        }
        Ok(outcome)
    }

    fn checker<'a>(&self, supervisor: &'a dyn Supervisor) -> Checker<'a> {
        Checker { mode: self.mode, options: self.options.clone(), supervisor }
    }

    fn check_outputs_are_apart(&self, disk: &Disk) -> Result<()> {
        for path in self.undo_file.iter().chain(&self.output) {
            guards::check_not_on(disk, path)?;
        }
        Ok(())
    }

    /// Copies the disk, if the result is to go to a new image.
    fn copy(&self, disk: &Disk, checker: &Checker) -> Result<Option<WorkingCopy>> {
        let Some(path) = &self.output else { return Ok(None) };
        let (copy, unreadable) = WorkingCopy::salvaged(disk, path, checker.supervisor)?;
        checker.warn_of_unreadable(&copy.disk(), unreadable);
        Ok(Some(copy))
    }
}
