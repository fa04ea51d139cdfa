//! How a program follows long work, and stops it.

use std::fmt;
use std::panic::AssertUnwindSafe;
use std::sync::Arc;

use crate::internal::Supervisor;
use crate::notice::Notice;

/// How far one step of a job has come.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Progress {
    /// The step, in words for people, such as `Copying files`.
    pub task: &'static str,
    /// How much of it is done. The unit depends on the step.
    pub done: u64,
    /// How much there is to do, in the same unit.
    pub total: u64,
}

/// Follows a job. The library prints nothing and handles no signals, so this is the only way in which it reports.
///
/// Each method does nothing by default. The methods are called often, on the thread that does the work.
pub trait Observer: Send + Sync {
    /// The job has come further.
    fn progress(&self, _progress: Progress) {}

    /// The job has something to say that is no error.
    fn notice(&self, _notice: &Notice) {}

    /// Whether to stop at the next point where that is safe. The job then fails with
    /// [`ErrorKind::Cancelled`](crate::ErrorKind::Cancelled).
    fn is_cancelled(&self) -> bool {
        false
    }
}

impl<T: Observer + ?Sized> Observer for Arc<T> {
    fn progress(&self, progress: Progress) {
        (**self).progress(progress);
    }

    fn notice(&self, notice: &Notice) {
        (**self).notice(notice);
    }

    fn is_cancelled(&self) -> bool {
        (**self).is_cancelled()
    }
}

/// The observer of a program, if it has set one, in the form that the jobs take.
#[derive(Default)]
pub(crate) struct SharedObserver(AssertUnwindSafe<Option<Arc<dyn Observer>>>);

impl SharedObserver {
    pub fn new(observer: impl Observer + 'static) -> Self {
        Self(AssertUnwindSafe(Some(Arc::new(observer))))
    }

    fn get(&self) -> Option<&dyn Observer> {
        self.0.as_deref()
    }
}

impl Clone for SharedObserver {
    fn clone(&self) -> Self {
        Self(AssertUnwindSafe(Option::clone(&self.0)))
    }
}

impl fmt::Debug for SharedObserver {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.write_str(if self.get().is_some() { "Some(..)" } else { "None" })
    }
}

impl fat_core::Observer for SharedObserver {
    fn progress(&self, task: &'static str, done: u64, total: u64) {
        if let Some(observer) = self.get() {
            observer.progress(Progress { task, done, total });
        }
    }

    fn is_cancelled(&self) -> bool {
        self.get().is_some_and(Observer::is_cancelled)
    }
}

impl Supervisor for SharedObserver {
    fn notice(&self, notice: Notice) {
        if let Some(observer) = self.get() {
            observer.notice(&notice);
        }
    }

    fn shows_progress(&self) -> bool {
        self.get().is_some()
    }
}
