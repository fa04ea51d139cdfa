//! Checks and repairs.

use fat_core::{CheckOptions, Status};

use crate::error::Result;
use crate::internal::Clock;
use crate::internal::check::{Checker, Mode, Outcome};
use crate::volume::Volume;

/// Which repairs [`Volume::repair`] makes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Repairs {
    /// Only those that are proven or lose nothing. This is the choice for unattended use.
    Safe,
    /// All. Data whose owner cannot be proven is saved in a folder `FOUND.nnn`.
    All,
}

/// One error on a volume.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Finding {
    /// A code that stays the same in later releases, such as `chain-broken`.
    pub code: &'static str,
    /// The file or directory that it concerns, if any.
    pub path: Option<String>,
    /// What is wrong, in plain words.
    pub message: String,
    /// Whether it has been repaired.
    pub is_repaired: bool,
}

/// The result of a check or a repair.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Report {
    /// The errors that were found.
    pub findings: Vec<Finding>,
}

impl Report {
    fn new(outcome: Outcome) -> Self {
        let mut findings = Vec::new();
        for finding in outcome.report.findings {
            if finding.status != Status::Noted {
                let is_repaired = outcome.mode != Mode::Preview && finding.status == Status::Planned;
                findings.push(Finding {
                    code: finding.kind.code,
                    path: finding.path,
                    message: finding.message,
                    is_repaired,
                });
            }
        }
        Self { findings }
    }

    /// Whether the volume has no errors now.
    pub fn is_clean(&self) -> bool {
        self.findings.iter().all(|finding| finding.is_repaired)
    }
}

impl<S> Volume<S> {
    fn checker(&self, mode: Mode) -> Result<Checker<'_>> {
        let mut options = CheckOptions::default();
        options.now = Clock::from_environment()?.now();
        Ok(Checker { mode, options, supervisor: &self.observer })
    }

    /// Checks the whole volume, and writes nothing. In a compressed image, all of the image is verified first.
    ///
    /// # Errors
    ///
    /// Damage is no error: it is in the report. The check fails if the volume cannot be read, with the code
    /// `corrupt-image` if the image around it is corrupt, and if the observer cancels.
    pub fn check(&self) -> Result<Report> {
        self.verify_container()?;
        Ok(Report::new(self.checker(Mode::Preview)?.check(&self.disk)?))
    }

    /// Checks and repairs the volume. After a power cut in the middle, another repair finishes the work.
    ///
    /// ```
    /// use fatkit::{Repairs, Volume};
    ///
    /// # let folder = tempfile::tempdir()?;
    /// # let path = folder.path().join("card.img");
    /// # fatkit::Format::new().size(1 << 20).create(&path)?;
    /// let report = Volume::open_writable(&path)?.repair(Repairs::Safe)?;
    /// assert!(report.is_clean());
    /// # Ok::<(), std::io::Error>(())
    /// ```
    ///
    /// # Errors
    ///
    /// Fails as [`Volume::check`] does, with [`ErrorKind::ReadOnly`](crate::ErrorKind::ReadOnly) if the volume is not
    /// open for writing, and if a write fails. Errors that cannot be repaired are in the report.
    pub fn repair(&mut self, repairs: Repairs) -> Result<Report> {
        self.prepare_change()?;
        let checker = self.checker(if repairs == Repairs::Safe { Mode::Safe } else { Mode::All })?;
        let outcome = checker.check(&self.disk)?;
        checker.write(&mut self.disk.clone(), &outcome)?;
        Ok(Report::new(outcome))
    }
}
