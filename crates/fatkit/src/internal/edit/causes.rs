//! Gives a code to each refusal of an [`Edit`]. The edit words its refusals only for people, so it is asked afterwards
//! what the path is.

use fat_core::{Edit, Plan, System};

use super::{WhenTight, split_path};
use crate::internal::Code;
use crate::{Error, Result};

/// What a command needs its path to be.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Wanted {
    File,
    Directory,
    Either,
}

/// Gives `error` its code, if it is a refusal that the state of `path` explains.
pub(crate) fn classify(edit: &mut Edit, path: &str, wanted: Wanted, error: impl Into<Error>) -> Error {
    let error: Error = error.into();
    if error.typed_code() != Code::Refused {
        return error;
    }
    let (parent, _) = split_path(path);
    let code = match (edit.is_directory(path), wanted) {
        (Err(fat_core::Error::Refused { .. }), _) => Code::NotADirectory,
        (Ok(Some(true)), Wanted::File) => Code::IsADirectory,
        (Ok(Some(false)), Wanted::Directory) => Code::AlreadyExists,
        (Ok(None), Wanted::File | Wanted::Either) if matches!(edit.is_directory(parent), Ok(None)) => Code::NotFound,
        _ => Code::Refused,
    };
    error.with_code(code)
}

pub(crate) fn make_directory(edit: &mut Edit, path: &str) -> Result<()> {
    edit.make_directory(path).map_err(|error| classify(edit, path, Wanted::Directory, error))
}

/// Whether a path is a file, or a directory with nothing in it.
pub(crate) fn is_empty(edit: &mut Edit, path: &str) -> Result<bool> {
    edit.is_empty(path).map_err(|error| classify(edit, path, Wanted::Either, error))
}

pub(crate) fn rename(edit: &mut Edit, from: &str, to: &str) -> Result<()> {
    let Err(error) = edit.rename(from, to) else { return Ok(()) };
    let error = classify(edit, from, Wanted::Either, error);
    let error = classify(edit, to, Wanted::Either, error);
    if error.typed_code() != Code::Refused {
        return Err(error);
    }
    let (_, name) = split_path(from);
    let new_path = if matches!(edit.is_directory(to), Ok(Some(true))) { format!("{to}/{name}") } else { to.into() };
    let is_taken = edit.spelling(&new_path).is_some_and(|other| Some(other) != edit.spelling(from));
    Err(if is_taken { error.with_code(Code::AlreadyExists) } else { error })
}

/// Settles where everything goes.
pub(crate) fn plan(edit: Edit, when_tight: WhenTight) -> Result<Plan> {
    // By now the names and sizes are known to be allowed. Only the relatives of FAT also limit whole paths.
    let can_lack_only_room = matches!(edit.system(), System::Fat12 | System::Fat16 | System::Fat32 | System::ExFat);
    edit.plan(when_tight == WhenTight::RemoveOldFirst).map_err(|error| match error {
        fat_core::Error::Refused { .. } if can_lack_only_room => Error::from(error).with_code(Code::NoSpace),
        other => other.into(),
    })
}
