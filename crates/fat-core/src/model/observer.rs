//! How long work reports progress and learns that it should stop.

use crate::error::{Error, Result};

/// Watches long work. `()` is an observer that does nothing.
pub trait Observer {
    /// `done` of `total` units of `task` are after us.
    fn progress(&self, _task: &'static str, _done: u64, _total: u64) {}

    /// So many files have been found, in work whose progress counts bytes.
    fn found(&self, _files: u64) {}

    /// Whether to stop at the next safe point, with [`Error::Cancelled`].
    fn is_cancelled(&self) -> bool {
        false
    }
}

impl Observer for () {}

/// Marks a safe point.
pub(crate) fn tick(observer: &dyn Observer, task: &'static str, done: u64, total: u64) -> Result<()> {
    observer.progress(task, done, total);
    if observer.is_cancelled() { Err(Error::Cancelled) } else { Ok(()) }
}
