//! Errors as users see them: what, where, and what to try.

use anyhow::Error;
use fatkit::internal::{Cause, Code};

use crate::advice::{RECOVERY_ADVICE, advice_text, problem_text};

/// An error that says what to try instead.
pub fn refusal(problem: impl Into<String>, advice: impl Into<String>) -> Error {
    fat_core::Error::Refused { problem: problem.into(), advice: advice.into() }.into()
}

/// The whole message, with all that was being done.
pub(crate) fn message_of(error: &Error) -> String {
    let mut parts = Vec::new();
    for link in error.chain() {
        let Some(own) = link.downcast_ref::<fatkit::Error>() else {
            parts.push(link.to_string());
            continue;
        };
        parts.extend(own.contexts().iter().rev().cloned());
        parts.push(own.advice().and_then(problem_text).unwrap_or_else(|| own.root_cause().to_string()));
        // The library's message includes that of its source.
        break;
    }
    parts.join(": ")
}

/// What to try after an error.
pub(crate) fn advice_for(error: &Error) -> Option<String> {
    if let Some(advice) = error.downcast_ref().and_then(fatkit::Error::advice) {
        return Some(advice_text(advice));
    }
    let text = match core_error(error) {
        Some(fat_core::Error::Refused { advice, .. }) => advice,
        Some(fat_core::Error::NotFat(_)) => RECOVERY_ADVICE,
        Some(fat_core::Error::NotFound(_)) => "fatdump ls -R, to see what there is",
        _ => disk_error(error)?.advice()?,
    };
    Some(text.into())
}

/// The stable code of an error, for `--json`.
pub(crate) fn code_of(error: &Error) -> Code {
    if is_cancellation(error) {
        Code::Cancelled
    } else if let Some(own) = error.downcast_ref::<fatkit::Error>() {
        own.typed_code()
    } else if let Some(core) = error.downcast_ref() {
        Code::of_core(core)
    } else if let Some(disk) = error.downcast_ref() {
        Code::of_disk(disk)
    } else {
        error.downcast_ref().map_or(Code::Refused, Code::of_io)
    }
}

fn core_error(error: &Error) -> Option<&fat_core::Error> {
    match error.downcast_ref().map(fatkit::Error::root_cause) {
        Some(Cause::Core(core)) => Some(core),
        _ => error.downcast_ref(),
    }
}

fn disk_error(error: &Error) -> Option<&fat_disk::Error> {
    match error.downcast_ref().map(fatkit::Error::root_cause) {
        Some(Cause::Disk(disk)) => Some(disk),
        _ => error.downcast_ref(),
    }
}

/// Whether the user stopped the run.
pub fn is_cancellation(error: &Error) -> bool {
    matches!(core_error(error), Some(fat_core::Error::Cancelled)) || crate::interrupt::is_requested()
}

/// Whether the target could not even be opened.
pub fn is_unopenable(error: &Error) -> bool {
    disk_error(error).is_some_and(fat_disk::Error::is_unopenable)
}

/// Whether another program has the target locked, so that a later attempt can work.
#[doc(hidden)]
pub fn is_locked(error: &Error) -> bool {
    disk_error(error).is_some_and(fat_disk::Error::is_locked)
}
