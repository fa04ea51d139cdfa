//! The stable codes of errors. docs/json.md lists them.

use std::io;

use fat_disk::Reason;

/// Why an operation failed. The text of a code never changes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Code {
    NotFound,
    AlreadyExists,
    IsADirectory,
    NotADirectory,
    DirectoryNotEmpty,
    NoSpace,
    PermissionDenied,
    ReadOnly,
    /// The target is mounted, or another program has locked it.
    InUse,
    NoVolume,
    SeveralVolumes,
    Damaged,
    /// A container or a checksum shows that an image is not whole.
    CorruptImage,
    /// An output would overwrite its own source.
    SameStorage,
    /// The target is not blank, and nobody has agreed to overwrite it.
    ConsentNeeded,
    /// The filesystem cannot hold some of the files.
    UnsupportedFiles,
    /// A text file, such as a layout or a batch, has a mistake.
    Syntax,
    /// A change stopped after its first write.
    Incomplete,
    Cancelled,
    /// Any other request that cannot be met.
    Refused,
    /// Any other failure to open, read or write.
    Io,
}

impl Code {
    pub fn as_str(self) -> &'static str {
        match self {
            Self::NotFound => "not-found",
            Self::AlreadyExists => "already-exists",
            Self::IsADirectory => "is-a-directory",
            Self::NotADirectory => "not-a-directory",
            Self::DirectoryNotEmpty => "directory-not-empty",
            Self::NoSpace => "no-space",
            Self::PermissionDenied => "permission-denied",
            Self::ReadOnly => "read-only",
            Self::InUse => "in-use",
            Self::NoVolume => "no-volume",
            Self::SeveralVolumes => "several-volumes",
            Self::Damaged => "damaged",
            Self::CorruptImage => "corrupt-image",
            Self::SameStorage => "same-storage",
            Self::ConsentNeeded => "consent-needed",
            Self::UnsupportedFiles => "unsupported-files",
            Self::Syntax => "syntax",
            Self::Incomplete => "incomplete",
            Self::Cancelled => "cancelled",
            Self::Refused => "refused",
            Self::Io => "io",
        }
    }

    /// The kind that `std::fs` has for the same cause, if it has one.
    pub(crate) fn io_kind(self) -> Option<io::ErrorKind> {
        match self {
            Self::NotFound => Some(io::ErrorKind::NotFound),
            Self::AlreadyExists | Self::ConsentNeeded => Some(io::ErrorKind::AlreadyExists),
            Self::IsADirectory => Some(io::ErrorKind::IsADirectory),
            Self::NotADirectory => Some(io::ErrorKind::NotADirectory),
            Self::DirectoryNotEmpty => Some(io::ErrorKind::DirectoryNotEmpty),
            Self::NoSpace => Some(io::ErrorKind::StorageFull),
            Self::PermissionDenied => Some(io::ErrorKind::PermissionDenied),
            Self::ReadOnly => Some(io::ErrorKind::ReadOnlyFilesystem),
            Self::InUse => Some(io::ErrorKind::ResourceBusy),
            Self::CorruptImage => Some(io::ErrorKind::InvalidData),
            _ => None,
        }
    }

    pub fn of_io(cause: &io::Error) -> Self {
        match cause.kind() {
            io::ErrorKind::NotFound => Self::NotFound,
            io::ErrorKind::AlreadyExists => Self::AlreadyExists,
            io::ErrorKind::IsADirectory => Self::IsADirectory,
            io::ErrorKind::NotADirectory => Self::NotADirectory,
            io::ErrorKind::DirectoryNotEmpty => Self::DirectoryNotEmpty,
            io::ErrorKind::StorageFull | io::ErrorKind::QuotaExceeded => Self::NoSpace,
            io::ErrorKind::PermissionDenied => Self::PermissionDenied,
            io::ErrorKind::ReadOnlyFilesystem => Self::ReadOnly,
            io::ErrorKind::ResourceBusy => Self::InUse,
            _ => Self::Io,
        }
    }

    pub fn of_core(error: &fat_core::Error) -> Self {
        match error {
            fat_core::Error::Storage { cause, .. } | fat_core::Error::Flush(cause) => Self::of_io(cause),
            fat_core::Error::NotFound(_) => Self::NotFound,
            fat_core::Error::NotFat(_) => Self::NoVolume,
            fat_core::Error::Damaged(_) => Self::Damaged,
            fat_core::Error::Refused { .. } => Self::Refused,
            fat_core::Error::Cancelled => Self::Cancelled,
            _ => Self::Io,
        }
    }

    pub fn of_disk(error: &fat_disk::Error) -> Self {
        match error.reason() {
            Reason::Locked | Reason::Mounted => Self::InUse,
            Reason::ReadOnly => Self::ReadOnly,
            Reason::NoRoom => Self::NoSpace,
            Reason::CorruptContainer => Self::CorruptImage,
            Reason::Cancelled => Self::Cancelled,
            Reason::Io => error.io_cause().map_or(Self::Io, Self::of_io),
            Reason::Refused => Self::Refused,
        }
    }
}
