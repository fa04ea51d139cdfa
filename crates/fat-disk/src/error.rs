//! The one error type of this crate.

use std::io;
use std::panic::AssertUnwindSafe;
use std::path::Path;

/// The result of anything in this crate that can fail.
pub type Result<T> = std::result::Result<T, Error>;

/// What went wrong with a file or device, and what to try.
#[derive(Debug, thiserror::Error)]
#[error("{message}")]
pub struct Error {
    message: String,
    advice: Option<String>,
    reason: Reason,
    /// The message includes it, so it is no `source`, which programs would print once more.
    io_cause: AssertUnwindSafe<Option<io::Error>>,
    is_unopenable: bool,
}

/// Why an operation failed, for decisions that must not depend on the wording of a message.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Reason {
    /// Another program has the target locked.
    Locked,
    /// The target is mounted.
    Mounted,
    /// The target cannot be changed.
    ReadOnly,
    /// The target is too small.
    NoRoom,
    /// A container is corrupt or cut short.
    CorruptContainer,
    /// The observer asked to stop.
    Cancelled,
    /// The system reported a failure.
    Io,
    /// Any other request that cannot be met.
    Refused,
}

impl Error {
    fn of(message: String, advice: Option<String>, reason: Reason) -> Self {
        Self { message, advice, reason, io_cause: AssertUnwindSafe(None), is_unopenable: false }
    }

    pub(crate) fn new(path: &Path, problem: impl std::fmt::Display, advice: impl Into<String>) -> Self {
        Self::of(format!("{}: {problem}", path.display()), Some(advice.into()), Reason::Refused)
    }

    pub(crate) fn locked(path: &Path) -> Self {
        let problem = "another program, such as a virtual machine, has it locked";
        Self::new(path, problem, "again when that has finished").because(Reason::Locked)
    }

    pub(crate) fn mounted(path: &Path, point: &Path) -> Self {
        let point = point.display();
        Self::new(path, format!("it is mounted on {point}"), format!("umount {point}")).because(Reason::Mounted)
    }

    /// For `map_err`: `action` completes "cannot ...".
    pub(crate) fn io<'a>(path: &'a Path, action: &'a str) -> impl Fn(io::Error) -> Self + 'a {
        move |cause| {
            let advice = (cause.kind() == io::ErrorKind::StorageFull).then(|| "freeing some space".into());
            Self::of(format!("{}: cannot {action}: {cause}", path.display()), advice, Reason::Io).caused_by(cause)
        }
    }

    pub(crate) fn of_core(path: &Path, error: fat_core::Error) -> Self {
        let message = format!("{}: {error}; nothing was written", path.display());
        match error {
            fat_core::Error::Refused { advice, .. } => Self::of(message, Some(advice), Reason::Refused),
            fat_core::Error::Cancelled => Self::of(message, None, Reason::Cancelled),
            fat_core::Error::Storage { cause, .. } | fat_core::Error::Flush(cause) => {
                Self::of(message, None, Reason::Io).caused_by(cause)
            }
            _ => Self::of(message, None, Reason::Refused),
        }
    }

    pub(crate) fn because(self, reason: Reason) -> Self {
        Self { reason, ..self }
    }

    pub(crate) fn caused_by(self, cause: io::Error) -> Self {
        let reason = if Special::of(&cause) == Some(Special::Cancelled) { Reason::Cancelled } else { Reason::Io };
        Self { reason, io_cause: AssertUnwindSafe(Some(cause)), ..self }
    }

    pub(crate) fn unopenable(self) -> Self {
        Self { is_unopenable: true, ..self }
    }

    /// The way out, if there is a known one.
    pub fn advice(&self) -> Option<&str> {
        self.advice.as_deref()
    }

    /// Whether another program has the target locked, so that a later attempt can work.
    pub fn is_locked(&self) -> bool {
        self.reason == Reason::Locked
    }

    /// Whether the target could not even be opened.
    pub fn is_unopenable(&self) -> bool {
        self.is_unopenable
    }

    /// Why it failed.
    #[doc(hidden)]
    pub fn reason(&self) -> Reason {
        self.reason
    }

    /// What the system or the container reported, if that is the cause.
    #[doc(hidden)]
    pub fn io_cause(&self) -> Option<&io::Error> {
        self.io_cause.as_ref()
    }
}

/// The failures inside an [`io::Error`] that must be told from others of the same kind.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub(crate) enum Special {
    #[error("cancelled")]
    Cancelled,
    /// This is the one kind of damage to a container that has a repair.
    #[error("a cluster is in use more often than its refcount says, so a change could destroy files")]
    LowRefcount,
}

impl Special {
    pub fn of(cause: &io::Error) -> Option<Self> {
        cause.get_ref()?.downcast_ref().copied()
    }
}

/// An [`io::Error`] that can be reported again and again.
pub(crate) struct KeptFailure {
    pub kind: io::ErrorKind,
    special: Option<Special>,
    text: String,
}

impl KeptFailure {
    pub fn new(cause: &io::Error) -> Self {
        Self { kind: cause.kind(), special: Special::of(cause), text: cause.to_string() }
    }

    pub fn to_io_error(&self) -> io::Error {
        match self.special {
            Some(special) => io::Error::new(self.kind, special),
            None => io::Error::new(self.kind, self.text.as_str()),
        }
    }
}

/// It does not have the kind `Interrupted`, on which readers try again.
pub(crate) fn cancelled() -> io::Error {
    io::Error::other(Special::Cancelled)
}
