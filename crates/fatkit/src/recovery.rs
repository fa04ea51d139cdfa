//! Brings back deleted and lost files.

use std::path::{Path, PathBuf};

use crate::error::Result;
use crate::internal::recover::{self, Group, RecoverRequest};
use crate::observer::{Observer, SharedObserver};

/// A search for the files of a card or image, deleted and lost ones too. It works after a format, and only reads.
///
/// ```no_run
/// for file in fatkit::Recovery::new("/dev/sdb").file_type("photos").save_to("rescued")? {
///     println!("{:?}: {}", file.verdict, file.path.display());
/// }
/// # Ok::<(), std::io::Error>(())
/// ```
#[derive(Clone, Debug)]
#[must_use = "nothing is searched before save_to is called"]
pub struct Recovery {
    request: RecoverRequest,
    observer: SharedObserver,
}

/// One file that a [`Recovery`] has saved.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct RecoveredFile {
    /// Where it is saved, relative to the folder.
    pub path: PathBuf,
    /// The path that it had on the volume, if that is known.
    pub old_path: Option<String>,
    /// Its size in bytes.
    pub size: u64,
    /// How far it can be trusted.
    pub verdict: Verdict,
}

/// How far a recovered file can be trusted. The files of each verdict but the first are saved in a folder
/// of its name.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Verdict {
    /// It is proven or verified, and has its old path.
    Sure,
    /// It is verified, but its name is lost.
    Nameless,
    /// It is a guess that nothing could verify.
    Unsure,
    /// It is partly overwritten or unreadable.
    Damaged,
    /// It was never finished, and is completed as far as possible.
    Rebuilt,
}

impl Recovery {
    /// A search of all of an image file or a block device.
    pub fn new(target: impl AsRef<Path>) -> Self {
        let request = RecoverRequest { target: target.as_ref().into(), ..RecoverRequest::default() };
        Self { request, observer: SharedObserver::default() }
    }

    /// Saves only files of this type, and of those that other calls name: `photos`, `videos`, `audio`, `documents`, or
    /// an extension such as `jpg`.
    pub fn file_type(mut self, name: &str) -> Self {
        self.request.types.push(name.into());
        self
    }

    /// Has `observer` follow the work. A file that cannot be saved whole is a [problem](crate::Level::Problem) to it.
    pub fn observer(self, observer: impl Observer + 'static) -> Self {
        Self { observer: SharedObserver::new(observer), ..self }
    }

    /// Searches, and saves the files in a folder, which is made if necessary. Returns those that are there now.
    ///
    /// No file is ever replaced. What an earlier run has saved is kept, so a second run goes on where that stopped.
    ///
    /// # Errors
    ///
    /// Fails with the code `same-storage` if the folder lies on the target, and with `no-space` if it has no room for
    /// the files. Nothing is written in these cases. It also fails for an unknown type, and if the observer cancels.
    pub fn save_to(&self, folder: impl AsRef<Path>) -> Result<Vec<RecoveredFile>> {
        let request = RecoverRequest { folder: Some(folder.as_ref().into()), ..self.request.clone() };
        let outcome = recover::recover(&request, &self.observer)?;
        let convert = |chosen: recover::Chosen| RecoveredFile {
            old_path: recover::old_path(&chosen.file),
            path: chosen.path,
            size: chosen.size,
            verdict: match chosen.group {
                Group::Sure => Verdict::Sure,
                Group::Nameless => Verdict::Nameless,
                Group::Unsure => Verdict::Unsure,
                Group::Damaged => Verdict::Damaged,
                Group::Rebuilt => Verdict::Rebuilt,
            },
        };
        Ok(outcome.files.into_iter().map(convert).collect())
    }
}
