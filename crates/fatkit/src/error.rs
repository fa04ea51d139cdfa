//! The one error type.

use std::panic::{RefUnwindSafe, UnwindSafe};
use std::{fmt, io};

use crate::internal::{Advice, Cause, Code};

/// The result of anything in this crate that can fail.
pub type Result<T> = std::result::Result<T, Error>;

/// The broad kinds of [`Error`]. [`Error::code`] tells more.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ErrorKind {
    /// A path names nothing on the volume, or the disk has no such partition.
    NotFound,
    /// The disk holds no FAT or exFAT volume, or several.
    NoVolume,
    /// The volume is damaged or was not unmounted. [`Volume::repair`](crate::Volume::repair) helps.
    Damaged,
    /// The volume was opened for reading only.
    ReadOnly,
    /// The request cannot be met: a name is not allowed, there is no room, a file is a directory, and so on.
    Refused,
    /// The image, the device or a host file could not be opened, read or written.
    Io,
    /// The [`Observer`](crate::Observer) asked to stop.
    Cancelled,
}

/// Why an operation failed.
///
/// It converts to [`io::Error`], so `?` works in a function that returns [`io::Result`]. The result has the kind that
/// [`std::fs`] would give, such as [`StorageFull`](io::ErrorKind::StorageFull) for a full volume.
///
/// The message is complete: it includes that of the [source](std::error::Error::source). Its wording can change.
#[derive(Debug)]
pub struct Error(Box<Details>);

#[derive(Debug)]
struct Details {
    kind: ErrorKind,
    code: Code,
    /// What was being done, the innermost first.
    contexts: Vec<String>,
    cause: Cause,
}

// An error never changes behind a shared reference, though `io::Error` cannot promise that.
impl UnwindSafe for Error {}
impl RefUnwindSafe for Error {}

impl Error {
    pub(crate) fn new(kind: ErrorKind, code: Code, message: impl Into<String>) -> Self {
        Self::of(kind, code, Cause::Message(message.into()))
    }

    pub(crate) fn of(kind: ErrorKind, code: Code, cause: Cause) -> Self {
        Self(Box::new(Details { kind, code, contexts: Vec::new(), cause }))
    }

    pub(crate) fn cancelled() -> Self {
        fat_core::Error::Cancelled.into()
    }

    /// A cancellation keeps its kind, whichever step it has stopped.
    pub(crate) fn with_kind(mut self, kind: ErrorKind) -> Self {
        if !self.is_cancellation() {
            self.0.kind = kind;
        }
        self
    }

    pub(crate) fn is_cancellation(&self) -> bool {
        self.0.code == Code::Cancelled
    }

    /// What kind of failure it is.
    pub fn kind(&self) -> ErrorKind {
        self.0.kind
    }

    /// A code for the cause that stays the same in later releases, such as `no-space`. The documentation of the
    /// [crate](crate#errors) lists the codes. Later releases may add codes, and use them in place of `refused` and `io`.
    pub fn code(&self) -> &'static str {
        self.0.code.as_str()
    }
}

#[doc(hidden)]
impl Error {
    pub fn typed_code(&self) -> Code {
        self.0.code
    }

    pub fn with_code(mut self, code: Code) -> Self {
        self.0.code = code;
        self
    }

    /// Puts `context` and a colon before the message.
    pub fn context(mut self, context: impl Into<String>) -> Self {
        self.0.contexts.push(context.into());
        self
    }

    /// What was being done, the innermost first.
    pub fn contexts(&self) -> &[String] {
        &self.0.contexts
    }

    pub fn root_cause(&self) -> &Cause {
        &self.0.cause
    }

    pub fn into_root_cause(self) -> Cause {
        self.0.cause
    }

    /// The advice, if this crate has refused the request itself.
    pub fn advice(&self) -> Option<&Advice> {
        match &self.0.cause {
            Cause::Refusal { advice, .. } => Some(advice),
            _ => None,
        }
    }
}

impl fmt::Display for Error {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        for context in self.0.contexts.iter().rev() {
            write!(formatter, "{context}: ")?;
        }
        self.0.cause.fmt(formatter)
    }
}

impl std::error::Error for Error {
    fn source(&self) -> Option<&(dyn std::error::Error + 'static)> {
        match &self.0.cause {
            Cause::Io(cause) => Some(cause),
            Cause::Core(fat_core::Error::Storage { cause, .. } | fat_core::Error::Flush(cause)) => Some(cause),
            Cause::Disk(error) => Some(error.io_cause()?),
            Cause::Core(_) | Cause::Refusal { .. } | Cause::Message(_) => None,
        }
    }
}

#[doc(hidden)]
impl From<fat_core::Error> for Error {
    fn from(error: fat_core::Error) -> Self {
        let kind = match error {
            fat_core::Error::NotFound(_) => ErrorKind::NotFound,
            fat_core::Error::NotFat(_) => ErrorKind::NoVolume,
            fat_core::Error::Damaged(_) => ErrorKind::Damaged,
            fat_core::Error::Refused { .. } => ErrorKind::Refused,
            fat_core::Error::Cancelled => ErrorKind::Cancelled,
            _ => ErrorKind::Io,
        };
        Self::of(kind, Code::of_core(&error), Cause::Core(error))
    }
}

#[doc(hidden)]
impl From<fat_disk::Error> for Error {
    fn from(error: fat_disk::Error) -> Self {
        let code = Code::of_disk(&error);
        let kind = if code == Code::Cancelled { ErrorKind::Cancelled } else { ErrorKind::Io };
        Self::of(kind, code, Cause::Disk(error))
    }
}

impl From<io::Error> for Error {
    fn from(cause: io::Error) -> Self {
        match cause.downcast::<Self>() {
            Ok(own) => own,
            Err(cause) => Self::of(ErrorKind::Io, Code::of_io(&cause), Cause::Io(cause)),
        }
    }
}

impl From<Error> for io::Error {
    fn from(error: Error) -> Self {
        let by_kind = match error.kind() {
            ErrorKind::NotFound => io::ErrorKind::NotFound,
            ErrorKind::NoVolume | ErrorKind::Damaged => io::ErrorKind::InvalidData,
            ErrorKind::ReadOnly => io::ErrorKind::ReadOnlyFilesystem,
            ErrorKind::Refused => io::ErrorKind::InvalidInput,
            // Readers and writers try again after `Interrupted`, so a cancellation must not have that kind.
            ErrorKind::Io | ErrorKind::Cancelled => io::ErrorKind::Other,
        };
        Self::new(error.0.code.io_kind().unwrap_or(by_kind), error)
    }
}
