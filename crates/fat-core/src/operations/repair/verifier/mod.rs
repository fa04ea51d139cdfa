//! Checks the promise of a repair before anything is written: that it makes nothing worse.
//!
//! The verifier shares no conclusions with the passes. It gets the medium and the planned bytes, and reads both as a
//! plain driver does. A plan may not:
//!
//! 1. take the path, or change the bytes, of a file that reads whole and that nothing shows to be wrong (`files`);
//! 2. change the layout under which such files read, unless more of them read afterwards and none is lost (`layout`);
//! 3. write into a cluster that holds data, unless that is proven to be the volume's own metadata (`clusters`).

mod clusters;
mod files;
mod layout;
mod links;
mod pairing;
#[cfg(test)]
mod tests;
mod tree;
mod view;

use std::fmt;

use self::links::Links;
use self::view::View;
use crate::error::Result;
use crate::model::dialect::Dialect;
use crate::model::findings::options::CheckOptions;
use crate::model::observer::Observer;
use crate::model::plan::overlay::Overlay;
use crate::model::storage::Storage;

/// What a plan would do, and must not.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) enum Objection {
    TakesPath(String),
    ChangesBytes(String),
    ChangesLayout,
    OverwritesCluster(u32),
    /// The block at this offset, where nothing bears the layout out.
    OverwritesBlock(u64),
    LeavesNoVolume,
    /// Far more entries share far longer chains than any accident explains.
    CannotBeVerified,
}

impl Objection {
    /// Whether it does not help to drop single repairs. If the layout is in doubt, so is all that was read under it.
    pub fn concerns_whole_plan(&self) -> bool {
        matches!(self, Self::OverwritesBlock(_) | Self::CannotBeVerified)
    }
}

impl fmt::Display for Objection {
    /// Completes the words "this repair would".
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::TakesPath(path) => write!(formatter, "take the path of {path}, which reads whole"),
            Self::ChangesBytes(path) => write!(formatter, "change the bytes of {path}, which reads whole"),
            Self::ChangesLayout => formatter.write_str("change a layout under which the files read as well or better"),
            Self::OverwritesCluster(cluster) => write!(formatter, "overwrite cluster {cluster}, which may hold a file"),
            Self::OverwritesBlock(offset) => {
                write!(formatter, "overwrite byte {offset} under a layout that nothing bears out")
            }
            Self::LeavesNoVolume => formatter.write_str("leave a volume that no driver opens"),
            Self::CannotBeVerified => formatter.write_str("change chains that too many entries share to verify it"),
        }
    }
}

/// Returns all that speaks against writing the changes in `planned` to its medium.
pub(super) fn objections(
    dialect: &dyn Dialect,
    planned: &Overlay,
    options: &CheckOptions,
    observer: &dyn Observer,
) -> Result<Vec<Objection>> {
    let medium: &dyn Storage = &planned.base;
    let Some(new_driver) = dialect.open_plain(planned, options) else { return Ok(vec![Objection::LeavesNoVolume]) };
    let mut old_driver = dialect.open_plain(medium, options);
    let new_links = Links::new(&*new_driver, planned);
    let after = View::after(&new_links, observer);
    if let Some(moved) = old_driver.take_if(|old| layout::differs(&**old, &*new_driver))
        && !layout::is_better(&View::before(&Links::new(&*moved, planned), observer), &after)?
    {
        return Ok(vec![Objection::ChangesLayout]);
    }

    // Where the plan brings the layout, the other rules ask what the medium holds under that layout.
    let old_driver = old_driver.as_deref().unwrap_or(&*new_driver);
    let old_links = Links::new(old_driver, planned);
    let has_same_table = old_driver.heap() == new_driver.heap()
        && old_driver.link_bytes(old_driver.heap().cluster_numbers())
            == new_driver.link_bytes(new_driver.heap().cluster_numbers());
    let mut before = View::before(if has_same_table { &new_links } else { &old_links }, observer);
    before.driver = old_driver;

    let written = clusters::written(planned, new_driver.heap());
    let first_link = new_driver.link_bytes(new_driver.heap().cluster_numbers()).start;
    if has_same_table && !planned.is_changed(first_link.min(new_driver.heap().data_offset)..u64::MAX) {
        // The plan changes nothing from the table on, so no file can be affected.
        return Ok(Vec::new());
    }
    let mut touched =
        if has_same_table { new_links.changed_clusters() } else { vec![new_driver.heap().cluster_numbers()] };
    touched.extend(written.iter().cloned());
    let (tree, mut objections) = files::compare(&before, &after, &touched)?;
    objections.extend(clusters::objections(&before, &after, &tree, &written)?);
    if before.is_exhausted() || after.is_exhausted() {
        return Ok(vec![Objection::CannotBeVerified]);
    }
    Ok(objections)
}
