//! The one error type of this crate.

use std::io;
use std::path::Path;

/// The result of anything in this crate that can fail.
pub type Result<T> = std::result::Result<T, Error>;

/// What went wrong with a file or device, and what to try.
#[derive(Debug, thiserror::Error)]
#[error("{message}")]
pub struct Error {
    message: String,
    advice: Option<String>,
    is_unopenable: bool,
}

impl Error {
    pub(crate) fn new(path: &Path, problem: impl std::fmt::Display, advice: impl Into<String>) -> Self {
        Self { message: format!("{}: {problem}", path.display()), advice: Some(advice.into()), is_unopenable: false }
    }

    /// For `map_err`: `action` completes "cannot ...".
    pub(crate) fn io<'a>(path: &'a Path, action: &'a str) -> impl Fn(io::Error) -> Self + 'a {
        move |cause| Self {
            message: format!("{}: cannot {action}: {cause}", path.display()),
            advice: (cause.kind() == io::ErrorKind::StorageFull).then(|| "freeing some space".into()),
            is_unopenable: false,
        }
    }

    pub(crate) fn of_core(path: &Path, error: fat_core::Error) -> Self {
        let advice = if let fat_core::Error::Refused { advice, .. } = &error { Some(advice.clone()) } else { None };
        Self { message: format!("{}: {error}; nothing was written", path.display()), advice, is_unopenable: false }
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
        self.message.ends_with(LOCKED)
    }

    /// Whether the target could not even be opened.
    pub fn is_unopenable(&self) -> bool {
        self.is_unopenable
    }
}

pub(crate) const LOCKED: &str = "another program, such as a virtual machine, has it locked";
pub(crate) const CANCELLED: &str = "cancelled";

/// Not `Interrupted`, on which readers try again.
pub(crate) fn cancelled() -> io::Error {
    io::Error::other(CANCELLED)
}
