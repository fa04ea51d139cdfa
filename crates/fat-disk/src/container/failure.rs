//! The ways in which a container can fail, and how they are explained to the user.

use std::io::{self, ErrorKind};
use std::path::Path;
use std::sync::OnceLock;

use crate::error::{KeptFailure, Special, cancelled};
use crate::{Disk, Error, Reason, Result};

pub(super) const NOT_BUILT: &str = "this program was built without the feature `containers`";

pub(super) fn corrupt(reason: &str) -> io::Error {
    io::Error::new(ErrorKind::InvalidData, reason)
}

pub(super) fn unsupported(reason: &str) -> io::Error {
    io::Error::new(ErrorKind::Unsupported, reason)
}

/// Words the failure of a container for the user.
pub(crate) fn explain(path: &Path, description: &str, cause: &io::Error) -> Error {
    use io::ErrorKind::{NotFound, PermissionDenied, QuotaExceeded, StorageFull, UnexpectedEof, Unsupported};
    let (problem, advice) = match (Special::of(cause), cause.kind()) {
        (Some(Special::Cancelled), _) => return Error::io(path, "unpack it")(cancelled()),
        (Some(Special::LowRefcount), _) => (
            format!("it is {description}, and {cause}; nothing was written"),
            "qemu-img check -r all on a copy of it; or -o OUT, to write the result to a new file",
        ),
        (None, UnexpectedEof) => (format!("it is {description}, and is cut short"), "downloading it again"),
        (None, PermissionDenied) => {
            (format!("it is {description}, and {cause}"), "--follow-backing, if you trust the image")
        }
        (None, Unsupported) => (format!("it is {description}, and {cause}"), "converting it to a raw image first"),
        (None, StorageFull | QuotaExceeded | NotFound) => {
            (format!("it cannot be unpacked: {cause}"), "another TMPDIR, or a higher FATKIT_SPOOL_LIMIT")
        }
        (None, _) => (format!("it is {description}, and is corrupt: {cause}"), "downloading it again"),
    };
    let reason = match cause.kind() {
        PermissionDenied | Unsupported => Reason::Refused,
        StorageFull | QuotaExceeded | NotFound => Reason::Io,
        _ => Reason::CorruptContainer,
    };
    Error::new(path, problem, advice).caused_by(KeptFailure::new(cause).to_io_error()).because(reason)
}

/// The file that a container or an overlay lies on.
pub(crate) struct Origin {
    pub description: &'static str,
    file: Disk,
    /// Why the first read that failed did so.
    failure: OnceLock<KeptFailure>,
}

impl Origin {
    pub fn new(description: &'static str, file: &Disk) -> Self {
        Self { description, file: file.clone(), failure: OnceLock::new() }
    }

    /// A container that fails has no bad sectors: it is corrupt. An overlay only passes on what is below it.
    pub fn note_failure(&self, cause: &io::Error) {
        if self.file.container_description().is_some() {
            self.failure.get_or_init(|| KeptFailure::new(cause));
        }
    }

    /// Once a read has failed, all later reads do.
    pub fn fail_if_corrupt(&self) -> io::Result<()> {
        match self.failure.get() {
            Some(failure) => Err(failure.kind.into()),
            None => Ok(()),
        }
    }

    /// Reports the failure of the outermost container that has one.
    pub(super) fn check(&self, path: &Path) -> Result<()> {
        self.file.check_container()?;
        match self.failure.get() {
            Some(failure) => Err(explain(path, self.description, &failure.to_io_error())),
            None => Ok(()),
        }
    }
}
