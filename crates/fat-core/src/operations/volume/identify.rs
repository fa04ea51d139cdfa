//! Tells which dialect a volume has, and hands each request to it.

use crate::dialects::DIALECTS;
use crate::error::{Error, Result};
use crate::model::dialect::Dialect;
use crate::model::entry::code_page::CodePage;
use crate::model::entry::time::Timestamp;
use crate::model::layout::Origin;
use crate::model::plan::steps::Plan;
use crate::model::resize_marker::Marker;
use crate::model::storage::Storage;

/// Whether the storage starts with the boot sector of a volume, or with the marker of a resize.
pub fn holds_volume(storage: &dyn Storage) -> bool {
    DIALECTS.iter().any(|dialect| dialect.starts_volume(storage)) || Marker::read(storage).is_some()
}

/// Returns the dialect of a volume. One that has lost its boot sector can lie over the remains of a volume of another
/// dialect. Then the dialect with the stronger evidence is taken.
pub(crate) fn identify(storage: &dyn Storage) -> Result<&'static dyn Dialect> {
    if let Some(dialect) = DIALECTS.iter().find(|dialect| dialect.starts_volume(storage)) {
        return Ok(*dialect);
    }
    Marker::refuse(storage)?;
    // The search for remains can be long, so the default dialect is asked only if another one has found some.
    let default = DIALECTS[0];
    for &other in &DIALECTS[1..] {
        match other.find_remains(storage) {
            None => {}
            Some(Origin::Inferred) => return choose_against_inferred(storage, default, other),
            Some(_) => return Ok(other),
        }
    }
    Ok(default)
}

/// Chooses between the default dialect and `other`, whose layout could only be inferred.
fn choose_against_inferred(
    storage: &dyn Storage,
    default: &'static dyn Dialect,
    other: &'static dyn Dialect,
) -> Result<&'static dyn Dialect> {
    match default.find_remains(storage) {
        Some(Origin::Inferred) => {
            Err(Error::NotFat(format!("it has the remains of both {} and {}", default.name(), other.name())))
        }
        Some(_) => Ok(default),
        None => Ok(other),
    }
}

/// Plans to set the label of a volume. Empty text removes it.
pub fn plan_relabel(storage: &dyn Storage, text: &str, page: CodePage, now: Timestamp) -> Result<Plan> {
    identify(storage)?.plan_label(storage, text, page, now)
}

/// Plans to set the volume ID of a volume.
pub fn plan_serial(storage: &dyn Storage, serial: u32) -> Result<Plan> {
    identify(storage)?.plan_serial(storage, serial)
}
