//! Checks and repairs.

use fat_cli::Clock;
use fat_core::{CheckOptions, CheckReport, Status, check_volume};

use crate::error::{Error, ErrorKind, Result};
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
    fn new(report: CheckReport, is_applied: bool) -> Self {
        let errors =
            report.findings.into_iter().filter(|finding| matches!(finding.status, Status::Planned | Status::Left));
        let convert = |finding: fat_core::Finding| Finding {
            code: finding.kind.code,
            is_repaired: is_applied && finding.status == Status::Planned,
            path: finding.path,
            message: finding.message,
        };
        Self { findings: errors.map(convert).collect() }
    }

    /// Whether the volume has no errors now.
    pub fn is_clean(&self) -> bool {
        self.findings.iter().all(|finding| finding.is_repaired)
    }
}

impl Volume {
    fn plan_repairs(&self, repairs: Repairs) -> Result<CheckReport> {
        let mut options = CheckOptions::default();
        options.now = Clock::new(false).map_err(|error| Error::new(ErrorKind::Refused, error))?.now();
        options.unattended = repairs == Repairs::Safe;
        check_volume(&self.disk, &options, &mut |_| true, &()).map_err(Error::core)
    }

    /// Checks the whole volume, and writes nothing.
    pub fn check(&self) -> Result<Report> {
        Ok(Report::new(self.plan_repairs(Repairs::All)?, false))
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
    pub fn repair(&mut self, repairs: Repairs) -> Result<Report> {
        self.prepare_change()?;
        let report = self.plan_repairs(repairs)?;
        report.plan.apply(&mut self.disk, &()).map_err(Error::core)?;
        Ok(Report::new(report, true))
    }
}
