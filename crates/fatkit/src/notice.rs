//! What a job has to say, beside its result.

use std::fmt;

use crate::internal::Hint;

/// How much a [`Notice`] matters.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Level {
    /// It tells what the job is doing, or what it has chosen.
    Info,
    /// The job goes on, but its result may not be what was expected.
    Warning,
    /// One file or directory could not be read or written whole. The job goes on with the others.
    Problem,
}

/// Something that a job tells its [`Observer`](crate::Observer). Its `Display` gives the path and the message.
#[derive(Clone, Debug)]
pub struct Notice {
    level: Level,
    code: &'static str,
    path: Option<String>,
    message: String,
    hint: Option<Hint>,
}

impl Notice {
    pub(crate) fn info(code: &'static str, message: impl Into<String>) -> Self {
        Self { level: Level::Info, code, path: None, message: message.into(), hint: None }
    }

    pub(crate) fn warning(code: &'static str, message: impl Into<String>) -> Self {
        Self { level: Level::Warning, ..Self::info(code, message) }
    }

    pub(crate) fn problem(code: &'static str, path: &str, message: impl Into<String>) -> Self {
        Self { level: Level::Problem, path: Some(path.into()), ..Self::info(code, message) }
    }

    pub(crate) fn with_hint(self, hint: Hint) -> Self {
        Self { hint: Some(hint), ..self }
    }

    /// How much it matters.
    pub fn level(&self) -> Level {
        self.level
    }

    /// A code that stays the same in later releases, such as `partition-chosen`.
    pub fn code(&self) -> &'static str {
        self.code
    }

    /// The file or directory that a [problem](Level::Problem) concerns.
    pub fn path(&self) -> Option<&str> {
        self.path.as_deref()
    }

    /// What it says, in plain words. The wording can change.
    pub fn message(&self) -> &str {
        &self.message
    }

    #[doc(hidden)]
    pub fn hint(&self) -> Option<Hint> {
        self.hint
    }
}

impl fmt::Display for Notice {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        if let Some(path) = &self.path {
            write!(formatter, "{path}: ")?;
        }
        formatter.write_str(&self.message)
    }
}
