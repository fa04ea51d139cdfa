//! The volume that a job is to change, and where the result goes.

use std::path::{Path, PathBuf};

use fat_core::{CheckOptions, CodePage, Status, check_volume};
use fat_disk::{Access, Disk};

use super::Place;
use crate::internal::output::WorkingCopy;
use crate::internal::{Advice, Cause, Code, Supervisor, guards};
use crate::{Error, Result};

#[derive(Clone)]
pub struct Target {
    pub path: PathBuf,
    pub place: Place,
    pub page: CodePage,
    pub dry_run: bool,
    /// The new image that gets the result in place of the target.
    pub output: Option<PathBuf>,
}

/// A target that is open for a job.
pub struct OpenTarget {
    pub disk: Disk,
    /// It is `None` if the job writes to the target itself, or not at all.
    copy: Option<WorkingCopy>,
}

impl OpenTarget {
    /// Ends a job that has succeeded. If the result goes to a new image, that is written now.
    pub(crate) fn finish(self, supervisor: &dyn Supervisor) -> Result<()> {
        match self.copy {
            Some(copy) => copy.publish(supervisor),
            None => Ok(()),
        }
    }
}

impl Target {
    pub fn new(path: &Path, place: Place) -> Self {
        Self { path: path.into(), place, page: CodePage::default(), dry_run: false, output: None }
    }

    pub fn name(&self) -> String {
        self.path.display().to_string()
    }

    /// Opens the whole disk. A container is verified first, so that no change builds on a corrupt download.
    pub(crate) fn open_disk(&self, supervisor: &dyn Supervisor) -> Result<OpenTarget> {
        if let Some(output) = &self.output {
            guards::check_output_is_new(output)?;
        }
        let access = if self.dry_run || self.output.is_some() { Access::Read } else { Access::Write };
        let disk = self.place.open_disk(&self.path, access, supervisor)?;
        if let Some(output) = &self.output {
            guards::check_not_on(&disk, output)?;
        }
        disk.unpack(0..u64::MAX, supervisor)?;
        let Some(output) = &self.output else { return Ok(OpenTarget { disk, copy: None }) };
        let copy = WorkingCopy::overlay(&disk, output)?;
        Ok(OpenTarget { disk: copy.disk(), copy: if self.dry_run { None } else { Some(copy) } })
    }

    /// Opens the volume.
    pub fn open(&self, supervisor: &dyn Supervisor) -> Result<OpenTarget> {
        let mut opened = self.open_disk(supervisor)?;
        opened.disk = self.place.find_volume(opened.disk, supervisor)?;
        Ok(opened)
    }

    /// Names the target in an error, and for damage advises the repair that helps.
    pub fn explain(&self, error: impl Into<Error>) -> Error {
        let error: Error = error.into();
        let Cause::Core(damage @ fat_core::Error::Damaged(_)) = error.root_cause() else {
            return error.context(self.name());
        };
        let advice = Advice::Repair {
            target: self.path.clone(),
            place: self.place.clone(),
            is_safe: self.is_repaired_unattended(),
        };
        Code::Damaged.refusal(format!("{}: {damage}", self.name()), advice)
    }

    /// Advice must work, so the repair is planned once, in memory.
    fn is_repaired_unattended(&self) -> bool {
        let Ok(disk) = self.place.open_volume(&self.path, Access::Read, &()) else { return false };
        let mut options = CheckOptions::default();
        options.code_page = self.page;
        options.unattended = true;
        check_volume(&disk, &options, &mut |_| true, &())
            .is_ok_and(|report| report.findings.iter().all(|finding| finding.status != Status::Left))
    }
}
