//! Stands in for `archive` in a build without that feature.

use std::path::Path;

use super::Gatherer;
use crate::Result;
use crate::internal::refusal;

pub(super) fn add(_: &mut Gatherer, path: &Path) -> Result<()> {
    let problem =
        format!("{} is no directory, and this program was built without the feature `archives`", path.display());
    Err(refusal(problem, "unpacking it first"))
}

/// An archive cannot be told from another file here, so none is taken for a plain one.
pub(super) fn is_plain_file(_: &Path) -> bool {
    false
}
