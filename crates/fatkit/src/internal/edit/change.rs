//! The changes that an edit can make, as data.

use std::ffi::OsString;
use std::path::PathBuf;

/// One change, and where it comes from.
#[derive(Clone, Debug)]
pub struct Step {
    /// The file and the line of a batch, for messages.
    pub origin: Option<String>,
    pub change: Change,
}

/// A source is a path of the host, where `-` is the standard input. All other paths are on the volume.
#[derive(Clone, Debug)]
pub enum Change {
    /// Copies as `cp -r` does.
    Put {
        sources: Vec<PathBuf>,
        destination: String,
    },
    /// Adds each source to the end of its file.
    Append {
        sources: Vec<PathBuf>,
        destination: String,
    },
    /// Passes a file through a program.
    Filter {
        path: String,
        program: OsString,
        arguments: Vec<OsString>,
    },
    MakeDirectories {
        paths: Vec<String>,
    },
    /// Wildcards match where no name does.
    Remove {
        paths: Vec<String>,
        options: RemoveOptions,
    },
    Move {
        from: String,
        to: String,
    },
    Touch {
        paths: Vec<String>,
    },
    /// The attributes are given by the letters `rhsa`.
    SetAttributes {
        paths: Vec<String>,
        set: String,
        clear: String,
    },
    /// Makes a directory match a source. With `delete`, what the source lacks is removed.
    Sync {
        source: PathBuf,
        destination: String,
        delete: bool,
    },
}

#[derive(Clone, Copy, Debug, Default)]
pub struct RemoveOptions {
    pub recursive: bool,
    pub ignore_missing: bool,
    /// Whether the contents and the names are overwritten with zeros.
    pub wipe: bool,
}
