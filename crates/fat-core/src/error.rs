//! The one error type of this crate.

use std::io;

/// The result of anything in this crate that can fail.
pub type Result<T> = std::result::Result<T, Error>;

/// Why an operation could not be carried out. Damage on a volume is no error: it is a finding.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The storage failed.
    #[error("cannot {action} at byte {offset}: {cause}")]
    Storage {
        /// `read`, `write` or `resize`.
        action: &'static str,
        /// Counted from the start of the volume.
        offset: u64,
        /// What the storage reported.
        cause: io::Error,
    },
    /// Written data could not be made durable.
    #[error("cannot flush what was written: {0}")]
    Flush(io::Error),
    /// The storage holds no FAT volume that could be recognised.
    #[error("no FAT volume found: {0}")]
    NotFat(String),
    /// A request cannot be met, and nothing was written.
    #[error("{problem}")]
    Refused {
        /// What stands in the way.
        problem: String,
        /// The nearest thing that works.
        advice: String,
    },
    /// The volume has this error, and must be repaired before it is changed.
    #[error("the volume needs a repair, so nothing was written: {0}")]
    Damaged(String),
    /// A path names nothing on the volume.
    #[error("{0}: no such file or directory on the volume")]
    NotFound(String),
    /// The [`Observer`](crate::Observer) asked to stop.
    #[error("cancelled")]
    Cancelled,
}

impl Error {
    pub(crate) fn refused(problem: impl Into<String>, advice: impl Into<String>) -> Self {
        Self::Refused { problem: problem.into(), advice: advice.into() }
    }

    pub(crate) fn reading(offset: u64) -> impl FnOnce(io::Error) -> Self {
        move |cause| Self::Storage { action: "read", offset, cause }
    }

    pub(crate) fn writing(offset: u64) -> impl FnOnce(io::Error) -> Self {
        move |cause| Self::Storage { action: "write", offset, cause }
    }
}
