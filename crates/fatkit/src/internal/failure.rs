//! How the jobs build their errors.

use std::{fmt, io};

use super::{Advice, Code};
use crate::{Error, ErrorKind, Result};

/// What lies at the root of an [`Error`].
#[derive(Debug)]
pub enum Cause {
    /// This crate cannot meet a request, and knows what could be tried.
    Refusal {
        problem: String,
        advice: Advice,
    },
    Message(String),
    Core(fat_core::Error),
    Disk(fat_disk::Error),
    Io(io::Error),
}

impl fmt::Display for Cause {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Refusal { problem: text, .. } | Self::Message(text) => formatter.write_str(text),
            Self::Core(error) => error.fmt(formatter),
            Self::Disk(error) => error.fmt(formatter),
            Self::Io(error) => error.fmt(formatter),
        }
    }
}

/// A request that cannot be met, for a reason that has no code of its own.
pub fn refusal(problem: impl Into<String>, advice: impl Into<Advice>) -> Error {
    Code::Refused.refusal(problem, advice)
}

impl Code {
    /// A request that cannot be met, for the reason that this code stands for.
    pub fn refusal(self, problem: impl Into<String>, advice: impl Into<Advice>) -> Error {
        Error::of(ErrorKind::Refused, self, Cause::Refusal { problem: problem.into(), advice: advice.into() })
    }
}

/// Adds to an error what was being done.
pub(crate) trait Context<T> {
    fn context(self, context: impl Into<String>) -> Result<T>;

    fn with_context(self, context: impl FnOnce() -> String) -> Result<T>;
}

impl<T, E: Into<Error>> Context<T> for std::result::Result<T, E> {
    fn context(self, context: impl Into<String>) -> Result<T> {
        self.map_err(|error| error.into().context(context))
    }

    fn with_context(self, context: impl FnOnce() -> String) -> Result<T> {
        self.map_err(|error| error.into().context(context()))
    }
}
