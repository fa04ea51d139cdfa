//! What a job needs from whoever runs it: a tool at a terminal, or a program.

use fat_disk::Disk;

use super::Code;
use crate::{Notice, Result};

/// What would happen to the data on a target that is not blank.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Risk {
    /// A format tells the device to forget everything.
    Discarded,
    /// A format zeroes everything.
    Erased,
    /// A format writes only new tables, so most files can still be recovered.
    Formatted,
    /// An image is written over it.
    Overwritten,
    /// A probe writes to it, and puts the old bytes back.
    Probed,
}

/// One repair that waits for an answer.
pub struct RepairQuestion<'a> {
    pub code: &'static str,
    pub path: &'a str,
    pub message: &'a str,
    pub repair: &'a str,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Answer {
    Yes,
    No,
    AllOfThisKind,
    Quit,
}

/// Runs a job. Every default is right for a program that has nobody to ask. `()` is such a supervisor.
pub trait Supervisor: fat_core::Observer {
    fn notice(&self, _notice: Notice) {}

    /// Fails if the job must not use this disk, because the supervisor's own output goes into it.
    fn admit(&self, _disk: &Disk) -> Result<()> {
        Ok(())
    }

    /// The job reads from this disk, whose container may turn out to be corrupt later.
    fn watch(&self, _disk: &Disk) {}

    /// Whether there is a person to ask.
    fn can_ask(&self) -> bool {
        false
    }

    /// Fails unless somebody accepts the risk for the target that `summary` describes.
    fn confirm(&self, summary: String, _risk: Risk) -> Result<()> {
        Err(Code::ConsentNeeded.refusal(summary + ", which would be overwritten", "allowing that"))
    }

    fn ask_about_repair(&self, _question: &RepairQuestion) -> Answer {
        Answer::Quit
    }

    /// The job is about to write. From now on, it must be stopped only through `is_cancelled`.
    fn before_writing(&self) {}

    /// Like [`Supervisor::before_writing`], for writes that the job has to take back before it ends.
    fn before_temporary_writes(&self) {}

    /// All progress from now on counts bytes.
    fn progress_counts_bytes(&self) {}

    /// Whether progress is shown by now, and so worth working out.
    fn shows_progress(&self) -> bool {
        false
    }

    /// Whether nobody reads the results any more.
    fn is_closed(&self) -> bool {
        false
    }
}

impl Supervisor for () {}
