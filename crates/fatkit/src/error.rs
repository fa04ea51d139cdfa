//! The one error type.

use std::{fmt, io};

/// The result of anything in this crate that can fail.
pub type Result<T> = std::result::Result<T, Error>;

/// The kinds of [`Error`] that a program may want to tell apart.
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
}

/// Why an operation failed. It converts to [`io::Error`], so `?` works in a function that returns [`io::Result`].
#[derive(Debug)]
pub struct Error {
    kind: ErrorKind,
    message: String,
}

impl Error {
    pub(crate) fn new(kind: ErrorKind, message: impl fmt::Display) -> Self {
        Self { kind, message: format!("{message:#}") }
    }

    /// For `map_err`.
    pub(crate) fn io(cause: impl fmt::Display) -> Self {
        Self::new(ErrorKind::Io, cause)
    }

    /// For `map_err`. It is no `From`, because that would make the inner crate a part of this API.
    pub(crate) fn core(error: fat_core::Error) -> Self {
        let kind = match error {
            fat_core::Error::NotFound(_) => ErrorKind::NotFound,
            fat_core::Error::NotFat(_) => ErrorKind::NoVolume,
            fat_core::Error::Damaged(_) => ErrorKind::Damaged,
            fat_core::Error::Refused { .. } => ErrorKind::Refused,
            _ => ErrorKind::Io,
        };
        Self::new(kind, error)
    }

    /// What kind of failure it is.
    pub fn kind(&self) -> ErrorKind {
        self.kind
    }
}

impl fmt::Display for Error {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.write_str(&self.message)
    }
}

impl std::error::Error for Error {}

impl From<Error> for io::Error {
    fn from(error: Error) -> Self {
        let kind = match error.kind {
            ErrorKind::NotFound => io::ErrorKind::NotFound,
            ErrorKind::NoVolume | ErrorKind::Damaged => io::ErrorKind::InvalidData,
            ErrorKind::ReadOnly => io::ErrorKind::ReadOnlyFilesystem,
            ErrorKind::Refused => io::ErrorKind::InvalidInput,
            ErrorKind::Io => io::ErrorKind::Other,
        };
        Self::new(kind, error)
    }
}
