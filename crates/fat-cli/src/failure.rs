//! Errors as users see them: what, where, and what to try.

use anyhow::Error;

/// An error that says what to try instead.
pub fn refusal(problem: impl Into<String>, advice: impl Into<String>) -> Error {
    fat_core::Error::Refused { problem: problem.into(), advice: advice.into() }.into()
}

/// For a medium on which no volume is found.
pub(crate) const RECOVERY_ADVICE: &str =
    "fatdump recover TARGET DIR; nothing was written and the files may still be there, so do not format it";

pub(crate) fn advice(error: &Error) -> Option<&str> {
    match error.downcast_ref() {
        Some(fat_core::Error::Refused { advice, .. }) => Some(advice),
        Some(fat_core::Error::NotFat(_)) => Some(RECOVERY_ADVICE),
        Some(fat_core::Error::NotFound(_)) => Some("fatdump ls -R, to see what there is"),
        _ => error.downcast_ref::<fat_disk::Error>()?.advice(),
    }
}

/// Whether the user stopped the run.
pub fn is_cancellation(error: &Error) -> bool {
    matches!(error.downcast_ref(), Some(fat_core::Error::Cancelled)) || crate::interrupt::is_requested()
}

/// Whether the target could not even be opened.
pub fn is_unopenable(error: &Error) -> bool {
    error.downcast_ref::<fat_disk::Error>().is_some_and(fat_disk::Error::is_unopenable)
}
