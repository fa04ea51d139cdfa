//! How long work reports progress and learns that it should stop.

use crate::error::{Error, Result};

/// Watches long work. `()` is an observer that does nothing.
pub trait Observer {
    /// Reports that `done` of the `total` units of `task` are finished.
    fn progress(&self, _task: &'static str, _done: u64, _total: u64) {}

    /// Reports the number of files found so far, in work whose progress counts bytes.
    fn found(&self, _files: u64) {}

    /// Whether to stop at the next safe point, with [`Error::Cancelled`].
    fn is_cancelled(&self) -> bool {
        false
    }
}

impl Observer for () {}

/// Reports progress at a point where the work can safely stop. Fails if the observer asks it to.
pub(crate) fn tick(observer: &dyn Observer, task: &'static str, done: u64, total: u64) -> Result<()> {
    observer.progress(task, done, total);
    if observer.is_cancelled() { Err(Error::Cancelled) } else { Ok(()) }
}
