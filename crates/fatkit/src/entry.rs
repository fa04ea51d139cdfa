//! What a directory says about the files and directories in it.

use std::time::SystemTime;

use fat_core::Node;

use crate::internal::Clock;

/// A flag that a file or directory can have.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Attribute {
    /// It is not meant to be changed. This library changes it all the same.
    ReadOnly,
    /// File managers do not show it.
    Hidden,
    /// It belongs to the operating system.
    System,
    /// It has changed since the last backup.
    Archive,
}

impl Attribute {
    /// The letter by which `fat-core` knows it.
    pub(crate) fn letter(self) -> &'static str {
        match self {
            Self::ReadOnly => "r",
            Self::Hidden => "h",
            Self::System => "s",
            Self::Archive => "a",
        }
    }
}

/// The size, kind and times of a file or directory.
#[derive(Clone, Debug)]
pub struct Metadata(pub(crate) Node);

impl Metadata {
    /// Whether it is a directory.
    pub fn is_dir(&self) -> bool {
        self.0.is_directory()
    }

    /// Whether it is a file.
    pub fn is_file(&self) -> bool {
        !self.is_dir()
    }

    /// The size in bytes; 0 for a directory.
    #[expect(clippy::len_without_is_empty, reason = "std::fs::Metadata has none")]
    pub fn len(&self) -> u64 {
        self.0.size()
    }

    /// Whether the read-only attribute is set.
    pub fn is_read_only(&self) -> bool {
        self.0.is_read_only()
    }

    /// Whether this attribute is set.
    pub fn has_attribute(&self, attribute: Attribute) -> bool {
        self.0.attributes().contains(attribute.letter())
    }

    /// When it was last read, if that is recorded. FAT records only the day.
    pub fn accessed(&self) -> Option<SystemTime> {
        self.0.accessed().and_then(Clock::instant_of)
    }

    /// When it was last written, if that is recorded. A time without a zone is taken as local time.
    pub fn modified(&self) -> Option<SystemTime> {
        self.0.modified().and_then(Clock::instant_of)
    }

    /// When it was created, if that is recorded.
    pub fn created(&self) -> Option<SystemTime> {
        self.0.created().and_then(Clock::instant_of)
    }
}

/// One file or directory that [`Volume::read_dir`](crate::Volume::read_dir) found.
#[derive(Clone, Debug)]
pub struct DirEntry {
    pub(crate) path: String,
    pub(crate) metadata: Metadata,
}

impl DirEntry {
    /// Its name. That is always one harmless path component: control characters, slashes, `.` and `..` come as `\xNN`.
    pub fn file_name(&self) -> &str {
        self.metadata.0.name()
    }

    /// Its path from the root of the volume.
    pub fn path(&self) -> &str {
        &self.path
    }

    /// Its size, kind and times.
    pub fn metadata(&self) -> &Metadata {
        &self.metadata
    }
}
